"""Whom and what the console does not let in."""

import io
import os
import re
import shutil
import sys
from pathlib import Path

import pytest
from support import reported
from support.campaigns import write_campaign

from nullpoint.acq.control import mailbox
from nullpoint.acq.web.console.routes import LARGEST_REQUEST


@pytest.fixture
def console(folder, open_console):
    shutil.copy(reported.archive(), folder)
    return open_console(folder)


def routes(console):
    """Every one, so that a new route cannot be forgotten."""
    for rule in console.app.url_map.iter_rules():
        path = rule.rule.replace("<token>", "wrong").replace("<path:name>", "page.css")
        yield path, "POST" if "POST" in rule.methods else "GET"


def contents(folder):
    return {
        each: (each.stat().st_mtime_ns, each.read_bytes()) for each in folder.rglob("*") if each.is_file()
    }


@pytest.mark.parametrize("query", ["", "?token=", "?token=the-toke", "?token=the-token2", "?token=%C2%B5"])
def test_every_address_needs_the_token(console, query):
    assert console.get("/").status_code == 200  # which leaves no cookie to go on with
    for path, method in [*routes(console), ("/nothing", "GET"), ("/stop", "OPTIONS")]:
        reply = console.raw.open(path + query, method=method, json={})
        assert reply.status_code == 403 and console.token not in reply.text, path


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "example.org"},
        {"Host": "127.0.0.1.example.org:80"},
        {"Host": "example.org", "Origin": "http://example.org"},
        {"Origin": "http://example.org"},
        {"Origin": "null"},
        {"Host": "127.0.0.1:8000", "Origin": "http://127.0.0.1:8001"},
    ],
)
def test_a_foreign_host_or_origin_is_refused_even_with_the_token(console, headers):
    for path, method in routes(console):
        reply = console.raw.open(f"{path}?token={console.token}", method=method, json={}, headers=headers)
        assert reply.status_code == 403, path
    own = {"Host": "127.0.0.1:8000", "Origin": "http://127.0.0.1:8000"}
    assert console.raw.post(f"/stop?token={console.token}", json={}, headers=own).status_code == 200


def test_a_get_changes_nothing_and_runs_no_plug_in(folder, open_console):
    write_campaign(folder, station={"plugins": ["own.py"]})
    (folder / "own.py").write_text(f"open({str(folder / 'ran')!r}, 'w').close()", encoding="utf-8")
    shutil.copy(reported.archive(), folder)
    console, before = open_console(folder), contents(folder)
    for path, method in routes(console):
        reply = console.get(path, run="run.h5", campaign="campaign.toml", act="stop")
        assert reply.status_code == (405 if method == "POST" else 200), path
    assert contents(folder) == before


def test_the_page_loads_only_its_own_files(console):
    reply = console.get("/")
    assert "default-src 'self'" in reply.headers["Content-Security-Policy"]
    assert "Set-Cookie" not in reply.headers
    files = re.findall(r'(?:src|href)="([^#"]+)"', reply.text.replace('"data:,"', '""'))
    assert len(files) == 5 and all(console.raw.get(f"/{each}").status_code == 200 for each in files)
    for name in ("../server.py", "%2e%2e/server.py", "console.html"):
        assert console.raw.get(f"/page/{console.token}/{name}").status_code == 404


def test_no_file_outside_the_folder_is_reached(console, folder, tmp_path):
    other = write_campaign(tmp_path / "bench-2").parent  # its name begins as the folder's does
    shutil.copy(reported.archive(), other)
    ways = ["../bench-2/", "..\\bench-2\\", f"{other}/", "C:/", "sub/../../bench-2/", "\0/"]
    if sys.platform != "win32":
        (folder / "link").symlink_to(other)
        for name in ("campaign.toml", "run.h5"):
            (folder / f"linked-{name}").symlink_to(other / name)
        ways += ["link/", "linked-"]
    for way in ways:
        run, campaign = f"{way}run.h5", f"{way}campaign.toml"
        for reply in (
            console.get("/state", run=run),
            console.get("/week", run=run),
            console.post("/check", campaign=campaign),
            console.post("/safe", campaign=campaign),
            console.post("/control", run=run, act="stop"),
            console.post("/prepare/resume", run=run),
            console.post("/report", run=run, ending="html"),
            console.post("/certificate", runs=["run.h5", run], ending="html"),
        ):
            assert reply.status_code == 400 and "outside its folder" in reply.json["error"], way
    console.service.folder.listing(afresh=True)
    listed = console.get("/overview").json
    assert [each["name"] for each in listed["campaigns"] + listed["runs"]] == ["campaign.toml", "run.h5"]
    assert "no such run" in console.get("/state", run="station.toml").json["error"]


@pytest.mark.skipif(sys.platform == "win32", reason="makes symbolic links")
def test_a_log_or_details_that_link_out_of_the_folder_are_not_read(console, folder, tmp_path):
    (tmp_path / "private").write_text("private words", encoding="utf-8")
    (folder / "details.toml").symlink_to(tmp_path / "private")
    assert "details.toml: no such file" in console.post("/certificate", runs=["run.h5"], ending="pdf").text
    (folder / "run.h5.log").symlink_to(tmp_path / "private")
    assert console.get("/state", run="run.h5").status_code == 400
    assert "private words" not in console.get("/overview").text


def test_nothing_can_be_uploaded(console, folder):
    before = contents(folder)
    for path in (path for path, method in routes(console) if method == "POST"):
        upload = {"campaign": (io.BytesIO(b"print(1)"), "own.py")}
        assert console.raw.post(f"{path}?token={console.token}", data=upload).status_code == 415
        assert "plugins" in console.post(path, plugins=["print(1)"]).json["error"]
        assert console.raw.put(f"{path}?token={console.token}", data="x").status_code == 405
    assert console.post("/check", campaign="x" * LARGEST_REQUEST).status_code == 413
    assert console.post("/check", campaign="pmjtc-1.csv").status_code == 400
    assert contents(folder) == before


def test_nothing_starts_or_resumes_unchecked(console):
    for path in ("/prepare", "/rehearse", "/queue/add"):
        assert console.post(path, key="campaign.toml").status_code == 400
    assert "nothing was started" in console.post("/start", consent="").json["error"]


def test_an_account_that_may_not_write_the_folder_controls_nothing(folder, open_console, monkeypatch):
    running, opening = reported.Replay(folder / "run.h5"), Path.open

    def read_only(path, mode="r", *more, **others):
        """Modes do not bind the administrator, who may be running this."""
        if path.parent == folder and not mode.startswith("r"):
            raise PermissionError(13, os.strerror(13))
        return opening(path, mode, *more, **others)

    try:
        console = open_console(folder)
        monkeypatch.setattr(Path, "open", read_only)
        monkeypatch.setattr(mailbox, "_LOOK", 0)
        assert "only an account that may write" in console.post("/control", run="run.h5", act="pause").text
        stop = console.post("/stop").json["error"]
        assert "NOT CONFIRMED" in stop and "only an account that may write" in stop
    finally:
        monkeypatch.undo()
        running.journal.close()


def test_a_missing_folder_is_named(cli, tmp_path):
    refused = cli("console", tmp_path / "none")
    assert refused.code == 2 and "none: no such folder" in refused.err
