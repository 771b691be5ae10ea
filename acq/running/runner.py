"""One run, from the first command to the safe state. However it ends, it ends here."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from ...config.errors import NullpointError
from ..connections import Connections
from ..control.mailbox import Order
from ..planning.plan import Plan
from ..safety.safe_state import Safety, make_safe
from .logbook import Logbook
from .outage import Away
from .session import RunSession
from .steering.prompts import Prompts


class Outcome(NamedTuple):
    status: str  # "complete", "interrupted" or "failed"
    error: BaseException | None
    safety: Safety
    moved_to: Path | None = None  # where the archive is, if its folder vanished
    lost: bool = False  # it vanished, and could be written nowhere else

    @property
    def unexpected(self) -> bool:
        """A mistake in the code, and not on the bench."""
        return not isinstance(self.error, KeyboardInterrupt | NullpointError | None)

    @property
    def message(self) -> str:
        if isinstance(self.error, KeyboardInterrupt):
            return f"stopped by {self.error.args[0] if self.error.args else 'Ctrl-C'}"
        if self.unexpected:
            return f"unexpected {type(self.error).__name__}: {self.error}"
        return str(self.error or "complete")


class Opening(NamedTuple):
    """What a resume begins with."""

    orders: Sequence[Order] = ()
    warnings: Sequence[str] = ()  # shown already, and still to be archived


def run(
    plan: Plan,
    connections: Connections,
    log: Logbook,
    between: Callable[[], None] = lambda: None,
    prompts: Prompts | None = None,
    opening: Opening = Opening(),  # noqa: B008 - it cannot be changed
) -> Outcome:
    """Measures whatever the journal lacks, and leaves the bench safe. It does not raise."""
    error: BaseException | None = None
    session: RunSession | None = None
    try:
        try:
            log.lifeline.begin()
            _note_start(plan, connections, log)
            session = RunSession(plan, connections, log, _tending(log, between), prompts)
            _measure(plan, session, log, opening)
        finally:
            log.interrupts.stopping = True
    except BaseException as caught:
        error = caught
    log.lifeline.let_go()
    if session:
        session.desk.close()
    safety = make_safe(connections.drivers.values())
    connections.release()
    status = "interrupted" if isinstance(error, KeyboardInterrupt) else "failed" if error else "complete"
    outcome = Outcome(status, error, safety)
    log.measure = -1
    try:
        for name, cause in safety.failed.items():
            log.note("warning", text=f"{name} could not be confirmed off at the end: {cause}")
        if session:
            session.desk.file_the_rest()
        unconfirmed, live = [*safety.failed, *safety.unconfirmed], list(safety.failed)
        log.note("ended", text=outcome.message, status=status, unconfirmed=unconfirmed, live=live)
    except NullpointError as unwritten:
        if error is None:
            log.listener.warn(f"the end of the run could not be recorded: {unwritten}")
    return outcome


def _note_start(plan: Plan, connections: Connections, log: Logbook) -> None:
    if log.journal.count("started"):
        log.note("resumed", text="the run was resumed, and warmed up again")
    else:
        log.note("started")
        for name, driver in connections.drivers.items():
            if driver.cannot and name != plan.operator:
                text = f"{name} ({driver.settings.model}): unconfirmed {', '.join(sorted(driver.cannot))}"
                log.note("unconfirmed", instrument=name, cannot=sorted(driver.cannot), text=text)
    for driver in connections.drivers.values():
        driver.on_remark = lambda text, warning: (
            log.warn(text) if warning else log.note("instrument", text=text)
        )


def _tending(log: Logbook, between: Callable[[], None]) -> Callable[[], None]:
    warned: set[str] = set()

    def tend() -> None:
        between()
        with log.interrupts:
            problem = log.journal.checkpoint()
        if problem and problem not in warned:
            warned.add(problem)
            log.listener.warn(problem)

    return tend


def _measure(plan: Plan, session: RunSession, log: Logbook, opening: Opening) -> None:
    points, desk = session.points, session.desk

    def measure() -> None:
        session.disconnect()
        plan.procedures[log.measure](plan.setup.campaign.measure[log.measure], session).run()

    for text in opening.warnings:
        log.note("warning", text=text)
    for order in opening.orders:
        desk.take(order)
    desk.open()
    while True:
        desk.attend()
        if (index := points.next_measure()) is not None:
            log.measure = index
            try:
                points.run_measure(measure)
            except Away as away:
                session.wait_out(away)
        elif desk.close_if_idle():
            return points.raise_failures()
