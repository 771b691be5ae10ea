"""The fast ac-dc protocol, from a record: what was learnt of the converters, and each point's difference."""

import math
from collections.abc import Iterator, Sequence

from ....config.acdc.measure import AcDcMeasure
from ....config.errors import InputError
from ....config.quantities import format_quantity
from ....config.recipe import Recipe
from ...records import Event, Record
from ..cycles import Exponent
from ..points import Difference, Measured
from ..settling import UNCHECKED, Course, course_of
from .checked import Evidence
from .point import Fitted, fit_point
from .reading import Learnt, TooFewReadings, learn
from .study import Study
from .transients import COUNT

_EXPONENT_DOF = 8.0  # its uncertainty is partly a judgement, good to a quarter of itself
_ENDINGS = {None: "where the run ended", False: "at the `time_limit`", True: "in this analysis"}
_DRIFTS = ("no drift", "a linear drift", "a quadratic drift", "a cubic drift")


def fit_points(
    record: Record,
    measure: AcDcMeasure,
    notes: Sequence[Event],
    learnt: Learnt,
    recipe: Recipe,
    before: Evidence | None,
) -> tuple[list[Fitted], Evidence | None]:
    """In the order measured, each knowing what those before it have shown. Also gives the sum of that."""
    points: dict[float, list[Event]] = {}
    for note in notes:
        points.setdefault(note.data["frequency"], []).append(note)
    fitted: list[Fitted] = []
    # A point that was measured again has its place by the later try.
    for own in sorted(points.values(), key=lambda own: own[-1].elapsed):
        fitted.append(fit_point(record, measure, own, learnt, recipe, before))
        if before and (checked := fitted[-1].checked):
            before = before.plus(checked.evidence)
    return fitted, before


def fast_differences(record: Record, index: int, measure: AcDcMeasure, recipe: Recipe) -> Measured:
    first = record.steps.number[0] if len(record.steps.number) else math.inf
    notes = [note for note in record.notes("determination", index) if note.data["steps"][0] >= first]
    lessons = [note for note in record.notes("response", index) if note.data["steps"][0] >= first]
    checked = any("watching" in note.data for note in notes)
    if lessons and (checked or not notes):
        try:
            learnt = learn(record, measure, lessons[-1].data["steps"])
        except TooFewReadings:
            raise InputError("a step of the response's measurement has too few usable readings") from None
    elif notes:
        # A part of a run, for the running result: the same function gave this from the steps before it.
        # Or a run of an earlier release, whose results stay as they were.
        learnt = Learnt.from_note(notes[-1].data)
    else:
        return Measured([], [], method='The fast protocol (settle = "auto") had not yet learnt the response.')
    before = Evidence.none() if checked else None
    # Another release may have had other terms.
    noted = [note for note in record.notes("settling", index) if len(note.data["transients"]) == COUNT]
    if noted and not lessons:
        before = Evidence.from_note(noted[-1].data)
    fitted, evidence = fit_points(record, measure, notes, learnt, recipe, before)
    study = evidence and Study(measure, evidence, [each for each in fitted if each.watched])
    fitted.sort(key=lambda each: measure.frequencies.index(each.frequency))
    differences = [study.difference(each) if study else each.difference() for each in fitted]
    warnings = list(_missed(record, index, measure, differences))
    doubts = list(study.warnings(fitted, record.status == "running")) if study else []
    if study:
        warnings += doubts
    elif notes:
        warnings.append(f"{measure.subject}: {UNCHECKED}. Short steps can be off by 1 {measure.unit} or more")
    return Measured(
        [Exponent(each.exponent, each.u_exponent, _EXPONENT_DOF) for each in learnt.channels],
        differences,
        warnings,
        " ".join(_method(measure, learnt, recipe, fitted, study)),
        _course(study) if study else None,
        "none" if not (study and study.watched) else "failed" if doubts else "passed",
    )


