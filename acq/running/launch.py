"""Around a run: locks and links, identities, the journal, the guard, and the word that it has ended."""

from collections.abc import Callable, Generator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol, TextIO

from ...analysis.records import Record
from ...config.errors import NullpointError
from ...config.tomlfile import TomlFile
from ...drivers.base import Clock, Link
from ...drivers.links.recording import TracedLink
from ..clock import RealClock
from ..connections import Connections, Connector, real_links
from ..control.halt import Halt
from ..planning.plan import Plan
from ..safety.alarms import lift_alarms, raise_alarm, standing_alarms
from ..safety.guard import Guard
from ..safety.lifeline import Lifeline, TiedClock, TiedLink
from ..safety.locks import hold
from ..safety.notify import Herald, Notice
from ..safety.safe_state import make_safe
from ..safety.windows import undisturbed
from ..storage.journal import Journal
from ..terminal import warn
from .logbook import Listener, Logbook
from .refuge import Refuge
from .runner import Opening, Outcome, run
from .steering.prompts import PromptLink, Prompts, takes_prompts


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


class RunConnections(Connections):
    """With what lets another process halt the run, or answer its prompts."""

    def __init__(
        self, plan: Plan, connect: Connector, clock: Clock, halt: Halt | None, trace: TextIO | None
    ) -> None:
        """Only a real bench has a `halt`."""
        self.lifeline, self.prompts, station = Lifeline(halt), Prompts(), plan.setup.station

        def link(name: str) -> Link:
            found = connect(name)
            if halt:
                found = TiedLink(found, self.lifeline, station.instruments[name].timeout)
            if takes_prompts(plan.drivers[name]):
                found = PromptLink(found, self.prompts, real=bool(halt))
            return TracedLink(found, name, trace, clock) if trace else found

        super().__init__(station, plan.drivers, link, TiedClock(clock, self.lifeline) if halt else clock)


@contextmanager
def connected(
    plan: Plan, simulation: StandIn | None, holder: str, trace: TextIO | None = None
) -> Generator[RunConnections]:
    """A simulation neither opens nor locks a real link."""
    if simulation:
        yield RunConnections(plan, simulation.link, simulation.clock, None, trace)
        return
    with hold(plan.setup.station, plan.drivers, holder) as halt:
        for alarm in standing_alarms(plan.setup.station, plan.drivers):
            warn(alarm)
        connect, close = real_links(plan.setup.station, plan.drivers)
        try:
            yield RunConnections(plan, connect, RealClock(), halt, trace)
        finally:
            close()


def clear_bench(plan: Plan, connections: RunConnections) -> str:
    """The safe state, before a run begins or goes on. Gives the alarm, if there is one."""
    safety = make_safe(connections.drivers.values())
    if connections.lifeline.halt:
        lift_alarms(plan.setup.station, connections.drivers, safety)
    return safety.alarm()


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
        if alarm := clear_bench(plan, connections):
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
        return conduct(plan, connections, journal, listener, notice, opened)


def conduct(
    plan: Plan,
    connections: RunConnections,
    journal: Journal,
    listener: Listener | None,
    notice: Notice,
    opened: Callable[[], None],
    opening: Opening = Opening(),  # noqa: B008 - it cannot be changed
) -> tuple[Outcome, Record | None]:
    """Run, and close the journal. A real bench outlives this process, and so is given a guard."""
    listener, lifeline, guard = listener or Listener(), connections.lifeline, None
    with ExitStack() as stack:
        stack.callback(journal.close)
        stack.enter_context(lifeline.interrupts.handled())
        log = Logbook(journal, connections.clock, lifeline.interrupts, listener)
        log.lifeline, log.herald = lifeline, Herald(notice, listener.warn)
        stack.callback(log.herald.finish)
        if halt := lifeline.halt:
            journal.set_meta("halt", halt.token)
            stack.enter_context(undisturbed())
            guard = Guard(plan.setup.station, plan.drivers, plan.plugins.files, notice, halt)
        refuge = Refuge(log, guard.redirect if guard else lambda _: None)
        opened()

        def between() -> None:
            refuge.seek()
            if guard:
                guard.ensure(log.warn)

        with lifeline.held(guard):
            outcome = run(plan, connections, log, between, connections.prompts, opening)
        if guard:
            for driver in connections.drivers.values():
                with suppress(Exception):  # `safe --force` may be waiting for the port
                    driver.link.close()
            guard.dismiss()
        listener.pause()
        if alarm := outcome.safety.alarm():
            listener.alarm(alarm)
        record = None if notice.archive else replace(journal.record(), status=outcome.status)
        refuge.seek(ending=True)
        status = outcome.status
        if refuge.news:
            outcome = outcome._replace(moved_to=journal.archive, lost=journal.is_lost)
            status = "failed" if outcome.lost else "moved" if status == "complete" else status
        if alarm and guard:
            raise_alarm(plan.setup.station, outcome.safety, journal.archive, alarm)
        if problem := journal.finish(outcome.status):
            listener.warn(problem)
        told = "\n".join(filter(None, (alarm, outcome.message, refuge.news, problem)))
        log.herald.tell("unsafe" if alarm else status, told)
    return outcome, record


def known_identities(meta: Mapping[str, Any]) -> dict[str, tuple[str, str | None]]:
    """What `start` recorded: each instrument's text and serial number."""
    return {name: (meta["identities"].get(name, ""), serial) for name, serial in meta["serials"].items()}
