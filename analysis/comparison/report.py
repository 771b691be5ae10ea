"""A comparison as a document."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from ...config.tables.reader import format_date
from ..documents.document import Block, Document, Facts, Heading, Notice, Paragraph, Table
from ..documents.rounding import format_dof, format_pair, format_result, format_uncertainty, format_value
from .graphs import equivalence_plot, history_plot, pairs_plot, standards_plots
from .outcome import Circulation, Comparison, K, Point, Standard
from .wording import METHOD_NAMES, correction_in_words, method_in_words

MOST_POINTS = 60  # in one report
_MOST_IN_MATRIX = 40  # laboratories; beyond this the pairs are drawn but not tabulated
_NONE = "–"


def _figure(number: float, places: int = 2) -> str:
    return f"{round(number, places) + 0.0:.{places}f}" if math.isfinite(number) else _NONE


def _probability(p: float) -> str:
    return "< 0.001" if p < 0.001 else _figure(p, 3)


def _cells(uncertainties: Iterable[float]) -> Callable[..., list[str]]:
    """Rounds a whole table to one place, that of its smallest uncertainty, so that columns line up."""
    finest = min(u for u in uncertainties if u > 0)
    return lambda *numbers: [format_value(number, finest) for number in numbers]


def _day(time: float) -> str:
    return _NONE if math.isnan(time) else format_date(time)[:10]


def _trimmed(header: Sequence[str], rows: Sequence[Sequence[str]], caption: str, labels: int = 1) -> Table:
    """A table without the columns that have nothing to say."""
    kept = [n for n in range(len(header)) if any(row[n] != _NONE for row in rows)]
    cells = [[row[n] for n in kept] for row in rows]
    return Table([header[n] for n in kept], cells, caption, sum(n < labels for n in kept))


def _references(points: Sequence[Point], unit: str) -> Table:
    rows: list[list[str]] = []
    for point in points:
        estimate, test = point.estimate, point.consistency
        tau = estimate.details.get("tau")
        rows.append([
            point.name, *format_pair(estimate.value, estimate.u), format_uncertainty(K * estimate.u),
            format_dof(point.dof) if math.isfinite(point.dof) else _NONE,
            _NONE if tau is None else format_value(tau, estimate.u),
            f"{point.inside.sum()} of {len(point.inside)}", _figure(test.chi2), str(test.dof or _NONE),
            _probability(test.p), _figure(test.birge),
        ])  # fmt: skip
    header = ["Point", "Value", "u", "U", "dof of u", "τ", "Results", "χ²", "dof", "p", "Birge ratio"]
    return _trimmed(header, rows, f"Reference values{unit}.")


def _methods(point: Point, unit: str) -> Table:
    cells = _cells([point.estimate.u])
    rows = [
        [
            METHOD_NAMES[method] + (" (used)" if method == point.method else ""),
            *cells(each.value, K * each.u),
            _figure((each.value - point.estimate.value) / point.estimate.u),
            str(np.sum(np.abs(point.results.x - each.value) > K * each.u_differences)),
        ]
        for method, each in point.alternatives.items()
    ]
    caption = (
        f"Every method on the same results at {point.name}{unit}. "
        "The shift from the value used is in units of its u. Discrepant results have |En| > 1."
    )
    return Table(["Method", "Value", "U", "Shift", "Discrepant"], rows, caption)


def _equivalence(point: Point, unit: str) -> Table:
    results, rows = point.results, list[list[str]]()
    differences, expanded, en = point.differences, point.expanded, point.en
    cells = _cells([*results.u, *expanded])
    for n, lab in enumerate(results.labs):
        equivalence = [*cells(differences[n], expanded[n]), ("* " if abs(en[n]) > 1 else "") + _figure(en[n])]
        if point.origins:
            rows.append([lab, point.origins[n], *equivalence])
        else:
            status = "outlier" if point.outliers[n] else "yes" if point.inside[n] else "no"
            weight = _figure(point.estimate.weights[n], 3) if point.inside[n] else _NONE
            rows.append([lab, status, *cells(results.x[n], results.u[n]), weight, *equivalence])
    middle = ["Comparison"] if point.origins else ["In reference", "Result", "u", "Weight"]
    marked = " A star marks |En| > 1." if (np.abs(en) > 1).any() else ""
    caption = f"Degrees of equivalence, {point.name}{unit}.{marked}"
    return Table(["Laboratory", *middle, "D", "U(D)", "En"], rows, caption, labels=2)


def _matrix(point: Point, unit: str) -> Block:
    labs = point.results.labs
    if len(labs) > _MOST_IN_MATRIX:
        return Paragraph(
            f"Pairs are tabulated for up to {_MOST_IN_MATRIX} laboratories; --json gives them all."
        )

    cells = _cells([K * point.pair_u[point.pair_u > 0].min()])

    def cell(i: int, j: int) -> str:
        return "" if i == j else "\n".join(cells(point.pair_differences[i, j], K * point.pair_u[i, j]))

    rows = [[lab, "D\nU", *(cell(i, j) for j in range(len(labs)))] for i, lab in enumerate(labs)]
    caption = f"Pairs at {point.name}{unit}: the row's laboratory less the column's."
    return Table(["", "", *labs], rows, caption, labels=2)


def _corrections(each: Circulation, unit: str) -> Table:
    fine = each.u.min() / 3
    cells = _cells([fine])
    rows = [
        [
            lab + (" (monitor)" if each.monitor[n] else ""),
            _day(each.times[n]),
            *cells(each.reported[n], each.u_reported[n]),
            format_value(each.step[n], fine) if each.step.any() else _NONE,
            format_value(each.drift[n], fine) if len(each.curve) > 1 else _NONE,
            *cells(each.corrected[n], each.u[n]),
        ]
        for n, lab in enumerate(each.labs)
    ]
    caption = f"Corrections at {each.point}{unit}. The step adds u = {format_value(each.u_step, fine)}"
    caption += f" to every result, and the drift {format_value(each.u_drift, fine)}."
    if len(each.curve) > 1:
        slope = format_result(each.curve[1], each.u_slope)
        caption += f" On {_day(each.at)} the standard drifts by {slope} a year (k = 1)."
    header = ["Laboratory", "Date", "Reported", "u", "Step", "Drift", "Corrected", "u"]
    return _trimmed(header, rows, caption, labels=2)


def _standards(standards: Sequence[Standard], unit: str) -> Table:
    cells = _cells(each.u / 10 for each in standards)
    rows = [
        [
            each.name,
            each.owner,
            _day(each.time),
            f"{len(each.pilot_series.times)} / {len(each.lab_series.times) or 'stated'}",
            *cells(each.pilot_value, each.lab_value, each.u_pred),
            *cells(each.difference, each.u),
        ]
        for each in standards
    ]
    header = ["Standard", "Owner", "Date", "Readings", "Pilot", "Owner", "u of line", "Difference", "u"]
    caption = (
        f"The standards at {standards[0].point}{unit}. Readings are counted as pilot's / owner's. "
        "The last u includes the pilot's type B term."
    )
    return Table(header, rows, caption, labels=3)


def _links(comparison: Comparison, unit: str) -> Iterator[Block]:
    yield Heading("Links")
    rows = [
        [
            each.name, each.point, *format_pair(each.d, each.u), format_uncertainty(K * each.u),
            _figure(each.consistency.chi2), _probability(each.consistency.p), _figure(each.consistency.birge),
        ]
        for each in comparison.links
    ]  # fmt: skip
    header = ["Comparison", "Point", "d", "u", "U", "χ²", "p", "Birge ratio"]
    yield _trimmed(header, rows, f"What is added to each regional degree of equivalence{unit}.", labels=2)
    rows = [
        [each.name, each.point, lab.lab, *format_pair(lab.d, lab.u), _figure(lab.weight, 3)]
        for each in comparison.links
        for lab in each.labs
    ]
    if rows:
        header = ["Comparison", "Point", "Laboratory", "D − D′", "u", "Weight"]
        yield Table(header, rows, f"The linking laboratories{unit}.", labels=3)


def _derived(comparison: Comparison, unit: str) -> Iterator[Block]:
    if comparison.groups:
        yield Heading("Differences between groups")
        rows = [
            [
                e.name,
                e.point,
                ", ".join(e.of),
                ", ".join(e.minus),
                *format_pair(e.value, e.u),
                format_uncertainty(K * e.u),
            ]
            for e in comparison.groups
        ]
        header = ["Test", "Point", "Weighted mean of", "Less that of", "Difference", "u", "U"]
        yield Table(header, rows, f"Differences between groups of laboratories{unit}.", labels=4)
    if comparison.closures:
        yield Heading("Triangle closure")
        rows = [
            [
                e.lab,
                e.point,
                *(format_value(v, e.u / 10) for v in (e.indirect, e.direct, e.value)),
                format_uncertainty(K * e.u),
            ]
            for e in comparison.closures
        ]
        caption = (
            f"The difference of two standards{unit}, through each laboratory's own standard and directly. "
            "U takes the three legs as independent."
        )
        yield Table(["Laboratory", "Point", "Indirect", "Direct", "Closure", "U"], rows, caption, labels=2)


def _point(comparison: Comparison, point: Point, unit: str, *, pairs: bool) -> Iterator[Block]:
    yield Heading(point.name)
    for each in comparison.circulations:
        if each.point == point.name and each.corrects:
            yield _corrections(each, unit)
        if each.point == point.name and not np.isnan(each.times).all():
            yield history_plot(each, comparison.unit)
    if standards := [each for each in comparison.standards if each.point == point.name]:
        yield _standards(standards, unit)
        yield from standards_plots(standards, comparison.unit)
    yield _equivalence(point, unit)
    yield equivalence_plot(point, comparison.unit)
    if point.alternatives:
        yield _methods(point, unit)
    if len(point.inside) == 2:
        difference = format_result(point.pair_differences[0, 1], K * point.pair_u[0, 1], comparison.unit)
        yield Paragraph(f"{' less '.join(point.results.labs)}: {difference}, at k = 2.")
    elif pairs:
        yield _matrix(point, unit)
        yield pairs_plot(point)


def comparison_document(
    comparison: Comparison, inputs: Sequence[tuple[str, str]], *, pairs: bool
) -> Document:
    """`inputs` are the files that were read, with their checksums."""
    unit = f", in {comparison.unit}" if comparison.unit else ""
    spec = comparison.spec
    labs = {lab for point in comparison.points for lab in point.results.labs}
    facts = [
        ("Laboratories", str(len(labs))),
        ("Points", "; ".join(point.name for point in comparison.points)),
        ("Reference value", METHOD_NAMES[comparison.points[0].method]),
        ("Uncertainties", "u is a standard uncertainty, and U an expanded one with k = 2"),
    ]
    blocks: list[Block] = [Facts(facts), *map(Notice, comparison.warnings), Heading("Method")]
    blocks += map(Paragraph, [*method_in_words(spec), *comparison.notes])
    if spec.star and spec.star.corrections:
        blocks.append(Heading("Corrections", level=2))
        blocks.append(
            Facts([(e.name or "Correction", correction_in_words(e)) for e in spec.star.corrections])
        )
    if comparison.links:
        blocks += _links(comparison, unit)
    else:
        blocks += [Heading("Reference values"), _references(comparison.points, unit)]
    for point in comparison.points:
        blocks += _point(comparison, point, unit, pairs=pairs)
    blocks += _derived(comparison, unit)
    if inputs:
        blocks += [Heading("Input files"), Facts([(name, f"SHA-256 {digest}") for name, digest in inputs])]
    return Document(comparison.title, blocks, comparison.simulated)
