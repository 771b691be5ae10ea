"""Ranges, range resistors, amplifiers, tees, meters as standards and several unknowns, on the simulator."""

import csv
import math

import numpy as np
import pytest
from support.jobs import job
from support.transfers import EXAMPLES, Run, campaign, quiet

from nullpoint.acq.planning.plan import load_plan
from nullpoint.analysis.acdc.tee import rise
from nullpoint.analysis.results import name_of
from nullpoint.analysis.uncertainty.uncertain import Uncertain


def elapsed(run):
    return run.record.readings.elapsed[-1]


@pytest.mark.slow
def test_the_example_recovers_the_truth_on_every_range():
    run = Run(EXAMPLES / "transfer-standard/campaign.toml")
    assert len(run.results) >= 120 and not run.warnings()
    assert (np.abs(run.errors()) < [each.U for each in run.results]).all()


@pytest.fixture(scope="module")
def two_ranges(tmp_path_factory):
    """2 V on two ranges whose differences are far apart."""
    folder = tmp_path_factory.mktemp("ranges")
    rows = [{"range": "2.2 V", "level": "2 V"}, {"range": "7 V", "levels": ["2 V", "6 V"]}]
    bench = {"standards": {"792A": {"range_differences": {"2.2 V": "30 µV/V", "7 V": "-20 µV/V"}}}}
    path = job(folder, {"matrix": rows}, budget="budget.csv", defaults={"warm_up": "10 min"})
    return Run(path, quiet(bench, ("792A", "PMJTC-2")), folder / "run.h5"), folder / "run.h5"


def test_each_range_has_its_own_difference_under_the_standards_name(two_ranges):
    run, _ = two_ranges
    assert [(each.standard, each.extras["range"], each.reference) for each in run.results] == [
        ("792A", "2.2 V", "PMJTC-2"),
        ("792A", "7 V", "PMJTC-2"),
        ("792A", "7 V", "R-7V"),
    ]
    assert [each.value for each in run.results] == pytest.approx([30, -20, -20], abs=0.3)
    assert [run.truth(each, name_of(each)) for each in run.results] == pytest.approx([30, -20, -20])
    told = [each.data["instruction"] for each in run.record.notes("operator")]
    assert "Turn 792A from its 2.2 V range to its 7 V range" in told[0] and len(told) == 2


@pytest.mark.slow
def test_no_command_joins_two_ranges(two_ranges, cli, tmp_path):
    _, archive = two_ranges
    combined = cli("analyze", archive, "--combine", "--json").json["results"]
    assert sorted(round(each["value"]) for each in combined) == [-20, -20, 30]
    assert "--range" in cli("budget", archive).err
    budget = cli("budget", archive, "--range", "7V", "--level", "2 V", "--json").json
    assert budget["value"] == pytest.approx(-20, abs=0.3)

    ladder = ("--reference", "PMJTC-2", "--level-dependence", "0.1 ppm", "--certificates", tmp_path)
    assert cli("ladder", archive, *ladder).code == 0
    rows = list(csv.reader((tmp_path / "792a.csv").read_text("utf-8-sig").splitlines()))[2:]
    assert [(row[-1], round(float(row[2]))) for row in rows] == [("2.2 V", 30), ("7 V", -20), ("7 V", -20)]

    assert cli("export", archive, "--table", "participant", "--out", tmp_path / "lab.csv").code == 0
    points = csv.DictReader((tmp_path / "lab.csv").read_text("utf-8-sig").splitlines())
    assert [row["point"] for row in points][:2] == ["2.2 V range, 2 V, 1 kHz", "7 V range, 2 V, 1 kHz"]
    assert "differ in range" in cli("drift", archive).err

    assert cli("export", archive, "--out", tmp_path / "results.csv").code == 0
    units = [f"--column={key}={key} (µV/V)" for key in ("value", "u", "u_A", "U")]
    units.append("--column=level=level (V)")
    done = cli("import", tmp_path / "results.csv", *units, "--out", tmp_path / "old.h5")
    assert done.code == 0, done.err
    again = cli("analyze", tmp_path / "old.h5", "--combine", "--json").json["results"]
    assert sorted(each["range"] for each in again) == ["2.2 V", "7 V", "7 V"]


