"""Imported stepped readings, through the same estimator as Nullpoint's own."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...config.acdc_imported.measure import ImportedSteps
from ...config.errors import InputError
from ...config.quantities import format_quantity
from ...config.recipe import Recipe
from ..acdc.cycles import Exponent
from ..acdc.method import MICRO, Unrepeated, on_scale, point_cautions
from ..acdc.points import Difference, StepMeans, differences, step_means
from ..documents.document import Block, Heading, Paragraph
from ..inputs import Inputs, certificate_key
from ..records import Record
from ..results import Findings, Result
from ..uncertainty.uncertain import Uncertain, total

_FEWEST_REFERENCES = 5


def analyse(record: Record, indices: Sequence[int], recipe: Recipe) -> Findings:
    (index,) = indices  # an import is one table
    measure = record.setup.campaign.measure[index]
    assert isinstance(measure, ImportedSteps)
    means = step_means(record, [arm.standard for arm in measure.arms], [None, None], recipe.start)
    exponents = [Exponent(arm.exponent, arm.u_exponent, math.inf) for arm in measure.arms]
    order = 1 if recipe.drift_order is None else recipe.drift_order
    notes = record.notes("determination", index)
    points = differences(notes, means, exponents, order, recipe)
    if noise := _step_noise(record, means, exponents):
        lengths = {note.data["number"]: len(note.data["steps"]) for note in notes}
        points = [_with_noise(point, noise, lengths) if point.count == 1 else point for point in points]
    inputs = Inputs(record.setup, recipe)
    results = list(_results(record, index, measure, points, inputs))
    warnings = [f"{measure.test.standard} at {text}" for point in points for text in point_cautions(point)]
    warnings += inputs.warnings
    return Findings(results, warnings, lambda: _describe(measure, results, order, noise is not None))


def _step_noise(
    record: Record, means: StepMeans, exponents: Sequence[Exponent]
) -> tuple[float, float] | None:
    """The scatter of one step and its degrees of freedom, from each reference step against the next."""
    inputs = np.log(means.outputs[record.steps.state == "ref"]) / [each.value for each in exponents]
    ratios = inputs[:, 0] - inputs[:, 1]
    changes = np.diff(ratios[np.isfinite(ratios)])
    if len(changes) + 1 < _FEWEST_REFERENCES:
        return None
    return math.sqrt(float(changes @ changes) / len(changes) / 2), 2 * len(changes) / 3


def _with_noise(point: Difference, noise: tuple[float, float], lengths: dict[int, int]) -> Difference:
    (references,) = (lengths[each.number] - 1 for each in point.determinations if each.rejected is None)
    return replace(point, u=noise[0] * math.sqrt(1 + 1 / references), dof=noise[1])


def _results(
    record: Record, index: int, measure: ImportedSteps, points: Sequence[Difference], inputs: Inputs
) -> Iterator[Result]:
    name = measure.reference.standard
    certificate = record.setup.certificates.get(name)
    exponents = [
        inputs.stated(f"Exponent of {arm.standard}", record.run, 0.0, arm.u_exponent, math.inf)
        for arm in measure.arms
    ]

    def certified(frequency: float, apart: str = "") -> Uncertain:
        if not (certificate and frequency):
            return Uncertain(1.0)
        try:
            stated = measure.certified(certificate, frequency)
        except ValueError as error:
            raise InputError(f"{name}: {error}") from None
        if apart:
            return inputs.stated(apart, certificate_key(name, certificate), 1 + stated.value, *stated[1:])
        return 1 + inputs.certificate(name, stated, frequency)

    for point in (each for each in points if each.count):
        logarithm = inputs.measured("Repeatability", point.value, point.u, point.dof)
        ratio = (logarithm + total(a * b for a, b in zip(exponents, point.sensitivities, strict=True))).exp()
        # Two inputs, since a certificate does not say how far its errors at two frequencies cancel.
        reference = certified(point.frequency)
        reference /= certified(point.base, f"Certificate of {name} at the reference frequency")
        budget = inputs.terms(
            record.setup.budget_of(measure), point.frequency, measure.unit, measure.level, measure.test.range
        )
        quantity, gain = (ratio * reference - 1) * MICRO + budget, ratio.value * reference.value * MICRO
        extras: dict[str, float | str | None] = {"difference": (ratio.value - 1) * reference.value * MICRO}
        if measure.test.range:
            extras["range"] = measure.test.range
        if certificate is None:
            extras["relative_to"] = name
        extras |= (
            {"reference_frequency": point.base}
            if point.base
            else {"reversal_error": point.reversal[1] * MICRO}
        )
        yield (Unrepeated if math.isnan(point.u) else Result)(
            sequence=measure.sequence,
            standard=measure.test.standard,
            level=measure.level.value,
            frequency=point.frequency,
            unit=measure.unit,
            quantity=quantity,
            u_a=point.u * gain,
            dof_a=point.dof,
            count=point.count,
            time=point.time,
            span=point.span,
            measure=index,
            reference=name,
            components=inputs.components(quantity),
            determinations=on_scale(point, quantity.value, gain),
            extras=extras,
        )


def _describe(measure: ImportedSteps, results: Sequence[Result], order: int, pooled: bool) -> list[Block]:
    from ..acdc.plots import allan_plot, determinations_plot, frequency_plots
    from ..acdc.report import DEFINITION, drift_in_words

    exponents = " and ".join(f"{arm.exponent:g} for {arm.standard}" for arm in measure.arms)
    words = [
        "These readings were imported from another program's table.",
        "Each output E was referred to the input as ln(E)/n.",
        f"The exponents were stated, not measured: {exponents}.",
    ]
    if measure.reference_frequency is None:
        words += [DEFINITION, f'The pattern was "{measure.pattern}".', drift_in_words(order)]
    elif measure.neighbours == "both":
        at = format_quantity(measure.reference_frequency, "Hz")
        words += [f"Each step was compared with those at {at} on both sides.", drift_in_words(order)]
        words.append("A step with only one such neighbour keeps its drift.")
    else:
        at = format_quantity(measure.reference_frequency, "Hz")
        words += [f"Each step was compared with the {measure.neighbours} one at {at}.", drift_in_words(0)]
    if pooled and any(result.count == 1 for result in results):
        words.append(
            "Where a frequency was measured once, its type A uncertainty comes from the scatter of the "
            "reference steps, so it misses any noise that is peculiar to that frequency."
        )
    title = f"{measure.test.standard} against {measure.reference.standard} at {measure.level}"
    return [
        *([Heading("Against frequency", 2, "results"), *frequency_plots(results)] if results else []),
        Heading(title, 2),
        Paragraph(" ".join(words)),
        Heading(title, 2, "diagnostics"),
        *filter(None, (determinations_plot(results), allan_plot(results))),
    ]
