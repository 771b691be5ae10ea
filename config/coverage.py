"""What a stated coverage factor says of the degrees of freedom."""

import math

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
