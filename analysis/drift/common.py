"""Errors that a history's results share, and that a fit therefore cannot average down."""

import math
from collections.abc import Sequence

import numpy as np

from ..uncertainty.fits import Floats
from ..uncertainty.uncertain import Source, Uncertain, from_parts

_LABEL = "Common to all results"


def by_input(errors: Sequence[Uncertain]) -> list[tuple[Uncertain, Floats]]:
    """From an error for each result: each input, of u 1, with its contribution to every result."""
    columns: dict[Source, Floats] = {}
    for row, error in enumerate(errors):
        for source, u in error.parts().items():
            if source not in columns:
                columns[source] = np.zeros(len(errors))
            columns[source][row] = u
    return [(from_parts(0.0, {source: 1.0}), column) for source, column in columns.items()]


class Common:
    """A shared error of which only the size in each result is known.

    Its least size is taken as one input of them all. What some results have beyond that is a second input,
    as a reference's drift would be, and so reaches the slope. No prediction gets less than the largest size.
    """

    def __init__(self, sizes: Floats, dof: float) -> None:
        self._least, self._most = float(sizes.min()), float(sizes.max())
        self._steady, self._varying = Uncertain(0.0, 1.0, dof, _LABEL), Uncertain(0.0, 1.0, dof, _LABEL)
        varies = self._most > self._least * (1 + 1e-9)
        self.errors = [(self._varying, np.sqrt(sizes**2 - self._least**2))] if varies else []

    def added_to(self, prediction: Uncertain) -> Uncertain:
        carried = prediction.covariance(self._varying)
        return prediction + self._steady * math.sqrt(max(self._least**2, self._most**2 - carried**2))
