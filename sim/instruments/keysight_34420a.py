"""The 34420A nanovoltmeter, in dc volts. Its filters are accepted, and have no effect."""

import math

from ..bench import Bench
from ..scpi import Later, ScpiError, boolean, handles, keyword, number
from .nanovoltmeter import Nanovoltmeter

_CYCLES = (0.02, 0.2, 1, 2, 10, 20, 100, 200)
_RANGES = (0.001, 0.01, 0.1, 1.0, 10.0)


class Keysight34420A(Nanovoltmeter):
    model = "keysight-34420a"
    ranges = {1: (*_RANGES, 100.0), 2: _RANGES}  # noqa: RUF012
    overload_reply = "+9.90000000E+37"

    def __init__(self, name: str, bench: Bench) -> None:
        super().__init__(name, bench)
        self.reply_end = "\r\n" if self.on_serial else "\n"

    def power_cycle(self) -> None:
        super().power_cycle()
        self.remote = not self.on_serial

    def identity(self) -> str:
        return f"HEWLETT-PACKARD,34420A,{self.traits.serial or 0},10.0-5.0-3.0"

    def inject(self, fault: str) -> bool:
        if fault == "local" and self.on_serial:  # on a bus, the next command takes it back
            self.remote = False
            return True
        return super().inject(fault)

    @handles("SYSTem:REMote")
    def _remote(self) -> None:
        self._serial_only()
        self.remote = True

    @handles("SYSTem:LOCal")
    def _local(self) -> None:
        self._serial_only()
        self.remote = False

    def _serial_only(self) -> None:
        if not self.on_serial:
            raise ScpiError(514, "Command allowed only with RS-232")

    @handles("*ESR?")
    def _events(self) -> Later:
        return Later(-math.inf, lambda: f"{self.take_events():+d}")

    @handles("[SENSe]:FUNCtion")
    def _set_function(self, function: str) -> None:
        keyword(function, "VOLTage:DC", "VOLTage")

    @handles("ROUTe:TERMinals")
    def _set_channel(self, terminals: str) -> None:
        self.channel = int(keyword(terminals, "FRONt1", "FRONt2")[-1])

    @handles("[SENSe#]:VOLTage[:DC]:RANGe")
    def _set_range(self, n: int, volts: str) -> None:
        self.choose_range(n, volts)

    @handles("[SENSe#]:VOLTage[:DC]:RANGe:AUTO")
    def _set_auto(self, n: int, state: str) -> None:
        self.choose_auto(n, state)

    @handles("[SENSe#]:VOLTage[:DC]:NULL[:STATe]")
    def _set_nulled(self, n: int, state: str) -> None:
        self.own(n).nulled = boolean(state)

    @handles("[SENSe#]:VOLTage[:DC]:NULL:VALue")
    def _set_null(self, n: int, volts: str) -> None:
        self.own(n).null = number(volts, -120, 120)

    @handles("[SENSe#]:VOLTage[:DC]:NPLCycles")
    def _set_cycles(self, n: int, cycles: str) -> None:
        self.own(n)
        if number(cycles) not in _CYCLES:
            raise ScpiError(-222)
        self.nplc = float(cycles)

    @handles("[SENSe#]:VOLTage[:DC]:NPLCycles?")
    def _cycles(self, n: int) -> str:
        self.own(n)
        return f"{self.nplc:+.8E}"

    @handles("INPut:FILTer[:STATe]")
    def _set_filter(self, state: str) -> None:
        self.channels[self.channel].filtered = boolean(state)

    @handles("INPut:FILTer:TYPE")
    def _set_filter_type(self, kind: str) -> None:
        keyword(kind, "DIGital", "ANAlog")

    @handles("INPut:FILTer:DIGital:RESPonse")
    def _set_filter_response(self, response: str) -> None:
        keyword(response, "FAST", "MEDium", "SLOW")

    @handles("SAMPle:COUNt")
    def _set_samples(self, count: str) -> None:
        self.counts["sample"] = int(number(count, 1, 1024))

    @handles("INITiate")
    def _initiate(self) -> None:
        if not self.remote:
            raise ScpiError(550, "Command not allowed in local")
        if self.counts["trigger"] * self.counts["sample"] > 1024:
            raise ScpiError(531, "Insufficient memory")
        self.initiate()

    @handles("FETCh?")
    def _fetch(self) -> Later:
        return self.stored()

    @handles("READ?")
    def _read(self) -> Later:
        if self.source == "BUS":
            raise ScpiError(-214)
        self._initiate()
        reading, self.latest = self.stored(), None  # it goes to the output, not to memory
        return reading
