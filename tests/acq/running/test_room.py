import numpy as np
import pytest
from support.campaigns import LOGGER, SHORT, is_off, write_campaign

from nullpoint.acq.running.simulation import simulate
from nullpoint.analysis.evaluate import evaluate

# Above 24 °C from 21 to 49 min.
WARM_SPELL = {"room": {"excursions": [{"at": "20 min", "lasts": "30 min", "temperature": "3 K"}]}}
DEAD = {"faults": [{"kind": "dead", "instrument": "room", "after": "15 min"}]}


def run_with(folder, bench, top=None, **room):
    limits = {"temperature": "(23 ± 1) °C", "humidity": "(50 ± 5) %"} if room else {}
    top = {"room": limits | room} | (top or {})
    return simulate(write_campaign(folder, SHORT | {"repeats": 8}, station=LOGGER, top=top), bench)


def texts(record):
    return " ".join(event.data["text"] for event in record.notes("room"))


def test_the_room_is_logged_throughout(tmp_path):
    record = run_with(tmp_path, {"room": {"temperature": "21 °C"}}).record
    assert np.diff(record.room.time).max() < 125
    assert record.room.time[-1] > record.readings.time[-1] - 125
    assert record.room.temperature == pytest.approx(21, abs=0.2)


def test_flag_goes_on_and_warns(tmp_path):
    record = run_with(tmp_path, WARM_SPELL, outside="flag").record
    assert record.status == "complete"
    assert "outside (23 ± 1) °C" in " ".join(evaluate(record).warnings)


def test_pause_uses_no_reading_from_the_warm_spell(tmp_path):
    record = run_with(tmp_path, WARM_SPELL, outside="pause").record
    assert record.status == "complete" and evaluate(record).results[0].count == 8
    minutes = record.readings.elapsed / 60
    assert not ((minutes > 23) & (minutes < 48.5)).any()
    assert "went on after a pause" in texts(record)


def test_a_pause_has_an_end(tmp_path):
    run = run_with(tmp_path, WARM_SPELL, outside="pause", longest_pause="10 min")
    assert "longest_pause" in str(run.error) and is_off(run.bench)


def test_stop_makes_the_bench_safe(tmp_path):
    run = run_with(tmp_path, WARM_SPELL, outside="stop")
    assert "outside (23 ± 1) °C" in str(run.error) and is_off(run.bench)
    assert run.record.readings.elapsed[-1] < 23 * 60


def test_a_dead_logger_warns_once_and_leaves_a_gap(tmp_path):
    record = run_with(tmp_path, {"faults": [DEAD["faults"][0] | {"lasts": "10 min"}]}).record
    assert record.status == "complete"
    assert texts(record).count("not being logged") == 1 and "logged again" in texts(record)
    assert np.diff(record.room.time).max() > 600


def test_a_logger_that_is_dead_from_the_start_stops_nothing(tmp_path):
    record = run_with(tmp_path, {"faults": [DEAD["faults"][0] | {"after": "0 s"}]}, outside="flag").record
    assert record.status == "complete" and not len(record.room.time)
    assert "limits are unconfirmed" in " ".join(evaluate(record).warnings)


@pytest.mark.parametrize("top", [{"longest_outage": "1 h"}, {"retries": 5}])
def test_a_dead_logger_ends_a_campaign_that_depends_on_it(tmp_path, top):
    run = run_with(tmp_path, DEAD, top, outside="stop")
    assert "limits cannot be checked" in str(run.error) and is_off(run.bench)
    assert ("not back within 1 h" in str(run.error)) == ("longest_outage" in top)


@pytest.mark.parametrize(("outside", "others"), [("stop", []), ("pause", ["meter_ref"])])
def test_a_logger_that_is_away_is_waited_for_and_nothing_is_measured_meanwhile(tmp_path, outside, others):
    gone = DEAD["faults"][0]
    faults = [gone | {"lasts": "2 h"}, *(gone | {"instrument": name, "lasts": "1 h"} for name in others)]
    record = run_with(tmp_path, {"faults": faults}, outside=outside).record
    assert record.status == "complete" and evaluate(record).results[0].count == 8
    minutes = record.readings.elapsed / 60
    assert len(record.notes("outage")) == 2 and not ((minutes > 25) & (minutes < 135)).any()
