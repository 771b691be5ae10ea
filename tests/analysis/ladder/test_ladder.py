"""`nullpoint ladder` on simulated archives, against the bench's hidden truth."""

import math
import shutil
import tomllib
from datetime import UTC, date, datetime

import numpy as np
import pytest
import tomli_w
from support.transfers import EXAMPLES, SHORT, Run, campaign, quiet

from nullpoint.acq.running.simulation import simulate

STEP = ("--level-dependence", "0.2 ppm")
NAMES = [f"PMJTC-{n}" for n in range(1, 5)]


def ladder_run(folder, measures, bench=None, station=None, **keys):
    """Some of the example's comparisons, shortened."""
    path = campaign(folder, "acdc-ladder", station=station)
    every = tomllib.loads((EXAMPLES / "acdc-ladder/campaign.toml").read_text("utf-8"))["measure"]
    written = tomllib.loads(path.read_text("utf-8")) | {
        "measure": [every[n] | SHORT | keys for n in measures]
    }
    path.write_text(tomli_w.dumps(written), "utf-8")
    run = simulate(path, bench, folder / "run.h5")
    assert run.error is None
    return folder / "run.h5"


def by_node(point):
    return {(each["standard"], each["level"]): each for each in point["standards"]}


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    archive = tmp_path_factory.mktemp("ladder") / "ladder.h5"
    run = simulate(EXAMPLES / "acdc-ladder/campaign.toml", out=archive)
    assert run.error is None and not run.bench.harm
    return archive, run.bench


@pytest.fixture(scope="module")
def apart(tmp_path_factory):
    """One archive for each comparison, with differences so large that their products show."""
    folder = tmp_path_factory.mktemp("apart")
    planted = {"PMJTC-2": "5000 ppm", "PMJTC-3": "-4000 ppm", "PMJTC-4": "3000 ppm"}
    bench = quiet({"standards": {name: {"difference": each} for name, each in planted.items()}}, NAMES)
    return [ladder_run(folder / str(n), [n], bench) for n in range(4)]


def test_the_example_recovers_the_truth(cli, example, tmp_path):
    archive, bench = example
    found = cli("ladder", archive, *STEP, "--json", "--report", tmp_path / "r.html").json
    assert (found["reference"], found["unit"], found["simulated"]) == ("PMJTC-1", "µV/V", True)
    assert [point["frequency"] for point in found["points"]] == [1e3, 2e4, 1e5] and not found["warnings"]
    for point in found["points"]:
        assert len(point["standards"]) == 5 and len(point["loops"]) == 1
        assert np.diag(point["covariance"]) == pytest.approx([each["u"] ** 2 for each in point["standards"]])
        for each in point["standards"]:
            truth = bench.truth(each["standard"], each["level"], point["frequency"], 0) * 1e6
            # The simulated certificate is exact, so its share of U is no help here.
            own = math.sqrt(max(each["u"] ** 2 - point["standards"][0]["u"] ** 2, 1e-12))
            assert abs(each["value"] - truth) < 3 * own
    assert "PMJTC-1 → PMJTC-2 → PMJTC-3 → PMJTC-1" in (tmp_path / "r.html").read_text(encoding="utf-8")
    assert f'nullpoint ladder "{archive}" --level-dependence' in cli("analyze", archive).err


def test_its_certificate_serves_the_next_campaign(cli, example, tmp_path):
    archive, bench = example
    solved = cli("ladder", archive, *STEP, "--json", "--certificates", tmp_path / "new").json
    stated = by_node(solved["points"][2])["PMJTC-4", 2.8]
    station = {"standards": {"PMJTC-4": {"certificate": "new/pmjtc-4.csv"}}}
    arms = {"reference": {"standard": "PMJTC-4"}, "test": {"standard": "PMJTC-3"}}
    keys = {"frequencies": ["100 kHz"], "bare_difference": None}
    path = campaign(tmp_path, "acdc-ladder", 3, station, **arms, **keys)
    (result,) = Run(path).results
    assert result.value - result.extras["difference"] == pytest.approx(stated["value"], abs=1e-9)
    (part,) = (each for each in result.components if each.name == "Certificate of PMJTC-4")
    assert (part.u, part.dof) == pytest.approx((stated["u"], stated["dof"]), rel=1e-4)
    assert abs(result.value - bench.truth("PMJTC-3", 2.8, 1e5, 0) * 1e6) < result.U
    assert "SIMULATED" in (tmp_path / "new/pmjtc-4.csv").read_text(encoding="utf-8-sig")
    # It holds only at the level at which it was found, and is never replaced.
    path = campaign(tmp_path, "acdc-ladder", 3, station, **arms, **keys, level="1 V")
    assert "never extrapolated" in cli("check", path, "--sim").err
    again = cli("ladder", archive, "--level-dependence", "1 ppm", "--certificates", tmp_path / "new")
    assert again.code == 2 and "never overwritten" in again.err


def test_many_archives_and_large_differences_solve_exactly(cli, apart):
    (point,) = cli("ladder", *apart, "--level-dependence", "0", "--json").json["points"]
    values = [each["value"] for each in point["standards"]]
    # Adding the differences, and not multiplying the ratios, would be off by 28 µV/V or more.
    assert values == pytest.approx([0.4, 5000, -4000, -4000, 3000], abs=0.6)
    assert [each["u"] for each in point["standards"]] == pytest.approx([0.5] * 5, abs=0.15)


