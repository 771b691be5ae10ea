"""An input is one input through every command and table that it passes."""

import csv
import math
import subprocess
import sys
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.transfers import Run, campaign
from support.uncertainty_cases import CASES, archives, said

from nullpoint.acq.reanalysis.results import load_results
from nullpoint.analysis.uncertainty.budget import budget_terms
from nullpoint.analysis.uncertainty.shared import key_of, shared_error, shared_input, shares_of
from nullpoint.analysis.uncertainty.uncertain import Uncertain, covariance_matrix, linear, total
from nullpoint.config.budget.model import Budget, Correlation, Estimate, Term
from nullpoint.config.errors import InputError
from nullpoint.config.tables.reader import read_table
from nullpoint.config.tables.shared import Share, read_shared, write_shared

LADDER = CASES / "ladder-table-loses-budget"


def through_a_table(path, cells, u, unit="µV/V"):
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([["value", "shared"], *([1, cell] for cell in cells)])
    return read_shared(read_table(path, ["value"]), unit, u)


@given(st.text(min_size=1, max_size=20).filter(lambda name: name == name.strip()), st.floats(-9, 9))
def test_any_name_survives_a_cell(tmp_path_factory, name, u):
    share = Share(name=name, key=key_of(name), u=u, dof=4.5, correlations={"0" * 12: -0.25}, of_run=True)
    cell = write_shared([share], "µV/V")
    assert cell[0] not in "=+-@" and not set(cell) & set(';,"\t\n')
    assert through_a_table(tmp_path_factory.mktemp("t") / "t.csv", [cell], [10]) == [[share]]


def test_a_cell_keeps_its_own_unit_and_its_limit(tmp_path):
    shares = [Share(name=f"Term {n}", key=key_of(n), u=n / 1000) for n in range(2000)]
    cell = write_shared(shares, "µV/V")
    (read,) = through_a_table(tmp_path / "t.csv", [cell], [1e9], "nV/V")
    assert len(cell) < 32767 and read[0].u == pytest.approx(1999) and 500 < len(read) < 2000


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("yes", "not as Nullpoint wrote it"),
        ("Tee #0123456789ab 3 µV/V", "more than the whole u"),
        ("Tee #0123456789ab 0.1 V", "line 2"),
        ("Tee #0123456789ab 0.1 µV/V dof 0", "impossible"),
        ("Tee #0123456789ab 0.1 µV/V r 0123456789ac 2", "impossible"),
    ],
)
def test_a_spoilt_cell_is_refused(tmp_path, cell, cause):
    with pytest.raises(InputError, match=cause):
        through_a_table(tmp_path / "t.csv", [cell], [1])


def budget(title, tee=0.3, r=0.0):
    terms = [Term(name=name, dof=6, estimates=[Estimate(u=u)]) for name, u in (("Tee", tee), ("Meter", 0.4))]
    return Budget(
        title=title, unit="µV/V", terms=terms, correlations=[Correlation(first="Tee", second="Meter", r=r)]
    )


def test_a_term_outlives_the_revision_of_another_but_stays_in_its_laboratory():
    old, new, other = (
        total(budget_terms(budget("Bench", tee), None, "µV/V", lab))
        for tee, lab in ((0.3, "A"), (0.2, "A"), (0.3, "B"))
    )
    assert (old.covariance(new), old.covariance(other)) == pytest.approx((0.16, 0))


def test_correlated_terms_reach_another_process(tmp_path):
    tee, meter = budget_terms(budget("Linked", r=-0.5), None, "µV/V")
    cells = [write_shared(each, "µV/V") for each in shares_of([tee + meter, tee])]
    through_a_table(tmp_path / "t.csv", cells, [1, 1])
    script = (
        "import sys\nfrom nullpoint.analysis.uncertainty.shared import shared_error\n"
        "from nullpoint.config.tables import reader, shared\n"
        "table = reader.read_table(sys.argv[1], ['value'])\n"
        "a, b = map(shared_error, shared.read_shared(table, 'ppm', [1, 1]))\n"
        "print(a.u ** 2, a.covariance(b))"
    )
    out = subprocess.run([sys.executable, "-c", script, tmp_path / "t.csv"], capture_output=True, check=True)
    assert list(map(float, out.stdout.split())) == pytest.approx([0.25 - 0.12, 0.09 - 0.06])


def test_noise_that_two_results_of_a_run_share_is_named_and_their_own_is_not():
    noise, certificate = Uncertain(0, 0.3, 5, "Noise"), shared_input(key_of("a test"), "Certificate")
    numbers = [noise * sign + Uncertain(1, 0.2) + certificate for sign in (1, -1)]
    restored = [shared_error(each) for each in shares_of(numbers, "run")]
    assert covariance_matrix(restored) == pytest.approx(np.array([[1.09, 0.91], [0.91, 1.09]]))


