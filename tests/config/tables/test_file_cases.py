"""One small input for each kind of file that laboratories keep. Each case.json says what is right."""

import json
import shutil
from datetime import UTC, datetime
from pathlib import Path

import pytest

from nullpoint.acq.reanalysis.results import load_record

CASES = Path(__file__).parents[2] / "cases/files"


@pytest.fixture
def case(cli, tmp_path, monkeypatch):
    def run(name, *more):
        monkeypatch.chdir(shutil.copytree(CASES / name, tmp_path / name))
        return cli(*json.loads(Path("case.json").read_text("utf-8"))["args"], *more)

    return run


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("certificate-across-ranges", "never interpolated across ranges"),
        ("certificate-column-ignored", "only 10 V, not 1.4 V"),
        ("certificate-voltage-column", "only 50 mV, not 500 mV"),
        ("k-is-95", "95 is a coverage probability"),
    ],
)
def test_what_would_be_misread_is_refused(case, name, cause):
    outcome = case(name)
    assert outcome.code == 2 and cause in " ".join(outcome.err.split())


@pytest.mark.parametrize(
    ("name", "values", "u"),
    [
        ("certificate-added-by-recipe", [2, 30], [1.5, 7]),
        ("certificate-ranges-overlap", [3, 35], None),
        ("dcc-as-certificate", [0.8], [0.7]),
    ],
)
def test_certificates(case, name, values, u):
    results = case(name, "--json").json["results"]
    assert [each["value"] for each in results] == pytest.approx(
        values, abs=0.02
    )  # the runs hold a little noise
    assert u is None or [each["u"] for each in results] == pytest.approx(u, rel=0.02)


def test_an_unused_column_is_named_beside_the_results(case, cli):
    case("certificate-added-by-recipe")
    text = "frequency,value (µV/V),u,tee\n1 kHz,2,1,N\n500 kHz,30,7,N\n"
    Path("certificate.csv").write_text(text, "utf-8")
    warnings = cli("analyze", "run.h5", "--recipe", "recipe.toml", "--json").json["warnings"]
    assert 'certificate.csv, line 1, column "tee": this is not used' in warnings


@pytest.mark.parametrize("name", ["formulas-below-the-data", "second-header-row-of-words"])
def test_steps_in_a_workbook(case, cli, name):
    assert case(name).code == 0
    results = cli("analyze", "run.h5", "--json").json["results"]
    assert [each["value"] for each in results] == pytest.approx([100.01, 500.25], abs=0.005)


@pytest.mark.parametrize(
    ("name", "means"),
    [("hobo-other-header", [23, 41]), ("logger-unit-spelling", [23, 42]), ("two-columns-one-name", [0.0902])],
)
def test_logs(case, name, means):
    channels = case(name, "--json").json["channels"]
    assert [(each["count"], each["mean"]) for each in channels] == [(2, pytest.approx(x)) for x in means]


def test_dates_with_the_year_first(case):
    assert case("dotted-dates-year-first").code == 0
    ends = [datetime(2024, 3, *parts, tzinfo=UTC).timestamp() for parts in ((10, 19), (11, 21))]
    assert load_record(Path("room.h5")).room.time[[0, -1]].tolist() == ends


@pytest.mark.parametrize(
    ("name", "count", "tau", "deviation"),
    [
        ("drift-unix-time", 30, 2, 3.90e-9),
        ("no-header", 30, 0.5, 5.01e-9),
        ("unused-column-needs-unit", 18, 1, 9.67e-6),
    ],
)
def test_allan_deviations(case, name, count, tau, deviation):
    found = case(name, "--json").json
    assert (found["count"], found["allan"][0]["tau"]) == (count, tau)
    assert found["allan"][0]["plain"] == pytest.approx(deviation, rel=2e-3, abs=0)


def test_a_temperature_on_other_rows(case, cli):
    found = case("temperature-on-other-rows", "--json").json
    assert found["coefficients"]["temperature"]["value"] == pytest.approx(3.0e-6, rel=0.01)
    table = cli("drift", "log.csv", "--column", "output", "--temperature-coefficient", "fit", "--json").json
    assert table["coefficients"] == found["coefficients"]


def test_an_uncertainty_in_brackets(case):
    found = case("value-with-bracketed-u", "--json").json
    assert found["value"] == pytest.approx(10.000014, abs=1e-10)
    assert (found["u"], found["slope"]) == pytest.approx((7.3e-7, 1e-6), rel=2e-3)
