"""The four examples against their reports, from the inputs alone."""

import shutil
from collections import Counter
from pathlib import Path

import pytest
from lxml import html
from pypdf import PdfReader
from support.comparisons import by_lab, by_pair, by_point, edit, example, rows

PUBLISHED = Path(__file__).parent / "published"


def agrees(found, row, tolerance, **names):
    for ours, theirs in names.items():
        assert found[ours] == pytest.approx(float(row[theirs]), abs=tolerance), (row, theirs)


def test_euramet_k12(cli, tmp_path):
    outcome = cli("compare", example("euramet-k12", tmp_path), "--json")
    points, folder = by_point(outcome.json), PUBLISHED / "euramet-k12"
    assert outcome.json["unit"] == "µA/A"
    assert not outcome.err
    for row in rows(folder / "published-reference.csv"):
        agrees(points[row["point"]]["reference"], row, 0.05, value="value", U="U")
    for row in rows(folder / "published-doe.csv"):
        agrees(by_lab(points[row["point"]])[row["lab"]], row, 0.05, D="D", U="U")
    pairs = {name: by_pair(point) for name, point in points.items()}
    misprints = Counter()
    culprits = {"1 kHz": "IPQ", "100 kHz": "METAS", "20 kHz": "MKEH"}
    for row in rows(folder / "published-pairs.csv"):
        for name in "DU":
            if abs(pairs[row["point"]][row["lab"], row["other"]][name] - float(row[name])) > 0.06:
                assert culprits[row["point"]] in (row["lab"], row["other"])
                misprints[name, row["point"]] += 1
    assert misprints == {("D", "1 kHz"): 14, ("D", "100 kHz"): 13, ("U", "20 kHz"): 8}


def test_ccem_k6c(cli, tmp_path):
    path = example("ccem-k6c", tmp_path)
    document = cli("compare", path, "--json").json
    points, folder = by_point(document), PUBLISHED / "ccem-k6c"

    def tolerance(row):
        return 0.1 if float(row["point"].split()[0]) <= 10 else 1.5

    for row in rows(folder / "published-reference.csv"):
        agrees(points[row["point"]]["reference"], row, tolerance(row), value="value", U="U")
    for row in rows(folder / "published-doe.csv"):
        agrees(by_lab(points[row["point"]])[row["lab"]], row, tolerance(row), D="D", U="U")
    for row in rows(folder / "published-corrections.csv"):
        found = by_lab(points[row["point"]], "corrections")[row["lab"]]
        same = {name: name for name in ("step", "u_step", "drift", "u_drift")}
        agrees(found | {"U": 2 * found["u"]}, row, tolerance(row), value="corrected", U="U", **same)
        lab = by_lab(points[row["point"]]).get(row["lab"])
        assert (lab is None) == found["monitor"]
        assert bool(lab and lab["in_reference"]) == (row["in_reference"] == "yes")
    outliers = {(lab["lab"], name) for name, at in points.items() for lab in at["labs"] if lab["outlier"]}
    expected = {"NPL-I": (0.5, 100), "OMH": (10, 30), "KRISS": (50, 70, 100)}
    assert outliers == {(lab, f"{at} MHz") for lab, where in expected.items() for at in where}
    for found, row in zip(document["triangles"], rows(path.parent / "triangle.csv"), strict=True):
        agrees(found, row, 0.15, closure="published_closure")


