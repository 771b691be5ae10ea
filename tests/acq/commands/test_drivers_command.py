import importlib
import re
import sys
import tomllib
from pathlib import Path

import pytest
import tomli_w
from support.served import serving

from nullpoint.acq.conformance import check_driver, replay
from nullpoint.acq.planning.stations import load_station
from nullpoint.acq.safety.locks import hold
from nullpoint.config.instruments import InstrumentSettings
from nullpoint.config.template import TEMPLATES
from nullpoint.drivers.instruments.catalog import BUILT_IN, built_in_driver
from nullpoint.drivers.links.recording import ReplayMismatch
from nullpoint.drivers.roles import ROLES

DOCS = Path(__file__).resolve().parents[3] / "docs"


def test_the_list_and_the_manual_have_every_model(cli):
    models = [each for each in cli("drivers", "--json").json if each["model"] in BUILT_IN]
    assert [each["model"] for each in models] == sorted(BUILT_IN)
    assert all(each["roles"] and each["evidence"] != "not stated" for each in models)
    assert all(each["model"] in cli("drivers").out for each in models[:2])
    rows = [
        f"| `{each['model']}` | {', '.join(each['roles'])} | {', '.join(each['cannot'])} | "
        + each["evidence"].replace("*", r"\*")
        + " |"
        for each in models
    ]
    page = (DOCS / "instruments.md").read_text(encoding="utf-8")
    table = page.split("|---|---|---|---|\n")[1].split("\n\n")[0]
    assert table == "\n".join(rows), "the table in docs/instruments.md should read:\n" + "\n".join(rows)


def test_the_manual_has_every_key():
    page = (DOCS / "instruments.md").read_text(encoding="utf-8")
    own = [*(built_in_driver(model).Settings for model in BUILT_IN), *TEMPLATES.values()]
    keys = {key for settings in own for key in settings.model_fields} - set(InstrumentSettings.model_fields)
    assert {key for key in keys if f"`{key}`" not in page} == set()


@pytest.mark.parametrize("role", sorted(set(ROLES) - {"operator", "acdc-meter", "voltage-amplifier"}))
def test_a_new_driver_conforms(cli, tmp_path, monkeypatch, role):
    monkeypatch.chdir(tmp_path)
    assert cli("drivers", "new", f"acme-{role}", "--role", role).code == 0
    folder = tmp_path / f"acme-{role}"
    monkeypatch.syspath_prepend(folder)
    monkeypatch.syspath_prepend(folder / "tests")
    points = tomllib.loads((folder / "pyproject.toml").read_text(encoding="utf-8"))["project"]["entry-points"]
    places = [points[f"nullpoint.{group}"][f"acme-{role}"].split(":") for group in ("drivers", "simulators")]
    driver, simulator = (getattr(importlib.import_module(module), name) for module, name in places)
    tests = importlib.import_module(next((folder / "tests").glob("test_*.py")).stem)
    assert driver.roles() == {role}
    assert [each for each in check_driver(driver, simulator, tests.ENTRY) if each.outcome != "passed"] == []
    if role == "voltmeter":
        source = Path(sys.modules[driver.__module__].__file__).read_text(encoding="utf-8")
        assert len([line for line in source.splitlines() if line]) <= 20


@pytest.mark.parametrize(
    ("name", "role", "words"),
    [
        ("../up", "voltmeter", "cannot name a model"),
        ("fluke-5720a", "source", "is taken"),
        ("com1", "source", "is taken"),
        ("acme", "voltmetre", 'did you mean "voltmeter"'),
        ("mine", "switch", "nothing in it is overwritten"),
    ],
)
def test_new_refuses(cli, tmp_path, monkeypatch, name, role, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "README.md").write_text("mine")
    outcome = cli("drivers", "new", name, "--role", role)
    assert (outcome.code, words in outcome.err) == (2, True), outcome.err
    assert [path.name for path in tmp_path.rglob("*")] == ["mine", "README.md"]


