"""Linear equations in named unknowns, and which combinations of those they fix."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

ZERO = 1e-9
Equation = Mapping[Any, float]  # by unknown
Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Network:
    equations: Sequence[Equation]

    @cached_property
    def unknowns(self) -> dict[Hashable, int]:
        """With their columns."""
        every = dict.fromkeys(unknown for equation in self.equations for unknown in equation)
        return {unknown: column for column, unknown in enumerate(every)}

    @cached_property
    def design(self) -> Floats:
        return np.array([self.row(equation) for equation in self.equations])

    @cached_property
    def free(self) -> Floats:
        """Orthonormal rows: the ways in which the unknowns can move while every equation still holds."""
        _, sizes, axes = np.linalg.svd(self.design)
        return axes[np.count_nonzero(sizes > ZERO) :]

    @cached_property
    def independent(self) -> list[int]:
        """Columns enough to span the design. Holding the others at 0 changes nothing that is fixed."""
        chosen: list[int] = []
        rest = self.design.copy()
        for column in range(len(self.unknowns)):
            if (length := float(np.linalg.norm(rest[:, column]))) > ZERO:
                chosen.append(column)
                rest -= np.outer(rest[:, column], rest[:, column] @ rest) / length**2
        return chosen

    def row(self, combination: Equation) -> Floats:
        row = np.zeros(len(self.unknowns))
        for unknown, factor in combination.items():
            row[self.unknowns[unknown]] = factor
        return row

    def fixes(self, combination: Equation) -> bool:
        if not all(unknown in self.unknowns for unknown in combination):
            return False
        return bool(np.all(np.abs(self.free @ self.row(combination)) <= ZERO))

    def needed(self, combinations: Sequence[Equation]) -> list[bool]:
        """For each equation, whether any of these fixed combinations rests on it."""
        rows = np.array([self.row(each) for each in combinations]).reshape(-1, len(self.unknowns))
        return [bool(each.any()) for each in (np.abs(rows @ np.linalg.pinv(self.design, ZERO)) > ZERO).T]
