"""The Keithley 2182 and 2182A nanovoltmeters.

The event register that *OPC sets and *ESR? reads is on page 12-7 of their manual:
https://www.easymanua.ls/keithley/2182/manual/689329?p=211
IEEE 488.2 requires those two, *OPC? and *WAI. How they follow :INIT is from the manuals of their kin:
https://www.easymanua.ls/keithley/2000/manual?p=138 (*WAI, *OPC?, :INIT:CONT OFF) and
https://www.easymanua.ls/keithley/2700/manual/161254?p=338 (*OPC, *ESR?).
"""

from typing import ClassVar, Literal

from ...config.instruments import InstrumentSettings
from ..base import Clock, Link
from .nanovoltmeter import Nanovoltmeter, NanovoltmeterSettings


class Keithley2182ASettings(NanovoltmeterSettings):
    terminator: Literal["lf", "cr"] = "lf"  # as in its RS-232 menu; "lf" also serves for CR LF


class Keithley2182A(Nanovoltmeter):
    model = "keithley-2182a"
    evidence = (
        "manual or two drivers; ranges and channel filters from one driver; *OPC, *WAI, *ESR? and "
        ":INIT:CONT from related models' manuals; the forms of a reading, an overflow and errors are recalled"
    )
    identifies_as = "MODEL 2182A?"
    made_by = r"KEITHLEY INSTRUMENTS(?: INC\.?)?"
    Settings = Keithley2182ASettings
    ranges: ClassVar[dict[int, tuple[float, ...]]] = {1: (0.01, 0.1, 1, 10, 100), 2: (0.1, 1, 10)}
    start_command = ":ABOR;:INIT"
    fetch_query = "*WAI;:SENS:DATA:FRES?"  # :FETC? would repeat the last reading until there is a new one

    def __init__(self, name: str, settings: InstrumentSettings, link: Link, clock: Clock) -> None:
        super().__init__(name, settings, link, clock)
        if isinstance(settings, Keithley2182ASettings) and settings.terminator == "cr":
            self.command_end = self.reply_end = "\r"

    def refusal(self, largest: float, nplc: float) -> str | None:
        if not 0.01 <= nplc <= 60:
            return f"it integrates for 0.01 to 60 line cycles (to 50 on 50 Hz mains), not {nplc:g}"
        return super().refusal(largest, nplc)

    def _set_up(self, volts: float, nplc: float) -> None:
        channel = f":SENS:VOLT:CHAN{self.settings.channel}"
        for command in (
            ":INIT:CONT OFF",
            ":ABOR",
            ":SENS:FUNC 'VOLT'",
            f":SENS:CHAN {self.settings.channel}",
            f"{channel}:RANG {volts:g}",
            f"{channel}:LPAS:STAT OFF",
            f"{channel}:DFIL:STAT OFF",
            f"{channel}:REF:STAT 0",
            f":SENS:VOLT:NPLC {nplc:g}",
            ":SYST:AZER:STAT ON",
            ":SYST:FAZ:STAT ON",
            ":TRIG:SOUR IMM",
            ":TRIG:COUN 1",
            ":TRIG:DEL 0",
        ):
            self.send(command)
