"""One physical bench. Instruments tell it what their terminals do, and ask it what their inputs see."""

import math
import zlib
from collections import defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from pydantic import BaseModel

from ..config.circuit import Circuit
from ..config.errors import InputError, suggest
from ..config.setup import Setup
from ..config.tomlfile import Key, TomlFile
from .clock import Clock
from .mishaps import Contacts, GainError, Input
from .physics.room import Room, RoomTraits
from .presets import PRESETS
from .traits import BenchFile, Traits

M = TypeVar("M", bound=BaseModel)


class Drive(NamedTuple):
    """What a source has been told to make. Gain error, flatness and noise are for the physics to add."""

    on: bool = False
    amplitude: float = 0.0  # emf or current: rms, or signed dc
    unit: str = "V"
    frequency: float = 0.0
    phase: float = 0.0  # degrees
    resistance: float = 0.0  # in series with a voltage
    compliance: float = 10.0  # volts that a current source rises to when open
    settled: float = 0.0  # the clock's time at which the output has settled
    generator: bool = False  # its flatness is poor


class Physics:
    """What lies between the instruments in one family of circuits. By default nothing is connected."""

    def __init__(self, bench: "Bench") -> None:
        self.bench = bench

    def advance(self) -> None:
        """Bring the state up to the clock. Called before anything on the bench changes."""

    def changed(self) -> None:
        """Called after a terminal, a route or the circuit has changed."""

    def integrate(self, voltmeter: str, start: float, end: float) -> Callable[[], float]:
        """Open a window, now or later. Once it has closed, the callable gives the input's true mean."""
        return lambda: 0.0

    def frequency(self, counter: str) -> float | None:
        """None when there is no signal."""
        return None

    def detector(self, name: str) -> complex:
        """Volts rms at a lock-in's input now, without noise."""
        return 0j

    def detector_noise(self, name: str) -> float:
        """What the circuit adds to a lock-in's own noise: σ in each component, for 1 s of averaging."""
        return 0.0

    def admittance(self, meter: str, frequency: float, voltage: float) -> complex:
        """Between a capacitance meter's terminals now, without noise."""
        return 0j

    def probe(self, readout: str, channel: int) -> tuple[float, float] | None:
        """A thermometer inside a standard now, in °C and in ohms. None is one in the room."""
        return None

    def attend(self, about: Mapping[str, object]) -> float | None:
        """Do what the operator is asked, and give the number if one is asked for, in SI units."""
        raise ValueError(f"the simulated operator does not know how to do {dict(about)}")

    def truth(self, standard: str, level: float, frequency: float, utc: float) -> float | None:
        """What a perfect measurement would give, as a plain ratio. For tests and the demo alone."""
        return None


