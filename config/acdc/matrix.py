"""A matrix of ranges, levels and frequencies, from a table: a row for each point, or a grid with marks."""

import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import NamedTuple

from ..errors import warn
from ..quantities import parse_quantity
from ..tables.cells import tidy_unit
from ..tables.reader import Table, TableOptions, read_table
from ..tables.unused import unused_columns

MOST_ROWS = 10_000
_NAMES = {"level": ["voltage", "current", "levels"], "frequency": ["f", "freq"]}
_HERTZ = re.compile(r"([0-9.]+) ?([a-z]?hz)", re.IGNORECASE)
_MARKS, _BLANKS = ("x", "×", "✓", "✔", "yes", "y", "1", "true"), ("", "-", "–", "no", "n", "0", "false")


class Row(NamedTuple):
    keys: dict[str, object]  # as a campaign would write them
    problem: Callable[[str | None, str], str]  # words a message about one of its cells


def read_matrix(path: Path, options: TableOptions | None, keys: Collection[str]) -> list[Row]:
    """A column that is headed with one of `keys` sets that for its rows. Raises InputError."""
    table = read_table(path, ["level"], options, _NAMES)
    if not 0 < len(table) <= MOST_ROWS:
        raise table.error(None, None, f"a matrix has 1 to {MOST_ROWS} rows")
    unit = "A" if table.unit("level").endswith("A") else "V"
    columns: dict[str, list[str]] = {
        "level": [f"{each!r} {unit}" for each in table.numbers("level", unit).tolist()]
    }
    for key in ("range", *sorted(keys)):
        if table.has(key):
            own = table.unit_in_header(key)
            columns[key] = [
                f"{text} {own}" if own and text[-1:].isdigit() else text
                for text in table.text(key, default="")
            ]
    frequencies = _frequencies(table)
    for warning in unused_columns(table, ["range", "frequency", *keys]):
        warn(warning)
    rows: dict[tuple[str, ...], tuple[Row, list[str]]] = {}
    for at, cells in enumerate(zip(*columns.values(), strict=True)):
        given: dict[str, object] = {key: cell for key, cell in zip(columns, cells, strict=True) if cell}
        row, listed = rows.setdefault(cells, (Row(given, _place(table, at)), []))
        if frequencies:
            if set(listed) & set(frequencies[at]):
                raise table.error(at, None, "this point is listed twice; to repeat it, add a [[measure]]")
            listed += frequencies[at]
            row.keys["frequencies"] = listed
    return [row for row, _ in rows.values()]


def _place(table: Table, row: int) -> Callable[[str | None, str], str]:
    return lambda key, cause: table.problem(row, key if key and table.has(key) else None, cause)


def _frequencies(table: Table) -> list[list[str]]:
    """For each row; or nothing, if the campaign gives them."""
    grid = {name: found for name in table.names if (found := _HERTZ.fullmatch(name.strip()))}
    if table.has("frequency"):
        if grid:
            raise table.error(
                None, "frequency", "give frequencies in this column or in the headers, not both"
            )
        return [[f"{each!r} Hz"] for each in table.numbers("frequency", "Hz").tolist()]
    listed: list[list[str]] = [[] for _ in range(len(table))] if grid else []
    for name, found in grid.items():
        try:
            hertz = parse_quantity(f"{found[1]} {tidy_unit(found[2])}", "Hz")
        except ValueError as error:
            raise table.error(None, name, str(error)) from None
        for row, cell in enumerate(table.text(name, default="")):
            if cell.casefold() not in (*_MARKS, *_BLANKS):
                raise table.error(row, name, f'"{cell[:40]}" is no mark; write x, or leave the cell empty')
            listed[row] += [f"{hertz!r} Hz"] * (cell.casefold() in _MARKS)
    for row, each in enumerate(listed):
        if not each:
            raise table.error(row, None, "no frequency is marked in this row; mark one with x, or remove it")
    return listed
