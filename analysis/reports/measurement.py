"""A run's results as the terminal shows them, and as the report that a metrologist signs."""

from collections.abc import Sequence
from dataclasses import replace
from importlib.metadata import version

from ...config.recipe import Recipe
from ..documents.document import Block, Document, Facts, Heading, Notice, Paragraph, Table
from ..matrix import Matrix, matrices, reference_of
from ..records import Record
from ..results import Evaluation, Result
from .bench import bench_blocks
from .budgets import budget_blocks
from .described import sections
from .figures import are_repeated, occasions, result_cells, totals, value_text
from .incidents import incident_blocks
from .room import room_blocks
from .words import (
    UNFINISHED,
    counted,
    measurand,
    period_of,
    span_text,
    time_text,
)

_AT_THE_HEAD = 3  # warnings
_MOST_WARNINGS = 12  # one by one, in a report or in the terminal
_MOST_LISTED_WARNINGS, _MOST_PLACES = 200, 30
_MOST_LISTED = 30  # results that are listed as well as set out in a matrix
_MOST_REPEATS = 3  # of a point in a matrix
_NO_BUDGET = (
    "Where the campaign names no budget, the terms are only those that the analysis can find for itself. "
    "Any further Type B term of the laboratory's is missing."
)
_COVERAGE = (
    "U = k u is the expanded uncertainty, with k from Student's t for a coverage probability of 95.45 % "
    "(JCGM 100). u is the combined standard uncertainty, with dof effective degrees of freedom. "
    "n determinations count towards each value, and u(A) is their Type A standard uncertainty."
)


def summary(evaluation: Evaluation) -> list[Block]:
    """The results table, with whatever qualifies it."""
    marks = ["SIMULATED"] * evaluation.simulated + ["UNFINISHED"] * (evaluation.status != "complete")
    # In the caption, which stays with the table when standard output goes to a file.
    caption = f"Results ({', '.join([*marks, f'run {evaluation.status}'])})"
    tables = _results(evaluation.results, caption) or [Paragraph(f"{caption}: there are none.")]
    return [*tables, *_notices(evaluation)]


def measurement_report(
    record: Record,
    evaluation: Evaluation,
    recipe: Recipe | None = None,
    changes: Sequence[Block] = (),
    plots: int | None = None,
) -> Document:
    """`evaluation` is that of `record` with `recipe`; `changes` show what the recipe changed.

    `plots` is the most that the methods may draw.
    """
    recipe = recipe or Recipe()
    results, finished = evaluation.results, evaluation.status == "complete"
    grids = [each for each in matrices(results) if _is_a_grid(each)]
    shown = {id(result) for each in grids for result in each.results}
    listed = [each for each in results if len(results) <= _MOST_LISTED or id(each) not in shown]
    described = sections(evaluation, plots)
    blocks: list[Block] = [_heading_facts(record, results, recipe), *_head_notices(evaluation)]
    blocks += [Heading("Results"), *(table for each in grids for table in _matrix(record, each))]
    blocks += [Paragraph(_COVERAGE)] * bool(grids) + described["results"]
    blocks += [Heading("Each result", 2)] * bool(listed and (grids or described["results"]))
    blocks += _results(listed, _meanings(record, listed), "\n")
    blocks += [Paragraph(_COVERAGE if results else "This run has no results.")] * (not grids)
    blocks += _warnings(evaluation.warnings)
    blocks += [Heading("Method and plots"), *described["method"]] if described["method"] else []
    blocks += budget_blocks(results, counts=len(listed) < len(results))
    measures = record.setup.campaign.measure
    measured = {each.measure for each in results if each.sequence != "imported"}
    own = (measures[index] for index in measured)
    if not recipe.budget and not all(record.setup.budget_of(each) or each.further_budgets() for each in own):
        blocks.append(Paragraph(_NO_BUDGET))
    blocks += room_blocks(record, results) + bench_blocks(record, recipe) + incident_blocks(record, results)
    blocks += [Heading("Diagnostics"), *described["diagnostics"]] if described["diagnostics"] else []
    blocks += _recipe(recipe, changes) + _provenance(record)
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


