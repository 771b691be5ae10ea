"""Time on a simulated bench."""

import time
from collections.abc import Callable
from typing import Protocol


class Clock(Protocol):
    def now(self) -> float: ...

    def utc(self) -> float: ...


class WallClock:
    """Real time, from 0 when it is made, for a bench that is served."""

    def __init__(self) -> None:
        self._began = time.perf_counter()

    def now(self) -> float:
        return time.perf_counter() - self._began

    def utc(self) -> float:
        return time.time()


class VirtualClock:
    """Time that passes only when someone waits, so that a night takes seconds."""

    def __init__(self, utc: float | None = None) -> None:
        self.epoch = time.time() if utc is None else utc  # changing it steps UTC, as a time server would
        self._now = 0.0
        self._alarms: list[tuple[float, Callable[[], None]]] = []  # the next one last

    def now(self) -> float:
        return self._now

    def utc(self) -> float:
        return self.epoch + self._now

    def sleep(self, seconds: float) -> None:
        until = self._now + seconds if seconds > 0 else self._now
        while self._alarms and self._alarms[-1][0] <= until:
            at, action = self._alarms.pop()
            self._now = max(self._now, at)
            action()
        self._now = until

    def alarm(self, at: float, action: Callable[[], None]) -> None:
        """Call `action` as the clock passes `at`, in the middle of whatever wait that is."""
        self._alarms.append((at, action))
        self._alarms.sort(key=lambda alarm: -alarm[0])
