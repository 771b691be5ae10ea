"""Cables, the place of the injection, shared calibrations, budgets and coefficients inside a chain."""

import cmath
import math

import numpy as np
import pytest
from support.campaigns import merged
from support.capacitors import IDEAL, ONE_BALANCE, Run, certificate, quickened, refusal, still, write_example

from nullpoint.analysis.capacitance.inputs import lead_effect
from nullpoint.config.standards import Leads
from nullpoint.sim.physics.bridge_circuits import Connected, short_circuit_current

EXACT = 3e-4  # µF/F
THREE_METRES = {"inductance": "0.75 µH", "capacitance": "300 pF"}
BENCH = IDEAL | still("C10-A", "C10-B")
CHAIN = IDEAL | still("C10n-1", "C10n-2", "C1n", "C100", "C10")
RESISTOR = {"kind": "resistor", "resistance": "12906.4035 Ω", "plateau": None, "von_klitzing": None}


def bridge(folder, measure=None, standards=None, **changes):
    station = {"standards": standards or {}}
    return write_example(folder, "ratio-bridge", ONE_BALANCE | (measure or {}), station=station, **changes)


def parts(result):
    return {each.name: each.u for each in result.components}


def test_two_cables_of_three_metres_add_half_of_what_a_lumped_section_would(tmp_path):
    cables = {side: {"cable": THREE_METRES} for side in ("high", "low")}
    unaware = Run(bridge(tmp_path), merged(BENCH, {"standards": {"C10-A": {"leads": cables}}}))
    # The standard's own 10 pF through the same inductance adds 1.5 to the cables' 22.5.
    assert unaware.error_of("C10-A") == pytest.approx(0.0225 + 0.0015, abs=1e-4)
    aware = Run(bridge(tmp_path, standards={"C10-A": {"leads": cables}}), BENCH)
    assert abs(aware.error_of("C10-A")) < 1e-4
    lumped = Leads.model_validate({"high": THREE_METRES, "low": THREE_METRES})
    assert lead_effect(lumped, 1e-7j, 1e4).real == pytest.approx(46.5e-9, 1e-3)


@pytest.mark.parametrize(
    "definition", [{}, {"terminal_pairs": 4}, {"terminal_pairs": 4, "defined_at": "bridge"}]
)
def test_the_cable_formula_agrees_with_the_circuit(definition):
    cable = {"resistance": "3 Ω", "inductance": "0.1 mH", "capacitance": "5 nF"}
    high = {"cable": cable, "resistance": "2 Ω", "capacitance": "1 nF"}
    leads = Leads.model_validate({"high": high, "low": {"cable": cable, "inductance": "20 µH"}, **definition})
    solved = cmath.log(short_circuit_current(Connected(1e-4j, leads), 1e4) / 1e-4j)
    assert lead_effect(leads, 1e-4j, 1e4) == pytest.approx(solved, abs=1e-11) and abs(solved) > 1e-4


def test_every_definition_of_the_leads_together_in_a_chain_with_low_arm_injection(tmp_path):
    cable = {"cable": THREE_METRES | {"resistance": "60 mΩ"}, "capacitance": "50 pF"}
    kinds = [{}, {"terminal_pairs": 4}, {"terminal_pairs": 4, "defined_at": "bridge"}]
    names = ("C100", "C10n-2", "QHR-1", "C10", "QHR-2", "C10n-1", "C1n")
    standards = {
        name: {"leads": {"high": cable, "low": cable} | kinds[at % 3]} for at, name in enumerate(names)
    }
    campaign = write_example(
        tmp_path, "farad-chain", {"injection_arm": "low"}, station={"standards": standards}
    )
    run = Run(quickened(campaign), CHAIN)
    assert max(abs(run.error_of(each)) for each in run.results) < EXACT and len(run.results) == 6
    assert run.results["C10"].extras["loss"] == pytest.approx(0, abs=3e-10)


def test_the_simulated_line_is_the_limit_of_a_ladder():
    z, y, load, sections = 30 + 10j, 1e-3j, 1e-3j, 2000
    section = np.array([[1, z / sections / 2], [0, 1]])
    cable = {"resistance": "30 Ω", "inductance": "1 mH", "capacitance": "100 nF"}
    chain = np.linalg.matrix_power(section @ np.array([[1, 0], [y / sections, 1]]) @ section, sections)
    found = short_circuit_current(Connected(load, Leads.model_validate({"high": {"cable": cable}})), 1e4)
    assert found == pytest.approx(load / (chain[0, 0] + chain[0, 1] * load), rel=1e-8)


