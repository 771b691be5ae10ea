"""The estimator, against closed forms and against records whose truth is known."""

import math
import re
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.transfers import EXAMPLES, Run, campaign, quiet

from nullpoint.acq.reanalysis.results import load_record
from nullpoint.analysis.acdc.cycles import exponent_of, scatter_of_mean, weights
from nullpoint.analysis.documents.document import Plot, Table
from nullpoint.analysis.documents.plots import plot_svg
from nullpoint.analysis.evaluate import evaluate
from nullpoint.analysis.records import Readings, Steps
from nullpoint.config.budget.files import load_budget
from nullpoint.config.certificate import load_certificate
from nullpoint.config.errors import InputError
from nullpoint.config.recipe import Recipe

FIVE = ("ac", "dc+", "ac", "dc-", "ac")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    keys = {"frequencies": ["1 kHz", "50 kHz"], "repeats": 10, "readings": 3, "arrival_checks": ["SJTC-7"]}
    return Run(campaign(tmp_path_factory.mktemp("run"), **keys), quiet())


def changed(record, factor):
    """With the test's output multiplied by a function of the readings."""
    readings = record.readings
    values = readings.value * np.where(record.rows_of("meter_test"), factor(readings), 1.0)
    return replace(record, readings=replace(readings, value=values))


def test_the_weights_of_the_five_step_pattern():
    even = np.arange(5.0)[None]
    assert weights(even, FIVE).transfer[0] == pytest.approx([1 / 4, -1 / 2, 1 / 2, -1 / 2, 1 / 4])
    assert weights(even, FIVE, 2).transfer[0] == pytest.approx([1 / 8, -1 / 2, 3 / 4, -1 / 2, 1 / 8])


@pytest.mark.parametrize("cycle", [FIVE, ("ac", "dc+", "dc-", "ac"), ("dc+", "ac", "dc-", "ac", "dc+")])
def test_drift_and_reversal_cancel_at_uneven_times(cycle):
    times = np.cumsum(np.random.default_rng(1).uniform(20, 200, (1, len(cycle))), axis=1)
    values = 0.03 * times[0] + [{"ac": 7.0, "dc+": 55.0, "dc-": -45.0}[state] for state in cycle]
    transfer, reversal = weights(times, cycle)
    assert (transfer[0] @ values, reversal[0] @ values) == pytest.approx((2.0, 100.0))


def test_an_exponent_is_exact_for_a_drifting_power_law():
    times, settings = np.array([0, 61, 130, 185, 260.0]), np.array([0.995, 1, 0.995, 1, 0.995])
    n, u, dof = exponent_of(times, settings, 7e-3 * settings**1.73 * np.exp(2e-6 * times))
    assert (n, u, dof) == pytest.approx((1.73, 0, 2), abs=1e-10)


def test_shared_steps_are_allowed_for():
    """With ac weights of a third, s/√N is known to come out about 11 % low."""
    count, shares = 12, np.array([1 / 3, -1 / 2, 1 / 3, -1 / 2, 1 / 3])
    steps = 4 * np.arange(count)[:, None] + np.arange(5)
    trials = np.random.default_rng(0).standard_normal((6000, 4 * count + 1))[:, steps] @ shares
    claimed = [scatter_of_mean(each, steps.ravel(), np.tile(shares, count))[0] for each in trials]
    actual = trials.mean(axis=1).std()
    assert np.sqrt(np.mean(np.square(claimed))) / actual == pytest.approx(1, abs=0.025)
    assert np.sqrt(trials.var(axis=1, ddof=1).mean() / count) / actual == pytest.approx(0.89, abs=0.025)


def test_shared_steps_cost_degrees_of_freedom():
    """A variance with ν degrees of freedom scatters by √(2/ν) of itself. Here every step is shared."""
    count, shares = 40, np.array([1 / 2, 1 / 2])
    steps = np.arange(count)[:, None] + np.arange(2)
    trials = np.random.default_rng(0).standard_normal((6000, count + 1))[:, steps] @ shares
    u, dof = np.array([scatter_of_mean(each, steps.ravel(), np.tile(shares, count)) for each in trials]).T
    assert dof[0] == pytest.approx(2 * np.mean(u**2) ** 2 / np.var(u**2), rel=0.08)


