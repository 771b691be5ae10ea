"""An instrument that is away, and a folder that vanishes."""

import shutil
import sys

import pytest
from support.campaigns import NOTIFIED, SHORT, is_off, statuses, told, write_campaign
from support.ordeals import QUIET_BENCH, WITHIN, worst_error
from support.steering import Steered
from support.tallies import write_tally

from nullpoint.acq import load_record, load_results, simulate
from nullpoint.acq.commands.run_console import conclude
from nullpoint.config.errors import NullpointError

removes_open_files = pytest.mark.skipif(sys.platform == "win32", reason="Windows keeps an open file's folder")


def away(instrument, lasts=None, after="22 min"):
    fault = {"kind": "dead", "instrument": instrument, "after": after}
    return fault | ({"lasts": lasts} if lasts else {})


@pytest.mark.parametrize(
    ("instrument", "lasts", "first"),
    [("meter_test", "5 min", "away"), ("meter_ref", "11 h", "away"), ("dc", "2 h", "unsafe")],
)
def test_the_run_waits_with_the_bench_safe_warms_up_again_and_goes_on(tmp_path, instrument, lasts, first):
    run = Steered(write_campaign(tmp_path, top=NOTIFIED), QUIET_BENCH | {"faults": [away(instrument, lasts)]})
    seen = []
    run.at(26.9 * 60, lambda: seen.extend([run.bench.routes["switch"], load_results(run.archive).status]))
    assert run.run().status == "complete" and not run.bench.harm
    assert not seen[0] and seen[1] == "away"
    assert statuses(tmp_path) == [first, "running", "complete"] and "12 h" in told(tmp_path)[0][1]
    record = load_record(run.archive)
    later = list(record.steps.phase[record.steps.number > record.notes("outage")[-1].step])
    assert later.index("trial") < later.index("warm-up") < later.index("measure")
    assert worst_error(record) < WITHIN and load_results(run.archive).results[0].count == 3


def test_a_plug_in_sequence_goes_on_too(tmp_path):
    run = simulate(write_tally(tmp_path), {"faults": [away("meter_test", "1 h", "330 s")]})
    assert run.error is None and len(run.record.notes("determination")) == 9


@pytest.mark.parametrize(
    ("top", "hours"),
    [
        ({}, 12),
        ({"longest_outage": "1 h"}, 1),
        ({"retries": 5}, 0),
        ({"retries": 2, "longest_outage": "2 h"}, 2),
    ],
)
def test_it_gives_up_at_the_stated_time(tmp_path, top, hours):
    run = simulate(write_tally(tmp_path, top=top), {"faults": [away("meter_test", after="330 s")]})
    assert run.record.status == "failed" and is_off(run.bench) and "meter_test" in str(run.error)
    assert 330 < run.record.events[-1].elapsed - hours * 3600 < 700
    assert bool(run.record.notes("outage")) == bool(hours)


def test_another_instrument_that_comes_back_in_its_place_is_refused(tmp_path):
    swapped = {"kind": "swapped", "instrument": "meter_test", "after": "30 min", "serial": "77"}
    run = simulate(write_tally(tmp_path), {"faults": [away("meter_test", "1 h", "330 s"), swapped]})
    assert "is now" in str(run.error) and is_off(run.bench)


def test_an_instrument_that_only_ever_comes_back_for_a_moment_ends_the_run(tmp_path):
    flapping = [away("meter_test", "9 min", f"{minutes} min") for minutes in range(3, 300, 11)]
    run = simulate(write_tally(tmp_path, {"settle": 200.0}), {"faults": flapping})
    assert "come back and gone again" in str(run.error) and is_off(run.bench)


def vanishing(tmp_path):
    run = Steered(write_campaign(tmp_path, SHORT, top=NOTIFIED), QUIET_BENCH)
    run.archive = tmp_path / "gone" / "run.h5"
    run.archive.parent.mkdir()
    run.at(1300, lambda: shutil.rmtree(run.archive.parent))
    return run


@removes_open_files
def test_a_vanished_folder_loses_no_reading_and_says_where_they_are(tmp_path, cli):
    run, rescued, seen = vanishing(tmp_path), tmp_path / "run-rescued.h5", []
    run.at(1620, lambda: seen.append(load_record(rescued).status))  # so a kill would lose nothing either
    outcome = run.run()
    whole = simulate(run.plan, QUIET_BENCH).record  # which gives the last notice
    assert seen == ["running"] and cli("verify", rescued).code == 0
    assert len(load_record(rescued).readings.value) == len(whole.readings.value)
    assert [(status, archive) for status, _, archive in told(tmp_path)[:-1]] == [("moved", str(rescued))] * 2
    with pytest.raises(NullpointError, match=r"has vanished: the archive is .*run-rescued\.h5"):
        conclude(outcome, run.archive, run.plan, False, run.archive.with_suffix(".html"))
    assert (tmp_path / "run-rescued.html").exists() and not list(tmp_path.glob("*journal*"))


@removes_open_files
def test_with_nowhere_to_write_it_never_says_that_readings_are_kept(tmp_path, monkeypatch):
    monkeypatch.setattr("nullpoint.acq.running.refuge.refuges", lambda *_: [])
    run = vanishing(tmp_path)
    outcome = run.run()
    assert statuses(tmp_path)[-1] == "failed" and "safe in" not in str(told(tmp_path))
    with pytest.raises(NullpointError, match="no reading could be kept"):
        conclude(outcome, run.archive, run.plan, False, None)
