"""Faults behind an instrument's connector: it answers politely, and the bench does something else."""

from dataclasses import dataclass
from typing import Literal, TypeVar, cast

N = TypeVar("N", float, complex)
InputFault = Literal["frozen", "floating", "reversed"]
_DROOP = 1e-7  # of the charge on an open input, in a second


class Input:
    """What lies between the circuit and the readings of a voltmeter, detector or capacitance meter."""

    def __init__(self) -> None:
        self.fault: InputFault | None = None
        self._sensed: tuple[complex, float] | None = None  # the last sound signal, and its time
        self._shown: complex | None = None

    def sensed(self, signal: N, now: float) -> N:
        """Through the leads, before the instrument adds its own noise. An open input keeps its charge."""
        if self.fault != "floating" or self._sensed is None:
            self._sensed = signal, now
            return -signal if self.fault == "reversed" else signal
        held, since = self._sensed
        return cast(N, held) * (1 - _DROOP * (now - since))

    def shown(self, reading: N) -> N:
        """A frozen instrument repeats its last reading."""
        if self.fault != "frozen" or self._shown is None:
            self._shown = reading
        return cast(N, self._shown)


class Contacts:
    """A switch's contacts, which may not be where its relays were told to be."""

    def __init__(self) -> None:
        self.told = self._made = frozenset[str]()
        self.sticks = False
        self.sticks_on: str | None = None  # they move until they next make this route

    def move(self, told: frozenset[str]) -> frozenset[str]:
        """Gives the routes that are really made."""
        self.told = told
        if not (self.sticks and self.sticks_on in (None, *self._made)):
            self._made = told
        return self._made


@dataclass(frozen=True)
class GainError:
    """Of a source, from a frequency and a setting upward: a resonance, or one range that is wrong."""

    error: float
    from_frequency: float = 0.0
    from_setting: float = 0.0

    def factor(self, amplitude: float, frequency: float) -> float:
        return 1 + self.error * (frequency >= self.from_frequency and abs(amplitude) >= self.from_setting)
