"""The runner in its own process, on real links, against a simulator that reports its own state."""

import io
import os
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from support.ordeals import (
    REAL_TIME_BENCH,
    TRUTH,
    WITHIN,
    Tally,
    fill_disk,
    finish,
    is_live,
    kill,
    real_time_campaign,
    running,
    until_safe,
    wait_for,
)
from support.served import served

from nullpoint.acq.reanalysis.results import load_record

posix = pytest.mark.skipif(sys.platform != "linux", reason="sends Linux signals, and sets its limits")
NOTIFY = "import os\nopen('told', 'a').write(os.environ['NULLPOINT_STATUS'] + ' ')"


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    campaign = real_time_campaign(tmp_path_factory.mktemp("real"), 2, notify=[sys.executable, "-c", NOTIFY])
    with served(campaign, REAL_TIME_BENCH) as bench:
        yield bench


def guard_of(process):
    children = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
    for child in children:
        with suppress(OSError):
            if b"acq.safety.guard" in Path(f"/proc/{child}/cmdline").read_bytes():
                return int(child)
    return None


def test_the_contract_campaign_in_real_time_through_pyvisa(bench, tmp_path, cli, monkeypatch):
    import pyvisa.resources

    opened, original = [], pyvisa.resources.Resource.open
    monkeypatch.setattr(
        pyvisa.resources.Resource, "open", lambda *a, **k: opened.append(1) or original(*a, **k)
    )
    answer = cli("run", bench.campaign, "--yes", "--json", "--out", tmp_path / "run.h5").json
    assert answer["simulated"] and answer["results"][0]["value"] == pytest.approx(TRUTH, abs=WITHIN)
    assert len(opened) >= 5 and not is_live(bench)
    record = load_record(tmp_path / "run.h5")
    steps = record.steps.number[record.steps.phase == "measure"]
    first = record.readings.elapsed[np.searchsorted(record.readings.step, steps)]
    assert (first - record.steps.elapsed[steps]).min() >= 0.5


@pytest.mark.parametrize(("typed", "code"), [("", 2), ("n\n", 1), ("\n", 1)])
def test_nothing_is_energised_without_a_yes(bench, tmp_path, cli, monkeypatch, typed, code):
    monkeypatch.setattr("sys.stdin", io.StringIO(typed))
    changes = len(bench.log("state"))
    assert cli("run", bench.campaign, "--out", tmp_path / "run.h5").code == code
    assert len(bench.log("state")) == changes and not list(tmp_path.iterdir())


@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_makes_the_bench_safe_however_often_it_comes(bench, tmp_path, name):
    with running(bench, "run", bench.campaign, "--out", tmp_path / "run.h5") as process:
        if name == "SIGHUP":
            process.stderr.close()  # the console has gone
        for _ in range(5):
            process.send_signal(getattr(signal, name))
            time.sleep(0.003)
        process.wait()
    assert not is_live(bench)
    record = load_record(tmp_path / "run.h5")
    assert record.status == "interrupted" and record.notes("ended")[0].data["unconfirmed"] == []


@posix
@pytest.mark.slow
def test_kills_lose_nothing_and_leave_nothing_on(bench, tmp_path, cli):
    archive = tmp_path / "run.h5"
    tally = Tally(bench, archive)
    with running(bench, "run", bench.campaign, "--out", archive) as process:
        for command in (["run", bench.campaign, "--yes"], ["check", bench.campaign], ["safe", bench.station]):
            second = cli(*command)
            assert second.code == 1 and f"process {process.pid}" in second.err and "run.h5" in second.err
        assert cli("analyze", archive, "--json").json["status"] == "running"
        assert kill(bench, process) is not None
    assert tally.check(in_flight=1).status == "interrupted"
    assert (bench.campaign.parent / "told").read_text().endswith("killed ")
    with running(bench, "resume", archive) as process:
        wait_for(lambda: load_record(archive).notes("determination"), "a determination")
        assert kill(bench, process) is not None
    assert finish(tally, 2) < WITHIN


@posix
def test_safe_does_by_hand_what_a_dead_guard_could_not(bench, tmp_path, cli):
    with running(bench, "run", bench.campaign, "--out", tmp_path / "run.h5") as process:
        first = guard_of(process)
        os.kill(first, signal.SIGKILL)
        wait_for(lambda: guard_of(process) not in (None, first), "a new guard")
        wait_for(lambda: is_live(bench), "a source on")
        process.send_signal(signal.SIGSTOP)
        os.kill(guard_of(process), signal.SIGKILL)
    assert is_live(bench)
    outcome = cli("safe", bench.station)
    assert outcome.code == 0 and "dc: in standby" in outcome.out and "switch: open" in outcome.out
    until_safe(bench, 0)


@posix
@pytest.mark.slow
def test_a_full_disk_stops_the_run_safely(bench, tmp_path):
    tally = Tally(bench, tmp_path / "run.h5")
    with running(bench, "run", bench.campaign, "--out", tally.archive) as process:
        assert fill_disk(bench, process, 60_000)
    assert finish(tally, 2) < WITHIN


def test_safe_is_loud_about_a_source_that_it_cannot_reach(tmp_path, cli):
    dead = {"faults": [{"kind": "dead", "instrument": "ac", "after": "0 s"}]}
    campaign = real_time_campaign(tmp_path)
    text = (tmp_path / "station.toml").read_text("utf-8")
    (tmp_path / "station.toml").write_text(
        text.replace('"fluke-5720a"', '"fluke-5720a"\ntimeout = "1 s"'), "utf-8"
    )
    with served(campaign, REAL_TIME_BENCH | dead) as bench:
        outcome = cli("safe", bench.station)
    assert outcome.code == 1 and "ac is NOT CONFIRMED OFF" in outcome.err
    assert "dc: in standby" in outcome.out and "ac:" not in outcome.out
