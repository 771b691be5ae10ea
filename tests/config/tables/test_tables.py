import json
import math
from datetime import UTC, date, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import Workbook

from nullpoint.config.certificate import Certificate, load_certificate
from nullpoint.config.errors import InputError
from nullpoint.config.quantities import Level
from nullpoint.config.tables.reader import TableOptions, parse_date, read_table
from nullpoint.config.tomlfile import files_read

CLEAN = """lab,date,value (µV/V),u (µV/V),pressure (hPa),independent
PTB,2017-02-27,-2.111,0.25,1008.8,yes
Métas,2017-03-02,9.99997884,1.5,996,no
"""
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
ROWS = CLEAN.splitlines()


def utc(*parts):
    return datetime(*parts, tzinfo=UTC).timestamp()


@pytest.fixture
def write(tmp_path):
    def save(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def read(write):
    return lambda content, columns=(), **options: read_table(write(content), columns, TableOptions(**options))


def assert_clean(table):
    assert table.text("lab") == ["PTB", "Métas"]
    assert table.dates("date").tolist() == [utc(2017, 2, 27), utc(2017, 3, 2)]
    assert table.numbers("value", "µV/V").tolist() == [-2.111, 9.99997884]
    assert table.uncertainty("µV/V").tolist() == [0.25, 1.5]
    assert table.numbers("pressure", "Pa").tolist() == [100880, 99600]
    assert table.flags("independent").tolist() == [True, False]


FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")},
    "stray byte": CLEAN.encode().replace("é".encode(), b"\xe9"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas": SEMICOLONS.replace(";", "\t"),
    "semicolons": SEMICOLONS,
    "semicolons and points": CLEAN.replace(",", ";"),
    "quoted decimal commas": "\n".join(f'"{row}"'.replace(";", '","') for row in SEMICOLONS.splitlines()),
    "declared separator": "sep=;\n" + SEMICOLONS,
    "title": "Results, 2017; final\nlab\n\n" + CLEAN,
    "empty rows and dashes": "\n".join(
        [ROWS[0], "-,-,-,-,-,-", ROWS[1], ",,,,,", "", "# moved", ROWS[2], "---"]
    ),
    "header again": "\n".join([ROWS[0], ROWS[1], ROWS[0], ROWS[2]]),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "spaces": CLEAN.replace(",", " ,\u00a0"),
    "letter case": CLEAN.replace("lab,date,value (µV/V)", "LAB,Date,VALUE (UV/V)").replace("yes", "TRUE"),
    "lower-case units": CLEAN.replace("V/V", "v/v").replace("hPa", "hpa"),
    "greek mu": CLEAN.replace("µ", "μ"),
    "plain u": CLEAN.replace("µ", "u"),
    "ppm": CLEAN.replace("µV/V", "ppm"),
    "brackets": CLEAN.replace("(", "[").replace(")", "]"),
    "full-width brackets": CLEAN.replace("(", "（").replace(")", "）"),
    "solidus": CLEAN.replace("value (", "value / (").replace(" (hPa)", "/hPa"),
    "row of units": "\n".join(["lab,date,value,u,pressure,independent", ",,µV/V,[ppm],hPa,", *ROWS[1:]]),
    "units in cells": CLEAN.replace(" (hPa)", "").replace("1008.8", "100.88 kPa").replace("996", "99600Pa"),
    "unicode minus": CLEAN.replace("-2.111", "−2.111"),
    "digit groups": CLEAN.replace("9.99997884", "9.999 978 84").replace("1008.8", "1\u202f008.8"),
    "digit groups after a comma": SEMICOLONS.replace("9,99997884", "9,999 978 84"),
    "thousands": CLEAN.replace("1008.8", '"1,008.8"'),
    "exponents": CLEAN.replace("0.25", "2.5E-01").replace("1.5", "+15e−1"),
    "kPa": CLEAN.replace("hPa", "kPa").replace("1008.8", "100.88").replace("996", "99.6"),
    "day first": CLEAN.replace("2017-02-27", "27/02/2017").replace("2017-03-02", "02/03/2017"),
    "month first": CLEAN.replace("2017-02-27", "2/27/2017").replace("2017-03-02", "3/2/2017"),
    "expanded": CLEAN.replace(",u (µV/V)", ",U (µV/V),k").replace("0.25", "0.5,2").replace("1.5", "4.5,3"),
    "k in the header": CLEAN.replace("u (µV/V)", "U (µV/V; k = 2)").replace("0.25", ".5").replace("1.5", "3"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_like_the_clean_file(read, form):
    assert_clean(read(FORMS[form], ["lab", "value", ("u", "U")]))
    assert_clean(read(FORMS[form]))


def test_a_workbook_reads_like_the_clean_file(tmp_path):
    book, path = Workbook(), tmp_path / "table.xlsx"
    book.active.append(["Read me"])
    sheet = book.create_sheet("Results")
    for row in (
        ["A title"],
        [],
        [None, *ROWS[0].split(",")],
        [None, "PTB", date(2017, 2, 27), -2.111, "0,25", 1008.8, True],
        [None, "Métas", "02.03.2017", 9.99997884, "1,5", 996, "no"],
    ):
        sheet.append(row)
    book.save(path)
    assert_clean(read_table(path, ["lab", "value"]))

    book.copy_worksheet(sheet)["D4"] = "=1+1"
    book.save(path)
    with pytest.raises(InputError, match=r'several sheets.*set sheet to "Results" or "Results Copy"'):
        read_table(path, ["lab"])
    assert_clean(read_table(path, ["lab"], TableOptions(sheet="results")))
    with pytest.raises(InputError, match=r'sheet "Results Copy", row 4.*formula with no saved result'):
        read_table(path, ["lab"], TableOptions(sheet="Results Copy")).numbers("value", default=1.0)


def test_a_workbook_gives_percentages_and_months_as_it_shows_them(tmp_path):
    book = Workbook()
    book.active.append(["date", "humidity (%)"])
    book.active.append([date(1995, 8, 1), 0.45])
    book.active["A2"].number_format, book.active["B2"].number_format = "mmm-yy", "0%"
    book.save(tmp_path / "a.xlsx")
    table = read_table(tmp_path / "a.xlsx")
    assert (table.dates("date")[0], table.numbers("humidity", "%")[0]) == (utc(1995, 8, 16, 12), 45)


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("2017/3/2 11:50", (2017, 3, 2, 11, 50)),
        ("27.02.2017", (2017, 2, 27)),
        ("02.03.17", (2017, 3, 2)),
        ("Aug-95", (1995, 8, 16, 12)),
        ("1995-08", (1995, 8, 16, 12)),
        ("February 2021", (2021, 2, 15)),
        ("2 Mar 2017", (2017, 3, 2)),
        ("02-Mar-17", (2017, 3, 2)),
        ("Thursday, March 2nd, 2017 12:05 AM", (2017, 3, 2, 0, 5)),
        ("2017-03-02T11:50:30.5+01:00", (2017, 3, 2, 10, 50, 30, 500000)),
        ("2017-03-02T11:50:30Z", (2017, 3, 2, 11, 50, 30)),
        ("24/10/2024-18:34:24", (2024, 10, 24, 18, 34, 24)),
        ("11/23/23 12:30:00 PM", (2023, 11, 23, 12, 30)),
        ("20170302", (2017, 3, 2)),
        ("04/04/2021", (2021, 4, 4)),
    ],
)
def test_dates(text, parts):
    assert parse_date(text) == utc(*parts)


@pytest.mark.parametrize(
    "text", ["2017-02-30", "17-Aug", "Aug 17", "42793", "2017.5", "2017-03-02 25:00", "2017", "11:50", ""]
)
def test_what_is_no_date_is_refused(text):
    with pytest.raises(ValueError, match=r"date|time of day"):
        parse_date(text)


def test_day_or_month_first_needs_the_setting(read):
    text = "date,value\n03/04/2021,1\n2021-04-05,2\n"
    with pytest.raises(InputError, match=r"line 2.*day first or month first.*date_order.*--date-order"):
        read(text).dates("date")
    assert read(text, date_order="dmy").dates("date").tolist() == [utc(2021, 4, 3), utc(2021, 4, 5)]
    assert read(text, date_order="mdy").dates("date").tolist() == [utc(2021, 3, 4), utc(2021, 4, 5)]
    with pytest.raises(InputError, match=r"line 3.*another order"):
        read("date,value\n13/04/2021,1\n04/14/2021,2\n").dates("date")
    assert read("date,value\n2021 093,1\n", date_format="%Y %j").dates("date")[0] == utc(2021, 4, 3)


def test_a_header_can_state_the_order(read):
    assert read("Date (DD/MM/YYYY),a\n03/04/2021,1\n").dates("date")[0] == utc(2021, 4, 3)


@pytest.mark.parametrize("first", ["PTB,1", "A,1", "A,", "V,K"])
def test_a_row_of_data_never_passes_for_a_row_of_units(read, first):
    table = read(f"Lab/Site,u\n{first}\nNPL,2\n", ["u"])
    assert (table.names, len(table)) == (["Lab/Site", "u"], 2)


def test_the_hour_that_comes_twice_is_settled_by_the_order_of_rows(read):
    def times(day, *clocks):
        text = "date,time\n" + "".join(f"{day},{clock}\n" for clock in clocks)
        return read(text, timezone="Europe/Berlin").dates("date", time="time")

    found = times("2023-10-29", "01:30", "02:00", "02:30", "02:00", "02:30", "03:00")
    assert found.tolist() == [utc(2023, 10, 28, 23, 30) + 1800 * n for n in range(6)]
    with pytest.raises(InputError, match="came twice"):
        times("2023-10-29", "02:30", "04:00")
    with pytest.raises(InputError, match="went forward"):
        times("2023-03-26", "02:30")


def test_a_hobo_export(read):
    text = (
        '"Plot Title: Lab"\n"#","Date Time, GMT-07:00","Temp, °F (LGR S/N: 1, SEN S/N: 1)",'
        '"RH, % (LGR S/N: 1, SEN S/N: 1, LBL: bench)","Coupler Detached (LGR S/N: 1)"\n'
        "1,11/03/23 02:30:00 AM,68.9,45.5,Logged\n2,11/03/23 02:30:00 PM,,,Logged\n"
    )
    table = read(text.encode("cp1252"), date_order="mdy")
    assert table.names == ["#", "Date Time", "Temp", "RH", "Coupler Detached"]
    assert table.has_zone("date time")
    assert table.dates("date time").tolist() == [utc(2023, 11, 3, 9, 30), utc(2023, 11, 3, 21, 30)]
    assert table.numbers("temp", "°C", default=-1).tolist() == [20.5, -1]
    assert table.numbers("rh", "%", default=-1).tolist() == [45.5, -1]


def test_a_real_voltmeter_log(shared):
    table = read_table(shared / "real/dvm-log/log.dsv", ["date"])
    assert (len(table), table.has_zone("date")) == (700, False)
    assert table.dates("date")[1] == utc(2024, 10, 24, 18, 34, 51)
    assert table.numbers("vbl5", "V", assume="V")[0] == 1.0000423e-2


def test_a_mark_that_could_group_thousands_needs_the_setting(read):
    for text, mark in (("a\tb\n1,234\t5\n", ","), ("a;b\n1.234;0,5\n", "."), ('a,b\n"1,234",0.5\n', ",")):
        with pytest.raises(InputError, match=r"line 2.*ambiguous.*set decimal"):
            read(text).numbers("a")
        assert read(text, decimal=mark).numbers("a")[0] == 1.234
        assert read(text, decimal=",.".replace(mark, "")).numbers("a")[0] == 1234
    assert read('a\n"1,008.8"\n"1,015"\n').numbers("a").tolist() == [1008.8, 1015]
    assert read("a\n1,5\n2,125\n").numbers("a").tolist() == [1.5, 2.125]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("value,U\n1,2\n", "needs its coverage factor"),
        ("value,U,k\n1,2,\n", "line 2.*needs its coverage factor"),
        ("value,u,k\n1,2,2\n", 'head it "U"'),
        ("value,u,U,k\n1,2,2,2\n", "contradicts u"),
        ("value,U,k\n1,2,0.95\n", "between 1 and 100"),
        ("value,u\n1,0\n", "line 2.*zero"),
        ("value,u\n1,-1\n", "negative"),
        ("value,u\n1,\n", "needs an uncertainty"),
        ("value,u\n1,1 2\n", "not one number"),
        ("value,u\n1,1_0\n", "not a known unit"),
        ("value,u\n1,1e999\n", "finite"),
        ("value,u\n1,1.5(2)\n", "not a number"),
        ("value,u,u\n1,1,1\n", "2 such columns"),
        ("value,u\n1,5,0,2\n", "4 cells under a header of 2"),
        ('value,u,note\n1,1,"open\n2,1,b\n3,1,c\n', "line 2.*quotation mark"),
        ("valeu,u\n1,1\n", 'no column "value".*valeu'),
        ("value,u\n", "no rows"),
        ("", "no table"),
        (b"PK\x03\x04junk", "not a readable .xlsx"),
        (b"\xd0\xcf\x11\xe0", "old or password"),
        (b"value,u\n\x81,1\n", "line 2.*set encoding"),
    ],
)
def test_refusals_name_the_file_and_the_cause(read, text, cause):
    with pytest.raises(InputError, match=rf"table\.csv.*{cause}"):
        read(text, ["value"]).uncertainty("")


