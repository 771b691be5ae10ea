"""The Keysight 53230A counter. Only input 1 is connected."""

import math
import re

from ...config.quantities import Ratio
from ..scpi import Later, ScpiError, ScpiInstrument, handles, keyword, number
from ..traits import Traits

_TIMED_OUT = 9.91e37


class CounterTraits(Traits):
    time_base_error: Ratio = 0.0  # a fast time base reads low


def _text(value: float, decimals: int = 14) -> str:
    mantissa, power = f"{value:+.{decimals}E}".split("E")
    return f"{mantissa}E{int(power):+04d}"


class Keysight53230A(ScpiInstrument):
    model = "keysight-53230a"
    Traits = CounterTraits
    time_limit = math.inf  # survives *RST
    _blind = False

    def reset(self) -> None:
        self.gate, self.samples, self.triggers = 0.1, 1, 1
        self.connected = True
        self.impedance, self.coupling = 1e6, "AC"
        self._memory: Later | None = None

    def identity(self) -> str:
        return f"Agilent Technologies,53230A,MY{self.serial},02.05-1519.666-1.19-4.15-127-155-35"

    def inject(self, fault: str) -> bool:
        self._blind |= fault == "overload"
        return fault == "overload"

    @handles("CONFigure:FREQuency")
    def _configure(self, first: str = "", second: str = "", third: str = "") -> None:
        parameters = [text for text in (first, second, third) if text]
        channel = parameters.pop() if parameters and parameters[-1].startswith("(") else "(@1)"
        if not re.fullmatch(r"\(@[12]\)", channel) or len(parameters) > 2:
            raise ScpiError(-224)
        for text, least in zip(parameters, (0.1, 0.0), strict=False):
            if text.upper() not in ("DEF", "MIN", "MAX"):
                number(text, least, 350e6)
        self.gate, self.samples, self.triggers, self.connected = 0.1, 1, 1, channel == "(@1)"

    @handles("MEASure:FREQuency?")
    def _measure(self, first: str = "", second: str = "", third: str = "") -> Later:
        self._configure(first, second, third)
        return self._read()

    @handles("INITiate[:IMMediate]")
    def _initiate(self) -> None:
        self.bench.physics.advance()
        true = self.bench.physics.frequency(self.name) if self.connected and not self._blind else None
        self._blind, count = False, self.samples * self.triggers
        if not true or self.gate > self.time_limit:
            takes, values = self.time_limit, [_TIMED_OUT] * count
        else:
            takes, mean = self.gate + 1 / true, true / (1 + self.traits.time_base_error)
            values = (mean * (1 + 2e-11 / self.gate * self.random.standard_normal(count))).tolist()
        text = ",".join(map(_text, values))
        self._memory = Later(self.clock.now() + self.seconds(None, takes * count), lambda: text)

    @handles("FETCh?")
    def _fetch(self) -> Later:
        if self._memory is None:
            raise ScpiError(-230)
        return self._memory

    @handles("READ?")
    def _read(self) -> Later:
        self._initiate()
        return self._fetch()

    @handles("[SENSe]:FREQuency:GATE:TIME")
    def _set_gate(self, seconds: str) -> None:
        self.gate = number(seconds, 1e-6, 1000)

    @handles("[SENSe]:FREQuency:GATE:TIME?")
    def _gate(self) -> str:
        return _text(self.gate)

    @handles("[SENSe]:FREQuency:GATE:SOURce")
    def _set_gate_source(self, source: str) -> None:
        keyword(source, "TIME")

    @handles("[SENSe]:FREQuency:MODE")
    def _set_mode(self, mode: str) -> None:
        keyword(mode, "AUTO", "RECiprocal", "CONTinuous")

    @handles("[SENSe]:ROSCillator:SOURce")
    def _set_time_base(self, source: str) -> None:
        keyword(source, "INTernal", "EXTernal")

    @handles("INPut#:IMPedance")
    def _set_impedance(self, n: int, ohms: str) -> None:
        if number(ohms) not in (50, 1e6):
            raise ScpiError(-224)
        self.impedance = number(ohms)

    @handles("INPut#:COUPling")
    def _set_coupling(self, n: int, coupling: str) -> None:
        self.coupling = keyword(coupling, "AC", "DC")

    @handles("INPut#:LEVel")
    def _set_level(self, n: int, volts: str) -> None:
        number(volts, -5.125, 5.125)

    @handles("SAMPle:COUNt")
    def _set_samples(self, count: str) -> None:
        self.samples = int(number(count, 1, 1e6 / self.triggers))

    @handles("TRIGger:COUNt")
    def _set_triggers(self, count: str) -> None:
        self.triggers = int(number(count, 1, 1e6 / self.samples))

    @handles("SYSTem:TIMeout")
    def _set_time_limit(self, seconds: str) -> None:
        self.time_limit = math.inf if seconds.upper() in ("INF", "INFINITY") else number(seconds, 0.01, 2000)

    @handles("SYSTem:TIMeout?")
    def _time_limit(self) -> str:
        return _text(min(self.time_limit, 9.9e37), 8)
