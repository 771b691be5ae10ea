"""The Fluke (Hart) 1529 Chub-E4 thermometer readout, as a room's thermometer."""

import re
from typing import Literal

from ...config.quantities import convert
from ..faults import BadReply, InstrumentFault
from ..roles import Conditions, RoomLogger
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
        channel = self.settings.channel
        reply = self.ask(f"FETC? {channel}")
        if re.fullmatch(VALUE, reply):
            # After a power cut it sends a bare number, which may as well be ohms or volts.
            self.send("FORM:STAM ON")
            reply = self.ask(f"FETC? {channel}")
        extended = rf"([01]),{channel},({VALUE}),([A-Za-z]{{1,5}}),{_STAMP}"
        new, value, unit = self.match(
            extended, reply, f"a sample of channel {channel}, with its unit"
        ).groups()
        if unit not in _UNITS:
            raise BadReply(
                self.name, f"channel {channel} shows {value} {unit}; set it to a temperature", reply
            )
        if not self.is_current(new == "1"):
            return Conditions(None, None, None, reply)
        return plausible(self.name, Conditions(convert(float(value), _UNITS[unit], "°C"), None, None, reply))
