import math
from datetime import date, timedelta

import pytest
from support.comparisons import by_lab, by_pair, edit, example, results, write

PLAIN = 'results = "results.csv"\n'
HEADER = "lab,point,value (µV/V),u (µV/V)\n"
THREE = HEADER + "A,1 kHz,1,1\nB,1 kHz,2,1\nC,1 kHz,3,2\n"


@pytest.mark.parametrize(("model", "curvature"), [("linear", 0), ("quadratic", 2e-6)])
def test_a_step_and_a_drift_are_found_from_the_pilots_checks(cli, tmp_path, model, curvature):
    offsets = {"A": 0.3, "B": -0.7, "C": 1.1}
    visits = [("Pilot", day) for day in (0, 200, 400, 600, 800, 1000)] + [("A", 100), ("B", 450), ("C", 900)]
    lines = ["lab,date,value (µV/V),u (µV/V),role"]
    for lab, day in visits:
        value = 5 + 0.004 * day + curvature * day**2 + 3 * (day > 500) + offsets.get(lab, 0)
        role = "monitor" if lab == "Pilot" and day else "participant"
        lines.append(f"{lab},{date(2020, 1, 1) + timedelta(day)},{value:.9f},0.5,{role}")
    toml = f'{PLAIN}[step]\nafter = 2021-05-15\n[drift]\npilot = "pilot"\nmodel = "{model}"'
    (point,) = cli("compare", write(tmp_path, toml, results="\n".join(lines)), "--json").json["points"]
    assert {lab["lab"]: lab["value"] - 5 for lab in point["labs"]} == pytest.approx(
        {"Pilot": 0} | offsets, abs=1e-8
    )
    assert point["drift"]["slope"] == pytest.approx(0.004 * 365.25)
    assert by_lab(point, "corrections")["C"]["step"] == pytest.approx(-3)


def test_each_laboratory_may_send_its_own_table(cli, tmp_path):
    tables = {
        "lab_a": "lab,point,date,value (µV/V),u (µV/V)\nA,1 kHz,2024-01-05,1,1\nA,1 MHz,2024-01-05,9,1",
        "lab_b": "Lab;Point;Value (nV/V);U (nV/V);k\nB;1000 Hz;3000,0;2000;2\nb;1,0 MHz;-;-;-\nB;1 mHz;0;2;2",
        "lab_c": "lab,point,value,u,unit\nC,1KHZ,5,1,ppm\nC,1 mhz,7,1,ppm",
    }
    path = write(tmp_path, 'results = "lab_*.csv"\npoints = ["1 MHz", "1kHz"]', **tables)
    outcome = cli("compare", path, "--json")
    found = [
        (each["point"], each["reference"]["value"], len(each["labs"])) for each in outcome.json["points"]
    ]
    assert found == [("1 MHz", 8, 2), ("1 kHz", pytest.approx(3), 3)]
    assert "lab_b.csv: rows with no result are left out (line 3)" in outcome.err


def test_a_bilateral_comparison_against_one_laboratory(cli, tmp_path):
    path = write(tmp_path, f'{PLAIN}[reference]\nlabs = "L0"', results=results([1, 4], [3, 4]))
    (point,) = cli("compare", path, "--json", "--report", tmp_path / "r.html").json["points"]
    assert [(lab["D"], lab["U"], lab["En"]) for lab in point["labs"]] == [(0, 0, None), (3, 10, 0.3)]
    assert by_pair(point)["L0", "L1"] == {"lab": "L0", "other": "L1", "D": -3, "U": 10}
    assert "L0 less L1: (-3 ± 10) µV/V" in cli("compare", path).out


def test_the_reference_values_dof_is_welch_satterthwaites(cli, tmp_path):
    path = write(tmp_path, PLAIN, results="lab,value,u,dof\nA,1,1,4\nB,2,2,10\nC,1,2,")
    reference = cli("compare", path, "--json").json["points"][0]["reference"]
    assert reference["dof"] == 2
    assert reference["dof_eff"] == pytest.approx(1 / ((2 / 3) ** 2 / 4 + (1 / 6) ** 2 / 10))


def test_a_ratio_propagates_its_two_uncertainties(cli, tmp_path):
    table = HEADER + "A,1 V,1,3\nB,1 V,2,3\nA,10 V,5,4\nB,10 V,4,4\nC,10 V,4,4"
    path = write(tmp_path, f'{PLAIN}[[ratios]]\nof = "10 V"\nto = "1 V"\nr = 0.5', results=table)
    labs = cli("compare", path, "--json").json["points"][2]["labs"]
    assert [(lab["value"], lab["u"]) for lab in labs] == [(4, math.sqrt(13)), (2, math.sqrt(13))]


@pytest.mark.parametrize(
    ("x", "u", "hint"),
    [(-50, 1, "minus sign dropped"), (50_000, 1, "by 1e-3"), (50_000, 20_000, "wrong unit")],
)
def test_a_wild_result_is_warned_of_and_kept(cli, tmp_path, x, u, hint):
    outcome = cli("compare", write(tmp_path, PLAIN, results=results([50, 51, x, 49], [1, 1, u, 1])), "--json")
    assert any("L2's" in warning and hint in warning for warning in outcome.json["warnings"])
    assert hint in outcome.err
    assert outcome.json["points"][0]["labs"][2]["in_reference"]


