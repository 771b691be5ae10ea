import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.benches import GPIB, SERIAL, SOCKET, conversation, joined, scripted

from nullpoint.config.circuit import Output
from nullpoint.drivers.faults import BadReply, InstrumentFault, LinkFault, WrongInstrument

F57, F55 = MODELS = ["fluke-5720a", "fluke-5522a"]
LINKED = [(model, address) for model in MODELS for address in (GPIB, SERIAL, SOCKET)]
NO_FAULT = ("FAULT?", "0")


def operating(model=F57, address=GPIB, output=None, **keys):
    rig = joined(model, address, **keys)
    rig.driver.set(output or Output(1.4, "V"))
    rig.driver.operate()
    rig.driver.wait_settled()
    return rig


def drive(rig):
    return rig.bench.drives["it", 1]


def test_conversation_of_the_5720a():
    made = ("OUT?", "1.400000E+00,V,1.000000E+03")
    with conversation(
        F57,
        *(("OUT?", "0.000000E+00,V,0"), "LIMIT 1.5 V, -1.5 V", NO_FAULT),
        ("LIMIT?", "1.5000,-1.5000,2.2000,-2.2000"),
        *(("ISR?", "6144"), "OUT 1.4 V, 1000 HZ", NO_FAULT, made, ("ISR?", "6144")),
        *(made, "OPER", NO_FAULT, ("ISR?", "6145"), ("ISR?", "6145")),
        *(("ISR?", "6145"), ("ISR?", "2049"), ("ISR?", "6145")),  # the first "settled" is stale
        *(("ISR?", "6145"), made, NO_FAULT),
        *("STBY", ("ISR?", "6145"), ("ISR?", "6145"), ("ISR?", "6144")),  # the operate bit lingers
    ) as driver:
        driver.limit(1.5, "V")
        assert driver.set(Output(1.4, "V", 1e3)) == (1.4, "V", 1e3)
        driver.operate()
        driver.wait_settled()
        driver.verify()
        driver.standby()


@pytest.mark.parametrize(
    ("model", "reply", "serial"),
    [
        (F57, "FLUKE,5720A,5248000,1.0+B+*", "5248000"),
        ("fluke-5700a", "FLUKE,5700A,5248000,1.0+B+*", "5248000"),
        ("fluke-5730a", "FLUKE,5730A,5248000,1.0+B+*", "5248000"),
        (F55, "FLUKE,5522A,1972905,1.1+1.3+1.8", "1972905"),
    ],
)
def test_identities(model, reply, serial):
    assert scripted(model, ("*IDN?", reply)).identify().serial == serial
    with pytest.raises(WrongInstrument):
        scripted(F57 if model == F55 else F55, ("*IDN?", reply)).identify()


def setting(model, command, reply):
    if model == F57:
        status, no_fault = [("ISR?", "6144")], NO_FAULT
    else:
        status, no_fault = [("ISR?", "6144"), ("OPER?", "0")], ("ERR?", '0,"No Error"')
    return scripted(model, *status, command, no_fault, ("OUT?", reply), *status)


@pytest.mark.parametrize(
    ("model", "command", "reply", "output"),
    [
        (F57, "OUT -15.2 V, 0 HZ", "-1.520000E+01,V,0.000000E+00", Output(-15.2, "V")),
        (F57, "OUT -15.2 V, 0 HZ", "-1.520000E+01,V,0", Output(-15.2, "V")),
        (F57, "OUT 0.1883 A, 442 HZ", "1.883E-01,A,4.42E+02", Output(0.1883, "A", 442)),
        (F55, "OUT 0 V, 0 HZ", "0.0000000E+00,V,0E+00,0,0.00E+00", Output(0, "V")),
        (F55, "OUT 1.5 V, 50 HZ", "1.5000000E+00,V,0E+00,0,5.00E+01", Output(1.5, "V", 50)),
    ],
)
def test_the_sheets_replies_are_read_and_damage_never_changes_them(model, command, reply, output):
    assert setting(model, command, reply).set(output) == output
    refused = 0
    for cut in range(1, len(reply)):
        for damaged in (reply[cut:], reply[:cut], reply[:cut] + reply):
            try:
                assert setting(model, command, damaged).set(output) == output  # "0" for "0.00E+00"
            except InstrumentFault:
                refused += 1
    assert refused >= 3 * (len(reply) - 1) - 3


