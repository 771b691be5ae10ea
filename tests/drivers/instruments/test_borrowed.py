"""Other people's drivers in a station, and a built-in driver mended by its user."""

import re
import tomllib
from contextlib import closing
from pathlib import Path

import pytest
import tomli_w
from support.benches import scripted
from support.served import served, serving
from support.transfers import Run, campaign, quiet

from nullpoint.acq.clock import RealClock
from nullpoint.acq.conformance import assert_conforms
from nullpoint.acq.planning.plugins import Plugins
from nullpoint.drivers import built_in_driver
from nullpoint.drivers.faults import BadReply, InstrumentFault, Overload, WrongInstrument
from nullpoint.drivers.links.addresses import Links

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
DOCS = Path(__file__).parents[3] / "docs"
PAGE = (DOCS / "instruments.md").read_text("utf-8").split("## PyMeasure and QCoDeS")[1]
MANUAL = tomllib.loads("".join(re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)[:2]))["instruments"]
PYMEASURE = MANUAL["meter_test"] | {"options": {"read_termination": "\n", "write_termination": "\n"}}
QCODES = {
    "model": "qcodes",
    "role": "voltmeter",
    "driver": "qcodes.instrument_drivers.Keysight.Keysight34470A",
    "setup": {"reset": [], "range": "{range}", "NPLC": "{nplc}"},
    "ranges": ["100 mV", "1 V", "10 V"],
    "read": {"voltage": "volt V"},
    "identity": "IDN",
}


@pytest.fixture(scope="module")
def server():
    models = {"pymeasure": "keysight-34401a", "qcodes": "keysight-34470a"}
    entries = {
        name: {"model": each, "address": f"GPIB0::{len(name)}::INSTR"} for name, each in models.items()
    }
    with serving(entries, {"time_scale": 0.01}) as server:
        server.inputs.volts |= dict.fromkeys(models, -7.125e-3)
        yield server


@pytest.fixture
def borrow(server):
    with closing(Links("@py")) as links:

        def meter(entry):
            pytest.importorskip(entry["model"])
            entry = entry | server.places[entry["model"]]
            kind = built_in_driver(entry["model"]).for_entry(entry)
            settings = kind.Settings.model_validate(entry)
            driver = kind("it", settings, links.link(settings, kind), RealClock())
            driver.resynchronise()
            return driver

        yield meter


@pytest.mark.parametrize("entry", [PYMEASURE, QCODES], ids=["pymeasure", "qcodes"])
def test_a_librarys_driver_is_a_voltmeter(borrow, server, entry, capsys):
    meter, simulator = borrow(entry), server.rack.instruments[entry["model"]]
    meter.configure(0.008, 1)
    assert meter.fetch().value == pytest.approx(-7.125e-3, abs=3e-6)
    assert (simulator.range, simulator.nplc, simulator.auto, list(simulator.errors)) == (0.1, 1, False, [])
    assert ("34470A" in meter.identify().text) == (entry is QCODES)
    simulator.inject("overload")
    with pytest.raises(Overload):
        meter.fetch()
    assert not capsys.readouterr().out


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"setup": {"nlpc": "{nplc}"}}, 'did you mean "nplc"'),
        ({"setup": {"reset": True}}, "not a setting"),
        ({"setup": {"nplc": 5}}, "does not take 5"),
        ({"driver": "pymeasure.instruments.hp.HP34401"}, 'did you mean "HP34401A"'),
        ({"driver": "pathlib.Path"}, "not an instrument of pymeasure"),
    ],
)
def test_a_mistake_in_the_mapping_is_named_and_never_retried(borrow, change, words):
    with pytest.raises(WrongInstrument, match=words):
        borrow(PYMEASURE | change).configure(0.008, 1)


def test_a_librarys_driver_is_tested_and_replayed(cli, server, tmp_path):
    pytest.importorskip("pymeasure")
    station, path = tmp_path / "station.toml", tmp_path / "it.recording"
    entries = {"it": PYMEASURE | server.places["pymeasure"]}
    station.write_text(tomli_w.dumps({"name": "Bench", "visa_library": "@py", "instruments": entries}))
    tested = cli("drivers", "test", station, "it", "--out", path)
    assert (tested.code, "-0.0071" in tested.out) == (0, True), tested.err
    assert cli("drivers", "test", station, "it", "--replay", path).code == 0


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"role": "source"}, "give its `role`"),
        ({"read": {"voltage": "reading"}}, "give the unit"),
        ({"read": {"voltage": "reading Hz"}}, "does not convert"),
        ({"read": {"humidity": "reading %"}}, "a voltmeter has read"),
        ({"read": {"voltage": "__class__ V"}}, "public attribute"),
        ({"setup": {"nplc": "{npcl}"}}, "fills in"),
        ({"baud": 1200}, "the library opens the link"),
    ],
)
def test_a_wrong_entry_is_refused_in_the_check(change, words):
    with pytest.raises(ValueError, match=words):
        scripted(**PYMEASURE | change)


def answering(*values):
    meter = scripted(**PYMEASURE | {"setup": {"nplc": "{nplc}"}})
    replies = (b'{"id": %d, "value": %s}\n' % each for each in enumerate(values, 1))
    meter.link.write, meter.link.read = lambda _: None, lambda *_: next(replies)
    meter.configure(0.1, 5)
    return meter


def test_what_a_library_clips_or_cannot_parse_is_no_reading():
    with pytest.raises(InstrumentFault, match="reads 10, not the 5 set"):
        answering(b"10")
    for value in (b'"+7.1E-0"', b"NaN", b"true", b"null"):
        with pytest.raises(BadReply, match="not one number"):
            answering(b"5", value).fetch()


def test_the_manuals_entries_run_on_generic_simulators(tmp_path):
    path = campaign(tmp_path, station={"instruments": MANUAL})
    run = Run(path, quiet())
    assert abs(run.errors()) < 0.5
    assert run.record.room.temperature.mean() == pytest.approx(23, abs=1)


def test_a_served_station_reaches_the_generic_simulator(cli, tmp_path):
    with served(campaign(tmp_path, station={"instruments": MANUAL}), {"time_scale": 0.01}) as bench:
        tested = cli("drivers", "test", bench.station, "room", "--out", tmp_path / "room.recording")
    assert (tested.code, "°C" in tested.out) == (0, True), tested.err


def test_the_guides_mended_driver_needs_no_simulator(tmp_path):
    guide = (DOCS / "guide-driver-engineer.md").read_text("utf-8").split("## Mend a built-in")[1]
    path = campaign(
        tmp_path, station={"plugins": ["mended.py"], "instruments": {"ac": {"model": "our-5720a"}}}
    )
    (tmp_path / "mended.py").write_text(re.search(r"```python\n(.*?)```", guide, re.DOTALL)[1], "utf-8")
    assert abs(Run(path, quiet()).errors()) < 0.5
    mended = Plugins([tmp_path / "mended.py"]).driver("our-5720a")
    assert_conforms(mended)
    plain = scripted("fluke-5720a", ("OUT?", "1.0E+00,VOLT,0"))
    assert mended("it", plain.settings, plain.link, plain.clock).ask("OUT?") == "1.0E+00,V,0"
