"""What a stated coverage factor says of the degrees of freedom."""

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from .reader import Table

COVERAGE = 0.9545  # k = 2 for a normal distribution


def implied_dof(k: float, coverage: float = COVERAGE) -> float:
    """Those at which Student's t gives this k: infinite up to the normal k, and never below 1."""
    if not k >= 2.005:
        return math.inf
    from scipy.special import ndtri, stdtridf, stdtrit

    tail = (1 + coverage) / 2
    if k < ndtri(tail) + 0.0049:
        return math.inf
    dof = max(float(stdtridf(tail, k)), 1.0)
    # Tables give k to two decimals, for whole degrees of freedom.
    return float(round(dof)) if abs(stdtrit(round(dof), tail) - k) <= 0.005 else dof


def table_dof(table: "Table", expanded: str = "U", k: float | None = None) -> NDArray[np.float64]:
    """Each row's degrees of freedom: as stated, or else as the k of its U implies. Raises InputError.

    `k` is for rows that state none.
    """
    dof = table.numbers("dof", "", default=math.nan, infinite=True)
    table.refuse(dof < 1, "dof", "degrees of freedom must be 1 or more")
    if not table.has(expanded):
        return np.where(np.isnan(dof), math.inf, dof)
    factors = table.numbers("k", "", default=table.k_in_header(expanded) or k or 2.0)
    stated = list(zip(factors.tolist(), _coverages(table).tolist(), strict=True))
    implied = {each: implied_dof(*each) for each in set(stated)}
    return np.where(np.isnan(dof), [implied[each] for each in stated], dof)


def _coverages(table: "Table") -> NDArray[np.float64]:
    """Certificates say "about 95 %" of k = 2, so only a higher probability changes what a k implies."""
    name = "coverage_probability"
    if not table.has(name):
        return np.full(len(table), COVERAGE)
    stated = table.numbers(name, "", default=COVERAGE)
    stated = np.where(stated > 1, stated / 100, stated)
    table.refuse(~((stated >= 0.5) & (stated < 1)), name, "write a coverage probability like 95 % or 0.95")
    return np.where(stated > 0.96, stated, COVERAGE)
