"""The Keysight E4980A LCR meter, measuring parallel capacitance and dissipation factor."""

import math
from typing import Literal

from ...config.quantities import Hertz, Ratio
from ..bench import Bench
from ..scpi import Later, ScpiError, ScpiInstrument, boolean, handles, keyword, number
from ..traits import Spread, Traits

_SECONDS = {"SHOR": 0.01, "MED": 0.09, "LONG": 0.22}
_SOURCE = 100.0  # ohms


class E4980ATraits(Traits):
    gain_error: Ratio = 0.0
    noise: Spread = 2e-6  # of the capacitance and of tan δ, for 1 s of averaging
    highest_frequency: Hertz = 2e6  # lower on an E4980AL
    status: Literal[0, 3, 4] = 0  # of every result that is no overload


class KeysightE4980A(ScpiInstrument):
    model = "keysight-e4980a"
    Traits = E4980ATraits

    def __init__(self, name: str, bench: Bench) -> None:
        super().__init__(name, bench)
        self.overload = False

    def reset(self) -> None:
        self.frequency, self.level, self.function, self.source = 1e3, 1.0, "CPD", "INT"
        self.aperture, self.count, self.digits, self.bias = "MED", 1, 5, False
        self.across = 0.0

    def identity(self) -> str:
        return f"Keysight Technologies,E4980A,MY{self.serial},B.07.05"

    def inject(self, fault: str) -> bool:
        self.overload |= fault == "overload"
        return fault == "overload"

    def _text(self, value: float) -> str:
        return f"{value:+.{self.digits}E}"

    @handles("*OPT?")
    def _options(self) -> str:
        return "001" if getattr(self.settings, "option_001", False) else "0"

    @handles("FREQuency[:CW]")
    def _set_frequency(self, hertz: str) -> None:
        self.frequency = float(f"{min(max(number(hertz), 20), self.traits.highest_frequency):.4g}")

    @handles("FREQuency[:CW]?")
    def _frequency(self) -> str:
        return self._text(self.frequency)

    @handles("VOLTage[:LEVel]")
    def _set_level(self, volts: str) -> None:
        self.level = number(volts, 0, 20 if self._options() == "001" else 2)

    @handles("VOLTage[:LEVel]?")
    def _level(self) -> str:
        return self._text(self.level)

    @handles("FUNCtion:IMPedance[:TYPE]")
    def _set_function(self, function: str) -> None:
        self.function = keyword(function, "CPD", "CPG")

    @handles("FUNCtion:IMPedance[:TYPE]?")
    def _function(self) -> str:
        return self.function

    @handles("APERture")
    def _set_aperture(self, mode: str, count: str = "1") -> None:
        self.aperture, self.count = keyword(mode, "SHORt", "MEDium", "LONG"), int(number(count, 1, 256))

    @handles("APERture?")
    def _aperture(self) -> str:
        return f"{self.aperture},{self.count:+d}"

    @handles("BIAS:STATe")
    def _set_bias(self, state: str) -> None:
        self.bias = boolean(state)

    @handles("BIAS:STATe?")
    def _bias(self) -> str:
        return str(int(self.bias))

    @handles("TRIGger:SOURce")
    def _set_source(self, source: str) -> None:
        self.source = keyword(source, "INTernal", "HOLD", "EXTernal", "BUS")

    @handles("FORMat:ASCii:LONG")
    def _set_long(self, state: str) -> None:
        self.digits = 9 if boolean(state) else 5

    @handles("FORMat[:DATA]")
    def _set_format(self, form: str) -> None:
        keyword(form, "ASCii")

    @handles("FUNCtion:DEV#:MODE")
    def _set_deviation(self, n: int, mode: str) -> None:
        keyword(mode, "OFF")

    @handles("AMPLitude:ALC", "COMParator[:STATe]")
    def _only_off(self, state: str) -> None:
        keyword(state, "OFF", "0")

    @handles("INITiate:CONTinuous", "FUNCtion:IMPedance:RANGe:AUTO")
    def _without_effect(self, state: str) -> None:
        boolean(state)

    @handles("CORRection:OPEN:STATe?", "CORRection:SHORt:STATe?", "CORRection:LENGth?")
    def _correction(self) -> str:
        return "0"

    @handles("FETCh:SMONitor:VAC?")
    def _monitor(self) -> str:
        return self._text(self.across)

    @handles("*TRG")
    def _trigger(self) -> Later:
        if self.source != "BUS":
            raise ScpiError(-211)
        return self._measure()

    @handles("FETCh[:IMPedance][:FORMatted]?")
    def _measure(self) -> Later:
        takes = self.count * (_SECONDS[self.aperture] + 5 / self.frequency)
        overload, self.overload = self.overload, False

        def result() -> str:
            omega, leads = math.tau * self.frequency, self.bench.inputs[self.name]
            self.bench.physics.advance()
            seen = self.bench.physics.admittance(self.name, self.frequency, self.level)
            seen *= (1 + self.traits.gain_error) * (leads.fault != "floating")
            self.across = self.level / abs(1 + _SOURCE * seen)
            spread = math.hypot(self.traits.noise * abs(seen), 2e-17 * omega / max(self.level, 1e-3))
            seen += complex(*self.random.standard_normal(2).tolist()) * spread / math.sqrt(takes)
            seen = leads.shown(seen)
            if overload or abs(seen) > 1e3:
                return "+9.90000E+37,+9.90000E+37,+1"
            second = seen.real / seen.imag if self.function == "CPD" else seen.real
            return f"{self._text(seen.imag / omega)},{self._text(second)},{self.traits.status:+d}"

        return Later(self.clock.now() + self.seconds(None, takes), result)
