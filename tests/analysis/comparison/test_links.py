import math

import pytest
from support.comparisons import by_lab, by_pair, by_point, case, edit, example, write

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


def test_a_link_keeps_tau(cli, tmp_path):
    document = cli("compare", case("link-drops-tau", tmp_path), "--json").json
    assert by_lab(document["points"][0])["A"]["U"] == pytest.approx(9.36, abs=0.005)


@pytest.mark.parametrize("rule", ['"hierarchical-bayes"', '"mandel-paule"\nuncertainty = "knapp-hartung"'])
def test_a_link_shrinks_no_u_of_d(cli, tmp_path, rule):
    path = case("link-drops-tau", tmp_path)
    edit(path.parent / "region.toml", '"mandel-paule"', rule)
    alone, linked = (
        by_lab(cli("compare", each, "--json").json["points"][0])
        for each in (path.parent / "region.toml", path)
    )
    assert all(linked[lab]["U"] > 1.2 * alone[lab]["U"] for lab in "ABCD")


def test_a_link_keeps_the_slope_and_the_degrees_of_freedom_of_a_drift(cli, tmp_path):
    region = case("circulating-slope-uncertainty", tmp_path)
    pair = by_pair(cli("compare", region, "--json").json["points"][0])["C", "A"]
    toml = (
        'points = "1 kHz"\n[key]\nname = "K"\nresults = "key.csv"\nu_reference = "0 µV/V"\n'
        '[[links]]\nname = "R"\ncomparison = "circulating-slope-uncertainty/comparison.toml"\nr = 0'
    )
    # A has no error in the key comparison, so C's degree of equivalence is its pair with A.
    path = write(tmp_path, toml, key="lab,D (µV/V),u_D,u_lab\nA,0,1e-9,1e-9")
    found = by_lab(cli("compare", path, "--json").json["points"][0])["C"]
    assert (found["D"], found["u_D"], found["U"]) == pytest.approx((pair["D"], pair["u"], pair["U"]))


def test_u_of_d_alone_needs_the_regional_reference_values(cli, tmp_path):
    path = case("link-own-u-too-small", tmp_path)
    outcome = cli("compare", path)
    assert outcome.code == 2 and "give U_lab" in outcome.err
    edit(path, '"region.csv"', '"region.csv"\nu_reference = "0.40825 µV/V"')
    (point,) = cli("compare", path, "--json").json["points"]
    assert (by_lab(point)["A"]["U"], by_pair(point)["A", "B"]["U"]) == pytest.approx((1.058, 2.236), abs=5e-4)


def test_a_stated_link(cli, tmp_path):
    path = example("k4-link", tmp_path)
    found = by_lab(cli("compare", path, "--json").json["points"][0])
    edit(path, 'method = "common-labs"\nthrough = "links"', 'd = "0.107 µF/F"\nu_d = "0.0202 µF/F"')
    stated = by_lab(cli("compare", path, "--json").json["points"][0])
    assert (stated["CMI"]["D"], stated["CMI"]["U"]) == pytest.approx((-0.143, found["CMI"]["U"]), abs=1e-4)
    assert stated["NIST"] == found["NIST"]


def test_a_link_through_another_region(cli, tmp_path):
    west = "lab,D (µF/F),u_lab,u_transfer,u_reproducibility\nE,2,9,12,0\nW,7,9,4,"
    path = write(tmp_path, TWO_REGIONS, key=KEY, east=REGION.format(0, "E"), west=west)
    assert 'via = "NAME"' in cli("compare", path).err
    edit(path, '"west.csv"', '"west.csv"\nvia = "East"')
    (point,) = cli("compare", path, "--json").json["points"]
    labs, pairs = by_lab(point), by_pair(point)
    assert {name: lab["D"] for name, lab in labs.items()} == {"A": 1, "B": -2, "E": 8, "W": 13}
    # W, its transfer; E's in the west and in the east; A's in the east and in the key; the key's reference.
    assert labs["W"]["U"] == pytest.approx(2 * math.hypot(9, 4, 12, 4, 4, 3, 2))
    assert pairs["W", "E"]["U"] == pytest.approx(2 * math.hypot(9, 4, 9, 12))
    assert pairs["W", "A"]["U"] == pytest.approx(2 * math.hypot(9, 4, 12, 4, 4, 5))


def test_published_pairs_stay_as_they_are(cli, tmp_path):
    toml = TWO_REGIONS.replace('"key.csv"', '"key.csv"\npairs = "pairs.csv"')
    regions = {"east": REGION.format(0, "E"), "west": REGION.format(3, "W")}
    path = write(tmp_path, toml, key=KEY, pairs="lab,other,D (µF/F),u\nA,B,3.1,4", **regions)
    pairs = by_pair(cli("compare", path, "--json").json["points"][0])
    assert [(pairs[each]["D"], pairs[each]["U"]) for each in (("A", "B"), ("B", "A"))] == [
        (3.1, 8),
        (-3.1, 8),
    ]


def test_a_k_above_two_in_a_linked_table_is_not_brought_down_to_two(cli, tmp_path):
    key = "lab,D (µF/F),U_D,U_lab,k\nA,1,10,10,2\nB,-2,15.9,15.9,2.65"
    region = "lab,D (µF/F),U_lab,U_reproducibility,k\nA,0,10,0.02,2\n{},7,287,,2.87"
    path = write(tmp_path, TWO_REGIONS, key=key, east=region.format("E"), west=region.format("W"))
    labs = by_lab(cli("compare", path, "--json").json["points"][0])
    assert (labs["B"]["U"], labs["E"]["U"]) == pytest.approx((15.9, 287), rel=0.003)
