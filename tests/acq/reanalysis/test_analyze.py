"""`nullpoint analyze`, recipes and the Python API, on simulated runs."""

import json
import os
import shutil
import time
from pathlib import Path

import GTC
import h5py
import pytest
from support.journals import add, begin

from nullpoint.acq.reanalysis import survey, workers
from nullpoint.acq.reanalysis.results import load_record, load_results
from nullpoint.acq.running.simulation import simulate

FORMATS = Path(__file__).parents[2] / "formats"
KEYS = {"sequence", "standard", "level", "frequency", "unit", "value", "u_a", "u", "dof", "k", "U", "count"}


def measure(folder, out, start, standard="SJTC-7"):
    """A run whose input files are then deleted."""
    inputs = shutil.copytree(FORMATS / "inputs", folder / "inputs")
    for path in inputs.glob("*.toml"):
        path.write_text(path.read_text("utf-8").replace("SJTC-7", standard), "utf-8")
    (inputs / "bench.toml").write_text(f"start = {start}", "utf-8")
    assert simulate(inputs / "campaign.toml", inputs / "bench.toml", out).error is None
    shutil.rmtree(inputs)


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    (folder / "2025").mkdir()
    measure(folder, folder / "2025/old.h5", "2025-03-04T10:00:00Z")
    measure(folder, folder / "new.h5", "2026-03-04T10:00:00Z")
    measure(folder, folder / "other.h5", "2026-05-01T10:00:00Z", "SJTC-9")
    return folder


@pytest.fixture
def folder(lab, tmp_path):
    return shutil.copytree(lab, tmp_path / "lab")


def recipe(folder, text):
    """Beside it is a certificate that is 2 µV/V higher at 1 kHz."""
    table = "frequency,value (µV/V),U (µV/V),k\n1 kHz,2.4,1.0,2\n100 kHz,3.1,2.4,2\n"
    (folder / "newer.csv").write_text(table, "utf-8")
    (folder / "recipe.toml").write_text(text, "utf-8")
    return folder / "recipe.toml"


def test_an_archive_alone_gives_the_numbers_of_its_run(cli, tmp_path):
    inputs = shutil.copytree(FORMATS / "inputs", tmp_path / "inputs")
    ran = cli("run", inputs / "campaign.toml", "--sim", "--yes", "--json", "--out", tmp_path / "run.h5").json
    shutil.rmtree(inputs)
    again = cli("analyze", (tmp_path / "run.h5").rename(tmp_path / "moved.h5"), "--json").json
    assert (again["status"], again["simulated"]) == ("complete", True)
    assert again["results"] == [pytest.approx(result, abs=1e-8) for result in ran["results"]]
    assert [result.keys() >= KEYS for result in again["results"]] == [True, True]


def test_the_journal_and_the_archive_give_the_same_numbers(tmp_path, monkeypatch):
    monkeypatch.setattr("nullpoint.acq.storage.journal.discard_journal", lambda path: None)
    measure(tmp_path, path := tmp_path / "run.h5", "2026-03-04T10:00:00Z")
    archived = load_results(path).to_json()["results"]
    path.unlink()
    assert load_results(path).to_json()["results"] == [pytest.approx(each, abs=1e-8) for each in archived]


def test_a_newer_certificate_moves_the_result_by_its_own_change(cli, lab, tmp_path):
    given = recipe(tmp_path, '[certificates]\nPMJTC-1 = "newer.csv"')
    before = (lab / "new.h5").read_bytes()
    plain = cli("analyze", lab / "new.h5", "--json").json
    changed = cli("analyze", lab / "new.h5", "--json", "--recipe", given).json
    shifts = [
        new["value"] - old["value"] for old, new in zip(plain["results"], changed["results"], strict=True)
    ]
    assert shifts == pytest.approx([2, 0], abs=1e-4)
    [change] = changed["changes"]
    assert change["point"] == "SJTC-7, 1.4 V, 1 kHz"
    assert change["after"]["value"] - change["before"]["value"] == shifts[0]
    shown = cli("analyze", lab / "new.h5", "--recipe", given).out.partition("What the recipe changed")[2]
    assert " 2.000 " in shown
    assert (lab / "new.h5").read_bytes() == before


