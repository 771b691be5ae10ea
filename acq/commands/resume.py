"""`nullpoint resume`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from ..terminal import JsonFlag
from .run_flags import Report, Trace, Watch, Yes, open_page


def command(
    archive: Annotated[Path, typer.Argument(metavar="FILE.h5", help="The archive of an unfinished run.")],
    yes: Yes = False,
    station: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Today's station, if it is not where it was.")
    ] = None,
    skip: Annotated[
        list[str] | None, typer.Option(metavar="POINT", help="Leave out this point. May be repeated.")
    ] = None,
    skip_failed: Annotated[
        bool,
        typer.Option("--skip-failed", help="Leave out the points that failed, and do not try them again."),
    ] = False,
    report: Report = None,
    watch: Watch = False,
    trace: Trace = False,
    as_json: JsonFlag = False,
) -> None:
    """Make the bench safe, and finish an interrupted run."""
    from ...analysis.documents.render import check_report_path
    from ..running.resuming import resume
    from .run_console import Console, conclude, confirm

    if report:
        check_report_path(report)
    outcome, plan = resume(
        archive,
        station,
        Console(),
        sys.stderr if trace else None,
        confirm=lambda plan, connections, circuit: confirm(
            plan, connections, circuit, bool(plan.simulators), yes
        ),
        opened=lambda: open_page(archive, watch),
        skip=skip or (),
        skip_failed=skip_failed,
    )
    conclude(outcome, archive, plan, as_json, report)
