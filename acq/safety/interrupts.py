"""Ctrl-C and its kin stop a run once, never inside a commit, and never while the bench is being made safe."""

import _thread
import signal
import threading
from collections.abc import Generator
from contextlib import contextmanager

# Windows has no SIGHUP, and sends SIGBREAK when its console closes.
_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")


class Interrupted(KeyboardInterrupt):
    """Not an Exception, so that no handler of faults can swallow it."""


class Interrupts:
    """`with interrupts:` holds a signal back until the end of the block."""

    def __init__(self) -> None:
        self._held = 0
        self._pending: str | None = None
        self._asked: str | None = None
        self._handled = False
        self.stopping = False  # once set, further signals are ignored

    def __enter__(self) -> None:
        self._held += 1

    def __exit__(self, *_: object) -> None:
        self._held -= 1
        if self._pending:
            self._deliver()

    def receive(self, number: int, _: object = None) -> None:
        self._pending = self._asked or ("Ctrl-C" if number == signal.SIGINT else signal.Signals(number).name)
        self._deliver()

    def ask(self, by: str) -> None:
        """From any thread, as if by Ctrl-C. The system sends no signal, so it is the same on Windows."""
        self._asked = self._pending = by
        if self._handled:
            _thread.interrupt_main()

    def check(self) -> None:
        """Raise it again if the run has gone on: a finaliser, or a plug-in's bare except, swallows it."""
        if self._pending:
            raise Interrupted(self._pending)

    def _deliver(self) -> None:
        if not (self._held or self.stopping):
            self.stopping = True
            raise Interrupted(self._pending)

    @contextmanager
    def handled(self) -> Generator[None]:
        numbers = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]
        if threading.current_thread() is not threading.main_thread():
            numbers = []
        # Under nohup, a hang-up is meant to leave the run going.
        numbers = [n for n in numbers if n.name != "SIGHUP" or signal.getsignal(n) != signal.SIG_IGN]
        before = {number: signal.signal(number, self.receive) for number in numbers}
        self._handled = bool(numbers)
        try:
            yield
        finally:
            self._handled = False
            for number, handler in before.items():
                signal.signal(number, handler)
