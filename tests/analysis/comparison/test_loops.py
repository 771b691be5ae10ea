import math

import numpy as np
import pytest
from support.comparisons import by_lab, by_pair, results, student, write

PLAIN = 'results = "results.csv"\n'
HEADER = "lab,standard,date,value (µV/V),u_A,u"
U_B = {"P": 0.3, "Q": 0.4, "A": 0.5, "B": 0.2, "C": 0.6}
OFFSETS = {"P": 0.1, "Q": -0.4, "A": 0.7, "B": -0.2, "C": 0.3}
VISITS = [
    *[("P", "S1", day) for day in (0, 300, 620)], ("A", "S1", 100), ("Q", "S1", 200), ("B", "S1", 500),
    *[("Q", "S2", day) for day in (30, 250, 450, 700)], ("C", "S2", 560), ("P", "S2", 130),
]  # fmt: skip
LOOPS = PLAIN + '[drift]\npilot = "P"\n[step]\nafter = 2021-01-01\nstandard = "S2"\n[loops]\n'


def table(noise):
    lines = [HEADER]
    for (lab, standard, day), error in zip(VISITS, noise, strict=True):
        course = 5 + 0.002 * day if standard == "S1" else -20 - 0.004 * day + 1.5 * (day > 366)
        date, u = np.datetime64("2020-01-01") + day, math.hypot(0.1, U_B[lab])
        lines.append(f"{lab},{standard},{date},{course + OFFSETS[lab] + error},0.1,{u}")
    return "\n".join(lines)


@pytest.fixture
def run(cli, tmp_path):
    return lambda toml, rows, *flags: cli("compare", write(tmp_path, toml, results=rows), "--json", *flags)


def test_two_loops_give_back_the_offsets_the_drifts_and_the_step(run, tmp_path):
    (point,) = run(LOOPS, table([0] * 12), "--report", tmp_path / "r.html").json["points"]
    assert {lab: row["value"] - 5 for lab, row in by_lab(point).items()} == pytest.approx(OFFSETS)
    terms = {name: term["value"] for name, term in point["loops"]["standards"][1]["terms"].items()}
    assert terms == pytest.approx({"offset": -25, "slope": -0.004 * 365.25, "step 1": -1.5})


def test_it_is_the_bordered_system_of_generalised_least_squares(run):
    rows = table(np.random.default_rng(1).normal(0, 0.2, 12))
    (point,) = run(LOOPS + 'transport = { S1 = "0.2 µV/V", S2 = "0.3 µV/V" }', rows).json["points"]
    labs = list(by_lab(point))
    y = np.array([float(line.split(",")[3]) for line in rows.split("\n")[1:]])
    member = np.array([[lab == each for each in labs] for lab, _, _ in VISITS], dtype=float)
    first, days = np.array([(standard == "S1", day) for _, standard, day in VISITS]).T
    second = 1 - first
    design = np.column_stack([member, first, second, first * days, second * days, second * (days > 366)])
    covariance = (
        np.diag(0.01 + 0.04 * first + 0.09 * second) + member * [U_B[e] ** 2 for e in labs] @ member.T
    )
    weight = np.linalg.inv(covariance)
    border = np.array([[lab["weight"] for lab in point["labs"]] + [0] * 5])
    system = np.block([[design.T @ weight @ design, border.T], [border, np.zeros((1, 1))]])
    inverse = np.linalg.inv(system)[:-1, :-1]
    solution = inverse @ design.T @ weight @ y
    assert [lab["D"] for lab in point["labs"]] == pytest.approx(solution[:5])
    assert [lab["U"] for lab in point["labs"]] == pytest.approx(2 * np.sqrt(np.diag(inverse)[:5]))
    pair = np.eye(10)[labs.index("A")] - np.eye(10)[labs.index("C")]
    assert by_pair(point)["A", "C"]["U"] == pytest.approx(2 * math.sqrt(pair @ inverse @ pair))
    residuals = y - design @ solution
    assert (point["loops"]["chi2"], point["loops"]["dof"]) == pytest.approx(
        (residuals @ weight @ residuals, 3)
    )


def test_one_standard_without_drift_gives_the_weighted_mean(run):
    rows = results([1, 2.5, 0.2], [0.5, 1, 0.7])
    (plain,), (loops,) = (run(PLAIN + more, rows).json["points"] for more in ("", "[loops]"))
    assert loops["reference"] == pytest.approx(plain["reference"])
    assert loops["labs"] == [pytest.approx(lab) for lab in plain["labs"]]


def test_a_fitted_transport_term_has_the_degrees_of_freedom_of_its_residuals(run):
    rows = "lab,standard,value,u\nP,S1,1,1\nP,S1,3,1\nP,S2,12,1\nA,S1,2,1\nB,S2,12,1"
    (point,) = run(PLAIN + '[reference]\nmethod = "gls"', rows).json["points"]
    assert point["loops"]["standards"][0]["transport"] == pytest.approx(math.sqrt(2))
    # A − B = (A − the mean of P on S1) − (B − P on S2), so the scatter enters 3.5 times.
    assert by_pair(point)["A", "B"]["U"] == pytest.approx(math.sqrt(4 * 2 + student(1) ** 2 * 7))


def test_a_larger_type_b_term_cannot_cancel_the_smaller(run):
    rows = "lab,value,u\nP,1,1\nP,1.1,1.2\nA,2,1"
    assert run(PLAIN + "[loops]\ntransport = 0.01", rows).json["points"][0]["labs"][0]["u"] >= 1


def test_a_pilots_checks_may_have_names_of_their_own(run):
    rows = "lab,date,value,u,role\nP1,2020-01,0,1,\nP2,2021-01,2,1,monitor\nA,2021-01,2.5,1,"
    (point,) = run(PLAIN + '[drift]\npilot = "P*"\n[loops]\ntransport = 0.1', rows).json["points"]
    assert by_pair(point)["A", "P1"]["D"] == pytest.approx(0.5)


def test_a_laboratorys_rows_must_agree_on_whether_it_counts(run):
    rows = "lab,value,u,counts\nA,1,1,yes\nA,2,1,no\nB,1,1,yes\nC,1,1,yes"
    assert "another entry on line 2" in run(PLAIN + '[loops]\n[reference]\nfrom = "counts"', rows).err


def test_an_unmodelled_step_is_warned_of(run):
    toml = PLAIN + '[drift]\npilot = "P"\n[loops]\ntransport = "0.05 µV/V"'
    assert "do not fit the model of the loops" in run(toml, table([0] * 12)).err


@pytest.mark.parametrize(
    ("toml", "rows", "message"),
    [
        ("", "A,S1,1,1\nB,S1,1,1\nC,S2,1,1", "no laboratory links S2 to S1"),
        ("", "A,S1,1,1\nB,S1,1,1\nB,S2,1,1", "state it under [loops]"),
        ("", "A,S1,1,1\nB,,1,1", "names no standard"),
        ("", "A,S1,1,1\nA,S1,1,1\nB,S1,1,1", "duplicate"),
        ("transport = { S3 = 1 }", "A,S1,1,1\nB,S1,1,1", 'no point or standard "S3"'),
    ],
)
def test_what_loops_cannot_fix_is_refused(run, toml, rows, message):
    outcome = run(f"{PLAIN}[loops]\n{toml}", f"lab,standard,value,u\n{rows}")
    assert outcome.code == 2 and message in outcome.err
