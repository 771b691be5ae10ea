"""What a recipe changed: each result beside the same one as its campaign gave it."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ..documents.document import Block, Paragraph, Table
from ..documents.rounding import format_uncertainty, format_value
from ..results import Result
from .words import point_of

_SAME = 1e-12  # relative; arithmetic alone differs by less


class Figures(NamedTuple):
    value: float
    u: float
    U: float
    determinations: int


class Change(NamedTuple):
    point: str
    unit: str
    before: Figures | None  # None where there was no result
    after: Figures | None

    @property
    def changed(self) -> bool:
        if self.before is None or self.after is None:
            return True
        return not all(
            math.isclose(old, new, rel_tol=_SAME) or (math.isnan(old) and math.isnan(new))
            for old, new in zip(self.before, self.after, strict=True)
        )

    def to_json(self) -> dict[str, object]:
        before, after = (
            each and dict(zip(("value", "u", "U", "count"), each, strict=True))
            for each in (self.before, self.after)
        )
        return {"point": self.point, "unit": self.unit, "before": before, "after": after}


def _by_point(results: Sequence[Result]) -> dict[object, Result]:
    seen: Counter[object] = Counter()
    found: dict[object, Result] = {}
    for each in results:
        point = (each.measure, each.standard, each.reference, each.level, each.frequency)
        seen[point] += 1  # a campaign may visit one point twice
        found[point, seen[point]] = each
    return found


def _figures(result: Result | None) -> Figures | None:
    return result and Figures(result.value, result.u, result.U, result.count)


def find_changes(before: Sequence[Result], after: Sequence[Result]) -> list[Change]:
    """Only the results that differ."""
    old, new = _by_point(before), _by_point(after)
    every = (
        Change(point_of(result), result.unit, _figures(old.get(key)), _figures(new.get(key)))
        for key, result in (old | new).items()
    )
    return [change for change in every if change.changed]


def _row(change: Change) -> list[str]:
    nothing = Figures(math.nan, math.nan, math.nan, 0)
    old, new = change.before or nothing, change.after or nothing
    # One place more than a result has, since a change may be small beside its uncertainty.
    place = min((each.u for each in (old, new) if each.u > 0), default=0.1) / 10
    values = (old.value, new.value, new.value - old.value)
    return [
        change.point,
        change.unit,
        *(format_value(value, place) if math.isfinite(value) else "–" for value in values),
        *(format_uncertainty(each.U) if math.isfinite(each.U) else "–" for each in (old, new)),
        *(str(each.determinations) for each in (old, new)),
    ]


def change_blocks(changes: Sequence[Change]) -> list[Block]:
    if not changes:
        return [Paragraph("The recipe changed no result.")]
    header = [
        "Point",
        "Unit",
        "Value before",
        "Value now",
        "Change",
        "U before",
        "U now",
        "n before",
        "n now",
    ]
    return [Table(header, [_row(change) for change in changes], "What the recipe changed", labels=2)]
