"""`nullpoint budget`: combine an uncertainty budget."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...config.errors import InputError
from ..terminal import JsonFlag, print_blocks, print_json, say, warn
from .table_flags import (
    DecimalMark,
    Delimiter,
    Encoding,
    IgnoreColumn,
    IgnoreLines,
    Sheet,
    Skip,
    table_options,
)

if TYPE_CHECKING:
    from ...analysis.uncertainty.budget import BudgetCheck, BudgetResult
    from ...config.quantities import Level


def command(
    file: Annotated[Path, typer.Argument(help="A table of terms, a TOML file, or an archive.")],
    standard: Annotated[str | None, typer.Option(help="Whose result, in an archive.")] = None,
    frequency: Annotated[
        str | None, typer.Option(help='For terms that vary with it, like "100 kHz".')
    ] = None,
    level: Annotated[str | None, typer.Option(help='For terms that vary with it, like "2 V".')] = None,
    range: Annotated[str | None, typer.Option(help='For terms that vary with it, like "2.2 V".')] = None,
    coverage: Annotated[str | None, typer.Option(help="Like 95% or 0.95. [default: 95.45%]")] = None,
    k: Annotated[float | None, typer.Option("--k", "-k", help="A fixed coverage factor instead.")] = None,
    monte_carlo: Annotated[
        bool, typer.Option("--monte-carlo", help="Check the interval (JCGM 101).")
    ] = False,
    trials: Annotated[int | None, typer.Option(help="Of the Monte Carlo check. [default: 1000000]")] = None,
    seed: Annotated[int, typer.Option(min=0, help="Of the Monte Carlo check.")] = 0,
    report: Annotated[Path | None, typer.Option(help="Write a report, as .html or .pdf.")] = None,
    json: JsonFlag = False,
    decimal: DecimalMark = None,
    delimiter: Delimiter = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    skip: Skip = 0,
    ignore_column: IgnoreColumn = None,
    ignore_lines: IgnoreLines = None,
) -> None:
    """Combine an uncertainty budget, with each term's share."""
    from ...analysis.documents.document import Notice
    from ...analysis.uncertainty.budget import budget_at, budget_warnings, check_budget, evaluate_budget
    from ...analysis.uncertainty.budget_report import budget_document, frequencies_document
    from ...config.budget.files import load_budget
    from ...config.quantities import format_quantity

    options = table_options(
        decimal=decimal,
        delimiter=delimiter,
        encoding=encoding,
        sheet=sheet,
        skip=skip,
        ignore_columns=ignore_column or [],
        ignore_lines=ignore_lines,
    )
    warnings, simulated = list[str](), False
    if file.suffix.lower() in (".h5", ".hdf5"):
        from ..reanalysis.archive_budget import archive_budget

        budget, warnings, simulated = archive_budget(
            file, standard, _frequency(frequency) if frequency else None, _level(level), range
        )
        frequency = None
    elif standard is not None:
        raise InputError(f"{file}: --standard chooses among an archive's results, and this is no archive")
    else:
        budget = load_budget(file, options)
        warnings += budget_warnings(budget)
        try:
            budget = budget_at(budget, _level(level), range)
        except ValueError as error:
            raise InputError(
                f"{file}: {error}" + "; use --level and --range" * str(error).endswith("given")
            ) from None
    probability = None if coverage is None else _probability(coverage)
    checked = monte_carlo or trials is not None
    frequencies = [_frequency(frequency)] if frequency is not None else budget.frequencies or [None]
    if frequency is None and budget.frequencies:
        # Only where every term is stated; if that is nowhere, the evaluation names the term.
        spans = [[each.frequency or 0 for each in term.estimates] for term in budget.terms]
        covered = [f for f in budget.frequencies if all(s[0] <= f <= s[-1] for s in spans if s[0])]
        frequencies = covered or frequencies
    if len(frequencies) > 1 and (json or checked):
        stated = ", ".join(format_quantity(each, "Hz") for each in budget.frequencies)
        raise InputError(f"{file}: this budget varies with frequency ({stated}); choose one with --frequency")
    try:
        results = [evaluate_budget(budget, each, coverage=probability, k=k) for each in frequencies]
        check = check_budget(results[0], trials, seed) if checked else None
    except ValueError as error:
        raise InputError(f"{file}: {error}") from None
    document = frequencies_document(results) if len(results) > 1 else budget_document(results[0], check)
    document = replace(document, blocks=[*map(Notice, warnings), *document.blocks], simulated=simulated)
    if report is not None:
        from ...analysis.documents.render import write_report

        write_report(document, report)
        say(f"Wrote {report}")
    if not json:
        return print_blocks(document.blocks)
    warnings = [block.text for block in document.blocks if isinstance(block, Notice)]
    for warning in warnings:
        warn(warning)
    print_json(_as_json(results[0], check) | {"warnings": warnings})


def _level(text: str | None) -> "Level | None":
    from ...config.quantities import Level, parse_quantity

    if text is None:
        return None
    unit = "A" if text.strip().endswith("A") else "V"
    try:
        return Level(parse_quantity(text, unit), unit)
    except ValueError as error:
        raise InputError(f"--level: {error}") from None


def _frequency(text: str) -> float:
    from ...config.quantities import parse_quantity

    try:
        if (frequency := parse_quantity(text, "Hz")) <= 0:
            raise ValueError("a frequency must be above zero")
    except ValueError as error:
        raise InputError(f"--frequency: {error}") from None
    return frequency


def _probability(text: str) -> float:
    from ...config.quantities import parse_quantity

    try:
        number = parse_quantity(text, "")
    except ValueError as error:
        raise InputError(f"--coverage: {error}") from None
    if 50 <= number < 100 and "%" not in text:  # can only be a percentage
        number /= 100
    if not 0.5 <= number < 1:
        raise InputError(f'--coverage: give a probability from 50% to below 100%, not "{text}"; or use --k')
    return number


def _as_json(result: "BudgetResult", check: "BudgetCheck | None") -> dict[str, object]:
    document: dict[str, object] = {
        "unit": result.budget.unit,
        "value": result.value,
        "u": result.u,
        "dof": result.dof,
        "k": result.k,
        "U": result.U,
        "coverage": result.coverage,
        "frequency": result.frequency,
        "components": [
            {
                "name": each.term.name,
                "group": " / ".join(each.term.group) or None,
                "contribution": each.contribution,
                "share": each.share,
                "type": each.term.type,
                "distribution": each.term.distribution,
                "dof": each.term.dof,
            }
            for each in result.components
        ],
        "groups": [each._asdict() for each in result.groups],
        "types": [each._asdict() for each in result.types],
    }
    if check is not None:
        document["monte_carlo"] = {
            "trials": len(check.sampled.samples),
            "value": check.sampled.value,
            "u": check.sampled.u if check.has_variance else None,
            "coverage": check.sampled.coverage,
            "symmetric": check.sampled.symmetric,
            "shortest": check.sampled.shortest,
            "difference": check.difference,
            "tolerance": check.tolerance,
            "agrees": check.agrees,
        }
    return document
