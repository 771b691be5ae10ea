"""What cannot pass for a real certificate, in any form."""

import shutil
from dataclasses import replace
from functools import cache
from pathlib import Path

import pytest
from support import capacitors
from support.certifying import capacitance, first_day, run, second_day, transfer
from support.steering import Steered

from nullpoint.acq.exchange import certify
from nullpoint.acq.reanalysis.results import load_record
from nullpoint.analysis.evaluate import evaluate

FORMS = pytest.mark.parametrize("form", ["pdf", "html", "xml"])
RELEASED = Path(__file__).parents[2] / "formats/1/complete.h5"


def without(kind):
    return lambda record: replace(record, events=[each for each in record.events if each.kind != kind])


def is_marked(certified, mark):
    if certified.out.suffix == ".xml":
        return (
            certified.find("//dcc:uniqueIdentifier/text()") == [f"{mark} N-42"]
            and certified.find("//dcc:valid/text()") == certified.find("//dcc:traceable/text()") == ["false"]
            and all(
                name.startswith(mark) for name in certified.find("//dcc:measurementResult/dcc:name/*/text()")
            )
        )
    pages = certified.pages() if certified.out.suffix == ".pdf" else [certified.text()]
    return "do not sign" in pages[0] and all(
        f"{mark}: this is not a valid certificate" in page for page in pages
    )


@cache
def failed():
    """The switch sticks during the second point."""
    faults = [{"kind": "stuck", "instrument": "switch", "after": "55 min"}]
    return transfer("failed", [("2.2 V", ["1 kHz", "100 kHz"])], faults=faults)


@FORMS
def test_a_sound_measurement_has_no_mark_and_no_warning(certified, form):
    certified.real()
    outcome = certified(form=form)
    assert outcome.json["valid"] and outcome.json["warnings"] == []
    assert not any(
        word in certified.text() for word in ("SIMULATED", "UNPROVED", "not a valid", "do not sign")
    )


@FORMS
@pytest.mark.parametrize(
    ("mark", "change"),
    [
        ("SIMULATED", lambda record: replace(record, simulated=True)),
        ("UNFINISHED", lambda record: replace(record, status="interrupted")),
        ("UNPROVED", without("proof")),
    ],
)
def test_each_mark_is_on_every_page_of_every_form(certified, form, mark, change):
    certified.real(change)
    outcome = certified(form=form, reviewed_warnings=["the bench was not proved"])
    assert list(outcome.json["marks"]) == [mark] and f"marked {mark}" in outcome.err
    assert is_marked(certified, mark)


@pytest.mark.parametrize(
    ("extras", "cause"),
    [
        ({"settling": "failed"}, "not shown to have settled for TS (high range), 1.4 V, 1 kHz"),
        ({"settling": "none"}, "settling was not checked"),
        ({"proof": "pending"}, "not proved"),
        ({"relative_to": "PMJTC-1"}, "reference's own difference is not known"),
    ],
)
def test_one_doubtful_result_marks_the_whole_until_it_is_left_out(certified, monkeypatch, extras, cause):
    def doubted(*given):
        *rest, last = (found := evaluate(*given)).results
        return replace(found, results=[*rest, replace(last, extras={**last.extras, **extras})])

    certified.real()
    monkeypatch.setattr(certify, "evaluate", doubted)
    assert cause in certified().json["marks"]["UNPROVED"]
    assert certified(omit=[{"range": "high", "reason": "It is in doubt."}]).json["valid"]


def test_a_run_from_before_the_proofs_is_unproved(certified, tmp_path):
    certified.real()
    assert "UNPROVED" in certified(shutil.copy(RELEASED, tmp_path)).json["marks"]


def test_an_altered_archive_is_unproved(certified):
    certified.real(lambda record: replace(record, warnings=["the archive was altered"]))
    assert certified().json["marks"] == {"UNPROVED": "The archive was altered."}