def test_a_second_output_of_a_5522a_is_refused():
    with pytest.raises(BadReply):
        setting(F55, "OUT 1 V, 0 HZ", "1.0000000E+00,V,1.0E+00,A,0.00E+00").set(Output(1, "V"))


@pytest.mark.parametrize("status", ["6145", "2049"])
def test_a_damaged_status_never_confirms_standby(status):
    for cut in range(1, 4):
        for damaged in (status[cut:], status[:cut], status[:cut] + status):
            driver = scripted(F57, "STBY", ("ISR?", status), *[("ISR?", damaged)] * 100)
            with pytest.raises(InstrumentFault):
                driver.standby()


@pytest.mark.parametrize("model", MODELS)
@given(
    exponent=st.floats(-5, 3.1),
    sign=st.sampled_from([-1, 1]),
    unit=st.sampled_from("VA"),
    hertz=st.one_of(st.just(0.0), st.floats(0.9, 6.2).map(lambda power: float(f"{10**power:.4g}"))),
)
def test_driver_and_simulator_agree_on_what_can_be_made(model, exponent, sign, unit, hertz):
    rig, output = joined(model), Output(10**exponent * (1 if hertz else sign), unit, hertz)
    if rig.driver.refusal(output, math.inf if unit == "V" else 0):
        rig.driver.send(f"OUT {output.amplitude:.9E} {unit}, {hertz:.9E} HZ")
        assert rig.simulator.queue
    else:
        made = rig.driver.set(output)
        assert (drive(rig).amplitude, drive(rig).unit, drive(rig).frequency) == made
        assert drive(rig).resistance == rig.driver.series_resistance(output)


@pytest.mark.parametrize(
    ("model", "asked", "made", "ohms"),
    [
        (F57, Output(1.41234567, "V"), Output(1.412346, "V"), 0),
        (F57, Output(3.1234567, "V", 1234.56), Output(3.12346, "V", 1235), 0),
        (F57, Output(-0.2199999, "V"), Output(-0.2199999, "V"), 50),
        (F57, Output(0.21999999, "V", 1e3), Output(0.22, "V", 1e3), 0),
        (F57, Output(0.002, "V", 1.1999e6), Output(0.002, "V", 1.1999e6), 50),
        (F57, Output(0.01, "A"), Output(0.01, "A"), 0),
        (F55, Output(0.3, "V"), Output(0.3, "V"), 50),
        (F55, Output(1.41234567, "V", 53), Output(1.41235, "V", 53), 0),
    ],
)
def test_resolution_and_series_resistance(model, asked, made, ohms):
    rig = joined(model)
    assert rig.driver.set(asked) == made
    assert rig.driver.series_resistance(asked) == drive(rig).resistance == ohms


@pytest.mark.parametrize(
    ("model", "good", "bad", "load", "words"),
    [
        (F57, (1100, "V"), (-1101, "V"), 1e6, "outside"),
        (F57, (1, "V", 1.1999e6), (1, "V", 1.2e6), 1e3, "outside"),
        (F57, (1, "V", 10), (1, "V", 9), 1e3, "outside"),
        (F57, (1, "V", 10), (-1, "V", 10), 1e3, "outside"),
        (F57, (22, "V", 1e6), (23, "V", 1e6), 1e4, "volts times hertz"),
        (F57, (1000, "V", 1e3), (1000, "V", 2e3), 1e6, "1.1 kV range"),
        (F57, (250, "V", 20), (251, "V", 20), 1e6, "250 V"),
        (F57, (5, "V"), (5.1, "V"), 100, "50 mA"),
        (F57, (1000, "V"), (1001, "V"), 5e4, "20 mA"),
        (F57, (0.2, "V"), (0.22, "V"), 1, "50 mA"),
        (F57, (0.1, "A"), (0.11, "A"), 100, "10 V"),
        (F57, (0.07, "A", 1e3), (0.08, "A", 1e3), 100, "7 V"),
        (F57, (1.4, "A", 1e3), (1.5, "A", 1e3), 1, "1.4 V"),
        (F57, (0.01, "A", 1e4), (0.01, "A", 2e4), 1, "10 kHz"),
        (F57, (1, "V"), (math.nan, "V"), 1e3, "cannot"),
        (F55, (1, "V"), (1.4, "V"), 112, "10 mA"),
        (F55, (32, "V"), (33, "V"), 4e3, "5 mA"),
    ],
)
def test_refusals(model, good, bad, load, words):
    driver = scripted(model)
    assert driver.refusal(Output(*good), load) is None
    assert words in driver.refusal(Output(*bad), load)