def _course(study: Study) -> Course | None:
    """Through the longest steps, with the converters' response undone."""
    if not study.watched:
        return None
    point = max(study.watched, key=lambda each: each.step_time)
    steps = [
        (int(run.run.states[step - 1]), int(state), run.since[own], run.difference[own])
        for run in point.runs
        for step, state in enumerate(run.run.states)
        if step and abs(run.since[own := run.trace.owner == step][-1] / point.step_time - 1) < 0.25
    ]
    course = course_of(steps)
    if course is None:
        return None
    left, u = study.settling.left(float(course.seconds[-1]))
    return course._replace(settled=(-left, u))


def _missed(record: Record, index: int, measure: AcDcMeasure, points: Sequence[Difference]) -> Iterator[str]:
    ended = {note.data["frequency"]: note.data["reached"] for note in record.notes("point", index)}
    target = measure.target or math.inf
    for point in points:
        reached = ended.get(point.frequency)
        if point.u > target and (reached is not None or record.status != "running"):
            yield (
                f"{measure.subject} at {format_quantity(point.frequency, 'Hz')}: the target of "
                f"{target * 1e6:g} {measure.unit} was missed; the type A uncertainty is "
                f"{point.u * 1e6:.3g} {measure.unit} {_ENDINGS[reached]}"
            )


def _method(
    measure: AcDcMeasure, learnt: Learnt, recipe: Recipe, points: Sequence[Fitted], study: Study | None
) -> Iterator[str]:
    yield f"The warm-up lasted {measure.warm_up / 60:.3g} min. Small steps gave each converter's response:"
    for arm, (response, *_) in zip(measure.arms, learnt.channels, strict=True):
        tails = f", and {sum(size for size, _ in response.tails):z.1%} of a step in slower tails"
        yield f"{arm.standard} has a time constant of {response.time_constant:.3g} s{tails}."
    if study:
        yield "A tail too slow for those steps can put an exponent 1 % off, but that divides out of δ."
    yield "Dc+, ac, dc- and ac then followed one another in steps that were read throughout."
    yield "A determination is a dc step and the ac step after it."
    if lengths := [each.step_time for each in points if each.runs and not each.watched]:
        yield f"A step lasted about {sorted(lengths)[len(lengths) // 2]:.3g} s."
    if start := max(learnt.blind, recipe.start or 0.0):
        yield f"Readings sooner than {start:.2g} s after a transfer were left out."
    drift = _DRIFTS[1 if recipe.drift_order is None else recipe.drift_order]
    drift = "a smooth drift" if study and recipe.drift_order is None else drift
    yield (
        "The response was undone, and all readings of a frequency were fitted together by generalised least "
        f"squares, with {drift}, the reversal error and a free dip at each transfer."
    )
    yield (
        "The type A uncertainty comes from the white noise and random walk of those readings. It is enlarged "
        "for the choice of when to stop, and where the transfers scatter more than that noise explains."
    )
    yield (
        f"Each frequency ran until it was {(measure.target or 0) * 1e6:g} {measure.unit}, "
        f"or for {measure.time_limit / 60:.3g} min at most."
    )
    if study and study.watched:
        at = ", ".join(format_quantity(each.frequency, "Hz") for each in study.watched)
        yield (
            f"At {at}, steps of {study.step_time:.0f} s showed how δ settles. Every frequency is corrected "
            "to the settled value. The doubt in that is the line Settling of the budget, which they share."
        )
        if any(len(each.counted) < len(each.kept) for each in study.watched):
            yield "They began in the warm-up. Those steps show only the settling, and are no part of a value."
        if not study.is_slow:
            size = study.heating_ruled_out
            yield (
                f"Heating by ac of {size:.2g} {measure.unit} or more, with a time constant of 2 min, is "
                "unlikely. Less of it, or a slower kind, could have passed unseen, and is not in U."
                if math.isfinite(size)
                else "Heating by ac could not be ruled out, and is not in U."
            )
