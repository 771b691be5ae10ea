"""The guard, kills, locks, resuming and the live page on Windows. `.ci/wine` runs these under Wine."""

import json
import os
import re
import subprocess
import sys
import urllib.request
from contextlib import contextmanager
from pathlib import Path

import h5py
import pytest
from support import windows
from support.campaigns import QUICK, write_campaign
from support.ordeals import is_live, wait_for
from support.served import served
from support.windows import nullpoint, started

from nullpoint.acq import load_record

pytestmark = [pytest.mark.skipif(sys.platform != "win32", reason="needs Windows or Wine"), pytest.mark.slow]
NOTIFY = "import os; open('told', 'a').write(os.environ['NULLPOINT_STATUS'] + ' ')"
AWKWARD = "Müller µΩ 測定 #1 50%"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    measure = QUICK | {"repeats": 3, "settle": "0.5 s", "warm_up": "4 s"}
    top = {"notify": [sys.executable, "-c", NOTIFY]}
    campaign = write_campaign(tmp_path_factory.mktemp("real") / AWKWARD, measure, top=top)
    with served(campaign, {"time_scale": 0.01}) as bench:
        yield bench


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / AWKWARD).mkdir()
    monkeypatch.chdir(tmp_path / AWKWARD)


@pytest.fixture
def bench(server):
    yield server
    if is_live(server):
        nullpoint("safe", server.station, "--force")


def told(bench):
    path = bench.campaign.parent / "told"
    return path.read_text().split() if path.exists() else []


@contextmanager
def ending(bench, status, *arguments, **how):
    """A run with a source on. The block ends it, and the bench must then become safe."""
    before = len(told(bench))
    with started(*arguments, "--yes", **how) as run:
        wait_for(
            lambda: run.process.poll() is not None or any(bench.state()["sources"].values()), "a source on"
        )
        assert run.process.poll() is None, run.said
        yield run
        wait_for(lambda: not is_live(bench), "the bench safe", within=30)
        wait_for(lambda: told(bench)[before:], "the notice", within=60)
    assert set(told(bench)[before:]) == {status}  # a suspended run that wakes tells it too


def runner_of(bench):
    """A second run is refused, and told which process has the instruments."""
    refused = nullpoint("run", bench.campaign, "--yes", "--out", "second.h5", code=1)
    return int(re.search(r"process (\d+)", refused.stderr)[1])


def shows_a_result(run):
    wait_for(lambda: "http://" in run.said, "the page's address")
    address = re.search(r"http://127\.0\.0\.1:\d+/", run.said)[0]
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def shown():
        with opener.open(f"{address}state", timeout=60) as answer:
            return json.load(answer).get("results", {}).get("rows")

    wait_for(shown, "a result on the page", within=200)
    return run.process.poll() is None


def test_a_simulated_run_in_an_awkward_folder():
    nullpoint("init", "acdc", "b")
    nullpoint("run", "b/campaign.toml", "--sim", "--out", "b/µ 1.h5")
    nullpoint("verify", "b/µ 1.h5")
    assert "SJTC-7" in nullpoint("analyze", "b/µ 1.h5", "--report", "r é.pdf").stdout
    assert Path("r é.pdf").read_bytes()[:4] == b"%PDF"
    nullpoint("export", "b/µ 1.h5", "--out", "x.xlsx")


def test_a_killed_runner_then_a_killed_launcher_then_a_resume_under_a_viewer(bench):
    with ending(bench, "killed", "run", bench.campaign, "--out", "a.h5") as run:
        windows.terminate(runner_of(bench))
    wait_for(lambda: "The guard has made the bench safe" in run.said, "the guard's word")
    with ending(bench, "killed", "resume", "a.h5") as run:
        run.process.kill()
    with h5py.File("a.h5", "r"):
        assert "warning" in nullpoint("resume", "a.h5", "--yes").stderr
    nullpoint("resume", "a.h5", "--yes", code=None)
    nullpoint("verify", "a.h5")
    assert load_record("a.h5").status == "complete"


def test_the_live_page_shows_results_during_the_run_and_after_it(bench):
    long = bench.campaign.with_name("long.toml")
    long.write_text(bench.campaign.read_text("utf-8").replace("repeats = 3", "repeats = 200"), "utf-8")
    with ending(bench, "killed", "run", long, "--out", "w.h5", "--watch") as run:
        assert shows_a_result(run)
        run.process.kill()
    with started("watch", "w.h5") as page:
        assert shows_a_result(page)


