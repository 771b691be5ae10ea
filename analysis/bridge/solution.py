"""A network solved by generalised least squares, with what its linear equations leave out put back."""

import cmath
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...config.bridge.layout import Layout, Sum, Value
from ...config.bridge.network import ZERO, Equation, Network
from ..capacitance.inputs import Inputs
from ..records import Floats
from ..uncertainty.fits import Fit, least_squares
from ..uncertainty.uncertain import Uncertain, covariance_matrix, total
from .null import Complexes

_LEAST_U = 1e-13  # keeps a noiseless balance from taking an infinite weight
_PASSES = 4  # each gains as many digits as the deviations are small
_Values = Mapping[Hashable, float]


@dataclass(frozen=True)
class Solution:
    """Its estimates are sums of the observations, and so keep their inputs."""

    network: Network
    observed: Sequence[Uncertain]

    @cached_property
    def fit(self) -> Fit:
        covariance = covariance_matrix(self.observed)
        covariance += np.diag(_LEAST_U**2 + 1e-12 * np.diag(covariance))
        design = self.network.design[:, self.network.independent]
        return least_squares(design, [each.value for each in self.observed], covariance=covariance)

    def sensitivities(self, combination: Equation) -> Floats:
        return self.network.row(combination)[self.network.independent] @ self.fit.gain

    def estimate(self, combination: Equation) -> Uncertain:
        terms = zip(self.sensitivities(combination).tolist(), self.observed, strict=True)
        return total(each * factor for factor, each in terms)

    def nearest(self, less: Floats) -> Floats:
        """Every unknown, with `less` off the first observations. What is not fixed lies nearest nominal."""
        values = np.array([each.value for each in self.observed])
        values[: len(less)] -= less
        found, free = np.zeros(len(self.network.unknowns)), self.network.free
        found[self.network.independent] = self.fit.gain @ values
        return found - free.T @ (free @ found)


def solve_network(
    layout: Layout, real: Sequence[Uncertain], imag: Sequence[Uncertain], inputs: Inputs
) -> tuple[Solution, Solution]:
    parts = Solution(layout.real, real), Solution(layout.imag, imag)
    bends: Complexes = np.zeros(len(layout.forms) + len(layout.travels), np.complex128)
    x = angles = np.zeros(0)
    for _ in range(_PASSES):
        x, angles = parts[0].nearest(bends.real), parts[1].nearest(bends.imag)
        bends = _bends(layout, x, angles)
    real, imag = list(real), list(imag)
    for row, bend in enumerate(bends.tolist()):
        real[row], imag[row] = real[row] - bend.real, imag[row] - bend.imag
    # In a sum, values that no balance fixes still enter, to second order.
    for way in layout.real.free:
        moved = [
            (each, at)
            for each, at in layout.real.unknowns.items()
            if isinstance(each, Value) and abs(way[at]) > ZERO
        ]
        if not moved:
            continue
        within = max(layout.measure.unmeasured_within, *(abs(x[at]) for _, at in moved))
        up, down = (
            _bends(layout, x + sign * way * within / np.abs(way).max(), angles).real for sign in (1, -1)
        )
        names = ", ".join(dict.fromkeys(each.standard for each, _ in moved))
        # The rms of a rectangular error, and of its square.
        for change, u in (((up - down) / 2, 3**-0.5), ((up + down) / 2 - bends.real, 5**-0.5)):
            error = inputs.own(f"Unmeasured values of {names}, taken within {within:.1g} of nominal", u)
            for row in np.flatnonzero(np.abs(change) > _LEAST_U).tolist():
                real[row] += error * float(change[row])
    return Solution(layout.real, real), Solution(layout.imag, imag)


def _bends(layout: Layout, x: Floats, angles: Floats) -> Complexes:
    """By how much each balance and each travel exceeds its linear equation."""
    sizes: _Values = dict(zip(layout.real.unknowns, x.tolist(), strict=True))
    turns: _Values = dict(zip(layout.imag.unknowns, angles.tolist(), strict=True))

    def bend(power: float, terms: Sequence[tuple[float, Value | None, Equation]]) -> complex:
        exact = linear = 0j
        for weight, value, errors in terms:
            own = sum((factor * complex(sizes[each], turns[each]) for each, factor in errors.items()), 0j)
            lossy = 0.0
            if value:
                own += complex(sizes[layout.held(value)], turns[value])
                # |Y| exceeds ωC in a lossy capacitor, and falls short of 1 / R in a resistor with a phase.
                lossy = math.log(math.cos(turns[value])) * (-1 if layout.is_capacitor(value.standard) else 1)
            exact, linear = exact + weight * cmath.exp(own + lossy), linear + weight * own
        return power * (cmath.log(exact) - linear)

    def unequal(travel: Sum) -> float:
        """Diagonals that differ by x have a mean that is (ln 2 / 8) x² above the theorem's."""
        signed = (
            (2 * weight * math.exp(sizes[layout.held(value)]) * (0, 1, -1)[value.diagonal])
            for weight, value, _ in travel.terms
            if value
        )
        return math.log(2) / 8 * sum(signed) ** 2

    balances = [sum((bend(*each) for each in form), 0j) for form in layout.forms]
    return np.array([*balances, *(bend(*each) - unequal(each) for each in layout.travels)])
