"""What a stated coverage factor says of the degrees of freedom."""

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from .reader import Table

COVERAGE = 0.9545  # k = 2 for a normal distribution


def implied_dof(k: float) -> float:
    """Those at which Student's t gives this k for 95.45 %: infinite up to k = 2, and never below 1."""
    if not k >= 2.005:
        return math.inf
    from scipy.special import stdtridf, stdtrit

    tail = (1 + COVERAGE) / 2
    dof = max(float(stdtridf(tail, k)), 1.0)
    # Tables give k to two decimals, for whole degrees of freedom.
    return float(round(dof)) if abs(stdtrit(round(dof), tail) - k) <= 0.005 else dof


def table_dof(table: "Table") -> NDArray[np.float64]:
    """Each row's degrees of freedom: as stated, or else as the k of its U implies. Raises InputError."""
    dof = table.numbers("dof", "", default=math.nan, infinite=True)
    table.refuse(dof < 1, "dof", "degrees of freedom must be 1 or more")
    k = np.full(len(table), 2.0)
    if table.has("U"):
        k = table.numbers("k", "", default=table.k_in_header("U") or 2.0)
    implied = {each: implied_dof(each) for each in set(k[np.isnan(dof)].tolist())}
    return np.where(np.isnan(dof), [implied.get(each, math.inf) for each in k.tolist()], dof)
