"""Stanford Research SR830 and SR860 lock-in amplifiers."""

import cmath
import math
import re
from abc import abstractmethod
from collections.abc import Mapping
from typing import Annotated, ClassVar, NamedTuple

from pydantic import Field

from ...config.quantities import Volts
from ..bench import Bench
from ..instrument import Instrument
from ..physics.low_pass import LowPass
from ..traits import Traits

_NOT_EXECUTED, _ILLEGAL, _POWER_ON = 1 << 4, 1 << 5, 1 << 7
_UNLOCKED = 1 << 3


class LockInTraits(Traits):
    noise: Annotated[Volts, Field(ge=0)] = 5e-9  # σ in each component, for 1 s of averaging
    offset: Volts = 0.0  # in each component


class _Setting(NamedTuple):
    """An index if its default is an integer."""

    default: float
    least: float
    most: float


class _Refused(Exception):
    def __init__(self, bit: int) -> None:
        self.bit = bit


class _LockIn(Instrument):
    Traits = LockInTraits
    command_ends = b"\r\n"
    grammar: ClassVar[re.Pattern[str]]  # the word, a question mark or none, and the arguments
    table: ClassVar[Mapping[str, _Setting]]
    shortest: ClassVar[int]  # the power of ten of the time constant with index 0

    def __init__(self, name: str, bench: Bench) -> None:
        super().__init__(name, bench)
        self.values = {word: setting.default for word, setting in self.table.items()}
        self.events, self.status = _POWER_ON, 0
        self.filter = LowPass(self.traits.noise, self.random, self.clock.now())
        self.filter.reshape(self.time_constant, int(self.values["OFSL"]) + 1, self.clock.now())
        self._input = 0j
        self._suffering = 0  # status bits that the next reading will raise
        self._present = 0
        bench.observers.append(self._follow)

    def power_cycle(self) -> None:
        """It keeps its settings."""
        self.clear()
        self.events, self.status = _POWER_ON, 0

    @property
    def time_constant(self) -> float:
        decades, three = divmod(int(self.values["OFLT"]), 2)
        return (3 if three else 1) * 10.0 ** (self.shortest + decades)

    @property
    @abstractmethod
    def external(self) -> bool: ...

    @abstractmethod
    def overloads(self, signal: complex, output: complex) -> int: ...

    @abstractmethod
    def special(self, word: str, query: bool, arguments: list[str]) -> str | None:
        """Whatever is not a plain setting or a status byte."""

    @abstractmethod
    def answer(self, replies: list[str]) -> None: ...

    def text(self, value: float) -> str:
        return f"{value:.10g}"

    def adjust(self) -> None:
        """Settings that follow from others."""

    def inject(self, fault: str) -> bool:
        bits = {"overload": self.overloads(1e3, 1e3), "trip": _UNLOCKED}.get(fault, 0)
        self._suffering |= bits
        return bool(bits)

    def reference_frequency(self) -> float:
        drives = (drive.frequency for drive in self.bench.drives.values() if drive.frequency)
        return next(drives, self.values["FREQ"]) if self.external else self.values["FREQ"]

    def sample(self) -> complex:
        self.bench.physics.advance()
        self.filter.density = math.hypot(self.traits.noise, self.bench.physics.detector_noise(self.name))
        output = self._follow() + self.filter.noise(self.clock.now())
        self.status |= self._suffering | self.overloads(self._input, output)
        self._suffering = 0
        return self.bench.inputs[self.name].shown(output)

    def _follow(self) -> complex:
        signal = self.bench.physics.detector(self.name) if self.values["HARM"] == 1 else 0j
        leads = self.bench.inputs[self.name]
        signal = 0j if leads.fault == "floating" else leads.sensed(signal, self.clock.now())  # ac is not held
        if self.values["PHAS"]:
            signal *= cmath.rect(1, -math.radians(self.values["PHAS"]))
        self._input = signal + self.traits.offset * (1 + 1j)
        output = self.filter.follow(self._input, self.clock.now())
        self._present = self.overloads(self._input, output)
        self.status |= self._present
        return output

    def execute(self, message: str) -> None:
        replies: list[str] = []
        for command in filter(None, (part.strip() for part in message.upper().split(";"))):
            try:
                found = self.grammar.fullmatch(command)
                if found is None:
                    raise _Refused(_ILLEGAL)
                arguments = [part.strip() for part in found[3].split(",")] if found[3] else []
                reply = self._obey(found[1], bool(found[2]), arguments)
            except _Refused as refused:
                self.events |= refused.bit
            else:
                replies += [] if reply is None else [reply]
        if replies:
            self.answer(replies)

    def _obey(self, word: str, query: bool, arguments: list[str]) -> str | None:
        if word in self.table and query and not arguments:
            value = self.reference_frequency() if word == "FREQ" else self.values[word]
            return self.text(value)
        if word in self.table and not query and len(arguments) == 1:
            self.change({word: self.parsed(arguments[0], self.table[word])})
        elif (word, query) == ("LIAS", True):
            self._follow()
            status, self.status = self._read_out(self.status, arguments)
            return status
        elif (word, query) == ("*ESR", True):
            events, self.events = self._read_out(self.events, arguments)
            return events
        elif (word, query, arguments) == ("*CLS", False, []):
            self.events = self.status = 0
        elif (word, query, arguments) == ("*RST", False, []):
            self.change({word: setting.default for word, setting in self.table.items() if word != "OUTX"})
        else:
            return self.special(word, query, arguments)
        return None

    def _read_out(self, byte: int, arguments: list[str]) -> tuple[str, int]:
        """A whole byte or one bit of it, and what is left once that is cleared."""
        if not arguments:
            return str(byte), 0
        bit = int(self.parsed(arguments[0], _Setting(0, 0, 15)))
        return str(byte >> bit & 1), byte & ~(1 << bit)

    def parsed(self, text: str, setting: _Setting) -> float:
        whole = isinstance(setting.default, int)
        if not re.fullmatch(r"[-+]?\d{1,9}" if whole else r"[-+]?(\d+\.?\d*|\.\d+)(E[-+]?\d+)?", text):
            raise _Refused(_ILLEGAL)
        if not setting.least <= float(text) <= setting.most:
            raise _Refused(_NOT_EXECUTED)
        return int(text) if whole else float(text)

    def change(self, values: Mapping[str, float]) -> None:
        self._follow()
        self.values.update(values)
        self.adjust()
        self.filter.reshape(self.time_constant, int(self.values["OFSL"]) + 1, self.clock.now())


