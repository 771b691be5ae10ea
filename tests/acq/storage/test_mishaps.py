"""Kills, full disks, Ctrl-C and viewers: the ways in which other tools lost their users' readings."""

import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import h5py
import pytest
from support.journals import add, begin

from nullpoint.acq.reanalysis.results import load_record
from nullpoint.acq.storage import checkpoints, journal_reader
from nullpoint.acq.storage import journal as journal_module
from nullpoint.acq.storage.journal import Journal
from nullpoint.config.errors import InputError

# Prints how many readings are committed, and checkpoints as often as it may.
WRITER = """
import sys
from pathlib import Path
from support.journals import add, begin
from nullpoint.acq.storage import checkpoints
from nullpoint.acq.storage.journal import StorageError

checkpoints.SHORTEST_INTERVAL, checkpoints.GROWTH = 0, 1.5
for name, limit in zip(sys.argv[1::2], map(int, sys.argv[2::2])):
    if limit:
        import resource
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.getrlimit(resource.RLIMIT_FSIZE)[1]))
    journal, done = None, 0
    try:
        journal = begin(Path(name))
        while True:
            done = 2 * (add(journal, 1, readings=2).last_step + 1)
            if not limit:
                print(done, flush=True)
            journal.checkpoint()
    except StorageError:
        if journal:
            journal.finish("failed")
        print(done if journal else -1)
"""


def writer(*arguments):
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2]), "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-c", WRITER, *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, env=environment, text=True)


def values(path):
    return load_record(path).readings.value.tolist()


@pytest.fixture(scope="module")
def killed(tmp_path_factory):
    """A folder as a kill left it, and the number of readings that had been acknowledged."""
    path = tmp_path_factory.mktemp("killed") / "run.h5"
    with writer(path, 0) as process:
        try:
            while int(process.stdout.readline()) < 60:
                pass
            assert load_record(path).status == "running"
        finally:
            process.kill()
        return path.parent, int(["60", *process.stdout.read().split()][-1])


@pytest.fixture
def copy(killed, tmp_path):
    return shutil.copytree(killed[0], tmp_path / "copy") / "run.h5"


def test_a_killed_run_opens_and_resumes_with_no_repair(killed, copy):
    record = load_record(copy)
    count = len(record.readings.value)
    assert (record.status, record.warnings) == ("interrupted", ())
    assert count in (killed[1], killed[1] + 2)
    with h5py.File(copy) as file:
        assert file["readings/value"][:].tolist() == list(range(len(file["readings/value"])))
    copy.with_name("run.h5.12345.partial").write_bytes(b"half")
    journal = Journal.reopen(copy)
    journal.add_readings([(0, count, 0, count, journal.last_step, 0, 0, "")])
    assert journal.finish("complete") is None
    assert values(copy) == list(range(count + 1))
    assert list(copy.parent.iterdir()) == [copy]


def test_reading_a_killed_run_changes_none_of_its_data(copy):
    def contents():
        return {each.name: each.read_bytes() for each in copy.parent.iterdir() if each.name[-3:] != "shm"}

    before = contents()
    load_record(copy)
    assert contents() == before


def test_a_killed_run_opens_where_its_log_cannot_be_indexed(killed, copy, monkeypatch):
    """As in a read-only folder, which a test that runs as root cannot make."""
    connect = sqlite3.connect

    def read_only(name, *rest, **options):
        if str(name).endswith(".journal?mode=ro"):
            raise sqlite3.OperationalError("unable to open database file")
        return connect(name, *rest, **options)

    monkeypatch.setattr(journal_reader.sqlite3, "connect", read_only)
    assert len(values(copy)) >= killed[1]


def test_a_killed_run_that_was_copied_without_its_log_says_so(copy):
    copy.with_name("run.h5.journal-wal").unlink()
    assert "may be missing" in load_record(copy).warnings[0]


