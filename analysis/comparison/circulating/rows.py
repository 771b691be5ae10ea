"""The rows of a circulating comparison's tables, read and checked."""

import datetime
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....config.comparison.columns import is_export
from ....config.comparison.file import Step
from ....config.comparison.names import name_key
from ....config.comparison.source import Source, marks, refuse_repeats
from ....config.errors import InputError
from ....config.tables.coverage import table_dof
from ....config.tables.reader import Table
from ....config.tables.shared import Shares
from ..estimators import Floats, Mask
from ..shared import shares_in

DEGREES = {"constant": 0, "linear": 1, "quadratic": 2}
Stated = tuple[float, float] | None  # a step and its u; None if it is to be fitted


@dataclass(frozen=True, slots=True)
class Row:
    table: Table
    row: int
    lab: str
    time: float
    value: float
    u: float
    u_a: float  # a part of u; NaN if not given
    dof: float
    monitor: bool
    after: tuple[bool, ...]  # each step
    standard: str
    shares: Shares


def seconds(day: datetime.date) -> float:
    return datetime.datetime.combine(day, datetime.time(), datetime.UTC).timestamp()


def _monitors(table: Table) -> list[bool]:
    roles = [name_key(role) for role in table.text("role", default="participant")]
    unknown = np.array([role not in ("participant", "monitor") for role in roles])
    table.refuse(unknown, "role", 'a role is "participant" or "monitor"; write one of them')
    return [role == "monitor" for role in roles]


def _after(step: Step, table: Table, times: Floats, given: Mask) -> list[bool]:
    if step.after is not None:
        return (times >= seconds(step.after)).tolist()
    flags = marks(table, column := step.applies_to or "")
    table.refuse(given & np.array([flag is None for flag in flags]), column, "this cell needs a yes or a no")
    return [bool(flag) for flag in flags]


def warn_of_settings(source: Source, point: str, rows: Sequence[Row]) -> None:
    """Exported tables say how each result was measured, and those of one point should agree."""
    for name in ("frequency", "level"):
        tables = {row.table for row in rows if is_export(row.table) and row.table.has(name)}
        columns = {table: table.written(name) for table in tables}
        found = {row.lab: float(columns[row.table][row.row]) for row in rows if row.table in columns}
        if found and max(found.values()) > 1.01 * min(found.values()):
            ends = [
                f"{lab} ({found[lab]:g})" for lab in (f(found, key=found.__getitem__) for f in (min, max))
            ]
            source.warnings.append(
                f"{point}: {' and '.join(ends)} differ in {name}; D includes the effect of that"
            )


def read_rows(source: Source, table: Table, points: dict[str, list[Row]]) -> None:
    spec = source.spec
    labs, names, monitors = source.lab_column(table), source.point_column(table), _monitors(table)
    values = source.values(table, "value", default=math.nan)
    u = source.uncertainties(table, default=math.nan, k=spec.k)
    given = ~np.isnan(values)
    table.refuse(~given & ~np.isnan(u), "value", "there is an uncertainty but no value; give both or neither")
    table.refuse(given & np.isnan(u), None, "this result has no uncertainty; give its u, or U and k")
    if not given.all():
        lines = ", ".join(str(table.lines[row]) for row in np.flatnonzero(~given).tolist()[:20])
        source.warnings.append(f"{table.path}: rows with no result are left out (line {lines})")
    try:
        times = table.dates("date", default=math.nan)
    except InputError as error:
        if spec.drift or any(step.after for step in spec.step):
            raise
        source.warnings.append(f"the dates, which only the graphs use, are left out: {error}")
        times = np.full(len(table), math.nan)
    if spec.drift or any(step.after for step in spec.step):
        table.refuse(given & np.isnan(times), "date", "a result needs its date, for the drift or the step")
    u_a = source.uncertainties(table, "u_A", default=math.nan, zero=True)
    table.refuse(
        u_a > u * (1 + 1e-9), "u_A", "this is more than u, of which it is a part; correct one of them"
    )
    dof = table_dof(table, k=spec.k)
    shares = shares_in(source, table, u)
    steps = [_after(step, table, times, given) for step in spec.step]
    standards = table.text("standard", default="")
    for n in np.flatnonzero(given).tolist():
        after = tuple(step[n] for step in steps)
        numbers = (times[n], values[n], u[n], u_a[n], dof[n])
        row = Row(table, n, labs[n], *numbers, monitors[n], after, standards[n], shares[n])
        points.setdefault(names[n], []).append(row)
    counts = given & ~np.array(monitors)
    source.describe(table, [(labs[n], names[n]) if counts[n] else None for n in range(len(table))])


def check_rows(source: Source, point: str, rows: Sequence[Row], *, loops: bool) -> None:
    """In loops, a laboratory may measure each standard any number of times."""
    first: dict[tuple[object, ...], Row] = {}
    for row in rows:
        identity = (row.lab,)
        if row.monitor or loops:
            identity = (row.lab, name_key(row.standard), str(row.time), row.value)  # NaN equals no NaN
        if (earlier := first.setdefault(identity, row)) is not row:
            place = "" if earlier.table is row.table else f"{earlier.table.path}, "
            line = earlier.table.lines[earlier.row]
            if loops:
                mend = "keep one"
            elif name_key(row.standard) != name_key(earlier.standard):
                mend = "add [loops] to fit several standards together"
            elif not row.table.has("point"):
                mend = 'keep one, or name what each row measures in a column "point"'
            else:
                mend = 'keep one, or mark a pilot\'s repeat as "monitor" in a column "role"'
            raise row.table.error(
                row.row,
                "lab",
                f"{row.lab} at {point} is a duplicate of {place}line {line}; {mend}",
            )
    if not loops and len({name_key(row.standard) for row in rows if row.standard}) > 1:
        source.warnings.append(
            f"{point}: the results name several standards, yet are compared as one; if they differ, "
            "add [loops] to fit them together, or give each its own point"
        )


def stated_steps(source: Source, name: str, points: Sequence[str]) -> dict[str, tuple[float, float]]:
    table = source.table(name, ["step", ("u", "U")])
    names = source.point_column(table)
    refuse_repeats(table, "point", names, names)
    if missing := [point for point in points if point not in names]:
        raise table.error(None, None, f"no step for {', '.join(missing)}; add a row, with 0 if there is none")
    sizes, u = source.values(table, "step"), source.uncertainties(table, beside="step", zero=True)
    return dict(zip(names, zip(sizes.tolist(), u.tolist(), strict=True), strict=True))


def pilot_of(source: Source, lab: str) -> str | None:
    """The entry of `pilot` that this name matches."""
    for each in source.spec.drift.pilot if source.spec.drift else []:
        if re.fullmatch(re.escape(name_key(each)).replace(r"\*", ".*").replace(r"\?", "."), name_key(lab)):
            return each
    return None
