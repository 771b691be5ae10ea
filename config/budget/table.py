"""A budget's rows from a table."""

import math
import re
from functools import partial
from pathlib import Path

from ..errors import warn
from ..quantities import Level, parse_quantity
from ..tables.cells import Header, column_key, parse_header, tidy_unit
from ..tables.names import USUAL
from ..tables.reader import Table, TableOptions, read_table
from ..tables.unused import unused_columns
from .entries import Entry, Written

MOST_TERMS = 5000
_FIGURES = ("value", "u", "U", "half_width", "sensitivity")
_SYNONYMS = {
    "name": ("name", "component", "term", "source", "quantity"),
    "value": ("value", "estimate"),
    "u": ("u", *USUAL["u"]),
    "U": ("U", *USUAL["U"]),
    "half_width": ("half_width", "halfwidth"),
    "sensitivity": ("sensitivity", "sensitivity_coefficient", "c", "ci", "c_i"),
    "dof": ("dof", "df", "ν", "nu", *USUAL["dof"]),
    "k": ("k", *USUAL["k"]),
    "level": ("level", "voltage", "current"),
    "range": ("range",),
    **{key: (key,) for key in ("group", "frequency", "unit", "distribution", "type", "reliability")},
}
_AT_FREQUENCY = re.compile(r"(.+?)[ _]*(?:at|@)?[ _]+([0-9.]+ ?[a-z]?hz)", re.IGNORECASE)


def _columns(table: Table) -> dict[tuple[str, float | None], str]:
    """The table's name for each thing it gives, with the frequency of a column like `u at 1 kHz`."""
    meanings = {column_key(synonym): key for key, synonyms in _SYNONYMS.items() for synonym in synonyms}
    title = next(name for name in _SYNONYMS["name"] if table.has(name))
    found: dict[tuple[str, float | None], str] = {("name", None): title}
    for name in table.names:
        key, frequency = meanings.get(column_key(name)), None
        if (wide := _AT_FREQUENCY.fullmatch(name)) and meanings.get(column_key(wide[1])) in _FIGURES:
            key, number = meanings[column_key(wide[1])], wide[2].rstrip("kKMGmHhZz ")
            try:
                frequency = parse_quantity(f"{number} {tidy_unit(wide[2][len(number) :])}", "Hz")
            except ValueError as error:
                raise table.error(None, name, str(error)) from None
        if key and key != "name" and found.setdefault((key, frequency), name) != name:
            raise table.error(None, name, f'"{found[key, frequency]}" gives the same thing; remove one')
    return found


def _doubt(header: Header) -> str | None:
    key = column_key(header.name)
    if key == "divisor":
        return "give half_width with a distribution, or U with k, and no divisor."
    if key == "uncertainty":
        return 'head it "u" if it is standard, or "U" with a column "k" if expanded.'
    if re.search(r"sensitiv|coefficient|^freq\.?$", key):
        return "this is not used, and could change what a term contributes."
    return None


def read_entries(path: Path, options: TableOptions | None) -> list[Entry]:
    table = read_table(path, [_SYNONYMS["name"]], options)
    if len(table) > MOST_TERMS:
        raise table.error(None, None, f"more than the limit of {MOST_TERMS} rows in a budget")
    columns = _columns(table)
    for name in columns.values():
        table.text(name, default="")  # so that what is left over is judged before it is missed
    lacking = _SYNONYMS.keys() - {key for key, _ in columns}
    for warning in unused_columns(table, lacking, _doubt):
        warn(warning)
    if not any(key in ("u", "U", "half_width") for key, _ in columns):
        raise table.error(None, None, 'no column "u", "half_width", or "U" with "k"')

    def texts(key: str) -> list[str]:
        return table.text(columns.get((key, None), key), default="")

    def numbers(key: str, unit: str = "") -> list[float | None]:
        values = table.numbers(columns.get((key, None), key), unit, default=math.nan, infinite=key == "dof")
        return [None if math.isnan(value) else value for value in values.tolist()]

    row_units = [tidy_unit(unit) for unit in texts("unit")]
    stated_k = {header.name: header.k for header in map(parse_header, table.headers)}
    cells: dict[tuple[str, float | None], list[Written]] = {}
    for (key, frequency), name in columns.items():
        if key in _FIGURES:
            values, units = table.written(name), table.units(name)
            table.refuse(abs(values) == math.inf, name, "this number must be finite")
            for row, unit in enumerate(row_units if key != "sensitivity" else ()):
                if unit and units[row] not in ("", unit) and not math.isnan(values[row]):
                    raise table.error(
                        row, name, f'this is in {units[row]}, but the column "unit" says {unit}'
                    )
                units[row] = units[row] or unit
            empty = [row for row, value in enumerate(values.tolist()) if math.isnan(value)]
            if key == "value" and empty and (abs(values) > 0).any():
                more = f", and so are {len(empty) - 1} more" if len(empty) > 1 else ""
                warn(table.problem(empty[0], name, f"this value is missing and taken as 0{more}"))
            cells[key, frequency] = list(map(Written, values.tolist(), units))
    wide = sorted({frequency for _, frequency in cells if frequency is not None})
    if wide and table.has("frequency"):
        raise table.error(None, "frequency", "give frequencies in this column or in the headers, not both")

    entries: list[Entry] = []
    names, frequencies = table.text(columns["name", None]), numbers("frequency", "Hz")
    groups, distributions, types = texts("group"), texts("distribution"), texts("type")
    k, dof, reliability = numbers("k"), numbers("dof"), numbers("reliability")
    volts = "A" if ("level", None) in columns and table.unit(columns["level", None]).endswith("A") else "V"
    levels = [None if each is None else Level(each, volts) for each in numbers("level", volts)]
    of_ranges = table.unit_in_header("range") if table.has("range") else ""
    ranges = [f"{each} {of_ranges}".strip() if each[-1:].isdigit() else each for each in texts("range")]
    for row, name in enumerate(names):
        given = {place: column[row] for place, column in cells.items() if not math.isnan(column[row].number)}
        for frequency in wide if any(at for _, at in given) else [None]:
            used = {key: at for wanted in (None, frequency) for key, at in given if at == wanted}
            in_header = (stated_k[columns[key, at]] for key, at in used.items())
            entry = Entry(
                partial(table.problem, row),
                name,
                groups[row],
                frequency or frequencies[row],
                distributions[row],
                types[row],
                next(filter(None, in_header), None) if k[row] is None else k[row],
                dof[row],
                reliability[row],
                {key: given[key, at] for key, at in used.items()},
                levels[row],
                ranges[row],
            )
            entries.append(entry)
    return entries
