"""A bench that a run could not confirm off is told of by every command, until it is."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support.ordeals import REAL_TIME_BENCH, real_time_campaign, running, wait_for
from support.served import served

from nullpoint.acq.planning.stations import load_station
from nullpoint.acq.safety.alarms import lift_alarms, raise_alarm, standing_alarms
from nullpoint.acq.safety.safe_state import Safety
from nullpoint.acq.safety.shared_lock import Held, locked


@pytest.fixture(autouse=True)
def own_state(tmp_path, monkeypatch):
    monkeypatch.setenv("NULLPOINT_STATE", str(tmp_path / "state"))


def test_an_alarm_stands_until_each_of_its_instruments_is_off(tmp_path, cli):
    archive, campaign = tmp_path / "run.h5", real_time_campaign(tmp_path)
    shutil.copy(Path(__file__).parents[2] / "formats/1/complete.h5", archive)
    with served(campaign, REAL_TIME_BENCH) as bench:
        station = load_station(bench.station).station
        raise_alarm(station, Safety({"ac": "silent", "dc": "silent"}, ()), archive, "ac is NOT CONFIRMED OFF")
        assert "ac is NOT CONFIRMED OFF" in cli("check", bench.campaign).err
        lift_alarms(station, ["ac", "dc"], Safety({"dc": "silent"}, ()))
        assert not standing_alarms(station, ["ac"])
        assert "MAY STILL BE LIVE" in cli("analyze", archive, "--json").json["warnings"][0]
        safe = cli("safe", bench.station)
        assert safe.code == 0 and "run.h5 left this bench unsafe" in safe.err
        assert "unsafe" not in cli("check", bench.campaign).err
    assert "STILL BE LIVE" not in str(cli("analyze", archive, "--json").json["warnings"])
    assert "NOT CONFIRMED" in (tmp_path / "run.h5.bench-safe-again.txt").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="starts the run by a POSIX helper")
def test_a_guard_that_reaches_nothing_raises_the_alarm(tmp_path, cli):
    archive = tmp_path / "run.h5"
    with served(real_time_campaign(tmp_path, 50), REAL_TIME_BENCH) as bench:
        with running(bench, "run", bench.campaign, "--out", archive) as process:
            bench.process.kill()
            process.kill()
            wait_for((tmp_path / "run.h5.BENCH-NOT-SAFE.txt").exists, "the guard's file")
        assert "left this bench unsafe" in cli("check", bench.campaign).err
    assert "MAY STILL BE LIVE" in cli("analyze", archive, "--json").json["warnings"][0]


@pytest.mark.skipif(not hasattr(os, "geteuid") or os.geteuid(), reason="needs the right to be another user")
def test_another_account_can_take_a_lock_that_it_may_not_write(tmp_path):
    script = (
        "import os, fcntl, pathlib; from nullpoint.acq.safety.shared_lock import locked; os.setuid(65534)\n"
        "with locked(pathlib.Path('a.lock'), 0): pass"
    )
    tmp_path.chmod(0o755)

    def other_account():
        return subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)

    with locked(tmp_path / "a.lock", 0):
        (tmp_path / "a.lock").chmod(0o644)
        assert other_account().stderr.strip().endswith(Held.__name__)
    assert other_account().returncode == 0
