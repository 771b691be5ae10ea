"""Making a journal's SQLite file: a new one, or one rebuilt from an archive."""

import sqlite3
from collections.abc import Callable, Mapping
from contextlib import closing
from pathlib import Path

from .archive import Archive, DamagedArchive
from .checkpoints import sync_folder
from .journal_files import remove, sibling
from .journal_reader import BLOCK
from .layout import FORMAT_VERSION, TABLES, Header, escape, to_json

INSERT = {
    table: f"INSERT INTO {table} VALUES ({', '.join('?' * len(names))})" for table, names in TABLES.items()
}
SET = "INSERT OR REPLACE INTO header VALUES (?, ?)"


def _begin(
    connection: sqlite3.Connection, header: Header, setup: str, meta: str, files: Mapping[str, bytes]
) -> None:
    connection.execute("BEGIN")
    connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
    connection.execute("CREATE TABLE header (key TEXT PRIMARY KEY, value TEXT)")
    connection.execute("CREATE TABLE files (path TEXT, content BLOB)")
    for table, columns in TABLES.items():
        # With no declared type a value is kept just as it is given: REAL would drop the sign of -0.0.
        connection.execute(f"CREATE TABLE {table} ({', '.join(columns)})")
    connection.execute("CREATE INDEX events_by_kind ON events (kind, measure)")
    stored = {"header": to_json(header._asdict()), "setup": setup, "meta": meta, "progress": "{}"}
    connection.executemany(SET, stored.items())
    connection.executemany(
        "INSERT INTO files VALUES (?, ?)", zip(map(escape, files), files.values(), strict=True)
    )


def build_new(
    connection: sqlite3.Connection, header: Header, setup: str, meta: str, files: Mapping[str, bytes]
) -> None:
    _begin(connection, header, setup, meta, files)
    connection.execute("COMMIT")


def build_from_archive(connection: sqlite3.Connection, archive: Archive) -> None:
    setup, meta = (archive.content(name).decode("utf-8") for name in ("/setup", "/meta"))
    _begin(connection, archive.header, setup, meta, archive.files())
    for table, names in TABLES.items():
        columns = list(archive.columns(table, list(names)).values())
        for start in range(0, len(columns[0]), BLOCK):
            cells = [column[start : start + BLOCK].tolist() for column in columns]
            cells = [list(map(bytes.decode, each)) if isinstance(each[0], bytes) else each for each in cells]
            connection.executemany(INSERT[table], zip(*cells, strict=True))
    if archive.changed:  # going on would give the alteration fresh digests
        raise DamagedArchive(
            f"{archive.path}: {', '.join(archive.changed)} changed after the archive was written, "
            "so its run cannot go on; restore it from a copy"
        )
    connection.execute("COMMIT")


def make_journal(path: Path, build: Callable[[sqlite3.Connection], None]) -> None:
    """A journal appears whole or not at all."""
    draft = sibling(path, "new")
    try:
        remove(draft)
        with closing(sqlite3.connect(draft, isolation_level=None)) as connection:
            connection.execute("PRAGMA journal_mode = MEMORY")
            build(connection)
            connection.execute("PRAGMA journal_mode = WAL")
        for ending in ("wal", "shm"):  # the log of a journal that was deleted would corrupt this one
            sibling(path, ending).unlink(missing_ok=True)
        draft.replace(path)
        sync_folder(path.parent)
    finally:
        remove(draft)
