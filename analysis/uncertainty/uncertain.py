"""Uncertain numbers: the one typed door to GTC. An input that is used twice stays correlated with itself."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from importlib import import_module
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...config.tables.coverage import COVERAGE

_ROUNDING = 1e-9  # how far arithmetic alone can push a correlation matrix past what is possible


@cache
def _gtc() -> Any:
    return import_module("GTC")  # takes a second to load, and `coverage_factor` does not need it


class Source(Protocol):
    """One input, as GTC holds it. Only one that is not `independent` has the last two."""

    label: str
    df: float
    uid: tuple[int, int]
    independent: bool
    correlation: dict[tuple[int, int], float]
    ensemble: set[tuple[int, int]]  # the inputs that came from the same sample or fit


class _Linked(set[tuple[int, int]]):
    """Correlated inputs that are not of one sample. GTC's own `dof` fails unless they are an ensemble."""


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
        """Effective degrees of freedom, by Welch-Satterthwaite. Inputs from one sample count as one term.

        Other correlated inputs each weigh by their share of the variance, with half of each covariance. Their
        estimates of u are correlated by r², and one of ν degrees of freedom leaves its partner at most ν/r².
        So r = 1 makes them one term of the least dof, and a slight correlation changes little.
        """
        if (variance := self.covariance(self)) <= 0:
            return math.inf
        linked: dict[Source, float] = dict(self._number._d_components.iteritems())
        sizes = {source.uid: u for source, u in linked.items()}
        own = {source.uid: 1 / source.df for source, u in linked.items() if u}
        samples: dict[int, list[float]] = {}
        apart: dict[tuple[int, int], float] = {}
        for source, u in linked.items():
            if u and (doubt := max(r * r * own.get(uid, 0.0) for uid, r in dict(source.correlation).items())):
                weight = u * _with(source, sizes) / variance * math.sqrt(doubt)
                if source.ensemble and not isinstance(source.ensemble, _Linked):
                    samples.setdefault(id(source.ensemble), []).append(weight)
                else:
                    apart[source.uid] = weight
        terms = [(u * u / variance) ** 2 / source.df for source, u in self._number._u_components.iteritems()]
        terms += [math.fsum(each) ** 2 for each in samples.values()]
        terms += [apart[each.uid] * _with(each, apart, 2) for each in linked if each.uid in apart]
        spread = math.fsum(terms)  # exact, so that the order in which inputs were made does not show
        if spread > 0 and apart:  # terms that cancel must not leave fewer than any of them has
            return max(1 / spread, min(source.df for source, u in self.parts().items() if u))
        return 1 / spread if spread > 0 else math.inf

    def parts(self) -> dict[Source, float]:
        """Each input's contribution, with its sign."""
        return dict([*self._number._u_components.iteritems(), *self._number._d_components.iteritems()])

    def covariance(self, other: "Uncertain") -> float:
        own, others = self._number, other._number
        apart = dict(others._u_components.iteritems())
        sizes = {source.uid: u for source, u in others._d_components.iteritems()}
        terms = [u * apart.get(source, 0.0) for source, u in own._u_components.iteritems()]
        return math.fsum(terms + [u * _with(source, sizes) for source, u in own._d_components.iteritems()])

    def correlation(self, other: "Uncertain") -> float:
        scale = self.u * other.u
        return min(max(self.covariance(other) / scale, -1.0), 1.0) if scale else 0.0

    def contributions(self) -> dict[str, float]:
        """The standard uncertainty due to each label, largest first. Inputs of one label are combined."""
        variances: dict[str, float] = {}
        for label, parts in self._labelled().items():
            sizes = {source.uid: u for source, u in parts.items()}
            variances[label] = math.fsum([u * _with(source, sizes) for source, u in parts.items()])
        ranked = sorted(variances.items(), key=lambda item: -item[1])
        return {label: math.sqrt(max(variance, 0.0)) for label, variance in ranked}

    def by_label(self) -> "dict[str, Uncertain]":
        """The error due to each label, in the same order."""
        groups = self._labelled()
        return {label: from_parts(0.0, groups[label]) for label in self.contributions()}

    def _labelled(self) -> dict[str, dict[Source, float]]:
        groups: dict[str, dict[Source, float]] = {}
        for source, u in self.parts().items():
            groups.setdefault(source.label, {})[source] = u
        return groups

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


def _with(source: Source, sizes: Mapping[tuple[int, int], float], power: int = 1) -> float:
    """The sum of the sizes, each times its input's correlation with this one."""
    if source.independent or len(source.correlation) == 1:
        return sizes.get(source.uid, 0.0)
    return math.fsum(r**power * sizes.get(uid, 0.0) for uid, r in list(source.correlation.items()))