ENTRIES = {
    "meter": {"model": "keysight-34420a", "address": "GPIB0::22::INSTR"},
    "source": {"model": "fluke-5720a", "address": "GPIB0::4::INSTR"},
    "switch": {"model": "keysight-34970a", "address": "COM3", "routes": {"ac": [101], "dc": [102]}},
    "blind": {"model": "metas-acdc-switch", "address": "GPIB0::10::INSTR"},
    "room": {"model": "fluke-1620a", "address": "COM4"},
    "counter": {"model": "keysight-53230a", "address": "GPIB0::3::INSTR"},
    "lock-in": {"model": "srs-sr830", "address": "GPIB0::8::INSTR"},
}


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    with serving(ENTRIES, {"time_scale": 0.01}) as server:
        server.inputs.volts["meter"] = 1.25
        instruments = {name: entry | server.places[name] for name, entry in ENTRIES.items()}
        server.station = tmp_path_factory.mktemp("bench") / "station.toml"
        server.station.write_text(tomli_w.dumps({"name": "Bench", "instruments": instruments}))
        yield server


@pytest.mark.parametrize("name", ENTRIES)
def test_an_instrument_is_tried_harmlessly_and_its_recording_replays(cli, bench, tmp_path, name):
    state, live = bench.rack.bench, []
    state.observers.append(
        lambda: live.append(any(d.on for d in state.drives.values()) or any(state.routes.values()))
    )
    recording = tmp_path / "it.recording"
    outcome = cli("drivers", "test", bench.station, name, "--out", recording)
    assert outcome.code == 0, outcome.err
    state.observers.pop()()
    assert not any(live)
    assert ("unconfirmed" in outcome.out) == (name in ("blind", "room", "counter"))
    assert cli("drivers", "test", bench.station, name, "--replay", recording).code == 0
    assert "not overwritten" in cli("drivers", "test", bench.station, name, "--out", recording).err


def test_a_recording_fails_on_any_change(cli, bench, tmp_path):
    path = tmp_path / "meter.recording"
    cli("drivers", "test", bench.station, "meter", "--out", path)
    reading = next(finding for finding in replay(path) if finding.check == "reading")
    assert float(reading.detail.removesuffix(" V")) == pytest.approx(1.25, abs=1e-4)
    text = path.read_text(encoding="utf-8")
    for changed, words in (
        (text.replace("*RST", "*RSt"), "where the recording has"),
        (re.sub(r'< "\+1\.2', '< "+1.3', text), "now finds"),
        (text.replace("No error", "No errer"), "bytes have been changed"),
        (text + '1.0 meter < "1\\n"\n', "left over"),
    ):
        assert changed != text
        path.write_text(changed, encoding="utf-8")
        with pytest.raises(ReplayMismatch, match=words):
            replay(path)


def test_another_instrument_gets_no_command_but_the_identity_query(cli, bench, tmp_path):
    entry = {"model": "keithley-2182a"} | bench.places["source"]
    (tmp_path / "station.toml").write_text(tomli_w.dumps({"name": "Mixed up", "instruments": {"it": entry}}))
    outcome = cli("drivers", "test", tmp_path / "station.toml", "it", "--out", tmp_path / "it.recording")
    assert (outcome.code, "expected a keithley-2182a" in outcome.err) == (1, True)
    assert re.findall(r"> (.*)", (tmp_path / "it.recording").read_text()) == [r'"*IDN?\n"']


def test_the_flag_switches_on_and_everything_ends_safe(cli, bench, tmp_path):
    for name, tried in (("source", "operate and settle"), ("switch", 'route "dc"')):
        said = cli("drivers", "test", bench.station, name, "--out", tmp_path / f"{name}.first").out
        assert tried in said.split("Not tried:")[1]
        path = tmp_path / name
        assert cli("drivers", "test", bench.station, name, "--nothing-connected", "--out", path).code == 0
        assert {finding.check: finding.outcome for finding in replay(path)}[tried] == "passed"
    state = bench.rack.bench
    assert not any(drive.on for drive in state.drives.values()) and not any(state.routes.values())


def test_an_instrument_in_use_is_left_alone(cli, bench, tmp_path):
    with hold(load_station(bench.station).station, ["source"], "the weekend's run"):
        outcome = cli("drivers", "test", bench.station, "source", "--out", tmp_path / "it.recording")
    assert (outcome.code, "the weekend's run" in outcome.err) == (1, True)
    assert not list(tmp_path.iterdir())
    assert 'did you mean "source"' in cli("drivers", "test", bench.station, "sorce").err
