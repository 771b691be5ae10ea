"""The tables of `nullpoint export`. Each row says whether its run was simulated, and whether it finished."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...analysis.records import GOOD, OVERLOAD, UNREADABLE, Floats, Record
from ...analysis.reports.incidents import INCIDENTS
from ...analysis.reports.words import has_uncertainty, level_of, level_unit, point_of, utc
from ...analysis.results import Evaluation, Result, name_of
from ...analysis.uncertainty.shared import shares_of
from ...config.errors import InputError
from ...config.quantities import format_quantity
from ...config.recipe import Recipe
from ...config.setup import Setup
from ...config.tables.labels import range_name
from ...config.tables.shared import SHARED, write_shared
from .sheets import Cell, Sheet

_MARKS = ("simulated", "status", "run")
_POINT = ("standard", "level", "frequency (Hz)")
_ROOM = ("temperature (°C)", "humidity (%)", "pressure (Pa)")
_FLAGS = {GOOD: "good", OVERLOAD: "overload", UNREADABLE: "unreadable"}
_CHUNK = 20_000  # readings that become Python objects at a time


class Run(NamedTuple):
    """What is kept of an archive once it is evaluated, so that many fit in memory."""

    path: Path
    name: str
    digest: str
    setup: Setup
    evaluation: Evaluation
    incidents: Sequence[tuple[float, str, str]]

    @classmethod
    def of(cls, path: Path, record: Record, evaluation: Evaluation | None = None) -> "Run":
        evaluation = evaluation or Evaluation(record.status, record.simulated, [])
        noted = [(e.time, e.kind, str(e.data.get("text", ""))) for e in record.events if e.kind in INCIDENTS]
        return cls(path, record.run, record.digest, record.setup, evaluation, noted)

    @property
    def marks(self) -> list[Cell]:
        return [self.evaluation.simulated, self.evaluation.status, self.name]


def _date(time: float) -> str | None:
    return utc(time).isoformat(timespec="seconds") if math.isfinite(time) else None


def _dates(times: Floats) -> list[str]:
    stamps = np.round(times * 1e3).astype("datetime64[ms]")
    return np.datetime_as_string(stamps, timezone="UTC").tolist()


def _each(runs: Sequence[Run]) -> list[tuple[Run, Result]]:
    return [(run, result) for run in runs for result in run.evaluation.results]


def _uncertainties(result: Result) -> list[Cell]:
    """u_A, u, dof, k and U."""
    if not has_uncertainty(result):
        return [None] * 5
    return [result.u_a, result.u, result.dof, result.k, result.U]


def _shared(found: Sequence[tuple[Run, Result]]) -> list[str]:
    """The cells that let `drift` and `compare` treat an input of several results as one."""
    shares = shares_of([each.quantity for _, each in found], sorted({run.name for run, _ in found}))
    return [
        write_shared(own, each.unit) if has_uncertainty(each) else ""
        for own, (_, each) in zip(shares, found, strict=True)
    ]


def _room(result: Result) -> list[Cell]:
    return [result.room.get(name) for name in ("temperature", "humidity", "pressure")]


def results_sheet(runs: Sequence[Run]) -> Sheet:
    header = ["sequence", "standard", "reference", "level", "level_unit", "frequency (Hz)", "date", "unit"]
    header += ["value", "u_A", "u", "dof", "k", "U", "count", *_ROOM]
    extras = list(dict.fromkeys(name for _, result in _each(runs) for name in result.extras))
    rows: list[list[Cell]] = []
    for (run, each), shared in zip(_each(runs), _shared(_each(runs)), strict=True):
        point = [each.sequence, each.standard, each.reference, each.level, level_unit(each), each.frequency]
        measured = [_date(each.time), each.unit, each.value, *_uncertainties(each), each.count, *_room(each)]
        rows.append([*point, *measured, *map(each.extras.get, extras), *run.marks, run.digest, shared])
    return Sheet("Results", [*header, *extras, *_MARKS, "digest", SHARED], rows)


def detail_sheets(runs: Sequence[Run]) -> list[Sheet]:
    """What stands behind the results, for a workbook."""
    budget = (
        [
            name_of(each),
            each.level,
            each.frequency,
            part.name,
            part.type,
            each.unit,
            part.u,
            part.dof,
            *run.marks,
        ]
        for run, each in _each(runs)
        for part in each.components
    )
    determinations = (
        [name_of(each), each.level, each.frequency, number, _date(time), each.unit, value, reason, *run.marks]
        for run, each in _each(runs)
        for number, time, value, reason in each.determinations
    )
    incidents: list[list[Cell]] = []
    for run in runs:
        incidents += [[None, "analysis", text, *run.marks] for text in run.evaluation.warnings]
        incidents += [[_date(time), kind, text, *run.marks] for time, kind, text in run.incidents]
    return [
        Sheet("Budget", [*_POINT, "term", "type", "unit", "contribution", "term_dof", *_MARKS], budget),
        Sheet(
            "Determinations",
            [*_POINT, "number", "time", "unit", "result", "rejected", *_MARKS],
            determinations,
        ),
        Sheet("Incidents", ["time", "kind", "text", *_MARKS], incidents),
    ]


def about_sheet(runs: Sequence[Run], recipe: Recipe | None) -> Sheet:
    rows: list[Sequence[Cell]] = [["Exported with", f"Nullpoint {version('nullpoint')}"]]
    for run in runs:
        marks = ["SIMULATED"] * run.evaluation.simulated + [run.evaluation.status]
        rows += [["Archive", run.path.name], ["Title", run.setup.campaign.title], ["Run", run.name]]
        rows += [["State", ", ".join(marks)], ["Digest (SHA-256)", run.digest]]
    rows += [["Recipe", line] for line in (recipe.text.splitlines() if recipe else ())]
    return Sheet("About", ["item", "text"], rows)


def _points(found: Sequence[tuple[Run, Result]]) -> list[str]:
    """A capacitor's nominal value, or else the frequency; with more only where that tells points apart."""
    levels: dict[str, set[str]] = {}
    frequencies: dict[str, set[str]] = {}
    for _, each in found:
        levels.setdefault(each.standard, set()).add(level_of(each))
        frequencies.setdefault(each.standard, set()).add(format_quantity(each.frequency, "Hz"))
    points: list[str] = []
    for run, each in found:
        standard = run.setup.station.standards.get(each.standard)
        nominal = None if getattr(standard, "nominal_unknown", False) else getattr(standard, "nominal", None)
        parts = [format_quantity(nominal, "F")] if nominal and each.unit.endswith("F/F") else []
        with_frequency = not parts or len(frequencies[each.standard]) > 1
        label = each.extras.get("range")
        parts += [f"{range_name(str(label))} range"] if label else []
        parts += [level_of(each)] * bool(label or len(levels[each.standard]) > 1)
        points.append(", ".join(parts + [format_quantity(each.frequency, "Hz")] * with_frequency))
    return points


