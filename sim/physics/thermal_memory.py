"""What remembers the state that was applied: a source's load step, a thermoelectric voltage, pickup."""

import math
from typing import NamedTuple


class Fading(NamedTuple):
    """A small change of a converter's input, as a part of it, that dies away from now on."""

    size: float
    rate: float


class Memory:
    """y in τ·dy/dt = x − y, for an x that changes in steps."""

    def __init__(self, seconds: float, now: float) -> None:
        self.rate, self.goal = 1 / seconds, 0.0
        self._left, self._since = 0.0, now

    def follow(self, goal: float, now: float) -> None:
        if goal != self.goal:
            self._left, self._since, self.goal = self.goal + self.left(now) - goal, now, goal

    def left(self, time: float) -> float:
        """y − x."""
        return self._left * math.exp(-self.rate * (time - self._since))

    def integral(self, start: float, end: float) -> float:
        return self.goal * (end - start) + (self.left(start) - self.left(end)) / self.rate


def followed(fading: float, rate: float, seconds: float) -> float:
    """Where a lag of `rate` has come to from zero, when it follows exp(−fading·t)."""
    slower, apart = min(rate, fading), abs(rate - fading)
    return rate * math.exp(-slower * seconds) * (-math.expm1(-apart * seconds) / apart if apart else seconds)
