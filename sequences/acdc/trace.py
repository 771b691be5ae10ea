"""A few readings spread over a short step, from which `heading` tells where the outputs are going."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...analysis.acdc.heading import Heading, heading
from ...analysis.records import Floats
from ..session import Session

READINGS = 6


class Trace(NamedTuple):
    times: Floats
    outputs: Floats  # a column for each converter


def trace(
    session: Session, read: Callable[[], Sequence[float]], seconds: float, count: int = READINGS
) -> Trace:
    """The first fifth is not read: a bead, and a meter's filter, are still catching up."""
    began, times, outputs = session.now(), list[float](), list[Sequence[float]]()
    for part in np.linspace(0.2, 0.95, count).tolist():
        session.wait(began + part * seconds - session.now())
        asked = session.now()
        outputs.append(read())
        times.append((asked + session.now()) / 2)
    return Trace(np.array(times), np.array(outputs))


def headings(traces: Sequence[Trace], lengths: float) -> list[Heading]:
    """For each converter, whose time constant is at most so many `lengths` of a step."""
    times = [each.times for each in traces]
    slowest = lengths * float(np.median([np.ptp(each) for each in times]))
    return [
        heading(times, [each.outputs[:, column] for each in traces], slowest)
        for column in range(traces[0].outputs.shape[1])
    ]
