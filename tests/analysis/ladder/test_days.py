"""Results of several days as one: closed forms, coverage, and `analyze --combine`."""

import json
import math
import shutil
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from support.transfers import Run, campaign
from support.uncertainty_cases import archives

from nullpoint.analysis.ladder.days import combine_days, day_warnings
from nullpoint.analysis.results import Component, Result
from nullpoint.analysis.scatter import with_between_days
from nullpoint.analysis.uncertainty.uncertain import Uncertain
from nullpoint.config.recipe import BetweenDays

DAY = 86400.0


def result(value, day, u_a=0.1, type_b=None, **changes):
    quantity = Uncertain(value, 0 if math.isnan(u_a) else u_a, 11, "Repeatability")
    components = [Component("Repeatability", u_a, 11, "A")]
    if type_b is not None:
        quantity += type_b
        components.append(Component("Set-up", type_b.u, type_b.dof, "B"))
    time = 1.8e9 + day * DAY
    point = ("acdc", "X", 1.0, 1e3, "µV/V")
    return replace(Result(*point, quantity, u_a, 11, 12, time, (time, time), 0, "R", components), **changes)


@pytest.mark.parametrize("one_input", [True, False])
def test_days_that_scatter_give_students_t_and_type_b_stays_whole(one_input):
    shared = Uncertain(0, 0.5, 8, "Set-up")
    days = [
        result(value, day, 1e-3, shared if one_input else Uncertain(0, 0.5, 8, "Set-up"))
        for day, value in enumerate([1.0, 2.0, 6.0])
    ]
    (one,) = combine_days(days)
    assert (one.value, one.u_a, one.dof_a) == pytest.approx((3, math.sqrt(7 / 3), 2), rel=1e-5)
    assert one.u == pytest.approx(math.sqrt(7 / 3 + 0.25))
    assert math.hypot(*(each.u for each in one.components if each.type == "B")) == pytest.approx(0.5)
    assert (one.count, one.extras["days"], one.time) == (36, 3, 1.8e9 + DAY)
    assert one.extras["s_between"] == pytest.approx(math.sqrt(7))


def test_days_that_agree_by_chance_claim_no_more_than_their_own_scatter_allows():
    (one,) = combine_days([result(1.0, day, 0.2) for day in range(4)])
    assert (one.u, one.dof, one.extras["s_between"]) == pytest.approx((0.1, 3, 0))


def test_the_ten_days_of_the_gum(shared):
    cases = json.loads((shared / "statistics-cases.json").read_text("utf-8"))
    (case,) = (each for each in cases if each["id"] == "days-gum-h5")
    rows = enumerate(zip(case["inputs"]["means"], case["inputs"]["s"], strict=True))
    (one,) = combine_days(result(mean, day, s / math.sqrt(5)) for day, (mean, s) in rows)
    found = {"value": one.value, "u": one.u, "dof": one.dof, "s_between": one.extras["s_between"]}
    for name, expected in case["expected"].items():
        assert found[name] == pytest.approx(expected["value"], abs=expected["tolerance"] + 1e-9)


def test_two_days_know_their_scatter_by_one_degree_of_freedom(cli, tmp_path):
    (one,) = cli("analyze", *archives("two-days"), "--combine", "--json").json["results"]
    assert (one["u_a"], one["dof_a"]) == pytest.approx((0.1016, 1), abs=5e-5)
    assert one["dof"] == pytest.approx((one["u"] / one["u_a"]) ** 4, rel=1e-3)
    (recipe := tmp_path / "r.toml").write_text('between_days = { s = "0.2 µV/V", dof = 30 }', "utf-8")
    (stated,) = cli("analyze", *archives("two-days"), "--combine", "--recipe", recipe, "--json").json[
        "results"
    ]
    assert stated["u"] ** 2 == pytest.approx(one["u"] ** 2 + 0.04 / 2) and stated["dof_a"] > 30
    (point,) = cli("ladder", *archives("two-days"), "--recipe", recipe, "--json").json["points"]
    assert point["standards"][1]["U"] == pytest.approx(stated["U"], rel=1e-4)
    before, after = (
        cli("analyze", archives("two-days")[0], *flags, "--json").json["results"][0]["u"]
        for flags in ((), ("--recipe", recipe))
    )
    assert after**2 == pytest.approx(before**2 + 0.04)


@pytest.mark.parametrize(
    ("values", "days", "variance", "dof"),
    [
        ((0, 0.1), (0, 1), 0.005 + 0.045, 0.05**2 / (2 * 0.0025**2 / 11 + 0.045**2 / 20)),
        ((0, 0.1), (0, 0.1), 0.005 + 0.09, 0.095**2 / (2 * 0.0025**2 / 11 + 0.09**2 / 20)),  # one day
        ((0, 4), (0, 1), 4, 1),  # which contradict it
    ],
)
def test_a_stated_scatter_between_days(values, days, variance, dof):
    stated = BetweenDays(s=3e-7, dof=20)
    (one,) = combine_days(with_between_days(result(*each), stated) for each in zip(values, days, strict=True))
    assert (one.u**2, one.u_a**2, one.dof, one.dof_a) == pytest.approx((variance, variance, dof, dof))
    assert bool(day_warnings([one])) == (dof == 1)


