"""What a comparison takes from its tables beyond the results, and what it hands to a draft report."""

import math

import openpyxl
import pytest
from lxml import etree
from support.comparisons import by_lab, by_pair, example, write

from nullpoint.analysis.documents.rounding import format_dof

PLAIN = 'results = "results.csv"\n'
OLD, NEW = "Certificate #0123456789ab 0.8 µV/V", "Certificate #ba9876543210 0.8 µV/V"


@pytest.fixture
def run(cli, tmp_path):
    return lambda toml, rows: cli("compare", write(tmp_path, PLAIN + toml, results=rows), "--json")


def test_a_certificate_that_two_laboratories_share_is_one_input(run):
    rows = f"lab,value (µV/V),u,shared\nA,0,1,{OLD}\nB,1,1,{OLD}\nC,2,1,{NEW}"
    for toml in ("", "[loops]"):
        document = run(toml, rows).json
        (point,) = document["points"]
        assert by_pair(point)["A", "B"]["U"] == pytest.approx(2 * math.sqrt(2 * 0.36))
        assert by_pair(point)["A", "C"]["U"] == pytest.approx(2 * math.sqrt(2))
        assert point["reference"]["u"] == pytest.approx(math.sqrt(3 + 2 * 0.64) / 3)
        assert "A, B are correlated, since they share: Certificate" in document["notes"][0]
    (point,) = run('[[correlations]]\nlabs = ["A", "B"]\nr = 0.5', rows).json["points"]
    assert by_pair(point)["A", "B"]["U"] == pytest.approx(2)


@pytest.mark.parametrize("more", ["", "[loops]"])
def test_the_pilots_new_certificate_passes_for_drift(run, more):
    def variance(last):
        rows = ["lab,date,value (µV/V),u,role,shared", "A,2020-01-01,0,1,,", "B,2020-01-21,0,1,,"]
        rows += [
            f"P,2020-01-{day:02},0,0.8,monitor,{cell}" for day, cell in ((1, OLD), (11, OLD), (21, last))
        ]
        pair = by_pair(run(f'[drift]\npilot = "P"\n{more}', "\n".join(rows)).json["points"][0])["A", "B"]
        return pair.get("u", pair["U"] / 2) ** 2

    assert (variance(OLD), variance(NEW)) == pytest.approx((2, 2 + 2 * 0.64))


def test_results_that_share_their_whole_u_are_refused(run):
    outcome = run("", f"lab,value (µV/V),u,shared\nA,0,0.8,{OLD}\nB,1,0.8,{OLD}")
    assert outcome.code == 2 and "the inputs that results share leave one" in outcome.err


def test_a_ratio_cancels_what_its_two_points_share(run):
    rows = ["lab,point,value (µV/V),u,shared"]
    rows += [f"{lab},{at},0,1,{cell}" for lab, cell in (("A", OLD), ("B", "")) for at in ("1 V", "2 V")]
    ratio = by_lab(run('[[ratios]]\nof = "2 V"\nto = "1 V"', "\n".join(rows)).json["points"][2])
    assert (ratio["A"]["u"] ** 2, ratio["B"]["u"] ** 2) == pytest.approx((0.72, 2))


@pytest.mark.parametrize(
    ("column", "cells", "code"),
    [
        ("operator", "ab", 0),
        ("voltage (V)", "33", 0),
        ("voltage (V)", "13", 2),
        ("u_transport", "11", 2),
        ("correction", "01", 2),
        ("roles", ["participant", "monitor"], 2),
    ],
)
def test_an_unused_column_is_named_or_refused_until_it_is_settled(run, column, cells, code):
    rows, name = f"lab,value,u,{column}\nA,1,1,{cells[0]}\nB,1,1,{cells[1]}", column.split()[0]
    outcome = run("", rows)
    assert outcome.code == code and f'column "{name}"' in outcome.err
    settled = run(f'[tables]\nignore_columns = ["{name}"]', rows)
    assert (settled.code, settled.err) == (0, "")


def test_exported_results_at_different_levels_are_warned_of(run):
    rows = (
        "lab,value,u,level (V),count,simulated,status,run\nA,1,1,3,9,no,complete,a\nB,1,1,{},9,no,complete,b"
    )
    assert not run("", rows.format(3)).err
    assert "A (3) and B (10) differ in level" in run("", rows.format(10)).err


def test_every_table_reaches_the_workbook_as_rounded_numbers(cli, tmp_path):
    path = example("k4-link", tmp_path)
    assert cli("compare", path, "--tables", tmp_path / "t.xlsx").code == 0
    book = openpyxl.load_workbook(tmp_path / "t.xlsx")
    assert book.sheetnames == [
        "Links",
        "Linking laboratories",
        "Summary",
        "Equivalence 10 pF",
        "Pairs 10 pF",
        "About",
    ]
    rows = {row[0].value: row[2:4] for row in book["Equivalence 10 pF"].iter_rows()}
    # Published: CEM −0.013 and 3.002, CMI −0.243 and 0.412.
    assert [(cell.value, cell.number_format) for cell in rows["CEM"]] == [(0, "0.0"), (3, "0.0")]
    assert [cell.value for cell in rows["CMI"]] == [-0.24, 0.41]
    assert rows["METAS"][1].value == 62


def test_the_summary_and_the_figures_of_a_simulated_comparison(cli, tmp_path):
    rows = [
        "lab,point,value,u,simulated",
        "=1+1,a/b,1,3,yes",
        "007,a/b,5,4,no",
        "=1+1,A:B,1,3,no",
        "C,A:B,1,4,no",
    ]
    path = write(tmp_path, PLAIN + '[reference]\nlabs = "=1+1"', results="\n".join(rows))
    outcome = cli("compare", path, "--tables", tmp_path / "t.xlsx", "--figures", tmp_path / "figures")
    assert outcome.code == 0, outcome.err
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx")["Summary"]
    found = list(sheet.values)
    assert found[0][2:] == ("a/b", "A:B") and sheet["A2"].data_type == "s"
    assert found[3:5] == [("007", "D", 4, None), (None, "U", 10, None)]
    assert found[-1][0].startswith("SIMULATED")
    names = [f"Equivalence-{name}.{form}" for name in ("a-b", "A-B-2") for form in ("png", "svg")]
    assert {each.name for each in (tmp_path / "figures").iterdir()} == {*names, "captions.txt"}
    assert (tmp_path / "figures" / names[0]).read_bytes().startswith(b"\x89PNG")
    assert "SIMULATED" in "".join(etree.parse(tmp_path / "figures" / names[1]).getroot().itertext())


def test_the_workbook_never_replaces_an_input(cli, tmp_path):
    book = openpyxl.Workbook()
    for row in (["lab", "value", "u"], ["A", 1, 1], ["B", 2, 1]):
        book.active.append(row)
    book.save(given := tmp_path / "results.xlsx")
    before = given.read_bytes()
    outcome = cli("compare", write(tmp_path, 'results = "results.xlsx"'), "--tables", given)
    assert outcome.code == 2 and "is an input" in outcome.err and given.read_bytes() == before


def test_degrees_of_freedom_that_mean_nothing_are_not_printed():
    assert list(map(format_dof, (4.71, 120.2, 999.7, 834626))) == ["4.7", "120", "∞", "∞"]
