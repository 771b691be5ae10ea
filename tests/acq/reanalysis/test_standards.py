"""`nullpoint standards`: imported tables stand for real runs, beside simulated ones."""

import shutil
from datetime import UTC, date, datetime, timedelta

import numpy as np
import openpyxl
import pytest
from pypdf import PdfReader
from support.campaigns import write_toml
from support.capacitors import capacitor, write_example

from nullpoint.acq.running.simulation import simulate

QUICK = {"standards": ["C10-A"], "frequencies": ["1 kHz"], "repeats": 3, "readings": 1, "schedule": None}
HEADER = "date,standard,range,level,frequency,value (µV/V),u (µV/V),u_A (µV/V)\n"


def imported(cli, path, rows):
    path.parent.mkdir(exist_ok=True)
    table = path.with_suffix(".csv")
    table.write_text(HEADER + "".join(",".join(map(str, row)) + "\n" for row in rows), "utf-8")
    done = cli("import", table, "--out", path)
    assert done.code == 0, done.err


def monthly(name, label, values, frequency="1 kHz"):
    days = (date(2020, 1, 1) + timedelta(30 * n) for n in range(len(values)))
    return [
        (day, name, label, "600 mV", frequency, value, 1.0, 0.1)
        for day, value in zip(days, values, strict=True)
    ]


def run(folder, out, day, measure=None, **keys):
    path = write_example(folder, "capacitance-meter", QUICK | (measure or {}), top={"room": None}, **keys)
    out.parent.mkdir(exist_ok=True)
    start = datetime(2026, 4, 1, 8, tzinfo=UTC) + timedelta(day)
    made = simulate(path, {"seed": 1 + day, "start": start}, out)
    assert made.error is None
    return made