def _one_two_five(steps: int) -> float:
    """1 nV, and so many steps up."""
    return (1, 2, 5)[steps % 3] * 10.0 ** (steps // 3 - 9)


def _parts(output: complex) -> tuple[float, float, float, float]:
    return output.real, output.imag, abs(output), math.degrees(cmath.phase(output))


class SR830(_LockIn):
    model = "srs-sr830"
    grammar = re.compile(r"(\*[A-Z]{3}|[A-Z]{4}) *(\??) *(.*)")
    shortest = -5
    table: ClassVar[Mapping[str, _Setting]] = {
        "OUTX": _Setting(1, 0, 1),
        "FMOD": _Setting(1, 0, 1),
        "FREQ": _Setting(1000.0, 0.001, 102e3),
        "PHAS": _Setting(0.0, -360, 729.99),
        "HARM": _Setting(1, 1, 19999),
        "RSLP": _Setting(0, 0, 2),
        "SLVL": _Setting(1.0, 0.004, 5),
        "ISRC": _Setting(0, 0, 3),
        "IGND": _Setting(0, 0, 1),
        "ICPL": _Setting(0, 0, 1),
        "ILIN": _Setting(0, 0, 3),
        "RMOD": _Setting(2, 0, 2),
        "SENS": _Setting(26, 0, 26),
        "OFLT": _Setting(8, 0, 19),
        "OFSL": _Setting(1, 0, 3),
        "SYNC": _Setting(0, 0, 1),
    }

    @property
    def external(self) -> bool:
        return self.values["FMOD"] == 0

    @property
    def full_scale(self) -> float:
        return _one_two_five(int(self.values["SENS"]) + 1)

    def text(self, value: float) -> str:
        return re.sub(r"e([-+])(\d\d)$", r"e\g<1>0\2", f"{value + 0:.6g}")

    def answer(self, replies: list[str]) -> None:
        if self.on_serial == (self.values["OUTX"] == 0):  # otherwise they leave by the other port
            for reply in replies:
                self.reply(reply, end="\r" if self.on_serial else "\n")

    def adjust(self) -> None:
        self.values["PHAS"] = round((self.values["PHAS"] + 180) % 360 - 180, 2)
        if self.values["OFLT"] > 13 and self.reference_frequency() > 203.12:
            self.values["OFLT"] = 13
            self.status |= 1 << 5

    def overloads(self, signal: complex, output: complex) -> int:
        scale, reserve = self.full_scale, (1000, 100, 10)[int(self.values["RMOD"])]  # assumed
        input_over = abs(signal) > min(scale * reserve, 1.1)
        return input_over | (max(abs(output.real), abs(output.imag)) > scale) << 2

    def special(self, word: str, query: bool, arguments: list[str]) -> str | None:
        if query and not arguments and word in ("*IDN", "ERRS"):
            return f"Stanford_Research_Systems,SR830,s/n{self.serial[-5:]},ver1.07" if word == "*IDN" else "0"
        if query and ((word == "SNAP" and 2 <= len(arguments) <= 6) or (word, len(arguments)) == ("OUTP", 1)):
            wanted = [
                int(self.parsed(text, _Setting(1, 1, 9 if word == "SNAP" else 4))) for text in arguments
            ]
            output, rail = self.sample(), 1.09 * self.full_scale
            clipped = complex(min(max(output.real, -rail), rail), min(max(output.imag, -rail), rail))
            values = (*_parts(clipped), 0.0, 0.0, 0.0, 0.0, self.reference_frequency())
            return ",".join(self.text(values[index - 1]) for index in wanted)
        if (word, query) == ("AGAN", False):
            size = abs(self._follow())
            self.change({"SENS": next((n for n in range(26) if _one_two_five(n + 1) > size), 26)})
        elif (word, query) != ("ARSV", False):
            raise _Refused(_ILLEGAL)
        return None


class SR860(_LockIn):
    model = "srs-sr860"
    grammar = re.compile(r"(\*?[A-Z]+)(\??)(?: +([^?]*))?")
    shortest = -6
    table: ClassVar[Mapping[str, _Setting]] = {
        "RSRC": _Setting(0, 0, 3),
        "RTRG": _Setting(0, 0, 2),
        "REFZ": _Setting(0, 0, 1),
        "FREQ": _Setting(100e3, 0.001, 500e3),
        "PHAS": _Setting(0.0, -360e3, 360e3),
        "HARM": _Setting(1, 1, 99),
        "SLVL": _Setting(0.0, 0, 2),
        "SOFF": _Setting(0.0, -5, 5),
        "IVMD": _Setting(0, 0, 1),
        "ISRC": _Setting(0, 0, 1),
        "ICPL": _Setting(0, 0, 1),
        "IGND": _Setting(0, 0, 1),
        "IRNG": _Setting(0, 0, 4),
        "SCAL": _Setting(0, 0, 27),
        "OFLT": _Setting(10, 0, 21),
        "OFSL": _Setting(0, 0, 3),
        "SYNC": _Setting(0, 0, 1),
        "ADVFILT": _Setting(1, 0, 1),
    }
    _input_ranges = (1.0, 0.3, 0.1, 0.03, 0.01)

    @property
    def external(self) -> bool:
        return self.values["RSRC"] == 1

    def answer(self, replies: list[str]) -> None:
        self.reply(";".join(replies))

    def overloads(self, signal: complex, output: complex) -> int:
        scale = _one_two_five(27 - int(self.values["SCAL"]))
        input_over = abs(signal) > self._input_ranges[int(self.values["IRNG"])]
        return (abs(output.real) > scale) | (abs(output.imag) > scale) << 1 | input_over << 4

    def special(self, word: str, query: bool, arguments: list[str]) -> str | None:
        if query and ((word == "SNAP" and 2 <= len(arguments) <= 3) or (word, len(arguments)) == ("OUTP", 1)):
            names = {"X": "0", "Y": "1", "R": "2", "THETA": "3"}
            wanted = [int(self.parsed(names.get(text, text), _Setting(0, 0, 3))) for text in arguments]
            values = _parts(self.sample())
            return ",".join(self.text(values[index]) for index in wanted)
        size = abs(self._follow())
        if (word, query) == ("ARNG", False):
            fits = [index for index, volts in enumerate(self._input_ranges) if volts > abs(self._input)]
            return self.change({"IRNG": max(fits, default=0)})
        if (word, query) == ("ASCL", False):
            return self.change({"SCAL": 27 - next((n for n in range(27) if _one_two_five(n) > size), 27)})
        level = abs(self._input) / self._input_ranges[int(self.values["IRNG"])]
        answers = {
            "*IDN": f"Stanford_Research_Systems,SR860,{self.serial[-6:]},V1.47",
            "FREQEXT": self.text(self.reference_frequency()),
            "ENBW": self.text((1 / 4, 1 / 8, 3 / 32, 5 / 64)[int(self.values["OFSL"])] / self.time_constant),
            "ILVL": str(min(int(4 * level), 4)),
            "CUROVLDSTAT": str(self._present),
            "CAPTURERATEMAX": "1250000",  # there is no capture, but QCoDeS asks this as it connects
        }
        if not query or arguments or word not in answers:
            raise _Refused(_ILLEGAL)
        return answers[word]