def test_an_exclusion_leaves_the_mean_of_the_rest_and_is_in_the_report(cli, lab, tmp_path):
    given = recipe(tmp_path, '[[exclude]]\ndeterminations = [2]\nreason = "the door was open"')
    each = load_results(lab / "new.h5").results[0].determinations
    report = tmp_path / "report.html"
    first = cli("analyze", lab / "new.h5", "--json", "--recipe", given, "--report", report).json["results"][0]
    assert first["count"] == 2
    assert first["value"] == pytest.approx((each[0].value + each[2].value) / 2, abs=1e-6)
    page = report.read_text("utf-8")
    for text in ("the door was open", "What the recipe changed", load_record(lab / "new.h5").digest):
        assert text in page


def test_results_are_gtc_numbers_that_share_the_certificate(lab):
    low, high = (result.quantity.ureal for result in load_results(str(lab / "new.h5")).results)
    assert isinstance(low, GTC.lib.UncertainReal)
    assert GTC.uncertainty(low) > 0.5  # the certificate's own
    assert GTC.value(high - low) == high.x - low.x


def test_a_folder_gives_one_table_of_what_each_archive_gives(cli, lab):
    found = cli("analyze", lab, "--json").json
    assert (found["status"], found["simulated"], found["unread"]) == ("complete", True, [])
    order = [(Path(result["file"]).stem, result["frequency"]) for result in found["results"]]
    assert order == [("old", 1e3), ("new", 1e3), ("old", 1e5), ("new", 1e5), ("other", 1e3), ("other", 1e5)]
    alone = cli("analyze", lab / "other.h5", "--json").json["results"]
    assert [result["value"] for result in found["results"][4:]] == [result["value"] for result in alone]
    assert cli("analyze", lab / "*.h5").out.count("complete, SIMULATED") == 4


@pytest.mark.parametrize(
    ("flags", "stems"),
    [
        (["--standard", "SJTC-7"], {"old", "new"}),
        (["--since", "2026-03-04"], {"new", "other"}),
        (["--until", "2026-03-04"], {"old", "new"}),
        (["--until", "2026-03-04T09:00Z"], {"old"}),
        (["--since", "2026-03-05", "--standard", "SJTC-7"], set()),
    ],
)
def test_filters(cli, lab, flags, stems):
    found = cli("analyze", lab, "--json", *flags).json
    assert {Path(result["file"]).stem for result in found["results"]} == stems
    assert stems or "no result fits" in found["warnings"][-1]


def test_wrong_requests_are_refused(cli, lab, tmp_path):
    (tmp_path / "empty").mkdir()
    for arguments, text, said in [
        ([lab, "--standard", "sjtc7"], None, 'did you mean "SJTC-7"'),
        ([lab / "new.h5", "--standard", "SJTC-9"], None, "no result is of"),
        ([lab, "--since", "03/04/2026"], None, "--since"),
        ([lab, "--since", "2026-02-01", "--until", "2026-01-01"], None, "later than"),
        ([tmp_path / "empty"], None, "holds no archive"),
        ([lab / "new.h5", "--report", lab / "new.h5"], None, ".html or .pdf"),
        ([lab], '[[exclude]]\ndeterminations = [1]\nreason = "x"', "one archive"),
        ([lab], '[certificates]\nPMJTC1 = "newer.csv"', "no run knows"),
        ([lab / "new.h5"], '[[exclude]]\ndeterminations = [99]\nreason = "x"', "determination 99"),
    ]:
        outcome = cli("analyze", *arguments, *(["--recipe", recipe(tmp_path, text)] if text else []))
        assert (outcome.code, outcome.out, said in outcome.err) == (2, "", True), outcome.err


