"""Defaults and matrices become ordinary measures, each with its range and its reference."""

import pytest
from support.jobs import job
from support.transfers import EXAMPLES

from nullpoint.acq.planning.plan import load_plan
from nullpoint.config.errors import InputError
from nullpoint.config.setup import Setup


def measures(path):
    return [
        (each.test.range, str(each.level), each.reference.title, each.frequencies)
        for each in load_plan(path).setup.campaign.measure
    ]


def refusal(path):
    with pytest.raises(InputError) as caught:
        load_plan(path)
    return "\n".join(caught.value.problems)


def test_the_example_is_one_page_and_calls_the_operator_once_for_each_range(cli):
    path = EXAMPLES / "transfer-standard/campaign.toml"
    setup = load_plan(path).setup
    points = {(m.test.range, m.level.value, f) for m in setup.campaign.measure for f in m.frequencies}
    assert len(path.read_text("utf-8").splitlines()) <= 60
    assert len(points) >= 120 and ("1000 V", 1000.0, 1e5) in points and len({each[0] for each in points}) == 9
    assert Setup.from_json(setup.to_json()).circuits() == setup.circuits()
    calls = cli("check", path, "--sim", "--json").json["operator"]
    assert len(calls) == 10 and "Put booster between ac and switch" in calls[-1]["instruction"]
    assert [each["after"] for each in calls] == sorted({each["after"] for each in calls})
    assert calls[5]["instruction"] == (
        "Put R-22V in place of R-7V, before PMJTC-2. Turn 792A from its 7 V range to its 22 V range. "
        "Leave the rest as it is."
    )


def test_a_shuffled_matrix_is_ordered_by_wiring_and_a_plain_measure_stays_in_place(tmp_path):
    rows = [{"level": "2 V"}, {"range": "7 V", "levels": ["6 V", "1.5 V"]}, {"levels": ["20mV", "1 V"]}]
    assert [each[:3] for each in measures(job(tmp_path, {"level": "60 V"}, {"matrix": rows}))] == [
        ("70 V", "60 V", "R-70V"),
        ("22 mV", "20 mV", "TS-1 (22 mV range)"),
        ("2.2 V", "1 V", "PMJTC-2"),
        ("2.2 V", "2 V", "PMJTC-2"),
        ("7 V", "1.5 V", "PMJTC-2"),
        ("7 V", "6 V", "R-7V"),
    ]


def test_two_references_share_a_level_that_neither_is_certified_for_alone(tmp_path):
    path = job(tmp_path, {"levels": ["20 V"], "frequencies": ["10 Hz", "40 Hz", "1 kHz", "1 MHz"]})
    (tmp_path / "r-22v.csv").write_text("frequency,value (µV/V),u (µV/V)\n500 kHz,1,1\n1 MHz,1,1\n", "utf-8")
    assert [each[2:] for each in measures(path)] == [("R-70V", [10, 40, 1e3]), ("R-22V", [1e6])]


@pytest.mark.parametrize(
    "table",
    [
        "range,level,frequency,repeats\n0.22 V,200 mV,1 kHz,\n2.2V,2 V,1 kHz,7\n0.22 V,0.2 V,20 kHz,\n",
        "Range (V);Voltage (V);1 kHz;20 kHz;repeats;comment\n0.22;0.2;x;X;;\n2.2;2;x;;7;new\n",
    ],
    ids=["a row for each point", "a grid"],
)
def test_a_matrix_may_be_a_table(tmp_path, table):
    path = job(tmp_path, {"matrix": "points.csv"})
    (tmp_path / "points.csv").write_text(table, "utf-8")
    assert measures(path) == [
        ("220 mV", "200 mV", "TS-1 (220 mV range)", [1e3, 2e4]),
        ("2.2 V", "2 V", "PMJTC-2", [1e3]),
    ]
    plan = load_plan(path)
    assert [each.repeats for each in plan.setup.campaign.measure] == [3, 7]
    assert any(name.endswith("points.csv") for name in plan.files)


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ("range,level,frequency\n2.2 V,2 V,1 kHz\n2.2 V,3 V,1 kHz\n", 'line 3, column "level": 3 V'),
        ("range,level,frequency\n2.3 V,2 V,1 kHz\n", 'line 2, column "range": 792A: it has no range'),
        ("level,1 kHz\n2 V,maybe\n", "is no mark"),
        ("level,frequency\n2 V,1 kHz\n2 V,1000 Hz\n", "line 3: this point is listed twice"),
        ("level,frequency,rnage\n2 V,1 kHz,7 V\n", 'did you mean "range"'),
    ],
)
def test_a_mistake_in_a_table_names_its_line(tmp_path, table, said):
    path = job(tmp_path, {"matrix": "points.csv"})
    (tmp_path / "points.csv").write_text(table, "utf-8")
    assert said in refusal(path)


