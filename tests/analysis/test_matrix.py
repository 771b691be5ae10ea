from dataclasses import replace

from hypothesis import given
from hypothesis import strategies as st

from nullpoint.analysis.matrix import matrices
from nullpoint.analysis.results import Result
from nullpoint.analysis.uncertainty.uncertain import Uncertain


def result(level, frequency, value=1.0, time=0.0, **extras):
    quantity = Uncertain(value, 0.6)
    return Result(
        "acdc", "T", level, frequency, "µV/V", quantity, 0.1, 9, 10, time, (0, 1), 0, "R", extras=extras
    )


def test_one_level_on_two_ranges_has_two_rows_in_order_of_range():
    results = [
        result(0.6, 1e3, 3.14, range="2.2 V"),
        result(0.6, 1e5, -7.0, range="700 mV"),
        result(0.6, 1e3, 5.0, range="700 mV"),
    ]
    [table] = matrices(results)[0].tables("δ")
    assert table.header == ["Range", "Level", "1 kHz", "100 kHz"] and table.labels == 2
    assert table.rows == [
        ["700 mV", "600 mV", "5.0\n± 1.2", "-7.0\n± 1.2"],
        ["2.2 V", "600 mV", "3.1\n± 1.2", ""],
    ]


def test_a_repeated_point_is_dated_and_a_bare_difference_stands_apart():
    results = [result(1, 1e3, 2.0, 86400.0), result(1, 1e3), result(1, 1e3, relative_to="R")]
    own, bare = matrices([*results, replace(results[0], unit="µA/A")])[:2]
    assert (own.subject, bare.subject) == ("T", "T less R")
    assert own.tables("", lambda each: (f"{each.value:g}", ""))[0].rows == [
        ["1 V", "1970-01-01 00:00", "1"],
        ["1 V", "1970-01-02 00:00", "2"],
    ]


@given(st.lists(st.tuples(st.sampled_from([1, 2]), st.integers(1, 6), st.sampled_from([None, "2 V", "hi"]))))
def test_every_result_stands_once_under_its_own_labels(points):
    results = [result(level, hertz, n, range=label) for n, (level, hertz, label) in enumerate(points)]
    found = {}
    for matrix in matrices(results):
        for table in matrix.tables("", lambda each: (f"{each.value:g}", ""), references=True):
            for row in table.rows:
                cells = dict(zip(table.header, row, strict=True))
                for name in table.header[table.labels :]:
                    if cells[name]:
                        assert int(cells[name]) not in found
                        found[int(cells[name])] = (cells["Level"], name, cells.get("Range", "–"))
    assert found == {n: (f"{v} V", f"{f} Hz", label or "–") for n, (v, f, label) in enumerate(points)}