def test_progress_names_the_range_and_level(tmp_path, cli):
    done = cli("run", job(tmp_path, {"level": "6 V"}), "--sim", "--out", tmp_path / "run.h5")
    assert "792A (7 V range) at 6 V, " in done.err


@pytest.mark.parametrize(
    ("level", "wiring", "said"),
    [
        (
            "1000 V",
            {"wrong_range": {"792A": "22 mV"}},
            "as it would on its 22 mV range. It should be on its 1000",
        ),
        ("1000 V", {"wrong_range": {"792A": "220 V"}}, "as it would on its 220 V range"),
        ("2 V", {"wrong_range": {"792A": "7 V"}}, "on its 2.2 V range"),
        ("200 V", {"wrong_resistor": {"PMJTC-2": ""}}, "with no range resistor. It should be behind R-220V"),
        ("200 V", {"wrong_resistor": {"PMJTC-2": "R-70V"}}, "as it would behind R-70V"),
        ("20 mV", {"amplifier_left_in": True}, "as it would through booster"),
    ],
)
def test_a_slip_is_caught_before_it_does_harm(tmp_path, level, wiring, said):
    boosted = {"level": "1000 V", "frequencies": ["100 kHz"], "ac_amplifier": "booster"}
    run = Run(job(tmp_path, {"level": level}, boosted), {"wiring": wiring}, fails=True)  # it asserts no harm
    assert said in str(run.error) and set(run.record.steps.phase) == {"trial"}


@pytest.mark.parametrize(("asked", "left"), [("700 V", "1000 V"), ("1000 V", "700 V")])
def test_a_neighbouring_range_is_told_apart(tmp_path, asked, left):
    station = {"standards": {"792A": {"ranges": {"700 V": {"resistance": "200 kΩ"}}}}}
    path = job(tmp_path, {"level": "600 V", "range": asked}, station=station)
    run = Run(path, {"wiring": {"wrong_range": {"792A": left}}}, fails=True)
    assert f"on its {asked} range" in str(run.error) and set(run.record.steps.phase) == {"trial"}


def test_a_range_resistors_own_difference_is_found_with_its_converter_taken_out(tmp_path):
    converter = {"kind": "thermal-converter", "rated": "2.2 V", "output": "8 mV", "resistance": "440 Ω"}
    resistor = {"kind": "range-resistor", "rated": "22 V", "resistance": "4 kΩ"}
    station = {"standards": {"TC": converter | {"certificate": "r-1000v.csv"}, "R-X": resistor}}
    test = {"standard": "TC", "resistor": "R-X", "voltmeter": "meter_test"}
    path = job(tmp_path, {"level": "20 V", "test": test, "frequencies": ["100 kHz"]}, station=station)
    (result,) = Run(
        path, quiet({"standards": {"R-X": {"difference": "-15 µV/V"}}}, ("TC", "PMJTC-2"))
    ).results
    assert (result.standard, result.value) == ("R-X", pytest.approx(-15, abs=0.4))


def test_1000_volts_at_100_khz_comes_through_an_amplifier_that_is_high(tmp_path):
    path = job(tmp_path, {"level": "1000 V", "frequencies": ["100 kHz"], "ac_amplifier": "booster"})
    bench = {"instruments": {"booster": {"gain_error": "15 %"}}, "standards": {"792A": {"burn_out": 1.02}}}
    run = Run(path, quiet(bench, ("792A", "PMJTC-2")))
    assert run.errors() == pytest.approx([0], abs=0.5) and run.results[0].level == 1000


@pytest.mark.parametrize("gain", [6, 10])
def test_an_amplifier_on_a_far_higher_gain_is_found_without_harm(tmp_path, gain):
    plan = load_plan(campaign(tmp_path, "acdc-rf-amplifier", frequencies=["10 MHz"]), sim=True)
    faults = [{"kind": "gain", "instrument": "generator", "after": "0 s", "error": f"{gain - 1}00 %"}]
    assert "booster had about" in str(Run(plan, {"faults": faults}, fails=True).error)


