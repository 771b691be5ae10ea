"""A certificate from a table."""

import math
import re
from functools import partial
from pathlib import Path

import numpy as np

from ..errors import warn, warnings_held
from ..quantities import convert, format_quantity
from ..tables.cells import Header, column_key, is_absent, ratio_of
from ..tables.coverage import table_dof
from ..tables.files import LARGEST_TABLE
from ..tables.labels import range_name, same_name
from ..tables.names import Names
from ..tables.reader import Table, TableOptions, read_table
from ..tables.shared import read_shared
from ..tables.unused import unused_columns
from ..tomlfile import read_bytes, understood
from .dcc import dcc_table, is_xml
from .model import Certificate, CertificatePoint

_APPLIED = ("test", "applied", "input", "nominal", "rms")
_AMOUNT = r"[0-9][0-9.,]* ?[kmµμu]?[VA](?: ?(?i:rms|ac))?"
_STATED_LEVEL = re.compile(rf"(?i:\bat|voltage|current|level|spannung|strom)[ :=]+{_AMOUNT}(?![\w/])")
NAMES: Names = {
    "frequency": ("f", "freq", "freq.", *(f"{word}_frequency" for word in _APPLIED)),
    "value": (
        *("δ", "delta", "difference", "deviation", "relative_deviation", "deviation_from_nominal"),
        *(f"ac{joint}dc{word}_difference" for joint in ("_", "/", "") for word in ("", "_transfer")),
    ),
    "level": ("amplitude", *(f"{word}_level" for word in _APPLIED)),
    "voltage": ("volt", "volts", "spannung", "voltage_level", *(f"{word}_voltage" for word in _APPLIED)),
    "current": ("amps", "strom", "current_level", *(f"{word}_current" for word in _APPLIED)),
    "range": ("voltage_range", "current_range", "input_range", "range_setting", "bereich", "messbereich"),
    "dof": ("df", "ν", "nu"),
    "standard": ("device", "item", "instrument", "artefact", "artifact"),
    "serial": ("serial_number", "serial_no", "serial_no.", "s/n", "sn"),
}


def load_certificate(
    path: Path | str, options: TableOptions | None = None, standard: str = ""
) -> Certificate:
    """From a table of frequency, value, and u or U with k, or from a DCC. Raises InputError.

    `standard` chooses the rows, by name or serial, where the table holds several standards.
    """
    path, options = Path(path), options or TableOptions()
    if known := understood(Certificate, path, standard):
        return known
    with warnings_held() as warnings:
        if is_xml(content := read_bytes(path, LARGEST_TABLE)):
            table = dcc_table(path, content, options)
        else:
            table = read_table(path, ["frequency", "value"], options, NAMES)
        certificate = _certificate(_measured(_rows_of(table, standard)))
    for warning in warnings:
        warn(warning)
    return certificate.model_copy(
        update={"warnings": [each.replace(str(path), path.name) for each in warnings]}
    )


def _measured(table: Table) -> Table:
    """Less the points at the end that were only planned."""
    figures = [table.text(name, default="") for name in ("value", "u", "U")]
    filled = np.flatnonzero([not all(map(is_absent, cells)) for cells in zip(*figures, strict=True)])
    if not filled.size or (end := int(filled[-1]) + 1) == len(table):
        return table
    warn(table.problem(end, None, "from here on the rows have no value, and are left out"))
    return table.take(np.arange(len(table)) < end)


def _certificate(table: Table) -> Certificate:
    unit = table.unit("value")
    try:
        if not unit:
            raise ValueError("no unit")
        convert(1.0, unit, "")
    except ValueError as error:
        cause = f'{error}; the value is a relative deviation, headed like "value (µV/V)"'
        raise table.error(None, "value", cause) from None
    frequencies = table.numbers("frequency", "Hz")
    table.refuse(frequencies <= 0, "frequency", "a frequency must be above zero")
    values, u = (
        [convert(each, unit, "") for each in column.tolist()]
        for column in (table.numbers("value", unit), table.uncertainty(unit, assume=unit))
    )
    table.refuse(np.abs(values) >= 1, "value", "a deviation of 100 % or more; check the unit")
    dof, shared = table_dof(table), read_shared(table, "", u)
    level_unit, levels = _levels(table, ratio_of(unit))
    ranges = _ranges(table)
    points = [
        CertificatePoint(
            frequency=frequency,
            level=levels[row],
            range=ranges[row],
            value=values[row],
            u=u[row],
            dof=float(dof[row]) if math.isfinite(dof[row]) else None,
            shared=list(shared[row]),
        )
        for row, frequency in enumerate(frequencies.tolist())
    ]
    serial = next(filter(None, table.text("serial", default="")), None)
    unread = table.unread()
    warnings = unused_columns(
        table, NAMES.keys() - {"standard", "serial"}, partial(_doubt, table, level_unit)
    )
    warnings += [] if level_unit else _level_in_a_title(table)
    _refuse_repeats(table, points, unread)
    for warning in warnings:
        warn(warning)
    return Certificate(name=table.path.name, unit=unit, level_unit=level_unit, serial=serial, points=points)


