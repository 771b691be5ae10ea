"""One run, from the first command to the safe state. However it ends, it ends here."""

from collections.abc import Callable
from typing import NamedTuple

from ...config.errors import NullpointError
from ..connections import Connections
from ..planning.plan import Plan
from ..safety.safe_state import Safety, make_safe
from .logbook import Logbook
from .session import RunSession


class Outcome(NamedTuple):
    status: str  # "complete", "interrupted" or "failed"
    error: BaseException | None
    safety: Safety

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


def run(
    plan: Plan, connections: Connections, log: Logbook, between: Callable[[], None] = lambda: None
) -> Outcome:
    """Measures whatever the journal lacks, and leaves the bench safe. It does not raise."""
    error: BaseException | None = None
    try:
        try:
            _measure(plan, connections, log, between)
        finally:
            log.interrupts.stopping = True
    except BaseException as caught:
        error = caught
    safety = make_safe(connections.drivers.values())
    connections.release()
    status = "interrupted" if isinstance(error, KeyboardInterrupt) else "failed" if error else "complete"
    outcome = Outcome(status, error, safety)
    log.measure = -1
    try:
        for name, cause in safety.failed.items():
            log.note("warning", text=f"{name} could not be confirmed off at the end: {cause}")
        log.note(
            "ended", text=outcome.message, status=status, unconfirmed=[*safety.failed, *safety.unconfirmed]
        )
    except NullpointError as unwritten:
        if error is None:
            log.listener.warn(f"the end of the run could not be recorded: {unwritten}")
    return outcome


def _measure(plan: Plan, connections: Connections, log: Logbook, between: Callable[[], None]) -> None:
    journal = log.journal
    if journal.count("started"):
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
    warned: set[str] = set()

    def between_attempts() -> None:
        between()
        with log.interrupts:
            problem = journal.checkpoint()
        if problem and problem not in warned:
            warned.add(problem)
            log.listener.warn(problem)

    session = RunSession(plan, connections, log, between_attempts)
    setup, points = plan.setup, session.points

    def measure() -> None:
        session.disconnect()
        plan.procedures[log.measure](setup.campaign.measure[log.measure], session).run()

    while (index := points.next_measure()) is not None:
        log.measure = index
        points.run_measure(measure)
    points.raise_failures()
