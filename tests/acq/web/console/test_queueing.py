"""When a queue goes on, and when it must not. No process is started here: a journal stands for each run."""

import pytest
from support import reported
from support.campaigns import SHORT, write_campaign

from nullpoint.acq.planning.plan import load_plan
from nullpoint.acq.storage.journal_files import alarm_file
from nullpoint.acq.web.console import commands, launches
from nullpoint.acq.web.console.queueing import Entry
from nullpoint.acq.web.console.runs import wiring_of
from nullpoint.analysis.records import Event
from nullpoint.config.errors import InputError


@pytest.fixture
def started(monkeypatch):
    lines = []
    monkeypatch.setattr(launches, "start_detached", lambda command, _: lines.append(command) or (None, False))
    return lines


@pytest.fixture
def journal(folder):
    journal = reported.Replay(folder / "run.h5").journal
    journal.set_meta("campaign", "campaign.toml")
    yield journal
    journal.close()


def entry(key="a", **changes):
    setup = reported.record().setup
    keys = {"campaign": "campaign.toml", "title": key, "digest": "", "hazards": (), "instruction": ""}
    return Entry(key=key, **keys | {"wirings": (wiring_of(setup, setup.circuits()[0]),)} | changes)


def end(journal, status="complete", text="", live=(), wired=0):
    journal.add_event(Event(0.0, 0.0, -1, -1, "wired", {"circuit": wired}))
    journal.add_event(Event(0.0, 0.0, -1, -1, "ended", {"status": status, "text": text, "live": list(live)}))
    journal.finish(status)


def queue_of(console):
    console.service.tick()
    return console.get("/overview").json["queue"]


@pytest.mark.parametrize("how", [{}, {"status": "failed", "text": "1 of 2 points failed:\n..."}])
def test_it_goes_on_once_the_run_has_come_to_its_end(folder, journal, open_console, started, how):
    console = open_console(folder)
    for key in "ab":
        console.service.queue.add(entry(key))
    assert [each["needs"] for each in queue_of(console)["entries"]] == ["", ""] and not started
    end(journal, **how)
    for _ in range(3):
        queue = queue_of(console)
    assert len(started) == 1 and queue["going"] and [each["key"] for each in queue["entries"]] == ["b"]


@pytest.mark.parametrize(
    ("how", "changes", "why"),
    [
        ({"status": "interrupted"}, {}, "did not come to its end"),
        ({"status": "failed", "text": "SJTC-7 runs hot"}, {}, "did not come to its end"),
        ({"live": ["dc"]}, {}, "with the bench safe"),
        (None, {}, "did not come to its end"),
        ({"wired": None}, {}, "other wiring"),
        ({}, {"wirings": ("another",)}, "other wiring"),
        ({}, {"wirings": ()}, "other wiring"),
        ({}, {"hazards": ("1000 V",)}, "hazardous"),
    ],
)
def test_it_waits_for_a_person(folder, journal, open_console, started, how, changes, why):
    console = open_console(folder)
    console.service.queue.add(entry(**changes))
    assert (why in queue_of(console)["entries"][0]["needs"]) == bool(changes)  # said in advance
    journal.close() if how is None else end(journal, **how)
    queue = queue_of(console)
    assert not started and not queue["going"] and why in queue["why"]
    console.service.queue.start("a")
    assert len(started) == 1 and not queue_of(console)["entries"]


def test_it_survives_a_restart_and_then_starts_nothing_by_itself(folder, journal, open_console, started):
    first = open_console(folder)
    for key in "abc":
        first.service.queue.add(entry(key))
    first.ask("/queue/forward", key="c")
    first.ask("/queue/remove", key="a")
    second = open_console(folder)
    assert queue_of(first)["going"] and "another console" in queue_of(second)["problem"]
    first.service.queue.close()
    assert [each["key"] for each in queue_of(second)["entries"]] == ["c", "b"]
    second.service.queue.add(entry("d"))  # which must not release the others
    end(journal)
    assert "started again" in queue_of(second)["why"] and not started
    assert "no run is going on" in second.post("/queue/follow").json["error"]


def test_it_gives_way_to_a_person_who_is_asked_to_wire(folder, journal, open_console, started, monkeypatch):
    monkeypatch.setattr(commands, "asked", lambda _: {"error": "", "warnings": []})
    console = open_console(folder)
    console.service.queue.add(entry())
    end(journal)
    consent = console.ask("/prepare", key="a")["consent"]
    assert not queue_of(console)["going"] and not started
    console.ask("/stop")  # which also withdraws the question
    assert console.post("/start", consent=consent).status_code == 400 and not started


def test_stop_holds_the_queue_and_catches_a_run_that_is_starting(folder, open_console, started):
    console = open_console(folder)
    for key in "ab":
        console.service.queue.add(entry(key))
    assert not queue_of(console)["going"] and not started
    name = console.service.queue.start("a")
    with pytest.raises(InputError, match="a run is going on"):
        console.service.queue.start("b")
    later = open_console(folder)
    assert [(run["name"], run["status"]) for run in later.get("/overview").json["live"]] == [
        (name, "starting")
    ]
    assert "energises nothing" in console.ask("/stop")
    assert not launches.Ticket(folder / name).take()
    assert "STOP" in queue_of(console)["why"] and len(started) == 1


@pytest.mark.parametrize(
    ("measure", "station", "same"),
    [
        ({"level": "1 V", "frequencies": ["50 kHz"]}, {}, True),
        ({"ac_source": "dc", "dc_source": "ac"}, {}, False),
        ({}, {"standards": {"SJTC-7": {"serial": "another"}}}, False),
        ({}, {"standards": {"SJTC-7": {"rated": "3 V"}}}, False),
        ({}, {"instruments": {"dc": {"address": "GPIB1::5::INSTR"}}}, False),
    ],
)
def test_a_wiring_is_more_than_its_names(tmp_path, measure, station, same):
    campaigns = (
        write_campaign(tmp_path / "a"),
        write_campaign(tmp_path / "b", SHORT | measure, station=station),
    )
    first, second = (wiring_of(plan.setup, plan.setup.circuits()[0]) for plan in map(load_plan, campaigns))
    assert (first == second) == same


def test_a_damaged_queue_is_named_and_kept(folder, open_console):
    (folder / ".nullpoint-queue.json").write_text("[{", encoding="utf-8")
    assert "is damaged" in queue_of(open_console(folder))["problem"]
    assert (folder / ".nullpoint-queue.json").read_text("utf-8") == "[{"


def test_an_alarm_beside_the_archive_holds_it_and_is_shown(folder, journal, open_console, started):
    console = open_console(folder)
    console.service.queue.add(entry())
    end(journal)
    alarm_file(folder / "run.h5").write_text("dc is on", encoding="utf-8")
    assert not queue_of(console)["going"] and not started
    assert "the run run.h5 left its bench unsafe" in str(console.get("/overview").json["alarms"])
