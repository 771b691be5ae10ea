"""From one measure's raw readings to the difference between its two sides, at each point."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...config.acdc.measure import AcDcMeasure
from ...config.errors import InputError
from ...config.recipe import Recipe
from ..records import Event, Floats, Integers, Record
from ..results import Determination
from .cycles import Exponent, exponent_of, scatter_of_mean, separates, weights
from .settling import Course

Pair = tuple[float, float]  # the reference's, then the test's


@dataclass(frozen=True)
class Difference:
    """What one point gives: ln[(1 + δ_test)/(1 + δ_reference)], less the same at `base` if that is ac."""

    frequency: float
    base: float  # the frequency that it was compared with; 0 is dc
    value: float  # like `u`, a plain ratio
    u: float  # type A; NaN if there is nothing to judge it by
    dof: float
    count: int  # determinations that count; with none, `value` is NaN
    time: float  # UTC seconds
    span: tuple[float, float]
    determinations: Sequence[Determination] = ()  # on the scale of `value`
    sensitivities: Pair = (0.0, 0.0)  # of `value` to each exponent
    reversal: Pair = (math.nan, math.nan)  # the output at dc+ less that at dc-, referred to the input
    mismatch: float = math.nan  # the test output at ac less that at the base, referred to the input
    u_settling: float = 0.0  # of `value` as the settled one; the points of a measure share it


@dataclass(frozen=True)
class Measured:
    """All that a measure's readings say, before any certificate."""

    exponents: Sequence[Exponent]  # the reference's and the test's; none before they are measured
    differences: Sequence[Difference]
    warnings: Sequence[str] = field(default_factory=list[str])
    method: str = ""  # the protocol and its estimator in words, where they are not the fixed one's
    course: Course | None = None  # of δ through a step, if that was watched
    settling: str = "none"  # its check: "passed", or "failed" with a warning that U may not hold


class StepMeans(NamedTuple):
    """A row for each step of a record. NaN where a step has no readings."""

    first: int  # the number of the first step
    outputs: Floats  # two columns: the reference's and the test's
    elapsed: Floats
    time: Floats
    settings: Floats  # magnitudes


def step_means(
    record: Record, meters: Sequence[str], dividers: Sequence[float | None], start: float | None
) -> StepMeans:
    readings, steps = record.readings, record.steps
    count = len(steps.number)
    first = int(steps.number[0]) if count else 0
    columns: list[list[Floats]] = []
    for meter in meters:
        chosen = np.flatnonzero(record.rows_of(meter) & (readings.step >= first))
        if start:
            into = readings.elapsed[chosen] - steps.elapsed[readings.step[chosen] - first]
            chosen = chosen[into >= start]
        rows = readings.step[chosen] - first
        taken = np.bincount(rows, minlength=count).astype(float)
        taken[taken == 0] = math.nan
        summed = (readings.value, readings.elapsed, readings.time)
        columns.append([np.bincount(rows, each[chosen], count) / taken for each in summed])
    values, elapsed, time = np.array(columns).transpose(1, 2, 0)
    outputs = np.abs(whole_outputs(values, dividers))
    outputs[outputs == 0] = math.nan
    settings = np.abs(np.nan_to_num(steps.setting, nan=1.0))  # an imported table has none
    return StepMeans(first, outputs, elapsed.mean(axis=1), time.mean(axis=1), settings)


def whole_outputs(read: Floats, dividers: Sequence[float | None]) -> Floats:
    """Undo a differential reading. The last axis is the reference and the test."""
    return read + np.array([each or 0.0 for each in dividers]) * read[..., ::-1]


def counter_readings(record: Record, index: int, counter: str | None, frequency: float) -> Floats:
    if counter is None or not len(record.steps.number):
        return np.empty(0)
    chosen = record.rows_of(counter, "frequency")
    rows = record.readings.step[chosen] - record.steps.number[0]
    own = (record.steps.measure[rows] == index) & (record.steps.frequency[rows] == frequency)
    return record.readings.value[chosen][own]


def measure_differences(record: Record, index: int, measure: AcDcMeasure, recipe: Recipe) -> Measured:
    notes = record.notes("determination", index)
    meters, dividers = [arm.voltmeter for arm in measure.arms], [arm.divider for arm in measure.arms]
    means = step_means(record, meters, dividers, recipe.start)
    exponents = _exponents(record.notes("exponents", index), notes, means, recipe)
    order = 1 if recipe.drift_order is None else recipe.drift_order
    return Measured(exponents, differences(notes, means, exponents, order, recipe) if exponents else [])


def _exponents(
    measured: Sequence[Event], determinations: Sequence[Event], means: StepMeans, recipe: Recipe
) -> list[Exponent]:
    if measured and min(measured[-1].data["steps"]) >= means.first and len(means.time):
        rows = np.array(measured[-1].data["steps"]) - means.first
        if not np.isfinite(means.outputs[rows]).all():
            if recipe.start:
                raise InputError(f"the recipe's start of {recipe.start:g} s leaves a step with no readings")
            raise InputError("a step of the exponents' measurement has no usable readings")
        return [
            exponent_of(means.elapsed[rows], means.settings[rows], each) for each in means.outputs[rows].T
        ]
    # A part of a run, for the running result: the same function gave these from the steps before it.
    return [Exponent(*each) for each in determinations[-1].data["exponents"]] if determinations else []


