"""Generalised least squares over every reading of a point, with the noise learnt from the same readings.

Each converter's power is recovered and referred to its input, and the two are subtracted, which removes the
sources' noise and the mismatch. The interval that holds a transfer is left out, so the size of each gap is
free. What is left is a square wave, the ac-dc difference, on a random walk. Taking the change from each
interval to the next makes the covariance a band, so time and memory grow in proportion to the readings.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky_banded, solve_banded, solve_triangular
from scipy.optimize import nnls
from scipy.special import chdtri

from ...records import Floats, Integers
from .response import Channel, Quickened, Trace

_MICRO = 1e6  # the fit works in µV/V
_BAND = 2
_CHANCE = 0.15  # transfers that scatter more than they would this often by chance enlarge the uncertainty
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


class Noise(NamedTuple):
    """Variances."""

    meter: float  # of one reading, in nV²
    walk: float  # of the difference of the two converters, in (µV/V)² a second
    timing: float  # of the time of a reading, in ms²
    transfer: float = 0.0  # of a jump at each transfer, in (µV/V)²


@dataclass(frozen=True)
class Estimate:
    """`value` is ln((1 + δ_test)/(1 + δ_reference)), as a plain ratio like the rest."""

    value: float
    u: float
    dof: float
    noise: Noise
    # For each step, through all the runs. The weighted mean of the values is `value`.
    step_values: Floats
    step_weights: Floats  # 1/u²
    step_outliers: Floats  # the largest residual, in robust standard deviations


class _Solution(NamedTuple):
    factor: Floats  # of the covariance, as a lower band
    basis: Floats  # orthonormal, of the whitened terms; the last is the difference's own
    residuals: Floats  # whitened, with those of the priors at the end
    value: float
    u: float
    log_determinant: float


class Problem:
    """The least-squares problem of some runs."""

    def __init__(self, runs: Sequence[Run], channels: tuple[Channel, Channel], drift_order: int = 1) -> None:
        span = runs[0].traces[1].time[0], runs[-1].traces[1].time[-1]
        parts = [_rows(run, channels, span, drift_order) for run in runs]
        self._changes = np.concatenate([part.changes for part in parts])
        self._own = np.vstack([part.own for part in parts])
        self._run = np.repeat(np.arange(len(parts)), [len(part.changes) for part in parts])
        self._terms = np.vstack([part.shared for part in parts])
        count = self._terms.shape[1]
        free = drift_order + 2  # drift, reversal error and the difference have no prior
        self._priors = np.eye(count)[:-free]
        self._bands = np.concatenate([part.bands for part in parts], axis=2)
        before = np.cumsum([0] + [len(run.states) for run in runs])
        self._steps = np.concatenate([part.steps + n for part, n in zip(parts, before, strict=False)])
        self._transfers = np.delete(np.arange(int(before[-1])), before[:-1])  # the steps that follow another
        self._spare = len(self._changes) - free

    def estimate(self) -> Estimate:
        variances, solution, information = self._learn_noise()
        pulls, step_weights = self._pulls(solution)
        # Noise that comes with the transfers, as from a contact, is in the readings of no one step. Few
        # transfers cannot measure it, so it enters only where they scatter more than the rest explains.
        spare = len(self._transfers) - 2
        squares = float(np.sum((pulls**2 / step_weights)[self._transfers]))
        if spare > 0 and squares > chdtri(spare, _CHANCE):
            variances, solution, information = self._learn_noise(np.append(variances, solution.u**2))
            pulls, step_weights = self._pulls(solution)
        rows = len(self._changes)
        weights = self._unwhiten(solution, solution.basis[:rows, -1]) * solution.u
        slopes = np.array([weights @ _times(band, weights) for band in self._bands[: len(variances)]])
        # An offset of one step is in two transfers with the same sign, which the band takes as independent.
        variance = solution.u**2 + float(slopes[3:] @ variances[3:])
        slopes[3:] *= 2
        # Satterthwaite: how well the variances are known gives the degrees of freedom of u.
        dof = float(2 * variance**2 / (slopes @ np.linalg.solve(information, slopes)))
        dof = min(max(dof, 1.0), self._spare)
        outliers, sizes = np.zeros(len(step_weights)), np.abs(solution.residuals[:rows])
        np.maximum.at(outliers, self._steps, sizes / max(1.4826 * float(np.median(sizes)), 0.1))
        return Estimate(
            solution.value / _MICRO,
            # Whoever stops as soon as a variance looks small finds it too small, by about 2 parts in dof.
            math.sqrt(variance * (1 + 2 / dof)) / _MICRO,
            dof,
            Noise(*variances.tolist()),
            (solution.value + pulls / step_weights) / _MICRO,
            step_weights * _MICRO**2,
            outliers,
        )

    def _pulls(self, solution: _Solution) -> tuple[Floats, Floats]:
        """For each step: its weight times how far it would move the value, and that weight."""
        rows = len(self._changes)
        signal = solution.basis[:rows, -1] / solution.u
        weights = np.bincount(self._steps, signal**2) + 1e-30
        pulls = np.bincount(self._steps, signal * solution.residuals[:rows])
        pulls -= weights * pulls.sum() / weights.sum()  # the priors' small share
        return np.asarray(pulls, float), np.asarray(weights, float)

    def _solve(self, variances: Floats) -> _Solution:
        covariance = np.tensordot(variances, self._bands[: len(variances)], 1)
        factor = np.asarray(cholesky_banded(covariance, lower=True))
        white, of_own = self._whiten(factor, np.column_stack([self._terms, self._changes]))
        basis, triangle = np.linalg.qr(np.vstack([white[:, :-1], self._priors]))
        observed = np.concatenate([white[:, -1], np.zeros(len(self._priors))])
        along = basis.T @ observed
        diagonal = np.diag(triangle)
        determinant = of_own + 2 * float(np.log(factor[0]).sum() + np.log(np.abs(diagonal)).sum())
        value, u = float(along[-1] / diagonal[-1]), float(1 / abs(diagonal[-1]))
        return _Solution(factor, basis, observed - basis @ along, value, u, determinant)

    def _whiten(self, factor: Floats, columns: Floats) -> tuple[Floats, float]:
        """Without each run's own terms, whose priors' residuals follow. Also gives their log determinant.

        Taking them out run by run keeps the cost in proportion to the readings, however many runs there are.
        """
        count, starts = self._own.shape[1], np.flatnonzero(np.diff(self._run, prepend=-1))
        white = solve_banded((_BAND, 0), factor, np.column_stack([self._own, columns]))
        own, rest = white[:, :count], white[:, count:]
        sums = np.stack([np.add.reduceat(each[:, None] * white, starts) for each in own.T], axis=1)
        squares = sums[..., :count] + np.eye(count)
        sizes = np.linalg.solve(squares, sums[..., count:])
        left = rest - sum(own[:, [n]] * sizes[self._run, n] for n in range(count))
        return np.vstack([left, -np.concatenate(sizes)], dtype=float), float(
            np.linalg.slogdet(squares)[1].sum()
        )

    def _unwhiten(self, solution: _Solution, values: Floats) -> Floats:
        upper = np.array([np.roll(solution.factor[lag], lag) for lag in range(_BAND, -1, -1)])
        return np.asarray(solve_banded((0, _BAND), upper, values))

    def _first_guess(self) -> Floats:
        sizes = self._bands[:, 0].mean(axis=1)
        variances = np.array([1 / sizes[0], 0.03 / sizes[1], 0.0]) * max(
            float(np.median(self._changes**2)), 1e-9
        )
        for _ in range(2):
            variances *= max(float(np.sum(self._solve(variances).residuals ** 2)) / self._spare, 1e-3)
        return variances

    def _learn_noise(self, guess: Floats | None = None) -> tuple[Floats, _Solution, Floats]:
        """Restricted maximum likelihood, by the average-information iteration, with no variance below 0."""
        variances = self._first_guess() if guess is None else guess
        rows, bands, rounds = len(self._changes), self._bands[: len(variances)], 0
        sizes = bands[:, 0].mean(axis=1) + 1e-30
        floor = 1e-9 / sizes * (np.arange(len(sizes)) < 2)  # for readings with no noise at all
        while True:
            solution = self._solve(variances)
            pull = self._unwhiten(solution, solution.residuals[:rows])
            effects = np.column_stack([_times(band, pull) for band in bands])
            white = np.pad(self._whiten(solution.factor, effects)[0], ((0, len(self._priors)), (0, 0)))
            white -= solution.basis @ (solution.basis.T @ white)
            information = white.T @ white / 2
            information += np.diag(1e-9 * np.diag(information) + 1e-30)
            units = 1 / np.sqrt(np.diag(information))
            nudges = np.diag(1e-4 * np.minimum(units, (variances @ sizes) / sizes))
            nudged = np.array([self._solve(variances + nudge).log_determinant for nudge in nudges])
            score = (pull @ effects - (nudged - solution.log_determinant) / np.diag(nudges)) / 2
            root = np.linalg.cholesky(information * np.outer(units, units))
            aim = root.T @ (variances / units) + solve_triangular(root, score * units, lower=True)
            change = np.maximum(nnls(root.T, aim)[0] * units, np.maximum(variances / 4, floor)) - variances
            rounds += 1
            if change @ information @ change < 1e-2 or rounds == 60:
                return variances, solution, information
            variances = variances + change * (1.0 if rounds < 8 else 0.5)


def _times(band: Floats, vector: Floats) -> Floats:
    """A symmetric matrix, given as its lower band, times a vector."""
    product = band[0] * vector
    for lag in range(1, _BAND + 1):
        product[lag:] += band[lag, :-lag] * vector[:-lag]
        product[:-lag] += band[lag, :-lag] * vector[lag:]
    return product


def _departures(levels: Floats, states: Integers) -> Floats:
    """Of each dc step from the usual level of its polarity, and of each ac step from the mean of those."""
    usual = {sign: float(np.median(levels[states == sign])) for sign in (1, -1) if sign in states}
    usual[0] = sum(usual.values()) / len(usual)
    return levels - np.array([usual[state] for state in states.tolist()])


class _Rows(NamedTuple):
    changes: Floats
    own: Floats  # the terms of this run alone
    shared: Floats
    bands: Floats  # the covariance for a unit of each kind of noise
    steps: Integers


def _rows(run: Run, channels: tuple[Channel, Channel], span: tuple[float, float], drift_order: int) -> _Rows:
    pairs = list(zip(run.traces, channels, strict=True))
    trace = run.traces[1]
    age, since = trace.middle - trace.time[0], trace.middle - trace.transfers[trace.owner]
    states = run.states[trace.owner]
    slopes = [
        each.slope(channel.response.time_constant) / channel.exponent * _MICRO for each, channel in pairs
    ]
    # What the steps before the run have left in the tails.
    length = float(np.median(np.diff(trace.transfers)))
    own = np.exp(-age[:, None] / (length * np.array([1.0, 3.0, 9.0]))) * _LEFT_OVER
    # Whatever the response leaves of the dip is alike after every transfer, whichever way it goes.
    fading = np.exp(-since / max(since.min(), *(channel.response.time_constant for channel in channels)))
    shared = [fading**power * _LEFT_OVER for power in (0.25, 0.5, 1, 2)]
    # Where the dips differ in size, a slightly wrong response would not cancel.
    for (each, channel), slope in zip(pairs, slopes, strict=True):
        middle = ((slope[1:] + slope[:-1]) / 2)[each.within]
        response, volts = channel.response, channel.exponent * np.median(each.value)
        shared.append(middle * response.time_constant * response.misfit * _TIME_CONSTANT)
        doubts = [(size * _TAIL, seconds) for size, seconds in response.tails]
        doubts += [(response.misfit * _UNSEEN * steps, steps * length) for steps in (1, 5)]
        quick = Quickened(each, response.time_constant)
        shared += [size * quick.memory_of_dips(seconds) / volts * _MICRO for size, seconds in doubts]
    inputs = [channel.inputs(each) * _MICRO for each, channel in pairs]
    difference = inputs[0] - inputs[1]
    # A mismatch cancels only as well as the exponents are known, so a step that has one counts for less.
    mismatch = _departures(trace.means(inputs[1]), run.states)[trace.owner]
    shared.append(mismatch * _MISMATCH * math.hypot(*(each.u_exponent / each.exponent for each in channels)))
    shared += [((trace.middle - span[0]) / (span[1] - span[0])) ** (n + 1) for n in range(drift_order)]
    shared += [states / 2, (states == 0) * 1.0]
    bands = sum(_bands(*pair, slope) for pair, slope in zip(pairs, slopes, strict=True))
    jumps = np.pad(np.diff(trace.owner)[None] * 1.0, ((0, _BAND), (0, 0)))
    changes = [np.diff(each, axis=0) for each in (difference, own, np.column_stack(shared))]
    return _Rows(changes[0], changes[1], changes[2], np.array([*np.asarray(bands), jumps]), trace.owner[1:])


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
        padded, lags = np.pad(weights, ((0, 0), (4, 0))), np.zeros((_BAND + 1, len(rows)))
        for lag in range(_BAND + 1):
            count = len(rows) - lag
            aligned = padded[rows[lag:, None], places[:count] - start[lag:, None] + 4]
            lags[lag, :count] = np.sum(weighted[:count] * aligned, axis=1)
        return lags

    white = band(by_reading, np.ones(len(trace.time)))
    meter = white * (1e-9 * _MICRO / (channel.exponent * np.median(trace.value))) ** 2
    # Each converter has half the walk. A reading averages it over most of the time to the next.
    walk = (band(by_stride, spacing) - white * 0.8 * spacing.min() / 6) / 2
    return np.array([meter, walk, band(by_reading, (slope * 1e-3) ** 2)])
