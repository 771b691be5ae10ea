"""`nullpoint standards`: a laboratory's standards, followed through its archives."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from ...config.errors import InputError
from ..terminal import JsonFlag, print_blocks, print_json, say, warn

_Date = str | None


def command(
    folders: Annotated[
        list[Path], typer.Argument(metavar="FOLDER...", help="Folders to search for archives, or archives.")
    ],
    standards: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Today's file of standards, or a station, for due dates. [default: FOLDER/standards.toml]",
        ),
    ] = None,
    standard: Annotated[str | None, Option(help="Only this standard.")] = None,
    at: Annotated[_Date, Option(metavar="DATE", help="Judge due dates on this day. [default: today]")] = None,
    since: Annotated[_Date, Option(metavar="DATE", help="Only results from this UTC date on.")] = None,
    until: Annotated[_Date, Option(metavar="DATE", help="Only results up to this UTC date.")] = None,
    base_until: Annotated[
        _Date,
        Option(metavar="DATE", help="The last day of the charts' base period. [default: two thirds in]"),
    ] = None,
    weight: Annotated[float, Option(help="Of the newest result in the charts' moving average.")] = 0.2,
    simulated: Annotated[
        bool, Option("--simulated", help="Follow the simulated runs, where there are real ones too.")
    ] = False,
    recipe: Annotated[Path | None, Option(help="Analyse every archive by this recipe.")] = None,
    station: Annotated[Path | None, Option(help="A station whose plug-ins analyse the runs.")] = None,
    report: Annotated[Path | None, Option(help="Write a report with the charts, as .html or .pdf.")] = None,
    plots: Annotated[int, Option(min=0, max=500, help="The most charts in the report.")] = 24,
    tables: Annotated[Path | None, Option(help="Write the tables as a workbook, .xlsx.")] = None,
    json: JsonFlag = False,
) -> None:
    """Follow each standard: its last value, drift, due date and control chart."""
    from datetime import UTC, datetime

    from ...analysis.documents.render import check_report_path, write_report
    from ...analysis.reports.standards.report import register_report, register_summary
    from ...analysis.reports.standards.track import Rules
    from ...config.recipe import load_recipe
    from ..exchange.parts import check_workbook_path, write_tables
    from ..planning.stations import load_standards
    from ..reanalysis.analysing import Request, date_range, end_of_day, moment
    from ..reanalysis.results import plugin_methods
    from ..reanalysis.standards import Listing, register_of

    if report:
        check_report_path(report)
    if tables:
        check_workbook_path(tables)
    if not 0 < weight <= 1:
        raise InputError(f"--weight: {weight:g} must be above 0, and at most 1; 0.2 is usual")
    today = (datetime.now(UTC) if at is None else datetime.fromtimestamp(moment("--at", at), UTC)).date()
    rules = Rules(None if base_until is None else end_of_day("--base-until", base_until), weight)
    request = Request(load_recipe(recipe) if recipe else None, station, standard, *date_range(since, until))
    plugin_methods(station)  # so that a wrong station is refused once, and not for each archive
    beside = (each for folder in folders if (each := folder / "standards.toml").is_file())
    file = standards or next(beside, None)
    listing = Listing(str(file), load_standards(file)) if file else None
    register = register_of(folders, request, rules, today, listing, simulated)
    document = register_report(register, request.recipe.text if request.recipe else "", plots)
    for path, write in ((report, write_report), (tables, write_tables)):
        if path:
            write(document, path)
            say(f"Wrote {path}")
    if json:
        print_json(register.to_json())
        for warning in register.warnings:
            warn(warning)
    else:
        print_blocks(register_summary(register))
        if any(each.due for each in register.standards):
            where = f"{file}, or else of the archives" if file else "the archives; --standards gives today's"
            say(f"Due dates are those of {where}.")
    for _, error in register.unread:
        say(f"error: {error}")
    if register.unread:
        raise typer.Exit(1)
