"""Covariance and degrees of freedom reach every U."""

import math

import numpy as np
import pytest
from support.comparisons import by_lab, by_pair, case, edit, results, student, write

PLAIN = 'results = "results.csv"\n'
RESIDUALS = ('pilot = "P"', 'pilot = "P"\nuncertainty = "residuals"')


@pytest.fixture
def point(cli):
    return lambda path: cli("compare", path, "--json").json["points"][0]


def test_the_pilots_slope_enters_a_late_result(point, tmp_path):
    path = case("circulating-slope-uncertainty", tmp_path)
    pairs = by_pair(point(path))
    late = pairs["A", "C"]
    assert 2 * late["u"] == pytest.approx(6.11, abs=0.005)
    assert pairs["A", "B"]["u"] < late["u"] / 2
    # The laboratories' 0.5 each counts twice, and the rest by Student's t on 4 − 2 degrees of freedom.
    assert late["U"] == pytest.approx(math.sqrt(4 * 0.5 + student(2) ** 2 * (late["u"] ** 2 - 0.5)))
    edit(path, *RESIDUALS)
    assert by_pair(point(path))["A", "C"]["U"] == pytest.approx(2.33, abs=0.005)


def test_no_degree_of_equivalence_depends_on_the_date_referred_to(point, tmp_path):
    path = case("circulating-slope-uncertainty", tmp_path)
    first = point(path)
    edit(path, 'pilot = "P"', 'pilot = "P"\nat = 2030-01-01')
    later = point(path)
    assert later["reference"]["u"] > 5 * first["reference"]["u"]
    assert later["reference"]["chi2"] == pytest.approx(first["reference"]["chi2"])
    for key in "DU":
        assert [lab[key] for lab in later["labs"]] == pytest.approx([lab[key] for lab in first["labs"]])


def test_u_of_d_is_its_spread_when_a_step_and_a_slope_are_fitted(point, tmp_path):
    labs, days = [*"PPPPPP", "A", "B"], np.array([0, 100, 200, 400, 500, 600, 50, 900])
    values = [0.3, -0.5, 0.9, 3.1, 2.2, 3.6, 0.0, 4.0]
    lines = [
        f"{lab},{np.datetime64('2020-01-01') + day},{value},0.5,{'monitor' if lab == 'P' and day else ''}"
        for lab, day, value in zip(labs, days, values, strict=True)
    ]
    toml = f'{PLAIN}[step]\nafter = 2020-11-01\n[drift]\npilot = "P"'
    found = point(write(tmp_path, toml, results="\n".join(["lab,date,value,u,role", *lines])))
    random = np.random.default_rng(3)
    draws = random.normal(0, found["drift"]["s"], (8, 200_000))
    draws += random.normal(0, 0.5, (3, 200_000))[[0] * 6 + [1, 2]]
    design = np.column_stack([np.ones(8), days, days > 305])
    corrected = (draws - design[:, 1:] @ np.linalg.lstsq(design[:6], draws[:6])[0][1:])[[0, 6, 7]]
    spread = (corrected - corrected.mean(axis=0)).std(axis=1)
    assert [lab["u_D"] for lab in found["labs"]] == pytest.approx(spread, rel=0.01)


def test_a_stated_r_leaves_the_standards_scatter_independent(cli, point, tmp_path):
    path = case("r-correlates-transport", tmp_path)
    outcome = cli("compare", path, "--json")
    assert "not consistent" not in outcome.err
    # The pair lies 549 days apart. The checks have Syy = 16, Sxy = 124 and Sxx = 334 959, in days.
    expected = 2 - 2 * 0.9 + (16 - 124**2 / 334_959) / 3 * (2 + 549**2 / 334_959)
    assert by_pair(outcome.json["points"][0])["A", "B"]["u"] ** 2 == pytest.approx(expected, rel=1e-5)
    edit(path, *RESIDUALS)
    assert by_pair(point(path))["A", "B"]["U"] == pytest.approx(5.72, abs=0.005)


def test_a_ratios_r_leaves_the_standards_scatter_independent(cli, tmp_path):
    path = case("r-correlates-transport", tmp_path)
    header, *lines = (path.parent / "results.csv").read_text("utf-8").split("\n")
    rows = [f"{line},{at}" for at in ("1 V", "2 V") for line in lines if line]
    toml = f'{PLAIN}[drift]\n{RESIDUALS[1]}\n[[ratios]]\nof = "2 V"\nto = "1 V"\nr = 0.9'
    path = write(tmp_path, toml, results="\n".join([f"{header},point", *rows]))
    ratio = cli("compare", path, "--json").json["points"][2]
    assert 2 * by_lab(ratio)["A"]["u"] == pytest.approx(5.72, abs=0.005)


def test_stated_degrees_of_freedom_widen_u(cli, point, tmp_path):
    path = case("dof-ignored-in-U", tmp_path)
    found = point(path)
    pair = by_pair(found)["A", "B"]
    assert (pair["dof"], pair["k"], pair["U"]) == pytest.approx((4.71, 2.70, 2.82), abs=0.005)
    assert abs(found["labs"][0]["En"]) == pytest.approx(2.5 / pair["U"])
    edit(path, "points =", "coverage_factor = 2\npoints =")
    outcome = cli("compare", path, "--json")
    assert by_pair(outcome.json["points"][0])["A", "B"]["U"] == pytest.approx(2.09, abs=0.005)
    assert "covers as little as 89 %" in outcome.err


@pytest.mark.parametrize(("toml", "column", "cell"), [("", ",k", ",2.87"), ("k = 2.87", "", "")])
def test_a_k_above_two_implies_its_degrees_of_freedom(point, tmp_path, toml, column, cell):
    table = f"lab,value,U{column}\nA,0,0.861{cell}\nB,2.5,2.87{cell}"
    assert point(write(tmp_path, PLAIN + toml, results=table))["pairs"][0]["U"] == pytest.approx(
        2.82, abs=0.005
    )


def test_the_mad_rule_says_when_it_drops_consistent_results(cli, tmp_path):
    path = case("mad-drops-consistent", tmp_path)
    assert "drops D, E, although all the results are consistent (χ² = 1.3 with 4" in cli("compare", path).err
    write(path.parent, path.read_text("utf-8"), results=results([0, 1, -1, 0.5, 6], [1] * 5))
    assert "MAD rule" not in cli("compare", path).err


TRIANGLE = "lab,a,u_a,b,u_b,ab,u_ab,u_ref\nL0,1,13,40,13,9,3,12"


@pytest.mark.parametrize(("more", "u"), [("", 3), ('reference = "u_ref"', math.sqrt(9 + 25 + 25))])
def test_a_triangle_leaves_out_the_reference_which_cancels(cli, tmp_path, more, u):
    toml = f'{PLAIN}[triangle]\ntable = "t.csv"\nfirst = "a"\nsecond = "b"\ndifference = "ab"\n{more}'
    outcome = cli(
        "compare", write(tmp_path, toml, results="lab,value,u\nL0,1,1\nL1,1,1", t=TRIANGLE), "--json"
    )
    assert [(each["closure"], each["U"]) for each in outcome.json["triangles"]] == [
        (30, pytest.approx(2 * u))
    ]
    assert "does not close" in outcome.err
