"""The ac-dc part of a report: the method in words, the exponents and checks, and the plots."""

import math
from collections.abc import Iterator, Sequence

from ...config.acdc.measure import AcDcMeasure
from ...config.acdc.tee import TeeArms
from ...config.quantities import format_quantity
from ...config.recipe import Recipe
from ..documents.document import Block, Heading, Paragraph, Table
from ..documents.rounding import format_dof, format_pair
from ..records import Record
from ..results import Result
from .plots import allan_plot, cycle_plot, determinations_plot, frequency_plot, settling_plot
from .points import Measured

_DRIFTS = ("No drift is removed", "A linear drift", "A quadratic drift", "A cubic drift")
_ARRIVAL = ("heater resistance", "thermocouple resistance", "insulation resistance")
DEFINITION = (
    "The ac-dc difference is δ = (ac − dc)/dc at equal output, dc being the mean of both polarities. "
    "It is positive when more ac is needed."
)


def describe_transfers(
    record: Record,
    recipe: Recipe,
    parts: Sequence[tuple[int, AcDcMeasure, Measured]],
    results: Sequence[Result],
) -> list[Block]:
    blocks: list[Block] = []
    for index, measure, measured in parts:
        own = [
            result for result in results if (result.measure, result.standard) == (index, measure.test.name)
        ]
        blocks.append(Heading(f"{measure.test.name} against {measure.reference.name} at {measure.level}", 2))
        if own:
            blocks.append(frequency_plot(own, measure.bare_difference))
        blocks.append(Paragraph(f"{DEFINITION} {' '.join(_circuit(measure))}"))
        blocks.append(Paragraph(measured.method or " ".join(_protocol(measure, recipe))))
        blocks.append(Paragraph(" ".join(_corrections(measure))))
        blocks += _arrivals(record, index)
        if measured.exponents:
            blocks.append(_exponents(measure, measured))
        if measured.differences:
            blocks.append(_points(measure, measured, own))
        plots = (
            settling_plot(measured.course, measure.unit),
            determinations_plot(own),
            cycle_plot(record, index, measure),
            allan_plot(own),
        )
        if own and measured.course is None:
            blocks.append(
                Paragraph("The settling was not checked: too few steps were watched as they settled.")
            )
        blocks += filter(None, plots)
    return blocks


def _circuit(measure: AcDcMeasure) -> Iterator[str]:
    joined = "in series" if measure.level.unit == "A" else "in parallel"
    through = f", through the amplifier {measure.amplifier}" if measure.amplifier else ""
    yield f"The two standards were driven {joined}{through}."
    for arm in measure.arms:
        if arm.shunt:
            yield f"{arm.standard} read the voltage across {arm.shunt}."
        if arm.resistor:
            yield f"{arm.standard} lay behind the range resistor {arm.resistor}."
        if arm.divider:
            yield f"The output of {arm.standard} was read against {arm.divider:g} times the other's."
    for source, stage in (
        (measure.ac_source, measure.ac_amplifier),
        (measure.rf_source, measure.rf_amplifier),
    ):
        if stage:
            yield f"The amplifier {stage} raised the voltage of {source}."
    if measure.reference_frequency:
        base = format_quantity(measure.reference_frequency, "Hz")
        yield f"Each frequency was compared with {base}, and {base} with dc."


def _protocol(measure: AcDcMeasure, recipe: Recipe) -> Iterator[str]:
    yield (
        f'After a warm-up of {measure.warm_up / 60:.3g} min, the pattern "{measure.pattern}" was run '
        f"{measure.repeats} times at each frequency. Each step waited {measure.settle:g} s, and then took "
        f"{measure.readings} readings of both outputs together."
    )
    yield f"Ac was kept matched within {measure.match_within * 1e6:g} {measure.unit}."
    if recipe.start:
        yield f"Readings earlier than {recipe.start:g} s into their step were left out."
    yield "Each output E was referred to the input as ln(E)/n, with its measured exponent n."
    yield drift_in_words(1 if recipe.drift_order is None else recipe.drift_order)
    yield "The type A uncertainty comes from the determinations' scatter, allowing for the steps they share."


