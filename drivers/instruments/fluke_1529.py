"""The Fluke (Hart) 1529 Chub-E4 thermometer readout, for the room or for standards' own thermometers."""

import re
from typing import Literal

from ...config.quantities import convert
from ..faults import BadReply, InstrumentFault
from ..roles import Conditions, Reading, RoomLogger
from ..room_ranges import plausible
from .hart import VALUE, HartDriver, HartSettings

_UNITS = {"C": "°C", "F": "°F", "K": "K"}
_STAMP = r"(?:\d{1,2},){3}\d{4},\d{1,2},\d{1,2}"  # the time comes before the date, unlike the 1620's


class Fluke1529Settings(HartSettings):
    channel: Literal[1, 2, 3, 4] = 1


class Fluke1529(HartDriver, RoomLogger):
    model = "fluke-1529"
    evidence = "the manual; its identity and line ends are unconfirmed"
    identifies_as = "1529.*"
    Settings = Fluke1529Settings
    settings: Fluke1529Settings  # pyright: ignore[reportIncompatibleVariableOverride]

    def prepare(self) -> None:
        self.send("FORM:STAM ON")
        if self.match("[01]", reply := self.ask("FORM:STAM?"), "0 or 1")[0] != "1":
            raise InstrumentFault(self.name, "it does not switch to extended replies", reply)

    def conditions(self) -> Conditions:
        new, value, unit, reply = self._sample(self.settings.channel)
        celsius = self._celsius(self.settings.channel, value, unit, reply)
        if not self.is_current(new):
            return Conditions(None, None, None, reply)
        return plausible(self.name, Conditions(celsius, None, None, reply))

    def probe_refusal(self, channel: int | None, unit: str) -> str | None:
        return None if channel in (None, 1, 2, 3, 4) else "its channels are 1 to 4"

    def read_probe(self, channel: int | None, unit: str) -> Reading | None:
        channel = channel or self.settings.channel
        began = self.clock.now()
        while not (sample := self._sample(channel))[0]:
            if self.clock.now() - began > self.settings.stale_after:
                return None
            self.clock.sleep(1.0)
        if unit == "°C":
            return Reading(self._celsius(channel, *sample[1:]), sample[3], "thermometer", unit)
        reply = self.ask(f"SENS{channel}:DATA?")
        ohms = self.match(rf"(\d{{1,6}}\.\d{{1,9}}), *{VALUE}", reply, "a probe's resistance")[1]
        return Reading(float(ohms), reply, "thermometer", unit)

    def _sample(self, channel: int) -> tuple[bool, str, str, str]:
        """Whether it is new, its value and unit, and the reply."""
        reply = self.ask(f"FETC? {channel}")
        if re.fullmatch(VALUE, reply):
            # After a power cut it sends a bare number, which may as well be ohms or volts.
            self.send("FORM:STAM ON")
            reply = self.ask(f"FETC? {channel}")
        extended = rf"([01]),{channel},({VALUE}),([A-Za-z]{{1,5}}),{_STAMP}"
        found = self.match(extended, reply, f"a sample of channel {channel}, with its unit")
        return found[1] == "1", found[2], found[3], reply

    def _celsius(self, channel: int, value: str, unit: str, reply: str) -> float:
        if unit not in _UNITS:
            raise BadReply(
                self.name, f"channel {channel} shows {value} {unit}; set it to a temperature", reply
            )
        return convert(float(value), _UNITS[unit], "°C")
