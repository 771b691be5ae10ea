"""The evaluation of a linear uncertainty budget, alone or as part of a campaign's results."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

from ...config.budget.model import Budget, Estimate, Term
from ...config.quantities import Level, convert, format_quantity
from ...config.tables.cells import ratio_of
from ...config.tables.coverage import COVERAGE
from ...config.tables.labels import range_name, same_name
from ..documents.rounding import decimal_places, format_uncertainty
from .propagation import Input, correlated_sets
from .serial import serial_correlation
from .shared import correlate_keys, key_of, shared_input
from .uncertain import Uncertain, coverage_factor, total

if TYPE_CHECKING:
    from .sampling import Sampled

_DRAWN_APART = 100  # terms of a long budget that a Monte Carlo run draws one by one, at least


class Component(NamedTuple):
    term: Term
    value: float  # like u, in the term's own unit
    u: float
    sensitivity: float
    contribution: float  # |sensitivity| u, in the budget's unit
    share: (
        float  # of the variance, with half of each covariance: the shares add to 1, and one may be negative
    )


class Subtotal(NamedTuple):
    name: str
    value: float
    u: float
    dof: float
    share: float


@dataclass(frozen=True)
class BudgetResult:
    budget: Budget
    frequency: float | None
    value: float
    u: float
    dof: float
    k: float
    coverage: float | None  # None if k was fixed
    components: list[Component]
    groups: list[Subtotal]
    types: list[Subtotal]  # A and B, where the budget has them

    @property
    def U(self) -> float:
        return self.k * self.u


class _Figures(NamedTuple):
    value: float
    u: float
    sensitivity: float
    correction: float  # what the term adds to the result's value


def _figures(term: Term, frequency: float | None) -> _Figures:
    """Between two stated frequencies the value follows a straight line, and the uncertainty is the larger."""
    for what in ("range", "level"):
        if any(getattr(each, what) for each in term.estimates):
            raise ValueError(f'the term "{term.label}" varies with {what}, so a {what} must be given')
    stated = {
        each.frequency or 0.0: _Figures(each.value, each.u, each.sensitivity, each.value * each.sensitivity)
        for each in term.estimates
    }
    if 0.0 in stated:
        return stated[0.0]
    if frequency is None:
        raise ValueError(f'the term "{term.label}" varies with frequency, so a frequency must be given')
    for node, figures in stated.items():
        if math.isclose(node, frequency, rel_tol=1e-9):
            return figures
    for (start, low), (end, high) in pairwise(stated.items()):
        if start < frequency < end:
            return _between(low, high, (frequency - start) / (end - start))
    span = " to ".join(format_quantity(end, "Hz") for end in sorted({min(stated), max(stated)}))
    raise ValueError(
        f'the term "{term.label}" is stated for {span}, not for {format_quantity(frequency, "Hz")}; '
        "add a row, since a budget is never extrapolated"
    )


def _between(low: _Figures, high: _Figures, fraction: float) -> _Figures:
    return max(low, high, key=lambda each: abs(each.sensitivity * each.u))._replace(
        value=low.value + fraction * (high.value - low.value),
        correction=low.correction + fraction * (high.correction - low.correction),
    )


def budget_at(budget: Budget, level: Level | None, range: str | None) -> Budget:
    """As it holds at one level, on one range. What is left varies with frequency alone. Raises ValueError."""
    return budget.model_copy(update={"terms": [_term_at(term, level, range) for term in budget.terms]})


def _term_at(term: Term, level: Level | None, label: str | None) -> Term:
    """Rows that name no range serve those that have none of their own. Levels go as frequencies do."""
    if not any(each.range or each.level for each in term.estimates):
        return term
    rows = [each for each in term.estimates if same_name(each.range or "", range_name(label or ""))]
    if not (rows := rows or [each for each in term.estimates if not each.range]):
        stated = ", ".join(dict.fromkeys(each.range or "" for each in term.estimates))
        lacking = f'not for "{label}"; add a row' if label else "so a range must be given"
        raise ValueError(f'the term "{term.label}" is stated for the ranges {stated}, {lacking}')

    def at(node: Level | None) -> Term:
        own = [each.model_copy(update={"level": None, "range": None}) for each in rows if each.level == node]
        return term.model_copy(update={"estimates": own})

    if not (nodes := sorted({each.level for each in rows if each.level})):
        return at(None)
    if level is None:
        raise ValueError(f'the term "{term.label}" varies with level, so a level must be given')
    if level.unit == nodes[0].unit:
        for node in nodes:
            if math.isclose(node.value, level.value, rel_tol=1e-9):
                return at(node)
        for start, end in pairwise(nodes):
            if start < level < end:
                return _blend(at(start), at(end), (level.value - start.value) / (end.value - start.value))
    span = " to ".join(map(str, sorted({nodes[0], nodes[-1]})))
    raise ValueError(
        f'the term "{term.label}" is stated for {span}, not for {level}; '
        "add a row, since a budget is never extrapolated"
    )


def _blend(low: Term, high: Term, fraction: float) -> Term:
    """At the frequencies that both cover."""
    estimates: list[Estimate] = []
    for frequency in sorted({e.frequency for e in (*low.estimates, *high.estimates) if e.frequency}) or [
        None
    ]:
        with suppress(ValueError):
            _, u, sensitivity, correction = _between(
                _figures(low, frequency), _figures(high, frequency), fraction
            )
            value = correction / sensitivity if sensitivity else 0.0
            estimates.append(Estimate(frequency=frequency, value=value, u=u, sensitivity=sensitivity))
    if not estimates:
        raise ValueError(f'the term "{low.label}" has no frequency in common at the levels on either side')
    return low.model_copy(update={"estimates": estimates})


def _standard_inputs(budget: Budget) -> tuple[dict[str, Input], dict[tuple[str, str], float]]:
    """Each term's error in units of its u, which is the same input at every frequency."""
    inputs = {term.label: Input(0.0, 1.0, term.dof or math.inf, term.distribution) for term in budget.terms}
    return inputs, {(each.first, each.second): each.r for each in budget.correlations}


