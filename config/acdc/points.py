"""One point of an ac-dc measure: what its two sources supply, and its cycle of steps."""

import math
from collections.abc import Iterable
from statistics import fmean
from typing import NamedTuple

from ..quantities import format_quantity

STATES = ("ac", "dc+", "dc-")
# Ac against ac: "ac" is the frequency being measured, and "ref" the reference frequency.
AC_AC_CYCLE = ("ac", "ref", "ac", "ref", "ac")
_LONGEST_PATTERN = 25


def cycle_of(pattern: str) -> tuple[str, ...]:
    """The steps of one determination. Where the last is like the first, it also opens the next.

    A pattern whose ac and dc steps do not centre on the same instant is continuous: the first step of the
    next round closes it, so "dc+ ac dc- ac" is evaluated as "dc+ ac dc- ac dc+". Raises ValueError.
    """
    steps = tuple(pattern.replace("−", "-").replace(",", " ").lower().split())
    if len(steps) > _LONGEST_PATTERN:
        raise ValueError(f"a pattern has at most {_LONGEST_PATTERN} steps; use `repeats` for more")
    for step in steps:
        if step not in STATES:
            raise ValueError(f'"{step}" is not a step; write a pattern of ac, dc+ and dc-')
    if missing := [state for state in STATES if state not in steps]:
        raise ValueError(
            f"the pattern has no {missing[0]} step; ac is compared with the mean of both polarities, "
            'as in "ac dc+ ac dc- ac"'
        )
    ac, plus, minus = (fmean(n for n, step in enumerate(steps) if step == state) for state in STATES)
    closed = steps[0] == steps[-1] or math.isclose(ac, (plus + minus) / 2)
    return steps if closed else (*steps, steps[0])


class Supply(NamedTuple):
    """One source at one frequency, with the bounds of what it will be asked for."""

    source: str
    route: str | None
    frequency: float
    first: float  # where matching starts: low enough for the source's error to be harmless
    least: float
    most: float
    coarse: bool = False  # a generator, which the other source is trimmed to


class Point(NamedTuple):
    """One comparison: ac at a frequency, against dc or against the reference frequency."""

    ac: Supply
    base: Supply
    cycle: tuple[str, ...]

    @property
    def frequency(self) -> float:
        return self.ac.frequency

    @property
    def bases(self) -> tuple[str, str]:
        """The states that ac is compared with, in turn."""
        return ("ref", "ref") if self.base.frequency else ("dc+", "dc-")

    def supply(self, state: str) -> Supply:
        return self.ac if state == "ac" else self.base

    def approached(self, gains: Iterable[tuple[str, float, float, float]]) -> "Point":
        """Within what the runner found safe: each source and frequency, its relative gain and its most."""
        found = {(source, frequency): (gain, most) for source, frequency, gain, most in gains}
        if not found:
            return self
        (gain, most), (base_gain, base_most) = (
            found[each.source, each.frequency] for each in (self.ac, self.base)
        )
        base_most, most = min(self.base.most, base_most), min(self.ac.most, most)
        base = self.base._replace(first=min(self.base.first, base_most), most=base_most)
        matched = max(base.first * min(base_gain / gain, self.base.first / base.first), self.ac.least)
        # The gains are rougher than a good calibrator, so one that seems right is taken at its word.
        first = (
            self.ac.first if self.ac.coarse else matched if abs(gain / base_gain - 1) > 0.01 else base.first
        )
        return Point(self.ac._replace(first=min(first, most), most=most), base, self.cycle)

    def __str__(self) -> str:
        against = f" against {format_quantity(self.base.frequency, 'Hz')}" if self.base.frequency else ""
        return format_quantity(self.frequency, "Hz") + against
