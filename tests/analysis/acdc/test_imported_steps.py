"""Another program's readings, through `nullpoint import` and the ac-dc estimator."""

import csv
from datetime import UTC, datetime

import numpy as np
import pytest

CMI = """
[tables]
timezone = "Europe/Prague"

[steps]
frequency = "frequency_Hz"
level = "0.9 V"
reference_frequency = "1 kHz"
neighbours = "{neighbours}"
test = {{ standard = "digitizer", columns = ["digitizer_rms_V"], exponent = 1 }}
reference = {{ standard = "792A", columns = {columns}, exponent = 1 }}
"""
DC = """
[steps]
state = "state"
pattern = "ac dc+ ac dc- ac"
level = "1 V"
reference = { standard = "MJ", columns = ["mj"], exponent = 2 }
test = { standard = "SJ", columns = ["sj"], exponent = 1.7 }
"""


@pytest.fixture
def imported(cli, tmp_path):
    def call(table, mapping, name="run"):
        (tmp_path / "mapping.toml").write_text(mapping, "utf-8")
        out = tmp_path / f"{name}.h5"
        outcome = cli("import", table, "--mapping", tmp_path / "mapping.toml", "--out", out)
        assert out.exists() == (outcome.code == 0), outcome.err
        return cli("analyze", out, "--json") if outcome.code == 0 else outcome

    return call


def test_the_ratios_of_a_real_run(imported, shared, cli, tmp_path):
    table = shared / "real/cmi-ac-ac/readings.csv"
    with table.open(encoding="utf-8") as file:
        theirs = {float(row["frequency_Hz"]): row["owner_ratio"] for row in csv.DictReader(file)}
    columns = [f"reading{n}_V" for n in range(1, 11)]
    ratios = {}
    for neighbours in ("following", "both"):
        results = imported(table, CMI.format(neighbours=neighbours, columns=columns), neighbours).json[
            "results"
        ]
        ratios[neighbours] = np.array([1 / (1 + result["value"] / 1e6) for result in results])
    expected = np.array([float(theirs[result["frequency"]]) for result in results])
    assert len(expected) == 96
    assert abs(ratios["following"] - expected).max() < 1e-12
    assert 3e-6 < np.sqrt(np.mean((ratios["both"] / expected - 1) ** 2)) < 8e-6
    assert 4 < results[0]["u_a"] < 12  # the ratio scatters by about 7e-6 between reference steps
    assert cli("analyze", tmp_path / "both.h5", "--report", tmp_path / "report.html").code == 0
    assert "Difference from 1 kHz, less that of 792A" in (tmp_path / "report.html").read_text("utf-8")


def dc_log(path, change=lambda rows: rows):
    """The test needs 30 µV/V more ac than the reference. Steps are uneven, and both outputs drift."""
    rows, seconds = [], 0
    for at, state in enumerate(["dc-", "ac", *["dc+", "ac", "dc-", "ac"] * 3]):
        seconds += 50 + at * 37 % 29
        level = 1.002 if state == "ac" else 1.0
        for second in (seconds, seconds + 2):
            reference = 90 * (level * np.exp(1e-7 * second)) ** 2
            test = 7 * (level / (1 + 30e-6 * (state == "ac")) * np.exp(-3e-7 * second)) ** 1.7
            time = datetime.fromtimestamp(1.7e9 + second, UTC).isoformat()
            rows.append([time, state, "1 kHz" if state == "ac" else "", f"{reference:.13f}", f"{test:.13f}"])
    lines = [["time", "state", "frequency", "mj (mV)", "sj (mV)"], *change(rows)]
    path.write_text("\n".join(",".join(line) for line in lines), "utf-8")
    return path


def test_a_log_of_ac_and_dc_with_a_certificate(imported, tmp_path):
    (tmp_path / "mj.csv").write_text("frequency,value (µV/V),u (µV/V)\n1 kHz,2,0.5\n", "utf-8")
    (result,) = imported(dc_log(tmp_path / "log.csv"), DC + 'certificate = "mj.csv"').json["results"]
    assert result["value"] == pytest.approx(32.00006, abs=1e-5)
    assert (result["count"], result["u"]) == (3, pytest.approx(0.5, abs=1e-3))


@pytest.mark.parametrize(
    ("mapping", "change", "cause"),
    [
        (DC.replace(", exponent = 2", ""), list, "exponent: this key is required"),
        (DC.replace('"sj"', '"sk"'), list, "sk"),
        (DC.replace("ac dc+ ac dc- ac", "ac dc+ dc- ac"), list, "never follow the pattern"),
        (DC, lambda rows: rows[::-1], "in the order measured"),
        (DC, lambda rows: [[rows[0][0], "dc", *rows[0][2:]], *rows[1:]], 'line 2, column "state"'),
        (DC + 'certificate = "short.csv"', list, "never extrapolated"),
    ],
)
def test_refused_with_nothing_written(imported, tmp_path, mapping, change, cause):
    (tmp_path / "short.csv").write_text("frequency,value (µV/V),u (µV/V)\n55 Hz,2,0.5\n", "utf-8")
    outcome = imported(dc_log(tmp_path / "log.csv", change), mapping)
    assert outcome.code == 2
    assert cause in outcome.err
