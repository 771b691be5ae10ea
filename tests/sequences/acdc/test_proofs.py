"""A bench that answers politely and does something else gives no wrong result, by either protocol."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.fast_transfers import AUTO
from support.transfers import Run, campaign

from nullpoint.acq.reanalysis.results import load_record
from nullpoint.acq.running.resuming import resume
from nullpoint.analysis.evaluate import evaluate
from nullpoint.sequences.acdc.watch import Doubt, Watch
from nullpoint.sim.physics.thermal_standards import Converter

TEST = "SJTC-7"
TWO = {"frequencies": ["1 kHz", "100 kHz"], "level": "1.2 V", "repeats": 3}
FAST = TWO | AUTO | {"target": "0.5 µV/V"}
ONE_SOURCE = TWO | {"dc_source": "ac", "switch": None}
RF = {"example": "acdc-rf", "level": "0.9 V", "frequencies": ["1 MHz", "10 MHz"], "repeats": 3}
SHUNTS = {"example": "acdc-current", "measure": 2, "frequencies": ["1 kHz", "100 kHz"], "repeats": 3}


def stuck(**keys):
    return {"kind": "stuck", "instrument": "switch", **keys}


def meter(kind, name="meter_ref"):
    return {"kind": kind, "instrument": name}


def during_the_last_point(path, fault, part=0.4, lasts=None, bench=None):
    """The fault strikes so far into the last point's determinations, and lasts for that part of them."""
    steps = Run(path, bench).record.steps
    own = steps.elapsed[steps.phase == "measure"]
    hertz = steps.frequency[steps.phase == "measure"]
    began, ended = own[hertz == hertz[-1]][[0, -1]]
    fault = fault | {"after": f"{began + part * (ended - began)} s"}
    return (bench or {}) | {"faults": [fault | ({"lasts": f"{lasts * (ended - began)} s"} if lasts else {})]}


@pytest.mark.parametrize(
    ("keys", "fault", "suspect"),
    [
        (TWO, stuck(on="dc"), "the contacts of switch"),
        (TWO, meter("frozen"), "PMJTC-1 on meter_ref did not follow"),
        (FAST, stuck(on="ac"), "the contacts of switch"),
        (FAST, meter("floating", "meter_test"), "SJTC-7 on meter_test did not follow"),
        (ONE_SOURCE, meter("floating"), "PMJTC-1 on meter_ref did not follow"),
        (TWO | {"test": {"divider": 0.0787}}, meter("frozen"), "did not follow"),
        (RF, stuck(on="ac"), "the contacts of switch"),
        (SHUNTS, stuck(on="dc"), "the contacts of switch"),
    ],
)
def test_what_was_measured_since_the_last_good_proof_gives_no_result(tmp_path, keys, fault, suspect):
    path = campaign(tmp_path, **keys)
    run = Run(path, during_the_last_point(path, fault), fails=True)
    assert suspect in str(run.error)
    (result,) = run.results
    assert result.extras["proof"] == "passed"
    assert abs(run.errors()[0]) < result.U


@pytest.mark.parametrize("on", ["ac", "dc"])
def test_the_offsets_alone_find_contacts_that_stick_where_a_transfer_leaves_no_dip(tmp_path, on, monkeypatch):
    path, gapless = campaign(tmp_path, **TWO, settle="20 s"), {"standards": {TEST: {"reversal_error": 0}}}
    monkeypatch.setattr("nullpoint.sequences.acdc.watch._LEAST_DIP", 1.0)
    run = Run(path, during_the_last_point(path, stuck(on=on), bench=gapless), fails=True)
    assert "did not follow a 0.5% offset" in run.warnings()
    assert "100 kHz: 3 determinations give no result" in run.warnings()
    assert [result.frequency for result in run.results] == [1e3]


@pytest.mark.parametrize(("keys", "fault"), [(TWO, stuck(on="dc")), (FAST, meter("floating"))])
def test_a_fault_that_passes_between_two_proofs_has_its_point_measured_again(tmp_path, keys, fault):
    path, bench = campaign(tmp_path, **keys), {"standards": {TEST: {"difference": "50 µV/V"}}}
    run = Run(path, during_the_last_point(path, fault, 0.3, 0.3, bench))
    assert "no longer dips at a transfer" in run.warnings()
    assert len(run.results) == 2
    assert (abs(run.errors()) < [result.U for result in run.results]).all()
    assert max(result.u_a for result in run.results) < 1


