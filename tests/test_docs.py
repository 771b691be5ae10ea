"""Every ```python block of the README and docs/ runs. A page's blocks make one script, in an empty folder.

A page that names `run.h5` finds a simulated run of the acdc example there.
"""

import re
import runpy
import shutil
from pathlib import Path

import pytest

from nullpoint.acq.running.simulation import simulate

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^( *)```python\n(.*?)^\1```", re.MULTILINE | re.DOTALL)


def script_of(page):
    """With each line where it is on the page, so that a traceback gives the page's line."""
    text = page.read_text(encoding="utf-8")
    lines = [""] * (text.count("\n") + 1)
    for block in BLOCK.finditer(text):
        for number, line in enumerate(block[2].splitlines(), text.count("\n", 0, block.start(2))):
            lines[number] = line.removeprefix(block[1])
    return "\n".join(lines)


PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))] if script_of(page).strip()]


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    path = tmp_path_factory.mktemp("docs") / "run.h5"
    assert simulate(ROOT / "config/examples/acdc/campaign.toml", out=path).error is None
    return path


def test_the_pages_with_examples_are_found():
    assert {"archive.md", "guide-analyst.md", "tables.md"} <= {page.name for page in PAGES}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_examples_run(page, tmp_path, monkeypatch, request):
    script = tmp_path / f"{page.name}.py"
    script.write_text(script_of(page), encoding="utf-8")
    if "run.h5" in script_of(page):
        shutil.copy(request.getfixturevalue("archive"), tmp_path)
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="__main__")
