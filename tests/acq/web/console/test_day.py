"""A technician's day in Chromium, against `sim serve`. It leaves a picture of each screen."""

import shutil
import subprocess
import sys
import tomllib
from contextlib import contextmanager, suppress

import pytest
from pypdf import PdfReader
from support.browsing import chromium
from support.campaigns import QUICK, merged, write_campaign, write_toml
from support.ordeals import REAL_TIME_BENCH, is_live
from support.served import served

from nullpoint.acq import load_record
from nullpoint.acq.web.console.service import Service
from nullpoint.config.errors import NullpointError

DIAL = """
from nullpoint.analysis import Findings
from nullpoint.config import Measure
from nullpoint.drivers.roles import Question
from nullpoint.sequences import Procedure


class Keys(Measure):
    def circuits(self, station):
        return []


class Dial(Procedure):
    name, Settings = "dial", Keys

    def run(self):
        self.session.operator.instruct("Close the lid of the enclosure.", {})
        question = Question("Read the dial of the offset source.", "dial", "V", -1, 1)
        self.session.note("dial", volts=self.session.operator.enquire(question, {}).value)

    @staticmethod
    def analyse(record, measures, recipe):
        return Findings([])
"""
DETAILS = """
number = "TEST-0042"
responsible = ["Head of section"]
laboratory = { name = "Example laboratory", city = "Example Town", country = "DE" }
customer = { name = "Example customer", city = "Example City", country = "FR" }
"""


@pytest.fixture
def bench(tmp_path):
    slow = QUICK | {"frequencies": ["20 kHz", "100 kHz"], "warm_up": "1 h"}
    source = write_campaign(tmp_path / "source", [QUICK, slow], station={"plugins": ["dial.py"]})
    (source.parent / "dial.py").write_text(DIAL, encoding="utf-8")
    with served(source, REAL_TIME_BENCH) as bench:
        folder, text = bench.campaign.parent, bench.campaign.read_text("utf-8")
        station = tomllib.loads(bench.station.read_text("utf-8"))
        write_toml(
            bench.station, merged(station, {"instruments": {"operator": None}})
        )  # a person, not a stand-in
        shutil.copy(bench.campaign, folder / "monday.toml")
        first = text.replace("[[measure]]", '[[measure]]\nsequence = "dial"\n\n[[measure]]', 1)
        bench.campaign.write_text(first.replace("SJTC-7 at 1.4 V", "Friday <b>&</b> the weekend"), "utf-8")
        (folder / "details.toml").write_text(DETAILS, encoding="utf-8")
        try:
            yield bench
        finally:
            with suppress(NullpointError):
                Service(folder).stop()  # a run outlives its console, and so would outlive a failed test


