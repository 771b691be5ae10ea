"""Dial readings from a table go through the same chain as a run's."""

import pytest
from support.capacitors import ONE_BALANCE, write_example

DIALS = """date,larger,smaller,in_phase,quadrature
2025-03-04T10:00Z,C100,C10,0.0250,-0.10
2025-03-04T10:20Z,C100,C10,0.0252,-0.10
"""
MAPPING = """[balances]
frequency = "1592 Hz"
level = "100 V"
injection_ratio = 1e-4
ratio = 10
ratio_error = "1.50 µF/F"
reference = { standard = "C100", value = "-3.00 µF/F" }
"""


@pytest.fixture
def imported(tmp_path, cli):
    def run(table=DIALS, mapping=MAPPING):
        for name, text in (("dials.csv", table), ("mapping.toml", mapping)):
            (tmp_path / name).write_text(text, encoding="utf-8")
        out = tmp_path / "run.h5"
        done = cli("import", tmp_path / "dials.csv", "--mapping", tmp_path / "mapping.toml", "--out", out)
        if done.code:
            assert done.code == 2 and not out.exists()
            return " ".join(done.err.split())
        return cli("analyze", out, "--json").json

    return run


def test_two_rows_give_the_smaller_capacitor(imported):
    found = imported()
    (result,) = found["results"]
    assert (result["standard"], result["value"]) == ("C10", pytest.approx(-3.00 - 1.50 - 2.51, abs=1e-3))
    assert (result["u_a"], result["dof_a"]) == pytest.approx((0.01, 1), 1e-3)
    assert "no uncertainty was given for C100 or the ratio error of 10:1" in found["warnings"][0]


def test_an_unknown_nominal_value_is_never_stated(imported, tmp_path, cli):
    imported()
    assert cli("export", tmp_path / "run.h5", "--out", tmp_path / "run.xml").code == 0
    assert "Nominal capacitance" not in (tmp_path / "run.xml").read_text("utf-8")


def test_a_chain_over_two_days_with_its_uncertainties(imported):
    rows = [
        "2025-03-04T10:10Z,C10,C1,-0.0100,0",
        "2025-03-04T10:11Z,C10,C1,-0.0100,0",
        "2025-03-06T09:00Z,C100,C10,0.03,0",
    ]
    mapping = MAPPING.replace(" }", ', u = "0.03 µF/F", nominal = "100 pF" }') + "u_injection = 0\n"
    mapping = mapping.replace('"1.50 µF/F"', '{ value = "1.50 µF/F", u = "0.02 µF/F" }')
    found = imported(DIALS + "\n".join(rows), mapping)
    values = [(each["standard"], each["occasion"], round(each["value"], 2)) for each in found["results"]]
    assert values == [("C10", 1, -7.01), ("C1", 1, -7.51), ("C10", 2, -7.5)]
    assert found["results"][1]["u"] == pytest.approx((0.03**2 + 0.04**2 + 0.01**2) ** 0.5, 1e-3)
    assert all(text in " ".join(found["warnings"]) for text in ("nulled only once", "no result for C1"))


def test_a_campaign_describes_the_bridge_of_a_table(imported, tmp_path):
    measure = ONE_BALANCE | dict.fromkeys(("source", "detector", "injection"))
    measure |= {"manual": True, "injection_ratio": 1e-4, "dials": {"resolution": 1e-4}, "reverse": True}
    heat = {"temperature_coefficient": {"value": "10 µF/F/K", "u": "0.1 µF/F/K"}}
    write_example(
        tmp_path, "ratio-bridge", measure, station={"standards": {"C100": {"leads": None}, "C10-A": heat}}
    )
    table = """date,balance,reversed,in_phase,quadrature,C10-A (°C)
2027-01-11T10:00Z,C100 : C10-A,no,0.0210,0,23.01
2027-01-11T10:05Z,C100 : C10-A,yes,-0.0190,0,23.01
"""
    mapping = '[balances]\ncampaign = "campaign.toml"\n'
    assert 'line 3, column "C10-A": this is +7 K' in imported(table[:-6] + "30\n", mapping)
    assert 'no balance "C100 : C10-X"' in imported(table.replace("C10-A,no", "C10-X,no"), mapping)
    (result,) = imported(table, mapping)["results"]
    assert result["value"] == pytest.approx(1.905 - 0.4 - 2.0 - 0.1, abs=1e-3)


@pytest.mark.parametrize(
    ("table", "mapping", "cause"),
    [
        (
            DIALS + "2025-03-04T11:00Z,C7,C8,0,0",
            MAPPING,
            "line 4: no balance links this pair to the reference",
        ),
        (DIALS + "2025-03-04T11:00Z,C10,C100,0,0", MAPPING, "not in the ratio 10:1"),
        (
            DIALS + "2025-03-04T11:00Z,C100,C10,,0",
            MAPPING,
            'line 4, column "in_phase": this balance needs a reading',
        ),
        (DIALS + "2025-03-04T11:00Z,C100,C10,2500,0", MAPPING, "beyond the dials' range"),
        (DIALS, MAPPING.replace('ratio_error = "1.50 µF/F"', ""), "or give ratio_error = {"),
        (DIALS, MAPPING.replace("ratio = 10", ""), "give ratio, or else a `campaign`"),
    ],
)
def test_what_cannot_be_a_chain_is_refused(imported, table, mapping, cause):
    assert cause in imported(table, mapping)
