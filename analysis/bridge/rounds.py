"""A round of nulls, each balance of it referred to one time."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from statistics import fmean, median

from ...config.bridge.circuit import Balance, Position
from .null import Nulled


class Round:
    """A run nulls every position, and then again in mirrored order. A table may have any order."""

    def __init__(self, nulls: Sequence[Nulled], repeats: int = 2) -> None:
        """A balance counts if each of its positions has at least `repeats` nulls."""
        self.nulls, self._repeats = nulls, repeats
        self.by_position: dict[Position, list[Nulled]] = {}
        for null in nulls:
            self.by_position.setdefault(null.position, []).append(null)

    @property
    def pairs(self) -> list[tuple[Nulled, Nulled]]:
        return [pair for own in self.by_position.values() for pair in pairwise(own)]

    def positions(self, balance: Balance) -> list[list[Nulled]]:
        return [
            self.by_position.get(Position(balance, way), []) for way in (False, True)[: 1 + balance.reverse]
        ]

    def has(self, balance: Balance) -> bool:
        return all(len(own) >= self._repeats for own in self.positions(balance))

    @cached_property
    def _counted(self) -> list[Nulled]:
        return [null for null in self.nulls if self.has(null.position.balance)] or list(self.nulls)

    @property
    def time(self) -> float:
        """In mirrored order this is the turn, which lies between the two nulls of every pair."""
        return median(each.time for each in self._counted)

    def weighted(self, balance: Balance) -> list[tuple[float, Nulled]]:
        """The weights that carry a balance's nulls to `time`, and average its two ways round.

        A straight line is never extrapolated: nulls that all lie to one side give their plain mean.
        """
        middle, ways = median(each.elapsed for each in self._counted), self.positions(balance)
        found: list[tuple[float, Nulled]] = []
        for own in ways:
            times = [each.elapsed for each in own]
            centre = fmean(times)
            spread = sum((each - centre) ** 2 for each in times)
            lever = (middle - centre) / spread if spread and min(times) <= middle <= max(times) else 0.0
            found += [((1 / len(own) + lever * (each.elapsed - centre)) / len(ways), each) for each in own]
        return found

    def logarithm(self, balance: Balance) -> complex:
        return sum((weight * null.logarithm for weight, null in self.weighted(balance)), 0j)
