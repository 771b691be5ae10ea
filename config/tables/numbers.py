"""The numbers of a whole column, whose cells settle each other's decimal mark."""

import math
import re
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from .cells import DoubtfulMarkError, is_absent, marks_shown, parse_number
from .layout import Grid
from .options import TableOptions, setting

Floats = NDArray[np.float64]


class Numbers:
    """`error` makes the refusal of a row, in the column of that name."""

    def __init__(
        self, grid: Grid, options: TableOptions, error: Callable[[int, str, str], Exception]
    ) -> None:
        self._grid, self.options, self.error = grid, options, error
        self._parsed: dict[int, tuple[Floats, list[str] | None]] = {}

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that the table's plain numbers show, if a comma is anywhere in question."""
        if not any("," in "".join(column) for column in self._grid.columns):
            return {"."}
        return marks_shown(chain.from_iterable(self._grid.columns), with_units=False)

    def _decimal(self, cells: Sequence[str], mark: str) -> str | None:
        """The decimal mark for a cell like 1,234 or 1.234, which holds `mark`; None if that is in doubt."""
        own = marks_shown(cells, with_units=True) if "," in self._marks or mark == "," else set[str]()
        if len(own) == 1 and any("," in cell and "." in cell for cell in cells):
            return own.pop()  # the column groups its thousands, as in 1,008.8
        shown = own or self._marks
        if shown == {mark} or (not shown and (mark == "." or self._grid.layout.delimiter == ";")):
            return mark
        return None

    def of(self, at: int) -> tuple[Floats, list[str] | None]:
        """A column's numbers, and its cells' own units if any has one."""
        if at not in self._parsed:
            self._parsed[at] = self._parse_plain(self._grid.columns[at]) or self._parse_each(at)
        return self._parsed[at]

    def _parse_plain(self, cells: Sequence[str]) -> tuple[Floats, None] | None:
        """The quick way, for a column that holds nothing but bare numbers with one kind of mark."""
        joined = "\n".join(cells)
        if re.search(r"[^-+0-9.,eE\n]", joined) or ("," in joined and "." in joined):
            return None
        if re.search(r"(?m)^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$", joined):
            mark = "," if "," in joined else "."
            if (self.options.decimal or self._decimal(cells, mark)) != mark:
                return None
        try:
            values = [float(cell or "nan") for cell in joined.replace(",", ".").split("\n")]
        except ValueError:
            return None
        return (np.array(values), None) if len(values) == len(cells) else None

    def _parse_each(self, at: int) -> tuple[Floats, list[str] | None]:
        cells, name = self._grid.columns[at], self._grid.headers[at].name
        decimals: dict[str, str | None] = {}
        known: dict[tuple[type, str], tuple[float, str]] = {}

        def parse(cell: str) -> tuple[float, str]:
            try:
                return (math.nan, "") if is_absent(cell) else parse_number(cell, self.options.decimal)
            except DoubtfulMarkError as doubt:
                if doubt.mark not in decimals:
                    decimals[doubt.mark] = self._decimal(cells, doubt.mark)
                if decimals[doubt.mark] is None:
                    raise ValueError(
                        f'"{cell}" is ambiguous: "{doubt.mark}" could be the decimal mark or stand between '
                        f"thousands; {setting('decimal', '.', ',')}"
                    ) from None
                return parse_number(cell, decimals[doubt.mark])

        parsed: list[tuple[float, str]] = []
        for row, cell in enumerate(cells):
            if (key := (type(cell), cell)) not in known:
                try:
                    known[key] = parse(cell)
                except ValueError as error:
                    raise self.error(row, name, str(error)) from None
            parsed.append(known[key])
        units = [unit for _, unit in parsed]
        return np.array([number for number, _ in parsed]), units if any(units) else None
