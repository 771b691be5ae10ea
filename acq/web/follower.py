"""Following a run from outside: each look reads only what its journal has gained, and then lets go of it."""

from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...analysis.records import Record
from ...config.errors import InputError
from ..reanalysis.results import load_record
from ..storage.journal_files import alarm_file, archive_of, find_journal
from ..storage.journal_reader import JournalReader, read_journal
from ..storage.layout import TABLES, Array, make_channels, make_events, make_room, make_steps


class Follower:
    def __init__(self, archive: Path) -> None:
        self.archive = archive_of(archive)
        self.progress: dict[str, Any] = {}  # what the run last said of itself
        self._record: Record | None = None
        self._counts: dict[str, int] | None = None  # the journal's rows in `_record`, if it came from there
        self._buffers: dict[tuple[str, str], Array] = {}
        self._stamp: object = None

    def look(self) -> Record:
        """The same object as last time if nothing has changed. Raises InputError."""
        journal = find_journal(self.archive)
        if journal:
            try:
                with read_journal(journal) as view:
                    if view.header.status == "running":
                        self._record, self._stamp = self._follow(view), None
                        self.progress = view.progress()
                        return self._record
            except InputError:
                pass  # The run may have just removed it. If it is damaged, `load_record` says so.
        files = [self.archive, alarm_file(self.archive), *([journal] if journal else [])]
        stamp = [
            (found.st_size, found.st_mtime_ns) for each in files if each.exists() for found in [each.stat()]
        ]
        if self._record is None or stamp != self._stamp:
            record = load_record(self.archive)
            self._record, self._counts, self._buffers, self.progress = record, None, {}, {}
            self._stamp = None if record.status == "running" else stamp
        return self._record

    def _follow(self, view: JournalReader) -> Record:
        record, known = self._record, self._counts
        self._counts = None  # until this look is whole
        if (
            record is None
            or known is None
            or record.run != view.header.run
            or any(view.counts[table] < known[table] for table in TABLES)
        ):
            record, self._buffers = view.record(), {}
        elif view.counts != known:
            new = {table: view.columns(table, known[table]) for table in TABLES}
            record = replace(
                record,
                readings=self._grown("readings", record.readings, type(record.readings)(**new["readings"])),
                steps=self._grown("steps", record.steps, make_steps(new["steps"], known["steps"])),
                room=self._grown("room", record.room, make_room(new["room"])),
                channels=[*record.channels, *make_channels(new["channels"])],
                events=[*record.events, *make_events(new["events"])],
            )
        self._counts = view.counts
        return record

    def _grown(self, table: str, old: Any, new: Any) -> Any:
        """`old` and then `new`. Rows go into spare room, so a look does not copy a week of readings."""
        columns: dict[str, object] = {}
        for name in (each.name for each in fields(old)):
            before, more = getattr(old, name), getattr(new, name)
            if not len(more):
                continue
            if not isinstance(more, np.ndarray):
                columns[name] = [*before, *more]
                continue
            added: Array = getattr(new, name)
            length, kind = len(before) + len(added), np.result_type(before, added)
            buffer = self._buffers.get((table, name))
            if buffer is None or len(buffer) < length or buffer.dtype != kind:  # a text may be longer
                buffer = self._buffers[table, name] = np.empty(length + length // 4 + 1000, kind)
                buffer[: len(before)] = before
            buffer[len(before) : length] = added
            columns[name] = buffer[:length]
        return replace(old, **columns)