def drift_in_words(order: int) -> str:
    return f"{_DRIFTS[order]}{' is removed from each determination, at its true times' * bool(order)}."


def _corrections(measure: AcDcMeasure) -> Iterator[str]:
    if measure.bare_difference:
        yield "No certificate is applied: the result is the test's difference less the reference's."
    else:
        names = ", ".join(known.name for known in measure.known())
        yield f"Certified differences are applied for {names}: interpolated, and never extrapolated."
    if isinstance(tee := measure.tee, TeeArms):
        arms = " and ".join(format_quantity(each, "m") for each in (tee.reference, tee.test))
        yield f"The rise along the tee's arms, of {arms}, is computed from each converter's admittance."
        yield f"The reference is certified {_plane(tee.certified_at)}."
        yield f"The result holds {_plane(tee.result_at)}."
    elif tee:
        value, u = format_pair(tee.correction * 1e6, tee.u * 1e6)
        at = format_quantity(tee.frequency, "Hz")
        yield f"For the tee, {value} {measure.unit} (u = {u}) is added at {at}, and goes as f²."


def _plane(plane: str | float) -> str:
    if isinstance(plane, str):
        return "at its connector" if plane == "connector" else "at the centre of the tee"
    return f"{format_quantity(plane, 'm')} ahead of its connector"


def _arrivals(record: Record, index: int) -> Iterator[Table]:
    rows: list[list[str]] = []
    for note in record.notes("arrival", index):
        own = record.readings.step == note.data["steps"][0]
        channels: list[int] = record.readings.channel[own].tolist()
        answers = {
            record.channels[channel].quantity: format_quantity(value, "Ω", 5)
            for channel, value in zip(channels, record.readings.value[own].tolist(), strict=True)
        }
        verdict = f"failed: {note.data['failed']}" if note.data["failed"] else "passed"
        rows.append([note.data["standard"], *(answers.get(each, "") for each in _ARRIVAL), verdict])
    if rows:
        header = ["Standard", "Heater", "Output", "Insulation", "Outcome"]
        yield Table(
            header, rows, "Arrival checks, as the operator typed them. Insulation must exceed 100 MΩ."
        )


def _exponents(measure: AcDcMeasure, measured: Measured) -> Table:
    rows = [
        [arm.standard, *format_pair(each.value, each.u), format_dof(each.dof)]
        for arm, each in zip(measure.arms, measured.exponents, strict=True)
    ]
    caption = "Measured exponents, in E = k·Uⁿ."
    if not measured.method:
        caption += " They hold at the steps' own wait, where a slow tail leaves them below the steady values."
    return Table(["Converter", "n", "u", "dof"], rows, caption)


def _points(measure: AcDcMeasure, measured: Measured, results: Sequence[Result]) -> Table:
    def micro(value: float) -> str:
        return f"{value * 1e6:z.1f}" if math.isfinite(value) else ""

    settled = any(point.u_settling for point in measured.differences)
    header = [
        "Frequency",
        "Against",
        "Kept",
        "Difference",
        "u",
        *["u, settling"] * settled,
        "Mismatch",
        "Reversal, ref.",
        "Reversal, test",
    ]
    rows = [
        [
            format_quantity(point.frequency, "Hz"),
            format_quantity(point.base, "Hz") if point.base else "dc",
            f"{point.count} of {len(point.determinations)}",
            *(
                format_pair(math.expm1(point.value) * 1e6, point.u * 1e6)
                if point.u > 0
                else (micro(math.expm1(point.value)), "")
            ),
            *[f"{point.u_settling * 1e6:.2g}"] * settled,
            micro(point.mismatch),
            *map(micro, point.reversal),
        ]
        for point in measured.differences
    ]
    if measure.counter:
        header.append("Counter")
        counted = {result.frequency: result.extras.get("counted_frequency") for result in results}
        for row, point in zip(rows, measured.differences, strict=True):
            hertz = counted.get(point.frequency)
            row.append(format_quantity(hertz, "Hz", 7) if isinstance(hertz, float) else "")
    caption = (
        f"As measured, in {measure.unit}: test less reference before any certificate, with its type A "
        "uncertainty; the mean mismatch; and each reversal error, which includes the dc source's own."
    )
    return Table(header, rows, caption, labels=2)
