"""Ac-dc differences: each point's measured difference, with certificates, the tee and the budget.

δ = (ac − dc)/dc at equal output, positive when more ac is needed.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...config.acdc.arms import Known
from ...config.acdc.measure import FREQUENCY_TOLERANCE, AcDcMeasure
from ...config.acdc.points import cycle_of
from ...config.acdc.tee import Tee, TeeArms
from ...config.errors import InputError
from ...config.quantities import Level, format_quantity
from ...config.recipe import Recipe
from ..documents.document import Block
from ..inputs import Inputs
from ..records import Record
from ..results import Determination, Findings, Result
from ..uncertainty.uncertain import Uncertain, total
from .cycles import Exponent, tail_leak
from .fast.difference import fast_differences
from .level import applied_levels, is_moved
from .points import Difference, Measured, counter_readings, measure_differences
from .proofs import PROOF, Proofs
from .tee import tee_factor
from .unknowns import as_pair, scatters, unmatched
from .waits import with_waits_checked

MICRO = 1e6
_SETTLING_DOF = 10.0  # it is the spread of a mixture of accounts, which has long tails
_STRAY = 8.0  # robust standard deviations; noise alone all but never goes so far
_UNSETTLED = 2e-3  # the part of a step that an ordinary converter's slow tail has left after a minute


@dataclass(frozen=True)
class Unrepeated(Result):
    """With no type A uncertainty there is no combined one: the rest of the budget would understate it."""

    @property
    def u(self) -> float:
        return math.nan


class _Shared:
    """The type A inputs of one measure, which its unknowns have in common or in correlation."""

    def __init__(self, measure: AcDcMeasure, each: Sequence[Measured]) -> None:
        self.several = len(each) > 1
        self._exponents: dict[str, Uncertain] = {}
        self._scatters: dict[int, Uncertain] = {}
        points: dict[float, list[Difference]] = {}
        for point in (point for measured in each for point in measured.differences if point.count):
            points.setdefault(point.frequency, []).append(point)
        for frequency, alike in points.items():
            first = f" at {format_quantity(frequency, 'Hz')} against dc"
            label = "Repeatability" + first * (frequency == measure.reference_frequency)
            self._scatters |= zip(map(id, alike), scatters(label, alike), strict=True)

    def scatter(self, point: Difference) -> Uncertain:
        return self._scatters[id(point)]

    def exponent(self, name: str, found: Exponent) -> Uncertain:
        """Its error."""
        error = (
            Uncertain(0.0)
            if math.isnan(found.u)
            else Uncertain(0.0, found.u, found.dof, f"Exponent of {name}")
        )
        return self._exponents.setdefault(name, error)


def _measured(record: Record, index: int, pair: AcDcMeasure, recipe: Recipe) -> Measured:
    if pair.fast:
        return fast_differences(record, index, pair, recipe)
    return with_waits_checked(record, index, pair, measure_differences(record, index, pair, recipe))


def analyse(record: Record, indices: Sequence[int], recipe: Recipe) -> Findings:
    results: list[Result] = []
    warnings: list[str] = []
    parts: list[tuple[int, AcDcMeasure, Measured]] = []
    levels: dict[str, set[Level]] = {}
    for measure in record.setup.campaign.measure:
        if isinstance(measure, AcDcMeasure):
            for arm in measure.arms[1:]:
                levels.setdefault(arm.name, set()).add(measure.level)
    for index in indices:
        measure = record.setup.campaign.measure[index]
        assert isinstance(measure, AcDcMeasure)
        proofs = Proofs(record.notes(PROOF, index), record.status == "running")
        proved, notes = proofs.applied_to(record, index), record.notes("determination", index)
        pairs = measure.pairs()
        records = [as_pair(proved, index, n) for n in range(len(pairs))] if len(pairs) > 1 else [proved]
        found = [_measured(own, index, pair, recipe) for own, pair in zip(records, pairs, strict=True)]
        found[1:] = map(unmatched, found[1:]) if measure.fast else found[1:]
        shared = _Shared(measure, found)
        before = len(warnings)
        warnings += (text for note in record.notes("trial", index) for text in note.data["warnings"])
        warnings += (f"{measure.subject} at {text}" for text in proofs.warnings(notes))
        for own, pair, measured in zip(records, pairs, found, strict=True):
            applied, inputs = applied_levels(own, index, pair, measured), Inputs(record.setup, recipe)
            parts.append((index, pair, measured))
            results += _results(own, index, pair, measured, inputs, applied.levels, proofs, shared)
            warnings += [*applied.warnings, *measured.warnings, *inputs.warnings]
            warnings += (f"{pair.subject} at {text}" for text in _cautions(record, index, pair, measured))
            warnings += _reversal_warnings(pair, measured)
            if pair.test.own_range or len(levels[pair.test.name]) > 1:
                warnings[before:] = (_with_level(text, pair) for text in warnings[before:])

    warnings += _counted_twice(record, indices)

    def describe() -> Sequence[Block]:
        from .report import describe_transfers

        return describe_transfers(record, recipe, parts, results)

    return Findings(results, warnings, describe)


def _with_level(warning: str, pair: AcDcMeasure) -> str:
    """Where a standard has several levels, its name alone does not say which is meant."""
    name = pair.test.name
    named = warning.startswith((f"{name} at ", f"{name}: "))
    return f"{pair.test.title}, {pair.level}{warning.removeprefix(name)}" if named else warning


def certified_factor(
    measure: AcDcMeasure, known: Known, frequency: float, utc: float, inputs: Inputs
) -> Uncertain:
    """1 + δ of a certified standard, at a time in UTC seconds."""
    certificate = inputs.setup.certificates.get(known.name)
    if certificate is None:
        raise InputError(f"{known.name} has no certificate; name one in a recipe")
    try:
        certified = measure.certified(known, certificate, inputs.setup.station, frequency)
    except ValueError as error:
        raise InputError(f"{known.name}: {error}") from None
    return 1 + inputs.certificate(known.name, certified, frequency) + inputs.drift(known.name, utc)


def _at_level(
    measure: AcDcMeasure, level: Level, known: Known, frequency: float, inputs: Inputs
) -> AcDcMeasure:
    """The measure as it was really made, if the certificate reaches that level."""
    certificate = inputs.setup.certificates.get(known.name)
    if level == measure.level or certificate is None:
        return measure
    made = measure.model_copy(update={"level": level})
    try:
        made.certified(known, certificate, inputs.setup.station, frequency)
    except ValueError:
        inputs.warnings.append(
            f"the certificate of {known.name} does not cover the {level} that was applied, so its value at "
            f"{measure.level} is used; no uncertainty includes that"
        )
        return measure
    return made


def _results(
    record: Record,
    index: int,
    measure: AcDcMeasure,
    measured: Measured,
    inputs: Inputs,
    levels: Mapping[float, float],
    proofs: Proofs,
    shared: _Shared,
) -> Iterator[Result]:
    notes = {note.data["number"]: note for note in record.notes("determination", index)}
    exponents = [
        inputs.type_a(shared.exponent(arm.standard, each))
        for arm, each in zip(measure.arms, measured.exponents, strict=False)
    ]
    points = {each.frequency: each for each in measured.differences if each.count}
    # In two steps, the one from the reference frequency to dc is the same input of every result.
    first = points.get(measure.reference_frequency or 0.0)
    first_step = inputs.type_a(shared.scatter(first)) if first else Uncertain(0.0)
    for frequency in measure.frequencies:
        point = points.get(frequency)
        if point is None or (point.base and first is None):
            continue
        chain = [point, first] if point.base and first else [point]
        scatter = first_step
        if point is not first:
            scatter += inputs.type_a(shared.scatter(point))
        logarithm = scatter + total(
            error * sum(each.sensitivities[side] for each in chain) for side, error in enumerate(exponents)
        )
        if point.u_settling:
            own = (record.run, index) + (measure.test.name,) * shared.several
            logarithm += inputs.shared("Settling", own, point.u_settling, _SETTLING_DOF)
        # Test against reference; the reference's certificate then refers that to dc.
        ratio, reference = logarithm.exp(), Uncertain(1.0)
        level = measure.level
        if is_moved(applied := levels.get(frequency, level.value), level.value):
            level = Level(float(f"{applied:.4g}"), level.unit)
        for known in measure.known():
            factor = (
                certified_factor(
                    _at_level(measure, level, known, frequency, inputs), known, frequency, point.time, inputs
                )
                ** known.sign
            )
            ratio, reference = (ratio * factor, reference) if known.partner else (ratio, factor)
        tee = Uncertain(0.0)
        if isinstance(measure.tee, TeeArms):
            tee = ratio * reference * (tee_factor(measure, measure.tee, frequency, inputs) - 1)
        elif isinstance(measure.tee, Tee):
            tee = inputs.stated("Tee", repr(measure.tee), measure.tee.correction, measure.tee.u, math.inf)
            tee *= (frequency / measure.tee.frequency) ** 2
        terms = record.setup.budget_of(measure)
        budget = inputs.terms(terms, frequency, measure.unit, measure.level, measure.test.range)
        quantity = (ratio * reference - 1 + tee) * MICRO + budget
        extras: dict[str, float | str | None] = {
            "difference": ((ratio.value - 1) * reference.value + tee.value) * MICRO,
            "reversal_error": chain[-1].reversal[1] * MICRO,
            "reference_reversal_error": chain[-1].reversal[0] * MICRO,
            "exponent": measured.exponents[1].value,
            "reference_exponent": measured.exponents[0].value,
            "settling": measured.settling,
            "applied_level": applied,
            "proof": proofs.standing(
                [notes[each.number] for step in chain for each in step.determinations if not each.rejected]
            ),
        }
        for key, arm in (("range", measure.test), ("reference_range", measure.reference)):
            if arm.own_range:
                extras[key] = arm.own_range
        if isinstance(measure.tee, TeeArms):
            extras["tee_correction"] = tee.value * MICRO
        if measure.bare_difference:
            extras["relative_to"] = measure.reference.name
        if len(counted := counter_readings(record, index, measure.counter, frequency)):
            extras["counted_frequency"] = float(counted.mean())
        gain = ratio.value * reference.value * MICRO
        repeated = not any(math.isnan(each.u) for each in chain)
        yield (Result if repeated else Unrepeated)(
            sequence=measure.sequence,
            standard=measure.test.name,
            level=level.value,
            frequency=frequency,
            unit=measure.unit,
            quantity=quantity,
            u_a=scatter.u * gain if repeated else math.nan,
            dof_a=scatter.dof if repeated else math.nan,
            count=point.count,
            time=point.time,
            span=point.span,
            measure=index,
            reference=measure.reference.name,
            components=inputs.components(quantity),
            determinations=on_scale(point, quantity.value, gain),
            extras=extras,
        )


def on_scale(point: Difference, value: float, gain: float) -> list[Determination]:
    """A point's determinations, each as the result that it would give alone."""
    return [
        Determination(number, time, value + gain * math.expm1(own - point.value), rejected)
        for number, time, own, rejected in point.determinations
    ]


