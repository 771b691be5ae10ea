import math
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import curve_fit

from nullpoint import config
from nullpoint.analysis.drift.allan import allan_deviation
from nullpoint.analysis.drift.fit import Influence, Step, fit_drift
from nullpoint.analysis.uncertainty.uncertain import Uncertain

EXAMPLE = Path(config.__file__).parent / "examples/drift/history.csv"
YEAR = 365.25 * 86400
START = datetime(2020, 1, 1, tzinfo=UTC).timestamp()
YEARS = np.linspace(0, 4, 25)  # ends on 2024-01-01
TIMES = START + YEARS * YEAR
NOISE = np.random.default_rng(1).normal(0, 0.01, 25)
LINE = 2 + 0.1 * YEARS + NOISE


def iso(years):
    return datetime.fromtimestamp(START + years * YEAR, UTC).isoformat()


@pytest.fixture
def table(tmp_path):
    def save(values, years=YEARS, name="history.csv", unit="µF/F", **columns):
        columns = {"date": map(iso, years), f"value ({unit})": values, **columns}
        rows = [columns, *zip(*columns.values(), strict=True)]
        (tmp_path / name).write_text("".join(",".join(map(str, row)) + "\n" for row in rows), "utf-8")
        return tmp_path / name

    return save


def test_a_line_agrees_with_the_textbook_formulas(cli, table):
    run = cli("drift", table(LINE), "--at", "2024-01-01", "--json")
    slope, intercept = np.polyfit(YEARS, LINE, 1)
    s, sxx = math.sqrt(np.sum((LINE - intercept - slope * YEARS) ** 2) / 23), np.sum((YEARS - 2) ** 2)
    expected = [intercept + 4 * slope, s * math.sqrt(1 / 25 + 4 / sxx), 23, slope, s / math.sqrt(sxx)]
    assert [run.json[key] for key in ("value", "u", "dof", "slope", "u_slope")] == pytest.approx(expected)
    assert (run.json["unit"], run.json["at"], run.err) == ("µF/F", "2024-01-01", "")


def test_weights_and_the_birge_ratio(cli, table):
    u = np.tile([0.002, 0.004, 0.003, 0.002, 0.005], 5)
    path = table(LINE, U=2 * u, k=[2] * 25)
    for flags, weights, cov in (
        ([], 1 / u, "unscaled"),
        (["--birge"], 1 / u, True),
        (["--unweighted"], None, True),
    ):
        run = cli("drift", path, "--at", "2020-01-01", "--json", *flags)
        (slope, value), matrix = np.polyfit(YEARS, LINE, 1, w=weights, cov=cov)
        found = [run.json[key] for key in ("slope", "value", "u_slope", "u")]
        assert found == pytest.approx([slope, value, *np.sqrt(np.diag(matrix))])
        assert ("scatter more" in run.err) == (run.json["dof"] is None) == (not flags)


def test_a_common_uncertainty_does_not_average_down(cli, table):
    out = cli("drift", table(LINE, u_A=[0.01] * 25, u_B=[0.05] * 25), "--at", iso(2), "--json").json
    assert out["u"] == pytest.approx(math.hypot(0.01 / 5, 0.05))


def test_a_quadratic(cli, table):
    values = LINE + 0.02 * YEARS**2
    run = cli("drift", table(values), "--at", iso(5), "--quadratic", "--json")
    fitted, matrix = np.polyfit(YEARS - 5, values, 2, cov=True)
    found = [run.json[key] for key in ("slope", "value", "u_slope", "u")]
    assert found == pytest.approx([*fitted[1:], *np.sqrt(np.diag(matrix))[1:]])
    assert "extrapolation" in run.err


def test_a_settling_agrees_with_a_nonlinear_fit(cli, table):
    def model(x, value, rate, amplitude, tau):  # about x = 0.5
        return value + rate * (x - 0.5) + amplitude * (np.exp(-x / tau) - np.exp(-0.5 / tau))

    values = LINE + 0.3 * np.exp(-YEARS / 0.4)
    fitted, matrix = curve_fit(model, YEARS, values, [2, 0.1, 0.3, 0.4], xtol=1e-14, ftol=1e-14)
    out = cli("drift", table(values), "--at", iso(0.5), "--settling", "--json").json
    tau = out["time_constant"]
    assert [out["value"], out["u"], tau["value"] / YEAR, tau["u"] / YEAR, out["dof"]] == pytest.approx(
        [fitted[0], matrix[0, 0] ** 0.5, fitted[3], matrix[3, 3] ** 0.5, 21], rel=1e-4
    )
    assert out["slope"] == pytest.approx(
        fitted[1] - fitted[2] / fitted[3] * math.exp(-0.5 / fitted[3]), rel=1e-4
    )
    exact = cli("drift", table(values - NOISE), "--time-constant", "0.4 year", "--json").json
    assert exact["settling"]["value"] == pytest.approx(0.3)
    assert "do not fix a time constant" in cli("drift", table(LINE + YEARS**2), "--settling").err


