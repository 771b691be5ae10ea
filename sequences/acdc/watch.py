"""What should stay as it is between two proofs: each transfer's dip, the reversal error and the noise.

A fault that has passed by the next proof shows only here.
"""

import math
from collections import deque
from collections.abc import Sequence
from statistics import median

_LEAST_DIP = 5e-4  # of the output; a smaller one could be hidden by a mismatch
_GONE = 0.1  # of the usual dip
_SEEN_WITHIN = 1.5  # time constants; a reading that ends later may have missed the dip
_KNOWN = 5  # reversal errors, before their median is believed
_UNLIKELY = 1e-12


class Doubt(Exception):
    """The bench may not have been doing what it was told since the last good proof."""


class Watch:
    """One output, through the steps that measure. Its methods raise Doubt."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._dip = self._time_constant = 0.0
        self._dips: deque[float] = deque(maxlen=6)
        self._no_dips = 0
        self._readings = self._repeats = self._alike = 0
        self._latest = math.nan
        self._dc: deque[tuple[str, float]] = deque(maxlen=3)
        self._reversals: deque[float] = deque(maxlen=24)
        self._no_reversals = 0

    def expect(self, dip: float, time_constant: float) -> None:
        """As a good proof has just seen them."""
        self._dip, self._time_constant = dip, time_constant
        self._no_dips = self._no_reversals = self._alike = 0
        self._dips.clear()

    def interrupt(self) -> None:
        """The next step that measures does not follow the last."""
        self._dc.clear()

    def forget_reversal(self) -> None:
        """It will scatter otherwise from now on."""
        self._reversals.clear()

    def transferred(self, dip: float, seconds: float) -> None:
        """Contacts that move leave a gap, and a meter that is alive sees the converter cool in it."""
        if seconds > _SEEN_WITHIN * self._time_constant:
            return
        usual = max(self._dip, min(self._dips) if len(self._dips) == self._dips.maxlen else 0.0)
        if usual < _LEAST_DIP or abs(dip) > _GONE * usual:
            self._dips.append(dip)
            self._no_dips = 0
            return
        # Twice, since a mismatch can fill the dip in one direction.
        self._no_dips += 1
        if self._no_dips >= 2:
            raise Doubt(f"{self.name} no longer dips at a transfer, where it did by {usual:.2%}")

    def read(self, reading: float) -> None:
        """A coarse meter repeats itself often, so a run of repeats is judged by how often this one has."""
        if reading != self._latest:
            self._readings, self._repeats = self._readings + self._alike + 1, self._repeats + self._alike
            self._latest, self._alike = reading, 0
            return
        self._alike += 1
        chance = (self._repeats + 3) / (self._readings + 3)
        if chance < 0.1 and chance**self._alike < _UNLIKELY:
            raise Doubt(f"{self.name} has lost its noise: {self._alike + 1} readings in a row are the same")

    def ended(self, state: str, output: float) -> None:
        """With a step's last output. A reversal error that was plain to see must not vanish or turn."""
        if not state.startswith("dc"):
            return
        self._dc.append((state, math.log(output)))
        if [each for each, _ in self._dc] not in (["dc+", "dc-", "dc+"], ["dc-", "dc+", "dc-"]):
            return
        first, middle, last = (each for _, each in self._dc)
        reversal = ((first + last) / 2 - middle) * (1 if state == "dc+" else -1)
        if _is_plain(self._reversals) and reversal / median(self._reversals) < 0.2:
            self._no_reversals += 1
            # A jump of the level enters only two of them.
            if self._no_reversals >= 3:
                usual = median(self._reversals) * 1e6
                raise Doubt(f"the reversal error of {self.name}, {usual:.0f} µV/V of its output, has gone")
        else:
            self._reversals.append(reversal)
            self._no_reversals = 0


def _is_plain(reversals: Sequence[float]) -> bool:
    if len(reversals) < _KNOWN:
        return False
    ordered, jumps = sorted(reversals), 2 * (len(reversals) >= 2 * _KNOWN + 2)
    return abs(median(ordered)) > max(4 * (ordered[-1 - jumps] - ordered[jumps]), 5e-6)
