"""What goes into a journal comes out of it, and out of its archive."""

import math
import os
import shutil
import sqlite3
from contextlib import closing
from dataclasses import asdict
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from support.journals import FILES, SETUP, add, begin

from nullpoint.acq.reanalysis.results import load_record
from nullpoint.acq.storage import archive_writer, checkpoints, journal_files, journal_reader
from nullpoint.acq.storage.archive import read_archive
from nullpoint.acq.storage.journal import Journal
from nullpoint.acq.storage.layout import escape, unescape
from nullpoint.analysis.records import Event
from nullpoint.config.errors import InputError

VALUES = [math.nan, -0.0, math.inf, 5e-324, 0.1 + 0.2, np.float32(0.5), np.int64(3)]
REPLIES = [
    "",
    "23.1 °C\r",
    "a\0b\0",
    "\\u0000 \\",
    "'); DROP TABLE readings; --",
    "Ω \udc80 😀",
    "\xff" * 300,
]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run µ #1 50%.h5"


def names(folder):
    return sorted(each.name for each in folder.iterdir())


def replies(path):
    with h5py.File(path) as file:
        return [unescape(text) for text in file["readings/reply"].asstr()]


@given(st.text(st.sampled_from("\\u0dx8\0\udc80°")) | st.text())
@example("\\\0")
def test_any_text_can_be_stored(text):
    assert b"\0" not in escape(text).encode("utf-8")
    assert unescape(escape(text)) == text


def test_awkward_values_survive_the_journal_the_archive_and_a_rebuilt_journal(path):
    journal = begin(path)
    channel = journal.channel("mètre\\", "voltage", "V")
    step = journal.add_step(5.0, 1.0, 0, "warm-up", "dc−", 1.4, math.nan, -1.4, '{"a": "\\\\"}')
    journal.add_readings([(6, 2, 0, v, step, channel, 0, r) for v, r in zip(VALUES, REPLIES, strict=True)])
    event = Event(7.0, 3.0, 0, step, "warning", {"text": "°\0\udc80\\", "u": math.inf, "n": [1, None]})
    journal.add_event(event)
    journal.add_room(8.0, 23.1, None, 101325, "23.1°C")
    journal.set_meta("identities", {"meter": "ACME,2"})
    records = [journal.record(), load_record(path)]
    assert journal.finish("interrupted") is None
    path.with_name(path.name + ".journal").unlink()
    records.append(load_record(path))
    journal = Journal.reopen(path)
    assert (journal.files, journal.setup, journal.simulated) == (FILES, SETUP, False)
    assert (journal.last_step, journal.last_elapsed(), journal.last_time()) == (0, 3.0, 7.0)
    assert (journal.count("warning"), journal.events("warning", 0), journal.events("warning", 1)) == (
        1,
        [event],
        [],
    )
    assert journal.channel("mètre\\", "voltage", "V") == channel
    assert journal.finish("complete") is None
    records.append(load_record(path))

    assert [record.status for record in records] == ["running", "running", "interrupted", "complete"]
    for record in records:
        assert list(map(repr, record.readings.value.tolist())) == [repr(float(value)) for value in VALUES]
        assert (record.events, record.channels) == ([event], [("mètre\\", "voltage", "V")])
        assert (record.steps.state[0], record.steps.setting[0]) == ("dc−", -1.4)
        assert record.steps.details_of(0) == {"a": "\\"}
        np.testing.assert_equal(list(asdict(record.room).values()), [[8], [23.1], [math.nan], [101325]])
        assert (record.identities, record.setup, record.warnings) == ({"meter": "ACME,2"}, SETUP, ())
    assert replies(path) == REPLIES
    assert names(path.parent) == [path.name]


