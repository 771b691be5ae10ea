import itertools
import signal
from datetime import timedelta

import pytest
from support.campaigns import write_toml
from support.capacitors import EXAMPLES, ONE_BALANCE, QUIET, START, Run, capacitor, certificate, write_example

from nullpoint.acq.planning.plan import load_plan
from nullpoint.acq.reanalysis.results import load_record, load_results
from nullpoint.acq.running.launch import start
from nullpoint.acq.running.resuming import resume
from nullpoint.acq.running.simulation import Simulation
from nullpoint.acq.storage.journal import Journal
from nullpoint.analysis.documents.document import Plot, Table
from nullpoint.analysis.documents.plots import plot_svg
from nullpoint.analysis.evaluate import evaluate
from nullpoint.config.tomlfile import TomlFile


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    runs = {}
    for name in ("capacitance-meter", "ratio-bridge", "farad-chain"):
        runs[name] = Run(EXAMPLES / name / "campaign.toml", START, folder / f"{name}.h5")
        runs[name].archive = folder / f"{name}.h5"
    return runs


@pytest.mark.parametrize(
    ("name", "count"), [("capacitance-meter", 12), ("ratio-bridge", 3), ("farad-chain", 6)]
)
def test_each_example_finds_the_truth_and_describes_itself(examples, name, count):
    run = examples[name]
    assert run.error is None and len(run.evaluation.results) == count and not run.warnings
    for result in run.evaluation.results:
        assert ":" in result.standard or abs(run.error_of(result)) < 3 * result.u
    assert run.bench.clock.now() == pytest.approx(run.record.setup.campaign.measure[0].duration(), rel=0.3)
    blocks = run.evaluation.findings[0].describe()
    assert any(isinstance(block, Table) and "tan δ (1e-6)" in block.header for block in blocks)
    plots = [block for block in blocks if isinstance(block, Plot)]
    assert all("µF/F" in plot_svg(plot) for plot in plots[-2:] if name != "ratio-bridge")


@pytest.mark.parametrize("name", ["ratio-bridge", "farad-chain"])
def test_the_examples_bench_files_fit_them(name):
    plan = load_plan(EXAMPLES / name / "campaign.toml", sim=True)
    assert Simulation(plan, TomlFile.read(EXAMPLES / name / "bench.toml")).rack.bench.settings.seed == 1


def test_a_result_feeds_budget(examples, cli):
    run = examples["farad-chain"]
    result, outcome = run.results["C10"], cli("budget", run.archive, "--standard", "C10", "--json")
    assert [outcome.json[key] for key in ("value", "u", "dof")] == pytest.approx(
        [result.value, result.u, result.dof]
    )
    largest = max(outcome.json["components"], key=lambda each: each["share"])
    assert (largest["name"], largest["contribution"]) == ("Ratio error 10:1", pytest.approx(3 * 0.0018, 1e-4))
    assert "simulated" in outcome.err and "choose one with --standard" in cli("budget", run.archive).err
    meter = examples["capacitance-meter"].archive
    assert "choose one with --frequency" in cli("budget", meter, "--standard", "C10-A").err
    assert (
        "this is the last"
        in cli("budget", meter, "--standard", "C10-A", "--frequency", "1 kHz", "--json").err
    )


def test_a_series_feeds_drift(tmp_path, cli):
    measure = {"standards": ["C10-A"], "frequencies": ["1 kHz"], "schedule": {"every": "30 d", "times": 8}}
    campaign = write_example(tmp_path, "capacitance-meter", measure, top={"room": {"interval": "2 d"}})
    planted = {"deviation": "1 µF/F", "drift": "2 µF/F/year", "since": START["start"].date()}
    Run(campaign, START | {"seed": 1, "standards": {"C10-A": planted}}, tmp_path / "run.h5")
    found = cli("drift", tmp_path / "run.h5", "--at", "2028-01-11", "--json").json
    assert found["unit"] == "µF/F" and abs(found["slope"] - 2) < 3 * found["u_slope"] < 0.15
    assert abs(found["value"] - 3) < 3 * found["u"] < 0.3


