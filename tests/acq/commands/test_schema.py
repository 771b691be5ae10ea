"""The schemas take every file that ships, and mark the mistakes that an editor can see."""

import json
import tomllib
from functools import cache
from pathlib import Path

import pytest
from jsonschema import Draft7Validator

import nullpoint.config
from nullpoint.acq.planning.plugins import Plugins
from nullpoint.acq.planning.schemas import FILES, schema_of

EXAMPLES = Path(nullpoint.config.__file__).parent / "examples"
SHIPPED = [(kind, path) for kind in FILES for path in sorted(EXAMPLES.glob(f"*/{kind}.toml"))]
SHIPPED += [("budget", EXAMPLES / "budget/acdc.toml")]


@cache
def validator(kind):
    schema = json.loads(json.dumps(schema_of(kind, Plugins()), allow_nan=False))
    Draft7Validator.check_schema(schema)
    return Draft7Validator(schema)


def mistakes(kind, text):
    seen = json.loads(json.dumps(tomllib.loads(text), default=str))  # to an editor, a date is text
    return [f"{error.json_path}: {error.message}" for error in validator(kind).iter_errors(seen)]


@pytest.mark.parametrize(("kind", "path"), SHIPPED, ids=[f"{p.parent.name}/{p.name}" for _, p in SHIPPED])
def test_each_example_fits(kind, path):
    assert mistakes(kind, path.read_text("utf-8")) == []


@pytest.mark.parametrize(
    ("file", "right", "wrong"),
    [
        ("acdc/campaign", "frequencies", "frequences"),
        ("acdc/campaign", 'sequence = "acdc"', 'sequence = "ac"'),
        ("acdc/campaign", 'sequence = "acdc"', 'sequence = "acdc"\nmains = 50'),
        ("acdc/station", "fluke-5720a", "fluke-5721a"),
        ("acdc/station", "address", "adress"),
        ("acdc/station", "thermal-converter", "shunt"),
        ("acdc/budget", "name =", "nome ="),
        ("euramet-k12/comparison", "title", "titel"),
    ],
)
def test_a_mistake_is_marked(file, right, wrong):
    text = (EXAMPLES / f"{file}.toml").read_text("utf-8")
    assert mistakes(Path(file).name, text.replace(right, wrong))


def test_the_command_writes_them_with_a_stations_plug_ins(cli, tmp_path):
    (tmp_path / "box.py").write_text(
        "from nullpoint.config import InstrumentSettings, Volts\nfrom nullpoint.drivers import ScpiDriver\n"
        "class Keys(InstrumentSettings):\n    trip: Volts = 2.0\n"
        "class Box(ScpiDriver):\n    model, Settings = 'box', Keys\n    def initialise(self): ...\n"
    )
    (tmp_path / "station.toml").write_text('name = "a"\nplugins = ["box.py"]\n')
    done = cli("schema", "--out", tmp_path / "schemas", "--station", tmp_path / "station.toml")
    assert done.code == 0, done.err
    assert {path.name for path in (tmp_path / "schemas").iterdir()} == {
        f"{kind}.schema.json" for kind in FILES
    }
    station = json.loads((tmp_path / "schemas/station.schema.json").read_text())
    assert station["definitions"]["Keys"]["properties"]["trip"] == {"type": "string", "examples": ["1 V"]}
    assert "term" in cli("schema", "budget").json["properties"]
    assert "campaign" in cli("schema", "campain").err


@pytest.mark.parametrize(
    ("words", "offered"), [("nullpoint ana", "analyze"), ("nullpoint run --wa", "--watch")]
)
def test_a_shell_completes_commands_and_flags(cli, monkeypatch, words, offered):
    monkeypatch.setenv("_NULLPOINT_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", words)
    monkeypatch.setenv("COMP_CWORD", str(words.count(" ")))
    assert cli().out.split() == [offered]
