"""Uncertain numbers: the one typed door to GTC. An input that is used twice stays correlated with itself."""

import math
from collections.abc import Iterable, Sequence
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

COVERAGE = 0.9545  # k = 2 for a normal distribution
_ROUNDING = 1e-9  # how far arithmetic alone can push a correlation matrix past what is possible


@cache
def _gtc() -> Any:
    return import_module("GTC")  # takes a second to load, and `coverage_factor` does not need it


class Uncertain:
    """A value with its standard uncertainty, degrees of freedom and dependence on every input.

    Arithmetic propagates to first order, and so do numpy's sqrt, exp, log, log10, sin, cos, tan, their
    inverses, arctan2 and hypot. There is no conversion to float, which would drop the uncertainty unseen.
    """

    __slots__ = ("_number",)

    def __init__(self, value: float, u: float = 0.0, dof: float = math.inf, label: str = "") -> None:
        """A new input, independent of every other."""
        _check(value, u, dof, label)
        self._number: Any = _gtc().ureal(float(value), float(u), float(dof), label=label)

    @classmethod
    def _wrap(cls, number: Any) -> "Uncertain":
        if isinstance(number.x, complex):
            raise ValueError("the result is not a real number")
        result = object.__new__(cls)
        result._number = number
        return result

    @property
    def ureal(self) -> Any:
        """GTC's own uncertain number, with all its correlations."""
        return self._number

    @property
    def value(self) -> float:
        return float(self._number.x)

    @property
    def u(self) -> float:
        # Not GTC's own: fully correlated inputs that cancel can leave a variance just below zero.
        return math.sqrt(max(self.covariance(self), 0.0))

    @property
    def dof(self) -> float:
        """Effective degrees of freedom, by Welch-Satterthwaite. A correlated set counts as one term."""
        if self.u == 0:
            return math.inf
        # GTC adds terms in the order in which their inputs were made, so its last digits would vary.
        variance, number = self.covariance(self), self._number
        terms = [(u * u / variance) ** 2 / leaf.df for leaf, u in number._u_components.iteritems()]
        if len(number._d_components):
            lib, none = _gtc().lib, _gtc().vector.Vector
            joint = lib.welch_satterthwaite(lib.UncertainReal(0.0, none(), number._d_components, none()))
            terms.append((joint.cv / variance) ** 2 / joint.df if joint.cv else 0.0)
        return 1 / math.fsum(terms) if any(terms) else math.inf

    def covariance(self, other: "Uncertain") -> float:
        return float(_gtc().lib.std_covariance_real(self._number, other._number))

    def correlation(self, other: "Uncertain") -> float:
        scale = self.u * other.u
        return min(max(self.covariance(other) / scale, -1.0), 1.0) if scale else 0.0

    def contributions(self) -> dict[str, float]:
        """The standard uncertainty due to each label, largest first. Inputs of one label are combined."""
        variances: dict[str, float] = {}
        for leaf, u in self._number._u_components.iteritems():
            variances[leaf.label] = variances.get(leaf.label, 0.0) + u * u
        dependent = list(self._number._d_components.iteritems())
        for leaf, u in dependent:
            alike = (v * leaf.correlation.get(to.uid, 0.0) for to, v in dependent if to.label == leaf.label)
            variances[leaf.label] = variances.get(leaf.label, 0.0) + u * math.fsum(alike)
        ranked = sorted(variances.items(), key=lambda item: -item[1])
        return {label: math.sqrt(max(variance, 0.0)) for label, variance in ranked}

    def __repr__(self) -> str:
        return f"Uncertain({self.value!r}, u={self.u!r}, dof={self.dof!r})"

    @staticmethod
    def _operand(other: "Uncertain | float") -> Any:
        return other._number if isinstance(other, Uncertain) else float(other)

    def __add__(self, other: "Uncertain | float") -> "Uncertain":
        return self._wrap(self._number + self._operand(other))

    def __sub__(self, other: "Uncertain | float") -> "Uncertain":
        return self._wrap(self._number - self._operand(other))

    def __mul__(self, other: "Uncertain | float") -> "Uncertain":
        return self._wrap(self._number * self._operand(other))

    def __truediv__(self, other: "Uncertain | float") -> "Uncertain":
        return self._wrap(self._number / self._operand(other))

    def __pow__(self, other: "Uncertain | float") -> "Uncertain":
        if not isinstance(other, Uncertain) and other == 0:
            return Uncertain(1.0)
        return self._wrap(self._number ** self._operand(other))

    def __radd__(self, other: float) -> "Uncertain":
        return self + other

    def __rsub__(self, other: float) -> "Uncertain":
        return -self + other

    def __rmul__(self, other: float) -> "Uncertain":
        return self * other

    def __rtruediv__(self, other: float) -> "Uncertain":
        return self._wrap(float(other) / self._number)

    def __rpow__(self, other: float) -> "Uncertain":
        return self._wrap(float(other) ** self._number)

    def __neg__(self) -> "Uncertain":
        return self._wrap(-self._number)

    def __pos__(self) -> "Uncertain":
        return self

    def __abs__(self) -> "Uncertain":
        return -self if self.value < 0 else self

    # numpy's functions look for methods of these names, so one model serves here and in a Monte Carlo run.
    def sqrt(self) -> "Uncertain":
        return self._wrap(_gtc().sqrt(self._number))

    def exp(self) -> "Uncertain":
        return self._wrap(_gtc().exp(self._number))

    def log(self) -> "Uncertain":
        return self._wrap(_gtc().log(self._number))

    def log10(self) -> "Uncertain":
        return self._wrap(_gtc().log10(self._number))

    def sin(self) -> "Uncertain":
        return self._wrap(_gtc().sin(self._number))

    def cos(self) -> "Uncertain":
        return self._wrap(_gtc().cos(self._number))

    def tan(self) -> "Uncertain":
        return self._wrap(_gtc().tan(self._number))

    def arcsin(self) -> "Uncertain":
        return self._wrap(_gtc().asin(self._number))

    def arccos(self) -> "Uncertain":
        return self._wrap(_gtc().acos(self._number))

    def arctan(self) -> "Uncertain":
        return self._wrap(_gtc().atan(self._number))

    def arctan2(self, other: "Uncertain | float") -> "Uncertain":
        return self._wrap(_gtc().atan2(self._number, self._operand(other)))

    def hypot(self, other: "Uncertain | float") -> "Uncertain":
        return (self * self + other * other).sqrt()


