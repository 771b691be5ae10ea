"""A campaign on the simulated bench: its own drivers and sequences, with the wire and the clock swapped."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from ...analysis.records import Record
from ...config.errors import InputError
from ...config.tomlfile import TomlFile
from ...drivers.base import Link
from ...drivers.faults import LinkError, LinkTimeout
from ...sim.bench import Bench
from ...sim.clock import VirtualClock
from ...sim.links.wire import Wire
from ...sim.rack import Rack
from ...sim.traits import BenchFile
from ..planning.plan import Plan, load_plan
from .launch import start


class SimulatedLink:
    def __init__(self, wire: Wire) -> None:
        self._wire = wire

    def write(self, data: bytes) -> None:
        try:
            self._wire.write(data)
        except ConnectionError as error:
            raise LinkError(str(error)) from None

    def read(self, end: bytes, timeout: float) -> bytes:
        try:
            return self._wire.read(end, timeout)
        except TimeoutError as error:
            raise LinkTimeout(str(error)) from None
        except ConnectionError as error:
            raise LinkError(str(error)) from None

    def reset(self) -> None:
        self._wire.reset()

    def close(self) -> None:
        self._wire.close()


class Simulation:
    """`utc` is when the virtual clock starts, if the bench file does not say."""

    def __init__(self, plan: Plan, file: TomlFile | None, utc: float | None = None) -> None:
        self.file = file
        start = file.validate(BenchFile).start if file else None
        if file and start and start.tzinfo is None:
            raise InputError(file.problem(("start",), "give the time zone, like 2026-01-09T16:00:00Z"))
        self.clock = VirtualClock(start.timestamp() if start else utc)
        self.began = self.clock.utc()
        self.rack = Rack(plan.setup, self.clock, file, plan.simulators)

    def link(self, name: str) -> Link:
        return SimulatedLink(self.rack.wires[name])


class Simulated(NamedTuple):
    record: Record
    bench: Bench  # with its hidden truth, and any harm done
    error: BaseException | None  # why the run did not finish
    rack: Rack


def simulate(
    campaign: Path | str | Plan,
    bench: Path | str | Mapping[str, Any] | None = None,
    out: Path | str | None = None,
) -> Simulated:
    """As `nullpoint run --sim`, silently. `bench` is a file or its tables. Only `out` is written."""
    from ..reanalysis.results import load_record

    plan = campaign if isinstance(campaign, Plan) else load_plan(Path(campaign), sim=True)
    if isinstance(bench, Mapping):
        file = TomlFile.parse(tomli_w.dumps(bench).encode(), Path("bench.toml"))
    else:
        file = TomlFile.read(Path(bench)) if bench else None
    simulation = Simulation(plan, file)
    outcome, record = start(plan, Path(out) if out else None, simulation)
    error = outcome.error
    if isinstance(error, KeyboardInterrupt) or (isinstance(error, Exception) and outcome.unexpected):
        raise error
    return Simulated(
        record or load_record(outcome.moved_to or Path(out or "")),
        simulation.rack.bench,
        error,
        simulation.rack,
    )
