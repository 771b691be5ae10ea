"""The covariance of a point's results, and the coverage factors that its degrees of freedom call for."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, stdtr, stdtridf, stdtrit

from ...config.comparison.source import Source
from .estimators import Estimate, Floats, K, pair_variances, spreads, with_covariance
from .outcome import Equivalences, Point, Results

TAIL = float(ndtr(K))  # the interval covers 95.45 %, so that infinite degrees of freedom give exactly 2
_ENOUGH = 0.93  # a fixed k that covers less is warned of
_INFINITE = 1e7  # degrees of freedom


def factor(dof: ArrayLike) -> Floats:
    """k from Student's t."""
    dof = np.asarray(dof, dtype=float)
    k, finite = np.full(dof.shape, K), dof < _INFINITE
    k[finite] = stdtrit(dof[finite], TAIL)
    return k


def dof_of(k: ArrayLike) -> Floats:
    """The degrees of freedom for which Student's t gives `k`."""
    k = np.asarray(k, dtype=float)
    dof, finite = np.full(k.shape, math.inf), k > K + 1 / _INFINITE
    distinct, places = np.unique(k[finite], return_inverse=True)
    dof[finite] = np.round(stdtridf(TAIL, distinct), 7)[places]  # the root is no better than this
    return dof


def _share(part: Floats, variances: Floats) -> Floats:
    return np.divide(part, variances, out=np.zeros(part.shape), where=variances > 0)


def _welch_satterthwaite(inverse: Floats) -> Floats:
    return factor(np.divide(1, inverse, out=np.full(inverse.shape, math.inf), where=inverse > 1 / _INFINITE))


@dataclass(frozen=True)
class Model:
    """The results at a point, with the covariance of what the laboratories reported.

    The laboratories' degrees of freedom combine by Welch-Satterthwaite. A scatter from a few residuals is
    expanded by its own Student's t, and added in quadrature (Banerjee). Welch-Satterthwaite would not do for
    it: when three checks agree by chance, it takes their scatter as both small and beside the point.
    """

    results: Results
    reported: Floats

    @classmethod
    def of(cls, point: Point) -> "Model":
        results = point.results
        reported = point.covariance - (0.0 if results.fitted is None else results.fitted)
        np.fill_diagonal(reported, results.u_reported**2)
        return cls(results, reported)

    @cached_property
    def own(self) -> Floats:
        """The covariance that the weights come from."""
        own = self.reported.copy()
        np.fill_diagonal(own, self.results.u**2)
        return own

    @cached_property
    def covariance(self) -> Floats:
        return self.own if self.results.fitted is None else self.own + self.results.fitted

    @cached_property
    def allowance(self) -> Floats:
        """What must be added to the covariance for k = 2 to cover a poorly known scatter."""
        parts = [((factor(each.dof) / K) ** 2 - 1) * each.covariance for each in self.results.scatters]
        return sum(parts, np.zeros(self.reported.shape))

    def _widened(self, k: Floats, parts: list[Floats], variances: Floats) -> Floats:
        """`parts` holds each scatter's share of `variances`."""
        more = [
            np.maximum(factor(each.dof) ** 2 - k**2, 0.0) * np.maximum(_share(part, variances), 0.0)
            for each, part in zip(self.results.scatters, parts, strict=True)
        ]
        return np.sqrt(k**2 + sum(more)) if more else k

    def factors(self, contrasts: Floats, u: Floats, k: Floats | None = None) -> Floats:
        """For combinations of the results whose uncertainties are `u`; `k` allows for the stated dof."""
        if k is None:
            shares = _share((contrasts @ self.reported) * contrasts, u[:, None] ** 2)
            k = _welch_satterthwaite((shares**2 / self.results.dof).sum(axis=1))
        return self._widened(k, [spreads(contrasts, each.covariance) for each in self.results.scatters], u**2)

    @property
    def _exact(self) -> bool:
        return not self.results.scatters and bool(np.isinf(self.results.dof).all())

    def complete(self, estimate: Estimate, *, stated_dof: bool = True) -> Estimate:
        """An estimate made from `own`, with the fit's covariance and its coverage factors."""
        if self.results.fitted is not None:
            estimate = with_covariance(estimate, self.results.fitted)
        if self._exact:
            return estimate
        contrasts = np.vstack([estimate.weights, estimate.contrasts])
        u = np.append(estimate.u, estimate.u_differences)
        known = np.append(estimate.k, np.broadcast_to(estimate.k_differences, estimate.weights.shape))
        k = self.factors(contrasts, u, None if stated_dof else known)
        return replace(estimate, k=float(k[0]), k_differences=k[1:])

    def pairs(self) -> Equivalences:
        x, variances = self.results.x, pair_variances(self.covariance)
        k = np.broadcast_to(K, variances.shape)
        if not self._exact:
            shares = _share(np.diag(self.reported)[:, None] - self.reported, variances)
            halves = shares**2 / self.results.dof[:, None]
            parts = [pair_variances(each.covariance) for each in self.results.scatters]
            k = self._widened(_welch_satterthwaite(halves + halves.T), parts, variances)
        return Equivalences(x[:, None] - x, np.sqrt(variances), k)


def stated_factor(source: Source, k: ArrayLike) -> Floats:
    """The k that is used: 2 where it would be written as 2.00, and throughout if the file asks for that."""
    return np.where((np.abs(np.asarray(k) - K) < 0.005) | (source.spec.coverage_factor is not None), K, k)


def with_stated_factors(source: Source, point: Point) -> Point:
    if source.spec.coverage_factor is not None:
        largest = max(point.estimate.k, point.equivalences.k.max(), point.pairs.k.max())
        if (covered := 2 * float(stdtr(dof_of(largest), K)) - 1) < _ENOUGH:
            source.warnings.append(
                f"{point.name}: with so few degrees of freedom, k = 2 covers as little as "
                f"{100 * covered:.0f} %; remove coverage_factor for 95.45 %"
            )

    def of_differences(each: Equivalences) -> Equivalences:
        return replace(each, k=stated_factor(source, each.k))

    def of_estimate(each: Estimate) -> Estimate:
        k = float(stated_factor(source, each.k))
        return replace(each, k=k, k_differences=stated_factor(source, each.k_differences))

    return replace(
        point,
        estimate=of_estimate(point.estimate),
        pairs=of_differences(point.pairs),
        leave_one_out=point.leave_one_out and of_differences(point.leave_one_out),
        alternatives={name: of_estimate(each) for name, each in point.alternatives.items()},
    )
