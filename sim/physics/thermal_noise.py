"""White noise through several lags at once, stepped over any interval with the exact distribution."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from operator import mul

import numpy as np


def normals(random: np.random.Generator) -> Callable[[], float]:
    """Standard normal numbers one at a time, drawn in blocks."""

    def stream() -> Iterator[float]:
        while True:
            yield from random.standard_normal(512).tolist()

    return stream().__next__


def weighted_noise(rates: tuple[float, ...], seconds: float, normal: Callable[[], float]) -> list[float]:
    """For each rate, the integral of exp(-rate · age) against one and the same unit white noise."""
    draws = [normal() for _ in rates]
    return [sum(map(mul, row, draws)) for row in _factor(rates, round(seconds, 9))]


@lru_cache(maxsize=64)
def _factor(rates: tuple[float, ...], seconds: float) -> Sequence[Sequence[float]]:
    """Cholesky's factor, by hand: the matrix is tiny, and all but singular over a short interval."""
    rows: list[list[float]] = []
    for rate in rates:
        row: list[float] = []
        for other, above in zip(rates, rows, strict=False):
            pivot = above[-1]
            if pivot:
                both = rate + other
                covariance = -math.expm1(-both * seconds) / both if both else seconds
                row.append((covariance - sum(map(mul, row, above))) / pivot)
            else:
                row.append(0.0)
        variance = -math.expm1(-2 * rate * seconds) / (2 * rate) if rate else seconds
        left = variance - sum(map(mul, row, row))
        row.append(math.sqrt(left) if left > 1e-9 * variance else 0.0)
        rows.append(row)
    return rows
