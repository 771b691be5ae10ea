"""A lock-in's output filter: equal RC stages, stepped exactly over any interval."""

import math

import numpy as np


def _moment(power: int, span: float) -> float:
    """The integral of s**power * exp(-2 s) from 0 to `span`."""
    x = 2 * span
    whole = math.factorial(power) / 2 ** (power + 1)
    if x > 4:
        return whole * (1 - math.exp(-x) * sum(x**k / math.factorial(k) for k in range(power + 1)))
    # The same thing as a series, which keeps its digits for a short span.
    term = total = x ** (power + 1) / math.factorial(power + 1)
    k = power + 1
    while term > 1e-17 * total:
        k += 1
        term *= x / k
        total += term
    return whole * math.exp(-x) * total


def _decayed(state: list[complex], span: float) -> list[complex]:
    weights = [math.exp(-span)]
    for k in range(1, len(state)):
        weights.append(weights[-1] * span / k)
    return [sum((weights[i - j] * state[j] for j in range(i + 1)), 0j) for i in range(len(state))]


class LowPass:
    """The input is a steady signal between changes, and white noise. The filter is linear, so they go apart.

    `noise` is the standard deviation, in each component, of the input's mean over 1 s.
    """

    def __init__(self, noise: float, random: np.random.Generator, now: float) -> None:
        self.density, self._random = noise, random
        self._time_constant = 0.1
        self._signal, self._noise = [0j], [0j]
        self._signal_time, self._noise_time = now, -math.inf
        self._draws: list[float] = []

    def follow(self, held: complex, now: float) -> complex:
        """Advance to `now`, with the input `held` since the last call. Gives the output without noise."""
        if now > self._signal_time:
            span = (now - self._signal_time) / self._time_constant
            self._signal = [held + left for left in _decayed([s - held for s in self._signal], span)]
            self._signal_time = now
        return self._signal[-1]

    def noise(self, now: float) -> complex:
        span = min((now - self._noise_time) / self._time_constant, 100.0)
        if span > 1e-12 and self.density:
            stages = len(self._noise)
            moments = [_moment(power, span) for power in range(2 * stages - 1)]
            scale = self.density / math.sqrt(self._time_constant)
            if len(self._draws) < 2 * stages:
                self._draws = self._random.standard_normal(1024).tolist()
            draws = [complex(self._draws.pop(), self._draws.pop()) for _ in range(stages)]
            self._noise = _decayed(self._noise, span)
            # What the interval adds to the stages is correlated: this is its covariance's Cholesky factor.
            factor: list[list[float]] = []
            for i in range(stages):
                row: list[float] = []
                factor.append(row)
                for j in range(i + 1):
                    left = moments[i + j] / (math.factorial(i) * math.factorial(j))
                    left -= sum(row[k] * factor[j][k] for k in range(j))
                    row.append(math.sqrt(left) if i == j else left / factor[j][j])
                self._noise[i] += scale * sum(weight * draw for weight, draw in zip(row, draws, strict=False))
            self._noise_time = now
        return self._noise[-1]

    def reshape(self, time_constant: float, stages: int, now: float) -> None:
        """Call `follow` first. The stages keep their charge."""
        if (time_constant, stages) != (self._time_constant, len(self._signal)):
            self.noise(now)
            self._time_constant = time_constant
            self._signal = (self._signal + self._signal[-1:] * stages)[:stages]
            self._noise = (self._noise + self._noise[-1:] * stages)[:stages]
