"""Where an output is heading, from short steps that end before it has settled.

Each step is one lag towards a level of its own, from wherever the transfer's dip left it. That is good to a
few percent of the change: enough to see that an output follows, and no use for measuring.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..records import Floats

_MODEL = 0.15  # of the way that is still to go: what a bead, a tail or a slow source may make of it
_SIGMAS = 4.0


class Heading(NamedTuple):
    levels: Floats  # one for each step
    within: Floats  # a generous bound of each one's error
    time_constant: float
    noise: float  # of one reading


def heading(times: Sequence[Floats], outputs: Sequence[Floats], slowest: float) -> Heading:
    """One converter's steps, each of four readings or more. `slowest` bounds its time constant."""
    constants = slowest * np.geomspace(0.004, 1.0, 100)
    levels, gains = np.empty((2, len(constants), len(times)))
    squares = np.zeros(len(constants))
    for step, (time, output) in enumerate(zip(times, outputs, strict=True)):
        decay = np.exp(-(time - time[0]) / constants[:, None])
        mean, change = decay.mean(axis=1), output - output.mean()
        centred = decay - mean[:, None]
        spread = (centred**2).sum(axis=1)
        size = centred @ change / spread
        levels[:, step], gains[:, step] = output.mean() - size * mean, 1 / len(time) + mean**2 / spread
        squares += ((change - size[:, None] * centred) ** 2).sum(axis=1)
    best = int(squares.argmin())
    variance = float(squares[best]) / (sum(map(len, times)) - 2 * len(times) - 1)
    plausible = squares <= squares[best] + _SIGMAS * variance
    within = (
        np.abs(levels[plausible] - levels[best]).max(axis=0)
        + _SIGMAS * np.sqrt(variance * gains[best])
        + _MODEL * np.abs(levels[best] - [output[-1] for output in outputs])
    )
    return Heading(levels[best], within, float(constants[best]), variance**0.5)