@lru_cache(maxsize=64)
def _shared_errors(budget_json: str, laboratory: str | None) -> dict[str, Uncertain]:
    """A term is known by its own figures, so that it stays the same input when another term is revised."""
    budget = Budget.model_validate_json(budget_json)
    inputs, correlations = _standard_inputs(budget)
    sizes = {
        term.label: [
            f"{each.frequency or 0:.9g} {each.u * each.sensitivity:.9g}"
            + "".join(f" {where}" for where in (each.level, each.range) if where)
            for each in term.estimates
        ]
        for term in budget.terms
    }
    keys: dict[str, str] = {}
    for names, matrix in correlated_sets(inputs, correlations):
        whole = key_of(laboratory, budget.title, [(name, sizes[name]) for name in names], matrix.tolist())
        keys |= {name: key_of("term", name, whole) for name in names}
    for (first, second), r in correlations.items():
        if r:
            correlate_keys(keys[first], keys[second], r)
    return {label: shared_input(keys[label], label, each.dof) for label, each in inputs.items()}


def budget_warnings(budget: Budget) -> list[str]:
    warnings: list[str] = []
    for term in budget.terms:
        if term.readings and (found := serial_correlation(term.readings)).suspect:
            u = term.estimates[0].u * math.sqrt(found.count / found.effective)
            warnings.append(
                f'successive readings of "{term.label}" are correlated (r = {found.r:.2f}), so its u is too '
                f"small: the {found.count} are worth about {found.effective:.1f} independent ones, which "
                f"would give u = {format_uncertainty(u)} {term.unit}".strip()
            )
    return warnings


def budget_terms(
    budget: Budget,
    frequency: float | None,
    unit: str,
    laboratory: str | None = None,
    level: Level | None = None,
    range: str | None = None,
) -> list[Uncertain]:
    """What each term adds to a result in `unit` ("" is a plain ratio), labelled with the term's name.

    A term is the same input at every call, so one laboratory's results are correlated through it.
    Raises ValueError if the budget does not cover the frequency, or its unit does not fit.
    """
    if not budget.unit:
        raise ValueError(f'the budget has no unit; head its column like "u ({unit or "µV/V"})"')
    if ratio_of(budget.unit) and ratio_of(unit) and ratio_of(budget.unit) != ratio_of(unit):
        raise ValueError(f"the budget is in {budget.unit}, but the result is in {unit}")
    factor = convert(1.0, budget.unit, unit)
    errors = _shared_errors(budget.model_dump_json(), laboratory)
    figures = {term.label: _figures(term, frequency) for term in budget_at(budget, level, range).terms}
    return [
        errors[label] * (each.sensitivity * each.u * factor) + each.correction * factor
        for label, each in figures.items()
    ]


