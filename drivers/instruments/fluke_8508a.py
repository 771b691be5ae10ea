"""The Fluke 8508A reference multimeter: IEEE 488.2, with commands of its own."""

from typing import Literal

from ...config.instruments import InstrumentSettings
from ...config.quantities import format_quantity
from ..faults import BadReply, InstrumentFault, Overload
from ..roles import Reading, Voltmeter
from ..scpi import ScpiDriver

# By the number that selects the range: `DCV 2` would take the 20 V one.
_FULL_SCALE = {"0.1": 0.19999, "1": 1.9999, "10": 19.999, "100": 199.99, "1000": 1050.0}
_SECONDS = {6: (0.03, 0.5), 7: (2.0, 6.0), 8: (6.0, 25.0)}  # fast and normal, by resolution
_LINE_CYCLE = 0.02
_OVERLOAD = 1e30  # it sends 2E35, far below SCPI's 9.9E37
# The form of its overload reply, the only one on record. A looser one would pass half a reading.
_READING = r"[-+]\d{1,4}\.\d{1,9}E[-+]\d\d"
_POWER_ON = 128  # IEEE 488.2's bit; it wakes on its 1 kV range
_ERRORS = {
    4: "a query error",
    8: "a device error",
    16: "an execution error",
    32: "an unknown command",
    _POWER_ON: "that it has been switched off and on",
}


class Fluke8508ASettings(InstrumentSettings):
    resolution: Literal[6, 7, 8] = 7
    terminals: Literal["front", "rear"] = "front"


class Fluke8508A(ScpiDriver, Voltmeter):
    model = "fluke-8508a"
    evidence = "manual pages and two or more public programs; no real reading seen"
    identifies_as = ".*8508.*"
    Settings = Fluke8508ASettings
    settings: Fluke8508ASettings
    _full_scale = 0.0
    _takes = 0.0
    _started = False

    def reset_link(self) -> None:
        self._started = False
        super().reset_link()

    def prepare(self) -> None:
        self._full_scale = 0.0
        for command in ("*RST", "*CLS", "TRG_SRCE EXT"):
            self.send(command)
        self.check_errors()

    def check_errors(self) -> None:
        reply = self.ask("*ESR?")
        status = int(self.match(r"\+?\d{1,3}", reply, "a status byte")[0])
        errors = [text + self._code(bit) for bit, text in _ERRORS.items() if status & bit]
        if status & _POWER_ON:
            self._full_scale = 0.0  # reading the register clears the bit, but the settings stay lost
        if errors:
            raise InstrumentFault(self.name, f"it reports {' and '.join(errors)}", reply)

    def _code(self, bit: int) -> str:
        query = {8: "DDQ?", 16: "EXQ?"}.get(bit)
        return " " + self.match(r"\+?\d{1,5}", self.ask(query), "an error code")[0] if query else ""

    def refusal(self, largest: float, nplc: float) -> str | None:
        if not abs(largest) <= 1050:
            return f"{format_quantity(largest, 'V')} is beyond its 1050 V range"
        most = _SECONDS[self.settings.resolution][1] / _LINE_CYCLE
        if not 0 < nplc <= most:
            return (
                f"at `resolution = {self.settings.resolution}` it integrates for up to {most:g} line cycles"
            )
        return None

    def configure(self, largest: float, nplc: float) -> float:
        """It has no setting for line cycles, so fast mode is taken whenever that lasts long enough."""
        if refusal := self.refusal(largest, nplc):
            raise InstrumentFault(self.name, refusal)
        chosen = next(name for name, full in _FULL_SCALE.items() if abs(largest) <= full)
        quick, normal = _SECONDS[self.settings.resolution]
        fast = nplc * _LINE_CYCLE <= quick
        self._abandon()
        self.send("TRG_SRCE EXT")
        self.send(f"INPUT {self.settings.terminals.upper()}")
        self.send(
            f"DCV {chosen},RESL{self.settings.resolution},FILT_OFF,FAST_{'ON' if fast else 'OFF'},TWO_WR"
        )
        self.send("DELAY 0")  # sequences do their own settling, and two meters must start together
        self.check_errors()
        self._full_scale, self._takes = _FULL_SCALE[chosen], quick if fast else normal
        return self._takes

    def _abandon(self) -> None:
        """A reading that nobody fetched must not pass for a later reply."""
        if self._started:
            self._started = False
            self.receive(self._takes)

    def start(self) -> None:
        self._abandon()
        if not self._full_scale:
            raise InstrumentFault(self.name, "it has not been configured, or has lost its settings")
        self.send("X?")
        self._started = True

    def fetch(self) -> Reading:
        if not self._started:
            self.start()
        self._started = False
        reply = self.receive(self._takes)
        value = self.number(reply, _READING)
        if abs(value) >= _OVERLOAD:
            raise Overload(self.name, f"overload on its {self._full_scale:g} V range", reply)
        if abs(value) > self._full_scale * 1.0001:
            raise BadReply(self.name, f"{reply!r} cannot come from its {self._full_scale:g} V range", reply)
        self.check_errors()
        return Reading(value, reply)
