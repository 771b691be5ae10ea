import re
import subprocess
import sys

import h5py
import pytest


@pytest.mark.slow
def test_the_demo_ends_with_results_beside_the_truth(tmp_path, cli):
    (tmp_path / "acdc").mkdir()  # an earlier demo's, which must stay as it is
    outcome = cli("demo", tmp_path)
    assert outcome.code == 0, outcome.err
    rows = re.findall(r"^SJTC-7 .* h +(\S+) +(\S+) +(\S+) +\S+$", outcome.out, re.MULTILINE)
    assert len(rows) == 7
    assert all(abs(float(value) - float(truth)) < 4 * float(u_a) for value, truth, u_a in rows)
    assert not list((tmp_path / "acdc").iterdir())
    assert "SIMULATED" in (tmp_path / "acdc-2" / "report.html").read_text("utf-8").upper()
    assert len(list(tmp_path.glob("*/report.html"))) == 3
    assert outcome.out.rstrip().endswith(f"(marked SIMULATED): {tmp_path / 'acdc-2' / 'certificate.pdf'}")
    assert (tmp_path / "acdc-2" / "certificate.pdf").read_bytes().startswith(b"%PDF")
    with h5py.File(tmp_path / "acdc-2" / "run.h5") as file:
        assert (file.attrs["format"], file.attrs["format_version"]) == ("nullpoint", 1)


def test_help_lists_every_command_and_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "nullpoint.acq", "--help"]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", check=True)
    for name in ("demo", "init", "check", "run", "resume", "safe", "analyze", "verify", "watch", "import"):
        assert re.search(rf"^ +{name} ", done.stdout, re.MULTILINE)
    assert not re.findall(
        r"\| +(numpy|scipy|pydantic|h5py|matplotlib|flask|pyvisa)$", done.stderr, re.MULTILINE
    )
