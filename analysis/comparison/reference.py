"""From corrected results to a reference value and degrees of equivalence, at one point."""

import math
from collections.abc import Iterator

import numpy as np

from ...config.comparison.file import METHODS, Method, Reference
from ...config.comparison.source import Source, marks
from . import estimators
from .estimators import Estimate, Floats, Mask
from .outcome import Point, Results
from .outliers import beyond_mad, largest_consistent_subsets, robust_spread, wild_results

MOST_LABS = 500  # at one point
_CONSISTENT = 0.05
_DRAWS_ASIDE = 2_000_000  # for a median that is only shown beside the chosen method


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


def _covariance(source: Source, results: Results) -> Floats:
    u = results.u
    covariance = np.diag(u**2)
    if not source.spec.correlations:
        return covariance
    index = {lab: n for n, lab in enumerate(results.labs)}
    shared, stated = np.zeros(covariance.shape, dtype=bool), np.zeros(covariance.shape, dtype=bool)
    for number, entry in enumerate(source.spec.correlations):
        key = ["correlations", number]
        labs = [source.lab([*key, "labs"], lab) for lab in entry.labs]
        if len(set(labs)) < len(labs):
            raise source.error([*key, "labs"], "a laboratory is listed twice; list it once")
        if entry.points and results.point not in [source.point([*key, "points"], p) for p in entry.points]:
            continue
        member = np.isin(np.arange(len(u)), [index[lab] for lab in labs if lab in index])
        pairs = np.outer(member, member) & ~np.eye(len(u), dtype=bool)
        # Shared terms add up, but a coefficient is the whole of a pair's correlation.
        if (pairs & (stated if entry.r is None else stated | shared)).any():
            raise source.error(key, f"two of these already have a correlation at {results.point}; keep one")
        if entry.r is not None:
            covariance += entry.r * np.outer(u, u) * pairs
            stated |= pairs
        elif entry.common_u is not None:
            common = source.amount([*key, "common_u"], entry.common_u, uncertainty=True)
            for n in np.flatnonzero(member & (u < common)).tolist():
                cause = f"this is more than the whole u of {results.labs[n]} at {results.point}; correct it"
                raise source.error([*key, "common_u"], f"{cause}, or name its points")
            covariance += common**2 * pairs
            shared |= pairs
    if np.linalg.eigvalsh(covariance / np.outer(u, u))[0] < 1e-10:
        raise source.error(
            ["correlations", 0],
            f"at {results.point} these correlations are impossible together, or leave a result with no "
            "uncertainty of its own (the matrix is not positive definite); lower them",
        )
    return covariance


def _outliers(source: Source, results: Results, covariance: Floats) -> Mask:
    found = np.zeros(len(results.x), dtype=bool)
    rule, key = source.spec.reference.outliers, ["reference", "outliers"]
    if rule is None or results.eligible.sum() < 2:
        return found
    among = np.flatnonzero(results.eligible)
    x = results.x[among]
    if rule.rule == "mad":
        if len(x) >= 3 and robust_spread(x) > 0:
            found[among] = beyond_mad(x, rule.limit)
        elif np.ptp(x) > 0:
            cause = "there are only two results" if len(x) < 3 else "most results are equal, so the MAD is 0"
            source.warnings.append(f"{results.point}: the MAD rule was not applied: {cause}")
        return found
    try:
        subsets = largest_consistent_subsets(x, covariance[np.ix_(among, among)], rule.p)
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


def _estimate(method: Method, rules: Reference, x: Floats, covariance: Floats, inside: Mask) -> Estimate:
    if inside.sum() == 1:  # one laboratory is the reference
        return estimators.weighted_mean(x, covariance, inside)
    match method:
        case "weighted-mean":
            return estimators.weighted_mean(x, covariance, inside)
        case "gls":
            return estimators.generalised_least_squares(x, covariance, inside)
        case "mean":
            return estimators.mean(x, covariance, inside, scatter=rules.uncertainty == "scatter")
        case "dersimonian-laird":
            return estimators.dersimonian_laird(x, covariance, inside)
        case "mandel-paule":
            return estimators.mandel_paule(x, covariance, inside)
        case "power-moderated":
            return estimators.power_moderated(x, covariance, inside, alpha=rules.alpha)
        case "median":
            trials = rules.trials if rules.method == method else min(rules.trials, _DRAWS_ASIDE // len(x))
            return estimators.median(x, covariance, inside, trials=trials, seed=rules.seed)


def _alternatives(
    rules: Reference, x: Floats, covariance: Floats, inside: Mask
) -> Iterator[tuple[str, Estimate]]:
    for method in METHODS if inside.sum() > 1 else ():
        if method == "mean":
            yield "mean", estimators.mean(x, covariance, inside)
            yield "mean-scatter", estimators.mean(x, covariance, inside, scatter=True)
        else:
            yield method, _estimate(method, rules, x, covariance, inside)


def evaluate_point(source: Source, results: Results, *, all_methods: bool) -> Point:
    rules, x, point = source.spec.reference, results.x, results.point
    check_size(source, point, len(x))
    if len(x) < 2:
        raise source.error(
            [],
            f"too few results at {point}: a comparison needs two, and there is "
            f"{f'only that of {results.labs[0]}' if len(x) else 'none'}; check the point's spelling, or "
            "list the others under points",
        )
    covariance = _covariance(source, results)
    outliers = _outliers(source, results, covariance)
    inside = results.eligible & ~outliers
    if inside.sum() < (1 if len(rules.labs) == 1 else 2):
        raise source.error(
            ["reference"],
            f"too few results for a reference value at {point}: {inside.sum()} of {len(x)} may count; admit "
            'more, or make one laboratory the reference with labs = "NAME"',
        )
    method = "mean-scatter" if rules.uncertainty == "scatter" else rules.method
    estimate = _estimate(rules.method, rules, x, covariance, inside)
    if not (estimate.u > 0 and np.isfinite(estimate.u_differences).all()):
        raise source.error(
            ["reference", "method"],
            f"the results at {point} scatter too little to give this method an uncertainty; choose another",
        )
    within = covariance[np.ix_(inside, inside)]
    test = estimators.consistency(x[inside], within)
    source.warnings += [f"{point}: {text}" for text in wild_results(results.labs, x, results.u)]
    if test.p < _CONSISTENT and method in ("weighted-mean", "gls", "mean"):
        source.warnings.append(
            f"{point}: the results in the reference value are not consistent (χ² = {test.chi2:.3g} with "
            f"{test.dof} degrees of freedom, p = {test.p:.2g}), so its uncertainty may be too small"
        )
    correlated = estimators.is_correlated(within)
    if correlated and "tau" in estimate.details:
        source.warnings.append(f"{point}: τ is estimated as if the results were not correlated")
    # Welch-Satterthwaite holds for a fixed combination of independent, stated uncertainties alone.
    dof = math.nan
    if method == "mean-scatter" and test.dof:
        dof = test.dof
    elif method in ("weighted-mean", "gls", "mean") and not correlated:
        dof = estimators.effective_dof(estimate.weights, results.u, results.dof)
    variances = np.diag(covariance)
    return Point(
        results=results,
        method=method,
        estimate=estimate,
        consistency=test,
        dof=dof,
        covariance=covariance,
        inside=inside,
        outliers=outliers,
        pair_differences=x[:, None] - x,
        pair_u=np.sqrt(variances[:, None] + variances - 2 * covariance),
        alternatives=dict(_alternatives(rules, x, covariance, inside)) if all_methods else {},
    )
