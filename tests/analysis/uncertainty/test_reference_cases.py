"""Published answers for fits, the GUM's examples, Monte Carlo and the Allan deviation."""

import json
import math

import numpy as np
import pytest

from nullpoint.analysis.drift.allan import allan_deviation
from nullpoint.analysis.uncertainty.fits import fit_line, least_squares
from nullpoint.analysis.uncertainty.propagation import Input, from_readings, propagate
from nullpoint.analysis.uncertainty.sampling import monte_carlo


@pytest.fixture(scope="module")
def cases(shared):
    return {case["id"]: case for case in json.loads((shared / "reference-cases.json").read_text("utf-8"))}


def check(case, **found):
    for name, expected in case["expected"].items():
        assert found[name] == pytest.approx(expected["value"], abs=expected["tolerance"], rel=0), name


@pytest.mark.parametrize("name", ["iso28037-clause9", "iso28037-wls", "strd-norris"])
def test_lines(cases, name):
    given = cases[name]["inputs"]
    fit = fit_line(given["x"], given["y"], given.get("u"), given.get("cov"))
    (a, b), (u_a, u_b) = fit.coefficients, fit.u
    check(cases[name], a=a, b=b, u_a=u_a, u_b=u_b, cov=fit.covariance[0, 1], chi2=fit.chi2, s=fit.s)


def test_generalised_least_squares(cases):
    case = cases["gleser-olkin-2009"]
    fit = least_squares(case["inputs"]["design"], case["inputs"]["y"], covariance=case["inputs"]["cov"])
    (b1, b2, b3), cov = fit.coefficients, fit.covariance
    check(case, b1=b1, b2=b2, b3=b3, cov11=cov[0, 0], cov12=cov[0, 1], cov33=cov[2, 2], chi2=fit.chi2)


def test_gum_h1(cases):
    def model(ls, d0, d1, d2, alpha_s, d_alpha, theta_bar, Delta, d_theta):
        d = d0 + d1 + d2
        return {"l": ls + d - ls * (d_alpha * (theta_bar + Delta) + alpha_s * d_theta), "d": d}

    given = cases["gum-h1"]["inputs"]["value_u_dof"]
    out = propagate(model, {name: Input(x, u, dof or math.inf) for name, (x, u, dof) in given.items()})
    check(cases["gum-h1"], l=out["l"].value, u=out["l"].u, dof_truncated=int(out["l"].dof), u_d=out["d"].u)


def test_gum_h2(cases):
    def model(**x):
        z = x["V"] / x["I"]
        return {"R": z * np.cos(x["phi"]), "X": z * np.sin(x["phi"]), "Z": z}

    out = propagate(model, *from_readings(cases["gum-h2"]["inputs"]))
    found = {name: each.value for name, each in out.items()} | {f"u_{name}": out[name].u for name in out}
    check(
        cases["gum-h2"], **found, **{f"r_{a}{b}": out[a].correlation(out[b]) for a, b in ("RX", "RZ", "XZ")}
    )
    assert out["R"].dof == pytest.approx(4)


def test_gum_h3(cases):
    given = cases["gum-h3"]["inputs"]
    fit = fit_line(given["t"], given["b"], origin=given["t0"])
    a, b = fit.uncertain()
    pred, u_pred = fit.predict([1, given["predict_at"] - given["t0"]])
    check(
        cases["gum-h3"], a=a.value, u_a=a.u, b=b.value, u_b=b.u, r=a.correlation(b), pred=pred, u_pred=u_pred
    )
    assert ((a + 10 * b).u, (a + 10 * b).dof) == pytest.approx((u_pred, 9))


@pytest.mark.parametrize(
    ("clause", "shape", "last"), [("2", "normal", 1), ("3", "rectangular", 1), ("4", "rectangular", 10)]
)
def test_jcgm101_additive(cases, clause, shape, last):
    inputs = {f"x{n}": Input(0, u, distribution=shape) for n, u in enumerate([1, 1, 1, last])}
    y = monte_carlo(lambda **x: sum(x.values()), inputs, trials=4_000_000, coverage=0.95)["y"]
    check(cases[f"jcgm101-9.2.{clause}"], u=y.u, low=y.symmetric[0], high=y.symmetric[1])


def test_jcgm101_mass_calibration(cases):
    def model(m, dm, rho_a, rho_W, rho_R):
        return (m + dm) * (1 + (rho_a - 1.2) * (1 / rho_W - 1 / rho_R)) - 100000

    case = cases["jcgm101-9.3"]
    inputs = {name: Input(*each) for name, each in case["inputs"]["normal_mean_sd"].items()}
    inputs |= {
        name: Input.from_half_width(*each) for name, each in case["inputs"]["rect_mean_halfwidth"].items()
    }
    y = monte_carlo(model, inputs, coverage=0.95)["y"]
    first_order = propagate(model, inputs)["y"].u
    check(case, first_order_u=first_order, mean=y.value, u=y.u, low=y.shortest[0], high=y.shortest[1])


@pytest.mark.parametrize("name", ["jcgm101-9.4-r0", "jcgm101-9.4-r0.9"])
def test_jcgm101_comparison_loss(cases, name):
    given = cases[name]["inputs"]
    inputs = dict(zip("ab", map(Input, given["mean"], given["u"]), strict=True))
    y = monte_carlo(lambda a, b: 1e6 * (a**2 + b**2), inputs, {("a", "b"): given["r"]}, coverage=0.95)["y"]
    check(cases[name], mean=y.value, u=y.u, low=y.shortest[0], high=y.shortest[1])


@pytest.mark.parametrize(("name", "averages"), [("nbs14-9", [1, 2]), ("nbs14-1000", [1, 10, 100])])
def test_allan_deviation(cases, name, averages):
    generated = [1234567890 * pow(16807, n, 2147483647) % 2147483647 / 2147483647 for n in range(1000)]
    found = {}
    for point in allan_deviation(cases[name]["inputs"].get("frequency", generated), 1, averages):
        m = point.readings
        found |= {f"adev_{m}": point.plain, f"oadev_{m}": point.overlapping, f"mdev_{m}": point.modified}
    check(cases[name], **found)
