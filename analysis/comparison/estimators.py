"""Reference values, each with the uncertainty of every result's difference from it.

Every function takes the results `x`, their covariance matrix, and a mask of those inside the
reference value. None has an absolute tolerance, so the unit's scale cannot matter.
"""

import math
from dataclasses import dataclass, field, replace
from importlib import import_module

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
K = 2.0  # the coverage factor of an uncertainty with infinite degrees of freedom
_BLOCK = 1_000_000  # random numbers held at once


@dataclass(frozen=True)
class Consistency:
    """The χ² test of results about their weighted mean. One result alone has nothing to test."""

    chi2: float = math.nan
    dof: int = 0
    p: float = math.nan
    birge: float = math.nan


@dataclass(frozen=True)
class Estimate:
    value: float
    u: float
    weights: Floats  # zero outside; for the median, how often each result was the middle one
    u_differences: Floats  # of each x − value
    details: dict[str, float] = field(default_factory=dict[str, float])  # the method's own figures
    k: float = K
    k_differences: Floats | float = K

    @property
    def expanded(self) -> float:
        return self.k * self.u

    @property
    def expanded_differences(self) -> Floats:
        return self.k_differences * self.u_differences

    @property
    def contrasts(self) -> Floats:
        """Row i holds the sensitivity of D_i to each result."""
        return np.eye(len(self.weights)) - self.weights


def is_correlated(covariance: Floats) -> bool:
    return int(np.count_nonzero(covariance)) > len(covariance)


def _normalised(weights: Floats, inside: Mask) -> Floats:
    kept = np.where(inside, weights, 0.0)
    return kept / kept.sum()


def _centre(x: Floats, weights: Floats) -> float:
    """Summed as differences, so that parts in 10^8 of a large value survive."""
    origin = x[np.argmax(weights)]
    return float(origin + weights @ (x - origin))


def _chi2(x: Floats, variances: Floats) -> float:
    weights = 1 / variances
    return float(weights @ (x - _centre(x, weights / weights.sum())) ** 2)


def _solve(covariance: Floats, vector: Floats) -> Floats:
    u = np.sqrt(np.diag(covariance))
    return np.asarray(np.linalg.solve(covariance / np.outer(u, u), vector / u) / u, dtype=np.float64)


def consistency(x: Floats, covariance: Floats) -> Consistency:
    dof = len(x) - 1
    if dof < 1:
        return Consistency()
    if is_correlated(covariance):
        weights = _solve(covariance, np.ones(len(x)))
        residuals = x - _centre(x, weights / weights.sum())
        chi2 = float(residuals @ _solve(covariance, residuals))
    else:
        chi2 = _chi2(x, np.diag(covariance))
    return Consistency(chi2, dof, float(chdtrc(dof, chi2)), math.sqrt(chi2 / dof))


def _linear(x: Floats, covariance: Floats, weights: Floats) -> Estimate:
    """The law of propagation for Σ w x and for each x − Σ w x.

    The second is not taken as u² − u_R², which loses its digits when one result has nearly all the weight.
    """
    contrasts = np.eye(len(x)) - weights
    if is_correlated(covariance):
        variances = spreads(contrasts, covariance)
    else:
        variances = contrasts**2 @ np.diag(covariance)
    u = math.sqrt(weights @ covariance @ weights)
    return Estimate(_centre(x, weights), u, weights, np.sqrt(variances))


def _with_variance(estimate: Estimate, variance: float) -> Estimate:
    """Another u_R than the propagated one: u²(D) = (1 − 2w) u² + u_R² follows it."""
    variances = estimate.u_differences**2 + (variance - estimate.u**2)
    with np.errstate(invalid="ignore"):  # the caller refuses a negative variance, which arrives as NaN
        return replace(estimate, u=math.sqrt(variance), u_differences=np.sqrt(variances))


def spreads(contrasts: Floats, covariance: Floats) -> Floats:
    """The variance of each row's combination of the results."""
    return ((contrasts @ covariance) * contrasts).sum(axis=1)


def pair_variances(covariance: Floats) -> Floats:
    variances = np.diag(covariance)
    return np.maximum(variances[:, None] + variances - 2 * covariance, 0.0)


def with_covariance(estimate: Estimate, more: Floats) -> Estimate:
    """The estimate once `more` is added to the results' covariance, with the weights as they were."""
    variance = estimate.u**2 + float(estimate.weights @ more @ estimate.weights)
    variances = estimate.u_differences**2 + spreads(estimate.contrasts, more)
    return replace(estimate, u=math.sqrt(max(variance, 0.0)), u_differences=np.sqrt(np.maximum(variances, 0)))


def weighted_mean(x: Floats, covariance: Floats, inside: Mask) -> Estimate:
    return _linear(x, covariance, _normalised(1 / np.diag(covariance), inside))


def generalised_least_squares(x: Floats, covariance: Floats, inside: Mask) -> Estimate:
    weights = np.zeros(len(x))
    weights[inside] = _solve(covariance[np.ix_(inside, inside)], np.ones(int(inside.sum())))
    return _linear(x, covariance, weights / weights.sum())


def mean(x: Floats, covariance: Floats, inside: Mask, *, scatter: bool = False) -> Estimate:
    estimate = _linear(x, covariance, _normalised(np.ones(len(x)), inside))
    if not scatter:
        return estimate
    return _with_variance(estimate, float(x[inside].var(ddof=1)) / int(inside.sum()))