def test_a_killed_run_gives_only_what_was_proved_and_a_live_one_says_what_is_not(tmp_path):
    record = Run(campaign(tmp_path, **TWO)).record
    before_the_proof = record.events[: record.events.index(record.notes("determination")[-1]) + 1]
    killed = evaluate(replace(record, events=before_the_proof, status="interrupted"))
    assert [result.frequency for result in killed.results] == [1e3]
    assert "100 kHz: 3 determinations give no result, since the run stopped" in " ".join(killed.warnings)
    live = evaluate(replace(record, events=before_the_proof, status="running"))
    assert [result.extras["proof"] for result in live.results] == ["passed", "pending"]


def test_a_long_point_is_proved_on_the_way(tmp_path):
    dead = {"faults": [{"kind": "swapped", "instrument": "meter_test", "after": "160 min"}]}
    run = Run(campaign(tmp_path, repeats=40, level="1.2 V"), dead, fails=True)
    assert 25 < run.results[0].count < len(run.results[0].determinations)
    assert abs(run.errors()[0]) < 4 * run.results[0].u_a


def test_an_archive_from_before_the_proofs_gives_its_results_and_says_so():
    results = evaluate(load_record(Path(__file__).parents[2] / "formats/1/complete.h5")).results
    assert {result.extras["proof"] for result in results if result.sequence == "acdc"} == {"none"}


@pytest.mark.parametrize("keys", [TWO, FAST])
def test_a_frequency_that_cannot_be_matched_does_not_stop_the_rest(tmp_path, keys):
    path = campaign(tmp_path, **keys | {"frequencies": ["1 kHz", "1 MHz", "100 kHz"], "level": "1.4 V"})
    run = Run(path, {"instruments": {"ac": {"flatness": -30}}}, fails=True)
    assert "SJTC-7 at 1 MHz failed" in run.warnings() and "too far off" in run.warnings()
    assert [result.frequency for result in run.results] == [1e3, 1e5]
    assert (abs(run.errors()) < [result.U for result in run.results]).all()


def test_nothing_is_measured_against_a_reference_frequency_that_has_failed(tmp_path):
    run = Run(campaign(tmp_path, **RF), {"instruments": {"ac": {"ac_gain_error": -0.3}}}, fails=True)
    assert run.warnings().count("the reference frequency has not been measured") == 2
    assert np.nanmax(run.record.steps.frequency) == 1e3


@pytest.mark.parametrize(
    ("output", "cause"), [(5.6e-3, "-20% from its earlier"), (6.75e-3, "% from its earlier")]
)
def test_a_resume_refuses_another_converter(tmp_path, monkeypatch, output, cause):
    away = {"faults": [{"kind": "swapped", "instrument": "meter_test", "after": "30 min"}]}
    Run(campaign(tmp_path, level="1.2 V", repeats=8), away, tmp_path / "run.h5", fails=True)
    build = Converter.__init__

    def another(converter, name, standard, bench):
        build(converter, name, standard.model_copy(update={"output": output} if name == TEST else {}), bench)

    monkeypatch.setattr(Converter, "__init__", another)
    for _ in range(2):
        assert cause in str(resume(tmp_path / "run.h5")[0].error)
    assert not evaluate(load_record(tmp_path / "run.h5")).results


def test_a_reversal_error_that_vanishes_is_doubted_but_a_jump_is_not():
    def steps(watch, reversal, count, level=1.0):
        for _ in range(count):
            watch.ended("dc+", level * (1 + reversal / 2))
            watch.ended("dc-", level * (1 - reversal / 2))

    watch = Watch("it")
    steps(watch, 2e-4, 7)
    steps(watch, 2e-4, 5, level=1.001)
    with pytest.raises(Doubt, match="reversal error of it, 200 µV/V"):
        steps(watch, 0.0, 3, level=1.001)


def test_readings_that_repeat_are_doubted_only_of_a_meter_that_had_noise():
    noisy, coarse, random = Watch("noisy"), Watch("coarse"), np.random.default_rng(1)
    for reading in random.normal(size=200).tolist():
        noisy.read(reading)
        coarse.read(round(reading / 3))
    for _ in range(50):
        coarse.read(0.0)
    with pytest.raises(Doubt, match="noisy has lost its noise"):
        for _ in range(10):
            noisy.read(0.0)
