"""A standard that went from laboratory to laboratory, corrected for its steps and its drift."""

import datetime
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...config.comparison.file import Step
from ...config.comparison.names import name_key
from ...config.comparison.source import Source, marks, refuse_repeats
from ...config.errors import InputError
from ...config.tables.reader import Table, format_date
from ..uncertainty.fits import least_squares
from .estimators import Floats, Mask
from .outcome import YEAR, Circulation, Results
from .outliers import wild_results
from .reference import Eligibility

_DEGREES = {"constant": 0, "linear": 1, "quadratic": 2}


@dataclass(frozen=True, slots=True)
class _Row:
    table: Table
    row: int
    lab: str
    time: float
    value: float
    u: float
    dof: float
    monitor: bool
    after: tuple[bool, ...]  # each step
    standard: str


def _seconds(day: datetime.date) -> float:
    return datetime.datetime.combine(day, datetime.time(), datetime.UTC).timestamp()


def _monitors(table: Table) -> list[bool]:
    roles = [name_key(role) for role in table.text("role", default="participant")]
    unknown = np.array([role not in ("participant", "monitor") for role in roles])
    table.refuse(unknown, "role", 'a role is "participant" or "monitor"; write one of them')
    return [role == "monitor" for role in roles]


def _after(step: Step, table: Table, times: Floats, given: Mask) -> list[bool]:
    if step.after is not None:
        return (times >= _seconds(step.after)).tolist()
    flags = marks(table, column := step.applies_to or "")
    table.refuse(given & np.array([flag is None for flag in flags]), column, "this cell needs a yes or a no")
    return [bool(flag) for flag in flags]


def _read(source: Source, table: Table, points: dict[str, list[_Row]]) -> None:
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
    dof = table.numbers("dof", "", default=math.inf, infinite=True)
    table.refuse(dof <= 0, "dof", "degrees of freedom must be above zero; leave the cell empty for infinity")
    steps = [_after(step, table, times, given) for step in spec.step]
    standards = table.text("standard", default="")
    for n in np.flatnonzero(given).tolist():
        after = tuple(step[n] for step in steps)
        row = _Row(table, n, labs[n], times[n], values[n], u[n], dof[n], monitors[n], after, standards[n])
        points.setdefault(names[n], []).append(row)
    counts = given & ~np.array(monitors)
    source.describe(table, [(labs[n], names[n]) if counts[n] else None for n in range(len(table))])


def _check_rows(source: Source, point: str, rows: Sequence[_Row]) -> None:
    first: dict[tuple[str, float | None, float | None], _Row] = {}
    for row in rows:
        identity = (row.lab, row.time, row.value) if row.monitor else (row.lab, None, None)
        if (earlier := first.setdefault(identity, row)) is not row:
            place = "" if earlier.table is row.table else f"{earlier.table.path}, "
            line = earlier.table.lines[earlier.row]
            if not row.table.has("point"):
                mend = 'keep one, or name what each row measures in a column "point"'
            else:
                mend = 'keep one, or mark a pilot\'s repeat as "monitor" in a column "role"'
            raise row.table.error(
                row.row,
                "lab",
                f"{row.lab} at {point} is a duplicate of {place}line {line}; {mend}",
            )
    if len({name_key(row.standard) for row in rows if row.standard}) > 1:
        source.warnings.append(
            f"{point}: the results name several standards, yet are compared as one; if they differ, "
            "give each its own point"
        )


def _stated_steps(source: Source, name: str, points: Sequence[str]) -> dict[str, tuple[float, float]]:
    table = source.table(name, ["step", ("u", "U")])
    names = source.point_column(table)
    refuse_repeats(table, "point", names, names)
    if missing := [point for point in points if point not in names]:
        raise table.error(None, None, f"no step for {', '.join(missing)}; add a row, with 0 if there is none")
    sizes, u = source.values(table, "step"), source.uncertainties(table, beside="step", zero=True)
    return dict(zip(names, zip(sizes.tolist(), u.tolist(), strict=True), strict=True))


def _is_pilot(source: Source, lab: str) -> bool:
    patterns = source.spec.drift.pilot if source.spec.drift else []
    wild = [re.escape(name_key(each)).replace(r"\*", ".*").replace(r"\?", ".") for each in patterns]
    return any(re.fullmatch(pattern, name_key(lab)) for pattern in wild)


