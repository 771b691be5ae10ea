"""Where a run's files lie, whether they may be made there, and the lock that says a run is alive."""

import hashlib
import os
import re
import shutil
import sqlite3
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

from ...config.errors import InputError
from .places import is_synced, on_network_share

LEAST_FREE_SPACE = 20_000_000  # bytes: the write-ahead log, and some 100 000 readings with their archive
PATIENCE = 2.0  # s, for a reader to let go of a file on Windows
_LONGEST_NAME = 230  # leaves room for the endings of the journal and of temporary files
_DEVICES = re.compile(r"(CON|PRN|AUX|NUL|(COM|LPT)[1-9¹²³]) *(\..*)?", re.IGNORECASE)


def _beside(archive: Path) -> Path:
    return archive.with_name(f"{archive.name}.journal")


def _state_folder() -> Path:
    from platformdirs import user_state_path

    return Path(os.environ.get("NULLPOINT_STATE") or user_state_path("nullpoint", appauthor=False))


def _in_state_folder(archive: Path) -> Path:
    place = hashlib.sha256(os.fsencode(os.path.normcase(archive))).hexdigest()[:16]
    return _state_folder() / "journals" / f"{archive.name[:60]}-{place}.journal"


def find_journal(archive: Path) -> Path | None:
    archive = archive.resolve()
    if not archive.name:
        return None
    return next((path for path in (_beside(archive), _in_state_folder(archive)) if path.is_file()), None)


def place_for_journal(archive: Path) -> Path:
    """SQLite's write-ahead log is not safe on a network share, or in a synced folder."""
    archive = archive.resolve()
    return _in_state_folder(archive) if on_network_share(archive) or is_synced(archive) else _beside(archive)


def archive_of(path: Path) -> Path:
    """A journal stands for its archive."""
    return path.with_suffix("") if path.suffix == ".journal" else path


def alarm_file(archive: Path) -> Path:
    """It exists while a bench that the run could not confirm off has not been made safe."""
    return archive.with_name(f"{archive.name}.BENCH-NOT-SAFE.txt")


def remove(*paths: Path) -> None:
    """For leftovers, which do no harm if they have to stay."""
    for path in paths:
        with suppress(OSError):
            path.unlink()


def sibling(journal: Path, ending: str) -> Path:
    return journal.with_name(f"{journal.name}-{ending}")


def discard_journal(path: Path) -> None:
    deadline = time.monotonic() + PATIENCE
    while True:
        with suppress(PermissionError):
            path.unlink(missing_ok=True)
            return remove(sibling(path, "wal"), sibling(path, "shm"))
        if time.monotonic() > deadline:
            return None  # it is complete, and readers prefer a complete archive
        time.sleep(0.05)


def refuges(archive: Path, campaign_folder: Path) -> Iterator[Path]:
    """New names for an archive whose folder has gone, the easiest to find first."""
    stem = re.sub(r"-rescued(-\d+)?$", "", archive.stem)[:100]
    with suppress(OSError):
        (_state_folder() / "rescued").mkdir(parents=True, exist_ok=True)
    for folder in (campaign_folder, _state_folder() / "rescued", Path(tempfile.gettempdir())):
        names = (folder / f"{stem}-rescued{f'-{n}' * (n > 1)}.h5" for n in count(1))
        yield next(name for name in names if not (os.path.lexists(name) or os.path.lexists(_beside(name))))


def named_by_time(campaign: Path, simulated: bool) -> Path:
    """A new archive beside its campaign. No file there begins with its name, as a journal or a log would."""
    stem = re.sub(r"[^\w.-]+", "-", campaign.stem) + "-simulated" * simulated
    names = (f"{stem}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}{f'-{n}' * (n > 1)}.h5" for n in count(1))
    return campaign.parent / next(name for name in names if not any(campaign.parent.glob(f"{name}*")))


def check_new_archive(archive: Path) -> None:
    """Refuse a name that is taken or that Windows could not hold, and a folder with no room."""
    name = archive.name
    if found := re.search(r'[<>:"/\\|?*\x00-\x1f]', name):
        raise InputError(f"{archive}: Windows allows no {found[0]!r} in a file's name; choose another")
    if not name or name[-1] in ". " or _DEVICES.fullmatch(name):
        raise InputError(f"{archive}: Windows allows no file of this name; choose another")
    if len(os.fsencode(name)) > _LONGEST_NAME:
        raise InputError(f"{archive}: the name is longer than {_LONGEST_NAME} bytes; choose a shorter one")
    if archive.suffix == ".journal":
        raise InputError(f"{archive}: that ending is kept for journals; end the name in .h5")
    if os.path.lexists(archive):
        raise InputError(
            f"{archive}: already exists, and an archive is never overwritten; choose another name, "
            "or finish an interrupted run with nullpoint resume"
        )
    if journal := find_journal(archive):
        raise InputError(
            f"{archive}: {journal} holds an earlier run of this name; choose another name, "
            "or finish that run with nullpoint resume"
        )
    if not archive.parent.is_dir():
        raise InputError(f"{archive}: there is no folder {archive.parent}; make it first")
    check_space(archive)


def check_space(path: Path) -> None:
    free = shutil.disk_usage(path.parent).free
    if free < LEAST_FREE_SPACE:
        raise InputError(
            f"{path}: only {free / 1e6:.1f} MB of disk space is free, and a run needs at least "
            f"{LEAST_FREE_SPACE / 1e6:.0f} MB; make room first"
        )


class RunLock:
    """Held while a run writes, and released by the system if the run dies.

    It is an exclusive transaction on an empty SQLite file. Unlike a plain file lock, any number of
    readers can test that at once, on any system, with no right to write.
    """

    def __init__(self, journal: Path, archive: Path) -> None:
        self._path = sibling(journal, "lock")
        self._connection = sqlite3.connect(self._path, 1.0, isolation_level=None, check_same_thread=False)
        try:
            self._connection.execute("PRAGMA journal_mode = OFF")
            self._connection.execute("BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            self._connection.close()
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                raise InputError(f"{archive}: this run is still running; stop it first") from None
            raise
        if not self._path.exists():  # its last holder removed it while we waited
            self._connection.close()
            self.__init__(journal, archive)

    def release(self) -> None:
        remove(self._path)  # first, or another run could lock a file that is about to vanish
        self._connection.close()
        if sys.platform == "win32":
            remove(self._path)  # where only a file that nobody holds can be removed


def is_running(journal: Path) -> bool:
    try:
        with closing(sqlite3.connect(f"{uri(sibling(journal, 'lock'))}?mode=ro", 0, uri=True)) as probe:
            probe.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        return error.sqlite_errorcode == sqlite3.SQLITE_BUSY
    return False


def uri(path: Path) -> str:
    # SQLite takes a UNC path only with an empty authority.
    return re.sub(r"^file://(?!/)", "file:////", path.absolute().as_uri())
