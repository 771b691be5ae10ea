"""`nullpoint run`."""

import re
import sys
from datetime import UTC, datetime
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
    from ..storage.journal_files import check_new_archive
    from .run_console import Console, conclude, confirm

    if bench and not sim:
        raise InputError(f"{bench}: --bench describes a simulated bench, so it needs --sim")
    plan = load_plan(campaign, sim)
    simulation = Simulation(plan, TomlFile.read(bench) if bench else None) if sim else None
    archive = out or _named_by_time(campaign, sim)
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


def _named_by_time(campaign: Path, simulated: bool) -> Path:
    stem = re.sub(r"[^\w.-]+", "-", campaign.stem) + "-simulated" * simulated
    name, count = f"{stem}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}", 1
    while (path := campaign.parent / f"{name}{f'-{count}' * (count > 1)}.h5").exists():
        count += 1
    return path
