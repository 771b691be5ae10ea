import json
import math
from pathlib import Path

import pytest

from nullpoint import config
from nullpoint.analysis.uncertainty.budget import budget_terms
from nullpoint.analysis.uncertainty.uncertain import total
from nullpoint.config.budget.files import Budget, load_budget

EXAMPLES = Path(config.__file__).parent / "examples/budget"
BY_FREQUENCY = "name,frequency,value (ppm),u (ppm)\nTee,1 kHz,0,3\nTee,101 kHz,2,12\nMeter,,0,4\n"


@pytest.fixture
def write(tmp_path):
    def save(text, name="budget.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8-sig")
        return tmp_path / name

    return save


def near(value, tolerance):
    return pytest.approx(value, abs=tolerance, rel=0)


def test_bipm(cli):
    out = cli("budget", EXAMPLES / "bipm-10pf.csv", "--json").json
    assert (out["unit"], out["u"], int(out["dof"]), out["U"]) == ("nF/F", near(37, 0.5), 212, near(75, 0.5))
    assert (out["groups"][0]["u"], int(out["groups"][0]["dof"])) == (near(31, 0.5), 129)
    assert sum(each["share"] for each in out["components"]) == pytest.approx(1)


def test_metas(cli):
    out = cli("budget", EXAMPLES / "metas-10pf-chain.csv", "--coverage", "95%", "--json").json
    assert (out["value"], out["u"]) == (near(1.3475, 1e-9), near(0.078, 5e-4))
    assert (out["dof"], out["U"]) == (near(81.4, 0.05), near(0.1554, 5e-5))
    assert out["components"][8]["contribution"] == pytest.approx(3 * 0.030 / math.sqrt(3))


def test_nim(cli):
    out = cli("budget", EXAMPLES / "nim-10pf.csv", "--coverage", "0.95", "--json").json
    assert (out["u"], out["dof"], out["U"]) == (near(0.018, 5e-4), near(16.4, 0.05), near(0.038, 5e-4))
    assert out["types"][1]["u"] == near(0.0178, 5e-5)


def test_ptb(cli):
    out = cli("budget", EXAMPLES / "ptb-tvc-50mhz.csv", "--k", "2", "--json").json
    assert (out["u"], out["dof"], out["k"], out["U"]) == (near(630, 5), None, 2, near(1260, 5))


def test_a_budget_saved_by_a_german_spreadsheet(cli, tmp_path):
    text = (EXAMPLES / "metas-10pf-chain.csv").read_text("utf-8").replace(",", ";").replace(".", ",")
    path = tmp_path / "budget.csv"
    path.write_bytes(f"Kette;;\r\n\r\n{text}".replace("half_width", "Half-width").encode("cp1252"))
    assert (
        cli("budget", path, "--json").json == cli("budget", EXAMPLES / "metas-10pf-chain.csv", "--json").json
    )


def test_half_widths_units_and_reliability(cli, write):
    text = (
        "name,u,U,k,half_width,distribution,sensitivity,reliability\na,2 µV/V,,,,,,25 %\nb,,6000 nV/V,2,,,,\n"
        "c,,,,6 ppm,Triangular,,\nd,,,,500 mK,U-shaped,-8 µV/V/°C,\n"
    )
    out = cli("budget", write(text), "--json").json
    assert [each["contribution"] ** 2 for each in out["components"]] == pytest.approx([4, 9, 6, 8])
    assert (out["unit"], out["dof"]) == ("µV/V", pytest.approx(27**2 / (16 / 8)))


def test_the_toml_example(cli):
    out = cli("budget", EXAMPLES / "acdc.toml", "--frequency", "100 kHz", "--json").json
    assert out["u"] ** 2 == pytest.approx(0.25**2 + 1.2**2 + 0.8**2 / 2 + 0.1**2 / 3 + 0.2**2)
    assert (out["coverage"], out["groups"][0]["u"]) == pytest.approx((0.95, 0.2))
    assert sum(each["share"] for each in out["components"]) == pytest.approx(1)
    budget = load_budget(EXAMPLES / "acdc.toml")
    assert Budget.model_validate(json.loads(json.dumps(budget.model_dump(mode="json")))) == budget


def test_sub_budgets_from_other_files(cli, write):
    write("name,value (nF/F),u (nF/F),dof\nx,100,30,5\ny,0,40,\n", "part.csv")
    text = (
        'unit = "µF/F"\n[[term]]\nname = "z"\nreadings = [1, 2, 3]\n'
        '[[include]]\nfile = "part.csv"\nname = "Ratio"\nsensitivity = -20\n'
        '[[correlation]]\nbetween = ["Ratio / x", "y"]\nr = 1\n'
    )
    out = cli("budget", write(text, "all.toml"), "--json").json
    assert (out["value"], out["groups"][0]["u"]) == (near(0, 1e-12), pytest.approx(1.4))
    assert out["dof"] == pytest.approx((1.96 + 1 / 3) ** 2 / (1.96**2 / 5 + (1 / 3) ** 2 / 2))


