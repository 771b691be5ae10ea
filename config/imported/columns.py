"""A table seen through an import's mapping: its times, and each key's numbers in a known unit."""

import math
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError
from ..quantities import convert
from ..tables.cells import as_temperature, is_unit, ratio_of, tidy_unit
from ..tables.dates import TIME_COLUMNS, is_unix, states_zone
from ..tables.options import setting
from ..tables.reader import Floats, Table, parse_date, read_table
from .measure import TableMapping

# Each quantity's unit, and what a room can be. Beyond that lies a wrong unit or a wrong column.
ROOM = {"temperature": ("°C", -40.0, 85.0), "humidity": ("%", 0.0, 100.0), "pressure": ("Pa", 5e4, 1.2e5)}
_LOGGED = {"temperature": ("Temp",), "humidity": ("RH", "Relative humidity", "Hum")}  # as loggers head them


def mapping_hint(key: str, example: str = "COLUMN", flag: str = "column") -> str:
    table = "columns" if flag == "column" else flag
    return f'--{flag} "{key}={example}" (or under [{table}] in a mapping)'


def require_zone(table: Table, name: str, clock: str | None = None) -> None:
    """Refuses times of day in no known zone. A date alone is the same date in every zone."""
    if table.has_zone(name) or (clock and table.has_zone(clock)):
        return
    texts = table.text(name, default="")
    if clock:
        texts = [f"{day} {at}" for day, at in zip(texts, table.text(clock, default=""), strict=True)]
    timed = re.search("%[HIXc]", table.options.date_format or "")
    if not all(states_zone(text) for text in texts if timed or ":" in text):
        mend = setting("timezone", "Europe/Berlin", "+01:00", "UTC")
        raise table.error(None, name, f"these times state no zone, and none is guessed; {mend}")


class Column(NamedTuple):
    name: str
    unit: str | None = None  # as the mapping states it; "" is a plain number


def _split(text: str) -> Column:
    found = re.fullmatch(r"(.+?) *\(([^()]*)\)", text.strip())
    if found and (found[2].strip() == "1" or is_unit(tidy_unit(found[2]))):
        return Column(found[1], tidy_unit(found[2]))
    return Column(text.strip())


class MappedTable:
    """A key that the mapping leaves out takes the column of its own name, if no other key has taken it."""

    def __init__(self, path: Path, mapping: TableMapping) -> None:
        self.mapping = mapping
        columns = mapping.columns
        named = [text for _, each in columns for text in ([each] if isinstance(each, str) else each or [])]
        wanted: list[tuple[str, ...]] = [(_split(each).name,) for each in named]
        try:
            self.table = read_table(
                path, [*wanted, *([] if columns.time else [TIME_COLUMNS])], mapping.tables
            )
        except InputError as error:
            if columns.time or 'no column "date"' not in str(error):
                raise
            raise InputError(
                *error.problems, f"name the column of times with {mapping_hint('time')}"
            ) from None
        self._taken = {at for each in named for at in self.table.positions(_split(each).name)}

    def column(self, text: str) -> Column:
        column = _split(text)
        if len(places := self.table.positions(column.name)) > 1:
            if len(self.table.positions(text)) == 1:
                return Column(text, column.unit)  # the whole header tells two columns of one name apart
            copies = {(self.table.unit_in_header(at), *self.table.text(at, default="")) for at in places}
            if len(copies) == 1:  # as LabVIEW repeats the time for each channel
                return Column(places[0], column.unit)
        return column

    def find(self, key: str) -> Column | None:
        if text := getattr(self.mapping.columns, key):
            return self.column(text)
        is_hobo = any("LGR S/N" in header for header in self.table.headers)
        # Beside named readings or results, "Temp" may be an oven's.
        is_room = is_hobo or not (
            self.mapping.columns.readings or self.mapping.columns.value or self.table.has("value")
        )
        names = (key, *(_LOGGED.get(key, ()) if is_room else ()))
        free = (name for name in names if set(self.table.positions(name)) - self._taken)
        return next(map(self.column, free), None)

    def unused(self) -> list[str]:
        return [header.name for header in self.table.unread()]

    def unit(self, column: Column, example: str = "V") -> str:
        """The mapping's unit may add to the table's, as µF/F does to ppm, but never contradict it."""
        own = self.table.unit(column.name)
        if column.unit is None:
            if not own:
                cause = f'no unit; name the column like "{column.name} ({example})", or with (1) for none'
                raise self.table.error(None, column.name, cause)
            return own
        if column.unit in ("°C", "°F", "degC", "degF"):
            own = as_temperature(own)
        with suppress(ValueError):
            same = own in ("", column.unit) or all(convert(x, own, column.unit) == x for x in (1.0, 2.0))
            if same and ratio_of(own) in ("", ratio_of(column.unit)):
                return column.unit
        raise self.table.error(
            None, column.name, f"the table gives {own}, and the mapping {column.unit or 1}"
        )

    def numbers(self, column: Column, unit: str, assume: str | None = None) -> Floats:
        """NaN for an empty cell. `assume` is for a column whose unit is stated nowhere."""
        stated = self.unit(column, unit) if assume is None or column.unit is not None else assume
        return self.table.numbers(column.name, unit, default=math.nan, assume=stated)

    def room(self) -> dict[str, tuple[Column, Floats]]:
        found: dict[str, tuple[Column, Floats]] = {}
        for quantity, (unit, least, most) in ROOM.items():
            if column := self.find(quantity):
                if column.unit is None and not self.table.unit(column.name):
                    hint = mapping_hint(quantity, f"{column.name} ({'hPa' if unit == 'Pa' else unit})")
                    raise self.table.error(None, column.name, f"no unit; give it like {hint}")
                values = self.numbers(column, "%RH" if (unit, self.unit(column)) == ("%", "%RH") else unit)
                cause = f"this is not the {quantity} of a room; check the unit, or list it under readings"
                self.table.refuse((values < least) | (values > most), column.name, cause)
                found[quantity] = (column, values)
        return found

    def times(self) -> Floats:
        """UTC seconds, and NaN for an empty cell."""
        table, given = self.table, self.mapping.columns.time or [next(filter(self.table.has, TIME_COLUMNS))]
        if not self.mapping.columns.time and given == ["date"] and table.has("time"):
            given = given if is_unit(table.unit_in_header("time")) else ["date", "time"]
        first, *rest = map(self.column, given)
        if self.mapping.fixed.start is not None:
            return self._start(self.mapping.fixed.start) + self.numbers(first, "s")
        if first.unit or is_unit(table.unit_in_header(first.name)):
            elapsed = self.numbers(first, "s")
            if all(is_unix(each) for each in elapsed.tolist() if not math.isnan(each)):
                return elapsed
            hint = mapping_hint("start", "2024-10-24T18:00+02:00", "fixed")
            raise table.error(None, first.name, f"these times count from some instant; give it with {hint}")
        clock = rest[0].name if rest else None
        times = table.dates(first.name, default=math.nan, time=clock)
        require_zone(table, first.name, clock)
        return times

    def _start(self, text: str) -> float:
        try:
            if not (states_zone(text) or self.table.options.timezone):
                raise ValueError(f'"{text}" states no zone; write it like 2024-10-24T18:00+02:00')
            return parse_date(text, self.table.options)
        except ValueError as error:
            raise InputError(f"start: {error}") from None
