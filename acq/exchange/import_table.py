"""A log or a table of results from another program, as an archive that also keeps the file itself."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...analysis.records import GOOD, OVERLOAD, Channel, Event, Floats
from ...config.campaign import Campaign
from ...config.imported.columns import ROOM, MappedTable, mapping_hint
from ...config.imported.measure import SEQUENCE, ImportedTable, TableMapping
from ...config.imported.results import read_results
from ...config.quantities import convert
from ...config.setup import Setup
from ...config.station import Station
from ...config.tomlfile import files_read
from ..storage.journal import Journal

_QUANTITIES = {
    "V": "voltage", "A": "current", "Ω": "resistance", "F": "capacitance", "Hz": "frequency",
    "°C": "temperature", "Pa": "pressure", "W": "power", "s": "time", "": "ratio",
}  # fmt: skip
_OVERLOAD = 1e24  # meters write 9.9e37, 1e38 or 2e35 in place of a reading, in whatever unit
_OF_RESULTS = (
    "value",
    "u",
    "U",
    "u_A",
    "k",
    "dof",
    "count",
    "standard",
    "range",
    "reference",
    "level",
    "frequency",
)
MOST_READINGS = 5_000_000
_BATCH = 50_000  # rows that become Python objects at a time


class _Log(NamedTuple):
    times: Floats  # in order
    channels: Mapping[Channel, Floats]  # NaN for an empty cell
    room: Sequence[Floats]


def import_table(source: Path, mapping: TableMapping, out: Path, kept: Mapping[Path, bytes]) -> list[str]:
    """`kept` are further files to store. Gives warnings. Raises InputError before anything is written."""
    with files_read() as files:
        mapped = MappedTable(source, mapping)
    measure, log = ImportedTable(sequence=SEQUENCE, source=source.name), None
    if not mapping.columns.readings and (value := mapped.find("value")):
        unit, results, warnings = read_results(mapped, value)
        measure = measure.model_copy(update={"unit": unit, "results": results})
    else:
        log, warnings = _read_log(mapped)
    if unused := mapped.unused():
        listed = ", ".join(unused[:12]) + f" and {len(unused) - 12} more" * (len(unused) > 12)
        warnings.append(f"{source.name}: not imported, but kept in the archive's copy of the file: {listed}")
    campaign = Campaign(title=mapping.title or source.name, station="", measure=[measure])
    setup = Setup(campaign, Station(name=f"Imported from {source.name}"), {}, {})
    stored = {f"mapping-{p.name}" if p.name == source.name else p.name: each for p, each in kept.items()}
    meta = {"imported": source.name, "mapping": mapping.model_dump(mode="json", exclude_defaults=True)}
    journal = Journal.create(out, setup, stored | {source.name: files[source]}, simulated=False, meta=meta)
    try:
        if log:
            _write_log(journal, log)
        first = float(log.times[0]) if log else min(each.time for each in measure.results)
        for warning in warnings:
            journal.add_event(Event(first, 0.0, 0, journal.last_step, "warning", {"text": warning}))
        return warnings + list(filter(None, [journal.finish("complete")]))
    finally:
        journal.close()


def _in_si(unit: str) -> tuple[str, str]:
    """The quantity and its unit. A unit that is none of these stays as it is."""
    for base, quantity in _QUANTITIES.items():
        with suppress(ValueError):
            convert(1.0, unit, base)
            return quantity, base
    return "reading", unit


def _read_log(mapped: MappedTable) -> tuple[_Log, list[str]]:
    table, mapping = mapped.table, mapped.mapping
    for key in _OF_RESULTS:
        if getattr(mapping.columns, key) or getattr(mapping.fixed, key, None):
            cause = f'{key} belongs to a table of results, which has a "value" and no "readings"'
            raise table.error(None, None, cause)
    if len(table) * len(mapping.columns.readings) > MOST_READINGS:
        raise table.error(None, None, f"an import holds up to {MOST_READINGS} readings; take fewer columns")
    room, channels = mapped.room(), dict[Channel, Floats]()
    for column in map(mapped.column, mapping.columns.readings):
        quantity, unit = _in_si(mapped.unit(column))
        channels[Channel(column.name, quantity, unit or "1")] = mapped.numbers(column, unit)
    for quantity, (column, values) in room.items():
        channels[Channel(column.name, quantity, ROOM[quantity][0])] = values
    if not channels:
        hint = mapping_hint("readings", "COLUMN (UNIT)")
        raise table.error(None, None, f"say which columns to import, with {hint}: {', '.join(table.names)}")
    times, given = mapped.times(), np.any([~np.isnan(each) for each in channels.values()], axis=0)
    table.refuse(given & np.isnan(times), None, "this row has a reading but no time")
    table.refuse(given & ~(np.abs(times - 2.5e9) < 4.7e9), None, "this time is not between 1900 and 2200")
    if not given.any():
        raise table.error(None, None, "no row has a reading")
    warnings = [
        table.problem(None, channel.instrument, "this column is empty")
        for channel, values in channels.items()
        if np.isnan(values).all()
    ]
    rows = np.flatnonzero(given)
    rows = rows[::-1] if (np.diff(times[rows]) <= 0).all() and times[rows[0]] > times[rows[-1]] else rows
    if (back := np.flatnonzero(np.diff(times[rows]) < 0)).size:
        cause = "the time goes back, so the rows are sorted; if the clocks changed, name the zone by its city"
        warnings.append(table.problem(int(rows[back[0] + 1]), None, cause))
        rows = rows[np.argsort(times[rows], kind="stable")]
    conditions = [room[name][1][rows] if name in room else np.full(len(rows), math.nan) for name in ROOM]
    return _Log(times[rows], {key: each[rows] for key, each in channels.items()}, conditions), warnings


def _write_log(journal: Journal, log: _Log) -> None:
    first = float(log.times[0])
    step = journal.add_step(first, 0.0, 0, SEQUENCE, "", None, None, None, "{}")
    numbers = [journal.channel(*channel) for channel in log.channels]
    for start in range(0, len(log.times), _BATCH):
        part = slice(start, start + _BATCH)
        times: list[float] = log.times[part].tolist()
        rows: list[list[float]] = np.transpose([each[part] for each in log.channels.values()]).tolist()
        journal.add_readings(
            [
                (time, time - first, 0.0, value, step, channel, GOOD, "")
                if abs(value) < _OVERLOAD
                else (time, time - first, 0.0, math.nan, step, channel, OVERLOAD, "")
                for time, row in zip(times, rows, strict=True)
                for channel, value in zip(numbers, row, strict=True)
                if not math.isnan(value)
            ]
        )
        room: list[list[float]] = np.transpose([log.times[part], *(each[part] for each in log.room)]).tolist()
        journal.add_room_log([row for row in room if not all(map(math.isnan, row[1:]))])
