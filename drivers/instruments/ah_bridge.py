"""Andeen-Hagerling 2500A, 2550A and 2700A capacitance bridges. They are not SCPI, and differ in dialect."""

import math
import re
from collections import deque
from collections.abc import Sequence
from typing import ClassVar

from ...config.circuit import Output
from ...config.instruments import InstrumentSettings
from ...config.quantities import format_quantity
from ..base import Clock, Driver, Identity, Link
from ..faults import BadReply, InstrumentFault, WrongInstrument
from ..roles import CapacitanceMeter, Reading
from .ah_replies import NUMBER, parse_result, value_of

# Seconds for each averaging exponent.
_TIMES_2500A = (0.04, 0.08, 0.14, 0.25, 0.5, 1, 2, 4, 8, 15, 30, 60, 120, 250, 500, 1000)
_TIMES_2550A = (0.36, 0.4, 0.45, 0.53, 0.63, 0.79, 1.1, 1.64, 2.5, 4, 6.9, 12, 23, 44, 85, 184)
# The 2700A takes so many seconds, and so many periods. From AH2700A.pm in lab-measurement/Lab-Measurement.
_TIMES_2700A = (0.28, 0.29, 0.3, 0.33, 0.37, 0.44, 0.58, 3.2, 4.8, 7.2, 12, 20, 36, 68, 140, 280)
_PERIODS = (80, 110, 150, 200, 260, 350, 520, 3200, 5200, 8800, 16e3, 28e3, 56e3, 108e3, 220e3, 480e3)
_DECADE = (100, 120, 140, 160, 200, 240, 300, 400, 500, 600, 700, 800)
_ROUGH = 2  # an averaging exponent that takes under half a second
_NO_IDENTITY = "ILLEGAL WORD: *IDN?"


