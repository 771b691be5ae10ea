"""Time on a simulated bench."""

import time
from typing import Protocol


class Clock(Protocol):
    def now(self) -> float: ...

    def utc(self) -> float: ...


class VirtualClock:
    """Time that passes only when someone waits, so that a night takes seconds."""

    def __init__(self, utc: float | None = None) -> None:
        self.epoch = time.time() if utc is None else utc  # changing it steps UTC, as a time server would
        self._now = 0.0

    def now(self) -> float:
        return self._now

    def utc(self) -> float:
        return self.epoch + self._now

    def sleep(self, seconds: float) -> None:
        if seconds > 0:
            self._now += seconds