def _random_effects(x: Floats, covariance: Floats, inside: Mask, tau2: float) -> Estimate:
    """The dark uncertainty τ belongs to every result, and so to every degree of equivalence."""
    estimate = weighted_mean(x, covariance + tau2 * np.eye(len(x)), inside)
    return replace(estimate, details={"tau": math.sqrt(tau2)})


def dersimonian_laird(x: Floats, covariance: Floats, inside: Mask) -> Estimate:
    variances = np.diag(covariance)[inside]
    weights = 1 / variances
    excess = _chi2(x[inside], variances) - (len(weights) - 1)
    # Σw − Σw²/Σw, written without the subtraction.
    slope = 2 * float(weights[1:] @ np.cumsum(weights)[:-1]) / float(weights.sum())
    return _random_effects(x, covariance, inside, max(excess / slope, 0.0))


def _mandel_paule_variance(x: Floats, variances: Floats) -> float:
    """The τ² that brings χ² down to n − 1."""
    if _chi2(x, variances) <= len(x) - 1:
        return 0.0
    scale = float(x.var(ddof=1))  # the root lies below the sample variance

    def excess(share: float) -> float:
        return _chi2(x, variances + share * scale) - (len(x) - 1)

    brentq = import_module("scipy.optimize").brentq  # slow to load, and untyped
    return scale * float(brentq(excess, 0.0, 2.0, xtol=1e-300, rtol=1e-14, maxiter=2000))


def mandel_paule(x: Floats, covariance: Floats, inside: Mask) -> Estimate:
    tau2 = _mandel_paule_variance(x[inside], np.diag(covariance)[inside])
    return _random_effects(x, covariance, inside, tau2)


def knapp_hartung(estimate: Estimate, x: Floats, covariance: Floats, inside: Mask) -> Estimate:
    """The modified rule: a random-effects mean's variance grows with the scatter, and never shrinks."""
    variances = np.diag(covariance)[inside] + estimate.details["tau"] ** 2
    q = _chi2(x[inside], variances) / (len(variances) - 1)
    return _with_variance(estimate, max(q, 1.0) * estimate.u**2)


def power_moderated(x: Floats, covariance: Floats, inside: Mask, *, alpha: float | None = None) -> Estimate:
    """Pommé and Keightley's mean, which lies between the arithmetic (α = 0) and Mandel-Paule (α = 2)."""
    count = int(inside.sum())
    alpha = 2 - 3 / count if alpha is None else alpha
    stated = np.diag(covariance)
    tau2 = _mandel_paule_variance(x[inside], stated[inside])
    variances = stated + tau2
    typical = max(float(x[inside].var(ddof=1)), count / float((1 / variances[inside]).sum()))
    raw = np.where(inside, (variances / typical) ** (-alpha / 2), 0.0)
    weights = raw / raw.sum()
    correlated = float(weights @ (covariance - np.diag(stated)) @ weights)
    estimate = _with_variance(_linear(x, covariance, weights), typical / float(raw.sum()) + correlated)
    return replace(estimate, details={"tau": math.sqrt(tau2), "alpha": alpha})


def median(x: Floats, covariance: Floats, inside: Mask, *, trials: int, seed: int) -> Estimate:
    """Cox's procedure B: the mean and spread of the medians of results drawn within their uncertainties."""
    origin = float(np.median(x[inside]))
    u = np.sqrt(np.diag(covariance))
    # The draws follow the results, not the order of the table's rows.
    order = np.array([n for n in np.lexsort((u, x)) if inside[n]])
    correlation = covariance / np.outer(u, u)
    root = np.linalg.cholesky(correlation[np.ix_(order, order)]) if is_correlated(covariance) else None
    generator = np.random.default_rng(seed)
    middle = sorted({(len(order) - 1) // 2, len(order) // 2})
    pairs = (trials + 1) // 2
    total = squares = 0.0
    errors_squared, products, weights = np.zeros(len(order)), np.zeros(len(order)), np.zeros(len(x))
    for start in range(0, pairs, block := max(_BLOCK // (2 * len(order)), 1)):
        normal = generator.standard_normal((min(block, pairs - start), len(order)))
        half = (normal if root is None else normal @ root.T) * u[order]
        errors = np.concatenate([half, -half])  # mirrored, so that the draws have no mean of their own
        drawn = x[order] - origin + errors
        chosen = np.argpartition(drawn, middle, axis=1)[:, middle]
        medians = np.take_along_axis(drawn, chosen, axis=1).mean(axis=1)
        total += float(medians.sum())
        squares += float(medians @ medians)
        products += medians @ errors
        errors_squared += (errors**2).sum(axis=0)
        weights[order] += np.bincount(chosen.ravel(), minlength=len(order))
    count = 2 * pairs
    variance = squares / count - (total / count) ** 2
    # A result outside the median meets it only through its correlation with those inside.
    shared = covariance[:, order] @ _solve(covariance[np.ix_(order, order)], products / count)
    variances = u**2 + variance - 2 * shared
    variances[order] = (errors_squared - 2 * products) / count + variance
    details = {"sample_median": origin, "trials": count}
    # Rounding can take it below zero where one result is the median in every trial.
    u_differences = np.sqrt(np.maximum(variances, 0.0))
    return Estimate(
        origin + total / count, math.sqrt(variance), weights / weights.sum(), u_differences, details
    )
