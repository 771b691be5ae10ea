"""`nullpoint safe`."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from ...config.errors import InputError, NullpointError
from ..terminal import plain, say, warn


def command(
    station: Annotated[Path, typer.Argument(metavar="STATION", help="The station's TOML file.")],
    force: Annotated[
        bool, typer.Option("--force", help="End any run that holds the instruments, even a suspended one.")
    ] = False,
) -> None:
    """Put every source in standby and open every switch, and read that back."""
    from ..planning.stations import read_station
    from ..safety.alarms import lift_alarms, standing_alarms
    from ..safety.locks import InUse, hold
    from ..safety.rescue import end_runs, powered, rescue

    # A mistake elsewhere in the file must not leave a source on.
    loaded = read_station(station)
    drivers = powered(loaded.drivers)
    ended, alive = end_runs(loaded.station, loaded.drivers) if force else ([], [])
    try:
        with nullcontext() if force else hold(loaded.station, drivers, "nullpoint safe"):
            safety = rescue(loaded.station, drivers)
    except InUse as error:
        raise InUse(
            f"{error}. A run makes the bench safe when it is stopped; if it is stuck, add --force"
        ) from None
    for alarm in standing_alarms(loaded.station, drivers):
        warn(alarm)
    lift_alarms(loaded.station, drivers, safety)
    for name in drivers:
        if name not in safety.failed:
            state = "open" if "switch" in drivers[name].roles() else "in standby"
            state = "unconfirmed, since it cannot be asked" if name in safety.unconfirmed else state
            print(plain(f"{name}: {state}"))
    for holder in ended:
        say(f"Stopped {holder}. It switches nothing on again; nullpoint resume finishes it.")
    for holder in alive:
        say(f"error: {holder} cannot be stopped from here, and MAY SWITCH ON AGAIN; end that process")
    if safety.failed:
        say("\n".join([*(f"error: {problem}" for problem in loaded.problems), safety.alarm()]))
        raise NullpointError(f"not confirmed off: {', '.join(safety.failed)}")
    if alive:
        raise typer.Exit(1)
    if loaded.problems:
        raise InputError(*loaded.problems, f"{station}: only the instruments listed above were made safe")
    if not drivers:
        print(plain(f"{station} has no source, amplifier or switch."))
