"""The terms by which a reading may differ from the settled value. All the points of a measure share them.

No one form is assumed. Each cause has a bank of exponentials an octave apart, whose sums follow any smooth
decay, and each exponential remembers the steps that really went before it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.special import exprel

from ...records import Floats, Integers
from .response import Quickened, accumulated
from .rows import MICRO, Intervals

TIMES = np.exp2(np.arange(-1, 8, dtype=np.float64))  # s
# The first terms follow the state: what ac has yet to build up, what it leaves on dc, and what a polarity
# has yet to build up. These are their sizes in µV/V on a bench that shows nothing of the kind.
STATE_SIZES = np.tile(np.interp(TIMES, [0.5, 1, 2, 4], [5, 0.5, 0.05, 0.015]), 3)
_REVERSAL = 300.0  # µV/V; enough for a micropotentiometer
# s; half an octave apart, since a reversal error can be thousands of times the noise
_REVERSAL_TIMES = np.exp2(np.array([0, 1, 1.5, 2, 2.5, 3, 3.5, 4, 4.5, 5, 6], np.float64))
OF_THE_REVERSAL = slice(len(STATE_SIZES), len(STATE_SIZES) + 2 * len(_REVERSAL_TIMES))
# The part of a step that the learning may have missed or misplaced, by time constant.
_TAILS = {3.0: 1e-3, 7.0: 1e-3, 15.0: 1e-3, 30.0: 1.5e-3, 60.0: 2.5e-3, 120.0: 4e-3}
_DIPS = {0.25: 1.0, 0.5: 0.1, 1: 1e-2, 2: 3e-3, 4: 1e-3, 8: 1e-3, 16: 1e-3, 32: 1.5e-3, 64: 4e-3}
_USUAL_MISFIT = 1e-3  # beyond it, those doubts grow in proportion
_DIP_SIZE = 0.25  # a delay makes a dip look larger or smaller than it was, by about this part
_LOAD_TIMES, _LOAD = TIMES[2:7], 50.0  # s, and µV/V: a source's load step
REMEMBERED = 24  # steps before a run
# Times half the square of a reversal error: ±1 or 2, as that multiplies the input or the output.
_SQUARE = 1.5
COUNT = len(STATE_SIZES) + 2 * len(_REVERSAL_TIMES) + len(_DIPS) + 2 * len(_TAILS) + 7


class History(NamedTuple):
    """The steps up to a run's last one, as they were applied."""

    began: Floats
    states: Integers  # 0 for ac, and the polarity for dc


class Load(NamedTuple):
    """How the input moves within a step, in µV/V, and how fast."""

    course: Floats
    slope: Floats


def transient_terms(seen: Intervals, history: History, load: Load, u_delay: float, square: Floats) -> Floats:
    """A column for each term, scaled to its likely size, and a row for each interval."""
    doubt = max(1.0, *(channel.response.misfit / _USUAL_MISFIT for _, channel in seen.pairs))
    return np.column_stack(
        [
            _of_the_state(seen, history),
            *dip_terms(seen, doubt),
            *seen.time_constant_doubts(),
            load.slope * u_delay,
            *_of_the_input(seen, load, doubt),
            square,
        ]
    )


def left_after(seconds: float) -> Floats:
    """For the state's terms: how far δ still is from its settled value, so long into a long step."""
    return np.concatenate([np.exp(-seconds / TIMES) * sign for sign in (1, -1, -1)]) * STATE_SIZES


def reversal_left_after(seconds: float) -> Floats:
    """Likewise for the reversal error, with the terms that come before its own."""
    before = np.zeros(len(STATE_SIZES) + len(_REVERSAL_TIMES))
    return np.append(before, np.exp(-seconds / _REVERSAL_TIMES) * _REVERSAL)


def settled_square(reversal: float) -> Floats:
    """The last term does not die away. This is what a unit of it takes from the settled δ, as a ratio."""
    return np.append(np.zeros(COUNT - 1), (reversal / 2) ** 2 / 2 * _SQUARE)


def reversal_squares(runs: Sequence[Intervals]) -> list[Floats]:
    """The last term, for each run. A slow reversal error cancels between the polarities, but not its square.

    Where that matters it dwarfs all else in the difference, which therefore gives its course.
    """
    from_ac = [run.difference - run.difference[run.states == 0].mean() for run in runs]
    every, states = np.concatenate(from_ac), np.concatenate([run.states for run in runs])
    dc = (every[states == 1].mean() + every[states == -1].mean()) / 2
    return [
        (each - dc * (run.states != 0)) ** 2 / 2 / MICRO * _SQUARE
        for run, each in zip(runs, from_ac, strict=True)
    ]