@pytest.mark.parametrize("model", MODELS)
def test_the_limit_is_stored_in_the_instrument_and_is_raised_when_needed(model):
    rig = joined(model)
    rig.driver.limit(0.5, "V")
    rig.strike("power-cycle")
    rig.driver.prepare()
    with pytest.raises(InstrumentFault, match="outside the limits"):
        rig.driver.set(Output(1, "V"))
    rig.driver.limit(1.4999996, "V")
    assert 1.49999 <= rig.driver.set(Output(1.4999996, "V", 1e3)).amplitude < 1.4999996  # never rounded up
    with pytest.raises(InstrumentFault, match="above its limit"):
        rig.driver.set(Output(-1.5, "V"))
    rig.driver.send("OUT -1.501 V, 0 HZ")
    assert drive(rig).frequency == 1e3
    rig.driver.send("*CLS")
    rig.driver.limit(1, "V")
    assert (drive(rig).amplitude, rig.simulator.limits["V"]) == (0, (1, -1))


def test_a_limit_that_did_not_take_is_noticed():
    start = (("OUT?", "0,V,0"), "LIMIT 0.1 A, -0.1 A", NO_FAULT)
    with pytest.raises(InstrumentFault, match="its limits read"):
        scripted(F57, *start, ("LIMIT?", "0.1,-0.1,2.2,-2.2")).limit(0.1, "A")


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("drops", [True, False])
@pytest.mark.parametrize("output", [(-1.4, "V"), (1.4, "V", 1e3), (40, "V"), (0.01, "A")])
def test_a_setting_leaves_the_output_as_it_was(model, drops, output):
    rig = operating(model, traits={"standby_between_dc_and_ac": drops})
    rig.driver.set(Output(*output))
    rig.driver.verify()
    assert drive(rig).on
    rig.driver.standby()
    rig.driver.set(Output(50, "V", 100))
    assert not drive(rig).on


@pytest.mark.parametrize(
    ("output", "scale", "seconds"), [((1.3, "V"), 1, 3), ((-1.4, "V"), 1, 4), ((1.3, "V"), 0.1, 0.3)]
)
def test_it_waits_on_the_settled_bit(output, scale, seconds):
    rig = operating(bench={"time_scale": scale})
    began = rig.clock.now()
    rig.driver.set(Output(*output))
    rig.driver.wait_settled()
    assert seconds <= rig.clock.now() - began < seconds * 1.25 + 0.06


def test_an_output_that_never_settles_ends_the_wait():
    with pytest.raises(InstrumentFault, match="did not settle"):
        operating(traits={"dc_settling": "1 h"})


@pytest.mark.parametrize(("model", "address"), LINKED)
@pytest.mark.parametrize("fault", ["trip", "local", "power-cycle"])
@pytest.mark.parametrize("call", ["verify", "wait_settled", "set"])
def test_faults_are_noticed_and_standby_still_works(model, address, fault, call):
    rig = operating(model, address)
    rig.strike(fault)
    with pytest.raises(InstrumentFault):
        getattr(rig.driver, call)(*[Output(40, "V")] * (call == "set"))
    assert drive(rig).amplitude != 40
    if not rig.driver.trusted:
        rig.driver.resynchronise()
    rig.driver.standby()
    assert not drive(rig).on


@pytest.mark.parametrize("model", MODELS)
def test_a_changed_setting_is_noticed_and_never_switched_on(model):
    rig = operating(model)
    rig.simulator.execute("OUT 1.400002 V")
    with pytest.raises(InstrumentFault, match="it is set to"):
        rig.driver.verify()
    rig.driver.standby()
    with pytest.raises(InstrumentFault, match="it is set to"):
        rig.driver.operate()
    assert not drive(rig).on


