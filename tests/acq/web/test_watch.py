import http.client
import json
import re
import socket
import subprocess
import sys
from contextlib import closing, contextmanager
from dataclasses import astuple, replace

import numpy as np
import pytest
from support import reported
from support.browsing import chromium, eventually

from nullpoint.acq.storage.journal_reader import JournalReader
from nullpoint.acq.web import charts as live_charts
from nullpoint.acq.web.follower import Follower
from nullpoint.acq.web.live import start_watch
from nullpoint.acq.web.server import application
from nullpoint.acq.web.state import LiveState
from nullpoint.analysis.evaluate import evaluate
from nullpoint.analysis.records import Event, Readings


def settled(state):
    return eventually(lambda: (found := state.snapshot())["analysing"] is False and found)


@pytest.fixture
def replay(tmp_path):
    with closing((running := reported.Replay(tmp_path / "run.h5")).journal):
        yield running


def test_a_look_reads_only_what_is_new_and_gives_the_whole_record(replay, tmp_path, monkeypatch):
    follower, read = Follower(tmp_path / "run.h5"), []
    assert not len(follower.look().readings.value)
    columns = JournalReader.columns

    def counting(view, table, first=0):
        read.append(view.counts[table] - first if table == "readings" else 0)
        return columns(view, table, first)

    monkeypatch.setattr(JournalReader, "columns", counting)
    for determination in (1, 2, 8, None):
        replay.until(determination)
        followed = follower.look()
    assert follower.look() is followed
    source = reported.record()
    assert sum(read) == len(source.readings.value)
    for table in ("readings", "steps", "room"):
        np.testing.assert_equal(astuple(getattr(followed, table)), astuple(getattr(source, table)))
    assert (followed.events, followed.channels) == (source.events, source.channels)


def test_a_run_is_followed_through_its_death_and_a_missing_file(replay, tmp_path):
    state = LiveState(tmp_path / "run.h5")
    replay.until(3).journal.set_progress({"text": "measuring", "time_left": 7260, "measure": 0, "time": 0})
    now = settled(state)
    assert (now["status"], now["doing"], now["time_left"]) == ("running", "measuring", "about 2 h 01 min")
    assert now["result_note"].startswith("Provisional") and "n = 3" in now["result_note"]
    replay.journal.close()
    dead = settled(state)
    assert dead["status"] == "interrupted" and "check that the sources are off" in dead["doing"]
    for path in tmp_path.iterdir():
        path.unlink()
    assert "no such file" in state.snapshot()["problem"]


def test_a_point_that_was_begun_and_gives_no_result_has_a_row_that_says_why(replay, tmp_path):
    state = LiveState(tmp_path / "run.h5")
    journal = replay.until(6).journal
    assert [row["point"] for row in settled(state)["results"]["rows"]] == [0]
    second = {"point": 2, "name": f"{reported.TEST} at 100 kHz"}
    for change, reason in [
        ({"state": "failed", "cause": "ac cannot be matched"}, "it failed: ac cannot be matched"),
        ({"state": "in hand"}, "the run stopped before this point's first determination"),
    ]:
        journal.add_event(Event(0.0, 0.0, 0, journal.last_step, "point-state", second | change))
        if change["state"] == "in hand":
            journal.close()
        results = eventually(
            lambda why=reason: (found := settled(state)["results"])["rows"][-1].get("reason") == why and found
        )
        row = results["rows"][-1]
        assert row["point"] is None and len(row["cells"]) == len(results["header"])
        assert set(row["cells"]) == {second["name"], "–", f"no result: {reason}"}


def test_the_running_mean_ends_at_the_result():
    result = evaluate(reported.record()).results[0]
    band, mean, dots, *_ = live_charts.convergence(result)["series"]
    assert mean["y"][0] == dots["y"][0] and mean["y"][-1] == pytest.approx(result.value, abs=1e-4)
    assert band["y"][5] - band["y"][6] == pytest.approx(4 * result.u_a)
    assert band["y"][0] - band["y"][-1] == pytest.approx(4 * result.u_a * 6**0.5)


def test_each_search_for_a_null_is_a_curve_of_its_own():
    trials = [("A", 1, 9e-6), ("B", 1, 8e-6), ("B", 2, 1e-8), ("B", 1, 7e-6), ("B", 2, 0.0), ("B", 3, 2e-9)]
    keys = ("balance", "iteration", "residual")
    events = [Event(0, 0, 0, 0, "null", dict(zip(keys, each, strict=True))) for each in trials]
    [chart] = live_charts.approach_to_null(replace(reported.record(), events=events))
    curves = [(each["name"], each["x"], each["y"]) for each in chart["series"] if each["style"] == "line"]
    assert curves == [("B", [3, 1], pytest.approx([0.002, 7])), ("B", [2, 1], [0.01, 8]), ("A", [1], [9])]


def test_a_week_of_readings_is_thinned_and_keeps_its_spike():
    count = 500_000
    times, zeros = 1.8e9 + np.arange(count, dtype=float), np.zeros(count, dtype=np.int64)
    values = np.where(np.arange(count) == 123_457, 9e-3, 7e-3)
    record = replace(reported.record(), readings=Readings(times, times, times, values, zeros, zeros, zeros))
    [chart] = live_charts.outputs(record, latest=False)
    [series] = chart["series"]
    assert (
        len(series["y"]) <= 600
        and max(series["y"]) == pytest.approx(9)
        and chart["y_label"] == "Voltage (mV)"
    )


