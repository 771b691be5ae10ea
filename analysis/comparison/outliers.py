"""Rules that keep results out of a reference value, and the check for a blunder."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
from scipy.special import chdtri

from ..documents.rounding import format_value
from .estimators import Floats, Mask, consistency, is_correlated

MAD_TO_SIGMA = 1.4826
WILD = 5.0  # robust standard deviations
_ODD_UNCERTAINTY = 300.0  # times the usual one
_MOST_SUBSETS = 50_000  # tried one by one, when results are correlated


def robust_spread(x: Floats) -> float:
    return MAD_TO_SIGMA * float(np.median(np.abs(x - np.median(x))))


def beyond_mad(x: Floats, limit: float) -> Mask:
    """One pass. The margin keeps a result that lies on the limit on the same side in every unit."""
    return np.abs(x - np.median(x)) > limit * robust_spread(x) * (1 + 1e-9)


def largest_consistent_subsets(x: Floats, covariance: Floats, p: float) -> list[list[int]]:
    """The largest subsets whose χ² passes at `p`, lowest χ² first; none if no two results agree.

    The first is exactly the best. The others are rivals of its size, and there may be more.
    Raises ValueError if correlated results need too long a search.
    """
    if consistency(x, covariance).p >= p:
        return [list(range(len(x)))]
    if is_correlated(covariance):
        return _by_enumeration(x, covariance, p)
    x, u = x - np.median(x), np.sqrt(np.diag(covariance))
    limits = np.concatenate([[-1.0], chdtri(np.arange(1, len(x)), p)])  # by size − 1
    size, found = 2, set[tuple[int, ...]]()
    for centres in _centres(x, u):
        # The best subset of any size is the one nearest, in |x − m| / u, to its own mean m (Cox 2007).
        distances = (x - centres[:, None]) / u
        order = np.argsort(np.abs(distances), axis=1)
        z, inverse = np.take_along_axis(distances, order, axis=1), 1 / u[order]
        chi2 = np.cumsum(z**2, axis=1) - np.cumsum(z * inverse, axis=1) ** 2 / np.cumsum(inverse**2, axis=1)
        passes = chi2 <= limits
        largest = int(np.flatnonzero(passes.any(axis=0)).max(initial=-1)) + 1
        if largest > size:
            size, found = largest, set[tuple[int, ...]]()
        if largest == size:
            found |= {tuple(row) for row in np.sort(order[passes[:, size - 1], :size], axis=1).tolist()}
    return _passing(x, covariance, p, sorted(found))


def _centres(x: Floats, u: Floats) -> Iterator[Floats]:
    """A trial mean in each interval over which the ranking by |x − m| / u stays the same."""
    i, j = np.triu_indices(len(x), 1)
    unequal = u[i] != u[j]
    between = (x[i] * u[j] + x[j] * u[i]) / (u[i] + u[j])
    beyond = (x[i] * u[j] - x[j] * u[i])[unequal] / (u[j] - u[i])[unequal]
    edges = np.unique(np.concatenate([x, between, beyond[(beyond > x.min()) & (beyond < x.max())]]))
    centres = (edges[1:] + edges[:-1]) / 2
    yield from np.array_split(centres, math.ceil(len(centres) * len(x) / 500_000))


def _passing(x: Floats, covariance: Floats, p: float, subsets: Sequence[Sequence[int]]) -> list[list[int]]:
    tests = [(consistency(x[list(s)], covariance[np.ix_(s, s)]), list(s)) for s in subsets]
    return [subset for test, subset in sorted(tests, key=lambda pair: pair[0].chi2) if test.p >= p]


def _by_enumeration(x: Floats, covariance: Floats, p: float) -> list[list[int]]:
    tried = 0
    for size in range(len(x) - 1, 1, -1):
        tried += math.comb(len(x), size)
        if tried > _MOST_SUBSETS:
            raise ValueError(f"with correlations, the search is limited to {_MOST_SUBSETS} subsets")
        if found := _passing(x, covariance, p, list(combinations(range(len(x)), size))):
            return found
    return []


def blunder(value: float, expected: float, tolerance: float) -> str:
    """The end of a warning about a value far from `expected`: the slip that would explain it."""
    if abs(value + expected) <= tolerance:
        return "it would agree with the opposite sign: was a minus sign dropped? If not, check the unit"
    for power in (3, -3, 6, -6, 9, -9):
        if abs(value * 10.0**power - expected) <= min(tolerance, abs(expected) / 2):
            return (
                f"it would agree if multiplied by 1e{power}: is it in the wrong unit? If not, check the sign"
            )
    return "check for a dropped sign or a wrong unit"


def wild_results(labs: Sequence[str], x: Floats, u: Floats) -> Iterator[str]:
    """Warnings only: what is left out of a reference value is the pilot's decision."""
    if len(x) == 2:
        if abs(x[0] - x[1]) > WILD * math.hypot(*u):
            hint = blunder(x[1], x[0], 3 * math.hypot(*u))
            first, second = map(format_value, x, u)
            yield f"{labs[1]}'s result, {second}, is far from {labs[0]}'s, {first}; {hint}"
        return
    centre, usual = float(np.median(x)), float(np.median(u))
    scales = np.hypot(u, max(robust_spread(x), usual))
    far = np.abs(x - centre) > WILD * scales
    for n in np.flatnonzero(far).tolist():
        hint = blunder(x[n], centre, 3 * scales[n])
        value, rest = format_value(x[n], u[n]), format_value(centre, usual)
        yield f"{labs[n]}'s result, {value}, is far from the rest (median {rest}); {hint}"
    # A whole row in the wrong unit can hide behind its own uncertainty.
    for n in np.flatnonzero(~far & (np.abs(np.log(u / usual)) > math.log(_ODD_UNCERTAINTY))).tolist():
        yield f"{labs[n]}'s u, {u[n]:.2g}, is far from the rest (median {usual:.2g}); check for a wrong unit"
