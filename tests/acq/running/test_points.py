"""A point that fails costs only itself."""

import json

import pytest
from support.tallies import write_tally

from nullpoint.acq.reanalysis.results import load_record
from nullpoint.analysis.point_states import Ledger


def counts(outcome):
    return {each["level"]: each["count"] for each in json.loads(outcome.out)["results"]}


def states(archive):
    return [point.state for point in Ledger(load_record(archive).events).points.values()]


@pytest.fixture
def failed(tmp_path, cli):
    archive = tmp_path / "run.h5"
    outcome = cli("run", write_tally(tmp_path, {"fails_at": 1.1}), "--sim", "--out", archive, "--json")
    assert outcome.code == 1 and "1 of 3 points failed" in outcome.err
    assert counts(outcome) == {1.0: 3, 1.2: 3}
    return archive


def test_the_campaign_goes_on_and_analyze_says_why(failed, cli):
    found = cli("analyze", failed, "--json").json
    assert found["status"] == "failed" and states(failed) == ["done", "failed", "done"]
    assert "the point SJTC-7 at 1.1 V failed: it will not settle" in found["warnings"]


def test_resume_tries_only_that_point_and_afresh(failed, cli):
    assert cli("resume", failed).code == 1
    (failed.parent / "broken").unlink()
    outcome = cli("resume", failed, "--json")
    assert outcome.json["warnings"] == [] and counts(outcome) == {1.0: 3, 1.1: 3, 1.2: 3}
    assert len(load_record(failed).notes("determination")) == 9 + 2


def test_a_sequence_that_names_no_points_fails_as_a_whole(tmp_path, cli):
    campaign = write_tally(tmp_path, {"fails_at": 1.1, "named": False}, {"levels": [0.9]})
    outcome = cli("run", campaign, "--sim", "--out", tmp_path / "run.h5", "--json")
    assert outcome.code == 1 and counts(outcome) == {0.9: 3}
    assert "measure 1 (tally): 1.1 V: it will not settle" in outcome.err


@pytest.mark.parametrize("flags", [["--skip-failed"], ["--skip", "1.1 V"], ["--skip", "2"]])
def test_resume_skips_it_on_request(failed, cli, flags):
    found = cli("resume", failed, "--json", *flags).json
    assert found["status"] == "complete" and [each["level"] for each in found["results"]] == [1.0, 1.2]
    assert [each["state"] for each in found["points"]] == ["done", "skipped", "done"]
    assert "was skipped" in found["warnings"][0] and "it will not settle" in found["warnings"][0]


@pytest.mark.parametrize(("name", "said"), [("1.3 V", "no point is called"), ("1", "is done already")])
def test_a_wrong_point_is_refused_before_anything_is_switched_on(failed, cli, name, said):
    outcome = cli("resume", failed, "--skip", name)
    assert outcome.code == 2 and said in outcome.err and not load_record(failed).notes("resumed")
