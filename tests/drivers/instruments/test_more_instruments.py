"""The 8508A, the relay boards and the loggers: against their sheets' replies, and their simulators."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError
from support.benches import SERIAL, SOCKET, conversation, joined, scripted

from nullpoint.drivers.faults import BadReply, InstrumentFault, Overload, WrongInstrument

ROUTES = {"ac": [0], "dc": [11]}
STILL = {"room": {"temperature": "21.5 °C", "humidity": "43 %", "pressure": "987.6 hPa"}}
STILL["room"] |= {"temperature_swing": "0 K", "humidity_swing": "0 %", "pressure_swing": "0 Pa"}
EXTENDED_1620 = "1,1,25.629,C,29.32,%,2003,9,16,11,2,38"
EXTENDED_1529 = "1,2,0.0011,mV,14,5,35,2000,9,5"


def test_a_metas_transfer_is_one_byte_and_goes_straight_across():
    with conversation("metas-acdc-switch", b"\x02", b"\x04", b"\x06", b"\x02") as switch:
        switch.resynchronise()
        assert switch.identify() == ("", None)
        switch.prepare()
        switch.select("ac")
        switch.select("dc")
        switch.verify("dc")
        switch.open()
    rig = joined("metas-acdc-switch", routes={"ac": ["dc"], "dc": ["ac"]})
    rig.driver.select("ac")
    seen = []
    rig.inputs.changed = lambda: seen.append(rig.bench.routes["it"])
    rig.driver.select("dc")
    assert seen == [{"dc"}] and rig.link.sent[-1] == "\x04" and not rig.bench.harm


def test_the_metas_simulator_objects_to_other_bytes_and_may_stay_connected():
    rig = joined("metas-acdc-switch", traits={"reset_connects": "dc"})
    assert rig.bench.routes["it"] == {"dc"}
    rig.driver.send("4")
    assert len(rig.bench.harm) == 2
    with pytest.raises(ValidationError, match="one input"):
        scripted("metas-acdc-switch", routes={"ac": [4]})


def test_an_unknown_rating_is_not_guessed():
    assert scripted("metas-acdc-switch").refusal(10, 0.02) is None
    assert "rated_voltage" in scripted("metas-acdc-switch").refusal(100, 0.02)
    assert "rated_current" in scripted("metas-acdc-switch").refusal(1, 2)
    rated = scripted("metas-acdc-switch", rated_voltage="200 V")
    assert rated.refusal(100, 0.02) is None and rated.refusal(201, 0.02)


def meter_reading(reply):
    setup = ("TRG_SRCE EXT", "INPUT FRONT", "DCV 0.1,RESL7,FILT_OFF,FAST_ON,TWO_WR", "DELAY 0")
    meter = scripted("fluke-8508a", *setup, ("*ESR?", "0"), ("X?", reply), ("*ESR?", "0"))
    assert meter.configure(0.1, 10) == 2.0
    meter.start()
    return meter.fetch().value


def test_8508a_replies():
    with conversation("fluke-8508a", ("*IDN?", "FLUKE,8508A,1234,1.0")) as meter:
        assert meter.identify().serial == "1234"
    with pytest.raises(WrongInstrument):
        scripted("fluke-8508a", ("*IDN?", "FLUKE,8588A,1234,1.0")).identify()
    assert meter_reading("-7.00012E-03") == -7.00012e-3
    for overload in ("+200.0000E+33", "-200.0000E+33"):
        with pytest.raises(Overload):
            meter_reading(overload)
    with pytest.raises(BadReply, match="range"):
        meter_reading("+7.00012E+03")


@pytest.mark.parametrize(("largest", "chosen"), [(0.19999, "0.1"), (0.2, "1"), (2, "10"), (1050, "1000")])
def test_8508a_ranges_hold_the_level(largest, chosen):
    rig = joined("fluke-8508a", resolution=8, traits={"noise": "0 V"})
    rig.inputs.volts["it"] = -largest
    assert rig.driver.configure(largest, 500) == 25.0
    assert f"DCV {chosen},RESL8,FILT_OFF,FAST_OFF,TWO_WR" in rig.link.sent
    assert rig.driver.fetch().value == pytest.approx(-largest, rel=1e-8)
    _, start, end = rig.inputs.windows[-1]
    assert end - start == pytest.approx(25.0)


def test_8508a_errors_and_a_power_cut_are_noticed():
    rig = joined("fluke-8508a")
    for command, cause in (("SYST:ERR?", "unknown command"), ("DCV 2000", "execution error 1013")):
        rig.driver.send(command)
        with pytest.raises(InstrumentFault, match=cause):
            rig.driver.check_errors()
    rig.driver.configure(0.1, 10)
    rig.strike("power-cycle")
    for cause in ("off and on", "lost its settings"):
        with pytest.raises(InstrumentFault, match=cause):
            rig.driver.fetch()


def test_8508a_can_be_configured_over_an_unfetched_reading():
    rig = joined("fluke-8508a", traits={"noise": "0 V"})
    rig.driver.configure(0.1, 10)
    rig.driver.start()
    rig.driver.configure(1, 10)
    rig.inputs.volts["it"] = 0.5
    assert rig.driver.fetch().value == 0.5


@pytest.mark.parametrize("reply", [b"relay read 0\n\ron\n\r>", b"relay read 0\r\non\r\n>"])
def test_numato_reply(reply):
    with conversation("numato-relay", (b"relay read 0\r", reply), routes={"ac": [0]}) as board:
        board.verify("ac")


@pytest.mark.parametrize(("digits", "eleven"), [(1, "B"), (2, "11"), (3, "011")])
def test_numato_breaks_and_confirms_before_it_makes(digits, eleven):
    rig = joined("numato-relay", SERIAL, routes=ROUTES, digits=digits, traits={"power_on": [0, 5, 11]})
    assert rig.bench.routes["it"] == set()
    rig.driver.select("dc")
    rig.link.sent.clear()
    rig.driver.select("ac")
    zero = "0" * digits
    assert rig.link.sent == [
        f"relay off {eleven}",
        f"relay read {eleven}",
        f"relay on {zero}",
        f"relay read {zero}",
    ]
    assert rig.bench.routes["it"] == {"ac"}
    assert rig.driver.ask("relay readall").split()[2] == "00000021"  # relay 5 is someone else's


def test_numato_does_not_make_while_another_relay_is_stuck():
    stuck = [("relay off B", "relay off B\n\r"), ("relay read B", "relay read B\n\ron\n\r")]
    with (
        conversation("numato-relay", *stuck, routes=ROUTES) as board,
        pytest.raises(InstrumentFault, match="11"),
    ):
        board.select("ac")


def test_numato_names_a_route_that_it_lacks():
    with pytest.raises(InstrumentFault, match='no route "rf"'):
        joined("numato-relay", SERIAL, routes=ROUTES).driver.verify("rf")


def test_numato_releases_every_relay_though_replies_are_lost():
    rig = joined("numato-relay", SERIAL, routes=ROUTES)
    rig.driver.select("dc")
    rig.strike("timeout", replies=9)
    with pytest.raises(InstrumentFault):
        rig.driver.open()
    assert rig.bench.routes["it"] == set()


@pytest.mark.parametrize("relay", [32, -1, "0\rreset"])
def test_numato_relay_numbers_are_checked(relay):
    with pytest.raises(ValidationError, match="0 to 31"):
        scripted("numato-relay", routes={"ac": [relay]})


def dewk(reply):
    again = ("FORM:TDST:STAT 1", ("MEAS? 1", reply), ("UNIT:TEMP?", "C"))
    return scripted("fluke-1620a", ("MEAS? 1", reply), *again, address=SERIAL).conditions()[:3]


def test_1620a_replies():
    for identity in ("HART,1620,A63,1.10", "FLUKE,1620A,A63,1.10"):
        assert scripted("fluke-1620a", ("*IDN?", identity)).identify().serial == "A63"
    assert dewk(EXTENDED_1620) == (25.629, 29.32, None)
    assert dewk("25.576,29.30") == (25.576, 29.30, None)
    assert dewk("1,1,77.000,F,29.32,%,2003,9,16,11,2,38")[0] == 25.0
    assert dewk("1,1,0.000,C,0.00,%,2003,9,16,11,2,38") == (None, None, None)
    for other in ("25.582,29.32,26.341,37.96", "1,2,25.629,C,29.32,%,2003,9,16,11,2,38"):
        with pytest.raises(BadReply, match="channel 1"):
            dewk(other)


def chub(reply):
    again = ("FORM:STAM ON", ("FETC? 2", reply))
    return scripted("fluke-1529", ("FETC? 2", reply), *again, channel=2).conditions()[:3]


def test_1529_replies():
    assert scripted("fluke-1529", ("*IDN?", "HART,1529,A12345,1.11")).identify().serial == "A12345"
    with pytest.raises(BadReply, match=r"shows 0\.0011 mV"):
        chub(EXTENDED_1529)
    assert chub(EXTENDED_1529.replace("0.0011,mV", "296.1511,K")) == (pytest.approx(23.0011), None, None)
    # A bare number has no unit; then an input value, a 1594A's reply, and an open probe.
    for other in ("0.0000011", "100.0291, 0.0000", "231.92811,C,4,2009-03-23 14:33:20"):
        with pytest.raises(BadReply):
            chub(other)
    with pytest.raises(BadReply, match="of a room"):
        chub(EXTENDED_1529.replace("0.0011,mV", "999.9,C"))


@pytest.mark.parametrize("model", ["fluke-1620a", "fluke-1529"])
@pytest.mark.parametrize("traits", [{}, {"echo": True}, {"line_feed": False, "unit": "F"}])
def test_hart_menu_options_and_a_power_cut_change_nothing(model, traits):
    rig = joined(model, SERIAL, bench=STILL, traits=traits, channel=2)
    assert rig.driver.conditions().temperature == pytest.approx(21.5, abs=1e-3)
    rig.strike("power-cycle")
    assert rig.driver.conditions().temperature == pytest.approx(21.5, abs=1e-3)


@pytest.mark.parametrize("model", ["fluke-1620a", "fluke-1529"])
def test_a_sample_repeated_for_too_long_is_missing(model):
    rig = joined(model, SERIAL, traits={"period": "1 h"})
    found = []
    for _ in range(4):
        found.append(rig.driver.conditions().temperature is not None)
        rig.clock.sleep(250)
    assert found == [True, True, True, False]


def ithx(reply):
    return scripted("omega-ithx", ("*SRTC", reply), ("*SRH", "057.0"), address=SOCKET).conditions()[:3]


def test_omega_replies():
    assert ithx("019.4") == (19.4, 57.0, None)
    with conversation("omega-ithx", ("*SRTC", "Serial Time Out", ""), ("*SRH", "057.0")) as logger:
        assert logger.conditions()[:2] == (None, 57.0)
    for unasked in (",057.0", "T75.7F", "P1014.9mbar"):
        with pytest.raises(BadReply):
            ithx(unasked)
    with pytest.raises(BadReply, match="humidity of a room"):  # a pressure, from the other model
        scripted("omega-ithx", ("*SRTC", "019.4"), ("*SRH", "987.6")).conditions()


def test_omega_after_idling_a_lost_link_and_a_late_reply():
    rig = joined("omega-ithx", SOCKET, bench=STILL, barometer=True)
    rig.clock.sleep(61)
    assert rig.driver.conditions()[:3] == (21.5, 43.0, 98760.0)
    assert rig.clock.now() < 63  # no timeout was spent on finding the connection gone
    rig.strike("dropped")
    assert rig.driver.conditions()[:3] == (21.5, 43.0, 98760.0)
    rig = joined("omega-ithx", SERIAL, bench=STILL, probe=2)
    rig.strike("late-reply")
    assert rig.driver.conditions()[:3] == (21.5, 43.0, None)


PARSERS = [
    (meter_reading, "-7.00012E-03"),
    (dewk, EXTENDED_1620),
    (chub, EXTENDED_1529.replace("0.0011,mV", "23.0011,C")),
    (ithx, "019.4"),
    (
        lambda reply: scripted("numato-relay", ("relay read 0", reply), routes={"ac": [0]}).verify("ac"),
        "relay read 0\n\ron",
    ),
]


@pytest.mark.parametrize(("parse", "reply"), PARSERS)
@given(data=st.data())
def test_a_foreign_byte_anywhere_is_refused(parse, reply, data):
    parse(reply)
    at = data.draw(st.integers(0, len(reply) - 1))
    byte = data.draw(st.sampled_from("\x00\x7f?_#*") | st.characters(min_codepoint=128, max_codepoint=255))
    with pytest.raises(BadReply):
        parse(reply[:at] + byte + reply[at + data.draw(st.integers(0, 1)) :])


@pytest.mark.parametrize(("parse", "reply"), PARSERS)
def test_half_a_reply_never_gives_another_value(parse, reply):
    whole = parse(reply)
    for cut in range(1, len(reply)):
        for damaged in (reply[:cut], reply[cut:], reply[:cut] + reply):
            try:
                found = parse(damaged)
            except InstrumentFault:
                continue
            assert found == whole, damaged
