"""The Signal Recovery 7265 lock-in amplifier. Its filters are simulated as RC stages."""

import cmath
import math
import re

from ..bench import Bench
from ..instrument import Instrument
from ..physics.low_pass import LowPass
from .srs_lock_in import LockInTraits

# Each setting at power-on, and its limits.
_SETTINGS: dict[str, tuple[float, float, float]] = {
    "IMODE": (0, 0, 2), "VMODE": (1, 0, 3), "FLOAT": (0, 0, 1), "CP": (0, 0, 1), "FET": (0, 0, 1),
    "IE": (0, 0, 2), "REFN": (1, 1, 65535), "AUTOMATIC": (0, 0, 1), "ACGAIN": (0, 0, 9), "SEN": (26, 1, 27),
    "TC": (11, 0, 29), "SLOPE": (1, 0, 3), "XOF": (0, 0, 1), "YOF": (0, 0, 1),
    "OA.": (0.5, 0, 5), "OF.": (1e3, 0, 250e3), "REFP.": (0, -360, 360),
}  # fmt: skip
_INVALID, _BAD_VALUE = 2, 4
_Y, _X, _INPUT, _UNLOCKED = 8, 16, 64, 128
_OFFSET = 0.1  # of the full scale, while XOF or YOF is on


def _stepped(steps: int) -> float:
    """So many steps of 1, 2, 5 above 1."""
    return (1, 2, 5)[steps % 3] * 10.0 ** (steps // 3)


class SignalRecovery7265(Instrument):
    model = "signal-recovery-7265"
    Traits = LockInTraits
    command_ends = b"\r\n"
    reply_end = "\r\n"

    def __init__(self, name: str, bench: Bench) -> None:
        super().__init__(name, bench)
        self.values = {word: setting[0] for word, setting in _SETTINGS.items()}  # kept through a power cut
        self.filter = LowPass(self.traits.noise, self.random, self.clock.now())
        self._input, self._status, self._suffering = 0j, 0, 0
        self._reshape()
        bench.observers.append(self._follow)

    @property
    def full_scale(self) -> float:
        return _stepped(int(self.values["SEN"])) * 1e-9

    def inject(self, fault: str) -> bool:
        self._suffering |= (bits := {"overload": _INPUT, "trip": _UNLOCKED}.get(fault, 0))
        return bool(bits)

    def execute(self, message: str) -> None:
        if not message.strip():
            return
        if self.on_serial:
            self.reply(f"*{message}")  # its prompt, and the echo
        word, *arguments = message.upper().split()
        before, self._status = self._status, 0
        if word in self.values and arguments:
            self._set(word, arguments[0])
        elif word in self.values:
            value = self.values[word]
            self.reply(f"{value:.4E}\0" if word[-1] == "." else f"{value:.0f}" + ",0" * word.endswith("OF"))
        elif word == "ID":
            self.reply("7265")
        elif word == "ST":
            self.reply(str(1 | before))
        elif word == "N":
            self.reply(str(self._overloads()))
            self._suffering = 0
        elif (numbers := self._read(word)) is not None:
            self.reply(",".join(f"{each:+.4E}" for each in numbers) + "\0")
        else:
            self._status = _INVALID

    def _set(self, word: str, text: str) -> None:
        _, least, most = _SETTINGS[word]
        form = r"[-+]?(\d+\.?\d*|\.\d+)(E[-+]?\d+)?" if word[-1] == "." else r"\d+"
        if not (re.fullmatch(form, text) and least <= float(text) <= most):
            self._status = _BAD_VALUE
            return
        self._follow()
        self.values[word] = float(text)
        self._reshape()
        self._follow()

    def _read(self, word: str) -> tuple[float, ...] | None:
        if word == "SEN.":
            return (self.full_scale,)
        if word not in ("XY.", "X.", "Y.", "MAG.", "PHA."):
            return None
        self.bench.physics.advance()
        self.filter.density = math.hypot(self.traits.noise, self.bench.physics.detector_noise(self.name))
        output = self.bench.inputs[self.name].shown(self._follow() + self.filter.noise(self.clock.now()))
        output -= complex(self.values["XOF"], self.values["YOF"]) * _OFFSET * self.full_scale
        x, y = (
            min(max(each, -3 * self.full_scale), 3 * self.full_scale) for each in (output.real, output.imag)
        )
        polar = {"MAG.": (math.hypot(x, y),), "PHA.": (math.degrees(math.atan2(y, x)),)}
        return {"XY.": (x, y), "X.": (x,), "Y.": (y,), **polar}[word]

    def _overloads(self) -> int:
        self.bench.physics.advance()
        output, most = self._follow(), 3 * self.full_scale
        over = _X * (abs(output.real) > most) + _Y * (abs(output.imag) > most)
        return self._suffering | over | _INPUT * (abs(self._input) > min(2.0, 1e4 * self.full_scale))

    def _reshape(self) -> None:
        index = int(self.values["TC"])
        seconds = 10e-6 * 2**index if index < 7 else _stepped(index - 5) * 1e-3
        self.filter.reshape(seconds, int(self.values["SLOPE"]) + 1, self.clock.now())

    def _follow(self) -> complex:
        leads, values = self.bench.inputs[self.name], self.values
        hears = values["REFN"] == 1 and values["VMODE"] and not values["IMODE"] and leads.fault != "floating"
        signal = leads.sensed(self.bench.physics.detector(self.name), self.clock.now()) if hears else 0j
        self._input = signal * cmath.rect(1, -math.radians(values["REFP."])) + self.traits.offset * (1 + 1j)
        return self.filter.follow(self._input, self.clock.now())
