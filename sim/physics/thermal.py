"""The physics of ac-dc circuits. Between events the input is constant, so time moves in closed form."""

import cmath
import math
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass, replace

from ...config.acdc.measure import AcDcMeasure
from ...config.circuit import Circuit, Load
from ...config.errors import InputError
from ...config.quantities import format_quantity
from ...config.standards import MeterStandard, RangeResistor, Shunt, ThermalConverter
from ..bench import Bench, Physics
from ..traits import MeterTraits
from .thermal_memory import Memory
from .thermal_noise import normals, weighted_noise
from .thermal_standards import Converter, Resistor
from .thermal_supply import Signal, Supply
from .thermal_traits import ShuntTraits, WiringTraits

_OPEN = 1e9  # ohms across an open heater
_LINE = 50.0  # ohms, of the tee's arms
_LIGHT = 299792458.0


@dataclass(slots=True, eq=False)
class _Window:
    start: float
    end: float
    weights: Mapping[str, float]  # of each converter's output
    pickup: Memory | None
    mean: float = 0.0


class ThermalPhysics(Physics):
    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self.wiring = bench.table(WiringTraits, "wiring")
        self.converters: dict[str, Converter] = {}
        self.standards: dict[str, Resistor] = {}
        for name, standard in bench.setup.station.standards.items():
            if isinstance(standard, ThermalConverter):
                self.standards[name] = self.converters[name] = Converter(name, standard, bench)
            elif isinstance(standard, Shunt | RangeResistor):
                traits = bench.table(ShuntTraits, "standards", name)
                self.standards[name] = Resistor(name, standard, traits, bench)
        measures = [each for each in bench.setup.campaign.measure if isinstance(each, AcDcMeasure)]
        # Such a resistor's difference is that of the pair.
        self._paired = {arm.resistor for each in measures for arm in each.arms if arm.as_pair}
        self._check_wiring()
        self._loads: list[Load] = []  # as they really are
        self._supply = Supply(bench, self.wiring)
        self._normal = normals(bench.random("source noise"))
        self._time = bench.clock.now()
        self._windows: list[_Window] = []
        self._circuit: Circuit | None = None
        self._connected: list[Converter] = []
        self._rates: tuple[float, ...] = ()
        self._weights: dict[str, dict[str, float]] = {}  # by voltmeter
        self._pickups: dict[str, tuple[float, Memory]] = {}  # by voltmeter
        self._signal, self._until = Signal(), math.inf
        self._wire(bench.circuit)

    def advance(self) -> None:
        self._run_to(self.bench.clock.now())

    def changed(self) -> None:
        if self.bench.circuit is not self._circuit:
            self.advance()
            self._wire(self.bench.circuit)
        for converter in self._connected:
            if isinstance(meter := converter.standard, MeterStandard):
                label = format_quantity(self.bench.locked.get(meter.instrument, meter.rated.value), "V")
                if label != converter.label:
                    converter.turn(label)
        if discharge := self._supply.changed(self._time):
            ohms = sum(self._resistance(load) for load in self._loads)
            self._burn(Signal(discharge / ohms, "A"))
        self._burn(self._supply.signal(math.inf)[0])
        self._apply()

    def integrate(self, voltmeter: str, start: float, end: float) -> Callable[[], float]:
        weights = self._weights.get(voltmeter, {})
        start = max(start, self._time)  # in real time, the clock has moved on since the meter looked
        _, pickup = self._pickups.get(voltmeter, (0.0, None))
        window = _Window(start, max(end, start + 1e-6), weights, pickup)
        self._windows.append(window)

        def mean() -> float:
            self._run_to(window.end)
            return window.mean

        return mean

    def frequency(self, counter: str) -> float | None:
        self.advance()
        signal = self._signal
        if not (signal.amplitude and signal.frequency):
            return None
        return signal.frequency * (1 + self._supply.traits(signal.source).frequency_error)

    def attend(self, about: Mapping[str, object]) -> float | None:
        standard = self.standards.get(str(about.get("standard")))
        if about.get("do") == "measure" and standard:
            self.advance()
            answers = {"insulation resistance": standard.traits.insulation_resistance}
            if isinstance(standard, Converter):
                broken = standard.open or standard.opens_at <= self._time
                answers["heater resistance"] = _OPEN if broken else standard.resistance
                answers["thermocouple resistance"] = standard.thermocouple_resistance
            if (quantity := str(about.get("quantity"))) in answers:
                return answers[quantity]
        return super().attend(about)

    def truth(self, standard: str, level: float, frequency: float, utc: float) -> float | None:
        """Its own difference alone: a shunt's without its converter's, and without the tee.

        Where a level is measured on two ranges, name the standard as results do: "792A (2.2 V range)".
        """
        standard, _, label = (standard, "", "") if standard in self.standards else standard.rpartition(" (")
        label = label.removesuffix(" range)")
        if standard not in self.standards:
            return None
        # `level` is the circuit's, in volts or amperes: the circuit that comes nearest to it says which.
        uses = [
            (abs(abs(output.amplitude) - level), output.unit, load)
            for measure in self.bench.setup.campaign.measure
            for circuit in measure.circuits(self.bench.setup.station)
            for load in circuit.loads
            if standard in load.parts and label in ("", load.range, load.locked)
            for feed in circuit.feeds
            for output in feed.outputs
        ]
        own = self.bench.setup.station.standards[standard].rated.unit
        _, unit, load = min(uses, key=lambda use: use[0], default=(0.0, own, Load(standard)))
        part = self.standards[standard]
        if isinstance(part, Converter):
            part = copy(part)  # the bench may be on another range by now
            part.turn(load.range or load.locked)
        ohms = Circuit((), (load,)).resistance("A", self.bench.setup.station.standards)
        volts = level if unit == "V" else level * ohms
        if load.resistor and standard == load.standard:
            volts *= part.resistance / ohms
        return part.difference(volts, frequency)

    def _check_wiring(self) -> None:
        for key in ("arms", "wrong_range", "wrong_resistor"):
            for name, value in getattr(self.wiring, key).items():
                try:
                    if name not in self.converters:
                        raise ValueError("the station has no converter of this name")
                    if key == "wrong_range":
                        self.converters[name].standard.label(value)
                    elif key == "wrong_resistor" and value and value not in self.standards:
                        raise ValueError(f'the station has no range resistor "{value}"')
                except ValueError as error:
                    raise InputError(self.bench.file.problem(("wiring", key, name), str(error))) from None

    def _as_left(self, load: Load) -> Load:
        wiring, name = self.wiring, load.standard
        if name in wiring.wrong_range:
            load = replace(load, range=self.converters[name].standard.label(wiring.wrong_range[name]))
        resistor = wiring.wrong_resistor.get(name, load.resistor) or None
        return replace(load, resistor=resistor, arm=wiring.arms.get(name, load.arm))

    def _wire(self, circuit: Circuit) -> None:
        for converter in self._connected:
            converter.heat(0.0, 0.0)
        self._loads = list(map(self._as_left, circuit.loads))
        loads = [load for load in self._loads if load.standard in self.converters]
        self._circuit, self._connected = circuit, [self.converters[load.standard] for load in loads]
        for converter, load in zip(self._connected, loads, strict=True):
            converter.advance(self._time)
            converter.turn(load.range)
        self._rates = (0.0, *(rate for converter in self._connected for rate in converter.rates))
        read = [load for load in loads if load.voltmeter]
        meters = [load.voltmeter or "" for load in read]
        self._weights = {
            meter: {load.standard: 1.0} | ({load.against: -load.divider} if load.against else {})
            for meter, load in zip(meters[::-1] if self.wiring.swapped_meters else meters, read, strict=True)
        }

    def _parts(self, load: Load) -> list[Resistor]:
        return [self.standards[name] for name in load.parts if name in self.standards]

    def _resistance(self, load: Load) -> float:
        if load.resistor:
            return sum(math.inf if part.open else part.resistance for part in self._parts(load))
        conductance = sum(1 / part.resistance for part in self._parts(load) if not part.open)
        return 1 / conductance if conductance else math.inf

    def _volts(self, signal: Signal) -> list[tuple[Load, float]]:
        """Across each load."""
        loads = self._loads
        ohms = [self._resistance(load) for load in loads]
        if signal.unit == "A":
            # An open heater in series stops the current in all of them.
            broken = math.inf in ohms
            volts = [0.0 if broken else signal.amplitude * each for each in ohms]
        else:
            volts = [signal.amplitude / (1 + signal.resistance * sum(1 / each for each in ohms))] * len(ohms)
        return [(load, each * load.share) for load, each in zip(loads, volts, strict=True)]

    def _divided(self, load: Load) -> float:
        """The part of a load's voltage that lies across its converter."""
        return self.standards[load.standard].resistance / self._resistance(load) if load.resistor else 1.0

    def _at_the_connector(self, load: Load, frequency: float) -> float:
        """For a volt at the tee's centre: a lossless line that ends on the converter."""
        omega, converter = math.tau * frequency, self.converters[load.standard]
        admittance = complex(1 / self._resistance(load), omega * converter.capacitance)
        forward, reflected = (
            cmath.exp(1j * omega * load.arm / _LIGHT),
            (1 - _LINE * admittance) / (1 + _LINE * admittance),
        )
        return abs((1 + reflected) / (forward + reflected / forward))

    def _burn(self, signal: Signal) -> None:
        for load, whole in self._volts(signal):
            for part in self._parts(load):
                volts = whole * self._divided(load) if part.name == load.standard else whole
                if not part.open and abs(volts) > part.traits.burn_out * part.bears:
                    part.open = True
                    across, rated = (
                        format_quantity(abs(volts), "V", 4),
                        format_quantity(part.bears, "V"),
                    )
                    self.bench.harm.append(f"{part.name} burnt out: {across} across it, rated for {rated}")

    def _apply(self) -> None:
        for converter in self._connected:
            converter.open = converter.open or converter.opens_at <= self._time
        self._signal, self._until = self._supply.signal(self._time)
        self._until = min([self._until, *(each.opens_at for each in self._connected if not each.open)])
        frequency = self._signal.frequency
        load_step = self._supply.load_step(self._signal, self._time)
        self._pick_up(bool(frequency and self._signal.amplitude))
        for place, (load, volts) in enumerate(self._volts(self._signal)):
            if load.standard not in self.converters:
                continue
            if frequency and volts and load.shunt:
                volts /= 1 + self.standards[load.shunt].difference(abs(volts), frequency)
            if load.resistor:
                whole, volts = volts, volts * self._divided(load)
                if frequency and volts:
                    if load.resistor in self._paired:
                        volts *= 1 + self.converters[load.standard].difference(abs(volts), frequency)
                    volts /= 1 + self.standards[load.resistor].difference(abs(whole), frequency)
            if load.arm:
                volts *= self._at_the_connector(load, frequency)
            if place:
                volts /= 1 + self.wiring.tee * (frequency / self.wiring.tee_frequency) ** 2
            self.converters[load.standard].heat(volts, frequency, load_step)

    def _pick_up(self, ac: bool) -> None:
        for meter in self._weights:
            traits = self.bench.traits.get(meter)
            if meter not in self._pickups and isinstance(traits, MeterTraits) and traits.pickup:
                self._pickups[meter] = traits.pickup, Memory(traits.pickup_time_constant, self._time)
        for volts, memory in self._pickups.values():
            memory.follow(volts * ac, self._time)

    def _run_to(self, time: float) -> None:
        while self._time < time:
            now, until = self._time, min(time, self._until)
            for window in self._windows:
                until = min(until, window.start if window.start > now else window.end)
            opened = [window for window in self._windows if window.start <= now]
            integrals = self._step(until, bool(opened))
            for window in opened:
                integral = window.pickup.integral(now, until) if window.pickup else 0.0
                for name, weight in window.weights.items():
                    integral += weight * integrals.get(name, 0.0)
                window.mean += integral / (window.end - window.start)
            self._time = until
            self._windows = [window for window in self._windows if window.end > until]
            if until >= self._until:
                self._apply()

    def _step(self, until: float, seen: bool) -> dict[str, float]:
        size = self._signal.noise
        if not (size and self._signal.amplitude):
            return {each.name: each.advance(until, (), seen) for each in self._connected}
        noise = [size * each for each in weighted_noise(self._rates, until - self._time, self._normal)]
        integrals, at = dict[str, float](), 1
        for each in self._connected:
            integrals[each.name] = each.advance(until, [noise[0], *noise[at : at + len(each.rates)]], seen)
            at += len(each.rates)
        return integrals
