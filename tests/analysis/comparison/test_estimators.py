import json
import math
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support.comparisons import by_lab, by_pair, results, write

from nullpoint.analysis.comparison.outliers import largest_consistent_subsets
from nullpoint.config.comparison.file import METHODS

X = np.array([1.0, 2.5, 1.8, 6.0, 0.2, 2.2])
U = np.array([0.5, 1.0, 0.4, 1.1, 0.7, 0.9])


@pytest.fixture
def run(cli, tmp_path):
    def evaluate(x, u, reference="", *flags, labs=None):
        toml = f'results = "results.csv"\n[reference]\n{reference}'
        path = write(tmp_path, toml, results=results(x, u, labs))
        return cli("compare", path, "--json", *flags).json["points"][0]

    return evaluate


@pytest.fixture
def cases(shared):
    return {case["id"]: case for case in json.loads((shared / "reference-cases.json").read_bytes())}


def test_the_published_cases(run, cases):
    def evaluate(name, reference):
        inputs = cases[name]["inputs"]
        return run(inputs["x"], inputs["u"], reference, labs=inputs.get("labs"))

    def check(name, **found):
        for key, expected in cases[name]["expected"].items():
            assert found[key] == pytest.approx(expected["value"], abs=expected["tolerance"]), (name, key)

    mean = evaluate("ccem-rf-k25w", 'method = "mean"\nexclude = "NRC"')["reference"]
    dl = evaluate("ccem-rf-k25w", 'method = "dersimonian-laird"')["reference"]
    check("ccem-rf-k25w", kcrv_mean_of_7=mean["value"], u_kcrv=mean["u"], Q_p=dl["p"], dl_mean=dl["value"])
    check(
        "ccqm-k25-pcb28",
        mean=evaluate("ccqm-k25-pcb28", 'method = "dersimonian-laird"')["reference"]["value"],
    )
    for name in ("kacker-2004", "dersimonian-kacker-2007"):
        found = {}
        for short, method in (("mp", "mandel-paule"), ("dl", "dersimonian-laird")):
            each = evaluate(name, f'method = "{method}"')["reference"]
            figures = {"mean": each["value"], "u": each["u"], "tau": each["tau"], "tau2": each["tau"] ** 2}
            found |= {f"{short}_{key}": figure for key, figure in figures.items()}
        check(name, **found)
    point = evaluate("bipm-ri-k1-ag110m", 'method = "power-moderated"')
    labs = {f"{key}_{lab[:3]}": row[key] for lab, row in by_lab(point).items() for key in "DU"}
    check("bipm-ri-k1-ag110m", kcrv=point["reference"]["value"], u=point["reference"]["u"], **labs)
    for name in ("lcs-ccqm-k30", "lcs-pcb28"):
        point = evaluate(name, 'outliers = { rule = "largest-consistent-subset" }')
        kept = [n for n, lab in enumerate(point["labs"]) if lab["in_reference"]]
        assert [kept] == cases[name]["expected"]["subsets_zero_based"]


@pytest.mark.parametrize("method", METHODS)
def test_results_depend_on_neither_scale_nor_offset_nor_order(run, method):
    rules = f'method = "{method}"\ntrials = 2000\nexclude = "L5"'
    plain = run(X, U, rules)
    for scale, offset in ((1e-15, 0), (1e15, 0), (1e-7, 10)):
        names = [f"L{n}" for n in range(6)]
        other = run((X * scale + offset)[::-1], (U * scale)[::-1], rules, labs=names[::-1])
        assert other["reference"]["u"] / scale == pytest.approx(plain["reference"]["u"], rel=1e-6)
        for name, lab in by_lab(other).items():
            expected = by_lab(plain)[name]
            assert [lab["D"] / scale, lab["U"] / scale] == pytest.approx(
                [expected["D"], expected["U"]], abs=1e-6
            )