@pytest.mark.slow
def test_bias_and_coverage_over_a_few_seeds():
    benchmark = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks/acdc_coverage.py"))
    found = benchmark["measure"](range(48), readings=1)
    assert abs(found.bias) < 3 * found.u_bias < 0.3
    assert 0.6 < found.rms / found.claimed < 1.5
    assert found.coverage >= 42 / 48


@pytest.mark.parametrize("pattern", ["dc+ ac dc-", "ac dc+ dc- ac", "ac dc+ ac dc- ac", "dc+ ac dc- ac"])
def test_a_pattern_that_lets_the_tail_in_says_by_how_much(tmp_path, pattern):
    # After 60 s, 1.5 % at 30 s has 0.2 % of a step left.
    test = {"reversal_error": 4e-4, "tail": 0.015, "tail_time_constant": "30 s"}
    bench = quiet({"standards": {"SJTC-7": test}})
    run = Run(campaign(tmp_path, pattern=pattern, settle="60 s", match_within="500 µV/V"), bench)
    said = re.search(r"into the result, by up to (\S+) µV/V", run.warnings())
    assert bool(said) == (pattern in ("dc+ ac dc-", "ac dc+ dc- ac"))
    low, high = (float(said[1]) / 2, float(said[1])) if said else (0, 0.05)
    assert low <= abs(run.errors()[0]) <= high


def test_the_certificate_is_interpolated_and_shared(run):
    low, between = run.results
    assert between.value - between.extras["difference"] == pytest.approx(1.1 + 2.0 * 30 / 80, abs=1e-6)
    assert low.components[0][:2] == ("Certificate of PMJTC-1", pytest.approx(0.5, abs=1e-4))
    assert {each.type for each in low.components[1:]} == {"A"}
    assert low.quantity.correlation(between.quantity) > 0.99


def test_another_certificate_and_a_budget(run, tmp_path):
    table = tmp_path / "new.csv"
    table.write_text("frequency,value (µV/V),u (µV/V)\n1 kHz,10.4,3\n50 kHz,0,3\n", "utf-8")
    budget = tmp_path / "budget.toml"
    budget.write_text('unit = "µV/V"\n[[term]]\nname = "Leads"\nvalue = 2\nu = 4\ndof = 9\n', "utf-8")
    recipe = Recipe({"PMJTC-1": load_certificate(table)}, load_budget(budget))
    result = evaluate(run.record, recipe).results[0]
    assert (result.value, result.u) == pytest.approx((run.results[0].value + 12, 5), abs=1e-3)
    assert result.components[0] == ("Leads", pytest.approx(4), 9, "B")
    assert result.dof == pytest.approx(5**4 / (4**4 / 9), rel=1e-3)
    table.write_text("frequency,value (µV/V),u (µV/V)\n1 kHz,10.4,3\n20 kHz,0,3\n", "utf-8")
    with pytest.raises(InputError, match="never extrapolated"):
        evaluate(run.record, Recipe({"PMJTC-1": load_certificate(table)}))


def test_a_budget_that_repeats_the_repeatability_is_pointed_out(run):
    (warning,) = evaluate(run.record, Recipe(budget=load_budget(EXAMPLES / "budget/acdc.toml"))).warnings
    assert '"Repeatability" itself, so it may count twice' in warning


def test_a_stray_determination_is_pointed_out_and_can_be_excluded(run):
    step = run.record.notes("determination")[3].data["steps"][2]
    record = changed(run.record, lambda readings: 1 + 36e-6 * (readings.step == step))
    spoilt = evaluate(record)
    # Half the weight of one determination in ten, over an exponent of 1.8; more output is less δ.
    assert spoilt.results[0].value - run.results[0].value == pytest.approx(-1, abs=0.01)
    assert "determination 4 is far from the others" in spoilt.warnings[0]
    result = evaluate(record, Recipe(excluded={4: "a door slammed"})).results[0]
    assert (result.count, result.determinations[3].rejected) == (9, "a door slammed")
    assert result.determinations[3].value - result.value == pytest.approx(-10, abs=0.1)
    assert result.value == pytest.approx(run.results[0].value, abs=0.005)


