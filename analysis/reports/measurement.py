"""A run's results as the terminal shows them, and as the report that a metrologist signs."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from importlib.metadata import version

from ...config.quantities import format_quantity
from ...config.recipe import Recipe
from ..documents.document import Block, Document, Facts, Heading, Notice, Paragraph, Plot, Table
from ..documents.rounding import decimal_places, format_dof, format_uncertainty, format_value
from ..records import Record
from ..results import Evaluation, Result, subject_of
from .bench import bench_blocks
from .incidents import incident_blocks
from .room import room_blocks
from .words import (
    UNFINISHED,
    counted,
    has_uncertainty,
    level_of,
    measurand,
    period_of,
    point_of,
    span_text,
    time_text,
    utc,
)

_MOST_WARNINGS = 12  # at the head of a report or in the terminal
_MOST_LISTED_WARNINGS = 200
_MOST_BUDGETS = 200
_BUDGET_COLUMNS = 7
_MOST_DESCRIBED, _MOST_PLOTS, _MOST_ROWS = 400, 40, 200  # of all that the methods describe
_NO_BUDGET = (
    "Where the campaign names no budget, the terms are only those that the analysis can find for itself. "
    "Any further Type B term of the laboratory's is missing."
)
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
    blocks: list[Block] = [_heading_facts(record, results, recipe), *_notices(evaluation, "see All warnings")]
    meanings = dict.fromkeys(measurand(record, result) for result in results)
    caption = " ".join(f"{name}: {meaning}." for name, meaning in meanings)
    blocks += [Heading("Results"), *_results(results, caption, "\n")]
    blocks.append(Paragraph(_COVERAGE if results else "This run has no results."))
    blocks += _budgets(results)
    measures = record.setup.campaign.measure
    measured = {each.measure for each in results if each.sequence != "imported"}
    own = (measures[index] for index in measured)
    if not recipe.budget and not all(record.setup.budget_of(each) or each.further_budgets() for each in own):
        blocks.append(Paragraph(_NO_BUDGET))
    blocks += _methods(evaluation)
    blocks += room_blocks(record, results) + bench_blocks(record, recipe) + incident_blocks(record, results)
    blocks += _all_warnings(evaluation.warnings) + _recipe(recipe, changes) + _provenance(record)
    title = record.setup.campaign.title
    return Document(title if finished else f"UNFINISHED: {title}", blocks, evaluation.simulated)


def _heading_facts(record: Record, results: Sequence[Result], recipe: Recipe) -> Facts:
    station = record.setup.station
    pairs = [("Laboratory", station.laboratory)] if station.laboratory else []
    pairs.append(("Station", station.name))
    if period := period_of(record, results):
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
        subject_of(result),
        result.reference or "–",
        level_of(result),
        format_quantity(result.frequency, "Hz"),
    ]
    return [*point, str(result.count), _value(result), _uncertainty(result.u_a), *_totals(result)]


def _repeated(results: Sequence[Result]) -> bool:
    """Whether only their times tell some of them apart."""
    return len({(each.reference, point_of(each)) for each in results}) < len(results)


def _results(results: Sequence[Result], caption: str, gap: str = " ") -> list[Block]:
    """`gap` parts a column's name from its unit."""
    tables: list[Block] = []
    for unit in dict.fromkeys(result.unit for result in results):
        rows = [result_cells(each) for each in results if each.unit == unit]
        value, u_a, u, expanded = (f"{name}{gap}({unit})" for name in ("Value", "u(A)", "u", "U"))
        header = ["Standard", "Reference", "Level", "Frequency", "n", value, u_a, u, "dof", "k", expanded]
        if _repeated(results):
            header.insert(2, f"Time{gap}(UTC)")
            for row, each in zip(rows, (each for each in results if each.unit == unit), strict=True):
                row.insert(2, time_text(each.time)[:-3])
        tables.append(Table(header, rows, caption, labels=2))
    return tables


