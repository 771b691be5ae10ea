"""The one reader of tables: CSV, TSV and xlsx as people save them, as typed columns.

Rows count from 0 here, and by the file's own lines in messages. Every refusal is an InputError.
"""

import math
import re
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, suggest
from ..quantities import convert
from .cells import (
    Header,
    as_temperature,
    column_key,
    is_absent,
    is_blank,
    ratio_of,
    tidy,
    tidy_unit,
)
from .dates import DateError, format_date, parse_date, parse_dates, states_zone
from .layout import Grid, Wanted, read_grid
from .names import Names, column_keys
from .numbers import Floats, Numbers
from .options import TableOptions, setting

__all__ = ["Floats", "Table", "TableOptions", "format_date", "parse_date", "read_table"]

_YES = frozenset(["yes", "y", "true", "t", "1", "x", "✓", "ja", "oui", "wahr", "vrai"])
_NO = frozenset(["no", "n", "false", "f", "0", "nein", "non", "falsch", "faux"])
_MOST_PROBLEMS = 10  # shown for one column


def read_table(
    path: Path | str, columns: Wanted = (), options: TableOptions | None = None, names: Names | None = None
) -> "Table":
    """The table whose header row has all of `columns`. A tuple such as ("u", "U") asks for either name.

    `names` gives a column's other names, like {"frequency": ["f"]}.
    """
    options = options or TableOptions()
    return Table(Path(path), read_grid(Path(path), columns, names, options), options, names)


def coverage_problem(k: float) -> str | None:
    """Why a number cannot be a coverage factor. Student's t for 95 % is never above 14."""
    if 50 <= k <= 100:
        return f"{k:g} is a coverage probability in percent, not a coverage factor; k for 95 % is about 2"
    hint = f"; {k:g} looks like a coverage probability" * (0.9 <= k < 1)
    return None if 1 <= k < 50 else f"a coverage factor lies between 1 and 100, and is usually 2{hint}"


