"""What Fluke's calibrators share. Their serial port is in computer mode; terminal mode is not simulated."""

import math
import re
from abc import abstractmethod
from collections import deque
from collections.abc import Mapping
from typing import ClassVar, NamedTuple

from ..bench import Bench, Drive
from ..instrument import Instrument
from ..traits import Duration, SourceTraits

_PREFIXES = {"": 1.0, "U": 1e-6, "M": 1e-3, "K": 1e3, "MA": 1e6}
_STALE = 0.06  # the settled bit lags a command by this
SWITCH = {"ON": True, "OFF": False}


class CalibratorTraits(SourceTraits):
    standby_between_dc_and_ac: bool = True  # the sources disagree on what the real ones do
    status_lag: Duration | None = (
        None  # of the operate bit; by default 1.2 s at a hazardous voltage, else none
    )


class Span(NamedTuple):
    """One range."""

    name: str
    top: float
    resolution: float
    burden: float  # amperes from a voltage, or volts from a current
    resistance: float = 0.0
    hertz: tuple[float, float] = (0.0, 0.0)


class Refused(Exception):
    """Its argument is a key of the model's `faults`."""


class FlukeCalibrator(Instrument):
    Traits = CalibratorTraits
    command_ends = b"\r\n"
    spans: Mapping[str, tuple[Span, ...]]  # by function: DCV, ACV, DCI, ACI
    least: ClassVar[Mapping[str, float]]
    faults: ClassVar[Mapping[str, tuple[int, str]]]
    hazardous: ClassVar[float]
    _slow = False  # its output was last on at a hazardous voltage

    def __init__(self, name: str, bench: Bench) -> None:
        super().__init__(name, bench)
        self.reply_end = "\r\n" if self.on_serial else "\n"
        self._on_bus = self.settings.interface == "bus"
        tops = {"V": self.spans["DCV"][-1].top, "A": self.spans["DCI"][-1].top}
        self.limits = {unit: (top, -top) for unit, top in tops.items()}  # kept through a power cut
        self.queue: deque[str] = deque()
        self.power_cycle()

    @abstractmethod
    def query(self, header: str, parameters: list[str]) -> str:
        """The queries whose replies differ between the models."""

    def power_cycle(self) -> None:
        super().power_cycle()
        self.queue.clear()
        self.remote = self._on_bus

    def reset(self) -> None:
        self.on, self.guard = False, False
        self.amplitude, self.unit, self.frequency = 0.0, "V", 0.0
        self._settled = self._stale_until = -math.inf
        self._shown = [(-math.inf, False)]  # the operate bit, and from when
        self._publish()

    def clear(self) -> None:
        super().clear()
        if self._on_bus:
            self.remote = True  # the controller has addressed it afresh

    def receive(self, data: bytes) -> None:
        before, interrupt, after = data.rpartition(b"\x03") if self.on_serial else (b"", b"", data)
        if interrupt:
            super().receive(before)
            self.clear()
        super().receive(after)

    def inject(self, fault: str) -> bool:
        if fault == "trip" and self.on:
            self._trip("tripped")
            return True
        if fault == "local":
            self.remote = False
        return fault == "local"

    @property
    def function(self) -> str:
        return ("AC" if self.frequency else "DC") + ("V" if self.unit == "V" else "I")

    @property
    def span(self) -> Span:
        return self._span(self.function, self.amplitude, self.frequency)

    def execute(self, message: str) -> None:
        answers, at = list[str](), -math.inf
        for command in filter(None, (part.strip() for part in message.upper().split(";"))):
            header, _, rest = command.partition(" ")
            parameters = [part.strip() for part in rest.split(",")] if rest.strip() else []
            try:
                if header in ("*OPC?", "*WAI"):
                    at = self._settled
                if header.endswith("?"):
                    answers.append(self._answer(header, parameters))
                elif header != "*WAI":
                    self._obey(header, parameters)
            except Refused as refusal:
                self._queue(refusal.args[0])
                break
        if answers:
            self.reply(";".join(answers), at)

    def _queue(self, fault: str) -> None:
        if len(self.queue) < 16:
            self.queue.append(fault)

    def next_fault(self) -> tuple[int, str]:
        return self.faults[self.queue.popleft()] if self.queue else (0, "No Error")

    def _answer(self, header: str, parameters: list[str]) -> str:
        match header, parameters:
            case "*OPC?", []:
                return "1"
            case "FAULT?", []:
                return str(self.next_fault()[0])
            case "LIMIT?", []:
                return ",".join(f"{limit:.6E}" for unit in "VA" for limit in self.limits[unit])
            case "ISR?", []:
                self._check_load()
                now = self.clock.now()
                settled = now >= self._settled or now < self._stale_until
                on = next(shown for since, shown in reversed(self._shown) if since <= now)
                return str(on + 2 * self.guard + 2048 * self.remote + 4096 * settled + self.modes())
            case _:
                return self.query(header, parameters)

    def _obey(self, header: str, parameters: list[str]) -> None:
        match header, parameters:
            case "*CLS", []:
                self.queue.clear()
            case "REMOTE" | "LOCKOUT" | "LOCAL", []:
                if self._on_bus:
                    raise Refused("serial only")
                self.remote = header != "LOCAL"
            case _ if not self.remote:
                raise Refused("remote only")
            case "*RST", []:
                self.reset()
            case "STBY", []:
                self.on = False
                self._publish()
            case "OPER", []:
                if self.queue and self.unit == "V" and abs(self.amplitude) >= self.hazardous:
                    raise Refused("fault pending")
                if not self.on:
                    self.on = True
                    self._unsettle(0.0)
            case "OUT", [_] | [_, _]:
                self._output([self._quantity(text) for text in parameters])
            case "LIMIT", [high, low]:
                self._limit(self._quantity(high), self._quantity(low))
            case "EXTGUARD", [state] if state in SWITCH:
                self.guard = SWITCH[state]
            case "OUT" | "LIMIT" | "OPER" | "STBY", _:
                raise Refused("count")
            case _:
                self.command(header, parameters)

    def command(self, header: str, parameters: list[str]) -> None:
        """The commands of one model alone."""
        raise Refused("unknown")

    def modes(self) -> int:
        """The status bits of one model alone."""
        return 0

    def terminals(self, drive: Drive) -> Drive:
        """What the circuit gets of a setting."""
        return drive

    def check(self, function: str, amplitude: float, frequency: float) -> None:
        """Refuse what one model alone cannot make."""

    @staticmethod
    def _quantity(text: str) -> tuple[float, str]:
        found = re.fullmatch(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d{1,2})?) *([A-Z]*)", text)
        if found is None:
            raise Refused("value")
        unit = re.fullmatch("(U|M|K|MA|)(V|A|HZ)", found[2])
        if unit is None:
            raise Refused("unit")
        return float(found[1]) * (1e6 if unit[0] == "MHZ" else _PREFIXES[unit[1]]), unit[2]

    def _span(self, function: str, amplitude: float, frequency: float) -> Span:
        spans = self.spans[function]
        return next((span for span in spans if abs(amplitude) < span.top - span.resolution / 2), spans[-1])

    def _output(self, quantities: list[tuple[float, str]]) -> None:
        amplitude, unit, frequency = self.amplitude, self.unit, self.frequency  # what is left out stays
        if [given == "HZ" for _, given in quantities] not in ([False], [True], [False, True]):
            raise Refused("unit")
        for value, given in quantities:
            if given == "HZ":
                frequency = value
            else:
                amplitude, unit = value, given
        function = ("AC" if frequency else "DC") + ("V" if unit == "V" else "I")
        span, (high, low) = self._span(function, amplitude, frequency), self.limits[unit]
        amplitude = float(f"{round(amplitude / span.resolution) * span.resolution:.10g}")
        if frequency > 0:
            digits = 3 if frequency < 1.2e6 else 1
            frequency = round(frequency, digits - math.floor(math.log10(frequency / 1.2) + 1e-12))
        for fault, found in (
            ("too large", abs(amplitude) > span.top),
            ("too small", amplitude < self.least.get(function, -math.inf)),
            ("too high", frequency > span.hertz[1]),
            ("too low", frequency < span.hertz[0]),
            ("limit", not low <= amplitude <= high),
        ):
            if found:
                raise Refused(fault)
        self.check(function, amplitude, frequency)
        if (amplitude, unit, frequency) == (self.amplitude, self.unit, self.frequency):
            return
        rises = unit == "V" and abs(self.amplitude) < self.hazardous <= abs(amplitude)
        if (
            rises
            or unit != self.unit
            or (function != self.function and self.traits.standby_between_dc_and_ac)
        ):
            self.on = False
        moved = span != self.span or amplitude * self.amplitude < 0
        self.amplitude, self.unit, self.frequency = amplitude, unit, frequency
        self._unsettle(float(moved))

    def _limit(self, high: tuple[float, str], low: tuple[float, str]) -> None:
        unit = high[1]
        if unit != low[1] or unit == "HZ":
            raise Refused("unit")
        top = self.spans["DCV" if unit == "V" else "DCI"][-1].top
        if not -top <= low[0] <= 0 <= high[0] <= top:
            raise Refused("value")
        if unit == self.unit and not low[0] <= self.amplitude <= high[0]:
            raise Refused("beyond new limit")
        self.limits[unit] = (high[0], low[0])

    def _unsettle(self, more: float) -> None:
        now = self.clock.now()
        if now >= self._settled:
            self._stale_until = now + self.seconds(None, _STALE)
        if self.frequency:
            self._settled = now + self.seconds(self.traits.ac_settling, 5.0 + more)
        else:
            self._settled = now + self.seconds(self.traits.dc_settling, 3.0 + more)
        self._publish()

    def _check_load(self) -> None:
        """It trips when the standards that it is connected to take more than the range can give."""
        bench, circuit = self.bench, self.bench.circuit
        staged = any(feed.source == self.name and feed.amplifier for feed in circuit.feeds)
        if not self.on or circuit.amplifier or circuit.gain != 1 or staged:
            return
        made = bench.routes.get(circuit.switch or "", frozenset())
        if any(f.source == self.name and (f.route is None or f.route in made) for f in circuit.feeds):
            load, span = circuit.resistance(self.unit, bench.setup.station.standards), self.span
            needs = abs(self.amplitude) * (load if self.unit == "A" else 1 / (load + span.resistance))
            if needs > self.burden() * 1.05:
                self._trip("compliance" if self.unit == "A" else "tripped")

    def burden(self) -> float:
        return self.span.burden

    def _trip(self, fault: str) -> None:
        self.on = False
        self._queue(fault)
        self._publish()

    def _publish(self) -> None:
        span = self.span
        drive = Drive(self.on, self.amplitude, self.unit, self.frequency, resistance=span.resistance)
        compliance = span.burden if self.unit == "A" else drive.compliance
        drive = drive._replace(compliance=compliance, settled=max(self._settled, 0.0))
        self.bench.drive(self.name, self.terminals(drive))
        if self.on:
            self._slow = self.unit == "V" and abs(self.amplitude) >= self.hazardous
        if self.on != self._shown[-1][1]:
            lag = self.seconds(self.traits.status_lag, 1.2 * self._slow)
            now = self.clock.now()
            past = [each for each in self._shown if each[0] <= now]
            self._shown = [past[-1], *self._shown[len(past) :], (now + lag, self.on)]