@pytest.mark.slow
def test_the_wideband_output_and_external_sense_serve_in_a_campaign(tmp_path):
    wideband = {"model": "fluke-5720a", "variant": None, "wideband": True}
    station = {"instruments": {"generator": wideband, "dc": {"external_sense": True}}}
    run = Run(campaign(tmp_path, "acdc-rf", station=station, frequencies=["30 MHz"]))
    assert abs(run.errors()[0]) < 5 * run.results[0].u_a + 0.5


@pytest.mark.slow
def test_an_interrupted_job_resumes_on_its_range(tmp_path, cli):
    dead = {"faults": [{"kind": "dead", "instrument": "meter_ref", "after": "45 min", "lasts": "1 h"}]}
    path = job(tmp_path, {"levels": ["2 V", "6 V"]})
    path.write_text("retries = 0\n" + path.read_text("utf-8"), "utf-8")
    assert len(Run(path, dead, tmp_path / "run.h5", fails=True).results) == 1
    done = cli("resume", tmp_path / "run.h5", "--json")
    assert [each["range"] for each in done.json["results"]] == ["2.2 V", "7 V"], done.err


def test_the_rise_along_an_arm_is_the_published_one():
    assert rise(Uncertain(0.02), Uncertain(3e-12), 800, 50e6, 50).value == pytest.approx(1.2e-3, abs=1e-5)


@pytest.mark.parametrize(("plane", "shift"), [("connector", 0), ("centre", -9.87e-3)])
def test_4_volts_at_100_mhz_is_corrected_for_unequal_arms(tmp_path, plane, shift):
    """The test's 30 mm and 4 pF give a = 1.969e-3 + 7.901e-3, by hand."""
    tee = {"test": "30 mm", "result_at": plane}
    path = campaign(tmp_path, "acdc-rf-amplifier", frequencies=["100 MHz"], tee=tee)
    run = Run(path, quiet({"standards": {"TVC-4B": {"difference": "0 µV/V"}}}, ("TVC-4A", "TVC-4B")))
    (result,) = run.results
    assert result.value == pytest.approx(shift * 1e6, abs=25) and result.level == 4
    assert any(each.name == "Capacitance of TVC-4A" for each in result.components)


METER = {
    "instruments": {"fluke": {"model": "fluke-5790b", "address": "GPIB0::6::INSTR"}},
    "standards": {"5790B": {"kind": "acdc-meter", "instrument": "fluke"}},
}


def test_a_5790_is_the_unknown_on_ranges_that_it_sets_itself(tmp_path):
    truth = {"2.2 V": "12 µV/V", "7 V": "-9 µV/V"}
    rows = [{"level": "2.2 V"}, {"level": "2.1 V", "range": "7 V"}]
    path = job(tmp_path, {"test": "5790B", "matrix": rows}, station=METER)
    bench = {"standards": {"5790B": {"range_differences": truth}}, "instruments": {"fluke": {"noise": 0}}}
    bench = quiet(bench, ("5790B", "PMJTC-2"))
    run = Run(path, bench)
    assert {each.extras["range"]: each.value for each in run.results} == pytest.approx(
        {"2.2 V": 12, "7 V": -9}, abs=0.5
    )
    assert not run.record.notes("operator")


def test_a_5790_is_the_reference(tmp_path, cli):
    station = METER | {"standards": {"5790B": METER["standards"]["5790B"] | {"certificate": "fluke.csv"}}}
    path = job(tmp_path, {"reference": "5790B", "level": "6 V"}, station=station)
    rows = "range,frequency,value (µV/V),u (µV/V)\n2.2 V,1 kHz,50,2\n7 V,1 kHz,-17,2\n7 V,1.1 MHz,0,9\n"
    (tmp_path / "fluke.csv").write_text(rows, "utf-8")
    run = Run(path, quiet({"instruments": {"fluke": {"noise": 0}}}, ("5790B", "792A")))
    assert run.errors() == pytest.approx([0], abs=0.5) and run.results[0].extras["reference_range"] == "7 V"
    job(tmp_path, {"reference": "5790B", "level": "6 V", "frequencies": ["1.1 MHz"]}, station=station)
    assert "outside the 10 Hz to 1 MHz" in cli("check", path, "--sim").err