class Table:
    """Columns are found by name, whatever their case, spacing and unit; but u is never U.

    Where a method has `default`, that stands for an empty cell or a missing column; without it both are
    refused. Pass `math.nan` to see which cells are empty.
    """

    def __init__(self, path: Path, grid: Grid, options: TableOptions, names: Names | None = None) -> None:
        self.path, self.options, self._grid, self._names = path, options, grid, names
        self.lines: Sequence[int] = grid.lines
        ignored = set(map(column_key, options.ignore_columns))
        self._read = {at for at, keys in enumerate(column_keys(grid.headers)) if keys & ignored}
        shown = [Header("", "") if at in self._read else each for at, each in enumerate(grid.headers)]
        self.names = [header.name for header in shown if header.name]
        self.headers = [header.text for header in shown if header.name]  # in full, with their units
        self._keys = column_keys(shown, names)
        self._numbers = Numbers(grid, options, self._cell_error)

    def __len__(self) -> int:
        return len(self.lines)

    def has(self, name: str) -> bool:
        return any(column_key(name) in keys for keys in self._keys)

    def positions(self, name: str) -> list[str]:
        """Such as "#3", for each column of that name."""
        return [f"#{at}" for at, keys in enumerate(self._keys, 1) if column_key(name) in keys]

    def take(self, wanted: NDArray[np.bool_]) -> "Table":
        """The rows where `wanted` is true. What is read of them counts as read of this table too."""
        rows: list[int] = np.flatnonzero(wanted).tolist()
        columns: list[Sequence[str]] = [[cells[row] for row in rows] for cells in self._grid.columns]
        grid = self._grid._replace(lines=[self.lines[row] for row in rows], columns=columns)
        part = Table(self.path, grid, self.options, self._names)
        part._read = self._read
        return part

    def unread(self) -> list[Header]:
        """The columns that hold something, and that nothing has asked for so far."""
        return [
            header if header.name else Header(f"#{at + 1}", f"#{at + 1}")
            for at, header in enumerate(self._grid.headers)
            if at not in self._read and not all(map(is_absent, self._grid.columns[at]))
        ]

    def titles(self) -> list[tuple[int, str]]:
        """The text above the header, by line."""
        above = takewhile(lambda row: row[0] < self._grid.header_line, self._grid.layout.rows())
        ignored = self.options.ignored_lines
        return [(n, tidy(" ".join(cells))) for n, cells in above if not any(n in each for each in ignored)]

    def problem(self, row: int | None, name: str | None, cause: str) -> str:
        """A message like `a.csv, line 9, column "u": cause`. With no row, a column's place is its header."""
        sheet = self._grid.layout.sheet
        line = self.lines[row] if row is not None else self._grid.header_line if name else None
        found = [each for each, keys in zip(self._grid.headers, self._keys, strict=True) if name in keys]
        if name and len(found) == 1 and column_key(found[0].name) not in ("", column_key(name)):
            name = found[0].name  # as the file has it
        place = [
            str(self.path),
            f'sheet "{sheet}"' if sheet else "",
            f"{'row' if sheet else 'line'} {line}" if line else "",
            f'column "{name}"' if name else "",
        ]
        return f"{', '.join(filter(None, place))}: {cause}"

    def error(self, row: int | None, name: str | None, cause: str) -> InputError:
        return InputError(self.problem(row, name, cause))

    def refuse(self, wrong: NDArray[np.bool_], name: str | None, cause: str) -> None:
        """Raise for the rows where `wrong` is true, if there are any."""
        rows: list[int] = np.flatnonzero(wrong).tolist()
        problems = [self.problem(row, name, cause) for row in rows[:_MOST_PROBLEMS]]
        if problems and re.search("cell (needs|is empty)|but no (date|time)", cause):
            problems[-1] += self._if_no_data(rows[len(problems) - 1])
        if len(rows) > _MOST_PROBLEMS:
            problems.append(
                self.problem(None, None, f"and {len(rows) - _MOST_PROBLEMS} more rows like these")
            )
        if problems:
            raise InputError(*problems)

    def text(self, name: str, *, default: str | None = None) -> list[str]:
        if default is not None and not self.has(name):
            return [default] * len(self)
        cells = self._grid.columns[self._index(name)]
        texts = {cell: "" if is_blank(cell) else tidy(cell) for cell in set(cells)}
        if default is None and "" in texts.values():
            self.refuse(np.array([not texts[cell] for cell in cells]), name, "this cell is empty; fill it in")
        return [texts[cell] or default or "" for cell in cells]

    def flags(self, name: str, *, default: bool | None = None) -> NDArray[np.bool_]:
        """A column of yes and no."""
        words = [word.casefold() for word in self.text(name, default=None if default is None else "")]
        for row, word in enumerate(words):
            if word and word not in _YES and word not in _NO:
                raise self.error(row, name, f'"{word[:60]}" is neither yes nor no')
        return np.array([word in _YES if word else bool(default) for word in words])

    def unit(self, name: str) -> str:
        """The unit in the header, or else in the first cell that has one, or else "". Micro is always µ."""
        at = self._index(name)
        return self._grid.headers[at].unit or next(filter(None, self._numbers.of(at)[1] or ()), "")

    def unit_in_header(self, name: str) -> str:
        """For a column that may not hold numbers."""
        return self._grid.headers[self._index(name)].unit

    def k_in_header(self, name: str) -> float | None:
        """As in "U (µV/V, k = 2)"."""
        return self._grid.headers[self._index(name)].k

    def units(self, name: str) -> list[str]:
        """Each cell's own unit, or else the header's."""
        at = self._index(name)
        return [own or self._grid.headers[at].unit for own in self._numbers.of(at)[1] or [""] * len(self)]

    def written(self, name: str) -> Floats:
        """The numbers as they stand, each in its entry of `units`, with NaN for an empty cell."""
        return self._numbers.of(self._index(name))[0].copy()

    def numbers(
        self,
        name: str,
        unit: str | None = None,
        *,
        default: float | None = None,
        assume: str | None = None,
        infinite: bool = False,
    ) -> Floats:
        """A column in `unit`: "" is a plain number or ratio, and None the column's own unit.

        A number with no unit in its cell or header is in `assume`. Without that, it is refused unless a
        plain number is wanted. `infinite` allows "inf", as for degrees of freedom.
        """
        if default is not None and not self.has(name):
            return np.full(len(self), default, dtype=float)
        values = self.written(name)
        empty = np.isnan(values)
        if default is None:
            self.refuse(empty, name, "this cell needs a number")
        if not infinite:
            self.refuse(np.isinf(values), name, "this number must be finite")
        wanted = self.unit(name) if unit is None else tidy_unit(unit)
        units = self.units(name)
        distinct = dict.fromkeys(units)
        for written in distinct:
            rows = ~empty if len(distinct) == 1 else ~empty & np.array([each == written for each in units])
            if not rows.any():
                continue
            row = int(np.argmax(rows))
            if not written and assume is None and wanted:
                cause = f'no unit; write it in the header, like "{name} ({wanted})"'
                raise self.error(row if len(distinct) > 1 else None, name, cause)
            try:
                values[rows] = _convert(values[rows], written or tidy_unit(assume or ""), wanted)
            except ValueError as error:
                in_header = written == self.unit_in_header(name)
                raise self.error(None if in_header else row, name, str(error)) from None
        if default is not None:
            values[empty] = default
        return values

    def uncertainty(
        self,
        unit: str | None = None,
        name: str = "u",
        *,
        default: float | None = None,
        assume: str | None = None,
        k: float | None = None,
        zero: bool = False,
    ) -> Floats:
        """Standard uncertainties, from `u` or from `U` and its k; with name="u_lab", from u_lab or U_lab.

        k comes from a column `k`, from a header like "U (µV/V, k=2)", or else from the argument.
        Zero is refused unless `zero` allows it.
        """
        small, large = f"u{name[1:]}", f"U{name[1:]}"
        present = [each for each in (small, large) if self.has(each)]
        if not present and default is None:
            cause = f'no column "{small}" (standard uncertainty), or "{large}" with "k"'
            if vague := [each for each in self.names if re.match(r"(?i)unc(ertainty|\b)|U_?9[59]", each)]:
                cause += f'; head "{vague[0]}" as one of them, like "{large} (µV/V, k = 2)"'
            raise self.error(None, None, cause)
        if unit is None:
            unit = self.unit(present[0]) if present else ""
        if present == [small]:
            self._refuse_stray_k(small)
        u, expanded = (self.numbers(each, unit, default=math.nan, assume=assume) for each in (small, large))
        for each, values in ((small, u), (large, expanded)):
            self.refuse(values < 0, each, "an uncertainty cannot be negative")
            if not zero:
                self.refuse(values == 0, each, "an uncertainty of zero is not possible; state the real one")
        if large in present:
            derived = expanded / self._coverage_factors(large, k, ~np.isnan(expanded) & np.isnan(u))
            # Both may be rounded to one digit, so only a gross difference is a contradiction.
            clash = (derived > 1.5 * u) | (u > 1.5 * derived)
            self.refuse(clash, large, f"{large} / k contradicts {small}; correct one, or leave one out")
            u = np.where(np.isnan(u), derived, u)
        if default is None:
            self.refuse(np.isnan(u), present[0], "this cell needs an uncertainty")
            return u
        return np.where(np.isnan(u), default, u)

    def check_coverage(self, k: Floats, name: str) -> None:
        """Refuse the rows whose k is no coverage factor."""
        for each in np.unique(k[~np.isnan(k)]).tolist():
            if cause := coverage_problem(each):
                self.refuse(k == each, name, cause)

    def dates(self, name: str, *, default: float | None = None, time: str | None = None) -> Floats:
        """UTC seconds. A day means its start, and a month its middle. `time` is a column of clock times."""
        if default is not None and not self.has(name):
            return np.full(len(self), default, dtype=float)
        used = [self._index(each) for each in (name, time) if each is not None]
        cells = self._grid.columns[used[0]]
        if time is not None:
            cells = [
                f"{day} {at}".strip() for day, at in zip(cells, self._grid.columns[used[1]], strict=True)
            ]
        zone = next(filter(None, (self._grid.headers[at].zone for at in used)), "")
        options = self.options
        if layout := re.match(r"(?i)([dmy])\1*\W([dmy])\2*\W([dmy])", self.unit_in_header(name)):
            order = "".join(layout.groups()).lower()  # as in "date (dd/mm/yyyy)"
            if order in ("dmy", "mdy", "ymd") and options.date_order is None:
                options = options.model_copy(update={"date_order": order})
        try:
            times = np.array(parse_dates(cells, options, zone))
        except DateError as error:
            raise self._cell_error(error.row, name, str(error)) from None
        if default is None:
            self.refuse(np.isnan(times), name, "this cell needs a date")
            return times
        return np.where(np.isnan(times), default, times)

    def has_zone(self, name: str) -> bool:
        """Whether the header, the cells or the options give a column's time zone. If not, UTC is taken."""
        at = self._index(name)
        if self._grid.headers[at].zone or self.options.timezone or "%z" in (self.options.date_format or ""):
            return True
        return all(states_zone(cell) for cell in self._grid.columns[at] if not is_absent(cell))

    def _cell_error(self, row: int, name: str, cause: str) -> InputError:
        if "; " not in cause or "is not a date" in cause:
            cause += self._if_no_data(row)
        return self.error(row, name, cause)

    def _if_no_data(self, row: int) -> str:
        return f". If the row holds no data, {setting('ignore_lines', str(self.lines[row]))}"

    def _index(self, name: str) -> int:
        key = column_key(name)
        found = [at for at, keys in enumerate(self._keys) if key in keys]
        if not found:
            raise self.error(None, None, f'no column "{name}"; {suggest(name, self.names)}')
        if len(found) > 1:
            both = " and ".join(f'"{self._grid.headers[at].text}"' for at in found)
            places = " or ".join(f'"#{at + 1}"' for at in found)
            mend = f"name one by its position, {places}, or list the others so in ignore_columns"
            raise self.error(None, name, f"there are {len(found)} such columns, {both}; {mend}")
        self._read.add(found[0])
        return found[0]

    def _refuse_stray_k(self, name: str) -> None:
        """A k with no U to belong to suggests that a U has lost its capital."""
        stated = self._grid.headers[self._index(name)].k
        stray = self.has("k") and not any(re.match("U(_|$)", key) for keys in self._keys for key in keys)
        if stated not in (None, 1) or (stray and (self.numbers("k", "", default=1.0) != 1).any()):
            raise self.error(
                None,
                name,
                f'{name} is a standard uncertainty, yet it has a k; if expanded, head it "U{name[1:]}", '
                "and if not, remove the k",
            )

    def _coverage_factors(self, name: str, given: float | None, needed: NDArray[np.bool_]) -> Floats:
        stated = self._grid.headers[self._index(name)].k
        fallback = given if stated is None else stated
        if fallback is None and not self.has("k") and needed.any():
            raise self.error(
                None,
                name,
                f'{name} is an expanded uncertainty and needs its coverage factor; add a column "k", '
                f'or head it "u{name[1:]}" if it is a standard uncertainty',
            )
        k = self.numbers("k", "", default=math.nan if fallback is None else fallback)
        self.refuse(needed & np.isnan(k), "k", f"{name} needs its coverage factor")
        self.check_coverage(k, "k" if self.has("k") else name)
        if stated is not None:
            self.refuse(k != stated, "k", f"this contradicts k = {stated:g} in the header of {name}")
        return k


def _convert(values: Floats, unit: str, to: str) -> Floats:
    if to == "°C":
        unit = as_temperature(unit)
    if unit == to:
        return values
    if ratio_of(unit) and ratio_of(to) and ratio_of(unit) != ratio_of(to):
        raise ValueError(f"{unit} is a ratio of another quantity than {to}")
    offset = convert(0.0, unit, to)
    if (
        len(values) <= 2000
    ):  # through decimals, so that 1.1 kHz is exactly 1100 Hz; a long log needs speed more
        return np.array([convert(value, unit, to) for value in values.tolist()])
    return values * (5 / 9 if offset and "F" in unit else convert(1.0, unit, "K" if offset else to)) + offset
