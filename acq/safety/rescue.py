"""Making a bench safe from outside its run, on new links: for the guard, and for `nullpoint safe`."""

from collections.abc import Collection, Mapping

from ...config.station import Station
from ...drivers.base import Driver
from ..clock import RealClock
from ..connections import Connections, real_links
from .safe_state import Safety, make_safe

_HASTE = 1.0  # s: the timeout of the first pass, so that a dead instrument holds up no live one
_POWER = {"source", "injection", "amplifier", "switch"}


def powered(drivers: Mapping[str, type[Driver]]) -> dict[str, type[Driver]]:
    """Those that have a safe state."""
    return {name: driver for name, driver in drivers.items() if driver.roles() & _POWER}


def rescue(station: Station, drivers: Mapping[str, type[Driver]]) -> Safety:
    hurried = {
        name: settings.model_copy(update={"timeout": min(settings.timeout, _HASTE)})
        for name, settings in station.instruments.items()
    }
    # A reply that was owed to the dead run could pass for a readback, so this pass proves nothing.
    _pass(station.model_copy(update={"instruments": hurried}), powered(drivers), [False])
    return _pass(station, powered(drivers), [True, True, True])


def _pass(station: Station, drivers: Mapping[str, type[Driver]], rounds: Collection[bool]) -> Safety:
    connect, close = real_links(station, drivers)
    try:
        return make_safe(Connections(station, drivers, connect, RealClock()).drivers.values(), rounds)
    finally:
        close()
