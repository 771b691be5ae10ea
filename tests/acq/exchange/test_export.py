import csv
import io
import math
import re
from importlib.util import find_spec
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
from lxml import etree
from support import reported

from nullpoint.acq.commands.examples import write_example
from nullpoint.acq.exchange import export
from nullpoint.acq.exchange.sheets import Sheet, write_csv, write_xlsx
from nullpoint.acq.running.simulation import simulate
from nullpoint.analysis.evaluate import evaluate

SPACES = {"dcc": "https://ptb.de/dcc", "si": "https://ptb.de/si"}
DETAILS = """
number = "2026-0142"
issued = 2026-03-09
responsible = ["Head of <section>"]
laboratory = { name = "Lab A", street = "1 Volt Road", post_code = "38116", city = "Town", country = "DE" }
customer = { name = "Meters & Co", city = "City", country = "FR", email = "lab@example.org" }
"""


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def sheet_of(path, name):
    header, *rows = openpyxl.load_workbook(path)[name].values
    return [dict(zip(header, row, strict=True)) for row in rows]


@pytest.fixture
def exported(cli, tmp_path):
    def call(name, *flags, archive=None):
        outcome = cli("export", archive or reported.archive(), "--out", tmp_path / name, *flags)
        assert outcome.code == 0, outcome.err
        return tmp_path / name

    return call


@pytest.fixture
def analysed(cli):
    return cli("analyze", reported.archive(), "--json").json["results"]


@pytest.fixture(scope="module")
def unfinished(tmp_path_factory):
    """A run on a real bench, as far as its archive says, stopped one determination into its second point."""
    path = tmp_path_factory.mktemp("unfinished") / "run.h5"
    number = evaluate(reported.record()).results[1].determinations[0].number
    reported.Replay(path, simulated=False).until(number).journal.finish("interrupted")
    return path


@pytest.fixture(scope="module")
def validated():
    if (spec := find_spec("dcclib")) is None:
        pytest.skip("needs the schema inside dcclib")
    offline = etree.XMLParser(no_network=True, resolve_entities=False)
    file = Path(spec.submodule_search_locations[0], "validation/schema/dcc/v3.3.0.xsd")
    schema = etree.XMLSchema(etree.parse(file, offline))

    def parse(path):
        schema.assertValid(tree := etree.parse(path, offline))
        return lambda query: tree.xpath(f"{query}/text()", namespaces=SPACES)

    return parse


def test_results_are_those_of_analyze_to_the_last_bit(exported, analysed):
    for rows in (rows_of(exported("r.csv")), sheet_of(exported("r.xlsx"), "Results")):
        assert [(row["simulated"], row["status"]) for row in rows] == [("yes", "complete")] * 2
        for row, result in zip(rows, analysed, strict=True):
            for name in ("value", "u_A", "u", "dof", "k", "U", "count", "level"):
                assert float(row[name]) == result[name.replace("A", "a")]


def test_a_workbook_holds_what_stands_behind_the_results(exported, analysed):
    book = exported("r.xlsx")
    terms = [row["contribution"] for row in sheet_of(book, "Budget") if row["frequency (Hz)"] == 1000]
    assert math.hypot(*terms) == pytest.approx(analysed[0]["u"])
    kept = [row["result"] for row in sheet_of(book, "Determinations") if row["rejected"] is None]
    assert np.mean(kept[:6]) == pytest.approx(analysed[0]["value"], abs=1e-4)
    assert {"analysis", "fault", "room"} <= {row["kind"] for row in sheet_of(book, "Incidents")}


def test_every_reading_is_exported_beside_its_step(exported):
    with h5py.File(reported.archive()) as file:
        values, times = file["readings/value"][:], file["readings/time"][:]
        states = file["steps/state"].asstr()[:][file["readings/step"][:]]
    for rows in (
        rows_of(exported("r.csv", "--table", "readings")),
        sheet_of(exported("r.xlsx", "--table", "readings"), "Readings"),
    ):
        np.testing.assert_array_equal([float(row["value"] or "nan") for row in rows], values)
        assert [float(row["time (s)"]) for row in rows] == times.tolist()
        assert [row["state"] or "" for row in rows] == states.tolist()
        assert [row["flag"] for row in rows if not row["value"]] == ["overload"]
        assert rows[0]["date"].startswith("2026-03-06T16:0") and rows[0]["simulated"] == "yes"