def test_ccem_k4_2017(cli, tmp_path):
    outcome = cli("compare", example("ccem-k4-2017", tmp_path), "--json")
    points, folder = by_point(outcome.json), PUBLISHED / "ccem-k4-2017"
    assert not outcome.err
    standards = {each["standard"]: each for each in outcome.json["standards"]}
    for row in rows(folder / "published-standards.csv"):
        same = {name: name for name in ("pilot_value", "lab_value", "u_pred", "difference")}
        agrees(standards[row["standard"]], row, 0.001, **same)
        agrees(standards[row["standard"]], row, 0.002, u="u")
    for row in rows(folder / "published-doe.csv"):
        found = by_lab(points[row["point"]])[row["lab"]]
        agrees(found, row, 0.002, value="difference", u="u_uncorrelated", D="D", U="U")
    for row in rows(folder / "published-ratio.csv"):
        found = by_lab(points["Ratio 100 pF : 10 pF"])[row["lab"]]
        agrees(found, row, 0.002, value="difference", D="D", U="U")
    published = [(-0.010, 0.011, 7.97, 0.34), (-0.033, 0.011, 9.24, 0.24), (-0.016, 0.008, 7.19, 0.41)]
    for point, (value, u, chi2, p) in zip(points.values(), published, strict=True):
        reference = point["reference"]
        assert (reference["value"], reference["u"]) == pytest.approx((value, u), abs=0.0005)
        assert reference["chi2"] == pytest.approx(chi2, abs=0.2)
        assert reference["p"] == pytest.approx(p, abs=0.005)
    routes = [(round(1000 * each["value"]), round(1000 * each["u"])) for each in outcome.json["groups"]]
    assert routes == [(39, 23), (47, 23)]


def test_k4_link(cli, tmp_path):
    path = example("k4-link", tmp_path)
    outcome = cli("compare", path, "--json")
    (point,), (link,) = outcome.json["points"], outcome.json["links"]
    assert not outcome.err
    assert (round(link["d"], 3), round(link["u"], 4), round(link["birge"], 1)) == (0.007, 0.0202, 0.9)
    for row in rows(PUBLISHED / "k4-link" / "published-doe.csv"):
        agrees(by_lab(point)[row["lab"]], row, 0.001, D="D", U="U")
    for row in rows(path.parent / "ccem-k4.csv"):
        agrees(by_lab(point)[row["lab"]], row, 1e-12, D="D", U="U_D")
    for row in rows(PUBLISHED / "k4-link" / "published-pairs.csv"):
        agrees(by_pair(point)[row["lab"], row["other"]], row, 0.006, D="D", U="U")
    kept = rows(PUBLISHED / "k4-link" / "published-key-pairs.csv")
    assert len(kept) == 55
    for row in kept:
        agrees(by_pair(point)[row["lab"], row["other"]], row, 0.0061, D="D", U="U")


@pytest.mark.parametrize("name", ["euramet-k12", "ccem-k6c"])
def test_the_given_files_work_as_written(cli, tmp_path, shared, name):
    given = shutil.copytree(shared / "comparisons" / name, tmp_path / "given") / "comparison.toml"
    path = example(name, tmp_path)
    if name == "ccem-k6c":  # the given file does not name its report's weaker rule
        edit(path, 'uncertainty = "residuals"', "")
    ours = cli("compare", path, "--json").json
    assert cli("compare", given, "--json").json["points"] == ours["points"]


@pytest.mark.parametrize(
    ("name", "point", "expected"),
    [
        (
            "ccem-k6c",
            "0.5 MHz",
            ["against date", "Fit to the pilot's results", "Triangle closure", "outlier"],
        ),
        ("k4-link", "10 pF", ["The linking laboratories", "EUROMET 345", "SHA-256", "-0.24"]),
    ],
)
def test_the_html_report(cli, tmp_path, name, point, expected):
    path = example(name, tmp_path)
    if name == "ccem-k6c":
        path.write_text(f'points = "{point}"\n' + path.read_text(encoding="utf-8"), encoding="utf-8")
    outcome = cli("compare", path, "--report", tmp_path / "r.html")
    assert outcome.code == 0, outcome.err
    text = html.fromstring((tmp_path / "r.html").read_bytes()).text_content()
    for words in [*expected, f"Degrees of equivalence, {point}", f"Pairs at {point}"]:
        assert words in text


@pytest.mark.slow
def test_the_pdf_report_of_a_star(cli, tmp_path):
    outcome = cli("compare", example("ccem-k4-2017", tmp_path), "--report", tmp_path / "r.pdf")
    assert "Test of the von Klitzing constant" in outcome.out
    text = " ".join(page.extract_text() for page in PdfReader(tmp_path / "r.pdf").pages)
    assert all(words in text for words in ("1606 (NIM)", "Mandel-Paule", "1013.25 hPa", "-0.033"))
