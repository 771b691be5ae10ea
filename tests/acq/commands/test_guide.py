"""The driver guide, followed to the letter, in an environment of its own and with no network."""

import os
import re
import shlex
import site
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

import h5py
import pytest

from nullpoint.acq.conformance import assert_conforms
from nullpoint.drivers.instruments.catalog import built_in_driver
from nullpoint.sim.instruments.catalog import built_in_simulator

DOCS = Path(__file__).resolve().parents[3] / "docs"


def blocks(page):
    return re.findall(r"```(\w+)\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)


def environment(folder):
    """It sees the packages of this one, and installs into itself."""
    venv.create(folder)
    python = folder / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")
    lines = [f"import site; site.addsitedir({each!r})\n" for each in site.getsitepackages()]
    next(folder.glob("[lL]ib*/**/site-packages")).joinpath("outer.pth").write_text("".join(lines), "utf-8")
    return python


def test_the_guide_leads_to_a_campaign(tmp_path):
    pytest.importorskip("pip")
    python = environment(tmp_path / "environment")
    programs = {"python": [python], "nullpoint": [python, "-m", "nullpoint.acq"]}
    # pip reads the last of these backwards: it turns isolation off.
    offline = {"PIP_NO_INDEX": "1", "PIP_DISABLE_PIP_VERSION_CHECK": "1", "PIP_NO_BUILD_ISOLATION": "0"}
    said = {}
    for kind, text in blocks("guide-driver-engineer.md"):
        if kind == "sh":
            for line in text.splitlines():
                program, *arguments = shlex.split(line)
                done = subprocess.run(
                    [*programs[program], *arguments],
                    cwd=tmp_path,
                    env=os.environ | offline,
                    capture_output=True,
                    encoding="utf-8",
                )
                assert done.returncode == 0, f"{line}\n{done.stdout}\n{done.stderr}"
                said[line] = done.stdout
        elif kind == "py":
            name = "simulator" if "Simulator(" in text else "driver"
            assert text in (tmp_path / f"acme-dvm/nullpoint_acme_dvm/{name}.py").read_text(encoding="utf-8")
        elif kind == "toml" and text.startswith("frequencies"):
            campaign = tmp_path / "bench" / "campaign.toml"
            campaign.write_text(re.sub("frequencies.*\n", text, campaign.read_text("utf-8")), "utf-8")
        elif kind == "toml":
            station = tmp_path / "bench" / "station.toml"
            entry = re.escape(text.splitlines()[0]) + r"\n(.+\n)+"
            station.write_text(re.sub(entry, text, station.read_text(encoding="utf-8")), encoding="utf-8")
    assert "1 passed" in said["python -m pytest acme-dvm"]
    assert "acme-dvm  (voltmeter)" in said["nullpoint drivers"]
    assert "SJTC-7" in list(said.values())[-1]
    with h5py.File(tmp_path / "bench" / "first.h5") as archive:
        assert len(archive["readings/value"]) > 500
    assert b"MAKER,ACME-DVM" in (tmp_path / "bench" / "first.h5").read_bytes()


@pytest.mark.parametrize(
    "text", [text for page in ("instruments.md", "links.md") for kind, text in blocks(page) if kind == "toml"]
)
def test_the_entries_in_the_manual_work(text):
    (entry,) = tomllib.loads(text)["instruments"].values()
    assert_conforms(built_in_driver(entry["model"]), built_in_simulator(entry["model"]), entry)
