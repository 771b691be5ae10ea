from datetime import date

import numpy as np
import pytest
from support.campaigns import merged
from support.capacitors import (
    ONE_BALANCE,
    QUICK,
    QUIET,
    START,
    Run,
    capacitor,
    certificate,
    refusal,
    write_example,
)

from nullpoint.analysis.evaluate import evaluate
from nullpoint.config.certificate import load_certificate
from nullpoint.config.recipe import Recipe
from nullpoint.sim.physics.bridge_standards import SimulatedCapacitor

EXACT = 3e-4  # µF/F
TRIANGLE = QUICK | {"auxiliaries": None}
PAIR = {"standards": {"C10-A": {"deviation": "-30 µF/F", "loss": 2e-6}, "C10-B": {"deviation": "25 µF/F"}}}
RATIO = ((1 - 30e-6) / (1 + 25e-6) - 1) * 1e6


def bridge(folder, measure=None, **changes):
    return write_example(folder, "ratio-bridge", ONE_BALANCE | (measure or {}), **changes)


def chain(folder, measure=None, **changes):
    campaign = write_example(folder, "farad-chain", QUICK | (measure or {}), **changes)
    text = campaign.read_text("utf-8").replace('"90 s"', '"1 s"').replace('"60 s"', '"1 s"')
    campaign.write_text(text, encoding="utf-8")
    return campaign


def test_the_chain_recovers_every_capacitor_and_keeps_the_ratios_correlation(tmp_path):
    bench = merged(QUIET, {"instruments": {"generator": {"frequency_error": 3e-7}}})
    run = Run(chain(tmp_path), bench)
    for name in ("C10n-1", "C10n-2", "C1n", "C100", "C10"):
        assert abs(run.error_of(name)) < EXACT
        assert run.results[name].extras["loss"] == pytest.approx(
            run.bench.physics.parts[name].loss, abs=3e-10
        )
    assert [run.results[name].level for name in ("C10n-1", "C1n", "C100", "C10")] == [0.1, 1, 10, 100]
    ratio_error = {
        name: each.quantity.contributions()["Ratio error 10:1"] for name, each in run.results.items()
    }
    assert [ratio_error[n] / 0.0018 for n in ("C1n", "C100", "C10", "C100 : C10")] == pytest.approx(
        [1, 2, 3, 1], 1e-3
    )
    large, small, ratio = (run.results[name].quantity for name in ("C100", "C10", "C100 : C10"))
    assert (large - small).u == pytest.approx(ratio.u, 1e-3) and large.correlation(small) > 0.95
    names = [event.data["instruction"] for event in run.record.notes("operator")]
    assert "quadrature bridge, REVERSED" in names[0] and names[:4] == names[-2:-6:-1]
    assert not run.warnings


def test_the_1990_value_reads_high_and_an_uncounted_frequency_error_enters(tmp_path):
    halls = {name: {"von_klitzing": "R_K-90"} for name in ("QHR-1", "QHR-2")}
    campaign = chain(tmp_path, {"counter": None, "u_frequency": 5e-8}, station={"standards": halls})
    run = Run(campaign, merged(QUIET, {"instruments": {"generator": {"frequency_error": 1e-7}}}))
    assert run.error_of("C10") == pytest.approx(0.0178 + 0.1, abs=EXACT)
    assert run.results["C10"].quantity.contributions()["Frequency"] == pytest.approx(0.05, 1e-3)


def test_resistors_with_certificates_time_constants_and_leads(tmp_path):
    lead = {"resistance": "20 mΩ", "inductance": "0.5 µH", "capacitance": "300 pF"}
    resistor = {"kind": "resistor", "resistance": "12906.4035 Ω", "plateau": None, "von_klitzing": None}
    resistor |= {"certificate": "r.csv", "time_constant": "2 ns", "u_time_constant": "0.1 ns"}
    standards = {
        "QHR-1": resistor | {"leads": {"high": lead, "low": lead}},
        "QHR-2": resistor,
        "C10n-1": {"leads": {"high": lead, "terminal_pairs": 4}},
    }
    files = {"r.csv": certificate(34, 0.02, 1233.14712, "µΩ/Ω")}
    run = Run(chain(tmp_path, station={"standards": standards}, files=files), QUIET)
    assert abs(run.error_of("C10")) < EXACT
    assert run.results["C10"].extras["loss"] == pytest.approx(run.bench.physics.parts["C10"].loss, abs=3e-10)


def test_from_a_calculable_capacitor_through_two_in_parallel(tmp_path):
    travel = {"travel": "255.95 mm", "u_travel": "5 nm"}
    standards = {"TL": capacitor("0.5 pF", kind="calculable-capacitor", **travel)}
    standards |= {name: capacitor("5 pF") for name in ("C5-1", "C5-2")}
    balances = [{"compare": ["TL", name]} for name in ("C5-1", "C5-2")]
    balances.append({"compare": [["C5-1", "C5-2"], "C10-A"], "level": "10 V", "injection_ratio": 2e-4})
    bench = merged(QUIET, {"standards": {"C5-1": {"deviation": 7e-5}, "C5-2": {"deviation": -2e-5}}})
    run = Run(
        bridge(tmp_path, {"balances": balances, "reference": None}, station={"standards": standards}), bench
    )
    assert run.bench.truth("TL", 100, 1591.55, 0) == pytest.approx(0.25595 * 1.953549 / 0.5 - 1, abs=3e-7)
    assert abs(run.error_of("C10-A")) < EXACT and run.results["C10-A"].reference == "TL"
    assert run.results["C10-A"].quantity.contributions()["Value of TL"] == pytest.approx(5 / 255.95, 1e-3)


