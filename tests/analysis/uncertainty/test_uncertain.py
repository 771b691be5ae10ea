import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nullpoint.analysis.documents.rounding import format_pair
from nullpoint.analysis.uncertainty.fits import fit_line, least_squares
from nullpoint.analysis.uncertainty.propagation import Input, propagate
from nullpoint.analysis.uncertainty.sampling import monte_carlo
from nullpoint.analysis.uncertainty.uncertain import Uncertain, correlated, coverage_factor, total


def test_a_shared_input_stays_correlated():
    shared, a, b = Uncertain(1, 12, label="shared"), Uncertain(0, 3, 4, "own"), Uncertain(0, 4, 9, "own")
    difference = (shared + a) - (shared + b)
    assert (difference.u, difference.dof) == pytest.approx((5, 625 / (81 / 4 + 256 / 9)))
    assert (shared + a).covariance(shared + b) == 144
    assert (shared + a + b).contributions() == {"shared": 12, "own": 5}
    with pytest.raises(TypeError):
        math.cos(shared)


@pytest.mark.parametrize("count", [0, 1, 7, 1000])
def test_total(count):
    result = total(Uncertain(n, 2) for n in range(count))
    assert (result.value, result.u) == pytest.approx((count * (count - 1) / 2, 2 * math.sqrt(count)))


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_an_impossible_covariance_is_refused_at_any_scale(scale):
    with pytest.raises(ValueError, match="cannot all hold"):
        correlated([0, 0, 0], scale * np.array([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]))
    a, b = correlated([1, 1], scale * np.array([[0.01, 0.03], [0.03, 0.09]]), dof=5)
    assert (3 * a - b).u < 1e-7 * a.u


@pytest.mark.parametrize(
    ("dof", "coverage", "k"),
    [(1, 0.9545, 13.97), (10, 0.95, 2.23), (20, 0.9973, 3.42), (math.inf, 0.9545, 2)],
)
def test_coverage_factors_of_gum_table_g2(dof, coverage, k):
    assert coverage_factor(dof, coverage) == pytest.approx(k, abs=0.005)


@pytest.mark.parametrize(
    ("value", "u", "texts"),
    [
        (10.05762, 0.027, ("10.058", "0.027")),  # GUM 7.2.6
        (1.23456, 0.0996, ("1.23", "0.10")),
        (-0.001, 0.5, ("0.00", "0.50")),
        (1234.5, 630.2, ("1230", "630")),
        (9.99997884, 1.2e-7, ("9.99997884", "0.00000012")),
        (-0.0, 0, ("0", "0")),
    ],
)
def test_rounding(value, u, texts):
    assert format_pair(value, u) == texts


@given(st.integers(-20, 20), st.integers(-20, 20))
def test_a_fit_does_not_depend_on_scale(p, q):
    x, y = np.array([0, 1, 2.0]) * 10.0**p, np.array([0, 2, 1.0]) * 10.0**q
    fit = fit_line(x, y)
    assert np.array([fit.coefficients[1], fit.u[1]]) * 10.0 ** (p - q) == pytest.approx([0.5, 0.75**0.5])


def test_fits_refuse_what_they_cannot_fix():
    for arguments, cause in [
        (([[1, 1], [1, 2]], [1, 2]), "too few points"),
        (([[1, 5], [1, 5], [1, 5]], [1, 2, 3]), "do not fix"),
        (([[1], [1]], [1, 2], [1, 0]), "above zero"),
        (([[1], [1]], [1, 2], None, [[1, 1], [1, 1]]), "singular"),
    ]:
        with pytest.raises(ValueError, match=cause):
            least_squares(*arguments)


@pytest.mark.parametrize(
    ("source", "end"),
    [
        (Input.from_half_width(0, 1, "rectangular"), 0.95),
        (Input.from_half_width(0, 1, "triangular"), 1 - math.sqrt(0.05)),
        (Input.from_half_width(0, 1, "u-shaped"), math.sin(0.95 * math.pi / 2)),
        (Input(0, 1, dof=10), 2.228),
    ],
)
def test_each_distribution_has_its_own_interval(source, end):
    y = monte_carlo(lambda x: x, {"x": source}, trials=300_000, coverage=0.95)["y"]
    assert y.symmetric == pytest.approx((-end, end), rel=0.01)


def test_monte_carlo_keeps_a_stated_correlation_between_any_shapes():
    inputs = {"a": Input(0, 1, distribution="u-shaped"), "b": Input(0, 1, distribution="rectangular")}
    out = monte_carlo(lambda **x: x, inputs, {("a", "b"): 0.6}, trials=400_000)
    assert out["a"].correlation(out["b"]) == pytest.approx(0.6, abs=0.004)
    with pytest.raises(ValueError, match="at most"):
        monte_carlo(lambda **x: x, inputs, {("a", "b"): 1})


def test_bad_models_and_inputs_are_refused():
    inputs = {"x": Input(1, 1)}
    with pytest.raises(ValueError, match="no finite"):
        monte_carlo(lambda x: np.sqrt(x), inputs, trials=10_000)
    with pytest.raises(ValueError, match="trials must be"):
        monte_carlo(lambda x: x, inputs, trials=10**10)
    with pytest.raises(ValueError, match="no input"):
        propagate(lambda x: x, inputs, {("x", "z"): 0.5})