def test_type_a_within_one_stated_input_has_the_days_degrees_of_freedom_too():
    whole = [replace(result(1.0, day, 0.3), quantity=Uncertain(1, 0.5), components=[]) for day in range(3)]
    (one,) = combine_days(whole)
    assert (one.u**2, one.dof) == pytest.approx((0.03 + 0.16, 2 * (0.19 / 0.03) ** 2))


def test_many_runs_of_one_day_count_as_one_day():
    (one,) = combine_days([*(result(0.0, hour / 24, 1e-3) for hour in range(9)), result(4.0, 1, 1e-3)])
    assert (one.value, one.u_a, one.extras["days"], one.extras["runs"]) == pytest.approx((2, 2, 2, 10))


def test_single_determinations_have_the_scatter_of_their_days():
    (one,) = combine_days([result(value, day, math.nan) for day, value in enumerate([1.0, 2.0, 3.0])])
    assert (one.u, one.dof) == pytest.approx((1 / math.sqrt(3), 2))


def test_different_quantities_stay_apart():
    changes = [{}, {"standard": "Y"}, {"reference": "S"}, {"level": 2.0}, {"frequency": 1e4}]
    results = [result(1.0, 0, **each) for each in [*changes, {"extras": {"relative_to": "R"}}]]
    assert combine_days(results) == results


@pytest.mark.parametrize("between", [0.0, 0.15, 1.0])
def test_coverage(between):
    random, covered = np.random.default_rng(1), 0
    for _ in range(300):
        values = random.normal(0, math.hypot(0.1, between), 4)
        u_a = 0.1 * np.sqrt(random.chisquare(11, 4) / 11)
        (one,) = combine_days(result(*each) for each in zip(values, range(4), u_a, strict=True))
        covered += abs(one.value) <= one.U
    # Days that do not differ are over-covered: nothing in four of them shows that they never will.
    assert 0.93 <= covered / 300 <= (0.995 if between else 1)


def test_analyze_combines_archives_and_counts_a_copy_once(cli, tmp_path):
    path, runs = campaign(tmp_path / "lab"), tmp_path / "runs"
    runs.mkdir()
    each = []
    for day, offset in enumerate([-3, 0, 6], 1):
        bench = {"seed": day, "start": datetime(2026, 1, day, 9, tzinfo=UTC)}
        bench["standards"] = {"SJTC-7": {"difference": f"{offset} ppm"}}
        each += Run(path, bench, runs / f"{day}.h5").results
    shutil.copy(runs / "1.h5", runs / "copy.h5")
    (one,) = cli("analyze", runs, "--combine", "--json").json["results"]
    values = [result.value for result in each]
    assert (one["value"], one["u_a"]) == pytest.approx((np.mean(values), np.std(values, ddof=1) / 3**0.5))
    assert math.sqrt(one["u"] ** 2 - one["u_a"] ** 2) == pytest.approx(0.5, rel=0.01)  # the certificate's
    assert (one["days"], one["count"]) == (3, 12)
    shown = cli("analyze", runs, "--combine", "--since", "2026-01-02", "--report", tmp_path / "r.html")
    assert "Combined results of 2 archives (SIMULATED)" in shown.out
    assert "s(days)" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_a_bare_difference_never_passes_for_the_standards_own(cli, tmp_path):
    runs = tmp_path / "runs"
    runs.mkdir()
    for day, bare in enumerate([True, False, False], 1):
        bench = {"seed": day, "start": datetime(2026, 1, day, 9, tzinfo=UTC)}
        Run(campaign(tmp_path / f"lab{day}", bare_difference=bare), bench, runs / f"{day}.h5")
    named = "SJTC-7 less PMJTC-1"
    assert named in cli("analyze", runs / "1.h5").out
    assert named not in cli("analyze", runs / "2.h5").out
    assert cli("analyze", runs).out.count(named) == 1
    combined = cli("analyze", runs, "--combine", "--json").json["results"]
    assert {(each.get("relative_to"), each["runs"]) for each in combined} == {("PMJTC-1", 1), (None, 2)}
    drift = cli("drift", *sorted(runs.iterdir()), "--at", "2026-01-02")
    assert drift.code == 2
    assert named in drift.err


def test_a_check_that_one_day_failed_has_not_passed():
    good = {"proof": "passed", "settling": "passed"}
    (one,) = combine_days([result(1, 0, extras=good), result(2, 1, extras=good | {"settling": "failed"})])
    assert (one.extras["proof"], one.extras["settling"]) == ("passed", "failed")
