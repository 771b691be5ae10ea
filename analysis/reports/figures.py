"""The figures of one result, rounded for a table."""

import math
from collections.abc import Sequence

from ...config.quantities import format_quantity
from ..documents.rounding import format_dof, format_uncertainty, format_value
from ..results import Result, subject_of
from .words import has_uncertainty, level_of, point_of


def uncertainty_text(u: float) -> str:
    return format_uncertainty(u) if math.isfinite(u) else "–"


def totals(result: Result) -> list[str]:
    """u, dof, k and U."""
    if not has_uncertainty(result):
        return ["–"] * 4
    return [uncertainty_text(result.u), format_dof(result.dof), f"{result.k:.2f}", uncertainty_text(result.U)]


def value_text(result: Result) -> str:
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
    return [*point, str(result.count), value_text(result), uncertainty_text(result.u_a), *totals(result)]


def occasions(results: Sequence[Result]) -> list[list[Result]]:
    """For each point, the results that only their times tell apart."""
    points: dict[tuple[str, str | None, str], list[Result]] = {}
    for each in results:
        points.setdefault((subject_of(each), each.reference, point_of(each)), []).append(each)
    return list(points.values())


def are_repeated(results: Sequence[Result]) -> bool:
    return len(occasions(results)) < len(results)
