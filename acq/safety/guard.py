"""A small process that makes the bench safe when its run dies, hangs, or does not obey an order to halt.

The two share a private folder and nothing else, so the guard need not be the run's child. Each holds a lock
there, which the system frees when it dies. The run's heartbeat is the date of the guard's orders.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ...config.errors import NullpointError
from ...config.station import Station
from ...drivers.base import Driver
from ..control.halt import Halt, Verdict, discard, put
from ..planning.plugins import Plugins
from .alarms import raise_alarm
from .detaching import start_detached
from .locks import guarding
from .notify import Notice
from .rescue import powered, rescue
from .safe_state import Safety
from .voice import Voice, borrow, own_voice

PATIENCE = 30.0  # s without a heartbeat
_GRACE = 1.0  # s in which a run that is told to halt must begin to make the bench safe
_STARTING = 120.0  # s
_LOOK = 0.05  # s
# In the folder. The run speaks by removing a file, which even a full disk allows.
_ORDERS, _MEASURING, _READY, _RUN, _GUARD = "orders.json", "measuring", "ready", "run.lock", "guard.lock"
_FAILED = "failed"
_EXPOSED = (
    "the guard cannot leave the Windows job that this run was started in, so closing that terminal "
    "would LEAVE THE SOURCES ON; keep it open, or start the run from a command prompt on the desktop"
)


class Guard:
    """The runner's end."""

    def __init__(
        self,
        station: Station,
        drivers: Mapping[str, type[Driver]],
        plugins: Iterable[Path],
        notice: Notice,
        halt: Halt,
    ) -> None:
        self._orders = {
            "instruments": {
                name: station.instruments[name].model_dump(mode="json", exclude_unset=True)
                for name in powered(drivers)
            },
            "visa_library": station.visa_library,
            "plugins": [str(path.absolute()) for path in plugins],
            "notice": notice,
            "halt": [halt.token, str(halt.folder)],
            "process": os.getpid(),
            "patience": PATIENCE,
            "voice": own_voice(),
        }
        self._post: Path | None = None
        self._alive: FileLock | None = None
        self._process: subprocess.Popen[bytes] | None = None

    def ensure(self, warn: Callable[[str], None]) -> None:
        """Start it, or start it again if it has died. Nothing is energised before it is ready."""
        if self._post and _is_held(self._post / _GUARD):
            return
        self.dismiss()
        failure = "the guard process did not start, so the bench would have no protection"
        try:
            post = self._post = Path(tempfile.mkdtemp(prefix="nullpoint-guard-"))
            self._alive = FileLock(post / _RUN, timeout=0)
            self._alive.acquire()
            (post / _MEASURING).touch()
            put(post / _ORDERS, json.dumps(self._orders))
            process, exposed = start_detached([sys.executable, "-P", "-m", __name__, str(post)], post)
            self._process = process
        except OSError as error:
            raise NullpointError(f"{failure}: {error}") from error

        def has_ended() -> bool:
            return (post / _FAILED).exists() or bool(process and process.poll() is not None)

        _wait_for(lambda: (post / _READY).exists() or has_ended(), _STARTING)
        if not (post / _READY).exists():
            raise NullpointError(failure)
        if exposed:
            warn(_EXPOSED)

    def beat(self) -> None:
        if post := self._post:
            with suppress(OSError):
                os.utime(post / _ORDERS)

    def redirect(self, notice: Notice) -> None:
        """The archive has moved."""
        self._orders["notice"] = notice
        if self._post:
            with suppress(OSError):
                put(self._post / _ORDERS, json.dumps(self._orders))

    def stand_back(self) -> None:
        """The run is making the bench safe itself."""
        if self._post:
            discard(self._post / _MEASURING)

    def dismiss(self) -> None:
        post, process, self._post, self._process = self._post, self._process, None, None
        if post is None:
            return
        _wait_for(lambda: discard(post / _ORDERS) or not (post / _ORDERS).exists(), 2.0)
        # One that has begun a rescue is left to finish it.
        gone = _wait_for(lambda: not _is_held(post / _GUARD), 10.0)
        if self._alive:
            self._alive.release()
        if gone and process:
            process.kill()  # it may still be starting
            process.wait()
        shutil.rmtree(post, ignore_errors=True)


def _is_held(lock: Path) -> bool:
    try:
        with FileLock(lock, timeout=0):
            return False
    except Timeout:
        return True
    except OSError:  # its folder has gone
        return False


def _wait_for(condition: Callable[[], bool], within: float) -> bool:
    deadline = time.monotonic() + within
    while not (met := condition()) and time.monotonic() < deadline:
        time.sleep(_LOOK / 2)
    return met


