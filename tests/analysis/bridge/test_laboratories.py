"""The four laboratories' examples: against the published budgets, and against the simulated circuit."""

import math
import tomllib

import pytest
from support.campaigns import merged
from support.capacitors import EXAMPLES, IDEAL, START, Run, quickened, refusal, still, write_example

from nullpoint.analysis.bridge.null import read_null
from nullpoint.analysis.documents.document import Paragraph, Table
from nullpoint.analysis.evaluate import evaluate
from nullpoint.config.budget.files import load_budget
from nullpoint.config.recipe import Recipe
from nullpoint.sim.physics.bridge import BridgePhysics

EXACT = 3e-4  # µF/F
PTB = still("C10n-1", "C10n-2", "C1n", "C100", "C10")
BANK = [f"C10-{n}" for n in range(1, 5)]
CROSS = still("ballast", "C1", "C10")


def example(folder, name, measure=None, **changes):
    return quickened(write_example(folder, name, {"time_constant": "0.1 s"} | (measure or {}), **changes))


def balances(name):
    return tomllib.loads((EXAMPLES / name / "campaign.toml").read_text("utf-8"))["measure"][0]["balances"]


def parts(result):
    return {each.name: 1e3 * each.u for each in result.components}


def prose(run):
    blocks = run.evaluation.findings[0].describe()
    return " ".join(
        each.text if isinstance(each, Paragraph) else each.caption
        for each in blocks
        if isinstance(each, Paragraph | Table)
    )


def test_one_run_gives_ptbs_three_budgets():
    run = Run(EXAMPLES / "ptb-chain/campaign.toml", EXAMPLES / "ptb-chain/bench.toml")
    results = [run.results[name] for name in ("C100", "C10", "C100 : C10")]
    assert [1e3 * each.u for each in results] == pytest.approx([8.14, 10.4, 5.65], rel=0.02)
    assert all(abs(run.error_of(each)) < 3 * each.u for each in results) and not run.warnings + run.said()
    slope = [parts(each).get("Ratio error 10:1, its voltage dependence", 0) for each in results]
    assert slope == pytest.approx([1.83, 0, 1.83], abs=0.01)
    assert [parts(each)["Ratio error 10:1 / Magnetisation"] for each in results] == pytest.approx(
        [n * 3**0.5 for n in (2, 3, 1)], 1e-3
    )
    # A recipe's budget is the measure's, and leaves each bridge its own.
    again = evaluate(run.record, Recipe(budget=load_budget(EXAMPLES / "budget/nim-10pf.csv")))
    assert again.results[-2].u == pytest.approx(math.hypot(results[1].u, 0.018), rel=0.02)


def test_ptbs_chain_is_exact_with_a_ratio_that_depends_on_voltage(tmp_path):
    slope = {"ratio_errors": {"10:1": {"per_volt": "0.5 nF/F/V"}}}
    run = Run(example(tmp_path, "ptb-chain", slope), IDEAL | PTB)
    assert max(abs(run.error_of(each)) for each in run.results) < EXACT and len(run.results) == 6


def test_an_injection_error_in_the_quadrature_bridge_alone_is_in_the_budget(tmp_path):
    """A gain error of 1e-3 at Δ = −54 µF/F moves every capacitor by 27 nF/F."""
    campaign = quickened(write_example(tmp_path, "farad-chain", {"u_injection": "0.1 %"}))
    planted = tomllib.loads((EXAMPLES / "farad-chain/bench.toml").read_text("utf-8"))["standards"]
    run = Run(
        campaign, IDEAL | {"standards": planted, "bridges": {"quadrature": {"injection_gain_error": 1e-3}}}
    )
    assert run.error_of("C10") == pytest.approx(0.027, abs=EXACT)
    assert parts(run.results["C10"])["Injection's gain, quadrature"] == pytest.approx(27, abs=0.3)


