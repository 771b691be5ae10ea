"""`nullpoint export`: results and readings for other programs."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ...config.errors import InputError
from ..terminal import say, warn


class Table(StrEnum):
    results = "results"
    readings = "readings"
    participant = "participant"


def command(
    files: Annotated[list[Path], typer.Argument(metavar="FILE.h5...", help="Archives.")],
    out: Annotated[Path, typer.Option(help="A .csv or .xlsx table, or an .xml calibration certificate.")],
    table: Annotated[Table, typer.Option(help="`compare` reads a participant's.")] = Table.results,
    standard: Annotated[str | None, typer.Option(help="Only this standard's results.")] = None,
    recipe: Annotated[Path | None, typer.Option(help="Analyse by this recipe.")] = None,
    lab: Annotated[
        str | None, typer.Option(help="The participant. [default: the station's laboratory]")
    ] = None,
    details: Annotated[
        Path | None, typer.Option(help="A certificate's number, laboratory and customer.")
    ] = None,
    station: Annotated[Path | None, typer.Option(help="A station whose plug-ins analyse the run.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier export.")] = False,
) -> None:
    """Write results or readings as CSV or xlsx, or a Digital Calibration Certificate."""
    form = out.suffix.lower()
    if form not in (".csv", ".xlsx", ".xml"):
        raise InputError(f"{out}: the name must end in .csv, .xlsx or, for a calibration certificate, .xml")
    if form == ".xml" and table != Table.results:
        raise InputError(
            f"{out}: a calibration certificate holds results; write --table {table} as .csv or .xlsx"
        )
    for flag, given, fits, where in (
        ("--lab", lab, table == Table.participant, "--table participant"),
        ("--details", details, form == ".xml", "a calibration certificate (.xml)"),
        ("--standard", standard, table != Table.readings, "results; readings are always exported whole"),
        ("--recipe", recipe, table != Table.readings, "results; readings are always exported as taken"),
    ):
        if given is not None and not fits:
            raise InputError(f"{flag} is only for {where}")
    if not out.parent.is_dir():
        raise InputError(f"{out}: the folder {out.parent} does not exist; create it, or choose another")
    if out.exists() and not (overwrite and out.is_file()):
        raise InputError(f"{out}: this exists already; choose another name, or add --overwrite")

    from ..exchange.export import Request, export

    for warning in export(Request(files, out, table.value, standard, recipe, lab, details, station)):
        warn(warning)
    say(f"Wrote {out}")
