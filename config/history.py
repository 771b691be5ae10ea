"""One standard's results through time, from tables or archives, with the conditions of each."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .certificate.model import range_name
from .errors import InputError, warn
from .export_marks import export_marks
from .quantities import convert, format_quantity
from .tables.cells import column_key, is_unit, ratio_of, tidy_unit
from .tables.coverage import table_dof
from .tables.dates import TIME_COLUMNS, is_unix, unix_seconds
from .tables.reader import Table, TableOptions, read_table
from .tables.shared import SHARED, Shares, read_shared, scaled, shared_variance

Floats = NDArray[np.float64]
# What a result may depend on, and the unit that each is held in.
CONDITIONS = {"temperature": "°C", "pressure": "hPa", "frequency": "Hz", "voltage": "V", "current": "A"}
_NAMES = {"temperature": ("temp", "temp.", "room_temperature", "ambient_temperature")}
_IDENTITIES = ("standard", "point", "sequence", "range")  # results that differ in one are not of one quantity
_LONGEST_GAP = 6 * 3600.0  # seconds between two readings of the room, beyond which its course is unknown
NOMINAL = 5e-3  # relative: 1592 Hz and 1591.55 Hz are one frequency


@dataclass(frozen=True)
class History:
    """NaN marks what a result lacks."""

    unit: str
    places: list[str]  # where each result stands, for messages
    times: Floats  # UTC seconds
    values: Floats
    u: Floats  # independent from one result to the next
    u_common: Floats  # shared by all but not named, so that it does not average down
    dof: Floats  # of u
    conditions: Mapping[str, Floats] = field(default_factory=dict[str, Floats])
    labels: Mapping[str, list[str]] = field(default_factory=dict[str, list[str]])
    warnings: Sequence[str] = ()
    simulated: bool = False
    shared: Sequence[Shares] = ()  # each result's named inputs, beside u and u_common; or none at all
    dof_common: float = math.inf
    undivided: bool = False  # whether some u is a whole uncertainty, with a common part perhaps inside it

    def __len__(self) -> int:
        return len(self.values)

    def condition(self, name: str) -> Floats:
        return self.conditions.get(name, np.full(len(self), math.nan))

    def label(self, name: str) -> list[str]:
        return self.labels.get(name, [""] * len(self))

    def take(self, rows: NDArray[np.intp]) -> "History":
        chosen: list[int] = rows.tolist()
        return replace(
            self,
            places=[self.places[row] for row in chosen],
            times=self.times[rows],
            values=self.values[rows],
            u=self.u[rows],
            u_common=self.u_common[rows],
            dof=self.dof[rows],
            shared=[self.shared[row] for row in chosen] if self.shared else (),
            conditions={name: each[rows] for name, each in self.conditions.items()},
            labels={name: [each[row] for row in chosen] for name, each in self.labels.items()},
        )


class Split(NamedTuple):
    """One result's uncertainty, less its named inputs."""

    u: float
    dof: float
    u_common: float
    dof_common: float


def split_uncertainty(u: float, dof: float, u_a: float, shares: Shares) -> Split:
    """Type A is a result's own, and what is neither that nor named is common. With no u_a, all is own."""
    if not u > 0:
        return Split(u_a if u_a > 0 else math.nan, dof, 0.0, math.inf)
    rest = max(u * u - shared_variance(shares), 0.0)
    own = min(u_a * u_a, rest) if u_a > 0 else rest
    common = rest - own if rest - own > 1e-9 * u * u else 0.0
    # Welch-Satterthwaite backwards: type A is what limits the dof, unless it is too small to.
    spread = u**4 / dof - math.fsum(each.u**4 / each.dof for each in shares if each.dof)
    dof_own = own**2 / spread if spread > 1e-9 * u**4 / dof else math.inf
    dofs = (max(dof_own, 1.0), math.inf) if dof_own > 0.999 else (dof, dof)
    return Split(math.sqrt(own) if own > 1e-12 * u * u else math.nan, dofs[0], math.sqrt(common), dofs[1])


