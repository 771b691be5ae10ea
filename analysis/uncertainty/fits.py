"""Linear least squares: ordinary, weighted and generalised, with the covariance of the coefficients."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .uncertain import Uncertain, check_correlation, correlated

Floats = NDArray[np.float64]
_SINGULAR = 1e-11  # of the largest singular value, once every column has length 1


@dataclass(frozen=True)
class Fit:
    """With stated uncertainties the covariance follows from them alone; without, from the scatter."""

    coefficients: Floats
    root: Floats  # covariance = root @ root.T; a prediction made from it loses half as many digits
    gain: Floats  # coefficients = gain @ y, so that an error common to the points can be carried through
    residuals: Floats  # y less the fit
    dof: int  # points less coefficients
    chi2: float  # with no stated uncertainties, the plain sum of squares
    weighted: bool

    @property
    def covariance(self) -> Floats:
        return self.root @ self.root.T

    @property
    def u(self) -> Floats:
        return np.linalg.norm(self.root, axis=1)

    @property
    def s(self) -> float:
        """The standard deviation of the residuals; for a weighted fit, the Birge ratio."""
        return math.sqrt(self.chi2 / self.dof) if self.dof else math.nan

    @property
    def p(self) -> float:
        """The chance of a larger χ² if the model and the stated uncertainties are right."""
        from scipy.special import chdtrc

        return float(chdtrc(self.dof, self.chi2)) if self.weighted and self.dof else math.nan

    def predict(self, row: ArrayLike) -> tuple[float, float]:
        """The value and standard uncertainty of the fit at one row of the design, such as [1, x]."""
        terms = np.asarray(row, dtype=float)
        return float(terms @ self.coefficients), float(np.linalg.norm(terms @ self.root))

    def uncertain(self, labels: Sequence[str] | None = None) -> list[Uncertain]:
        """The coefficients as one correlated set of new inputs."""
        return correlated(self.coefficients, self.covariance, math.inf if self.weighted else self.dof, labels)


def _whitener(count: int, u: ArrayLike | None, covariance: ArrayLike | None) -> Floats:
    """What makes the errors independent and of size 1: a weight for each point, or a matrix."""
    if covariance is None:
        spread = np.ones(count) if u is None else np.asarray(u, dtype=float)
        if spread.shape not in ((), (count,)) or not (np.isfinite(spread) & (spread > 0)).all():
            raise ValueError("a weighted fit needs an uncertainty above zero for each point")
        return np.ones(count) / spread
    matrix = np.asarray(covariance, dtype=float)
    if u is not None:
        raise ValueError("give uncertainties or a covariance matrix, not both")
    if matrix.shape != (count, count) or not (np.diag(matrix) > 0).all():
        raise ValueError(
            f"{count} points need a {count} by {count} covariance matrix, with variances above 0"
        )
    spread = np.sqrt(np.diag(matrix))
    correlation = matrix / spread[:, None] / spread
    check_correlation(correlation)
    sizes, axes = np.linalg.eigh(correlation)
    if sizes[0] < 1e-14 * sizes[-1]:
        raise ValueError("the covariance matrix is singular: some points are fully correlated")
    return axes.T / np.sqrt(sizes)[:, None] / spread


def least_squares(
    design: ArrayLike, y: ArrayLike, u: ArrayLike | None = None, covariance: ArrayLike | None = None
) -> Fit:
    """Fit y = design @ coefficients. Raises ValueError if the points do not fix every coefficient."""
    matrix, observed = np.asarray(design, dtype=float), np.asarray(y, dtype=float)
    if matrix.ndim != 2 or observed.shape != matrix.shape[:1] or not matrix.shape[1]:
        raise ValueError("the design needs one row for each point, and one column for each coefficient")
    if not (np.isfinite(matrix).all() and np.isfinite(observed).all()):
        raise ValueError("every point of a fit must be a finite number")
    count, unknowns = matrix.shape
    weighted = u is not None or covariance is not None
    if count < (needed := unknowns + (not weighted)):
        raise ValueError(f"too few points: this fit needs at least {needed}, and has {count}")
    whitener = _whitener(count, u, covariance)
    full = whitener.ndim == 2
    whitened = whitener @ matrix if full else whitener[:, None] * matrix
    lengths = np.linalg.norm(whitened, axis=0)
    left, sizes, right = np.linalg.svd(whitened / np.where(lengths > 0, lengths, 1), full_matrices=False)
    if sizes[-1] <= _SINGULAR * sizes[0]:
        raise ValueError(
            "the points do not fix every coefficient: two terms vary together, or one not at all"
        )
    root = right.T / sizes / lengths[:, None]
    gain = root @ (left.T @ whitener if full else left.T * whitener)
    coefficients = gain @ observed
    coefficients += gain @ (observed - matrix @ coefficients)  # recovers the digits that a large offset cost
    residuals = observed - matrix @ coefficients
    chi2 = float(np.sum((whitener @ residuals if full else whitener * residuals) ** 2))
    dof = count - unknowns
    scale = 1.0 if weighted else math.sqrt(chi2 / dof)
    return Fit(coefficients, root * scale, gain, residuals, dof, chi2, weighted)


def fit_line(
    x: ArrayLike,
    y: ArrayLike,
    u: ArrayLike | None = None,
    covariance: ArrayLike | None = None,
    *,
    origin: float = 0.0,
) -> Fit:
    """Fit y = a + b (x - origin). The coefficients are [a, b]; predict at x with [1, x - origin]."""
    offsets = np.asarray(x, dtype=float) - origin
    return least_squares(np.column_stack([np.ones(len(offsets)), offsets]), y, u, covariance)
