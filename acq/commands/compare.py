"""`nullpoint compare`: evaluate a comparison between laboratories."""

import hashlib
import os
import sys
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...config.errors import InputError, file_warnings
from ..terminal import JsonFlag, print_blocks, say, warn

if TYPE_CHECKING:
    from ...analysis.comparison.outcome import Comparison
    from ...analysis.documents.document import Document
    from ...analysis.results import Evaluation


def command(
    file: Annotated[Path, typer.Argument(help="The comparison's TOML file.")],
    report: Annotated[Path | None, typer.Option(help="Write a report, as .html or .pdf.")] = None,
    tables: Annotated[
        Path | None, typer.Option(help="Write every table of the report to this .xlsx.")
    ] = None,
    figures: Annotated[
        Path | None, typer.Option(help="Write every figure of the report to this folder, as PNG and SVG.")
    ] = None,
    all_methods: Annotated[
        bool, typer.Option("--all-methods", help="Every method side by side, as a report always has.")
    ] = False,
    json: JsonFlag = False,
) -> None:
    """Reference values, degrees of equivalence and links of a comparison."""
    from ...analysis.comparison.as_json import json_pieces
    from ...analysis.comparison.evaluate import evaluate_comparison
    from ...analysis.comparison.report.document import comparison_document
    from ...analysis.documents.document import Heading

    if report is None and tables is None and figures is None:
        comparison = evaluate_comparison(file, all_methods=all_methods, load_results=_load_results)
    else:
        comparison = _write(file, report, tables, figures)
    if json:
        for warning in comparison.warnings:
            warn(warning)
        warnings = [*file_warnings(comparison.warnings), *comparison.warnings]
        sys.stdout.writelines(json_pieces(replace(comparison, warnings=warnings)))
    else:
        title = Heading(comparison.title + (" (SIMULATED)" if comparison.simulated else ""))
        print_blocks([title, *comparison_document(comparison, (), pairs=0).blocks])


def compare(file: Path) -> tuple["Comparison", "Document"]:
    """A comparison's results, and its full report."""
    from ...analysis.comparison.report.document import comparison_document

    comparison, inputs = _evaluate_in_full(file)
    return comparison, comparison_document(comparison, inputs)


def _write(file: Path, report: Path | None, tables: Path | None, figures: Path | None) -> "Comparison":
    from ...analysis.comparison.reference import MOST_LABS
    from ...analysis.comparison.report.document import comparison_document
    from ...analysis.documents.render import check_report_path, write_report
    from ..exchange import parts

    checks = (check_report_path, parts.check_workbook_path, parts.check_figures_path)
    for path, check in zip((report, tables, figures), checks, strict=True):
        if path is not None:
            check(path)
    comparison, inputs = _evaluate_in_full(file, keep=tables)
    document = comparison_document(comparison, inputs)
    if report is not None:
        write_report(document, report)
        say(f"Wrote {report}")
    if tables is not None:
        parts.write_tables(comparison_document(comparison, inputs, pairs=MOST_LABS), tables)
        say(f"Wrote {tables}")
    if figures is not None:
        parts.write_figures(document, figures)
        say(f"Wrote the figures to {figures}")
    return comparison


def _evaluate_in_full(file: Path, keep: Path | None = None) -> tuple["Comparison", list[tuple[str, str]]]:
    """With every method, and the inputs' checksums. `keep` is an output, which must be none of them."""
    from ...analysis.comparison.evaluate import evaluate_comparison
    from ...analysis.comparison.report.document import MOST_POINTS
    from ...config.tomlfile import files_read

    archives: list[Path] = []

    def load(path: Path) -> "Evaluation":
        archives.append(path)
        return _load_results(path)

    with files_read() as files:
        comparison = evaluate_comparison(file, all_methods=True, load_results=load)
    if len(comparison.points) > MOST_POINTS:
        raise InputError(
            f"{file}: a report holds up to {MOST_POINTS} points, and there are {len(comparison.points)}; "
            "list some under points, or use --json"
        )
    if keep is not None and keep.exists() and any(map(keep.samefile, files)):
        raise InputError(f"{keep}: this is an input of the comparison; choose another name")
    return comparison, list(_checksums(file.parent, files, archives))


def _load_results(path: Path) -> "Evaluation":
    from ..reanalysis.results import load_results

    return load_results(path)


def _checksums(folder: Path, files: Mapping[Path, bytes], archives: list[Path]) -> Iterator[tuple[str, str]]:
    def name(path: Path) -> str:
        return str(path).removeprefix(f"{folder}{os.sep}")

    for path, content in files.items():
        yield name(path), hashlib.sha256(content).hexdigest()
    for path in archives:
        if path.is_file():  # an unfinished run may still be only a journal
            with path.open("rb") as stream:
                yield name(path), hashlib.file_digest(stream, "sha256").hexdigest()
