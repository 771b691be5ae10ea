"""A read-only view of a journal, which never makes its run wait."""

import json
import shutil
import sqlite3
import tempfile
from bisect import bisect_left
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ...analysis.records import Event, Record
from ...config.errors import InputError
from ...config.setup import Setup
from ..control.halt import Halt
from .journal_files import is_running, sibling, uri
from .layout import (
    DTYPES,
    TABLES,
    Columns,
    Header,
    analysed_columns,
    check_version,
    escape,
    make_events,
    make_record,
    unescape,
)

BLOCK = 32768  # rows read at once, and so held as Python objects
_NO_LOG = "this run was killed, and its log {} is not here: the last readings may be missing"


class JournalReader:
    """The journal as it was when this view was made.

    Tables only grow, so their lengths are a consistent snapshot and no transaction has to stay open.
    A table's row n has SQLite's rowid n + 1.
    """

    def __init__(self, connection: sqlite3.Connection, *, running: bool = True) -> None:
        self._connection = connection
        lengths = ", ".join(f"(SELECT coalesce(max(rowid), 0) FROM {table})" for table in TABLES)
        *counts, stored = self._all(f"SELECT {lengths}, value FROM header WHERE key = 'header'")[0]
        self.counts: dict[str, int] = dict(zip(TABLES, counts, strict=True))
        header = Header(**json.loads(stored))
        dead = header.status == "running" and not running
        self.header = header._replace(status="interrupted") if dead else header
        self.killed = dead  # or else it could not record its end
        self.warnings: list[str] = []

    def _all(self, query: str, *parameters: object) -> list[Any]:
        return self._connection.execute(query, parameters).fetchall()

    def is_behind(self, counts: Mapping[str, int]) -> bool:
        """Whether an archive with these tables holds more, as when a journal is copied without its log."""
        return any(rows > self.counts[table] for table, rows in counts.items())

    def text(self, key: str) -> str:
        """The JSON of "setup", "meta" or "progress"."""
        return self._all("SELECT value FROM header WHERE key = ?", key)[0][0]

    def setup(self) -> Setup:
        return Setup.from_json(json.loads(self.text("setup")))

    def meta(self) -> dict[str, Any]:
        return json.loads(self.text("meta"))

    def progress(self) -> dict[str, Any]:
        """What the run last said of itself; empty if nothing."""
        return json.loads(self.text("progress"))

    def files(self) -> dict[str, bytes]:
        stored = self._all("SELECT path, content FROM files ORDER BY rowid")
        return {unescape(path): content for path, content in stored}

    def _select(self, table: str, names: Sequence[str], where: str, *parameters: object) -> Columns:
        kinds = [TABLES[table][name].kind for name in names]
        cells = [
            f"CAST({name} AS BLOB)" if DTYPES[kind] is object else name
            for name, kind in zip(names, kinds, strict=True)
        ]
        rows = self._all(f"SELECT {', '.join(cells)} FROM {table} WHERE {where} ORDER BY rowid", *parameters)
        columns = zip(*rows, strict=True) if rows else [()] * len(names)
        # SQLite holds NaN as NULL, and NumPy turns None back into NaN.
        return {
            name: np.array(column, dtype=DTYPES[kind])
            for name, kind, column in zip(names, kinds, columns, strict=True)
        }

    def blocks(self, table: str, names: Sequence[str], first: int = 0) -> Iterator[tuple[slice, Columns]]:
        """The rows from `first` on, a block at a time, each with its place among them."""
        for start in range(first, self.counts[table], BLOCK):
            stop = min(start + BLOCK, self.counts[table])
            block = self._select(table, names, "rowid > ? AND rowid <= ?", start, stop)
            if len(block[names[0]]) != stop - start:
                raise sqlite3.DatabaseError(f"rows are missing from its {table}")
            yield slice(start - first, stop - first), block

    def columns(self, table: str, first: int = 0) -> Columns:
        """A table from row `first` on, without raw replies. `counts[table]` is where to go on next time."""
        names, length = analysed_columns(table), max(self.counts[table] - first, 0)
        whole = {name: np.empty(length, dtype=DTYPES[TABLES[table][name].kind]) for name in names}
        for place, block in self.blocks(table, names, first):
            for name in names:
                whole[name][place] = block[name]
        return whole

    def widest(self, table: str, name: str) -> int:
        """The bytes in a text column's longest entry."""
        query = f"SELECT coalesce(max(length(CAST({name} AS BLOB))), 0) FROM {table} WHERE rowid <= ?"
        return self._all(query, self.counts[table])[0][0]

    def events(self, kind: str | None = None, measure: int | None = None) -> list[Event]:
        where, given = "rowid <= ?", list[object]([self.counts["events"]])
        if kind is not None:
            where, given = f"{where} AND kind = ?", [*given, escape(kind)]
        if measure is not None:
            where, given = f"{where} AND measure = ?", [*given, measure]
        return make_events(self._select("events", analysed_columns("events"), where, *given))

    def _first_row(self, table: str, step: int) -> int:
        def step_of(row: int) -> int:
            return self._all(f"SELECT step FROM {table} WHERE rowid = ?", row + 1)[0][0]

        return bisect_left(range(self.counts[table]), step, key=step_of)

    def record(self, first_step: int = 0, setup: Setup | None = None) -> Record:
        """All since a step began, with the room's last sample before it. `setup` saves parsing it again."""
        first = dict.fromkeys(TABLES, 0)
        if first_step > 0:
            first |= {table: self._first_row(table, first_step) for table in ("readings", "events", "room")}
            first |= {"steps": first_step, "room": max(first["room"] - 1, 0)}
        tables = {table: self.columns(table, row) for table, row in first.items()}
        known = (self.header, setup or self.setup(), self.meta())
        return make_record(*known, tables, first_step=first["steps"], warnings=tuple(self.warnings))


