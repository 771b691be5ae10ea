"""An instrument that is away for minutes or hours: the bench is made safe, and the run waits for it."""

from collections.abc import Callable

from ...analysis.point_states import AWAY
from ...drivers.faults import InstrumentFault, WrongInstrument
from ...sequences.session import Stop
from ..connections import Connections
from ..safety.safe_state import make_safe
from ..terminal import duration_text
from .logbook import Logbook
from .recovery import Recovery

_FIRST, _EVERY = 5.0, 60.0  # s between tries
_FRUITLESS = 5  # outages in a row, with no determination between them


class Away(BaseException):
    """It ends the sequence, which is then run again as after a resume. No sequence may swallow it."""


class Outages:
    def __init__(self, limit: float, connections: Connections, recovery: Recovery, log: Logbook) -> None:
        self.limit, self._connections, self._recovery, self._log = limit, connections, recovery, log
        self._reached, self._in_a_row = (-1, -1), 0

    def wait_out(self, cause: str, wait: Callable[[float], None], check_logger: Callable[[], None]) -> None:
        """Returns with every instrument back and off. Raises Stop if that does not happen in time."""
        log, began = self._log, self._log.now()
        reached = log.measure, log.journal.count("determination")
        self._reached, self._in_a_row = reached, self._in_a_row + 1 if reached == self._reached else 1
        if self._in_a_row > _FRUITLESS:
            raise Stop(f"{cause}; it has come back and gone again {_FRUITLESS} times, with nothing measured")
        self._recovery.abandon(cause)
        drivers = self._connections.drivers
        safety = make_safe(drivers.values())
        live = f"{', '.join(safety.failed)} is NOT CONFIRMED OFF" if safety.failed else "The bench is safe"
        text = f"{cause}. {live}, and the run keeps trying for {duration_text(self.limit)}"
        if alarm := safety.alarm():
            log.listener.alarm(alarm)
        log.herald.tell("unsafe" if alarm else AWAY, f"{alarm}\n{text}".lstrip())
        log.warn(text, "outage")
        log.hold(AWAY, text)
        rest = _FIRST
        while True:
            wait(min(rest, began + self.limit - log.now()))
            rest = min(2 * rest, _EVERY)
            # Switching off comes first, and does not wait for the others to be back.
            safety = make_safe([drivers[name] for name in safety.failed], [True])
            try:
                self._recovery.recover()
                check_logger()
                break
            except WrongInstrument as fault:
                raise Stop(str(fault)) from fault
            except InstrumentFault as fault:
                self._recovery.suspect(fault)
                if log.now() >= began + self.limit:
                    raise Stop(f"{cause}; it was not back within {duration_text(self.limit)}") from fault
        text = f"every instrument is back after {duration_text(log.now() - began)}; the run warms up again"
        log.release(AWAY)
        log.note("outage", text=text)
        log.listener.tell(text)
        log.herald.tell("running", text)