def test_level_dependence_from_a_table_moves_what_lies_beyond_it(cli, apart, tmp_path):
    (tmp_path / "step.csv").write_text("frequency,value (ppm),u (ppm)\n1 kHz,2,3\n", encoding="utf-8")
    before, after = (
        by_node(cli("ladder", *apart, "--level-dependence", flag, "--json").json["points"][0])
        for flag in ("0 ppm", f"PMJTC-3={tmp_path / 'step.csv'}")
    )
    assert [after[node]["value"] - before[node]["value"] for node in before] == pytest.approx(
        [0, 0, 0, 2, 2], abs=0.01
    )
    assert after["PMJTC-4", 2.8]["u"] == pytest.approx(math.hypot(before["PMJTC-4", 2.8]["u"], 3), rel=0.01)


def test_a_standard_that_changed_breaks_the_loop(cli, apart, tmp_path):
    planted = {"PMJTC-2": {"difference": "5010 ppm"}, "PMJTC-3": {"difference": "-4000 ppm"}}
    changed = ladder_run(tmp_path, [2], quiet({"standards": planted}, NAMES))
    outcome = cli("ladder", *apart[:2], changed, "--json")
    (point,) = outcome.json["points"]
    assert point["loops"][0]["value"] == pytest.approx(-10 / 1.005, abs=0.6)
    assert "fail to close" in outcome.err and point["enlarged"] > 5
    assert all(each["U"] > 10 / 3 for each in point["standards"][1:])


def test_a_recipe_moves_the_whole_ladder(cli, apart, tmp_path):
    (tmp_path / "new.csv").write_text("frequency,value (ppm),u (ppm)\n1 kHz,10.4,2\n", encoding="utf-8")
    (tmp_path / "r.toml").write_text('[certificates]\nPMJTC-1 = "new.csv"', encoding="utf-8")
    (point,) = cli("ladder", *apart[:3], "--recipe", tmp_path / "r.toml", "--json").json["points"]
    assert [each["value"] for each in point["standards"]] == pytest.approx([10.4, 5010.05, -3990.04], abs=0.6)
    assert [each["u"] for each in point["standards"]] == pytest.approx([2, 2, 2], abs=0.05)


def test_one_comparison_of_shunts_gives_what_analyze_does(cli, tmp_path):
    (result,) = Run(campaign(tmp_path, "acdc-current", -1), out=tmp_path / "run.h5").results
    found = cli("ladder", tmp_path / "run.h5", "--reference", result.reference, "--json").json
    solved = by_node(found["points"][0])[result.standard, 5]
    assert (solved["value"], solved["u"], solved["dof"]) == pytest.approx(
        (result.value, result.u, result.dof)
    )
    assert found["unit"] == "µA/A"


def test_a_part_with_no_path_is_named(cli, apart):
    outcome = cli("ladder", apart[0], apart[3])
    assert outcome.code == 0 and "no chain of comparisons joins PMJTC-3, PMJTC-4 to PMJTC-1" in outcome.err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ((), "PMJTC-3 carries the ladder from 1.4 V to 2.8 V"),
        (("--level-dependence", "0.2"), "like"),
        (("--level-dependence", "-1 ppm"), "like"),
        (("--level-dependence", "1 V"), "wrong unit"),
        (("--level-dependence", "PMJTC3=1 ppm"), "PMJTC-3"),
        ((*STEP, *STEP), "twice"),
        ((*STEP, "--reference", "PMJTC-2"), "has no certificate"),
        ((*STEP, "--reference", "nothing"), "no comparison has"),
    ],
)
def test_wrong_flags_are_refused(cli, apart, flags, cause):
    outcome = cli("ladder", *apart, *flags)
    assert outcome.code == 2 and cause in outcome.err


def test_archives_that_do_not_belong_together_are_refused(cli, apart, tmp_path):
    def refusal(*archives):
        outcome = cli("ladder", *archives)
        assert outcome.code == 2
        return outcome.err

    assert "would count twice" in refusal(apart[0], shutil.copy(apart[0], tmp_path / "copy.h5"))
    (tmp_path / "other.csv").write_text("frequency,value (ppm),u (ppm)\n1 kHz,1,1\n", encoding="utf-8")
    renewed, swapped = (
        ladder_run(tmp_path / serial, [0], station={"standards": {"PMJTC-1": {"serial": serial, **keys}}})
        for serial, keys in (("1", {"certificate": "../other.csv"}), ("2", {}))
    )
    assert "different certificates" in refusal(apart[0], renewed)
    assert "serial number" in refusal(renewed, swapped)


def test_a_standard_that_drifts_between_its_rungs_is_followed(cli, tmp_path):
    """PMJTC-2 gains 4 µV/V in the two years between its calibration and its use."""
    keys = {"calibrated": date(2026, 1, 1), "drift": "2 µV/V/year", "u_drift": "0.5 µV/V/year"}
    runs = []
    for measure, year, difference in ((0, 2026, 1), (2, 2028, 5)):
        planted = {"PMJTC-2": {"difference": f"{difference} ppm"}, "PMJTC-3": {"difference": "-3 ppm"}}
        bench = quiet({"standards": planted, "start": datetime(year, 1, 1, tzinfo=UTC)}, NAMES)
        runs.append(ladder_run(tmp_path / str(year), [measure], bench, {"standards": {"PMJTC-2": keys}}))
    (point,) = cli("ladder", *runs, "--json").json["points"]
    assert [each["value"] for each in point["standards"]] == pytest.approx([0.4, 5, -3], abs=0.1)
    assert [each["u"] for each in point["standards"]] == pytest.approx([0.5, 1.118, 1.118], abs=0.01)