def at_readings(times: Floats, logged: Floats, values: Floats) -> Floats:
    """A condition that was `logged` at other times, along straight lines. NaN in a gap of its log."""
    known = np.flatnonzero(~np.isnan(values) & ~np.isnan(logged))
    known = known[np.argsort(logged[known], kind="stable")]
    logged, values = logged[known], values[known]
    if len(distinct := np.unique(logged)) < 2:
        return np.where(np.isin(times, logged), values[0] if len(values) else math.nan, math.nan)
    usual = min(float(np.median(np.diff(distinct))), _LONGEST_GAP)
    before = logged[(np.searchsorted(logged, times, "right") - 1).clip(min=0)]
    after = logged[np.searchsorted(logged, times).clip(max=len(logged) - 1)]
    near = (logged[0] - usual <= times) & (times <= logged[-1] + usual)
    bridged = after - before <= min(5 * usual, _LONGEST_GAP)
    return np.where(near & bridged, np.interp(times, logged, values), math.nan)


def _conditions(table: Table, needed: Sequence[str], column: str) -> dict[str, Floats]:
    """A column that is not used cannot stop a fit: the room is read only for a correction, and the others
    need no unit to show a mixture."""
    found: dict[str, Floats] = {}
    for name, unit in CONDITIONS.items():
        is_values = table.positions(name) == table.positions(column)
        unused = name not in needed and (name in ("temperature", "pressure") or is_values)
        if table.has(name) and not unused:
            found[name] = table.numbers(name, unit, default=math.nan, assume=None if name in needed else unit)
    if table.has("level") and table.has("level_unit") and not table.unit("level"):  # as `export` writes it
        levels, units = (
            table.numbers("level", "", default=math.nan),
            np.array(table.text("level_unit", default="")),
        )
        found |= {
            name: np.where(units == CONDITIONS[name], levels, math.nan) for name in ("voltage", "current")
        }
    elif table.has("level") and column_key(column) != "level":
        name = "current" if table.unit("level").endswith("A") else "voltage"
        assume = None if {"voltage", "current"} & set(needed) else "V"
        found[name] = table.numbers("level", CONDITIONS[name], default=math.nan, assume=assume)
    if "pressure" in found:
        odd = (found["pressure"] < 300) | (found["pressure"] > 2000)
        table.refuse(odd, "pressure", "this is no air pressure (300 to 2000 hPa); check its unit")
    return found


def _is_elapsed(table: Table) -> bool:
    """Whether the column is like "time (s)", which is enough for an Allan deviation."""
    return table.has("time") and is_unit(table.unit_in_header("time"))


def _is_count(cell: str) -> bool:
    """Whether a cell is a bare number that is neither Unix time nor a date like 20170302."""
    is_number = re.fullmatch(r"(?![12][09][0-9]{6}$)[-+]?[0-9]+([.,][0-9]*)?([eE][-+]?[0-9]+)?", cell)
    return bool(is_number) and not unix_seconds(cell)


def _times(table: Table, dated: bool) -> Floats:
    name = next((name for name in TIME_COLUMNS if table.has(name)), None)
    if name is None:
        return np.full(len(table), math.nan)
    if name == "time" and _is_elapsed(table):
        return table.numbers(name, "s", default=math.nan)
    if (
        not (dated or table.options.date_format)
        and name == "time"
        and all(map(_is_count, table.text(name, default="")[:200]))
    ):
        warn(table.problem(None, name, 'this has no unit, and is not used; head it like "time (s)"'))
        return np.full(len(table), math.nan)
    clock = name == "date" and table.has("time") and not _is_elapsed(table)
    return table.dates(name, default=math.nan, time="time" if clock else None)


def read_histories(
    path: Path,
    options: TableOptions | None = None,
    *,
    column: str = "value",
    conditions: Sequence[str] = (),
    chosen: Sequence[str] = (),
    labels: Sequence[str] = (),
    dated: bool = True,
) -> list[History]:
    """From a table of date and value: one for each unit. Rows with no value are left out, with a warning.

    `conditions` are those that are corrected for, and `chosen` those that results are chosen by. A table that
    has conditions to correct for may lack dates; its times are then NaN.
    """
    table = read_table(
        path, [TIME_COLUMNS, column] if dated and not conditions else [column], options, _NAMES
    )
    units = [table.unit(column)] * len(table)
    if column_key(column) == "value" and not units[0] and table.has("unit"):
        units = [each if is_unit(each) else "" for each in map(tidy_unit, table.text("unit", default=""))]
    distinct = list(dict.fromkeys(units))
    parts = [table] if len(distinct) == 1 else [table.take(np.array(units) == each) for each in distinct]
    return [
        _history(*each, column, conditions, chosen, labels, dated)
        for each in zip(parts, distinct, strict=True)
    ]


