import pytest
from pydantic import ValidationError
from support.benches import GPIB, SERIAL, SOCKET, conversation, joined, scripted

from nullpoint.drivers.faults import BadReply, InstrumentFault

MODEL, ROUTES = "keysight-34970a", {"ac": [101], "dc": [102]}
NO_ERROR = ("SYST:ERR?", '+0,"No error"')


def test_it_confirms_the_break_before_it_makes():
    with conversation(
        MODEL,
        *("ROUT:OPEN (@102)", ("ROUT:DONE?", ""), ("ROUT:DONE?", "0"), ("ROUT:DONE?", "1")),
        ("ROUT:CLOS? (@101,102)", "0,0"),
        *("ROUT:CLOS (@101)", ("ROUT:DONE?", "1"), NO_ERROR, ("ROUT:CLOS? (@101,102)", "1,0")),
        routes=ROUTES,
    ) as driver:
        driver.select("ac")


@pytest.mark.parametrize(
    ("reply", "serial"),
    [
        ("HEWLETT-PACKARD,34970A,0,13-2-2", None),
        ("Agilent Technologies,34972A,MY49021266,1.16-1.12-02-02", "MY49021266"),
        ("Keysight Technologies,DAQ970A,MY12345678,A.02.04-00.16-11.29-00.02-02-01", "MY12345678"),
    ],
)
def test_identities(reply, serial):
    assert scripted(MODEL, ("*IDN?", reply), routes=ROUTES).identify().serial == serial


@pytest.mark.parametrize("reply", ["0", ",0", "0,", "00,0", "0,0,0", "0,\xb5", ""])
def test_a_damaged_list_is_refused(reply):
    with pytest.raises(BadReply):
        scripted(MODEL, NO_ERROR, ("ROUT:CLOS? (@101,102)", reply), routes=ROUTES).verify(None)


@pytest.mark.parametrize("address", [GPIB, SERIAL, SOCKET])
def test_routes_are_never_joined_and_other_relays_are_left_alone(address):
    rig = joined(MODEL, address, prepare=False, routes={"ac": [101, 203], "dc": ["102", 203]})
    rig.simulator.execute("ROUT:CLOS (@101,120,203)")
    seen = []
    rig.bench.observers.append(lambda: seen.append(set(rig.bench.routes["it"])))
    rig.driver.prepare()
    for route in ("dc", "ac", "ac"):
        rig.driver.select(route)
    rig.driver.open()
    assert seen == [{"ac"}, set(), {"dc"}, set(), {"ac"}]
    assert rig.simulator.closed == {120}


def test_a_relay_that_stays_closed_stops_the_other_route():
    rig = joined(MODEL, routes=ROUTES)
    rig.driver.select("ac")
    rig.simulator.stuck.add(101)
    with pytest.raises(InstrumentFault, match="did not open"):
        rig.driver.select("dc")
    assert rig.bench.routes["it"] == {"ac"}
    with pytest.raises(InstrumentFault, match="should be none"):
        rig.driver.open()


@pytest.mark.parametrize("fault", ["trip", "power-cycle"])
def test_a_dropped_route_is_noticed(fault):
    rig = joined(MODEL, routes=ROUTES)
    rig.driver.select("dc")
    rig.strike(fault)
    with pytest.raises(InstrumentFault, match="closed channels are none"):
        rig.driver.verify("dc")


def test_it_waits_for_slow_relays():
    rig = joined(MODEL, routes=ROUTES, traits={"gap": "1 s"})
    rig.driver.select("ac")
    assert 1 < rig.clock.now() < 1.4


def test_a_channel_that_is_not_fitted_is_named_by_the_instrument():
    with pytest.raises(InstrumentFault, match="channel number out of range"):
        joined(MODEL, routes={"ac": [101], "dc": [121]})


@pytest.mark.parametrize(
    "routes",
    [{"ac": [1]}, {"ac": [401]}, {"ac": ["101);*RST"]}, {"ac": [101], "dc": ["101"]}, {}, {"ac": 101}],
)
def test_bad_routes_are_refused(routes):
    with pytest.raises(ValidationError):
        scripted(MODEL, routes=routes)


def test_ratings():
    refusal = scripted(MODEL, routes=ROUTES).refusal
    assert refusal(300, 0.1) is None
    for volts, amperes, words in ((-301, 0, "300 V"), (1, 1.1, "1 A"), (100, 0.6, "50 W")):
        assert words in refusal(volts, amperes)
