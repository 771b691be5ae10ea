"""Whatever a link does, a run ends with the right result or a clear, safe stop."""

import numpy as np
import pytest
from support.campaigns import is_off, write_campaign
from support.ordeals import QUIET_BENCH, WITHIN, fault_plan, fault_schedule, under_faults, worst_error

from nullpoint.acq.running.simulation import simulate
from nullpoint.analysis.records import OVERLOAD, UNREADABLE

MIDWAY = "22 min"  # among the determinations


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    return fault_plan(tmp_path_factory.mktemp("faults"))


def struck(plan, **fault):
    return simulate(plan, QUIET_BENCH | {"faults": [{"after": MIDWAY} | fault]})


@pytest.mark.parametrize("instrument", ["ac", "dc", "switch", "meter_ref", "meter_test"])
@pytest.mark.parametrize(
    "kind", ["timeout", "late-reply", "split-reply", "garbled", "dropped", "power-cycle"]
)
def test_one_fault_is_recorded_and_survived(plan, instrument, kind):
    fault = {"kind": kind, "instrument": instrument, "after": MIDWAY}
    ending, faults, _ = under_faults(plan, [fault | ({"damage": "noise"} if kind == "garbled" else {})])
    assert ending == "complete"
    assert faults or (kind, instrument) == ("power-cycle", "switch")


@pytest.mark.parametrize("source", ["ac", "dc"])
@pytest.mark.parametrize(("kind", "said"), [("trip", "tripped"), ("local", "local")])
def test_a_source_that_trips_or_goes_to_local_is_noticed(plan, source, kind, said):
    record = struck(plan, kind=kind, instrument=source).record
    assert said in record.notes("fault")[0].data["text"]
    assert record.status == "complete" and worst_error(record) < WITHIN


@pytest.mark.parametrize(("kind", "flag"), [("overload", OVERLOAD), ("garbled", UNREADABLE)])
def test_a_bad_reading_is_kept_as_a_flagged_row_with_its_partner(plan, kind, flag):
    record = struck(plan, kind=kind, instrument="meter_ref").record
    [row] = np.flatnonzero(record.readings.flag)
    assert record.readings.flag[row] == flag and np.isnan(record.readings.value[row])
    assert record.rows_of("meter_test").sum() == record.rows_of("meter_ref").sum() + 1


def test_repeats_are_bounded(plan):
    run = struck(plan, kind="dead", instrument="meter_test")
    assert "meter_test" in str(run.error) and "after 5 repeats" in str(run.error)
    assert len(run.record.notes("fault")) == 6 and is_off(run.bench)


def test_a_link_that_is_down_for_a_minute_comes_back(plan):
    run = struck(plan, kind="dead", instrument="switch", lasts="90 s")
    assert run.error is None and run.record.notes("fault") and worst_error(run.record) < WITHIN


def test_another_instrument_at_the_same_address_stops_the_run(plan):
    run = struck(plan, kind="swapped", instrument="meter_test", serial="7654321")
    assert "is now" in str(run.error) and "7654321" in str(run.error) and is_off(run.bench)


def test_a_step_of_the_clock_is_recorded_and_moves_no_wait(plan):
    steady, stepped = simulate(plan, QUIET_BENCH).record, struck(plan, kind="clock-step", by="-1 h").record
    [event] = stepped.notes("clock-step")
    assert event.data["step"] == pytest.approx(-3600)
    assert stepped.readings.elapsed == pytest.approx(steady.readings.elapsed, abs=1e-6)
    assert np.diff(stepped.readings.time).min() < -3400 and worst_error(stepped) < WITHIN


def test_an_instrument_that_is_off_at_the_start_leaves_no_archive(tmp_path, cli):
    (tmp_path / "bench.toml").write_text('[[faults]]\nkind = "dead"\ninstrument = "dc"\nafter = "0 s"\n')
    outcome = cli("run", write_campaign(tmp_path), "--sim", "--bench", tmp_path / "bench.toml")
    assert outcome.code == 1 and "dc at GPIB0::5::INSTR" in outcome.err
    assert not list(tmp_path.glob("*.h5*"))


@pytest.mark.parametrize("seed", range(30))
def test_seeded_schedules_of_faults(plan, seed):
    assert under_faults(plan, fault_schedule(seed), seed)[2] < WITHIN