@pytest.mark.parametrize(
    "text", [BY_FREQUENCY, "name,u at 1 kHz (ppm),u at 101 kHz (ppm)\nTee,3,12\nMeter,4,4\n"]
)
def test_terms_that_vary_with_frequency(cli, write, text):
    path = write(text)
    assert cli("budget", path, "--frequency", "1kHz", "--json").json["u"] == pytest.approx(5)
    assert cli("budget", path, "--frequency", "2 kHz", "--json").json["u"] == pytest.approx(160**0.5)
    assert "101 kHz" in cli("budget", path).out
    assert "--frequency" in cli("budget", path, "--json").err
    assert "never extrapolated" in cli("budget", path, "--frequency", "1 MHz").err


def test_a_campaigns_results_share_each_term(write):
    path = write(BY_FREQUENCY)
    low, high = (total(budget_terms(load_budget(path), f, "")) for f in (1e3, 51e3))
    assert (high.value, (high - low).u) == pytest.approx((1e-6, 9e-6), rel=1e-12, abs=0)
    assert low.contributions() == pytest.approx({"Meter": 4e-6, "Tee": 3e-6}, rel=1e-12, abs=0)
    with pytest.raises(ValueError, match="is in nF/F"):
        budget_terms(load_budget(EXAMPLES / "bipm-10pf.csv"), 1e3, "µV/V")
    with pytest.raises(ValueError, match="no unit"):
        budget_terms(load_budget(write("name,u\na,1\n")), 1e3, "µV/V")


def test_monte_carlo_exposes_a_dominant_rectangular_term(cli, write):
    flags = ("--coverage", "95", "--monte-carlo", "--json")
    run = cli("budget", write("name,value,half_width,distribution\na,10,1,rectangular\n"), *flags)
    assert run.json["monte_carlo"]["symmetric"] == near([9.05, 10.95], 0.002)
    assert not run.json["monte_carlo"]["agrees"] and "Monte Carlo interval" in run.err
    run = cli("budget", write("name,u\na,1\nb,1\n"), *flags)
    assert run.json["monte_carlo"]["agrees"] and not run.err


def test_the_report_keeps_names_as_text(cli, write, tmp_path):
    path = write("name,u (µV/V)\n<b>Tee</b> $x$,3\nMeter,4\n")
    run = cli("budget", path, "--trials", "10000", "--report", tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "u: 5.0 µV/V" in run.out and "&lt;b&gt;Tee" in page and "<b>Tee" not in page
    assert page.count("<svg") == 2


TERMS = "".join(f'[[term]]\nname = "{name}"\nu = 1\n' for name in "abc")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,U\na,1\n", "needs its k"),
        ("name,u,k\na,1,2\n", "k belongs with"),
        ("name,u,half_width\na,1,2\n", "has both"),
        ("name,u\na,\n", "has no uncertainty"),
        ("name,u\na,0\n", "zero"),
        ("name,u\na,-1\n", "negative"),
        ("name,half_width\na,1\n", "needs a distribution"),
        ("name,u,distribution\na,1,rectangualr\n", 'did you mean "rectangular"'),
        ("name,u,sensitivty\na,1,2\n", 'did you mean "sensitivity"'),
        ("name,u,dof\na,1,0\n", "1 or more"),
        ("name,u\na,1\nA,2\n", "appears twice"),
        ("name,u\na,1\nCombined standard uncertainty,1\n", "count twice"),
        ("name,u\na,1 ppm\nb,1 K\n", "sensitivity with its unit"),
        (TERMS + '[[correlation]]\nbetween = ["a", "b", "c"]\nr = -0.9\n', "impossible"),
        (TERMS + '[[correlation]]\nbetween = ["a", "b"]\nr = 1.1\n', "line 12"),
        (TERMS + '[[correlation]]\nbetween = ["a", "d"]\nr = 0.1\n', 'no term "d"'),
        (TERMS + '[[include]]\nfile = "budget.toml"\n', "already in this budget"),
        (TERMS + "sensitivity = [1, 2]\n", "one entry for each"),
    ],
)
def test_refusals(cli, write, text, cause):
    path = write(text, "budget.toml" if text.startswith("[") else "budget.csv")
    run = cli("budget", path, "--json")
    assert (run.code, run.out) == (2, "")
    assert cause in run.err and path.name in run.err


def test_every_unused_column_is_named_until_it_is_settled(tmp_path, cli, caplog):
    path = tmp_path / "budget.csv"
    path.write_text("name,u (µV/V),comment,correction\na,3,new,1\nb,4,old,2\n", "utf-8")
    assert cli("budget", path).code == 2
    named = cli("budget", path, "--json", "--ignore-column", "correction")
    assert named.json["u"] == pytest.approx(5) and "comment" in named.err + caplog.text
    caplog.clear()
    settled = cli("budget", path, "--ignore-column", "correction", "--ignore-column", "comment")
    assert settled.code == 0 and not settled.err + caplog.text
