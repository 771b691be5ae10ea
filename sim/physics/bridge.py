"""The physics of capacitance circuits: a meter's terminals, and coaxial ratio and quadrature bridges."""

import cmath
import math
from collections.abc import Mapping
from typing import NamedTuple

from ...config.bridge.circuit import Balance, BridgeCircuit
from ...config.bridge.measure import BridgeMeasure
from ...config.capacitance.keys import nominal_of
from ...config.quantities import format_quantity
from ...config.standards import Capacitance, Impedance
from ..bench import Bench, Drive, Physics
from .bridge_standards import Part, SimulatedCapacitor, SimulatedResistor, either
from .bridge_traits import REFERENCE_BRIDGE, BridgeTraits, Front

_AUXILIARY_GAIN = 1e-3  # volts at an auxiliary detector, for a volt of its injection


class _Auxiliary(NamedTuple):
    null: complex  # volts of injection, with the main balance at its null
    effect: complex  # main imbalance for a volt off that
    back: complex  # volts off for a unit of main imbalance
    gain: complex


class _Wiring(NamedTuple):
    """What is hidden from the sequence about one circuit."""

    gain: complex  # volts at the detector for a unit of imbalance
    noise: float
    offset: complex
    ratio_error: complex
    auxiliaries: Mapping[str, _Auxiliary]


def _phasor(drive: Drive | None) -> complex:
    return cmath.rect(drive.amplitude, math.radians(drive.phase)) if drive and drive.on else 0j


