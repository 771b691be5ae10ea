"""Making a journal's SQLite file: a new one, or one rebuilt from an archive."""

import sqlite3
from collections.abc import Mapping

from .archive import Archive, DamagedArchive
from .archive_layout import FORMAT_VERSION, TABLES, Header, escape, to_json
from .journal_reader import BLOCK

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
