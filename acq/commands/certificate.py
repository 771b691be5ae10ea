"""`nullpoint certificate`: a calibration certificate, from archives and a details file."""

from pathlib import Path
from typing import Annotated

import typer

from ..terminal import JsonFlag, print_json, say, warn


def command(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="ARCHIVE...", help="Archives or folders. Repeated points are combined."),
    ],
    details: Annotated[
        Path,
        typer.Option(
            help="Its number, laboratory and customer; also any cmc, [previous], [conformity], "
            "[[remeasured]] and [[omit]]. The example acdc has one."
        ),
    ],
    out: Annotated[Path, typer.Option(help="A .pdf, an .html, or an .xml Digital Calibration Certificate.")],
    standard: Annotated[str | None, typer.Option(help="Certify only this item.")] = None,
    recipe: Annotated[Path | None, typer.Option(help="Analyse by this recipe.")] = None,
    station: Annotated[Path | None, typer.Option(help="A station whose plug-ins analyse the run.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier file.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Write a calibration certificate to sign, as PDF, HTML or a Digital Calibration Certificate."""
    from ..exchange.certify import as_document, certify

    calibration = certify(
        files, details, out, standard=standard, recipe=recipe, station=station, overwrite=overwrite
    )
    if as_json:
        print_json(as_document(calibration))
    for warning in calibration.warnings:
        warn(warning)
    for mark in calibration.on("mark"):
        warn(f"not a valid certificate, and marked {mark.name}. {mark.text}")
    say(f"Wrote {out}")