def _cautions(record: Record, index: int, measure: AcDcMeasure, measured: Measured) -> Iterator[str]:
    """What whoever signs must know. Nothing is dropped because of it."""
    for point in measured.differences:
        at = format_quantity(point.frequency, "Hz")
        counted = counter_readings(record, index, measure.counter, point.frequency)
        if len(off := counted[np.abs(counted / point.frequency - 1) > FREQUENCY_TOLERANCE]):
            yield f"{at}: the counter read {format_quantity(float(off[-1]), 'Hz', 6)}, more than 1 % away"
        yield from point_cautions(point, record.status == "running", alike=not measure.fast)


def _reversal_warnings(measure: AcDcMeasure, measured: Measured) -> Iterator[str]:
    """Where the fixed protocol's pattern lets the reversal error reach the result."""
    points = [each for each in measured.differences if each.count > 1 and not each.base]
    if measure.fast or not points:
        return
    reversal = max(abs(float(each)) for each in np.mean([point.reversal for point in points], axis=0))
    shift = abs(tail_leak(cycle_of(measure.pattern))) * reversal * _UNSETTLED
    if shift > max(float(np.median([point.u for point in points])) / 3, 1e-8):
        yield (
            f'{measure.subject}: in "{measure.pattern}" a slow tail lets the reversal error into the '
            f"result, by up to {shift * MICRO:.2g} {measure.unit} for each {_UNSETTLED:.1%} of a step that "
            'is left after `settle`. No uncertainty includes that; "ac dc+ ac dc- ac" cancels it'
        )


