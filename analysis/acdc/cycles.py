"""The arithmetic of stepped readings: drift-free contrasts, exponents, and the scatter of their mean.

An output E = k·Uⁿ is referred to the input as ln(E)/n. The source's level is then common to both
converters in every step, and drops out of their difference exactly, however large that is.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ..records import Floats, Integers


class Weights(NamedTuple):
    """For each determination (rows), what each of its steps (columns) is multiplied by."""

    transfer: Floats  # ac less the mean of the other states
    reversal: Floats  # dc+ less dc-; zero where there is no dc


class Exponent(NamedTuple):
    value: float
    u: float
    dof: float


def _design(times: Floats, cycle: Sequence[str], order: int) -> Floats:
    """One offset for each state, then the powers of time."""
    offsets = np.array([[step == state for state in dict.fromkeys(cycle)] for step in cycle], dtype=float)
    centred = times - times.mean(axis=1, keepdims=True)
    reach = np.abs(centred).max(axis=1, keepdims=True)
    powers = (centred / np.where(reach > 0, reach, 1.0))[..., None] ** np.arange(1, order + 1)
    return np.concatenate([np.broadcast_to(offsets, (len(times), *offsets.shape)), powers], axis=2)


@cache
def separates(cycle: tuple[str, ...], order: int) -> bool:
    """Whether the steps of one determination can tell a drift of this order from the states' offsets."""
    design = _design(np.arange(len(cycle), dtype=float)[None], cycle, order)[0]
    return int(np.linalg.matrix_rank(design)) == design.shape[1]


def weights(times: Floats, cycle: tuple[str, ...], order: int = 1) -> Weights:
    """Least squares at the true times; plain means if the cycle cannot separate that drift.

    End steps that are shared with the neighbours count half, so that in a chain every step counts alike.
    """
    design = _design(times, cycle, order if separates(cycle, order) else 0)
    shares = np.ones(len(cycle))
    if cycle[0] == cycle[-1]:
        shares[[0, -1]] = 0.5
    weighted = design.transpose(0, 2, 1) * shares
    fitted = np.linalg.solve(weighted @ design, weighted)
    offsets = {state: fitted[:, place] for place, state in enumerate(dict.fromkeys(cycle))}
    ac = offsets.pop("ac")
    reversal = offsets["dc+"] - offsets["dc-"] if "dc+" in offsets else np.zeros_like(ac)
    return Weights(ac - np.mean(list(offsets.values()), axis=0), reversal.astype(np.float64))


def tail_leak(cycle: Sequence[str]) -> float:
    """The part of the reversal error that enters ac less dc, for each part of a step that has yet to settle.

    A reading leans towards the step before it. That cancels where ac and dc alternate.
    """
    steps = cycle[:-1] if cycle[0] == cycle[-1] else cycle
    levels = np.array([{"dc+": 0.5, "dc-": -0.5}.get(step, 0.0) for step in steps])
    leans = np.roll(levels, 1) - levels
    ac, plus, minus = (float(leans[levels == level].mean()) for level in (0.0, 0.5, -0.5))
    return ac - (plus + minus) / 2


def exponent_of(times: Floats, settings: Floats, outputs: Floats) -> Exponent:
    """The slope of ln E against ln U, beside a linear drift. It needs four steps or more.

    The steps are timed like those of a determination, so a slow tail shortens both responses alike.
    """
    inputs = np.log(np.abs(settings / settings[0]))
    design = np.column_stack([inputs, np.ones(len(times)), (times - times.mean()) / np.ptp(times)])
    inverse = np.linalg.pinv(design)
    logs = np.log(outputs / outputs[0])
    residuals, dof = logs - design @ (inverse @ logs), len(times) - 3
    u = math.sqrt(float(residuals @ residuals) / dof * float(inverse[0] @ inverse[0]))
    return Exponent(float(inverse[0] @ logs), u, dof)


def scatter_of_mean(values: Floats, steps: Integers, step_weights: Floats) -> tuple[float, float]:
    """The type A uncertainty of the mean of determinations, and its degrees of freedom; NaN for one.

    `steps` and `step_weights` list every use of a step. A step that is used twice makes neighbours agree
    better than independent ones would, and counts double in their mean, so s/√N alone is too small.
    """
    count = len(values)
    if count < 2:
        return math.nan, math.nan
    apart = float(step_weights @ step_weights)
    summed = np.bincount(steps - steps.min(), step_weights)
    together = float(summed @ summed)
    # For steps of unit variance: the variance of the mean, and what the sample variance would be.
    of_mean, of_sample = together / count**2, (apart - together / count) / (count - 1)
    neighbours = (together / apart - 1) / 2 * count / (count - 1)  # their correlation
    u = math.sqrt(float(values.var(ddof=1)) * of_mean / of_sample)
    return u, max((count - 1) / (1 + 2 * neighbours**2), 1.0)