def test_a_record_from_a_step_holds_just_what_came_since():
    journal = begin(None)
    journal.add_event(Event(0, 0, -1, -1, "started", {}))
    for step in range(6):
        add(journal, 1, readings=3)
        journal.add_event(Event(0, 0, 0, step, "note", {"at": step}))
        journal.add_room(step, 23, 50, None, "")
    part = journal.record(4)
    assert part.readings.value.tolist() == list(range(12, 18))
    assert (part.steps.number.tolist(), part.steps.elapsed.tolist()) == ([4, 5], [12, 15])
    assert [event.data["at"] for event in part.events] == [4, 5]
    assert part.room.time.tolist() == [3, 4, 5]
    assert len(journal.record().events) == 7
    assert len(journal.record(6).readings.value) == len(journal.record(9).steps.number) == 0


def test_a_record_from_a_late_step_does_not_read_the_early_ones():
    work = []
    for steps in (20, 2000):
        journal, instructions = add(begin(None), steps, readings=5), []
        journal._connection.set_progress_handler(lambda seen=instructions: seen.append(1), 10)
        journal.record(steps - 2)
        work.append(len(instructions))
    assert work[1] < 2 * work[0]


def test_tables_longer_than_a_block_and_one_huge_reply(path, monkeypatch):
    for module in (journal_reader, archive_writer):
        monkeypatch.setattr(module, "BLOCK", 256)
    journal = add(begin(path), 3, readings=300)
    journal.add_readings([(0, 900, 0, 900, 2, 0, 0, "°" * 100_000)])
    journal.finish("complete")
    assert load_record(path).readings.value.tolist() == list(range(901))
    assert replies(path) == [f"+{n}" for n in range(900)] + ["°" * 100_000]
    assert path.stat().st_size < 400_000
    with read_archive(path) as archive:
        assert archive.verify() == []


def test_the_first_archive_opens_at_once(path, tmp_path):
    with closing(begin(path)):
        record = load_record(shutil.copy(path, tmp_path / "copy.h5"))
    assert (record.status, len(record.readings.value)) == ("interrupted", 0)
    assert "journal is not here" in record.warnings[0]


@pytest.mark.parametrize(
    "name", ["12:30.h5", "a?.h5", "NUL.h5", "com1", "run.", "a\n.h5", "x" * 250, "a.journal"]
)
def test_a_name_that_windows_would_refuse_is_refused_everywhere(tmp_path, name):
    with pytest.raises(InputError, match=r"Windows|longer|ending"):
        begin(tmp_path / name)
    assert names(tmp_path) == []


def test_nothing_is_overwritten(path):
    add(begin(path), 2).finish("interrupted")
    before = path.read_bytes()
    with pytest.raises(InputError, match="never overwritten"):
        begin(path)
    assert path.read_bytes() == before
    path.unlink()
    with pytest.raises(InputError, match="earlier run"):
        begin(path)
    assert load_record(path).readings.value.tolist() == [0, 1]


def test_space_and_folder_are_checked_first(path, monkeypatch):
    with pytest.raises(InputError, match="no folder"):
        begin(path / "run.h5")
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=3e6))
    with pytest.raises(InputError, match=r"only 3\.0 MB"):
        begin(path)
    assert names(path.parent) == []


def test_a_running_or_complete_run_is_not_reopened(path):
    journal = add(begin(path), 1)
    with pytest.raises(InputError, match="still running"):
        Journal.reopen(path)
    assert load_record(path).status == "running"
    journal.finish("complete")
    with pytest.raises(InputError, match="is complete"):
        Journal.reopen(path)
    assert names(path.parent) == [path.name]


def test_a_resume_that_does_nothing_leaves_a_failed_run_failed(path):
    add(begin(path), 1).finish("failed")
    Journal.reopen(path).close()
    record = load_record(path)
    with h5py.File(path) as file:
        assert (record.status, record.digest) == ("failed", file.attrs["sha256"])


def test_another_runs_journal_is_neither_read_nor_resumed(path, tmp_path):
    add(begin(path), 2).finish("interrupted")
    add(begin(tmp_path / "other.h5"), 5).finish("interrupted")
    (tmp_path / "other.h5.journal").replace(f"{path}.journal")
    assert len(load_record(path).readings.value) == 2
    with pytest.raises(InputError, match="another run's journal"):
        Journal.reopen(path)


