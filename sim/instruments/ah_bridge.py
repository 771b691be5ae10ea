"""Andeen-Hagerling 2500A, 2550A and 2700A capacitance bridges, each in its own dialect."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from ...config.quantities import Farads, Ratio
from ..bench import Bench
from ..instrument import Instrument
from ..traits import Duration, Spread, Traits

BadLine = Literal["oven", "bound", "excess-noise", "overload"]
_VOLTAGES = (
    15, 7.5, 3.75, 3, 1.5, 0.75, 0.375, 0.25, 0.125, 0.1, 0.05, 0.03, 0.015, 0.01, 0.005, 0.003,
    0.0015, 0.001, 0.0005,
)  # fmt: skip
_STEPS = (100, 120, 140, 160, 200, 240, 300, 400, 500, 600, 700, 800)
_FREQUENCIES = (50, 60, 70, 80, *_STEPS, *(10 * f for f in _STEPS), 10e3, 12e3, 14e3, 16e3, 20e3)
_FROM_COLD = (0.36, 0.4, 0.45, 0.53, 0.63, 0.79, 1.1, 1.64, 2.5, 4, 6.9, 12, 23, 44, 85, 184)
# The 2700A's seconds for each averaging exponent, at a high frequency and at 1 kHz.
_AT_HIGH = (0.28, 0.29, 0.3, 0.33, 0.37, 0.44, 0.58, 3.2, 4.8, 7.2, 12, 20, 36, 68, 140, 280)
_AT_1_KHZ = (0.36, 0.4, 0.45, 0.53, 0.63, 0.79, 1.1, 6.4, 10, 16, 28, 48, 92, 176, 360, 760)
_COMMON = ("SIngle", "Q", "AVerage", "Voltage", "SHow", "UNits", "NREMote", "LOCal")


class BridgeTraits(Traits):
    gain_error: Ratio = 0.0
    noise: Spread = 1e-7  # of the capacitance and of tan δ, for 1 s of averaging
    noise_floor: Annotated[Farads, Field(ge=0)] = 0.8e-18  # in addition, for 1 s at 15 V
    duration: Duration | None = None  # of every measurement, in place of the model's table
    # The measurements, counted from 1, that come out bad: { oven = [3, 4] }.
    bad_lines: dict[BadLine, list[int]] = Field(default_factory=dict[BadLine, list[int]])


class _Illegal(Exception):
    pass


def _word(text: str, choices: Sequence[str]) -> str:
    """The choice that `text` shortens. Its capitals are the least that may be typed."""
    for choice in choices:
        if choice.upper().startswith(text) and text.startswith(re.sub("[a-z]", "", choice)):
            return choice.upper()
    raise _Illegal(text)


def _number(text: str, least: float, most: float) -> float:
    if not re.fullmatch(r"(\d+\.?\d*|\.\d+)(E[-+]?\d+)?", text) or not least <= float(text) <= most:
        raise _Illegal(text)
    return float(text)


def _three_digits(volts: float) -> str:
    return f"{volts:#.3g}"


class _Bridge(Instrument):
    Traits = BridgeTraits
    command_ends = b"\r\n"
    words: ClassVar[Sequence[str]]
    times: ClassVar[Sequence[float]]
    echo_off: ClassVar[str]
    labels: ClassVar[Mapping[str, str]] = {"1": "NS", "2": "DS", "3": "KO", "4": "GO", "5": "GW"}

    def __init__(self, name: str, bench: Bench) -> None:
        super().__init__(name, bench)
        self.reply_end = "\r\n" if self.on_serial else "\n"
        self.echo = self.on_serial
        self.measured = 0
        self.reference = 0.0  # farads that it subtracts in its reference mode
        self._spoil: str | None = None
        self._busy_until = -math.inf
        self.reset()

    def reset(self) -> None:
        self.averaging, self.highest, self.frequency = 4, 15.0, 1000.0
        self.label, self.notation = "NS", "FLOATING"

    def inject(self, fault: str) -> bool:
        """Also any of the bad lines. A trip is the oven going off temperature."""
        known = fault in ("oven", "bound", "excess-noise", "overload", "trip")
        if known:
            self._spoil = "oven" if fault == "trip" else fault
        return known

    def execute(self, message: str) -> None:
        if not message.strip():
            return
        if self.echo:
            self.reply(f">{message}")  # after the prompt that it was typed at
        head, *rest = message.upper().replace(",", " ").split() or [","]
        try:
            if " ".join([head, *rest]) == self.echo_off:
                self.echo = False
            else:
                self.obey(_word(head, self.words), rest)
        except _Illegal as error:
            self.say(f"ILLEGAL WORD: {error}")

    def say(self, *lines: str) -> None:
        if not self.on_serial:
            self._replies.clear()  # on the bus, what was not read is overwritten
        for line in lines:
            self.reply(line, self._busy_until)

    def obey(self, word: str, rest: list[str]) -> None:
        argument = " ".join(rest)
        if word in ("SINGLE", "Q", "TRG", "*TRG") and not rest:
            self.measure()
        elif word == "AVERAGE" and argument.isdecimal():
            self.averaging = int(_number(argument, 0, 15))
        elif word == "VOLTAGE":
            self.highest = _number(argument, 0, 15)
        elif word == "UNITS" and argument in self.labels:
            self.label = self.labels[argument]
        elif word == "REFERENCE" and _word(argument, ("HAlt",)):
            self.reference = 0.0
        elif word == "SHOW":
            self.say(*self.show(argument))
        elif word not in ("NREMOTE", "LOCAL") or rest:
            raise _Illegal(argument or word)

    def show(self, what: str) -> list[str]:
        if _word(what, ("AVerage", "Voltage")) == "AVERAGE":
            return [f"AVERAGE    AVEREXP={self.averaging}"]
        return [f"VOLTAGE    HIGHEST= {_three_digits(self.highest):<8}V"]

    def voltage(self) -> float:
        return next((volts for volts in _VOLTAGES if volts <= self.highest), _VOLTAGES[-1])

    def takes(self) -> float:
        return self.times[self.averaging]

    def measure(self) -> None:
        averaged = self.times[self.averaging]
        began = max(self.clock.now(), self._busy_until)
        self.say()
        self._busy_until = began + self.seconds(self.traits.duration, self.takes())
        self.measured += 1
        planned = (kind for kind, numbers in self.traits.bad_lines.items() if self.measured in numbers)
        spoil, self._spoil = self._spoil or next(planned, None), None
        self.reply(lambda: self._result(averaged, spoil), self._busy_until)

    def _result(self, averaged: float, spoil: str | None) -> str:
        volts, omega = self.voltage(), 2 * math.pi * self.frequency
        self.bench.physics.advance()
        seen = self.bench.physics.admittance(self.name, self.frequency, volts) / omega
        leads = self.bench.inputs[self.name]
        seen *= (1 + self.traits.gain_error) * (leads.fault != "floating")
        spread = math.hypot(self.traits.noise * abs(seen), self.traits.noise_floor * 15 / volts)
        seen += complex(*self.random.standard_normal(2).tolist()) * spread / math.sqrt(averaged)
        seen = leads.shown(seen)
        farads, siemens = seen.imag - self.reference, seen.real * omega
        for failed, text in (
            (spoil == "excess-noise", "EXCESS NOISE"),
            (spoil == "overload" or farads > 1.2e-6, "CAP TOO HIGH"),
            (farads < -0.12e-6, "CAP TOO NEG"),
            (siemens > 60e-6, "LOSS TOO HIGH"),
            (siemens < -6e-6, "LOSS TOO NEG"),
        ):
            if failed:
                return text
        # With nothing but noise between its terminals, a ratio to the capacitance has only a bound.
        bound = spoil == "bound" or (self.label != "NS" and abs(farads) <= 10 * spread / math.sqrt(averaged))
        loss = 0.0 if bound else self._loss(farads, siemens, omega)
        if self.label == "KO" and not bound:
            farads *= 1 + (siemens / omega / farads) ** 2  # the series circuit's
        line = self.line(farads * 1e12, ">" if bound else "=", loss, volts)
        return f"{line} OVEN" if spoil == "oven" else line

    def _loss(self, farads: float, siemens: float, omega: float) -> float:
        if self.label == "NS":
            return siemens * 1e9
        if self.label == "DS":
            return siemens / omega / farads
        if self.label == "KO":
            return (1 / complex(siemens, omega * farads)).real / 1e3
        return 1e-9 / (siemens or 1e-18) if self.label == "GO" else siemens / omega * 1e12

    def field(self, value: float, decimals: int, width: int, digits: int = 9) -> str:
        """A minus sign takes the blank before a number. An exponent stands apart from it."""
        power, suffix = 0, ""
        if self.notation != "FLOATING":
            power = math.floor(math.log10(abs(value))) if value else 0
            power -= power % 3 if self.notation == "ENGINEERING" else 0
            suffix = f"E{power:+03d} "
        size = abs(value) / 10.0**power
        places = max(min(decimals + power, digits - len(str(int(size)))), 0) if value else 1
        return f"{'-' if value < 0 else ' '}{f'{size:.{places}f} ':<{width}}{suffix}"

    def volts_field(self, volts: float, width: int) -> str:
        return self.field(volts, 2 - math.floor(math.log10(volts)), width)

    def line(self, picofarads: float, mark: str, loss: float, volts: float) -> str:
        capacitance, lost = self.field(picofarads, 7, 12), self.field(loss, 9, 12, 10)
        return f"C={capacitance}PF L{mark}{lost}{self.label} V={self.volts_field(volts, 8)}V"


class AH2500A(_Bridge):
    model = "ah-2500a"
    words = (*_COMMON, "FOrmat", "BIas", "REFerence", "TRG")
    times = (0.04, 0.08, 0.14, 0.25, 0.5, 1, 2, 4, 8, 15, 30, 60, 120, 250, 500, 1000)
    echo_off = "BAUD ......0"

    def obey(self, word: str, rest: list[str]) -> None:
        if word == "FORMAT" and len(rest) == 2 and _word(rest[0], ("SPecial",)):
            self.notation = ("FLOATING", "SCIENTIFIC", "ENGINEERING")[int(_number(rest[1], 0, 2))]
        elif (word, rest) != ("BIAS", ["0"]):
            super().obey(word, rest)


class AH2550A(_Bridge):
    model = "ah-2550a"
    words = (*_COMMON, "REFerence", "*IDN?")
    times = _FROM_COLD
    echo_off = "SERIAL .....0"

    def obey(self, word: str, rest: list[str]) -> None:
        if word != "*IDN?":
            return super().obey(word, rest)
        # Only the first of the four lines is known.
        others = ("MODEL           AH2550A", f"SERIAL NUMBER   {self.serial}", "FIRMWARE        SIMULATED")
        return self.say("MANUFACTURER    ANDEEN-HAGERLING", *others)


class AH2700A(_Bridge):
    model = "ah-2700a"
    words = (*_COMMON, "FRequency", "FOrmat", "FIeld", "COntinuous", "BIas", "*IDN?", "*RST", "*TRG")
    times = _FROM_COLD  # for its noise
    echo_off = "SERIAL ECHO OFF"
    labels: ClassVar[Mapping[str, str]] = {label: label for label in ("NS", "DS", "KO", "GO", "JP")}

    def reset(self) -> None:
        super().reset()
        self.with_frequency = self.with_voltage = True

    def obey(self, word: str, rest: list[str]) -> None:
        if word == "*IDN?":
            self.say(f"ANDEEN-HAGERLING,AH2700A,{self.serial},SIMULATED")  # the real reply is unknown
        elif word == "*RST":
            self.reset()
        elif word == "FREQUENCY":
            wanted = _number(" ".join(rest), 50, 20e3)
            self.frequency = float(min(_FREQUENCIES, key=lambda choice: abs(choice - wanted)))
        elif word == "FORMAT" and len(rest) == 2:
            self._format(_word(rest[0], ("NOTation", "LAbel", "IEEe", "FWidth")), rest[1])
        elif word == "FIELD" and len(rest) == 6:
            on = [_word(rest[n], ("ON", "OFf")) == "ON" for n in (0, 1, 4, 5)]
            _number(rest[2], 0, 9)
            _number(rest[3], 0, 9)
            self.with_frequency, self.with_voltage = on[1], on[2]
        elif word in ("CONTINUOUS", "BIAS"):
            _word(" ".join(rest), ("OFf",))  # neither is simulated when on
        else:
            super().obey(word, rest)
            if word == "UNITS" and self.on_serial:
                self.say(self.line(0.0, "=", 0.0, self.voltage()))

    def _format(self, what: str, choice: str) -> None:
        if what == "NOTATION":
            self.notation = _word(choice, ("FLOating", "SCIentific", "ENGineering"))
        else:  # no line without labels, or with IEEE punctuation, is known
            _word(choice, {"LABEL": ("ON",), "IEEE": ("OFf",), "FWIDTH": ("FIXed", "VARiable")}[what])

    def show(self, what: str) -> list[str]:
        word = _word(what, ("AVerage", "Voltage", "FRequency"))
        if word == "FREQUENCY" and self.notation == "FLOATING":
            return [f"FREQUENCY {self.frequency:11.1f} Hz"]
        if word == "FREQUENCY":
            return [f"FREQUENCY       {self.field(self.frequency, 2, 7, 5)}HZ"]
        return (
            [f"VOLTAGE HIGHEST {_three_digits(self.highest):<8}V"]
            if word == "VOLTAGE"
            else super().show(what)
        )

    def takes(self) -> float:
        least = _AT_HIGH[self.averaging]
        return least + (_AT_1_KHZ[self.averaging] - least) * 1e3 / self.frequency

    def voltage(self) -> float:
        return max(self.highest, _VOLTAGES[-1])

    def line(self, picofarads: float, mark: str, loss: float, volts: float) -> str:
        width = 8 if self.notation == "FLOATING" else 7
        frequency = f"F={self.field(self.frequency, 2, width, 5)}HZ " if self.with_frequency else ""
        voltage = f" V={self.volts_field(volts, width + 1)}V" if self.with_voltage else ""
        capacitance, lost = self.field(picofarads, 7, 12), self.field(loss, 9, 12, 10)
        return f"{frequency}C={capacitance}PF L{mark}{lost}{self.label}{voltage}"
