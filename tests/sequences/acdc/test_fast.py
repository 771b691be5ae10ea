"""settle = "auto" through the runner, the drivers and the simulated bench."""

import importlib.util
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.fast_transfers import fast_campaign, measured_u
from support.transfers import EXAMPLES, Run, campaign, quiet

from nullpoint.acq.planning.plan import load_plan
from nullpoint.acq.reanalysis.results import load_record
from nullpoint.acq.running.simulation import simulate
from nullpoint.analysis.evaluate import evaluate
from nullpoint.config.errors import InputError
from nullpoint.config.recipe import Recipe
from nullpoint.sequences.acdc.fast import FastProtocol
from nullpoint.sequences.acdc.watch import Watch

TEST = "SJTC-7"


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    archive = tmp_path_factory.mktemp("fast") / "run.h5"
    run = Run(EXAMPLES / "acdc-fast" / "campaign.toml", out=archive)
    run.archive = archive
    return run


def within(run, times=3.0):
    return bool((np.abs(run.errors()) < [times * measured_u(each) + 0.01 for each in run.results]).all())


def rejections(run):
    return [each.rejected for result in run.results for each in result.determinations if each.rejected]


def test_the_example_meets_its_target_and_the_truth(example):
    assert len(example.results) == 7
    assert all(0.1 < result.u_a <= 0.2 for result in example.results[:-1])
    assert example.results[-1].u_a <= 0.2  # the highest frequency has the long steps besides
    assert within(example)
    assert not example.evaluation.warnings
    assert example.results[0].extras["reversal_error"] == pytest.approx(100, abs=3)
    assert {"Repeatability", "Certificate of PMJTC-1"} <= {
        each.name for each in example.results[0].components
    }


def test_steps_in_the_warm_up_show_the_settling_and_give_no_value(example):
    record, top = example.record, example.results[-1]
    steps, readings = record.steps, record.readings
    warm = steps.time[0] + 30 * 60
    early = [each for each in top.determinations if each.rejected]
    assert len(early) >= 5 and all("in the warm-up" in each.rejected for each in early)
    assert early[0].time < warm - 480 and warm <= top.span[0] < warm + 150
    assert top.count == len(top.determinations) - len(early) >= 4
    # A converter whose δ is 5 µV/V off until it is warm.
    numbers = [note.data["steps"][1] for note in record.notes("determination")[: len(early)]]
    cold = record.rows_of("meter_test") & np.isin(readings.step, numbers)
    found = evaluate(replace(record, readings=replace(readings, value=readings.value * (1 - 9e-6 * cold))))
    assert [each.value for each in found.results] == pytest.approx(
        [each.value for each in example.results], abs=0.05
    )
    # The warm-up cannot stand in for a polarity.
    one_polarity = {each.number: "no" for each in top.determinations[len(early) :: 2]}
    assert top.frequency not in [
        each.frequency for each in evaluate(record, Recipe(excluded=one_polarity)).results
    ]


def test_a_reversal_error_that_appears_at_once_costs_no_point_any_uncertainty(example):
    """The point after the long steps follows a polarity held for a minute, which a slow one would show."""
    lines = [line.u for each in example.results[:-1] for line in each.components if line.name == "Settling"]
    assert len(lines) == 6 and max(lines) < 1.25 * min(lines) < 0.2


def test_steps_are_timed_alike_and_ac_is_matched(example):
    steps = example.record.steps
    rows = np.flatnonzero((steps.phase == "measure") & (steps.frequency == 1e3))
    lengths = np.diff(steps.elapsed[rows])
    assert 7 < lengths.mean() < 11
    assert np.ptp(lengths) < 0.05
    ac = steps.setting[rows][steps.state[rows] == "ac"]
    gain = example.bench.physics._supply._gains["ac", 1e3, False]
    assert abs(gain - 1) > 2e-5
    assert ac[1:] * gain / 1.4 - 1 == pytest.approx(example.truth(example.results[2]) * 1e-6, abs=8e-6)


def test_the_archive_alone_gives_the_results_and_a_report(example, cli, tmp_path):
    results = cli("analyze", example.archive, "--json", "--report", tmp_path / "report.html").json["results"]
    assert [each["value"] for each in results] == [each.value for each in example.results]
    assert f"{TEST} has a time constant of 2.5" in (tmp_path / "report.html").read_text("utf-8")


