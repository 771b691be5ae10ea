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
        Path | None, typer.Option(metavar="FILE", help="Take addresses and plug-ins from this station.")
    ] = None,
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
    )
    conclude(outcome, archive, plan, as_json, report)