def test_products_of_matrices_agree_with_plain_arithmetic():
    numbers = [Uncertain(1, 0.1, 3) + budget_terms(budget("Plain", r=0.7), None, "µV/V")[n] for n in (0, 1)]
    plain = [2 * numbers[0] - numbers[1], 0.5 * numbers[1]]
    found = linear([[2, -1], [0, 0.5]], numbers)
    assert [(x.value, x.u, x.dof) for x in found] == [pytest.approx((x.value, x.u, x.dof)) for x in plain]
    assert covariance_matrix(found)[0, 1] == pytest.approx(0.5 * (2 * 0.7 * 0.12 - 0.17))


@pytest.mark.parametrize(
    ("table", "name"), [(None, ""), (["results"], "h.csv"), (["participant", "--lab", "Lab"], "h.xlsx")]
)
@pytest.mark.parametrize(
    ("case", "at", "u", "u_slope"),
    [
        ("drift-reference-drift", "2029-03-02", 0.177, 0.058),
        ("drift-renewed-certificate", "2028-12-01", 0.280, 0.115),
    ],
)
def test_a_history_keeps_its_covariance(cli, tmp_path, case, at, u, u_slope, table, name):
    files = archives(case)
    if table:
        assert cli("export", *files, "--out", tmp_path / name, "--table", *table).code == 0
        files = [tmp_path / name]
    found = cli("drift", *files, "--at", at, "--level", "15 V", "--json").json
    assert (found["u"], found["u_slope"], found["unit"]) == (
        pytest.approx(u, abs=6e-4),
        pytest.approx(u_slope, abs=6e-4),
        "µF/F",
    )
    assert ("certificate changes between" in said(found)) == ("renewed" in case)
    assert "does not say which inputs" not in said(found)
    if "renewed" in case and not table:
        assert f"between {files[1]} and {files[2]}" in said(found) and abs(found["value"] + 3) < found["U"]


def test_a_plain_table_keeps_its_common_part_whole_and_says_so(cli):
    table = CASES / "drift-exported-table/history.csv"
    middle, later = (cli("drift", table, "--at", at, "--json").json for at in ("2026-09-01", "2029-03-02"))
    assert (middle["u"], later["u"], later["u_slope"]) == pytest.approx((0.075, 0.177, 0.058), abs=6e-4)
    assert "does not say which inputs" in said(middle)
    exact = cli("drift", *archives("drift-reference-drift"), "--at", "2026-09-01", "--json").json
    assert exact["u"] == pytest.approx(0.061, abs=6e-4)


def test_a_ladders_table_carries_the_budget_into_the_next_campaign(cli, tmp_path):
    first, second = archives(LADDER.name)
    assert cli("ladder", first, "--certificates", tmp_path).code == 0
    (tmp_path / "r.toml").write_text('[certificates]\nPMJTC-2 = "pmjtc-2.csv"', encoding="utf-8")
    carried = load_results(second, tmp_path / "r.toml")
    whole = cli("ladder", first, second, "--reference", "PMJTC-1", "--json").json
    for result, point in zip(carried.results, whole["points"], strict=True):
        assert (result.u, result.dof) == pytest.approx(
            [point["standards"][2][key] for key in ("u", "dof")], rel=1e-3
        )
        assert math.hypot(*(each.u for each in result.components)) == pytest.approx(result.u)
    assert round(carried.results[1].U, 3) == 2.095
    # The last release made these archives.
    assert all("settling was not checked" in each for each in [*carried.warnings, *whole["warnings"]])


def test_a_ladders_table_with_no_such_column_is_one_input_and_names_the_ladder():
    found = load_results(LADDER / "second.h5")
    low, high = found.results
    assert low.quantity.correlation(high.quantity) == pytest.approx(0.75, abs=0.005)
    rise = high.quantity - low.quantity  # GTC's own functions still take it
    assert (rise.ureal.u, rise.ureal.df) == (pytest.approx(rise.u), pytest.approx(rise.dof, rel=0.5))
    assert "`nullpoint ladder`" in " ".join(found.warnings)


def test_noise_that_is_shared_within_a_run_still_weights_its_history(cli, tmp_path):
    """In two steps, all of the type A at the reference frequency is an input of the other results too."""
    path = campaign(tmp_path, frequencies=["1 kHz", "100 kHz"], reference_frequency="1 kHz", repeats=3)
    runs = [tmp_path / f"{month}.h5" for month in (1, 5, 9)]
    for out in runs:
        Run(path, {"seed": int(out.stem), "start": datetime(2026, int(out.stem), 1, tzinfo=UTC)}, out)
    assert cli("export", *runs, "--out", tmp_path / "h.csv").code == 0
    assert " run" in (tmp_path / "h.csv").read_text("utf-8-sig")
    whole, table = (
        cli("drift", *each, "--frequency", "1 kHz", "--json").json for each in (runs, [tmp_path / "h.csv"])
    )
    assert [table[key] for key in ("value", "u", "u_slope")] == pytest.approx(
        [whole[key] for key in ("value", "u", "u_slope")], rel=1e-4
    )
