from pathlib import Path
from typing import Literal

import pytest

from nullpoint.config.errors import InputError
from nullpoint.config.tomlfile import Model, TomlFile


class Inner(Model):
    counts: int | list[int] = 0


class Keys(Model):
    nplc: float = 1
    guard: bool = False
    shape: Literal["sine", "square"] = "sine"
    unit: Literal["mV", "MHz"] = "mV"
    name: str = ""
    inner: Inner = Inner()


def load(text):
    return TomlFile.parse(text.encode(), Path("a.toml")).validate(Keys)


def test_a_text_means_what_it_seems_to():
    found = load('nplc = "10"\nguard = "True"\nshape = "SQUARE"\nname = "007"\ninner.counts = [1, "2"]')
    assert found == Keys(nplc=10, guard=True, shape="square", name="007", inner=Inner(counts=[1, 2]))


@pytest.mark.parametrize(
    "text",
    ['nplc = "1,5"', 'nplc = "nan"', "nplc = true", 'unit = "MV"', 'unit = "mHz"', 'inner.counts = "2.5"'],
)
def test_what_could_mean_something_else_is_refused(text):
    with pytest.raises(InputError, match="line 1"):
        load(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("nplc\u00a0= 10\n", "no-break space"),
        ("\u00a0 nplc = 10\n", "no-break space"),
        ("nplc = 10\u00a0# cycles\n", "no-break space"),
        ("name = “A”\n", "curly quote"),
        ('name = "A”\n', "curly quote"),
        ('name = "A”', "curly quote"),
        ("nplc = −1\n", "a dash"),
        ('shape = "si\u200bne"\n', "invisible"),
    ],
)
def test_a_pasted_character_is_named(text, cause):
    with pytest.raises(InputError, match=cause):
        load(text)


def test_a_campaign_in_capitals_and_quotes(cli, tmp_path):
    cli("init", "acdc", tmp_path)
    plain = cli("check", tmp_path / "campaign.toml", "--sim")
    edits = {"campaign": ['"acdc"', "nplc = 10"], "station": ['"fluke-5720a"', '"thermal-converter"']}
    for name, olds in edits.items():
        text = (tmp_path / f"{name}.toml").read_text("utf-8")
        for old in olds:
            assert old in text
            text = text.replace(old, 'nplc = "10"' if "nplc" in old else old.upper())
        (tmp_path / f"{name}.toml").write_text(text, "utf-8")
    assert cli("check", tmp_path / "campaign.toml", "--sim") == plain and plain.code == 0
