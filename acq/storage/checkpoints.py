"""Keeping a run's archive up to date with its journal, without ever holding the run up."""

import glob
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from ...config.errors import InputError
from .archive import read_archive
from .archive_writer import write_archive
from .journal_files import remove
from .journal_reader import JournalReader

GROWTH = 1.5  # so all the checkpoints of a run together cost about three final archives
SHORTEST_INTERVAL = 5.0  # s
# A slow run is also brought up to date by the clock, at a cost of under a thousandth of its time.
LONGEST_INTERVAL, INTERVAL_PER_ROW = 600.0, 0.01
LARGE = 5000  # rows; fewer are written in some 50 ms, which is less than starting a process takes


def sync_folder(folder: Path) -> None:
    """Makes a rename durable. Windows and some shares offer no way to."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


class Checkpoints:
    def __init__(self, archive: Path, journal: Path, run: str, rows: int) -> None:
        self._archive, self._journal, self._run = archive, journal, run
        self._temporary = archive.with_name(f"{archive.name}.{os.getpid()}.partial")
        self._rows, self._time = rows, time.monotonic()  # at the last attempt
        self._written: tuple[int, int] | None = None  # the size and date of the file as we left it
        self._child: subprocess.Popen[bytes] | None = None
        self._waiter: threading.Thread | None = None
        self._failure: str | None = None
        self._failing = False
        remove(*archive.parent.glob(f"{glob.escape(archive.name)}.*[0-9].partial"))  # of a killed run

    def _stamp(self) -> tuple[int, int] | None:
        try:
            found = self._archive.stat()
        except FileNotFoundError:
            return None
        return found.st_size, found.st_mtime_ns

    def _install(self, patience: float) -> None:
        if self._stamp() not in (None, self._written):
            with read_archive(self._archive) as other:
                if other.header.run != self._run:
                    raise InputError("another run's archive has taken its place")
        deadline = time.monotonic() + patience
        while True:
            try:
                self._temporary.replace(self._archive)
                break
            except PermissionError:  # Windows, while a viewer or a virus scanner has the file open
                if time.monotonic() >= deadline:
                    raise
                time.sleep(0.05)
        sync_folder(self._archive.parent)
        self._written = self._stamp()

    def _attempt(self, write: Callable[[], None], patience: float = 0.0) -> str | None:
        try:
            write()
            self._install(patience)
        except Exception as error:  # whatever it was, the journal is whole and the run must go on
            return str(error) or type(error).__name__
        finally:
            remove(self._temporary)
        return None

    def adopt(self) -> None:
        """Take the file that is there now, even a damaged one, as this run's own."""
        self._written = self._stamp()

    def write(self, reader: JournalReader, patience: float = 0.0) -> str | None:
        """Replace the archive now. Gives the cause if that failed."""
        self.cancel()
        return self._attempt(lambda: write_archive(reader, self._temporary), patience)

    def _start(self) -> None:
        # -P keeps a user's own files in the working folder from being imported.
        program = [sys.executable, "-P", "-m", f"{__package__}.archive_writer"]
        child = self._child = subprocess.Popen(
            [*program, self._journal, self._temporary],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            env=os.environ | {"PYTHONIOENCODING": "utf-8", "OMP_NUM_THREADS": "1"},
            start_new_session=True,  # Ctrl-C is for the runner
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )

        def written() -> None:
            lines = child.communicate()[1].decode("utf-8", "replace").splitlines()
            if child.returncode:
                raise OSError(lines[-1] if lines else f"its writer ended with status {child.returncode}")

        def wait() -> None:
            # The rename is ours, so that a child that outlives a killed run replaces nothing.
            self._failure = self._attempt(written, patience=1.0)

        self._waiter = threading.Thread(target=wait, name="checkpoint", daemon=True)
        self._waiter.start()

    def _due(self, rows: int) -> bool:
        waited = time.monotonic() - self._time
        if waited < SHORTEST_INTERVAL or (rows == self._rows and not self._failing):
            return False
        return rows >= GROWTH * self._rows or waited >= max(LONGEST_INTERVAL, INTERVAL_PER_ROW * rows)

    def poll(self, rows: int, view: Callable[[], JournalReader]) -> str | None:
        """Begin a checkpoint if one is due. Gives the cause of a failure, once for each spell of them."""
        if self._waiter:
            if self._waiter.is_alive():
                return None
            self._waiter, self._child, cause = None, None, self._failure
        elif not self._due(rows):
            return None
        else:
            self._rows, self._time = rows, time.monotonic()
            # A network share may stall for minutes.
            if rows < LARGE and self._journal.parent == self._archive.parent:
                cause = self._attempt(lambda: write_archive(view(), self._temporary))
            else:
                try:
                    return self._start()
                except (OSError, RuntimeError) as error:
                    cause = str(error)
        told, self._failing = self._failing, cause is not None
        return None if told else cause

    def cancel(self) -> None:
        if self._child:
            self._child.kill()
        if self._waiter:
            self._waiter.join(30)
        self._waiter = self._child = None