def test_an_old_copy_of_the_journal_does_not_undo_a_newer_archive(path, tmp_path):
    add(begin(path), 2).finish("interrupted")
    old = shutil.copy(f"{path}.journal", tmp_path / "old")
    add(Journal.reopen(path), 2).finish("interrupted")
    old.replace(f"{path}.journal")
    assert len(load_record(path).readings.value) == 4
    with pytest.raises(InputError, match="holds more than its journal"):
        Journal.reopen(path)


def test_a_damaged_archive_is_rebuilt_from_its_journal(path):
    add(begin(path), 2).finish("interrupted")
    path.write_bytes(path.read_bytes()[:900])
    assert len(load_record(path).readings.value) == 2
    assert add(Journal.reopen(path), 1).finish("complete") is None
    assert load_record(path).readings.value.tolist() == [0, 1, 2]


def test_a_damaged_journal_is_named_and_the_archive_is_used(path):
    add(begin(path), 2).finish("interrupted")
    path.with_name(path.name + ".journal").write_bytes(b"not a journal" * 100)
    record = load_record(path)
    assert len(record.readings.value) == 2
    assert "journal cannot be read" in record.warnings[0]
    with pytest.raises(InputError, match="journal cannot be read"):
        Journal.reopen(path)


def test_a_newer_journal_is_refused(path):
    begin(path).close()
    with closing(sqlite3.connect(f"{path}.journal")) as connection:
        connection.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match="format version 2"):
        Journal.reopen(path)


def test_an_edited_archive_is_not_resumed_into_fresh_digests(path):
    add(begin(path), 2).finish("interrupted")
    path.with_name(path.name + ".journal").unlink()
    with h5py.File(path, "r+") as file:
        file["readings/value"][1] = 7
    with pytest.raises(InputError, match="/readings/value changed"):
        Journal.reopen(path)
    assert names(path.parent) == [path.name]


@pytest.mark.skipif(os.name == "nt", reason="Windows has no table of mounts")
def test_the_journal_of_an_archive_on_a_share_stays_on_this_computer(path, monkeypatch):
    mounts = [("/", "ext4"), (str(path.parent.resolve()), "cifs")]
    monkeypatch.setattr("nullpoint.acq.storage.places._mounts", lambda: mounts)
    add(begin(path), 2).close()
    assert names(path.parent) == [path.name]
    assert journal_files.find_journal(path).is_relative_to(os.environ["NULLPOINT_STATE"])
    assert len(load_record(path).readings.value) == 2
    Journal.reopen(path).finish("complete")
    assert journal_files.find_journal(path) is None


def archived(path):
    with h5py.File(path) as file:
        return len(file["readings/value"])


def test_checkpoints_cost_in_proportion_to_the_run(path, monkeypatch):
    monkeypatch.setattr(checkpoints, "SHORTEST_INTERVAL", 0)
    sizes = set()
    with closing(begin(path)) as journal:
        for _ in range(150):
            assert add(journal, 1, readings=10).checkpoint() is None
            sizes.add(archived(path))
    assert max(sizes) >= 1000
    assert sum(sizes) <= 3 * 1500


def test_a_large_checkpoint_is_written_by_another_process(path, monkeypatch):
    monkeypatch.setattr(checkpoints, "SHORTEST_INTERVAL", 0)
    with closing(add(begin(path), 1, readings=6000)) as journal:
        monkeypatch.setattr(checkpoints, "write_archive", None)
        assert journal.checkpoint() is None
        assert archived(path) == 0
        journal._checkpoints._waiter.join(120)
        assert journal.checkpoint() is None
        assert archived(path) == 6000


def test_the_live_view_gives_new_rows_and_progress(path):
    with closing(add(begin(path), 2)) as journal, journal_reader.read_journal(journal.path) as before:
        add(journal, 3).set_progress({"text": "settling"})
        with journal_reader.read_journal(journal.path) as now:
            assert now.columns("readings", before.counts["readings"])["value"].tolist() == [2, 3, 4]
            assert now.progress() == {"text": "settling"}
        assert before.record().readings.value.tolist() == [0, 1]
