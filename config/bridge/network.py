"""The linear equations that a set of balances makes, and which quantities they fix.

The unknowns are logarithms, so that a product of ratios is a sum: ln(Y / Y_nominal) of each capacitor, and
each bridge's ratio error. A balance made forward and reversed enters once, as half their difference.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .circuit import Balance

_ZERO = 1e-9


class RatioErrorOf(NamedTuple):
    bridge: str  # like "10:1"


Unknown = str | RatioErrorOf  # a string is a capacitor
Equation = Mapping[Unknown, float]


def weights(arm: Sequence[str], nominals: Mapping[str, float]) -> dict[str, float]:
    whole = sum(nominals[name] for name in arm)
    return {name: nominals[name] / whole for name in arm}


def equation_of(balance: Balance, nominals: Mapping[str, float]) -> Equation:
    """Its left side; the right is ln(1 + Δ), less whatever is known."""
    sign = 1 if balance.resistors else -1
    terms: dict[Unknown, float] = {**weights(balance.large, nominals)}
    terms |= {name: sign * weight for name, weight in weights(balance.small, nominals).items()}
    # A 1:1 transformer's error is all asymmetry, which reversal takes out.
    if not (balance.ratio == 1 and balance.reverse):
        terms[RatioErrorOf(balance.bridge)] = -1.0
    return terms


def mean_of(names: Iterable[Unknown]) -> Equation:
    listed = list(names)
    return dict.fromkeys(listed, 1 / len(listed))


@dataclass(frozen=True)
class Network:
    equations: Sequence[Equation]

    @cached_property
    def unknowns(self) -> list[Unknown]:
        return list(dict.fromkeys(unknown for equation in self.equations for unknown in equation))

    @cached_property
    def design(self) -> NDArray[np.float64]:
        return np.array([self.row(equation) for equation in self.equations])

    @cached_property
    def _basis(self) -> NDArray[np.float64]:
        _, sizes, axes = np.linalg.svd(self.design, full_matrices=False)
        return axes[sizes > _ZERO]

    @cached_property
    def independent(self) -> list[int]:
        """Columns enough to span the design. Holding the others at 0 changes nothing that is fixed."""
        chosen: list[int] = []
        for column in range(len(self.unknowns)):
            if np.linalg.matrix_rank(self.design[:, [*chosen, column]], tol=_ZERO) > len(chosen):
                chosen.append(column)
        return chosen

    def row(self, combination: Equation) -> NDArray[np.float64]:
        return np.array([combination.get(unknown, 0.0) for unknown in self.unknowns])

    def fixes(self, combination: Equation) -> bool:
        row = self.row(combination)
        inside = np.allclose(row, row @ self._basis.T @ self._basis, rtol=0, atol=_ZERO)
        return inside and all(unknown in self.unknowns for unknown in combination)