@pytest.mark.parametrize("apart", [0, 8e-5])
def test_two_5_nf_need_only_their_sum(tmp_path, apart):
    five = {"nominal": "5 nF", "instability": None}
    steps = balances("ptb-chain")
    steps[1:3] = [steps[1] | {"compare": [["C10n-1", "C10n-2"], "C1n"]}]
    measure = {"frequency": "2466.29424 Hz", "balances": steps}
    campaign = example(
        tmp_path, "ptb-chain", measure, station={"standards": {"C10n-1": five, "C10n-2": five}}
    )
    pair = {"C10n-1": {"deviation": -2.7e-5 + apart / 2}, "C10n-2": {"deviation": -2.7e-5 - apart / 2}}
    run = Run(campaign, merged(IDEAL | PTB, {"standards": pair}))
    assert set(run.results) == {"C1n", "C100", "C10", "C100 : C10"}
    # Their sum exceeds what their product says by an eighth of the square of their difference.
    assert run.error_of("C10") == pytest.approx(-1e6 * apart**2 / 8, abs=1e-4)
    unmeasured = parts(run.results["C10"])[
        "Unmeasured values of C10n-1, C10n-2, taken within 5e-05 of nominal"
    ]
    assert unmeasured == pytest.approx(1.25 / 5**0.5, 1e-2)


def test_the_bipms_terms_give_its_groups_uncertainty():
    run = Run(EXAMPLES / "bipm-chain/campaign.toml", START)
    group = run.results["10 pF group"]
    assert 1e3 * group.u == pytest.approx(31, rel=0.03) and abs(run.error_of(group)) < 3 * group.u
    assert not run.warnings + run.said() and not len(run.record.room.time)
    resistances = {each.frequency: each for each in run.evaluation.results if each.standard == "R51k-1"}
    assert [1e3 * each.u for each in resistances.values()] == pytest.approx(
        [13.6, math.hypot(13.6, 17.5)], 0.05
    )
    assert resistances[1].unit == "µΩ/Ω" and "C10-1 to a reading of 27.8311 Ω" in prose(run)


def test_the_bipms_chain_is_exact_though_its_resistors_and_its_bath_move(tmp_path):
    dials = {"dials": {"resolution": 1e-6, "u": 1e-6}}
    bridges = dict.fromkeys(("hall", "scaling-1Hz", "ten-1Hz", "four-1Hz"), dials)
    # A thermometer of 1 Ω/K lets the readout resolve 0.1 mK.
    standards = {name: {"thermometer": {"slope": "10 Ω/K"}} for name in BANK}
    standards["coaxial"] = {"ac_dc": {"value": "40 nΩ/Ω"}}
    campaign = example(tmp_path, "bipm-chain", {"bridges": bridges}, station={"standards": standards})
    bench = still("R100", "R12k9", "R51k-1", "R51k-2", "coaxial", "C2n-1", "C2n-2", "C100-1", "C100-2", *BANK)
    bench["standards"]["R51k-1"] |= {"frequency_coefficient": "0.3 ppm/kHz", "time_constant": "1 ns"}
    run = Run(campaign, IDEAL | bench)
    assert max(abs(run.error_of(each)) for each in run.evaluation.results) < EXACT and not run.warnings
    assert run.results["R51k-1"].extras["time_constant"] == pytest.approx(1e-9, 1e-3)
    readings = run.record.readings.value[run.record.rows_of("readout", "thermometer")]
    assert len(readings) == 20 and abs(readings[0] - 27.8311) > 0.01


