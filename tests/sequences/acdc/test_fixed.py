"""The procedure, on the simulated bench: what it does to the standards, and what it then finds."""

import numpy as np
import pytest
from support.transfers import EXAMPLES, Run, campaign, quiet

from nullpoint.acq.planning.plan import load_plan
from nullpoint.config.errors import InputError
from nullpoint.sim.bench import Bench

TEST = "SJTC-7"


def on_test(**traits):
    return {"standards": {TEST: traits}}


def rejections(run):
    return [note.data["rejected"] for note in run.record.notes("determination") if note.data["rejected"]]


@pytest.fixture
def drives(monkeypatch):
    """Each change of a live source's setting: (source, before, after, the routes made then)."""
    seen, drive = [], Bench.drive

    def watched(bench, source, new, channel=1):
        old = bench.drives.get((source, channel))
        if old and old.on and new.on and old[1:4] != new[1:4]:
            seen.append((source, old, new, bench.routes.get("switch", frozenset())))
        drive(bench, source, new, channel)

    monkeypatch.setattr(Bench, "drive", watched)
    return seen


def test_more_ac_needed_is_a_positive_difference(tmp_path):
    run = Run(campaign(tmp_path), quiet(on_test(difference="25 µV/V", reversal_error=-3e-4)))
    (result,) = run.results
    assert result.value == pytest.approx(25.0, abs=0.03)
    assert result.extras["difference"] == pytest.approx(25.0 - 0.4, abs=0.03)
    assert result.extras["reversal_error"] == pytest.approx(-300, rel=0.01)
    assert (result.extras["reference_exponent"], result.extras["exponent"]) == pytest.approx(
        (1.99, 1.8), abs=0.01
    )
    assert (result.unit, result.count, result.reference) == ("µV/V", 4, "PMJTC-1")


@pytest.mark.parametrize(
    "pattern", ["dc+ ac dc-", "ac dc+ dc- ac", "ac dc+ ac dc- ac", "dc+ ac dc- ac", "dc- dc+ ac"]
)
def test_every_pattern_cancels_drift_and_reprograms_off_the_converters(tmp_path, drives, pattern):
    bench = quiet(on_test(reversal_error=1e-5, drift="15 µV/V"))
    run = Run(campaign(tmp_path, pattern=pattern, frequencies=["1 kHz", "20 kHz"]), bench)
    assert abs(run.errors()).max() < 0.08
    assert run.results[0].extras["reversal_error"] == pytest.approx(10, abs=0.3)
    live = [(old, new) for source, old, new, routes in drives if source in routes and abs(old.amplitude) > 1]
    assert all(old.amplitude * new.amplitude < 0 for old, new in live)
    assert bool(live) == (pattern not in ("ac dc+ ac dc- ac", "dc+ ac dc- ac"))


def test_a_closing_step_opens_the_next_determination(tmp_path):
    run = Run(campaign(tmp_path, readings=3, settle="45 s"), quiet())
    steps, readings = run.record.steps, run.record.readings
    assert " ".join(steps.state[steps.phase == "measure"]) == "ac" + " dc+ ac dc- ac" * 4
    own = np.isin(readings.step, steps.number[steps.phase == "measure"])
    reference, test = (own & run.record.rows_of(meter) for meter in ("meter_ref", "meter_test"))
    assert reference.sum() == 17 * 3
    assert abs(readings.elapsed[reference] - readings.elapsed[test]).max() < 0.05
    assert 45 < (readings.elapsed - steps.elapsed[readings.step])[own].min() < 46
    estimate = run.record.setup.campaign.measure[0].duration()
    assert readings.elapsed[-1] == pytest.approx(estimate, rel=0.1)


@pytest.mark.parametrize("gain", [3e-3, -3e-3])
def test_at_the_rating_one_is_lowered_and_neither_raised(tmp_path, gain):
    bench = quiet({"instruments": {"ac": {"ac_gain_error": gain, "ac_gain_spread": 0}}})
    run = Run(campaign(tmp_path, level="1.5 V"), bench)
    assert np.nanmax(abs(run.record.steps.setting)) <= 1.5
    ac, dc = run.settings("measure", "ac")[-1], run.settings("measure", "dc+")[-1]
    assert max(ac, dc) == 1.5
    assert ac * (1 + gain) / dc == pytest.approx(1, abs=2e-5)
    assert abs(run.errors()).max() < 0.05


