"""What a release offers must be in every later one. Add a line to public.txt for whatever is new."""

import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest
import typer.main

from nullpoint.acq import load_results
from nullpoint.acq.commands import cli as command_line

HERE = Path(__file__).parent
PAGE = (HERE.parent / "docs/python.md").read_text("utf-8")
PACKAGES = ["acq", "acq.conformance", "analysis", "config", "drivers", "sequences", "sim"]


def commands(group, words):
    for name in group.list_commands(None):
        command = group.get_command(None, name)
        if hasattr(command, "list_commands"):
            yield from commands(command, f"{words} {name}")
        flags = sorted(flag for each in command.params for flag in each.opts if flag.startswith("-"))
        yield " ".join([words, name, *flags])


def names():
    for package in (import_module(f"nullpoint.{each}") for each in PACKAGES):
        for name in package.__all__:
            found = getattr(package, name)
            arguments = inspect.signature(found).parameters if inspect.isfunction(found) else ()
            yield " ".join([f"{package.__name__}.{name}", *arguments])


def offered():
    return [*commands(typer.main.get_command(command_line._application([])), "nullpoint"), *names()]


def test_commands_flags_names_and_arguments_are_those_released():
    assert sorted(offered()) == (HERE / "public.txt").read_text("utf-8").splitlines()


@pytest.mark.parametrize("package", PACKAGES)
def test_the_manual_lists_the_public_names(package):
    rows = re.findall(rf"^\| `nullpoint\.{package}` \| (.*?) \|", PAGE, re.MULTILINE)
    assert set(re.findall(r"\w+", " ".join(rows))) == set(import_module(f"nullpoint.{package}").__all__)


def test_the_manuals_sequence_finds_the_reversal_error(tmp_path, cli):
    cli("init", "acdc", tmp_path)
    for name, kind in (("reversal.py", "py"), ("campaign.toml", "toml")):
        (tmp_path / name).write_text(re.search(rf"```{kind}\n(.*?)```", PAGE, re.DOTALL)[1], "utf-8")
    station, bench, run = (tmp_path / name for name in ("station.toml", "planted.toml", "run.h5"))
    station.write_text('plugins = ["reversal.py"]\n' + station.read_text("utf-8"), "utf-8")
    bench.write_text("[standards.SJTC-7]\nexponent = 1.8\nreversal_error = 2.5e-4", "utf-8")
    ran = cli("run", tmp_path / "campaign.toml", "--sim", "--bench", bench, "--out", run)
    assert ran.code == 0, ran.err
    analysed = cli("analyze", run, "--station", station, "--json", "--report", tmp_path / "report.html")
    [result] = analysed.json["results"]
    assert load_results(run, station=station).results[0].value == result["value"]
    assert result["value"] == pytest.approx(250, abs=3)