def _connect(stack: ExitStack, path: Path, options: str) -> sqlite3.Connection:
    connection = stack.enter_context(closing(sqlite3.connect(f"{uri(path)}?{options}", uri=True)))
    connection.execute("PRAGMA schema_version")  # opening alone touches nothing
    return connection


def _open(stack: ExitStack, journal: Path, running: bool) -> sqlite3.Connection:
    log = sibling(journal, "wal")
    if not running and not log.exists():
        return _connect(stack, journal, "immutable=1")  # which leaves no files behind
    try:
        return _connect(stack, journal, "mode=ro")
    except sqlite3.OperationalError:
        if running:
            raise
    # A killed run's log needs an index beside it, for which a read-only or full disk has no room.
    copy = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="nullpoint-"))) / "journal"
    shutil.copyfile(journal, copy)
    shutil.copyfile(log, sibling(copy, "wal"))
    return _connect(stack, copy, "mode=rw")


@contextmanager
def read_journal(journal: Path) -> Generator[JournalReader]:
    """Open it afresh for each look: that costs about a millisecond, and lets a finished run delete it."""
    try:
        with ExitStack() as stack:
            running = is_running(journal)
            connection = _open(stack, journal, running)
            check_version(journal, connection.execute("PRAGMA user_version").fetchone()[0])
            reader = JournalReader(connection, running=running)
            if reader.killed and not sibling(journal, "wal").exists():
                reader.warnings.append(_NO_LOG.format(sibling(journal, "wal").name))
            halt = Halt.of(reader.meta().get("halt")) if reader.header.status == "running" else None
            if verdict := halt and halt.verdict():  # the run is suspended, and cannot say so itself
                reader.header = reader.header._replace(status="interrupted")
                reader.warnings.append(verdict.text)
            yield reader
    except (sqlite3.Error, OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(f"{journal}: this journal cannot be read ({error})") from error
