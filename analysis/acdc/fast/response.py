"""A converter's response, and the heater power that it lets one recover from unsettled readings."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from ...records import Floats, Integers

_SEEN = 3.0  # time constants after which a transfer's dip no longer tells its own size


@dataclass(frozen=True)
class Trace:
    """One converter's readings through steps that follow one another, each with two readings or more."""

    time: Floats
    value: Floats
    step: Integers  # from 0
    transfers: Floats  # when each step began

    @cached_property
    def within(self) -> NDArray[np.bool_]:
        """Which intervals between neighbouring readings hold no transfer."""
        return self.step[1:] == self.step[:-1]

    @cached_property
    def middle(self) -> Floats:
        """Of each such interval."""
        return ((self.time[1:] + self.time[:-1]) / 2)[self.within]

    @cached_property
    def owner(self) -> Integers:
        """The step of each such interval."""
        return self.step[1:][self.within]

    @cached_property
    def first(self) -> Integers:
        """The first reading of each step."""
        return np.flatnonzero(np.diff(self.step, prepend=-1))

    def after(self, seconds: float) -> "Trace":
        """Without the readings taken sooner than this after a transfer."""
        late = self.time - self.transfers[self.step] >= seconds
        return Trace(self.time[late], self.value[late], self.step[late], self.transfers)

    def slope(self, time_constant: float) -> Floats:
        """How fast the output moves at each reading, as a part of itself in a second."""
        first, time = self.first, self.time
        last = np.append(first[1:], len(time)) - 1
        to_come = (1 - self.value[last] / self.value[first]) / np.expm1(
            (time[first] - time[last]) / time_constant
        )
        return to_come[self.step] / time_constant * np.exp((time[first][self.step] - time) / time_constant)

    def means(self, values: Floats) -> Floats:
        """Step by step, of a value for each interval."""
        return np.bincount(self.owner, values) / np.bincount(self.owner)


class Response(NamedTuple):
    time_constant: float
    tails: tuple[tuple[float, float], ...] = ()  # each one's size, and its time constant
    misfit: float = 0.0  # the part of a step that it leaves unexplained, soon after the step

    def power(self, trace: Trace) -> Floats:
        """For each interval within a step, the output at which the converter would settle."""
        quick = Quickened(trace, self.time_constant)
        return quick.power + sum(size * quick.ahead_of(seconds) for size, seconds in self.tails)


class Channel(NamedTuple):
    """What has been learnt of one converter."""

    response: Response
    exponent: float
    u_exponent: float = 0.0

    def inputs(self, trace: Trace) -> Floats:
        """The logarithm of the input in each interval, apart from a constant."""
        return np.log(np.abs(self.response.power(trace))) / self.exponent


class Quickened:
    """The readings with the main lag undone: y + τ·dy/dt, in the form that is exact for a constant input."""

    def __init__(self, trace: Trace, time_constant: float) -> None:
        self._trace = trace
        time, value = trace.time, trace.value
        self._every = every = value[:-1] - np.diff(value) / np.expm1(-np.diff(time) / time_constant)
        self.power = every[trace.within]
        # The energy that each transfer withheld is read from its dip, so no switch's gap need be known.
        self._across = across = trace.first[1:] - 1
        self._before = before = trace.transfers[1:] - time[across]
        self._after = after = time[across + 1] - trace.transfers[1:]
        old, new = every[across - 1], every[across + 1]
        at_transfer = old + (value[across] - old) * np.exp(-before / time_constant)
        dip = value[across + 1] - new - (at_transfer - new) * np.exp(-after / time_constant)
        self._withheld = dip * time_constant * np.exp(np.minimum(after / time_constant, _SEEN))
        self._usual = float(self._withheld.mean()) if len(across) else 0.0

    @property
    def withheld(self) -> Floats:
        """At each transfer but the first, in volt seconds of output."""
        return self._withheld

    def memory_of_dips(self, seconds: float) -> Floats:
        """What a lag of `seconds` keeps of the differences between the transfers' gaps."""
        trace = self._trace
        kept = np.exp(-np.diff(trace.transfers, prepend=trace.transfers[0]) / seconds)
        held = accumulated(kept, np.append(0.0, (self._withheld - self._usual) / seconds))
        return held[trace.owner] * np.exp((trace.transfers[trace.owner] - trace.middle) / seconds)

    def ahead_of(self, seconds: float) -> Floats:
        """How far the power is ahead of a lag of `seconds` that follows it."""
        trace, every, across = self._trace, self._every, self._across
        decay = np.exp(-np.diff(trace.time) / seconds)
        inflow = every * (1 - decay)
        since = np.exp(-self._after / seconds)
        inflow[across] = every[across - 1] * (since - decay[across]) + every[across + 1] * (1 - since)
        inflow[across] += self._withheld / seconds * since
        # It starts as if steps like these had gone before, at the level of the last one.
        state = float(self.power[trace.owner == trace.owner[-1]].mean())
        if len(across):
            period = (trace.transfers[-1] - trace.transfers[0]) / len(across)
            age = trace.time[0] - trace.transfers[0]
            state -= self._usual / seconds * math.exp(-age / seconds) / math.expm1(-period / seconds)
        lag = accumulated(np.append(0.0, decay), np.append(state, inflow))
        return self.power - ((lag[1:] + lag[:-1]) / 2)[trace.within]


def accumulated(kept: Floats, added: Floats) -> Floats:
    """y[i] = kept[i]·y[i − 1] + added[i], from nothing. `added` may have several columns."""
    band = np.ones((2, len(kept)))
    band[1, :-1] = -kept[1:]
    return np.asarray(lapack.dtbtrs(band, added, "L")[0])
