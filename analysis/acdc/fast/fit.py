"""Generalised least squares over every reading of a point, with the noise learnt from the same readings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky_banded, lapack, solve_triangular
from scipy.optimize import nnls
from scipy.special import chdtri

from ...records import Floats
from .response import Channel
from .rows import BAND, MICRO, Rows, Run, unchecked_rows

_CHANCE = 0.15  # transfers that scatter more than they would this often by chance enlarge the uncertainty
_QUIETEST = 1e-9  # (µV/V)², for readings with no noise at all


class Noise(NamedTuple):
    """Variances."""

    meter: float  # of one reading, in nV²
    walk: float  # of the difference of the two converters, in (µV/V)² a second
    timing: float  # of the time of a reading, in ms²
    transfer: float = 0.0  # of a jump at each transfer, in (µV/V)²


class KnownNoise(NamedTuple):
    """What other readings of the same bench have shown: each variance, and its degrees of freedom."""

    variances: Sequence[float]
    dofs: Sequence[float]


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


class Solution(NamedTuple):
    factor: Floats  # of the covariance, as a lower band
    terms: Floats  # whitened, with the rows of the priors at the end
    triangle: Floats  # of their QR factors
    sizes: Floats  # of the terms; the last is the difference
    residuals: Floats  # whitened
    own: Floats  # each run's own terms, whitened and orthonormal

    @property
    def u(self) -> float:
        return float(1 / abs(self.triangle[-1, -1]))

    @property
    def signal(self) -> Floats:
        """The difference's own term, without what the others can mimic; of length 1."""
        last = np.zeros(len(self.triangle))
        last[-1] = self.u
        return self.terms @ np.asarray(solve_triangular(self.triangle, last * self.triangle[-1, -1]), float)