def _correct(
    source: Source, point: str, rows: Sequence[_Row], stated: Sequence[tuple[float, float] | None]
) -> Circulation:
    times, reported, u = np.array([(row.time, row.value, row.u) for row in rows]).T
    after = np.array([row.after for row in rows], dtype=float)
    steps = np.array([step or (0.0, 0.0) for step in stated]).reshape(-1, 2)
    pilots = {lab for lab in {row.lab for row in rows} if _is_pilot(source, lab)}
    pilot = np.array([row.lab in pilots for row in rows])
    drift, u_drift, u_slope, at = np.zeros(len(rows)), 0.0, math.nan, math.nan
    curve: list[float] = []
    if rules := source.spec.drift:
        if pilot.sum() > 2 and None not in stated:  # a blunder here would spread to every result
            checks = [f"{row.lab} ({format_date(row.time)[:10]})" for row in rows if row.lab in pilots]
            stepped = (reported + after @ steps[:, 0])[pilot]
            source.warnings += [f"{point}: {text}" for text in wild_results(checks, stepped, u[pilot])]
        at = _seconds(rules.at) if rules.at else float(times.min())
        powers = np.vander((times - at) / YEAR, _DEGREES[rules.model] + 1, increasing=True)
        fitted = [n for n, step in enumerate(stated) if step is None]
        design = np.column_stack([powers, -after[:, fitted]])  # a step is a correction, so it is added
        try:
            fit = least_squares(design[pilot], (reported + after @ steps[:, 0])[pilot])
        except ValueError as error:
            raise source.error(
                ["drift", "pilot"],
                f"the pilot's results at {point} ({', '.join(sorted(pilots)) or 'no name matches'}) do not "
                f"fix the drift: {error}; check the name (* stands for any text), or choose a simpler model",
            ) from None
        terms = powers.shape[1]
        steps[fitted] = np.column_stack([fit.coefficients[terms:], fit.u[terms:]])
        curve = fit.coefficients[:terms].tolist()
        drift = -powers[:, 1:] @ fit.coefficients[1:terms]
        u_drift = float(fit.residuals.std(ddof=1))
        u_slope = float(fit.u[1]) if terms > 1 else math.nan
    return Circulation(
        point=point,
        labs=[row.lab for row in rows],
        times=times,
        reported=reported,
        u_reported=u,
        monitor=np.array([row.monitor for row in rows]),
        pilot=pilot,
        step=after @ steps[:, 0] + 0.0,
        u_step=math.hypot(*steps[:, 1]),
        drift=drift + 0.0,
        u_drift=u_drift,
        at=at,
        curve=curve,
        u_slope=u_slope,
    )


def _warn_of_extrapolation(source: Source, circulations: Sequence[Circulation]) -> None:
    beyond: dict[str, float] = {}
    for each in circulations:
        if len(each.curve) > 1:
            checked = each.times[each.pilot]
            for n in np.flatnonzero((each.times < checked.min()) | (each.times > checked.max())).tolist():
                beyond.setdefault(each.labs[n], each.times[n])
    if beyond:
        labs = ", ".join(f"{lab} ({format_date(time)[:10]})" for lab, time in beyond.items())
        source.warnings.append(f"the drift is extrapolated beyond the pilot's dates for {labs}")


def circulate(source: Source) -> tuple[list[Results], list[Circulation]]:
    spec = source.spec
    columns = ["lab", "value", ("u", "U"), *(step.applies_to for step in spec.step if step.applies_to)]
    columns += ["date"] if spec.drift or any(step.after for step in spec.step) else []
    tables = [source.table(path, columns) for path in source.paths(["results"], spec.results)]
    source.check_k(["k"], spec.k, tables)
    rows: dict[str, list[_Row]] = {}
    for table in tables:
        _read(source, table, rows)
    if not rows:
        raise tables[0].error(None, None, "too few results: there are none")
    source.read_labs()
    points, eligible = source.selected(rows), Eligibility(source)
    steps = [_stated_steps(source, step.table, points) if step.table else None for step in spec.step]
    results: list[Results] = []
    circulations: list[Circulation] = []
    for point in points:
        _check_rows(source, point, rows[point])
        each = _correct(source, point, rows[point], [step[point] if step else None for step in steps])
        counts = ~each.monitor
        labs = [row.lab for row in rows[point] if not row.monitor]
        # The corrections count as exactly known, so they raise a result's degrees of freedom.
        dof = np.array([row.dof for row in rows[point]]) * (each.u / each.u_reported) ** 4
        admitted = np.array([eligible(lab, point) for lab in labs], dtype=bool)
        results.append(Results(point, labs, each.corrected[counts], each.u[counts], admitted, dof[counts]))
        circulations.append(each)
    _warn_of_extrapolation(source, circulations)
    return results, circulations
