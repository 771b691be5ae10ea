"""The fixed protocol's check of `settle`, from a few readings that were taken during each wait."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import stdtr

from ...config.acdc.measure import AcDcMeasure
from ...config.quantities import format_quantity
from ..records import Record
from .points import Difference, Measured, whole_outputs
from .proofs import PROOF
from .settling import UNCHECKED, Course, Watched, course_of

_SIGNS = {"ac": 0, "dc-": -1}  # any other state is a base, like dc+
_CHANCE = 0.005  # that a run which has settled is warned
_MATTERS = 1.5  # type A uncertainties of a point
_NEGLIGIBLE = 0.1  # µV/V
# Of the difference itself. One output steps by that much at each transfer, and its slow tail follows. That
# does no harm, since the tail acts alike on the exponent's steps.
_TAIL = 0.015
_STEADY = 0.35  # of the movement from the first look on: what its later part must be, if it is to go on


def with_waits_checked(record: Record, index: int, measure: AcDcMeasure, measured: Measured) -> Measured:
    points = [each for each in measured.differences if each.count]
    if not points:
        return measured
    steps = {point.frequency: list(_waits(record, index, measure, measured, point)) for point in points}
    if not any(steps.values()):
        earlier = not record.notes(PROOF, index) and bool(record.notes("exponents", index))
        return replace(
            measured, warnings=[*measured.warnings, *[f"{measure.subject}: {UNCHECKED}"] * earlier]
        )
    every, name = [each for own in steps.values() for each in own], measure.subject
    # Half the chance goes to all frequencies together, and most of the rest to the highest, where ac heats.
    tests = [(name, every, points, _CHANCE / min(len(points), 2))]
    for point in points if len(points) > 1 else ():
        share = 0.3 if point.frequency == max(steps) else 0.2 / len(points)
        at = f"{name} at {format_quantity(point.frequency, 'Hz')}"
        tests.append((at, steps[point.frequency], [point], _CHANCE * share))
    for subject, waits, own, chance in tests:
        for course in _courses(waits):
            if not (moved := _movement(course, own, chance)):
                continue
            warning = (
                f"{subject}: `settle` is too short for these standards, since δ still moves by {moved:.2g} "
                f"{measure.unit} in the second half of the {measure.settle:g} s wait. The cause may be "
                "heating by ac, a thermoelectric voltage, a source's load step or pickup. The error may be "
                "several times that, and U does not include it; lengthen `settle`"
            )
            return replace(measured, warnings=[*measured.warnings, warning], course=course, settling="failed")
    whole = next(_courses(every), None)
    return replace(measured, course=whole, settling="passed" if whole else "none")


def _courses(waits: Sequence[Watched]) -> Iterator[Course]:
    """As it was read; and again without the dips, if the switch's bounce hides the rest in a short wait."""
    counts = Counter(len(values) for *_, values in waits)
    waits = [each for each in waits if len(each[3]) == counts.most_common(1)[0][0]]
    later = [(before, state, since[1:], values[1:]) for before, state, since, values in waits]
    if plain := course_of(later):
        yield plain
        steadied = course_of(later, np.array([values[0] - values[-2] for *_, values in waits]))
        if steadied and steadied.u[(len(plain.u) - 1) // 2] < plain.u[(len(plain.u) - 1) // 2] / 2:
            yield steadied


def _movement(course: Course, points: Sequence[Difference], chance: float) -> float:
    """Through the second half of the wait, in µV/V; 0 unless it is sure, matters, and has not died away."""
    moved, u, half = course.departures, np.maximum(course.u, 1e-9), (len(course.seconds) - 1) // 2
    scatter = np.nan_to_num([each.u * 1e6 for each in points])
    matters = max(_MATTERS * float(np.median(scatter)), _NEGLIGIBLE)
    matters += _TAIL * float(np.mean([abs(each.value) for each in points])) * 1e6
    sure = 2 * stdtr(course.dof, -np.abs(moved) / u) < chance
    # An earlier look sees more of a slow movement, but also the quick ones that do no harm.
    steady = sure[0] and moved[half] / moved[0] > _STEADY
    ended = abs(moved[-2]) + 2 * u[-2] < min(matters, abs(moved[half]) / 5)
    return (
        abs(float(moved[half]))
        if (sure[half] or steady) and abs(moved[half]) > matters and not ended
        else 0.0
    )


def _waits(
    record: Record, index: int, measure: AcDcMeasure, measured: Measured, point: Difference
) -> Iterator[Watched]:
    """Of each step that counts: the readings of its wait, from the dip's on, and the mean of its own."""
    steps, readings, first = record.steps, record.readings, int(record.steps.number[0])
    kept = {each.number for each in point.determinations if not each.rejected}
    notes = [note for note in record.notes("determination", index) if note.data["number"] in kept]
    meters = [np.flatnonzero(record.rows_of(arm.voltmeter)) for arm in measure.arms]
    owners = [readings.step[each] for each in meters]
    signed = np.array([1e6, -1e6]) / [each.value for each in measured.exponents]
    for number in sorted({number for note in notes for number in note.data["steps"]}):
        row = number - first
        if row < 2 or steps.phase[row - 1] != "settling":
            continue
        bounds = [np.searchsorted(each, [number - 1, number, number + 1]) for each in owners]
        waited = int(bounds[0][1] - bounds[0][0])
        if waited < 2 or (np.diff(bounds[0]) != np.diff(bounds[1])).any():
            continue
        rows = np.column_stack([each[low:high] for each, (low, _, high) in zip(meters, bounds, strict=True)])
        outputs = np.abs(whole_outputs(readings.value[rows], [arm.divider for arm in measure.arms]))
        values = np.log(np.maximum(outputs, 1e-15)) @ signed
        since = readings.elapsed[rows].mean(axis=1) - steps.elapsed[row - 1]
        since, values = (np.append(each[:waited], each[waited:].mean()) for each in (since, values))
        if math.isfinite(values.sum()):
            yield (
                _SIGNS.get(str(steps.state[row - 2]), 1),
                _SIGNS.get(str(steps.state[row]), 1),
                since,
                values,
            )
