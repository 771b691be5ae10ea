"""Where a table stands in its file: the sheet or delimiter, the header row, and the rows of data."""

import re
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError
from .cells import DASHES, Exact, Header, column_key, is_absent, is_unit, parse_header, tidy, tidy_unit
from .files import Layout, Row, layouts
from .names import Names, column_keys
from .options import TableOptions, setting

Wanted = Sequence[str | tuple[str, ...]]  # a tuple is a choice: any one of its names will do
_SEARCHED = 200  # rows in which the header may stand
_FIGURE = re.compile(rf"[{DASHES}+]?[.,]?[0-9]")
_FILLER = DASHES + " =`\t\u00a0"


class Grid(NamedTuple):
    layout: Layout
    header_line: int
    headers: list[Header]
    lines: list[int]
    columns: list[Sequence[str]]


class _Candidate(NamedTuple):
    layout: Layout
    line: int
    cells: list[str]
    missing: list[str]

    @property
    def is_tabbed(self) -> bool:
        padded = any(cell.endswith((",", ";", "|")) for cell in self.cells)
        return self.layout.delimiter == "\t" and sum(map(bool, self.cells)) > 1 and not padded

    @property
    def merit(self) -> tuple[int, bool, int]:
        # Spaces split names and titles too, so they are the delimiter only where nothing else fits.
        return -len(self.missing), self.layout.delimiter != " ", sum(map(bool, self.cells))


def _missing(cells: list[str], wanted: Wanted, others: Names | None) -> list[str]:
    keys = set[str]().union(*column_keys([parse_header(cell) for cell in cells if cell], others))
    choices = [(entry,) if isinstance(entry, str) else entry for entry in wanted]
    return [
        " or ".join(f'"{name}"' for name in names)
        for names in choices
        if not any(column_key(name) in keys for name in names)
    ]


def _candidate(layout: Layout, wanted: Wanted, others: Names | None, skip: int) -> _Candidate | None:
    """The row that is most like the header: it has the names, and of such rows it is the first widest."""
    found: list[_Candidate] = []
    try:
        for line, cells in islice((row for row in layout.rows() if row[0] > skip), _SEARCHED):
            names = [tidy(cell) for cell in cells[:2000]]
            figures = sum(bool(_FIGURE.match(name)) for name in names)
            if figures and found and wanted and not found[-1].missing:
                break
            if any(names) and (wanted or figures <= sum(map(bool, names)) / 4):
                found.append(_Candidate(layout, line, names, _missing(names, wanted, others)))
    except InputError:
        pass  # Quotes may not pair up under a wrong delimiter. Under the right one, the rows report it.
    return max(found, key=lambda each: each.merit, default=None)


def _find_header(path: Path, wanted: Wanted, others: Names | None, options: TableOptions) -> _Candidate:
    found = [
        each
        for layout in layouts(path, options)
        if (each := _candidate(layout, wanted, others, options.skip))
    ]
    if not found:
        raise InputError(f"{path}: no table found; it needs a header row with the names of its columns")
    best = max(found, key=lambda each: each.merit)
    if wanted and not best.missing:
        # Between tabs, names such as "Temp, °F" need no quotes, and their commas make a wider row.
        best = next((each for each in found if each.is_tabbed and not each.missing), best)
    if best.missing:
        names = ", ".join(filter(None, best.cells))
        raise InputError(
            f"{path}: no column {', and no '.join(best.missing)}; "
            f"the row most like a header is line {best.line}: {names[:200]}"
        )
    sheets = [each.layout.sheet for each in found if each.layout.sheet and not each.missing]
    if len(sheets) > 1:
        raise InputError(f"{path}: several sheets hold such a table; {setting('sheet', *sheets)}")
    return best


def _with_units(headers: list[Header], cells: list[str], below: list[Row]) -> list[Header] | None:
    """The headers with the units of a second header row, if that is what `cells` is.

    A row of data must never pass for one: it has no number, and each of its units stands above numbers.
    """
    for at, cell in enumerate(cells):
        texts = [row[at].strip() for _, row in below if not is_absent(row[at].strip())]
        if _FIGURE.match(cell.strip()) or (cell.strip(_FILLER) and not all(map(_FIGURE.match, texts))):
            return None
    units = [tidy_unit(re.sub(r"^\[(.*)\]$", r"\1", cell.strip())) for cell in cells]
    if not any(units) or not all(is_unit(unit) for unit in units if unit):
        return None
    units += [""] * len(headers)
    return [header._replace(unit=header.unit or unit) for header, unit in zip(headers, units, strict=False)]


def _strip(column: Sequence[str], workbook: bool) -> Sequence[str]:
    if workbook:
        return [cell if isinstance(cell, Exact) else tidy(cell) for cell in column]
    joined = "".join(column)
    if not joined.isascii():
        return [tidy(cell) for cell in column]
    return [cell.strip() for cell in column] if re.search(r"\s", joined) else column


def read_grid(path: Path, wanted: Wanted, others: Names | None, options: TableOptions) -> Grid:
    header = _find_header(path, wanted, others, options)
    names = header.cells
    width = max(at for at, name in enumerate(names, 1) if name)
    headers = [parse_header(name) for name in names[:width]]
    rows: list[Row] = []
    for line, cells in header.layout.rows():
        if line <= header.line or not any(cell.strip(_FILLER) for cell in cells):
            continue
        first = cells[0].strip()
        if first.startswith("#") and sum(map(bool, cells)) < max(width, 2) and not first[1:2].isalnum():
            continue  # a comment
        if first == names[0] and [tidy(cell) for cell in cells[:width]] == names[:width]:
            continue  # the header again, where a logger restarted
        if len(cells) != width:
            extra = any(cell.strip(_FILLER) for cell in cells[width:])
            if extra and not header.layout.sheet:  # in a workbook no cell can slip into the next column
                raise InputError(
                    f"{path}, line {line}: {len(cells)} cells under a header of {width}; "
                    f'put quotes round any cell that holds "{header.layout.delimiter}", or name the column'
                )
            cells = cells[:width] + [""] * (width - len(cells))
        rows.append((line, cells))
    if len(rows) > 1 and (completed := _with_units(headers, rows[0][1], rows[1:_SEARCHED])):
        headers, rows = completed, rows[1:]
    if not rows:
        raise InputError(f"{path}: no rows under the header on line {header.line}")
    columns = [_strip([cells[at] for _, cells in rows], bool(header.layout.sheet)) for at in range(width)]
    return Grid(header.layout, header.line, headers, [line for line, _ in rows], columns)
