"""The report's pages for capacitance: what both kinds of bridge show, and the meter's method."""

import math
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from functools import partial
from typing import Any

from ...config.capacitance.keys import impedance_of
from ...config.capacitance.measure import CapacitanceMeasure
from ...config.quantities import format_quantity
from ...config.setup import Setup
from ..documents.document import Block, Heading, Paragraph, Plot, Table
from ..documents.once import listed, told_once
from ..documents.rounding import format_pair
from ..results import Result
from .inputs import PER_UNIT, UNIT
from .series import series_blocks

MOST_ROWS = 400
_MOST_PLOTS = 12
_MOST_POINTS = 2000


def when(utc: float) -> str:
    return f"{datetime.fromtimestamp(utc, UTC):%Y-%m-%d %H:%M}"


def limited(table: Table) -> list[Block]:
    if (more := len(table.rows) - MOST_ROWS) <= 0:
        return [table] if table.rows else []
    shown = Table(table.header, table.rows[:MOST_ROWS], table.caption, table.labels)
    return [shown, Paragraph(f"{more} more rows are left out; nullpoint export has every reading.")]


def leads_text(setup: Setup, names: Sequence[str]) -> str:
    if corrected := [name for name in names if impedance_of(setup.station, name).leads]:
        return f"The effect of the leads that the station gives is taken out, for {', '.join(corrected)}."
    return "The station gives no leads, so none are corrected for."


def _levels(results: Sequence[Result]) -> str:
    return listed(format_quantity(each, "V") for each in sorted({result.level for result in results}))


def loss_table(results: Sequence[Result]) -> list[Block]:
    rows: list[list[str]] = []
    for each in results:
        loss, difference, u = (each.extras.get(key) for key in ("loss", "loss_difference", "u_loss"))
        value = difference if loss is None else loss
        if isinstance(value, float):
            pair = format_pair(value * 1e6, u * 1e6) if isinstance(u, float) else (f"{value * 1e6:.3f}", "–")
            name = each.standard + " (difference)" * (loss is None)
            rows.append([name, when(each.time), format_quantity(each.frequency, "Hz"), *pair])
    caption = f"Loss at {_levels(results)}, with its standard uncertainty, to which the budget adds nothing."
    if any(each.extras.get("loss_difference") is not None for each in results):
        caption += " A difference is between the two of a ratio, or from a reference whose loss is not given."
    header = ["Standard", "Time (UTC)", "Frequency", "tan δ (1e-6)", "u (1e-6)"]
    frames = [
        [each.standard, *(f"{each.extras[key]:g}" for key in ("frame_temperature", "frame_drift"))]
        for each in {each.standard: each for each in results if "frame_drift" in each.extras}.values()
    ]
    typed = Table(
        ["Standard", "Frame temperature (°C)", "Drift figure (ppm)"], frames, "As typed at the start."
    )
    return limited(Table(header, rows, caption, labels=2)) + limited(typed)


def _dates(times: Sequence[float]) -> list[datetime]:
    return [datetime.fromtimestamp(each, UTC) for each in times]


