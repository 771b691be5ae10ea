"""Whether successive readings are correlated, which makes s/√n too small."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

ONE_SIDED = 1.645  # standard deviations that chance passes once in 20 times


@dataclass(frozen=True)
class Serial:
    r: float  # the lag-1 autocorrelation
    count: int
    expected: float  # of r, for independent readings

    @property
    def excess(self) -> float:
        """How far r lies above what is expected, in its standard deviations."""
        return (self.r - self.expected) * math.sqrt(self.count)

    @property
    def suspect(self) -> bool:
        return self.excess > ONE_SIDED and self.r > 0

    @property
    def effective(self) -> float:
        """Roughly how many independent readings these are worth, if each remembers only the last."""
        return min(max(self.count * (1 - self.r) / (1 + self.r), 1.0), self.count)


def serial_correlation(residuals: ArrayLike, fitted: int = 1) -> Serial:
    """Of readings in order of time, or of their residuals from a fit of `fitted` coefficients."""
    y = np.asarray(residuals, dtype=float)
    if len(y) < fitted + 2 or not np.ptp(y) > 0:
        return Serial(0.0, len(y), 0.0)
    y = y - y.mean()
    return Serial(float(y[1:] @ y[:-1] / (y @ y)), len(y), -fitted / len(y))
