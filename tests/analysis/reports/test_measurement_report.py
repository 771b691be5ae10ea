import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pypdf import PdfReader
from support import reported

from nullpoint.analysis.documents.document import Facts, Heading, Notice, Paragraph, Plot, Table
from nullpoint.analysis.documents.render import write_report
from nullpoint.analysis.documents.thinning import extremes
from nullpoint.analysis.evaluate import evaluate
from nullpoint.analysis.records import Event
from nullpoint.analysis.reports.measurement import measurement_report, summary
from nullpoint.analysis.results import Component, Evaluation, Findings, Result
from nullpoint.analysis.uncertainty.uncertain import Uncertain
from nullpoint.config.recipe import Recipe


def result(value=3.14159, u=0.6172, dof=4.0, u_a=0.0996, **others):
    quantity = Uncertain(value, u, dof)
    made = Result("acdc", "T", 0.01, 1e5, "µA/A", quantity, u_a, 4.0, 5, 0.0, (0.0, 1.0), 0, "R")
    return replace(made, **others)


def table(document, first_column):
    return next(
        each for each in document.blocks if isinstance(each, Table) and each.header[0] == first_column
    )


def words(blocks, kind):
    return "\n".join(block.text for block in blocks if isinstance(block, kind))


def facts(document):
    return {name: text for block in document.blocks if isinstance(block, Facts) for name, text in block.pairs}


@pytest.fixture(scope="module")
def report():
    return measurement_report(reported.record(), evaluate(reported.record()))


def test_summary_rounds_as_the_gum_does():
    # Table G.2 of the GUM: k = 2.87 for 4 degrees of freedom, so U = 1.77.
    [found] = summary(Evaluation("complete", False, [result()]))
    assert found.rows == [["T", "R", "10 mA", "100 kHz", "5", "3.1", "0.10", "0.62", "4", "2.87", "1.8"]]
    assert found.caption == "Results (run complete)"


def test_summary_marks_its_table_and_states_no_uncertainty_of_one_determination():
    found, *notices = summary(Evaluation("failed", True, [result(u_a=math.nan)], ["look out"]))
    assert "SIMULATED" in found.caption and "UNFINISHED" in found.caption
    assert found.rows[0][5:] == ["3.142", *"–––––"]
    assert "failed" in notices[0].text and notices[1] == Notice("look out")


def test_budget_has_a_column_for_each_point_and_loses_no_term():
    twice = [Component("Tee", 0.3, math.inf, "B"), Component("Tee", 0.4, math.inf, "B")]
    results = [
        result(components=twice),
        result(frequency=1e6, components=[Component("Scatter", 0.5, 9, "A")]),
    ]
    budget = table(measurement_report(reported.record(), Evaluation("complete", False, results)), "Term")
    assert budget.header[3:] == ["100 kHz", "1 MHz"]
    assert budget.rows[:3] == [
        ["Tee", "B", "∞", "0.30", "–"],
        ["Tee", "B", "∞", "0.40", "–"],
        ["Scatter", "A", "9", "–", "0.50"],
    ]


def test_it_holds_what_a_pilot_asks_for(report):
    record = reported.record()
    assert report.simulated and facts(report)["Archive digest (SHA-256)"] == record.digest
    assert facts(report)["Laboratory"] == "Lab A" and facts(report)["Measured"].startswith("2026-03-06 16:")
    assert "certificate of REF was due on 2026-01-01" in words(report.blocks, Notice)
    standards = [each for each in report.blocks if isinstance(each, Table) and each.caption == "Standards"]
    assert [row[0] for row in standards[0].rows] == ["REF", reported.TEST]
    assert standards[0].rows[0][2:] == ["S-42", "1.5 V", "ref.csv", "2026-01-01 OVERDUE"]
    identities = {name: identity for name, _, identity in table(report, "Instrument").rows}
    assert (
        identities["room"] == "unconfirmed"
        and "2182" in identities["meter_test"]
        and "spare" not in identities
    )
    assert ["Certificate of REF", "B", "∞", "0.50", "1.2"] in table(report, "Term").rows
    assert {row[1] for row in table(report, "Time (UTC)").rows} == {"room", "fault"}
    assert "1 overloaded reading" in words(report.blocks, Paragraph)


def test_the_room_is_held_against_its_limits(report):
    name, limits, _, _, highest, _, outside = table(report, "Quantity").rows[0]
    assert (name, limits) == ("Temperature (°C)", "23 ± 1")
    assert float(highest) == pytest.approx(25, abs=0.15)  # the bench's excursion of 2 K,
    assert int(outside) in (4, 5)  # which is above 1 K for 9 min, at a sample in 2 min
    assert "temperature went outside" in words(report.blocks, Notice)


def test_a_recipe_and_its_exclusions_are_recorded():
    recipe = Recipe(drift_order=2, excluded=dict.fromkeys([1, 2, 6], "door open"), text="# as typed")
    changes = [Paragraph("what changed")]
    document = measurement_report(reported.record(), evaluate(reported.record(), recipe), recipe, changes)
    assert [f"{reported.TEST}, 1.4 V, 1 kHz", "1–2, 6"] in [row[:2] for row in table(document, "Point").rows]
    assert (facts(document)["Drift order"], facts(document)["As written"]) == ("2", "# as typed")
    assert changes[0] in document.blocks


def test_a_run_that_read_nothing_still_has_a_report_and_every_page_is_marked(tmp_path):
    journal = reported.Replay(None).journal
    document = measurement_report(journal.record(), evaluate(journal.record()))
    write_report(document, tmp_path / "r.pdf")
    pages = [page.extract_text() for page in PdfReader(tmp_path / "r.pdf").pages]
    assert all("UNFINISHED" in page and "SIMULATED" in page for page in pages)
    assert "no results" in pages[0] and "The room was not logged" in "".join(pages)


def test_a_week_of_trouble_does_not_fill_a_book():
    faults = [Event(n, n, 0, 0, "fault", {"text": f"fault {n}"}) for n in range(5000)]
    ended = Event(6000, 6000, -1, 0, "ended", {"text": "the disk is full", "status": "failed"})
    record = replace(reported.record(), events=[*faults, ended])
    described = [Heading("Again"), Plot("", print), Table(["n"], [["1"]] * 1000)] + [Plot("", print)] * 1000
    warnings = [f"warning {n}" for n in range(5000)]
    evaluation = Evaluation("failed", False, [result()], warnings, [Findings([], (), lambda: described)])
    document = measurement_report(record, evaluation)
    assert sum(isinstance(block, Plot) for block in document.blocks) <= 41
    assert sum(len(block.rows) for block in document.blocks if isinstance(block, Table)) < 500
    assert table(document, "Time (UTC)").rows[-1][2] == "the disk is full"
    assert "4941 more rows left out" in words(document.blocks, Paragraph)


@given(st.lists(st.floats(), max_size=300), st.integers(4, 40))
def test_thinning_keeps_the_ends_and_the_extremes(numbers, most):
    values = np.array(numbers, dtype=float)
    finite, kept = values[np.isfinite(values)], values[extremes(values, most)]
    assert len(kept) <= most and bool(len(kept)) == bool(len(finite))
    if len(finite):
        assert (kept.min(), kept.max(), kept[0], kept[-1]) == (
            finite.min(),
            finite.max(),
            finite[0],
            finite[-1],
        )
