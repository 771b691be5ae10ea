"""Drift with a random walk, against the textbook's matrices and real capacitors; and what a line hides."""

import json
import math
import runpy
from pathlib import Path

import numpy as np
import pytest
from support.uncertainty_cases import CASES, said

from nullpoint.analysis import Step, Uncertain, allan_deviation, fit_drift
from nullpoint.analysis.drift.walk import Series

YEAR = 365.25 * 86400
REAL = CASES / "drift-real-capacitor/history.csv"


def by_the_textbook(t, y, at):
    """The mixture's mean and covariance at several times, by plain inverses."""
    x, wanted = (np.column_stack([np.ones(len(each)), each]) for each in (t, at))
    means, covariances, logarithms = [], [], []
    for ratio in np.geomspace(0.1, 1e4, 26) / t.max():
        inverse = np.linalg.inv(np.eye(len(t)) + ratio * np.minimum.outer(t, t))
        normal = np.linalg.inv(x.T @ inverse @ x)
        r = y - x @ (beta := normal @ x.T @ inverse @ y)
        k, square = ratio * np.minimum.outer(t, at), r @ inverse @ r
        h = wanted.T - x.T @ inverse @ k
        means.append(wanted @ beta + k.T @ inverse @ r)
        own = ratio * np.minimum.outer(at, at) - k.T @ inverse @ k + h.T @ normal @ h
        covariances.append(square / (len(t) - 2) * own)
        sizes = np.linalg.slogdet(inverse)[1] + np.linalg.slogdet(normal)[1]
        logarithms.append((sizes - (len(t) - 2) * math.log(square)) / 2)
    weights = np.exp(logarithms - np.max(logarithms))
    spread = np.cov(np.transpose(means), aweights=weights, ddof=0)
    return np.average(means, 0, weights), np.average(covariances, 0, weights) + spread


def wandering(seed, count=15):
    random = np.random.default_rng(seed)
    t = np.sort(np.append(random.uniform(0, 3, count - 1), 0))
    return t, 0.3 * t + random.normal(0, np.sqrt(np.diff(t, prepend=0))).cumsum() + random.normal(
        0, 0.2, count
    )


@pytest.mark.parametrize("seed", range(3))
def test_predictions_and_their_covariances(seed):
    t, y = wandering(seed)
    at = np.array([5, 4, t[3], 1.01, 1.02, 6])
    drift = fit_drift(t * YEAR, y, random_walk=True)
    found = [drift.at(each * YEAR) for each in at]
    means, covariance = by_the_textbook(t, y, at)
    assert [each.value for each in found] == pytest.approx(means)
    assert np.array([[a.covariance(b) for a in found] for b in found]) == pytest.approx(covariance)
    assert found[0].dof == pytest.approx(13)


def test_shared_errors_and_steps_pass_through_a_walk_whole():
    t, y = wandering(4)
    level, rate, step = (Uncertain(0, 1) for _ in range(3))
    shared = [0.5 * level + 0.2 * each * rate for each in t]
    drift = fit_drift(
        t * YEAR, y, np.full(15, 0.2), shared=shared, steps=[Step(YEAR, step)], random_walk=True
    )
    later = drift.at(5 * YEAR)
    assert [later.covariance(each) for each in (level, rate)] == pytest.approx([0.5, 1.0])
    assert drift.slope(0).covariance(rate) == pytest.approx(0.2)
    moved = fit_drift(t * YEAR, y, np.full(15, 0.2), steps=[Step(YEAR, step + 1e-3)], random_walk=True)
    assert later.covariance(step) == pytest.approx((moved.at(5 * YEAR).value - later.value) / 1e-3, abs=0.05)


def test_the_nile(shared):
    cases = json.loads((shared / "statistics-cases.json").read_text("utf-8"))
    (case,) = (each for each in cases if each["id"] == "walk-nile")
    y = np.array(case["inputs"]["y"], dtype=float)
    found = Series(np.arange(100.0), np.ones((100, 1)), y).most_likely()
    for each, name in zip(found, ("white_variance", "walk_variance_per_step"), strict=True):
        assert each == pytest.approx(case["expected"][name]["value"], abs=case["expected"][name]["tolerance"])


def test_a_real_capacitor_leaves_its_line(cli, tmp_path):
    line = cli("drift", REAL, "--at", "2017-06-14", "--json").json
    walk = cli(
        "drift", REAL, "--at", "2017-06-14", "--random-walk", "--json", "--report", tmp_path / "r.html"
    ).json
    assert (walk["value"], walk["u"]) == pytest.approx((1.922, 0.012), abs=5e-4)
    assert abs(walk["value"] - 1.8986) < walk["U"] and abs(line["value"] - 1.8986) > 2 * line["U"]
    assert "--random-walk" in said(line) and "correlated" not in said(walk)
    assert walk["random_walk"]["without"]["U"] == line["U"] and line["random_walk"] is None
    assert "Without the walk" in (tmp_path / "r.html").read_text("utf-8")


def test_real_results_that_were_held_out_are_covered():
    benchmark = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks/coverage_chain.py"))
    walk, line = benchmark["held_out"](range(0)).values()
    assert len(walk) == 135 and np.mean(walk) >= 0.93 > np.mean(line)


@pytest.mark.parametrize(("count", "cause"), [(4, "at least 5"), (2001, "up to 2000")])
def test_the_limits_of_a_walk(count, cause):
    with pytest.raises(ValueError, match=cause):
        fit_drift(np.arange(count), np.sin(np.arange(count)), random_walk=True)


@pytest.mark.parametrize("flags", [(), ("--unweighted",)])
def test_type_b_is_not_averaged_down(cli, tmp_path, flags):
    table = CASES / "drift-averages-type-b/history.csv"
    assert cli("drift", table, "--at", "2021-01-01", *flags, "--json").json["u"] == pytest.approx(
        0.0498, abs=5e-5
    )
    alone = table.read_text("utf-8").replace("u_A (µF/F),", "").replace(",0.005,", ",")
    (tmp_path / "u.csv").write_text(alone, "utf-8")
    warned = said(cli("drift", tmp_path / "u.csv", *flags, "--json").json)
    assert ("discards the stated u" if flags else "scatter far less") in warned


def test_no_allan_pair_spans_a_gap(cli):
    found = cli("drift", CASES / "allan-across-gaps/log.csv", "--allan", "--column", "output", "--json").json
    first = found["allan"][0]
    assert (first["tau"], first["pairs"], first["plain"]) == pytest.approx((10, 117, 9.63e-8), rel=1e-3)


def test_stretches_are_pooled_by_their_pairs():
    stretches = [
        np.random.default_rng(n).normal(100 * n, 1 + n, count) for n, count in enumerate((21, 2, 30))
    ]
    (whole,) = allan_deviation(np.concatenate(stretches), averages=[4], gaps=[21, 23])
    apart = [allan_deviation(each, averages=[4])[0] for each in stretches[::2]]
    for kind, counts in (("plain", (4, 6)), ("overlapping", (14, 23)), ("modified", (11, 20))):
        pooled = np.average([getattr(each, kind) ** 2 for each in apart], weights=counts)
        assert getattr(whole, kind) ** 2 == pytest.approx(pooled)
