"""Around a run: locks and links, identities, the journal, the guard, and the word that it has ended."""

from collections.abc import Callable, Generator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol, TextIO

from ...analysis.records import Record
from ...config.errors import NullpointError
from ...config.tomlfile import TomlFile
from ...drivers.base import Clock, Link
from ...drivers.links.recording import TracedLink
from ..clock import RealClock
from ..connections import Connections, real_links
from ..planning.plan import Plan
from ..safety.guard import Guard
from ..safety.interrupts import Interrupts
from ..safety.locks import hold
from ..safety.notify import Notice
from ..safety.safe_state import make_safe
from ..safety.windows import undisturbed
from ..storage.journal import Journal
from .logbook import Listener, Logbook
from .runner import Outcome, run


class StandIn(Protocol):
    """What takes the place of the real bench under `--sim`."""

    @property
    def clock(self) -> Clock: ...

    @property
    def began(self) -> float:
        """UTC, by its own clock."""
        ...

    @property
    def file(self) -> TomlFile | None:
        """The bench file."""
        ...

    def link(self, name: str) -> Link: ...


@contextmanager
def connected(
    plan: Plan, simulation: StandIn | None, holder: str, trace: TextIO | None = None
) -> Generator[Connections]:
    """A simulation neither opens nor locks a real link."""
    station = plan.setup.station
    with ExitStack() as stack:
        if simulation:
            clock, connect = simulation.clock, simulation.link
        else:
            stack.enter_context(hold(station, plan.drivers, holder))
            clock, (connect, close) = RealClock(), real_links(station, plan.drivers)
            stack.callback(close)

        def link(name: str) -> Link:
            return TracedLink(connect(name), name, trace, clock) if trace else connect(name)

        yield Connections(station, plan.drivers, link, clock)


def identify(plan: Plan, connections: Connections) -> None:
    """Raises, naming every instrument that does not answer as it should. The room's logger may be missing."""
    faults = connections.identify_all()
    room = plan.setup.campaign.room
    if not room.limits or room.outside == "flag":
        faults.pop(plan.logger or "", None)
    if faults:
        instruments = plan.setup.station.instruments
        lines = [f"  {name} at {instruments[name].address}: {fault.cause}" for name, fault in faults.items()]
        raise NullpointError(
            "\n".join(["nothing was energised, since an instrument cannot be used:", *lines])
        )


def start(
    plan: Plan,
    archive: Path | None,
    simulation: StandIn | None = None,
    listener: Listener | None = None,
    trace: TextIO | None = None,
    confirm: Callable[[Connections], None] = lambda _: None,
    opened: Callable[[], None] = lambda: None,
) -> tuple[Outcome, Record | None]:
    """Begin a run. `confirm` may raise, and `opened` is called once the archive exists.

    With no archive the journal is in memory, and its record is given.
    """
    holder = f'the run "{plan.setup.campaign.title}", into {archive.absolute() if archive else "memory"}'
    with connected(plan, simulation, holder, trace) as connections:
        identify(plan, connections)
        # Nobody is asked to wire a standard to what a crash, or the last user, has left on.
        if alarm := make_safe(connections.drivers.values()).alarm():
            raise NullpointError(f"nothing was energised by this run, but:\n{alarm}")
        confirm(connections)
        files = dict(plan.files)
        meta: dict[str, Any] = {
            "campaign": plan.path.as_posix(),
            "folder": str(Path.cwd()),
            "identities": {
                name: each.text for name, each in connections.identities.items() if name != plan.operator
            },
            "serials": {name: each.serial for name, each in connections.identities.items()},
        }
        if simulation:
            meta["virtual_start"] = simulation.began
            if bench := simulation.file:
                meta["bench"], files[bench.path.as_posix()] = bench.path.as_posix(), bench.text.encode()
        simulated = bool(simulation) or plan.setup.station.simulated
        journal = Journal.create(archive, plan.setup, files, simulated=simulated, meta=meta)
        notice = Notice.of(plan, archive, simulated)
        return conduct(plan, connections, journal, simulation is None, listener, notice, opened)


def conduct(
    plan: Plan,
    connections: Connections,
    journal: Journal,
    real: bool,
    listener: Listener | None,
    notice: Notice,
    opened: Callable[[], None],
) -> tuple[Outcome, Record | None]:
    """Run, and close the journal. `real` is a bench that outlives this process, and so needs a guard."""
    listener, interrupts = listener or Listener(), Interrupts()
    with ExitStack() as stack:
        stack.callback(journal.close)
        stack.enter_context(interrupts.handled())
        log = Logbook(journal, connections.clock, interrupts, listener)
        opened()
        if real:
            stack.enter_context(undisturbed())
            guard = Guard(plan.setup.station, plan.drivers, plan.plugins.files, notice)
            outcome = run(plan, connections, log, guard.ensure)
            guard.dismiss()
        else:
            outcome = run(plan, connections, log)
        listener.pause()
        if alarm := outcome.safety.alarm():
            listener.alarm(alarm)
        record = None if notice.archive else replace(journal.record(), status=outcome.status)
        told = "\n".join(filter(None, (alarm, outcome.message)))
        for problem in (
            journal.finish(outcome.status),
            notice.send("unsafe" if alarm else outcome.status, told),
        ):
            if problem:
                listener.warn(problem)
    return outcome, record


def known_identities(meta: Mapping[str, Any]) -> dict[str, tuple[str, str | None]]:
    """What `start` recorded: each instrument's text and serial number."""
    return {name: (meta["identities"].get(name, ""), serial) for name, serial in meta["serials"].items()}
