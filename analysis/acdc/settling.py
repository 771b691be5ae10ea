"""δ against the time into a step, with no model of how it should settle."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..records import Floats

UNCHECKED = "its settling was not checked, since an earlier release made this run"
_MOST_MARKS = 16
_DRIFT_STEPS, _MOST_TURNS = 5, 100  # the drift may turn once in so many steps, as the room does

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


def course_of(steps: Sequence[Watched], dips: Floats | None = None) -> Course | None:
    """None if the steps are too few to show their own scatter. What goes with their `dips` is taken out.

    Each step is taken from its own end, and ac less dc removes the drift. Neither a drift that changes slowly
    nor a slow reversal error counts as scatter: steps of one kind have the same state after the same state.
    """
    count = min((len(values) for *_, values in steps), default=0)
    kinds = sorted({step[:2] for step in steps})
    ac = np.array([state == 0 for _, state in kinds])
    turns = min(len(steps) // _DRIFT_STEPS, _MOST_TURNS)
    dof = len(steps) - len(kinds) - turns - (dips is not None)
    if count < 2 or dof < 2 or ac.all() or not ac.any():
        return None
    groups = np.array_split(np.arange(count), min(count, _MOST_MARKS))
    seconds, means = (
        np.array([[part[each].mean() for each in groups] for part in parts], float)
        for parts in ([step[2] for step in steps], [step[3] for step in steps])
    )
    design = np.array([[step[:2] == kind for kind in kinds] for step in steps], float)
    contrast = np.where(ac, 1 / int(ac.sum()), -1 / int((~ac).sum()))
    others = [np.cos(np.pi * (n + 1) * (np.arange(len(steps)) + 0.5) / len(steps)) for n in range(turns)]
    others += [] if dips is None else [dips - dips.mean()]
    design, contrast = np.column_stack([design, *others]), np.append(contrast, np.zeros(len(others)))
    inverse, departures = np.linalg.pinv(design), means - means[:, -1:]
    scatter = np.sqrt(np.sum((departures - design @ (inverse @ departures)) ** 2, axis=0) / dof)
    weights = np.asarray(contrast @ inverse, float)
    return Course(seconds.mean(axis=0), weights @ departures, scatter * math.sqrt(weights @ weights), dof)
