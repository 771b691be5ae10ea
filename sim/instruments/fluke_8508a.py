"""The Fluke 8508A: commands of its own, errors in the status byte, and an overload of only 2E35."""

import math
import re

from ..bench import Bench
from ..instrument import Instrument
from ..traits import MeterTraits

# Full scale, the power of ten in a reply, and the digits before its point.
_RANGES = ((0.19999, -3, 3), (1.9999, 0, 1), (19.999, 0, 2), (199.99, 0, 3), (1050.0, 0, 4))
_SECONDS = {5: (0.08, 0.01), 6: (0.5, 0.03), 7: (6.0, 2.0), 8: (25.0, 6.0)}  # normal, fast; RESL5 is a guess
_DELAYS = {5: (0.1, 1.0), 6: (0.1, 1.0), 7: (1.0, 5.0), 8: (5.0, 10.0)}  # filter off, on
_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)(E[-+]?\d+)?"
_EXECUTION, _COMMAND, _POWER_ON = 16, 32, 128


class Fluke8508A(Instrument):
    model = "fluke-8508a"
    Traits = MeterTraits

    def __init__(self, name: str, bench: Bench) -> None:
        super().__init__(name, bench)
        self._overload = False
        self.power_cycle()

    def power_cycle(self) -> None:
        super().power_cycle()
        self._status, self._codes = _POWER_ON, list[int]()

    def reset(self) -> None:
        self._range: tuple[float, int, int] | None = _RANGES[-1]  # None is AUTO
        self._resolution, self._filter, self._fast, self._connected = 7, False, True, True
        self._delay: float | None = None
        self._latest, self._ready = (lambda: self._text(0.0)), -math.inf

    def clear(self) -> None:
        super().clear()
        self._ready = -math.inf

    def inject(self, fault: str) -> bool:
        self._overload |= fault == "overload"
        return fault == "overload"

    def execute(self, message: str) -> None:
        for command in filter(None, (part.strip().upper() for part in message.split(";"))):
            header, _, rest = command.partition(" ")
            self._command(header, rest.strip())

    def _command(self, header: str, rest: str) -> None:
        match header, rest:
            case "*IDN?", "":
                self.reply(f"FLUKE,8508A,{self.serial},1.0")
            case "*RST", "":
                self.reset()
            case "*CLS", "":
                self._status, self._codes = 0, []
            case "*ESR?", "":
                self.reply(str(self._status))
                self._status = 0
            case "EXQ?", "":
                self.reply(str(self._codes.pop() if self._codes else 0))
            case "DDQ?", "":
                self.reply("0")
            case ("TRG_SRCE", "EXT") | ("GUARD", "INT" | "EXT"):
                pass
            case "INPUT", "FRONT" | "REAR" | "OFF":
                self._connected = rest != "OFF"
            case "DELAY", _ if re.fullmatch(_NUMBER, rest):
                if float(rest) < 0:
                    self._refuse(1013)
                else:
                    self._delay = float(rest)
            case "DCV", _:
                for option in filter(None, rest.split(",")):
                    self._option(option.strip())
            case "*TRG" | "X?" | "RDG?", "":
                if header != "RDG?":
                    self._trigger()
                if header != "*TRG":
                    self.reply(self._latest, self._ready)
            case _:
                self._status |= _COMMAND

    def _option(self, option: str) -> None:
        if option == "AUTO":
            self._range = None
        elif re.fullmatch(_NUMBER, option):
            if found := self._range_for(float(option)):
                self._range = found
            else:
                self._refuse(1013)
        elif re.fullmatch("RESL[5-8]", option):
            self._resolution = int(option[-1])
        elif option in ("FILT_ON", "FILT_OFF"):
            self._filter = option == "FILT_ON"
        elif option in ("FAST_ON", "FAST_OFF"):
            self._fast = option == "FAST_ON"
        elif option not in ("TWO_WR", "FOUR_WR"):
            self._status |= _COMMAND

    def _refuse(self, code: int) -> None:
        self._status |= _EXECUTION
        self._codes.append(code)

    @staticmethod
    def _range_for(volts: float) -> tuple[float, int, int] | None:
        return next((entry for entry in _RANGES if abs(volts) <= entry[0]), None)

    def _trigger(self) -> None:
        seconds = _SECONDS[self._resolution][self._fast]
        delay = _DELAYS[self._resolution][self._filter] if self._delay is None else self._delay
        start = max(self.clock.now(), self._ready) + self.seconds(None, delay)
        self._ready = start + self.seconds(None, seconds)
        mean = self.bench.physics.integrate(self.name, start, self._ready) if self._connected else float
        noise = 5e-8 if self.traits.noise is None else self.traits.noise
        error = (self.traits.offset or 0.0) + noise * math.sqrt(0.1 / seconds) * self.random.standard_normal()
        overload, self._overload = self._overload, False
        leads, ends = self.bench.inputs[self.name], self._ready
        self._latest = lambda: self._text(
            math.inf if overload else leads.shown(leads.sensed(mean(), ends) + error)
        )

    def _text(self, volts: float) -> str:
        full, power, digits = self._range or self._range_for(volts) or _RANGES[-1]
        if abs(volts) > full:
            return f"{math.copysign(200, volts):+.4f}E+33"
        return f"{volts / 10.0**power:+.{self._resolution + 1 - digits}f}E{power:+03d}"