def from_parts(value: float, parts: Mapping[Source, float]) -> Uncertain:
    """The number whose `parts` these are."""
    vector, ordered = _gtc().vector.Vector, sorted(parts, key=lambda source: source.uid)
    apart, linked = ([each for each in ordered if each.independent is kind] for kind in (True, False))
    vectors = (vector(index=sources, value=[parts[each] for each in sources]) for sources in (apart, linked))
    number = _gtc().lib.UncertainReal(float(value), *vectors, vector())
    return Uncertain._wrap(number)  # pyright: ignore[reportPrivateUsage]


def without_traces(number: Uncertain, scale: float) -> Uncertain:
    """Without what rounding has left of inputs that cancelled, from an uncertainty of `scale`."""
    return from_parts(
        number.value, {source: u for source, u in number.parts().items() if abs(u) > 1e-9 * scale}
    )


def linkable(u: float, dof: float, label: str, sample: Uncertain | None = None) -> Uncertain:
    """A new error that `correlate` accepts. With a `sample`, an input made by `correlated`, it joins that."""
    _check(0.0, u, dof, label)
    number = _gtc().ureal(0.0, float(u), float(dof), label=label, independent=False)
    if sample is not None:
        _gtc().lib.append_real_ensemble(sample.ureal, number)
    return Uncertain._wrap(number)  # pyright: ignore[reportPrivateUsage]


def correlate(first: Uncertain, second: Uncertain, r: float) -> None:
    """Two inputs made by `linkable`. GTC itself refuses this where their degrees of freedom are finite."""
    (one,), (other,) = first.parts(), second.parts()
    one.correlation[other.uid] = other.correlation[one.uid] = r
    if not one.ensemble or one.ensemble is not other.ensemble:
        joined, leaves = (
            _Linked({one.uid, other.uid} | one.ensemble | other.ensemble),
            _gtc().context._context,
        )
        for uid in joined:
            if (member := leaves._registered_leaf_nodes.get(uid)) is not None:
                member.ensemble = joined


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


def effective_dof(parts: Iterable[tuple[float, float]]) -> float:
    """Welch-Satterthwaite, from pairs of u and dof."""
    real = [(u, dof) for u, dof in parts if u > 0]
    spread = math.fsum(u**4 / dof for u, dof in real)
    return max(math.fsum(u * u for u, _ in real) ** 2 / spread, 1.0) if spread else math.inf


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


def _loadings(numbers: Sequence[Uncertain]) -> tuple[list[Source], NDArray[np.float64]]:
    """Every input, and its contribution to each number: a row for a number, and a column for an input."""
    parts = [each.parts() for each in numbers]
    columns = {source: at for at, source in enumerate(dict.fromkeys(s for each in parts for s in each))}
    matrix = np.zeros((len(numbers), len(columns)))
    for row, each in enumerate(parts):
        matrix[row, [columns[source] for source in each]] = list(each.values())
    return list(columns), matrix


def linear(gains: ArrayLike, numbers: Sequence[Uncertain]) -> list[Uncertain]:
    """gains @ numbers, a number for each row, at the cost of one product of matrices."""
    matrix, (sources, loadings) = np.asarray(gains, dtype=float), _loadings(numbers)
    values: list[float] = (matrix @ np.array([each.value for each in numbers])).tolist()
    return [
        from_parts(value, {sources[at]: float(row[at]) for at in np.flatnonzero(row).tolist()})
        for value, row in zip(values, matrix @ loadings, strict=True)
    ]


def covariance_matrix(numbers: Sequence[Uncertain]) -> NDArray[np.float64]:
    sources, loadings = _loadings(numbers)
    columns, mixed = {source.uid: at for at, source in enumerate(sources)}, loadings.copy()
    for at, source in enumerate(sources):
        if not source.independent and len(source.correlation) > 1:
            known = {columns[uid]: r for uid, r in list(source.correlation.items()) if uid in columns}
            mixed[:, at] = loadings[:, list(known)] @ np.array(list(known.values()))
    matrix = mixed @ loadings.T
    return (matrix + matrix.T) / 2


def coverage_factor(dof: float, coverage: float = COVERAGE) -> float:
    """k from Student's t. The degrees of freedom are not truncated to a whole number."""
    from scipy.special import ndtri, stdtrit

    if not 0 < coverage < 1:
        raise ValueError(f"a coverage probability lies between 0 and 1, not {coverage}")
    if not dof > 0:
        raise ValueError(f"degrees of freedom must be above zero, not {dof}")
    tail = (1 + coverage) / 2
    return float(ndtri(tail) if dof > 1e12 else stdtrit(dof, tail))
