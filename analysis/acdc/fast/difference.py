"""The fast ac-dc protocol, from a record: what was learnt of the converters, and each point's difference.

A determination is one dc step and the ac step after it. Those of a point are fitted together.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ....config.acdc.measure import AcDcMeasure
from ....config.errors import InputError
from ....config.quantities import format_quantity
from ....config.recipe import Recipe
from ...records import GOOD, Event, Record
from ...results import Determination
from ..cycles import Exponent
from ..points import Difference, Measured, whole_outputs
from .fit import Estimate, Problem, Run
from .learning import learn_exponent, learn_responses
from .response import Channel, Response, Trace

SIGNS = {"ac": 0, "dc+": 1, "dc-": -1}
_FEWEST_READINGS = 3  # in a step
_SPIKE = 8.0  # robust standard deviations; noise alone all but never goes so far
_EXPONENT_DOF = 8.0  # its uncertainty is partly a judgement, good to a quarter of itself
_ENDINGS = {None: "where the run ended", False: "at the `time_limit`", True: "in this analysis"}
_DRIFTS = ("no drift", "a linear drift", "a quadratic drift", "a cubic drift")


class Learnt(NamedTuple):
    channels: tuple[Channel, Channel]  # the reference's and the test's
    blind: float  # seconds after a transfer in which the response does not hold

    @classmethod
    def from_note(cls, data: Mapping[str, Any]) -> "Learnt":
        channels, blind = data["learnt"]
        reference, test = (
            Channel(Response(main, tuple((size, seconds) for size, seconds in tails), misfit), *exponent)
            for (main, tails, misfit), *exponent in channels
        )
        return cls((reference, test), blind)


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
    responses, blind = learn_responses(traces)
    reference, test = (
        learn_exponent(trace.after(blind), response, settings, states)
        for trace, response in zip(traces, responses, strict=True)
    )
    return Learnt((reference, test), blind)


def fast_differences(record: Record, index: int, measure: AcDcMeasure, recipe: Recipe) -> Measured:
    first = record.steps.number[0] if len(record.steps.number) else math.inf
    notes = [note for note in record.notes("determination", index) if note.data["steps"][0] >= first]
    lessons = [note for note in record.notes("response", index) if note.data["steps"][0] >= first]
    if lessons:
        try:
            learnt = learn(record, measure, lessons[-1].data["steps"])
        except TooFewReadings:
            raise InputError("a step of the response's measurement has too few usable readings") from None
    elif notes:
        # A part of a run, for the running result: the same function gave this from the steps before it.
        learnt = Learnt.from_note(notes[-1].data)
    else:
        return Measured([], [], method='The fast protocol (settle = "auto") had not yet learnt the response.')
    points: dict[float, list[Event]] = {}
    for note in notes:
        points.setdefault(note.data["frequency"], []).append(note)
    differences = [fast_difference(record, measure, own, learnt, recipe) for own in points.values()]
    return Measured(
        [Exponent(each.exponent, each.u_exponent, _EXPONENT_DOF) for each in learnt.channels],
        differences,
        list(_missed(record, index, measure, differences)),
        " ".join(_method(measure, learnt, recipe, lessons[-1].data["step_time"] if lessons else math.nan)),
    )


def fast_difference(
    record: Record, measure: AcDcMeasure, notes: Sequence[Event], learnt: Learnt, recipe: Recipe
) -> Difference:
    """One point, from the notes of its determinations."""
    steps: list[list[int]] = [note.data["steps"] for note in notes]
    reasons: list[str | None] = [n.data["rejected"] or recipe.excluded.get(n.data["number"]) for n in notes]
    rows = [np.array(each) - record.steps.number[0] for each in steps]
    times = [float(record.steps.time[each[-1]]) for each in rows]  # the transfer in its middle
    values = np.full(len(notes), math.nan)
    spikes = max(len(notes) // 4, len(notes) > 2)  # more of them than this are the bench's noise
    while True:
        kept = [place for place, reason in enumerate(reasons) if reason is None]
        if len({str(record.steps.state[rows[place][0]]) for place in kept}) < 2:
            runs, estimate = [], None
            reasons = [reason or "the other polarity has no determination that counts" for reason in reasons]
            break
        runs = _runs(record, measure, [steps[place] for place in kept], learnt, recipe)
        estimate = Problem(runs, learnt.channels, _order(recipe)).estimate()
        weights = estimate.step_weights.reshape(-1, 2)
        values[kept] = (estimate.step_values.reshape(-1, 2) * weights).sum(axis=1) / weights.sum(axis=1)
        distances = estimate.step_outliers.reshape(-1, 2).max(axis=1)
        # A large spike pulls the fit towards itself, so only the worst go in each round.
        bar = max(_SPIKE, float(distances.max()) / 2)
        worst = [n for n in np.argsort(-distances)[:spikes].tolist() if distances[n] >= bar]
        if not worst:
            break
        spikes -= len(worst)
        for n in worst:
            reasons[kept[n]] = f"a reading is {distances[n]:.0f} standard deviations from the fit"
    frequency = notes[0].data["frequency"]
    reversal, mismatch = _levels(runs, estimate, learnt) if estimate else ((math.nan, math.nan), math.nan)
    # Logarithms give the geometric mean of the polarities, and δ is defined on the arithmetic one.
    arithmetic = (reversal[0] ** 2 - reversal[1] ** 2) / 8
    listed = [
        Determination(note.data["number"], time, value + arithmetic, reason)
        for note, time, value, reason in zip(notes, times, values.tolist(), reasons, strict=True)
    ]
    if estimate is None:
        return Difference(
            frequency, 0.0, math.nan, math.nan, math.nan, 0, times[0], (times[0], times[-1]), listed
        )
    return Difference(
        frequency,
        0.0,
        estimate.value + arithmetic,
        estimate.u,
        estimate.dof,
        count=len(kept),
        time=float(np.mean([times[place] for place in kept])),
        span=(float(record.steps.time[rows[kept[0]][0]]), notes[kept[-1]].time),
        determinations=listed,
        # The fit has allowed for the mismatch. The difference itself is seen by the reference alone.
        sensitivities=(-estimate.value / learnt.channels[0].exponent, 0.0),
        reversal=reversal,
        mismatch=mismatch,
    )


def _order(recipe: Recipe) -> int:
    return 1 if recipe.drift_order is None else recipe.drift_order


def _runs(
    record: Record, measure: AcDcMeasure, pairs: Sequence[Sequence[int]], learnt: Learnt, recipe: Recipe
) -> list[Run]:
    """Whatever came between two determinations, or was left out, breaks the run."""
    steps = np.concatenate(pairs)
    chains = np.split(steps, np.flatnonzero(np.diff(steps) != 1) + 1)
    start = max(learnt.blind, recipe.start or 0.0)
    try:
        return [run_of(record, measure, chain.tolist(), start) for chain in chains]
    except TooFewReadings:
        few = f"fewer than {_FEWEST_READINGS} readings"
        if recipe.start:
            raise InputError(
                f"the recipe's start of {recipe.start:g} s leaves a step with {few}; "
                'steps are short with settle = "auto"'
            ) from None
        raise InputError(f"a step between {steps[0]} and {steps[-1]} has {few} that can be used") from None


def _levels(runs: Sequence[Run], estimate: Estimate, learnt: Learnt) -> tuple[tuple[float, float], float]:
    """Each converter's reversal error, and the mean mismatch. They are for the report alone."""
    states = np.concatenate([run.states for run in runs])
    times = np.concatenate([run.traces[1].transfers for run in runs])
    levels = [
        np.concatenate([run.traces[n].means(channel.inputs(run.traces[n])) for run in runs])
        for n, channel in enumerate(learnt.channels)
    ]
    dc = states != 0
    design = np.column_stack([states / 2, np.ones(len(states)), times - times.mean()])
    if dc.sum() < 3:
        design = design[:, :2]
    terms = np.linalg.lstsq(design[dc], np.transpose(levels)[dc], rcond=None)[0]
    mismatches = (levels[1] - design @ terms[:, 1])[~dc]
    weights = estimate.step_weights.reshape(-1, 2).sum(axis=1)
    return (float(terms[0, 0]), float(terms[0, 1])), float(np.average(mismatches, weights=weights))


