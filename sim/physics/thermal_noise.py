"""Noise that is stepped over any interval: white noise through several lags at once, and 1/f noise."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from operator import mul

import numpy as np

_FLICKER_TIMES = (0.3, 3.0, 30.0, 300.0, 3000.0)  # s


def normals(random: np.random.Generator) -> Callable[[], float]:
    """Standard normal numbers one at a time, drawn in blocks."""

    def stream() -> Iterator[float]:
        while True:
            yield from random.standard_normal(512).tolist()

    return stream().__next__


class Flicker:
    """1/f noise from 0.3 s to an hour: one relaxing process for each decade, of equal variance."""

    def __init__(self, size: float, normal: Callable[[], float]) -> None:
        self._size, self._normal, self._owed = size, normal, 0.0
        self._parts = [size * normal() for _ in _FLICKER_TIMES]
        self.value = sum(self._parts)

    def advance(self, seconds: float) -> None:
        self._owed += seconds
        if self._owed > _FLICKER_TIMES[0] / 3:
            for which, lasts in enumerate(_FLICKER_TIMES):
                kept = math.exp(-self._owed / lasts)
                fresh = self._size * math.sqrt(1 - kept**2) * self._normal()
                self._parts[which] = self._parts[which] * kept + fresh
            self.value, self._owed = sum(self._parts), 0.0


def weighted_noise(rates: tuple[float, ...], seconds: float, normal: Callable[[], float]) -> list[float]:
    """For each rate, the integral of exp(-rate · age) against one and the same unit white noise."""
    draws = [normal() for _ in rates]
    # To three digits, so that the factor of an interval is seldom new.
    return [sum(map(mul, row, draws)) for row in _factor(rates, float(f"{seconds:.2e}"))]


@lru_cache(maxsize=4096)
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