def test_units_are_never_assumed_or_mixed_up(read):
    with pytest.raises(InputError, match=r'no unit.*"value \(µV/V\)"'):
        read("value\n1\n").numbers("value", "µV/V")
    with pytest.raises(InputError, match="another quantity"):
        read("value (µA/A)\n1\n").numbers("value", "µV/V")
    with pytest.raises(InputError, match="not a known unit"):
        read("f\n1 mhz\n").numbers("f", "Hz")


def test_a_disputed_code_page_is_reported_and_can_be_set(read, caplog):
    assert read("lab,u (µV/V)\nPTB,1\n".encode("cp1250")).unit("u") == "µV/V"
    assert not caplog.text
    content = "lab,u\nČMI,1\n".encode("cp1250")
    read(content)
    assert "line 2" in caplog.text and "set encoding" in caplog.text
    assert read(content, encoding="cp1250").text("lab") == ["ČMI"]


def test_a_long_column_converts_like_a_short_one(read):
    table = read("t (°F),p (kPa),k (K)\n" + "212,101.3,296.15\n" * 3000)
    for name, unit, expected in (("t", "°C", 100), ("p", "hPa", 1013), ("k", "°C", 23)):
        assert np.allclose(table.numbers(name, unit), expected, rtol=1e-13)


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=5),
    st.sampled_from([",.", ";,", ";.", "\t."]),
)
def test_any_float_comes_back_exactly(tmp_path_factory, values, marks):
    path = tmp_path_factory.getbasetemp() / "floats.csv"
    rows = "".join(f"x{marks[0]}{repr(value).replace('.', marks[1])}\n" for value in values)
    path.write_text(f"name{marks[0]}value\n{rows}", encoding="utf-8")
    assert read_table(path, ["value"]).numbers("value").tolist() == values


