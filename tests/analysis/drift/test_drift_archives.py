"""How `drift` takes the results of archives. The results are made here, so that their truth is known."""

import math
import sys
from types import SimpleNamespace

import pytest

from nullpoint.analysis.results import Evaluation, Result
from nullpoint.analysis.uncertainty.uncertain import Uncertain

YEAR = 365.25 * 86400
START = 1577836800.0  # 2020-01-01
TEMPERATURES = [23, 24, 22.5, 23.5, 22]


def evaluation(year):
    def result(standard, frequency, offset):
        value = offset + 0.2 * year + 0.05 * (TEMPERATURES[year] - 23)
        time = START + year * YEAR
        return Result(
            sequence="acdc", standard=standard, level=1.4, frequency=frequency, unit="µV/V",
            quantity=Uncertain(value, 0.5), u_a=0.3, dof_a=11, count=12, time=time, span=(time, time),
            measure=0, room={"temperature": TEMPERATURES[year]},
        )  # fmt: skip

    results = [result("SJTC-7", 1e3, 1), result("SJTC-7", 1e5, 7), result("SJTC-8", 1e3, -4)]
    return Evaluation("complete" if year else "interrupted", True, results)


@pytest.fixture
def archives(tmp_path, monkeypatch):
    loader = SimpleNamespace(load_results=lambda path: evaluation(int(path.stem)))
    monkeypatch.setitem(sys.modules, "nullpoint.acq.reanalysis.results", loader)
    for year in range(5):
        (tmp_path / f"{year}.h5").touch()
    return tmp_path / "*.h5"  # as Windows passes it on


def test_the_scatter_averages_down_and_the_rest_does_not(cli, archives):
    choice = ("--standard", "SJTC-7", "--frequency", "100 kHz", "--temperature-coefficient", "50 +- 0 nV/V/K")
    run = cli("drift", archives, *choice, "--at", "2021-12-31T12:00Z", "--json")
    found = [run.json[key] for key in ("value", "u", "slope", "u_slope")]
    assert found == pytest.approx([7.4, math.hypot(0.3 / 5**0.5, 0.4), 0.2, 0.3 / 10**0.5])
    assert run.json["simulated"] and "0.h5: this run is not complete" in run.err
    assert "SIMULATED" in cli("drift", archives, *choice).out


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([], "differ in standard (SJTC-7, SJTC-8)"),
        (["--standard", "SJTC-7"], "differ in frequency (1 kHz, 100 kHz)"),
        (["--standard", "SJTC-9"], "standard: SJTC-7, SJTC-8"),
        (["--standard", "SJTC-8", "--level", "1.4 A"], "no result fits"),
        (["--standard", "SJTC-8", "--pressure-coefficient", "fit"], "0.h5: no pressure"),
    ],
)
def test_refusals(cli, archives, flags, cause):
    run = cli("drift", archives, *flags)
    assert run.code == 2 and cause in run.err
