"""The Keithley 2182A nanovoltmeter, in dc volts. Its filters are accepted, and have no effect."""

import math

from ..bench import Bench
from ..scpi import Later, ScpiError, boolean, handles, keyword, number
from .nanovoltmeter import Nanovoltmeter

_VOLTS = "[SENSe]:VOLTage[:DC][:CHANnel#]"  # without a channel it means the first, whichever is selected
_MAINS = 50
_LOCAL_KEY = 64
_FOR_EVER = 1e6


class Keithley2182A(Nanovoltmeter):
    model = "keithley-2182a"
    ranges = {1: (0.01, 0.1, 1.0, 10.0, 100.0), 2: (0.1, 1.0, 10.0)}  # noqa: RUF012
    overload_reply = "+9.9E37"
    no_error = '0,"No error"'
    queue_length = 10
    clear_bytes = b"\x03\x18"
    command_ends = b"\r\n"

    def __init__(self, name: str, bench: Bench) -> None:
        super().__init__(name, bench)
        self.reply_end = "\r" if self.settings.terminator == "cr" else "\n"

    def power_cycle(self) -> None:
        super().power_cycle()
        self.continuous = True

    def reset(self) -> None:
        super().reset()
        self.nplc, self.continuous, self.autozero, self.delay = 5.0, False, True, 0.0
        self._sent: Later | None = None
        self._before: Later | None = None
        self._held_until = -math.inf
        for channel in self.channels.values():
            channel.filtered = True

    def identity(self) -> str:
        return f"KEITHLEY INSTRUMENTS INC.,MODEL 2182A,{self.serial},C04  /A02  "

    def inject(self, fault: str) -> bool:
        if fault == "local":
            self.events |= _LOCAL_KEY
        return fault == "local" or super().inject(fault)

    def execute(self, message: str) -> None:
        self._held_until = -math.inf
        if not self.busy:
            self._before = self.latest
        super().execute(message.replace(":*", "*"))  # PyMeasure sends ":*CLS" to real meters

    def abort(self) -> None:
        if self.busy:
            super().abort()
            self.latest = self._before

    def _available(self) -> Later:
        """Until a conversion ends, the reading on offer is the one before it, unless *WAI came first."""
        if self.continuous and not self.busy:
            self.measure()
        if self.busy and self._before and self._held_until < self.ends:
            return self._before
        return self.stored()

    @handles("*WAI")
    def _wait(self) -> None:
        self._held_until = self.ends

    @handles("*ESR?")
    def _events(self) -> Later:
        return Later(self._held_until, lambda: str(self.take_events()))

    @handles("SYSTem:PRESet")
    def _preset(self) -> None:
        self.reset()
        self.continuous = True

    @handles("STATus:PRESet", "STATus:QUEue:CLEar")
    def _preset_status(self) -> None:
        self.errors.clear()

    @handles("SYSTem:LFRequency?")
    def _mains(self) -> str:
        return str(_MAINS)

    @handles("SYSTem:AZERo[:STATe]")
    def _set_autozero(self, state: str) -> None:
        self.autozero = boolean(state)

    @handles("SYSTem:AZERo[:STATe]?")
    def _autozero(self) -> str:
        return str(int(self.autozero))

    @handles("SYSTem:FAZero[:STATe]", "SYSTem:LSYNc[:STATe]", "DISPlay:ENABle")
    def _set_without_effect(self, state: str) -> None:
        boolean(state)

    @handles("[SENSe]:FUNCtion")
    def _set_function(self, function: str) -> None:
        keyword(function, "VOLTage:DC", "VOLTage")

    @handles("[SENSe]:FUNCtion?")
    def _function(self) -> str:
        return '"VOLT:DC"'

    @handles("[SENSe]:CHANnel")
    def _set_channel(self, n: str) -> None:
        self.channel = int(number(n, 1, 2))

    @handles("[SENSe]:CHANnel?")
    def _channel(self) -> str:
        return str(self.channel)

    @handles(f"{_VOLTS}:RANGe[:UPPer]")
    def _set_range(self, n: int, volts: str) -> None:
        self.choose_range(n, volts)

    @handles(f"{_VOLTS}:RANGe[:UPPer]?")
    def _range(self, n: int) -> str:
        return f"{self.own(n).range:.6f}"

    @handles(f"{_VOLTS}:RANGe:AUTO")
    def _set_auto(self, n: int, state: str) -> None:
        self.choose_auto(n, state)

    @handles(f"{_VOLTS}:RANGe:AUTO?")
    def _auto(self, n: int) -> str:
        return str(int(self.own(n).auto))

    @handles(f"{_VOLTS}:LPASs[:STATe]")
    def _set_low_pass(self, n: int, state: str) -> None:
        self.own(n)
        boolean(state)

    @handles(f"{_VOLTS}:DFILter[:STATe]")
    def _set_filter(self, n: int, state: str) -> None:
        self.own(n).filtered = boolean(state)

    @handles(f"{_VOLTS}:REFerence")
    def _set_null(self, n: int, volts: str) -> None:
        self.own(n).null = number(volts, -120, 120)

    @handles(f"{_VOLTS}:REFerence?")
    def _null(self, n: int) -> str:
        return f"{self.own(n).null:+.6E}"

    @handles(f"{_VOLTS}:REFerence:STATe")
    def _set_nulled(self, n: int, state: str) -> None:
        self.own(n).nulled = boolean(state)

    @handles(f"{_VOLTS}:REFerence:STATe?")
    def _nulled(self, n: int) -> str:
        return str(int(self.own(n).nulled))

    @handles("[SENSe]:VOLTage[:DC]:NPLCycles")
    def _set_cycles(self, cycles: str) -> None:
        self.nplc = number(cycles, 0.01, _MAINS)

    @handles("[SENSe]:VOLTage[:DC]:NPLCycles?")
    def _cycles(self) -> str:
        return f"{self.nplc:.2f}"

    @handles("[SENSe]:VOLTage[:DC]:DIGits")
    def _set_digits(self, digits: str) -> None:
        number(digits, 4, 8)

    @handles("[SENSe]:TEMPerature:RTEMperature?")
    def _inside(self) -> str:
        return f"{self.bench.room.temperature(self.clock.now()) + 8:+.8E}"

    @handles("TRIGger:DELay")
    def _set_delay(self, seconds: str) -> None:
        self.delay = number(seconds, 0, 999999.999)

    @handles("TRIGger:DELay?")
    def _delay(self) -> str:
        return f"{self.delay:.3f}"

    @handles("TRIGger:COUNt?")
    def _triggers(self) -> str:
        return str(self.counts["trigger"])

    @handles("INITiate:CONTinuous")
    def _set_continuous(self, state: str) -> None:
        self.continuous = boolean(state)

    @handles("ABORt")
    def _abort(self) -> None:
        self.abort()

    @handles("INITiate[:IMMediate]")
    def _initiate(self) -> None:
        if self.continuous:
            raise ScpiError(-213)
        self.initiate()

    @handles("FETCh?")
    def _fetch(self) -> Later:
        self._sent = self._available()
        return self._sent

    @handles("[SENSe]:DATA:FRESh?")
    def _fresh(self) -> Later:
        reading = self._available() if self.latest or self.continuous else None
        reading = self.latest if reading is self._sent else reading
        if reading is None or reading is self._sent:
            return Later(self.clock.now() + _FOR_EVER, str)  # nothing will start a reading
        self._sent = reading
        return reading

    @handles("READ?")
    def _read(self) -> Later:
        if self.source == "BUS":
            raise ScpiError(-214)
        if self.continuous:
            self.queue(ScpiError(-213))
        self.abort()
        self.initiate()
        self._sent = self.stored()
        return self._sent
