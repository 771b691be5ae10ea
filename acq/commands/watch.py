"""`nullpoint watch`: a run's live page."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    archive: Annotated[Path, typer.Argument(metavar="FILE.h5", help="A run, going on or finished.")],
    port: Annotated[int, typer.Option(min=0, max=65535, help="On 127.0.0.1; 0 is any free one.")] = 0,
) -> None:
    """Serve a read-only page of a run, to this computer only, until Ctrl-C."""
    from ..web.live import address_of, listen, open_browser
    from ..web.server import application, serve
    from ..web.state import LiveState

    state = LiveState(archive)
    state.open()
    with listen(port) as listener:
        print(f"Live page: {address_of(listener)}", flush=True)
        open_browser(address_of(listener))
        serve(application(state), listener)