@pytest.mark.parametrize("reverse", [False, True])
def test_an_injection_in_the_low_arm(tmp_path, reverse):
    """At Δ = 1e-4 the two places differ by 10 nF/F."""
    measure = {"injection_arm": "low", "injection_ratio": 2e-3, "reverse": reverse}
    run = Run(bridge(tmp_path, measure), merged(BENCH, {"standards": {"C10-A": {"deviation": -1e-4}}}))
    assert abs(run.error_of("C10-A")) < EXACT
    injected = complex(*run.record.notes("balance")[0].data["setting"]).real * 2e-3 / 100
    assert injected == pytest.approx(1 - 10 * (1 + 4e-7) * (1 - 1e-4) / (10 + 1.905e-5), abs=3e-7)


def test_a_ratio_to_the_reference_takes_the_budget_and_one_between_results_does_not(tmp_path):
    measure = {"balances": [{"compare": ["C100", name]} for name in ("C10-A", "C10-B")]}
    measure["ratios"] = [["C100", "C10-A"], ["C10-B", "C100"], ["C10-A", "C10-B"]]
    files = {"b.csv": "name,value (µF/F),u (µF/F)\nShield,0.25,0.05\n"}
    run = Run(bridge(tmp_path, measure, top={"budget": "b.csv"}, files=files), BENCH)
    names = ("C100 : C10-A", "C10-B : C100", "C10-A : C10-B")
    assert [run.error_of(each) for each in names] == pytest.approx([-0.25, 0.25, 0], abs=EXACT)
    assert [parts(run.results[each]).get("Shield", 0) for each in names] == pytest.approx([0.05, 0.05, 0])


@pytest.mark.parametrize(
    ("first", "second", "u", "warned"),
    [
        ({}, {"certificate": "a.csv"}, 0.02, False),
        ({"calibration": "March"}, {"calibration": "March"}, 0.02, False),
        ({"calibration": "March", "u_calibration": 1e-8},) * 2 + (math.sqrt(1e-4 + 3e-4 / 2), False),
        ({"calibration": "March"}, {"calibration": "May"}, 0.02 / 2**0.5, False),
        ({}, {}, 0.02 / 2**0.5, True),
    ],
)
def test_what_two_resistors_share_enters_whole(tmp_path, first, second, u, warned):
    standards = {
        "QHR-1": RESISTOR | {"certificate": "a.csv"} | first,
        "QHR-2": RESISTOR | {"certificate": "b.csv"} | second,
    }
    files = {
        f"{name}.csv": certificate(value, 0.02, 1233.14712, "µΩ/Ω") for name, value in (("a", 34), ("b", 45))
    }
    measure = {
        "balances": [
            {
                "quadrature": ["C10n-1", "C10n-2"],
                "resistors": ["QHR-1", "QHR-2"],
                "level": "0.1 V",
                "injection_ratio": 2e-6,
            }
        ]
    }
    measure |= {
        "means": {"pair": ["C10n-1", "C10n-2"]},
        "ratios": None,
        "ratio_errors": None,
        "u_injection": 0,
    }
    run = Run(
        quickened(
            write_example(tmp_path, "farad-chain", measure, station={"standards": standards}, files=files)
        ),
        CHAIN,
    )
    assert run.results["pair"].u == pytest.approx(u, 2e-3) and abs(run.error_of("pair")) < EXACT
    assert ("count as independent" in run.warnings) == warned


def test_calculable_resistors_measured_at_dc(tmp_path):
    """As at METAS. One has its value in the station, and the other is balanced against it at dc, by hand."""
    ac_dc = {"ac_dc": {"value": "50 nΩ/Ω", "u": "20 nΩ/Ω", "at": "1 kHz"}}
    standards = {
        "QHR-1": RESISTOR | ac_dc | {"dc": {"value": "34 µΩ/Ω", "u": "5 nΩ/Ω"}},
        "QHR-2": RESISTOR | ac_dc,
    }
    campaign = quickened(write_example(tmp_path, "farad-chain", station={"standards": standards}))
    at_dc = """
[[measure.balances]]
bridge = "dc"
compare = ["QHR-1", "QHR-2"]
[measure.bridges.dc]
manual = true
frequency = "0 Hz"
level = "0.1 V"
injection_ratio = 1e-6
dials = { range = 100, resolution = 1e-5 }
"""
    assert '"QHR-2" has no certificate' in refusal(campaign)
    campaign.write_text(campaign.read_text("utf-8") + at_dc, encoding="utf-8")
    run = Run(campaign, merged(CHAIN, {"standards": {"QHR-2": {"deviation": 45e-6}}}))
    assert abs(run.error_of("C10")) < EXACT and run.results["QHR-2"].frequency == 0
    assert run.results["QHR-2"].value == pytest.approx(45, abs=EXACT)
    found = parts(run.results["C10"])
    assert (found["Value of QHR-1 at dc"], found["Ac-dc change of QHR-2"]) == pytest.approx(
        (0.005, 0.01 * 1.233**2), 1e-3
    )
    assert not any(channel.quantity == "quadrature dial" for channel in run.record.channels)


