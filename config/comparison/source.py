"""An open comparison file: its tables, its unit, and messages that point into it."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, suggest
from ..export_marks import export_marks
from ..quantities import convert, split_quantity
from ..tables.cells import ratio_of, tidy_unit
from ..tables.layout import Wanted
from ..tables.reader import Floats, Table, read_table
from ..tomlfile import Key, TomlFile
from .columns import unread_columns
from .file import ComparisonFile
from .names import Names, name_key

T = TypeVar("T")
Mask = NDArray[np.bool_]
Place = tuple[str, str | None]  # a laboratory at one point, or at all
_SUMMARY = re.compile(r"(total|sum|(weighted )?(mean|average)|median|k?crv|reference value)s?:?")
_RANGE = 1e60  # beyond this, or its inverse for an uncertainty, powers of a variance leave the floats


class Source:
    def __init__(self, path: Path) -> None:
        self.file = TomlFile.read(path)
        self.spec = self.file.validate(ComparisonFile)
        self.labs = Names()
        self.points = Names(points=True)
        self.warnings: list[str] = []
        self.notes: list[str] = []
        self.simulated = False  # a table says that it is
        self._unit = None if self.spec.unit is None else tidy_unit(self.spec.unit)
        self._tables: list[tuple[Table, Sequence[str], bool]] = []
        self._described: list[tuple[Table, Sequence[Place | None]]] = []

    @property
    def unit(self) -> str:
        return self._unit or ""

    def adopt_unit(self, unit: str) -> None:
        """Unless the file names one, the first unit that is met becomes the comparison's."""
        if self._unit is None:
            self._unit = tidy_unit(unit)

    def error(self, key: Key, cause: str) -> InputError:
        return InputError(self.file.problem(key, cause))

    def path(self, name: str) -> Path:
        return self.file.path.parent / name.replace("\\", "/")

    def paths(self, key: Key, patterns: Iterable[str]) -> list[Path]:
        """The files that these names or wildcards stand for."""
        found: dict[Path, Path] = {}
        for pattern in patterns:
            matches = [path := self.path(pattern)]
            if "*" in path.name or "?" in path.name:
                # Excel's lock file for an open workbook starts with "~$".
                matches = sorted(p for p in path.parent.glob(path.name) if not p.name.startswith(("~$", ".")))
            if not matches:
                raise self.error(key, f'no file matches "{pattern}"; paths start from this file\'s folder')
            for match in matches:
                if found.setdefault(match.resolve(), match) is not match:
                    raise self.error(key, f"{match} is listed twice; list it once")
        return list(found.values())

    def table(
        self,
        name: str | Path,
        columns: Wanted,
        optional: Sequence[str] = ("point",),
        *,
        results: bool = False,
    ) -> Table:
        """Once all is read, `all_warnings` names the table's other columns."""
        table = read_table(self.path(name) if isinstance(name, str) else name, columns, self.spec.tables)
        self._tables.append((table, optional, results))
        simulated, warnings = export_marks(table)
        self.simulated |= simulated
        self.warnings += warnings
        return table

    def in_unit(self, value: float, unit: str) -> float:
        """Raises ValueError if `unit` does not fit the comparison's."""
        unit = tidy_unit(unit)
        if ratio_of(unit) and ratio_of(self.unit) and ratio_of(unit) != ratio_of(self.unit):
            raise ValueError(f"{unit} is a ratio of another quantity than {self.unit}")
        if bool(unit) != bool(self.unit):
            raise ValueError(f"the results are in {self.unit or 'no unit'}, and this is in {unit or 'none'}")
        return convert(value, unit, self.unit)

    def amount(self, key: Key, text: str, *, uncertainty: bool = False) -> float:
        """A quantity of the file, in the comparison's unit."""
        try:
            number, unit = split_quantity(text)
            value = self.in_unit(float(number), unit)
        except ValueError as error:
            example = f"0.5 {self.unit}".strip()
            raise self.error(key, f'{error}; write it like "{example}"') from None
        if abs(value) > _RANGE or (uncertainty and value < 0):
            raise self.error(key, f'"{text}" is {"negative" if value < 0 else "too large"}; correct it')
        return value

    def pick(
        self,
        key: Key,
        amounts: str | dict[str, str] | None,
        point: str,
        standard: str = "",
        standards: Names | None = None,
        *,
        uncertainty: bool = False,
    ) -> float:
        """An amount given once, or for each standard, or for each point. One not given at all is 0."""
        if amounts is None or isinstance(amounts, str):
            return 0.0 if amounts is None else self.amount(key, amounts, uncertainty=uncertainty)
        by_name: dict[str, str] = {}
        for name, text in amounts.items():
            if (known := (standards and standards.get(name)) or self.points.get(name)) is None:
                kind = "point or standard" if standards else "point"
                raise self.error(key, (standards or self.points).unknown(name, kind))
            by_name[known] = text
        if (text := by_name.get(standard, by_name.get(point))) is None:
            mend = "add it, or list the standards that are meant" if standard else "add it"
            raise self.error(key, f"nothing is given for {standard or point}; {mend}")
        return self.amount(key, text, uncertainty=uncertainty)

    def assumed(self, table: Table, beside: str) -> str | None:
        """The unit of bare numbers: that of the table's values, of its `unit` column, or of the file."""
        if table.has(beside) and (unit := table.unit(beside)):
            return unit
        stated = {tidy_unit(unit) for unit in table.text("unit", default="")} - {""}
        if len(stated) > 1:
            raise table.error(None, "unit", "the rows differ in unit; write each unit in its number's cell")
        return stated.pop() if stated else self.spec.unit

    def _check_unit(self, table: Table, column: str) -> None:
        if not self.unit and table.has(column) and (unit := table.unit(column)):
            cause = f"this is in {unit}, but the results have no unit; give theirs in the header, or set unit"
            raise table.error(None, column, cause)

    def values(self, table: Table, column: str, *, default: float | None = None) -> Floats:
        assumed = self.assumed(table, column)
        self.adopt_unit(assumed or "")
        self._check_unit(table, column)
        # A column of mixed units is no guide to a cell that has none.
        assume = self.spec.unit if table.has(column) and table.unit(column) else assumed
        values = table.numbers(column, self.unit, default=default, assume=assume)
        table.refuse(np.abs(values) > _RANGE, column, f"numbers are limited to {_RANGE:g}")
        return values

    def uncertainties(
        self,
        table: Table,
        name: str = "u",
        *,
        beside: str = "value",
        default: float | None = None,
        k: float | None = None,
        zero: bool = False,
    ) -> Floats:
        for column in (f"u{name[1:]}", f"U{name[1:]}"):
            self._check_unit(table, column)
        assume = self.assumed(table, beside)
        u = table.uncertainty(self.unit, name, default=default, assume=assume, k=k, zero=zero)
        wrong = (u > _RANGE) | ((u > 0) & (u < 1 / _RANGE))
        table.refuse(wrong, None, f"uncertainties are limited to between {1 / _RANGE:g} and {_RANGE:g}")
        return u

    def check_k(self, key: Key, k: float | None, tables: Sequence[Table]) -> None:
        """A k with no U to belong to suggests that a U has lost its capital."""
        names = [name.replace(" ", "_") for table in tables for name in table.names]
        if k is not None and not any(name == "U" or name.startswith("U_") for name in names):
            raise self.error(
                key,
                "k belongs to expanded uncertainties, but the table has no column U; if its u are "
                "expanded, head them with a capital U, and if not, remove k",
            )

    def lab_column(self, table: Table, column: str = "lab") -> list[str]:
        labs = table.text(column)
        summary = np.array([bool(_SUMMARY.fullmatch(name_key(lab))) for lab in labs])
        table.refuse(summary, column, "this is a summary row, not a laboratory; remove it from the table")
        return [self.labs.add(lab) for lab in labs]

    def all_warnings(self) -> list[str]:
        """Raises InputError for an unread column that could change the results' meaning."""
        alike = [" and ".join(f'"{lab}"' for lab in labs) for labs in self.labs.look_alikes()]
        spelling = [
            f"{labs} count as different laboratories; if they are one, spell them alike" for labs in alike
        ]
        unread = [
            e for table, known, results in self._tables for e in unread_columns(table, known, results=results)
        ]
        return list(dict.fromkeys(spelling + unread + self.warnings))

    def warn_of_gaps(self, table: Table, column: str, values: Floats) -> None:
        """An optional term that some rows give and others do not may have been forgotten."""
        if (empty := np.isnan(values)).any() and not empty.all():
            self.warnings.append(table.problem(int(np.argmax(empty)), column, "an empty cell counts as 0"))

    def point_column(self, table: Table) -> list[str]:
        """A table of one point need not name it."""
        if table.has("point"):
            return [self.points.add(point) for point in table.text("point")]
        if len(self.spec.points) > 1:
            raise table.error(None, None, 'no column "point", yet the comparison has several; add it')
        return [self.points.add(self.spec.points[0] if self.spec.points else "Result")] * len(table)

    def lab(self, key: Key, name: str) -> str:
        if (known := self.labs.get(name)) is None:
            raise self.error(key, self.labs.unknown(name, "laboratory"))
        return known

    def point(self, key: Key, name: str) -> str:
        if (known := self.points.get(name)) is None:
            raise self.error(key, self.points.unknown(name, "point"))
        return known

    def selected(self, found: Iterable[str]) -> list[str]:
        """The points to evaluate: those that `points` lists, or else all that were found."""
        names = Names(found := list(dict.fromkeys(found)), points=True)
        for name in self.spec.points:
            if names.get(name) is None:
                raise self.error(["points"], names.unknown(name, "point"))
        return list(dict.fromkeys(names.add(name) for name in self.spec.points)) or found

    def describe(self, table: Table, places: Sequence[Place | None]) -> None:
        """Offer a table's further columns to `column`. A place of None is a row that does not count."""
        self._described.append((table, places))

    def column(
        self, key: Key, name: str, read: Callable[[Table], Iterable[T | None]]
    ) -> Callable[[str, str], T]:
        """What a column of the results, or of the laboratories' table, says of a laboratory at a point."""
        cells: dict[Place, tuple[T | None, Table, int]] = {}
        for table, places in self._described:
            if table.has(name):
                for row, (place, cell) in enumerate(zip(places, read(table), strict=True)):
                    if place is not None:
                        earlier = cells.get(place)
                        if earlier and earlier[1] is table and earlier[0] != cell:
                            cause = f"{place[0]} has another entry on line {table.lines[earlier[2]]}"
                            raise table.error(row, name, f"{cause}; make them agree")
                        cells[place] = (cell, table, row)
        if not cells:
            known = {each for table, _ in self._described for each in table.names}
            mend = suggest(name, known) if known else 'put it in a table of laboratories: labs = "labs.csv"'
            raise self.error(key, f'no table has a column "{name}"; {mend}')

        def look_up(lab: str, point: str) -> T:
            if (found := cells.get((lab, point)) or cells.get((lab, None))) is None:
                raise self.error(key, f'no table gives "{name}" for {lab} at {point}; add it')
            cell, table, row = found
            if cell is None:
                raise table.error(row, name, "this cell is empty; fill it in")
            return cell

        return look_up

    def read_labs(self) -> None:
        if self.spec.labs is not None:
            table = self.table(self.spec.labs, ["lab"])
            labs = [self.labs.get(lab) or lab for lab in table.text("lab")]
            points = self.point_column(table) if table.has("point") else [None] * len(table)
            refuse_repeats(table, "lab", labs, points)
            self.describe(table, list(zip(labs, points, strict=True)))


def marks(table: Table, column: str) -> list[bool | None]:
    """A yes/no column. Where only the yeses are marked, empty means no; beside a written no, it is a gap."""
    flags = table.flags(column, default=False)
    empty = np.array([not cell for cell in table.text(column, default="")])
    gaps = empty & (~flags & ~empty).any()
    return [None if gap else bool(flag) for flag, gap in zip(flags, gaps, strict=True)]


def numbers_or_none(values: Floats) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]


def refuse_repeats(table: Table, column: str, names: Sequence[str], points: Sequence[str | None]) -> None:
    first: dict[Place, int] = {}
    for row, (name, point) in enumerate(zip(names, points, strict=True)):
        if (earlier := first.setdefault((name, point), row)) != row:
            where = f" at {point}" if point not in (None, name) and table.has("point") else ""
            cause = f"{name} is a duplicate{where} of line {table.lines[earlier]}; keep one of the two"
            raise table.error(row, column, cause)