def participant_sheet(runs: Sequence[Run], lab: str | None) -> tuple[Sheet, list[str]]:
    """Both the `results` of a circulating comparison and the `readings` of a star; with warnings."""
    warnings = [
        f"{run.path}: {point_of(each)} is left out, since it has no uncertainty"
        for run, each in _each(runs)
        if not has_uncertainty(each)
    ]
    found = [(run, each) for run, each in _each(runs) if has_uncertainty(each)]
    if not found:
        raise InputError(f"{runs[0].path}: no result has an uncertainty, and a comparison needs one")
    # A bridge also gives ratios, and its own errors, which a pilot takes only if they are what is compared.
    if own := [(run, each) for run, each in found if each.standard in run.setup.station.standards]:
        others = {each.standard for _, each in found} - {each.standard for _, each in own}
        warnings += [
            f'"{name}" is no standard, and is left out; --standard exports it' for name in sorted(others)
        ]
        found = own
    if len(units := sorted({each.unit for _, each in found})) > 1:
        raise InputError(
            f"the results are in {' and '.join(units)}, and a comparison is of one quantity; "
            "choose with --standard, or export the archives apart"
        )
    points = _points(found)
    rows: list[list[Cell]] = []
    for (run, each), point, shared in zip(found, points, _shared(found), strict=True):
        if not (name := (lab or run.setup.station.laboratory or "").strip()):
            raise InputError(f"{run.path}: its station names no laboratory; give one with --lab")
        measured = [each.value, *_uncertainties(each), each.count, each.level, each.frequency, *_room(each)]
        rows.append([name, each.standard, point, _date(each.time), *measured, *run.marks, shared])
    if repeated := [point for point, times in Counter(points).items() if times > 1]:
        warnings.append(
            f"{repeated[0]} has several rows: right for the readings of a star, but a circulating "
            "comparison takes one row for each laboratory and point"
        )
    header = ["lab", "standard", "point", "date", *(f"{name} ({units[0]})" for name in ("value", "u_A", "u"))]
    header += ["dof", "k", f"U ({units[0]})", "count", f"level ({level_unit(found[0][1])})", "frequency (Hz)"]
    return Sheet("Results", [*header, *_ROOM, *_MARKS, SHARED], rows), warnings


def readings_sheet(record: Record) -> Sheet:
    """Every reading, beside what was applied while it was taken."""
    readings, steps = record.readings, record.steps
    columns = (steps.measure + 1, steps.phase, steps.state, steps.level, steps.frequency, steps.setting)
    marks = (record.simulated, record.status)

    def rows() -> Iterator[Sequence[Cell]]:
        for first in range(0, len(readings.value), _CHUNK):
            part = slice(first, first + _CHUNK)
            numbers = np.unique(readings.step[part])
            numbers = numbers[np.isin(numbers, steps.number)]  # a reading may come before the first step
            places = np.searchsorted(steps.number, numbers)
            described = zip(*(each[places].tolist() for each in columns), strict=True)
            applied = dict(zip(numbers.tolist(), described, strict=True))
            own = (readings.time, readings.elapsed, readings.duration, readings.channel, readings.value)
            lists = [each[part].tolist() for each in (*own, readings.flag, readings.step)]
            for date, *clock, channel, value, flag, step in zip(
                _dates(readings.time[part]), *lists, strict=True
            ):
                instrument, quantity, unit = record.channels[int(channel)]
                doing = applied.get(step, [None] * len(columns))
                yield (date, *clock, instrument, quantity, value, unit, _FLAGS[flag], step, *doing, *marks)

    header = [
        "date",
        "time (s)",
        "elapsed (s)",
        "duration (s)",
        "instrument",
        "quantity",
        "value",
        "unit",
        "flag",
    ]
    header += ["step", "measure", "phase", "state", "level", "frequency (Hz)", "setting", *_MARKS[:2]]
    return Sheet("Readings", header, rows())


def room_sheet(record: Record) -> Sheet:
    room = record.room
    columns = [each.tolist() for each in (room.time, room.temperature, room.humidity, room.pressure)]
    rows = ([*row, record.simulated, record.status] for row in zip(_dates(room.time), *columns, strict=True))
    return Sheet("Room", ["date", "time (s)", *_ROOM, *_MARKS[:2]], rows)
