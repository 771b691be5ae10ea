"""The flags that `run`, `resume` and `check` share."""

from pathlib import Path
from typing import Annotated

import typer

from ..terminal import warn

CampaignFile = Annotated[Path, typer.Argument(metavar="CAMPAIGN", help="The campaign's TOML file.")]
Sim = Annotated[bool, typer.Option("--sim", help="Use the simulated bench, on a virtual clock.")]
Yes = Annotated[bool, typer.Option("--yes", help="Skip the opening confirmation.")]
Trace = Annotated[bool, typer.Option("--trace", help="Show every byte on the wire, on standard error.")]
Watch = Annotated[bool, typer.Option("--watch", help="Also serve the live page.")]
Report = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write an .html or .pdf report at the end.")
]


def open_page(archive: Path, wanted: bool) -> None:
    if wanted:
        from ..web.live import start_watch

        try:
            start_watch(archive)
        except OSError as error:
            warn(f"the live page did not start, and the run goes on without it: {error}")
