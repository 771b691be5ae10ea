"""From corrected results to a reference value and degrees of equivalence, at one point."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...config.comparison.file import METHODS, RANDOM_EFFECTS, Reference
from ...config.comparison.source import Source, marks
from . import estimators
from .advice import advise
from .bayes import FEWEST, hierarchical_bayes
from .correlations import check_possible, is_possible, stated_covariance
from .coverage import Model, dof_of, factor, with_stated_factors
from .estimators import Consistency, Estimate, K, Mask
from .outcome import Equivalences, Point, Results, Scatter
from .outliers import beyond_mad, largest_consistent_subsets, robust_spread, wild_results
from .shared import with_shared

MOST_LABS = 500  # at one point
_CONSISTENT = 0.05
_DRAWS_ASIDE = 2_000_000  # for a median that is only shown beside the chosen method
_MOST_ASIDE = 50  # laboratories, for what is slow and was not asked for


class Eligibility:
    """Who may count in the reference value, before any rule for outliers."""

    def __init__(self, source: Source) -> None:
        rules = source.spec.reference
        self._only = {source.lab(["reference", "labs"], lab) for lab in rules.labs}
        self._never = {source.lab(["reference", "exclude"], lab) for lab in rules.exclude}
        name = rules.column
        self._marked = source.column(["reference", "from"], name, lambda t: marks(t, name)) if name else None

    def __call__(self, lab: str, point: str) -> bool:
        listed = lab not in self._never and (not self._only or lab in self._only)
        return listed and (self._marked is None or self._marked(lab, point))


def check_size(source: Source, point: str, labs: int) -> None:
    if labs > MOST_LABS:
        raise source.error([], f"{labs} laboratories at {point} are more than the limit of {MOST_LABS}")


def _in_words(test: Consistency) -> str:
    return f"χ² = {test.chi2:.3g} with {test.dof} degrees of freedom, p = {test.p:.2g}"


def _subsets(source: Source, model: Model, among: NDArray[np.intp], p: float) -> list[list[int]]:
    x, within = model.results.x[among], np.ix_(among, among)
    try:
        return largest_consistent_subsets(x, model.covariance[within], p)
    except ValueError:
        if estimators.is_correlated(model.own[within]):
            raise
    source.warnings.append(
        f"{model.results.point}: too many subsets to try with the covariance of the fit, so the largest "
        "consistent subset is sought without it"
    )
    return largest_consistent_subsets(x, model.own[within], p)


def _outliers(source: Source, model: Model) -> Mask:
    results, covariance = model.results, model.covariance
    found = np.zeros(len(results.x), dtype=bool)
    rule, key = source.spec.reference.outliers, ["reference", "outliers"]
    if rule is None or results.eligible.sum() < 2:
        return found
    among = np.flatnonzero(results.eligible)
    x = results.x[among]
    if rule.rule == "mad":
        if len(x) >= 3 and robust_spread(x) > 0:
            found[among] = beyond_mad(x, rule.limit)
            test = estimators.consistency(x, covariance[np.ix_(among, among)])
            if found.any() and test.p >= _CONSISTENT:
                dropped = ", ".join(results.labs[n] for n in np.flatnonzero(found).tolist())
                source.warnings.append(
                    f"{results.point}: the MAD rule drops {dropped}, although all the results are consistent "
                    f"({_in_words(test)}); the rule ignores their uncertainties, so consider removing it"
                )
        elif np.ptp(x) > 0:
            cause = "there are only two results" if len(x) < 3 else "most results are equal, so the MAD is 0"
            source.warnings.append(f"{results.point}: the MAD rule was not applied: {cause}")
        return found
    try:
        subsets = _subsets(source, model, among, rule.p)
    except ValueError as error:
        raise source.error(key, f"at {results.point}, {error}; exclude some results by name") from None
    if not subsets:
        raise source.error(
            key,
            f"no two results at {results.point} are consistent; remove this rule, and consider "
            'method = "mandel-paule"',
        )
    found[np.delete(among, subsets[0])] = True
    if len(subsets) > 1:
        rival = ", ".join(results.labs[n] for n in np.delete(among, subsets[1]).tolist())
        source.warnings.append(
            f"{results.point}: the largest consistent subset is not unique. The one with the lowest χ² is "
            f"used; another leaves out {rival}"
        )
    return found


def _by_method(method: str, rules: Reference, model: Model, inside: Mask) -> Estimate:
    x, covariance = model.results.x, model.own
    match "weighted-mean" if inside.sum() == 1 else method:  # one laboratory is the reference
        case "gls":
            return estimators.generalised_least_squares(x, covariance, inside)
        case "mean" | "mean-scatter":
            return estimators.mean(x, covariance, inside, scatter=method == "mean-scatter")
        case "dersimonian-laird":
            return estimators.dersimonian_laird(x, covariance, inside)
        case "mandel-paule":
            return estimators.mandel_paule(x, covariance, inside)
        case "power-moderated":
            return estimators.power_moderated(x, covariance, inside, alpha=rules.alpha)
        case "median":
            trials = rules.trials if rules.method == method else min(rules.trials, _DRAWS_ASIDE // len(x))
            return estimators.median(x, covariance, inside, trials=trials, seed=rules.seed)
        case "hierarchical-bayes":
            # What was added to a reported u counts as known, so it raises the degrees of freedom.
            dof = model.results.dof * (model.results.u / model.results.u_reported) ** 4
            return hierarchical_bayes(x, covariance, inside, dof)
        case _:
            return estimators.weighted_mean(x, covariance, inside)


def _estimate(method: str, rules: Reference, model: Model, inside: Mask) -> Estimate:
    """The method's estimate, with the fit's covariance and the coverage factors."""
    estimate = _by_method(method, rules, model, inside)
    # These two have allowed for the stated degrees of freedom already, or make no use of the stated u.
    stated_dof = inside.sum() == 1 or method not in ("hierarchical-bayes", "mean-scatter")
    if rules.uncertainty == "knapp-hartung" and method == rules.method and inside.sum() > 1:
        return _knapp_hartung(estimate, model, inside)
    return model.complete(estimate, stated_dof=stated_dof)


def _knapp_hartung(estimate: Estimate, model: Model, inside: Mask) -> Estimate:
    results, dof = model.results, int(inside.sum()) - 1
    dark = Scatter(estimate.details["tau"] ** 2 * np.eye(len(inside)), dof)
    model = replace(model, results=replace(results, scatters=[*results.scatters, dark]))
    found = model.complete(estimators.knapp_hartung(estimate, results.x, model.own, inside))
    return replace(found, k=max(float(factor(dof)), found.k if results.scatters else K))


def _alternatives(rules: Reference, model: Model, inside: Mask) -> Iterator[tuple[str, Estimate]]:
    for method in METHODS if inside.sum() > 1 else ():
        if method != "hierarchical-bayes" or method == rules.method or FEWEST <= inside.sum() <= _MOST_ASIDE:
            yield method, _estimate(method, rules, model, inside)
        if method == "mean":
            yield "mean-scatter", _estimate("mean-scatter", rules, model, inside)


def _leave_one_out(source: Source, method: str, model: Model, inside: Mask) -> Equivalences | None:
    """Each result against the reference value of the others, with their own τ."""
    rules, x = source.spec.reference, model.results.x
    fewest = 1 + (FEWEST if method == "hierarchical-bayes" else 2)
    if rules.leave_one_out and not (fewest <= inside.sum() and len(x) <= 2 * _MOST_ASIDE):
        raise source.error(
            ["reference", "leave_one_out"],
            f"this needs at least {fewest} results in the reference value and at most {2 * _MOST_ASIDE} in "
            f"all, and {model.results.point} has {inside.sum()} of {len(x)}; remove it",
        )
    usual = method in RANDOM_EFFECTS and fewest <= inside.sum() and len(x) <= _MOST_ASIDE
    if not (usual if rules.leave_one_out is None else rules.leave_one_out):
        return None
    rows: list[tuple[float, float, float]] = []
    for n in range(len(x)):
        others = _estimate(method, rules, model, inside & (np.arange(len(x)) != n))
        k = np.broadcast_to(others.k_differences, x.shape)
        rows.append((x[n] - others.value, others.u_differences[n], k[n]))
    return Equivalences(*np.array(rows).T)


def _model(source: Source, results: Results) -> Model:
    entries, key, point = source.spec.correlations, ["correlations"], results.point
    stated = stated_covariance(source, key, entries, point, results.labs, results.u_reported)
    model = Model(results, with_shared(source, results, *stated))
    if entries:
        check_possible(source, key, point, model.own)
    elif results.errors and not is_possible(model.own):
        cause = f"at {point}, the inputs that results share leave one with no uncertainty of its own"
        raise source.error([], f'{cause}; check its u, or empty its cell under "shared"')
    return model


def _inside(source: Source, results: Results, outliers: Mask) -> Mask:
    rules, inside = source.spec.reference, results.eligible & ~outliers
    if inside.sum() < (1 if len(rules.labs) == 1 else FEWEST if rules.method == "hierarchical-bayes" else 2):
        raise source.error(
            ["reference"],
            f"too few results for a reference value at {results.point}: {inside.sum()} of {len(inside)} may "
            'count; admit more, or make one laboratory the reference with labs = "NAME"',
        )
    return inside


def _review(source: Source, point: Point, model: Model) -> None:
    """What the reader must know beside the reference value."""
    results, name, within = point.results, point.name, np.ix_(point.inside, point.inside)
    source.warnings += [f"{name}: {text}" for text in wild_results(results.labs, results.x, point.u)]
    if point.consistency.p < _CONSISTENT and point.method in ("weighted-mean", "gls", "mean"):
        # A scatter from few residuals is often too small by chance, and then so is χ²'s yardstick.
        allowed = (model.covariance + model.allowance)[within]
        if estimators.consistency(results.x[point.inside], allowed).p < _CONSISTENT:
            source.warnings.append(
                f"{name}: the results in the reference value are not consistent "
                f"({_in_words(point.consistency)}), so its uncertainty may be too small"
            )
    if "tau" in point.estimate.details and estimators.is_correlated(model.own[within]):
        source.warnings.append(f"{name}: τ is estimated as if the results were not correlated")


def evaluate_point(source: Source, results: Results, *, all_methods: bool) -> Point:
    rules, x, name = source.spec.reference, results.x, results.point
    check_size(source, name, len(x))
    if len(x) < 2:
        raise source.error(
            [],
            f"too few results at {name}: a comparison needs two, and there is "
            f"{f'only that of {results.labs[0]}' if len(x) else 'none'}; check the point's spelling, or "
            "list the others under points",
        )
    model = _model(source, results)
    outliers = _outliers(source, model)
    inside = _inside(source, results, outliers)
    method = "mean-scatter" if rules.uncertainty == "scatter" else rules.method
    estimate = _estimate(method, rules, model, inside)
    if not (estimate.u > 0 and np.isfinite(estimate.u_differences).all()):
        raise source.error(
            ["reference", "method"],
            f"the results at {name} scatter too little to give this method an uncertainty; choose another",
        )
    test = estimators.consistency(x[inside], model.covariance[np.ix_(inside, inside)])
    dof = math.nan if method == "hierarchical-bayes" else float(dof_of(estimate.k))
    interval = None
    if method in RANDOM_EFFECTS and test.dof:
        interval = _knapp_hartung(_by_method(method, rules, model, inside), model, inside)
    point = Point(
        results=results,
        method=method,
        estimate=estimate,
        consistency=test,
        dof=test.dof if method == "mean-scatter" and test.dof else dof,
        covariance=model.covariance,
        inside=inside,
        outliers=outliers,
        pairs=model.pairs(),
        knapp_hartung=interval,
        leave_one_out=_leave_one_out(source, method, model, inside),
        advice=advise(x[inside], results.u[inside], test),
        alternatives=dict(_alternatives(rules, model, inside)) if all_methods else {},
    )
    _review(source, point, model)
    return with_stated_factors(source, point)
