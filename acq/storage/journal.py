"""The journal: what a run commits as it goes. The archive is derived from it."""

import json
import os
import sqlite3
import threading
import uuid
from collections import Counter
from collections.abc import Generator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ...analysis.records import Event, Record
from ...config.errors import InputError
from ...config.setup import Setup
from .archive import DamagedArchive, read_archive
from .checkpoints import Checkpoints
from .journal_builder import INSERT, SET, build_from_archive, build_new, make_journal
from .journal_files import (
    RunLock,
    archive_of,
    check_new_archive,
    check_space,
    discard_journal,
    find_journal,
    place_for_journal,
)
from .journal_reader import JournalReader, read_journal
from .layout import STATUSES, Header, StorageError, escape, make_channels, to_json, unescape

__all__ = ["Journal", "ReadingRow", "StorageError"]

# time, elapsed, duration, value, step, channel, flag, reply
ReadingRow = tuple[float, float, float, float, int, int, int, str]

_PATIENCE = 2.0  # s, for a viewer to let go of the archive on Windows


@cache
def _software() -> str:
    return version("nullpoint")


def _connect(path: Path | str) -> sqlite3.Connection:
    return sqlite3.connect(path, timeout=10, isolation_level=None, check_same_thread=False)


def _tune(connection: sqlite3.Connection) -> None:
    connection.execute("PRAGMA fullfsync = ON")  # macOS otherwise leaves data in the drive's cache
    connection.execute("PRAGMA wal_autocheckpoint = 500")
    connection.execute("PRAGMA journal_size_limit = 4000000")


def _number(value: float | None) -> float | None:
    """SQLite would store a NumPy float32 or integer as its bytes."""
    return None if value is None else float(value)


@contextmanager
def _opening(archive: Path, path: Path) -> Generator[tuple[RunLock, ExitStack]]:
    """Holds the run's lock, and undoes what was begun if the journal cannot be opened."""
    try:
        with ExitStack() as undo:
            path.parent.mkdir(parents=True, exist_ok=True)
            check_space(path)
            lock = RunLock(path, archive)
            undo.callback(lock.release)
            yield lock, undo
            undo.pop_all()
    except (sqlite3.Error, OSError) as error:
        mend = "check that the folder can be written to, and has room"
        raise StorageError(f"{path}: the journal cannot be written ({error}); {mend}") from error