class Bench:
    """`family_of` says which physics lies behind a circuit."""

    def __init__(
        self, setup: Setup, clock: Clock, file: TomlFile | None, family_of: Callable[[Circuit], type[Physics]]
    ) -> None:
        self.setup, self.clock = setup, clock
        self.file = file or TomlFile(Path("bench.toml"), "", {})
        self.settings = self.file.validate(BenchFile)
        self._check_names()
        self.traits: dict[str, Traits] = {}  # each instrument enters its own
        self.drives: dict[tuple[str, int], Drive] = {}  # by source and channel
        self.routes: dict[str, frozenset[str]] = {}  # by switch: the routes that its contacts make
        self.contacts = defaultdict[str, Contacts](Contacts)  # by switch
        self.inputs = defaultdict[str, Input](Input)  # by meter or detector
        self.gain_errors = defaultdict[str, list[GainError]](list)  # by source
        self._told: dict[tuple[str, int], Drive] = {}
        self.gains: dict[str, float] = {}  # by amplifier, in A/V; 0 in standby
        self.stages: dict[
            str, Callable[[Drive], Drive]
        ] = {}  # by voltage amplifier: what it makes of a source
        self.locked: dict[str, float] = {}  # by ac-dc meter: the top of the range that it is locked on
        self.harm: list[str] = []  # burnt converters, joined sources: a good run leaves it empty
        self.observers: list[Callable[[], object]] = []  # called before each change, for a lock-in's filter
        self._streams: list[np.random.Generator] = []
        self.room = Room(self.table(RoomTraits, "room", part="room"), clock.now(), self.random("room"))
        self.circuits = setup.circuits()
        self.circuit: Circuit = self.circuits[0] if self.circuits else Circuit((), ())
        families = {circuit: family_of(circuit) for circuit in self.circuits or [self.circuit]}
        models = {family: family(self) for family in dict.fromkeys(families.values())}
        self._physics = {circuit: models[family] for circuit, family in families.items()}
        self.physics = self._physics[self.circuit]

    def table(self, model: type[M], *key: str | int, part: str = "") -> M:
        """One table of the bench file, checked. What it lacks is the preset's for `part`, or the default."""
        place: Key = key
        written: Any = self.file.data
        try:
            for each in place:
                written = written[each]
        except KeyError:
            written = {}
        if preset := PRESETS.get(self.settings.preset or "", {}).get(part):
            written = {**preset, **written}
        return self.file.validate(model, place, data=written)

    def random(self, *purpose: object) -> np.random.Generator:
        """A stream of its own for each purpose, so that one part's draws never shift another's."""
        self._streams.append(np.random.default_rng([self.settings.seed, zlib.crc32(repr(purpose).encode())]))
        return self._streams[-1]

    def renew_noise(self, occasion: int) -> None:
        """For a resumed run: the same bench as was drawn, but not the same noise over again."""
        for stream in self._streams:
            stream.bit_generator.state = np.random.PCG64([occasion, stream.bit_generator.random_raw()]).state

    def drive(self, source: str, drive: Drive, channel: int = 1) -> None:
        self._told[source, channel] = drive
        gain = math.prod(each.factor(drive.amplitude, drive.frequency) for each in self.gain_errors[source])
        made = drive._replace(amplitude=drive.amplitude * gain)
        self.change(lambda: self.drives.update({(source, channel): made}))

    def route(self, switch: str, made: frozenset[str]) -> None:
        self.change(lambda: self.routes.update({switch: self.contacts[switch].move(made)}))

    def follow_faults(self, instrument: str) -> None:
        """A fault of its contacts or its gain has begun or ended."""
        for (source, channel), drive in list(self._told.items()):
            if source == instrument:
                self.drive(source, drive, channel)
        if instrument in self.routes:
            self.route(instrument, self.contacts[instrument].told)

    def amplify(self, amplifier: str, gain: float) -> None:
        self.change(lambda: self.gains.update({amplifier: gain}))

    def change(self, action: Callable[[], object]) -> None:
        self.physics.advance()
        for observer in self.observers:
            observer()
        action()
        self.physics.changed()

    def attend(self, about: Mapping[str, object]) -> float | None:
        """Stand in for the operator. {"do": "connect", "circuit": n} rewires; the rest is the physics'."""
        if about.get("do") == "agree":  # to switch on again
            return None
        if about.get("do") != "connect":
            return self.physics.attend(about)
        circuit = self.circuits[int(str(about["circuit"]))]

        def rewire() -> None:
            self.circuit, self.physics = circuit, self._physics[circuit]

        self.change(rewire)
        return None

    def truth(self, standard: str, level: float, frequency: float, utc: float) -> float | None:
        found = (physics.truth(standard, level, frequency, utc) for physics in self._physics.values())
        return next((value for value in found if value is not None), None)

    def _check_names(self) -> None:
        station = self.setup.station
        problems = [
            self.file.problem((table, name), f"the station has none of this name; {suggest(name, known)}")
            for table, known in (("standards", station.standards), ("instruments", station.instruments))
            for name in getattr(self.settings, table)
            if name not in known
        ]
        if problems:
            raise InputError(*problems)