class Fit:
    """The least-squares problem of some runs, whose last `free` shared terms have no prior."""

    def __init__(self, parts: Sequence[Rows], free: int, quietest: float = _QUIETEST) -> None:
        self._changes = np.concatenate([part.changes for part in parts])
        self._own = np.vstack([part.own for part in parts])
        self._run = np.repeat(np.arange(len(parts)), [len(part.changes) for part in parts])
        self._terms = np.vstack([part.shared for part in parts])
        self._priors = np.eye(self._terms.shape[1] - free, self._terms.shape[1] + 1)
        self._bands = np.concatenate([part.bands for part in parts], axis=2)
        before = np.cumsum([0] + [int(part.steps[-1]) + 1 for part in parts])
        self._steps = np.concatenate([part.steps + n for part, n in zip(parts, before, strict=False)])
        self._transfers = np.delete(np.arange(int(before[-1])), before[:-1])  # the steps that follow another
        self._spare, self._quietest = len(self._changes) - free, quietest

    def transfers_scatter(self, solution: Solution) -> bool:
        """Noise that comes with the transfers, as from a contact, is in the readings of no one step.

        Few transfers cannot measure it, so it enters only where they scatter more than the rest explains.
        """
        pulls, weights = self._pulls(solution)
        spare = len(self._transfers) - 2
        return spare > 0 and float(np.sum((pulls**2 / weights)[self._transfers])) > float(
            chdtri(spare, _CHANCE)
        )

    def summary(self, variances: Floats, solution: Solution, information: Floats) -> Estimate:
        rows, value = len(self._changes), float(solution.sizes[-1])
        pulls, step_weights = self._pulls(solution)
        weights = _divide(solution.factor, solution.signal[:rows], transposed=True) * solution.u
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
            value / MICRO,
            # Whoever stops as soon as a variance looks small finds it too small, by about 2 parts in dof.
            math.sqrt(variance * (1 + 2 / dof)) / MICRO,
            dof,
            Noise(*variances.tolist()),
            (value + pulls / step_weights) / MICRO,
            step_weights * MICRO**2,
            outliers,
        )

    def _pulls(self, solution: Solution) -> tuple[Floats, Floats]:
        """For each step: its weight times how far it would move the value, and that weight."""
        rows = len(self._changes)
        signal = solution.signal[:rows] / solution.u
        weights = np.bincount(self._steps, signal**2) + 1e-30
        pulls = np.bincount(self._steps, signal * solution.residuals[:rows])
        pulls -= weights * pulls.sum() / weights.sum()  # the priors' small share
        return np.asarray(pulls, float), np.asarray(weights, float)

    def solve(self, variances: Floats) -> Solution:
        factor = self._factor(variances)
        white, own = self._whiten(factor, np.column_stack([self._terms, self._changes]))
        white = np.vstack([white, self._priors])
        whole = upper_triangle(white)
        triangle = whole[:-1, :-1]
        sizes = np.asarray(solve_triangular(triangle, whole[:-1, -1], check_finite=False))
        return Solution(factor, white[:, :-1], triangle, sizes, white[:, -1] - white[:, :-1] @ sizes, own)

    def evidence(self, variances: Floats, further: Floats) -> Floats:
        """What the readings say of further terms with no prior: the rows of a triangular system.

        Its columns are the difference, those terms and what was seen. Only the first row has the difference.
        """
        columns = np.column_stack([self._terms, further, self._changes])
        white, _ = self._whiten(self._factor(variances), columns)
        priors = np.pad(self._priors, ((0, 0), (0, further.shape[1])))
        before = self._terms.shape[1] - 1
        return upper_triangle(np.vstack([white, priors]))[before:-1, before:]

    def _factor(self, variances: Floats) -> Floats:
        covariance = np.tensordot(variances, self._bands[: len(variances)], 1)
        return np.asarray(cholesky_banded(covariance, lower=True))

    def _whiten(self, factor: Floats, columns: Floats) -> tuple[Floats, Floats]:
        """Without each run's own terms, whose priors' residuals follow. Also gives those terms' basis.

        Taking them out run by run keeps the cost in proportion to the readings, however many runs there are.
        """
        count, starts = self._own.shape[1], np.flatnonzero(np.diff(self._run, prepend=-1))
        white = _divide(factor, np.column_stack([self._own, columns]))
        left, fitted, bases = list[Floats](), list[Floats](), list[Floats]()
        for part in np.split(white, starts[1:]):
            basis = np.asarray(np.linalg.qr(np.vstack([part[:, :count], np.eye(count)]))[0], float)
            own, rest = basis[:-count], part[:, count:]
            along = own.T @ rest
            left.append(rest - own @ along)
            fitted.append(-basis[-count:] @ along)
            bases.append(own)
        return np.vstack(left + fitted), np.vstack(bases)

    def _expected(self, variances: Floats, solution: Solution, nudges: Floats) -> Floats:
        """For each kind of noise, the slope of the logarithm of the restricted likelihood's determinant."""
        rows, bands = len(self._changes), self._bands[: len(variances)]
        nudged = np.array([self._factor(variances + nudge)[0] for nudge in np.diag(nudges)])
        basis = solution.terms[:rows] @ np.linalg.inv(solution.triangle)
        taken = _divide(solution.factor, np.hstack([solution.own, basis]), transposed=True)
        slopes = 2 * np.log(nudged / solution.factor[0]).sum(axis=1) / nudges
        for lag in range(BAND + 1):
            products = np.einsum("ij,ij->i", taken[lag:], taken[: rows - lag])
            slopes -= bands[:, lag, : rows - lag] @ products * (2 if lag else 1)
        return slopes

    def _first_guess(self) -> Floats:
        sizes = self._bands[:, 0].mean(axis=1)
        variances = np.array([1 / sizes[0], 0.03 / sizes[1], 0.0]) * max(
            float(np.median(self._changes**2)), self._quietest
        )
        for _ in range(2):
            variances *= max(float(np.sum(self.solve(variances).residuals ** 2)) / self._spare, 1e-3)
        return variances

    def learn_noise(
        self, guess: Floats | None = None, known: KnownNoise | None = None
    ) -> tuple[Floats, Solution, Floats]:
        """Restricted maximum likelihood, by the average-information iteration, with no variance below 0."""
        variances = self._first_guess() if guess is None else guess
        rows, bands, rounds = len(self._changes), self._bands[: len(variances)], 0
        sizes = bands[:, 0].mean(axis=1) + 1e-30
        floor = self._quietest / sizes * (np.arange(len(sizes)) < 2)
        variances = np.maximum(variances, floor)
        usual, dofs = (np.append(each, np.zeros(4))[: len(sizes)] for each in known or ((), ()))
        while True:
            solution = self.solve(variances)
            pull = _divide(solution.factor, solution.residuals[:rows], transposed=True)
            effects = np.column_stack([_times(band, pull) for band in bands])
            white = np.pad(self._whiten(solution.factor, effects)[0], ((0, len(self._priors)), (0, 0)))
            along = solve_triangular(solution.triangle, solution.terms.T @ white, trans="T")
            white -= solution.terms @ solve_triangular(solution.triangle, along)
            # What is known counts as so many further readings, which a far noisier point outweighs.
            further = dofs / (2 * variances**2 + 1e-60)
            information = white.T @ white / 2 + np.diag(further)
            information += np.diag(1e-9 * np.diag(information) + 1e-30)
            units = 1 / np.sqrt(np.diag(information))
            nudges = 1e-5 * np.minimum(units, (variances @ sizes) / sizes)
            score = (pull @ effects - self._expected(variances, solution, nudges)) / 2
            score += further * (usual - variances)
            root = np.linalg.cholesky(information * np.outer(units, units))
            aim = root.T @ (variances / units) + solve_triangular(root, score * units, lower=True)
            change = np.maximum(nnls(root.T, aim)[0] * units, np.maximum(variances / 4, floor)) - variances
            rounds += 1
            if change @ information @ change < 1e-2 or rounds == 60:
                return variances, solution, information
            variances = variances + change * (1.0 if rounds < 8 else 0.5)


class Problem(Fit):
    """Short steps alone, taken as settled."""

    def __init__(self, runs: Sequence[Run], channels: tuple[Channel, Channel], drift_order: int = 1) -> None:
        # The drift, the reversal error and the difference have no prior.
        super().__init__(unchecked_rows(runs, channels, drift_order), drift_order + 2)

    def estimate(self) -> Estimate:
        variances, solution, information = self.learn_noise()
        if self.transfers_scatter(solution):
            variances, solution, information = self.learn_noise(np.append(variances, solution.u**2))
        return self.summary(variances, solution, information)


def upper_triangle(matrix: Floats) -> Floats:
    """R of the QR factors, square even if there are few rows."""
    found = np.asarray(np.linalg.qr(matrix, mode="r"), float)
    return (
        np.pad(found, ((0, matrix.shape[1] - len(found)), (0, 0))) if len(found) < matrix.shape[1] else found
    )


def _divide(factor: Floats, columns: Floats, transposed: bool = False) -> Floats:
    """By a lower triangular band."""
    return np.asarray(lapack.dtbtrs(factor, columns, "L", "T" if transposed else "N")[0])


def _times(band: Floats, vector: Floats) -> Floats:
    """A symmetric matrix, given as its lower band, times a vector."""
    product = band[0] * vector
    for lag in range(1, BAND + 1):
        product[lag:] += band[lag, :-lag] * vector[:-lag]
        product[:-lag] += band[lag, :-lag] * vector[lag:]
    return product