def _with_uncertainties(history: History, table: Table, carries: bool) -> History:
    """From u_A and u_B; from u_A and the whole u; or from u alone. `carries` is whether `shared` applies."""
    unit, whole, has_a = history.unit, table.has("u") or table.has("U"), table.has("u_A") or table.has("U_A")
    u = table.uncertainty(unit, own := "u" if whole else "u_A", default=math.nan, assume=unit)
    u_b, dof = table.uncertainty(unit, "u_B", default=0.0, assume=unit, zero=True), table_dof(table)
    table.refuse((u > 1e60) | (u < 1e-60), own, "this number is out of all proportion")
    table.refuse(u_b > 1e60, "u_B", "this number is out of all proportion")
    if whole and u_b.any() and not has_a:
        raise table.error(None, "u_B", "beside u it could count twice; give u alone, or u_A and u_B")
    if not whole or not (has_a or table.has(SHARED)):
        return replace(history, u=u, u_common=u_b, dof=dof, undivided=whole)
    u_a = table.uncertainty(unit, "u_A", default=math.nan, assume=unit, zero=True)
    table.refuse(u_a > 1.06 * u, "u_A", "this is a part of u, and cannot be larger")
    table.refuse(np.hypot(u_a, u_b) > 1.5 * u, "u_B", "this and u_A add up to more than u")
    u_a = np.where(np.isnan(u_a) & (u_b > 0), np.sqrt((u**2 - u_b**2).clip(min=0)), u_a)
    shared = read_shared(table, unit, u) if carries else [()] * len(table)
    shared = [[each for each in shares if not each.of_run] for shares in shared]  # u_A has those already
    rows = zip(u.tolist(), dof.tolist(), u_a.tolist(), shared, strict=True)
    own, dof, common, dofs = np.array([split_uncertainty(*each) for each in rows]).T
    unnamed = np.array([not each for each in shared])
    warnings = list(history.warnings)
    if (unnamed & (common > own / 10)).any():
        warnings.append(unnamed_warning(table.path))
    return replace(
        history,
        u=own,
        u_common=np.where(np.isnan(u), u_b, common),
        dof=dof,
        dof_common=float(dofs.min()),
        shared=shared,
        undivided=bool((unnamed & (u > 0) & ~(u_a > 0)).any()),
        warnings=warnings,
    )


def unnamed_warning(path: Path) -> str:
    return (
        f"{path}: this does not say which inputs its results share, so √(u² − u_A²) is taken as common to "
        "them all and kept whole. A renewed certificate would pass for drift; the runs' own archives, or a "
        "table from `nullpoint export`, name the inputs"
    )


def _history(
    table: Table,
    unit: str,
    column: str,
    conditions: Sequence[str],
    chosen: Sequence[str],
    labels: Sequence[str],
    dated: bool,
) -> History:
    path = table.path
    values = table.numbers(column, unit, default=math.nan, assume=None if table.unit(column) else unit)
    times = _times(table, dated)
    if (dated and not conditions) or not np.isnan(times).all():
        table.refuse(np.isnan(times) & ~np.isnan(values), None, "this row has a value but no date")
    found, expected = _conditions(table, [*conditions, *chosen], column), np.zeros(len(table), dtype=bool)
    for name in found.keys() & {"temperature", "pressure"}:
        if (apart := np.isnan(values) & ~np.isnan(found[name])).any():  # a log that reads the room in turn
            found[name] = np.where(np.isnan(found[name]), at_readings(times, times, found[name]), found[name])
            expected |= apart
    elapsed = not any(map(table.has, TIME_COLUMNS[:-1])) and _is_elapsed(table)
    if dated and elapsed and not all(map(is_unix, times[~np.isnan(times)].tolist())):
        if not conditions:
            raise table.error(None, "time", 'a drift fit needs dates, in a column "date"')
        times = np.full(len(table), math.nan)
    texts = {column_key(name): table.text(name, default="") for name in (*_IDENTITIES, "reference", *labels)}
    # A bare difference must not pass for the standard's own value.
    pairs = zip(texts["standard"], table.text("relative_to", default=""), strict=True)
    texts["standard"] = [f"{name} less {other}" if other else name for name, other in pairs]
    texts["range"] = [range_name(each) for each in texts["range"]]
    simulated, warnings = export_marks(table)
    places, none = [f"{path}, line {line}" for line in table.lines], np.zeros(len(table))
    history = History(unit, places, times, values, none, none, none, found, texts, warnings, simulated)
    history = _with_uncertainties(history, table, column_key(column) == "value")
    table.refuse(np.abs(values) > 1e60, column, "this number is out of all proportion")
    for name in labels:
        if not table.has(name):
            table.text(name)  # raises, with a suggestion
    if empty := int((np.isnan(values) & ~expected).sum()):
        first = history.places[int(np.argmax(np.isnan(values) & ~expected))]
        more = f", and so are {empty - 1} more" if empty > 1 else ""
        history = replace(
            history, warnings=[*history.warnings, f"{first}: this row has no value and is left out{more}"]
        )
    return history.take(np.flatnonzero(~np.isnan(values)))


