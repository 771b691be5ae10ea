"""What a result's own scatter misses: determinations that wander together, and the change from day to day."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..config.quantities import convert, format_quantity
from ..config.recipe import BetweenDays
from .documents.rounding import format_uncertainty
from .results import Component, Result
from .uncertainty.serial import Serial, serial_correlation
from .uncertainty.uncertain import Uncertain, effective_dof

STATED_BETWEEN_DAYS = "Scatter between days, as stated"
_FEWEST = 6  # determinations; fewer cannot show a correlation
_TOGETHER = 2.33  # standard deviations that chance passes once in 100 runs


def with_between_days(result: Result, stated: BetweenDays | None) -> Result:
    """With the scatter that a check standard has shown, as a further type A term."""
    if stated is None or not (result.u_a >= 0 and math.isfinite(result.u)):
        return result
    try:
        s, dof = convert(stated.s, "", result.unit), stated.dof or math.inf
    except ValueError:  # a plug-in's result that is no ratio
        return result
    return replace(
        result,
        quantity=result.quantity + Uncertain(0.0, s, dof, STATED_BETWEEN_DAYS),
        u_a=math.hypot(result.u_a, s),
        dof_a=effective_dof([(result.u_a, result.dof_a), (s, dof)]),
        components=[*result.components, Component(STATED_BETWEEN_DAYS, s, dof, "A")],
    )


def _serial(result: Result) -> tuple[Serial, float] | None:
    """With the determinations' standard deviation."""
    kept = sorted((each.time, each.value) for each in result.determinations if each.rejected is None)
    values = np.array([value for _, value in kept if math.isfinite(value)])
    if len(values) < _FEWEST or not result.u_a > 0 or not (s := float(values.std(ddof=1))) > 0:
        return None
    found = serial_correlation(values)
    # Determinations that share a step are correlated by design, and u_a is larger than s/√n by as much.
    allowed = min(max(((result.u_a / s) ** 2 * len(values) - 1) / 2, 0.0), 1.0)
    return replace(found, expected=found.expected + allowed), s


def serial_warnings(results: Sequence[Result]) -> Iterator[str]:
    """Among many points one would pass the limit by chance, so it must stand out, or the others agree."""
    from scipy.special import ndtri

    tested = [(result, *found) for result in results if (found := _serial(result))]
    for result, found, s in tested:
        together = sum(each.excess for _, each, _ in tested) / math.sqrt(len(tested))
        if found.suspect and (together > _TOGETHER or found.excess > -ndtri(0.05 / len(tested))):
            yield (
                f"{result.standard} at {format_quantity(result.frequency, 'Hz')}: successive determinations "
                f"are correlated (r = {found.r:.2f}), so u may be too small. The {found.count} are worth "
                f"about {found.effective:.1f} independent ones, which would give a type A of "
                f"{format_uncertainty(s / math.sqrt(found.effective))} {result.unit}; repeat on other days"
            )
