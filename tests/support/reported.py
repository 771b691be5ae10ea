"""One short, eventful run for the tests of reports, exports and the live page, and a way to play it again."""

import atexit
import shutil
import tempfile
from dataclasses import astuple
from datetime import UTC, datetime
from functools import cache
from pathlib import Path

from nullpoint.acq.reanalysis.results import load_record
from nullpoint.acq.running.simulation import simulate
from nullpoint.acq.storage.journal import Journal

TITLE = '<img src=x onerror="document.title=1"> & *co*'
TEST = "=1+1"  # the standard under test: a spreadsheet would make 2 of it

STATION = f"""
name = "Bench <b>2</b>"
laboratory = "Lab A"
[instruments]
ac = {{ model = "fluke-5720a", address = "GPIB0::4::INSTR" }}
dc = {{ model = "fluke-5720a", address = "GPIB0::5::INSTR" }}
switch = {{ model = "keysight-34970a", address = "GPIB0::9::INSTR", routes = {{ ac = [101], dc = [102] }} }}
meter_ref = {{ model = "keysight-34420a", address = "GPIB0::22::INSTR" }}
meter_test = {{ model = "keithley-2182a", address = "GPIB0::7::INSTR" }}
room = {{ model = "omega-ithx", address = "COM3" }}
spare = {{ model = "keithley-2182a", address = "GPIB0::8::INSTR" }}
[standards.REF]
kind = "thermal-converter"
rated = "1.5 V"
output = "90 mV"
resistance = "180 Ω"
serial = "S-42"
certificate = "ref.csv"
due = 2026-01-01
[standards."{TEST}"]
kind = "thermal-converter"
rated = "1.5 V"
output = "7 mV"
resistance = "300 Ω"
[standards.UNUSED]
kind = "shunt"
rated = "1 A"
resistance = "1 Ω"
"""
CAMPAIGN = f"""
title = '{TITLE}'
station = "station.toml"
[room]
temperature = "(23 ± 1) °C"
interval = "2 min"
[[measure]]
sequence = "acdc"
ac_source = "ac"
dc_source = "dc"
switch = "switch"
reference = {{ standard = "REF", voltmeter = "meter_ref" }}
test = {{ standard = "{TEST}", voltmeter = "meter_test" }}
level = "1.4 V"
frequencies = ["1 kHz", "100 kHz"]
repeats = 6
readings = 2
"""
BENCH = {
    "seed": 1,
    "room": {"excursions": [{"at": "50 min", "lasts": "10 min", "temperature": "2 K"}]},
    "faults": [{"kind": "overload", "instrument": "meter_test", "after": "55 min"}],
}


@cache
def archive():
    folder = Path(tempfile.mkdtemp(prefix="nullpoint-reported-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    certificate = "frequency,value (µV/V),U (µV/V),k\n1 kHz,0.4,1.0,2\n100 kHz,3.1,2.4,2\n"
    for name, text in {"station.toml": STATION, "campaign.toml": CAMPAIGN, "ref.csv": certificate}.items():
        (folder / name).write_text(text, encoding="utf-8")
    bench = BENCH | {"start": datetime(2026, 3, 6, 16, tzinfo=UTC)}
    assert simulate(folder / "campaign.toml", bench, folder / "run.h5").error is None
    return folder / "run.h5"


@cache
def record():
    return load_record(archive())


class Replay:
    """A run that is still going: `record()` written into a new journal, as far as a test asks."""

    def __init__(self, path, simulated=True):
        self.source = record()
        meta = {"identities": dict(self.source.identities)}
        self.journal = Journal.create(path, self.source.setup, {}, simulated=simulated, meta=meta)
        for channel in self.source.channels:
            self.journal.channel(*channel)

    def until(self, determination=None):
        """Up to that determination's last step; by default, to the end."""
        source, journal = self.source, self.journal
        steps, room = source.steps, source.room
        last = source.notes("determination")[determination - 1].step if determination else steps.number[-1]
        for n in range(journal.last_step + 1, last + 1):
            journal.add_step(steps.time[n], steps.elapsed[n], steps.measure[n], *_applied(steps, n))
            rows = zip(
                *(column[source.readings.step == n] for column in astuple(source.readings)), strict=True
            )
            journal.add_readings([(*row, "") for row in rows])
            for event in source.events:
                if max(event.step, 0) == n:
                    journal.add_event(event)
            since = steps.time[n] if n else 0
            before = steps.time[n + 1] if n < steps.number[-1] else float("inf")
            for sample in zip(*astuple(room), strict=True):
                if since <= sample[0] < before:
                    journal.add_room(*sample, "")
        return self


def _applied(steps, n):
    return (
        str(steps.phase[n]),
        str(steps.state[n]),
        steps.level[n],
        steps.frequency[n],
        steps.setting[n],
        steps.details[n],
    )
