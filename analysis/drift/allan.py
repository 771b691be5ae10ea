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
    readings: ArrayLike,
    interval: float = 1.0,
    averages: Iterable[int] | None = None,
    *,
    gaps: Iterable[int] = (),
) -> list[AllanPoint]:
    """For averages of 1, 2, 4... readings, or of the given numbers of them. Raises ValueError.

    `gaps` are the indices of the readings that follow a break in the series. No pair spans one.
    """
    y = np.asarray(readings, dtype=float)
    if y.ndim != 1 or not np.isfinite(y).all():
        raise ValueError("the readings must be one series of finite numbers")
    edges = np.array(sorted({0, *gaps, len(y)}))
    if edges[0] < 0 or edges[-1] > len(y):
        raise ValueError(f"a gap must lie among the {len(y)} readings")
    lengths = np.diff(edges)
    if (longest := int(lengths.max(initial=0))) < 3:
        unbroken = " with no gap between them" * (len(lengths) > 1)
        raise ValueError(
            f"too few points: an Allan deviation needs at least 3 readings{unbroken}, not {longest}"
        )
    if not 0 < interval < math.inf:
        raise ValueError("the interval between readings must be above zero")
    # Without each stretch's mean, or the running sum of a 10 V series would lose the nanovolts.
    running = np.concatenate(
        [[0.0], np.cumsum(y - np.repeat(np.add.reduceat(y, edges[:-1]) / lengths, lengths))]
    )
    into, left = (
        np.arange(len(y)) - np.repeat(edges[:-1], lengths),
        np.repeat(edges[1:], lengths) - np.arange(len(y)),
    )
    points: list[AllanPoint] = []
    for m in (2**power for power in range((longest // 3).bit_length())) if averages is None else averages:
        if not 1 <= m <= longest // 2:
            raise ValueError(f"{longest} readings allow averages of 1 to {longest // 2}, not of {m}")
        changes = (running[2 * m :] - 2 * running[m:-m] + running[: -2 * m]) / m
        whole = left[: len(changes)] >= 2 * m
        summed = np.concatenate([[0.0], np.cumsum(changes * whole)])
        means, adjacent = (summed[m:] - summed[:-m]) / m, changes[whole & (into[: len(changes)] % m == 0)]
        plain, overlapping, modified = (
            math.sqrt(np.mean(each**2) / 2) if each.size else math.nan
            for each in (adjacent, changes[whole], means[left[: len(means)] >= 3 * m - 1])
        )
        points.append(AllanPoint(m, m * interval, plain, overlapping, modified, len(adjacent)))
    return points