def test_ending_the_process_tree_leaves_the_guard(bench):
    with ending(bench, "killed", "run", bench.campaign, "--out", "t.h5") as run:
        windows.terminate(*reversed(run.tree()))


def test_closing_a_job_that_forbids_breakaway_leaves_the_guard(bench):
    job = windows.job_without_breakaway()
    with ending(bench, "killed", "run", bench.campaign, "--out", "j.h5", job=job) as run:
        assert "LEAVE THE SOURCES ON" not in run.said
        windows.kernel().CloseHandle(job)


def test_ctrl_c(bench):
    flags = subprocess.CREATE_NO_WINDOW
    with ending(bench, "interrupted", "run", bench.campaign, "--out", "c.h5", flags=flags) as run:
        windows.press_ctrl_c(run.process.pid)


def python(script, *arguments, **how):
    return subprocess.Popen([sys.executable, "-c", script, *map(str, arguments)], **how)


# As a shell does: it starts the run in its own console, and is still there when the run has gone.
SHELL = """
import ctypes, msvcrt, os, subprocess, sys, time
screen = os.open("CONOUT$", os.O_RDWR)
subprocess.run(sys.argv[1:], stdin=subprocess.DEVNULL, stdout=screen, stderr=screen)
text, handle = ctypes.create_unicode_buffer(20_000), ctypes.c_void_p(msvcrt.get_osfhandle(screen))
for _ in range(600):
    ctypes.windll.kernel32.ReadConsoleOutputCharacterW(handle, text, 19_000, 0, (ctypes.c_ulong * 1)())
    if "made the bench safe" in text.value:
        sys.exit(0)
    time.sleep(0.1)
sys.exit(1)
"""


def test_the_guards_words_reach_the_console(bench):
    command = [windows.NULLPOINT, "run", bench.campaign, "--yes", "--out", "s.h5"]
    with python(SHELL, *command, creationflags=subprocess.CREATE_NO_WINDOW) as shell:
        wait_for(lambda: any(bench.state()["sources"].values()), "a source on")
        windows.terminate(runner_of(bench))
    assert shell.returncode == 0


def test_a_run_whose_guard_cannot_leave_its_job_says_so_first(bench):
    script = (
        "import sys; from nullpoint.acq.safety import detaching; from nullpoint.acq.commands.cli import main;"
        "detaching._desktop, detaching._ancestors = int, list; sys.stdin.readline(); main()"
    )
    job, pipe = windows.job_without_breakaway(), subprocess.PIPE
    command = [sys._base_executable, "-c", script, "run", bench.campaign, "--yes", "--out", "e.h5"]
    environment = os.environ | {"__PYVENV_LAUNCHER__": sys.executable}
    with subprocess.Popen(command, stdin=pipe, stderr=pipe, env=environment, encoding="utf-8") as run:
        windows.join(job, run)
        print(file=run.stdin, flush=True)
        assert any("LEAVE THE SOURCES ON" in line for line in run.stderr)
        nullpoint("control", "e.h5", "stop")
        run.stderr.read()
    record = load_record("e.h5")
    [warning] = [each for each in record.notes("warning") if "LEAVE THE SOURCES ON" in each.data["text"]]
    assert warning.step == -1
    assert not is_live(bench)


def test_safe_force_ends_a_suspended_run(bench):
    with ending(bench, "interrupted", "run", bench.campaign, "--out", "f.h5") as run:
        with windows.suspended(runner_of(bench)):
            nullpoint("safe", bench.station, "--force")
            changes = len(bench.log("state"))
        run.process.wait(120)
    assert not any(any(state["sources"].values()) for state in bench.log("state")[changes - 1 :])


def test_a_dead_runs_lock_that_may_only_be_read_shuts_nobody_out(bench):
    nullpoint("check", bench.campaign)
    files = list(Path(os.environ["NULLPOINT_STATE"]).glob("locks/*"))
    assert any(path.suffix == ".lock" for path in files)
    for path in files:
        path.chmod(0o444)
    try:
        assert "dc: in standby" in nullpoint("safe", bench.station).stdout
    finally:
        for path in files:
            path.chmod(0o666)


def test_a_prompt_that_was_answered_elsewhere_lets_scipy_load():
    script = """
import contextlib
from nullpoint.drivers.instruments.operator_console import ConsoleLink
link = ConsoleLink()
link.write(b'{"id": 1, "kind": "instruct", "text": "Connect it"}')
with contextlib.suppress(Exception):
    link.read(b"", 1.0)
link.reset()
import scipy.linalg, scipy.optimize
"""
    with python(script, stdin=subprocess.PIPE) as process:
        assert process.wait(120) == 0