@pytest.mark.slow
def test_a_5790_reads_the_voltage_across_a_shunt(tmp_path):
    test = {"standard": "5790B", "voltmeter": None, "shunt": "SHUNT-X", "as_pair": True}
    path = campaign(tmp_path, "acdc-current", -1, station=METER, test=test)
    run = Run(path, {"instruments": {"fluke": {"noise": 0}}})
    (result,) = run.results
    assert result.value == pytest.approx(
        run.truth(result) + run.truth(result, "5790B"), abs=5 * result.u_a + 0.5
    )


def test_the_operator_stands_in_for_the_meters_and_the_switch(cli):
    path = EXAMPLES / "acdc-manual/campaign.toml"
    run = Run(path)
    assert (np.abs(run.errors()) < [each.U for each in run.results]).all() and len(run.results) == 2
    assert "the operator works" in cli("check", path, "--sim").out


UNKNOWNS = {"SJTC-7": ("meter_test", 25), "B": ("meter_b", -40), "C": ("meter_c", 8)}


def several(folder, count=3, **keys):
    converter = {"kind": "thermal-converter", "rated": "1.5 V", "resistance": "400 Ω"}
    station = {
        "instruments": {
            name: {"model": "keithley-2182a", "address": f"GPIB0::{at}::INSTR"}
            for at, name in ((11, "meter_b"), (12, "meter_c"))
        },
        "standards": {"B": converter | {"output": "12 mV"}, "C": converter | {"output": "50 mV"}},
    }
    tests = [{"standard": name, "voltmeter": meter} for name, (meter, _) in UNKNOWNS.items()]
    return campaign(folder, station=station, test=tests[:count], **keys)


def truths(**more):
    return {
        "standards": {name: {"difference": f"{delta} µV/V"} for name, (_, delta) in UNKNOWNS.items()} | more
    }


def test_three_unknowns_take_the_time_of_one_and_share_the_references_noise(tmp_path):
    bench = truths(**{"PMJTC-1": {"random_walk": "2 µV/V"}})
    three, one = (Run(several(tmp_path / str(n), n, repeats=10), bench) for n in (3, 1))
    assert elapsed(three) <= 1.3 * elapsed(one)
    assert [each.standard for each in three.results] == list(UNKNOWNS)
    # The reference wanders by far more than the unknowns do, and that cancels between them.
    first, second, third = (each.quantity for each in three.results)
    for difference, truth in ((first - second, 65), (third - second, 48)):
        assert difference.u < three.results[0].u_a / 3
        assert difference.value == pytest.approx(truth, abs=4 * difference.u)
    assert math.isclose(first.u, math.hypot(*(each.u for each in three.results[0].components)), rel_tol=1e-6)


def test_the_proofs_cover_every_unknown(tmp_path):
    frozen = {"faults": [{"kind": "frozen", "instrument": "meter_c", "after": "25 min"}]}
    run = Run(several(tmp_path), frozen, fails=True)
    assert "C on meter_c" in str(run.error) and not run.results


@pytest.mark.slow
def test_the_fast_protocol_watches_the_settling_of_every_unknown(tmp_path):
    """The last one alone is heated by ac, which takes minutes."""
    keys = {"settle": "auto", "target": "0.5 µV/V", "repeats": None, "readings": None}
    run = Run(several(tmp_path, **keys), truths(C={"difference": "8 µV/V", "ac_heating": "20 µV/V"}))
    assert (np.abs(run.errors()[:2]) < [4 * each.u_a + 0.3 for each in run.results[:2]]).all()
    unsettled = [each for each in run.evaluation.warnings if "not settled" in each]
    assert [each.split()[0] for each in unsettled] == ["C"]
    assert all(each.u_a <= 0.5 for each in run.results[:2])