class Journal:
    """One run's store, from `create` or `reopen`. What a method has committed survives a kill."""

    def __init__(self, path: Path | None, connection: sqlite3.Connection, setup: Setup | None = None) -> None:
        self.path, self._connection = path, connection
        self.archive: Path | None = None
        self._lock: RunLock | None = None
        self._checkpoints: Checkpoints | None = None
        self._turn = threading.RLock()
        self._durable: bool | None = None
        self._closed = False
        _tune(connection)
        view = self._view()
        self._header, self._rows = view.header, sum(view.counts.values())
        self._at_opening = (view.header.status, self._rows)
        self.setup, self.files, self.meta = setup or view.setup(), view.files(), view.meta()
        self.simulated, self.last_step = view.header.simulated, view.counts["steps"] - 1
        self._channels = {tuple(each): n for n, each in enumerate(make_channels(view.columns("channels")))}
        kinds = connection.execute("SELECT kind, count(*) FROM events GROUP BY kind")
        self._kinds = Counter({unescape(kind): count for kind, count in kinds})
        self._latest: tuple[float, float] | None = None  # elapsed and time
        for table in ("steps", "readings", "events"):
            if view.counts[table]:
                self._saw(*connection.execute(f"SELECT max(elapsed), time FROM {table}").fetchone())

    @classmethod
    def create(
        cls,
        archive: Path | None,
        setup: Setup,
        files: Mapping[str, bytes],
        *,
        simulated: bool,
        meta: Mapping[str, Any],
    ) -> "Journal":
        """Begin a run, and write its first archive. With no `archive`, all stays in memory."""
        created = datetime.now(UTC).isoformat(timespec="seconds")
        header = Header(str(uuid.uuid4()), _software(), created, bool(simulated), "running")
        contents = (header, to_json(setup.to_json(), 1), to_json(meta, 1), files)
        if archive is None:
            build_new(connection := _connect(":memory:"), *contents)
            return cls(None, connection, setup)
        check_new_archive(archive)
        path = place_for_journal(archive)
        with _opening(archive, path) as (lock, undo):
            check_new_archive(archive)  # again, now that no other run can take the name
            make_journal(path, lambda connection: build_new(connection, *contents))
            undo.callback(discard_journal, path)
            journal = cls(path, undo.enter_context(closing(_connect(path))), setup)
            if cause := journal._attach(archive, lock).write(journal._view()):
                raise StorageError(f"{archive}: cannot be written ({cause})")
        return journal

    @classmethod
    def reopen(cls, archive: Path) -> "Journal":
        """Take up an unfinished run, from its journal, or from the archive if that is all there is."""
        archive = archive_of(archive)
        found, stored, held = find_journal(archive), None, {}
        try:
            with read_archive(archive) as opened:
                stored, held = opened.header, opened.counts()
        except InputError as error:
            if not found or (archive.exists() and not isinstance(error, DamagedArchive)):
                raise
        complete = InputError(f"{archive}: this run is complete, so there is nothing to resume")
        if stored and stored.status == "complete":
            raise complete
        path = found or place_for_journal(archive)
        with _opening(archive, path) as (lock, undo):
            if path.exists():
                with read_journal(path) as view:
                    if stored and stored.run != view.header.run:
                        raise InputError(f"{archive}: {path} is another run's journal; move one of them away")
                    if view.is_behind(held):
                        raise InputError(
                            f"{archive}: it holds more than its journal does; put back the journal's "
                            f"-wal file if there is one, or else move {path} away"
                        )
            else:
                with read_archive(archive) as opened:
                    if opened.header.status == "complete":
                        raise complete
                    make_journal(path, lambda connection: build_from_archive(connection, opened))
            journal = cls(path, undo.enter_context(closing(_connect(path))))
            journal._attach(archive, lock).adopt()
            if unfinished := journal._header.status != "complete":
                if journal.meta.get("halt"):  # the last process's
                    journal.set_meta("halt", None)
                journal._set_status("running")
        if unfinished:
            return journal
        # The run ended while its archive could not be replaced.
        if warning := journal.finish("complete"):
            raise StorageError(warning)
        raise InputError(f"{complete}; its archive is now up to date")

    def _attach(self, archive: Path, lock: RunLock) -> Checkpoints:
        assert self.path
        self.archive, self._lock = archive.absolute(), lock
        self._checkpoints = Checkpoints(archive.resolve(), self.path, self._header.run, self._rows)
        return self._checkpoints

    @property
    def is_lost(self) -> bool:
        """Its files have been removed or moved. What it holds may still be read through the open ones."""
        return bool(self.path) and not all(map(os.path.exists, (f"{self.path}", f"{self.path}-wal")))

    def move(self, archive: Path) -> None:
        """Go on under a new name, with all that is held so far. Raises NullpointError, and then stays."""
        path = place_for_journal(archive)
        with self._turn, _opening(archive, path) as (lock, undo):
            check_new_archive(archive)
            undo.callback(discard_journal, path)
            self._connection.backup(connection := undo.enter_context(closing(_connect(path))))
            connection.execute("PRAGMA journal_mode = WAL")
            _tune(connection)
            view = JournalReader(connection)
            assert self._checkpoints and self._lock
            self._checkpoints.cancel()
            self._connection.close()
            self._lock.release()
            self.path, self._connection, self._durable = path, connection, None
            self._attach(archive, lock).write(view)

    def _view(self) -> JournalReader:
        return JournalReader(self._connection)

    def _write(self, statement: str, rows: Sequence[Sequence[object]], *, durable: bool = True) -> None:
        """One transaction. One that is not durable survives a kill, and is synced by the next that is."""
        connection = self._connection
        with self._turn:
            try:
                if durable != self._durable:
                    self._durable = None
                    connection.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
                    self._durable = durable
                if len(rows) == 1:
                    connection.execute(statement, rows[0])
                else:
                    with connection:  # rolls back on any exception, Ctrl-C too
                        connection.execute("BEGIN IMMEDIATE")
                        connection.executemany(statement, rows)
            except sqlite3.Error as error:
                kept = "All that came before is kept; make room on the disk, then use nullpoint resume"
                mend = "Its disk has gone: put that back, then use nullpoint resume" if self.is_lost else kept
                raise StorageError(f"{self.path}: the journal cannot be written ({error}). {mend}") from error

    def _add(self, table: str, rows: Sequence[Sequence[object]], *, durable: bool = True) -> None:
        self._write(INSERT[table], rows, durable=durable)
        self._rows += len(rows)

    def _saw(self, elapsed: float, time: float) -> None:
        if self._latest is None or elapsed >= self._latest[0]:
            self._latest = (elapsed, time)

    def _set_status(self, status: str) -> None:
        self._header = self._header._replace(status=status)
        self._write(SET, [("header", to_json(self._header._asdict()))])

    def set_meta(self, key: str, value: object) -> None:
        text = to_json(self.meta | {key: value}, 1)
        self._write(SET, [("meta", text)])
        self.meta = json.loads(text)

    def channel(self, instrument: str, quantity: str, unit: str) -> int:
        key = (instrument, quantity, unit)
        if key not in self._channels:
            self._add("channels", [[escape(text) for text in key]], durable=False)
            self._channels[key] = len(self._channels)
        return self._channels[key]

    def add_step(
        self,
        time: float,
        elapsed: float,
        measure: int,
        phase: str,
        state: str,
        level: float | None,
        frequency: float | None,
        setting: float | None,
        details: str,
    ) -> int:
        """Gives its number, from 0. `details` is a JSON object."""
        point = map(_number, (level, frequency, setting))
        row = (
            float(time),
            float(elapsed),
            int(measure),
            escape(phase),
            escape(state),
            *point,
            details or "{}",
        )
        self._add("steps", [row], durable=False)
        self.last_step += 1
        self._saw(elapsed, time)
        return self.last_step

    def add_readings(self, rows: Sequence[ReadingRow]) -> None:
        """All of them are committed, or none."""
        stored = [
            (
                float(time),
                float(elapsed),
                float(span),
                float(value),
                int(step),
                int(n),
                int(flag),
                escape(reply),
            )
            for time, elapsed, span, value, step, n, flag, reply in rows
        ]
        self._add("readings", stored)
        for row in stored:
            self._saw(row[1], row[0])

    def add_event(self, event: Event) -> None:
        when = (float(event.time), float(event.elapsed), int(event.measure), int(event.step))
        self._add("events", [(*when, escape(event.kind), to_json(event.data))])
        self._kinds[event.kind] += 1
        self._saw(event.elapsed, event.time)

    def add_room(
        self,
        time: float,
        temperature: float | None,
        humidity: float | None,
        pressure: float | None,
        reply: str,
    ) -> None:
        conditions = map(_number, (temperature, humidity, pressure))
        self._add("room", [(float(time), *conditions, self.last_step, escape(reply))])

    def add_room_log(self, rows: Sequence[Sequence[float]]) -> None:
        """Rows of time, temperature, humidity and pressure from an imported log, in one commit."""
        self._add("room", [(*map(float, row), self.last_step, "") for row in rows])

    def set_progress(self, progress: Mapping[str, Any]) -> None:
        """For the live page. It is not data, so a failure is left for the next commit to report."""
        with suppress(StorageError):
            self._write(SET, [("progress", to_json(progress))], durable=False)

    def events(self, kind: str | None = None, measure: int | None = None) -> list[Event]:
        with self._turn:
            return self._view().events(kind, measure)

    def count(self, kind: str) -> int:
        return self._kinds[kind]

    def last_elapsed(self) -> float:
        """Of the latest step, reading or event; 0 if there is none."""
        return self._latest[0] if self._latest else 0.0

    def last_time(self) -> float:
        """The UTC of that same instant, or else of the journal's making."""
        return self._latest[1] if self._latest else datetime.fromisoformat(self._header.created).timestamp()

    def record(self, first_step: int = 0) -> Record:
        """A journal in memory still gives its record after `finish`."""
        with self._turn:
            return self._view().record(first_step, self.setup)

    def _warning(self, cause: str) -> str:
        kept = "Its journal has gone too" if self.is_lost else f"Every reading is safe in {self.path}"
        return f"{self.archive} could not be brought up to date ({cause}). {kept}"

    def checkpoint(self) -> str | None:
        """Bring the archive up to date, if that is due. Never raises; gives a warning if it failed."""
        with self._turn:
            cause = self._checkpoints.poll(self._rows, self._view) if self._checkpoints else None
        return self._warning(cause) if cause else None

    def _end(self, status: str) -> None:
        try:
            self._set_status(status)
        except StorageError:
            # On a full disk, reusing the log may make room. Failing that, the run reads as interrupted.
            with suppress(sqlite3.Error, StorageError):
                self._connection.execute("PRAGMA wal_checkpoint(RESTART)")
                self._set_status(status)

    def finish(self, status: str) -> str | None:
        """Write the final archive, and close. Gives a warning if the archive could not be replaced."""
        if status not in STATUSES[1:]:
            raise ValueError(f'a run cannot end as "{status}"')
        with self._turn:
            if self._closed:
                return None
            try:
                self._end(status)
                if not (self._checkpoints and self.path):
                    return None
                try:
                    view = self._view()
                    view.header = self._header
                    cause = self._checkpoints.write(view, _PATIENCE)
                except sqlite3.Error as error:
                    cause = str(error)
                if cause and self.is_lost:
                    return self._warning(cause)
                if cause:
                    return (
                        f"{self._warning(cause)}, through which the run still opens: keep the two together. "
                        "Close any viewer or make room, and nullpoint resume will write the archive"
                    )
                if status == "complete":
                    self._connection.close()
                    discard_journal(self.path)
                return None
            finally:
                self.close()

    def close(self) -> None:
        """Let go of the files. Without `finish`, the run reads as interrupted."""
        with self._turn:
            if self._checkpoints:
                self._checkpoints.cancel()
                if self._header.status == "running":  # a resume that was refused leaves the run as it was
                    self._end("failed" if self._at_opening == ("failed", self._rows) else "interrupted")
                self._connection.close()
            if self._lock:
                self._lock.release()
            self._checkpoints = self._lock = None
            self._closed = True
