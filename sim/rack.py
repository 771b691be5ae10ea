"""A bench with its instruments in place, and a cable to each."""

from collections.abc import Mapping

from ..config.errors import InputError
from ..config.setup import Setup
from ..config.tomlfile import TomlFile
from .bench import Bench
from .clock import Clock
from .faults import Port, Schedule
from .instrument import Instrument
from .links.wire import Wire
from .physics.families import family_of


class Rack:
    """`simulators` gives the class of each instrument, by its name in the station.

    The `wires` need a VirtualClock. In real time, a server works the `ports` and `faults` itself.
    """

    def __init__(
        self,
        setup: Setup,
        clock: Clock,
        bench_file: TomlFile | None,
        simulators: Mapping[str, type[Instrument]],
    ) -> None:
        self.bench = Bench(setup, clock, bench_file, family_of)
        self.instruments: dict[str, Instrument] = {}
        problems: list[str] = []
        for name, simulator in simulators.items():
            try:
                self.instruments[name] = simulator(name, self.bench)
            except InputError as error:
                problems += error.problems
        if problems:
            raise InputError(*problems)
        self.ports = {name: Port(instrument) for name, instrument in self.instruments.items()}
        self.faults = Schedule(self.bench, self.ports)
        self.wires = {name: Wire(port) for name, port in self.ports.items()}
