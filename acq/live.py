"""The live page of `run --watch`, in a process that the run never waits for."""

import os
import subprocess
import sys
import threading
import time
from pathlib import Path

from ..config.errors import NullpointError
from .terminal import say, warn

_LAST_LOOK = 15.0  # s that an open page is given to fetch the run's end
_WATCHED = 70.0  # s; a browser lets a hidden tab ask once a minute
_FIRST_LOOK = 5.0  # s, for a browser that has only just been opened

# A page's process ends when its standard input closes, so these must stay open for as long as the run lives.
_pages: list[subprocess.Popen[bytes]] = []


def start_watch(archive: Path) -> subprocess.Popen[bytes]:
    """The page prints its address on standard error, and ends by itself soon after this process does."""
    # -P, since the working folder may hold a user's own flask.py. Ctrl-C is for the run alone.
    command = [sys.executable, "-P", "-m", __name__, str(archive.absolute())]
    flags = 0
    if sys.platform == "win32":
        flags = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.BELOW_NORMAL_PRIORITY_CLASS
    page = subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, start_new_session=True, creationflags=flags
    )
    _pages.append(page)
    return page


def _accompany(archive: Path) -> None:
    if sys.platform != "win32":
        os.nice(5)
    from .live_server import serve
    from .live_state import LiveState

    state = LiveState(archive)
    began = time.monotonic()

    def end_with_the_run() -> None:
        while os.read(0, 1024):
            pass
        ended = time.monotonic()
        while sys.stderr.isatty() and state.asked < began and time.monotonic() < began + _FIRST_LOOK:
            time.sleep(0.1)
        while state.asked > ended - _WATCHED and time.monotonic() < ended + _LAST_LOOK:
            if state.concluded:
                time.sleep(0.5)  # for that answer to leave
                break
            time.sleep(0.1)
        os._exit(0)  # it has written nothing, and the server's loop has no other way out

    threading.Thread(target=end_with_the_run, daemon=True).start()
    serve(
        state, 0, lambda text: say(f"\n{text}" if sys.stderr.isatty() else text)
    )  # below the run's progress


if __name__ == "__main__":
    try:
        _accompany(Path(sys.argv[1]))
    except (NullpointError, OSError, ImportError) as error:
        warn(f"the live page has stopped, and the run goes on without it: {error}")
