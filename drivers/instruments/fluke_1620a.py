"""The Fluke (Hart) 1620 and 1620A DewK thermo-hygrometers."""

import re
from typing import Literal

from ...config.quantities import convert
from ..faults import InstrumentFault
from ..roles import Conditions, RoomLogger
from ..room_ranges import plausible
from .hart import VALUE, HartDriver, HartSettings

_SHORT = rf"({VALUE}),({VALUE})"
_STAMP = r"\d{4}(?:,\d{1,2}){5}"  # its clock drifts and has no zone, so the stamp is not used


class Fluke1620ASettings(HartSettings):
    channel: Literal[1, 2] = 1


class Fluke1620A(HartDriver, RoomLogger):
    model = "fluke-1620a"
    evidence = "the manual of the 1620; the unit query is unconfirmed"
    identifies_as = "1620A?"
    Settings = Fluke1620ASettings
    settings: Fluke1620ASettings  # pyright: ignore[reportIncompatibleVariableOverride]

    def prepare(self) -> None:
        self.send("FORM:TDST:STAT 1")
        if self.match("[01]", reply := self.ask("FORM:TDST:STAT?"), "0 or 1")[0] != "1":
            raise InstrumentFault(self.name, "it does not switch to extended replies", reply)

    def conditions(self) -> Conditions:
        channel = self.settings.channel
        reply = self.ask(f"MEAS? {channel}")
        if re.fullmatch(_SHORT, reply):
            # Another program, or a power cut, has switched off the form that carries the unit.
            self.send("FORM:TDST:STAT 1")
            reply = self.ask(f"MEAS? {channel}")
        if short := re.fullmatch(_SHORT, reply, re.ASCII):
            new, (temperature, humidity) = "1", short.groups()
            unit = self.match("[CF]", self.ask("UNIT:TEMP?"), "a temperature unit")[0]
        else:
            extended = rf"([01]),{channel},({VALUE}),([CF]),({VALUE}),%,{_STAMP}"
            new, temperature, unit, humidity = self.match(
                extended, reply, f"a sample of channel {channel}"
            ).groups()
        # A sensor that is missing or disabled reads as zeros.
        if not self.is_current(new == "1") or float(temperature) == float(humidity) == 0:
            return Conditions(None, None, None, reply)
        celsius = convert(float(temperature), f"°{unit}", "°C")
        return plausible(self.name, Conditions(celsius, float(humidity), None, reply))
