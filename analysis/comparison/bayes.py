"""The hierarchical Gauss + Gauss model, by quadrature: no Markov chain, so no seed and no noise.

x_j is normal about μ, with variance τ² + σ_j². The prior of μ is flat, and those of τ and σ_j half-Cauchy.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import chdtri, ndtr

from .coverage import TAIL
from .estimators import Estimate, Floats, Mask, with_covariance
from .outliers import robust_spread

FEWEST = 3  # with two results, the posterior of μ has no variance
_TAUS, _SIGMAS, _MUS = 200, 40, 61  # nodes


def _sigmas(u: float, dof: float, median: float) -> tuple[Floats, Floats]:
    """Nodes for σ², with their weights once ν u² / σ² is known to follow χ² on ν degrees of freedom."""
    if dof > 1e4:
        return np.array([u**2]), np.ones(1)
    ends = np.maximum(chdtri(dof, [1e-7, 1 - 1e-7]) / dof, 1e-8)
    ratios = np.geomspace(float(ends[0]), float(ends[1]), _SIGMAS)  # u² / σ²
    variances = u**2 / ratios
    logs = dof / 2 * (np.log(ratios) - ratios) + np.log(variances) / 2 - np.log1p(variances / median**2)
    weights = np.exp(logs - logs.max())
    return variances, weights / weights.sum()


def _log_terms(x: float, mu: Floats, tau2: Floats, nodes: tuple[Floats, Floats]) -> Floats:
    """The log density of one result, by τ, μ and σ."""
    variances = (tau2[:, None] + nodes[0])[:, None, :]
    return np.log(nodes[1] + 1e-300) - np.log(variances) / 2 - (x - mu[:, :, None]) ** 2 / (2 * variances)


def _log_sum(logs: Floats) -> Floats:
    top = logs.max(axis=-1)
    return top + np.log(np.exp(logs - top[..., None]).sum(axis=-1))


def _solve(rising: Callable[[float], float], target: float, low: float, high: float) -> float:
    for _ in range(32):
        middle = (low + high) / 2
        low, high = (middle, high) if rising(middle) < target else (low, middle)
    return (low + high) / 2


def _spread(weights: Floats, means: Floats, variances: Floats) -> tuple[float, float]:
    """The rms of a mixture of normals about 0, and the multiple of it that holds 95.45 %."""
    rms, widths = math.sqrt((weights * (variances + means**2)).sum()), np.sqrt(variances)

    def held(k: float) -> float:
        return float((weights * (ndtr((k * rms - means) / widths) - ndtr((-k * rms - means) / widths))).sum())

    return rms, _solve(held, 2 * TAIL - 1, 0.0, 5.0)  # by Chebyshev, k is below 4.7


def hierarchical_bayes(x: Floats, covariance: Floats, inside: Mask, dof: Floats) -> Estimate:
    """The posterior mean. U(D) is that of x − μ plus a normal error of variance τ² + σ², as NIST takes it."""
    u = np.sqrt(np.diag(covariance))
    origin, scale = float(np.median(x[inside])), float(np.median(u[inside]))
    x, u = (x - origin) / scale, u / scale
    nodes = [_sigmas(each, nu, 1.0) for each, nu in zip(u.tolist(), dof.tolist(), strict=True)]
    counted = np.flatnonzero(inside).tolist()

    # Even steps in ln τ, since one wild result can put the posterior far out in the prior's tail.
    median = robust_spread(x[inside]) or 1.0  # where most results are equal, that of their u
    low, high = 1e-4 * min(median, u[inside].min()), 1e4 * max(float(np.ptp(x[inside])), 1.0)
    tau = np.geomspace(low, high, max(_TAUS, round(math.log(high / low) * math.sqrt(2 * len(counted)))))
    tau2 = tau**2
    # For each τ, steps in μ that are fine about the weighted mean and widen into the tails.
    precisions = np.where(inside, 1 / (tau2[:, None] + u**2), 0.0)
    total = precisions.sum(axis=1)
    steps = np.linspace(-1.0, 1.0, _MUS) * math.asinh(10.0)
    mu = (precisions @ x / total)[:, None] + 3 * np.sinh(steps) / np.sqrt(total)[:, None]
    logs = (np.log(tau) - np.log1p(tau2 / median**2) - np.log(total) / 2)[:, None] + np.log(np.cosh(steps))
    for n in counted:
        logs += _log_sum(_log_terms(x[n], mu, tau2, nodes[n]))
    given_tau = np.exp(logs - (marginal := _log_sum(logs))[:, None])
    chance = np.exp(marginal - _log_sum(marginal))

    means = (given_tau * mu).sum(axis=1)
    variances = (given_tau * (mu - means[:, None]) ** 2).sum(axis=1)
    value = float(chance @ means)
    u_value, k = _spread(chance, means - value, variances)
    differences: list[tuple[float, float]] = []
    for n, (sigma2, shares) in enumerate(nodes):
        if inside[n] and len(sigma2) > 1:  # the result itself says something of its σ
            terms = _log_terms(x[n], mu, tau2, nodes[n])
            shares = (given_tau[:, :, None] * np.exp(terms - _log_sum(terms)[:, :, None])).sum(axis=1)
        whole = (variances + tau2)[:, None] + sigma2
        differences.append(_spread(chance[:, None] * shares, (means - value)[:, None], whole))
    u_differences, k_differences = np.array(differences).T
    mean_tau = float(chance @ tau)
    estimate = Estimate(
        value=origin + scale * value,
        u=scale * u_value,
        weights=chance @ (precisions / total[:, None]),
        u_differences=scale * u_differences,
        details={"tau": scale * mean_tau, "u_tau": scale * math.sqrt(chance @ (tau - mean_tau) ** 2)},
        k=k,
        k_differences=k_differences,
    )
    return with_covariance(estimate, covariance - np.diag(np.diag(covariance)))