def test_a_drifting_group_holds_its_mean_and_not_its_members(tmp_path):
    drift = {"calibrated": date(2025, 1, 11), "drift": "0.03 µF/F/year", "u_drift": "0.01 µF/F/year"}
    standards = {"C10-A": {"certificate": "a.csv", **drift}, "C10-B": {"certificate": "b.csv", **drift}}
    files = {"a.csv": certificate(1, 0.02), "b.csv": certificate(-2, 0.04)}
    balances = [{"compare": ["C100", name]} for name in standards]
    campaign = bridge(
        tmp_path,
        {"reference": list(standards), "balances": balances},
        station={"standards": standards},
        files=files,
    )
    run = Run(
        campaign,
        merged(QUIET, {"standards": {"C10-A": {"deviation": 1.2e-6}, "C10-B": {"deviation": -2.2e-6}}}),
    )
    assert [run.results[name].value for name in standards] == pytest.approx([1.26, -2.14], abs=EXACT)
    result = run.results["C100"]
    parts = result.quantity.contributions()
    assert abs(run.error_of(result)) < EXACT and result.extras["loss"] is None
    assert (parts["Certificate of C10-A, C10-B"], parts["Drift of C10-A, C10-B"]) == pytest.approx(
        (0.03, 0.02), 1e-3
    )
    assert (
        result.extras["loss_difference"] == pytest.approx(1.2e-6, abs=3e-10)
        and result.extras["u_loss"] < 1e-7
    )


@pytest.mark.parametrize(
    "balance", [{"substitute": ["C10-A", "C10-B"], "buffer": "C100"}, {"compare": ["C10-A", "C10-B"]}]
)
def test_substitution_and_reversal_need_no_ratio_error(tmp_path, balance):
    measure = {"balances": [balance], "reference": None, "ratio_errors": None, "ratios": [["C10-A", "C10-B"]]}
    run = Run(bridge(tmp_path, measure), merged(merged(QUIET, PAIR), {"bridge": {"asymmetry": 5e-6}}))
    assert {name: each.value for name, each in run.results.items()} == pytest.approx(
        {"C10-A : C10-B": RATIO}, abs=EXACT
    )


def test_a_reversed_ten_to_one_balance_loses_asymmetry_and_offset(tmp_path):
    bench = merged(QUIET, {"bridge": {"asymmetry": 5e-6, "offset": "1 µV"}})
    run = Run(bridge(tmp_path, {"reverse": True, "offset_time": "0 s"}), bench)
    assert abs(run.error_of("C10-A")) < EXACT and "offset" not in run.record.steps.phase


def test_permuting_eleven_capacitors_gives_the_ratio_error_to_the_same_chain(tmp_path):
    names = [f"P{n}" for n in range(11)]
    measure = {
        "ratio_errors": None,
        "balances": [{"permute": names, "injection_ratio": 2e-3}, {"compare": ["C100", "C10-A"]}],
    }
    campaign = bridge(tmp_path, measure, station={"standards": dict.fromkeys(names, capacitor("10 pF"))})
    # So unlike that their logarithms would be 8e-10 out.
    planted = {name: {"deviation": 1.3e-5 * (n - 5)} for n, name in enumerate(names)}
    run = Run(campaign, merged(QUIET, {"standards": planted, "bridge": {"ratio_error": 7e-7}}))
    assert set(run.results) == {"C10-A", "ratio error 10:1"} and abs(run.error_of("C10-A")) < EXACT
    found = run.results["ratio error 10:1"]
    assert (found.value, found.extras["quadrature"] * 1e6) == pytest.approx((0.7, 0.1), abs=EXACT)


def test_mirrored_order_refers_a_drifting_buffer_to_one_time(tmp_path):
    measure = {
        "balances": [{"substitute": ["C10-A", "C10-B"], "buffer": "C100"}],
        "ratios": [["C10-A", "C10-B"]],
    }
    measure |= {"reference": None, "ratio_errors": None}
    bench = merged(
        merged(QUIET, PAIR), {"standards": {"C100": {"drift": "1 µF/F/h", "since": date(2027, 1, 11)}}}
    )
    bench["instruments"]["operator"] = {"delay": "10 min"}
    # A fault makes the two halves of the round unequal, so that plain means would not do.
    bench["faults"] = [
        {"instrument": "generator", "kind": "dead", "containing": "OUTP1 ON", "message": 4, "lasts": "70 s"}
    ]
    run = Run(bridge(tmp_path, measure), bench)
    assert run.record.notes("fault") and run.results["C10-A : C10-B"].value == pytest.approx(RATIO, abs=EXACT)
    assert "C100 : C10-A does not close in round 1: it moved by +0.5" in run.said()
    assert "C100 : C10-A does not close" in run.warnings and "C10-B does not" not in run.warnings


