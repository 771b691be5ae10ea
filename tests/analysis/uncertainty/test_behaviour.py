"""Certificates, references, budgets and determinations as they behave."""

import json
import math
import shutil
from dataclasses import replace
from datetime import UTC, date, datetime

import numpy as np
import pytest
from support.transfers import Run, campaign, quiet
from support.uncertainty_cases import CASES, archives, said

from nullpoint.analysis.evaluate import evaluate
from nullpoint.analysis.results import Determination, Result
from nullpoint.analysis.scatter import serial_warnings
from nullpoint.analysis.uncertainty.budget import check_budget, evaluate_budget
from nullpoint.analysis.uncertainty.propagation import Input, propagate
from nullpoint.analysis.uncertainty.serial import serial_correlation
from nullpoint.analysis.uncertainty.uncertain import Uncertain
from nullpoint.config.budget.files import load_budget
from nullpoint.config.budget.model import Budget, Estimate, Term
from nullpoint.config.certificate import load_certificate


def test_interpolation_is_judged_in_log_frequency(cli):
    found = cli("analyze", *archives("certificate-interpolation"), "--json").json
    (result,) = found["results"]
    assert result["u"] == pytest.approx(17.1, abs=0.05) and abs(result["value"] - 2.0) < result["U"]
    assert "more than a decade apart" in said(found)


def test_a_certificates_k_gives_its_degrees_of_freedom(cli):
    folder = CASES / "coverage-factor-dof-certificate"
    (result,) = cli("analyze", folder / "run.h5", "--recipe", folder / "recipe.toml", "--json").json[
        "results"
    ]
    assert (result["U"], result["dof"], result["k"]) == pytest.approx((5.3, 5, 2.65), abs=0.01)


@pytest.mark.parametrize(
    ("k", "stated", "dof"),
    [(2, "", math.inf), (1.96, "", math.inf), (2.28, "", 10), (13.97, "", 1), (2.65, 7, 7)],
)
def test_k_in_tables(tmp_path, k, stated, dof):
    """The pairs are those of the GUM's Table G.2."""
    path = tmp_path / "t.csv"
    path.write_text(f"frequency,value (ppm),U (ppm),k,dof\n1 kHz,1,2,{k},{stated}\n", encoding="utf-8")
    assert load_certificate(path).at(1e3).dof == dof
    path.write_text(f"name,U (ppm),k,dof\nReference,2,{k},{stated}\nData sheet,0,2.58,\n", encoding="utf-8")
    assert [term.dof or math.inf for term in load_budget(path).terms] == [dof, math.inf]


def test_an_old_certificate_is_not_silently_stable(cli):
    old = cli("analyze", *archives("reference-age-silent"), "--json").json
    assert "no drift of C10-REF is counted since its calibration on 2016-03-02" in said(old)
    assert not cli("analyze", archives("drift-reference-drift")[-1], "--json").json["warnings"]


def test_a_converter_may_state_its_drift(cli, tmp_path):
    folder = shutil.copytree(CASES / "converter-drift-refused", tmp_path / "case")
    assert cli("check", folder / "campaign.toml", "--sim").code == 0
    bench = quiet({"start": datetime(2026, 12, 1, tzinfo=UTC)})
    dated = {"calibrated": date(2021, 12, 1)}
    drifts = dated | {"drift": "0.3 µV/V/year", "u_drift": "0.2 µV/V/year"}
    silent, stated = (
        Run(
            campaign(tmp_path / str(n), station={"standards": {"PMJTC-1": keys}}), bench, tmp_path / f"{n}.h5"
        )
        for n, keys in enumerate((dated, drifts))
    )
    assert "no drift of PMJTC-1" in silent.warnings() and not stated.warnings()
    (before,), (after,) = silent.results, stated.results
    assert (after.value - before.value, after.u) == pytest.approx((1.5, 1.12), abs=0.005)
    (point,) = cli("ladder", tmp_path / "1.h5", "--json").json["points"]
    assert [(each["value"], each["u"]) for each in point["standards"]] == [
        pytest.approx((0.4, 0.5), abs=1e-4),
        pytest.approx((after.value, after.u), abs=1e-4),
    ]
    assert "no drift of PMJTC-1" in cli("ladder", tmp_path / "0.h5").err