def join_histories(parts: Sequence[History]) -> History:
    """All the results, in the unit of the first."""
    first = parts[0]
    scales: list[float] = []
    for part in parts:
        kinds = {ratio_of(part.unit), ratio_of(first.unit)} - {""}
        try:
            if len(kinds) > 1 or bool(part.unit) != bool(first.unit) or convert(0.0, part.unit, first.unit):
                raise ValueError
            scales.append(convert(1.0, part.unit, first.unit))
        except ValueError:
            raise InputError(
                f"{part.places[0]}: this is in {part.unit or 'no unit'}, but {first.places[0]} is in "
                f"{first.unit or 'no unit'}; fit one quantity at a time"
            ) from None
    scale = np.repeat(scales, [len(part) for part in parts])
    conditions = {name for part in parts for name in part.conditions}
    labels = {name for part in parts for name in part.labels}
    return History(
        first.unit,
        [place for part in parts for place in part.places],
        np.concatenate([part.times for part in parts]),
        np.concatenate([part.values for part in parts]) * scale,
        np.concatenate([part.u for part in parts]) * scale,
        np.concatenate([part.u_common for part in parts]) * scale,
        np.concatenate([part.dof for part in parts]),
        {name: np.concatenate([part.condition(name) for part in parts]) for name in conditions},
        {name: [text for part in parts for text in part.label(name)] for name in labels},
        list(dict.fromkeys(warning for part in parts for warning in part.warnings)),
        any(part.simulated for part in parts),
        [
            scaled(shares, factor)
            for part, factor in zip(parts, scales, strict=True)
            for shares in part.shared or [()] * len(part)
        ]
        if any(any(part.shared) for part in parts)
        else (),
        min(part.dof_common for part in parts),
        any(part.undivided for part in parts),
    )


def select(history: History, labels: Mapping[str, str], conditions: Mapping[str, float]) -> History:
    """The results with these labels and nominal conditions. One that does not state its own is kept."""
    keep = np.ones(len(history), dtype=bool)
    for name, wanted in labels.items():
        wanted = range_name(wanted) if name == "range" else wanted
        if any(texts := history.label(column_key(name))):
            keep &= np.array([text.casefold() == wanted.casefold() for text in texts])
    for name, nominal in conditions.items():
        stated = history.condition(name)
        keep &= np.isnan(stated) | np.isclose(stated, nominal, rtol=NOMINAL, atol=0)
        if name in ("voltage", "current"):
            keep &= np.isnan(history.condition("current" if name == "voltage" else "voltage"))
    return history.take(np.flatnonzero(keep))


def variety(history: History, name: str) -> list[str]:
    """The different labels, or nominal conditions, of that name among the results."""
    if name not in CONDITIONS:
        return list({text.casefold(): text for text in history.label(column_key(name)) if text}.values())
    nominal: list[float] = []
    for each in np.unique(history.condition(name)).tolist():
        if not math.isnan(each) and not (nominal and math.isclose(each, nominal[-1], rel_tol=NOMINAL)):
            nominal.append(each)
    return [format_quantity(each, CONDITIONS[name], 6) for each in nominal]


def refuse_mixtures(history: History, corrected: Sequence[str], source: str) -> None:
    """A line through two standards, or two frequencies, would give a plausible wrong number."""
    mends = {
        "standard": "--standard",
        "point": "--where point=...",
        "sequence": "--where sequence=...",
        "range": "--where range=...",
        "frequency": "--frequency, or correct for it with --frequency-coefficient",
        "voltage": "--level, or correct for it with --voltage-coefficient",
        "current": "--level",
    }
    for name, mend in mends.items():
        if name not in corrected and len(found := variety(history, name)) > 1:
            listed = ", ".join(found[:12]) + ", ..." * (len(found) > 12)
            raise InputError(f"{source}: the results differ in {name} ({listed}); choose one with {mend}")