def _watch(post: Path, halt: Halt, patience: float) -> tuple[str, str] | None:
    """Gives the status for `notify` and what happened, or None once dismissed."""
    beat, silent, halted, looked = None, 0.0, 0.0, time.monotonic()
    while True:
        alive = _is_held(post / _RUN)
        try:
            latest = (post / _ORDERS).stat().st_mtime_ns
        except (FileNotFoundError, PermissionError):  # the second is Windows, while a file is being removed
            return None
        if not alive:
            return "killed", "The run was killed."
        # Time in which the whole computer slept is not held against the run.
        passed, looked = min(time.monotonic() - looked, 1.0), time.monotonic()
        beat, silent = latest, silent + passed if latest == beat else 0.0
        if silent > patience:
            with suppress(OSError):
                halt.ask(f"the guard, since the run was suspended or hung for {patience:.0f} s")
            return "hung", f"The run has been suspended or hung for {patience:.0f} s."
        if (by := halt.asked_by()) and (post / _MEASURING).exists() and (halted := halted + passed) > _GRACE:
            return "interrupted", f"The run was stopped by {by}, and did not answer."
        time.sleep(_LOOK)


def _prepare(orders: Mapping[str, Any]) -> tuple[Station, dict[str, type[Driver]], object]:
    """All that can be slow. The last is the VISA library, which stays loaded for as long as it is held."""
    plugins, tables = Plugins(map(Path, orders["plugins"])), orders["instruments"]
    drivers = {name: plugins.driver(table["model"]).for_entry(table) for name, table in tables.items()}
    instruments = {name: drivers[name].Settings.model_validate(table) for name, table in tables.items()}
    station = Station(name="", visa_library=orders["visa_library"], instruments=instruments)
    if station.visa_library or any(
        each.interface == "bus" and not each.adapter for each in instruments.values()
    ):
        import pyvisa

        # It opens no instrument. If it fails, `rescue` tries again and reports that.
        with suppress(Exception):
            return station, drivers, pyvisa.ResourceManager(station.visa_library or "")
    return station, drivers, None


def _stand_guard(post: Path) -> None:
    # `pkill python` reaches both processes, and this one must outlast the other.
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    sys.stdout = sys.stderr
    try:
        orders = json.loads((post / _ORDERS).read_bytes())
    except FileNotFoundError:  # dismissed already
        return
    say = borrow(Voice(*orders["voice"]))
    try:
        station, drivers, _library = _prepare(orders)
    except Exception as error:
        say(f"error: the guard cannot start: {type(error).__name__}: {error}")
        (post / _FAILED).touch()
        return
    halt, process = Halt(orders["halt"][0], Path(orders["halt"][1])), orders["process"]
    with FileLock(post / _GUARD, timeout=_STARTING), guarding(station, drivers):
        (post / _READY).touch()
        if not (found := _watch(post, halt, orders["patience"])):
            return
        status, happened = found
        with suppress(OSError, ValueError):
            orders = json.loads((post / _ORDERS).read_bytes())

        def is_stuck() -> bool:
            return _is_held(post / _RUN) and (status == "hung" or (post / _MEASURING).exists())

        safety = rescue(station, drivers)
        if safety.failed and is_stuck():
            # It may be holding a port that takes one user. A kill loses no reading.
            with suppress(OSError):
                os.kill(process, getattr(signal, "SIGKILL", signal.SIGTERM))
            _wait_for(lambda: not _is_held(post / _RUN), 5.0)
            safety = rescue(station, drivers)
        elif (_is_held(post / _RUN) and not is_stuck()) or (
            status != "hung" and not (post / _ORDERS).exists()
        ):
            return  # it was only slow, and tells of its own end
    message = f"{happened} {_outcome(safety)}"
    if _is_held(post / _RUN):
        message += (
            f" Process {process} will switch nothing on: let it wake or end it, and then resume the run."
        )
    else:
        shutil.rmtree(post, ignore_errors=True)
    if halt.asked_by():
        halt.report(Verdict(not safety.failed, message))
    notice = Notice(*orders["notice"])
    if safety.failed:
        raise_alarm(station, safety, notice.archive, message)
    # Beside the notice, since a console in which text is selected holds up whoever writes to it.
    threading.Thread(target=say, args=(f"\n{message}",)).start()
    if problem := notice.send("unsafe" if safety.failed else status, message):
        say(problem)


def _outcome(safety: Safety) -> str:
    blind = f" Unconfirmed, since they cannot be asked: {', '.join(safety.unconfirmed)}."
    return (safety.alarm() or "The guard has made the bench safe.") + blind * bool(safety.unconfirmed)


if __name__ == "__main__":
    _stand_guard(Path(sys.argv[1]))