def test_steps(cli, table):
    path = table(LINE + 0.15 * (YEARS > 2.4))
    assert "between 2022-05-02T06:00:00Z and 2022-07-02T03:00:00Z" in cli("drift", path).err
    run = cli("drift", path, "--step", "2022-06-01", "--json")
    step = run.json["steps"][0]
    assert not run.err and abs(step["value"] - 0.15) < 2 * step["u"] < 0.02
    known = cli("drift", path, "--step", "2022-06-01=150 +- 0 nF/F", "--json").json
    plain = cli("drift", table(LINE), "--json").json
    assert (known["value"], known["u"]) == pytest.approx((plain["value"] + 0.15, plain["u"]))
    assert "an outlier" in cli("drift", table(LINE + 0.2 * (YEARS == 2))).err


def test_a_step_after_the_last_result_adds_its_whole_uncertainty():
    drift = fit_drift(TIMES, LINE, steps=[Step(TIMES[-1] + 10, Uncertain(1, 0.3))])
    change = drift.at(TIMES[-1] + 10) - drift.at(TIMES[-1] + 9)
    assert (change.value, change.u) == pytest.approx((1, 0.3))


def test_steady_drift_seldom_raises_a_false_alarm():
    noises = np.random.default_rng(2).normal(0, 0.01, (300, 25))
    for u in (None, np.full(25, 0.01)):
        warnings = [" ".join(fit_drift(TIMES, 0.1 * YEARS + noise, u).warnings) for noise in noises]
        assert sum("step" in text or "outlier" in text for text in warnings) <= 8


def test_intervals_cover_the_truth_with_an_uncertain_step_and_coefficient():
    random, errors = np.random.default_rng(3), []
    temperatures = 24 + 0.3 * YEARS
    for _ in range(500):
        step, coefficient = (
            Uncertain(random.normal(0.2, 0.02), 0.02),
            Uncertain(random.normal(0.05, 0.004), 0.004),
        )
        values = 0.1 * YEARS + 0.2 * (YEARS >= 2) + 0.05 * (temperatures - 23) + random.normal(0, 0.01, 25)
        influences = {"temperature": Influence(temperatures, 23, coefficient)}
        drift = fit_drift(
            TIMES, values, np.full(25, 0.01), steps=[Step(TIMES[12], step)], influences=influences
        )
        found = drift.at(START + 5 * YEAR)
        errors.append((found.value - 0.7) / found.u)
    assert (np.mean(errors), np.std(errors)) == pytest.approx((0, 1), abs=0.12)


def test_fitted_temperature_and_pressure_coefficients(cli, table):
    kelvins, pascals = 296.15 + np.sin(7 * YEARS), 100000 + 900 * np.cos(11 * YEARS)
    values = 2 + 0.1 * YEARS - 0.012 * (kelvins - 296.15) + 1.1e-5 * (pascals - 101325)
    path = table(values, **{"temperature (K)": kelvins, "pressure (Pa)": pascals})
    out = cli(
        "drift", path, "--temperature-coefficient", "fit", "--pressure-coefficient", "fit", "--json"
    ).json
    assert [out["value"], *(each["value"] for each in out["coefficients"].values())] == pytest.approx(
        [2.4, -0.012, 0.0011]
    )
    assert out["coefficients"]["pressure"]["unit"] == "µF/F per hPa"


def test_stated_corrections_carry_their_uncertainties(cli, table):
    path = table(LINE, temperature=["20 °C"] * 25, frequency=["1 kHz"] * 25, voltage=["100 V"] * 25)
    plain = cli("drift", path, "--json").json
    out = cli(
        "drift", path, "--json",
        "--temperature-coefficient", "-5 ± 3 nF/F/K", "--reference-temperature", "23 ± 0.2 °C",
        "--frequency-coefficient", "-0.1 +- 0.02 µF/F per kHz", "--reference-frequency", "1500 Hz",
        "--voltage-coefficient", "(0.5 +/- 0.1) nF/F/V", "--reference-voltage", "10 V",
    ).json  # fmt: skip
    assert out["value"] == pytest.approx(plain["value"] - 0.015 - 0.05 - 0.045)
    assert out["u"] == pytest.approx(math.hypot(plain["u"], 0.009, 0.001, 0.01, 0.009))
    assert (out["slope"], out["u_slope"]) == pytest.approx((plain["slope"], plain["u_slope"]))


