"""A bench that answers politely, and does something else, gives no number."""

import pytest
from support.capacitors import ONE_BALANCE, START, Run, write_example

from nullpoint.analysis.point_states import Ledger

METER = {"schedule": None, "frequencies": ["1 kHz"], "repeats": 3}
APART = START | {"standards": {"C10-A": {"deviation": -9e-6}, "C10-B": {"deviation": 7e-6}}}
WAGNER = {"name": "Wagner", "detector": "wagner_lock_in", "injection": "wagner_generator"}


def states(run):
    return [each.state for each in Ledger(run.record.events).points.values()]


def assert_true(run, names):
    assert set(run.results) == set(names)
    assert all(abs(run.error_of(each)) < 2 * each.U for each in run.evaluation.results)


def struck(instrument, kind, after, **more):
    return APART | {"faults": [{"instrument": instrument, "kind": kind, "after": f"{after} s", **more}]}


@pytest.mark.parametrize(
    ("instrument", "kind", "more", "cause"),
    [
        ("scanner", "stuck", {"on": "C10-REF"}, "the scanner's contacts stick"),
        ("scanner", "stuck", {"on": "C10-B"}, "the scanner's contacts stick"),
        ("bridge", "frozen", {}, "the meter is frozen"),
        ("bridge", "floating", {}, "check its cables"),
    ],
)
def test_a_meter_or_scanner_that_fails_spoils_only_what_follows(tmp_path, instrument, kind, more, cause):
    campaign = write_example(tmp_path, "capacitance-meter", METER)
    in_second_point = Run(campaign, APART).record.notes("determination")[3].elapsed + 50
    run = Run(campaign, struck(instrument, kind, in_second_point, **more))
    assert (
        states(run) == ["done", "failed"] and cause in run.said() and "C10-B at 1 kHz failed" in run.warnings
    )
    assert_true(run, ["C10-A"])


@pytest.mark.parametrize("after", [20, 33, 47, 60])
@pytest.mark.parametrize(("instrument", "kind"), [("scanner", "stuck"), ("bridge", "frozen")])
def test_a_passing_fault_costs_a_determination(tmp_path, instrument, kind, after):
    run = Run(
        write_example(tmp_path, "capacitance-meter", METER), struck(instrument, kind, after, lasts="25 s")
    )
    assert run.error is None and [each.count for each in run.evaluation.results] == [3, 3]
    assert_true(run, ["C10-A", "C10-B"])
    assert run.results["C10-A"].u_a < 0.1


def test_one_standards_lead_comes_off_and_the_others_are_measured(tmp_path):
    campaign = write_example(
        tmp_path, "capacitance-meter", METER | {"schedule": {"every": "1 h", "times": 2}}
    )
    run = Run(campaign, APART | {"faults": [{"standard": "C10-A", "kind": "floating", "after": "30 min"}]})
    assert states(run) == ["done", "done", "failed", "done"] and len(run.evaluation.results) == 3


@pytest.mark.parametrize("reference", ["C10-REF", None])
def test_a_frozen_meter_with_no_scanner(tmp_path, reference):
    measure = METER | {"switch": None, "reference": reference, "standards": ["C10-A"], "repeats": 8}
    campaign = write_example(tmp_path, "capacitance-meter", measure)
    run = Run(campaign, struck("bridge", "frozen", 50))
    assert "it is frozen" in str(run.error) and not run.results
    sound = Run(campaign, APART)
    assert sound.error is None and not sound.warnings and not sound.said()


def test_cables_that_nobody_moved(tmp_path, monkeypatch):
    monkeypatch.setattr("nullpoint.sim.bench.Bench.attend", lambda *_: None)
    run = Run(write_example(tmp_path, "capacitance-meter", METER | {"switch": None, "repeats": 6}), APART)
    assert "C10-A at 1 kHz reads the same as C10-REF" in run.warnings


def bridge(folder, **measure):
    return write_example(folder, "ratio-bridge", ONE_BALANCE | {"integration": "8 s"} | measure)


def moment(run, phase, part=0.5):
    """Within the last step of a phase."""
    steps = run.record.steps
    row = max(n for n, each in enumerate(steps.phase) if each == phase)
    return steps.elapsed[row] + part * (steps.elapsed[row + 1] - steps.elapsed[row])


@pytest.mark.parametrize(
    ("instrument", "kind", "phase"),
    [
        ("lock_in", "frozen", "integrate"),
        ("lock_in", "frozen", "offset"),
        ("lock_in", "floating", "integrate"),
        ("lock_in", "reversed", "offset"),
        ("generator", "floating", "offset"),
        ("wagner_lock_in", "frozen", "integrate"),
        ("wagner_lock_in", "floating", "integrate"),
        ("wagner_generator", "floating", "offset"),
    ],
)
def test_a_fault_in_a_bridges_last_null_is_not_taken_for_a_balance(tmp_path, instrument, kind, phase):
    campaign = bridge(tmp_path, auxiliaries=[WAGNER] if "wagner" in instrument else None)
    run = Run(campaign, struck(instrument, kind, moment(Run(campaign, APART), phase)))
    assert "trying again" in run.said()
    # A reversed detector is learnt afresh, and is then as good as any.
    assert_true(run, ["C10-A"] if kind == "reversed" else [])


def test_a_detector_that_freezes_for_a_part_of_its_integration(tmp_path):
    campaign = bridge(tmp_path)
    run = Run(campaign, struck("lock_in", "frozen", moment(Run(campaign, APART), "integrate"), lasts="2 s"))
    assert "times running; it is frozen" in run.said() and run.error is None
    assert_true(run, ["C10-A"])


def test_a_round_that_fails_leaves_the_others(tmp_path):
    campaign = bridge(tmp_path, schedule={"every": "1 h", "times": 3})
    run = Run(campaign, struck("generator", "floating", 3620, lasts="30 min"))
    assert states(run) == ["done", "failed", "done"]
    assert [each.extras["occasion"] for each in run.evaluation.results] == [1, 3]
