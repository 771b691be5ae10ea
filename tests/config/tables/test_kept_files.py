"""Tables with more in them than a header and its rows, or with less."""

import io
import re
import zipfile
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import Workbook

from nullpoint.config.errors import InputError
from nullpoint.config.tables.cells import parse_header
from nullpoint.config.tables.reader import TableOptions, format_date, read_table
from nullpoint.config.tables.workbook import _slimmed

LOG = ["2025-04-01 09:00,1.5,23", "2025-04-01 10:00,2.5,24", "2025-04-01 11:00,3.5,25"]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("kept") / "table.csv"

    def table(lines, columns=(), **options):
        path.write_text("\n".join(lines), encoding="utf-8")
        return read_table(path, columns, TableOptions(**options))

    return table


@given(
    st.permutations(["TS,mV,Deg C", ",Smp,Avg", "(when saved),mean of five,by the door"]),
    st.lists(
        st.tuples(
            st.integers(1, 3),
            st.sampled_from(
                ["Logger restarted", ",paused,", "*** END ***", "2025-04-01 09:30,door open,", "Mean,2.5,24"]
            ),
        )
    ),
    st.lists(st.sampled_from([",#DIV/0!,", ",,#VALUE!", ",,"]), max_size=3),
)
def test_further_headers_markers_and_a_tail_change_nothing(read, headers, markers, tail):
    rows = list(LOG)
    for at, marker in sorted(markers[:2], reverse=True):
        rows.insert(at, marker)
    table = read(["date,value,temperature", *headers, *rows, *tail], ["date", "value"])
    assert table.numbers("value", "V").tolist() == [0.0015, 0.0025, 0.0035]
    assert table.numbers("temperature", "°C").tolist() == [23, 24, 25]


def test_a_row_that_is_left_out_is_named(read, caplog):
    read(["date,value,t", ",mV,°C", *LOG])
    assert not caplog.text
    read(["date,value,t", *LOG, "Stopped by user"])
    assert 'line 5: "Stopped by user" is no row of data' in caplog.text


@pytest.mark.parametrize(
    "lines",
    [
        ["frequency,value", "Range 2 V", "1,2", "3,4"],
        ["frequency,value", "1,2", "Range 6 V,", "3,4"],
        ["value", "1", "OVLD", "2"],
        ["lab,value,u", "A,1,1", "B,withdrawn,", "C,2,1"],
    ],
)
def test_a_row_that_matters_is_refused_until_it_is_named(read, lines):
    with pytest.raises(InputError, match="--ignore-lines") as refusal:
        read(lines, ["value"]).numbers("value")
    line = str(refusal.value).split('ignore_lines to "')[1][0]
    assert len(read(lines, ["value"], ignore_lines=line).numbers("value")) == 2


def test_a_second_header_cannot_contradict_the_first(read):
    with pytest.raises(InputError, match="another unit here, mV"):
        read(["date,value (V),t", ",mV,", *LOG])
    assert read(["value,U", 'in mV,"(mV, k = 2)"', "1,4", "2,4"]).uncertainty("mV").tolist() == [2, 2]


@given(
    st.lists(st.lists(st.floats(-1e9, 1e9), min_size=2, max_size=2), min_size=1, max_size=5),
    st.sampled_from([",", ";", "\t", " ", ", "]),
    st.sampled_from([[], ["# shorted input, 5 line cycles"], ["Noise"]]),
)
def test_no_row_is_lost_for_want_of_a_header(read, rows, delimiter, title):
    lines = [delimiter.join(f"{x:.17e}" for x in row) for row in rows]
    for header in ([], [delimiter.join("ab")]):
        assert read(title + header + lines, ["#2"]).numbers("#2").tolist() == [row[1] for row in rows]


def test_a_row_of_numbers_is_never_a_header(read):
    with pytest.raises(InputError, match=r'no header.*like "#2"'):
        read(["1,5.5", "2,6.5"], ["5.5"])
    with pytest.raises(InputError, match=r'no column "value".*volts'):
        read(["volts", "1", "2"], ["value"])
    with pytest.raises(InputError, match=r"one number or two.*--decimal"):
        read(["1,5", "2,25"], ["value"])
    assert read(["1,5", "2,25"], ["value"], decimal=",").numbers("value").tolist() == [1.5, 2.25]
    table = read(["2025-04-01 09:00,1.5", "2025-04-02 09:00,2.5"], ["date", "value"])
    assert (len(table.dates("date")), table.numbers("value").tolist()) == (2, [1.5, 2.5])