def test_text_never_becomes_a_formula_and_numbers_stay_numbers():
    texts = ["=1+1", "+A1", "-A1", "@SUM(1)", " =1", "a;=1", "#N/A", "bell\a", "dc-"]
    sheet = Sheet("S", ["=name", "n"], [[text, -(0.1 + 0.2)] for text in texts])
    write_csv(sheet, plain := io.BytesIO())
    rows = list(csv.reader(io.StringIO(plain.getvalue().decode("utf-8-sig"))))
    expected = ["'=name", "'=1+1", "'+A1", "'-A1", "'@SUM(1)", "' =1", "a;'=1", "#N/A", "bell\\x07", "dc-"]
    assert [row[0] for row in rows] == expected and rows[1][1] == "-0.30000000000000004"
    write_xlsx([sheet], packed := io.BytesIO())
    page = openpyxl.load_workbook(packed)["S"]
    assert {cell.data_type for cell in page["A"]} == {"s"} and page["A2"].value == "=1+1"
    assert page["B2"].value == -0.30000000000000004


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx"])
def test_compare_reads_a_participants_table_and_knows_it_is_simulated(
    cli, exported, analysed, tmp_path, name
):
    exported(name, "--table", "participant")
    (tmp_path / "b.csv").write_text("lab,point,value (ppm),u (ppm)\nB,1000 Hz,2,1\nB,100 kHz,-1,2\n", "utf-8")
    (tmp_path / "c.toml").write_text(f'title = "Bilateral"\nresults = ["{name}", "b.csv"]', "utf-8")
    compared = cli("compare", tmp_path / "c.toml", "--json").json
    assert compared["simulated"] and compared["unit"] == "µV/V"
    for point, ours, (value, u) in zip(compared["points"], analysed, [(2, 1), (-1, 2)], strict=True):
        pair = next(each for each in point["pairs"] if each["lab"] == "Lab A")
        assert (pair["D"], pair["U"]) == pytest.approx((ours["value"] - value, 2 * math.hypot(ours["u"], u)))


def test_an_unfinished_run_is_marked_in_every_form(cli, exported, unfinished, validated, tmp_path):
    results = rows_of(exported("r.csv", archive=unfinished))
    assert [(row["simulated"], row["status"]) for row in results] == [("no", "interrupted")]
    assert results[0]["frequency (Hz)"] == "1000.0"  # the bench was not proved after the second point
    assert (
        rows_of(exported("raw.csv", "--table", "readings", archive=unfinished))[0]["status"] == "interrupted"
    )
    [row] = rows_of(exported("p.csv", "--table", "participant", "--lab", "Z", archive=unfinished))
    assert (row["lab"], row["point"]) == ("Z", "1 kHz")
    (tmp_path / "b.csv").write_text("lab,point,value (ppm),u (ppm)\nB,1 kHz,2,1\n", "utf-8")
    (tmp_path / "c.toml").write_text('title = "Bilateral"\nresults = ["p.csv", "b.csv"]', "utf-8")
    assert "unfinished run" in cli("compare", tmp_path / "c.toml").err
    find = validated(exported("c.xml", archive=unfinished))
    assert (
        find("//dcc:uniqueIdentifier")[0].startswith("UNFINISHED DRAFT ")
        and len(find("//si:valueExpandedMU")) == 1
    )
    assert find("//dcc:customer/dcc:name/dcc:content") == ["NOT STATED"]
    assert any(
        "points are missing" in text.lower() and "100 kHz" in text
        for text in find("//dcc:declaration/dcc:content")
    )


def test_a_certificate_is_valid_and_holds_the_results(exported, analysed, validated, tmp_path):
    (tmp_path / "details.toml").write_text(DETAILS, "utf-8")
    find = validated(exported("c.xml", "--details", tmp_path / "details.toml"))
    assert find("//dcc:uniqueIdentifier") == ["SIMULATED 2026-0142"]
    assert find("//dcc:customer/dcc:name/dcc:content") == ["Meters & Co"]
    assert find("//dcc:item/dcc:name/dcc:content") == [reported.TEST]
    assert find("//dcc:beginPerformanceDate") == ["2026-03-06"]
    assert {reported.record().digest, "S-42"} <= set(find("//dcc:identification/dcc:value"))
    real = "//si:real[si:measurementUncertaintyUnivariate]"
    for query, key in (("si:value", "value"), ("/si:valueExpandedMU", "U"), ("/si:coverageFactor", "k")):
        assert [float(text) for text in find(f"{real}/{query}")] == [each[key] for each in analysed]
    assert set(find(f"{real}/si:unit")) == {r"\micro\volt\volt\tothe{-1}"}
    assert find(f"{real}/si:significantDigit") == ["-1", "-1"]  # each U is between 1 and 10
    assert find(r"//si:real[si:unit='\hertz']/si:value") == ["1000.0", "100000.0"]


