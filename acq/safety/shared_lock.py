"""A lock on a file that another account may own. The operating system frees it when its holder dies.

filelock needs the right to write, and on Windows it takes a file that it may not write for one that is held.
"""

import os
import sys
import time
from collections.abc import Generator
from contextlib import contextmanager, suppress
from pathlib import Path


class Held(Exception):
    """Another process has the lock."""


def _try_lock(file: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True


@contextmanager
def locked(path: Path, within: float) -> Generator[None]:
    """Raises Held. The file stays afterwards, since removing it would let two hold a lock of one name."""
    flags = os.O_RDONLY | getattr(os, "O_NOFOLLOW", 0)
    try:
        file = os.open(path, flags)
    except FileNotFoundError:
        file = os.open(path, flags | os.O_CREAT, 0o666)
        with suppress(OSError):
            path.chmod(0o666)  # whatever the umask
    try:
        deadline = time.monotonic() + within
        while not _try_lock(file):
            if time.monotonic() >= deadline:
                raise Held
            time.sleep(0.05)
        yield
    finally:
        os.close(file)
