"""Propagation of distributions by a Monte Carlo method, after JCGM 101 and 102."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri, ndtr

from ...config.budget.model import DIVISORS
from ...config.tables.coverage import COVERAGE
from .propagation import Correlations, Input, MeasurementModel, correlated_sets, named_outputs

Floats = NDArray[np.float64]
TRIALS = 1_000_000
_MOST_TRIALS = 20_000_000
_MOST_DRAWS = 1_000_000_000  # trials times inputs
_BATCH = 2_000_000  # draws that are held at once


@dataclass(frozen=True)
class Sampled:
    """One output's distribution."""

    value: float  # the mean
    u: float  # the standard deviation
    coverage: float
    symmetric: tuple[float, float]  # the interval that leaves out the same probability on each side
    shortest: tuple[float, float]
    samples: Floats = field(repr=False, compare=False)

    def correlation(self, other: "Sampled") -> float:
        """With another output of the same run."""
        return float(np.corrcoef(self.samples, other.samples)[0, 1])


def _shape(distribution: str, normal: Floats) -> Floats:
    """Standard normal draws, carried over to another distribution of mean 0 and variance 1."""
    if distribution == "normal":
        return normal
    even = 2 * np.asarray(ndtr(normal), dtype=float) - 1
    if distribution == "triangular":
        even = np.sign(even) * (1 - np.sqrt(1 - np.abs(even)))
    elif distribution == "u-shaped":
        even = np.sin(even * (np.pi / 2))
    return even * DIVISORS[distribution]


@cache
def _normal_correlation(first: str, second: str, r: float) -> float:
    """The correlation that normal draws need, for their reshaped images to have the correlation r."""
    from scipy.optimize import brentq

    if r == 0 or (first == second and (first == "normal" or abs(r) == 1)):
        return r
    nodes = np.linspace(-7, 7, 281)
    weights = np.exp(-(nodes**2) / 2) / np.exp(-(nodes**2) / 2).sum()

    def product(one: str, other: str, rho: float) -> float:
        partner = _shape(other, rho * nodes[:, None] + math.sqrt(1 - rho * rho) * nodes)
        return float((weights * _shape(one, nodes)) @ partner @ weights)

    scale = math.sqrt(product(first, first, 1) * product(second, second, 1))
    if abs(r) > (most := product(first, second, 1) / scale):
        raise ValueError(
            f"a {first} and a {second} quantity cannot be correlated by {r:g}, but at most by {most:.3f}; "
            "give them the same distribution"
        )

    def excess(rho: float) -> float:
        return product(first, second, rho) / scale - r

    return float(brentq(excess, -1, 1, xtol=1e-7))


def _mixer(members: list[Input], correlation: Floats) -> Floats:
    """The matrix that correlates independent normal draws. Unlike Cholesky's, it takes r = 1."""
    matrix = correlation.copy()
    for (i, one), (j, other) in combinations(enumerate(members), 2):
        matrix[i, j] = matrix[j, i] = _normal_correlation(one.distribution, other.distribution, matrix[i, j])
    sizes, axes = np.linalg.eigh(matrix)
    if sizes[0] < -1e-3:
        raise ValueError("these correlations cannot be drawn with these distributions; make the terms normal")
    mixer = axes * np.sqrt(np.where(sizes > 1e-12, sizes, 0))
    return mixer / np.linalg.norm(mixer, axis=1)[:, None]


def _freedom(members: list[Input], correlation: Floats) -> list[float]:
    """Of each normal input. One of ν degrees of freedom leaves its partner at most ν/r²."""
    own = np.array([(each.distribution == "normal") / each.dof for each in members])
    return [1 / each if each > 1e-9 else math.inf for each in (correlation**2 * own).max(axis=1).tolist()]


def _widenings(dofs: list[float], count: int, random: np.random.Generator) -> dict[float, Floats]:
    """A normal input whose u is itself an estimate follows Student's t (JCGM 101, 6.4.9)."""
    finite = sorted({dof for dof in dofs if dof < math.inf})
    if len(finite) < 2:
        return {dof: np.sqrt(dof / random.chisquare(dof, count)) for dof in finite}
    # One draw serves the whole set, so that its members stay correlated.
    draws, nodes = random.standard_normal(count), np.linspace(-6, 6, 601)
    return {dof: np.interp(draws, nodes, np.sqrt(dof / chdtri(dof, ndtr(nodes)))) for dof in finite}


def _draw(
    members: list[Input], mixer: Floats, dofs: list[float], count: int, random: np.random.Generator
) -> list[Floats]:
    normals = random.standard_normal((len(members), count))
    if len(members) > 1:
        normals = mixer @ normals
    widenings = _widenings(
        [dof for dof, each in zip(dofs, members, strict=True) if each.distribution == "normal"], count, random
    )
    return [
        each.value
        + each.u
        * (row * widenings.get(dof, 1.0) if each.distribution == "normal" else _shape(each.distribution, row))
        for each, row, dof in zip(members, normals, dofs, strict=True)
    ]


def _summary(samples: Floats, coverage: float) -> Sampled:
    ordered = np.sort(samples)
    inside = round(coverage * len(ordered))  # JCGM 101, 7.7
    even = (len(ordered) - inside + 1) // 2 - 1
    least = int(np.argmin(ordered[inside:] - ordered[:-inside]))
    symmetric, shortest = ((float(ordered[at]), float(ordered[at + inside])) for at in (even, least))
    return Sampled(float(samples.mean()), float(samples.std(ddof=1)), coverage, symmetric, shortest, samples)


def monte_carlo(
    model: MeasurementModel,
    inputs: Mapping[str, Input],
    correlations: Correlations | None = None,
    *,
    trials: int | None = None,
    coverage: float = COVERAGE,
    seed: int = 0,
) -> dict[str, Sampled]:
    """Each output's distribution. The model is called with arrays. Raises ValueError.

    By default there are a million trials, or as many as a large number of inputs allows.
    """
    if not 0.01 <= coverage < 1:
        raise ValueError(f"a coverage probability lies between 0.01 and 1, not {coverage}")
    fewest = math.ceil(100 / (1 - coverage) - 1e-6)
    most = min(_MOST_TRIALS, _MOST_DRAWS // max(len(inputs), 1))
    trials = min(TRIALS, most) if trials is None else trials
    if not fewest <= trials <= most:
        raise ValueError(f"for these inputs and this coverage, trials must be from {fewest} to {most}")
    sets = [
        (
            names,
            members := [inputs[name] for name in names],
            _mixer(members, matrix),
            _freedom(members, matrix),
        )
        for names, matrix in correlated_sets(inputs, correlations or {})
    ]
    random = np.random.default_rng(seed)
    outputs: dict[str, Floats] = {}
    batch = max(_BATCH // max(len(inputs), 1), 1)
    for start in range(0, trials, batch):
        count = min(batch, trials - start)
        draws: dict[str, Floats] = {}
        for names, members, mixer, dofs in sets:
            draws.update(zip(names, _draw(members, mixer, dofs, count, random), strict=True))
        with np.errstate(all="ignore"):
            returned = named_outputs(model(**draws))
        for name, values in returned.items():
            if np.iscomplexobj(values) or not np.isfinite(values).all():
                raise ValueError(f'the model gives no finite real "{name}" for some values of its inputs')
            if name not in outputs:
                outputs[name] = np.empty(trials)
            outputs[name][start : start + count] = values
    return {name: _summary(samples, coverage) for name, samples in outputs.items()}
