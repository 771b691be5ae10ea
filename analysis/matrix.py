"""Results as an ac-dc laboratory sets them out: a row for each level, and a column for each frequency."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from ..config.quantities import format_quantity, parse_quantity
from .documents.document import Table
from .documents.rounding import format_pair
from .results import Result, range_of

Cell = Callable[[Result], tuple[str, str]]  # a value and its uncertainty, rounded; either may be empty


def value_and_expanded(result: Result) -> tuple[str, str]:
    return format_pair(result.value, result.U)


def item_of(result: Result) -> str:
    """What a value is of, apart from its range."""
    other = result.extras.get("relative_to")
    return f"{result.standard} less {other}" if other else result.standard


def reference_of(result: Result) -> str:
    label = result.extras.get("reference_range")
    return (result.reference or "") + f" ({label})" * bool(label)


@dataclass(frozen=True)
class Matrix:
    """The results of one standard, in one unit and with one meaning."""

    results: Sequence[Result]

    @property
    def subject(self) -> str:
        return item_of(self.results[0])

    @property
    def unit(self) -> str:
        return self.results[0].unit

    def level(self, result: Result) -> str:
        return format_quantity(result.level, "A" if self.unit.endswith("A/A") else "V")

    def rows(self, references: bool = False) -> list[dict[float, Result]]:
        """Each by frequency, in order of range and level. A point that is measured again starts a new row."""
        rows: dict[tuple[str, float, str], list[dict[float, Result]]] = {}
        tops: dict[str, float] = {}
        for each in sorted(self.results, key=lambda result: result.time):
            label = range_of(each)
            own = rows.setdefault((label, each.level, reference_of(each) * references), [])
            if (row := next((row for row in own if each.frequency not in row), None)) is None:
                own.append(row := {})
            row[each.frequency] = each
            tops[label] = range_size(label) or max(tops.get(label, 0.0), each.level)
        return [row for key in sorted(rows, key=lambda key: (tops[key[0]], key)) for row in rows[key]]

    def tables(self, caption: str, cell: Cell = value_and_expanded, references: bool = False) -> list[Table]:
        """One table, unless the levels fall into sets that have no frequency in common."""
        # A bare difference depends on the reference's range as well.
        references |= any({"relative_to", "reference_range"} <= each.extras.keys() for each in self.results)
        return [self._table(rows, caption, cell, references) for rows in _connected(self.rows(references))]

    def _table(
        self, rows: Sequence[dict[float, Result]], caption: str, cell: Cell, references: bool
    ) -> Table:
        firsts = [min(row.values(), key=lambda result: result.time) for row in rows]
        labels = {
            "Range": [range_of(each) for each in firsts],
            "Level": [self.level(each) for each in firsts],
        }
        if references:
            labels["Reference"] = [reference_of(each) for each in firsts]
        if len(set(zip(*labels.values(), strict=True))) < len(rows):
            labels["From (UTC)"] = [_when(each.time) for each in firsts]
        labels = {name: [text or "–" for text in texts] for name, texts in labels.items() if any(texts)}
        frequencies = sorted({frequency for row in rows for frequency in row})
        body = [
            [*named, *(_joined(*cell(row[each])) if each in row else "" for each in frequencies)]
            for *named, row in zip(*labels.values(), rows, strict=True)
        ]
        header = [*labels, *(format_quantity(each, "Hz") for each in frequencies)]
        return Table(header, body, caption, labels=len(labels))


def matrices(results: Iterable[Result]) -> list[Matrix]:
    """In the order of their first results. A bare difference never stands among a standard's own values."""
    groups: dict[tuple[object, ...], list[Result]] = {}
    for each in results:
        meaning = (each.extras.get("reference_frequency"), each.extras.get("defined_at"))
        groups.setdefault((item_of(each), each.unit, *meaning), []).append(each)
    return [Matrix(group) for group in groups.values()]


def range_size(label: str) -> float:
    """0 for a range whose label is no level."""
    try:
        return parse_quantity(label, "A" if label.endswith("A") else "V")
    except ValueError:
        return 0.0


def _when(time: float) -> str:
    return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M}" if math.isfinite(time) else ""


def _joined(value: str, uncertainty: str) -> str:
    return f"{value}\n± {uncertainty}" if value and uncertainty else value or uncertainty


def _connected(rows: Sequence[dict[float, Result]]) -> list[list[dict[float, Result]]]:
    sets: list[set[float]] = []
    for row in rows:
        apart = [each for each in sets if each.isdisjoint(row)]
        sets = [*apart, set(row).union(*(each for each in sets if each not in apart))]
    if any(len(each) == 1 for each in sets):  # a lone frequency is not worth a table of its own
        return [list(rows)]
    return [[row for row in rows if not each.isdisjoint(row)] for each in sorted(sets, key=min)]
