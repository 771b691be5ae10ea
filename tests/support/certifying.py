"""Short runs to certify, and `nullpoint certificate` with a details file."""

import atexit
import shutil
import tempfile
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache
from pathlib import Path

import pytest
from lxml import etree
from pypdf import PdfReader

from nullpoint.acq.exchange import certify
from nullpoint.acq.reanalysis.results import load_record
from nullpoint.acq.running.simulation import simulate
from support import capacitors
from support.campaigns import merged, write_toml

SPACES = {"dcc": "https://ptb.de/dcc", "si": "https://ptb.de/si"}
DETAILS = {
    "number": "N-42",
    "responsible": ["Head of section"],
    "traceability": "Traceable to the SI.",
    "laboratory": {"name": "Lab A", "street": "1 Road", "city": "Town", "country": "DE"},
    "customer": {"name": "Meters & Co", "city": "City", "country": "FR"},
}
RANGED = {
    "kind": "thermal-converter",
    "maker": "Acme",
    "model": "T9",
    "serial": "S-1",
    "exponent": 1,
    "output": "2 V",
    "resistance": "1 kΩ",
    "ranges": {"2.2 V": {}, "high": {"rated": "7 V"}},
}


@cache
def _folder():
    folder = Path(tempfile.mkdtemp(prefix="nullpoint-certifying-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def run(name, example, measure, day=0, station=None, files=None, top=None, **bench):
    campaign = capacitors.write_example(
        _folder() / name, example, measure, station=station, files=files, top=top
    )
    start = datetime(2026, 3, 2 + day, 8, tzinfo=UTC)
    simulate(campaign, {"start": start, "seed": 1, **bench}, campaign.parent / "run.h5")
    return campaign.parent / "run.h5"


def transfer(name, measures, day=0, **bench):
    """Each measure is a range of the item TS, and its frequencies. All are at 1.4 V."""
    quick = {"repeats": 4, "readings": 2, "warm_up": "20 min"}
    each = [
        quick | {"test": {"standard": "TS", "range": label}, "frequencies": frequencies}
        for label, frequencies in measures
    ]
    standards = {"TS": RANGED, "PMJTC-1": {"certificate_number": "REF-17", "serial": "R-9"}}
    return run(name, "acdc", each, day, {"standards": standards}, **bench)


@cache
def first_day():
    return transfer("first", [("2.2 V", ["1 kHz", "100 kHz"]), ("high", ["1 kHz"])])


@cache
def second_day():
    """Of one point, and with other noise."""
    return transfer("second", [("2.2 V", ["100 kHz"])], day=1, seed=2)


@cache
def capacitance():
    measure = {"frequencies": ["1 kHz"], "repeats": 3, "schedule": {"every": "24 h", "times": 3}}
    return run("capacitance", "capacitance-meter", measure, top={"room": {"interval": "60 min"}})


class Certifying:
    """With `real`, runs are taken as if they were not simulated."""

    def __init__(self, cli, folder, monkeypatch):
        self.cli, self.folder, self.monkeypatch = cli, folder, monkeypatch

    def real(self, change=lambda record: record):
        self.monkeypatch.setattr(
            certify, "load_record", lambda path: change(replace(load_record(path), simulated=False))
        )

    def __call__(self, *given, form="xml", files=None, **details):
        for name, content in (files or {}).items():
            (self.folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        path, self.out = (
            write_toml(self.folder / "details.toml", merged(DETAILS, details)),
            self.folder / f"c.{form}",
        )
        given = given or [first_day()]
        return self.cli("certificate", *given, "--details", path, "--out", self.out, "--overwrite", "--json")

    def results(self, *given, **details):
        return self(*given, **details).json["results"]

    def refusal(self, *given, **details):
        outcome = self(*given, **details)
        assert outcome.code == 2 and not self.out.exists()
        return outcome.err

    def pages(self):
        return [" ".join(page.extract_text().split()) for page in PdfReader(self.out).pages]

    def text(self):
        return " ".join(self.pages()) if self.out.suffix == ".pdf" else self.out.read_text("utf-8")

    def find(self, query):
        return etree.parse(self.out).xpath(query, namespaces=SPACES)


@pytest.fixture
def certified(cli, tmp_path, monkeypatch):
    return Certifying(cli, tmp_path, monkeypatch)