def test_a_bridges_ratio_is_neither_a_capacitor_nor_an_item(exported, validated, tmp_path):
    write_example("ratio-bridge", tmp_path)
    campaign = tmp_path / "campaign.toml"
    campaign.write_text(re.sub(r"(?m)^repeats = \d+", "repeats = 1", campaign.read_text("utf-8")), "utf-8")
    archive = tmp_path / "run.h5"
    assert simulate(campaign, out=archive).error is None
    rows = rows_of(exported("p.csv", "--table", "participant", "--lab", "A", archive=archive))
    assert [(row["standard"], row["point"]) for row in rows] == [("C10-A", "10 pF"), ("C10-B", "10 pF")]
    find = validated(exported("c.xml", archive=archive))
    assert find("//dcc:item/dcc:name/dcc:content") == ["C10-A", "C10-B"]
    assert "C100" in find("//dcc:measuringEquipment/dcc:name/dcc:content")
    kinds = [name.split()[0] for name in find("//dcc:result/dcc:name/dcc:content")]
    assert kinds == ["Capacitance,", "Capacitance,", "Ratio"]


def test_imported_results_keep_their_stated_uncertainty(cli, exported, validated, tmp_path):
    table = "date,standard,value (µF/F),u (µF/F),frequency,level\n2019-05-02,C1,1.234,0.05,1 kHz,100 V\n"
    (tmp_path / "old.csv").write_text(table, "utf-8")
    archive = tmp_path / "old.h5"
    assert cli("import", tmp_path / "old.csv", "--out", archive).code == 0
    [row] = rows_of(exported("r.csv", archive=archive))
    assert (row["value"], row["u_A"], float(row["u"])) == ("1.234", "", pytest.approx(0.05))
    find = validated(exported("c.xml", archive=archive))
    assert find("//dcc:endPerformanceDate") == ["2019-05-02"]
    assert float(*find("//si:valueExpandedMU")) == pytest.approx(0.1, rel=1e-4)


def test_compare_reads_participants_tables_as_a_star(cli, exported, analysed, tmp_path):
    exported("a.csv", "--table", "participant")
    # The owner's line through its readings is 1.0 on every day, and the pilot's one result is known.
    ours = rows_of(tmp_path / "a.csv")[0]["standard"]
    owner = [f"B,{ours},2026-0{month}-01,1.0,0.1,1 kHz" for month in (1, 2, 5)]
    (tmp_path / "b.csv").write_text(
        "\n".join(["lab,standard,date,value (ppm),u (ppm),point", *owner]), "utf-8"
    )
    (tmp_path / "s.csv").write_text(f"standard,owner,point\n{ours},B,1 kHz\n", "utf-8")
    star = '[star]\npilot = "Lab A"\nstandards = "s.csv"\nreadings = ["a.csv", "b.csv"]'
    (tmp_path / "c.toml").write_text(f'title = "Star"\n{star}', "utf-8")
    [point] = cli("compare", tmp_path / "c.toml", "--json").json["points"]
    pair = next(each for each in point["pairs"] if each["lab"] == "B")
    assert pair["D"] == pytest.approx(1.0 - analysed[0]["value"])


def test_a_recipe_applies(exported, analysed, tmp_path):
    (tmp_path / "new.csv").write_text(
        "frequency,value (µV/V),u (µV/V)\n1 kHz,10.4,1\n100 kHz,3.1,1\n", "utf-8"
    )
    (tmp_path / "recipe.toml").write_text('certificates = { REF = "new.csv" }', "utf-8")
    rows = rows_of(exported("r.csv", "--recipe", tmp_path / "recipe.toml"))
    assert float(rows[0]["value"]) - analysed[0]["value"] == pytest.approx(10, abs=1e-3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--out", "r.txt"], "must end in"),
        (["--out", "nowhere/r.csv"], "does not exist"),
        (["--out", "new.csv"], "exists already"),
        (["--out", "new.csv", "--overwrite", "--recipe", "recipe.toml"], "is an input"),
        (["--out", "r.xml", "--table", "readings"], "holds results"),
        (["--out", "r.csv", "--lab", "A"], "only for --table participant"),
        (["--out", "r.csv", "--standard", "REF"], 'no result is of "REF"'),
        (["--out", "r.xml", "--details", "details.toml"], "line 5, laboratory.country"),
        (["--out", "r.xlsx", "--table", "readings"], "use .csv"),
        (["copy.h5", "--out", "r.csv"], "would count twice"),
        (["copy.h5", "--out", "r.xml"], "one archive at a time"),
    ],
)
def test_a_refusal_changes_no_file(cli, tmp_path, monkeypatch, arguments, cause):
    files = {
        "new.csv": b"frequency,value (ppm),u (ppm)\n1 kHz,1,1\n100 kHz,3,1\n",
        "recipe.toml": b'certificates = { REF = "new.csv" }',
        "details.toml": DETAILS.replace('"DE"', '"Germany"').encode(),
        "copy.h5": reported.archive().read_bytes(),
    }
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(export, "MOST_XLSX_ROWS", 100)
    outcome = cli("export", reported.archive(), *arguments)
    assert outcome.code == 2 and cause in outcome.err
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == files
