"""Getting instruments back after a fault: the link, the identity, the settings, and the outputs."""

from collections.abc import Callable
from contextlib import suppress

from ...drivers.faults import BadReply, InstrumentFault, LinkFault
from ..connections import Connections
from ..safety.safe_state import safe_action
from .interlock import Interlock
from .meters import Meters


class Recovery:
    """It remembers what is still to be done, since a recovery can itself meet a fault."""

    def __init__(
        self,
        connections: Connections,
        interlock: Interlock,
        meters: Meters,
        logger: str | None,
        ask: Callable[[str], None],
    ) -> None:
        """`ask` returns once a person has agreed to its text."""
        self._connections, self._interlock, self._meters, self._ask = connections, interlock, meters, ask
        # The room's logger has its own, gentler, recovery.
        self._drivers = {name: driver for name, driver in connections.drivers.items() if name != logger}
        self._suspects = set(self._drivers)  # nothing has been prepared yet
        self.powered_down = False
        self.hazard = ""  # of the circuit that is armed
        self.held_off = ""  # why a hazardous level stays off until a person agrees

    def suspect(self, fault: InstrumentFault) -> None:
        """A fault in a meter leaves the standards warm. Any other takes the power off at once."""
        self._suspects |= {fault.instrument} & self._drivers.keys()
        if safe_action(self._drivers.get(fault.instrument)):
            self.power_down("" if self.hazard and self._is_untouched(fault) else str(fault))

    def power_down(self, cause: str) -> None:
        """With a `cause`, somebody may have pressed STBY or LOCAL, or may now reach into the bench."""
        self.powered_down = True
        if self.hazard:
            self.held_off = self.held_off or cause
        with suppress(InstrumentFault):  # `recover` does it again, and then raises
            self._interlock.power_down()

    def _is_untouched(self, fault: InstrumentFault) -> bool:
        """Whether only a message was lost. It must be asked now: switching off hides a pressed key."""
        if self.powered_down or not isinstance(fault, LinkFault | BadReply):
            return False
        try:
            self._connections.identify(fault.instrument)
            self._interlock.verify()
            self._interlock.verify_idle()
        except InstrumentFault:
            return False
        return True

    def disarm(self) -> None:
        """Everything off, and meant to stay off."""
        if self.hazard and not self.powered_down:
            try:
                self._interlock.verify()
                self._interlock.verify_idle()
            except InstrumentFault as fault:
                self._suspects.add(fault.instrument)
                self.held_off = str(fault)
        self.hazard = ""
        self._interlock.disarm()

    def abandon(self, cause: str) -> None:
        """Off for a long time, after which no instrument is taken to be as it was left."""
        self.held_off = self.held_off or (cause if self.hazard else "")
        self._suspects, self.powered_down = set(self._drivers), True
        with suppress(InstrumentFault):
            self.disarm()

    def ask_first(self) -> None:
        """Before anything is switched on."""
        if self.hazard and self.held_off:
            self._ask(f"The sources were switched off ({self.held_off}).")
            self.held_off = ""

    def recover(self) -> None:
        """Raises InstrumentFault. It costs nothing when there is nothing to do."""
        self._suspects |= {name for name, driver in self._drivers.items() if not driver.trusted}
        if not (self._suspects or self.powered_down):
            return
        suspects = [name for name in self._drivers if name in self._suspects]
        for name in suspects:
            self._connections.identify(name)
        self.powered_down |= any(safe_action(self._drivers[name]) for name in suspects)
        if self.powered_down:
            self._interlock.power_down()
        for name in suspects:
            self._drivers[name].prepare()
            self._meters.restore(name)
            self._suspects.discard(name)
        if self.powered_down:
            self.ask_first()
            self._interlock.restore()
            for name in self._drivers:
                self._meters.restore(name, "inject")
            self.powered_down = False
        self._interlock.verify()
