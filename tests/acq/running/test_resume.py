import itertools
import shutil
import signal
import sys

import numpy as np
import pytest
from support.campaigns import SHORT, is_off, write_campaign, write_toml
from support.ordeals import QUIET_BENCH, WITHIN, worst_error

from nullpoint.acq.planning.plan import load_plan
from nullpoint.acq.reanalysis.results import load_record
from nullpoint.acq.running.launch import start
from nullpoint.acq.running.resuming import resume
from nullpoint.acq.running.simulation import Simulation
from nullpoint.acq.storage.journal import Journal
from nullpoint.analysis.evaluate import evaluate
from nullpoint.config.tomlfile import TomlFile

TWO_POINTS = SHORT | {"repeats": 2, "frequencies": ["1 kHz", "100 kHz"]}
NOTIFY = "import os\nopen('told', 'a').write(os.environ['NULLPOINT_STATUS'] + ' ')"
PLUGIN = """
from pathlib import Path
from nullpoint.drivers.instruments.keithley_2182a import Keithley2182A

class Mine(Keithley2182A):
    model = "mine"
"""


def interrupted(campaign, archive, method="add_step", call=12):
    """Ctrl-C arrives just as the journal is asked to commit something."""
    plan = load_plan(campaign, sim=True)
    simulation = Simulation(plan, TomlFile.read(write_toml(campaign.parent / "bench.toml", QUIET_BENCH)))
    calls, commit = itertools.count(), getattr(Journal, method)

    def interrupt(*arguments):
        if next(calls) == call:
            signal.raise_signal(signal.SIGINT)
        return commit(*arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Journal, method, interrupt)
        outcome, _ = start(plan, archive, simulation)
    assert is_off(simulation.rack.bench) and not simulation.rack.bench.harm
    return outcome


@pytest.mark.slow
def test_interrupting_at_every_step_in_turn(tmp_path):
    campaign = write_campaign(tmp_path, TWO_POINTS)
    for step in itertools.count():
        archive = tmp_path / f"{step}.h5"
        if interrupted(campaign, archive, call=step).status == "complete":
            break
        before = load_record(archive)
        assert before.status == "interrupted" and len(before.steps.number) == step + 1
        assert resume(archive)[0].status == "complete"
        after = load_record(archive)
        assert [result.count for result in evaluate(after).results] == [2, 2]
        assert worst_error(after) < WITHIN
        assert np.array_equal(after.readings.value[: len(before.readings.value)], before.readings.value)
        # It warms up again, and never reads straight after the break.
        new = after.steps.number > step
        assert "warm-up" in after.steps.phase[new] and (np.diff(after.steps.elapsed) > 0).all()
    assert step > 30


def test_ctrl_c_waits_for_a_commit_and_stores_it_once(tmp_path):
    interrupted(write_campaign(tmp_path), tmp_path / "run.h5", "add_readings", call=20)
    assert len(load_record(tmp_path / "run.h5").readings.value) == 2 * 21


def test_a_finished_measure_is_not_repeated(tmp_path):
    archive = tmp_path / "run.h5"
    interrupted(write_campaign(tmp_path, [SHORT, SHORT | {"level": "1 V"}]), archive, call=70)
    steps = len(load_record(archive).steps.number)
    resume(archive)
    assert set(load_record(archive).steps.measure[steps:]) == {1}


def test_an_archive_alone_resumes_and_then_stands_alone(tmp_path, cli):
    interrupted(write_campaign(tmp_path / "bench"), tmp_path / "bench" / "run.h5")
    archive = shutil.move(tmp_path / "bench" / "run.h5", tmp_path)
    shutil.rmtree(tmp_path / "bench")
    assert cli("analyze", archive, "--json").json["status"] == "interrupted"
    assert cli("resume", archive, "--json").json["status"] == "complete"
    assert [path.name for path in tmp_path.iterdir()] == ["run.h5"]
    again = cli("resume", archive)
    assert again.code == 2 and "nothing to resume" in again.err


def test_resume_refuses_another_instrument(tmp_path, cli):
    archive = tmp_path / "run.h5"
    interrupted(write_campaign(tmp_path), archive)
    journal = Journal.reopen(archive)
    journal.set_meta("serials", journal.meta["serials"] | {"meter_test": "1"})
    journal.finish("interrupted")
    outcome = cli("resume", archive)
    assert outcome.code == 1 and "meter_test" in outcome.err and "nothing was energised" in outcome.err
    assert load_record(archive).status == "interrupted"


def test_notify_runs_at_each_end(tmp_path):
    campaign = write_campaign(tmp_path, top={"notify": [sys.executable, "-c", NOTIFY]})
    interrupted(campaign, tmp_path / "run.h5")
    resume(tmp_path / "run.h5")
    assert (tmp_path / "told").read_text() == "interrupted complete "


def test_a_command_that_only_the_archive_names_is_not_run(tmp_path, cli):
    interrupted(write_campaign(tmp_path, top={"notify": [sys.executable, "-c", NOTIFY]}), tmp_path / "run.h5")
    write_campaign(tmp_path)
    outcome = cli("resume", tmp_path / "run.h5")
    assert outcome.code == 0 and "`notify` will not be run" in outcome.err
    assert (tmp_path / "told").read_text() == "interrupted "


def test_a_notify_command_that_fails_is_only_a_warning(tmp_path, cli):
    outcome = cli("run", write_campaign(tmp_path, top={"notify": ["no-such-program"]}), "--sim")
    assert outcome.code == 0 and "`notify` command failed" in outcome.err


def test_a_plugin_that_only_the_archive_holds_is_not_run(tmp_path, cli):
    campaign, archive = write_campaign(tmp_path, station={"plugins": ["own.py"]}), tmp_path / "run.h5"
    source = PLUGIN + f"Path({str(tmp_path / 'ran')!r}).touch()"
    (tmp_path / "own.py").write_text(source)
    interrupted(campaign, archive)
    for name in [name for name in sys.modules if name.startswith("nullpoint_plugin_")]:
        del sys.modules[name]
    (tmp_path / "ran").unlink()
    (tmp_path / "own.py").write_text(PLUGIN)
    assert cli("analyze", archive).code == 0
    outcome = cli("resume", archive)
    assert outcome.code == 2 and "own.py, which is gone or has changed" in outcome.err
    assert not (tmp_path / "ran").exists()

    write_campaign(tmp_path / "moved", station={"plugins": ["own.py"]})
    (tmp_path / "moved" / "own.py").write_text(source)
    assert cli("resume", archive, "--station", tmp_path / "moved" / "station.toml").code == 0


def test_a_run_never_overwrites_an_archive(tmp_path, cli):
    (tmp_path / "run.h5").write_bytes(b"last year's")
    assert cli("run", write_campaign(tmp_path), "--sim", "--out", tmp_path / "run.h5").code == 2
    assert (tmp_path / "run.h5").read_bytes() == b"last year's"


def test_a_default_name_suits_windows_and_a_simulation_touches_no_link(tmp_path, cli, monkeypatch):
    monkeypatch.setenv("NULLPOINT_STATE", str(tmp_path / "state"))
    monkeypatch.setattr(
        "nullpoint.drivers.links.addresses.Links.__init__", lambda *_: pytest.fail("a real link")
    )
    assert cli("run", write_campaign(tmp_path), "--sim", "--json").json["simulated"] is True
    [archive] = tmp_path.glob("campaign-simulated-*Z.h5")
    assert ":" not in archive.name and not (tmp_path / "state" / "locks").exists()
