"""A solved ladder as JSON, as a document, and as certificate tables."""

import csv
import io
import math
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

from ...config.quantities import format_quantity
from ...config.recipe import Recipe
from ...config.tables.reader import format_date
from ...config.tables.shared import SHARED, write_shared
from ..documents.document import Block, Document, Facts, Heading, Notice, Paragraph, Plot, Table
from ..documents.rounding import format_dof, format_pair, format_uncertainty, format_value
from ..uncertainty.shared import shares_of
from ..uncertainty.uncertain import Uncertain, covariance_matrix, coverage_factor
from .evaluate import Ladder
from .network import Node

_METHOD = (
    "δ = (ac − dc)/dc at equal output. At each frequency, every comparison is one equation in ln(1 + δ), and "
    "so is each stated level dependence. They are solved by weighted least squares, with the reference held "
    "at its certificate, whose uncertainty passes whole to every standard. Repeats of a comparison are first "
    "combined with their scatter between days. Where comparisons share terms of a budget, each uncertainty "
    "is the larger of two: with those terms the same throughout, and with them independent. Loops that fail "
    "the χ² test at 5 % enlarge the comparisons' uncertainties by the Birge ratio. U covers 95.45 %."
)
_MOST_IN_MATRIX = 9  # columns that fit a page
_MOST_IN_PLOT = 20  # standards that a legend can tell apart
_MOST_TERMS = 12


def _figures(number: Uncertain) -> dict[str, float]:
    k = coverage_factor(dof := number.dof)
    return {"value": number.value, "u": number.u, "dof": dof, "k": k, "U": k * number.u}


def _level_changes(values: Mapping[Node, Uncertain]) -> Iterator[tuple[Node, Node, Uncertain]]:
    for low, high in pairwise(values):
        if low.standard == high.standard:
            yield low, high, values[high] - values[low]


def ladder_json(ladder: Ladder) -> dict[str, object]:
    points: list[dict[str, object]] = []
    for frequency, solution in ladder.points.items():
        values = ladder.differences(frequency)
        points.append(
            {
                "frequency": frequency,
                "standards": [node._asdict() | _figures(each) for node, each in values.items()],
                "covariance": covariance_matrix(list(values.values())).tolist(),
                "comparisons": [
                    {
                        **rung.end._asdict(),
                        "reference": rung.start.standard,
                        "difference": rung.difference.value,
                        "u": rung.difference.u,
                        "count": rung.determinations,
                        "residual": residual,
                    }
                    for rung, residual in zip(solution.rungs, solution.residuals, strict=True)
                    if rung.measured
                ],
                "level_dependence": [
                    {"standard": low.standard, "levels": [low.level, high.level], **_figures(change)}
                    for low, high, change in _level_changes(values)
                ],
                "loops": [
                    {"path": [node._asdict() for node in loop.nodes], **_figures(loop.closure)}
                    for loop in solution.loops
                ],
                "chi2": solution.chi2 if solution.dof else None,
                "dof": solution.dof,
                "p": solution.p,
                "enlarged": solution.enlarged,
            }
        )
    heading = {"unit": ladder.unit, "reference": ladder.reference, "simulated": ladder.simulated}
    return {**heading, "points": points, "warnings": list(ladder.warnings)}


def _by_node(ladder: Ladder) -> dict[Node, dict[float, Uncertain]]:
    nodes: dict[Node, dict[float, Uncertain]] = {}
    for frequency in ladder.points:
        for node, value in ladder.differences(frequency).items():
            nodes.setdefault(node, {})[frequency] = value
    return nodes


