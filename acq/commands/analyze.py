"""`nullpoint analyze`: results from raw readings."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...config.errors import InputError, suggest
from ..terminal import JsonFlag, print_blocks, print_json, say, warn

if TYPE_CHECKING:
    from ..reanalysis.analysing import Request

_Date = str | None


def command(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE.h5|FOLDER...", help="Archives, or folders to search.")
    ],
    as_json: JsonFlag = False,
    report: Annotated[Path | None, typer.Option(help="Write a report, as .html or .pdf.")] = None,
    plots: Annotated[
        int | None,
        typer.Option(min=0, max=500, help="The most plots in a run's report; diagnostics go first."),
    ] = None,
    recipe: Annotated[
        Path | None, typer.Option(help="Analyse by this recipe, and show what changed.")
    ] = None,
    station: Annotated[Path | None, typer.Option(help="A station whose plug-ins analyse the run.")] = None,
    standard: Annotated[str | None, typer.Option(help="Only this standard's results.")] = None,
    since: Annotated[_Date, typer.Option(metavar="DATE", help="Only results from this UTC date on.")] = None,
    until: Annotated[_Date, typer.Option(metavar="DATE", help="Only results up to this UTC date.")] = None,
    combine: Annotated[
        bool, typer.Option("--combine", help="One result for each point, with the scatter between days.")
    ] = False,
) -> None:
    """Compute results from the raw readings of finished, killed or running runs."""
    from ...config.recipe import load_recipe
    from ..reanalysis.analysing import Request, date_range
    from ..reanalysis.results import plugin_methods
    from ..storage.archive_search import is_pattern

    if report:
        from ...analysis.documents.render import check_report_path

        check_report_path(report)
        if report.exists() and any(file.exists() and report.samefile(file) for file in files):
            raise InputError(f"{report}: this is the archive itself; choose another name for the report")
    request = Request(load_recipe(recipe) if recipe else None, station, standard, *date_range(since, until))
    plugin_methods(station)  # so that a wrong station is refused once, and not for each archive
    many = combine or len(files) > 1 or files[0].is_dir() or is_pattern(files[0])
    if plots is not None and (many or not report):
        raise InputError("--plots belongs with the --report of one archive")
    if many:
        _many(files, request, as_json, report, combine)
    else:
        _one(files[0], request, as_json, report, plots)


def _one(path: Path, request: "Request", as_json: bool, report: Path | None, plots: int | None) -> None:
    from ...analysis.documents.document import Notice
    from ...analysis.imported.method import holdings, holdings_blocks, is_log
    from ...analysis.ladder.comparisons import ladder_hint
    from ...analysis.reports.changes import change_blocks
    from ...analysis.reports.measurement import measurement_report, summary
    from ..reanalysis.analysing import reanalyse
    from ..reanalysis.results import load_record

    record = load_record(path)
    try:
        evaluation, changes, standards = reanalyse(record, request)
    except InputError as error:
        raise InputError(*(f"{path}: {problem}" for problem in error.problems)) from error
    if request.standard is not None and standards and request.standard not in standards:
        mend = suggest(request.standard, standards)
        raise InputError(f'--standard: no result is of "{request.standard}"; {mend}')
    if standards and not evaluation.results:
        warn("no result fits the choice of standard and dates")
    changed = [] if request.recipe is None else change_blocks(changes)
    if report:
        from ...analysis.documents.render import write_report

        write_report(measurement_report(record, evaluation, request.recipe, changed, plots), report)
    if as_json:
        extra = {"changes": [change.to_json() for change in changes]} if changed else {}
        print_json(evaluation.to_json() | extra | ({"channels": holdings(record)} if is_log(record) else {}))
        for warning in record.warnings:
            warn(f"{path}: {warning}")
    elif is_log(record):
        print_blocks([*holdings_blocks(record), *map(Notice, evaluation.warnings)])
        say("An imported log has no results. See nullpoint drift --allan, and export --table readings.")
    else:
        print_blocks([*summary(evaluation), *changed])
        if hint := ladder_hint(record.setup, path):
            say(hint)
    if report:
        say(f"Wrote {report}")


def _many(files: list[Path], request: "Request", as_json: bool, report: Path | None, combine: bool) -> None:
    from ..reanalysis.combining import combined
    from ..reanalysis.survey import survey

    found = combined(survey(files, request)) if combine else survey(files, request)
    if report:
        from ...analysis.documents.render import write_report

        write_report(found.report(), report)
    if as_json:
        print_json(found.to_json())
    else:
        print_blocks(found.blocks())
    if report:
        say(f"Wrote {report}")
    for entry in found.unread:
        say(f"error: {entry.error}")
    if found.unread:
        raise typer.Exit(1)