def test_a_slight_correlation_does_not_hand_on_its_dof(cli):
    found = cli("budget", CASES / "correlated-dof/budget.toml", "--trials", 200_000, "--json").json
    assert (found["u"], found["k"], found["U"]) == pytest.approx((1.504, 2.00, 3.01), abs=0.005)
    assert found["monte_carlo"]["symmetric"] == pytest.approx([-3.02, 3.02], abs=0.05)


@pytest.mark.parametrize(("r", "dof"), [(1e-6, 4 / (1 / 3 + 1 / 12)), (1, 3)])
def test_dof_run_from_those_of_independent_terms_to_the_least(r, dof):
    inputs = {"a": Input(0, 1, 3), "b": Input(0, 1, 12)}
    assert propagate(lambda a, b: a + b, inputs, {("a", "b"): r})["y"].dof == pytest.approx(dof, rel=1e-4)


def test_correlated_readings_of_a_budget_are_named(cli):
    found = cli("budget", CASES / "readings-autocorrelated/budget.toml", "--json").json
    assert found["u"] == pytest.approx(60.7, abs=0.05)
    assert all(text in said(found) for text in ("r = 0.94", "about 1.6", "u = 340 ppm"))


def test_the_autocorrelation_of_mavro(shared):
    cases = json.loads((shared / "statistics-cases.json").read_text("utf-8"))
    (case,) = (each for each in cases if each["id"] == "autocorrelation-mavro")
    assert serial_correlation(case["inputs"]["y"]).r == pytest.approx(
        case["expected"]["r1"]["value"], abs=1e-10
    )


def point(values):
    u = float(np.std(values, ddof=1)) / math.sqrt(len(values))
    result = Result(
        "acdc", "X", 1, 1e3, "µV/V", Uncertain(0, u), u, len(values) - 1, len(values), 0, (0, 0), 0
    )
    return replace(result, determinations=[Determination(n + 1, n, each) for n, each in enumerate(values)])


@pytest.mark.parametrize(("wander", "least", "most"), [(0, 0, 8), (1.5, 185, 200)])
def test_wandering_determinations_are_named_and_sound_ones_seldom(wander, least, most):
    noise, steps = np.random.default_rng(5).normal(size=(2, 200, 7, 12))
    runs = noise + wander * steps.cumsum(axis=2)
    assert least <= sum(any(serial_warnings([point(each) for each in run])) for run in runs) <= most


def test_a_run_names_its_wandering_determinations(tmp_path):
    run = Run(campaign(tmp_path, repeats=12))
    record, readings = run.record, run.record.readings
    at_ac = record.rows_of("meter_test") & np.isin(
        readings.step, record.steps.number[record.steps.state == "ac"]
    )
    creeping = replace(readings, value=readings.value * (1 + at_ac * 3e-9 * readings.elapsed))
    assert not run.warnings()
    assert "determinations are correlated" in " ".join(evaluate(replace(record, readings=creeping)).warnings)


def test_a_default_monte_carlo_on_2000_terms_keeps_the_shape_of_the_largest():
    sizes = [1.0] + [0.001] * 1999
    terms = [
        Term(name=str(n), distribution="rectangular", estimates=[Estimate(u=u)]) for n, u in enumerate(sizes)
    ]
    sampled = check_budget(evaluate_budget(Budget(unit="µV/V", terms=terms))).sampled
    assert len(sampled.samples) == 1_000_000
    assert sampled.u == pytest.approx(math.sqrt(1.001999), abs=0.0015)
    assert sampled.symmetric[1] == pytest.approx(0.9545 * math.sqrt(3), abs=0.005)
