"""Reference values when τ is estimated."""

import json

import numpy as np
import pytest
from scipy import stats
from support.comparisons import case, edit, results, write


@pytest.fixture
def outside(cli, shared, tmp_path):
    """An outside case's point, and a check of figures against its answers."""
    cases = {each["id"]: each for each in json.loads((shared / "statistics-cases.json").read_bytes())}

    def evaluate(name, reference):
        inputs, expected = cases[name]["inputs"], cases[name]["expected"]
        rows = zip(inputs["labs"], inputs["x"], inputs["u"], inputs.get("dof", [""] * 99), strict=False)
        table = "\n".join(["lab,value,u,dof", *(",".join(map(str, row)) for row in rows)])
        path = write(tmp_path, f'results = "results.csv"\n[reference]\n{reference}', results=table)

        def check(**found):
            assert found.keys() == {key for key, answer in expected.items() if isinstance(answer, dict)}
            for key, figure in found.items():
                assert figure == pytest.approx(expected[key]["value"], abs=expected[key]["tolerance"]), key

        return cli("compare", path, "--json").json["points"][0], check

    return evaluate


@pytest.fixture
def run(cli, tmp_path):
    def evaluate(x, u, reference=""):
        path = write(tmp_path, f'results = "results.csv"\n[reference]\n{reference}', results=results(x, u))
        return cli("compare", path, "--json")

    return evaluate


def test_hierarchical_bayes_matches_nists_consensus_builder(outside):
    point, check = outside("hb-pcb28", 'method = "hierarchical-bayes"')
    value, u, expanded = (point["reference"][key] for key in ("value", "u", "U"))
    check(value=value, u=u, interval95=[value - expanded, value + expanded])


def test_knapp_hartung_and_leave_one_out_match_metafor(outside):
    point, check = outside("kh-loo-pcb28", 'method = "dersimonian-laird"')
    value, wider = point["reference"]["value"], point["reference"]["knapp_hartung"]
    check(
        value=value,
        u=wider["u"],
        interval=list(stats.t.interval(0.95, wider["dof"], value, wider["u"])),
        leave_one_out_D=[each["D"] for each in point["leave_one_out"]],
        leave_one_out_u=[each["u_D"] for each in point["leave_one_out"]],
    )


def test_the_advice_matches_nists_decision_tree(outside):
    point, check = outside("tests-pcb28", "")
    check(**{key: point["advice"][key] for key in ("Q", "shapiro_p", "symmetry_p")})
    assert point["advice"]["method"] == "hierarchical-bayes"


def test_the_advice_on_homogeneous_and_on_skewed_results(run):
    assert run([0, 1, -1, 0.4], [1] * 4).json["points"][0]["advice"]["method"] == "dersimonian-laird"
    assert run([0, 0.1, 0.2, 0.3, 0.1, 9], [1] * 6).json["points"][0]["advice"]["method"] is None
    assert "advice" not in run([1, 1, 1], [1] * 3).json["points"][0]


def test_three_laboratories_get_the_knapp_hartung_interval(cli, tmp_path):
    path = case("tau-reference-k2", tmp_path)
    reference = cli("compare", path, "--json").json["points"][0]["reference"]
    wider = reference["knapp_hartung"]
    assert (reference["U"], wider["dof"], wider["k"], wider["U"]) == pytest.approx(
        (2.55, 2, 4.53, 5.77), abs=0.005
    )
    assert "Knapp-Hartung" in cli("compare", path).out
    edit(path, "[reference]", '[reference]\nuncertainty = "knapp-hartung"')
    assert cli("compare", path, "--json").json["points"][0]["reference"]["U"] == wider["U"]


def test_knapp_hartung_grows_with_a_scatter_that_tau_misses(run):
    x, u = np.array([0, 0.1, 6, -5]), np.array([0.1, 0.1, 1.5, 1.5])
    reference = run(x, u, 'method = "dersimonian-laird"').json["points"][0]["reference"]
    w = 1 / (u**2 + reference["tau"] ** 2)
    assert (q := w @ (x - reference["value"]) ** 2 / 3) > 2
    assert reference["knapp_hartung"]["u"] ** 2 == pytest.approx(q / w.sum())


def test_hierarchical_bayes_agrees_with_sampling_even_beside_a_wild_result(run):
    x, u = np.array([0, 0.01, -0.01, 0.02, 30]), np.array([0.5, 0.3, 0.4, 1, 0.5])
    point = run(x, u, 'method = "hierarchical-bayes"').json["points"][0]
    random = np.random.default_rng(5)
    tau = np.exp(random.uniform(-8, 9, 400_000))
    w = 1 / (tau[:, None] ** 2 + u**2)
    mean = w @ x / w.sum(axis=1)
    weight = np.sqrt(w.prod(axis=1) / w.sum(axis=1)) * np.exp(-(w * (x - mean[:, None]) ** 2).sum(axis=1) / 2)
    weight *= tau * stats.halfcauchy.pdf(tau, scale=0.014826)
    drawn = random.choice(len(tau), 400_000, p=weight / weight.sum())
    mu = random.normal(mean[drawn], w.sum(axis=1)[drawn] ** -0.5)
    assert (point["reference"]["value"], point["reference"]["u"]) == pytest.approx(
        (mu.mean(), mu.std()), rel=0.02
    )
    errors = mu - mu.mean() + random.normal(0, np.hypot(tau[drawn], u[0]))
    assert point["labs"][0]["U"] == pytest.approx(np.quantile(np.abs(errors), 0.9545), rel=0.02)


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        ('method = "hierarchical-bayes"', "too few results"),
        ("leave_one_out = true", "at least 3"),
        ('uncertainty = "knapp-hartung"', "needs method"),
    ],
)
def test_what_two_results_cannot_give_is_refused(run, reference, message):
    outcome = run([0, 1], [1, 1], reference)
    assert outcome.code == 2 and message in outcome.err
