"""The instruments of one run: a driver on a link for each, and who each one says it is."""

from collections.abc import Callable, Mapping
from contextlib import suppress

from ..config.station import Station
from ..drivers.base import Clock, Driver, Identity, Link
from ..drivers.faults import InstrumentFault, LinkError, WrongInstrument

Connector = Callable[[str], Link]  # by the instrument's name
_TRIES = 3


class NoLink:
    """For an instrument with no remote control, or a driver that is only asked what its instrument can do."""

    def write(self, data: bytes) -> None:
        raise LinkError("it has no link")

    def read(self, end: bytes, timeout: float) -> bytes:
        raise LinkError("it has no link")

    def reset(self) -> None:
        """Nothing is open."""

    close = reset


def real_links(
    station: Station, drivers: Mapping[str, type[Driver]], lock: bool = True
) -> tuple[Connector, Callable[[], None]]:
    """How to reach each instrument, and how to close it all."""
    from ..drivers.instruments.operator_console import ConsoleLink
    from ..drivers.links.addresses import Links

    links = Links(station.visa_library, lock)

    def connect(name: str) -> Link:
        settings = station.instruments[name]
        if settings.address is None:
            return ConsoleLink() if "operator" in drivers[name].roles() or drivers[name].by_hand else NoLink()
        return links.link(settings, drivers[name])

    return connect, links.close


def same_instrument(first: Identity, second: Identity) -> bool:
    """As far as they can tell. New firmware changes the text, but not the serial number."""
    return first.serial == second.serial


class Connections:
    def __init__(
        self, station: Station, classes: Mapping[str, type[Driver]], connect: Connector, clock: Clock
    ) -> None:
        self.drivers = {
            name: driver(name, station.instruments[name], connect(name), clock)
            for name, driver in classes.items()
        }
        self.identities: dict[str, Identity] = {}
        self.clock = clock

    def identify(self, name: str) -> Identity:
        """Start the conversation afresh. It changes nothing on the instrument. Raises InstrumentFault."""
        driver = self.drivers[name]
        known = self.identities.get(name)
        found = known
        # Line noise can garble an identity into another, but not twice into the same one.
        for _ in range(_TRIES):
            before = found
            try:
                driver.resynchronise()
                found = driver.identify()
            except WrongInstrument as fault:
                found = Identity(fault.reply or fault.cause, "")
                if found == before:
                    raise
                continue
            if known and same_instrument(found, known):
                return found
            if found == before:
                if known:
                    raise WrongInstrument(
                        name, f'it was "{known.text}", and is now "{found.text}"', found.text
                    )
                self.identities[name] = found
                return found
        raise InstrumentFault(name, "it gives another identity each time that it is asked")

    def identify_all(self) -> dict[str, InstrumentFault]:
        """Gives the fault of each instrument that could not be identified."""
        faults: dict[str, InstrumentFault] = {}
        for name in self.drivers:
            for _ in range(_TRIES):
                try:
                    self.identify(name)
                except InstrumentFault as fault:
                    faults[name] = fault
                else:
                    faults.pop(name, None)
                if name not in faults or isinstance(faults[name], WrongInstrument):
                    break
        return faults

    def release(self) -> None:
        """Hand the front panels back. The bench is safe by now, so a failure here changes nothing."""
        for name, driver in self.drivers.items():
            with suppress(Exception):  # a plug-in's bug here must not hide the alarm that may follow
                if driver.trusted and name in self.identities:
                    driver.release()
