import math
from dataclasses import replace
from datetime import date, timedelta

import pytest
from support.comparisons import edit, example, write

from nullpoint.analysis.comparison.evaluate import evaluate_comparison
from nullpoint.analysis.results import Evaluation, Result
from nullpoint.analysis.uncertainty.shared import key_of, shared_input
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


def evaluate(folder, archives, standards=STANDARDS, more=""):
    def load(path):
        return Evaluation("complete", path.name == "p.h5", archives[path.name])

    return evaluate_comparison(write(folder, TOML + more, standards=standards), load_results=load)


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


def test_a_voltage_coefficient_refers_readings_to_the_pilots_level(tmp_path, archives):
    for name in ("a1.h5", "a2.h5"):
        (found,) = archives[name]
        archives[name] = [replace(found, level=100.0, quantity=found.quantity + 85 * 0.002)]
    assert any("by A at 100 V" in warning for warning in evaluate(tmp_path, archives).warnings)
    more = (
        '[[star.corrections]]\nlab = "A"\ncondition = "voltage"\nto = "{}"\nchange = "20 nF/F"\nper = "10 V"'
    )
    comparison = evaluate(tmp_path, archives, more=more.format("15 V"))
    assert comparison.points[0].results.x[1] == pytest.approx(OFFSETS["A"])
    assert not any("was measured" in warning for warning in comparison.warnings)
    assert any(
        "by A at 10 V" in each for each in evaluate(tmp_path, archives, more=more.format("10 V")).warnings
    )


def test_shared_certificates_cancel_and_a_renewed_one_does_not(tmp_path, archives):
    def pairs(**certificates):
        """Each type B term of 0.04 is one certificate."""
        changed = {}
        for name, found in archives.items():
            keys = [key_of("star", certificates.get(f"{name[0]}_{e.standard}", name[0])) for e in found]
            changed[name] = [
                replace(each, quantity=Uncertain(each.value, 0.03) + 0.04 * shared_input(key, "Certificate"))
                for each, key in zip(found, keys, strict=True)
            ]
        return evaluate(tmp_path, changed).points[0].pairs.u ** 2

    apart = pairs()
    assert apart == pytest.approx(evaluate(tmp_path, archives).points[0].pairs.u ** 2)
    assert pairs(b_CB="a")[1, 2] == pytest.approx(apart[1, 2] - 2 * 0.04**2)
    assert pairs(a_CA="p")[0, 1] == pytest.approx(apart[0, 1] - 2 * 0.04**2)
    assert pairs(p_CB="renewed")[1, 2] == pytest.approx(apart[1, 2] + 2 * 0.04**2)


@pytest.mark.parametrize(("period", "warned"), [(20, True), (2, False)])
def test_a_series_that_wanders_is_warned_of(cli, tmp_path, period, warned):
    lines = ["lab,standard,date,value (µF/F),voltage (V)", *(f"P,C,2020-02-0{n},0,10" for n in (1, 2, 3))]
    for day in range(60):
        lines.append(f"A,C,{date(2020, 1, 1) + timedelta(day)},{0.1 * math.cos(math.tau * day / period)},10")
    toml = 'unit = "µF/F"\n[star]\npilot = "P"\nstandards = "standards.csv"\nreadings = "readings.csv"'
    path = write(
        tmp_path, toml, readings="\n".join(lines), standards="standard,owner,u_B,pilot_u_B\nC,A,0.01,0.01"
    )
    outcome = cli("compare", path)
    assert outcome.code == 0
    assert ("A's successive readings are correlated" in outcome.err) == warned


@pytest.mark.parametrize("k", [2, 2.87])
def test_a_star_says_that_it_drops_the_degrees_of_freedom_of_its_readings(tmp_path, k):
    toml = '[star]\npilot = "P"\nstandards = "standards.csv"\nreadings = "readings.csv"'
    rows = [
        f"{lab},CA,2020-0{month}-01,{month % 3 / 100},0.1,{k}"
        for lab, months in (("A", (1, 2, 8, 9)), ("P", (4, 5, 6)))
        for month in months
    ]
    readings = "\n".join(["lab,standard,date,value (µF/F),U,k", *rows])
    found = evaluate_comparison(write(tmp_path, toml, standards="standard,owner\nCA,A", readings=readings))
    assert any("few degrees of freedom" in each for each in found.warnings) == (k > 2)