def test_a_loggers_codes_above_its_dates_are_no_unit(read):
    table = read(["TOA5,CR1000", "TIMESTAMP,RECORD,Air", "TS,RN,Deg C", ",,Avg", *LOG], ["timestamp"])
    assert (table.unit_in_header("timestamp"), table.unit("air"), len(table)) == ("", "°C", 3)


def test_a_bare_log_of_unix_times(read):
    lines = ["1750000000 1.5", "1750000002 2.5"]
    assert read(lines, ["date", "value"]).dates("date").tolist() == [1750000000, 1750000002]
    assert read(lines, ["2"]).numbers("2").tolist() == [1.5, 2.5]


def test_a_planned_date_has_no_value(read):
    table = read(["date,value", "2025-01-01,1", "2025-02-01,#DIV/0!"], ["date", "value"])
    assert table.numbers("value", default=-1).tolist() == [1, -1]


def test_two_columns_of_one_name(read):
    table = read(["t,V,t,V", "0,1,0,2"])
    with pytest.raises(InputError, match='"#2" or "#4"'):
        table.numbers("V")
    assert table.numbers("#4")[0] == 2 == read(["t,V,t,V", "0,1,0,2"], ignore_columns=["#2"]).numbers("V")[0]


@pytest.mark.parametrize(
    ("header", "name", "unit"),
    [
        ("Temp (*F)", "Temp", "°F"),
        ("Temp, *C", "Temp", "°C"),
        ("Temperature(F)", "Temperature", "°F"),
        ("Capacitance (F)", "Capacitance", "F"),
        ("T1 °C", "T1", "°C"),
        ("Air [deg C]", "Air", "°C"),
        ("RH (%) c:1 2", "RH", "%"),
        ("Ch: 1 - Temperature   (°C)", "Temperature", "°C"),
        ("value µV/V", "value", "µV/V"),
        ("u at 1 kHz", "u at 1 kHz", ""),
        ("Channel A", "Channel A", ""),
    ],
)
def test_units_as_loggers_spell_them(header, name, unit):
    assert parse_header(header)[1:3] == (name, unit)


@given(
    st.integers(-(10**10), 10**10),
    st.integers(1, 99),
    st.integers(4, 9),
    st.integers(-9, 3),
    st.sampled_from(".,"),
)
def test_the_concise_form(read, digits, u, places, power, mark):
    cell = f"{Decimal(digits).scaleb(-places):f}({u})".replace(".", mark) + (f"e{power}" if power else "")
    table = read(["name;value (pF)", f"x;{cell}"], ["value"])
    assert table.numbers("value")[0] == float(f"{digits}e{power - places}")
    assert table.uncertainty("pF")[0] == float(f"{u}e{power - places}")


def test_other_forms_of_a_value_with_its_uncertainty(read):
    table = read(["value,t", "100.021 47(0.00035) pF,23.01(2)"])
    assert (table.numbers("value")[0], table.uncertainty("pF")[0], table.numbers("t")[0]) == (
        100.02147,
        0.00035,
        23.01,
    )
    for lines, cause in ((["value,u", "1.0(2),0.3"], "in a column too"), (["value", "1.0 ± 0.2"], "u or U")):
        with pytest.raises(InputError, match=cause):
            read(lines, ["value"]).numbers("value")


@given(
    st.datetimes(datetime(2001, 1, 1), datetime(2035, 1, 1), timezones=st.just(UTC)),  # noqa: DTZ001
    st.sampled_from([1, 6, 24, 24 * 7, 24 * 200]),
    st.integers(1, 40),
    st.sampled_from(["%d.%m.%y", "%y.%m.%d"]),
)
def test_dates_with_points_are_right_or_refused(read, start, hours, count, layout):
    moments = [start.replace(second=0, microsecond=0) + timedelta(hours=hours * n) for n in range(count)]
    lines = ["date", *(f"{each:{layout} %H:%M}" for each in moments)]
    try:
        found = read(lines).dates("date")
    except InputError as error:
        assert "date_order" in str(error) and not (hours == 1 and count > 25)
        found = read(lines, date_order=layout[1::3]).dates("date")
    assert found.tolist() == [each.timestamp() for each in moments]


