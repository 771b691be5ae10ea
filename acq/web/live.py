"""The live page of `run --watch`, in a process that the run never waits for."""

import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Generator
from contextlib import contextmanager, suppress
from pathlib import Path

from ...config.errors import NullpointError
from ..terminal import say, warn

_LAST_LOOK = 15.0  # s that an open page is given to fetch the run's end
_WATCHED = 70.0  # s; a browser lets a hidden tab ask once a minute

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


def listen(port: int) -> socket.socket:
    """On this computer only. Port 0 is any free one."""
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError as error:
        cause = str(error.strerror).partition(" (while")[0]
        raise NullpointError(
            f"port {port} cannot be used: {cause}; choose another, or leave --port out"
        ) from None


def address_of(listener: socket.socket) -> str:
    return f"http://127.0.0.1:{listener.getsockname()[1]}/"


def open_browser(address: str) -> bool:
    """Only where there is a display with a person at it: a script that starts the page wants no window."""
    import webbrowser

    def browse() -> None:
        with suppress(webbrowser.Error, OSError):  # the address has been printed
            webbrowser.open(address)

    display = sys.platform in ("win32", "darwin") or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))
    if wanted := bool(display and sys.stderr and sys.stderr.isatty()):
        threading.Thread(target=browse, daemon=True).start()
    return wanted


@contextmanager
def open_privately(address: str) -> Generator[None]:
    """For an address that holds a secret. Except on Windows, any account can read a browser's arguments."""
    if sys.platform == "win32":
        open_browser(address)
        yield
        return
    with tempfile.NamedTemporaryFile("w", encoding="ascii", prefix="nullpoint-", suffix=".html") as file:
        print(f'<meta http-equiv="refresh" content="0; url={address}">', file=file, flush=True)
        if not open_browser(Path(file.name).as_uri()):
            file.close()  # which removes it
        yield


def _until_input_closes() -> None:
    if sys.platform != "win32":
        while os.read(0, 1024):
            pass
        return
    import _winapi
    import msvcrt

    # A thread that blocks on standard input stalls the loading of SciPy's DLLs, which look at that handle.
    with suppress(OSError):
        while True:
            _winapi.PeekNamedPipe(msvcrt.get_osfhandle(0))
            time.sleep(0.1)


def _accompany(archive: Path, listener: socket.socket) -> None:
    # Before the slow imports: a browser that comes early just waits for its answer.
    below_progress = "\n" if sys.stderr and sys.stderr.isatty() else ""
    say(f"{below_progress}Live page: {address_of(listener)}")
    expected = open_browser(address_of(listener))
    if sys.platform != "win32":
        os.nice(5)
    from .server import application, serve
    from .state import LiveState

    state, began = LiveState(archive), time.monotonic()

    def end_with_the_run() -> None:
        _until_input_closes()
        ended = time.monotonic()
        while time.monotonic() < ended + _LAST_LOOK and not state.concluded:
            if not (state.asked > ended - _WATCHED or (expected and began > ended - _WATCHED)):
                break
            time.sleep(0.1)
        time.sleep(0.5 if state.concluded else 0)  # for that answer to leave
        os._exit(0)  # it has written nothing, and the server's loop has no other way out

    threading.Thread(target=end_with_the_run, daemon=True).start()
    serve(application(state), listener)


if __name__ == "__main__":
    try:
        _accompany(Path(sys.argv[1]), listen(0))
    except (NullpointError, OSError, ImportError) as error:
        warn(f"the live page has stopped, and the run goes on without it: {error}")
