"""Control charts of a check standard: single results, and their exponentially weighted mean (EWMA)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import stdtrit

from ..uncertainty.fits import Floats

LEAST_BASE = 5
_MEAN_RANGE = 1.128  # of two normal values, in standard deviations
_DOF_OF_A_RANGE = 0.62  # successive moving ranges share a result, so each is worth less than one


@dataclass(frozen=True)
class ControlChart:
    """An array has an entry for each result. `ewma` and the limits lie about `centre`."""

    values: Floats
    centre: Floats  # the line through the base period, continued
    base: int  # so many results, from the first, make the base period
    sigma: float
    weight: float
    ewma: Floats
    # Half-widths: 3 σ and 3 σ √(λ/(2 − λ)), and after the base period more, since the line is uncertain.
    limits: Floats
    ewma_limits: Floats
    certain: NDArray[np.bool_]  # beyond a limit, by more than chance and the stated uncertainties explain

    @property
    def residuals(self) -> Floats:
        return self.values - self.centre

    @property
    def beyond(self) -> NDArray[np.bool_]:
        return np.abs(self.residuals) > self.limits

    @property
    def ewma_beyond(self) -> NDArray[np.bool_]:
        return np.abs(self.ewma - self.centre) > self.ewma_limits


def _smoothed(rows: Floats, weight: float) -> Floats:
    """Along the first axis, from 0."""
    smoothed, last = np.empty_like(rows), np.zeros(rows.shape[1:])
    for place, row in enumerate(rows):
        smoothed[place] = last = weight * row + (1 - weight) * last
    return smoothed


def control_chart(
    values: ArrayLike,
    times: ArrayLike | None = None,
    *,
    base: int | None = None,
    weight: float = 0.2,
    target: float | None = None,
    sigma: float | None = None,
    u: ArrayLike = 0.0,
    shared: ArrayLike | None = None,
    chance: float = 0.01,
) -> ControlChart:
    """Chart results in order of time. Raises ValueError.

    The first `base` of them, by default all, give the centre and σ. The centre is their line against `times`,
    or their mean without, unless a `target` is given. σ is their mean moving range / 1.128, unless given.

    The rest decides only which signals are `certain`. `u` is each result's type A uncertainty, `shared` has a
    column for each input that results share, and `chance` is that of a false alarm in the whole chart.
    """
    y = np.asarray(values, dtype=float)
    t = np.zeros(y.shape) if times is None else np.asarray(times, dtype=float)
    if y.ndim != 1 or t.shape != y.shape or not (np.isfinite(y).all() and np.isfinite(t).all()):
        raise ValueError("every result needs a finite value, and a finite time if any has one")
    if (np.diff(t) < 0).any():
        raise ValueError("the results must be in order of time")
    if not (0 < weight <= 1 and 0 < chance < 1 and (sigma is None or 0 < sigma < math.inf)):
        raise ValueError("weight and chance must lie between 0 and 1, and sigma above 0")
    count, least = len(y), LEAST_BASE if None in (target, sigma) else 1
    if not least <= (base := count if base is None else base) <= count:
        raise ValueError(f"the base period needs {least} results or more, and has {min(base, count)}")

    columns = [np.ones(count)] * (target is None)
    if target is None and (span := t[base - 1] - t[0]) > 0:
        columns.append((t - t[:base].mean()) / span)
    design = np.array(columns).reshape(-1, count).T
    gain = np.linalg.pinv(design[:base])  # the centre's coefficients, from the results of the base
    centre = design @ (gain @ y[:base]) + (target or 0.0)
    residuals, scatters = y - centre, [(sigma or 0.0, 1e9)]  # each with its dof
    if sigma is None:
        sigma, dof = float(np.abs(np.diff(residuals[:base])).mean()) / _MEAN_RANGE, base - len(columns)
        # The standard deviation is better known, but a step within the base period swells it.
        s = math.sqrt(float(residuals[:base] @ residuals[:base]) / dof)
        scatters = [(sigma, 1 + _DOF_OF_A_RANGE * (dof - 1)), (s, dof)]
    # Results that lie on a line to their last digit must not signal for the rounding of floats.
    least_scatter = 1e-12 * float(np.abs(y).max())

    def variances(rows: Floats, own: float) -> Floats:
        """In σ²: of the points themselves, and after the base period of the centre too."""
        return own + np.einsum("ij,jk,ik->i", rows, gain @ gain.T, rows) * (np.arange(count) >= base)

    single, slow = variances(design, 1.0), variances(_smoothed(design, weight), weight / (2 - weight))
    smoothed = _smoothed(residuals, weight)

    # A few ranges fix σ poorly, a short run scatters more than the base did, and a new certificate is a step.
    own = np.nan_to_num(np.broadcast_to(np.asarray(u, dtype=float), y.shape)) ** 2
    usual = float(own[:base].mean())
    excess = (own - usual).clip(min=0)
    inputs = np.zeros((count, 0)) if shared is None else np.asarray(shared, dtype=float).reshape(count, -1)
    inputs = inputs - design @ (gain @ inputs[:base])
    more = excess + (inputs**2).sum(axis=1)
    slow_more = _smoothed(excess, weight * (2 - weight)) * weight / (2 - weight)
    slow_more += (_smoothed(inputs, weight) ** 2).sum(axis=1)
    tests = max(count - base, count / 3)  # a result of the base hides in its own σ, and seldom signals
    certain = np.zeros(count, dtype=bool)
    for scatter, freedom in scatters:
        factor, variance = (
            float(stdtrit(freedom, 1 - chance / (4 * tests))),
            max(scatter**2, least_scatter**2, usual),
        )
        certain |= residuals**2 > factor**2 * (variance * single + more)
        certain |= smoothed**2 > factor**2 * (variance * slow + slow_more)
    limits, ewma_limits = (3 * max(sigma, least_scatter) * np.sqrt(each) for each in (single, slow))
    certain &= (np.abs(residuals) > limits) | (np.abs(smoothed) > ewma_limits)
    return ControlChart(y, centre, base, sigma, weight, centre + smoothed, limits, ewma_limits, certain)