def test_the_server_only_reads_and_only_for_its_own_name():
    client = application(LiveState(reported.archive())).test_client()
    for path in ("/", "/state", "/page.js"):
        assert client.get(path, headers={"Host": "127.0.0.1:8000"}).status_code == 200
        assert client.get(path, headers={"Host": "localhost.example.org"}).status_code == 400
        assert client.post(path).status_code == 405
    assert client.get("/run.h5").status_code == 404
    assert client.get("/state?point=99").json["title"] == reported.TITLE


def test_a_missing_archive_and_a_taken_port_are_named(cli, tmp_path):
    missing = cli("watch", tmp_path / "none.h5")
    assert missing.code == 2 and "none.h5: no such file" in missing.err
    with socket.create_server(("127.0.0.1", 0)) as taken:
        refused = cli("watch", reported.archive(), "--port", port := taken.getsockname()[1])
    assert refused.code == 1 and f"port {port} cannot be used" in refused.err


@pytest.mark.slow
def test_a_runs_page_shows_its_end_and_then_ends_too(replay, tmp_path, capfd):
    page = start_watch(tmp_path / "run.h5")
    try:
        port = int(eventually(lambda: re.search(r"127\.0\.0\.1:(\d+)/", capfd.readouterr().err))[1])

        def state():
            with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
                connection.request("GET", "/state")
                return json.load(connection.getresponse())

        assert state()["status"] == "running"
        assert replay.journal.finish("complete") is None
        page.stdin.close()  # as when the run's process ends, however it does
        assert state()["status"] == "complete"
        assert page.wait(60) == 0 and not capfd.readouterr().out
    finally:
        page.kill()


@contextmanager
def watching(archive):
    command = [sys.executable, "-m", "nullpoint.acq", "watch", str(archive)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            yield server, server.stdout.readline().split()[-1]
        finally:
            server.kill()


def zooms_and_shows_values(page, expect):
    figure = page.locator("#progress figure").first
    [result] = [each for each in evaluate(reported.record()).results if each.frequency == 1e3]
    kept = [each for each in result.determinations if each.rejected is None]
    figure.scroll_into_view_if_needed()
    box = figure.locator(".u-over").bounding_box()

    def values():
        """What the pointer finds, down the left edge."""
        found = set()
        for down in range(5, int(box["height"]), 15):
            page.mouse.move(box["x"] + 0.06 * box["width"], box["y"] + down)
            found.update(figure.locator(".tip:visible").all_inner_texts())
        return [text.split() for text in found]

    first = [words for words in values() if words[-1] == str(kept[0].number)]
    assert first and all(float(words[-4]) == pytest.approx(kept[0].value, abs=0.01) for words in first)
    page.mouse.move(box["x"] + 0.5 * box["width"], box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.99 * box["width"], box["y"] + 50, steps=3)
    page.mouse.up()
    expect(figure.get_by_text("Show all")).to_be_visible()
    assert not [words for words in values() if words[-1] == str(kept[0].number)]
    figure.get_by_text("Show all").click()
    expect(figure.get_by_text("Show all")).to_be_hidden()


@pytest.mark.slow
def test_a_browser_follows_a_run_to_its_end(replay, tmp_path):
    journal = replay.until(3).journal
    for iteration, residual in enumerate([1e-3, 1e-5, 0.0]):
        data = {"balance": "main", "iteration": iteration, "residual": residual}
        journal.add_event(Event(0.0, 0.0, 0, journal.last_step, "null", data))
    with chromium() as (page, expect), watching(tmp_path / "run.h5") as (server, address):
        asked, errors = [], []
        page.on("request", lambda request: asked.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda message: errors.append(message.text))
        page.goto(address)
        expect(page.locator("#status")).to_have_text("running")
        expect(page.locator("h1")).to_have_text(reported.TITLE)
        expect(page.locator("#simulated")).to_be_visible()
        expect(page.locator("#result-note")).to_contain_text("1 kHz; n = 3")
        expect(page.locator("#progress canvas")).to_have_count(2)  # the result, and the approach to null
        expect(page.locator("#outputs canvas")).to_have_count(2)
        expect(page.locator("#room .limit")).to_have_count(1)
        assert replay.until().journal.finish("complete") is None
        expect(page.locator("#status")).to_have_text("complete")
        expect(page.locator("#result-note")).to_contain_text("100 kHz; n = 6")
        expect(page.locator("#warnings")).to_contain_text("outside (23 ± 1) °C")
        page.locator("#results tbody tr").first.click()
        expect(page.locator("#result-note")).to_contain_text("V, 1 kHz; n = 6")
        page.get_by_label("whole run").check()
        zooms_and_shows_values(page, expect)
        assert not errors and not page.locator("img, b").count() and "NaN" not in page.content()
        assert all(url.startswith(address) for url in asked)
        assert [path.name for path in tmp_path.iterdir()] == ["run.h5"]
        server.kill()
        expect(page.locator("#problem")).to_contain_text("server has ended")
