"""Logging the room through a run, and holding it to the campaign's limits."""

from collections.abc import Callable, Generator
from contextlib import contextmanager

from ...config.campaign import Campaign
from ...drivers.faults import BadReply, InstrumentFault, LinkFault
from ...drivers.roles import Conditions, RoomLogger
from ...sequences.session import Stop
from ..connections import Connections
from .logbook import Logbook
from .outage import Away

_SLOWEST = 16  # intervals between tries of a dead logger, each of which may cost a timeout


class RoomWatch:
    def __init__(self, name: str | None, campaign: Campaign, connections: Connections, log: Logbook) -> None:
        self._name, self._settings, self._retries = name, campaign.room, campaign.retries
        self._patient = campaign.outage_limit > 0
        self._in_outage = False
        self._silence: InstrumentFault | None = None  # of a logger that the campaign depends on
        self._connections, self._log = connections, log
        self.due = log.now() if name else float("inf")
        self.takes = 0.0  # seconds, the last time
        self.unfit: str | None = None  # why the campaign must pause
        self._outside: set[str] = set()
        self._failures = 0
        self._prepared = False

    @property
    def needed(self) -> bool:
        return bool(self._settings.limits) and self._settings.outside != "flag"

    def poll(self) -> None:
        """Raises Stop if the campaign says so, and Away if it depends on a logger that is silent."""
        log, began = self._log, self._log.now()
        self._silence = None
        try:
            conditions = self._ask()
            if self.needed and (
                lacking := [q for q in self._settings.limits if getattr(conditions, q) is None]
            ):
                log.room(conditions)
                raise InstrumentFault(self._name or "", f"it gives no {' or '.join(lacking)}")
        except InstrumentFault as fault:
            self._failures += 1
            if self._failures == 1:
                log.warn(f"the room is not being logged: {fault}", "room")
            if self.needed and self._patient and isinstance(fault, LinkFault | BadReply):
                self._silence = fault
            if self.needed and self._failures > self._retries:
                cause = f"the room's limits cannot be checked ({fault})"
                if not self._silence:
                    self._act(cause)
                elif not self._in_outage:
                    raise Away(cause) from fault
        else:
            if self._failures:
                log.note("room", text="the room is being logged again")
            self._failures = 0
            log.room(conditions)
            self._judge(conditions)
        rest = 1 if self.needed else min(2 ** max(self._failures - 1, 0), _SLOWEST)
        self.takes = log.now() - began
        self.due = max(began + rest * self._settings.interval, log.now() + 4 * self.takes)

    @contextmanager
    def outage(self) -> Generator[Callable[[], None]]:
        """While the run waits for any instrument. Gives a check that raises while the logger is silent."""

        def check() -> None:
            if self._silence:
                raise self._silence

        self._in_outage = True
        try:
            yield check
        finally:
            self._in_outage = False

    def _ask(self) -> Conditions:
        name = self._name or ""
        driver = self._connections.drivers[name]
        assert isinstance(driver, RoomLogger)
        if self._failures or not self._prepared:
            self._connections.identify(name)
            driver.prepare()
            self._prepared = True
        return driver.conditions()

    def _judge(self, conditions: Conditions) -> None:
        texts: list[str] = []
        for quantity, limits in self._settings.limits.items():
            value: float | None = getattr(conditions, quantity)
            if value is None:
                continue
            if not limits.hold(value):
                texts.append(f"the room's {quantity} is {value:g} {limits.unit}, outside {limits}")
                if quantity not in self._outside:
                    self._outside.add(quantity)
                    self._log.warn(texts[-1], "room")
            elif quantity in self._outside:
                self._outside.discard(quantity)
                self._log.note("room", text=f"the room's {quantity} is back within {limits}")
        self.unfit = None
        if texts:
            self._act(texts[0])

    def _act(self, cause: str) -> None:
        if self._settings.outside == "stop":
            raise Stop(f"{cause}, and the campaign says to stop")
        if self._settings.outside == "pause":
            self.unfit = cause