class _Bridge(Driver, CapacitanceMeter):
    """It has no error queue: a refused command shows as a line of text, or as an unchanged setting."""

    type_name: ClassVar[str]
    times: ClassVar[Sequence[float]]
    frequencies: ClassVar[Sequence[float]] = (1000,)
    formats: ClassVar[Sequence[str]] = ("REF HALT", "UNITS 2")  # no reference subtracted; loss as tan δ
    cannot = frozenset({"errors"})

    def __init__(self, name: str, settings: InstrumentSettings, link: Link, clock: Clock) -> None:
        super().__init__(name, settings, link, clock)
        self._serial = settings.interface == "serial"
        self.command_end = "\r" if self._serial else "\n"
        self._sent: deque[str] = deque(maxlen=16)
        self._output: Output | None = None
        self._patience, self._exponent = 0.0, 0

    def send(self, command: str) -> None:
        self._sent.append(command)
        super().send(command)

    def receive(self, takes: float = 0.0) -> str:
        for _ in range(40):
            if line := self._content(super().receive(takes)):
                return line
        raise BadReply(self.name, "it sends nothing but empty lines and echoes")

    def _content(self, line: str) -> str:
        """Without prompts and echoes. The echo is left on: a slip in turning it off changes the baud rate."""
        if not self._serial:
            return line.strip("\r\n")
        parts = (part.lstrip("> \n") for part in line.split("\r"))
        return "\r".join(part for part in parts if part and part not in self._sent)

    def resynchronise(self) -> None:
        try:
            super().resynchronise()
        except BadReply as fault:
            if "PF" not in (fault.reply or ""):
                raise
            self.send("SINGLE")  # it was left measuring continuously, and this ends that
            self.drain(2.0)
            super().resynchronise()

    def identify(self) -> Identity:
        lines = [self.ask("*IDN?"), *filter(None, map(self._content, self.drain()))]
        text = "; ".join(" ".join(line.split()) for line in lines)
        own = re.match(r"(MANUFACTURER )?ANDEEN[- ]HAGERLING\b[ -~]*$", text) and " PF " not in text
        named = re.search(r"(?<![0-9])(2500|2550|2700)A", text)
        if lines == [_NO_IDENTITY]:
            fits = self.type_name == "2500A"
        elif own:
            fits = self.type_name != "2500A" and (named is None or named[0] == self.type_name)
        elif len(lines) == 1 and re.fullmatch(r"[A-Za-z][^,]*,[^,]+,[^,]*,.*", text):
            fits = False
        else:
            raise BadReply(self.name, f"{text[:100]!r} is not an identity", text)
        if not fits:
            raise WrongInstrument(self.name, f'expected an {self.model}, but it says "{text}"', text)
        if not own:
            return Identity("")
        serial = re.search(r"(?:SERIAL(?: NUMBER)? |2700A[^,;]*, ?)([0-9]+)", text)
        return Identity(text, serial[1] if serial else None)

    def prepare(self) -> None:
        self._output = None
        for command in self.formats:
            self.send(command)
        # On a serial link a change of unit can itself bring a result line.
        for line in map(self._content, self.drain(1.0)):
            if line.startswith("ILLEGAL"):
                raise InstrumentFault(self.name, f"it refused a command: {line}", line)
        self._averaging()
        modes = "zero mode" if "REF HALT" in self.formats else "reference and zero modes"
        self.remark(f"no command is on record for its {modes}, which must be off at its panel")

    def release(self) -> None:
        if not self._serial:
            self.send("LOC")

    def refusal(self, output: Output, capacitance: float) -> str | None:
        if output.unit != "V" or not 0.0005 <= output.amplitude <= 15:
            return f"{output} is outside the 0.5 mV to 15 V that it applies"
        if output.frequency not in self.frequencies:
            nearest = format_quantity(min(self.frequencies, key=lambda f: abs(f - output.frequency)), "Hz")
            return f"it cannot measure at {format_quantity(output.frequency, 'Hz')}; the nearest is {nearest}"
        if not -0.12e-6 <= capacitance <= 1.2e-6:
            return f"{format_quantity(capacitance, 'F')} is beyond its 1.2 µF"
        return None

    def configure(self, output: Output, averaging: int) -> float:
        if cause := self.refusal(output, 0.0):
            raise InstrumentFault(self.name, cause)
        if not 0 <= averaging <= 15:
            raise InstrumentFault(self.name, f"its averaging runs from 0 to 15, not {averaging}")
        self._output = None
        # It shows three digits. Round down, because this is a limit.
        step = 10.0 ** (math.floor(math.log10(output.amplitude)) - 2)
        highest = round(math.floor(output.amplitude / step + 1e-6) * step, 6)
        self.send(f"VOLTAGE {highest:g}")
        shown = self.match(rf"VOLTAGE +HIGHEST=? *({NUMBER}) *V *", self.ask("SH V"), "its voltage limit")
        self._expect("voltage limit", value_of(shown[1]), highest)
        self._tune(output.frequency)
        self._average(averaging)
        self._output, self._exponent = output, averaging
        self._patience = 2 * max(_TIMES_2500A[averaging], _TIMES_2550A[averaging])
        self._patience *= max(1.0, 1000 / output.frequency)
        takes = self.measuring_time(output.frequency, averaging)
        self._patience = max(self._patience, 2 * takes)
        return takes

    def measuring_time(self, frequency: float, averaging: int) -> float:
        return self.times[averaging]

    def _single(self) -> tuple[str, Output]:
        if self._output is None:
            raise InstrumentFault(self.name, "it has not been configured")
        if self._serial:
            # Results queue up here. One that nobody asked for would put every later one a measurement behind.
            self.drain(0.02)
        return self.ask("SINGLE", self._patience), self._output

    def measure_roughly(self) -> tuple[Reading, ...]:
        self.send(f"AVERAGE {min(self._exponent, _ROUGH)}")
        line, _ = self._single()
        result = parse_result(self.name, line, rough=True)
        self._average(self._exponent)
        volts = [] if result.voltage is None else [Reading(result.voltage, line, "rough voltage", "V")]
        return (Reading(result.capacitance, line, "rough capacitance", "F"), *volts)

    def measure_capacitance(self) -> tuple[Reading, ...]:
        line, output = self._single()
        result, frequency = parse_result(self.name, line), output.frequency
        if result.voltage is None or (result.frequency is None and len(self.frequencies) > 1):
            # A line cut short before its voltage could also have lost an OVEN.
            cause = f"{line!r} lacks a field; it was cut short, or the field must be turned on at the bridge"
            raise BadReply(self.name, cause, line)
        if result.frequency not in (None, frequency):
            raise BadReply(self.name, f"it measured at {result.frequency:g} Hz, not {frequency:g} Hz", line)
        if not 0 < result.voltage <= output.amplitude * 1.005:
            cause = f"it applied {result.voltage:g} V, under a limit of {output.amplitude:g} V"
            raise BadReply(self.name, cause, line)
        if not -0.12e-6 <= result.capacitance <= 1.2e-6:
            raise BadReply(self.name, f"{line!r} is beyond the range of the bridge", line)
        loss = result.loss
        if result.label == "NS" and result.capacitance:
            loss *= 1e-9 / (2 * math.pi * frequency * result.capacitance)
        elif result.label != "DS":
            raise BadReply(self.name, f"it gives the loss in {result.label}, not as tan δ", line)
        return (
            Reading(result.capacitance, line, "capacitance", "F"),
            Reading(loss, line, "loss", "1"),
            Reading(result.voltage, line, "voltage", "V"),
            Reading(frequency, line, "frequency", "Hz"),
        )

    def _tune(self, frequency: float) -> None:
        """Only the 2700A has a choice."""

    def _average(self, exponent: int) -> None:
        self.send(f"AVERAGE {exponent}")
        self._expect("averaging", self._averaging(), exponent)

    def _averaging(self) -> int:
        return int(self.match(r"AVERAGE +AVEREXP= *([0-9]{1,2}) *", self.ask("SH AV"), "its averaging")[1])

    def _expect(self, what: str, found: float, wanted: float) -> None:
        if not math.isclose(found, wanted, rel_tol=1e-9):
            raise InstrumentFault(self.name, f"its {what} reads {found:g}, not the {wanted:g} set")