def test_the_analysis_learns_from_readings_and_not_from_notes(example):
    events = [
        event._replace(data={**event.data, "learnt": None}) if "learnt" in event.data else event
        for event in example.record.events
    ]
    assert evaluate(replace(example.record, events=events)).results[0].value == example.results[0].value


def test_a_recipe_excludes_determinations(example):
    first = example.results[0]
    number = first.determinations[1].number
    found = evaluate(example.record, Recipe(excluded={number: "a door slammed"}))
    assert found.results[0].count == first.count - 1
    assert found.results[0].determinations[1].rejected == "a door slammed"
    assert 0 < abs(found.results[0].value - first.value) < 3 * found.results[0].u_a
    # The other points feel it only through the settling, which they share.
    assert found.results[1].u_a == pytest.approx(example.results[1].u_a, rel=0.01)
    assert found.results[1].value == pytest.approx(example.results[1].value, abs=0.05)
    all_but_two = {each.number: "no" for each in first.determinations[2:]}
    assert evaluate(example.record, Recipe(excluded=all_but_two)).results[0].u_a > 1.3 * first.u_a
    one_polarity = {each.number: "no" for each in first.determinations[::2]}
    found = evaluate(example.record, Recipe(excluded=one_polarity))
    assert len(found.results) == 6
    assert "10 Hz: no determination counts" in found.warnings[0]


@pytest.mark.parametrize("recipe", [Recipe(start=3.0), Recipe(drift_order=3)])
def test_a_recipe_changes_the_fit(example, recipe):
    for before, after in zip(example.results, evaluate(example.record, recipe).results, strict=True):
        assert 0 < abs(after.value - before.value) < 3 * after.u_a


def test_a_recipe_that_leaves_no_readings_is_refused(example):
    with pytest.raises(InputError, match="start of 60 s leaves a step with fewer than 3 readings"):
        evaluate(example.record, Recipe(start=60.0))


def test_a_spike_is_rejected_with_its_reason(example):
    record, first = example.record, example.results[0]
    step = record.notes("determination")[first.determinations[2].number - 1].data["steps"][0]
    value = record.readings.value.copy()
    value[np.flatnonzero(record.rows_of("meter_test") & (record.readings.step == step))[5]] += 1e-6
    result = evaluate(replace(record, readings=replace(record.readings, value=value))).results[0]
    assert "standard deviations from the fit" in result.determinations[2].rejected
    assert result.count == first.count - 1
    assert abs(result.value - example.truth(first)) < 3 * result.u_a < 1.5


@pytest.mark.parametrize(
    ("example", "keys"),
    [
        ("acdc", {"frequencies": ["10 Hz", "100 kHz"]}),  # a 34970A, and meters of two kinds
        ("acdc", {"frequencies": ["33 Hz", "1 kHz"]}),  # the ripple calls for readings of 8 s
        ("acdc-fast", {"level": "1.5 V"}),  # at the rating
        ("acdc-fast", {"test": {"divider": 0.07}}),
        ("acdc-fast", {"warm_up": "0 s"}),
    ],
)
def test_other_benches_without_noise(tmp_path, example, keys):
    run = Run(fast_campaign(tmp_path, example, **keys), quiet())
    assert abs(run.errors()).max() < 0.05


@pytest.mark.parametrize("measure", [0, 1])
def test_currents(tmp_path, measure):
    run = Run(fast_campaign(tmp_path, "acdc-current", measure=measure, target="0.3 µA/A"))
    assert run.results[0].u_a <= 0.3
    assert within(run)


@pytest.mark.slow
def test_a_large_difference_carries_the_exponent_s_uncertainty(tmp_path):
    run = Run(fast_campaign(tmp_path), {"standards": {TEST: {"difference": "3000 µV/V"}}})
    (result,) = run.results
    assert next(each.u for each in result.components if each.name == "Exponent of PMJTC-1") > 2 * result.u_a
    assert abs(run.errors()[0]) < result.U < 0.003 * result.value
    assert rejections(run)[0].startswith("ac was mismatched by -")


