"""Tables whose rows hold over bands of level and frequency: a laboratory's CMCs, and a specification."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import warn
from ..quantities import convert
from ..tables.cells import Header, ratio_of
from ..tables.labels import range_name, same_name
from ..tables.names import Names
from ..tables.reader import Floats, Table, TableOptions, read_table
from ..tables.unused import unused_columns
from .details import Place

_AXES = {"level": "", "voltage": "V", "current": "A", "frequency": "Hz", "capacitance": "F"}
_NAMES: Names = {
    f"{axis}_{end}": tuple(name for word in words for name in (f"{axis}_{word}", f"{word}_{axis}"))
    for axis in _AXES
    for end, words in (("from", ("min", "minimum", "low")), ("to", ("max", "maximum", "high")))
}
_KNOWN = [*_AXES, *_NAMES, "range"]
SAME_POINT = 5e-4  # relative: tables write 1592 Hz for ω = 10⁴ rad/s


class Band(NamedTuple):
    """One row. It holds wherever each of its spans does, ends included."""

    spans: Mapping[str, tuple[float, float]]  # by unit
    range: str
    of: str  # "V", "A" or "F" if its figures are such a ratio, and "" for any
    figures: Mapping[str, float]  # plain ratios, by column; NaN for an empty cell

    def holds(self, place: Place, unit: str, farads: float | None) -> bool:
        at = {place.unit: place.level, "Hz": place.frequency, "F": farads or math.nan}
        return (
            self.of in ("", ratio_of(unit))
            and (not self.range or same_name(self.range, place.range or ""))
            and all(
                low * (1 - SAME_POINT) <= at.get(axis, math.nan) <= high * (1 + SAME_POINT)
                for axis, (low, high) in self.spans.items()
            )
        )


def load_cmc(path: Path, options: TableOptions | None) -> list[Band]:
    """With the figures "U" and "U_loss", for a coverage of about 95 %. Raises InputError."""
    table = read_table(path, ["U"], options, _NAMES)
    k = table.numbers("k", "", default=table.k_in_header("U") or 2.0)
    table.refuse(np.abs(k - 2) > 0.05, "k" if table.has("k") else "U", "a CMC is stated for k = 2")
    figures = {"U": _ratios(table, "U"), "U_loss": table.numbers("U_loss", "", default=math.nan)}
    table.refuse(~(figures["U"] > 0), "U", "this cell needs an uncertainty above zero")
    table.refuse(figures["U_loss"] <= 0, "U_loss", "an uncertainty must be above zero")
    return _bands(table, figures, "U")


def load_limits(path: Path, options: TableOptions | None) -> list[Band]:
    """With the figures "lower" and "upper", which may be infinite. Raises InputError."""
    table = read_table(path, [("limit", "lower", "upper")], options, _NAMES)
    limit, lower, upper = (_ratios(table, name) for name in ("limit", "lower", "upper"))
    first = next(filter(table.has, ("limit", "lower", "upper")))
    apart = ~(np.isnan(lower) & np.isnan(upper))
    table.refuse(apart != np.isnan(limit), first, "give either a limit, or one or both of lower and upper")
    lower = np.where(apart, np.where(np.isnan(lower), -math.inf, lower), -limit)
    upper = np.where(apart, np.where(np.isnan(upper), math.inf, upper), limit)
    table.refuse(lower >= upper, first, "no value lies within these limits")
    return _bands(table, {"lower": lower, "upper": upper}, first)


def _ratios(table: Table, name: str) -> Floats:
    """Rows may be ratios of different quantities. A bare number could mean 1 or 1e-6, so it is refused."""
    if not table.has(name):
        return np.full(len(table), math.nan)
    return np.array([value for value, _ in _cells(table, name, [""], "µV/V")])


def _cells(table: Table, name: str, units: Sequence[str], like: str) -> Iterator[tuple[float, str]]:
    """Each in the first of `units` that fits it; NaN if it is empty."""
    for row, (value, unit) in enumerate(zip(table.written(name).tolist(), table.units(name), strict=True)):
        if math.isnan(value):
            yield value, ""
            continue
        for wanted in units if unit and math.isfinite(value) else ():
            try:
                yield convert(value, unit, wanted), wanted
                break
            except ValueError:
                continue
        else:
            raise table.error(row, name, f'this needs a number and a unit; head it like "{name} ({like})"')


def _bands(table: Table, figures: Mapping[str, Floats], first: str) -> list[Band]:
    spans: list[dict[str, tuple[float, float]]] = [{} for _ in range(len(table))]
    for axis, own in _AXES.items():
        for name in filter(table.has, (axis, f"{axis}_from", f"{axis}_to")):
            for row, (value, unit) in enumerate(_cells(table, name, [own] if own else "VA", own or "V")):
                if unit:
                    low, high = spans[row].get(unit, (0.0, math.inf))
                    low = low if name.endswith("_to") else max(low, value)
                    high = high if name.endswith("_from") else min(high, value)
                    if low > high:
                        raise table.error(row, name, "this band ends before it begins")
                    spans[row][unit] = low, high
    unit = table.unit_in_header("range") if table.has("range") else ""
    ranges = [
        range_name(f"{text} {unit}" if text[-1:].isdigit() else text)
        for text in table.text("range", default="")
    ]
    for warning in unused_columns(table, _KNOWN, _doubt):
        warn(warning)
    return [
        Band(
            spans[row], ranges[row], ratio_of(of), {name: float(each[row]) for name, each in figures.items()}
        )
        for row, of in enumerate(table.units(first))
    ]


def _doubt(header: Header) -> str | None:
    if header.unit or re.search(r"(?i)volt|curr|level|freq|range|capac|from|\bto\b|min|max", header.name):
        return 'this is not used, so the rows would hold too widely. Head bands like "level from (V)".'
    return None
