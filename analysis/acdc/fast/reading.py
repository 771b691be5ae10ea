"""From a record to the fast protocol's runs of steps, and to what they teach of the converters."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ....config.acdc.measure import AcDcMeasure
from ....config.errors import InputError
from ....config.recipe import Recipe
from ...records import GOOD, Record
from ..points import whole_outputs
from .learning import learn_delay, learn_exponent, learn_responses
from .response import Channel, Response, Trace
from .rows import Run
from .transients import History

SIGNS = {"ac": 0, "dc+": 1, "dc-": -1}
_FEWEST_READINGS = 3  # in a step


class Learnt(NamedTuple):
    channels: tuple[Channel, Channel]  # the reference's and the test's
    blind: float  # seconds after a transfer in which the response does not hold
    delay: tuple[float, float] = (0.0, 0.4)  # of the test converter's readings, and its uncertainty

    @classmethod
    def from_note(cls, data: Mapping[str, Any]) -> "Learnt":
        channels, blind, *delay = data["learnt"]
        reference, test = (
            Channel(Response(main, tuple((size, seconds) for size, seconds in tails), misfit), *exponent)
            for (main, tails, misfit), *exponent in channels
        )
        return cls((reference, test), blind, *((value, u) for value, u in delay))


class TooFewReadings(ValueError):
    pass


def run_of(record: Record, measure: AcDcMeasure, steps: Sequence[int], start: float = 0.0) -> Run:
    """Steps that follow one another, without the readings sooner than `start` after each transfer."""
    readings = record.readings
    low, high = np.searchsorted(readings.step, [steps[0], steps[-1] + 1]).tolist()
    good, channels = readings.flag[low:high] == GOOD, readings.channel[low:high]
    names = [channel[:2] for channel in record.channels]
    wanted = [(arm.voltmeter, "voltage") for arm in measure.arms]
    each = [low + np.flatnonzero(good & (channels == names.index(name))) for name in wanted if name in names]
    if len(each) < 2 or not np.array_equal(readings.step[each[0]], readings.step[each[1]]):
        raise TooFewReadings
    rows = np.column_stack(each)
    step, times = readings.step[rows[:, 0]] - steps[0], readings.elapsed[rows]
    first = np.flatnonzero(np.diff(step, prepend=-1))
    if len(first) < len(steps):
        raise TooFewReadings
    # A step's first reading is started as soon as the switch has moved.
    transfers = (times - readings.duration[rows] / 2)[first].min(axis=1)
    transfers[1:] = np.maximum(transfers[1:], (times[first[1:] - 1] + times[first[1:]]).mean(axis=1) / 2)
    late = times.mean(axis=1) - transfers[step] >= start if start else np.full(len(step), True)
    if np.bincount(step[late], minlength=len(steps)).min() < _FEWEST_READINGS:
        raise TooFewReadings
    outputs = np.abs(whole_outputs(readings.value[rows], [arm.divider for arm in measure.arms]))
    reference, test = (Trace(times[late, n], outputs[late, n], step[late], transfers) for n in (0, 1))
    states = record.steps.state[np.array(steps) - record.steps.number[0]]
    return Run((reference, test), np.array([SIGNS[state] for state in states.tolist()]))


def learn(record: Record, measure: AcDcMeasure, steps: Sequence[int]) -> Learnt:
    traces, states = run_of(record, measure, steps)
    settings = record.steps.setting[np.array(steps) - record.steps.number[0]]
    responses, blind = learn_responses(traces, states)
    reference, test = (
        learn_exponent(trace.after(blind), response, settings, states)
        for trace, response in zip(traces, responses, strict=True)
    )
    return Learnt(
        (reference, test), blind, learn_delay([each.after(blind) for each in traces], (reference, test))
    )


def runs_of(
    record: Record, measure: AcDcMeasure, pairs: Sequence[Sequence[int]], learnt: Learnt, recipe: Recipe
) -> tuple[list[Run], list[History]]:
    """Whatever came between two determinations, or was left out, breaks the run."""
    steps = np.concatenate(pairs)
    chains = np.split(steps, np.flatnonzero(np.diff(steps) != 1) + 1)
    start = max(learnt.blind, recipe.start or 0.0)
    try:
        runs = [run_of(record, measure, chain.tolist(), start) for chain in chains]
    except TooFewReadings:
        few = f"fewer than {_FEWEST_READINGS} readings"
        if recipe.start:
            raise InputError(
                f"the recipe's start of {recipe.start:g} s leaves a step with {few}; "
                'steps are short with settle = "auto"'
            ) from None
        raise InputError(f"a step between {steps[0]} and {steps[-1]} has {few} that can be used") from None
    states = (record.steps.state == "dc+") * 1 - (record.steps.state == "dc-")
    ends = [int(chain[-1] - record.steps.number[0]) + 1 for chain in chains]
    return runs, [History(record.steps.elapsed[:end], states[:end]) for end in ends]