def test_the_time_limit_ends_a_point_and_says_so(tmp_path):
    run = Run(fast_campaign(tmp_path, target="0.02 µV/V", time_limit="3 min"))
    (result,) = run.results
    assert 160 < result.span[1] - result.span[0] <= 180
    assert "the target of 0.02 µV/V was missed" in run.warnings()
    assert "at the `time_limit`" in run.warnings()
    assert within(run)


@pytest.mark.parametrize(
    ("kind", "instrument", "after"),
    [("trip", "ac", 660), ("trip", "dc", 760), ("timeout", "meter_test", 750), ("power-cycle", "ac", 745)],
)
def test_a_fault_breaks_the_run_and_spoils_nothing(tmp_path, kind, instrument, after):
    fault = {"kind": kind, "instrument": instrument, "after": f"{after} s"}
    run = Run(fast_campaign(tmp_path), quiet({"faults": [fault]}))
    struck = run.record.notes("fault")[0].step
    used = [note.data for kind in ("determination", "response") for note in run.record.notes(kind)]
    assert not any(struck in each["steps"] for each in used if not each.get("rejected"))
    assert run.results[0].count >= 4
    assert abs(run.errors()).max() < 0.05


def test_a_pause_for_the_room_is_not_measuring_time(tmp_path):
    logger = {"instruments": {"room": {"model": "vaisala-ptu300", "address": "COM3"}}}
    room = {"temperature": "(23 ± 1) °C", "interval": "20 s", "outside": "pause"}
    path = fast_campaign(tmp_path, station=logger, top={"room": room}, time_limit="5 min")
    run = Run(path, {"room": {"excursions": [{"at": "740 s", "lasts": "10 min", "temperature": "2 K"}]}})
    assert any("paused" in note.data["text"] for note in run.record.notes("room"))
    assert run.results[0].u_a <= 0.2
    assert within(run)


def test_a_heater_that_opens_gives_no_wrong_number(tmp_path):
    path = fast_campaign(tmp_path, target="0.05 µV/V")
    ends = Run(fast_campaign(tmp_path / "whole"), {}).record.notes("determination")[3].elapsed
    run = Run(path, {"standards": {"PMJTC-1": {"heater_opens_at": f"{ends - 2} s"}}}, fails=True)
    assert not run.results


def test_a_resume_goes_on_where_the_run_stopped(tmp_path, cli):
    path = fast_campaign(tmp_path, frequencies=["1 kHz", "20 kHz", "100 kHz"], top={"retries": 3})
    whole = Run(path, quiet())
    after = whole.record.notes("determination")[whole.results[1].determinations[1].number - 1].elapsed
    dead = {
        "faults": [{"kind": "dead", "instrument": "meter_test", "after": f"{after} s", "lasts": "20 min"}]
    }
    run = Run(path, quiet(dead), tmp_path / "run.h5", fails=True)
    assert [(each.frequency, each.count) for each in run.results] == [(1e3, 4), (1e5, 7)]
    assert cli("resume", tmp_path / "run.h5", "--yes").code == 0
    record = load_record(tmp_path / "run.h5")
    results = evaluate(record).results
    assert results[0].value == pytest.approx(run.results[0].value, abs=0.005)
    assert [each.count for each in results] == [4, 4, 7]  # the long steps are not made again
    assert results[1].span[1] - results[1].span[0] < 600  # what came before the interruption had no proof
    assert [each.value for each in results] == pytest.approx([run.truth(each) for each in results], abs=0.05)
    assert len(record.notes("response")) == 1


@pytest.mark.slow
def test_a_run_that_stops_in_its_warm_up_warms_up_again(tmp_path, cli):
    path = fast_campaign(tmp_path, warm_up="24 min", top={"retries": 3})
    dead = {"faults": [{"kind": "dead", "instrument": "meter_test", "after": "22 min", "lasts": "20 min"}]}
    run = Run(path, quiet(dead), tmp_path / "run.h5", fails=True)
    assert run.record.notes("determination") and not run.results
    assert cli("resume", tmp_path / "run.h5", "--yes").code == 0
    (result,) = evaluate(load_record(tmp_path / "run.h5")).results
    assert result.span[0] > run.record.steps.time[-1] + 24 * 60
    assert result.value == pytest.approx(run.truth(result), abs=0.05)


