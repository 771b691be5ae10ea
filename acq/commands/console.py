"""`nullpoint console`: a folder's campaigns and runs, in a browser."""

from pathlib import Path
from typing import Annotated

import typer

from ..terminal import say

_THREADS = 24  # so that STOP finds one free while checks and downloads take their time


def command(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="It holds the campaigns and archives.")],
    port: Annotated[int, typer.Option(min=0, max=65535, help="On 127.0.0.1; 0 is any free one.")] = 0,
) -> None:
    """Serve a page that checks, starts, queues and steers runs, to this computer only, until Ctrl-C."""
    import secrets

    from ..web.console.routes import LARGEST_REQUEST, application
    from ..web.console.service import Service
    from ..web.live import address_of, listen, open_privately
    from ..web.server import serve

    service, token = Service(folder), secrets.token_urlsafe(32)
    with service.tended(), listen(port) as listener:
        address = f"{address_of(listener)}?token={token}"
        print(f"Console: {address}", flush=True)
        say("Whoever has this address can switch on the sources. Ctrl-C ends the console, and no run.")
        with open_privately(address):
            serve(application(service, token), listener, _THREADS, LARGEST_REQUEST)