def test_a_source_too_far_off_is_not_chased(tmp_path):
    run = Run(campaign(tmp_path), {"instruments": {"ac": {"ac_gain_error": -0.3}}}, fails=True)
    assert "too far off" in str(run.error)
    assert np.nanmax(run.record.steps.setting) <= 1.4


def drifting_ac(monkeypatch, gain_at):
    """The ac source's gain, as a function of the seconds since the bench began."""
    from nullpoint.sim.physics.thermal_supply import Supply

    began, gain = [], Supply._gain

    def drifted(supply, source, drive, traits):
        began.append(supply.bench.clock.now())
        return gain(supply, source, drive, traits) * (
            1 + (gain_at(began[-1] - began[0]) if source == "ac" else 0)
        )

    monkeypatch.setattr(Supply, "_gain", drifted)


def test_a_drifting_source_is_kept_matched(tmp_path, monkeypatch):
    drifting_ac(monkeypatch, lambda seconds: 1.5e-7 * seconds)  # 440 µV/V during the determinations
    run = Run(campaign(tmp_path, repeats=12), quiet())
    assert not rejections(run)
    assert np.ptp(run.settings("measure", "ac")) / 1.4 > 3e-4
    assert abs(run.errors()).max() < 0.05


def test_a_mismatched_determination_is_kept_with_its_reason(tmp_path, monkeypatch):
    drifting_ac(monkeypatch, lambda seconds: 1e-3 * (seconds > 1500))
    run = Run(campaign(tmp_path), quiet())
    (result,) = run.results
    assert result.count == 4
    assert [each.rejected[:17] for each in result.determinations if each.rejected] == ["ac was mismatched"]
    assert abs(run.errors()).max() < 0.1


def test_rejections_are_bounded(tmp_path):
    run = Run(campaign(tmp_path, match_within="0.1 µV/V", repeats=40), fails=True)
    assert "match_within" in str(run.error)
    assert len(rejections(run)) <= 45


@pytest.mark.parametrize(
    ("kind", "instrument"), [("trip", "ac"), ("timeout", "meter_test"), ("power-cycle", "dc")]
)
def test_after_a_fault_nothing_earlier_is_reused(tmp_path, kind, instrument):
    fault = {"kind": kind, "instrument": instrument, "after": "28 min"}
    run = Run(campaign(tmp_path), quiet({"faults": [fault]}))
    (struck, *_) = run.record.notes("fault")
    kept = [note.data["steps"] for note in run.record.notes("determination") if not note.data["rejected"]]
    assert len(kept) == 4
    assert all(steps[-1] < struck.step or steps[0] > struck.step for steps in kept)
    resumed = min(steps[0] for steps in kept if steps[0] > struck.step)
    assert run.record.steps.elapsed[resumed] - struck.elapsed > 8 * 60
    assert rejections(run) == ["a fault or a pause cut it short"]
    assert abs(run.errors()).max() < 0.1


@pytest.mark.parametrize(("name", "before_the_end"), [("PMJTC-1", 1.0), (TEST, 1.0), ("PMJTC-1", 300.0)])
def test_a_heater_that_opens_gives_no_wrong_number(tmp_path, name, before_the_end):
    path = campaign(tmp_path, readings=3)
    ends = Run(path, quiet()).record.readings.elapsed[-1]
    opens = {"standards": {name: {"heater_opens_at": f"{ends - before_the_end} s"}}}
    run = Run(path, quiet(opens), fails=True)
    assert not run.results


def test_resuming_warms_up_and_does_only_what_is_missing(tmp_path, cli):
    from nullpoint.acq.reanalysis.results import load_record

    dead = {"faults": [{"kind": "dead", "instrument": "meter_ref", "after": "52 min", "lasts": "1 h"}]}
    path = campaign(tmp_path, top={"retries": 5}, frequencies=["1 kHz", "20 kHz", "100 kHz"])
    run = Run(path, quiet(dead), tmp_path / "run.h5", fails=True)
    assert [result.count for result in run.results] == [4]
    assert "20 kHz: 2 determinations give no result, since the run stopped" in run.warnings()
    assert cli("resume", tmp_path / "run.h5", "--yes").code == 0
    results = cli("analyze", tmp_path / "run.h5", "--json").json["results"]
    assert [result["count"] for result in results] == [4, 4, 4]
    assert results[0]["value"] == run.results[0].value
    truths = [run.bench.truth(TEST, 1.4, result["frequency"], 0) * 1e6 for result in results]
    assert [result["value"] for result in results] == pytest.approx(truths, abs=0.05)
    steps = load_record(tmp_path / "run.h5").steps
    later = [phase for phase in steps.phase[len(run.record.steps.number) :].tolist() if phase != "trial"]
    assert later[0] == "warm-up"
    assert "exponent" not in later
    assert later.count("measure") == 2 * (1 + 4 * 4)


