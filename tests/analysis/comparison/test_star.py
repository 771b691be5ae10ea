import math
from dataclasses import replace

import pytest
from support.comparisons import edit, example, write

from nullpoint.analysis.comparison.evaluate import evaluate_comparison
from nullpoint.analysis.results import Evaluation, Result
from nullpoint.analysis.uncertainty.uncertain import Uncertain
from nullpoint.config.errors import InputError

OFFSETS = {"A": 0.25, "B": -0.5, "P": 0.0}
TOML = """
[star]
pilot = "P"
standards = "standards.csv"
[star.archives]
P = "p.h5"
A = ["a1.h5", "a2.h5"]
B = ["b1.h5", "b2.h5"]
[[star.corrections]]
lab = "B"
condition = "temperature"
to = "23 °C"
change = "10 nF/F"
per = "1 K"
"""
STANDARDS = "standard,owner,point\nCA,A,10 pF\nCB,B,10 pF"


def result(lab, standard, day):
    temperature = 20.0 if lab == "B" else 23.0
    value = 3 + 0.002 * day + 0.01 * (temperature - 23) + OFFSETS[lab]
    quantity, time = Uncertain(value, 0.05), 1.7e9 + 86400 * day
    room = {"temperature": temperature}
    return Result(
        "direct", standard, 15.0, 1000.0, "µF/F", quantity, 0.03, 9, 10, time, (time, time), 0, room=room
    )


@pytest.fixture
def archives():
    found = {"p.h5": [result("P", "CA", 50), result("P", "CB", 25)]}
    for lab in "AB":
        found |= {f"{lab.lower()}{n}.h5": [result(lab, f"C{lab}", day)] for n, day in ((1, 0), (2, 100))}
    return found


def evaluate(folder, archives, standards=STANDARDS):
    def load(path):
        return Evaluation("complete", path.name == "p.h5", archives[path.name])

    return evaluate_comparison(write(folder, TOML, standards=standards), load_results=load)


def test_archives_give_each_offset_with_its_own_uncertainties(tmp_path, archives):
    comparison = evaluate(tmp_path, archives)
    found = comparison.points[0].results
    assert dict(zip(found.labs, found.x, strict=True)) == pytest.approx(OFFSETS)
    # Type B is 0.04; the pilot's type A is 0.03; a line through two points weights them by their distance.
    lines = {"A": 0.03 * math.hypot(0.5, 0.5), "B": 0.03 * math.hypot(0.75, 0.25)}
    assert found.u[1:] == pytest.approx([math.hypot(0.04, 0.03, lines[lab]) for lab in "AB"])
    assert comparison.simulated
    assert "simulated and measured archives are mixed in this comparison" in comparison.warnings


def test_results_at_another_frequency_are_never_averaged_in(tmp_path, archives):
    archives["a1.h5"].append(replace(result("A", "CA", 1), frequency=1592.0, quantity=Uncertain(9.0, 0.05)))
    with pytest.raises(InputError, match=r"A measured it at 1 kHz and 1\.592 kHz"):
        evaluate(tmp_path, archives)
    chosen = evaluate(
        tmp_path, archives, "standard,owner,point,frequency\nCA,A,10 pF,1 kHz\nCB,B,10 pF,1 kHz"
    )
    assert chosen.points[0].results.x[1] == pytest.approx(0.25)


def test_a_copy_of_an_archive_is_not_counted_twice(tmp_path, archives):
    archives["a2.h5"] += archives["a1.h5"]
    with pytest.raises(InputError, match="same results"):
        evaluate(tmp_path, archives)


@pytest.mark.parametrize(
    ("file", "old", "new", "code", "message"),
    [
        (
            "readings.csv",
            "pilot,2017-05-03,-2.105",
            "pilot,2017-05-03,2.105",
            0,
            "line 6: this reading is far",
        ),
        ("standards.csv", "1606,NIM,10 pF,0.004", "1606.0,NIM,10 pF,", 0, "an empty cell counts as 0"),
        ("labs.csv", "NPL,quantum Hall", "NPL,quantum Hal", 0, "NPL is in neither group"),
        ("standards.csv", ",-2.085,", ",2.085,", 0, "was a minus sign dropped"),
        (
            "comparison.toml",
            'condition = "frequency"\nto = "1591.55 Hz"',
            'condition = "frequency"',
            2,
            "needs to",
        ),
        ("comparison.toml", ', 1258 = "0.7 nF/F"', "", 2, "nothing is given for 1258"),
        ("comparison.toml", 'lab = "VNIIM"', 'lab = "VNIM"', 2, 'did you mean "VNIIM"'),
        ("comparison.toml", 'pilot = "BIPM"', 'pilot = "BIMP"', 2, "where BIMP is expected"),
        ("comparison.toml", '"0.0235 µF/F"', '"0.03 µF/F"', 2, "leaves NIST no uncertainty"),
        ("comparison.toml", '"-0.015 µF/F"', '"-0.015 µV/V"', 2, "another quantity"),
        ("readings.csv", "BIPM,1191,pilot,2017-05-02", "BIPM,1119,pilot,2017-05-02", 2, 'standard "1119"'),
        ("standards.csv", "1606,NIM,10 pF,0.004,0.018", "1606,NIM,10 pF,0.004,", 2, "no type B"),
        ("standards.csv", ",-2.085,0.011", ",,", 2, "no readings by METAS"),
        ("standards.csv", "pilot_u_B", "pilot_U_B", 2, "must be a standard uncertainty"),
        ("labs.csv", "NIM,calculable", "NIST,calculable", 2, "duplicate"),
    ],
)
def test_slips_in_a_star_are_named(cli, tmp_path, file, old, new, code, message):
    path = example("ccem-k4-2017", tmp_path)
    edit(path.parent / file, old, new)
    outcome = cli("compare", path, "--json")
    assert outcome.code == code
    assert message in outcome.err
