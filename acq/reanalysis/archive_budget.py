"""One result of an archive as a budget, for `nullpoint budget`."""

import math
from pathlib import Path

from ...analysis.reports.words import time_text
from ...config.budget.model import Budget, Estimate, Term
from ...config.errors import InputError, suggest
from ...config.quantities import format_quantity
from .results import load_results

_SAME_FREQUENCY = 1e-3  # relative, so that "1592 Hz" finds 1591.55 Hz


def archive_budget(
    path: Path, standard: str | None, frequency: float | None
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
    title = f"{name} at {format_quantity(result.frequency, 'Hz')}, {time_text(result.time)} UTC"
    return Budget(title=title, unit=result.unit, terms=terms), warnings, evaluation.simulated