def test_short_waits_are_honoured_on_a_fast_bench(tmp_path):
    run = Run(campaign(tmp_path, settle="0.1 s", warm_up="1 s", nplc=1), {"time_scale": 0.001})
    assert run.record.readings.elapsed[-1] < 20
    assert abs(run.errors()).max() < 5 * run.results[0].u_a


def test_an_unsettled_exponent_is_measured_again_or_refused(tmp_path):
    run = Run(campaign(tmp_path, warm_up="0 s"), quiet())
    assert (run.record.steps.phase == "exponent").sum() == 10
    assert run.results[0].extras["exponent"] == pytest.approx(1.8, abs=0.01)
    run = Run(campaign(tmp_path, settle="0.1 s", nplc=1), quiet(on_test(time_constant="20 s")), fails=True)
    assert "lengthen `settle`" in str(run.error)


def test_a_differential_reading(tmp_path):
    run = Run(campaign(tmp_path, test={"divider": 0.0787}), quiet(on_test(difference="40 µV/V")))
    last = run.record.readings.value[run.record.rows_of("meter_test")][-1]
    assert abs(last) < 2e-5  # of a 6 mV output
    assert run.results[0].value == pytest.approx(40, abs=0.05)


def test_a_transfer_standard_with_an_exponent_of_one(tmp_path):
    station = {"standards": {TEST: {"exponent": 1.0, "output": "1.5 V", "resistance": "10 MΩ"}}}
    run = Run(campaign(tmp_path, station=station), quiet(on_test(difference="-60 µV/V")))
    assert run.results[0].extras["exponent"] == pytest.approx(1, abs=1e-3)
    assert run.results[0].value == pytest.approx(-60, abs=0.05)


def test_one_source_and_no_switch(tmp_path):
    path = campaign(tmp_path, dc_source="ac", switch=None, frequencies=["1 kHz", "100 kHz"])
    assert abs(Run(path, quiet({"instruments": {"dc": None, "switch": None}})).errors()).max() < 0.1


def test_low_frequencies_are_read_over_whole_periods(tmp_path):
    run = Run(campaign(tmp_path, frequencies=["12 Hz", "53 Hz"]), quiet())
    assert abs(run.errors()).max() < 0.3  # ripple over 0.2 s would leave about 100 µV/V at 12 Hz
    assert not run.warnings()
    assert (
        "whole periods" in Run(campaign(tmp_path, frequencies=["12.3456 Hz"], match_within=0.01)).warnings()
    )


def test_arrival_checks_are_archived(tmp_path):
    record = Run(campaign(tmp_path, arrival_checks=[TEST], repeats=2)).record
    answers = {
        channel.quantity: record.readings.value[record.readings.channel == n][0]
        for n, channel in enumerate(record.channels)
        if channel.unit == "Ω"
    }
    assert answers == {"heater resistance": 300, "thermocouple resistance": 8, "insulation resistance": 5e9}


@pytest.mark.parametrize(
    ("traits", "cause"),
    [({"insulation_resistance": "100 MΩ"}, "insulation"), ({"open_heater": True}, "heater has 1 GΩ")],
)
def test_a_converter_that_fails_on_arrival_is_never_energised(tmp_path, traits, cause):
    run = Run(campaign(tmp_path, arrival_checks=[TEST]), on_test(**traits), fails=True)
    assert cause in str(run.error)
    assert run.record.steps.phase.tolist() == ["arrival"]


def rf(tmp_path, bench=None, fails=False, **keys):
    path = campaign(tmp_path, "acdc-rf", **{"frequencies": ["100 MHz"], **keys})
    return Run(path, quiet(bench, ("TVC-RF1", "TVC-RF2")), fails=fails)


