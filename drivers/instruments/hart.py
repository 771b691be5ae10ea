"""What the Fluke (Hart) thermometers share: an optional echo, and samples taken in their own time."""

from collections import deque
from typing import Annotated

from pydantic import Field

from ...config.instruments import InstrumentSettings
from ...config.quantities import Seconds
from ..base import Clock, Link
from ..scpi import ScpiDriver

VALUE = r"-?\d{1,4}\.\d{1,9}"


class HartSettings(InstrumentSettings):
    # A sample that the instrument marks as already read counts as missing after this long.
    stale_after: Annotated[Seconds, Field(gt=0)] = 600.0


class HartDriver(ScpiDriver):
    cannot = frozenset({"errors"})  # the query for its error queue is unconfirmed, and so is not sent
    settings: HartSettings
    command_end = "\r"
    reply_end = "\r"

    def __init__(self, name: str, settings: InstrumentSettings, link: Link, clock: Clock) -> None:
        super().__init__(name, settings, link, clock)
        if settings.interface == "bus":
            self.reply_end = "\n"
        self._sent: deque[str] = deque(maxlen=4)
        self._last_new: float | None = None

    def send(self, command: str) -> None:
        self._sent.append(command)
        super().send(command)

    def receive(self, takes: float = 0.0) -> str:
        reply = super().receive(takes)
        for _ in range(len(self._sent)):
            if reply not in self._sent:
                break
            reply = super().receive(takes)  # that was an echo
        self._sent.clear()
        return reply

    def is_current(self, new: bool) -> bool:
        """False once it has repeated one sample for too long: it has stopped measuring."""
        now = self.clock.now()
        if new or self._last_new is None:
            self._last_new = now
        return now - self._last_new <= self.settings.stale_after
