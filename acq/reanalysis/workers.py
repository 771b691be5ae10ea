"""One job for each file, on every core. A file that crashes or hangs its process is lost alone."""

import multiprocessing
import os
import signal
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any, TypeVar

from ...config.errors import NullpointError

T = TypeVar("T")

PATIENCE = 600.0  # s for one file; the largest archive allowed takes a few minutes


def cores() -> int:
    allowed: Callable[[int], set[int]] | None = getattr(os, "sched_getaffinity", None)
    return min(len(allowed(0)) if allowed else os.cpu_count() or 1, 60)  # Windows waits on 63 handles at most


def _serve(pipe: Any, job: Callable[[Path], object]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends its workers
    with suppress(EOFError, OSError):
        pipe.send(None)
        while True:
            pipe.send(job(pipe.recv()))


class _Worker:
    def __init__(self, job: Callable[[Path], object]) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, far = context.Pipe()
        self.process = context.Process(target=_serve, args=(far, job), daemon=True)
        self.process.start()
        far.close()
        self.index: int | None = None  # of its file; None while it starts
        self.deadline = time.monotonic() + 600

    def end(self) -> None:
        self.process.kill()
        self.process.join()
        self.pipe.close()


def map_files(job: Callable[[Path], T], paths: Sequence[Path], lost: Callable[[Path, str], T]) -> list[T]:
    """`job` must not raise. `lost` gives the answer for a file whose process died, from the cause."""
    answers: dict[int, T] = {}
    waiting = deque(range(len(paths)))
    workers: list[_Worker] = []
    try:
        while len(answers) < len(paths):
            while waiting and len(workers) < min(cores(), len(paths) - len(answers)):
                workers.append(_Worker(job))
            ready = wait([worker.pipe for worker in workers], timeout=1.0)
            for worker in list(workers):
                try:
                    if worker.pipe not in ready:
                        if time.monotonic() < worker.deadline:
                            continue
                        raise TimeoutError
                    answer = worker.pipe.recv()
                except (EOFError, OSError) as error:
                    if worker.index is None:
                        raise NullpointError("a process to read the archives could not be started") from error
                    cause = "never ended" if isinstance(error, TimeoutError) else "crashed its process"
                    answers[worker.index] = lost(paths[worker.index], f"reading it {cause}")
                else:
                    if worker.index is not None:
                        answers[worker.index] = answer
                    if waiting:
                        worker.index, worker.deadline = waiting.popleft(), time.monotonic() + PATIENCE
                        worker.pipe.send(paths[worker.index])
                        continue
                workers.remove(worker)
                worker.end()
    finally:
        for worker in workers:
            worker.end()
    return [answers[index] for index in range(len(paths))]