class AH2500A(_Bridge):
    model = "ah-2500a"
    evidence = "two drivers, with real replies; no manual; the notation and REF HALT are from one driver"
    cannot = frozenset({"identity", "errors"})
    type_name = "2500A"
    times = _TIMES_2500A
    formats = ("FO SP 0", "BIAS 0", *_Bridge.formats)


class AH2550A(_Bridge):
    model = "ah-2550a"
    evidence = "two drivers; REF HALT from one; no manual, and no real result line was seen"
    type_name = "2550A"
    times = _TIMES_2550A


class AH2700A(_Bridge):
    model = "ah-2700a"
    evidence = (
        "two drivers, with real replies; no manual; formats and times are from one driver; identity unseen"
    )
    type_name = "2700A"
    times = _TIMES_2700A
    frequencies = (50, 60, 70, 80, *_DECADE, *(10 * f for f in _DECADE), *(100 * f for f in _DECADE[:5]))
    formats = (
        "CO OF",
        "BIAS OFF",
        "FO NOTAT FLOAT",
        "FO LA ON",
        "FO IEE OF",
        "FO FW FIX",
        "FIELD OFF,ON,9,9,ON,ON",
        "UN DS",
    )

    def measuring_time(self, frequency: float, averaging: int) -> float:
        return self.times[averaging] + _PERIODS[averaging] / frequency

    def _tune(self, frequency: float) -> None:
        self.send(f"FREQUENCY {frequency:g}")
        shown = self.match(rf"FREQUENCY +({NUMBER}) *(?:HZ|Hz) *", self.ask("SH FR"), "its frequency")
        self._expect("frequency", value_of(shown[1]), frequency)
