"""Files of every released format still open whole, and give the results that they gave."""

import json
import shutil
from pathlib import Path

import pytest

from nullpoint.acq.reanalysis.results import load_record
from nullpoint.acq.storage.layout import FORMAT_VERSION
from nullpoint.config.errors import InputError


@pytest.fixture(params=[*range(1, FORMAT_VERSION + 1), "1-1.1.0"])
def folder(request, tmp_path):
    return shutil.copytree(Path(__file__).parent / str(request.param), tmp_path / "copy")


def expected(folder, name):
    return json.loads((folder / "expected.json").read_text(encoding="utf-8"))[name]


def check_results(found, wanted, within):
    assert len(wanted) > 0
    for result, old in zip(found, wanted, strict=False):
        assert {key: result[key] for key in old} == pytest.approx(old, abs=within)
    assert len(found) >= len(wanted)


@pytest.mark.parametrize(
    ("name", "status", "within"),
    # The fast fit iterates, and another machine may end it a round sooner.
    [("complete.h5", "complete", 1e-6), ("killed.h5", "interrupted", 1e-6), ("fast.h5", "complete", 5e-3)],
)
def test_it_opens_whole(cli, folder, name, status, within):
    record, old = load_record(folder / name), expected(folder, name)
    rows = [len(record.readings.value), len(record.steps.number), len(record.events), len(record.room.time)]
    assert (record.status, record.simulated, record.warnings, rows) == (status, True, (), old["rows"])
    assert [record.readings.time[-1], record.readings.value[-1]] == old["last"]
    assert record.identities == old["identities"]
    check_results(cli("analyze", folder / name, "--json").json["results"], old["results"], within)
    assert cli("verify", folder / name).code == 0


def test_the_killed_run_resumes(cli, folder):
    before = load_record(folder / "killed.h5").readings.value.tolist()
    resumed = cli("resume", folder / "killed.h5", "--yes", "--json").json
    assert (resumed["status"], [result["count"] for result in resumed["results"]]) == ("complete", [3, 3])
    assert load_record(folder / "killed.h5").readings.value[: len(before)].tolist() == before


def test_it_resumes_though_its_tables_would_now_be_refused(cli, folder, monkeypatch):
    def refuse(*_):
        raise InputError("a stricter release")

    monkeypatch.setattr("nullpoint.config.certificate.table.read_table", refuse)
    monkeypatch.setattr("nullpoint.config.budget.files.read_entries", refuse)
    assert cli("resume", folder / "killed.h5", "--yes", "--json").json["status"] == "complete"