def _budgets(results: Sequence[Result]) -> list[Block]:
    budgeted = [result for result in results if result.components]
    points = Counter((result.measure, result.standard) for result in budgeted)
    groups: dict[tuple[int, str, str | None], list[Result]] = {}
    for each in budgeted[:_MOST_BUDGETS]:
        # Standards with one point each, as in a bridge's chain, share a table.
        own = each.standard if points[each.measure, each.standard] > 1 else None
        groups.setdefault((each.measure, each.unit, own), []).append(each)
    blocks: list[Block] = [Heading("Uncertainty budget")] if groups else []
    for group in groups.values():
        width = math.ceil(len(group) / math.ceil(len(group) / _BUDGET_COLUMNS))
        blocks += [_budget(group[n : n + width], _repeated(group)) for n in range(0, len(group), width)]
    if (more := len(budgeted) - _MOST_BUDGETS) > 0:
        blocks.append(Paragraph(f"The budgets of {more} more points are left out; nullpoint export has all."))
    return blocks


def _term(u: float, result: Result) -> str:
    """One that is far too small to matter gets no string of zeros."""
    if 0 < result.u < math.inf and 0 < u < 10.0 ** -(places := max(decimal_places(result.u) + 1, 0)):
        return f"< {10.0**-places:.{places}f}"
    return _uncertainty(u)


def _budget(points: Sequence[Result], dated: bool) -> Table:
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
            *(_term(row.get(column, math.nan), point) for column, point in enumerate(points)),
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
    # What the points share goes in the caption, and what tells them apart heads their columns.
    subjects: list[str] = []
    one_level = len({level_of(point) for point in points}) == 1
    heads: list[list[str]] = [[] for _ in points]
    for lead, texts in (
        ("for ", [point.standard for point in points]),
        ("at ", [level_of(point) for point in points]),
        ("and " if one_level else "at ", [format_quantity(point.frequency, "Hz") for point in points]),
        ("", [f"{utc(point.time):%m-%d}\n{utc(point.time):%H:%M}" for point in points] if dated else []),
    ):
        if len(set(texts)) == 1:
            subjects.append(lead + texts[0].replace("\n", " "))
        elif texts:
            heads = [[*head, text] for head, text in zip(heads, texts, strict=True)]
    columns = ["\n".join(head) or "u" for head in heads]
    caption = f"Each term's standard uncertainty in {points[0].unit}, {' '.join(subjects)}".rstrip(", ")
    return Table(["Term", "Type", "dof", *columns], rows, caption, labels=2, totals=len(names))


def _methods(evaluation: Evaluation) -> list[Block]:
    """What each method says of itself, cut short where a long campaign would fill a book."""
    described = [block for findings in evaluation.findings for block in findings.describe()]
    blocks: list[Block] = [Heading("Method and plots")] if described else []
    plots = 0
    for block in described[:_MOST_DESCRIBED]:
        plots += isinstance(block, Plot)
        if isinstance(block, Heading):
            blocks.append(Heading(block.text, 2))
        elif isinstance(block, Table) and len(block.rows) > _MOST_ROWS:
            caption = f"{block.caption} The first {_MOST_ROWS} of {len(block.rows)} rows."
            blocks.append(replace(block, rows=block.rows[:_MOST_ROWS], caption=caption, totals=0))
        elif plots <= _MOST_PLOTS or not isinstance(block, Plot):
            blocks.append(block)
    rest = described[_MOST_DESCRIBED:]
    blocks += [block for block in rest if isinstance(block, Notice)][:_MOST_WARNINGS]
    if rest or plots > _MOST_PLOTS:
        what = "plots, tables and paragraphs" if rest else "plots"
        more = len(rest) + max(plots - _MOST_PLOTS, 0)
        blocks.append(Paragraph(f"To keep this report short, {more} further {what} are left out."))
    return blocks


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
    if recipe.between_days:
        pairs.append(("Scatter between days", f"{recipe.between_days.s:g} as a ratio, added to type A"))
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
        ("Recorded with", f"Nullpoint {record.software}"),
        ("Analysed with", f"Nullpoint {version('nullpoint')}"),
    ]
    return [Heading("Archive and software"), Facts(pairs)]
