"""`nullpoint ladder`: solve pairwise ac-dc comparisons together, from one certified standard."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from ...config.errors import InputError
from ..terminal import JsonFlag, print_blocks, print_json, say, warn

if TYPE_CHECKING:
    from ...analysis.ladder.evaluate import LevelDependence
    from ...config.certificate import Certificate


def command(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE.h5|FOLDER...", help="Archives, or folders to search.")
    ],
    reference: Annotated[
        str | None, Option(help="The standard to start from. [default: the only one with a certificate]")
    ] = None,
    level_dependence: Annotated[
        list[str] | None,
        Option(
            metavar="[STANDARD=]U|FILE",
            help='The standard uncertainty of a step between levels, like "0.3 ppm", or a table.',
        ),
    ] = None,
    recipe: Annotated[Path | None, Option(help="Analyse the archives by this recipe.")] = None,
    certificates: Annotated[
        Path | None, Option(metavar="FOLDER", help="Write a certificate table for each standard.")
    ] = None,
    report: Annotated[Path | None, Option(help="Write a report, as .html or .pdf.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Solve ac-dc comparisons together, from one certified standard."""
    from importlib.metadata import version

    from ...analysis.documents.render import check_report_path, write_report
    from ...analysis.ladder.comparisons import gather
    from ...analysis.ladder.evaluate import solve_ladder
    from ...analysis.ladder.report import certificate_tables, ladder_document, ladder_json, summary_blocks
    from ...config.recipe import load_recipe
    from ..reanalysis.results import load_record
    from ..storage.archive_search import find_archives

    stated = _level_dependence(level_dependence or [])
    paths, closed = find_archives(files)
    if closed:
        raise InputError(*closed.values())
    if report:
        check_report_path(report)
        if report.exists() and any(path.exists() and report.samefile(path) for path in paths):
            raise InputError(f"{report}: this is an archive; choose another name for the report")
    chosen = load_recipe(recipe) if recipe else None
    ladder = solve_ladder(
        gather(((str(path), load_record(path)) for path in paths), chosen), reference, stated
    )
    tables = _places(certificates, certificate_tables(ladder)) if certificates else {}
    if report:
        write_report(ladder_document(ladder, f"Nullpoint {version('nullpoint')}", chosen), report)
        say(f"Wrote {report}")
    for path, content in tables.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
        say(f"Wrote {path}")
    if as_json:
        print_json(ladder_json(ladder))
    else:
        print_blocks(summary_blocks(ladder))
    for warning in ladder.warnings:
        warn(warning)


def _level_dependence(flags: list[str]) -> "LevelDependence":
    from ...config.certificate import load_certificate
    from ...config.quantities import parse_quantity, split_quantity

    stated: dict[str, float | Certificate] = {}
    for flag in flags:
        name, _, text = (part.strip() for part in flag.rpartition("="))
        if name in stated:
            raise InputError(f"--level-dependence: it is given twice for {name or 'all standards'}")
        if re.search(r"\.[A-Za-z]{3,4}$", text):
            stated[name] = load_certificate(text)
            continue
        try:
            u = parse_quantity(text, "")
            if not 0 <= u < 0.1 or (u and not split_quantity(text)[1]):
                raise ValueError(f'write "{text}" as a relative standard uncertainty, like "0.3 µV/V"')
        except ValueError as error:
            raise InputError(f"--level-dependence: {error}") from None
        stated[name] = u
    return stated


def _places(folder: Path, tables: Mapping[str, str]) -> dict[Path, bytes]:
    """All are checked before any is written. A certificate that is there may be in use, and stays."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is a file; --certificates takes a folder")
    places: dict[Path, bytes] = {}
    for standard, text in tables.items():
        stem = re.sub(r"[^\w-]+", "-", standard).strip("-").lower()[:100]
        stem += "-standard" * bool(re.fullmatch(r"|con|prn|aux|nul|(com|lpt)\d", stem))  # Windows's own names
        path, count = folder / f"{stem}.csv", 1
        while path in places:
            path = folder / f"{stem}-{(count := count + 1)}.csv"
        places[path] = text.encode("utf-8-sig")  # with the mark, a spreadsheet shows µ rightly
        if path.exists() and not (path.is_file() and path.read_bytes() == places[path]):
            raise InputError(
                f"{path}: it exists, and a certificate is never overwritten; name another folder"
            )
    return places
