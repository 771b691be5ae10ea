from dataclasses import replace

import numpy as np
import pytest
from support.campaigns import merged
from support.capacitors import START, Run, capacitor, certificate, refusal, write_example

from nullpoint.analysis.evaluate import evaluate
from nullpoint.config.budget.files import load_budget
from nullpoint.config.certificate import load_certificate
from nullpoint.config.errors import InputError
from nullpoint.config.recipe import Recipe

ONCE = {"schedule": None, "standards": ["C10-A"], "frequencies": ["1 kHz"], "repeats": 3}
STILL = START | {
    "instruments": {"bridge": {"noise": 0, "noise_floor": "0 F", "gain_error": "4 ppm"}},
    "standards": {"C10-A": {"deviation": "-2.5 µF/F", "loss": 3e-6}},
}
DIGIT = 0.011  # µF/F: the meter's last one, at 10 pF


def meter(folder, measure=None, **changes):
    return write_example(folder, "capacitance-meter", ONCE | (measure or {}), **changes)


def test_substitution_cancels_the_meters_gain_and_direct_reading_does_not(tmp_path):
    run = Run(meter(tmp_path), STILL)
    result = run.results["C10-A"]
    assert (result.value, result.extras["loss"]) == (
        pytest.approx(-2.5, abs=DIGIT),
        pytest.approx(3e-6, abs=2e-9),
    )
    assert list(run.record.steps.state[:4]) == ["C10-REF", "C10-A", "C10-A", "C10-REF"]
    years = 315.3 / 365.25
    assert {each.name: each.u for each in result.components}["Drift of C10-REF"] == pytest.approx(
        0.02 * years, 1e-3
    )
    assert result.u == pytest.approx(
        np.linalg.norm([0.05, 0.02 * years, 0.03 / 3**0.5, 0.02 / 3**0.5, 0.01]), 1e-2
    )

    direct = Run(meter(tmp_path, {"reference": None}, top={"budget": None}), STILL)
    assert direct.results["C10-A"].value == pytest.approx(1.5, abs=DIGIT)
    assert "leave out the meter's own error" in direct.warnings


def test_a_steady_drift_cancels_however_the_legs_are_timed(tmp_path):
    """By hand, the second leg of the unknown follows at once, and the others wait for the operator."""
    drift = {"drift": "1 µF/F/h", "since": START["start"].date()}
    bench = merged(STILL, {"standards": {"C10-REF": {"deviation": 0, **drift}, "C10-A": drift}})
    bench["instruments"]["operator"] = {"delay": "10 min"}
    station = {"standards": {"C10-REF": {"calibrated": None, "drift": None, "u_drift": None}}}
    run = Run(meter(tmp_path, {"switch": None}, station=station), bench)
    assert [each.value for each in run.results["C10-A"].determinations] == pytest.approx(
        [1.42 - 2.5] * 3, abs=DIGIT
    )
    assert run.said("operator").count("Connect C10-A, alone, to bridge") == 3


def test_leads_and_the_voltage_that_a_2500a_really_applies(tmp_path):
    lead = {"resistance": "0.1 Ω", "inductance": "1 µH", "capacitance": "300 pF"}
    station = {
        "instruments": {"bridge": {"model": "ah-2500a"}},
        "standards": {"C10-A": capacitor("10 nF", leads={"high": lead, "low": lead})},
    }
    run = Run(meter(tmp_path, {"level": "10 V"}, station=station), STILL)
    result = run.results["C10-A"]
    assert result.level == 7.5 and abs(run.error_of(result)) < DIGIT
    assert result.extras["loss"] == pytest.approx(3e-6, abs=2e-9)
    # ω² (2 L C + 2 L C_lead), known to a tenth.
    expected = 0.1 * (2e3 * np.pi) ** 2 * 2e-6 * 10.3e-9
    assert {each.name: each.u for each in result.components}["Leads of C10-A"] == pytest.approx(
        expected * 1e6, 1e-3
    )


@pytest.mark.parametrize("kind", ["oven", "bound", "excess-noise"])
def test_a_bad_line_is_kept_and_its_determination_made_again(tmp_path, kind):
    run = Run(meter(tmp_path), merged(STILL, {"instruments": {"bridge": {"bad_lines": {kind: [4]}}}}))
    result = run.results["C10-A"]
    assert [bool(each.rejected) for each in result.determinations] == [True, False, False, False]
    assert result.count == 3 and abs(run.error_of(result)) < DIGIT
    assert np.count_nonzero(run.record.readings.flag) == 1