def test_damaged_files_are_named_and_the_rest_go_on(cli, folder, tmp_path):
    (folder / "cut.h5").write_bytes((folder / "new.h5").read_bytes()[:5000])
    shutil.copy(folder / "new.h5", folder / "new copy.h5")
    h5py.File(folder / "foreign.h5", "w").close()
    with h5py.File(folder / "other.h5", "r+") as file:
        file.attrs["format_version"] = 2
    add(begin(folder / "bare.h5"), 1).finish("failed")
    given = recipe(tmp_path, '[certificates]\nPMJTC-1 = "newer.csv"')
    outcome = cli("analyze", folder, "--json", "--recipe", given, "--report", tmp_path / "all.html")
    found = json.loads(outcome.out)
    assert (outcome.code, len(found["results"]), len(found["changes"])) == (1, 4, 2)
    assert [Path(each["file"]).name for each in found["unread"]] == ["cut.h5", "other.h5"]
    for text in (outcome.err, (tmp_path / "all.html").read_text("utf-8")):
        assert "cut.h5: this archive is damaged" in text
        assert "newer Nullpoint" in text
    for said in ("foreign.h5: an HDF5 file, but not", "the same run as", "bare.h5: this run has no results"):
        assert any(said in warning for warning in found["warnings"])


def test_other_processes_give_the_same_table(cli, lab, tmp_path, monkeypatch):
    arguments = [
        "analyze",
        lab,
        "--json",
        "--recipe",
        recipe(tmp_path, '[certificates]\nPMJTC-1 = "newer.csv"'),
    ]
    here = cli(*arguments).json
    monkeypatch.setattr(survey, "_FEW", 0)
    monkeypatch.setattr(workers, "cores", lambda: 1)
    there = cli(*arguments).json
    assert there["results"] == [pytest.approx(result, abs=1e-8) for result in here["results"]]
    assert len(there["changes"]) == 3


def test_a_file_that_crashes_or_hangs_its_process_is_lost_alone(monkeypatch):
    monkeypatch.setattr(workers, "cores", lambda: 2)
    assert (
        workers.map_files(os._exit, [3, 4], lambda *lost: lost[1]) == ["reading it crashed its process"] * 2
    )
    monkeypatch.setattr(workers, "PATIENCE", 1)
    assert workers.map_files(time.sleep, [0, 600, 0], lambda *lost: lost[0]) == [None, 600, None]


PLUGIN = """
from pathlib import Path
from nullpoint.analysis.results import Findings
from nullpoint.config.measure import Measure
from nullpoint.sequences.session import Procedure

Path(__file__).with_name("imported").touch()

class Nothing(Measure):
    def circuits(self, station):
        return []

class Idle(Procedure):
    name, Settings = "idle", Nothing

    def run(self):
        self.session.note("idled")

    @staticmethod
    def analyse(record, measures, recipe):
        return Findings([], [f"idled {len(record.notes('idled'))} time"])
"""


def idle_campaign(folder):
    (folder / "idle.py").write_text(PLUGIN, "utf-8")
    (folder / "station.toml").write_text('name = "s"\nplugins = ["idle.py"]', "utf-8")
    campaign = 'title = "t"\nstation = "station.toml"\n[[measure]]\nsequence = "idle"'
    (folder / "campaign.toml").write_text(campaign, "utf-8")
    return folder / "campaign.toml"


def test_a_plug_ins_analysis_runs_only_for_a_station_that_is_given(cli, tmp_path):
    simulate(idle_campaign(tmp_path), out=tmp_path / "run.h5")
    (tmp_path / "imported").unlink()
    (tmp_path / "idle.py").write_text(PLUGIN + "# edited, so that it would be imported again", "utf-8")
    assert "give --station" in cli("analyze", tmp_path / "run.h5", "--json").json["warnings"][0]
    assert not (tmp_path / "imported").exists()
    given = cli("analyze", tmp_path / "run.h5", "--json", "--station", tmp_path / "station.toml")
    assert given.json["warnings"] == ["idled 1 time"]


def test_a_sequence_that_estimates_no_duration_is_not_said_to_take_none(cli, tmp_path):
    out = cli("check", idle_campaign(tmp_path), "--sim").out
    assert "not estimated" in out
    assert "0 s" not in out
