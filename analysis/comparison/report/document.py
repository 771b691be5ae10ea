"""A comparison as a document."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...documents.document import Block, Document, Facts, Heading, Notice, Paragraph
from ...documents.rounding import format_result
from ..outcome import Comparison, Point
from . import tables
from .graphs import equivalence_plot, history_plot, loops_plot, pairs_plot, standards_plots
from .wording import METHOD_NAMES, correction_in_words, coverage_in_words, method_in_words

MOST_POINTS = 60  # in one report
MOST_IN_MATRIX = 40  # laboratories; on a page, the pairs of more are drawn but not tabulated


def _point(comparison: Comparison, point: Point, unit: str, pairs: int) -> Iterator[Block]:
    yield Heading(point.name)
    for each in comparison.circulations:
        if each.point == point.name and each.corrects:
            yield tables.corrections(each, unit)
        if each.point == point.name and not np.isnan(each.times).all():
            yield history_plot(each, comparison.unit)
    for fit in comparison.loops:
        if fit.point == point.name:
            yield from (tables.loops(fit, unit), loops_plot(fit, comparison.unit))
    if standards := [each for each in comparison.standards if each.point == point.name]:
        yield tables.standards(standards, unit)
        yield from standards_plots(standards, comparison.unit)
    yield tables.equivalence(point, unit)
    yield equivalence_plot(point, comparison.unit)
    if point.leave_one_out is not None:
        yield tables.leave_one_out(point, point.leave_one_out, unit)
    if point.alternatives:
        yield tables.methods(point, unit)
    if (count := len(point.inside)) == 2:
        difference = format_result(point.pairs.d[0, 1], point.pairs.expanded[0, 1], comparison.unit)
        yield Paragraph(
            f"{' less '.join(point.results.labs)}: {difference}, at k = {point.pairs.k[0, 1]:.3g}."
        )
    if count <= pairs:
        yield tables.matrix(point, unit)
    elif pairs:
        yield Paragraph(f"Pairs are tabulated for up to {pairs} laboratories; --tables gives them all.")
    if pairs and count > 2:
        yield pairs_plot(point)


def comparison_document(
    comparison: Comparison, inputs: Sequence[tuple[str, str]], *, pairs: int = MOST_IN_MATRIX
) -> Document:
    """`inputs` are the files that were read, with their checksums.

    Pairs are tabulated for up to `pairs` laboratories; with 0, they are not drawn either.
    """
    unit = f", in {comparison.unit}" if comparison.unit else ""
    spec = comparison.spec
    labs = {lab for point in comparison.points for lab in point.results.labs}
    facts = [
        ("Laboratories", str(len(labs))),
        ("Points", "; ".join(point.name for point in comparison.points)),
        ("Reference value", METHOD_NAMES[comparison.points[0].method]),
        ("Uncertainties", coverage_in_words(comparison)),
    ]
    blocks: list[Block] = [Facts(facts), *map(Notice, comparison.warnings), Heading("Method")]
    blocks += map(Paragraph, [*method_in_words(comparison), *comparison.notes])
    if spec.star and spec.star.corrections:
        blocks.append(Heading("Corrections", level=2))
        blocks.append(
            Facts([(e.name or "Correction", correction_in_words(e)) for e in spec.star.corrections])
        )
    if comparison.links:
        blocks += [Heading("Links"), *tables.links(comparison, unit)]
    else:
        blocks += [Heading("Reference values"), tables.references(comparison.points, unit)]
        blocks += [*tables.intervals(comparison.points, unit), *tables.advice(comparison.points)]
    if pairs or 1 < len(comparison.points) <= MOST_POINTS:
        blocks += [Heading("Summary"), tables.summary(comparison.points, unit)]
    for point in comparison.points:
        blocks += _point(comparison, point, unit, pairs)
    if comparison.groups:
        blocks += [Heading("Differences between groups"), tables.groups(comparison, unit)]
    if comparison.closures:
        blocks += [Heading("Triangle closure"), tables.closures(comparison, unit)]
    if inputs:
        blocks += [Heading("Input files"), Facts([(name, f"SHA-256 {digest}") for name, digest in inputs])]
    return Document(comparison.title, blocks, comparison.simulated)