def named(document):
    return {each["name"]: each for each in document["standards"]}


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    """Three runs; before the last, the reference's certificate was renewed."""
    root = tmp_path_factory.mktemp("standards")
    for day in (0, 100, 200):
        renewed = {"c10-ref.csv": "frequency,value (µF/F),u (µF/F)\n1 kHz,1.5,0.06\n"} if day == 200 else {}
        listed = {"C10-REF": {"due": date(2026 + day // 200, 9, 1), "certificate_number": f"N{day}"}}
        listed["C10-A"] = {"serial": "77", "maker": "<b>Maker</b>"}
        run(root / "files", root / f"runs/{day}.h5", day, station={"standards": listed}, files=renewed)
    return root / "runs"


def test_each_range_has_its_own_value_drift_and_chart(cli, tmp_path):
    noise, years = np.random.default_rng(2).normal(0, 0.1, (2, 24)), np.arange(24) * 30 / 365.25
    sound, stepped = 3 + 0.5 * years + noise[0], -8 + noise[1] + 2 * (np.arange(24) >= 20)
    imported(cli, tmp_path / "a.h5", monthly("T", "700 mV", sound) + monthly("T", "2.2 V", stepped))
    done = cli(
        "standards", tmp_path, "--json", "--report", tmp_path / "r.pdf", "--tables", tmp_path / "t.xlsx"
    )
    low, high = named(done.json)["T"]["points"]
    assert (low["range"], low["count"], low["state"]) == ("700 mV", 24, "in control")
    assert (low["last"]["value"], low["last"]["u"]) == pytest.approx((sound[-1], 1.0))
    assert low["slope"] == pytest.approx(np.polyfit(years, sound, 1)[0])
    # The type B part is common to all, and so is no part of the slope.
    assert low["u_slope"] == pytest.approx(0.1 / years.std() / 24**0.5, rel=0.25)
    assert (high["range"], high["state"], high["chart"]["base"]) == ("2.2 V", "out of control", 16)
    assert [each["certain"] for each in high["results"]] == [False] * 20 + [True] * 4
    assert "T is out of control at 600 mV on the 2.2 V range, 1 kHz, first on 2021-08-23" in done.err
    text = " ".join(page.extract_text() for page in PdfReader(tmp_path / "r.pdf").pages)
    assert text.count("EWMA") == 3 and "SIMULATED" not in text
    assert "T" in openpyxl.load_workbook(tmp_path / "t.xlsx").sheetnames
    based = named(cli("standards", tmp_path, "--json", "--base-until", "2020-06-29").json)["T"]
    assert based["points"][0]["chart"]["base"] == 7

    assert "differ in range" in cli("drift", tmp_path / "a.h5").err
    alone = cli("drift", tmp_path / "a.h5", "--standard", "T", "--where", "range=0.7 V", "--birge", "--json")
    assert (alone.json["slope"], alone.json["u_slope"]) == pytest.approx((low["slope"], low["u_slope"]))
    assert cli("export", tmp_path / "a.h5", "--out", tmp_path / "e.csv").code == 0
    assert "differ in range" in cli("drift", tmp_path / "e.csv").err


def test_a_range_is_one_however_it_is_spelled_and_none_is_not_taken_for_it_in_silence(cli, tmp_path):
    rows = monthly("T", "1000 V", [1.0, 1.2, 1.1, 1.3])
    imported(cli, tmp_path / "a.h5", rows[:2])
    imported(cli, tmp_path / "b.h5", [(rows[2][0], "T", "1 kV", *rows[2][3:])])
    (tmp_path / "c.csv").write_text(
        "date,standard,level,frequency,value (µV/V)\n2021-01-01,T,0.6 V,1 kHz,2", "utf-8"
    )
    assert cli("import", tmp_path / "c.csv", "--out", tmp_path / "c.h5").code == 0
    assert [each["count"] for each in named(cli("standards", tmp_path, "--json").json)["T"]["points"]] == [
        1,
        3,
    ]
    done = cli("drift", *tmp_path.glob("*.h5"), "--where", "range=1000 V", "--unweighted", "--json")
    assert done.json["count"] == 4 and "c.h5: this names no range, and is taken to be of 1 kV" in done.err


def test_a_renewed_certificate_reaches_the_drift_whole(cli, bench):
    found = named(cli("standards", bench, "--json", "--at", "2026-12-01").json)
    [point] = found["C10-A"]["points"]
    # Through three evenly spaced results, a step of the last moves the slope by about its size over the span.
    assert point["u_slope"] > 0.8 * np.hypot(0.05, 0.06) / (200 / 365.25)
    assert "certificate changes" in point["notes"][0] and point["state"] == "no verdict"
    drift = cli("drift", *bench.glob("*.h5"), "--birge", "--json").json
    assert (point["slope"], point["u_slope"]) == pytest.approx((drift["slope"], drift["u_slope"]))
    reference = found["C10-REF"]
    assert (reference["due"], reference["certificate_number"]) == ("2027-09-01", "N200")
    assert (reference["days_left"], reference["points"], found["C10-A"]["serial"]) == (274, [], "77")


def test_todays_file_gives_the_due_dates_and_those_never_measured(cli, bench, tmp_path):
    listed = {"C10-REF": capacitor("10 pF", due=date(2026, 11, 30)), "NEW": capacitor("1 nF", owner="Lab B")}
    file = write_toml(tmp_path / "s.toml", {"standards": listed})
    done = cli("standards", bench, "--standards", file, "--at", "2026-12-01", "--report", tmp_path / "r.html")
    assert done.code == 0 and "2026-11-30 OVERDUE" in done.out and "(SIMULATED)" in done.out
    assert "C10-REF is overdue" in done.err
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "Lab B" in page and "&lt;b&gt;Maker" in page and "SIMULATED" in page
    assert "overdue" not in cli("standards", bench, "--standards", file, "--at", "2026-11-30").err


def test_simulated_results_never_join_real_ones(cli, bench, tmp_path):
    shutil.copytree(bench, tmp_path / "sim")
    imported(cli, tmp_path / "a.h5", monthly("T", "2.2 V", [1.0, 1.1]))
    real, simulated = (cli("standards", tmp_path, "--json", *flag).json for flag in ([], ["--simulated"]))
    assert (real["simulated"], list(named(real))) == (False, ["T"])
    assert "3 simulated archives left out" in real["warnings"][0]
    assert simulated["simulated"] and "T" not in named(simulated)


def test_copies_count_once_and_a_damaged_archive_is_named(cli, tmp_path):
    for name in ("a", "imported-again"):
        imported(cli, tmp_path / f"{name}.h5", monthly("T", "2.2 V", [1.0, 1.1, 1.3]))
    shutil.copy(tmp_path / "a.h5", tmp_path / "copy.h5")
    assert named(cli("standards", tmp_path, "--json").json)["T"]["points"][0]["count"] == 3
    (tmp_path / "cut.h5").write_bytes((tmp_path / "a.h5").read_bytes()[:3000])
    done = cli("standards", tmp_path)
    assert done.code == 1 and "INCOMPLETE" in done.out
    assert all(text in done.err for text in ("cut.h5", "the same run as", "count once"))


def test_another_serial_or_nominal_is_another_history_and_a_days_results_are_one(cli, bench, tmp_path):
    shutil.copytree(bench, tmp_path / "runs")
    hourly = {"schedule": {"every": "1 h", "times": 3}}
    run(
        tmp_path / "f", tmp_path / "runs/x.h5", 300, hourly, station={"standards": {"C10-A": {"serial": "9"}}}
    )
    listed = {"C10-A": {"serial": "77", "nominal": "10.001 pF"}}
    run(tmp_path / "f", tmp_path / "runs/y.h5", 310, station={"standards": listed})
    document = cli("standards", tmp_path / "runs", "--standard", "C10-A", "--json").json
    found = [
        (each["serial"], p["meaning"], p["count"]) for each in document["standards"] for p in each["points"]
    ]
    assert found == [("77", "from 10 pF", 3), ("77", "from 10.001 pF", 1), ("9", None, 1)]
    assert any("has had the serials 77, 9" in each for each in document["warnings"])


def test_a_lucky_run_of_few_determinations_does_not_decide_the_drift(cli, tmp_path):
    values = [0.0, 0.1, -0.1, 0.1, -0.1, 0.0, 0.1, -0.1]
    rows = [f"{2010 + n}-07-02,{value},{0.001 if n > 5 else 0.1},2" for n, value in enumerate(values)]
    (tmp_path / "t.csv").write_text("date,value (µV/V),u (µV/V),dof\n" + "\n".join(rows), "utf-8")
    fixed = [part for each in ("standard=T", "level=1 V", "frequency=1 kHz") for part in ("--fixed", each)]
    assert cli("import", tmp_path / "t.csv", "--out", tmp_path / "t.h5", *fixed).code == 0
    [point] = named(cli("standards", tmp_path, "--json").json)["T"]["points"]
    assert point["slope"] == pytest.approx(np.polyfit(range(8), values, 1)[0], abs=1e-4)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--standard", "C10-X"], "C10-"),
        (["--weight", "2"], "--weight"),
        (["--base-until", "soon"], "--base-until"),
        (["--standards", "none.toml"], "no such file"),
        (["--report", "r.docx"], ".pdf"),
    ],
)
def test_refusals(cli, bench, flags, cause):
    done = cli("standards", bench, *flags)
    assert done.code == 2 and cause in done.err
