"""How soon the sources are off after `control stop`, `safe --force` and a suspension. POSIX only."""

import argparse
import os
import random
import signal
import statistics
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from support.campaigns import FAST_BENCH, QUICK, write_campaign, write_toml
from support.ordeals import is_live, running, wait_for
from support.served import served

from nullpoint.acq import load_record
from nullpoint.acq.running.steering.remote import control

NULLPOINT = [sys.executable, "-m", "nullpoint.acq"]
# The run is in its warm-up: a long wait, or a reading of 40 s.
WAIT, INTEGRATION = {"warm_up": "1 h"}, {"warm_up": "30 s", "nplc": 1000}
METER = {"model": "keysight-3458a"}
CASES = {
    "stop, in a wait": (WAIT, False, "stop"),
    "stop, in an integration": (INTEGRATION, False, "stop"),
    "stop, as a new process": (WAIT, False, "command"),
    "stop, of a suspended run": (WAIT, True, "stop"),
    "safe --force, of a suspended run": (WAIT, True, "safe"),
    "a suspension alone": (WAIT, True, None),
}


def trial(bench, archive, keys, suspend, how):
    tables = tomllib.loads(bench.campaign.read_text("utf-8"))
    tables["measure"][0] |= keys
    campaign = write_toml(bench.campaign.with_name("case.toml"), tables)
    with running(bench, "run", campaign, "--out", archive) as process:
        wait_for(lambda: time.sleep(0.3) or "warm-up" in load_record(archive).steps.phase, "the warm-up")
        time.sleep(random.uniform(2, 3))
        assert any(bench.state()["sources"].values())
        if suspend:
            process.send_signal(signal.SIGSTOP)
        began, known = time.time(), len(bench.log("state"))
        if how == "stop":
            control(archive, "stop")
        elif how:
            words = ["safe", bench.station, "--force"] if how == "safe" else ["control", archive, "stop"]
            subprocess.run([*NULLPOINT, *words], check=True, capture_output=True)
        wait_for(lambda: not is_live(bench), "the bench safe")
        process.send_signal(signal.SIGCONT)
        assert process.wait() == 1 and load_record(archive).status == "interrupted"
    on = [(state["time"], any(state["sources"].values())) for state in bench.log("state")[known:]]
    off = next(place for place, (_, live) in enumerate(on) if not live)
    assert not any(live for _, live in on[off:]), "it switched on again"
    return on[off][0] - began


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder, os.environ["NULLPOINT_STATE"] = Path(name), name
        campaign = write_campaign(
            folder, QUICK, station={"instruments": {"meter_ref": METER, "meter_test": METER}}
        )
        slow = {"cycle": "0.04 s"}
        with served(campaign, FAST_BENCH | {"instruments": {"meter_ref": slow, "meter_test": slow}}) as bench:
            for number, (title, case) in enumerate(CASES.items()):
                times = [trial(bench, folder / f"{number}-{n}.h5", *case) for n in range(options.trials)]
                print(
                    f"{title:34} median {statistics.median(times):5.2f} s, longest {max(times):5.2f} s",
                    flush=True,
                )
