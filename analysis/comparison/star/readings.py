"""The individual readings of a star, from tables and from archives, sorted by standard."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ....config.comparison.columns import is_export
from ....config.comparison.file import Star
from ....config.comparison.names import Names, name_key
from ....config.comparison.source import Source
from ....config.errors import InputError
from ....config.tables.coverage import table_dof
from ....config.tables.reader import Table
from ....config.tables.shared import Shares, scaled
from ...results import Evaluation, Result, subject_of
from ...uncertainty.shared import shares_of
from ..estimators import Floats
from ..shared import shares_in

LoadResults = Callable[[Path], Evaluation]
CONDITION_UNITS = {"temperature": "°C", "pressure": "Pa", "humidity": "%", "frequency": "Hz"}
SETTINGS = {"frequency": "frequency", "voltage": "level"}  # the conditions that are set, not met
_FEW_DOF = 14  # below this, k is a tenth above 2
_SERIES = ("initial", "pilot", "return", "")


class Reading(NamedTuple):
    """NaN stands for whatever was not given."""

    lab: str
    series: str
    point: str
    origin: Table | Path
    row: int
    time: float
    value: float
    u_a: float
    u_b: float
    level: float
    temperature: float
    pressure: float
    humidity: float
    frequency: float
    shares: Shares = ()

    def problem(self, cause: str) -> str:
        if isinstance(self.origin, Table):
            return self.origin.problem(self.row, None, cause)
        return f"{self.origin}, result {self.row + 1}: {cause}"


@dataclass
class Readings:
    by_standard: dict[str, list[Reading]] = field(default_factory=dict[str, list[Reading]])
    simulated: bool = False


def levels(table: Table) -> Floats:
    if table.has("voltage"):
        if table.has("level"):
            raise table.error(
                None, "voltage", 'this is another name for the column "level"; keep one of them'
            )
        return table.numbers("voltage", "V", default=math.nan)
    amperes = table.has("level") and table.unit("level").endswith("A")
    return table.numbers("level", "A" if amperes else "V", default=math.nan)


def _from_table(source: Source, star: Star, table: Table, standards: Names) -> Iterator[tuple[str, Reading]]:
    values = source.values(table, "value", default=math.nan)
    given = ~np.isnan(values)
    if not given.all():
        source.warnings.append(f"{table.path}: rows with no value are left out ({np.sum(~given)} of them)")
    times = table.dates("date", default=math.nan)
    table.refuse(given & np.isnan(times), "date", "this cell needs a date")
    series = [name_key(each) for each in table.text("series", default="")]
    unknown = np.array([each not in _SERIES for each in series])
    table.refuse(unknown, "series", 'a series is "initial", "pilot" or "return"; write one of them')
    u, u_a = (source.uncertainties(table, name, default=math.nan, zero=True) for name in ("u", "u_A"))
    table.refuse(u_a > u, "u_A", "this is more than u, of which it is a part; correct one of them")
    if (few := np.flatnonzero(given & (table_dof(table) < _FEW_DOF))).size and not is_export(table):
        cause = "this uncertainty has few degrees of freedom, but a star takes k = 2, so U may be too small"
        source.warnings.append(table.problem(int(few[0]), None, cause))
    # A u that is not split up may all be systematic, so none of it averages down.
    u_b = np.sqrt(u**2 - np.nan_to_num(u_a) ** 2)
    needed = {"frequency"} | {each.condition for each in star.corrections}
    conditions = [
        table.numbers(name, unit, default=math.nan) if name in needed else np.full(len(table), math.nan)
        for name, unit in CONDITION_UNITS.items()
    ]
    shares = shares_in(source, table, u)
    for name in CONDITION_UNITS:  # a series records its conditions, whether or not they are corrected for
        table.text(name, default="")
    numbers = np.column_stack([times, values, u_a, u_b, levels(table), *conditions]).tolist()
    points = source.point_column(table) if table.has("point") else [""] * len(table)
    for row, (lab, name) in enumerate(zip(table.text("lab"), table.text("standard"), strict=True)):
        if (standard := standards.get(name)) is None:
            cause = standards.unknown(name, f"row in {star.standards} for the standard")
            raise table.error(row, "standard", cause)
        if given[row]:
            lab = source.labs.get(lab) or lab
            yield (
                standard,
                Reading(lab, series[row], points[row], table, row, *numbers[row], shares=shares[row]),
            )


def _from_result(source: Source, lab: str, path: Path, row: int, result: Result) -> Reading:
    source.adopt_unit(result.unit)
    try:
        scale = source.in_unit(1.0, result.unit)
    except ValueError as error:
        raise InputError(f"{path}: the results for {result.standard} do not fit: {error}") from None
    if math.isfinite(result.u) and math.isfinite(result.u_a):
        u_b = math.sqrt(max(result.u**2 - result.u_a**2, 0.0))
    else:  # a single determination has no type A term
        u_b = math.hypot(*(part.u for part in result.components if part.type == "B"))
    room = {name: result.room.get(name, math.nan) for name in ("temperature", "pressure", "humidity")}
    measured = (scale * result.value, scale * result.u_a, scale * u_b)
    shares = scaled(shares_of([result.quantity])[0], scale)
    found = (result.time, *measured, result.level)
    return Reading(lab, "", "", path, row, *found, frequency=result.frequency, shares=shares, **room)


def read_readings(source: Source, star: Star, standards: Names, load: LoadResults | None) -> Readings:
    found = Readings()
    for path in source.paths(["star", "readings"], star.readings):
        table = source.table(
            path, ["lab", "standard", "date", "value"], ("series", "point", *CONDITION_UNITS), results=True
        )
        for standard, reading in _from_table(source, star, table, standards):
            found.by_standard.setdefault(standard, []).append(reading)
    seen: dict[tuple[str, float, float], Path] = {}
    kinds: set[bool] = set()
    for name, patterns in star.archives.items():
        key = ["star", "archives", name]
        if load is None:
            raise source.error(key, "archives need a function that loads their results; pass load_results")
        lab = source.lab(key, name)
        for path in source.paths(key, patterns):
            evaluation = load(path)
            kinds.add(evaluation.simulated)
            source.warnings += [f"{path}: {warning}" for warning in evaluation.warnings]
            if evaluation.status != "complete":
                source.warnings.append(f"{path}: the run is {evaluation.status}; its results so far are used")
            if not any(standards.get(subject_of(result)) for result in evaluation.results):
                raise source.error(key, f"{path} has no result for a standard in {star.standards}; remove it")
            for row, result in enumerate(evaluation.results):
                if (standard := standards.get(subject_of(result))) is None or not math.isfinite(result.value):
                    source.warnings.append(
                        f"{path}: {subject_of(result)} is left out: "
                        + ("a result has no value" if standard else f"it is not in {star.standards}")
                    )
                    continue
                if (twin := seen.setdefault((standard, result.time, result.value), path)) is not path:
                    raise source.error(key, f"{path} holds the same results as {twin}; list each run once")
                found.by_standard.setdefault(standard, []).append(
                    _from_result(source, lab, path, row, result)
                )
    found.simulated = True in kinds
    if found.simulated and False in kinds:
        source.warnings.append("simulated and measured archives are mixed in this comparison")
    return found
