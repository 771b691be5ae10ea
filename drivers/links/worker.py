"""Calls that can block for ever, made in a thread that can be given up."""

import threading
import time
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any, TypeVar

T = TypeVar("T")
SLICE = 0.1  # seconds: Windows delivers Ctrl-C only between waits


class Stuck(Exception):
    """The call has not returned. Its worker is of no further use."""


class Worker:
    """Calls are made in order. The thread is a daemon, so a stuck one never keeps the program alive."""

    def __init__(self) -> None:
        self._jobs: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self._dismissed = False
        self.busy = False  # a call may be under way, whose caller was interrupted
        threading.Thread(target=self._work, name="link", daemon=True).start()

    def call(
        self, action: Callable[[], T], within: float, meanwhile: Callable[[], object] | None = None
    ) -> T:
        """`meanwhile` is called between waits, and may raise to give up early."""
        done = threading.Lock()
        done.acquire()
        results: list[Any] = []
        errors: list[BaseException] = []

        def job() -> None:
            try:
                results.append(action())
            except BaseException as error:
                errors.append(error)
            done.release()

        self.busy = True
        self._jobs.put(job)
        deadline = time.monotonic() + within
        while not done.acquire(timeout=SLICE):
            if time.monotonic() > deadline:
                raise Stuck(f"no response within {within:.3g} s")
            if meanwhile:
                meanwhile()
        self.busy = False
        if errors:
            raise errors[0]
        return results[0]

    def dismiss(self) -> None:
        """Calls that have not begun are dropped: a stale command must never go out after a newer one."""
        self._dismissed = True
        self._jobs.put(None)

    def _work(self) -> None:
        while (job := self._jobs.get()) and not self._dismissed:
            job()


def bounded(action: Callable[[], T], within: float) -> T:
    """One call, in a worker of its own."""
    worker = Worker()
    try:
        return worker.call(action, within)
    finally:
        worker.dismiss()
