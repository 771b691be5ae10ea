"""Benches that differ from their station, and runs that are disturbed. Each case.json says what is right."""

import json
import shutil
import signal
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from support.ordeals import is_live, running, wait_for
from support.served import served
from support.transfers import Run

from nullpoint.acq import load_record, load_results

CASES = Path(__file__).parents[2] / "cases/bench"
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs sh, and POSIX signals")
pytestmark = pytest.mark.slow  # each kind has a quicker test beside its code


@pytest.fixture
def case(tmp_path, monkeypatch):
    def copy(name):
        monkeypatch.chdir(shutil.copytree(CASES / name, tmp_path / name))
        for common in ("budget.toml", "pmjtc-1.csv"):
            shutil.copy(CASES / common, common)

    return copy


def simulated(fails=False):
    """It also asserts that nothing was harmed, and that every result covers the truth."""
    run = Run(Path("campaign.toml"), Path("bench.toml"), Path("run.h5"), fails)
    assert all(abs(each.value - run.truth(each)) < each.U for each in run.results)
    return run


@pytest.mark.parametrize("name", ["burn-ac-high", "burn-at-high-frequency", "outage-two-minutes"])
def test_every_point_is_measured_and_nothing_is_harmed(case, name):
    case(name)
    assert [each.count for each in simulated().results] == [6, 6, 6]


@pytest.mark.parametrize("name", ["meter-stuck", "switch-not-moving"])
def test_a_bench_that_stops_following_gives_no_result_from_then_on(case, name):
    case(name)
    run = simulated(fails=True)
    assert "did not follow" in str(run.error) and [each.frequency for each in run.results] == [1e3]


def test_swapped_similar(case):
    case("swapped-similar")
    run = simulated(fails=True)
    assert "swapped" in str(run.error) and not run.results


def test_level_220_mv_range(case, cli):
    case("level-220mV-range")
    outcome = cli(*json.loads(Path("case.json").read_text("utf-8"))["args"])
    assert outcome.code == 2 and "would get 94.7 mV" in outcome.err and not Path("run.h5").exists()


def test_level_lowered_by_matching(case):
    case("level-lowered-by-matching")
    run = simulated()
    assert [each.level for each in run.results] == pytest.approx([1.142] * 3, rel=0.01)
    assert "1.14" in " ".join(run.evaluation.warnings)


def test_high_voltage(case, cli):
    case("high-voltage")
    checked = cli("check", "campaign.toml", "--sim")
    assert "250 V" in checked.out and "hazard" in (checked.out + checked.err).lower()
    assert simulated().warnings().count("until a person agrees") == 2


def test_one_frequency_stops_all(case, cli):
    case("one-frequency-stops-all")
    first, again = json.loads(Path("case.json").read_text("utf-8"))["steps"]
    assert cli(*first).code == 1
    found = cli("analyze", "run.h5", "--json").json
    assert sorted(each["frequency"] for each in found["results"]) == [1e3, 2e4, 1e5]
    assert "1 MHz failed" in " ".join(found["warnings"])
    assert cli(*again, "--skip-failed").code == 0


@contextmanager
def three_determinations_into(bench, archive):
    def measured():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.3)
        return len(load_record(archive).notes("determination")) >= 3

    with running(bench, "run", bench.campaign, "--out", archive) as process:
        wait_for(measured, "three determinations", within=300)
        yield process


def serve(file="bench.toml"):
    return served("campaign.toml", Path(file).absolute())


def notified(bench):
    path = bench.campaign.with_name("notified.txt")
    return path.read_text().split() if path.exists() else []


@posix
def test_folder_vanishes(case):
    case("folder-vanishes")
    Path("gone").mkdir()
    with serve() as bench, three_determinations_into(bench, Path("gone/run.h5").absolute()) as process:
        shutil.rmtree("gone")
        said = str(process.stderr.read())
        rescued = Path(said.rpartition("the archive is ")[2].partition(".h5")[0] + ".h5")
        assert process.wait(60) == 1 and "safe in" not in said and "complete" not in notified(bench)
        assert load_results(rescued).results[0].count == 7


@posix
def test_resume_ignores_lower_rating(case, cli):
    case("resume-ignores-lower-rating")
    with serve() as bench:
        with three_determinations_into(bench, Path("run.h5")) as process:
            process.kill()
            process.stderr.read()  # ends when the guard has gone too
        before, _, after = bench.station.read_text("utf-8").rpartition('rated = "1.5 V"')
        bench.station.write_text(f'{before}rated = "1 V"{after}', "utf-8")
        since = len(bench.log("state"))
        outcome = cli("resume", "run.h5", "--yes", "--station", bench.station)
        assert outcome.code == 2 and "above the 1 V rating of SJTC-7" in outcome.err
        assert not any(any(state["sources"].values()) for state in bench.log("state")[since:])


@posix
def test_resume_other_converter(case, cli):
    case("resume-other-converter")
    with serve() as bench, three_determinations_into(bench, Path("run.h5")) as process:
        process.terminate()
        process.stderr.read()
    with serve("bench2.toml") as bench:
        outcome = cli("resume", "run.h5", "--yes", "--station", bench.station)
        assert outcome.code == 1 and "from its earlier output" in outcome.err and not is_live(bench)
    assert all(abs(each.value - 5) < each.U for each in load_results("run.h5").results)


@posix
def test_runner_suspended(case):
    case("runner-suspended")
    with serve() as bench, three_determinations_into(bench, Path("run.h5")) as process:
        process.send_signal(signal.SIGSTOP)
        wait_for(lambda: notified(bench), "a notice")
        assert not is_live(bench) and load_results("run.h5").status != "running"
        process.send_signal(signal.SIGCONT)
        assert process.wait(60) == 1 and not is_live(bench)


@posix
def test_safe_force_undone(case, cli):
    case("safe-force-undone")
    with serve() as bench, three_determinations_into(bench, Path("run.h5")) as process:
        assert cli("safe", bench.station, "--force").code == 0
        since = len(bench.log("state"))
        assert process.wait(60) == 1 and not is_live(bench)
        assert not any(any(state["sources"].values()) for state in bench.log("state")[since:])
    assert load_record("run.h5").status == "interrupted"
