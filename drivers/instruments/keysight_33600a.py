"""Keysight 33600A and 33500B generators: a source on one channel, and a bridge's injection on the other."""

import cmath
import math
from collections.abc import Callable, Mapping
from decimal import ROUND_FLOOR, ROUND_HALF_EVEN, Decimal
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ...config.circuit import Output
from ...config.instruments import InstrumentSettings
from ...config.quantities import Volts, format_quantity, reads, writes
from ..base import Identity
from ..faults import InstrumentFault, WrongInstrument
from ..roles import Injection, Reading, Source
from ..scpi import ScpiDriver

# The top sine frequency, and the number of channels.
_VARIANTS = {
    "33509B": (20e6, 1),
    "33510B": (20e6, 2),
    "33511B": (20e6, 1),
    "33512B": (20e6, 2),
    "33519B": (30e6, 1),
    "33520B": (30e6, 2),
    "33521A": (30e6, 1),
    "33521B": (30e6, 1),
    "33522A": (30e6, 2),
    "33522B": (30e6, 2),
    "33611A": (80e6, 1),
    "33612A": (80e6, 2),
    "33621A": (120e6, 1),
    "33622A": (120e6, 2),
}
_SETTING = r"[-+][0-9]\.[0-9]{6,17}E[-+][0-9]{2}"


def _greatest_emf(frequency: float) -> float:
    """10, 8 or 4 V peak to peak into 50 Ω, as rms with no load, rounded down."""
    return 7.071 if frequency <= 60e6 else 5.656 if frequency <= 80e6 else 2.828


class GeneratorSettings(InstrumentSettings):
    variant: str | None = None  # such as "33612A", so that its limits are known before it is asked
    channel: Literal[1, 2] = 1  # of the source; the injection is on the other
    # These three are not confirmed by a manual.
    amplitude_digits: Annotated[int, Field(ge=2, le=12)] = 4
    phase_resolution: Annotated[float, reads("deg"), writes("deg"), Field(ge=1e-9, le=10)] = 0.1
    least_amplitude: Annotated[Volts, Field(gt=0, le=1)] = 0.7072e-3  # rms, with no load

    @model_validator(mode="after")
    def _variant_fits(self) -> Self:
        if self.variant is not None and self.variant not in _VARIANTS:
            raise ValueError(f'the variant "{self.variant}" is unknown; choose from {", ".join(_VARIANTS)}')
        if self.variant is not None and self.channel > _VARIANTS[self.variant][1]:
            raise ValueError(f"a {self.variant} has only channel 1")
        return self