def test_a_mad_of_zero_excludes_nobody(cli, tmp_path):
    toml = f'{PLAIN}[reference]\noutliers = {{ rule = "mad" }}'
    outcome = cli("compare", write(tmp_path, toml, results=results([1, 1, 1, 1.1], [1] * 4)), "--json")
    assert "the MAD is 0" in outcome.err
    assert outcome.json["points"][0]["reference"]["dof"] == 3


@pytest.mark.parametrize(
    ("toml", "table", "message"),
    [
        ("", THREE + "a ,1000 Hz,1,1", 'line 5, column "lab": A at 1 kHz is a duplicate of line 2'),
        ("", THREE + "D,1 kHz,1,0", "zero"),
        ("", THREE + "Weighted mean,1 kHz,1.7,0.7", "summary row"),
        ("", THREE + "D,1 kHz,1,", "line 5: this result has no uncertainty"),
        ("", THREE + "D,2 kHz,1,1", "too few results at 2 kHz"),
        ("", THREE.replace(",u ", ",U "), "coverage factor"),
        ("", THREE.replace("value (µV/V)", "value"), "the results have no unit"),
        ("k = 2", THREE, "the table has no column U"),
        ('points = "2 kHz"', THREE, 'no point "2 kHz"'),
        ('[reference]\nmethod = "mandel-paul"', THREE, 'did you mean "mandel-paule"'),
        ('[reference]\nexclude = ["A", "B"]', THREE, "too few results for a reference value"),
        ('[reference]\nexclude = "Z"', THREE, 'no laboratory "Z"'),
        ('[reference]\nfrom = "independent"', THREE, 'no table has a column "independent"'),
        ('[reference]\nfrom = "i"', "lab,value,u,i\nA,1,1,yes\nB,1,1,no\nC,1,1,", "line 4"),
        (
            '[reference]\nmethod = "mean"\nuncertainty = "scatter"',
            results([1, 1], [1, 1]),
            "scatter too little",
        ),
        ('[[correlations]]\nlabs = ["A", "B", "C"]\nr = -0.9', THREE, "impossible"),
        ('[[correlations]]\nlabs = ["A", "B"]\ncommon_u = "2 µV/V"', THREE, "more than the whole u of A"),
        ('[[correlations]]\nlabs = ["A", "B"]\ncommon_u = 0.5', THREE, 'write it like "0.5 µV/V"'),
        ('[drift]\npilot = "A"', "lab,date,value,u\nA,2020-01-01,1,1\nB,2020-02-01,1,1", "too few points"),
        ('[drift]\npilot = "A"', "lab,date,value,u\nA,01/02/2020,1,1\nB,03/04/2020,1,1", "date_order"),
        ("", results(range(501), [1] * 501), "limit of 500"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_input_is_refused_with_its_cause(cli, tmp_path, toml, table, message):
    outcome = cli("compare", write(tmp_path, PLAIN + toml, results=table), "--json")
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err


def test_a_point_without_its_step_is_refused(cli, tmp_path):
    path = example("ccem-k6c", tmp_path)
    edit(path.parent / "step.csv", "30 MHz,-28,9\n", "")
    assert "step.csv: no step for 30 MHz" in cli("compare", path).err


def test_tables_and_toml_as_windows_saves_them_give_the_same_result(cli, tmp_path):
    path = example("ccem-k6c", tmp_path)
    clean = cli("compare", path, "--json").json
    for table, encoding in zip(
        sorted(path.parent.glob("*.csv")), ("cp1252", "utf-16", "utf-8-sig"), strict=True
    ):
        text = (
            table.read_text(encoding="utf-8")
            .replace(",", ";")
            .replace(".", ",")
            .replace("0,5 MHz", "0.5 MHz")
        )
        table.write_text(f"Results of the comparison\n\n{text}\n;;\n", encoding=encoding, newline="\r\n")
    path.write_text(path.read_text(encoding="utf-8"), encoding="utf-8-sig")
    assert cli("compare", path, "--json").json == clean


def test_names_stay_text_in_json_and_reports(cli, tmp_path):
    labs = ["<script>", "$x^$", "a\\b #c"]
    path = write(tmp_path, PLAIN, results=results([1, 2, 3], [1, 1, 1], labs))
    for report in ("r.html", "r.pdf"):
        (point,) = cli("compare", path, "--json", "--report", tmp_path / report).json["points"]
        assert {pair["lab"] for pair in point["pairs"]} == set(labs)
    assert "<script>" not in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("1997-02,-4588", "1997-02,4588", "100 MHz: NMI-VSL4 (1997-02-15)'s result"),
        ("PTB,10 MHz", "PTB.,10 MHz", '"PTB" and "PTB." count as different laboratories'),
    ],
)
def test_a_slip_in_a_check_or_a_name_is_warned_of(cli, tmp_path, old, new, warning):
    path = example("ccem-k6c", tmp_path)
    edit(path.parent / "results.csv", old, new)
    assert any(warning in each for each in cli("compare", path, "--json").json["warnings"])
