"""The 3458A multimeter in dc volts. Errors are bits, not a queue, and it free-runs until told otherwise."""

import math
import re

from ..bench import Bench
from ..instrument import Instrument
from ..traits import MeterTraits
from .meter import MeterInput

_FULL_SCALE = {0.1: 0.12, 1.0: 1.2, 10.0: 12.0, 100.0: 120.0, 1000.0: 1050.0}
_SYNTAX, _UNDEFINED, _RANGE = 3, 5, 6
_TEXTS = {
    1: "CALIBRATION", _SYNTAX: "SYNTAX", _UNDEFINED: "UNDEFINED PARAMETER", _RANGE: "PARAMETER OUT OF RANGE",
    8: "DESTRUCTIVE OVERLOAD", 9: "OUT OF CALIBRATION", 10: "CALIBRATION REQUIRED",
}  # fmt: skip
_WITHOUT_EFFECT = {
    "END": ("OFF", "ON", "ALWAYS"),
    "INBUF": ("OFF", "ON"),
    "OFORMAT": ("ASCII",),
    "AZERO": ("OFF", "ON", "ONCE"),
    "FIXEDZ": ("OFF", "ON"),
    "LFREQ": ("50", "60", "LINE"),
}


class _Error(Exception):
    """Its argument is the bit of the error register."""


def _number(text: str, least: float, most: float) -> float:
    if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)(E[-+]?\d+)?", text):
        raise _Error(_UNDEFINED)
    if not least <= float(text) <= most:
        raise _Error(_RANGE)
    return float(text)


class Keysight3458A(Instrument):
    model = "keysight-3458a"
    Traits = MeterTraits
    command_ends = b"\r\n;"
    reply_end = "\r\n"

    def __init__(self, name: str, bench: Bench) -> None:
        super().__init__(name, bench)
        self.input = MeterInput(self, noise=9e-8, overhead=0.005, cycle=0.04)
        self.reset()

    def reset(self) -> None:
        self.range: float | None = None  # None is autorange
        self.nplc, self.digits, self.count = 10.0, 7, 1
        self.events = {"TARM": "AUTO", "TRIG": "AUTO"}
        self.errors: set[int] = set()
        self._ready = -math.inf

    def clear(self) -> None:
        super().clear()
        self._ready = -math.inf

    def inject(self, fault: str) -> bool:
        self.input.overload |= fault == "overload"
        return fault == "overload"

    def talk(self) -> None:
        if "HOLD" not in self.events.values():
            self._measure()

    def execute(self, message: str) -> None:
        if words := re.findall(r"[^ ,]+", message.upper()):
            try:
                if words[0].endswith("?") and len(words) == 1:
                    answer = self._answer(words[0])
                    self._replies.clear()  # it overwrites a reading that has not been read
                    self.reply(answer, self._ready)
                else:
                    self._obey(words[0], words[1:])
            except _Error as error:
                self.errors.add(error.args[0])

    def _answer(self, query: str) -> str:
        match query:
            case "ID?":
                return "HP3458A"
            case "NPLC?":
                return f"{self.nplc: .8E}"
            case "NDIG?":
                return str(self.digits)
            case "TEMP?":
                return f"{self.bench.room.temperature(self.clock.now()) + 13:.1f}"
            case "LINE?" | "LFREQ?":
                return f"{50: .8E}"
            case "AUXERR?":
                return "0"
            case "ERR?":
                bits, self.errors = self.errors, set()
                return str(sum(1 << bit for bit in bits))
            case "ERRSTR?" if self.errors:
                self.errors.remove(bit := min(self.errors))
                return f'{100 + bit},"{_TEXTS[bit]}"'
            case "ERRSTR?":
                return '0,"NO ERROR"'
            case _:
                raise _Error(_SYNTAX)

    def _obey(self, header: str, parameters: list[str]) -> None:
        match header, parameters:
            case "RESET", []:
                self.reset()
            case "PRESET", [] | ["NORM"]:
                self.range, self.nplc, self.digits, self.count = None, 1.0, 6, 1
                self.events = {"TARM": "AUTO", "TRIG": "SYN"}
            case "DCV", [] | ["AUTO"]:
                self.range = None
            case "DCV", [volts]:
                size = _number(volts, 0, 1050)
                self.range = next(name for name, full in _FULL_SCALE.items() if size <= full)
            case "NPLC", [cycles]:
                nplc = _number(cycles, 0, 1000)
                step = 10 if nplc > 10 else 1
                self.nplc = max(nplc, 2.5e-5) if nplc < 1 else math.ceil(nplc / step) * step
            case "NDIG", [digits]:
                self.digits = int(_number(digits, 3, 8))
            case "NRDGS", [count] | [count, "AUTO"]:
                self.count = int(_number(count, 1, 10_000))
            case "TARM" | "TRIG", ["AUTO" | "HOLD" | "SYN" as event]:
                self.events[header] = event
            case "TARM" | "TRIG", ["SGL"]:
                self.events[header] = "HOLD"
                if list(self.events.values()).count("HOLD") == 1:
                    self._measure()
            case _, [choice] if choice in _WITHOUT_EFFECT.get(header, ()):
                pass
            case _:
                known = header in (*_WITHOUT_EFFECT, *self.events, "PRESET", "DCV", "NPLC", "NDIG", "NRDGS")
                raise _Error(_UNDEFINED if known else _SYNTAX)

    def _measure(self) -> None:
        most = _FULL_SCALE[self.range or 1000.0]

        def text(volts: float) -> str:
            return f"{math.copysign(1e38, volts) if abs(volts) > most else round(volts, 8) + 0.0: .9E}"

        for _ in range(self.count):
            # Its noise grows far more slowly than its range.
            begins = max(self.clock.now(), self._ready)
            self._ready, volts = self.input.convert(self.nplc, (self.range or 0.1) / 20, begins)
            self.reply(lambda volts=volts: text(volts()), self._ready)