@pytest.mark.parametrize(
    "method", ["weighted-mean", "mean", "gls", "dersimonian-laird", "mandel-paule", "median"]
)
def test_every_u_of_d_is_the_spread_of_d_in_simulated_repeats(run, method):
    rules = f'method = "{method}"\nexclude = "L5"\n[[correlations]]\nlabs = ["L0", "L1", "L5"]\nr = 0.6'
    point = run(X, U, rules)
    correlation = np.eye(6)
    correlation[np.ix_([0, 1, 5], [0, 1, 5])] = 0.6 + 0.4 * np.eye(3)
    covariance = correlation * np.outer(U, U)
    random = np.random.default_rng(7)
    draws = random.multivariate_normal(X, covariance, 200_000)
    assert by_pair(point)["L0", "L5"]["U"] == pytest.approx(2 * np.std(draws[:, 0] - draws[:, 5]), rel=0.01)
    draws += random.normal(0, point["reference"].get("tau", 0), draws.shape)
    weights = [lab["weight"] for lab in point["labs"]]
    reference = np.median(draws[:, :5], axis=1) if method == "median" else draws @ weights
    assert point["reference"]["value"] == pytest.approx(reference.mean(), abs=0.01)
    assert point["reference"]["u"] == pytest.approx(reference.std(), rel=0.01)
    spreads = (draws - reference[:, None]).std(axis=0)
    assert [lab["U"] for lab in point["labs"]] == pytest.approx(2 * spreads, rel=0.01)


def test_least_squares_of_two_correlated_results_has_its_closed_form(run):
    point = run(
        [1, 3], [1, 2], 'method = "gls"\n[[correlations]]\nlabs = ["L0", "L1"]\ncommon_u = "500 nV/V"'
    )
    c = 0.25
    assert point["reference"]["value"] == pytest.approx((1 * (4 - c) + 3 * (1 - c)) / (5 - 2 * c))
    assert point["reference"]["u"] ** 2 == pytest.approx((4 - c**2) / (5 - 2 * c))
    assert point["reference"]["chi2"] == pytest.approx(4 / (5 - 2 * c))


def test_the_mean_with_its_scatter(run):
    point = run(X, U, 'method = "mean"\nuncertainty = "scatter"')
    assert point["reference"]["u"] == pytest.approx(stats.sem(X))
    assert point["reference"]["dof_eff"] == 5
    assert point["labs"][1]["U"] == pytest.approx(2 * math.sqrt(2 / 3 + stats.sem(X) ** 2))


def test_side_by_side_is_each_method_run_alone(run):
    shown = {each["method"]: each for each in run(X, U, "trials = 2000", "--all-methods")["methods"]}
    assert set(shown) == {*METHODS, "mean-scatter"}
    for method in METHODS:
        alone = run(X, U, f'method = "{method}"\ntrials = 2000')
        assert shown[method]["value"] == alone["reference"]["value"]
        assert shown[method]["labs"][3]["U"] == alone["labs"][3]["U"]


def test_a_result_with_nearly_all_the_weight_keeps_its_digits(run):
    assert run([0, 1], [1e-6, 1e3])["labs"][0]["U"] == pytest.approx(2e-15, rel=1e-6, abs=0)


@given(st.lists(st.tuples(st.integers(-40, 40), st.integers(1, 12)), min_size=2, max_size=8))
def test_the_subset_search_finds_what_trying_every_subset_finds(pairs):
    x, u = np.array(pairs, dtype=float).T

    def chi2(subset):
        w = u[list(subset)] ** -2
        return w @ (x[list(subset)] - np.average(x[list(subset)], weights=w)) ** 2

    best = [(size, min(map(chi2, combinations(range(len(x)), size)))) for size in range(len(x), 1, -1)]
    passing = [(size, least) for size, least in best if least <= stats.chi2.isf(0.05, size - 1)]
    found = largest_consistent_subsets(x, np.diag(u**2), 0.05)
    assert bool(found) == bool(passing)
    if passing:
        assert (len(found[0]), chi2(found[0])) == pytest.approx(passing[0])


def test_correlation_decides_the_subset(run):
    rules = 'outliers = { rule = "largest-consistent-subset" }'
    assert not any(lab["outlier"] for lab in run([0, 2, 0.1], [1, 1, 1], rules)["labs"])
    point = run([0, 2, 0.1], [1, 1, 1], f'{rules}\n[[correlations]]\nlabs = ["L0", "L1"]\nr = 0.95')
    assert [lab["outlier"] for lab in point["labs"]] == [False, True, False]
