"""The Allan deviation of evenly spaced readings (NIST SP 1065): how long it pays to average."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class AllanPoint(NamedTuple):
    """The deviations are in the readings' own unit."""

    readings: int  # in each average
    tau: float  # the averaging time
    plain: float
    overlapping: float
    modified: float  # NaN where the series is too short: it needs three averages, not two
    pairs: int  # of adjacent averages behind `plain`, whose relative uncertainty is about 1 / √pairs


def allan_deviation(
    readings: ArrayLike, interval: float = 1.0, averages: Iterable[int] | None = None
) -> list[AllanPoint]:
    """For averages of 1, 2, 4... readings, or of the given numbers of them. Raises ValueError."""
    y = np.asarray(readings, dtype=float)
    if y.ndim != 1 or not np.isfinite(y).all():
        raise ValueError("the readings must be one series of finite numbers")
    if len(y) < 3:
        raise ValueError(f"too few points: an Allan deviation needs at least 3 readings, not {len(y)}")
    if not 0 < interval < math.inf:
        raise ValueError("the interval between readings must be above zero")
    # Without its mean, or the running sum of a 10 V series would lose the nanovolts.
    running = np.concatenate([[0.0], np.cumsum(y - y.mean())])
    points: list[AllanPoint] = []
    for m in (2**power for power in range((len(y) // 3).bit_length())) if averages is None else averages:
        if not 1 <= m <= len(y) // 2:
            raise ValueError(f"{len(y)} readings allow averages of 1 to {len(y) // 2}, not of {m}")
        changes = (running[2 * m :] - 2 * running[m:-m] + running[: -2 * m]) / m
        summed = np.concatenate([[0.0], np.cumsum(changes)])
        plain, overlapping, modified = (
            math.sqrt(np.mean(each**2) / 2) if each.size else math.nan
            for each in (changes[::m], changes, (summed[m:] - summed[:-m]) / m)
        )
        points.append(AllanPoint(m, m * interval, plain, overlapping, modified, len(changes[::m])))
    return points