def _head_notices(evaluation: Evaluation) -> list[Block]:
    """Many warnings must not push the results off the first page."""
    if (count := len(evaluation.warnings)) > _AT_THE_HEAD:
        evaluation = replace(
            evaluation, warnings=[f"{count} warnings qualify these results, and follow them"]
        )
    return _notices(evaluation)


def _notices(evaluation: Evaluation) -> list[Block]:
    texts = [UNFINISHED[evaluation.status]] if evaluation.status in UNFINISHED else []
    texts += evaluation.warnings[:_MOST_WARNINGS]
    if (more := len(evaluation.warnings) - _MOST_WARNINGS) > 0:
        texts.append(f"and {counted(more, 'more warning')}: --json lists them all")
    return [Notice(text) for text in texts]


def _warnings(warnings: Sequence[str]) -> list[Block]:
    """Those that the head has no room for. One that holds at many points is one row."""
    if len(warnings) <= _AT_THE_HEAD:
        return []
    if len(warnings) <= _MOST_WARNINGS:
        return [Heading("Warnings"), *map(Notice, warnings)]
    places: dict[str, list[str]] = {}
    for text in warnings:
        where, _, what = text.partition(": ")
        places.setdefault(what or text, []).append(where if what else "")
    rows = [
        [
            "; ".join(filter(None, own[:_MOST_PLACES]))
            + f"; and {len(own) - _MOST_PLACES} more" * (len(own) > _MOST_PLACES),
            what,
        ]
        for what, own in places.items()
    ]
    blocks: list[Block] = [
        Heading("Warnings"),
        Table(["Where", "Warning"], rows[:_MOST_LISTED_WARNINGS], labels=2),
    ]
    if (more := len(rows) - _MOST_LISTED_WARNINGS) > 0:
        blocks.append(Paragraph(f"{more} more are left out; nullpoint export lists every one."))
    return blocks


def _meanings(record: Record, results: Sequence[Result]) -> str:
    return " ".join(
        f"{name}: {meaning}." for name, meaning in dict.fromkeys(measurand(record, each) for each in results)
    )


def _is_a_grid(matrix: Matrix) -> bool:
    """One frequency, or a series in time, reads better as a list."""
    several = len({each.frequency for each in matrix.results}) > 1
    return several and max(map(len, occasions(matrix.results))) <= _MOST_REPEATS


def _matrix(record: Record, matrix: Matrix) -> list[Table]:
    references = {reference_of(each) for each in matrix.results}
    against = f" against {min(references)}" if len(references) == 1 and any(references) else ""
    caption = (
        f"{matrix.subject}{against}: each value ± U, in {matrix.unit}. {_meanings(record, matrix.results)}"
    )

    def cell(result: Result) -> tuple[str, str]:
        return value_text(result), totals(result)[-1].replace("–", "unknown")

    return matrix.tables(caption, cell, references=len(references) > 1)


def _results(results: Sequence[Result], caption: str, gap: str = " ") -> list[Block]:
    """`gap` parts a column's name from its unit."""
    tables: list[Block] = []
    for unit in dict.fromkeys(result.unit for result in results):
        rows = [result_cells(each) for each in results if each.unit == unit]
        value, u_a, u, expanded = (f"{name}{gap}({unit})" for name in ("Value", "u(A)", "u", "U"))
        header = ["Standard", "Reference", "Level", "Frequency", "n", value, u_a, u, "dof", "k", expanded]
        if are_repeated(results):
            header.insert(2, f"Time{gap}(UTC)")
            for row, each in zip(rows, (each for each in results if each.unit == unit), strict=True):
                row.insert(2, time_text(each.time)[:-3])
        tables.append(Table(header, rows, caption, labels=2))
    return tables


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