def test_outputs_that_follow_no_response_stop_the_run(tmp_path):
    run = Run(fast_campaign(tmp_path), {"instruments": {"meter_test": {"noise": "50 µV"}}}, fails=True)
    assert "give `settle` a time" in str(run.error)
    assert not run.results


def test_a_response_that_is_barely_seen_warns_and_claims_little(tmp_path):
    run = Run(fast_campaign(tmp_path, time_limit="5 min"), {"instruments": {"meter_test": {"noise": "5 µV"}}})
    assert "follows no sum of lags" in run.warnings()
    assert run.results[0].u_a > 10 and within(run)


@pytest.mark.parametrize(("frequency", "doubted"), [("10 Hz", False), ("1 kHz", True)])
def test_the_reversal_error_is_not_held_against_a_point_with_slow_ripple(
    tmp_path, monkeypatch, frequency, doubted
):
    """Below 100 Hz the last reading of a dc step still holds some of the ripple, here as much as hides it."""
    ended, measure = Watch.ended, FastProtocol.measure

    def second_point(protocol, point):
        if point.frequency < 1e5:
            monkeypatch.setattr(Watch, "ended", lambda watch, state, _: ended(watch, state, 1.0))
        measure(protocol, point)

    monkeypatch.setattr(FastProtocol, "measure", second_point)
    run = simulate(
        fast_campaign(tmp_path, frequencies=[frequency, "100 kHz"], target="0.01 µV/V", time_limit="3 min")
    )
    assert any("has gone" in note.data["text"] for note in run.record.notes("warning")) == doubted


def test_keys_of_the_fixed_protocol_are_not_ignored_in_silence(tmp_path):
    assert "does not use `repeats`" in Run(fast_campaign(tmp_path, repeats=12), quiet()).warnings()


@pytest.mark.parametrize(
    ("example", "keys", "cause"),
    [
        ("acdc-fast", {"target": None}, "needs an uncertainty to stop at"),
        ("acdc-fast", {"target": "0.2"}, "target"),
        ("acdc-fast", {"settle": "automatic"}, 'nor "auto"'),
        ("acdc-fast", {"settle": "0 s"}, "greater than 0 s"),
        ("acdc-fast", {"time_limit": "7 h"}, "time_limit"),
        ("acdc-fast", {"dc_source": "ac", "switch": None}, "use two sources and a switch"),
        ("acdc-rf", {"frequencies": ["1 MHz"]}, "compares ac with dc only"),
    ],
)
def test_refused_before_the_run(tmp_path, example, keys, cause):
    with pytest.raises(InputError, match=cause):
        load_plan(fast_campaign(tmp_path, example, **keys), sim=True)


def test_a_target_needs_auto(tmp_path):
    with pytest.raises(InputError, match='needs settle = "auto"'):
        load_plan(campaign(tmp_path, target="0.2 µV/V"), sim=True)


@pytest.fixture(scope="module")
def benchmark():
    spec = importlib.util.spec_from_file_location(
        "fast", Path(__file__).parents[3] / "benchmarks/acdc_fast.py"
    )
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


@pytest.mark.slow
def test_bench_time_against_the_classic_protocol(benchmark, tmp_path):
    bench = benchmark.reference_bench()
    classic = benchmark.figures(benchmark.plan_of(tmp_path, classic=True), bench, [900])
    fast = benchmark.figures(benchmark.plan_of(tmp_path), bench, [900, 901])
    assert 49 * 60 < classic.seconds < 57 * 60
    assert fast.seconds < classic.seconds / 8  # the check of the settling is long in some runs
    assert fast.u < 0.24 and not fast.missed
    assert fast.rms < 0.27


@pytest.mark.slow
@pytest.mark.parametrize(("what", "longer"), [("time constants", 2.0), ("noise", 2.5), ("tails", 0.0)])
def test_a_worse_bench_takes_longer_and_claims_no_more(benchmark, tmp_path, what, longer):
    plan = benchmark.plan_of(tmp_path, frequencies='["1 kHz"]')
    found = benchmark.figures(plan, benchmark.changed(benchmark.reference_bench(), what, 3), [900])
    assert found.seconds > longer * 190
    assert found.rms < 3 * found.u < 1.0 and not found.missed
