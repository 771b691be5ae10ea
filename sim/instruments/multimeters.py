"""The Keysight 34401A and Truevolt multimeters and the Fluke 8588A, in dc volts."""

import math
from typing import ClassVar, Literal

from ..bench import Bench
from ..scpi import Later, ScpiError, ScpiInstrument, boolean, handles, keyword, number
from ..traits import MeterTraits
from .meter import MeterInput

_VOLTS = "[SENSe:]VOLTage[:DC]"
_LOADED = 1 - 1e-4  # by an input of 10 MΩ, on a source of about 1 kΩ
_BUFFER = 100  # characters that a 34401A holds on a serial line
_DEFAULTS = {
    "TRIG:COUN": "+1.00000000E+00", "TRIG:SOUR": "IMM", "TRIG:DEL": "+0.00000000E+00", "TRIG:DEL:AUTO": "1",
    "TRIG:SLOP": "NEG", "TRIG:LEV": "+0.00000000E+00", "SAMP:COUN": "+1", "SAMP:COUN:PRET": "+0",
    "SAMP:SOUR": "IMM", "SAMP:TIM": "+1.00000000E+00", "DISP": "1", "DISP:STAT": "1", "DISP:TEXT": '""',
    "ZERO:AUTO": "1", "VOLT:ZERO:AUTO": "1", "VOLT:APER": "+1.00000000E-01", "VOLT:APER:ENAB": "0",
    "SYST:LFR": "+50", "SYST:LIC:CAT": '""',
}  # fmt: skip


class MultimeterTraits(MeterTraits):
    terminals: Literal["front", "rear"] | None = (
        None  # of a Keysight's button; by default as the station says
    )


class Multimeter(ScpiInstrument):
    Traits = MultimeterTraits
    over_range: ClassVar[float]
    noise: ClassVar[float]
    cycle: ClassVar[float]
    overload_reply = "+9.90000000E+37"

    def __init__(self, name: str, bench: Bench) -> None:
        super().__init__(name, bench)
        self.input = MeterInput(self, noise=self.noise, overhead=0.01, cycle=self.cycle)
        self._wired = getattr(self.settings, "terminals", "front")
        self.terminals = self.traits.terminals or self._wired

    def reset(self) -> None:
        self.range, self.auto, self.nplc, self.high_impedance = 10.0, True, 10.0, False
        self.latest: Later | None = None

    def inject(self, fault: str) -> bool:
        self.input.overload |= fault == "overload"
        return fault == "overload"

    def text(self, volts: float) -> str:
        return f"{volts:+.8E}"

    def cycles(self, asked: float) -> float:
        return asked

    @handles("[SENSe:]FUNCtion[:ON]")
    def _set_function(self, function: str) -> None:
        keyword(function, "VOLTage:DC", "VOLTage")

    @handles("[SENSe:]FUNCtion[:ON]?")
    def _function(self) -> str:
        return '"VOLT"'

    @handles(f"{_VOLTS}:RANGe")
    def _set_range(self, volts: str) -> None:
        size = number(volts, 0, 1050)
        self.range = next((top for top in (0.1, 1.0, 10.0, 100.0) if size <= top * self.over_range), 1000.0)
        self.auto = False

    @handles(f"{_VOLTS}:RANGe?")
    def _range(self) -> str:
        return f"{self.range:+.8E}"

    @handles(f"{_VOLTS}:RANGe:AUTO")
    def _set_auto(self, state: str) -> None:
        self.auto = boolean(state)

    @handles(f"{_VOLTS}:RANGe:AUTO?")
    def _auto(self) -> str:
        return str(int(self.auto))

    @handles(f"{_VOLTS}:NPLCycles")
    def _set_cycles(self, cycles: str) -> None:
        self.nplc = self.cycles(number(cycles, 0.001, 500))

    @handles(f"{_VOLTS}:NPLCycles?")
    def _cycles(self) -> str:
        return f"{self.nplc:+.8E}"

    def dispatch(self, header: str, rest: str) -> str | Later | None:
        """Other programs ask after many settings, which here keep their defaults."""
        words = [word for word in header.strip(":?").split(":") if word not in ("SENS", "SENSE", "DC")]
        for key, value in _DEFAULTS.items() if header.endswith("?") else ():
            if len(short := key.split(":")) == len(words) and all(map(str.startswith, words, short)):
                return value
        return super().dispatch(header, rest)

    @handles("ROUTe:TERMinals?")
    def _terminals(self) -> str:
        return self.terminals[:4].upper()

    @handles("TRIGger:COUNt", "SAMPle:COUNt")
    def _set_count(self, count: str) -> None:
        number(count, 1, 1)  # a series is not simulated

    @handles("TRIGger:SOURce")
    def _set_source(self, source: str) -> None:
        keyword(source, "IMMediate")

    @handles("INITiate[:IMMediate]")
    def initiate(self) -> None:
        if self.latest and self.latest.at > self.clock.now() + 1e-9:
            raise ScpiError(-213)
        most = 1050 if self.auto else min(self.range * self.over_range, 1050)
        part = (self.terminals == self._wired) * (
            1.0 if self.high_impedance and self.range <= 10 else _LOADED
        )
        # Its noise grows far more slowly than its range.
        ends, volts = self.input.convert(self.nplc, 0.1 if self.auto else self.range / 10, self.clock.now())
        self.latest = Later(
            ends, lambda: self.overload_reply if abs(volts()) > most else self.text(volts() * part)
        )

    @handles("ABORt")
    def _abort(self) -> None:
        self.latest = None

    @handles("FETCh?")
    def _fetch(self) -> Later:
        if self.latest is None:
            raise ScpiError(-230)
        return self.latest

    @handles("READ?")
    def _read(self) -> Later:
        self.initiate()
        return self._fetch()


