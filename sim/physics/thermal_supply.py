"""What reaches the standards of an ac-dc circuit: sources, through the switch and an amplifier."""

import math
from typing import NamedTuple

from ...config.circuit import Feed
from ..bench import Bench, Drive
from ..traits import AmplifierTraits, SourceTraits, SwitchTraits
from .thermal_memory import Memory
from .thermal_standards import difference_curve
from .thermal_traits import WiringTraits

# Until this part of its settling time has passed, a source is low by so much.
_UNSETTLED = ((0.2, 1e-3), (0.6, 1e-4), (1.0, 1e-5))
_OFF = Drive()


class Signal(NamedTuple):
    amplitude: float = 0.0  # rms, or signed dc
    unit: str = "V"
    frequency: float = 0.0  # as set
    resistance: float = 0.0  # in series
    noise: float = 0.0  # relative, in 1 s
    source: str = ""


class Supply:
    def __init__(self, bench: Bench, wiring: WiringTraits) -> None:
        self.bench, self._wiring = bench, wiring
        self._made: dict[tuple[str, str], float] = {}  # when each route's contacts close
        self._settling: dict[str, tuple[float, float]] = {}  # by source: from when, until when
        self._gains: dict[tuple[str, float, bool], float] = {}
        self._charged: set[str] = set()  # current sources that have risen to their compliance
        self._joined = False
        self._loaded: dict[tuple[str, bool], Memory] = {}  # by source, and whether it makes ac
        self._bounces = bench.random("bounce")
        feeds = [feed for circuit in bench.circuits for feed in circuit.feeds if wiring.amplifier_left_in]
        self._left_in = {feed.source: feed.amplifier for feed in feeds if feed.amplifier}

    def changed(self, now: float) -> float:
        """Take in the bench's new state. Gives the volts that a charged current source discharges, or 0."""
        circuit = self.bench.circuit
        if switch := circuit.switch:
            routes = [(switch, route) for route in self.bench.routes.get(switch, ())]
            self._made = {
                route: self._made[route] if route in self._made else now + self._gap(*route)
                for route in routes
            }
        discharge = 0.0
        connected = {feed.source for feed in circuit.feeds if self._made_at(feed) < math.inf}
        for source in dict.fromkeys(feed.source for feed in circuit.feeds):
            drive = self._drive(source)
            if drive.settled != self._settling.get(source, (0.0, None))[1]:
                self._settling[source] = (now, drive.settled)
            if not (drive.on and drive.unit == "A" and drive.amplitude):
                self._charged.discard(source)
            elif source in connected:
                discharge = drive.compliance if source in self._charged else discharge
                self._charged.discard(source)
            elif source not in self._charged and not self._has_dummy_load():
                self._charged.add(source)
                self.bench.harm.append(f"{source}: a live current source was left open, with no dummy load")
        # Two closed routes are a fault even in standby; sources with no switch part themselves.
        joined = sorted(source for source in connected if circuit.switch or self._drive(source).on)
        if len(joined) > 1 and not self._joined:
            self.bench.harm.append(f"{' and '.join(joined)} were joined")
        self._joined = len(joined) > 1
        return discharge

    def signal(self, time: float) -> tuple[Signal, float]:
        """What is applied at `time`, and until when. At infinity, what is on its way."""
        signal, until = Signal(), math.inf
        for feed in self.bench.circuit.feeds:
            drive, made = self._drive(feed.source), self._made_at(feed)
            if not drive.on or made == math.inf:
                continue
            if time < made:
                until = min(until, made)
                continue
            began, settled = self._settling.get(feed.source, (0.0, 0.0))
            shortfall = 0.0
            for part, error in _UNSETTLED if time < settled else ():
                if time < (ends := began + part * (settled - began)):
                    shortfall, until = error, min(until, ends)
                    break
            signal = self._delivered(feed, drive, 1 - shortfall)
        return signal, until

    def load_step(self, signal: Signal, now: float) -> list[tuple[float, Memory]]:
        """A source that has just taken the load is high, until it has sagged. Off the load it recovers."""
        key, size = (signal.source, bool(signal.frequency)), 0.0
        if signal.amplitude:
            traits = self.traits(signal.source)
            size, seconds = traits.ac_load_step, traits.ac_load_step_time_constant
            if not signal.frequency:
                size, seconds = traits.dc_load_step, traits.dc_load_step_time_constant
            if size and key not in self._loaded:
                self._loaded[key] = Memory(seconds, now)
        for each, memory in self._loaded.items():
            memory.follow(float(bool(size) and each == key), now)
        return [(-size, self._loaded[key])] if size else []

    def traits(self, source: str) -> SourceTraits:
        traits = self.bench.traits.get(source)
        return traits if isinstance(traits, SourceTraits) else SourceTraits()

    def _delivered(self, feed: Feed, drive: Drive, part: float) -> Signal:
        source = feed.source
        circuit, traits = self.bench.circuit, self.traits(source)
        amplitude = drive.amplitude * part * self._gain(source, drive, traits)
        noise = traits.noise
        if "noise" not in traits.model_fields_set:
            noise *= math.sqrt(self.bench.settings.time_scale)
        if name := circuit.amplifier:
            own = self.bench.traits.get(name)
            amplitude *= self.bench.gains.get(name, 0.0)
            amplitude *= 1 + own.gain_error if isinstance(own, AmplifierTraits) else 1.0
            if drive.frequency:
                key = (name, drive.frequency, False)
                if key not in self._gains:
                    curve = difference_curve(name, self._wiring.amplifier_difference, 30.0)
                    self._gains[key] = 1 / (1 + curve(drive.frequency))
                amplitude *= self._gains[key]
            return Signal(amplitude, "A", drive.frequency, 0.0, noise, source)
        if stage := feed.amplifier or self._left_in.get(source):
            drive = self.bench.stages[stage](drive._replace(amplitude=amplitude))
            amplitude = drive.amplitude
        # A circuit's own gain is ideal, and hides the source's resistance.
        resistance = drive.resistance if circuit.gain == 1 else 0.0
        return Signal(amplitude * circuit.gain, drive.unit, drive.frequency, resistance, noise, source)

    def _gain(self, source: str, drive: Drive, traits: SourceTraits) -> float:
        if not drive.frequency:
            return 1 + traits.dc_gain_error
        key = (source, drive.frequency, drive.generator)
        if key not in self._gains:
            drawn = self.bench.random("ac gain", source, float(drive.frequency)).standard_normal()
            error = traits.ac_gain_error + traits.ac_gain_spread * drawn
            flatness = traits.flatness
            if flatness is None:
                flatness = self.bench.random("flatness", source).uniform(-0.04, 0.04) * drive.generator
            self._gains[key] = 1 + error + flatness * drive.frequency / 1e8
        return self._gains[key]

    def _drive(self, source: str) -> Drive:
        return self.bench.drives.get((source, 1), _OFF)

    def _made_at(self, feed: Feed) -> float:
        switch = self.bench.circuit.switch
        if switch is None or feed.route is None:
            return -math.inf
        return self._made.get((switch, feed.route), math.inf)

    def _gap(self, switch: str, route: str) -> float:
        traits = self.bench.traits.get(switch)
        traits = traits if isinstance(traits, SwitchTraits) else SwitchTraits()
        gap = traits.gap * (1.0 if "gap" in traits.model_fields_set else self.bench.settings.time_scale)
        return max(traits.gaps.get(route, gap) + traits.bounce * self._bounces.standard_normal(), 0.0)

    def _has_dummy_load(self) -> bool:
        settings = self.bench.setup.station.instruments.get(self.bench.circuit.switch or "")
        return getattr(settings, "dummy_load", None) is not None
