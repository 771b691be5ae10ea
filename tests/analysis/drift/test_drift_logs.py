"""Histories from logs that read the room in turn, or that have no dates."""

import math

import numpy as np
import pytest

from nullpoint.config.history import at_readings

FIT = ("--temperature-coefficient", "fit", "--json")


def save(tmp_path, header, rows):
    (tmp_path / "log.csv").write_text("\n".join([header, *rows]), encoding="utf-8")
    return tmp_path / "log.csv"


def test_a_temperature_on_other_rows_is_interpolated(cli, tmp_path):
    room = [23 + 2 * math.sin(minute) for minute in range(20)]
    rows = []
    for minute in range(19):
        between = 0.75 * room[minute] + 0.25 * room[minute + 1]
        rows += [f"{1750000000 + 60 * minute},{room[minute]},", f"{1750000015 + 60 * minute},,{3 * between}"]
    rows.append(f"{1750000000 + 60 * 19},{room[19]},")
    found = cli("drift", save(tmp_path, "time,temperature (°C),value (µV)", rows), *FIT).json
    assert found["coefficients"]["temperature"]["value"] == pytest.approx(3, rel=1e-9)
    assert (found["count"], found["warnings"]) == (19, [])


def test_a_gap_in_the_room_is_not_bridged():
    logged = np.array([0.0, 10, 20, 30, 1000, 1010])
    found = at_readings(np.array([-50.0, 5, 30, 500, 1015, 1100]), logged, logged / 10)
    np.testing.assert_array_equal(found, [math.nan, 0.5, 3, math.nan, 101, math.nan])
    years = np.array([0.0, 3e7, 6e7])
    assert np.isnan(at_readings(np.array([1e7]), years, years)).all()


def test_a_coefficient_needs_no_dates(cli, tmp_path):
    # About 23 °C the line is 5 + 2 x, with u = 0.1 / √3 at the centre and 0.1 / √2 for the slope.
    path = save(tmp_path, "temperature (°C),value (µF/F),u", ["22,3,0.1", "24,7,0.1", "23,5,0.1"])
    found = cli("drift", path, *FIT).json
    coefficient = found["coefficients"]["temperature"]
    assert (found["value"], found["u"]) == pytest.approx((5, 0.1 / 3**0.5))
    assert (coefficient["value"], coefficient["u"]) == pytest.approx((2, 0.1 / 2**0.5))
    assert (found["at"], found["slope"]) == (None, None) and "no dates" in found["warnings"][0]
    assert "1970" not in cli("drift", path, *FIT[:2], "--report", tmp_path / "r.html").out
    assert "1970" not in (tmp_path / "r.html").read_text("utf-8").replace("1970.", "")
    for flags in (("--at", "2025-01-01"), ("--quadratic",)):
        refused = cli("drift", path, *FIT, *flags)
        assert refused.code == 2 and "date" in refused.err


def test_a_column_with_no_unit_still_shows_a_mixture(cli, tmp_path):
    path = save(tmp_path, "voltage,value (pF)", [f"{volts},1.{n}" for n, volts in enumerate([15, 100] * 3)])
    assert "differ in voltage" in cli("drift", path, "--allan").err
    assert "no unit" in cli("drift", path, "--allan", "--level", "15 V").err
    assert cli("drift", path, "--allan", "--column", "voltage", "--json").json["count"] == 6


def test_elapsed_times_with_no_unit_do_not_stop_an_allan_deviation(cli, tmp_path, caplog):
    path = save(tmp_path, "time,value", [f"{2 * n},{n % 2}" for n in range(6)])
    first = cli("drift", path, "--allan", "--interval", "2 s", "--json").json["allan"][0]
    assert (first["tau"], first["plain"]) == pytest.approx((2, 0.5**0.5)) and "time (s)" in caplog.text