def test_a_schedule_keeps_its_times_and_the_frame_is_read_once(tmp_path):
    changes = {"schedule": {"every": "6 h", "times": 3}, "frame_readings": ["C10-A"]}
    results = Run(meter(tmp_path, changes), START).evaluation.results
    assert np.diff([each.time for each in results]) == pytest.approx([6 * 3600] * 2, abs=5)
    assert results[0].extras["frame_temperature"] == pytest.approx(30, abs=0.11)
    assert "frame_temperature" not in results[1].extras
    # They share the certificate and the budget, and so differ by their scatter alone.
    difference = results[0].quantity - results[1].quantity
    assert difference.u == pytest.approx(np.hypot(results[0].u_a, results[1].u_a), 1e-3)


def test_the_wrong_capacitor_stops_the_run(tmp_path):
    run = Run(meter(tmp_path), merged(STILL, {"standards": {"C10-A": {"deviation": 0.09}}}))
    assert "C10-A reads 10.9 pF, but its nominal value is 10 pF" in str(run.error) and not run.results


def test_a_recipe_changes_certificate_budget_and_determinations(tmp_path):
    files = {"new.csv": certificate(2, 0.03, 1000), "b.csv": "name,value (µF/F),u (µF/F)\nShield,0.25,0.04\n"}
    run = Run(meter(tmp_path, files=files), START)
    before = run.results["C10-A"]
    recipe = Recipe({"C10-REF": load_certificate(tmp_path / "new.csv")}, load_budget(tmp_path / "b.csv"))
    again = evaluate(run.record, replace(recipe, excluded={2: "door open"}))
    (after,) = again.results
    kept = [before.determinations[0].value, before.determinations[2].value]
    assert after.value == pytest.approx(np.mean(kept) + 2 - (1.42 + 0.04 * 315.3 / 365.25) + 0.25, abs=1e-4)
    assert after.u == pytest.approx(np.linalg.norm([abs(kept[0] - kept[1]) / 2, 0.03, 0.04]), 1e-4)
    assert after.determinations[1].rejected == "door open" and "drift that the station" in again.warnings[0]
    assert not evaluate(run.record, Recipe(excluded=dict.fromkeys([1, 2, 3], "all"))).results
    (tmp_path / "new.csv").write_text(certificate(2, frequency=1200), encoding="utf-8")
    with pytest.raises(InputError, match=r"covers only 1\.2 kHz"):
        evaluate(run.record, Recipe({"C10-REF": load_certificate(tmp_path / "new.csv")}))


def test_one_determination_and_a_reference_of_unknown_loss(tmp_path):
    station = {"standards": {"C10-REF": {"loss": None, "u_loss": None}}}
    result = Run(meter(tmp_path, {"repeats": 1}, station=station), START).results["C10-A"]
    assert result.dof_a == pytest.approx(4) and 0.005 < result.u_a < 0.15
    assert result.extras["loss"] is None and result.extras["loss_difference"] > 0
    run = Run(meter(tmp_path, {"repeats": 1, "readings": 1}), START)
    assert np.isnan(run.results["C10-A"].u_a) and "no type A term" in run.warnings


@pytest.mark.parametrize(
    ("measure", "station", "cause"),
    [
        ({"frequencies": ["1.1 kHz"]}, {}, "the nearest is 1 kHz"),
        ({"frequencies": ["2 kHz"]}, {}, "never extrapolated"),
        ({"level": "20 V"}, {}, "15 V that it applies"),
        ({}, {"C10-A": {"rated": "10 V"}}, "10 V rating of C10-A"),
        ({"reference": "C10-B"}, {}, '"C10-B" has no certificate'),
        ({"standards": ["C10-REF"]}, {}, "against itself"),
        ({"routes": {"C10-A": "C10-REF"}}, {}, "share the route"),
        ({"routes": {"C10-A": "A"}}, {}, 'no route "A"'),
        ({}, {"C10-REF": {"u_drift": None}}, "a drift needs all of"),
        ({}, {"C10-A": {"rated": "1 A"}}, "rated in volts"),
    ],
)
def test_mistakes_are_refused_before_the_run(tmp_path, measure, station, cause):
    assert cause in refusal(meter(tmp_path, measure, station={"standards": station}))