@given(st.text('0123456789.,;"\t -−/:eE+µV()\n\r#u', max_size=40))
def test_no_text_crashes_the_reader(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "junk.csv"
    path.write_bytes(f"value,u\n{text}".encode())
    for method in ("numbers", "dates", "flags", "text"):
        try:
            table = read_table(path, ["value"])
            assert len(getattr(table, method)("value")) == len(table)
        except InputError as error:
            assert "junk.csv" in str(error)


CERTIFICATE = "frequency,value (µV/V),U (µV/V),k\n1 kHz,0.4,1.0,2\n100 kHz,3.1,2.4,2\n"


def test_a_certificate_is_collected_for_the_archive_and_survives_json(write):
    with files_read() as files:
        certificate = load_certificate(write(CERTIFICATE))
    assert list(files.values()) == [CERTIFICATE.encode()]
    assert (
        Certificate.model_validate(json.loads(json.dumps(certificate.model_dump(mode="json")))) == certificate
    )
    assert (certificate.quantity, certificate.at(1e5)) == ("V", (3.1e-6, 1.2e-6, math.inf))


def test_a_certificate_interpolates_without_optimism_and_never_extrapolates(write):
    certificate = load_certificate(write(CERTIFICATE))
    assert certificate.at(50500)[:2] == pytest.approx(
        (1.75e-6, math.hypot(1.2e-6, 2.7e-6 / 12**0.5)), rel=1e-12
    )
    assert all(certificate.at(f).u >= 1.2e-6 for f in (1001, 2e4, 99e3))
    for frequency in (999, 100001):
        with pytest.raises(ValueError, match="covers 1 kHz to 100 kHz"):
            certificate.at(frequency)


def test_a_certificate_with_levels(write):
    text = "level,frequency (Hz),value (µA/A),u,dof\n5 mA,1000,1,0.5,8\n10 mA,1000,3,0.5,\n"
    certificate = load_certificate(write(text))
    assert certificate.at(1000, Level(0.005, "A")) == (1e-6, 5e-7, 8)
    assert certificate.at(1000, 0.0075).value == pytest.approx(2e-6, rel=1e-12)
    for level, cause in (
        (None, "several levels"),
        (Level(0.01, "V"), "levels in A"),
        (0.02, "5 mA to 10 mA"),
    ):
        with pytest.raises(ValueError, match=cause):
            certificate.at(1000, level)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [("100 kHz", "1000 Hz", "already on line 2"), (" (µV/V)", "", "no unit"), ("µV/V", "µV", "relative")],
)
def test_bad_certificates(write, old, new, cause):
    with pytest.raises(InputError, match=cause):
        load_certificate(write(CERTIFICATE.replace(old, new)))
