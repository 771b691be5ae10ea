"""A small process that waits for the runner to die, and then makes the bench safe.

It reads its orders from a pipe. However the runner ends, the operating system closes that pipe.
"""

import json
import signal
import subprocess
import sys
import threading
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from ...config.errors import NullpointError
from ...config.station import Station
from ...drivers.base import Driver
from ..planning.plugins import Plugins
from ..terminal import say
from .locks import guarding
from .notify import Notice
from .rescue import powered, rescue

_READY, _DISMISSED = b"ready", b"dismissed\n"
_STARTING = 120.0  # s


class Guard:
    """The runner's end."""

    def __init__(
        self, station: Station, drivers: Mapping[str, type[Driver]], plugins: Iterable[Path], notice: Notice
    ) -> None:
        orders = {
            "instruments": {
                name: station.instruments[name].model_dump(mode="json", exclude_unset=True)
                for name in powered(drivers)
            },
            "visa_library": station.visa_library,
            "plugins": [str(path.absolute()) for path in plugins],
            "notice": notice,
        }
        self._orders = json.dumps(orders).encode() + b"\n"
        self._process: subprocess.Popen[bytes] | None = None

    def ensure(self) -> None:
        """Start it, or start it again if it has died. Nothing is energised before it is ready."""
        if self._process and self._process.poll() is None:
            return
        self.dismiss()
        process = self._process = _detached([sys.executable, "-P", "-m", __name__])
        assert process.stdin and process.stdout
        limit = threading.Timer(_STARTING, process.kill)
        limit.start()
        try:
            with suppress(OSError):  # its silence says so below
                process.stdin.write(self._orders)
            if not any(line.strip() == _READY for line in process.stdout):
                raise NullpointError("the guard process did not start, so the bench would have no protection")
        finally:
            limit.cancel()
            process.stdout.close()

    def dismiss(self) -> None:
        if (process := self._process) and process.stdin:
            self._process = None
            with suppress(OSError), process.stdin:  # it may be dead already
                process.stdin.write(_DISMISSED)
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                process.kill()


def _detached(command: list[str]) -> "subprocess.Popen[bytes]":
    """Out of reach of the console's Ctrl-C and of its closing."""

    def begin(flags: int) -> "subprocess.Popen[bytes]":
        pipe = subprocess.PIPE
        return subprocess.Popen(
            command, bufsize=0, stdin=pipe, stdout=pipe, start_new_session=True, creationflags=flags
        )

    if sys.platform != "win32":
        return begin(0)
    flags = subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP
    try:
        # A launcher puts its children in a job that dies with it.
        return begin(flags | subprocess.CREATE_BREAKAWAY_FROM_JOB)
    except PermissionError:
        return begin(flags)


def _stand_guard() -> None:
    # `pkill python` reaches both processes, and this one must outlast the other.
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    if not (line := sys.stdin.buffer.readline()).endswith(b"\n"):
        return
    orders = json.loads(line)
    # All that can be slow is done now.
    plugins, notice = Plugins(map(Path, orders["plugins"])), Notice(*orders["notice"])
    tables = orders["instruments"]
    drivers = {name: plugins.driver(table["model"]).for_entry(table) for name, table in tables.items()}
    instruments = {name: drivers[name].Settings.model_validate(table) for name, table in tables.items()}
    station = Station(name="", visa_library=orders["visa_library"], instruments=instruments)
    if station.visa_library or any(
        each.interface == "bus" and not each.adapter for each in instruments.values()
    ):
        import pyvisa

        # It opens no instrument. If it fails, `rescue` tries again and reports that.
        with suppress(Exception):
            _manager = pyvisa.ResourceManager(station.visa_library or "")  # loaded for as long as it is held
    with guarding(station, drivers):
        with suppress(OSError):  # the runner has died already
            print(_READY.decode(), flush=True)
        sys.stdout = sys.stderr
        if sys.stdin.buffer.readline() == _DISMISSED:
            return
        safety = rescue(station, drivers)
    alarm = safety.alarm()
    message = f"The run was killed. {alarm or 'The guard has made the bench safe.'}"
    if safety.unconfirmed:
        message += f" Unconfirmed, since they cannot be asked: {', '.join(safety.unconfirmed)}."
    if alarm and notice.archive:
        # The console may be gone, and this must be found.
        with suppress(OSError):
            Path(f"{notice.archive}.BENCH-NOT-SAFE.txt").write_text(message + "\n", encoding="utf-8")
    say(f"\n{message}")
    if problem := notice.send("unsafe" if alarm else "killed", message):
        say(problem)


if __name__ == "__main__":
    _stand_guard()
