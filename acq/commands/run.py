"""`nullpoint run`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from ...config.errors import InputError
from ..terminal import JsonFlag
from .run_flags import CampaignFile, Report, Sim, Trace, Watch, Yes, open_page


def command(
    campaign: CampaignFile,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.h5", help="The new archive. By default beside the campaign, named by the time."
        ),
    ] = None,
    sim: Sim = False,
    bench: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The simulated physics, with --sim.")
    ] = None,
    yes: Yes = False,
    report: Report = None,
    watch: Watch = False,
    trace: Trace = False,
    as_json: JsonFlag = False,
) -> None:
    """Measure a campaign."""
    from ...analysis.documents.render import check_report_path
    from ...config.tomlfile import TomlFile
    from ..planning.plan import load_plan
    from ..running.launch import start
    from ..running.simulation import Simulation
    from ..storage.journal_files import check_new_archive, named_by_time
    from .run_console import Console, conclude, confirm

    if bench and not sim:
        raise InputError(f"{bench}: --bench describes a simulated bench, so it needs --sim")
    plan = load_plan(campaign, sim)
    simulation = Simulation(plan, TomlFile.read(bench) if bench else None) if sim else None
    archive = out or named_by_time(campaign, sim)
    check_new_archive(archive)
    if report:
        check_report_path(report)
    outcome, _ = start(
        plan,
        archive,
        simulation,
        Console(),
        sys.stderr if trace else None,
        confirm=lambda connections: confirm(plan, connections, 0, sim, yes),
        opened=lambda: open_page(archive, watch),
    )
    conclude(outcome, archive, plan, as_json, report)