@pytest.mark.skipif(os.name == "nt", reason="Windows has no limit on a file's size")
def test_a_full_disk_is_a_clean_error_and_loses_nothing(tmp_path):
    limits = {tmp_path / f"{limit}.h5": limit for limit in (5_000, 33_000, 45_000, 70_000, 150_000, 400_000)}
    with writer(*(item for pair in limits.items() for item in pair)) as process:
        counts = [int(line) for line in process.stdout]
    assert process.returncode == 0
    assert (counts[0], counts[-1] > 20) == (-1, True)
    for path, count in zip(limits, counts, strict=True):
        if count < 0:
            assert not list(tmp_path.glob(f"{path.name}*"))
            continue
        assert values(path) == list(range(count))
        assert load_record(path).status in ("failed", "interrupted")
        assert Journal.reopen(path).finish("complete") is None
        assert values(path) == list(range(count))


class Interrupted(sqlite3.Connection):
    """Ctrl-C in the middle of a transaction."""

    armed = False

    def executemany(self, statement, rows):
        if self.armed:
            self.armed = False
            super().executemany(statement, rows[:1])
            raise KeyboardInterrupt
        return super().executemany(statement, rows)


def test_ctrl_c_within_a_commit_stores_nothing_twice(tmp_path, monkeypatch):
    monkeypatch.setattr(
        journal_module,
        "_connect",
        lambda path: sqlite3.connect(path, isolation_level=None, factory=Interrupted),
    )
    journal = add(begin(tmp_path / "run.h5"), 1, readings=2)
    rows = [(0, n, 0, n, 0, 0, 0, "") for n in (2, 3)]
    journal._connection.armed = True
    with pytest.raises(KeyboardInterrupt):
        journal.add_readings(rows)
    journal.add_readings(rows)
    journal.finish("interrupted")
    assert values(tmp_path / "run.h5") == [0, 1, 2, 3]


def test_readings_are_synced_even_after_a_write_that_was_not(tmp_path):
    with closing(begin(tmp_path / "run.h5")) as journal:
        journal.set_progress({})
        add(journal, 1)
        settings = [
            journal._connection.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("synchronous", "journal_mode")
        ]
    assert settings == [2, "wal"]  # 2 is FULL


def test_viewers_of_the_archive_and_the_journal_never_stop_a_run(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "SHORTEST_INTERVAL", 0)
    path = tmp_path / "run.h5"
    journal = begin(path)
    with h5py.File(path), closing(sqlite3.connect(journal.path)) as browser:
        browser.execute("BEGIN")
        browser.execute("SELECT * FROM readings").fetchall()
        for _ in range(5):
            add(journal, 1).checkpoint()
        journal.finish("complete")
    assert (load_record(path).status, values(path)) == ("complete", [0, 1, 2, 3, 4])


def test_an_archive_that_cannot_be_replaced_costs_a_warning_and_no_reading(tmp_path, monkeypatch):
    path = tmp_path / "run.h5"
    journal = begin(path)

    def held(self, target):  # what Windows does while a viewer has the file open
        raise PermissionError(13, "Access is denied")

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", held)
        patch.setattr(checkpoints, "SHORTEST_INTERVAL", 0)
        patch.setattr(journal_module, "_PATIENCE", 0)
        warnings = [warning for _ in range(6) if (warning := add(journal, 1).checkpoint())]
        assert len(warnings) == 1
        assert "Access is denied" in warnings[0]
        assert "still opens" in journal.finish("complete")
    assert (load_record(path).status, values(path)) == ("complete", list(range(6)))
    with pytest.raises(InputError, match="archive is now up to date"):
        Journal.reopen(path)
    assert list(tmp_path.iterdir()) == [path]
    assert values(path) == list(range(6))


def test_another_archive_that_takes_the_runs_name_is_not_overwritten(tmp_path):
    path, other = tmp_path / "run.h5", tmp_path / "other.h5"
    journal = add(begin(path), 2)
    add(begin(other), 5).finish("complete")
    other.replace(path)
    assert "another run's archive" in journal.finish("complete")
    assert len(values(path)) == 5
    assert journal.path.exists()
