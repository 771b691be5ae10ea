"""A random walk about a fitted curve: y(t) = curve + w(t) + noise, with cov(w(s), w(t)) = q min(s, t).

For each ratio λ of q to the noise's variance the fit is generalised least squares. A short series fixes λ
poorly, so the fits are averaged with their restricted likelihoods, and their spread counts too.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..uncertainty.fits import Fit, Floats, least_squares
from ..uncertainty.uncertain import Uncertain, correlated, linear, linkable

MOST_RESULTS = 2000
LABEL = "Fit and random walk"
_RATIOS = np.geomspace(0.1, 1e4, 26)  # λ times the span of the results
_FEWEST_DOF = 3


class _Trial(NamedTuple):
    ratio: float  # λ
    fit: Fit
    noise: float  # its variance
    likelihood: float  # the logarithm


class Series:
    """Results, turned so that noise and walk are both independent from row to row, whatever λ is."""

    def __init__(self, times: Floats, design: Floats, y: Floats, u: Floats | None = None) -> None:
        if len(y) > MOST_RESULTS:
            raise ValueError(f"a random walk takes up to {MOST_RESULTS} results, not {len(y)}; average them")
        if len(y) < (needed := design.shape[1] + _FEWEST_DOF):
            raise ValueError(f"too few points: a random walk needs at least {needed}, and has {len(y)}")
        # The noise is never taken for less than the stated uncertainties.
        self._least = 0.0 if u is None else float(np.mean(u**2))
        sizes = np.ones(len(y)) if u is None else u / math.sqrt(self._least)
        elapsed = times - times.min()
        self.span = float(elapsed.max())
        variances, axes = np.linalg.eigh(np.minimum.outer(elapsed, elapsed) / np.outer(sizes, sizes))
        self.variances: Floats = variances.clip(min=0)
        self.turn: Floats = axes.T / sizes
        self.back: Floats = axes * sizes[:, None]
        self.design, self.y = self.turn @ design, self.turn @ y

    def trial(self, ratio: float) -> _Trial:
        variances = 1 + ratio * self.variances
        fit = least_squares(self.design, self.y, np.sqrt(variances))
        noise = max(fit.chi2 / fit.dof, self._least, 1e-200)
        sizes = float(np.log(variances).sum() - 2 * np.linalg.slogdet(fit.root)[1])
        return _Trial(ratio, fit, noise, -(sizes + fit.dof * math.log(noise) + fit.chi2 / noise) / 2)

    def most_likely(self) -> tuple[float, float]:
        """The variance of the noise, and that which the walk gains in a unit of time."""
        from scipy.optimize import minimize_scalar

        def misfit(logarithm: float) -> float:
            return -self.trial(math.exp(logarithm)).likelihood

        scan: list[float] = np.log(_RATIOS / self.span).tolist()
        at = int(np.argmin([misfit(each) for each in scan]))
        bounds = (scan[max(at - 1, 0)], scan[min(at + 1, len(scan) - 1)])
        best = self.trial(math.exp(minimize_scalar(misfit, bounds=bounds, method="bounded").x))
        return best.noise, best.noise * best.ratio


class Walk:
    """The curve's coefficients, and the walk at any time. All share their inputs."""

    def __init__(self, times: Floats, design: Floats, y: Floats, u: Floats | None) -> None:
        series, (count, unknowns) = Series(times, design, y, u), design.shape
        trials = [series.trial(ratio) for ratio in (_RATIOS / series.span).tolist()]
        weights = np.exp([each.likelihood - max(one.likelihood for one in trials) for each in trials])
        weights /= weights.sum()
        # The state is the coefficients, and then the walk at each result.
        states: list[Floats] = []
        roots: list[Floats] = []
        gain, unseen = np.zeros((unknowns + count, count)), np.zeros(count)
        for weight, (ratio, fit, noise, _) in zip(weights.tolist(), trials, strict=True):
            taken = 1 - 1 / (1 + ratio * series.variances)  # the part of each residual that is walk
            lever = np.vstack([np.eye(unknowns), -taken[:, None] * series.design])
            states.append(np.concatenate([fit.coefficients, taken * fit.residuals]))
            roots.append(math.sqrt(weight * noise) * lever @ fit.root)
            gain += weight * lever @ fit.gain
            gain[unknowns + np.arange(count), np.arange(count)] += weight * taken
            unseen += weight * noise * taken
        state = weights @ np.array(states)
        spread = (np.array(states) - state).T * np.sqrt(weights)
        root = np.hstack([*roots, spread, np.vstack([np.zeros((unknowns, count)), np.diag(np.sqrt(unseen))])])
        gain = gain @ series.turn
        for each in (state, root, gain):
            each[unknowns:] = series.back @ each[unknowns:]
        self._state, self._root, self._gain, self._unknowns = state, root, gain, unknowns
        self._dof = count - unknowns
        (first,) = correlated([0.0], [[1.0]], self._dof, [LABEL])
        self._inputs = [first, *(linkable(1.0, self._dof, LABEL, first) for _ in range(root.shape[1] - 1))]
        self._errors: list[tuple[Uncertain, Floats]] = []
        self._rows = {time: unknowns + row for row, time in enumerate(times.tolist())}
        self._times, self._known = sorted(self._rows), dict[float, Uncertain]()
        self.noise = math.sqrt(weights @ np.array([each.noise for each in trials]))
        self.rate = float(weights @ np.array([each.noise * each.ratio for each in trials]))  # q
        self.residuals: Floats = y - design @ state[:unknowns] - state[unknowns:]

    def carry(self, errors: Sequence[tuple[Uncertain, Floats]]) -> list[Uncertain]:
        """The coefficients, with errors that each reach the results in the proportions of a column."""
        self._errors = list(errors)
        return [self._number(row) for row in range(self._unknowns)]

    def at(self, time: float) -> Uncertain:
        """A new time is tied to its neighbours among those already known, so any two covary rightly."""
        if time in self._rows and time not in self._known:
            self._known[time] = self._number(self._rows[time])
        if time not in self._known:
            place = bisect_left(self._times, time)
            near = self._times[max(place - 1, 0) : place + 1]
            pulls = [1 / abs(time - each) for each in near]
            known = linear([np.array(pulls) / sum(pulls)], [self.at(each) for each in near])[0]
            step = linkable(math.sqrt(self.rate / sum(pulls)), self._dof, LABEL, self._inputs[0])
            self._known[time] = known + step
            self._times.insert(place, time)
        return self._known[time]

    def _number(self, row: int) -> Uncertain:
        gains = [*self._root[row].tolist(), *(self._gain[row] @ column for _, column in self._errors)]
        inputs = [*self._inputs, *(error for error, _ in self._errors)]
        return linear([gains], inputs)[0] + float(self._state[row])