class _Keysight(Multimeter):
    over_range, cycle = 1.2, 0.04

    def cycles(self, asked: float) -> float:
        return next((each for each in (0.02, 0.2, 1.0, 10.0) if asked <= each), 100.0)

    @handles("INPut:IMPedance:AUTO")
    def set_impedance(self, state: str) -> None:
        self.high_impedance = boolean(state)

    @handles("INPut:IMPedance:AUTO?")
    def impedance(self) -> str:
        return str(int(self.high_impedance))

    @handles("DISPlay[:STATe]", "DISPlay:TEXT", "DISPlay:TEXT:CLEar")
    def _display(self, setting: str = "") -> None:
        """It has none."""

    @handles("[SENSe:]ZERO:AUTO")
    def set_autozero(self, state: str) -> None:
        keyword(state, "ON", "OFF", "ONCE", "1", "0")


class Keysight34401A(_Keysight):
    model = "keysight-34401a"
    noise = 1.5e-7

    def __init__(self, name: str, bench: Bench) -> None:
        super().__init__(name, bench)
        self.reply_end = "\r\n" if self.on_serial else "\n"
        self.remote, self._unanswered = not self.on_serial, 0

    def identity(self) -> str:
        return f"HEWLETT-PACKARD,34401A,{self.traits.serial or 0},11-5-2"

    def execute(self, message: str) -> None:
        """With no handshake, only waiting for a reply keeps a sender from filling its buffer."""
        self._unanswered = 0 if "?" in message else self._unanswered + len(message) + 1
        if self.on_serial and self._unanswered > _BUFFER:
            return self.queue(ScpiError(521, "Input buffer overflow"))
        return super().execute(message)

    def initiate(self) -> None:
        if not self.remote:
            raise ScpiError(550, "Command not allowed in local")
        super().initiate()

    @handles("SYSTem:REMote")
    def _remote(self) -> None:
        self.remote = True

    @handles("SYSTem:LOCal")
    def _local(self) -> None:
        self.remote = not self.on_serial


class Keysight34470A(_Keysight):
    model = "keysight-34470a"
    noise = 5e-8

    def identity(self) -> str:
        name = self.settings.model[9:].upper() if self.settings.model.startswith("keysight-344") else "34470A"
        return f"Keysight Technologies,{name},MY{self.serial},A.03.00-02.40-03.00-00.52-02-01"

    def text(self, volts: float) -> str:
        return f"{volts:+.9E}"

    @handles(f"{_VOLTS}:IMPedance:AUTO")
    def _set_own_impedance(self, state: str) -> None:
        self.set_impedance(state)

    @handles(f"{_VOLTS}:IMPedance:AUTO?")
    def _own_impedance(self) -> str:
        return self.impedance()

    @handles(f"{_VOLTS}:ZERO:AUTO")
    def _set_own_autozero(self, state: str) -> None:
        self.set_autozero(state)

    @handles(f"{_VOLTS}:NULL[:STATe]")
    def _set_null(self, state: str) -> None:
        keyword(state, "OFF", "0")

    @handles("*OPT?")
    def _options(self) -> str:
        return "0,0,0"

    @handles(f"{_VOLTS}:RESolution?")
    def _resolution(self) -> str:
        return f"{self.range * 1e-7 / math.sqrt(self.nplc):+.8E}"


class Fluke8588A(Multimeter):
    """The forms of its replies are our own."""

    model = "fluke-8588a"
    over_range, cycle, noise = 2.02, 0.02, 4e-8
    overload_reply = "+9.91E+37"

    def reset(self) -> None:
        super().reset()
        self.range, self.auto, self.terminals = 1000.0, False, "front"

    def identity(self) -> str:
        return f"FLUKE,{'8558A' if self.settings.model == 'fluke-8558a' else '8588A'},{self.serial},1.31"

    @handles(f"{_VOLTS}:IMPedance")
    def _set_impedance(self, choice: str) -> None:
        self.high_impedance = keyword(choice, "AUTO", "10M") == "AUTO"

    @handles(f"{_VOLTS}:IMPedance?")
    def _impedance(self) -> str:
        return "AUTO" if self.high_impedance else "10M"

    @handles("ROUTe:TERMinals")
    def _set_terminals(self, terminals: str) -> None:
        self.terminals = "rear" if keyword(terminals, "FRONt", "REAR") == "REAR" else "front"

    @handles("INITiate:CONTinuous", "TRIGger:DELay:AUTO")
    def _without_effect(self, state: str) -> None:
        boolean(state)
