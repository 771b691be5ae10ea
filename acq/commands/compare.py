"""`nullpoint compare`: evaluate a comparison between laboratories."""

import hashlib
import os
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...config.errors import InputError
from ..terminal import JsonFlag, print_blocks, say, warn

if TYPE_CHECKING:
    from ...analysis.comparison.outcome import Comparison
    from ...analysis.documents.document import Document
    from ...analysis.results import Evaluation


def command(
    file: Annotated[Path, typer.Argument(help="The comparison's TOML file.")],
    report: Annotated[Path | None, typer.Option(help="Write a report, as .html or .pdf.")] = None,
    all_methods: Annotated[
        bool, typer.Option("--all-methods", help="Every method side by side, as a report always has.")
    ] = False,
    json: JsonFlag = False,
) -> None:
    """Reference values, degrees of equivalence and links of a comparison."""
    from ...analysis.comparison.as_json import json_pieces
    from ...analysis.comparison.evaluate import evaluate_comparison
    from ...analysis.comparison.report import comparison_document
    from ...analysis.documents.document import Heading
    from ...analysis.documents.render import check_report_path, write_report

    if report is None:
        comparison = evaluate_comparison(file, all_methods=all_methods, load_results=_load_results)
    else:
        check_report_path(report)
        comparison, document = compare(file)
        write_report(document, report)
        say(f"Wrote {report}")
    if json:
        for warning in comparison.warnings:
            warn(warning)
        sys.stdout.writelines(json_pieces(comparison))
    else:
        title = Heading(comparison.title + (" (SIMULATED)" if comparison.simulated else ""))
        print_blocks([title, *comparison_document(comparison, (), pairs=False).blocks])


def compare(file: Path) -> tuple["Comparison", "Document"]:
    """A comparison's results, and its full report."""
    from ...analysis.comparison.evaluate import evaluate_comparison
    from ...analysis.comparison.report import MOST_POINTS, comparison_document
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
    inputs = list(_checksums(file.parent, files, archives))
    return comparison, comparison_document(comparison, inputs, pairs=True)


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