@pytest.mark.parametrize(
    ("measure", "defaults", "said"),
    [
        ({"levels": ["1 V", "2 V"]}, {"nplc": -1}, "defaults.nplc: should be greater than 0"),
        ({"level": "1 V"}, {"repets": 4}, 'defaults.repets: unknown key; did you mean "repeats"'),
        ({"matrix": [{"level": "1 V"}, {"levle": "2 V"}]}, {}, "measure[1].matrix[2].levle: unknown key"),
        ({"matrix": [{"range": "2.2 V", "level": "6 V"}]}, {}, "2.2 V rating of 792A on its 2.2 V range"),
        ({"matrix": [{"level": "1 V"}, {"level": "1000 mV"}]}, {}, "has a frequency twice"),
        ({"level": "2 mV"}, {}, "no reference serves 2 mV at 1 kHz: TS-1 has no certificate that covers"),
        ({"level": "1000 V", "frequencies": ["100 kHz"]}, {}, "750 V"),
        ({"level": "1000 V", "ac_amplifier": "booster"}, {}, "outside its 10 kHz to 200 kHz"),
        ({"level": "1 V", "rf_amplifier": "booster"}, {}, "an `rf_source` of its own"),
        (
            {
                "level": "6 V",
                "reference": {"standard": "PMJTC-2", "voltmeter": "meter_ref", "resistor": "R-7V"},
            },
            {},
            "holds only with PMJTC-2, and as_pair = true",
        ),
        ({"matrix": []}, {}, "list its rows"),
        ({"levels": [f"{1000 + n} mV" for n in range(1001)]}, {}, "more than 1000 measures"),
        ({"level": "1 V", "test": ["792A"]}, {}, "measure[1].test[1].voltmeter: this key is required"),
    ],
)
def test_a_mistake_is_told_once_where_it_was_written(tmp_path, measure, defaults, said):
    assert refusal(job(tmp_path, measure, defaults=defaults)).count(said) == 1


@pytest.mark.parametrize(
    ("ranges", "said"),
    [
        ({"high": {"resistance": "1 kΩ"}}, 'the range "high" needs `rated`'),
        ({"0.22 V": {"resistance": "1 kΩ"}}, "listed twice"),
        ({"7 V": {"resistance": None}}, 'the range "7 V" needs `resistance`'),
        ({"7 V": {"ouptut": "1 V"}}, 'did you mean "output"'),
    ],
)
def test_a_wrong_range_in_the_station_is_refused(tmp_path, ranges, said):
    assert said in refusal(
        job(tmp_path, {"level": "1 V"}, station={"standards": {"792A": {"ranges": ranges}}})
    )


def test_a_ranged_reference_needs_its_ranges_in_the_certificate(tmp_path):
    path = job(tmp_path, {"level": "20 mV", "reference": {"standard": "TS-1", "voltmeter": "meter_ref"}})
    (tmp_path / "ts-1.csv").write_text(
        "level,frequency,value (µV/V),u (µV/V)\n10 mV,1 kHz,9,1\n0.6 V,1 kHz,1,1\n", "utf-8"
    )
    assert 'needs a column "range"' in refusal(path)


BUDGET = """unit = "µV/V"
[[term]]
name = "Emfs"
levels = ["10 mV", "100 mV", "2 V"]
u = [12, 3, 1]
[[term]]
name = "Heating"
u = 4
[[term]]
name = "Heating"
ranges = ["0.22 V", "700 mV"]
frequencies = ["1 kHz", "100 kHz"]
u = [5, 9]
"""


@pytest.mark.parametrize(
    ("level", "label", "frequency", "u"),
    [("100 mV", "2.2 V", "1 kHz", 5), ("20 mV", "220 mV", "1 kHz", 13), ("10 mV", "700mV", "20 kHz", 15)],
)
def test_a_budget_term_may_depend_on_level_and_range(tmp_path, cli, level, label, frequency, u):
    (path := tmp_path / "terms.toml").write_text(BUDGET, "utf-8")
    flags = "--level", level, "--range", label, "--frequency", frequency
    assert cli("budget", path, *flags, "--json").json["u"] == pytest.approx(u)


def test_a_budget_is_never_extrapolated_in_level(tmp_path, cli):
    path = job(tmp_path, {"level": "6 V"}, budget="terms.toml")
    (tmp_path / "terms.toml").write_text(BUDGET, "utf-8")
    assert '"Emfs" is stated for 10 mV to 2 V, not for 6 V' in refusal(path)
    assert "--level" in cli("budget", tmp_path / "terms.toml").err