def _counted_twice(record: Record, indices: Sequence[int]) -> Iterator[str]:
    for index in indices:
        budget = record.setup.budget_of(record.setup.campaign.measure[index])
        for term in budget.terms if budget else ():
            if term.name.casefold().startswith(("repeatability", "certificate of", "exponent of")):
                yield f'the analysis adds a line like "{term.label}" itself, so it may count twice'


def point_cautions(point: Difference, running: bool = False, alike: bool = True) -> Iterator[str]:
    """Only determinations that weigh `alike` can be judged by their distance from one another."""
    at = format_quantity(point.frequency, "Hz")
    if not point.count and not running:
        yield f"{at}: no determination counts, so there is no result"
    elif point.count and math.isnan(point.u):
        yield f"{at}: one determination shows no scatter, so its uncertainty is unknown"
    kept = [each for each in point.determinations if each.rejected is None]
    if alike and len(kept) >= 10:
        values = np.array([each.value for each in kept])
        distances = np.abs(values - np.median(values))
        # Not the median distance, which is itself too uncertain among a dozen values.
        spread = max(float(np.quantile(distances, 0.8)) / 1.28, 2e-8)
        if distances.max() > _STRAY * spread:
            stray = kept[int(distances.argmax())].number
            yield f"{at}: determination {stray} is far from the others; it counts unless a recipe excludes it"
