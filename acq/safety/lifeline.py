"""What ties a run to its guard and to the order to halt. A real run waits and talks through it."""

import threading
import time
from collections.abc import Callable, Generator
from contextlib import contextmanager, suppress

from ...drivers.base import Clock, Link
from ..control.halt import Halt
from .guard import Guard
from .interrupts import Interrupts

_LOOK = 0.1  # s


class Lifeline:
    """With no `halt`, as for a simulated run, only an order from within this process ends it."""

    def __init__(self, halt: Halt | None = None, interrupts: Interrupts | None = None) -> None:
        self.halt, self.interrupts = halt, interrupts or Interrupts()
        self.stopped_by: str | None = None
        self._guard: Guard | None = None
        self._due = time.monotonic()  # by when the run has said that it will be back
        self._measuring = False
        self._ended = threading.Event()

    @contextmanager
    def expecting(self, seconds: float) -> Generator[None]:
        """The run is not hung for this long."""
        outer = self._due
        self._due = max(outer, time.monotonic() + seconds)
        try:
            yield
        finally:
            self._due = max(outer, time.monotonic())

    @contextmanager
    def held(self, guard: Guard | None) -> Generator[None]:
        """For as long as the bench may be live."""
        self._guard, self._due = guard, time.monotonic()
        keeper = threading.Thread(target=self._keep, name="lifeline", daemon=True)
        if guard:
            keeper.start()
        try:
            yield
        finally:
            self._ended.set()
            if guard:
                keeper.join()

    def begin(self) -> None:
        self._measuring = True

    def let_go(self) -> None:
        """The run is about to make the bench safe, and nothing may get in the way of that."""
        self._measuring, self.interrupts.stopping = False, True
        if self._guard:
            self._guard.stand_back()

    def stop(self, by: str) -> None:
        """From any thread. The guard hears of it too, in case the run is stuck beyond recall."""
        if self._measuring and self.stopped_by is None:
            self.stopped_by = by
            if self.halt:
                with suppress(OSError):
                    self.halt.ask(by)
            self.interrupts.ask(by)

    def check(self) -> None:
        """A run that wakes from a suspension gets here before any other thread can tell it to stop."""
        if self._measuring:
            if self.halt and (by := self.halt.asked_by()):
                self.stop(by)
            self.interrupts.check()

    def _keep(self) -> None:
        assert self._guard and self.halt
        looked = time.monotonic()
        while not self._ended.wait(_LOOK):
            if self._due >= looked:
                self._guard.beat()
            looked = time.monotonic()
            if by := self.halt.asked_by():
                self.stop(by)


class TiedClock:
    def __init__(self, clock: Clock, lifeline: Lifeline) -> None:
        self._clock, self._lifeline = clock, lifeline
        self.now: Callable[[], float] = clock.now
        self.utc: Callable[[], float] = clock.utc

    def sleep(self, seconds: float) -> None:
        with self._lifeline.expecting(seconds):
            self._clock.sleep(seconds)


class TiedLink:
    """`timeout` is the instrument's own."""

    def __init__(self, link: Link, lifeline: Lifeline, timeout: float) -> None:
        self._link, self._lifeline, self._timeout = link, lifeline, timeout

    def write(self, data: bytes) -> None:
        self._lifeline.check()
        with self._lifeline.expecting(_at_most(self._timeout)):
            self._link.write(data)

    def read(self, end: bytes, timeout: float) -> bytes:
        try:
            with self._lifeline.expecting(_at_most(timeout)):
                return self._link.read(end, timeout)
        except Exception:
            self._lifeline.check()  # a link that the guard has taken over is no fault of the instrument
            raise

    def reset(self) -> None:
        self._lifeline.check()
        with self._lifeline.expecting(2 * _at_most(self._timeout)):
            self._link.reset()

    def close(self) -> None:
        self._link.close()

    def clear_bus(self) -> None:
        with self._lifeline.expecting(_at_most(self._timeout)):
            getattr(self._link, "clear_bus", lambda: None)()


def _at_most(timeout: float) -> float:
    """GPIB rounds a timeout up to the next of 1, 3, 10, 30... seconds."""
    return 3.4 * timeout + 5.0
