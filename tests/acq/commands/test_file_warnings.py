"""What a reader says of a file reaches the JSON and the report of whichever command read it."""

from datetime import date

import pytest
from support.campaigns import write_campaign

HISTORY = (
    "date,value (pF)\n2020-01-01,1.0\nLogger restarted\n2021-01-01,1.2\n2022-01-01,1.3\n2023-01-01,1.6\n"
)
RESULTS = "lab,value (µV/V),u\nA,0.1,1\nB,0.5,1\nC,0.2,1\nDè,0.3,1\n"


@pytest.mark.parametrize(
    ("command", "file", "table", "said"),
    [
        ("drift", "t.csv", HISTORY, "Logger restarted"),
        ("budget", "t.csv", "name,u (ppm),contribution,owner\na,3,3,Lab 2\nb,4,4,Lab 3\n", "contribution"),
        ("compare", "c.toml", RESULTS, "not UTF-8"),
    ],
)
def test_it_is_in_the_json_and_the_report_once(cli, tmp_path, command, file, table, said):
    (tmp_path / "t.csv").write_text(table, "cp1252")
    (tmp_path / "c.toml").write_text('results = "t.csv"\nunit = "µV/V"\n', "utf-8")
    found = cli(command, tmp_path / file, "--json", "--report", tmp_path / "r.html").json
    assert sum(said in each for each in found["warnings"]) == 1
    assert (tmp_path / "r.html").read_text("utf-8").count(
        f"{said}&#34;" if command == "budget" else said
    ) == 1


def test_a_certificate_s_own_is_not_given_twice(cli, tmp_path):
    campaign = write_campaign(tmp_path)
    table = "frequency,value (µV/V),u,owner\n1 kHz,0.4,0.5,Lab 2\n"
    (tmp_path / "pmjtc-1.csv").write_text(table, "utf-8")
    for command in (["check"], ["run", "--yes", "--out", tmp_path / "run.h5"]):
        found = cli(*command, campaign, "--sim", "--json").json
        assert sum("owner" in each for each in found["warnings"]) == 1


def test_a_total_can_be_left_out_as_its_refusal_says(cli, tmp_path):
    (path := tmp_path / "b.csv").write_text("name,u (ppm)\na,3\nb,4\nTotal,5\n", "utf-8")
    assert "--ignore-lines" in cli("budget", path).err
    assert cli("budget", path, "--ignore-lines", "4", "--json").json["u"] == pytest.approx(5)


@pytest.mark.parametrize("drift", [{}, {"drift": "0 µV/V/year", "u_drift": "0.2 µV/V/year"}])
def test_check_says_before_the_run_that_an_old_certificate_is_taken_as_stable(cli, tmp_path, drift):
    station = {"standards": {"PMJTC-1": {"calibrated": date(2016, 3, 2)} | drift}}
    found = cli("check", write_campaign(tmp_path, station=station), "--sim", "--json").json
    assert ["2016-03-02" in each for each in found["warnings"]] == [True] * (not drift)
