import math

import pytest
from support.comparisons import by_lab, by_pair, by_point, edit, example, write

KEY = "lab,D (µF/F),u_D,u_lab,u_transfer\nA,1,5,5,3\nB,-2,6,6,3"
REGION = "lab,D (µF/F),u_lab,u_transfer,u_reproducibility\nA,{},5,4,0\n{},7,9,4,"
TWO_REGIONS = """
[key]
name = "Key"
results = "key.csv"
u_reference = "2 µF/F"
[[links]]
name = "East"
results = "east.csv"
[[links]]
name = "West"
results = "west.csv"
"""


def test_two_regions_share_what_their_link_has_from_the_key_comparison(cli, tmp_path):
    path = write(tmp_path, TWO_REGIONS, key=KEY, east=REGION.format(0, "E"), west=REGION.format(3, "W"))
    document = cli("compare", path, "--json").json
    assert [(each["d"], each["u"]) for each in document["links"]] == [(1, 5), (-2, 5)]
    labs, pairs = by_lab(document["points"][0]), by_pair(document["points"][0])
    assert {name: (lab["comparison"], lab["D"]) for name, lab in labs.items()} == {
        "A": ("Key", 1), "B": ("Key", -2), "E": ("East", 8), "W": ("West", 5),
    }  # fmt: skip
    assert labs["E"]["U"] == pytest.approx(2 * math.hypot(9, 4, 5, 2))
    # E − W = (E − A) in the east, less (W − A) in the west: the key comparison drops out.
    assert (pairs["E", "W"]["D"], pairs["E", "W"]["U"]) == pytest.approx(
        (3, 2 * math.hypot(9, 4, 4, 9, 4, 4))
    )
    assert pairs["B", "E"]["U"] == pytest.approx(2 * math.hypot(6, 3, 9, 4, 5))
    assert pairs["A", "B"]["U"] == pytest.approx(2 * math.hypot(5, 3, 6, 3))


def test_a_laboratory_in_two_regions_keeps_both_results(cli, tmp_path):
    path = write(tmp_path, TWO_REGIONS, key=KEY, east=REGION.format(0, "E"), west=REGION.format(3, "E"))
    labs = by_lab(cli("compare", path, "--json").json["points"][0])
    assert (labs["E (East)"]["D"], labs["E (West)"]["D"]) == (8, 5)


def test_a_link_by_the_difference_of_reference_values(cli, tmp_path):
    alone = by_point(cli("compare", example("euramet-k12", tmp_path), "--json").json)["10 Hz"]
    toml = """
        [key]
        name = "Key"
        reference = "key.csv"
        [[links]]
        name = "EURAMET"
        comparison = "euramet-k12/comparison.toml"
        method = "reference-values"
    """
    path = write(tmp_path, toml, key="point,value (µA/A),U (µA/A),k\n10 Hz,6.0,1.6,2")
    outcome = cli("compare", path, "--json", "--report", tmp_path / "r.html")
    (point,), (link,) = outcome.json["points"], outcome.json["links"]
    reference = alone["reference"]
    assert (link["d"], link["U"]) == pytest.approx((reference["value"] - 6, math.hypot(reference["U"], 1.6)))
    # PTB reported 6.6 with U = 1.8, and is inside the regional mean, which therefore drops out.
    assert (by_lab(point)["PTB"]["D"], by_lab(point)["PTB"]["U"]) == pytest.approx(
        (0.6, math.hypot(1.8, 1.6))
    )
    assert by_pair(point)["CMI", "PTB"] == pytest.approx(by_pair(alone)["CMI", "PTB"])
    assert "not linked at 55 Hz" in outcome.err


def test_two_evaluated_comparisons_link_with_a_stated_correlation(cli, tmp_path):
    for name, rows in (("key", "A,10,3\nB,12,3"), ("region", "A,104,4\nC,100,4")):
        (tmp_path / name).mkdir()
        write(tmp_path / name, 'results = "results.csv"', results=f"lab,value (µV/V),u\n{rows}")
    toml = '[key]\nname = "K"\ncomparison = "key/comparison.toml"\n[[links]]\nname = "R"\n'
    toml += 'comparison = "region/comparison.toml"\n'
    assert "or r here" in cli("compare", write(tmp_path, toml)).err
    document = cli("compare", write(tmp_path, toml + "r = 0.5"), "--json").json
    assert document["links"][0]["u"] == pytest.approx(math.sqrt(9 + 16 - 12))
    assert by_lab(document["points"][0])["C"]["D"] == pytest.approx(-1 - 4)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("comparison.toml", "k = 2\n", "", "coverage factor"),
        ("euromet-345.csv", "U_", "u_", "no column U"),
        ("euromet-345.csv", "NIST,", "NITS,", "NITS is marked as a link"),
        ("euromet-345.csv", "0.080,0.050,yes", "0.080,,yes", "give U_reproducibility"),
        ("euromet-345.csv", "CEM,", "BEV,", "duplicate"),
        ("ccem-k4.csv", "-0.018,0.105", "-0.018,0", "zero"),
    ],
)
def test_slips_in_a_link_are_refused(cli, tmp_path, file, old, new, message):
    path = example("k4-link", tmp_path)
    edit(path.parent / file, old, new)
    outcome = cli("compare", path)
    assert outcome.code == 2
    assert message in outcome.err
