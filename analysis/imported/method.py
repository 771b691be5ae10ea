"""An imported archive: the results that its table stated, and what its readings amount to."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...config.imported.measure import SEQUENCE, ImportedTable, StatedResult
from ...config.recipe import Recipe
from ...config.tables.reader import format_date
from ..acdc.method import Unrepeated
from ..documents.document import Block, Paragraph, Plot, Table
from ..documents.rounding import format_pair
from ..records import GOOD, Record
from ..results import Component, Findings, Result
from ..uncertainty.uncertain import Uncertain

_MOST_PLOTS = 12
_MOST_POINTS = 2000  # in a plot; a longer log is drawn as the range of each stretch


def analyse(record: Record, indices: Sequence[int], recipe: Recipe) -> Findings:
    results: list[Result] = []
    for index in indices:
        measure = record.setup.campaign.measure[index]
        assert isinstance(measure, ImportedTable)
        results += (_result(each, measure.unit, index) for each in measure.results)
    unchanged = "these results were imported as stated, so the recipe does not change them"

    def describe() -> Sequence[Block]:
        text = (
            "These figures were imported, and not measured by Nullpoint. The archive keeps the file itself."
        )
        plots = [_plot(record, n) for n in range(min(len(record.channels), _MOST_PLOTS))]
        return [Paragraph(text), *holdings_blocks(record), *plots]

    return Findings(results, [unchanged] * bool(results and recipe != Recipe()), describe)


def _result(stated: StatedResult, unit: str, index: int) -> Result:
    dof = stated.dof or math.inf
    dof_a = stated.count - 1 if stated.count > 1 else dof
    parts = [Component("As stated", stated.u, dof, "B")] if stated.u else []
    if stated.u and stated.u_a:
        rest = math.sqrt(max(stated.u**2 - stated.u_a**2, 0.0))
        parts = [Component("Type A, as stated", stated.u_a, dof_a, "A"), parts[0]._replace(u=rest)]
    return (Result if stated.u else Unrepeated)(
        SEQUENCE,
        stated.standard,
        stated.level,
        stated.frequency,
        unit,
        Uncertain(stated.value, stated.u or 0.0, dof, "As stated"),
        stated.u_a or math.nan,
        dof_a if stated.u_a else math.nan,
        stated.count,
        stated.time,
        (stated.time, stated.time),
        index,
        stated.reference,
        parts,
        extras={"range": stated.range} if stated.range else {},
        room=stated.room,
    )


def is_log(record: Record) -> bool:
    """Whether it holds imported readings, which lead to no result."""
    return any(isinstance(each, ImportedTable) and not each.results for each in record.setup.campaign.measure)


def holdings(record: Record) -> list[dict[str, Any]]:
    """Each channel's good readings in brief. `s` is their standard deviation, and no uncertainty."""
    readings, found, none = record.readings, list[dict[str, Any]](), np.array([math.nan])
    for number, (name, quantity, unit) in enumerate(record.channels):
        own = readings.channel == number
        good = own & (readings.flag == GOOD)
        values, times = (each[good] if good.any() else none for each in (readings.value, readings.time))
        found.append(
            {
                "name": name,
                "quantity": quantity,
                "unit": unit,
                "count": int(good.sum()),
                "overloads": int((own & ~good).sum()),
                "first": float(times.min()),
                "last": float(times.max()),
                "mean": float(values.mean()),
                "s": float((values - values[0]).std(ddof=1)) if len(values) > 1 else math.nan,
                "least": float(values.min()),
                "most": float(values.max()),
            }
        )
    return found


def holdings_blocks(record: Record) -> list[Block]:
    rows: list[list[str]] = []
    channels = holdings(record)
    for each in channels:
        figures = [*format_pair(each["mean"], each["s"]), f"{each['least']:.10g}", f"{each['most']:.10g}"]
        labels = (str(each[key]) for key in ("name", "quantity", "unit", "count", "overloads"))
        rows.append([*labels, *(text.replace("nan", "–") for text in figures)])
    blocks: list[Block] = []
    if len(times := record.readings.time):
        header = ("Column", "Quantity", "Unit", "n", "Overloads", "Mean", "s", "Least", "Most")
        caption = f"Imported readings, {format_date(times.min())} to {format_date(times.max())}"
        blocks.append(Table(header, rows, caption, labels=3))
    for measure in record.setup.campaign.measure:
        if isinstance(measure, ImportedTable) and (results := measure.results):
            first, last = (format_date(end(each.time for each in results))[:10] for end in (min, max))
            standards = ", ".join(list(dict.fromkeys(each.standard for each in results))[:20])
            what = f"{len(results)} in {measure.unit}, of {standards}, from {first} to {last}"
            blocks.append(Paragraph(f"Imported results: {what}."))
    return blocks


def _plot(record: Record, number: int) -> Plot:
    name, quantity, unit = record.channels[number]

    def draw(figure: Any) -> None:
        good = (record.readings.channel == number) & (record.readings.flag == GOOD)
        times, values = (
            (record.readings.time[good] * 1e3).astype("datetime64[ms]"),
            record.readings.value[good],
        )
        axes = figure.add_subplot()
        if len(values) > _MOST_POINTS:
            starts = np.arange(0, len(values), 2 * len(values) // _MOST_POINTS)
            low, high = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
            axes.fill_between(times[starts], low, high, color="C0", linewidth=0.6)
        else:
            axes.plot(times, values, linewidth=0.6, marker="." if len(values) < 100 else "")
        axes.set(xlabel="Time (UTC)", ylabel=f"{quantity.capitalize()} ({unit})")

    return Plot(f"{name} in time.", draw, 2.0)
