"""A plug-in sequence of named points, each a mean of a converter's output at one dc level."""

from support.campaigns import merged, write_campaign, write_toml

PLUGIN = """
import time
from functools import partial
from pathlib import Path
from typing import Annotated

from nullpoint.analysis import Findings, Result, Uncertain
from nullpoint.config import Circuit, Feed, Load, Measure, Output, instrument, standard
from nullpoint.drivers import Source, Voltmeter
from nullpoint.drivers.roles import Question
from nullpoint.sequences import PointFailed, Procedure


class Keys(Measure):
    source: Annotated[str, instrument("source")]
    voltmeter: Annotated[str, instrument("voltmeter")]
    converter: Annotated[str, standard("thermal-converter")]
    levels: list[float] = [1.0, 1.1, 1.2]
    named: bool = True
    settle: float = 60.0
    nplc: float = 1.0
    rests: float = 0.0  # at the end, in standby
    asks: bool = False
    hangs: bool = False
    fails_at: float = 0.0  # after one determination, for as long as the file "broken" lies beside this one

    def circuits(self, station):
        feed = Feed(self.source, outputs=(Output(max(self.levels), "V"),))
        return [Circuit((feed,), (Load(self.converter, self.voltmeter),))]


class Tally(Procedure):
    name, Settings = "tally", Keys

    @classmethod
    def point_names(cls, settings, setup):
        return [f"SJTC-7 at {level} V" for level in settings.levels] if settings.named else []

    def run(self):
        keys, session = self.settings, self.session
        session.connect(keys.circuits(session.setup.station)[0])
        for level in keys.levels:
            if keys.named:
                session.point(f"SJTC-7 at {level} V", partial(self.measure, level))
            else:
                self.measure(level)
        if keys.rests:
            session.attempt(lambda _: session.instrument(keys.source, Source).standby())
            session.wait(keys.rests)

    def measure(self, level):
        session = self.session
        while sum(note.data["level"] == level for note in session.notes("determination")) < 3:
            session.attempt(partial(self.read, level))
            session.note("determination", level=level)
            if level == self.settings.fails_at and Path(BROKEN).exists():
                raise PointFailed(f"{level} V: it will not settle")

    def read(self, level, disturbed):
        keys, session = self.settings, self.session
        session.instrument(keys.voltmeter, Voltmeter).configure(0.01, keys.nplc)
        source = session.instrument(keys.source, Source)
        source.set(Output(level, "V"))
        source.operate()
        session.step("measure", "dc+", level=level)
        if keys.asks:
            session.operator.enquire(Question("Read the dial.", "dial", "V", -1, 1), {})
        while keys.hangs:
            try:
                time.sleep(0.1)
            except BaseException:
                pass
        session.wait(keys.settle)
        session.read(keys.voltmeter)

    @staticmethod
    def analyse(record, measures, recipe):
        # Careless on purpose: it takes every reading of a level, whatever was excluded.
        results, steps = [], record.steps
        for index in measures:
            for level in record.setup.campaign.measure[index].levels:
                own = (steps.level == level) & (steps.measure == index) & (steps.phase == "measure")
                rows = record.rows_of("meter_test") & own[record.readings.step - steps.number[0]]
                if count := int(rows.sum()):
                    value, time = record.readings.value[rows].mean(), record.readings.time[rows].mean()
                    figures = (Uncertain(value, 1e-9, 2), 1e-9, 2, count, time, (time, time), index)
                    results.append(Result("tally", "SJTC-7", level, 0.0, "V", *figures))
        return Findings(results)
"""


def write_tally(folder, *measures, station=None, top=None):
    """The campaign's path. A measure fails at its `fails_at` until `folder / "broken"` is removed."""
    campaign = write_campaign(folder, station=merged({"plugins": ["tally.py"]}, station))
    (folder / "tally.py").write_text(f"{PLUGIN}\nBROKEN = {str(folder / 'broken')!r}\n", encoding="utf-8")
    (folder / "broken").touch()
    keys = {"sequence": "tally", "source": "dc", "voltmeter": "meter_test", "converter": "SJTC-7"}
    tables = [keys | each for each in measures or [{}]]
    return write_toml(
        campaign, {"title": "Tally", "station": "station.toml", "measure": tables} | (top or {})
    )