def _rows_of(table: Table, standard: str) -> Table:
    columns = {key: table.text(key, default="") for key in ("standard", "serial")}
    for key, texts in columns.items():
        if len(held := list(dict.fromkeys(filter(None, texts)))) > 1:
            table.text(key)  # an empty cell could belong to any of them
            own = np.array([[same_name(text, standard) for text in each] for each in columns.values()])
            if not own.any() or own.any(axis=0).all():
                cause = (
                    f"this holds the certificates of several standards ({', '.join(held[:12])}); "
                    f'keep one, or have a column "standard" say "{standard or "its name"}" on its rows'
                )
                raise table.error(None, key, cause)
            return _rows_of(table.take(np.asarray(own.any(axis=0))), standard)
    named = next(filter(None, columns["standard"]), "")
    if standard and named and not any(same_name(standard, each) for each in (named, *columns["serial"])):
        warn(table.problem(None, "standard", f'this says "{named}", and is used for "{standard}"'))
    return table


def _levels(table: Table, quantity: str) -> tuple[str | None, list[float | None]]:
    # A shunt's certificate may also give the voltage across it, and a converter's the current through it.
    order = ("level", "current", "voltage") if quantity == "A" else ("level", "voltage", "current")
    if (name := next(filter(table.has, order), None)) is None:
        return None, [None] * len(table)
    unit = "A" if name == "current" or (name == "level" and table.unit(name).endswith("A")) else "V"
    levels = table.numbers(name, unit)
    table.refuse(levels <= 0, name, "a level must be above zero")
    return unit, levels.tolist()


def _ranges(table: Table) -> list[str | None]:
    if all(map(is_absent, table.text("range", default=""))):
        return [None] * len(table)
    unit, texts = table.unit_in_header("range"), table.text("range")
    table.refuse(np.array([is_absent(text) or text[0] == "#" for text in texts]), "range", "name the range")
    if all(re.fullmatch(r"[0-9.,]+ ?(?:[kmµμu]?[VA])?", text) for text in texts):
        pairs = zip(table.written("range").tolist(), table.units("range"), strict=True)
        return [range_name(f"{number:.12g} {own}") for number, own in pairs]
    return [range_name(f"{text} {unit}" if text[-1].isdigit() else text) for text in texts]


def _doubt(table: Table, level_unit: str | None, header: Header) -> str | None:
    key = column_key(header.name)
    if re.search(r"range|relative_to", key) or re.fullmatch(r"[kMG]?Hz", header.unit):
        return "this is not used, and could say where the values hold."
    electrical = re.fullmatch(r"[kmµ]?[VA]", header.unit) or re.search(r"volt|current|level", key)
    electrical = electrical or re.fullmatch(r"[vi]_?(in|rms|ac|test|nom)?", key)
    if not electrical and len(table.positions(header.name)) == 1:
        electrical = any(re.fullmatch(_AMOUNT, cell) for cell in table.text(header.name, default=""))
    if "freedom" in key:
        return 'this is not used, and could change the coverage factor. Should it be headed "dof"?'
    if electrical and not level_unit and not re.search(r"output|emf|coefficient", key):
        return 'this is not used, so the values would hold at any level. Should it be headed "level"?'
    return None


def _level_in_a_title(table: Table) -> list[str]:
    mend = 'give it in a column "level", or name this line in ignore_lines'
    return [
        f'{table.path}, line {line}: "{found[0]}" is not used, so the values hold at any level; {mend}'
        for line, text in table.titles()
        if (found := _STATED_LEVEL.search(text[:500]))
    ][:1]


def _refuse_repeats(table: Table, points: list[CertificatePoint], unread: list[Header]) -> None:
    seen: dict[tuple[object, ...], int] = {}
    for row, point in enumerate(points):
        if (first := seen.setdefault((point.frequency, point.level, point.range), row)) != row:
            cause = f"{format_quantity(point.frequency, 'Hz')} is already on line {table.lines[first]}"
            for name in [header.name for header in unread]:
                if (texts := table.text(name, default=""))[row] != texts[first]:
                    cause += f', with another "{name}"; if that is its range, head it "range", and otherwise'
                    raise table.error(row, "frequency", f"{cause} keep the rows that apply")
            raise table.error(row, "frequency", f'{cause}; keep one, or tell them apart in a column "range"')
