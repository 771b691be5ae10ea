"""The rows of a point's fit: what was seen, its covariance, and the terms of a run with no check of settling.

Each converter's power is recovered and referred to its input, and the two are subtracted, which removes the
sources' noise and the mismatch. The interval that holds a transfer is left out, so the size of each gap is
free. What is left is a square wave, the ac-dc difference, on a random walk. Taking the change from each
interval to the next makes the covariance a band, so time and memory grow in proportion to the readings.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...records import Floats, Integers
from .response import Channel, Quickened, Trace

MICRO = 1e6  # the fit works in µV/V
BAND = 2
# How far each fitted transient may be from zero before any reading is seen.
_LEFT_OVER = 300.0  # µV/V; so wide that it only keeps the fit well posed
_TIME_CONSTANT = 3.0  # times the response's misfit
_TAIL = 0.1  # of its size
_UNSEEN = 10.0  # times the misfit: the size of a tail that the learning could have missed
_MISMATCH = 3.0  # times the exponents' uncertainty


class Run(NamedTuple):
    """Steps with no break between them, as the reference and the test converter saw them."""

    traces: tuple[Trace, Trace]
    states: Integers  # of each step: 0 for ac, and the polarity for dc


class Rows(NamedTuple):
    """Of one run. Each term but the free ones is scaled so that its size is about 1 before it is seen."""

    changes: Floats
    own: Floats  # the terms of this run alone
    shared: Floats  # those of the whole point; the free ones come last, and the difference last of all
    bands: Floats  # the covariance for a unit of each kind of noise
    steps: Integers


class Intervals:
    """A run as the inputs of both converters, in µV/V, for each interval within a step."""

    def __init__(self, run: Run, channels: tuple[Channel, Channel]) -> None:
        self.run, self.pairs = run, list(zip(run.traces, channels, strict=True))
        self.trace = trace = run.traces[1]
        self.since = trace.middle - trace.transfers[trace.owner]
        self.states = run.states[trace.owner]
        self.lengths = np.diff(trace.transfers)
        self.inputs = [channel.inputs(each) * MICRO for each, channel in self.pairs]
        self.difference = self.inputs[0] - self.inputs[1]
        self.exponent_doubt = _MISMATCH * math.hypot(*(each.u_exponent / each.exponent for each in channels))

    @cached_property
    def _slopes(self) -> list[Floats]:
        return [
            each.slope(channel.response.time_constant) / channel.exponent * MICRO
            for each, channel in self.pairs
        ]

    def time_constant_doubts(self) -> list[Floats]:
        """Where the dips differ in size, a slightly wrong time constant would not cancel."""
        doubts: list[Floats] = []
        for (each, (response, *_)), slope in zip(self.pairs, self._slopes, strict=True):
            middle = ((slope[1:] + slope[:-1]) / 2)[each.within]
            doubts.append(middle * response.time_constant * response.misfit * _TIME_CONSTANT)
        return doubts

    def rows(self, terms: Sequence[Floats], fading: Floats) -> Rows:
        """The reversal error and the difference are added. `fading` are its own terms' time constants."""
        trace = self.trace
        # What the steps before the run have left in the tails.
        age = trace.middle - trace.time[0]
        own = np.exp(-age[:, None] / fading) * _LEFT_OVER
        shared = np.column_stack([*terms, self.states / 2, (self.states == 0) * 1.0])
        bands = sum(_bands(*pair, slope) for pair, slope in zip(self.pairs, self._slopes, strict=True))
        jumps = np.pad(np.diff(trace.owner)[None] * 1.0, ((0, BAND), (0, 0)))
        changes, own, shared = (np.diff(each, axis=0) for each in (self.difference, own, shared))
        return Rows(changes, own, shared, np.array([*np.asarray(bands), jumps]), trace.owner[1:])


def unchecked_rows(runs: Sequence[Run], channels: tuple[Channel, Channel], drift_order: int) -> list[Rows]:
    """For archives that have only short steps, which must be taken to give the settled value."""
    began, ended = runs[0].traces[1].time[0], runs[-1].traces[1].time[-1]
    parts: list[Rows] = []
    for run in runs:
        seen = Intervals(run, channels)
        trace, since, length = seen.trace, seen.since, float(np.median(seen.lengths))
        # Whatever the response leaves of the dip is alike after every transfer, whichever way it goes.
        fading = np.exp(-since / max(since.min(), *(channel.response.time_constant for channel in channels)))
        terms = [fading**power * _LEFT_OVER for power in (0.25, 0.5, 1, 2)] + seen.time_constant_doubts()
        for each, (response, exponent, _) in seen.pairs:
            doubts = [(size * _TAIL, seconds) for size, seconds in response.tails]
            doubts += [(response.misfit * _UNSEEN * steps, steps * length) for steps in (1, 5)]
            quick, volts = Quickened(each, response.time_constant), exponent * np.median(each.value)
            terms += [size * quick.memory_of_dips(seconds) / volts * MICRO for size, seconds in doubts]
        # A mismatch cancels only as well as the exponents are known, so a step that has one counts for less.
        terms.append(_departures(trace.means(seen.inputs[1]), run.states)[trace.owner] * seen.exponent_doubt)
        terms += [((trace.middle - began) / (ended - began)) ** (n + 1) for n in range(drift_order)]
        parts.append(seen.rows(terms, length * np.array([1.0, 3.0, 9.0])))
    return parts


def _departures(levels: Floats, states: Integers) -> Floats:
    """Of each dc step from the usual level of its polarity, and of each ac step from the mean of those."""
    usual = {sign: float(np.median(levels[states == sign])) for sign in (1, -1) if sign in states}
    usual[0] = sum(usual.values()) / len(usual)
    return levels - np.array([usual[state] for state in states.tolist()])


def _bands(trace: Trace, channel: Channel, slope: Floats) -> Floats:
    """The covariance of one converter's changes in power, for a unit of each kind of noise."""
    spacing, kept = np.diff(trace.time), np.flatnonzero(trace.within)
    lead = -1 / np.expm1(-spacing[kept] / channel.response.time_constant)
    # A change is a weighted sum of three readings in a row, or of four where it spans a transfer.
    start, rows, later = kept[:-1], np.arange(len(kept) - 1), np.diff(kept)
    by_reading = np.zeros((len(rows), 4))
    by_reading[:, 0], by_reading[:, 1] = lead[:-1] - 1, -lead[:-1]
    by_reading[rows, later] += 1 - lead[1:]
    by_reading[rows, later + 1] += lead[1:]
    by_stride = -np.cumsum(by_reading, axis=1)  # the same sum, over a walk's strides between readings

    def band(weights: Floats, variances: Floats) -> Floats:
        places = start[:, None] + np.arange(4)
        weighted = weights * np.pad(variances, (0, 4))[places]
        padded, lags = np.pad(weights, ((0, 0), (4, 0))), np.zeros((BAND + 1, len(rows)))
        for lag in range(BAND + 1):
            count = len(rows) - lag
            aligned = padded[rows[lag:, None], places[:count] - start[lag:, None] + 4]
            lags[lag, :count] = np.sum(weighted[:count] * aligned, axis=1)
        return lags

    white = band(by_reading, np.ones(len(trace.time)))
    meter = white * (1e-9 * MICRO / (channel.exponent * np.median(trace.value))) ** 2
    # Each converter has half the walk. A reading averages it over most of the time to the next.
    walk = (band(by_stride, spacing) - white * 0.8 * spacing.min() / 6) / 2
    return np.array([meter, walk, band(by_reading, (slope * 1e-3) ** 2)])