@pytest.mark.parametrize("diagonals", [1, 2])
def test_the_calculable_capacitor_is_exact_wherever_its_guard_stops(tmp_path, diagonals):
    campaign = example(
        tmp_path, "calculable-capacitor", station={"standards": {"cross": {"diagonals": diagonals}}}
    )
    run = Run(campaign, merged(IDEAL | CROSS, {"standards": {"cross": {"guard_spread": "2 µm"}}}))
    # The last digit of a fringe is 1.6e-10, and the unmeasured ballast leaves as much.
    assert {name: run.error_of(name) for name in run.results} == pytest.approx({"C1": 0, "C10": 0}, abs=5e-4)
    assert not run.warnings and run.results["C10"].reference == "cross"
    assert ("diagonals are taken to be equal" in prose(run)) == (diagonals == 1)
    found = parts(run.results["C10"])
    terms = ("Imperfections of cross", "Value of cross", "Ratio error 10:1", "Voltage coefficient of C1")
    assert [found[each] for each in terms] == pytest.approx([9.3, 5.4, 6, 10], abs=0.05)


def test_unequal_diagonals_raise_their_mean(tmp_path):
    """By (ln 2 / 8) x², which is 7.8 nF/F here."""
    campaign = example(tmp_path, "calculable-capacitor", {"injection_ratio": 3e-3})
    run = Run(campaign, merged(IDEAL | CROSS, {"standards": {"cross": {"diagonal_difference": 3e-4}}}))
    assert abs(run.error_of("C1")) < 1e-3


@pytest.mark.parametrize(("slip", "said"), [(1, "does not close in round 1"), (1e5, "the count must rise")])
def test_a_miscounted_fringe_is_noticed(tmp_path, monkeypatch, slip, said):
    attend, slips = BridgePhysics.attend, iter([slip])

    def careless(self, about):
        return attend(self, about) + next(slips, 0) if about["do"] == "read fringes" else attend(self, about)

    monkeypatch.setattr(BridgePhysics, "attend", careless)
    run = Run(example(tmp_path, "calculable-capacitor"), IDEAL | CROSS)
    assert said in run.warnings and all(abs(run.error_of(each)) < 2 * each.U for each in run.results.values())


WINDING = {
    "ratio_error": 7e-7,
    "ratio_error_quadrature": -2e-7,
    "ratio_error_per_volt": "2e-10 1/V",
    "asymmetry": 3e-6,
}


def test_straddling_and_a_bootstrap_find_one_ratio_error_and_its_voltage_dependence(tmp_path):
    run = Run(example(tmp_path, "ratio-calibration"), merged(IDEAL, {"bridge": WINDING}))
    (result,) = run.evaluation.results
    assert (result.level, result.value) == (37, pytest.approx(0.7, abs=1e-4)) and result.extras[
        "closure_dof"
    ] == 4
    assert (result.extras["quadrature"], result.extras["per_volt"]) == pytest.approx((-2e-7, 2e-10), 1e-3)
    # The closed forms of the two methods, from the nulls themselves.
    measure = run.record.setup.campaign.measure[0]
    nulls = zip(measure.positions(run.record.setup.station), run.record.notes("balance"), strict=False)
    found = [read_null(run.record, measure, position, note.data).imbalance.real for position, note in nulls]
    m, d = [(found[n] + found[n + 1]) / 2 for n in range(8, 16, 2)], found[16:]
    straddled = -(1.2 * m[0] + 0.8 * m[1] + 0.4 * m[2] + 0.2 * m[3])
    assert [straddled, sum(d[1:]) / 10 - d[0]] == pytest.approx([7e-7 + 63 * 2e-10] * 2, abs=1e-10)
    assert "The other parts of each ratio error" in prose(run)


