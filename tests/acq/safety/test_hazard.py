"""Above 33 V rms or 70 V dc: the hazard is stated, and only a person lets the run switch on again."""

import pytest
from support.campaigns import NOTIFIED, SHORT, statuses, write_campaign
from support.steering import Steered
from support.tallies import write_tally

from nullpoint.acq import load_record, load_results, simulate
from nullpoint.config.circuit import Circuit, Feed, Load, Output
from nullpoint.config.standards import KINDS

RANGED = {"rated": "300 V", "resistance": "100 kΩ"}
STATION = {"standards": {"PMJTC-1": RANGED, "SJTC-7": RANGED}}
HIGH = SHORT | {"level": "250 V"}
SLOW_PERSON = {"instruments": {"operator": {"delay": "1 h"}}}
OPERATOR = {"instruments": {"operator": {"model": "operator"}}}


@pytest.mark.parametrize(
    ("output", "gain", "expected"),
    [
        (Output(33, "V", 50), 1, ""),
        (Output(33.1, "V", 50), 1, "33.1 V rms"),
        (Output(70, "V"), 1, ""),
        (Output(-71, "V"), 1, "71 V dc"),
        (Output(10, "V", 50), 0.1, "100 V rms"),  # at the source
        (Output(1e-3, "A", 50), 1, "100 V rms"),
    ],
)
def test_the_limits(output, gain, expected):
    standards = {
        "T": KINDS["thermal-converter"].model_validate(
            RANGED | {"kind": "thermal-converter", "output": "7 mV"}
        )
    }
    hazard = Circuit((Feed("ac", outputs=(output,)),), (Load("T"),), gain=gain).hazard(standards)
    assert expected in hazard and bool(hazard) == bool(expected)


def test_it_is_stated_in_check_at_the_start_and_at_each_wiring_prompt(tmp_path, cli):
    third = {"kind": "thermal-converter", "output": "7 mV"} | RANGED
    station = {"standards": STATION["standards"] | {"SJTC-9": third}}
    measures = [HIGH | {"repeats": 1}, HIGH | {"repeats": 1, "test": {"standard": "SJTC-9"}}]
    campaign = write_campaign(tmp_path, measures, station=station)
    assert "HAZARDOUS" in cli("check", campaign, "--sim").out
    assert cli("check", campaign, "--sim", "--json").json["hazards"]
    said = cli("run", campaign, "--sim", "--out", tmp_path / "run.h5").err
    assert "HAZARDOUS" in said and "Level: 250 V" in said
    [asked] = load_record(tmp_path / "run.h5").notes("operator")
    assert "SJTC-9" in asked.data["instruction"] and "HAZARDOUS" in asked.data["instruction"]


def test_nothing_is_said_or_asked_at_a_low_level(tmp_path, cli):
    campaign = write_campaign(tmp_path, SHORT | {"level": "30 V", "repeats": 1}, station=STATION)
    assert "HAZARD" not in cli("check", campaign, "--sim").out.upper()
    run = simulate(campaign, {"faults": [{"kind": "trip", "instrument": "dc", "after": "4 min"}]})
    assert run.error is None and run.record.notes("fault") and not run.record.notes("operator")


def fault(kind, instrument="dc", after=400, **more):
    return {"kind": kind, "instrument": instrument, "after": f"{after} s", **more}


@pytest.mark.parametrize(
    "faults",
    [
        [fault("trip")],
        [fault("local")],
        [fault("power-cycle")],
        [fault("trip"), fault("timeout")],  # the lost reply must not hide the key
        [fault("dead", lasts="70 s")],
        [fault("dead", "meter_test", lasts="10 min")],  # somebody may be mending it
    ],
    ids=lambda faults: " ".join(each["kind"] for each in faults),
)
def test_it_stays_off_until_a_person_answers(tmp_path, faults):
    campaign = write_tally(
        tmp_path, {"levels": [250.0, 240.0, 230.0]}, station=STATION | OPERATOR, top=NOTIFIED
    )
    run, seen = Steered(campaign, SLOW_PERSON | {"faults": faults}), []
    for seconds in range(640, 4000, 5):
        run.at(seconds, lambda: seen.append(run.is_on()))
    run.at(3000, lambda: seen.insert(0, load_results(run.archive)))
    assert run.run().status == "complete"
    waiting, *on = seen
    assert len(on) > 600 and not any(on)
    assert waiting.status == "waiting" and "HAZARDOUS" in waiting.warnings[0]
    assert statuses(tmp_path)[-2:] == ["waiting", "complete"]


def test_a_reply_that_is_merely_lost_needs_nobody(tmp_path):
    campaign = write_tally(tmp_path, {"levels": [250.0, 240.0]}, station=STATION)
    run = simulate(campaign, {"faults": [fault("timeout", after=200)]})
    assert run.error is None and run.record.notes("fault") and not run.record.notes("operator")


def test_with_no_answer_the_run_ends_and_never_switches_on(tmp_path):
    impatient = {"instruments": {"operator": {"model": "operator", "patience": "1 min"}}}
    campaign = write_tally(tmp_path, {"levels": [250.0, 240.0, 230.0]}, station=STATION | impatient)
    run = simulate(campaign, SLOW_PERSON | {"faults": [fault("local")]})
    assert run.record.status == "failed" and "operator" in str(run.error)
    assert run.record.readings.elapsed.max() < 470


def test_the_ac_dc_sequence_asks_after_standby_and_again_after_local(tmp_path):
    faults = [fault("trip", after=240), fault("local", after=1500)]
    run = simulate(write_campaign(tmp_path, HIGH, station=STATION), {"faults": faults})
    first, second = (each.data["instruction"] for each in run.record.notes("operator"))
    assert run.error is None and "standby" in first and "local" in second


def test_local_on_a_source_that_is_idle_is_not_forgotten_by_the_next_measure(tmp_path):
    measures = [{"levels": [250.0], "rests": 3600.0}, {"levels": [240.0]}]
    run = simulate(
        write_tally(tmp_path, *measures, station=STATION), {"faults": [fault("local", after=2000)]}
    )
    [asked] = run.record.notes("operator")
    assert run.error is None and "local" in asked.data["instruction"]
    assert asked.elapsed < run.record.steps.elapsed[run.record.steps.measure == 1].min()
