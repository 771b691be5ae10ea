"""Results of one point from several days, as one. The scatter between days counts, and type B stays whole."""

import math
from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean, variance

from ..results import Component, Determination, Result, subject_of
from ..uncertainty.uncertain import Uncertain, total

BETWEEN_DAYS = "Scatter between days"
_NOT_AVERAGED = "Type B, which repeats do not lessen"
# A result this soon after a day's first is of that day. A calendar date would split a night's run in two.
_SAME_DAY = 12 * 3600.0


def combine_days(results: Iterable[Result]) -> list[Result]:
    """One result for each standard, reference, level and frequency. One that has no repeat stays as it is.

    Days weigh alike. If all fall on one day, the runs stand in for days, and `extras["days"]` is 1.
    """
    points: dict[object, list[Result]] = {}
    for result in results:
        if math.isfinite(result.value):
            names = (result.sequence, subject_of(result), result.reference)
            setting = (f"{result.level:.9g}", f"{result.frequency:.9g}", result.unit)
            points.setdefault((*names, *setting), []).append(result)
    return [_combined(each) if len(each) > 1 else each[0] for each in points.values()]


def _days(results: Sequence[Result]) -> list[list[Result]]:
    days: list[list[Result]] = []
    for result in sorted(results, key=lambda each: each.time):
        if not days or result.time - days[-1][0].time >= _SAME_DAY:
            days.append([])
        days[-1].append(result)
    return days


def _within(result: Result) -> float:
    """A single determination has no scatter of its own; that of the days covers it."""
    return result.u_a if math.isfinite(result.u_a) else 0.0


def _effective_dof(parts: Iterable[tuple[float, float]]) -> float:
    """Welch-Satterthwaite, from pairs of u and dof."""
    real = [(u, dof) for u, dof in parts if u > 0]
    spread = math.fsum(u**4 / dof for u, dof in real)
    return max(math.fsum(u * u for u, _ in real) ** 2 / spread, 1.0) if spread else math.inf


def _combined(results: Sequence[Result]) -> Result:
    days = _days(results)
    groups = days if len(days) > 1 else [[each] for each in days[0]]
    weighed = [(1 / len(groups) / len(group), each) for group in groups for each in group]
    mean = total(weight * each.quantity for weight, each in weighed)
    within = [(weight * _within(each), each.dof_a) for weight, each in weighed]
    u_within = math.hypot(*(u for u, _ in within))
    # The days' scatter already holds that within each, so only its excess is added.
    means = [fmean(each.value for each in group) for group in groups]
    excess = math.sqrt(max(variance(means) / len(groups) - u_within**2, 0.0))
    quantity = mean + Uncertain(0.0, excess, len(groups) - 1, BETWEEN_DAYS)
    # Inputs that the runs share have not averaged down. Those of a renewed certificate or budget have.
    known = {part.name: part for _, each in weighed for part in each.components}
    u_b = math.fsum(w * math.sqrt(max(each.quantity.u**2 - _within(each) ** 2, 0.0)) for w, each in weighed)
    if (lost := u_b**2 + u_within**2 - mean.u**2) > 1e-6 * mean.u**2:
        dof = _effective_dof((part.u, part.dof) for part in known.values() if part.type == "B")
        quantity += Uncertain(0.0, math.sqrt(lost), dof, _NOT_AVERAGED)
        known[_NOT_AVERAGED] = Component(_NOT_AVERAGED, 0.0, dof, "B")
    known[BETWEEN_DAYS] = Component(BETWEEN_DAYS, excess, len(groups) - 1, "A")
    first = weighed[0][1]
    extras = _means([(weight, each.extras) for weight, each in weighed])
    return Result(
        first.sequence,
        first.standard,
        first.level,
        first.frequency,
        first.unit,
        quantity,
        math.hypot(u_within, excess),
        _effective_dof([*within, (excess, len(groups) - 1)]),
        sum(each.count for each in results),
        first.time + math.fsum(weight * (each.time - first.time) for weight, each in weighed),
        (min(each.span[0] for each in results), max(each.span[1] for each in results)),
        first.measure,
        first.reference,
        [_component(name, u, known, weighed) for name, u in quantity.contributions().items() if name and u],
        [Determination(n, each.time, each.value) for n, (_, each) in enumerate(weighed, 1)],
        {
            **{key: text for key, text in first.extras.items() if isinstance(text, str)},
            **extras,
            "days": len(days),
            "runs": len(results),
            "s_between": excess * math.sqrt(len(groups)),
        },
        _means([(weight, each.room) for weight, each in weighed]),
    )


def _component(
    name: str, u: float, known: Mapping[str, Component], weighed: Sequence[tuple[float, Result]]
) -> Component:
    like = known.get(name, Component(name, u, math.inf, "B"))
    parts = [(w * part.u, part.dof) for w, each in weighed for part in each.components if part.name == name]
    averaged = bool(parts) and math.isclose(u, math.hypot(*(each for each, _ in parts)), rel_tol=1e-6)
    return like._replace(u=u, dof=_effective_dof(parts) if averaged else like.dof)


def _means(weighed: Sequence[tuple[float, Mapping[str, float | str | None]]]) -> dict[str, float]:
    """Of the figures that every result has. An uncertainty's mean is too large, and so errs safely."""
    means: dict[str, float] = {}
    for key in weighed[0][1]:
        terms = [w * value for w, each in weighed if isinstance(value := each.get(key), int | float)]
        if len(terms) == len(weighed):
            means[key] = math.fsum(terms)
    return means
