"""The mean of a scheduled series, such as a week of daily readings, with its budget."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from statistics import fmean, variance

from ...config.quantities import format_quantity
from ..documents.document import Block, Heading, Paragraph, Table
from ..documents.once import listed
from ..documents.rounding import format_pair, format_uncertainty
from ..results import Component, Result
from ..uncertainty.uncertain import Uncertain, total
from .inputs import type_a

BETWEEN = "Scatter between occasions, beyond their own"
_MOST_BUDGETS = 12


def series_mean(results: Sequence[Result]) -> Result:
    """Of one point on two or more occasions. What they share stays whole, and only the rest averages down."""
    count = len(results)
    mean = total(each.quantity for each in results) / count
    # What is each occasion's own, and so explains scatter, is what the mean does not keep.
    explained = max(sum(each.u**2 for each in results) - count * mean.u**2, 0.0) / (count - 1)
    excess = max(variance(each.value for each in results) - explained, 0.0)
    mean += Uncertain(0.0, math.sqrt(excess / count), count - 1, BETWEEN)
    types = {part.name: part.type for each in results for part in each.components} | {BETWEEN: "A"}
    components = [
        Component(name, part.u, part.dof, types.get(name, "B"))
        for name, part in mean.by_label().items()
        if part.u > 1e-6 * mean.u
    ]
    u_a, dof_a = type_a(components)
    return replace(
        results[0],
        quantity=mean,
        u_a=u_a,
        dof_a=dof_a,
        count=count,
        time=fmean(each.time for each in results),
        span=(min(each.span[0] for each in results), max(each.span[1] for each in results)),
        components=sorted(components, key=lambda each: -each.u),
        determinations=(),
        extras={},
    )


def series_blocks(results: Sequence[Result]) -> list[Block]:
    """Of one measure's results."""
    points: dict[tuple[str, float], list[Result]] = {}
    for each in results:
        points.setdefault((each.standard, each.frequency), []).append(each)
    if not (means := [series_mean(own) for own in points.values() if len(own) > 1]):
        return []
    rows = [
        [
            each.standard,
            format_quantity(each.frequency, "Hz"),
            " to ".join(f"{datetime.fromtimestamp(end, UTC):%Y-%m-%d}" for end in each.span),
            str(each.count),
            *format_pair(each.value, each.U),
            f"{each.k:.2f}",
            each.unit,
        ]
        for each in means
    ]
    header = ["Standard", "Frequency", "Dates (UTC)", "Occasions", "Mean", "U", "k", "Unit"]
    caption = (
        f"Deviations from nominal, at {listed(format_quantity(each.level, 'V') for each in means)}. "
        "Each occasion has the same weight, so a steady drift gives the value at their mean time. "
        "Inputs that the occasions share do not average down."
    )
    blocks: list[Block] = [
        Heading("Mean of the series", 2, "results"),
        Table(header, rows, caption, labels=3),
    ]
    blocks += map(_budget, means[:_MOST_BUDGETS])
    if (more := len(means) - _MOST_BUDGETS) > 0:
        blocks.append(Paragraph(f"The budgets of {more} more means are left out."))
    return blocks


def _budget(mean: Result) -> Table:
    lines = [*mean.components, Component("Combined", mean.u, mean.dof, "")]
    rows = [
        [each.name, each.type, format_uncertainty(each.u), f"{each.dof:.0f}" if each.dof < 1e4 else "∞"]
        for each in lines
        if each.u >= mean.u / 100
    ]
    caption = (
        f"Budget of the mean of {mean.standard} at {format_quantity(mean.level, 'V')} and "
        f"{format_quantity(mean.frequency, 'Hz')}. "
        "Terms under 1 % of the whole are counted, but not listed."
    )
    return Table(["Component", "Type", f"u ({mean.unit})", "dof"], rows, caption, labels=2)
