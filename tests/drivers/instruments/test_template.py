import cmath
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError
from support.benches import Joined, conversation, scripted
from support.boxes import BOXES

from nullpoint.drivers.faults import BadReply, InstrumentFault, WrongInstrument
from nullpoint.drivers.instruments.template import Template


def box(name, *exchanges, **changes):
    entry = BOXES[name] | changes
    return scripted(entry.pop("model"), *exchanges, **entry)


def test_the_role_and_what_is_unconfirmed_follow_from_the_description():
    found = {name: Template.for_entry(entry) for name, entry in BOXES.items()}
    assert {name: (*driver.roles(), sorted(driver.cannot)) for name, driver in found.items()} == {
        "switch": ("switch", ["errors"]),
        "bytes": ("switch", ["errors", "identity", "readback"]),
        "divider": ("injection", ["errors", "identity"]),
        "tapped": ("injection", ["errors", "identity", "readback"]),
        "logger": ("room-logger", ["errors", "identity"]),
    }


def test_a_switch_breaks_and_confirms_before_it_makes():
    exchanges = [(b"K1 OFF\r\n", "OK"), ("K2 OFF", "OK"), ("K?", "00"), ("K2 ON", "OK"), ("K?", "01")]
    with conversation(
        "template", *exchanges, **{k: v for k, v in BOXES["switch"].items() if k != "model"}
    ) as it:
        it.select("dc")
    with pytest.raises(InstrumentFault, match="'10'"):
        box("switch", *exchanges[:2], ("K?", "10")).select("dc")


def test_a_refused_command_does_not_stop_the_rest_of_open():
    switch = box("switch", ("K1 OFF", "ERR"), ("K2 OFF", "OK"))
    with pytest.raises(BadReply, match="ERR"):
        switch.open()
    assert not switch.link.exchanges


def test_the_simulated_switch_joins_routes_that_are_not_opened():
    rig = Joined({"it": BOXES["switch"]})
    rig.driver.select("ac")
    assert rig.driver.ask("K2 ON") == "OK" and rig.bench.routes["it"] == {"ac", "dc"}
    with pytest.raises(InstrumentFault):
        rig.driver.verify("ac")


def test_raw_bytes_have_no_line_end():
    switch = box("bytes", b"\xa1", b"\n", b"\x00")
    switch.select("ac")
    switch.select("dc")
    switch.open()
    assert not switch.link.exchanges
    rig = Joined({"it": BOXES["bytes"]})
    rig.simulator.receive(b"\xa1\n")
    assert rig.bench.routes["it"] == {"dc"}


def test_identity():
    assert box("switch", ("ID?", "RELAYBOX 017 v2.1")).identify() == ("RELAYBOX 017 v2.1", "017")
    with pytest.raises(WrongInstrument):
        box("switch", ("ID?", "OTHER"), ("ID?", "OTHER")).identify()
    with pytest.raises(BadReply):
        box("switch", ("ID?", "OK", "RELAYBOX 017 v2.1")).identify()


def test_a_divider_gives_what_its_decades_can_set():
    exchanges = ["A 0.012346", "B -0.500000", ("AB?", "+.012346;-0.5")]
    in_phase, quadrature = box("divider", *exchanges).inject(1.234567e-3 - 0.05j, 1592)
    assert (in_phase.value, quadrature.value) == pytest.approx((1.2346e-3, -0.05), rel=1e-12)
    with pytest.raises(InstrumentFault, match="reads"):
        box("divider", *exchanges[:2], ("AB?", "0.012345;-0.5")).inject(1.234567e-3 - 0.05j, 1592)
    with pytest.raises(InstrumentFault, match="beyond"):
        box("divider").inject(0.1, 1592)
    box("tapped", "R0.4000000,0.5000012").inject(-0.1 + 1.2e-6j, 1592)


@pytest.mark.parametrize("name", ["divider", "tapped"])
def test_a_simulated_divider_injects(name):
    rig = Joined({"it": BOXES[name]})
    rig.driver.inject(0.003 - 0.004j, 1592)
    drive = rig.bench.drives["it", 1]
    assert cmath.rect(drive.amplitude, math.radians(drive.phase)) == pytest.approx(0.003 - 0.004j)


def logged(reply):
    return box("logger", ("TH", reply), ("P", "P=1013.2 hPa")).conditions()[:3]


def test_a_logger_converts_units_and_its_pattern_is_plain_text():
    assert logged("(T= 73.4, RH=45) [.*]") == (23.0, 45.0, 101320.0)
    for wrong in ("T=73.4, RH=45 a", "(T=nan, RH=45) []", "(T=73,4, RH=45) []", "(T=734, RH=45) []"):
        with pytest.raises(BadReply):
            logged(wrong)


@given(st.integers(0, 16), st.characters(min_codepoint=128, max_codepoint=255))
def test_a_damaged_reply_is_refused(at, byte):
    reply = "(T=73.4, RH=45) []"
    with pytest.raises(BadReply):
        logged(reply[:at] + byte + reply[at + 1 :])


def reads(reply):
    return {"read": [{"ask": "T", "reply": reply}]}


@pytest.mark.parametrize(
    ("name", "changes", "cause"),
    [
        ("logger", reads("{temperature}"), "give the unit"),
        ("logger", reads("{temperature V}"), "does not convert"),
        ("logger", reads("{temprature °C}"), 'mean "temperature"'),
        ("logger", reads("{temperature.__class__}"), "no field"),
        ("logger", reads("{text}{humidity %}"), "separator"),
        ("logger", reads("{humidity %} {humidity %}"), "2 times"),
        ("logger", reads("{humidity %"), "lone brace"),
        ("logger", reads("{text}"), "no quantity"),
        ("logger", reads("{text} {text} {text} {text} {humidity %}"), "at most"),
        ("logger", {"role": "meter"}, "'switch', 'divider' or 'logger'"),
        ("switch", {"routes": {"ac": [1], "dc": [2]}}, "raw byte"),
        ("switch", {"open": ["K1 OFF\r\nK2 OFF"]}, "by itself"),
        ("switch", {"open": ["K1 ON"]}, "would make"),
        ("switch", {"open": ["Ω"]}, "one byte"),
        ("switch", {"readback": {"ask": "?", "open": "0", "routes": {"ac": "1"}}}, "each of ac, dc"),
        ("switch", {"readback": {"ask": "?", "open": "0", "routes": {"ac": "1", "dc": "0"}}}, "different"),
        ("divider", {"set": ["A {in_phase}"]}, "quadrature"),
        ("divider", {"zero": 0.12345678}, "6 decades"),
    ],
)
def test_a_wrong_description_is_refused(name, changes, cause):
    with pytest.raises(ValidationError, match=cause) as refused:
        box(name, **changes)
    assert refused.value.error_count() == 1
