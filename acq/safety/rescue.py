"""Making a bench safe from outside its run, on new links: for the guard, and for `nullpoint safe`."""

from collections.abc import Collection, Mapping
from contextlib import suppress

from ...config.station import Station
from ...drivers.base import Driver
from ..clock import RealClock
from ..connections import Connections, real_links
from ..control.halt import account
from .locks import holders
from .safe_state import Safety, make_safe

_HASTE = 1.0  # s: the timeout of the first pass, so that a dead instrument holds up no live one
_OBEYING = 3.0  # s for a run, or its guard, to do it first: two at once would cross on the bus
_POWER = {"source", "injection", "amplifier", "switch"}


def powered(drivers: Mapping[str, type[Driver]]) -> dict[str, type[Driver]]:
    """Those that have a safe state."""
    return {name: driver for name, driver in drivers.items() if driver.roles() & _POWER}


def end_runs(station: Station, drivers: Mapping[str, type[Driver]]) -> tuple[list[str], list[str]]:
    """Halts whoever holds an instrument that can energise. Gives those that were halted, and the others."""
    names = [name for name, driver in drivers.items() if driver.roles() & {*_POWER, "capacitance-meter"}]
    found, ended = holders(station, names), list[str]()
    for holder, halt in found.items():
        if halt:
            with suppress(OSError):
                halt.ask(f"nullpoint safe --force (user {account()})")
                ended.append(holder)
    for halt in filter(None, found.values()):
        halt.wait(_OBEYING)
    return ended, [holder for holder in found if holder not in ended]


def rescue(station: Station, drivers: Mapping[str, type[Driver]]) -> Safety:
    hurried = {
        name: settings.model_copy(update={"timeout": min(settings.timeout, _HASTE)})
        for name, settings in station.instruments.items()
    }
    # A reply that was owed to the dead run could pass for a readback, so this pass proves nothing.
    _pass(station.model_copy(update={"instruments": hurried}), powered(drivers), [False])
    return _pass(station, powered(drivers), [True, True, True])


def _pass(station: Station, drivers: Mapping[str, type[Driver]], rounds: Collection[bool]) -> Safety:
    connect, close = real_links(station, drivers, lock=False)
    try:
        return make_safe(Connections(station, drivers, connect, RealClock()).drivers.values(), rounds)
    finally:
        close()
