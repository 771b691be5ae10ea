"""Link faults, kills and full disks. The tests go through a few of each, and the benchmarks through many."""

import re
import signal
import subprocess
import sys
import time
from contextlib import closing, contextmanager

import numpy as np

from nullpoint.acq.planning.plan import load_plan
from nullpoint.acq.reanalysis.results import load_record
from nullpoint.acq.running.resuming import resume
from nullpoint.acq.running.simulation import simulate
from nullpoint.analysis.evaluate import evaluate
from nullpoint.config.errors import NullpointError
from support.campaigns import FAST_BENCH, LOGGER, QUICK, SHORT, is_off, write_campaign

# With no noise, any reading that is late, stale or damaged shows in the result.
_STILL = {"random_walk": 0.0, "drift": 0.0, "temperature_coefficient": "0 1/K", "tail": 0.0}
QUIET_BENCH = {
    "standards": {"SJTC-7": _STILL | {"difference": "7 µV/V"}, "PMJTC-1": _STILL},
    "instruments": {
        "ac": {"noise": 0.0},
        "dc": {"noise": 0.0},
        "meter_ref": {"noise": "0 V"},
        "meter_test": {"noise": "0 V"},
    },
}
TRUTH, WITHIN = 7.0, 0.3  # µV/V; the meters' last digit is worth 0.1

_KINDS = ["timeout", "late-reply", "split-reply", "garbled", "dropped", "dead", "power-cycle"]
_INSTRUMENTS = {
    "ac": [*_KINDS, "trip", "local"],
    "dc": [*_KINDS, "trip", "local"],
    "switch": _KINDS,
    "meter_ref": [*_KINDS, "overload"],
    "meter_test": [*_KINDS, "overload"],
    "room": _KINDS,
}


def worst_error(record):
    """Of the result, and of every determination that counts."""
    results = [result for result in evaluate(record).results if result.count]
    values = [each.value for result in results for each in result.determinations if not each.rejected]
    return max(
        (abs(value - TRUTH) for value in [*values, *(result.value for result in results)]), default=0.0
    )


def fault_plan(folder):
    station = {"instruments": LOGGER["instruments"] | {"meter_test": {"address": "COM4"}}}
    station["instruments"]["dc"] = {"address": "COM5"}
    station["instruments"]["switch"] = {"address": "TCPIP::127.0.0.1::5025::SOCKET"}
    return load_plan(write_campaign(folder, SHORT | {"readings": 2}, station=station), sim=True)


def fault_schedule(seed):
    """One to six faults, by time or by message, on GPIB, serial and socket links."""
    random, faults = np.random.default_rng(seed), []
    for _ in range(random.integers(1, 7)):
        instrument = str(random.choice(list(_INSTRUMENTS)))
        fault = {"instrument": instrument, "kind": str(random.choice(_INSTRUMENTS[instrument]))}
        if random.random() < 0.5:
            fault["after"] = f"{random.uniform(0, 1800):.3f} s"
        else:
            fault["message"] = int(random.integers(1, 300))
        if fault["kind"] in _KINDS[:4]:
            fault["replies"] = int(random.choice([1, 1, 1, 2, 3]))
        if fault["kind"] in ("late-reply", "split-reply") or (
            fault["kind"] == "dead" and random.random() < 0.8
        ):
            fault["lasts"] = f"{random.uniform(1, 90):.3f} s"
        faults.append(fault)
    return faults


def under_faults(plan, faults, seed=0):
    """Gives how it ended, the faults met and the worst error. Fails on a wrong number or an unsafe bench."""
    try:
        run = simulate(plan, QUIET_BENCH | {"seed": seed, "faults": faults})
    except NullpointError as error:
        assert "nothing was energised" in str(error)
        return "never began", 0, 0.0
    error = worst_error(run.record)
    assert error < WITHIN, f"a wrong number, by {error:.3g} µV/V"
    assert not run.bench.harm, run.bench.harm
    named = run.record.notes("ended")[0].data["unconfirmed"]
    live = [name for (name, _), drive in run.bench.drives.items() if drive.on]
    assert is_off(run.bench) or (named and set(live) <= set(named)), "left on, and not reported"
    if run.error is None:
        assert evaluate(run.record).results[0].count == 3
    ending = (
        "complete"
        if run.error is None
        else "stopped, safe"
        if is_off(run.bench)
        else "stopped, with the alarm"
    )
    return ending, len(run.record.notes("fault")), error


