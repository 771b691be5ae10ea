"""The ac-dc part of a report: the method in words, told once, with its tables and plots."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

from ...config.acdc.measure import AcDcMeasure
from ...config.acdc.tee import TeeArms
from ...config.quantities import Level, format_quantity
from ...config.recipe import Recipe
from ..documents.document import Block, Heading
from ..documents.once import listed, told_once
from ..documents.rounding import format_pair
from ..records import Record
from ..results import Result
from .plots import allan_plot, cycle_plot, determinations_plot, frequency_plots, settling_plot
from .points import Measured
from .tables import Part, transfer_tables

_DRIFTS = ("No drift is removed", "A linear drift", "A quadratic drift", "A cubic drift")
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
    own: dict[tuple[int, str], list[Result]] = {}
    for result in results:
        own.setdefault((result.measure, result.standard), []).append(result)
    whole = [Part(*each, own.get((each[0], each[1].test.name), [])) for each in parts]
    lead, names = _names(whole)
    told = [(name, _told(each, recipe)) for name, each in zip(names, whole, strict=True)]
    tests, references = (listed(each.measure.arms[side].name for each in whole) for side in (1, 0))
    blocks: list[Block] = (
        [Heading("Against frequency", 2, "results"), *frequency_plots(results)] if results else []
    )
    blocks += [Heading(f"{tests} against {references}", 2), *told_once(told, lead)]
    blocks += transfer_tables(record, whole)
    for number, measure, measured, found in sorted(whole, key=_doubt, reverse=True):
        plots = (
            settling_plot(measured.course, measure.unit, measure.heading()),
            determinations_plot(found),
            cycle_plot(record, number, measure),
            allan_plot(found),
        )
        blocks += [Heading(measure.heading(), 2, "diagnostics"), *filter(None, plots)]
    return blocks


def _doubt(part: Part) -> tuple[bool, float]:
    """A long report draws only the first levels' diagnostics: those with a warning, then the noisiest."""
    shares = [each.u_a / each.u for each in part.results if each.u > 0 and each.u_a > 0]
    return bool(part.measured.warnings), max(shares, default=0.0)


def _names(parts: Sequence[Part]) -> tuple[str, list[str]]:
    """As short as will tell them apart, with the word that leads them."""
    measures = [each.measure for each in parts]
    one = len({each.test.name for each in measures}) == 1
    ranges: dict[Level, set[str | None]] = {}
    for each in measures:
        ranges.setdefault(each.level, set()).add(each.test.own_range)
    names = [
        f"{each.level}" + f" on the {each.test.own_range} range" * (len(ranges[each.level]) > 1)
        if one
        else each.heading()
        for each in measures
    ]
    counts = Counter(names)
    for place, each in enumerate(measures):
        if counts[names[place]] > 1:
            ends = (format_quantity(end(each.frequencies), "Hz") for end in (min, max))
            names[place] += f" ({' to '.join(dict.fromkeys(ends))})"
    if len(set(names)) < len(names):
        names = [
            f"{name}, against {each.measure.reference.name} (measure {each.number + 1})"
            for name, each in zip(names, parts, strict=True)
        ]
    return "At" if one else "For", names


def _told(part: Part, recipe: Recipe) -> list[list[str]]:
    _, measure, measured, results = part
    protocol = (
        re.split(r"(?<=\.) (?=[A-Z])", measured.method) if measured.method else [*_protocol(measure, recipe)]
    )
    if results and measured.course is None:
        protocol.append("The settling was not checked: too few steps were watched as they settled.")
    return [[DEFINITION, *_circuit(measure)], protocol, list(_corrections(measure))]


def _circuit(measure: AcDcMeasure) -> Iterator[str]:
    joined = "in series" if measure.level.unit == "A" else "in parallel"
    through = ", through a transconductance amplifier" if measure.amplifier else ""
    yield f"The two standards were driven {joined}{through}."
    for arm in measure.arms:
        if arm.shunt:
            yield f"{arm.standard} read the voltage across {arm.shunt}."
        if arm.resistor:
            yield f"{arm.standard} lay behind the range resistor {arm.resistor}."
        if arm.divider:
            yield f"The output of {arm.standard} was read against {arm.divider:g} times the other's."
    for source, stage in (("ac source", measure.ac_amplifier), ("rf generator", measure.rf_amplifier)):
        if stage:
            yield f"An amplifier raised the voltage of the {source}."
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
        yield "The reference's certified difference is applied: interpolated, and never extrapolated."
        if others := [known.name for known in measure.known() if known.partner]:
            yield f"The certified difference of {listed(others)} is allowed for, as a part of a pair."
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
