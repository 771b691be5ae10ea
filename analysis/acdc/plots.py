"""The plots of an ac-dc measure."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ...config.acdc.measure import AcDcMeasure
from ...config.quantities import format_quantity
from ..documents.document import Plot
from ..documents.once import listed
from ..drift.allan import allan_deviation
from ..matrix import matrices
from ..records import Record
from ..results import Result, range_of, subject_of
from .points import whole_outputs
from .settling import Course

_MOST_SERIES = 8  # that colours tell apart; a second marker doubles them
_MOST_CURVES, _MOST_PANELS = 4, 12  # in a panel, and in a figure
_MOST_MARKS = 3000  # beyond them, a plot is drawn as an image to keep the page small
_STATE_COLOURS = {"ac": "C0", "dc+": "C1", "dc-": "C2", "ref": "C1"}


def _marker(place: int) -> str:
    return "os"[place // _MOST_SERIES % 2]


def _level(result: Result) -> str:
    return format_quantity(result.level, "A" if result.unit.endswith("A/A") else "V")


def _subject(result: Result) -> str:
    return f"{subject_of(result)} at {_level(result)}"


def frequency_plots(results: Sequence[Result]) -> list[Plot]:
    """For each standard: a panel for each range, and in it a curve for each level."""
    plots: list[Plot] = []
    for matrix in matrices(results):
        curves: dict[str, list[list[Result]]] = {}
        for row in matrix.rows(references=True):
            curve = [row[frequency] for frequency in sorted(row)]
            curves.setdefault(range_of(curve[0]), []).append(curve)
        panels = [
            (f"{label} range" * bool(label), own[start : start + _MOST_CURVES])
            for label, own in curves.items()
            for start in range(0, len(own), _MOST_CURVES)
        ]
        for start in range(0, len(panels), _MOST_PANELS):
            own = panels[start : start + _MOST_PANELS]
            levels = listed(_level(curve[0]) for _, panel in own for curve in panel)
            caption = f"The difference of {matrix.subject} at {levels}. Bars are expanded uncertainties."
            height = 2.6 if len(own) < 3 else 0.4 + 1.6 * math.ceil(len(own) / 3)
            plots.append(Plot(caption, partial(_draw_panels, own), height))
    return plots


def _draw_panels(panels: Sequence[tuple[str, Sequence[Sequence[Result]]]], figure: Any) -> None:
    columns = min(len(panels), 3)
    grid = figure.subplots(math.ceil(len(panels) / columns), columns, sharex=True, squeeze=False).ravel()
    for axes, (title, curves) in zip(grid, panels, strict=False):
        axes.axhline(0, color="#888888", linewidth=0.6)
        for place, curve in enumerate(curves):
            aside = 1.08 ** (place - (len(curves) - 1) / 2)  # or the bars would hide one another
            points = np.array([(each.frequency * aside, each.value, each.U) for each in curve]).T
            axes.errorbar(*points, fmt="o", markersize=3, elinewidth=0.8, label=_level(curve[0]))
        axes.set(xscale="log", title=title)
        axes.legend(fontsize=6.5, handletextpad=0.3, borderpad=0.3)
    for axes in grid[len(panels) :]:
        axes.remove()
    for axes in grid[max(len(panels) - columns, 0) : len(panels)]:
        axes.tick_params(labelbottom=True)
        axes.set_xlabel("Frequency (Hz)")
    first = panels[0][1][0][0]
    for axes in grid[: len(panels) : columns]:
        axes.set_ylabel(f"δ{' less the reference’s' * ('relative_to' in first.extras)} ({first.unit})")


def determinations_plot(results: Sequence[Result]) -> Plot | None:
    results = [result for result in results if len(result.determinations) > 1]
    if not results:
        return None
    began = min(result.determinations[0].time for result in results)
    many = sum(len(result.determinations) for result in results) > _MOST_MARKS

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        for place, result in enumerate(results):
            hours, values = np.array([(each.time, each.value) for each in result.determinations]).T
            hours, values = (hours - began) / 3600, values - result.value
            kept = np.array([each.rejected is None for each in result.determinations])
            style = {"color": f"C{place % _MOST_SERIES}", "rasterized": many}
            single = result.u_a * math.sqrt(result.count) if not many else math.nan
            label = format_quantity(result.frequency, "Hz")
            axes.errorbar(
                hours[kept], values[kept], single, fmt=_marker(place), elinewidth=0.5, label=label, **style
            )
            # At the edge, or a wild one would flatten the rest.
            axes.plot(
                hours[~kept], [0.97] * (~kept).sum(), "x", transform=axes.get_xaxis_transform(), **style
            )
        axes.axhline(0, color="#888888", linewidth=0.6)
        axes.set_xlabel("Time from the first determination (h)")
        axes.set_ylabel(f"Departure from the mean ({results[0].unit})")
        if len(results) <= 2 * _MOST_SERIES:
            figure.legend(loc="outside right upper")

    caption = (
        f"{_subject(results[0])}: the determinations in time, with the type A uncertainty of a single one."
    )
    if any(each.rejected for result in results for each in result.determinations):
        caption += " Crosses along the top mark those that do not count."
    return Plot(caption, draw)


def cycle_plot(record: Record, index: int, measure: AcDcMeasure) -> Plot | None:
    """The raw outputs of the last determination that counted."""
    notes = [note for note in record.notes("determination", index) if not note.data.get("rejected")]
    if not notes or not notes[-1].data.get("steps") or notes[-1].data["steps"][0] < record.steps.number[0]:
        return None
    note, readings = notes[-1], record.readings
    within = np.isin(readings.step, note.data["steps"])
    rows = [np.flatnonzero(within & record.rows_of(arm.voltmeter)) for arm in measure.arms]
    if not len(rows[0]) or len(rows[0]) != len(rows[1]):
        return None
    outputs = whole_outputs(readings.value[np.transpose(rows)], [arm.divider for arm in measure.arms])
    first = int(record.steps.number[0])
    states = record.steps.state[readings.step[rows[0]] - first]
    seconds = readings.elapsed[rows[0]] - record.steps.elapsed[note.data["steps"][0] - first]

    def draw(figure: Any) -> None:
        panels = figure.subplots(2, sharex=True)
        for axes, arm, volts in zip(panels, measure.arms, outputs.T, strict=True):
            mean = float(volts.mean())
            for state in dict.fromkeys(states.tolist()):
                own, colour = states == state, _STATE_COLOURS.get(state, "C3")
                style = {"color": colour, "label": state, "rasterized": len(volts) > _MOST_MARKS}
                axes.plot(seconds[own], (volts[own] / mean - 1) * 1e6, ".", **style)
            axes.set_title(f"{arm.standard}, about {format_quantity(mean, 'V', 7)}")
            axes.set_ylabel("Output (µV/V)")
        panels[1].set_xlabel("Time from the first transfer (s)")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper")

    at = format_quantity(note.data["frequency"], "Hz")
    return Plot(
        f"{measure.heading()}: every reading of determination {note.data['number']}, at {at}.", draw, 3.8
    )


def settling_plot(course: Course | None, unit: str, subject: str) -> Plot | None:
    if course is None:
        return None
    # The dip of the transfer may leave far more than is of interest, so the scale is that of the rest.
    later = course.seconds > course.seconds[-1] / 8
    reach = 1.3 * float(np.max((np.abs(course.departures) + 2 * course.u)[later]))

    def draw(figure: Any) -> None:
        axes, most = figure.subplots(), reach
        axes.axhline(0, color="#888888", linewidth=0.6)
        axes.errorbar(course.seconds, course.departures, 2 * course.u, fmt="o-", elinewidth=0.5, color="C0")
        if course.settled:
            value, u = course.settled
            axes.axhspan(value - 2 * u, value + 2 * u, color="C2", alpha=0.25, linewidth=0)
            most = max(most, 1.3 * (abs(value) + 2 * u))
        most = max(most, min(1.2 * float(np.abs(course.departures).max()), 4 * most), 1e-3)
        axes.set_xlim(left=0)
        axes.set_ylim(-most, most)
        axes.set_xlabel("Time into the step (s)")
        axes.set_ylabel(f"δ less its last value ({unit})")

    caption = (
        f"{subject}: δ against the time into the step, as the mean of all the steps that were watched. It "
        "has settled where the curve is flat. Bars are two standard uncertainties; neighbouring points err "
        "together."
    )
    if course.settled:
        caption += (
            " The converters' own response has been undone. The band is the settled value, with two standard "
            "uncertainties."
        )
    return Plot(caption, draw)


def allan_plot(results: Sequence[Result]) -> Plot | None:
    results = [result for result in results if result.count >= 6 and result.u_a > 0]
    if not results:
        return None

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        for place, result in enumerate(results):
            times, values = np.array([each[1:3] for each in result.determinations if each.rejected is None]).T
            points = allan_deviation(values, max(float(np.median(np.diff(times))), 1e-9))
            deviations = np.array([each.overlapping for each in points])
            axes.errorbar(
                [each.tau for each in points],
                deviations,
                deviations / np.sqrt([2 * each.pairs for each in points]),
                fmt=f"{_marker(place)}-",
                elinewidth=0.5,
                label=format_quantity(result.frequency, "Hz"),
            )
        axes.set_xscale("log")
        axes.set_yscale("log")
        axes.set_xlabel("Averaging time (s)")
        axes.set_ylabel(f"Allan deviation ({results[0].unit})")
        if len(results) <= 2 * _MOST_SERIES:
            figure.legend(loc="outside right upper")

    return Plot(
        f"{_subject(results[0])}: the overlapping Allan deviation of the determinations, with its standard "
        "uncertainty. While it falls as the root of the time, more repeats pay.",
        draw,
    )
