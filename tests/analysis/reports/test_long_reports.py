"""A report of many levels: results first, the method once, and diagnostics the first to give way."""

import re
import tomllib
from dataclasses import replace

import pytest
from support.campaigns import write_toml
from support.capacitors import write_example
from support.transfers import EXAMPLES

from nullpoint.acq.running.simulation import simulate
from nullpoint.analysis.documents.document import Heading, Notice, Paragraph, Plot, Table
from nullpoint.analysis.documents.once import told_once
from nullpoint.analysis.documents.plots import plot_svg
from nullpoint.analysis.evaluate import evaluate
from nullpoint.analysis.reports.measurement import measurement_report


@pytest.fixture(scope="module")
def ranged(tmp_path_factory):
    """600 mV on two ranges, and 6 V."""
    example = EXAMPLES / "transfer-standard"
    job = tomllib.loads((example / "campaign.toml").read_text("utf-8"))
    job = {"title": "T", "station": (example / "station.toml").as_posix(), "defaults": job["defaults"]}
    job["defaults"] |= {"frequencies": ["1 kHz", "100 kHz"], "repeats": 3, "readings": 1, "warm_up": "5 min"}
    points = [("700 mV", "600 mV"), ("2.2 V", "600 mV"), ("7 V", "6 V")]
    job["measure"] = [{"matrix": [{"range": label, "level": level} for label, level in points]}]
    run = simulate(write_toml(tmp_path_factory.mktemp("ranged") / "campaign.toml", job), {"seed": 1})
    assert run.error is None
    return run.record, evaluate(run.record)


def of(kind, document):
    return [block for block in document.blocks if isinstance(block, kind)]


def section(document, name):
    blocks = document.blocks[document.blocks.index(Heading(name)) + 1 :]
    ends = [n for n, block in enumerate(blocks) if isinstance(block, Heading) and block.level == 1]
    return blocks[: ends[0]]


def test_the_matrix_comes_first_and_keeps_ranges_apart(ranged):
    matrix = of(Table, measurement_report(*ranged))[0]
    assert matrix.header == ["Range", "Level", "Reference", "1 kHz", "100 kHz"]
    assert [row[:2] for row in matrix.rows] == [["700 mV", "600 mV"], ["2.2 V", "600 mV"], ["7 V", "6 V"]]
    for result in ranged[1].results:
        [row] = (row for row in matrix.rows if row[0] == result.extras["range"])
        value, expanded = map(float, row[3 + (result.frequency > 1e3)].split("±"))
        assert (value, expanded) == pytest.approx((result.value, result.U), abs=result.U / 20)


def test_the_method_is_told_once_with_no_key_and_every_caption_names_its_level(ranged):
    report = measurement_report(*ranged)
    prose = " ".join(block.text for block in of(Paragraph, report))
    assert prose.count("After a warm-up") == prose.count("The ac-dc difference is") == 1
    assert "At 6 V: PMJTC-2 lay behind the range resistor R-7V." in prose
    names = ("Results", "Method and plots", "Uncertainty budget", "Diagnostics")
    captioned = [each for name in names for each in section(report, name) if isinstance(each, Plot | Table)]
    for block in captioned:
        assert "Level" in getattr(block, "header", ()) or re.search(r"at (600 mV|6 V)", block.caption), block
    assert len({block.caption for block in captioned}) == len(captioned)
    assert not re.search(r"[a-z]_[a-z]|`", " ".join([prose, *(block.caption for block in captioned)]))


def test_a_limit_drops_diagnostics_before_results(ranged):
    for limit in (1, 3):
        report = measurement_report(*ranged, plots=limit)
        first, room, *rest = of(Plot, report)
        assert room.caption.startswith("The room")
        assert first in section(report, "Results") and len(rest) == limit - 1
        *diagnostics, note = section(report, "Diagnostics")
        assert "further diagnostic plots" in note.text and rest[-1:] == diagnostics[-1:]
    assert all(f"{label} range" in plot_svg(first) for label in ("700 mV", "2.2 V", "7 V"))


def test_many_warnings_follow_the_results_and_those_alike_share_a_row(ranged):
    warnings = [f"T at {n} Hz: the room was hot" for n in range(20)] + ["another"]
    report = measurement_report(ranged[0], replace(ranged[1], warnings=warnings))
    assert of(Notice, report) == [Notice("21 warnings qualify these results, and follow them")]
    [table] = section(report, "Warnings")
    assert [(row[0].count("Hz"), row[1]) for row in table.rows] == [(20, "the room was hot"), (0, "another")]


def test_without_the_list_of_results_the_budgets_give_the_counts(ranged):
    results = [replace(each, level=each.level + n) for n in range(6) for each in ranged[1].results]
    report = measurement_report(ranged[0], replace(ranged[1], results=results))
    assert sum(isinstance(block, Table) for block in section(report, "Results")) == 1
    feet = [block.rows[-1] for block in section(report, "Uncertainty budget") if isinstance(block, Table)]
    assert sum(row.count("3") for row in feet if row[0] == "Determinations n") == 36


def test_a_series_of_capacitance_begins_with_its_mean(tmp_path):
    keys = {"standards": ["C10-A"], "frequencies": ["1 kHz"], "repeats": 2, "readings": 1}
    keys["schedule"] = {"every": "24 h", "times": 8}
    path = write_example(
        tmp_path, "capacitance-meter", keys, top={"room": None}, station={"instruments": {"room": None}}
    )
    record = simulate(path, {"seed": 1}).record
    report = measurement_report(record, evaluate(record))
    mean, budget, each, *_ = of(Table, report)
    assert "Mean" in mean.header and budget.rows[-1][0] == "Combined" and len(each.rows) == 8
    assert "scanner" not in " ".join(block.text for block in of(Paragraph, report))


def test_what_only_some_measures_say_names_them():
    told = [(f"{n} V", [["All.", "Most." if n else "One."]]) for n in range(5)]
    assert [each.text for each in told_once(told)] == ["All.", "Except at 0 V: Most.", "At 0 V: One."]