def certificate_tables(ladder: Ladder) -> dict[str, str]:
    """CSV text for each standard but the reference, unrounded, with the levels at which it holds."""
    unit, tables, rows = ladder.unit, dict[str, str](), dict[str, list[list[object]]]()
    listed = [
        (node, frequency, each)
        for node, values in _by_node(ladder).items()
        for frequency, each in values.items()
        if node.standard != ladder.reference
    ]
    shares = shares_of([each for *_, each in listed], ladder.span, f"Ladder from {ladder.reference}")
    for (node, frequency, each), own in zip(listed, shares, strict=True):
        figures = [each.value, each.u, "" if math.isinf(dof := each.dof) else dof, write_shared(own, unit)]
        standard, *label = ladder.ranged.get(node.standard, [node.standard])
        rows.setdefault(standard, []).append([frequency, node.level, *figures, *label])
    for standard, lines in rows.items():
        title = (
            f"{'SIMULATED ac-dc' if ladder.simulated else 'Ac-dc'} difference of {standard} by a ladder from "
            f"{ladder.reference} completed on {format_date(ladder.span[1])[:10]}"
        )
        header = ["frequency (Hz)", f"level ({ladder.level_unit})", f"value ({unit})", f"u ({unit})"]
        header += ["dof", SHARED] + ["range"] * any(standard == name for name, _ in ladder.ranged.values())
        # Another program may split the title at these, and take a name's remainder for a formula.
        title = " ".join(title.replace(";", " ").replace(",", " ").split())
        csv.writer(text := io.StringIO()).writerows([[title], header, *lines])
        tables[standard] = text.getvalue()
    return tables


def _hertz(frequency: float) -> str:
    return format_quantity(frequency, "Hz")


def _cells(number: Uncertain) -> list[str]:
    k = coverage_factor(dof := number.dof)
    return [
        *format_pair(number.value, number.u),
        format_dof(dof),
        f"{k:.2f}",
        format_uncertainty(k * number.u),
    ]


def summary_blocks(ladder: Ladder) -> list[Block]:
    unit, figures = ladder.unit, ("u", "dof", "k", "U")
    rows = [
        [node.standard, format_quantity(node.level, ladder.level_unit), _hertz(frequency), *_cells(value)]
        for node, values in _by_node(ladder).items()
        for frequency, value in values.items()
    ]
    caption = f"Ac-dc differences from {ladder.reference}, in {unit}{' (SIMULATED)' * ladder.simulated}"
    blocks: list[Block] = [Table(("Standard", "Level", "Frequency", "δ", *figures), rows, caption)]
    loops = [
        [" → ".join(_path(ladder, list(loop.nodes))), _hertz(frequency), *_cells(loop.closure)]
        for frequency, solution in ladder.points.items()
        for loop in solution.loops
    ]
    tests = [
        [
            _hertz(frequency),
            f"{each.chi2:.2f}",
            str(each.dof),
            f"{each.p:.2g}",
            "no" if each.enlarged > 1 else "yes",
        ]
        for frequency, each in ladder.points.items()
        if each.dof
    ]
    if loops:
        blocks.append(Table(("Loop", "Frequency", "Closure", *figures), loops, f"Loop closure, in {unit}"))
        blocks.append(Table(("Frequency", "χ²", "dof", "p", "Consistent"), tests, "All loops together"))
    if unchecked := [_hertz(frequency) for frequency, each in ladder.points.items() if not each.dof]:
        blocks.append(Paragraph(f"No loop checks the comparisons at {', '.join(unchecked)}."))
    changes = [
        [
            low.standard,
            " to ".join(format_quantity(each.level, ladder.level_unit) for each in (low, high)),
            _hertz(frequency),
            *format_pair(change.value, change.u),
        ]
        for frequency in ladder.points
        for low, high, change in _level_changes(ladder.differences(frequency))
    ]
    if changes:
        header = ("Standard", "Levels", "Frequency", "Change of δ", "u")
        blocks.append(Table(header, changes, f"Level dependence, as solved, in {unit}"))
    return blocks


def _path(ladder: Ladder, nodes: list[Node]) -> list[str]:
    one_level = len({node.level for node in nodes}) == 1
    return [node.standard if one_level else ladder.name(node) for node in nodes]