REAL_TIME_BENCH = QUIET_BENCH | FAST_BENCH


def real_time_campaign(folder, repeats=3, **top):
    return write_campaign(folder, QUICK | {"repeats": repeats, "settle": "0.5 s"}, top=top)


def wait_for(condition, what, within=120.0):
    deadline = time.monotonic() + within
    while not condition():
        assert time.monotonic() < deadline, f"never happened: {what}"
        time.sleep(0.01)


def is_live(served):
    state = served.state()
    return any(state["sources"].values()) or any(state["routes"].values())


@contextmanager
def running(served, *arguments):
    """`nullpoint ... --yes` in its own process, from when it has switched a source on."""
    command = [sys.executable, "-m", "nullpoint.acq", *map(str, arguments), "--yes"]
    process = subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        encoding="utf-8",
        # A shell starts background jobs with Ctrl-C ignored, and nohup with hang-ups ignored.
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),
    )
    with closing(process.stderr):
        try:
            wait_for(lambda: process.poll() is not None or is_live(served), "a source on")
            yield process
        finally:
            process.kill()
            process.wait()


class Tally:
    """Holds one archive against the readings that the simulator says it sent, process after process."""

    def __init__(self, served, archive):
        self.served, self.archive = served, archive
        self.stored = {"meter_ref": [], "meter_test": []}
        self.seen = {meter: len(self.sent(meter)) for meter in self.stored}

    def sent(self, meter):
        texts = (entry["text"] for entry in self.served.log("reply") if entry["instrument"] == meter)
        return [float(found[1]) for text in texts if (found := re.match(r"([-+][\d.]{10}E[-+]\d\d);", text))]

    def check(self, in_flight):
        """`in_flight` is how many a meter may have sent that the runner had no time to commit, or to use."""
        record = load_record(self.archive)
        assert (np.diff(record.readings.step) >= 0).all()
        for meter, before in self.stored.items():
            stored, sent = record.readings.value[record.rows_of(meter)].tolist(), self.sent(meter)
            assert stored[: len(before)] == before, "an earlier reading has changed"
            new, news = stored[len(before) :], sent[self.seen[meter] :]
            # The last process's reading in flight may have left the simulator only after the last check.
            assert any(
                new == news[late : late + len(new)] and len(news) - late - len(new) <= in_flight
                for late in ((0, 1) if before or self.seen[meter] else (0,))
            ), f"{meter}: {len(new)} readings are stored, of {len(news)} sent"
            self.stored[meter], self.seen[meter] = stored, len(sent)
        return record


def until_safe(served, since):
    """Seconds from `since` until the simulator last went dead."""
    wait_for(lambda: not is_live(served), "the bench safe", within=30)
    return max(served.state()["time"] - since, 0.0)


def kill(served, process):
    """Gives the seconds until the bench was safe, or None if the run had already ended."""
    killed = time.time()
    process.kill()
    said = process.stderr.read()  # ends when the guard has gone too
    assert "NOT CONFIRMED" not in said, said
    return until_safe(served, killed) if "The guard has made the bench safe" in said else None


def fill_disk(served, process, size):
    """From now on no file of the runner's can grow beyond `size`. Gives whether the run met that."""
    import resource

    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (size, size))
    said = process.stderr.read()
    assert process.wait() in (0, 1) and "Traceback" not in said and "unexpected" not in said, said
    assert not is_live(served)
    return process.returncode == 1 and "cannot be written" in said


def finish(tally, repeats):
    """Resume if there is anything left to do. Gives the worst error."""
    if tally.check(in_flight=1).status != "complete":
        outcome, _ = resume(tally.archive)
        assert outcome.status == "complete", outcome.message
    record = tally.check(in_flight=0)
    assert record.status == "complete" and evaluate(record).results[0].count == repeats
    assert not is_live(tally.served) and not tally.served.state()["harm"]
    error = worst_error(record)
    assert error < WITHIN, f"a wrong number, by {error:.3g} µV/V"
    return error
