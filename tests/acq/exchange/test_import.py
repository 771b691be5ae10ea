"""`nullpoint import` of logs and of old results, and what can then be done with them."""

import csv
from datetime import UTC, datetime

import h5py
import numpy as np
import pytest

from nullpoint.acq.reanalysis.results import load_record

HOBO = """"Plot Title: Room 12"
"#","Date Time, GMT-07:00","Temp, °F (LGR S/N: 10360568, SEN S/N: 10360568)",\
"RH, % (LGR S/N: 10360568, SEN S/N: 10360568)","Coupler Detached (LGR S/N: 10360568)"
1,11/03/23 02:30:00 AM,68.828,45.5,Logged
2,11/03/23 12:15:00 PM,,,Logged
3,11/05/23 12:30:00 AM,73.4,46,
"""
DVM = """
[tables]
timezone = "America/New_York"

[columns]
readings = ["vbl5 (V)", "vbl6 (V)"]
temperature = "amb_temp (°C)"
humidity = "amb_rh (%)"
pressure = "amb_pressure (hPa)"
"""
RESULTS = """Datum;Abweichung (nF/F);Unsicherheit (nF/F);temperature (°C)
27.02.2017;1200;40;23,1
01.03.2018;1310;40;22,9
15.02.2019;;;
02.03.2020;1490;80;23,0
"""
OF_RESULTS = ["--column=time=Datum", "--column=value=Abweichung", "--column=U=Unsicherheit", "--fixed=k=2"]
POINT = ["--fixed=standard=C1", "--fixed=frequency=1592 Hz", "--fixed=level=100 V"]


def utc(*parts):
    return datetime(*parts, tzinfo=UTC).timestamp()