@pytest.mark.parametrize(
    ("level", "flatness"), [("1 V", -0.15), ("1 V", 0.3), ("1.2 V", -0.1), ("1.2 V", 0.95)]
)
def test_the_generator_approaches_from_below(tmp_path, level, flatness):
    run = rf(
        tmp_path,
        {"instruments": {"generator": {"flatness": flatness}}},
        level=level,
        frequencies=["1 MHz", "100 MHz"],
        repeats=2,
    )
    steps = run.record.steps
    applied = steps.setting[(steps.frequency == 1e8) & (steps.state == "ac")] * (1 + flatness)
    assert applied[0] < applied[-1] or flatness > 0.9
    assert applied.max() < float(level[:-2]) * 1.005
    assert abs(run.errors()).max() < 1.5  # of a difference of 3800 µV/V between the two


def test_the_counter_is_recorded_and_flagged_beyond_one_percent(tmp_path):
    for error in (0.009, -0.011):
        run = rf(tmp_path, {"instruments": {"generator": {"frequency_error": error}}}, repeats=2)
        assert run.results[0].extras["counted_frequency"] == pytest.approx(1e8 * (1 + error), rel=1e-6)
        assert ("98.9 MHz, more than 1 %" in run.warnings()) == (error < 0) == bool(run.warnings())


def test_the_tee_is_corrected_as_the_frequency_squared(tmp_path):
    tee = {"correction": "-400 µV/V", "u": "40 µV/V"}
    run = rf(tmp_path, {"wiring": {"tee": "400 µV/V"}}, tee=tee, frequencies=["50 MHz"])
    assert abs(run.errors()).max() < 0.5
    assert {each.name: each.u for each in run.results[0].components}["Tee"] == pytest.approx(10)


def test_a_generator_may_take_the_dc_input_of_a_two_way_switch(tmp_path):
    station = {"instruments": {"switch": {"routes": {"rf": None}}}}
    run = rf(tmp_path, routes={"rf": "dc"}, station=station, frequencies=["1 MHz"])
    assert len(run.record.notes("operator")) == 1
    assert (run.record.steps.phase == "warm-up").sum() == 2
    assert abs(run.errors()).max() < 0.1


def test_a_shunt_and_its_converter_as_one_standard(tmp_path):
    path = campaign(tmp_path, "acdc-current", 2, test={"as_pair": True}, frequencies=["100 kHz"])
    run = Run(path, quiet(converters=("PMJTC-A", "PMJTC-B")))
    (result,) = run.results
    assert (result.standard, result.unit) == ("SHUNT-X", "µA/A")
    assert result.value == pytest.approx(run.truth(result) + 8.4, abs=0.05)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"pattern": "ac dc+ ac"}, "no dc- step"),
        ({"frequencies": ["1.1 MHz"]}, "never extrapolated"),
        ({"frequencies": ["1 kHz", "1000 Hz"]}, "listed twice"),
        ({"level": "1.51 V"}, "rating"),
        ({"level": "220 mV"}, "changes range"),
        ({"switch": None}, "need a switch"),
        ({"nplc": 7}, "meter_ref"),
        ({"test": {"voltmeter": "meter_ref"}}, "each side needs its own"),
        ({"reference": {"standard": TEST}, "test": {"standard": "PMJTC-1"}}, "has no certificate"),
        (
            {"example": "acdc-current", "station": {"instruments": {"current_switch": {"dummy_load": None}}}},
            "never be opened",
        ),
    ],
)
def test_refused_before_the_run(tmp_path, keys, cause):
    with pytest.raises(InputError, match=cause):
        load_plan(campaign(tmp_path, **keys), sim=True)


@pytest.mark.parametrize(("example", "count"), [("acdc", 7), ("acdc-current", 11), ("acdc-rf", 7)])
def test_the_examples_recover_the_truth(example, count):
    run = Run(EXAMPLES / example / "campaign.toml")
    assert len(run.results) == count
    assert not run.warnings()
    # The certificates are the simulator's truth, so the type A uncertainty alone must do.
    assert (abs(run.errors()) < [4 * result.u_a for result in run.results]).all()
    assert max(result.u_a for result in run.results) < 0.6