def differences(
    notes: Sequence[Event], means: StepMeans, exponents: Sequence[Exponent], order: int, recipe: Recipe
) -> list[Difference]:
    """Each note of a determination gives its `frequency`, `base`, `cycle`, `steps` and `rejected`."""
    points: dict[tuple[float, float], list[Event]] = {}
    for note in notes:
        if len(means.time) and note.data["steps"][0] >= means.first:
            points.setdefault((note.data["frequency"], note.data["base"]), []).append(note)
    n = np.array([each.value for each in exponents])
    return [_difference(*point, own, means, n, order, recipe) for point, own in points.items()]


class _Cycles(NamedTuple):
    """Determinations of one pattern, a row each."""

    places: Integers  # among the point's determinations
    rows: Integers  # of their steps
    weights: Floats
    transfer: Floats  # two columns, each referred to the input
    reversal: Floats


def _cycles(
    places: Integers, rows: Integers, cycle: tuple[str, ...], means: StepMeans, n: Floats, order: int
) -> _Cycles:
    if order > 1 and not separates(cycle, order):
        raise InputError(
            f'the pattern "{" ".join(cycle)}" cannot tell a drift of order {order} from the difference '
            "itself; lower the recipe's drift_order"
        )
    times = means.elapsed[rows]
    times = times - times[:, :1]
    # Ratios to the first step keep every digit.
    inputs = np.log(means.outputs[rows] / means.outputs[rows[:, :1]]) / n
    asked = np.log(means.settings[rows] / means.settings[rows[:, :1]])[..., None]
    transfer, reversal = weights(times, cycle, order)
    if order and len(rows) > 1 and len(cycle) > 2 and not separates(cycle, order):
        # Within dc+, ac, dc- a slope looks like a reversal error, so the neighbours give the slope.
        levels = (np.log(means.outputs[rows]) / n - np.log(means.settings[rows])[..., None]).mean(axis=1)
        slopes = np.array([np.gradient(each, means.elapsed[rows].mean(axis=1)) for each in levels.T]).T
        inputs = inputs - slopes[:, None, :] * times[..., None]
    contrast = "ds,dsc->dc"
    return _Cycles(
        places,
        rows,
        transfer,
        np.einsum(contrast, transfer, inputs),
        np.einsum(contrast, reversal, inputs - asked),
    )


def _difference(
    frequency: float,
    base: float,
    notes: Sequence[Event],
    means: StepMeans,
    n: Floats,
    order: int,
    recipe: Recipe,
) -> Difference:
    by_cycle: dict[str, list[int]] = {}
    for place, note in enumerate(notes):
        by_cycle.setdefault(note.data["cycle"], []).append(place)
    transfer, reversal = np.full((2, len(notes), 2), math.nan)
    times = np.array([note.time for note in notes])
    groups: list[_Cycles] = []
    for written, places in by_cycle.items():
        whole = [place for place in places if len(notes[place].data["steps"]) == len(written.split())]
        if not whole:
            continue
        rows = np.array([notes[place].data["steps"] for place in whole]) - means.first
        read = np.isfinite(means.outputs[rows]).all(axis=(1, 2))
        if read.any():
            group = _cycles(np.array(whole)[read], rows[read], tuple(written.split()), means, n, order)
            transfer[group.places], reversal[group.places] = group.transfer, group.reversal
            times[group.places] = means.time[group.rows].mean(axis=1)
            groups.append(group)

    reasons: list[str | None] = [
        note.data.get("rejected") or recipe.excluded.get(note.data["number"]) for note in notes
    ]
    for place in np.flatnonzero(np.isnan(transfer[:, 0])).tolist():
        reasons[place] = reasons[place] or "a step has no usable readings"
    kept = np.array([reason is None for reason in reasons])
    # Logarithms give the geometric mean of the polarities, and δ is defined on the arithmetic one.
    values = transfer[:, 0] - transfer[:, 1] + (reversal[:, 0] ** 2 - reversal[:, 1] ** 2) / 8
    listed = [
        Determination(note.data["number"], time, value, reason)
        for note, time, value, reason in zip(notes, times.tolist(), values.tolist(), reasons, strict=True)
    ]
    if not kept.any():
        nothing = math.nan
        return Difference(
            frequency, base, nothing, nothing, nothing, 0, times[0], (times[0], times[-1]), listed
        )

    used = np.concatenate([group.rows[kept[group.places]].ravel() for group in groups])
    shares = np.concatenate([group.weights[kept[group.places]].ravel() for group in groups])
    reference, test = transfer[kept].mean(axis=0).tolist()
    turnover: list[float] = [math.nan] * 2 if base else reversal[kept].mean(axis=0).tolist()
    return Difference(
        frequency,
        base,
        float(values[kept].mean()),
        *scatter_of_mean(values[kept], used, shares),
        count=int(kept.sum()),
        time=float(times[kept].mean()),
        span=(float(means.time[used].min()), float(means.time[used].max())),
        determinations=listed,
        sensitivities=(-reference / float(n[0]), test / float(n[1])),
        reversal=(turnover[0], turnover[1]),
        mismatch=test,
    )
