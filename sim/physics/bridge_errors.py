"""How far the bench is from what its files state: the draws, budgets' terms, and transformers."""

import math
from collections.abc import Collection
from functools import cache

import numpy as np

from ...config.bridge.keys import RatioError
from ...config.quantities import convert
from ..bench import Bench
from .bridge_traits import OneBridge, Stated, either

_TYPICAL = 4e-7 + 1e-7j  # δ, where nothing is said of it
_SECTIONS = 3e-7  # σ of a winding's sections
_PER_VOLT = 5e-11  # the most by which δ moves, where its dependence is to be measured


class Draws:
    """A stated value is a measurement of the truth, which lies about it as its uncertainty says."""

    def __init__(self, bench: Bench, exact: Collection[Stated]) -> None:
        self.bench, self._exact = bench, exact
        self.normal = cache(lambda *key: float(bench.random(*key).standard_normal()))
        self.budget = cache(self._budget)

    def off(self, kind: Stated, u: float | None, *key: object) -> float:
        return u * self.normal(kind, *key) if u and kind not in self._exact else 0.0

    def _budget(self, owner: str, file: str | None, frequency: float) -> float:
        """What the terms of one owner's budget really come to."""
        if file is None:
            return 0.0
        budget = self.bench.setup.budgets[file]
        labels = [term.label for term in budget.terms]
        r = np.eye(len(labels))
        for pair in budget.correlations:
            first, second = labels.index(pair.first), labels.index(pair.second)
            r[first, second] = r[second, first] = pair.r
        sizes, axes = np.linalg.eigh(r)
        apart = [self.off("budgets", 1.0, owner, label) for label in labels]
        found = 0.0
        for term, error in zip(budget.terms, axes @ (np.sqrt(np.abs(sizes)) * (axes.T @ apart)), strict=True):
            effects = [each.sensitivity * (each.value + each.u * error) for each in term.estimates]
            found += float(np.interp(frequency, [each.frequency or 0.0 for each in term.estimates], effects))
        return convert(found, budget.unit, "")


class Transformer:
    """A ratio error that the campaign does not state is one that the campaign has no say in."""

    def __init__(self, name: str, stated: RatioError, traits: OneBridge, draws: Draws, varies: bool) -> None:
        self._name, self._stated, self._draws = name, stated, draws
        drawn = _TYPICAL
        if stated.value is not None:
            drawn = complex(
                stated.value + draws.off("ratio_errors", stated.u, name),
                stated.quadrature + draws.off("ratio_errors", stated.u_quadrature, name, "quadrature"),
            )
        self._error = complex(
            either(traits.ratio_error, drawn.real), either(traits.ratio_error_quadrature, drawn.imag)
        )
        slope = varies * _PER_VOLT * math.tanh(draws.normal("slope", name))
        if stated.per_volt is not None:
            slope = stated.per_volt + draws.off("ratio_errors", stated.u_per_volt, name, "slope")
        self._per_volt = either(traits.ratio_error_per_volt, slope)

    def error(self, level: float, frequency: float, calibrating: bool = False) -> complex:
        """Its own budget is of what changes between its calibration and its use."""
        changed = self._draws.budget(f"ratio error {self._name}", self._stated.budget, frequency)
        return self._error + self._per_volt * (level - (self._stated.at or 0.0)) + changed * (not calibrating)

    def sections(self, ratio: int, level: float, frequency: float) -> list[complex]:
        """The emf of each. The first is the low arm's, and the rest add up to the high arm's."""

        def drawn(*key: object) -> complex:
            return complex(*(self._draws.normal("section", self._name, part, *key) for part in range(2)))

        rest = [1 + _SECTIONS * drawn(k) + _PER_VOLT * level * drawn(k, "slope") for k in range(ratio)]
        scale = ratio * (1 + self.error(level, frequency, calibrating=True)) / sum(rest)
        return [1, *(each * scale for each in rest)]
