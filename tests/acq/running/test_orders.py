"""Pause, continue, skip, redo and stop, for a plug-in sequence as for a built-in one."""

import numpy as np
import pytest
from support.campaigns import SHORT, is_off, write_campaign
from support.ordeals import QUIET_BENCH, WITHIN, worst_error
from support.steering import Steered
from support.tallies import write_tally

from nullpoint.acq import load_record, load_results
from nullpoint.acq.running.resuming import resume
from nullpoint.acq.running.steering.remote import look
from nullpoint.acq.web.state import LiveState

SECOND = 330  # s: a tally's second point is in hand, with at least one determination


def results(run):
    return load_results(run.archive, station=run.archive.parent / "station.toml")


def counts(run):
    return {each.level: each.count for each in results(run).results}


def test_a_pause_keeps_the_converters_warm_and_watched_and_spoils_nothing(tmp_path):
    run, seen = Steered(write_campaign(tmp_path), QUIET_BENCH), []
    run.order(1300, "pause", reason="a visitor")
    run.at(2000, lambda: seen.extend([run.is_on(), look(run.archive), LiveState(run.archive).snapshot()]))
    run.order(2500, "continue")
    assert run.run().status == "complete"
    on, outside, page = seen
    assert on and outside["status"] == page["status"] == "paused" and "a visitor" in page["doing"]
    record = load_record(run.archive)
    during = (record.readings.elapsed > 1310) & (record.readings.elapsed < 2500)
    assert set(record.steps.phase[record.readings.step[during]]) == {"pause"}
    assert np.diff(record.readings.elapsed[during]).max() < 15
    assert worst_error(record) < WITHIN and results(run).results[0].count == 3


def test_a_converter_that_runs_hot_in_a_pause_is_switched_off(tmp_path):
    run = Steered(write_tally(tmp_path), {"standards": {"SJTC-7": {"burn_out": 3.0}}})
    run.order(SECOND, "pause")
    run.at(400, lambda: setattr(run.simulation.rack.bench.physics, "integrate", lambda *_: lambda: 0.5))
    run.order(900, "continue")
    assert "not tried again" in run.run().message and run.clock.now() < 420 and is_off(run.bench)


def test_a_source_that_is_put_in_standby_during_a_pause_stays_off_until_its_end(tmp_path):
    run = Steered(write_tally(tmp_path), {"faults": [{"kind": "trip", "instrument": "dc", "after": "400 s"}]})
    run.order(SECOND, "pause")
    seen = []
    for seconds in range(401, 900, 7):
        run.at(seconds, lambda: seen.append(run.is_on()))
    run.order(900, "continue")
    assert run.run().status == "complete" and seen and not any(seen)


def test_skip_leaves_the_point_in_hand_at_once_and_it_gives_no_result(tmp_path):
    run = Steered(write_tally(tmp_path))
    run.order(SECOND, "skip", reason="not needed")
    assert run.run().status == "complete" and counts(run) == {1.0: 3, 1.2: 3}
    assert results(run).warnings == ["the point SJTC-7 at 1.1 V was skipped by user ann: not needed"]
    assert 0 < sum(each.data["level"] == 1.1 for each in load_record(run.archive).notes("determination")) < 3


def test_a_point_that_is_still_to_come_is_skipped_by_name(tmp_path):
    run = Steered(write_tally(tmp_path))
    run.order(SECOND, "skip", "1.2V")
    assert run.run().status == "complete" and counts(run) == {1.0: 3, 1.1: 3}
    assert 1.2 not in load_record(run.archive).steps.level


@pytest.mark.parametrize(("level", "when"), [(1.0, SECOND), (1.1, SECOND), (1.0, 700)])
def test_redo_measures_again_and_keeps_the_first_with_its_reason(tmp_path, cli, level, when):
    run = Steered(write_tally(tmp_path, {}, {"levels": [0.5, 0.6]}))
    run.order(when, "redo", f"{level} V", "the door was open")
    assert run.run().status == "complete" and counts(run) == dict.fromkeys([1.0, 1.1, 1.2, 0.5, 0.6], 3)
    record, [again] = load_record(run.archive), [each for each in results(run).results if each.level == level]
    [act] = record.notes("control")
    assert again.time > act.time and len(record.notes("determination")) > 15
    cli("analyze", run.archive, "--report", tmp_path / "report.html")
    assert "measured again by user ann: the door was open" in (tmp_path / "report.html").read_text("utf-8")


def test_orders_that_make_no_sense_are_refused_and_change_nothing(tmp_path):
    run = Steered(write_tally(tmp_path))
    for order in (["continue"], ["redo", "1.2 V"], ["redo", "9"], ["skip", "1.0 V"], ["answer", ""]):
        run.order(SECOND, *order)
    assert run.run().status == "complete" and run.replies == [None] * 5
    assert not load_record(run.archive).notes("control")


def test_stop_is_archived_and_a_redo_outlives_it(tmp_path):
    run = Steered(write_tally(tmp_path))
    run.order(SECOND, "redo", "1")
    run.order(SECOND + 60, "stop", reason="going home")
    outcome = run.run()
    assert (outcome.status, outcome.message) == ("interrupted", "stopped by user ann: going home")
    assert is_off(run.bench) and run.clock.now() < SECOND + 62
    assert [each.data["act"] for each in load_record(run.archive).notes("control")] == ["redo", "stop"]
    assert resume(run.archive)[0].status == "complete" and counts(run) == {1.0: 3, 1.1: 3, 1.2: 3}


def test_skip_and_redo_in_an_ac_dc_campaign(tmp_path):
    run = Steered(
        write_campaign(tmp_path, SHORT | {"frequencies": ["1 kHz", "20 kHz", "100 kHz"]}), QUIET_BENCH
    )

    def in_the_second():
        if look(run.archive)["points"][1]["state"] == "in hand":
            run.order(run.clock.now() + 200, "redo", "1 kHz", "a doubt")
            run.order(run.clock.now() + 400, "skip")
        else:
            run.at(run.clock.now() + 200, in_the_second)

    run.at(1500, in_the_second)
    assert run.run().status == "complete"
    first, last = sorted(results(run).results, key=lambda each: each.frequency)
    assert (first.frequency, first.count, last.frequency, last.count) == (1e3, 3, 1e5, 3)
    assert sum("a doubt" in (each.rejected or "") for each in first.determinations) == 3
    assert worst_error(load_record(run.archive)) < WITHIN
