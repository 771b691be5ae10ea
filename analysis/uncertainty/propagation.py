"""Measurement models of any form, with one output or several, by the GUM's law of propagation."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...config.budget.model import DIVISORS, Distribution
from ...config.errors import suggest
from .uncertain import Uncertain, check_correlation, correlate, correlated, linkable

Correlations = Mapping[tuple[str, str], float]
# Called with the inputs by name. It returns one output, which is then named "y", or a dict of them.
MeasurementModel = Callable[..., Any]


@dataclass(frozen=True)
class Input:
    """An input quantity. `u` is its standard uncertainty, whatever the distribution."""

    value: float
    u: float
    dof: float = math.inf
    distribution: Distribution = "normal"

    def __post_init__(self) -> None:
        if not (math.isfinite(self.value) and 0 <= self.u < math.inf and self.dof >= 1):
            raise ValueError(f"an input needs a finite value, u of 0 or more, and dof of 1 or more: {self}")
        if self.distribution not in (known := ["normal", *DIVISORS]):
            raise ValueError(
                f'unknown distribution "{self.distribution}"; {suggest(self.distribution, known)}'
            )

    @classmethod
    def from_half_width(
        cls,
        value: float,
        half_width: float,
        distribution: Distribution = "rectangular",
        dof: float = math.inf,
    ) -> "Input":
        if distribution not in DIVISORS:
            raise ValueError(f"a half-width needs a distribution with limits: {', '.join(DIVISORS)}")
        return cls(value, half_width / DIVISORS[distribution], dof, distribution)


def from_readings(readings: Mapping[str, ArrayLike]) -> tuple[dict[str, Input], dict[tuple[str, str], float]]:
    """Type A inputs and their correlations, from readings of several quantities that were taken together."""
    series = {name: np.asarray(each, dtype=float) for name, each in readings.items()}
    shapes = {each.shape for each in series.values()}
    if len(shapes) != 1 or len(shape := shapes.pop()) != 1 or (count := shape[0]) < 2:
        raise ValueError("every quantity needs the same number of readings, and at least two")
    inputs = {
        name: Input(float(each.mean()), float(each.std(ddof=1)) / math.sqrt(count), count - 1)
        for name, each in series.items()
    }
    varying = [name for name in series if inputs[name].u]
    return inputs, {
        (a, b): float(np.corrcoef(series[a], series[b])[0, 1]) for a, b in combinations(varying, 2)
    }


def correlated_sets(
    inputs: Mapping[str, Input], correlations: Correlations
) -> list[tuple[list[str], NDArray[np.float64]]]:
    """The inputs in sets that are independent of each other, each with its correlation matrix."""
    sets = {name: [name] for name in inputs}
    for (first, second), r in correlations.items():
        for name in (first, second):
            if name not in inputs:
                raise ValueError(f'a correlation names "{name}", which is no input; {suggest(name, inputs)}')
        if first == second or correlations.get((second, first), r) != r:
            raise ValueError(f'the correlation of "{first}" with "{second}" is given twice')
        if r and sets[first] is not sets[second]:
            joined = sets[first] + sets[second]
            sets.update(dict.fromkeys(joined, joined))
    found: list[tuple[list[str], NDArray[np.float64]]] = []
    for names in {names[0]: names for names in sets.values()}.values():
        matrix = np.eye(len(names))
        for (i, first), (j, second) in combinations(enumerate(names), 2):
            matrix[i, j] = matrix[j, i] = correlations.get(
                (first, second), correlations.get((second, first), 0)
            )
        if len(names) > 1:
            check_correlation(matrix)
        found.append((names, matrix))
    return found


def uncertain_inputs(inputs: Mapping[str, Input], correlations: Correlations) -> dict[str, Uncertain]:
    """Correlated inputs that all have the same dof are taken to be from one sample, as by `from_readings`."""
    numbers: dict[str, Uncertain] = {}
    for names, matrix in correlated_sets(inputs, correlations):
        members = [inputs[name] for name in names]
        if len(members) == 1:
            made = [Uncertain(members[0].value, members[0].u, members[0].dof, names[0])]
        elif len({each.dof for each in members}) == 1:
            u = np.array([each.u for each in members])
            made = correlated(
                [each.value for each in members], matrix * np.outer(u, u), members[0].dof, names
            )
        else:
            errors = [linkable(1.0, inputs[name].dof, name) for name in names]
            for i, j in np.argwhere(np.triu(matrix, 1)).tolist():
                correlate(errors[i], errors[j], float(matrix[i, j]))
            made = [error * each.u + each.value for error, each in zip(errors, members, strict=True)]
        numbers.update(zip(names, made, strict=True))
    return {name: numbers[name] for name in inputs}


def named_outputs(returned: object) -> dict[str, Any]:
    if isinstance(returned, tuple | list):
        raise ValueError('a model with several outputs returns a dict, like {"R": r, "X": x}')
    return dict(cast(Mapping[str, Any], returned)) if isinstance(returned, Mapping) else {"y": returned}


def propagate(
    model: MeasurementModel, inputs: Mapping[str, Input], correlations: Correlations | None = None
) -> dict[str, Uncertain]:
    """The outputs to first order, correlated through their inputs. Write the model with numpy's functions."""
    outputs = named_outputs(model(**uncertain_inputs(inputs, correlations or {})))
    return {name: each if isinstance(each, Uncertain) else Uncertain(each) for name, each in outputs.items()}