def _missed(record: Record, index: int, measure: AcDcMeasure, points: Sequence[Difference]) -> Iterator[str]:
    ended = {note.data["frequency"]: note.data["reached"] for note in record.notes("point", index)}
    target = measure.target or math.inf
    for point in points:
        reached = ended.get(point.frequency)
        if point.u > target and (reached is not None or record.status != "running"):
            yield (
                f"{measure.test.name} at {format_quantity(point.frequency, 'Hz')}: the target of "
                f"{target * 1e6:g} {measure.unit} was missed; the type A uncertainty is "
                f"{point.u * 1e6:.3g} {measure.unit} {_ENDINGS[reached]}"
            )


def _method(measure: AcDcMeasure, learnt: Learnt, recipe: Recipe, step_time: float) -> Iterator[str]:
    yield f"After a warm-up of {measure.warm_up / 60:.3g} min, small steps gave each converter's response:"
    for arm, (response, *_) in zip(measure.arms, learnt.channels, strict=True):
        tails = "".join(f", and {size:.1%} at about {seconds:.0f} s" for size, seconds in response.tails)
        yield f"{arm.standard} has a time constant of {response.time_constant:.3g} s{tails}."
    yield (
        f"Dc+, ac, dc- and ac then followed one another in steps of about {step_time:.3g} s, which were read "
        "throughout. A determination is a dc step and the ac step after it."
    )
    if start := max(learnt.blind, recipe.start or 0.0):
        yield f"Readings sooner than {start:.2g} s after a transfer were left out."
    yield (
        "The response was undone, and all readings of a frequency were fitted together by generalised least "
        f"squares, with {_DRIFTS[_order(recipe)]}, the reversal error and a free dip at each transfer."
    )
    yield (
        "The type A uncertainty comes from the white noise and random walk of those readings. It is enlarged "
        "for the choice of when to stop, and where the transfers scatter more than that noise explains."
    )
    yield (
        f"Each frequency ran until it was {(measure.target or 0) * 1e6:g} {measure.unit}, "
        f"or for {measure.time_limit / 60:.3g} min at most."
    )
