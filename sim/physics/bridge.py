"""The physics of capacitance circuits: a meter's terminals, and coaxial bridges with their operator."""

import cmath
import math
from collections.abc import Mapping
from functools import cache
from statistics import fmean

from ...config.bridge.circuit import ScannedCircuit
from ...config.bridge.keys import RatioError
from ...config.bridge.measure import BridgeMeasure
from ...config.circuit import Circuit
from ...config.errors import InputError, suggest
from ...config.quantities import format_quantity
from ...config.standards import Impedance
from ..bench import Bench, Drive, Physics
from .bridge_balance import WiredBalance
from .bridge_circuits import short_circuit_current
from .bridge_errors import Draws, Transformer
from .bridge_standards import CrossCapacitor, Part, part_of
from .bridge_traits import BridgeTraits, OneBridge


def _phasor(drive: Drive | None) -> complex:
    return cmath.rect(drive.amplitude, math.radians(drive.phase)) if drive and drive.on else 0j


class BridgePhysics(Physics):
    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        station, self.traits = bench.setup.station, bench.table(BridgeTraits, "bridge")
        self._draws, self._hand = Draws(bench, self.traits.exact), bench.random("operator")
        self.parts: dict[str, Part] = {
            name: part_of(name, standard, self._draws)
            for name, standard in station.standards.items()
            if isinstance(standard, Impedance)
        }
        self._measures = [each for each in bench.setup.campaign.measure if isinstance(each, BridgeMeasure)]
        self._circuits = [circuit for each in self._measures for circuit in each.wirings(station).values()]
        self._balances = [each.position.balance for each in self._circuits]
        self._check_names()
        self.transformer = cache(self._transformer)
        self._dials = 0j
        self._by_hand: dict[str, complex] = {}  # where the operator has left each auxiliary balance
        self._wirings: dict[int, WiredBalance] = {}  # by place in `_circuits`
        self._wired: WiredBalance | None = None
        self._made: tuple[Circuit | None, object] = (None, None)
        self._seen: tuple[float, dict[str, complex]] = (math.nan, {})
        self.changed()

    def _check_names(self) -> None:
        arms = (arm for each in self._balances for arm in each.arms)
        known = {name for each in self._balances for name in (each.bridge.name, each.transformer) if name}
        known |= {arm.transformer for arm in arms if arm.transformer}
        for name in self.bench.settings.bridges:
            if name not in known:
                cause = f"the campaign has no such bridge; {suggest(name, known)}"
                raise InputError(self.bench.file.problem(("bridges", name), cause))
            self._traits(name)

    def _traits(self, name: str) -> OneBridge:
        own = self.bench.table(OneBridge, "bridges", name)
        return self.traits.model_copy(update={key: getattr(own, key) for key in own.model_fields_set})

    def _transformer(self, name: str) -> Transformer:
        stated = next(
            (found[name] for each in self._measures if name in (found := each.transformers())), None
        )
        levels = {each.level for each in self._balances if each.calibrates and each.transformer == name}
        return Transformer(name, stated or RatioError(), self._traits(name), self._draws, len(levels) > 1)

    def changed(self) -> None:
        circuit, self._seen = self.bench.circuit, (math.nan, {})
        routes = self.bench.routes.get(circuit.switch or "", frozenset())
        if self._made[0] is not circuit or self._made[1] != routes:
            self._made, self._by_hand = (circuit, routes), self._by_hand if self._made[0] is circuit else {}
            self._wire(circuit, routes)
        if wired := self._wired:
            self._check_ratings(wired.circuit, abs(self._applied(wired)))

    def _wire(self, circuit: Circuit, routes: frozenset[str]) -> None:
        self._wired = None
        for at, each in enumerate(self._circuits):
            if each == circuit and (not isinstance(each, ScannedCircuit) or each.feeds[0].route in routes):
                if at not in self._wirings:
                    traits = self._traits(each.position.balance.bridge.name)
                    self._wirings[at] = WiredBalance(each, traits, self.parts, self.transformer, self._draws)
                self._wired = self._wirings[at]
                self._wired.forget()
                for arm in self._wired.balance.arms:
                    if isinstance(part := self.parts[arm.standard], CrossCapacitor):
                        part.move(arm.guard, arm.diagonal)
                return

    def admittance(self, meter: str, frequency: float, voltage: float) -> complex:
        circuit, utc = self.bench.circuit, self.bench.clock.utc()
        made = {None, *self.bench.routes.get(circuit.switch or "", ())}
        pairs = zip(circuit.feeds, circuit.loads, strict=False)
        names = [load.standard for feed, load in pairs if feed.source == meter and feed.route in made]
        self._check_ratings(circuit, voltage, names)
        parts = (self.parts[name].connected(voltage, frequency, utc, "") for name in names)
        return sum((short_circuit_current(each, math.tau * frequency) for each in parts), 0j)

    def frequency(self, counter: str) -> float | None:
        return self._frequency(self._wired) if self._wired and self._applied(self._wired) else None

    def detector(self, name: str) -> complex:
        # A lock-in asks several times for one reading, and nothing moves in a tenth of a second.
        if not abs(self.bench.clock.now() - self._seen[0]) < 0.1:
            self._seen = (self.bench.clock.now(), self._signals(self._wired) if self._wired else {})
        return self._seen[1].get(name, 0j)

    def detector_noise(self, name: str) -> float:
        return self._wired.noise if self._wired and name == self._wired.balance.bridge.detector else 0.0

    def probe(self, readout: str, channel: int) -> tuple[float, float] | None:
        for name, each in (item for measure in self._measures for item in measure.thermometers.items()):
            if (each.instrument, each.channel) == (readout, channel):
                return self.parts[name].thermometer()
        return None

    def attend(self, about: Mapping[str, object]) -> float | None:
        task, in_phase, wired = about.get("do"), about.get("quantity") == "in-phase", self._wired
        part = self.parts.get(str(about.get("standard")))
        if task == "set dials":
            setting = complex(float(str(about["in-phase"])), float(str(about["quadrature"])))
            return self.bench.change(lambda: setattr(self, "_dials", setting))
        if task == "read dial":
            return self._dials.real if in_phase else self._dials.imag
        if task == "find null":
            return self._by_eye(wired, in_phase) if wired else 0.0
        if task == "turn off":
            return None
        if task == "try dial":
            return float(wired is not None)
        if task == "null auxiliary":
            name = str(about["name"])
            null = (
                wired.auxiliaries[name].null - wired.auxiliaries[name].back * self._imbalance(wired)
                if wired
                else 0j
            )
            return self.bench.change(lambda: self._by_hand.update({name: null}))
        if task == "read fringes" and isinstance(part, CrossCapacitor):
            return part.fringes()
        if task == "read thermometer" and part:
            return round(part.thermometer()[about.get("unit") == "Ω"], 6)
        if task == "read frame" and part:
            warmer = self.bench.room.temperature(self.bench.clock.now()) + 7
            return (
                round(warmer, 1) if about["quantity"] == "frame temperature" else round(part.drawn[1] / 10, 3)
            )
        return super().attend(about)

    def truth(self, standard: str, level: float, frequency: float, utc: float) -> float | None:
        """Also of a ratio, a mean or a ratio error, by the name of its result."""
        if standard in self.parts:
            return self.parts[standard].truth(level, frequency, utc)

        def member(name: str) -> float:
            stated = getattr(self.bench.setup.station.standards[name], "voltage_coefficient", None)
            met = max(each.volts.get(name, 0.0) for each in self._balances)
            return self.parts[name].truth(stated.at if stated else met, frequency, utc)

        for measure in self._measures:
            if standard in measure.means:
                return fmean(map(member, measure.means[standard]))
            for first, second in measure.ratios:
                if standard == f"{first} : {second}":
                    return (member(first) - member(second)) / (1 + member(second))
        if standard != (name := standard.removeprefix("ratio error ")):
            return self.transformer(name).error(level, frequency).real
        return None

    def _frequency(self, wired: WiredBalance) -> float:
        if (source := wired.balance.bridge.source) is None:
            return wired.balance.frequency
        error: float = getattr(self.bench.traits.get(source), "frequency_error", 0.0)
        return self.bench.drives[source, 1].frequency * (1 + error)

    def _applied(self, wired: WiredBalance) -> complex:
        """On the highest tap."""
        circuit, source = wired.circuit, wired.balance.bridge.source
        if source is None:
            return wired.balance.level
        drive = self.bench.drives.get((source, 1))
        if not (drive and drive.on and drive.frequency):
            return 0j
        load = circuit.resistance("V", self.bench.setup.station.standards) / circuit.gain**2
        return _phasor(drive) * circuit.gain / (1 + drive.resistance / load)

    def _injected(self, injection: str) -> complex:
        floating = self.bench.inputs[injection].fault == "floating"
        return 0j if floating else _phasor(self.bench.drives.get((injection, 2)))

    def _by_eye(self, wired: WiredBalance, in_phase: bool) -> float:
        """A dial of a manual bridge, at the null as the operator finds it."""
        dials = wired.balance.bridge.dials
        assert dials
        setting = wired.null(abs(self._applied(wired)), self._frequency(wired)) / wired.injection
        reading = setting.real if in_phase else setting.imag / dials.quadrature
        reading += (dials.u or dials.resolution) * self._hand.standard_normal()
        return float(f"{round(reading / dials.resolution) * dials.resolution:.12g}")

    def _imbalance(self, wired: WiredBalance) -> complex:
        """Injection less what a null needs, in parts of the balance's own level."""
        bridge, applied = wired.balance.bridge, self._applied(wired)
        if bridge.dials:  # they divide the bridge's own voltage
            injected = complex(self._dials.real, self._dials.imag * bridge.dials.quadrature) * applied
        else:
            injected = self._injected(bridge.injection or "")
        if wired.traits.swapped_quadrature:
            injected = injected.conjugate()
        needed = wired.null(abs(applied), self._frequency(wired)) if applied else 0j
        return (injected * wired.injection - needed * applied) / wired.balance.level

    def _signals(self, wired: WiredBalance) -> dict[str, complex]:
        bridge, signals = wired.balance.bridge, dict[str, complex]()
        if bridge.detector is None:
            return signals
        main = total = self._imbalance(wired)
        part = self._applied(wired) / wired.balance.level
        for each in bridge.auxiliaries:
            own = wired.auxiliaries[each.name]
            setting = (
                self._injected(each.injection) if each.injection else self._by_hand.get(each.name, 0j) * part
            )
            off = setting - own.null * part
            total += own.effect * off
            if each.detector:
                signals[each.detector] = own.gain * (off + own.back * main)
        return signals | {bridge.detector: wired.gain * total + wired.offset}

    def _check_ratings(self, circuit: Circuit, level: float, names: list[str] | None = None) -> None:
        for load in circuit.loads:
            standard = self.bench.setup.station.standards[load.standard]
            rated = standard.rated.value * (
                getattr(standard, "resistance", 1) if standard.rated.unit == "A" else 1
            )
            if level * load.share > 1.1 * rated and (names is None or load.standard in names):
                harm = f"{load.standard} had more than its rated {format_quantity(rated, 'V')} across it"
                self.bench.harm += [harm] * (harm not in self.bench.harm)