def _plot(ladder: Ladder) -> Plot:
    def draw(figure: Any) -> None:
        axes = figure.add_subplot()
        nodes = _by_node(ladder)
        for n, (node, values) in enumerate(nodes.items()):
            y = [each.value for each in values.values()]
            if len(nodes) > _MOST_IN_PLOT:
                axes.plot(list(values), y, color="C0", linewidth=0.5, marker=".")
                continue
            bars = [_figures(each)["U"] for each in values.values()]
            axes.errorbar(list(values), y, bars, marker="os^Dv"[n % 5], label=ladder.name(node))
        axes.set(xscale="log", xlabel="Frequency (Hz)", ylabel=f"δ ({ladder.unit})")
        if len(nodes) <= _MOST_IN_PLOT:
            figure.legend(loc="outside right upper")

    key = "Bars show U." if len(_by_node(ladder)) <= _MOST_IN_PLOT else "A line for each standard and level."
    return Plot(f"Ac-dc difference against frequency. {key}", draw)


def _largest(value: Uncertain) -> list[tuple[str, float]]:
    """A long ladder has terms for every rung on the way, which would fill pages for each standard."""
    least = 0.01 * value.u
    parts = [(name, u) for name, u in value.contributions().items() if name and u > least]
    if len(rest := parts[_MOST_TERMS:]) < 2:
        return parts
    return [*parts[:_MOST_TERMS], (f"{len(rest)} smaller ones", math.hypot(*(u for _, u in rest)))]


def _details(ladder: Ladder, frequency: float) -> Iterator[Block]:
    solution, values = ladder.points[frequency], ladder.differences(frequency)
    yield Heading(_hertz(frequency), 2)
    rows = [
        [
            ladder.name(rung.end),
            ladder.name(rung.start),
            str(rung.determinations) if rung.measured else "stated",
            *format_pair(rung.difference.value, rung.difference.u),
            format_value(residual if solution.dof else 0.0, rung.difference.u or 1.0),
        ]
        for rung, residual in zip(solution.rungs, solution.residuals, strict=True)
    ]
    header = ("Standard", "Against", "Determinations", "Difference", "u", "Residual")
    yield Table(header, rows, f"Comparisons and level steps, in {ladder.unit}", labels=2)
    budgets = [
        [ladder.name(node), name, format_uncertainty(u)]
        for node, value in values.items()
        for name, u in _largest(value)
    ]
    caption = f"Contributions above 1 % of u, in {ladder.unit}"
    yield Table(("Standard", "Component", "u"), budgets, caption, labels=2)
    if len(values) > _MOST_IN_MATRIX:
        yield Paragraph("The covariance matrix is too large for a page; --json has it.")
        return
    matrix = [
        [f"{n}. {ladder.name(node)}", *(f"{value.correlation(other):.3f}" for other in values.values())]
        for n, (node, value) in enumerate(values.items(), 1)
    ]
    yield Table(("Standard", *(str(n + 1) for n in range(len(values)))), matrix, "Correlation coefficients")


def ladder_document(ladder: Ladder, software: str, recipe: Recipe | None = None) -> Document:
    first, last = (format_date(each)[:10] for each in ladder.span)
    facts = [("Reference", ladder.reference), ("Its certificate", ladder.certificate)]
    facts += [("Measured", first if first == last else f"{first} to {last}"), ("Software", software)]
    blocks: list[Block] = [Facts(facts), *map(Notice, ladder.warnings), Heading("Results")]
    blocks += [*summary_blocks(ladder), _plot(ladder), Heading("Method"), Paragraph(_METHOD)]
    blocks += [Heading("Each frequency"), *(b for each in ladder.points for b in _details(ladder, each))]
    if recipe:
        blocks += [Heading("Recipe"), Facts([("As written", recipe.text.strip())])]
    archives = [(name, digest or "none yet: read from its journal") for name, digest in ladder.archives]
    blocks += [Heading("Archives and their digests"), Facts(archives)]
    return Document(f"Ac-dc ladder from {ladder.reference}", blocks, ladder.simulated)
