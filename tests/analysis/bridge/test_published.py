"""Figures from the final report of CCEM-K4.2017, put in as the nulls that a run would have made."""

import math

import pytest
from support.capacitors import EXAMPLES, certificate, write_example

from nullpoint.acq.planning.plan import load_plan
from nullpoint.analysis.bridge.method import Numbered, solve
from nullpoint.analysis.bridge.null import Nulled
from nullpoint.analysis.bridge.rounds import Round
from nullpoint.analysis.capacitance.inputs import Inputs, lead_effect
from nullpoint.config.recipe import Recipe
from nullpoint.config.standards import FARADS_PER_METRE, VON_KLITZING, Leads
from nullpoint.config.tables.reader import read_table
from nullpoint.sim.physics.bridge_circuits import Connected, short_circuit_current

NOMINAL = 1233.14712028
NO_LEADS = {"C10": {"leads": None}}


def results_of(campaign, balances, frequency=NOMINAL):
    """`balances` are value and u in µF/F, and dof. The quadrature bridge's transformer is 3 µF/F out."""
    setup = load_plan(campaign).setup
    measure = setup.campaign.measure[0]
    half, steps, nulls = measure.positions(setup.station), measure.steps(setup.station), []
    for time, position in enumerate([*half, *half[::-1]]):
        value, u, dof = balances[steps.index(position.balance)]
        count = 4 if position.balance.reverse else 2
        imbalance = (-value if position.reversed else value) + 3 * position.balance.reverse
        nulls.append(
            Nulled(position, time, time, imbalance * 1e-6, u * 1e-6 * count**0.5, dof / count, frequency)
        )
    _, results = solve(0, measure, [Numbered(1, Round(nulls))], Inputs(setup, Recipe()))
    return {each.standard: each for each in results}


def ptb(folder, von_klitzing, step, **keys):
    halls = {name: {"von_klitzing": von_klitzing} for name in ("QHR-1", "QHR-2")}
    campaign = write_example(folder, "farad-chain", station={"standards": halls | NO_LEADS})
    return results_of(campaign, [(value, 0.003, 50) for value in (-54.0, -12.7, -23.7, step, 0)], **keys)[
        "C100"
    ].value


@pytest.mark.parametrize(("step", "published"), [(-11.6, 2.0), (-3.8, -5.8)])
def test_ptbs_two_100_pf_standards(tmp_path, step, published):
    assert ptb(tmp_path, "R_K-90", step) == pytest.approx(published, abs=0.001)


def test_the_value_of_the_constant_and_the_frequency_correction(tmp_path):
    of_1990 = ptb(tmp_path, "R_K-90", -11.6)
    assert of_1990 - ptb(tmp_path, "CODATA-2014", -11.6) == pytest.approx(0.0176, abs=1e-4)
    assert of_1990 - ptb(tmp_path, "R_K-90", -11.6, frequency=NOMINAL * (1 + 1e-6)) == pytest.approx(
        1, abs=1e-4
    )
    assert VON_KLITZING["exact"] == pytest.approx(25812.807459, abs=1e-6)
    assert pytest.approx(1.953549e-12, abs=5e-19) == FARADS_PER_METRE


def test_the_metas_chain_and_its_budget(tmp_path):
    """By its conventions each balance has the opposite sign. Its cables are the campaign's budget."""
    table = EXAMPLES / "budget/metas-10pf-chain.csv"
    lines = table.read_text("utf-8").splitlines()
    rows = read_table(table, ["name", "value"])
    values, dofs = rows.numbers("value", "µF/F"), rows.numbers("dof", "")
    u = rows.numbers("u", "µF/F", default=math.nan)
    files = {"cables.csv": "\n".join([lines[0], *(line for line in lines if "cable" in line)])}
    standards = dict(NO_LEADS)
    for row in (0, 1):
        text = certificate(values[row], u[row], 1233.14712, "µΩ/Ω")
        files[f"{row}.csv"] = text.replace(")\n", "),dof\n").rstrip() + ",12\n"
        standards[f"QHR-{row + 1}"] = {
            "kind": "resistor",
            "resistance": "12906.4035 Ω",
            "certificate": f"{row}.csv",
        }
        standards[f"QHR-{row + 1}"] |= {"plateau": None, "von_klitzing": None}
    measure = {
        "ratio_errors": {"10:1": {"value": 0.43e-6, "u": 0.03e-6 / 3**0.5, "dof": 20}},
        "u_injection": 0,
    }
    campaign = write_example(
        tmp_path,
        "farad-chain",
        measure,
        station={"standards": standards},
        top={"budget": "cables.csv"},
        files=files,
    )
    result = results_of(campaign, [(-values[row], u[row], dofs[row]) for row in (2, 4, 5, 6, 7)])["C10"]
    # The published sum is of first order, and the squares of these deviations come to 0.001.
    assert result.value == pytest.approx(1.3475, abs=0.0015)
    assert (result.u, result.dof) == (pytest.approx(0.078, abs=5e-4), pytest.approx(81.4, abs=0.1))
    assert result.extras["loss"] is None


@pytest.mark.parametrize("pairs", [2, 4])
@pytest.mark.parametrize("admittance", [1e-7j, 1e-4j, 1 / 12906])
def test_the_lead_formula_agrees_with_the_network_that_it_stands_for(pairs, admittance):
    high = {"resistance": "30 Ω", "inductance": "1 mH", "capacitance": "2 nF"}
    low = {"resistance": "70 Ω", "inductance": "0.4 mH", "capacitance": "9 nF"}
    leads = Leads.model_validate({"high": high, "low": low, "terminal_pairs": pairs})
    seen = math.e ** lead_effect(leads, admittance, 1e4)
    assert (
        seen
        == pytest.approx(short_circuit_current(Connected(admittance, leads), 1e4) / admittance, rel=1e-12)
        and abs(seen - 1) > 1e-3
    )