def test_a_triangle_closes_unless_a_standard_depends_on_its_wiring(tmp_path, monkeypatch):
    campaign = write_example(tmp_path, "ratio-bridge", TRIANGLE)
    good = Run(campaign, START | PAIR)
    assert good.results["C10-A"].extras["closure_dof"] == 1 and not good.warnings
    # Three paths' noise, weighted: less than the one direct balance's, which has four nulls.
    parts = good.results["C10-A : C10-B"].quantity.contributions()
    assert sum(name.startswith("Noise") for name in parts) == 3

    admittance = SimulatedCapacitor.admittance

    def leaky(self, deviation, omega):
        wrong = self.name == "C10-A" and self.bench.circuit.position.balance.ratio == 1
        return admittance(self, deviation + 2e-7 * wrong, omega)  # 5 σ, with each bridge's own injection gain

    monkeypatch.setattr(SimulatedCapacitor, "admittance", leaky)
    bad = Run(campaign, START | PAIR)
    assert "redundant paths do not close in capacitance" in bad.warnings and "in loss" not in bad.warnings


def test_rounds_occasions_and_a_recipe(tmp_path):
    measure = {"repeats": 3, "schedule": {"every": "1 h", "times": 2}, "frame_readings": ["C10-A"]}
    files = {"b.csv": "name,value (µF/F),u (µF/F)\nShield,0.25,0.04\n", "new.csv": certificate(2.905, 0.5)}
    drifting = {"standards": {"C10-A": {"deviation": 0, "drift": "1 µF/F/h", "since": date(2027, 1, 11)}}}
    run = Run(bridge(tmp_path, measure, top={"budget": "b.csv"}, files=files), merged(QUIET, drifting))
    first, second = run.evaluation.results
    assert [run.error_of(first), second.value - first.value] == pytest.approx([0.25, 1], abs=0.01)
    values = [each.value for each in first.determinations]
    assert first.u_a == pytest.approx(np.std(values, ddof=1) / 3**0.5, 1e-3) and first.dof_a == pytest.approx(
        2, 1e-2
    )
    assert "frame_drift" in first.extras and "frame_drift" not in second.extras
    recipe = Recipe({"C100": load_certificate(tmp_path / "new.csv")}, excluded={1: "a", 2: "b"})
    changed = evaluate(run.record, recipe).results[0]
    assert (changed.count, changed.value) == (1, pytest.approx(values[2] + 1, abs=1e-4))
    assert changed.u == pytest.approx(np.hypot(0.5, 0.04), 1e-3)


@pytest.mark.parametrize(
    ("measure", "cause"),
    [
        (
            {"ratio_errors": None},
            'nothing fixes the value of C10-A; link them to a `reference`, or give ratio_errors."10:1"',
        ),
        ({"reference": None}, "nothing fixes the value of C100, C10-A"),
        ({"reference": "C10-A"}, '"C10-A" has no certificate'),
        ({"reference": "C10-B"}, '"C10-B" is in no balance'),
        ({"ratio_errors": {"1:10": {"value": 0, "u": 1e-9}}}, 'name a ratio like "10:1"'),
        ({"level": "120 V"}, "100 V rating of C10-A"),
        ({"level": None}, "give a level"),
        ({"gain": None}, "that it makes at that frequency"),
        ({"injection_ratio": 0}, "injection_ratio other than 0"),
        ({"injection": None}, "either an injection, or `dials`"),
        ({"injection": "wagner_generator"}, "its phase against generator is unknown"),
        ({"offset_time": "0 s"}, "cancels only in reversal"),
        ({"frequency": "1 kHz"}, "never extrapolated"),
        ({"frequency": "200 kHz"}, "lock_in: 200 kHz is outside"),
        (
            {"auxiliaries": [{"name": "K", "detector": "lock_in", "injection": "generator"}]},
            "of two balances",
        ),
        ({"balances": [{"compare": ["C100", "C100"]}]}, "two places"),
        ({"balances": [{"compare": ["C100", "C10-A"]}] * 2}, "listed twice"),
        ({"balances": [{"compare": [["C100", "C10-A"], "C10-B"], "permute": ["C100"] * 3}]}, "give one of"),
        ({"balances": [{"permute": ["C100", "C10-A", "C10-B"]}]}, "one nominal value"),
        (
            {"balances": [{"compare": ["C100", "C10-A"], "reverse": True}, {"compare": ["C100", "C10-B"]}]},
            "or none",
        ),
    ],
)
def test_mistakes_are_refused_before_the_run(tmp_path, measure, cause):
    assert cause in refusal(bridge(tmp_path, measure))


def test_mistakes_in_a_chain(tmp_path):
    found = refusal(chain(tmp_path, {"frequency": "1591.55 Hz", "u_frequency": None}))
    assert "it balances near 1.23314712028 kHz" in found and "time base" in found
    assert "not a whole ratio" in refusal(
        chain(tmp_path, station={"standards": {"C10": {"nominal": "12 pF"}}})
    )