def _draw_history(results: Sequence[Result], figure: Any) -> None:
    axes = figure.subplots()
    for number, frequency in enumerate(dict.fromkeys(each.frequency for each in results)):
        own, colour = [each for each in results if each.frequency == frequency], f"C{number % 8}"
        for rejected, marker in ((False, "."), (True, "x")):
            points = [d for each in own for d in each.determinations if bool(d.rejected) == rejected]
            points = points[:: len(points) // _MOST_POINTS + 1]
            axes.plot(
                _dates([d.time for d in points]), [d.value for d in points], marker, color=colour, alpha=0.4
            )
        bars = [each.u_a if math.isfinite(each.u_a) else 0.0 for each in own]
        times, label = _dates([each.time for each in own]), format_quantity(frequency, "Hz")
        axes.errorbar(times, [each.value for each in own], bars, fmt="o", color=colour, label=label)
    axes.set(xlabel="Time (UTC)", ylabel=f"Deviation from nominal ({results[0].unit})")
    axes.legend(ncols=4)


def _draw_frequency(results: Sequence[Result], figure: Any) -> None:
    left, right = figure.subplots(1, 2)
    hertz = [each.frequency for each in results]
    left.errorbar(hertz, [each.value for each in results], [each.u for each in results], fmt="o")
    absolute = results[0].extras.get("loss") is not None
    loss, u = (
        [PER_UNIT * float(each.extras.get(key) or 0.0) for each in results]
        for key in ("loss" if absolute else "loss_difference", "u_loss")
    )
    right.errorbar(hertz, loss, u, fmt="o")
    scale = "log" if max(hertz) > 10 * min(hertz) else "linear"
    left.set(xlabel="Frequency (Hz)", ylabel=f"Deviation from nominal ({UNIT})", xscale=scale)
    right.set(
        xlabel="Frequency (Hz)",
        ylabel=f"tan δ{'' if absolute else ' less the reference'} (1e-6)",
        xscale=scale,
    )


def result_plots(results: Sequence[Result]) -> list[Block]:
    drawn: list[tuple[str, Callable[[Any], None]]] = []
    for name in dict.fromkeys(each.standard for each in results):
        own = [each for each in results if each.standard == name]
        subject = f"{name} at {_levels(own)}"
        if len({d.time for each in own for d in each.determinations}) > 1:
            caption = (
                f"{subject}: each determination (a cross if it does not count), and the means with ± u(A)."
            )
            drawn.append((caption, partial(_draw_history, own)))
        if len({each.frequency for each in own}) > 1 and all("u_loss" in each.extras for each in own):
            drawn.append((f"{subject}, against frequency, with ± u.", partial(_draw_frequency, own)))
    blocks: list[Block] = [Plot(caption, draw, 2.6) for caption, draw in drawn[:_MOST_PLOTS]]
    if len(drawn) > _MOST_PLOTS:
        blocks.append(Paragraph(f"{len(drawn) - _MOST_PLOTS} more plots are left out."))
    return blocks


def _method(setup: Setup, measure: CapacitanceMeasure) -> list[str]:
    times = f"{measure.readings} times" if measure.readings > 1 else "once"
    told = [
        f"Each capacitor was connected to the bridge {'through a switch' if measure.switch else 'by hand'}.",
        f"It had no more than {format_quantity(measure.level, 'V')} across it.",
        f"It was left for {measure.settle:g} s, and read {times} with the averaging "
        f"exponent {measure.averaging}.",
    ]
    if measure.reference:
        told += [
            f"A determination reads {measure.reference}, the unknown twice, and {measure.reference} again.",
            "The reference's reading is interpolated to the unknown's mean time, and their ratio multiplies "
            "its certified value, so that the meter's gain and any steady drift cancel.",
        ]
    else:
        told.append(
            "A determination is the mean of those readings, and so rests on the meter's own calibration."
        )
    return [
        *told,
        leads_text(setup, measure.connected),
        "A result is the mean of its determinations, with a type A uncertainty from their scatter. It holds "
        "for the room and the voltage of its measurement.",
    ]


def describe_meter(setup: Setup, indices: Sequence[int], results: Sequence[Result]) -> list[Block]:
    told: list[tuple[str, list[list[str]]]] = []
    means: list[Block] = []
    plots: list[Block] = []
    for index in indices:
        measure, own = setup.campaign.measure[index], [each for each in results if each.measure == index]
        assert isinstance(measure, CapacitanceMeasure)
        name = f"measure {index + 1} (up to {format_quantity(measure.level, 'V')})"
        told.append((name, [_method(setup, measure)]))
        means += series_blocks(own)
        plots += result_plots(own)
    heading = Heading("Capacitance by a self-balancing bridge")
    return [*means, heading, *told_once(told, "In"), *loss_table(results), *plots]