class BridgePhysics(Physics):
    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self.traits = traits = bench.table(BridgeTraits, "bridge")
        self.parts: dict[str, Part] = {
            name: SimulatedCapacitor(name, standard, bench)
            if isinstance(standard, Capacitance)
            else SimulatedResistor(name, standard, bench)
            for name, standard in bench.setup.station.standards.items()
            if isinstance(standard, Impedance)
        }
        gain, phase = (traits.injection_spread * bench.random("injection").standard_normal(2)).tolist()
        self._injection_gain = cmath.rect(
            1 + either(traits.injection_gain_error, gain), either(traits.injection_phase_error, phase)
        )
        self._dials = 0j
        self._by_hand: dict[str, complex] = {}  # where the operator has left each auxiliary balance
        self._wirings: dict[BridgeCircuit, _Wiring] = {}
        self._wired: tuple[BridgeCircuit, _Wiring] | None = None
        self._seen: tuple[float, dict[str, complex]] = (math.nan, {})
        self.changed()

    def changed(self) -> None:
        circuit, self._seen = self.bench.circuit, (math.nan, {})
        if not isinstance(circuit, BridgeCircuit):
            self._wired = None
            return
        if self._wired is None or self._wired[0] is not circuit:
            if circuit not in self._wirings:
                self._wirings[circuit] = self._draw(circuit)
            self._wired, self._by_hand = (circuit, self._wirings[circuit]), {}
        self._check_ratings(abs(self._applied(circuit)))

    def admittance(self, meter: str, frequency: float, voltage: float) -> complex:
        circuit = self.bench.circuit
        made = {None, *self.bench.routes.get(circuit.switch or "", ())}
        pairs = zip(circuit.feeds, circuit.loads, strict=False)
        names = [load.standard for feed, load in pairs if feed.source == meter and feed.route in made]
        self._check_ratings(voltage, names)
        return sum((self.parts[name].admittance(voltage, frequency) for name in names), 0j)

    def frequency(self, counter: str) -> float | None:
        return self._frequency(self._wired[0]) if self._wired and self._applied(self._wired[0]) else None

    def detector(self, name: str) -> complex:
        # A lock-in asks several times for one reading, and nothing moves in a tenth of a second.
        if not abs(self.bench.clock.now() - self._seen[0]) < 0.1:
            self._seen = (self.bench.clock.now(), self._signals(*self._wired) if self._wired else {})
        return self._seen[1].get(name, 0j)

    def detector_noise(self, name: str) -> float:
        return self._wired[1].noise if self._wired and name == self._wired[0].detector else 0.0

    def attend(self, about: Mapping[str, object]) -> float | None:
        task, quantity = about.get("do"), about.get("quantity")
        if task == "set dials":
            setting = complex(float(str(about["in-phase"])), float(str(about["quadrature"])))
            return self.bench.change(lambda: setattr(self, "_dials", setting))
        if task == "read dial":
            return self._dials.real if quantity == "in-phase" else self._dials.imag
        if task == "null auxiliary" and self._wired:
            name, (circuit, wiring) = str(about["name"]), self._wired
            own = wiring.auxiliaries[name]
            null = own.null - own.back * self._imbalance(circuit, wiring)
            return self.bench.change(lambda: self._by_hand.update({name: null}))
        if task == "read frame":
            warmer = self.bench.room.temperature(self.bench.clock.now()) + 7
            drift = 1e-7 * self.parts[str(about["standard"])].drawn[1]
            return round(warmer, 1) if quantity == "frame temperature" else round(drift * 1e6, 3)
        return super().attend(about)

    def truth(self, standard: str, level: float, frequency: float, utc: float) -> float | None:
        """Without its leads, in the room as it then was."""
        return self.parts[standard].deviation(level, frequency, utc) if standard in self.parts else None

    def ratio_error(self, bridge: str) -> complex:
        """The true δ of a ratio like "10:1", apart from the asymmetry where that is reversed."""
        measures = (each for each in self.bench.setup.campaign.measure if isinstance(each, BridgeMeasure))
        stated = next((each.ratio_errors[bridge] for each in measures if bridge in each.ratio_errors), None)
        drawn = 4e-7 + 1e-7j
        if stated:
            first, second = self.bench.random("ratio error", bridge).standard_normal(2).tolist()
            drawn = complex(stated.value + stated.u * first, stated.quadrature + stated.u_quadrature * second)
        traits = self.traits
        return complex(
            either(traits.ratio_error, drawn.real), either(traits.ratio_error_quadrature, drawn.imag)
        )

    def _front(self, balance: Balance) -> Front:
        small = sum(nominal_of(self.bench.setup.station, name) for name in balance.small)
        nearest = min(filter(None, REFERENCE_BRIDGE), key=lambda farads: abs(math.log(farads / small)))
        default, traits = REFERENCE_BRIDGE[0.0 if balance.resistors else nearest], self.traits
        return Front(*map(either, (traits.sensitivity, traits.noise, traits.offset), default))

    def _draw(self, circuit: BridgeCircuit) -> _Wiring:
        balance, traits = circuit.position.balance, self.traits
        front, random = self._front(balance), self.bench.random("bridge", balance.name)

        def turned(size: float) -> complex:
            return cmath.rect(size, random.uniform(0, math.tau))

        amplified = 1 + traits.gain_spread * random.uniform(-1, 1)
        gain, offset = turned(front.sensitivity * 1e6 * amplified), turned(front.offset * amplified)
        effect = traits.auxiliary_effect
        auxiliaries = {
            name: _Auxiliary(*map(turned, (0.5, effect, traits.auxiliary_loop / effect, _AUXILIARY_GAIN)))
            for name, *_ in circuit.auxiliaries
        }
        error = 0j if balance.ratio == 1 and balance.reverse else self.ratio_error(balance.bridge)
        return _Wiring(gain, front.noise * amplified, offset, error, auxiliaries)

    def _frequency(self, circuit: BridgeCircuit) -> float:
        source = circuit.feeds[0].source
        error: float = getattr(self.bench.traits.get(source), "frequency_error", 0.0)
        return self.bench.drives[source, 1].frequency * (1 + error)

    def _applied(self, circuit: BridgeCircuit) -> complex:
        """Across the small arm."""
        drive = self.bench.drives.get((circuit.feeds[0].source, 1))
        if not (drive and drive.on and drive.frequency):
            return 0j
        load = circuit.resistance("V", self.bench.setup.station.standards) / circuit.gain**2
        return _phasor(drive) * circuit.gain / (1 + drive.resistance / load)

    def _injected(self, injection: str) -> complex:
        floating = self.bench.inputs[injection].fault == "floating"
        return 0j if floating else _phasor(self.bench.drives.get((injection, 2)))

    def _imbalance(self, circuit: BridgeCircuit, wiring: _Wiring) -> complex:
        """Injection less what a null needs, in parts of the balance's own level."""
        (balance, backward), applied = circuit.position, self._applied(circuit)
        if circuit.injection:
            injected = self._injected(circuit.injection)
        else:  # dials divide the bridge's own voltage
            injected = complex(self._dials.real, self._dials.imag * circuit.quadrature_dial) * applied
        if self.traits.swapped_quadrature:
            injected = injected.conjugate()
        injected *= cmath.rect(balance.injection_ratio, math.radians(circuit.injection_phase))
        needed = 0j
        if applied:
            frequency, part = self._frequency(circuit), abs(applied) / balance.level
            seen = {
                n: self.parts[n].admittance(volts * part, frequency) for n, volts in balance.volts.items()
            }
            large, small = (sum(seen[name] for name in arm) for arm in (balance.large, balance.small))
            if balance.resistors:
                ratio = -large * small / math.prod(seen[name] for name in balance.resistors)
            else:
                ratio = large / small / balance.ratio
            ratio /= 1 + wiring.ratio_error
            needed = (1 / ratio if backward else ratio) / (1 + self.traits.asymmetry * balance.reverse) - 1
        return (injected * self._injection_gain - needed * applied) / balance.level

    def _signals(self, circuit: BridgeCircuit, wiring: _Wiring) -> dict[str, complex]:
        main = total = self._imbalance(circuit, wiring)
        part, signals = self._applied(circuit) / circuit.position.balance.level, dict[str, complex]()
        for name, detector, injection in circuit.auxiliaries:
            own = wiring.auxiliaries[name]
            setting = self._injected(injection) if injection else self._by_hand.get(name, 0j) * part
            off = setting - own.null * part
            total += own.effect * off
            if detector:
                signals[detector] = own.gain * (off + own.back * main)
        return signals | {circuit.detector: wiring.gain * total + wiring.offset}

    def _check_ratings(self, level: float, names: list[str] | None = None) -> None:
        for load in self.bench.circuit.loads:
            standard = self.bench.setup.station.standards[load.standard]
            rated = standard.rated.value * (
                getattr(standard, "resistance", 1) if standard.rated.unit == "A" else 1
            )
            if level * load.share > 1.1 * rated and (names is None or load.standard in names):
                harm = f"{load.standard} had more than its rated {format_quantity(rated, 'V')} across it"
                self.bench.harm += [harm] * (harm not in self.bench.harm)
