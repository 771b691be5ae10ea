"""Starting a run in a process that outlives the console.

From the click until the run takes orders, a ticket lies beside its archive. The run goes on only if it can
take that ticket itself, so whoever takes it first has stopped the run before anything was energised.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from ....config.errors import InputError, NullpointError
from ...safety.detaching import start_detached
from .folder import log_of

_VALID = 600.0  # s; a ticket that is older was left by a process that died
_LOG_TAIL = 60_000  # bytes
_REHEARSAL = "rehearsal"
_EXPOSED = "Windows would not let this run leave the console's job: closing that window ends the run"

_children: dict[Path, subprocess.Popen[bytes]] = {}


def nullpoint(module: str, *arguments: object) -> list[str]:
    # -P, since the working folder may hold a user's own flask.py.
    return [sys.executable, "-P", "-m", f"nullpoint.{module}", *map(str, arguments)]


def errand(order: Mapping[str, object]) -> list[str]:
    return nullpoint("acq.commands.errands", json.dumps(order, default=str))


class Ticket:
    def __init__(self, archive: Path) -> None:
        self._archive, self._path = archive, archive.with_name(f"{archive.name}.starting")
        self.taken = False  # by this process

    def issue(self, rehearsal: bool) -> None:
        if self.stands():
            raise InputError(f"{self._archive}: this run is starting already")
        try:
            self._path.unlink(missing_ok=True)
            with self._path.open("x", encoding="ascii") as file:
                file.write(_REHEARSAL * rehearsal)
            os.utime(self._path, (time.time(), time.time()))  # a share's own clock may be wrong
        except PermissionError:
            raise InputError(
                f"only an account that may write {self._archive.parent} can start a run there"
            ) from None

    def stands(self) -> bool:
        with suppress(OSError):
            return abs(time.time() - self._path.stat().st_mtime) < _VALID
        return False

    def is_for_rehearsal(self) -> bool:
        with suppress(OSError):
            return self._path.stat().st_size > 0
        return False

    def take(self) -> bool:
        """True for one caller only. Raises OSError."""
        stood, self.taken = self.stands(), True
        try:
            self._path.unlink()
        except FileNotFoundError:
            return False
        return stood


def launch(archive: Path, rehearsal: bool, order: Mapping[str, object]) -> str:
    """Gives a warning, if there is one."""
    _children.pop(archive, None)
    (ticket := Ticket(archive)).issue(rehearsal)
    try:
        log_of(archive).touch()
        process, exposed = start_detached(errand({**order, "archive": archive}), archive.parent)
    except OSError as error:
        ticket.take()
        raise NullpointError(f"the run's process could not be started: {error}") from error
    if process:
        _children[archive] = process
    return _EXPOSED * exposed


def reap() -> None:
    """A process that died while it was starting has left its ticket."""
    for archive, process in list(_children.items()):
        if process.poll() is not None and _children.pop(archive, None) is process:
            with suppress(OSError):
                Ticket(archive).take()


def log_tail(archive: Path) -> str:
    try:
        with log_of(archive).open("rb") as file:
            start = file.seek(max(file.seek(0, 2) - _LOG_TAIL, 0))
            text = file.read(_LOG_TAIL).decode("utf-8", "replace").replace("\r", "")
    except OSError:
        return ""
    return "…\n" + text.partition("\n")[2] if start else text
