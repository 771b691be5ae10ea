"""Getting instruments back after a fault: the link, the identity, the settings, and the outputs."""

from contextlib import suppress

from ...drivers.faults import InstrumentFault
from ..connections import Connections
from ..safety.safe_state import safe_action
from .interlock import Interlock
from .meters import Meters


class Recovery:
    """It remembers what is still to be done, since a recovery can itself meet a fault."""

    def __init__(
        self, connections: Connections, interlock: Interlock, meters: Meters, logger: str | None
    ) -> None:
        self._connections, self._interlock, self._meters = connections, interlock, meters
        # The room's logger has its own, gentler, recovery.
        self._drivers = {name: driver for name, driver in connections.drivers.items() if name != logger}
        self._suspects = set(self._drivers)  # nothing has been prepared yet
        self._powered_down = False

    def suspect(self, fault: InstrumentFault) -> None:
        """A fault in a meter leaves the standards warm. Any other takes the power off at once."""
        self._suspects |= {fault.instrument} & self._drivers.keys()
        if safe_action(self._drivers.get(fault.instrument)):
            self._powered_down = True
            with suppress(InstrumentFault):  # `recover` does it again, and then raises
                self._interlock.power_down()

    def recover(self) -> None:
        """Raises InstrumentFault. It costs nothing when there is nothing to do."""
        self._suspects |= {name for name, driver in self._drivers.items() if not driver.trusted}
        if not (self._suspects or self._powered_down):
            return
        suspects = [name for name in self._drivers if name in self._suspects]
        for name in suspects:
            self._connections.identify(name)
        self._powered_down |= any(safe_action(self._drivers[name]) for name in suspects)
        if self._powered_down:
            self._interlock.power_down()
        for name in suspects:
            self._drivers[name].prepare()
            self._meters.restore(name)
            self._suspects.discard(name)
        if self._powered_down:
            self._interlock.restore()
            for name in self._drivers:
                self._meters.restore(name, "inject")
            self._powered_down = False
        self._interlock.verify()
