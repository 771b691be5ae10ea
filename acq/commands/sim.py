"""`nullpoint sim serve`."""

from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Annotated

import typer

from ..terminal import plain, say, warn

app = typer.Typer(help="Work with the simulated bench.", no_args_is_help=True, rich_markup_mode=None)


@app.command()
def serve(
    campaign: Annotated[Path, typer.Argument(help="A campaign file, or a station file alone.")],
    bench: Annotated[Path | None, typer.Option(help="A file that sets the physics and the faults.")] = None,
    out: Annotated[
        Path | None, typer.Option(help="The station to write; by default station-served.toml, beside it.")
    ] = None,
    log: Annotated[Path | None, typer.Option(help="Add JSON lines of replies and states here.")] = None,
    prologix: Annotated[
        bool, typer.Option("--prologix", help="Put GPIB instruments behind a simulated Prologix adapter.")
    ] = False,
) -> None:
    """Offer simulated instruments in real time, on loopback sockets and ptys, until Ctrl-C."""
    from ...config.tomlfile import TomlFile
    from ...sim.links.server import Server
    from .serving import check_outputs, load_offer, open_log, write_station

    out = out or campaign.parent / "station-served.toml"
    offer = load_offer(campaign)
    check_outputs(out, log)
    server = Server(offer.setup, TomlFile.read(bench) if bench else None, offer.simulators, prologix, warn)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        stack.callback(server.close)
        file = stack.enter_context(open_log(log)) if log else None
        write_station(offer, server.places, out)
        width = max(map(len, server.places), default=0)
        for name, place in server.places.items():
            print(plain(f"{name:{width}}  {' through '.join(place.values())}"))
        print(plain(f"Station: {out}"), flush=True)
        say(f'To use it, write station = "{out.resolve().as_posix()}" in the campaign. Ctrl-C stops serving.')
        server.serve(file)
