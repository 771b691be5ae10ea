"""A run's results as the terminal shows them, and as the report that a metrologist signs."""

import math
from collections.abc import Sequence
from importlib.metadata import version

from ..config.quantities import format_quantity
from ..config.recipe import Recipe
from .document import Block, Document, Facts, Heading, Notice, Paragraph, Table
from .records import Record
from .report_bench import bench_blocks
from .report_incidents import incident_blocks
from .report_room import room_blocks
from .report_words import UNFINISHED, counted, has_uncertainty, level_of, period_of, span_text
from .results import Evaluation, Result
from .rounding import format_dof, format_uncertainty, format_value

_MOST_WARNINGS = 12  # at the head of a report or in the terminal
_MOST_LISTED_WARNINGS = 200
_MOST_BUDGETS = 200
_BUDGET_COLUMNS = 7
_COVERAGE = (
    "n determinations count towards each value. u(A) is their Type A standard uncertainty, and u the "
    "combined standard uncertainty, with dof effective degrees of freedom. U = k u is the expanded "
    "uncertainty, with k from Student's t for a coverage probability of 95.45 % (JCGM 100)."
)


def summary(evaluation: Evaluation) -> list[Block]:
    """The results table, with whatever qualifies it."""
    marks = ["SIMULATED"] * evaluation.simulated + ["UNFINISHED"] * (evaluation.status != "complete")
    # In the caption, which stays with the table when standard output goes to a file.
    caption = f"Results ({', '.join([*marks, f'run {evaluation.status}'])})"
    tables = _results(evaluation.results, caption) or [Paragraph(f"{caption}: there are none.")]
    return [*tables, *_notices(evaluation, "--json lists them all")]


def measurement_report(
    record: Record, evaluation: Evaluation, recipe: Recipe | None = None, changes: Sequence[Block] = ()
) -> Document:
    """`evaluation` is that of `record` with `recipe`; `changes` show what the recipe changed."""
    recipe = recipe or Recipe()
    results, finished = evaluation.results, evaluation.status == "complete"
    blocks: list[Block] = [_heading_facts(record, recipe), *_notices(evaluation, "see All warnings")]
    blocks += [Heading("Results"), *_results(results, "Results")]
    blocks.append(Paragraph(_COVERAGE if results else "This run has no results."))
    blocks += _budgets(results)
    for findings in evaluation.findings:
        described = list(findings.describe())
        if described and not (isinstance(described[0], Heading) and described[0].level == 1):
            described.insert(0, Heading("Method"))
        blocks += described
    blocks += room_blocks(record, results) + bench_blocks(record, recipe) + incident_blocks(record, results)
    blocks += _all_warnings(evaluation.warnings) + _recipe(recipe, changes) + _provenance(record)
    title = record.setup.campaign.title
    return Document(title if finished else f"UNFINISHED: {title}", blocks, evaluation.simulated)


def _heading_facts(record: Record, recipe: Recipe) -> Facts:
    station = record.setup.station
    pairs = [("Laboratory", station.laboratory)] if station.laboratory else []
    pairs.append(("Station", station.name))
    if period := period_of(record):
        pairs.append(("Measured", span_text(*period)))
    pairs.append(("Run", f"{record.status}, {counted(len(record.readings.value), 'reading')}"))
    if recipe != Recipe():
        pairs.append(("Analysis", "by a recipe, and so not as the campaign said: see Recipe"))
    return Facts(pairs)


def _notices(evaluation: Evaluation, rest: str) -> list[Block]:
    texts = [UNFINISHED[evaluation.status]] if evaluation.status in UNFINISHED else []
    texts += evaluation.warnings[:_MOST_WARNINGS]
    if (more := len(evaluation.warnings) - _MOST_WARNINGS) > 0:
        texts.append(f"and {counted(more, 'more warning')}: {rest}")
    return [Notice(text) for text in texts]


def _all_warnings(warnings: Sequence[str]) -> list[Block]:
    if len(warnings) <= _MOST_WARNINGS:
        return []
    blocks: list[Block] = [Heading("All warnings")]
    blocks.append(Table(["Warning"], [[text] for text in warnings[:_MOST_LISTED_WARNINGS]]))
    if (more := len(warnings) - _MOST_LISTED_WARNINGS) > 0:
        blocks.append(Paragraph(f"{more} more are left out; nullpoint export lists every one."))
    return blocks


def _uncertainty(u: float) -> str:
    return format_uncertainty(u) if math.isfinite(u) else "–"


def _totals(result: Result) -> list[str]:
    """u, dof, k and U."""
    if not has_uncertainty(result):
        return ["–"] * 4
    return [_uncertainty(result.u), format_dof(result.dof), f"{result.k:.2f}", _uncertainty(result.U)]