def test_a_chain_uses_the_ratio_error_that_it_measures_with_its_budget(tmp_path):
    steps = [{"compare": ["C100", "C10-A"]}, {"bootstrap": True, "level": "50 V", "injection_ratio": 2e-4}]
    measure = {"auxiliaries": None, "repeats": 1, "ratios": None, "balances": steps}
    measure["ratio_errors"] = {"10:1": {"value": None, "u": None, "budget": "own.csv"}}
    files = {
        name: f"name,value (µF/F),u (µF/F)\nStray,{value},{u}\n"
        for name, value, u in [("own.csv", 0.1, 0.03), ("all.csv", 0.25, 0.04)]
    }
    campaign = example(tmp_path, "ratio-bridge", measure, files=files, top={"budget": "all.csv"})
    run = Run(campaign, IDEAL | still("C10-A"))
    error = run.results["ratio error 10:1"]
    assert [error.value, run.error_of(error), run.error_of("C10-A")] == pytest.approx(
        [0.5, 0, 0.25], abs=EXACT
    )
    assert error.u == pytest.approx(0.05, 1e-2) and parts(run.results["C10-A"])[
        "Ratio error 10:1 / Stray"
    ] == pytest.approx(30, 1e-3)
    assert "holds at 50 V, and is taken to be the same at 100 V" in run.warnings


@pytest.mark.parametrize(
    ("name", "measure", "standards", "cause"),
    [
        (
            "ratio-calibration",
            {"balances": [{"straddle": [[0, 1, 2], [0, 2, 4]]}], "bridges": None},
            {},
            "do not fix the ratio error",
        ),
        ("ratio-calibration", {"balances": [{"straddle": [[0, 1, 3]]}]}, {}, "lies midway"),
        ("ratio-calibration", {"balances": [{"straddle": [[0, 6, 12]]}]}, {}, "has taps 0 to n + 1"),
        ("ratio-calibration", {"offset_time": "0 s"}, {}, "cancels only in reversal"),
        ("ptb-chain", {"bridges": {"1nF": None}}, {}, 'no bridge "1nF"; did you mean'),
        (
            "ptb-chain",
            {"bridges": {"1nF": {"ratio_error": None}}, "ratios": None},
            {},
            "give bridges.1nF.ratio_error",
        ),
        ("ptb-chain", {"bridges": {"1nF": {"frequency": "1 kHz"}}}, {}, "cannot hold at two frequencies"),
        ("ptb-chain", {"bridges": {"1nF": {"budget": "none.csv"}}}, {}, "none.csv: no such file"),
        ("ptb-chain", {"bridges": {"1nF": {"ratio": 11}}}, {}, "% from balance"),
        ("ptb-chain", {"detector": None}, {}, "`manual = true`"),
        ("bipm-chain", {"thermometers": {"C10-2": None}}, {}, "say where its thermometer is read"),
        ("bipm-chain", {"thermometers": {"C10-2": {"channel": 7}}}, {}, "its channels are 1 to 4"),
        ("bipm-chain", {"thermometers": {"C10-2": {"channel": 1}}}, {}, "the same thermometer"),
        ("bipm-chain", {"bridges": {"ten": {"frequency": "0 Hz"}}}, {}, "cannot find a null at dc"),
        ("bipm-chain", {"bridges": {"ten": {"frequency": "1 Hz"}}}, {}, "needs a time_constant of 3 s"),
        ("bipm-chain", {"bridges": {"hall": {"level": "0.6 V"}}}, {}, "rating of QHR"),
        ("bipm-chain", {}, {"coaxial": {"ac_dc": None}}, "do not fix this mean"),
        (
            "calculable-capacitor",
            {"bridges": {"tapped": {"taps": {"four": {"ratio": 5}}}}},
            {},
            "% from balance",
        ),
        ("calculable-capacitor", {"bridges": {"tapped": {"taps": {"four": None}}}}, {}, 'no tap "four"'),
        (
            "calculable-capacitor",
            {"bridges": {"tapped": {"taps": {"four": {"ratio_error": None}}}}},
            {},
            "give bridges.tapped.taps.four.ratio_error",
        ),
        (
            "calculable-capacitor",
            {},
            {"cross": {"guard_in": None, "wavelength": None}},
            "has no guard to move",
        ),
    ],
)
def test_mistakes_are_refused_before_the_run(tmp_path, name, measure, standards, cause):
    assert cause in refusal(write_example(tmp_path, name, measure, station={"standards": standards}))