class Keysight33600A(ScpiDriver, Source, Injection):
    model = "keysight-33600a"
    also = ("keysight-33500b",)
    evidence = "manual or two drivers; voltage limits, angle unit and resolutions are recalled"
    identifies_as = "|".join(_VARIANTS)
    Settings = GeneratorSettings
    settings: GeneratorSettings  # pyright: ignore[reportIncompatibleVariableOverride]
    resistance = 50.0
    _found: str | None = None
    _largest = math.inf
    _output: Output | None = None
    _injected: tuple[float, float, float] | None = None  # amplitude, phase and frequency, while it is on

    @property
    def _variant(self) -> str:
        best = "33522B" if self.settings.model.endswith("33500b") else "33622A"
        return self._found or self.settings.variant or best

    @property
    def _channels(self) -> range:
        return range(1, _VARIANTS[self._variant][1] + 1)

    def identify(self) -> Identity:
        identity = super().identify()
        found = identity.text.split(",")[1].strip()
        if self.settings.variant not in (None, found):
            cause = f'expected a {self.settings.variant}, but it says "{identity.text}"'
            raise WrongInstrument(self.name, cause, identity.text)
        if self.settings.channel > _VARIANTS[found][1]:
            raise WrongInstrument(self.name, f"this {found} has no channel 2", identity.text)
        self._found = found
        return identity

    def prepare(self) -> None:
        super().prepare()
        self._largest, self._output, self._injected = math.inf, None, None
        self.send("UNIT:ANGL DEG")
        for n in self._channels:
            # The load comes first: it rescales the amplitude, and can put the unit back to Vpp.
            self.send(f"OUTP{n}:LOAD INF")
            self.send(f"SOUR{n}:FUNC SIN")
            self.send(f"SOUR{n}:VOLT:UNIT VRMS")
            self.send(f"SOUR{n}:VOLT:OFFS 0")
            self.send(f"SOUR{n}:VOLT {self.settings.least_amplitude!r} VRMS")
            self._expect_emf(n)
        self.check_errors()

    def refusal(self, output: Output, load: float) -> str | None:
        top = _VARIANTS[self._variant][0]
        least, greatest = self.settings.least_amplitude, _greatest_emf(output.frequency)
        if output.unit != "V" or not output.frequency:
            return f"a generator is used for ac voltage only, not {output}"
        if not 1e-6 <= output.frequency <= top:
            return f"{output} is beyond the {format_quantity(top, 'Hz')} of a {self._variant}"
        if not least * (1 - 1e-9) <= output.amplitude <= greatest * (1 + 1e-9):
            span = f"{format_quantity(least, 'V')} to {format_quantity(greatest, 'V')}"
            return f"{output} is outside the {span} that it makes at that frequency, behind its 50 Ω"
        return None

    def limit(self, largest: float, unit: str) -> None:
        n = self.settings.channel
        if unit != "V" or not largest >= self.settings.least_amplitude:
            raise InstrumentFault(self.name, f"it cannot be limited to {format_quantity(largest, unit)}")
        if self._output is not None and self._output.amplitude > largest:
            self.set(self._output._replace(amplitude=self.settings.least_amplitude))
        # The limits are peak values, and the margin covers their own rounding.
        peak = min(float(f"{largest * math.sqrt(2) * 1.001:.4g}"), 10.0)
        self.send(f"SOUR{n}:VOLT:LIM:HIGH {peak!r}")
        self.send(f"SOUR{n}:VOLT:LIM:LOW {-peak!r}")
        self.send(f"SOUR{n}:VOLT:LIM:STAT ON")
        self.check_errors()
        self._expect(f"SOUR{n}:VOLT:LIM:HIGH?", peak, peak * 1e-3)
        self._expect(f"SOUR{n}:VOLT:LIM:LOW?", -peak, peak * 1e-3)
        self._expect_state(f"SOUR{n}:VOLT:LIM:STAT?", True, "its voltage limits are")
        self._largest = largest

    def set(self, output: Output) -> Output:
        if cause := self.refusal(output, math.inf):
            raise InstrumentFault(self.name, cause)
        if output.amplitude > self._largest * (1 + 1e-9):
            raise InstrumentFault(self.name, f"{output} is above its limit of {self._largest:g} V")
        n, before, self._output = self.settings.channel, self._output, None
        amplitude = self._settable(output.amplitude, min(self._largest, _greatest_emf(output.frequency)))
        # What was read back is rounded to 1 µHz, and aligning the phases again disturbs the output.
        retuned = before is None or abs(before.frequency - output.frequency) > 0.51e-6
        self._program(n, amplitude, output.frequency if retuned else None, before.amplitude if before else 0)
        if retuned and self._injected:
            self.send("PHAS:SYNC")
        self.check_errors()
        frequency, _ = self._expect_frequency(n, output.frequency)
        self._output = Output(self._expect_amplitude(n, amplitude)[0], "V", frequency)
        return self._output

    def operate(self) -> None:
        self._switch_on(self.settings.channel)

    def standby(self) -> None:
        self._injected = None
        for n in self._channels:
            self.send(f"OUTP{n} OFF")
        if self._found is None:
            self.identify()  # asking after a channel that it lacks would get no reply
        for n in self._channels:
            self._expect_state(f"OUTP{n}?", False, f"output {n} is")

    def wait_settled(self) -> None:
        self.match(r"\+?1", self.ask("*OPC?"), "the end of an operation")

    def verify(self) -> None:
        n = self.settings.channel
        if self._output is None:
            raise InstrumentFault(self.name, "its output has not been set")
        self._verify(n, self._output.amplitude, self._output.frequency)
        if self._injected:
            amplitude, phase, frequency = self._injected
            self._verify(3 - n, amplitude, frequency)
            self._expect(f"SOUR{3 - n}:PHAS?", phase, 1e-9)
        self.check_errors()

    def own_checks(self) -> Mapping[str, Callable[[], object]]:
        def phase() -> None:
            n = self._channels[-1]
            self.send(f"SOUR{n}:PHAS 30.0")
            self._synchronise()
            self.check_errors()
            self._expect(f"SOUR{n}:PHAS?", 30.0, self.settings.phase_resolution)
            self.send(f"SOUR{n}:PHAS 0.0")

        return {"phase and sync": phase} if len(self._channels) > 1 else {}

    def _synchronise(self) -> None:
        for command in ("OUTP:SYNC 1", f"OUTP:SYNC:SOUR CH{self.settings.channel}", "PHAS:SYNC"):
            self.send(command)

    def injection_range(self) -> tuple[float, float]:
        return self.settings.least_amplitude, _greatest_emf(0.0)

    def inject(self, setting: complex, frequency: float) -> tuple[Reading, Reading]:
        if len(self._channels) < 2:
            raise InstrumentFault(self.name, f"a {self._variant} has no second channel for the injection")
        if cause := self.refusal(Output(abs(setting), "V", frequency), math.inf):
            raise InstrumentFault(self.name, f"an injection of {cause}")
        n, step = 3 - self.settings.channel, self.settings.phase_resolution
        amplitude = self._settable(abs(setting), _greatest_emf(frequency))
        # It accepts a finer phase than it may make, so send none: the readback is then the real setting.
        phase = round(round(math.degrees(cmath.phase(setting)) / step) * step, 9)
        before, self._injected = self._injected, None
        retuned = before is None or before[2] != frequency
        self._program(n, amplitude, frequency if retuned else None, before[0] if before else math.inf)
        self.send(f"SOUR{n}:PHAS {phase!r}")
        if retuned:
            self._synchronise()
            self._expect_frequency(n, frequency)
        self.check_errors()
        amplitude, amplitude_reply = self._expect_amplitude(n, amplitude)
        phase, phase_reply = self._expect(f"SOUR{n}:PHAS?", phase, step)
        self._switch_on(n)
        self._injected = (amplitude, phase, frequency)
        made, reply = cmath.rect(amplitude, math.radians(phase)), f"{amplitude_reply};{phase_reply}"
        return Reading(made.real, reply, "injection in-phase"), Reading(
            made.imag, reply, "injection quadrature"
        )

    def _settable(self, amplitude: float, most: float) -> float:
        """The nearest amplitude that it resolves, but never one above `most`."""
        exact = Decimal(f"{amplitude:.12e}")
        step = Decimal(1).scaleb(exact.adjusted() + 1 - self.settings.amplitude_digits)
        nearest = float(exact.quantize(step, ROUND_HALF_EVEN))
        if nearest > most * (1 + 1e-9):
            nearest = float(exact.quantize(step, ROUND_FLOOR))
        return max(nearest, self.settings.least_amplitude)

    def _program(self, n: int, amplitude: float, frequency: float | None, before: float) -> None:
        # Down before a new frequency and up after it, so that no step between exceeds either setting.
        commands = [f"SOUR{n}:VOLT {amplitude!r} VRMS"]
        if frequency is not None:
            commands.insert(1 if amplitude < before else 0, f"SOUR{n}:FREQ {frequency:.15g}")
        for command in commands:
            self.send(command)

    def _switch_on(self, n: int) -> None:
        self.send(f"OUTP{n} ON")
        self._expect_state(f"OUTP{n}?", True, f"output {n} is")

    def _verify(self, n: int, amplitude: float, frequency: float) -> None:
        self._expect_state(f"OUTP{n}?", True, f"output {n} is")
        self._expect_emf(n)
        self._expect(f"SOUR{n}:VOLT?", amplitude, amplitude * 1e-12)
        self._expect_frequency(n, frequency)

    def _expect_emf(self, n: int) -> None:
        load, unit = self.ask(f"OUTP{n}:LOAD?"), self.ask(f"SOUR{n}:VOLT:UNIT?")
        self.match("VPP|VRMS|DBM", unit, "a unit of amplitude")
        if self.number(load) != 9.9e37 or unit != "VRMS":
            cause = f"channel {n} states its amplitude in {unit} into {load} Ω, not in VRMS with no load"
            raise InstrumentFault(self.name, cause, load)

    def _expect_amplitude(self, n: int, amplitude: float) -> tuple[float, str]:
        step = 10.0 ** (math.floor(math.log10(amplitude)) + 1 - self.settings.amplitude_digits)
        return self._expect(f"SOUR{n}:VOLT?", amplitude, step * 1.01)

    def _expect_frequency(self, n: int, frequency: float) -> tuple[float, str]:
        return self._expect(f"SOUR{n}:FREQ?", frequency, max(1e-6, frequency * 1e-13))

    def _expect(self, query: str, wanted: float, within: float) -> tuple[float, str]:
        """It clips what it cannot make, so every setting is read back."""
        reply = self.ask(query)
        value = self.number(reply, _SETTING)
        if abs(value - wanted) > within:
            raise InstrumentFault(self.name, f"{query} reads {value:.12g}, not the {wanted:.12g} set", reply)
        return value, reply

    def _expect_state(self, query: str, on: bool, what: str) -> None:
        reply = self.ask(query)
        if (self.match("[01]", reply, "0 or 1")[0] == "1") != on:
            raise InstrumentFault(self.name, f"{what} {'off' if on else 'still on'}", reply)
