"""What the SCPI nanovoltmeters share: a reading that comes with proof that it is new and was set up by us."""

from abc import abstractmethod
from typing import ClassVar, Literal

from ...config.instruments import InstrumentSettings
from ...config.quantities import format_quantity
from ..faults import BadReply, InstrumentFault, Overload
from ..roles import Reading, Voltmeter
from ..scpi import ScpiDriver

_OVER_RANGE = 1.2
_REPLY = r"(?:([-+]\d\.\d{8}E[-+]\d\d)|[-+]?9\.9(?:0{7})?E\+?37);\+?(0|[1-9]\d{0,2});\+?1"
# The standard event register of IEEE 488.2. `start` has the meter set the first bit when its reading ends.
_COMPLETE, _LOCAL_KEY, _POWER_ON = 1, 64, 128


class NanovoltmeterSettings(InstrumentSettings):
    channel: Literal[1, 2] = 1
    compound_queries: bool = True  # false for a meter that does not join its replies as IEEE 488.2 says


class Nanovoltmeter(ScpiDriver, Voltmeter):
    Settings = NanovoltmeterSettings
    settings: NanovoltmeterSettings  # pyright: ignore[reportIncompatibleVariableOverride]
    ranges: ClassVar[dict[int, tuple[float, ...]]]  # by channel
    start_command: ClassVar[str]
    fetch_query: ClassVar[str]
    _range: float | None = None  # None until it is configured, and once its settings are in doubt
    _takes = 0.0
    _started = False

    @abstractmethod
    def _set_up(self, volts: float, nplc: float) -> None:
        """Everything that bears on a reading, whatever state the meter is in."""

    def reset_link(self) -> None:
        self._started = False
        super().reset_link()
        if self.settings.interface == "serial":
            self.send_bytes(b"\x03")  # a serial line's device clear

    def prepare(self) -> None:
        self._range, self._started = None, False
        super().prepare()

    def refusal(self, largest: float, nplc: float) -> str | None:
        channel = self.settings.channel
        if not abs(largest) <= (most := self.ranges[channel][-1] * _OVER_RANGE):
            return f"{format_quantity(largest, 'V')} is beyond the {most:g} V of its channel {channel}"
        return None

    def configure(self, largest: float, nplc: float) -> float:
        if cause := self.refusal(largest, nplc):
            raise InstrumentFault(self.name, cause)
        self._abandon()
        self._range = None
        ranges = self.ranges[self.settings.channel]
        volts = next((volts for volts in ranges if abs(largest) < volts * _OVER_RANGE), ranges[-1])
        self.send("*CLS")
        self._set_up(volts, nplc)
        self.check_errors()
        # With autozero on 50 Hz mains, as measured on a 2182A. No figure for the 34420A is on record.
        self._range, self._takes = volts, 0.07 + 0.08 * nplc
        return self._takes

    def start(self) -> None:
        self._abandon()
        if self._range is None:
            raise InstrumentFault(self.name, "it has not been configured, or has lost its settings")
        self.send(f"{self.start_command};*OPC")
        self._started = True

    def fetch(self) -> Reading:
        if not self._started:
            self.start()
        volts = self._range or 0.0
        reply, value, events = self._collect()
        if value is None or abs(value) == 9.9e37:
            raise Overload(self.name, f"overload on its {format_quantity(volts, 'V')} range", reply)
        if events != _COMPLETE:
            self.check_errors()
            raise BadReply(self.name, f"{reply!r} is not marked as a new and faultless reading", reply)
        if abs(value) > volts * _OVER_RANGE * 1.01:
            cause = f"{reply!r} cannot come from its {format_quantity(volts, 'V')} range"
            raise BadReply(self.name, cause, reply)
        return Reading(value, reply)

    def _abandon(self) -> None:
        """A reading that nobody fetched must not pass for the next one."""
        if self._started:
            self._collect()

    def _collect(self) -> tuple[str, float | None, int]:
        self._started = False
        if self.settings.compound_queries:
            # *OPC? only marks the end, so that a status of 129 cannot be cut short to 1.
            reply = self.ask(f"{self.fetch_query};*ESR?;*OPC?", self._takes)
        else:
            reply = ";".join([self.ask(self.fetch_query, self._takes), self.ask("*ESR?"), self.ask("*OPC?")])
        found = self.match(_REPLY, reply)
        events = int(found[2])
        if events & (_POWER_ON | _LOCAL_KEY):
            self._range = None
            cause = "switched off and on" if events & _POWER_ON else "put in local mode"
            raise InstrumentFault(self.name, f"it has been {cause}, so its settings are lost", reply)
        return reply, float(found[1]) if found[1] else None, events
