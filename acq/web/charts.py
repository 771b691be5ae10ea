"""The live page's plots, as plain data of a bounded size. page/chart.js draws them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...analysis.documents.thinning import extremes
from ...analysis.records import Floats, Integers, Record
from ...analysis.reports.room import ROOM, outside
from ...analysis.reports.words import counted, point_of
from ...analysis.results import Result
from ...config.quantities import format_quantity

Chart = dict[str, Any]

_MOST_POINTS = 600  # of one plot: about one for each pixel
_MOST_CHANNELS = 8
_LATEST_STEPS = 9  # two cycles of the usual pattern
_LATEST_ROWS = 20_000
_SEARCHES = 4
_STATES = ["ac", "dc+", "dc-"]  # each keeps its colour


def _series(name: str, style: str, colour: int, x: ArrayLike, y: ArrayLike) -> Chart:
    across, up = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    drawn = np.isfinite(across) & np.isfinite(up)
    return {
        "name": name,
        "style": style,
        "colour": colour % 8,
        "x": across[drawn].tolist(),
        "y": up[drawn].tolist(),
    }


def _chart(title: str, note: str, y_label: str, series: Sequence[Chart], **others: object) -> Chart:
    chart: Chart = {
        "title": title,
        "note": note,
        "y_label": y_label,
        "x_label": "Time (UTC)",
        "x_kind": "time",
    }
    chart |= {"series": [each for each in series if each["x"]], "limits": [], "log": False, "alarm": False}
    return chart | others


def _prefixed(values: Floats, unit: str) -> tuple[float, str]:
    """The factor and the unit that suit the largest value."""
    largest = float(np.abs(values).max(initial=0.0))
    if unit in ("", "1"):
        return (1e6, "× 10⁻⁶") if largest < 1e-2 else (1.0, "")
    if not (largest and unit in ("V", "A", "F", "S", "Hz", "Ω")):
        return 1.0, unit
    number, prefixed = format_quantity(largest, unit).split(" ")
    return 10.0 ** round(math.log10(float(number) / largest)), prefixed


def _output(record: Record, channel: int, rows: Integers) -> Chart:
    readings, (instrument, quantity, unit) = record.readings, record.channels[channel]
    shown = rows[extremes(readings.value[rows], _MOST_POINTS)]
    scale, prefixed = _prefixed(readings.value[shown], unit)
    steps = readings.step[shown]
    states = (
        np.where(steps >= 0, record.steps.state[steps], "") if len(record.steps.state) else steps.astype(str)
    )
    names = list(dict.fromkeys([*_STATES, *states.tolist()]))
    series = [
        _series(name, "dots", colour, readings.time[its], readings.value[its] * scale)
        for colour, name in enumerate(names[:16])
        for its in [shown[states == name if colour < 15 else ~np.isin(states, names[:15])]]
    ]
    last: float = readings.value.item(rows.item(-1))
    note = f"last {last * scale:.8g} {prefixed}" if math.isfinite(last) else "the last reading is spoilt"
    label = quantity.capitalize() + (f" ({prefixed})" if prefixed else "")
    return _chart(f"{instrument}: {quantity}", note, label, series, alarm=not math.isfinite(last))


def outputs(record: Record, *, latest: bool) -> list[Chart]:
    """One plot for each instrument and quantity, coloured by what was applied."""
    readings, first = record.readings, 0
    if latest and len(readings.step):
        earliest = int(np.unique(readings.step[-_LATEST_ROWS:])[-_LATEST_STEPS:][0])
        first = max(int(np.searchsorted(readings.step, earliest)), len(readings.step) - _LATEST_ROWS)
    channels = readings.channel[first:]
    counts = np.bincount(channels)
    present: list[int] = np.flatnonzero(counts).tolist()
    present.sort(key=lambda n: 2 * counts[n] < counts.max())  # a detector before the settings that null it
    return [_output(record, n, first + np.flatnonzero(channels == n)) for n in present[:_MOST_CHANNELS]]


def room(record: Record) -> list[Chart]:
    charts: list[Chart] = []
    for quantity in ROOM:
        values: Floats = getattr(record.room, quantity.name)
        limits, shown = record.setup.campaign.room.limits.get(quantity.name), extremes(values, _MOST_POINTS)
        if not len(shown):
            charts += (
                [_chart(quantity.label, "not logged, so unconfirmed", "", [], alarm=True)] if limits else []
            )
            continue
        last = float(values[shown[-1]])
        note, beyond = f"{quantity.text(last)} {quantity.unit}", outside(values, limits) if limits else 0
        if limits:
            note += f", {'within' if limits.hold(last) else 'OUTSIDE'} {quantity.limits_text(limits)}"
            note += f"; {counted(beyond, 'sample')} outside" if beyond else ""
        series = [_series("", "dots", 0, record.room.time[shown], values[shown] * quantity.scale)]
        bounds = list(quantity.bounds(limits)) if limits else []
        label = f"{quantity.label} ({quantity.unit})"
        charts.append(_chart(quantity.label, note, label, series, limits=bounds, alarm=bool(beyond)))
    return charts


def convergence(result: Result) -> Chart:
    """The band ends at the analysis's own u(A), which allows for steps that determinations share."""
    kept = [each for each in result.determinations if each.rejected is None and math.isfinite(each.value)]
    numbers, values = np.array([each.number for each in kept]), np.array([each.value for each in kept])
    counts = np.arange(1, len(kept) + 1)
    mean, half = np.cumsum(values) / counts, 2 * result.u_a * np.sqrt(len(kept) / counts)
    along = np.unique(np.linspace(0, len(kept) - 1, min(len(kept), _MOST_POINTS // 3)).round().astype(int))
    outline = [numbers[along], numbers[along[::-1]]], [(mean + half)[along], (mean - half)[along[::-1]]]
    shown = extremes(values, _MOST_POINTS)
    rejected = [each for each in result.determinations if each.rejected is not None]
    crossed = rejected[-_MOST_POINTS // 6 :]
    series = [
        _series("±2 u(A)", "band", 0, *map(np.concatenate, outline)),
        _series("mean so far", "line", 0, numbers[along], mean[along]),
        _series("determination", "dots", 7, numbers[shown], values[shown]),
        _series(
            "rejected", "crosses", 1, [each.number for each in crossed], [each.value for each in crossed]
        ),
    ]
    note = f"{len(kept)} kept" + (f", {len(rejected)} rejected" if rejected else "")
    return _chart(
        point_of(result), note, f"Value ({result.unit})", series, x_label="Determination", x_kind="count"
    )


def against_time(
    title: str, note: str, unit: str, results: Mapping[str, Sequence[tuple[float, float, float]]]
) -> Chart:
    """A series for each name, from its results' times, values and expanded uncertainties."""
    series: list[Chart] = []
    for colour, (name, rows) in enumerate(results.items()):
        drawn = [row for row in rows if math.isfinite(row[0] + row[1])][-_MOST_POINTS:]
        times, values, bars = np.array(drawn).reshape(-1, 3).T.tolist()
        bars = [each if math.isfinite(each) else None for each in bars]
        series.append(_series(name, "dots", colour, times, values) | {"bars": bars})
    return _chart(title, note, f"Value ({unit})", series)


def approach_to_null(record: Record) -> list[Chart]:
    """A bridge's latest few searches for a null, the newest in the first colour."""
    searches: list[tuple[str, list[tuple[int, float]]]] = []
    for event in reversed(record.events):
        if event.kind == "null":
            name, iteration = str(event.data["balance"]), event.data["iteration"]
            # Iterations count up within a search, so one that does not belongs to the search before.
            if not searches or searches[-1][0] != name or iteration >= searches[-1][1][-1][0]:
                if len(searches) == _SEARCHES:
                    break
                searches.append((name, []))
            searches[-1][1].append((iteration, abs(event.data["residual"]) * 1e6))
    series: list[Chart] = []
    for colour, (name, trials) in enumerate(searches):
        x, y = np.array([trial for trial in trials[:100] if trial[1] > 0]).reshape(-1, 2).T
        series += [_series(name, "line", colour, x, y), _series("", "dots", colour, x, y)]
    if not searches:
        return []
    note = f"latest: {searches[0][0]}, {searches[0][1][0][1]:.2g} µF/F off"
    axes = {"x_label": "Iteration", "x_kind": "count", "log": True}
    return [_chart("Approach to null", note, "Residual (µF/F)", series, **axes)]