def test_the_recipe_chooses_the_order_of_drift(run, tmp_path):
    began = run.record.notes("determination")[0].elapsed - 260
    record = changed(run.record, lambda readings: np.exp(1e-9 * np.maximum(readings.elapsed - began, 0) ** 2))
    shift = {
        order: evaluate(record, Recipe(drift_order=order)).results[1].value
        - evaluate(run.record, Recipe(drift_order=order)).results[1].value
        for order in (1, 2)
    }
    assert shift[1] == pytest.approx(-1e-3 * 62.8**2 / 1.8, rel=0.05)  # c·T², referred to the input
    assert abs(shift[2]) < 0.01
    with pytest.raises(InputError, match="drift of order 3"):
        evaluate(record, Recipe(drift_order=3))


def test_the_recipe_can_start_later_in_each_step(run):
    steps = run.record.steps

    def first_of_ac(readings):
        into = readings.elapsed - steps.elapsed[readings.step]
        return 1 + 54e-6 * ((steps.state[readings.step] == "ac") & (into < 61))

    record = changed(run.record, first_of_ac)
    assert evaluate(record).results[0].value - run.results[0].value == pytest.approx(-10, abs=0.1)
    assert evaluate(record, Recipe(start=61)).results[0].value == pytest.approx(
        run.results[0].value, abs=0.02
    )
    with pytest.raises(InputError, match="no readings"):
        evaluate(record, Recipe(start=600))


def part_of(record, first, end):
    own = (record.readings.step >= first) & (record.readings.step < end)
    return replace(
        record,
        status="running",
        readings=Readings(**{name: column[own] for name, column in vars(record.readings).items()}),
        steps=Steps(**{name: column[first:end] for name, column in vars(record.steps).items()}),
        events=[event for event in record.events if first <= event.step < end],
    )


def test_any_part_of_a_run_can_be_analysed(run):
    count = len(run.record.steps.number)
    for end in range(0, count, 3):
        done = [note for note in run.record.notes("determination") if note.step < end]
        evaluation = evaluate(part_of(run.record, 0, end))
        assert sum(result.count for result in evaluation.results) == len(done)
        evaluation.findings[0].describe()
    (running,) = evaluate(
        part_of(run.record, run.record.notes("determination")[10].data["steps"][0], count)
    ).results
    assert (running.value, running.u) == (run.results[1].value, run.results[1].u)


def test_one_determination_claims_no_uncertainty(tmp_path, cli):
    run = Run(campaign(tmp_path, repeats=1), quiet(), tmp_path / "run.h5")
    assert math.isnan(run.results[0].U)
    assert "uncertainty is unknown" in run.warnings()
    (result,) = cli("analyze", tmp_path / "run.h5", "--json").json["results"]
    assert (result["u_a"], result["u"], result["U"]) == (None, None, None)
    assert result["value"] == evaluate(load_record(tmp_path / "run.h5")).results[0].value


def test_a_bare_difference_uses_no_certificate(tmp_path):
    (result,) = (run := Run(campaign(tmp_path, bare_difference=True), quiet())).results
    assert result.value == pytest.approx(run.truth(result) - 0.4, abs=0.02)
    assert result.u < 0.02


def test_both_steps_of_a_radio_frequency_count(tmp_path):
    run = Run(campaign(tmp_path, "acdc-rf", frequencies=["1 kHz", "1 MHz"], bare_difference=True, tee=None))
    base, high = run.results
    parts = {each.name: each.u for each in high.components}
    assert parts["Repeatability at 1 kHz against dc"] == pytest.approx(base.u_a, rel=1e-3)
    assert high.u_a == pytest.approx(math.hypot(base.u_a, parts["Repeatability"]), rel=1e-3)
    assert high.quantity.covariance(base.quantity) == pytest.approx(base.u_a**2, rel=1e-2)


def test_the_report_has_its_plots_and_tables(run):
    blocks = run.evaluation.findings[0].describe()
    plots = [plot_svg(block) for block in blocks if isinstance(block, Plot)]
    labels = ["δ (µV/V)", "Time into the step (s)", "Departure from the mean (µV/V)", "Output (µV/V)"]
    labels += ["Allan deviation (µV/V)"]
    assert all(label in plot for label, plot in zip(labels, plots, strict=True))
    arrival, exponents, _ = (block for block in blocks if isinstance(block, Table))
    assert arrival.rows == [["SJTC-7", "300 Ω", "8 Ω", "5 GΩ", "passed"]]
    assert exponents.rows[1][1].startswith("1.79")