def test_a_failed_point_must_be_measured_again_or_declared(certified):
    certified.real()
    assert "100 kHz failed" in certified(failed()).json["marks"]["UNFINISHED"]
    mended = certified(failed(), second_day()).json
    assert mended["valid"] and mended["results"][1] == certified.results(second_day())[0]
    assert certified(failed(), omit=[{"frequency": "100 kHz", "reason": "The switch failed."}]).json["valid"]
    assert "Not reported: TS (2.2 V range), 1.4 V, 100 kHz. Reason: The switch failed." in certified.text()


def test_a_skipped_occasion_marks_only_its_own_item_until_it_is_declared(certified, tmp_path):
    measure = {"frequencies": ["1 kHz"], "repeats": 2, "schedule": {"every": "2 h", "times": 2}}
    steered, name = (
        Steered(capacitors.write_example(tmp_path, "capacitance-meter", measure)),
        "C10-B, occasion 2 at 1 kHz",
    )
    steered.order(60, "skip", name)
    steered.run()
    certified.real()
    assert f"{name} was skipped" in certified(steered.archive).json["marks"]["UNFINISHED"]
    assert certified(steered.archive, "--standard", "C10-A").json["valid"]
    declared = certified(steered.archive, omit=[{"point": name, "reason": "No time."}]).json
    assert declared["valid"] and len(declared["results"]) == 2 and f"Not measured: {name}" in certified.text()


def test_a_point_with_no_uncertainty_is_missing(certified, tmp_path):
    numbers = [each.number for each in evaluate(load_record(first_day())).results[0].determinations[1:]]
    (tmp_path / "recipe.toml").write_text(
        f'[[exclude]]\ndeterminations = {numbers}\nreason = "Door"', "utf-8"
    )
    certified.real()
    found = certified(first_day(), "--recipe", tmp_path / "recipe.toml").json
    assert len(found["results"]) == 2 and "1 kHz has no result" in found["marks"]["UNFINISHED"]
    assert "Determinations left out: 3. Reason: Door" in certified.text()


def test_a_capacitance_meter_needs_its_proof(certified):
    certified.real()
    assert certified(capacitance()).json["valid"]

    def unproved(record):
        channels = [each._replace(quantity=each.quantity.replace("rough", "no")) for each in record.channels]
        return replace(record, channels=channels)

    certified.real(unproved)
    assert list(certified(capacitance()).json["marks"]) == ["UNPROVED"]


def test_a_bridge_states_its_conditions_and_needs_its_proof(certified):
    coefficient = {"voltage_coefficient": {"value": "1e-10 1/V", "u": "1e-11 1/V", "at": "50 V"}}
    archive = run(
        "bridge", "ratio-bridge", capacitors.ONE_BALANCE, station={"standards": {"C10-A": coefficient}}
    )
    certified.real()
    assert certified(archive).json["valid"] and "C10-A is referred to 50 V." in certified.text()

    def unproved(record):
        """As an earlier release noted its nulls."""
        for event in record.notes("balance"):
            event.data["search"].append(event.data.pop("proof"))
        return record

    certified.real(unproved)
    assert list(certified(archive).json["marks"]) == ["UNPROVED"]


def test_a_simulated_certificate_cannot_vouch_for_a_reference(certified, tmp_path):
    certified(capacitance(), "--standard", "C10-B")
    certified.out.rename(tmp_path / "reference.xml")
    (tmp_path / "recipe.toml").write_text('certificates = { C10-REF = "reference.xml" }', "utf-8")
    certified.real()
    marks = certified(capacitance(), "--recipe", tmp_path / "recipe.toml").json["marks"]
    assert marks == {"UNPROVED": "The certificate of C10-REF is itself not valid."}


def test_runs_that_do_not_belong_together_are_refused(certified, tmp_path):
    assert "count twice" in certified.refusal(first_day(), shutil.copy(first_day(), tmp_path))
    second = load_record(second_day())
    certified.real(lambda record: second if record.run == second.run else record)
    assert "not combined with real ones" in certified.refusal(first_day(), second_day())
    second.setup.station.standards["TS"] = second.setup.station.standards["TS"].model_copy(
        update={"serial": "S-2"}
    )
    second = replace(second, simulated=False)
    assert "results of two standards" in certified.refusal(first_day(), second_day())