def test_parts_in_a_billion_of_ten_volts_survive():
    small, large = fit_drift(TIMES, LINE).slope(START), fit_drift(TIMES, 10 + 1e-7 * LINE).slope(START)
    assert (large.value * 1e7, large.u * 1e7) == pytest.approx((small.value, small.u), rel=1e-5)


def test_several_files_in_different_units(cli, table):
    first, second = table(LINE[9:], YEARS[9:], "a.csv"), table(1000 * LINE[:9], YEARS[:9], "b.csv", "nF/F")
    assert cli("drift", first, second, "--json").json["u"] == pytest.approx(
        cli("drift", table(LINE), "--json").json["u"]
    )
    assert "count twice" in cli("drift", first, first).err
    assert "count twice" in cli("drift", first, table(LINE)).err
    assert "one quantity" in cli("drift", first, table(LINE, unit="µV/V")).err


def test_a_published_line(cli, shared):
    path = shared / "comparisons/ccem-k4-2017/readings.csv"
    assert "--standard" in cli("drift", path).err
    assert "--frequency" in cli("drift", path, "--standard", "1256").err
    by_frequency = cli("drift", path, "--standard", "1256", "--frequency", "1233 Hz", "--json").json
    assert by_frequency == cli("drift", path, "--standard", "1256", "--where", "lab=PTB", "--json").json
    # The pilot's value at the mean date of its series, in the report of CCEM-K4.2017.
    out = cli("drift", path, "--standard", "1191", "--at", "2017-06-03", "--json").json
    assert out["value"] == pytest.approx(-2.116, abs=0.001)


@pytest.mark.parametrize(
    ("rows", "flags", "cause"),
    [
        ("2020-01-01,1\n2021-01-01,2", [], "too few points"),
        ("2020-01-01,1\n2020-01-01,2\n2020-01-01,3", [], "different dates"),
        ("01/02/2020,1\n03/04/2020,2\n05/06/2020,4", [], "--date-order"),
        ("2020-01-01,1\n,2", [], "no date"),
        (None, ["--at", "03/04/2021"], "--date-order"),
        (None, ["--weighted"], "no uncertainty"),
        (None, ["--step", "2030-01-01"], "both sides"),
        (None, ["--step", "2020-06-01=0.1"], "no uncertainty"),
        (None, ["--step", "2020-06-01=0.1 +- 0.1 ppm"], "the values have none"),
        (None, ["--temperature-coefficient", "fit"], "line 2: no temperature"),
        (None, ["--reference-temperature", "20 °C"], "needs --temperature-coefficient"),
        (None, ["--standard", "C1"], "cannot be chosen"),
        (None, ["--timezone", "Mars"], "not a time zone"),
    ],
)
def test_refusals(cli, tmp_path, rows, flags, cause):
    path = tmp_path / "history.csv"
    path.write_text(
        "date,value\n" + (rows or "2020-01-01,1\n2021-01-01,2\n2022-01-01,4\n2023-01-01,4"), "utf-8"
    )
    run = cli("drift", path, "--json", *flags)
    assert (run.code, run.out) == (2, "") and cause in run.err


def test_the_example_and_its_report(cli, tmp_path):
    flags = ("--at", "2018-01-01", "--pressure-coefficient", "fit", "--allan")
    run = cli("drift", EXAMPLE, *flags, "--report", tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "69, from 2017-02-03" in run.out and "extrapolation" in page and page.count("<svg") == 2
    assert "takes them all as equal" in run.err


def test_the_allan_deviation_of_a_ramp(cli, table, tmp_path):
    """A drift of d for each reading gives m d / √2, by all three definitions."""
    out = cli("drift", table(np.arange(25) * 0.5), "--allan", "--json").json
    assert [point["tau"] for point in out["allan"]] == pytest.approx([m * YEAR / 6 for m in (1, 2, 4, 8)])
    for point in out["allan"]:
        found = [point[kind] for kind in ("plain", "overlapping", "modified")]
        assert found == pytest.approx([point["readings"] * 0.5 / math.sqrt(2)] * 3)
    (tmp_path / "bare.csv").write_text("output (V)\n1\n2\n3\n", "utf-8")
    out = cli(
        "drift", tmp_path / "bare.csv", "--column", "output", "--allan", "--interval", "2 s", "--json"
    ).json
    assert (out["unit"], out["allan"][0]["tau"]) == ("V", 2)


def test_the_allan_deviation_keeps_nanovolts_on_ten_volts():
    noise = np.random.default_rng(4).normal(0, 1e-9, 200_000)
    first, later = allan_deviation(10 + noise, averages=[1, 100])
    assert (first.plain * 1e9, later.overlapping * 1e10) == pytest.approx((1, 1), rel=0.04)