def test_an_offset_keyed_in_at_the_panel_is_noticed():
    with pytest.raises(InstrumentFault, match="an offset is on"):
        scripted(F57, ("ISR?", "6401"), NO_FAULT).verify()


@pytest.mark.parametrize(("model", "address"), LINKED)
def test_standby_needs_no_preparation(model, address):
    rig = operating(model, address)
    rig.strike("local")
    type(rig.driver)("it", rig.driver.settings, rig.link, rig.clock).standby()
    assert not drive(rig).on


@pytest.mark.parametrize(("model", "address"), LINKED)
def test_standby_is_sent_on_a_distrusted_link_but_not_confirmed(model, address):
    rig = operating(model, address)
    rig.strike("timeout")
    for call in (rig.driver.verify, rig.driver.standby):
        with pytest.raises(LinkFault):
            call()
    assert not drive(rig).on


def test_serial_set_up_and_the_stations_keys():
    rig = operating(F57, SERIAL, Output(1, "V", 1e3), external_guard=True, ac_transfers=False)
    rig.driver.release()
    assert {"REMOTE", "SP_SET COMP", "XFER OFF"} <= set(rig.link.sent)
    assert rig.simulator.guard
    assert not rig.simulator.remote


@pytest.mark.parametrize(
    ("commands", "code"),
    [
        ("OUT 1200 V", 816),
        ("OUT 1 V, 2 MHZ", 818),
        ("OUT 100 V, 1 MHZ", 820),
        ("OUT 1 V, 1 MHZ;OUT 100 V", 820),
        ("OUT 1,5 V", 2206),
        ("OUT", 2201),
        ("OUT 2 V;LIMIT 1 V, -1 V", 856),
        ("VOLT 1", 2200),
        ("OPER?", 2200),
        ("REMOTE", 2211),
        ("WBAND ON", 800),
    ],
)
def test_the_simulated_5720a_gives_the_sheets_faults(commands, code):
    rig = joined(F57)
    rig.driver.send(commands)
    assert rig.driver.ask("FAULT?") == str(code)


def test_the_simulated_5720a_has_the_sheets_traps():
    driver = joined(F57).driver
    assert driver.ask("OUT 100 MV, 1 KHZ;OUT 10 V;OUT?;RANGE?") == "1.000000E+01,V,1.000000E+03;AC22V"
    assert int(driver.ask("OPER;OUT 22 V;ISR?")) & 1 == 0
    driver.send("NONSENSE")
    driver.send("OPER")
    assert int(driver.ask("ISR?")) & 1 == 0


def test_a_5720a_in_its_factory_terminal_mode_is_made_to_answer_plainly():
    rig = joined(F57, SERIAL, prepare=False)
    read = rig.link.read

    def wordy(end, timeout):  # the real prose is not on record
        reply = read(end, timeout)
        return reply if "SP_SET COMP" in rig.link.sent or b"FLUKE" in reply else b"The value is " + reply

    rig.link.read = wordy
    rig.driver.resynchronise()
    rig.driver.standby()  # the runner does this before `prepare`
    assert "SP_SET COMP" in rig.link.sent


def test_a_5522a_is_left_alone_while_it_stores_its_limit():
    rig = joined(F55, timeout="1 s")
    write, times = rig.link.write, []
    rig.link.write = lambda data: times.append(rig.clock.now()) or write(data)
    rig.link.sent.clear()
    rig.driver.limit(1.5, "V")
    place = rig.link.sent.index("LIMIT 1.5 V, -1.5 V")
    assert times[place + 1] - times[place] >= 2


def test_the_limits_are_read_in_the_form_that_the_manual_prints():
    start = (("OUT?", "0.0000000E+00,V,0E+00,0,0.00E+00"), "LIMIT 1020 V, -1020 V", ("ERR?", '0,"No Error"'))
    with conversation(F55, *start, ("LIMIT?", "1020.0000,-1020.0000, 20.5000, -20.5000")) as driver:
        driver.limit(1020, "V")
