"""One result of an archive as a budget, for `nullpoint budget`."""

import math
from collections.abc import Callable
from pathlib import Path

from ...analysis.reports.words import level_of, time_text
from ...analysis.results import Result, name_of
from ...config.budget.model import Budget, Estimate, Term
from ...config.errors import InputError, suggest
from ...config.quantities import Level, format_quantity
from ...config.tables.labels import range_name, same_name
from .results import load_results

_SAME_FREQUENCY = 1e-3  # relative, so that "1592 Hz" finds 1591.55 Hz


def _range(result: Result) -> str:
    return range_name(str(result.extras.get("range") or ""))


def _chosen(
    path: Path, results: list[Result], what: str, of: Callable[[Result], str], wanted: str
) -> list[Result]:
    if kept := [each for each in results if same_name(of(each), wanted)]:
        return kept
    held = ", ".join(dict.fromkeys(name for each in results if (name := of(each)))) or "none"
    raise InputError(f'{path}: {results[0].standard} has no result with the {what} "{wanted}", only {held}')


def archive_budget(
    path: Path,
    standard: str | None,
    frequency: float | None,
    level: Level | None = None,
    label: str | None = None,
) -> tuple[Budget, list[str], bool]:
    """With what qualifies it, and whether it is simulated. Raises InputError unless one point is chosen."""
    evaluation = load_results(path)
    results = [each for each in evaluation.results if each.components]
    names = list(dict.fromkeys(each.standard for each in results))
    if not names:
        raise InputError(f"{path}: this archive has no result with an uncertainty")
    if standard is None and len(names) > 1:
        raise InputError(f"{path}: it has results for {', '.join(names)}; choose one with --standard")
    if (name := standard or names[0]) not in names:
        raise InputError(f'{path}: it has no result for "{name}"; {suggest(name, names)}')
    results = [each for each in results if each.standard == name]
    if label is not None:
        results = _chosen(path, results, "range", _range, range_name(label))
    if level is not None:
        results = _chosen(path, results, "level", level_of, str(level))
    if len(ranges := list(dict.fromkeys(map(_range, results)))) > 1:
        raise InputError(f"{path}: {name} has results on {', '.join(ranges)}; choose one with --range")
    if any(ranges) and len(levels := list(dict.fromkeys(map(level_of, results)))) > 1:
        raise InputError(f"{path}: {name} has results at {', '.join(levels)}; choose one with --level")
    held = ", ".join(dict.fromkeys(format_quantity(each.frequency, "Hz") for each in results))
    if frequency is not None:
        results = [
            each for each in results if math.isclose(each.frequency, frequency, rel_tol=_SAME_FREQUENCY)
        ]
    if len({each.frequency for each in results}) != 1:
        raise InputError(f"{path}: {name} has results at {held}; choose one with --frequency")
    result = max(results, key=lambda each: each.time)
    if not math.isclose(math.hypot(*(each.u for each in result.components)), result.u, rel_tol=1e-6):
        raise InputError(
            f"{path}: the terms of this result are correlated, and would not add up here; "
            "`nullpoint analyze --report` shows its budget"
        )
    warnings = ["These figures are simulated."] * evaluation.simulated + list(evaluation.warnings)
    if evaluation.status != "complete":
        warnings.append(f"This run is not complete, but {evaluation.status}.")
    if len(results) > 1:
        warnings.append(f"{name} has {len(results)} results at this frequency, and this is the last.")
    terms = [Term(name="Measured value", unit=result.unit, estimates=[Estimate(value=result.value, u=0.0)])]
    terms += [
        Term(
            name=each.name,
            unit=result.unit,
            type="A" if each.type == "A" else "B",
            dof=each.dof if math.isfinite(each.dof) else None,
            estimates=[Estimate(u=each.u)],
        )
        for each in result.components
    ]
    at = f"{level_of(result)}, " if any(ranges) or level else ""
    title = (
        f"{name_of(result)} at {at}{format_quantity(result.frequency, 'Hz')}, {time_text(result.time)} UTC"
    )
    return Budget(title=title, unit=result.unit, terms=terms), warnings, evaluation.simulated