def test_dates_with_points_that_stay_open(read):
    for days in (
        ["21.04.08"],
        ["21.04.08", "21.04.09", "21.04.10"],
        ["03.05.21", "09.01.19", "14.02.22", "20.11.20", "28.06.18"],
    ):
        with pytest.raises(InputError, match="day first or year first"):
            read(["date", *days]).dates("date")
    assert read(["date", "15.03.19", "02.04.20", "28.02.21"]).dates("date")[0] == 1552608000


def test_unix_time(read):
    table = read(["time", "1750000000.25", "1750000002250"])
    assert (table.dates("time").tolist(), table.has_zone("time")) == ([1750000000.25, 1750000002.25], True)
    for cell, cause in (("2025040109", 'date_format to "unix" or "%Y%m%d%H"'), ("3830000000", r"time \(s\)")):
        with pytest.raises(InputError, match=cause):
            read(["time", cell]).dates("time")
    assert read(["time", "2025040109"], date_format="unix").dates("time")[0] == 2025040109


def workbook(path, rows, edit):
    """With the XML of its sheet edited, since openpyxl saves no results of formulas."""
    book, saved = Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(saved)
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as copy:
        for name in source.namelist():
            text = source.read(name).decode()
            copy.writestr(name, edit(text) if "worksheets/" in name else text)
    return path


def test_a_templates_formulas_are_no_readings(tmp_path):
    def saved(text):
        return re.sub(
            r"([0-9]\)?)</f><v ?(/>|></v>)", lambda found: f"{found[1]}</f><v>{found[1][0]}</v>", text
        )

    rows = [["raw", "value"], [1, "=A2*7"], [None, "=A2*8"], [None, "=A4*0"], [9, "=AVERAGE(B2:B4)"]]
    assert read_table(workbook(tmp_path / "a.xlsx", rows, saved), ["value"]).numbers("value").tolist() == [
        7,
        8,
    ]


def test_a_failed_formula_in_a_real_row_is_no_empty_cell(read):
    with pytest.raises(InputError, match="#REF!"):
        read(["name,u,half_width,c", "A,1,,2", "B,,1,#REF!"], ["name"]).numbers("c", default=1)


def test_a_row_is_not_lost_to_a_setting_or_a_bad_cell_in_silence(read, caplog):
    with pytest.raises(InputError, match="line 1: this is neither"):
        read(["0.5,OVLD", "1.0,2", "1.5,3"], ["#2"])
    assert len(read(["date,value,t", *LOG], ignore_lines="2-3")) == 1
    assert "line 2: this looks like a row of data" in caplog.text


def test_formatted_empty_rows_are_passed_over_and_hide_nothing(tmp_path):
    rows = "".join(
        f'<row r="{n}"><c r="A{n}" s="0"' + ("><v>2</v></c></row>" if n == 30_000 else "/></row>")
        for n in range(3, 60_000)
    )
    path = workbook(
        tmp_path / "a.xlsx",
        [["value"], [1]],
        lambda text: text.replace("</sheetData>", f"{rows}</sheetData>"),
    )
    table = read_table(path, ["value"])
    assert (table.numbers("value").tolist(), table.lines) == ([1, 2], [2, 30_000])
    assert len(_slimmed(path, path.read_bytes(), 10**8)) < len(rows) / 8
    with pytest.raises(InputError, match="unpacks to more"):
        _slimmed(path, path.read_bytes(), 10**5)


@pytest.mark.parametrize(("layout", "day"), [("days-1900", "2023-03-15"), ("days-1904", "2027-03-16")])
def test_day_numbers_need_their_epoch(tmp_path, layout, day):
    (path := tmp_path / "t.csv").write_text("date,value\n45000.5,1\n", "utf-8")
    with pytest.raises(InputError, match=layout):
        read_table(path, ["date"]).dates("date")
    times = read_table(path, ["date"], TableOptions(date_format=layout)).dates("date")
    assert format_date(times[0]) == f"{day}T12:00:00Z"


@pytest.mark.parametrize("name", ["uA", "u(A)", "Type A", "u_typeA"])
def test_type_a_has_its_usual_names(tmp_path, name):
    (path := tmp_path / "t.csv").write_text(f"value (µV/V),{name} (µV/V),u (µV/V)\n1,2,3\n", "utf-8")
    table = read_table(path, ["value"])
    assert (table.uncertainty("µV/V", "u_A")[0], table.uncertainty("µV/V")[0]) == (2, 3)
