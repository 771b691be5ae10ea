"""The HP, Agilent or Keysight 34420A nanovoltmeter.

*ESR?, *OPC and *OPC? are on page 172 of its User's Guide:
https://www.easymanua.ls/agilent-technologies/34420a/manual?p=174
"""

from collections.abc import Mapping
from typing import ClassVar

from .nanovoltmeter import Nanovoltmeter

_CYCLES = (0.02, 0.2, 1, 2, 10, 20, 100, 200)


class Keysight34420A(Nanovoltmeter):
    model = "keysight-34420a"
    evidence = (
        "manual or two drivers; ranges and overload from one driver; "
        "that FETC? waits, and the form of errors, are recalled"
    )
    identifies_as = "34420A"
    made_by = "HEWLETT-PACKARD|(?i:Agilent|Keysight)(?i: Technologies)?"
    framing: ClassVar[Mapping[str, int | str]] = {"stop_bits": 2, "flow": "dtr-dsr"}
    ranges: ClassVar[dict[int, tuple[float, ...]]] = {
        1: (0.001, 0.01, 0.1, 1, 10, 100),
        2: (0.001, 0.01, 0.1, 1, 10),
    }
    start_command = "INIT"
    fetch_query = "FETC?"

    def reset_link(self) -> None:
        super().reset_link()
        self._on_serial("SYST:REM")

    def release(self) -> None:
        self._on_serial("SYST:LOC")

    def refusal(self, largest: float, nplc: float) -> str | None:
        if nplc not in _CYCLES:
            return f"it cannot integrate for {nplc:g} line cycles; choose from {', '.join(map(str, _CYCLES))}"
        return super().refusal(largest, nplc)

    def _set_up(self, volts: float, nplc: float) -> None:
        channel = self.settings.channel
        self._on_serial("SYST:REM")
        for command in (
            'SENS:FUNC "VOLT:DC"',
            f"ROUT:TERM FRON{channel}",
            f"SENS{channel}:VOLT:DC:RANG:AUTO OFF",
            f"SENS{channel}:VOLT:DC:RANG {volts:g}",
            f"SENS{channel}:VOLT:DC:NULL:STAT OFF",
            f"SENS:VOLT:DC:NPLC {nplc:g}",
            "INP:FILT:STAT OFF",
            "TRIG:SOUR IMM",
            "TRIG:COUN 1",
            "SAMP:COUN 1",
        ):
            self.send(command)
            if self.settings.interface == "serial":
                # It holds about 100 characters, and only Windows obeys its DTR/DSR handshake.
                self.match("1", self.ask("*OPC?"), "the end of an operation")

    def _on_serial(self, command: str) -> None:
        if self.settings.interface == "serial":
            self.send(command)