@contextmanager
def console(folder):
    command = [sys.executable, "-m", "nullpoint.acq", "console", str(folder)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield server.stdout.readline().split()[-1]
        finally:
            server.kill()


@pytest.mark.slow
def test_a_technicians_day(bench, tmp_path):
    folder, asked, errors = bench.campaign.parent, [], []
    with chromium() as (page, expect):
        page.on("request", lambda request: asked.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        status, points = page.locator("#status"), page.locator("#points .point")

        def press(name):
            page.get_by_role("button", name=name, exact=True).click()

        def look(name):
            page.screenshot(path=tmp_path / f"{name}.png")
            expect(page.locator("#stop")).to_be_in_viewport(ratio=1)
            page.locator("#stop").click(trial=True)  # nothing lies over it
            assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
            assert not page.locator("b").count()

        with console(folder) as address:
            page.goto(address)
            page.get_by_text("Friday <b>&</b> the weekend").click()
            for words in ("Connect PMJTC-1", "1.4 V", "Duration", "FLUKE,5720A", "Nothing was energised"):
                expect(page.locator("#check")).to_contain_text(words)
            look("check")
            press("Start")
            expect(page.locator("#question")).to_contain_text("Connect PMJTC-1")
            look("start")
            assert not any(any(state["sources"].values()) for state in bench.log("state"))
            press("It is wired so: start")

            expect(status).to_have_text("waiting")
            look("instruction")
            press("It is done")
            expect(page.locator("#prompt")).to_contain_text("Read the dial")
            look("prompt")
            for typed, then in (("7 V", "#prompt:has-text('is outside')"), ("-0.25 V", "#points .done")):
                page.get_by_label("Value, with its unit").fill(typed)
                page.keyboard.press("Enter")
                expect(page.locator(then).first).to_be_visible()

            expect(points.nth(1)).to_contain_text("done")
            expect(page.locator("#doing")).to_contain_text("warm")
            press("Pause")
            expect(status).to_have_text("paused")
            assert is_live(bench)
            look("paused")
            press("Continue")
            expect(status).to_have_text("running")
            expect(page.locator("#doing")).to_contain_text("warm")
            press("Skip")
            page.get_by_label("Reason").fill("not ordered")
            look("skip")
            press("Skip this point")
            expect(points.nth(2)).to_contain_text("skipped")

        expect(page.locator("#problem")).to_contain_text("STOP cannot reach them")
        look("killed")
        [archive] = folder.glob("*.h5")
        assert load_record(archive).status == "running" and is_live(bench)

        with console(folder) as later:
            assert later.startswith("http://127.0.0.1:") and len(later.partition("token=")[2]) > 32
            assert page.goto(f"{later.partition('?')[0]}?{address.partition('?')[2]}").status == 403
            page.goto(later)
            expect(status).to_have_text("running")
            expect(page.locator("#log")).to_contain_text("not ordered")
            expect(page.locator("#week canvas")).to_have_count(1)
            look("run")
            page.locator("#log").scroll_into_view_if_needed()
            look("run-below")
            page.get_by_role("link", name="Campaigns").click()
            page.get_by_text("monday.toml").click()
            expect(page.get_by_role("button", name="Start", exact=True)).to_be_disabled()
            look("check-busy")
            press("Add to the queue")
            expect(page.locator("#queue")).to_contain_text("The queue goes on when")
            look("queue")

            assert is_live(bench)
            page.evaluate("addEventListener('click', () => (window.pressed = Date.now() / 1000), true)")
            press("STOP")
            expect(page.locator("#message")).to_contain_text("the bench is safe")
            pressed, states = page.evaluate("pressed"), bench.log("state")
            on = max(n for n, each in enumerate(states) if any(each["sources"].values()))
            took = states[on + 1]["time"] - pressed
            print(f"STOP had the sources off in {took:.2f} s")
            assert 0 < took < 2
            expect(page.locator("#queue")).to_contain_text("on hold: STOP was pressed")
            look("stopped")

            page.get_by_role("link", name="Runs").click()
            expect(page.locator("#runs")).to_contain_text("interrupted")
            look("runs")
            page.locator("#runs a").click()
            expect(status).to_have_text("interrupted")
            with page.expect_download() as download:
                press("Certificate as PDF")
            text = "".join(each.extract_text() for each in PdfReader(download.value.path()).pages)
            assert "TEST-0042" in text and "SJTC-7" in text and "SIMULATED" in text
            look("certificate")
            press("Resume")
            expect(page.locator("#question")).to_contain_text("Connect PMJTC-1")
            look("resume")
            press("Cancel")

    assert not is_live(bench)
    assert [each.name for each in folder.glob("monday*")] == ["monday.toml"]
    record = load_record(archive)
    assert record.notes("dial")[0].data["volts"] == -0.25 and record.status == "interrupted"
    acts = [each.data["act"] for each in record.notes("control")]
    assert acts == ["answer", "answer", "answer", "pause", "continue", "skip", "stop"]
    assert not errors and all(url.removeprefix("blob:").startswith("http://127.0.0.1:") for url in asked)
