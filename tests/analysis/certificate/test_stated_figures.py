"""Rounding, the CMC, days, remeasured points, the change and conformity."""

import json
import math
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.certifying import capacitance, first_day, second_day

from nullpoint.acq.reanalysis.results import load_results
from nullpoint.analysis.certificate.conformity import decide, probability_of_conformity
from nullpoint.analysis.certificate.content import Quantity
from nullpoint.analysis.documents.rounding import rounded_up
from nullpoint.config.certificate.bands import load_cmc
from nullpoint.config.certificate.details import Conformity, Place

LAST = {"file": "last.csv", "number": "N-7"}


def cmc(*rows, header="frequency from,frequency to,U (µV/V)"):
    return {"cmc": "cmc.csv", "files": {"cmc.csv": "\n".join([header, *rows])}}


@pytest.mark.parametrize(
    ("u", "stated"), [(1.201, 1.3), (1.2, 1.2), (0.1 + 0.2, 0.3), (9.91, 10), (101, 110), (1.01e-7, 1.1e-7)]
)
def test_an_uncertainty_is_rounded_up(u, stated):
    assert rounded_up(u) == stated


@given(st.floats(1e-12, 1e6))
def test_rounding_never_lessens_it(u):
    assert u * (1 - 1e-11) <= rounded_up(u) <= 1.1 * u
    assert len(Decimal(repr(rounded_up(u))).normalize().as_tuple().digits) <= 2


def test_the_results_are_those_of_the_analysis_with_ranges_apart(certified):
    stated, measured = certified.results(), load_results(first_day()).results
    assert [(each["range"], each["frequency"]) for each in stated] == [
        ("2.2 V", 1e3),
        ("2.2 V", 1e5),
        ("high", 1e3),
    ]
    for each, result in zip(stated, measured, strict=True):
        assert result.U <= each["U"] < 1.1 * result.U
        assert each["value"] == pytest.approx(result.value, abs=0.05 * result.U)


def test_u_is_below_no_cmc_that_holds(certified):
    rows = ("10 Hz,1 kHz,20.1", "1 kHz,20 kHz,15", "20 kHz,100 kHz,0.01")
    low, high, _ = certified.results(**cmc(*rows))
    assert (low["U"], low["k"], low["basis"]) == (21, 2, "cmc")
    assert high["basis"] == "measured" and high["U"] > 2.4  # that of the reference's certificate


def test_a_table_may_write_1592_hz_for_a_bridges_frequency(tmp_path):
    (tmp_path / "cmc.csv").write_text("frequency,U (µF/F)\n1592 Hz,1", "utf-8")
    (band,) = load_cmc(tmp_path / "cmc.csv", None)
    held = [band.holds(Place("C", None, 10, "V", each), "µF/F", 1e-11) for each in (1e4 / math.tau, 1600)]
    assert held == [True, False]


def test_a_cmc_holds_for_its_own_quantity_range_and_level(certified):
    header = "range,level min,level max,U"
    rows = (",1 A,2 A,90 µA/A", ",2 V,3 V,80 µV/V", "2200 mV,1 V,1400 mV,0.007 %")
    outcome = certified(form="pdf", **cmc(*rows, header=header))
    assert [each["U"] for each in outcome.json["results"]][:2] == [70, 70]
    assert outcome.json["results"][2]["basis"] == "outside" and "no CMC covers TS (high range)" in outcome.err
    assert "† No CMC of the laboratory covers" in certified.text()


@pytest.mark.parametrize(
    ("header", "row", "cause"),
    [
        ("frequency,U", "1 kHz,5", "needs a number and a unit"),
        ("level,U (µV/V)", "1.4,5", "needs a number and a unit"),
        ("frequency,U (µV/V),k", "1 kHz,5,1", "stated for k = 2"),
        ("frequency,U (µV/V)", "1 kHz,0", "above zero"),
        ("frequency,U (µV/V)", "2 kHz,5", "cmc: no row of its table holds"),
        ("frequency from,frequency to,U (µV/V)", "1 MHz,1 kHz,5", "ends before it begins"),
        ("input (V),U (µV/V)", "1.4,5", "would hold too widely"),
    ],
)
def test_a_doubtful_cmc_table_is_refused(certified, header, row, cause):
    assert cause in certified.refusal(**cmc(row, header=header))


def test_days_combine_and_the_references_certificate_does_not_average_down(certified, cli):
    (expected,) = [
        each
        for each in cli("analyze", first_day(), second_day(), "--combine", "--json").json["results"]
        if each["frequency"] == 1e5
    ]
    stated = certified.results(first_day(), second_day())
    assert len(stated) == 3 and expected["days"] == 2
    assert 2.4 < expected["U"] <= stated[1]["U"] < 1.1 * expected["U"]
    assert "made on 1 to 2 days" in certified.text()


def test_a_remeasured_point_takes_the_place_of_the_first_when_told_so(certified):
    alone, first = certified.results(second_day()), certified.results(first_day())
    again = [{"range": "2.2 V", "frequency": "100 kHz", "reason": "A loose connector."}]
    assert alone[0] != first[1]
    assert certified.results(second_day(), first_day(), remeasured=again) == [first[0], *alone, first[2]]
    assert (
        "first measurement: TS (2.2 V range), 1.4 V, 100 kHz. Reason: A loose connector." in certified.text()
    )


@pytest.mark.parametrize("key", ["remeasured", "omit"])
def test_a_choice_of_points_must_fit_one(certified, key):
    assert f"{key}[1]: no point" in certified.refusal(**{key: [{"frequency": "2 kHz", "reason": "None."}]})