def _check(value: float, u: float, dof: float, label: str) -> None:
    name = f"{label}: " if label else ""
    if not math.isfinite(value):
        raise ValueError(f"{name}a value must be finite, not {value}")
    if not 0 <= u < math.inf:
        raise ValueError(f"{name}an uncertainty must be finite and not negative, not {u}")
    if not dof >= 1:
        raise ValueError(f"{name}degrees of freedom must be 1 or more, not {dof}")


def total(terms: Iterable[Uncertain]) -> Uncertain:
    """The sum, taken pairwise: GTC copies every input at each addition, so `sum` costs n²."""
    level = list(terms)
    while len(level) > 1:
        odd = level[len(level) // 2 * 2 :]
        level = [left + right for left, right in zip(level[::2], level[1::2], strict=False)] + odd
    return level[0] if level else Uncertain(0.0)


def check_correlation(matrix: ArrayLike) -> None:
    """Raises ValueError unless some set of quantities could have these correlation coefficients."""
    r = np.asarray(matrix, dtype=float)
    if r.ndim != 2 or r.shape[0] != r.shape[1] or not np.isfinite(r).all():
        raise ValueError("a correlation or covariance matrix must be square and finite")
    if not np.allclose(r, r.T, rtol=0, atol=_ROUNDING):
        raise ValueError("a correlation or covariance matrix must be symmetric")
    if (np.abs(r) > 1 + _ROUNDING).any():
        raise ValueError("a correlation coefficient must lie between -1 and 1")
    if r.size and (lowest := np.linalg.eigvalsh(r)[0]) < -_ROUNDING:
        raise ValueError(
            f"these correlations cannot all hold at once (the matrix has an eigenvalue of {lowest:.3g})"
        )


def correlated(
    values: ArrayLike, covariance: ArrayLike, dof: float = math.inf, labels: Sequence[str] | None = None
) -> list[Uncertain]:
    """New inputs with a covariance matrix, from one sample or fit of `dof` degrees of freedom.

    Raises ValueError if the matrix is impossible.
    """
    x, matrix = np.asarray(values, dtype=float), np.asarray(covariance, dtype=float)
    names = [""] * x.size if labels is None else list(labels)
    if x.ndim != 1 or matrix.shape != (x.size, x.size) or len(names) != x.size:
        raise ValueError(f"{x.size} values need a {x.size} by {x.size} covariance matrix, and a label each")
    if (np.diag(matrix) < 0).any():
        raise ValueError("a variance cannot be negative")
    u = np.sqrt(np.diag(matrix))
    if matrix[u == 0].any():
        raise ValueError("a value with no uncertainty cannot have a covariance")
    scale = np.where(u > 0, u, 1.0)
    r = matrix / scale[:, None] / scale
    check_correlation(r)
    for value, each, name in zip(x, u, names, strict=True):
        _check(value, each, dof, name)
    numbers = _gtc().multiple_ureal(x.tolist(), u.tolist(), float(dof), names)
    for i, j in np.argwhere(np.triu(r, 1)).tolist():
        _gtc().lib.set_correlation_real(numbers[i], numbers[j], min(max(float(r[i, j]), -1.0), 1.0))
    return [Uncertain._wrap(number) for number in numbers]  # pyright: ignore[reportPrivateUsage]


def covariance_matrix(numbers: Sequence[Uncertain]) -> NDArray[np.float64]:
    matrix = np.zeros((len(numbers), len(numbers)))
    for i, number in enumerate(numbers):
        for j in range(i + 1):
            matrix[i, j] = matrix[j, i] = number.covariance(numbers[j])
    return matrix


def coverage_factor(dof: float, coverage: float = COVERAGE) -> float:
    """k from Student's t. The degrees of freedom are not truncated to a whole number."""
    from scipy.special import ndtri, stdtrit

    if not 0 < coverage < 1:
        raise ValueError(f"a coverage probability lies between 0 and 1, not {coverage}")
    if not dof > 0:
        raise ValueError(f"degrees of freedom must be above zero, not {dof}")
    tail = (1 + coverage) / 2
    return float(ndtri(tail) if dof > 1e12 else stdtrit(dof, tail))
