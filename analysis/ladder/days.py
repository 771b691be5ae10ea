"""Results of one point from several days, as one. The scatter between days counts, and type B stays whole."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean, variance
from typing import NamedTuple

import numpy as np

from ...config.quantities import format_quantity
from ...config.tables.labels import range_name
from ..results import Component, Determination, Result, name_of
from ..scatter import STATED_BETWEEN_DAYS
from ..uncertainty.shared import is_shared, remainder
from ..uncertainty.uncertain import Uncertain, correlated, effective_dof, from_parts, total

BETWEEN_DAYS = "Scatter between days"
_WITHIN = "Scatter within days"
_NOT_AVERAGED = "Type B, which repeats do not lessen"
# A result this soon after a day's first is of that day. A calendar date would split a night's run in two.
_SAME_DAY = 12 * 3600.0
_EXCEEDED = "stated, but exceeded"
_FALSE_ALARM = 0.01
Weighed = Sequence[tuple[float, Result]]


def combine_days(results: Iterable[Result]) -> list[Result]:
    """One result for each standard, range, reference, level and frequency. One with no repeat stays as it is.

    Days weigh alike. If all fall on one day, the runs stand in for days, and `extras["days"]` is 1.
    """
    points: dict[object, list[Result]] = {}
    for result in results:
        if math.isfinite(result.value):
            ranges = (range_name(str(result.extras.get(key) or "")) for key in ("range", "reference_range"))
            names = (
                result.sequence,
                result.standard,
                result.extras.get("relative_to"),
                result.reference,
                *ranges,
            )
            setting = (f"{result.level:.9g}", f"{result.frequency:.9g}", result.unit)
            points.setdefault((*names, *setting), []).append(result)
    return [_combined(each) if len(each) > 1 else each[0] for each in points.values()]


def day_warnings(results: Iterable[Result]) -> list[str]:
    """Of combined results."""
    return [
        f"{name_of(each)} at {format_quantity(each.frequency, 'Hz')}: the days scatter more than the "
        "recipe's between_days allows, so their own scatter is used"
        for each in results
        if each.extras.get("between_days") == _EXCEEDED
    ]


def _days(results: Sequence[Result]) -> list[list[Result]]:
    days: list[list[Result]] = []
    for result in sorted(results, key=lambda each: each.time):
        if not days or result.time - days[-1][0].time >= _SAME_DAY:
            days.append([])
        days[-1].append(result)
    return days


def _stated(result: Result) -> Component | None:
    return next((part for part in result.components if part.name == STATED_BETWEEN_DAYS), None)


def _within(result: Result) -> tuple[float, float]:
    """With its dof. A single determination has no scatter of its own; that of the days covers it."""
    if not math.isfinite(result.u_a):
        return 0.0, math.inf
    return remainder(
        result.u_a, result.dof_a, Uncertain(0.0, *part[1:3]) if (part := _stated(result)) else Uncertain(0.0)
    )


class _TypeA(NamedTuple):
    mean: Uncertain  # of the results, with the scatter between days
    u: float
    dof: float
    s_between: float
    basis: str  # of that


def _with_stated(mean: Uncertain, weighed: Weighed, means: Sequence[float], days: int) -> _TypeA | None:
    """None if no scatter between days is stated, or the days contradict it."""
    from scipy.special import fdtrc

    if not all(parts := [_stated(each) for _, each in weighed]):
        return None
    label, s, dof, _ = max(filter(None, parts), key=lambda part: part.u)
    within = [(weight * _within(each)[0], _within(each)[1]) for weight, each in weighed]
    # One s serves all the days, so its degrees of freedom do not add up. Runs of one day share its error.
    terms = [*within, (s / math.sqrt(days), dof)]
    expected = terms if days > 1 else within
    u = math.hypot(*(each for each, _ in expected))
    freedom = min(effective_dof(expected), 1e6)
    if u and fdtrc(len(means) - 1, freedom, variance(means) / len(means) / u**2) < _FALSE_ALARM:
        return None
    rest = from_parts(mean.value, {each: u for each, u in mean.parts().items() if each.label != label})
    mean = rest + Uncertain(0.0, *terms[-1], label)
    return _TypeA(mean, math.hypot(*(each for each, _ in terms)), effective_dof(terms), s, "stated")


def _with_observed(mean: Uncertain, weighed: Weighed, means: Sequence[float], days: int) -> _TypeA:
    """Days can agree by chance, so all of type A has the N − 1 dof of their scatter (GUM H.5.2.6)."""
    count, within = len(means), math.hypot(*(weight * _within(each)[0] for weight, each in weighed))
    stated = max((part.u for _, each in weighed if (part := _stated(each))), default=0.0)
    # The days' scatter already holds that within each, so only its excess is added.
    excess = math.sqrt(max(variance(means) / count - within**2, 0.0))
    between = math.hypot(excess, stated) if days == 1 else excess
    uses = Counter(source for _, each in weighed for source in each.quantity.parts())
    parts = {source: u for source, u in mean.parts().items() if source.label != STATED_BETWEEN_DAYS}
    own = [source for source in parts if uses[source] == 1 and not is_shared(source)]
    type_a = {part.name for _, each in weighed for part in each.components if part.type == "A"}
    taken = from_parts(0.0, {source: parts.pop(source) for source in own if source.label in type_a})
    sizes = taken.contributions()
    # An imported result, or a plug-in's, may hold its type A within one input for the whole.
    unnamed = from_parts(0.0, {source: parts[source] for source in own if source in parts})
    if (lacking := min(within**2 - taken.u**2, unnamed.u**2)) > 1e-6 * within**2:
        parts |= (unnamed * math.sqrt(1 - lacking / unnamed.u**2)).parts() or dict.fromkeys(
            unnamed.parts(), 0.0
        )
        sizes[_WITHIN] = math.sqrt(lacking)
    sizes[BETWEEN_DAYS] = between
    errors = correlated(np.zeros(len(sizes)), np.diag(list(sizes.values())) ** 2, count - 1, list(sizes))
    mean = total([from_parts(mean.value, parts), *errors])
    basis = _EXCEEDED if stated else "observed"
    return _TypeA(mean, math.hypot(within, between), count - 1, excess * math.sqrt(count), basis)


def _combined(results: Sequence[Result]) -> Result:
    days = _days(results)
    groups = days if len(days) > 1 else [[each] for each in days[0]]
    weighed = [(1 / len(groups) / len(group), each) for group in groups for each in group]
    mean = total(weight * each.quantity for weight, each in weighed)
    given = (mean, weighed, [fmean(each.value for each in group) for group in groups], len(days))
    found = _with_stated(*given) or _with_observed(*given)
    quantity, kinds = found.mean, {part.name: part.type for _, each in weighed for part in each.components}
    # Inputs that the runs share have not averaged down. Those of a renewed certificate or budget have.
    scatters = [each.u_a if math.isfinite(each.u_a) else 0.0 for _, each in weighed]
    pairs = list(zip(weighed, scatters, strict=True))
    u_b = math.fsum(w * math.sqrt(max(each.quantity.u**2 - u_a**2, 0.0)) for (w, each), u_a in pairs)
    if (lost := u_b**2 + math.fsum((w * u_a) ** 2 for (w, _), u_a in pairs) - mean.u**2) > 1e-6 * mean.u**2:
        known = {part.name: part for _, each in weighed for part in each.components if part.type == "B"}
        dof = effective_dof((part.u, part.dof) for part in known.values())
        quantity += Uncertain(0.0, math.sqrt(lost), dof, _NOT_AVERAGED)
    kinds |= {BETWEEN_DAYS: "A", _WITHIN: "A"}
    first = weighed[0][1]
    extras = _means([(weight, each.extras) for weight, each in weighed])
    return Result(
        first.sequence,
        first.standard,
        first.level,
        first.frequency,
        first.unit,
        quantity,
        found.u,
        found.dof,
        sum(each.count for each in results),
        first.time + math.fsum(weight * (each.time - first.time) for weight, each in weighed),
        (min(each.span[0] for each in results), max(each.span[1] for each in results)),
        first.measure,
        first.reference,
        [
            Component(name, part.u, part.dof, kinds.get(name, "B"))
            for name, part in quantity.by_label().items()
            if name and part.u
        ],
        [Determination(n, each.time, each.value) for n, (_, each) in enumerate(weighed, 1)],
        {
            **{key: text for key, text in first.extras.items() if isinstance(text, str)},
            **_checks(results),
            **extras,
            "days": len(days),
            "runs": len(results),
            "s_between": found.s_between,
            "between_days": found.basis,
        },
        _means([(weight, each.room) for weight, each in weighed]),
    )


def _checks(results: Sequence[Result]) -> dict[str, float | str | None]:
    """A check has passed only if it did in every run."""
    found = ((key, each.extras.get(key)) for key in ("proof", "settling") for each in results)
    return {key: verdict for key, verdict in found if verdict not in ("passed", None)}


def _means(weighed: Sequence[tuple[float, Mapping[str, float | str | None]]]) -> dict[str, float]:
    """Of the figures that every result has. An uncertainty's mean is too large, and so errs safely."""
    means: dict[str, float] = {}
    for key in weighed[0][1]:
        terms = [w * value for w, each in weighed if isinstance(value := each.get(key), int | float)]
        if len(terms) == len(weighed):
            means[key] = math.fsum(terms)
    return means