def test_coefficients_refer_a_reference_and_a_result_to_where_they_are_defined(tmp_path):
    """The reference is certified at 1 kHz and 100 V, and meets 1592 Hz and 10 V."""
    known = {
        "frequency_coefficient": {"value": "-95 nF/F/kHz", "u": "24 nF/F/kHz", "at": "1 kHz"},
        "voltage_coefficient": {"value": "0.7 nF/F/V", "u": "0.3 nF/F/V", "at": "100 V"},
    }
    unknown = {
        "temperature_coefficient": {"value": "0.5 µF/F/K", "u": "0.01 µF/F/K", "at": "20 °C"},
        "voltage_coefficient": {"value": "2 nF/F/V", "u": "0.1 nF/F/V", "at": "10 V"},
    }
    files = {"c100.csv": "frequency (Hz),level (V),value (µF/F),u (µF/F)\n1000,100,1.9,0.01\n"}
    campaign = bridge(
        tmp_path, {"thermometers": {"C10-A": {}}}, {"C100": known, "C10-A": unknown}, files=files
    )
    run = Run(campaign, merged(BENCH, {"standards": {"C10-A": {"deviation": 3e-6}}}))
    result = run.results["C10-A"]
    assert (result.value, result.level, result.extras["defined_at"]) == (
        pytest.approx(3, abs=1e-3),
        10,
        "20 °C, 10 V",
    )
    terms = (
        "Frequency coefficient of C100",
        "Voltage coefficient of C100",
        "Temperature coefficient of C10-A",
    )
    assert [parts(result)[each] for each in terms] == pytest.approx([0.024 * 0.59155, 0.027, 0.03], 0.02)
    # What the bridge itself saw: the reference 56 + 63 nF/F lower, and the unknown 1.5 + 0.18 µF/F higher.
    seen = complex(*run.record.notes("balance")[0].data["setting"]).real * 1e-3 / 100
    assert seen * 1e6 == pytest.approx((1.9 - 0.119) - (3 + 1.68) - 0.4, abs=0.05)


def test_a_bank_holds_its_mean_and_shows_each_members_departure(tmp_path):
    own = {"resistance": "25.5 Ω", "slope": "0.1 Ω/K"}
    member = {"temperature_coefficient": {"value": "10 µF/F/K", "u": "0.1 µF/F/K"}, "thermometer": own}
    standards = {name: member | {"certificate": f"{name}.csv"} for name in ("C10-A", "C10-B")}
    measure = {"balances": [{"compare": ["C100", name]} for name in standards], "reference": list(standards)}
    files = {"C10-A.csv": certificate(1), "C10-B.csv": certificate(-2)}
    planted = {"C10-A": {"deviation": 1.03e-6, "bath_offset": "30 mK"}, "C10-B": {"deviation": -2.03e-6}}
    campaign = bridge(
        tmp_path, measure | {"thermometers": {name: {} for name in standards}}, standards, files=files
    )
    run = Run(
        campaign,
        IDEAL | {"standards": {name: each | {"bath_swing": "0 K"} for name, each in planted.items()}},
    )
    assert [run.results[name].extras["departure"] for name in standards] == pytest.approx(
        [0.03, -0.03], abs=EXACT
    )
    assert abs(run.error_of("C100")) < EXACT
    typed = run.record.readings.value[run.record.rows_of("operator", "thermometer")]
    assert typed[0] == pytest.approx(25.503) and not run.warnings
    strayed = Run(campaign, IDEAL | {"standards": {"C10-A": {"deviation": 1e-6, "bath_offset": "0.7 K"}}})
    assert "the thermometer of C10-A is +0.7 K from where" in strayed.warnings
