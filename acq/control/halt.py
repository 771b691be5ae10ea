"""The order to end a run, which holds even while the run is suspended.

It is a file in the folder of the locks. The run looks for it before it sends anything, and so does its guard.
"""

import getpass
import json
import os
import re
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple


def shared_folder() -> Path:
    """The same for every account on the machine."""
    if state := os.environ.get("NULLPOINT_STATE"):
        folder = Path(state).absolute() / "locks"
    elif sys.platform == "win32":
        from platformdirs import site_data_path

        folder = site_data_path("nullpoint", appauthor=False) / "locks"
    else:
        folder = Path("/tmp" if Path("/tmp").is_dir() else tempfile.gettempdir()) / "nullpoint-locks"
    if not folder.is_dir():
        folder.mkdir(parents=True, exist_ok=True)
        _open_to_all(folder)
    return folder


def _open_to_all(folder: Path) -> None:
    """On Windows a file is otherwise its maker's, and the next account cannot replace it."""
    if sys.platform != "win32":
        folder.chmod(0o777)
        return
    import subprocess

    program = Path(os.environ.get("SYSTEMROOT", "C:/Windows"), "System32/icacls.exe")
    grant = "*S-1-5-11:(OI)(CI)M"  # whoever is logged on may modify all that is in it
    with suppress(OSError, subprocess.TimeoutExpired):  # the locks hold without it
        subprocess.run(
            [program, folder, "/grant", grant], stdin=subprocess.DEVNULL, capture_output=True, timeout=20
        )


def account() -> str:
    try:
        return getpass.getuser()
    except (OSError, KeyError, ImportError):
        return "unknown"


def put(path: Path, text: str) -> None:
    """A reader sees all of it or none. Any account may read it, whatever the umask."""
    draft = path.with_name(f"{path.name}.{os.getpid()}")
    try:
        with draft.open("x", encoding="utf-8", errors="replace") as file:
            file.write(text)
        with suppress(OSError):  # some shares have no modes
            draft.chmod(0o644)
        draft.replace(path)
    finally:
        discard(draft)


def discard(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


class Verdict(NamedTuple):
    """What the guard did, when the run did not answer."""

    safe: bool
    text: str


class Halt:
    """One for each hold of a bench. Whoever has its token can end the holder's run."""

    def __init__(self, token: str | None = None, folder: Path | None = None) -> None:
        self.token, self.folder = token or os.urandom(12).hex(), folder or shared_folder()
        self._order, self._verdict = (self.folder / f"{self.token}.{end}" for end in ("halt", "verdict"))

    @classmethod
    def of(cls, token: object) -> "Halt | None":
        """From a token that was found in a file, and so may be anything."""
        return cls(token) if isinstance(token, str) and re.fullmatch(r"[0-9a-f]{24}", token) else None

    def ask(self, by: str) -> None:
        """The first to ask is the one on record. Raises OSError."""
        if not self._order.exists():
            try:
                put(self._order, by)
            except OSError:
                self._order.touch()  # a full disk still takes an empty file

    def asked_by(self) -> str | None:
        if not os.path.exists(self._order):  # noqa: PTH110 - this one never raises
            return None
        with suppress(OSError):
            if by := self._order.read_text(encoding="utf-8", errors="replace")[:1000]:
                return by
        return "another process"

    def report(self, verdict: Verdict) -> None:
        with suppress(OSError):
            put(self._verdict, json.dumps(verdict))

    def verdict(self) -> Verdict | None:
        try:
            safe, text = json.loads(self._verdict.read_bytes())
        except (OSError, ValueError, TypeError):
            return None
        return Verdict(safe is True, str(text))

    def wait(self, within: float) -> Verdict | None:
        """Until the run has let go of the bench, or its guard has acted for it."""
        deadline = time.monotonic() + within
        while not (verdict := self.verdict()) and self.asked_by() and time.monotonic() < deadline:
            time.sleep(0.05)
        return verdict

    def clear(self) -> None:
        discard(self._order)
        discard(self._verdict)