def test_a_star_comparison_of_archives_finds_each_laboratorys_offset(tmp_path, cli):
    """Each offset is an error in the certificate of that laboratory's reference, which no run can see."""
    offsets = {"Pilot": 0.0, "A": 0.08, "B": -0.05, "C": 0.02}
    owned = {lab: f"{lab}-10" for lab in "ABC"}
    planted = {
        name: {"deviation": deviation, "drift": f"{drift} µF/F/year", "since": START["start"].date()}
        for name, deviation, drift in zip(owned.values(), (1e-6, -3e-6, 2e-6), (0.4, -0.3, 0.2), strict=True)
    }
    for seed, (lab, day) in enumerate([*itertools.product("ABC", (0, 170)), ("Pilot", 60)]):
        names = [owned[lab]] if lab in owned else list(owned.values())
        measure = ONE_BALANCE | {"balances": [{"compare": ["C100", name]} for name in names]}
        campaign = write_example(
            tmp_path / lab,
            "ratio-bridge",
            measure | {"integration": "3 s", "schedule": {"every": "3 d", "times": 3}},
            station={"name": lab, "standards": dict.fromkeys(names, capacitor("10 pF"))},
            files={"c100.csv": certificate(1.9 + offsets[lab], 0.015)},
        )
        standards = {name: planted[name] for name in names} | {"C100": {"deviation": 1.9e-6}}
        bench = {"seed": seed, "start": START["start"] + timedelta(day), "standards": standards}
        Run(campaign, bench | {"bridge": {"ratio_error": 4e-7}}, tmp_path / lab / f"{day}.h5")
    rows = "".join(f"{name},{lab},10 pF\n" for lab, name in owned.items())
    (tmp_path / "standards.csv").write_text(f"standard,owner,point\n{rows}", encoding="utf-8")
    star = {
        "pilot": "Pilot",
        "standards": "standards.csv",
        "archives": {lab: f"{lab}/*.h5" for lab in offsets},
    }
    (point,) = cli("compare", write_toml(tmp_path / "star.toml", {"star": star}), "--json").json["points"]
    assert {each["lab"]: each["value"] for each in point["labs"]} == pytest.approx(offsets, abs=0.005)
    assert [each["u"] for each in point["labs"]] == pytest.approx([0.0155] * 4, abs=0.001)


def interrupted(campaign, bench, archive, step):
    plan, calls, commit = load_plan(campaign, sim=True), itertools.count(), Journal.add_step
    simulation = Simulation(plan, TomlFile.read(write_toml(campaign.parent / "bench.toml", bench)))

    def interrupt(*arguments):
        if next(calls) == step:
            signal.raise_signal(signal.SIGINT)
        return commit(*arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Journal, "add_step", interrupt)
        return start(plan, archive, simulation)[0].status == "interrupted"


@pytest.mark.parametrize("step", [0, 5, 17, 30, 47, 60])
def test_a_bridge_resumes_with_the_nulls_that_are_missing(tmp_path, step):
    measure = ONE_BALANCE | {"schedule": {"every": "1 h", "times": 2}, "frame_readings": ["C10-A"]}
    measure["balances"] = [{"compare": ["C100", name]} for name in ("C10-A", "C10-B")]
    bench, archive = QUIET | {"standards": {"C10-A": {"deviation": 3e-6}}}, tmp_path / "run.h5"
    assert interrupted(write_example(tmp_path, "ratio-bridge", measure), bench, archive, step)
    before = load_record(archive)
    unfinished, nulls = evaluate(before), len(before.notes("balance"))
    assert len(unfinished.results) == 2 * (nulls // 4) and bool(nulls % 4) == any(
        "unfinished" in w for w in unfinished.warnings
    )
    unfinished.findings[0].describe()
    assert resume(archive)[0].status == "complete"
    after = load_record(archive)
    assert [event.data["place"] for event in after.notes("balance")] == [0, 1, 2, 3] * 2
    assert len(after.notes("frame")) == 1
    first, second = (each for each in evaluate(after).results if each.standard == "C10-A")
    assert [first.value, second.value] == pytest.approx([3, 3], abs=3e-4) and second.time - first.time > 2000


@pytest.mark.parametrize("step", [0, 6, 8, 14])
def test_a_meter_resumes_with_the_determinations_that_are_missing(tmp_path, step):
    measure = {
        "standards": ["C10-A"],
        "frequencies": ["1 kHz"],
        "repeats": 2,
        "schedule": {"every": "1 h", "times": 2},
    }
    assert interrupted(
        write_example(tmp_path, "capacitance-meter", measure), START, tmp_path / "run.h5", step
    )
    assert sum(each.count for each in load_results(tmp_path / "run.h5").results) == step // 4
    assert resume(tmp_path / "run.h5")[0].status == "complete"
    assert [each.count for each in load_results(tmp_path / "run.h5").results] == [2, 2]