def _value(result: Result) -> str:
    # To the place of U (GUM 7.2.6); with no uncertainty, to a part in 1e9.
    known = has_uncertainty(result) and result.U > 0
    return format_value(result.value, result.U) if known else f"{result.value:.3f}"


def result_cells(result: Result) -> list[str]:
    """Standard, reference, level, frequency, n, value, u(A), u, dof, k and U."""
    point = [
        result.standard,
        result.reference or "–",
        level_of(result),
        format_quantity(result.frequency, "Hz"),
    ]
    return [*point, str(result.count), _value(result), _uncertainty(result.u_a), *_totals(result)]


def _results(results: Sequence[Result], caption: str) -> list[Block]:
    tables: list[Block] = []
    for unit in dict.fromkeys(result.unit for result in results):
        rows = [result_cells(each) for each in results if each.unit == unit]
        header = ["Standard", "Reference", "Level", "Frequency", "n", f"Value ({unit})", f"u(A) ({unit})"]
        tables.append(Table([*header, f"u ({unit})", "dof", "k", f"U ({unit})"], rows, caption, labels=2))
    return tables


def _budgets(results: Sequence[Result]) -> list[Block]:
    budgeted = [result for result in results if result.components]
    groups: dict[tuple[int, str, str | None, str], list[Result]] = {}
    for result in budgeted[:_MOST_BUDGETS]:
        groups.setdefault((result.measure, result.standard, result.reference, result.unit), []).append(result)
    blocks: list[Block] = [Heading("Uncertainty budget")] if groups else []
    for group in groups.values():
        width = math.ceil(len(group) / math.ceil(len(group) / _BUDGET_COLUMNS))
        blocks += [_budget(group[first : first + width]) for first in range(0, len(group), width)]
    if (more := len(budgeted) - _MOST_BUDGETS) > 0:
        blocks.append(Paragraph(f"The budgets of {more} more points are left out; nullpoint export has all."))
    return blocks


def _budget(points: Sequence[Result]) -> Table:
    """One column for each point, as an ac-dc laboratory sets out its budget."""
    cells: dict[tuple[str, str, int], dict[int, float]] = {}
    dofs: dict[tuple[str, str, int], list[float]] = {}
    for column, point in enumerate(points):
        for each in point.components:
            key = (each.name, each.type, 0)
            while column in cells.get(key, ()):  # a name used twice still gets both its lines
                key = (each.name, each.type, key[2] + 1)
            cells.setdefault(key, {})[column] = each.u
            dofs.setdefault(key, []).append(each.dof)
    rows = [
        [
            *key[:2],
            " to ".join(dict.fromkeys(format_dof(dof) for dof in (min(dofs[key]), max(dofs[key])))),
            *(_uncertainty(row.get(column, math.nan)) for column in range(len(points))),
        ]
        for key, row in cells.items()
    ]
    names = [
        "Combined standard uncertainty u",
        "Effective dof",
        "Coverage factor k",
        "Expanded uncertainty U",
    ]
    rows += [[name, "", "", *row] for name, *row in zip(names, *map(_totals, points), strict=True)]
    first, one_level = points[0], len({point.level for point in points}) == 1
    columns = [
        format_quantity(point.frequency, "Hz") + ("" if one_level else f", {level_of(point)}")
        for point in points
    ]
    subject = first.standard + (f" against {first.reference}" if first.reference else "")
    subject += f" at {level_of(first)}" if one_level else ""
    caption = f"{subject}: each term's standard uncertainty, in {first.unit}"
    return Table(["Term", "Type", "dof", *columns], rows, caption, labels=2)


def _recipe(recipe: Recipe, changes: Sequence[Block]) -> list[Block]:
    if recipe == Recipe() and not changes:
        return []
    pairs = [(f"Certificate of {name}", each.name) for name, each in recipe.certificates.items()]
    if recipe.budget:
        pairs.append(("Budget", recipe.budget.title))
    if recipe.drift_order is not None:
        pairs.append(("Drift order", str(recipe.drift_order)))
    if recipe.start is not None:
        pairs.append(("Readings used", f"from {recipe.start:g} s into each step"))
    if recipe.excluded:
        pairs.append(("Excluded", counted(len(recipe.excluded), "determination")))
    if recipe.text.strip():
        pairs.append(("As written", recipe.text.strip()))
    introduction = "These results were computed again from the raw readings, which are unchanged."
    return [Heading("Recipe"), Paragraph(introduction), Facts(pairs), *changes]


def _provenance(record: Record) -> list[Block]:
    pairs = [
        ("Run identifier", record.run),
        ("Archive digest (SHA-256)", record.digest or "none: these readings come from a run's journal"),
        ("Measured with", f"Nullpoint {record.software}"),
        ("Analysed with", f"Nullpoint {version('nullpoint')}"),
    ]
    return [Heading("Archive and software"), Facts(pairs)]
