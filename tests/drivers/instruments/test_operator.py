"""The operator: at a console, and simulated."""

import io
import os

import pytest
from support.benches import joined, scripted

from nullpoint.drivers.faults import BadReply, InstrumentFault, LinkFault
from nullpoint.drivers.instruments.operator_console import ConsoleLink
from nullpoint.drivers.roles import Question

VOLTS = Question("Read the detector.", "in-phase", "V", -1e-3, 1e-3)
DIAL = Question("Read the dial.", "dial", "1", 0, 2000)


def at_console(keyboard, **entry):
    operator, screen = scripted("operator", address=None, **entry), io.StringIO()
    operator.link = ConsoleLink(io.StringIO(keyboard) if isinstance(keyboard, str) else keyboard, screen)
    return operator, screen


@pytest.mark.parametrize("slip", ["", "12", "12 mV", "12 µA", "nan V", "1,234 µV", "12 µV 3", "1e999 V"])
def test_a_slip_is_asked_again_and_the_typed_text_is_kept(slip):
    operator, screen = at_console(f"{slip}\n-12.5 uV\r\n")
    assert operator.enquire(VOLTS, {}) == (-12.5e-6, "-12.5 uV", "in-phase", "V")
    assert screen.getvalue().count("Not accepted") == 1


def test_a_refusal_does_not_confirm_an_instruction():
    operator, screen = at_console("no\n\n")
    operator.instruct("Move the cable.", {})
    assert screen.getvalue().count("Move the cable.") == 2
    with pytest.raises(InstrumentFault, match="not confirmed"):
        at_console("no\n" * 30)[0].instruct("Move the cable.", {})
    with pytest.raises(BadReply, match="outside 0 to 2000"):
        at_console("2001\n" * 30)[0].enquire(DIAL, {})


def test_a_closed_or_silent_console_confirms_nothing():
    with pytest.raises(LinkFault, match="is closed"):
        at_console("")[0].instruct("Move the cable.", {})
    read, write = os.pipe()
    with os.fdopen(read, encoding="utf-8") as keyboard, os.fdopen(write, "w", encoding="utf-8"):
        operator, _ = at_console(keyboard, patience="10 ms", timeout="10 ms")
        with pytest.raises(LinkFault, match="nobody answered"):
            operator.instruct("Move the cable.", {})


def test_a_prompt_survives_a_narrow_code_page():
    operator, _ = at_console("")
    screen = io.TextIOWrapper(io.BytesIO(), encoding="cp437")
    operator.link = ConsoleLink(io.StringIO("90 ohm\n"), screen)
    assert operator.enquire(Question("Heater of δ-1?", "resistance", "Ω", 1, 1e3), {}).value == 90
    assert b"Heater of" in screen.buffer.getvalue()


def test_the_simulated_operator_does_what_is_asked_and_takes_time():
    rig = joined("operator", None)
    rig.inputs.answers.extend([None, -1.2345678901e-5, 1234.0])
    rig.driver.instruct("Set the dials.", {"do": "dial"})
    assert rig.driver.enquire(VOLTS, {"do": "read"}).value == -1.2345678901e-5
    assert rig.driver.enquire(DIAL, {"do": "read"}).value == 1234
    assert [each["do"] for each in rig.inputs.asked] == ["dial", "read", "read"]
    assert rig.clock.now() == pytest.approx(60, abs=0.1)


def test_a_late_answer_is_not_taken_for_the_next_question():
    rig = joined("operator", None)
    rig.inputs.answers.extend([1e-6, 2e-6])
    rig.driver.enquire(VOLTS, {})
    rig.simulator.reply('{"id": 1, "answer": "9 uV"}')
    assert rig.driver.enquire(VOLTS, {}).value == 2e-6


@pytest.mark.parametrize("damage", ["noise", "start-lost", "end-lost", "spliced"])
def test_a_damaged_answer_is_never_a_wrong_number(damage):
    rig = joined("operator", None)
    rig.inputs.answers.append(1e-6)
    rig.strike("garbled", damage=damage)
    with pytest.raises(BadReply):
        rig.driver.enquire(VOLTS, {})
