"""Both protocols on benches that take time to settle. Errors are against the simulator's settled truth."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.fast_transfers import fast_campaign, measured_u
from support.transfers import Run, campaign, quiet

from nullpoint.acq.reanalysis.results import load_record
from nullpoint.analysis.acdc.fast.difference import fast_differences
from nullpoint.analysis.documents.document import Plot
from nullpoint.analysis.evaluate import evaluate
from nullpoint.config.recipe import Recipe
from nullpoint.drivers.instruments.nanovoltmeter import Nanovoltmeter
from nullpoint.drivers.roles import Voltmeter
from nullpoint.sequences.acdc.settling import Pace

TEST, TWO = "SJTC-7", ["1 kHz", "100 kHz"]
LOAD = {"ac": {"ac_load_step": "80 µV/V", "ac_load_step_time_constant": "6 s"}}
PELTIER = {"peltier": "4 µV/V", "peltier_time_constant": "6 s"}


def bench(test=None, **instruments):
    return {"standards": {TEST: test or {}}, "instruments": instruments}


@pytest.mark.parametrize(
    "effects",
    [
        bench({"bead_time_constant": "0.3 s"}, **LOAD),
        bench(
            meter_ref={"autozero": True, "aperture_delay": "0.38 s"}, meter_test={"autozero": True}, **LOAD
        ),
        bench(
            {"bead_time_constant": "0.2 s", "mounts": [{"size": "2 %", "time_constant": "7 s"}]},
            switch={"gaps": {"dc": "13 ms"}},
        ),
    ],
    ids=["load step and bead", "load step and apertures", "unequal gaps"],
)
def test_the_pairs_that_bite_leave_no_error_and_no_warning(tmp_path, effects):
    run = Run(fast_campaign(tmp_path, frequencies=TWO), quiet(effects))
    assert abs(run.errors()).max() < 0.1
    assert not run.warnings()
    assert run.results[0].count <= 5


@pytest.mark.slow
def test_a_micropotentiometer_s_slow_reversal_error_is_no_mismatch(tmp_path):
    effects = bench({"reversal_error": 2e-3, "reversal_time_constant": "10 s"})
    run = Run(fast_campaign(tmp_path, frequencies=TWO), quiet(effects))
    assert abs(run.errors()).max() < 0.1
    assert (run.results[0].count, len(run.results[0].determinations)) == (4, 4)
    assert run.results[0].extras["reversal_error"] == pytest.approx(2000, rel=0.02)
    assert not run.warnings()
    # It must pass for neither a tail nor noise while the response is learnt.
    assert run.results[0].extras["exponent"] == pytest.approx(1.8, abs=0.02)
    assert measured_u(run.results[0]) < 0.1


@pytest.mark.slow
def test_meters_that_are_read_one_after_the_other(tmp_path, monkeypatch):
    start, fetch = Nanovoltmeter.start, Nanovoltmeter.fetch
    monkeypatch.setattr(Nanovoltmeter, "start", Voltmeter.start)
    monkeypatch.setattr(Nanovoltmeter, "fetch", lambda meter: (start(meter), fetch(meter))[1])
    run = Run(fast_campaign(tmp_path, frequencies=TWO), quiet(bench(**LOAD)))
    assert not run.warnings()
    for error, result in zip(run.errors(), run.results, strict=True):
        [settling] = [each.u for each in result.components if each.name == "Settling"]
        assert abs(error) < 2 * math.hypot(result.u_a, settling) < 0.2


@pytest.fixture(scope="module")
def peltier(tmp_path_factory):
    path = fast_campaign(tmp_path_factory.mktemp("peltier"), frequencies=["1 kHz", "20 kHz", "100 kHz"])
    return Run(path, bench(PELTIER))


def test_a_thermoelectric_part_is_corrected_and_lengthens_the_steps(peltier):
    u = np.array([measured_u(each) for each in peltier.results])
    assert (abs(peltier.errors()) < 2.5 * u).all() and u.max() < 0.3
    steps = peltier.record.steps
    lengths = np.diff(steps.elapsed)[((steps.phase == "measure") & (steps.frequency == 1e3))[:-1]]
    assert 15 < np.median(lengths) < 45


def wide_gaps(run):
    """The frequency and state of each step whose dip was more than twice the usual one."""
    readings, steps = run.record.readings, run.record.steps
    own = np.flatnonzero(run.record.rows_of("meter_test"))
    first = np.flatnonzero(np.diff(readings.step[own])) + 1
    dips = 1 - readings.value[own[first]] / readings.value[own[first - 1]]
    rows = readings.step[own[first]] - steps.number[0]
    measured = steps.phase[rows] == "measure"
    wide = rows[measured & (dips > 2 * np.median(dips[measured]))]
    return set(zip(steps.frequency[wide].tolist(), steps.state[wide].tolist(), strict=True))


def test_wider_gaps_tell_a_thermoelectric_part_from_pickup(peltier):
    assert {frequency for frequency, _ in wide_gaps(peltier)} == {1e5}
    assert not peltier.warnings()


@pytest.mark.slow
@pytest.mark.parametrize(("latency", "states"), [("5 ms", {"ac", "dc+", "dc-"}), ("60 ms", set())])
def test_each_polarity_has_wider_gaps_unless_the_bus_is_slow(tmp_path, latency, states):
    effects = bench(meter_test={"pickup": "20 nV"}, switch={"latency": latency})
    run = Run(fast_campaign(tmp_path, time_limit="30 min"), quiet(effects))
    assert {state for _, state in wide_gaps(run)} == states
    assert "If it is pickup" in run.warnings()
    assert run.results[0].extras["settling"] == "failed"


def test_the_settling_line_is_one_input_of_all_the_points(peltier):
    first, second, _ = peltier.results
    lines = [next(line.u for line in each.components if line.name == "Settling") for each in (first, second)]
    assert min(lines) > 0.05
    apart = (first.quantity - second.quantity).contributions()["Settling"]
    assert apart == pytest.approx(abs(lines[0] - lines[1]), abs=1e-6)


def test_the_report_shows_the_difference_through_the_step(peltier):
    measure = peltier.record.setup.campaign.measure[0]
    course = fast_differences(peltier.record, 0, measure, Recipe()).course
    # Only a dc step lacks the thermoelectric part, and the first mark is the mean of its first four seconds.
    assert course.departures[0] == pytest.approx(-4 * np.exp(-course.seconds[0] / 6), abs=3 * course.u[0])
    assert course.departures[0] < -1.5 and abs(course.departures[-4]) < 0.7
    plots = [each for each in peltier.evaluation.findings[0].describe() if isinstance(each, Plot)]
    assert any("δ against the time into the step" in each.caption for each in plots)


def test_without_its_long_steps_a_result_claims_little_and_says_why(peltier):
    top = {each.number: "no" for each in peltier.results[-1].determinations}
    found = evaluate(peltier.record, Recipe(excluded=top))
    assert "not watched for long enough" in " ".join(found.warnings)
    assert measured_u(found.results[0]) > 1.5 * measured_u(peltier.results[0])


@pytest.mark.slow
def test_a_frequency_that_settles_otherwise_is_named(tmp_path):
    run = Run(fast_campaign(tmp_path, frequencies=["1 kHz", "20 kHz", "100 kHz"]), quiet())
    record, readings = run.record, run.record.readings
    rows = readings.step - record.steps.number[0]
    own = record.rows_of("meter_test") & (record.steps.frequency[rows] == 1e3)
    own &= record.steps.phase[rows] == "measure"
    fading = np.exp((record.steps.elapsed[rows] - readings.elapsed) / 10)
    pickup = np.where(record.steps.state[rows] == "ac", 1 - 0.7 * fading, 0.7 * fading) * 40e-9
    found = evaluate(replace(record, readings=replace(readings, value=readings.value + own * pickup)))
    assert "pickup" in " ".join(found.warnings) and not run.warnings()


@pytest.mark.slow
def test_heating_by_ac_is_named(tmp_path):
    effects = bench({"ac_heating": {"1 kHz": 0, "100 kHz": "3 µV/V"}})
    run = Run(fast_campaign(tmp_path, frequencies=TWO), quiet(effects))
    assert "likely cause is heating by ac" in run.warnings()
    assert run.results[0].extras["settling"] == "failed"


@pytest.mark.slow
def test_a_long_watch_is_not_carried_on_at_a_lower_frequency(tmp_path, monkeypatch):
    monkeypatch.setattr(Pace, "_is_known", lambda *_: False)
    run = Run(fast_campaign(tmp_path, frequencies=TWO, time_limit="34 min", nplc=20), quiet())
    notes = [note.data for note in run.record.notes("determination")]
    assert {each["frequency"] for each in notes if each["watching"]} == {1e5}
    assert len(run.results) == 2


def test_the_fixed_protocol_warns_of_a_wait_that_is_too_short(tmp_path):
    short = Run(
        campaign(tmp_path, "acdc", settle="15 s", repeats=12), bench(PELTIER | {"peltier": "10 µV/V"})
    )
    assert "`settle` is too short" in short.warnings()
    assert short.results[0].extras["settling"] == "failed"
    assert short.errors()[0] < -0.5
    long = Run(campaign(tmp_path, "acdc", repeats=12), bench(PELTIER | {"peltier": "10 µV/V"}))
    assert not long.warnings()
    assert long.results[0].extras["settling"] == "passed"


def test_the_fixed_protocol_sees_heating_that_takes_minutes(tmp_path):
    run = Run(campaign(tmp_path, "acdc"), quiet(bench({"ac_heating": "3 µV/V"})))
    # In a steady alternation, 2/(1 + e^(−T/τ)) of it is missing as a step begins.
    moved = 3 * 2 / (1 + np.exp(-0.5)) * (np.exp(-0.25) - np.exp(-0.5))
    assert f"still moves by {moved:.1f}" in run.warnings()


def test_archives_of_the_last_release_say_that_they_were_not_checked(peltier):
    old = evaluate(load_record(Path(__file__).parents[2] / "formats/1/complete.h5"))
    assert "settling was not checked" in " ".join(old.warnings)
    events = [
        event._replace(data={key: value for key, value in event.data.items() if key != "watching"})
        for event in peltier.record.events
    ]
    fast = evaluate(replace(peltier.record, events=events))
    assert "settling was not checked" in " ".join(fast.warnings)
    assert "Settling" not in {line.name for line in fast.results[0].components}
