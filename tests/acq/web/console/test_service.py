"""Checking, rehearsing, starting and resuming through the console, each in its own process."""

import shutil
from contextlib import suppress
from datetime import UTC, datetime

import pytest
from support import reported
from support.browsing import eventually
from support.campaigns import QUICK, SHORT, write_campaign
from support.ordeals import REAL_TIME_BENCH, is_live
from support.served import served

from nullpoint.acq import load_record, load_results, simulate
from nullpoint.acq.safety.alarms import lift_alarms, raise_alarm
from nullpoint.acq.safety.safe_state import Safety
from nullpoint.config.errors import NullpointError


def ended(console, name):
    return eventually(lambda: not (run := console.service.run(name)).live and run, 240)


@pytest.fixture
def bench(tmp_path, open_console):
    with served(write_campaign(tmp_path / "source", QUICK), REAL_TIME_BENCH) as bench:
        bench.console = open_console(bench.campaign.parent)
        try:
            yield bench
        finally:
            with suppress(NullpointError):
                bench.console.service.stop()


def test_a_wrong_campaign_is_listed_and_its_check_gives_the_line(folder, open_console):
    (folder / "campaign.toml").write_text('title = "A\nstation = "station.toml"', encoding="utf-8")
    console = open_console(folder)
    assert [each["name"] for each in console.get("/overview").json["campaigns"]] == ["campaign.toml"]
    found = console.ask("/check", campaign="campaign.toml")
    assert found["error"].startswith("campaign.toml: not valid TOML") and "key" not in found


@pytest.mark.slow
def test_a_run_is_stopped_as_it_starts_resumed_and_followed_by_the_queue(bench):
    console, folder = bench.console, bench.campaign.parent

    def checked():
        return console.ask("/check", campaign="campaign.toml")["key"]

    def never_on():
        return not any(any(state["sources"].values()) for state in bench.log("state"))

    def prepared(key):
        return console.ask("/prepare", key=key)["consent"]

    name = console.ask("/start", consent=(consent := prepared(key := checked())))
    assert console.post("/start", consent=consent).status_code == 400  # a double click
    console.ask("/stop")
    eventually(lambda: "stopped while it was starting" in console.service.run(name).doing)
    consent = prepared(key)
    with bench.campaign.open("a", encoding="utf-8") as file:
        file.write("# edited\n")
    run = ended(console, console.ask("/start", consent=consent))
    assert run.status == "not started" and "changed since its check" in run.doing and never_on()

    rehearsal = ended(console, console.ask("/rehearse", key=(key := checked())))
    assert rehearsal.rehearsal and rehearsal.identity and never_on()

    console.ask("/queue/add", key=key)
    name = console.ask(
        "/start", consent=prepared(console.get("/overview").json["queue"]["entries"][0]["key"])
    )
    eventually(lambda: is_live(bench))
    assert "the bench is safe" in console.ask("/stop") and not is_live(bench)
    found = console.ask("/prepare/resume", run=name)
    assert "Connect PMJTC-1" in str(found["blocks"]) and ended(console, name).status == "interrupted"
    console.ask("/start", consent=found["consent"])
    console.ask("/queue/add", key=key)
    eventually(lambda: console.service.tick() or not console.get("/overview").json["queue"]["entries"], 240)
    assert load_record(folder / name).status == "complete"
    [following] = console.service.runs.live()
    assert ended(console, following.name).status == "complete" and following.name != name
    assert b"SJTC-7" in console.post("/report", run=name, ending="html").data


def test_a_standing_alarm_is_shown_wherever_its_run_was(folder, open_console, tmp_path):
    station, console = reported.record().setup.station, open_console(folder)
    raise_alarm(station, Safety({"dc": "no answer"}, []), tmp_path / "other.h5", "dc is NOT CONFIRMED OFF")
    try:
        assert any("dc is NOT CONFIRMED OFF" in each for each in console.get("/overview").json["alarms"])
    finally:
        lift_alarms(station, ["dc"], Safety({}, []))
    assert "other.h5" not in console.get("/overview").text


def test_runs_are_listed_and_found_and_a_damaged_one_hides_no_other(folder, open_console):
    (folder / "old").mkdir()
    shutil.copy(reported.archive(), folder / "old")
    (folder / "torn.h5").write_bytes(b"nothing")
    console = open_console(folder)
    expected = {"old/run.h5": "complete", "torn.h5": "unreadable"}
    eventually(
        lambda: {run["name"]: run["status"] for run in console.get("/overview").json["runs"]} == expected
    )
    assert [run["title"] for run in console.get("/overview", find="*CO").json["runs"]] == [reported.TITLE]
    assert "no HDF5 file" in console.get("/state", run="torn.h5").json["run"]["doing"]


def test_the_week_has_each_like_run_once(folder, open_console, monkeypatch):
    campaign, began = write_campaign(folder, SHORT), {}
    for day in (1, 5, 9, 10):
        start = datetime(2026, 3, day, tzinfo=UTC)
        assert simulate(campaign, {"seed": day, "start": start}, folder / f"{day}.h5").error is None
        began[f"{day}.h5"] = start.timestamp()
    shutil.copy(folder / "5.h5", folder / "5-copy.h5")
    console, described = open_console(folder), type(open_console(folder).service.runs)._described

    def as_measured(runs, run, *more):
        """But for the ninth, which stays simulated."""
        day = run.name.replace("-copy", "")
        return described(runs, run, *more)._replace(
            began=began[day], rehearsal=False, simulated=day == "9.h5"
        )

    monkeypatch.setattr(type(console.service.runs), "_described", as_measured)
    eventually(lambda: all(run.identity for run in console.service.runs.all()))
    week = eventually(lambda: not (found := console.get("/week", run="10.h5").json)["analysing"] and found)
    [[series]] = [chart["series"] for chart in week["charts"]]
    results = [load_results(folder / name).results[0] for name in ("5.h5", "10.h5")]
    drawn = list(zip(series["x"], series["y"], series["bars"], strict=True))
    assert series["name"] == "1 kHz" and drawn == [(each.time, each.value, each.U) for each in results]