@pytest.fixture
def imported(cli, tmp_path):
    def call(content, *flags):
        (tmp_path / "table.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        outcome = cli("import", tmp_path / "table.csv", "--out", tmp_path / "a.h5", *flags)
        assert (tmp_path / "a.h5").exists() == (outcome.code == 0)
        return outcome

    return call


def test_a_real_log_is_kept_whole_and_is_of_use(cli, shared, tmp_path):
    source, archive = shared / "real/dvm-log/log.dsv", tmp_path / "log.h5"
    (tmp_path / "m.toml").write_text(DVM, encoding="utf-8")
    assert cli("import", source, "--mapping", tmp_path / "m.toml", "--out", archive).code == 0
    rows = list(csv.DictReader(source.read_text(encoding="ascii").splitlines(), delimiter=";"))
    volts = np.array([float(row["vbl5"]) for row in rows])
    record = load_record(archive)
    assert np.array_equal(record.readings.value[record.rows_of("vbl5")], volts)
    assert (record.readings.time[0], record.room.pressure[0]) == (utc(2024, 10, 24, 22, 34, 24), 100950)
    with h5py.File(archive) as file:
        assert source.read_bytes() in [each[()].tobytes() for each in file["files"].values()]
    assert cli("verify", archive).code == 0
    channels = cli("analyze", archive, "--json", "--report", tmp_path / "r.html").json["channels"]
    assert (channels[0]["count"], channels[0]["mean"]) == (700, pytest.approx(volts.mean(), rel=1e-12))
    assert "amb_pressure" in cli("analyze", archive).out
    allan = cli("drift", archive, "--allan", "--column", "vbl5", "--json").json
    assert allan["allan"][0]["overlapping"] == pytest.approx(
        np.sqrt(np.mean(np.diff(volts) ** 2) / 2), rel=1e-6, abs=0
    )
    flags = ("--column", "vbl5", "--temperature-coefficient", "fit", "--json")
    direct = np.column_stack([np.ones(700), record.room.time - record.room.time[0], record.room.temperature])
    assert cli("drift", archive, *flags).json["coefficients"]["temperature"]["value"] == pytest.approx(
        np.linalg.lstsq(direct, volts - 0.01, rcond=None)[0][2], rel=1e-5, abs=0
    )
    assert "--column: vbl5, vbl6" in cli("drift", archive, "--allan").err
    assert cli("export", archive, "--table", "readings", "--out", tmp_path / "out.csv").code == 0
    exported = csv.DictReader((tmp_path / "out.csv").read_text(encoding="utf-8-sig").splitlines())
    assert [float(row["value"]) for row in exported if row["instrument"] == "vbl5"] == volts.tolist()
    assert (
        "never overwritten" in cli("import", source, "--mapping", tmp_path / "m.toml", "--out", archive).err
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252"])
def test_a_hobo_export_needs_only_its_date_order(imported, tmp_path, encoding):
    refused = imported(HOBO.encode(encoding))
    assert refused.code == 2 and "ambiguous" in refused.err
    assert imported(HOBO.encode(encoding), "--date-order", "mdy").code == 0
    room = load_record(tmp_path / "a.h5").room
    assert room.time.tolist() == [utc(2023, 11, 3, 9, 30), utc(2023, 11, 5, 7, 30)]
    assert (room.temperature.tolist(), room.humidity.tolist()) == ([20.46, 23], [45.5, 46])
    assert np.isnan(room.pressure).all()


def test_a_hobo_export_with_tabs_and_no_quotes(imported, tmp_path):
    table = "\n".join("\t".join(row) for row in csv.reader(HOBO.splitlines()))
    assert imported(table, "--date-order=mdy").code == 0
    assert load_record(tmp_path / "a.h5").room.temperature.tolist() == [20.46, 23]


def test_two_sensors_of_one_name_are_told_apart_by_their_headers(imported, tmp_path):
    table = HOBO.replace("RH, % (LGR S/N: 10360568, SEN S/N: 10360568)", "Temp, °F (LGR S/N: 2, SEN S/N: 2)")
    assert "2 such columns" in imported(table, "--date-order=mdy").err
    assert (
        imported(table, "--date-order=mdy", "--column=temperature=Temp, °F (LGR S/N: 2, SEN S/N: 2)").code
        == 0
    )
    assert load_record(tmp_path / "a.h5").room.temperature[0] == 7.5


def test_overloads_gaps_and_disorder(imported, tmp_path):
    table = "date,time,dvm (mV)" + "\n2024-01-05,".join(["", "10:02,3", "10:00,9.9e37", "10:01,", "10:03,5"])
    outcome = imported(table, "--column=readings=dvm", "--timezone=+01:00", "--json")
    assert "line 3: the time goes back" in outcome.err
    assert [outcome.json["channels"][0][key] for key in ("count", "overloads", "mean")] == [2, 1, 0.004]
    readings = load_record(tmp_path / "a.h5").readings
    assert (readings.time - utc(2024, 1, 5, 9)).tolist() == [0, 120, 180] and readings.flag.tolist() == [
        1,
        0,
        0,
    ]


def test_elapsed_times_count_from_a_stated_start(imported, tmp_path):
    table, flags = "t (min),c (pF)\n0,10.000001\n1.5,10.000002", ("--column=time=t", "--column=readings=c")
    assert "count from some instant" in imported(table, *flags).err
    assert "states no zone" in imported(table, *flags, "--fixed=start=2024-01-05 10:00").err
    assert imported(table, *flags, "--fixed=start=2024-01-05T10:00+01:00").code == 0
    record = load_record(tmp_path / "a.h5")
    assert record.readings.time[1] == utc(2024, 1, 5, 9, 1, 30)
    assert (record.channels[0].unit, record.readings.value[1]) == ("F", 10.000002e-12)


def test_old_results_feed_analyze_drift_and_export(cli, imported, tmp_path):
    assert "line 4: left out" in imported(RESULTS, *OF_RESULTS, *POINT).err
    archive = tmp_path / "a.h5"
    results = cli("analyze", archive, "--json", "--report", tmp_path / "r.html").json["results"]
    assert [(each["value"], each["u"], each["unit"]) for each in results] == [
        (1.2, 0.02, "µF/F"),
        (1.31, 0.02, "µF/F"),
        (1.49, 0.04, "µF/F"),
    ]
    assert (results[0]["temperature"], results[0]["frequency"], results[0]["u_a"]) == (23.1, 1592, None)
    assert "0.020" in cli("analyze", archive).out and "nan" not in cli("analyze", archive).out
    years = (np.array([each["time"] for each in results]) - utc(2021, 1, 1)) / (365.25 * 86400)
    line, covariance = np.polyfit(years, [1.2, 1.31, 1.49], 1, w=[50, 50, 25], cov="unscaled")
    drift = cli("drift", archive, "--at", "2021-01-01", "--json").json
    assert (drift["slope"], drift["value"], drift["u"]) == pytest.approx((*line, covariance[1, 1] ** 0.5))
    assert cli("export", archive, "--out", tmp_path / "out.csv").code == 0
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert (float(rows[2]["u"]), rows[2]["u_A"]) == (0.04, "")


def test_columns_with_their_keys_names_need_no_mapping(cli, imported, tmp_path):
    table = "date,standard,level,frequency,value (µV/V),u,u_A\n2020-01-01,=X,1 V,1 kHz,2,0.5,0.3\n"
    assert imported(table + "2021-01-01,=X,1 V,1 kHz,3,0.5,0.3").code == 0
    drift = cli("drift", tmp_path / "a.h5", "--at", "2020-07-02", "--json").json
    assert (drift["value"], drift["u"]) == pytest.approx((2.5, (0.09 / 2 + 0.16) ** 0.5))


LOG = "date,dvm,p\n2024-01-05 10:00,1.5,1009.5\n2024-01-05 10:01,1.6,1009.5\n"
READ = ("--timezone=UTC", "--column=readings=dvm (V)")


@pytest.mark.parametrize(
    ("table", "flags", "cause"),
    [
        (LOG, READ[1:], "state no zone"),
        (LOG.replace("10:00", "10:00Z"), READ[1:], "state no zone"),
        (LOG.replace("2024-01-05", "05/01/2024"), READ, "ambiguous"),
        (LOG, READ[:1], "say which columns"),
        (LOG, (READ[0], "--column=readings=dvm"), "no unit"),
        (LOG, (READ[0], "--column=readings=dmv (V)"), 'no column "dmv"'),
        (LOG, (*READ, "--column=reading=p"), "readings"),
        (LOG, (*READ, "--column=pressure=p (Pa)"), "not the pressure of a room"),
        (LOG, (*READ, "--fixed=level=1 V"), "belongs to a table of results"),
        (LOG.replace("dvm", "dvm (mV)"), READ, "the table gives mV, and the mapping V"),
        (LOG.replace("1.6", "OVLD"), READ, 'line 3, column "dvm"'),
        (LOG.replace("2024-01-05 10:01", ""), READ, "line 3: this row has a reading but no time"),
        (LOG.replace("date", "when"), READ, "time=COLUMN"),
        (RESULTS, OF_RESULTS, "needs its standard"),
        (RESULTS, (*OF_RESULTS[:3], *POINT), "needs its coverage factor"),
        (RESULTS, (*OF_RESULTS[:2], "--column=u=Unsicherheit", "--fixed=k=2", *POINT), "has no k"),
        (RESULTS.replace("nF/F", "ppm"), (*OF_RESULTS, *POINT), "does not say of what"),
        (RESULTS.replace("nF/F", "pF"), (*OF_RESULTS, *POINT), "readings=Abweichung"),
        (RESULTS.replace(";80;", ";0;"), (*OF_RESULTS, *POINT), "above zero"),
    ],
)
def test_what_is_unclear_is_refused_and_leaves_no_archive(imported, table, flags, cause):
    outcome = imported(table, *flags)
    assert outcome.code == 2 and cause in outcome.err
