"""`drivers test` sends what a run would, finds what an instrument refuses, and leaves it as it was."""

import json
import re

import pytest
from support.benches import joined

from nullpoint.acq.conformance import harmless, replay
from nullpoint.acq.conformance.duties import DUTIES
from nullpoint.acq.conformance.rig import Rig
from nullpoint.drivers.instruments.catalog import built_in_driver
from nullpoint.sim.instruments.catalog import built_in_simulator

ROUTES = {"routes": {"ac": [101], "dc": [102]}}
ENTRIES = [
    *((model, {}) for model in ("fluke-5720a", "fluke-5522a", "keysight-33600a", "fluke-52120a")),
    *(
        (model, {})
        for model in ("clarke-hess-8100", "ah-2500a", "ah-2700a", "keysight-e4980a", "fluke-5790a")
    ),
    *((model, {}) for model in ("keysight-3458a", "fluke-8508a", "fluke-8588a", "keysight-34401a")),
    *((model, {}) for model in ("keithley-2182a", "srs-sr860", "signal-recovery-7265")),
    ("fluke-5730a", {"wideband": True}),
    ("fluke-5720a", {"amplifier": True, "current_terminals": "amplifier", "external_sense": True}),
    ("keysight-33500b", {"variant": "33509B"}),
    ("keysight-34970a", ROUTES),
    ("keithley-7001", {"routes": {"ac": ["1!1"], "dc": ["1!2"]}}),
    ("dataproof-160", {"routes": {"ac": [1], "dc": [2]}}),
]


def outcomes(rig, depth="standby"):
    return {each.check: each.outcome for each in harmless.harmless_checks(rig.driver, depth)}


def is_live(bench):
    return any(d.on for d in bench.drives.values()) or any(bench.routes.values()) or any(bench.gains.values())


def headers(commands):
    return {re.sub(r"\d", "", each.split()[0]) for each in commands if each.strip()}


@pytest.mark.parametrize(("model", "keys"), ENTRIES)
def test_a_sound_instrument_passes_in_standby_and_the_flag_tries_all_that_its_roles_send(model, keys):
    rig, live = joined(model, prepare=False, **keys), []
    rig.bench.observers.append(lambda: live.append(is_live(rig.bench)))
    assert "failed" not in outcomes(rig).values()
    assert not any(live)
    assert "failed" not in outcomes(rig, "nothing connected").values()
    assert not is_live(rig.bench) and not rig.bench.harm
    for role in type(rig.driver).roles() - {"injection"} if keys else type(rig.driver).roles():
        work = Rig(built_in_driver(model), built_in_simulator(model), rig.driver.settings)
        work.start()
        DUTIES[role](work).work()
        assert headers(each.command.decode() for each in work.writes) <= headers(rig.link.sent)


def refusing(*refused):
    rig = joined("fluke-5720a", prepare=False)
    execute = rig.simulator.execute
    rig.simulator.execute = lambda message: execute("NO" if message.split()[0] in refused else message)
    return rig


@pytest.mark.parametrize(
    ("header", "failed"),
    [
        ("OUT", {"setting"}),
        ("LIMIT", {"limit"}),
        ("OPER", set()),
        ("EXPLAIN?", {"error"}),
        ("OUT?", {"limit", "setting"}),
    ],
)
def test_a_calibrator_that_rejects_a_command_fails_that_check_alone(header, failed):
    found = outcomes(refusing(header))
    assert {check.split()[0] for check, outcome in found.items() if outcome == "failed"} == failed
    assert (found["operate and settle"], found["safe state after set-up"]) == ("not tried", "passed")


def test_the_flag_finds_a_calibrator_that_rejects_oper():
    found = outcomes(refusing("OPER"), "nothing connected")
    assert [check for check, outcome in found.items() if outcome == "failed"] == ["operate and settle"]


def test_a_source_that_cannot_be_made_safe_is_given_no_setting():
    rig = refusing("STBY", "*RST")
    rig.simulator.execute("OUT 0.1 V, 0 HZ;OPER")
    found = outcomes(rig, "nothing connected")
    assert (found["safe state"], found["limit in V"]) == ("failed", "not tried")
    assert not headers(rig.link.sent) & {"OUT", "OPER"}


@pytest.mark.parametrize("interrupted", [False, True])
def test_a_calibrator_gets_its_limits_back(interrupted):
    rig = joined("fluke-5720a", prepare=False)
    rig.simulator.limits |= (before := {"V": (12.0, -3.0), "A": (0.5, -0.5)})
    if interrupted:
        rig.driver.wait_settled = lambda: (_ for _ in ()).throw(KeyboardInterrupt)
        with pytest.raises(KeyboardInterrupt):
            outcomes(rig, "nothing connected")
    else:
        outcomes(rig, "nothing connected")
    assert (rig.simulator.limits, is_live(rig.bench)) == (before, False)


def test_a_meters_own_warning_and_a_bridges_offset_reach_the_verdict():
    meter = joined("keysight-3458a", prepare=False)
    meter.simulator.errors.add(8)
    assert outcomes(meter)["remark"] == "warning"
    for offset, outcome in ((0.0, "passed"), (1e-12, "unconfirmed")):
        bridge = joined("ah-2700a", prepare=False)
        bridge.simulator.reference = offset
        assert outcomes(bridge, "nothing connected")["quick result"] == outcome


def test_a_recording_that_names_no_depth_is_replayed_with_the_steps_that_made_it(tmp_path):
    rig, path = joined("keithley-2182a", prepare=False), tmp_path / "old.recording"
    harmless.record(path, "it", type(rig.driver), rig.driver.settings, rig.link, rig.clock, "first look")
    path.write_text(path.read_text("utf-8").replace(f', "depth": {json.dumps("first look")}', ""), "utf-8")
    assert [each.check for each in replay(path)] == ["identity", "set-up", "reading", "reconnection"]
