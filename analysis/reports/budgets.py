"""The uncertainty budgets of a run's results, with a column for each point."""

import math
from collections import Counter
from collections.abc import Sequence

from ...config.quantities import format_quantity
from ..documents.document import Block, Heading, Paragraph, Table
from ..documents.rounding import decimal_places, format_dof
from ..results import Result, subject_of
from .figures import are_repeated, occasions, totals, uncertainty_text
from .words import level_of, utc

_MOST_BUDGETS = 200
_MOST_OCCASIONS = 7  # of one point; beyond them, the last stands for all
_COLUMNS = 10


def budget_blocks(results: Sequence[Result], counts: bool) -> list[Block]:
    """`counts` adds n and u(A), for a report that has no list of them."""
    every = occasions([result for result in results if result.components])
    earlier = {id(each) for own in every if len(own) > _MOST_OCCASIONS for each in own[:-1]}
    budgeted = [result for result in results if result.components and id(result) not in earlier]
    points = Counter((result.measure, result.standard) for result in budgeted)
    groups: dict[tuple[int, str, str | None], list[Result]] = {}
    for each in budgeted[:_MOST_BUDGETS]:
        # Standards with one point each, as in a bridge's chain, share a table.
        own = each.standard if points[each.measure, each.standard] > 1 else None
        groups.setdefault((each.measure, each.unit, own), []).append(each)
    blocks: list[Block] = [Heading("Uncertainty budget")] if groups else []
    if earlier:
        blocks.append(Paragraph("A point that was measured many times has the budget of its last result."))
    for group in groups.values():
        width = math.ceil(len(group) / math.ceil(len(group) / _COLUMNS))
        blocks += [
            _budget(group[n : n + width], are_repeated(group), counts) for n in range(0, len(group), width)
        ]
    if (more := len(budgeted) - _MOST_BUDGETS) > 0:
        blocks.append(Paragraph(f"The budgets of {more} more points are left out; nullpoint export has all."))
    return blocks


def _term(u: float, result: Result) -> str:
    """One that is far too small to matter gets no string of zeros."""
    if 0 < result.u < math.inf and 0 < u < 10.0 ** -(places := max(decimal_places(result.u) + 1, 0)):
        return f"< {10.0**-places:.{places}f}"
    return uncertainty_text(u)


def _budget(points: Sequence[Result], dated: bool, counts: bool) -> Table:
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
    names = ["Type A in all, u(A)"] * counts + names + ["Determinations n"] * counts
    feet = (
        [uncertainty_text(each.u_a)] * counts + totals(each) + [str(each.count)] * counts for each in points
    )
    rows += [[name, "", "", *row] for name, *row in zip(names, *feet, strict=True)]
    # What the points share goes in the caption, and what tells them apart heads their columns.
    subjects: list[str] = []
    one_level = len({level_of(point) for point in points}) == 1
    heads: list[list[str]] = [[] for _ in points]
    for lead, texts in (
        ("for ", [subject_of(point) for point in points]),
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