def test_a_capacitor_is_stated_in_picofarads_with_its_loss(certified):
    days = [each for each in load_results(capacitance()).results if each.standard == "C10-A"]
    table = cmc("1 pF,100 pF,3,2e-5", header="capacitance from,capacitance to,U (µF/F),U_loss")
    (stated,) = certified.results(capacitance(), form="pdf", items={"C10-A": {}}, **table)
    mean = sum(each.value for each in days) / 3
    assert stated["absolute"] == pytest.approx(1e-11 * (1 + mean * 1e-6), abs=5.1e-19)
    assert (stated["U"], stated["U_absolute"], stated["U_loss"]) == (3, 3e-17, 2e-5)
    assert stated["loss"] == pytest.approx(sum(each.extras["loss"] for each in days) / 3, abs=5.1e-7)
    text = certified.text()
    assert f"{stated['absolute'] * 1e12:.6f} *0.000030" in text and "made on 3 days" in text
    assert "C10-B" not in text  # which may be another customer's


def test_the_change_is_shown_only_at_the_very_same_points(certified):
    table = "range,frequency,value (µV/V),U (µV/V),k\n2.2 V,1 kHz,-20,3,2\n2.2 V,1 MHz,9,3,2"
    changed, *rest = certified.results(form="pdf", previous=LAST, files={"last.csv": table})
    assert changed["change"] == pytest.approx(changed["value"] + 20)
    assert changed["U_change"] == pytest.approx(math.hypot(changed["U"], 3), abs=0.1)
    assert not any("change" in each for each in rest)
    assert "certificate N-7" in certified.text() and f"‡{changed['change']:.1f}" in certified.text()


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("frequency,value (µV/V),u (µV/V)\n1 kHz,0,1", "previous: no row"),  # which range is it of?
        ("frequency,value (µA/A),u (µA/A)\n100 kHz,0,1", "previous: no row"),
        ("serial,frequency,value (µV/V),u (µV/V)\nS-2,100 kHz,0,1", 'is of serial "S-2"'),
    ],
)
def test_a_doubtful_last_certificate_is_refused(certified, table, cause):
    assert cause in certified.refusal(previous=LAST, files={"last.csv": table})


def test_one_last_certificate_does_not_serve_two_items(certified):
    files = {"last.csv": "frequency,value (µF/F),u (µF/F)\n1 kHz,0,1"}
    assert "several items" in certified.refusal(capacitance(), previous=LAST, files=files)


def test_the_probabilities_of_jcgm_106(shared):
    cases = json.loads((shared / "statistics-cases.json").read_text("utf-8"))
    own = [case for case in cases if case["id"].startswith("conformity-")]
    assert own
    for case in own:
        expected = case["expected"]["probability"]
        found = [probability_of_conformity(**each) for each in case["inputs"]]
        assert found == pytest.approx(expected["value"], abs=expected["tolerance"])


def test_the_probability_has_the_results_degrees_of_freedom():
    # With one degree of freedom, k is 13.97, and half of Student's t lies within u of its centre.
    stated = Quantity("measured", "", 0.0, "", 13.97, 13.97)
    rule = Conformity(specification="-", rule="simple", limit=1e-6)
    assert decide(stated, -1, 1, rule).probability == pytest.approx(0.5)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("keys", "verdicts"),
    [
        ({"rule": "simple"}, "pass,pass,pass,fail,fail,fail"),
        ({"rule": "guarded"}, "pass,fail,fail,fail,fail,fail"),
        ({"rule": "guarded", "guard_band": 0.5}, "pass,pass,fail,fail,fail,fail"),
        (
            {"rule": "conditional"},
            "pass,conditional pass,conditional pass,conditional fail,conditional fail,fail",
        ),
    ],
)
def test_each_rule_at_its_boundaries(keys, verdicts, sign):
    rule = Conformity(specification="-", limit=1e-6, **keys)
    values = (0.1, 0.2, 0.3, 0.4, 0.5, 0.51)  # in floats, 0.3 − 0.1 is less than 0.2
    found = [decide(Quantity("measured", "", sign * each, "", 0.2, 2), -0.3, 0.3, rule) for each in values]
    assert [each.verdict for each in found] == verdicts.split(",")


def test_conformity_uses_the_stated_u_and_the_stricter_limit_and_states_its_rule(certified):
    limits = "range,frequency to,limit (µV/V)\n2.2 V,1 kHz,80\n2.2 V,1 MHz,500\nhigh,10 Hz,1"
    rule = {"specification": "The maker's", "rule": "conditional", "limits": "limits.csv"}
    files = {"limits.csv": limits, "cmc.csv": "frequency from,U (µV/V)\n1 Hz,100"}
    outcome = certified(form="pdf", conformity=rule, cmc="cmc.csv", files=files)
    assert [each.get("verdict") for each in outcome.json["results"]] == ["conditional pass", "pass", None]
    assert "conformity is not assessed at TS (high range)" in outcome.err
    for words in (
        "guard band w = U",
        "The maker's",
        "1 pass, 1 conditional pass, 1 not assessed",
        "±80 cond. pass",
    ):
        assert words in certified.text()


def test_conformity_may_be_of_the_change(certified):
    files = {"last.csv": "frequency,value (µV/V),u (µV/V)\n100 kHz,900,1"}
    rule = {"specification": "Stability", "rule": "simple", "of": "change", "lower": "-500 ppm"}
    assert certified.results(conformity=rule, previous=LAST, files=files)[1]["verdict"] == "fail"
    assert certified.find("//dcc:quantity[.//dcc:conformity='fail']/dcc:name/*/text()")[0].startswith(
        "Change"
    )
