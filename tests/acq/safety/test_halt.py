"""Ending and steering a run from another process, in real time: control, safe --force and the heartbeat."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest
from support.campaigns import FAST_BENCH, NOTIFIED, statuses
from support.ordeals import is_live, until_safe, wait_for
from support.served import served
from support.tallies import write_tally

from nullpoint.acq import load_record
from nullpoint.acq.running.steering.remote import look

suspends = pytest.mark.skipif(sys.platform == "win32", reason="suspends the run by a POSIX signal")
IMPATIENT = """
from nullpoint.acq.commands.cli import main
from nullpoint.acq.safety import guard
guard.PATIENCE = {}
main()
"""


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    station = {"instruments": {"meter_test": {"model": "keysight-3458a"}}}
    campaign = write_tally(tmp_path_factory.mktemp("halt"), {"settle": 3600.0}, station=station, top=NOTIFIED)
    with served(campaign, FAST_BENCH | {"instruments": {"meter_test": {"cycle": "0.04 s"}}}) as bench:
        yield bench


@contextmanager
def detached(bench, archive, patience=30.0, **keys):
    """A run with no terminal, from when it is in its first point."""
    campaign = bench.campaign.with_name("changed.toml")
    lines = "".join(f"{key} = {value}\n" for key, value in ({"settle": 3600.0} | keys).items())
    campaign.write_text(bench.campaign.read_text("utf-8").replace("settle = 3600.0", lines, 1), "utf-8")
    (campaign.parent / "told").unlink(missing_ok=True)
    command = [sys.executable, "-c", IMPATIENT.format(patience), "run", campaign, "--yes", "--out", archive]
    with archive.with_suffix(".log").open("wb") as log:
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    def measuring():
        assert process.poll() is None, archive.with_suffix(".log").read_text("utf-8")
        time.sleep(0.1)
        return archive.exists() and "measure" in load_record(archive).steps.phase

    try:
        wait_for(measuring, "the first point")
        yield process
    finally:
        process.kill()
        process.wait()
        until_safe(bench, 0)


def stayed_off(bench, since):
    return not any(any(state["sources"].values()) for state in bench.log("state")[since:])


@pytest.mark.parametrize(
    "keys",
    [pytest.param({}, marks=pytest.mark.slow), {"settle": 0.0, "nplc": 1000.0}],
    ids=["wait", "integration"],
)
def test_stop_breaks_into_a_long_wait_which_is_no_hang(bench, tmp_path, cli, keys):
    with detached(bench, archive := tmp_path / "run.h5", patience=3.0, **keys) as process:
        time.sleep(4)
        assert is_live(bench) and look(archive)["status"] == "running"
        assert not load_record(archive).notes("determination")
        outcome = cli("control", archive, "stop", "--reason", "smoke")
        assert outcome.code == 0 and "the bench is safe" in outcome.out and not is_live(bench)
        assert process.wait(60) == 1
    record = load_record(archive)
    assert record.status == "interrupted" and "smoke" in record.notes("control")[0].data["text"]
    assert not record.notes("fault") and cli("control", archive, "pause").code == 2
    assert not [each for each in tmp_path.iterdir() if "journal" not in each.name and ".h5." in each.name]


@pytest.mark.slow
def test_safe_force_ends_the_run(bench, tmp_path, cli):
    with detached(bench, tmp_path / "run.h5", settle=0.5) as process:
        outcome, since = cli("safe", bench.station, "--force"), len(bench.log("state"))
        assert outcome.code == 0 and "Stopped the run" in outcome.err and process.wait(60) == 1
    record = load_record(tmp_path / "run.h5")
    assert record.status == "interrupted" and "safe --force" in record.notes("ended")[0].data["text"]
    assert stayed_off(bench, since)


@suspends
@pytest.mark.parametrize(
    "how", ["safe", *(pytest.param(each, marks=pytest.mark.slow) for each in ("control", "heartbeat"))]
)
def test_a_suspended_run_is_switched_off_and_stays_so_when_it_wakes(bench, tmp_path, cli, how):
    archive, patience = tmp_path / "run.h5", 3.0 if how == "heartbeat" else 30.0
    with detached(bench, archive, patience, settle=1.0) as process:
        process.send_signal(signal.SIGSTOP)
        if how != "heartbeat":
            outcome = cli(
                *(["safe", bench.station, "--force"] if how == "safe" else ["control", archive, "stop"])
            )
            assert outcome.code == 0 and not is_live(bench), outcome.err
        wait_for(lambda: statuses(bench.campaign.parent), "a notice")
        assert statuses(bench.campaign.parent) == ["hung" if how == "heartbeat" else "interrupted"]
        found, since = cli("analyze", archive, "--json").json, len(bench.log("state"))
        assert not is_live(bench) and found["status"] == "interrupted"
        assert "The guard has made the bench safe" in found["warnings"][0]
        process.send_signal(signal.SIGCONT)
        assert process.wait(60) == 1
    assert stayed_off(bench, since) and load_record(archive).status == "interrupted"


@pytest.mark.slow
def test_the_guard_acts_for_a_run_that_hangs(bench, tmp_path):
    with detached(bench, tmp_path / "run.h5", patience=3.0, hangs="true"):
        wait_for(lambda: statuses(bench.campaign.parent), "a notice")
        assert statuses(bench.campaign.parent) == ["hung"] and not is_live(bench)


def test_a_run_with_no_terminal_is_answered_and_steered_through_control(bench, tmp_path, cli):
    def status():
        return cli("control", archive, "status", "--json").json

    def prompt_after(number):
        wait_for(lambda: (status()["prompt"] or {"number": 0})["number"] > number, "a prompt")
        return status()["prompt"]

    with detached(bench, archive := tmp_path / "run.h5", asks="true") as process:
        first = prompt_after(0)
        assert (first["kind"], first["unit"], status()["status"]) == ("enquire", "V", "waiting")
        assert [each["state"] for each in status()["points"]] == ["in hand", "to come", "to come"]
        assert cli("analyze", archive, "--json").json["status"] == "waiting"
        assert "Read the dial" in cli("control", archive, "continue").err
        assert cli("control", archive, "answer", "7 V").code == 0
        second = prompt_after(first["number"])
        assert "Not accepted" in second["text"]
        assert cli("control", archive, "answer", "0.1 V", "--prompt", first["number"]).code == 2
        assert cli("control", archive, "answer", "-0.25 V", "--prompt", second["number"]).code == 0
        wait_for(lambda: status()["status"] == "running", "the answer taken")
        assert cli("control", archive, "pause").code == 0
        wait_for(lambda: status()["status"] == "paused", "the pause")
        assert is_live(bench)
        for act in (["skip", "3"], ["skip"], ["skip", "1.1 V"]):
            assert cli("control", archive, *act).code == 0
        cli("control", archive, "continue")
        assert process.wait(60) == 0
    record = load_record(archive)
    assert record.readings.value[record.rows_of("operator", "dial")].tolist() == [-0.25]
    assert statuses(bench.campaign.parent) == ["waiting", "complete"]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sets POSIX modes")
def test_an_account_that_may_not_write_the_folder_is_refused(bench, tmp_path, cli, monkeypatch):
    def denied(*_):
        raise PermissionError

    with detached(bench, archive := tmp_path / "run.h5"):
        tmp_path.chmod(0o555)
        if os.geteuid() == 0:  # whom no mode binds
            monkeypatch.setattr("nullpoint.acq.control.mailbox._post", denied)
        outcomes = [cli("control", archive, act) for act in ("pause", "stop")]
        tmp_path.chmod(0o755)
        assert all(each.code == 2 and "may write" in each.err for each in outcomes)
        assert is_live(bench) and look(archive)["status"] == "running"
        monkeypatch.undo()
        assert cli("control", archive, "stop").code == 0