def _of_the_state(seen: Intervals, history: History) -> Floats:
    count = len(seen.run.states)
    began = history.began[-count - REMEMBERED :]
    signs = history.states[-count - REMEMBERED :].astype(np.float64)

    def left(goals: Floats, times: Floats) -> Floats:
        """How far lags of these time constants are from the goal of each step."""
        lags = [np.full(len(times), goals.mean())]  # as each step begins
        for goal, kept in zip(goals, np.exp(-np.diff(began)[:, None] / times), strict=False):
            lags.append(goal + (lags[-1] - goal) * kept)
        at_first = (np.array(lags) - goals[:, None])[-count:]
        return at_first[seen.trace.owner] * np.exp(-seen.since[:, None] / times)

    sign = seen.states[:, None]
    on_ac, on_dc = sign == 0, sign != 0
    of_ac, of_polarity = left(1 - np.abs(signs), TIMES), left(signs, TIMES)
    state = np.hstack([-of_ac * on_ac, of_ac * on_dc, -of_polarity * sign]) * STATE_SIZES
    reversal = left(signs, _REVERSAL_TIMES) * _REVERSAL
    return np.hstack([state, reversal * on_ac, reversal * on_dc])


def dip_terms(seen: Intervals, doubt: float) -> list[Floats]:
    """Each transfer withholds some energy, which its dip measures, and which every lag remembers."""
    trace, channel = max(seen.pairs, key=lambda pair: pair[1].response.time_constant)
    withheld = Quickened(trace, channel.response.time_constant).withheld
    withheld = np.append(withheld[min(1, len(withheld) - 1)], withheld)  # the first is like the third
    withheld *= MICRO / (channel.exponent * np.median(trace.value))

    def memory(seconds: float) -> Floats:
        held = accumulated(np.exp(-np.append(0.0, seen.lengths) / seconds), withheld / seconds)
        return held[trace.owner] * np.exp(-seen.since / seconds)

    missed = [memory(seconds) * size * doubt for seconds, size in _DIPS.items()]
    tails = [[size * memory(seconds) for size, seconds in each.response.tails] for _, each in seen.pairs]
    return missed + [sum(each, np.zeros(len(seen.since))) * _DIP_SIZE for each in tails]


def _of_the_input(seen: Intervals, load: Load, doubt: float) -> list[Floats]:
    """What both converters see cancels only as well as their exponents and tails are known."""
    trace, dc = seen.trace, seen.run.states != 0
    common, apart = (trace.means(each) for each in (seen.inputs[1], seen.difference))
    common = (common - np.median(common[dc]))[trace.owner] + load.course
    apart = (apart - np.median(apart[dc]))[trace.owner]
    terms = [common * seen.exponent_doubt]
    for seconds, size in _TAILS.items():
        kept = np.exp(-np.diff(trace.middle, prepend=trace.middle[0]) / seconds)
        lagged = accumulated(kept, np.column_stack([common, apart]) * (1 - kept)[:, None])
        terms += list(lagged.T * size * doubt)
    return terms


def load_steps(seen: Intervals) -> Load:
    """The smoothed mean of like steps, as the quieter converter saw them.

    One step's own noise is also in the difference, and would pass for a delay.
    """
    trace, owner = seen.trace, seen.trace.owner
    quieter = int(np.argmin([np.median(np.abs(np.diff(each))) for each in seen.inputs]))
    readings = np.bincount(owner)
    octaves = np.round(np.log2(readings / np.min(readings))).astype(np.int64)
    kinds: Integers = np.where(seen.run.states == 0, octaves, -1 - octaves)[owner]
    decays = np.exp(-seen.since[:, None] / _LOAD_TIMES)
    # While the dip lasts, the timing of a reading adds to its noise.
    fading = np.exp(-2 * seen.since / seen.pairs[quieter][1].response.time_constant)
    noises, weights = np.column_stack([np.ones(len(owner)), fading]), np.ones(len(owner))
    course, slope = np.zeros((2, len(owner)))
    # Of meters that are read in turn: the mean slope from this one's reading to the other's.
    traces = seen.run.traces
    apart = float(np.mean(traces[1 - quieter].time - traces[quieter].time))
    rates = np.asarray(exprel(-apart / _LOAD_TIMES), float) / _LOAD_TIMES
    for _ in range(3):
        columns = np.column_stack([decays, seen.inputs[quieter]])
        means = np.add.reduceat(columns * weights[:, None], trace.first - np.arange(len(readings)))
        columns -= (means / np.bincount(owner, weights)[:, None])[owner]
        for kind in np.unique(kinds):
            own = kinds == kind
            sums = columns[own, :-1].T * weights[own] @ columns[own]
            sizes = np.linalg.solve(sums[:, :-1] + np.eye(len(_LOAD_TIMES)) / _LOAD**2, sums[:, -1])
            course[own], slope[own] = decays[own] @ sizes, decays[own] @ (-sizes * rates)
            columns[own, -1] -= columns[own, :-1] @ sizes
        weights = 1 / (noises @ nnls(noises * weights[:, None], columns[:, -1] ** 2 * weights)[0] + 1e-4)
    return Load(course - trace.means(course)[owner], slope)
