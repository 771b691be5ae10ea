"""The live page's table of results. A point that was begun is in it, whether or not it gave a number."""

from collections.abc import Sequence

from ...analysis.point_states import DONE, FAILED, SKIPPED, Ledger, PointState
from ...analysis.records import Record
from ...analysis.reports.figures import result_cells
from ...analysis.reports.words import time_text
from ...analysis.results import Result

HEADER = [
    "Standard", "Reference", "Level", "Frequency", "n", "Value", "u(A)", "u", "dof", "k", "U", "Unit",
    "Time (UTC)",
]  # fmt: skip
_MOST = 500  # of each kind of row

Row = dict[str, object]


def result_rows(record: Record, results: Sequence[Result]) -> list[Row]:
    """Each has `cells`, and either its result's number as `point`, or the `reason` for having none."""
    rows: list[Row] = [
        {"point": n, "cells": [*result_cells(each), each.unit, time_text(each.time)]}
        for n, each in list(enumerate(results))[-_MOST:]
    ]
    ledger = Ledger(record.events)
    counting = {one.number for each in results for one in each.determinations if one.rejected is None}
    # A result that lists no determinations cannot be traced to a point.
    untraced = {each.measure for each in results if not each.determinations}
    lacking: list[Row] = []
    for point in ledger.points.values():
        if point.state == DONE and point.measure in untraced:
            continue
        if counting.isdisjoint(point.determinations) and (reason := _why_none(record, ledger, point)):
            cells = [ledger.title(point), *["–"] * (len(HEADER) - 1)]
            cells[HEADER.index("Value")] = f"no result: {reason}"
            lacking.append({"point": None, "cells": cells, "reason": reason})
    return rows + lacking[-_MOST:]


def _why_none(record: Record, ledger: Ledger, point: PointState) -> str:
    """Empty if none is to be expected yet."""
    if point.state in (FAILED, SKIPPED):
        return f"it failed: {point.cause}" if point.state == FAILED else f"it was skipped {point.cause}"
    if point.state == DONE:
        return "its determinations give none of their own" if point.determinations else ""
    if record.status == "running":
        return "" if point is ledger.in_hand else point.cause
    if point.determinations:
        return "the run stopped before this point was finished and proved"
    begun = point is ledger.in_hand or point.steps
    return "the run stopped before this point's first determination" if begun else point.cause