def evaluate_budget(
    budget: Budget, frequency: float | None = None, *, coverage: float | None = None, k: float | None = None
) -> BudgetResult:
    """`coverage` or `k` replaces the file's own; with neither, k is for 95.45 %. Raises ValueError."""
    if coverage is not None and k is not None:
        raise ValueError("give a coverage probability or k, not both")
    if coverage is None and k is None:
        coverage, k = budget.coverage, budget.k
    if k is not None and not 1 <= k <= 100:
        raise ValueError(f"a coverage factor lies between 1 and 100, not {k:g}")
    errors = _shared_errors(budget.model_dump_json(), None)
    rows = [(term, _figures(term, frequency)) for term in budget.terms]
    sizes = {term.label: each.sensitivity * each.u for term, each in rows}
    numbers = {term.label: errors[term.label] * sizes[term.label] + each.correction for term, each in rows}
    result = total(numbers.values())
    u, dof = result.u, result.dof
    variances = {label: size * size for label, size in sizes.items()}
    for pair in budget.correlations:
        for label in (pair.first, pair.second):
            variances[label] += pair.r * sizes[pair.first] * sizes[pair.second]
    shares = {label: variance / u**2 if u else 0.0 for label, variance in variances.items()}

    def subtotal(name: str, labels: list[str]) -> Subtotal:
        part = total(numbers[label] for label in labels)
        return Subtotal(name, part.value, part.u, part.dof, math.fsum(shares[label] for label in labels))

    groups: dict[str, list[str]] = {}
    types: dict[str, list[str]] = {}
    for term in budget.terms:
        types.setdefault(f"Type {term.type}", []).append(term.label)
        for depth in range(len(term.group)):
            groups.setdefault(" / ".join(term.group[: depth + 1]), []).append(term.label)
    if k is None:
        coverage = COVERAGE if coverage is None else coverage
        k = coverage_factor(dof, coverage)
    return BudgetResult(
        budget,
        frequency,
        math.fsum(each.correction for _, each in rows),
        u,
        dof,
        k,
        coverage,
        [
            Component(term, each.value, each.u, each.sensitivity, abs(sizes[term.label]), shares[term.label])
            for term, each in rows
        ],
        [subtotal(name, labels) for name, labels in groups.items()],
        [subtotal(name, labels) for name, labels in sorted(types.items())],
    )


@dataclass(frozen=True)
class BudgetCheck:
    """A Monte Carlo run beside the interval value ± U (JCGM 101, clause 8)."""

    sampled: "Sampled"
    difference: float  # the larger of those between the two intervals' ends
    tolerance: float  # half of the last of u's two digits
    has_variance: bool  # Student's t has none with 2 degrees of freedom or fewer
    pooled: int = 0  # terms that were drawn together, as one normal one

    @property
    def agrees(self) -> bool:
        return self.difference <= self.tolerance


def _poolable(budget: Budget, sizes: dict[str, float]) -> dict[str, float]:
    """Of a long budget, the variances of the many small terms, whose sum is as good as normal.

    Those that could bend the sum's shape most are kept. The excess kurtosis left out is then below 0.02.
    """
    linked = {label for pair in budget.correlations for label in (pair.first, pair.second)}
    found: dict[str, tuple[float, float]] = {}
    for term in budget.terms if len(budget.terms) > 2 * _DRAWN_APART else ():
        dof, variance = term.dof or math.inf, sizes[term.label] ** 2
        if term.label not in linked and term.distribution != "normal":
            found[term.label] = variance, 1.5 * variance**2
        elif term.label not in linked and dof >= 5:
            found[term.label] = (variance := variance / (1 - 2 / dof)), 6 / (dof - 4) * variance**2
    ranked = sorted(found, key=lambda label: -found[label][1])
    return {label: found[label][0] for label in ranked[_DRAWN_APART:]}


def check_budget(result: BudgetResult, trials: int | None = None, seed: int = 0) -> BudgetCheck:
    """A fixed k is checked at the coverage that it has for a normal distribution. Raises ValueError."""
    from .sampling import Floats, monte_carlo

    if result.u == 0:
        raise ValueError("the uncertainty is zero, so there is nothing to check")
    sizes = {each.term.label: each.sensitivity * each.u for each in result.components}
    inputs, correlations = _standard_inputs(result.budget)
    if pooled := _poolable(result.budget, sizes):
        sizes = {label: size for label, size in sizes.items() if label not in pooled}
        inputs = {label: inputs[label] for label in sizes} | {"": Input(0.0, 1.0)}
        sizes[""] = math.sqrt(math.fsum(pooled.values()))

    def model(**errors: Floats) -> Floats | float:
        return result.value + sum(size * errors[label] for label, size in sizes.items())

    coverage = result.coverage or math.erf(result.k / math.sqrt(2))
    sampled = monte_carlo(model, inputs, correlations, trials=trials, coverage=coverage, seed=seed)
    low, high = sampled["y"].symmetric
    normal = [each for each in result.components if each.term.distribution == "normal" and each.contribution]
    return BudgetCheck(
        sampled["y"],
        max(abs(result.value - result.U - low), abs(result.value + result.U - high)),
        0.5 * 10.0 ** -decimal_places(result.u),
        all((each.term.dof or math.inf) > 2 for each in normal),
        len(pooled),
    )
