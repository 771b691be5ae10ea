"""δ against the time into a step, with no model of how it should settle."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..records import Floats

UNCHECKED = "its settling was not checked, since an earlier release made this run"
_MOST_MARKS = 16

# A step: the state before it and its own (0 for ac, or the polarity), the seconds into it, and the
# reference's input less the test's at each.
Watched = tuple[int, int, Floats, Floats]


class Course(NamedTuple):
    """How far δ is from its value at the end of a step, in µV/V."""

    seconds: Floats
    departures: Floats
    u: Floats
    dof: float
    settled: tuple[float, float] | None = None  # where it is found to end, and the uncertainty of that


def course_of(steps: Sequence[Watched]) -> Course | None:
    """None if the steps are too few to show their own scatter.

    Each step is taken from its own end, and ac less dc removes the drift. Steps of one kind are those with
    the same state after the same state, so that a slow reversal error is not counted as scatter.
    """
    count = min((len(values) for *_, values in steps), default=0)
    if count < 2:
        return None
    groups = np.array_split(np.arange(count), min(count, _MOST_MARKS))
    kinds: dict[tuple[int, int], list[Floats]] = {}
    for before, state, _, values in steps:
        means = np.array([values[each].mean() for each in groups])
        kinds.setdefault((before, state), []).append(means - means[-1])
    dof, sides = (
        len(steps) - len(kinds),
        [sum((state == 0) == ac for _, state in kinds) for ac in (False, True)],
    )
    if dof < 2 or not all(sides):
        return None
    departures, squares, spread = np.zeros(len(groups)), np.zeros(len(groups)), 0.0
    for (_, state), own in kinds.items():
        weight = -1 / sides[0] if state else 1 / sides[1]
        departures += weight * np.mean(own, axis=0)
        squares += len(own) * np.var(own, axis=0)
        spread += weight**2 / len(own)
    seconds = np.array([np.mean([since[each].mean() for _, _, since, _ in steps]) for each in groups], float)
    return Course(seconds, departures, np.sqrt(squares / dof) * math.sqrt(spread), dof)
