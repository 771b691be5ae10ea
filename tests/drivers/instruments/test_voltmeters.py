import math
import statistics

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.benches import GPIB, SERIAL, SOCKET, Joined, conversation, joined, scripted

from nullpoint.drivers.faults import BadReply, InstrumentFault, LinkFault, Overload, WrongInstrument

HP, KEITHLEY, HP3458 = METERS = ["keysight-34420a", "keithley-2182a", "keysight-3458a"]
LINKED = [(model, address) for model in (HP, KEITHLEY) for address in (GPIB, SERIAL, SOCKET)] + [
    (HP3458, GPIB)
]
QUIET = {"noise": "0 V", "offset": "0 V"}


def meter(model, address=GPIB, volts=7e-3, nplc=10, traits=QUIET, **entry):
    rig = joined(model, address, traits=traits, **entry)
    rig.inputs.volts["it"] = volts
    rig.takes = rig.driver.configure(0.009, nplc)
    return rig


def answering(model, reply):
    """A configured meter, whose next reading comes as `reply`."""
    rig = meter(model)
    real = rig.link.read

    def once(end, timeout):
        rig.link.read = real
        real(end, timeout)
        return reply.encode("latin-1") + end

    rig.link.read = once
    return rig.driver


def raw(rig, *messages):
    """Talk to the simulator with no driver between, and give its answer to the last message."""
    for message in messages:
        rig.link.write(message.encode() + b"\n")
    return rig.link.read(b"\n", 60).decode()


def test_conversation_of_the_34420a():
    with conversation(
        HP,
        *("*CLS", 'SENS:FUNC "VOLT:DC"', "ROUT:TERM FRON2", "SENS2:VOLT:DC:RANG:AUTO OFF"),
        *("SENS2:VOLT:DC:RANG 0.01", "SENS2:VOLT:DC:NULL:STAT OFF", "SENS:VOLT:DC:NPLC 10"),
        *("INP:FILT:STAT OFF", "TRIG:SOUR IMM", "TRIG:COUN 1", "SAMP:COUN 1"),
        ("SYST:ERR?", '+0,"No error"'),
        "INIT;*OPC",
        ("FETC?;*ESR?;*OPC?", "+7.01234567E-03;+1;1"),
        channel=2,
    ) as driver:
        driver.configure(0.008, 10)
        assert driver.fetch().value == 7.01234567e-3


def test_conversation_of_the_2182a():
    channel = ":SENS:VOLT:CHAN1"
    with conversation(
        KEITHLEY,
        *("*CLS", ":INIT:CONT OFF", ":ABOR", ":SENS:FUNC 'VOLT'", ":SENS:CHAN 1", f"{channel}:RANG 0.1"),
        *(f"{channel}:LPAS:STAT OFF", f"{channel}:DFIL:STAT OFF", f"{channel}:REF:STAT 0"),
        *(":SENS:VOLT:NPLC 5", ":SYST:AZER:STAT ON", ":SYST:FAZ:STAT ON"),
        *(":TRIG:SOUR IMM", ":TRIG:COUN 1", ":TRIG:DEL 0"),
        ("SYST:ERR?", '0,"No error"'),
        ":ABOR;:INIT;*OPC",
        ("*WAI;:SENS:DATA:FRES?;*ESR?;*OPC?", "-7.01234567E-03;1;1"),
    ) as driver:
        assert driver.configure(0.09, 5) == pytest.approx(0.47)
        assert driver.fetch().value == -7.01234567e-3


def test_conversation_of_the_3458a():
    no_error = ("ERRSTR?", '0,"NO ERROR"')
    with conversation(
        HP3458,
        *("PRESET NORM", "INBUF ON", "END ALWAYS", "OFORMAT ASCII", "TARM HOLD"),
        *(("ERRSTR?", '103,"SYNTAX"'), no_error),
        *("TRIG AUTO", "NRDGS 1,AUTO", "DCV 10", "NPLC 100", "AZERO ON", "FIXEDZ OFF", "NDIG 8", no_error),
        ("NPLC?", "100.000000E+00"),
        *(("TARM SGL", b" 9.999987654E+00\r\n"), ("NDIG?", "8"), no_error),
    ) as driver:
        assert driver.configure(10, 100) == pytest.approx(4, abs=0.01)
        assert driver.fetch().value == 9.999987654


def test_a_3458a_with_a_hardware_error_is_not_used():
    errors = [("ERRSTR?", '204,"HARDWARE"'), ("ERRSTR?", '0,"NO ERROR"')]
    driver = scripted(HP3458, "PRESET NORM", "INBUF ON", "END ALWAYS", "OFORMAT ASCII", "TARM HOLD", *errors)
    with pytest.raises(InstrumentFault, match="204"):
        driver.prepare()


@pytest.mark.parametrize(
    ("model", "query", "reply", "serial"),
    [
        (HP, "*IDN?", "HEWLETT-PACKARD,34420A,0,3.0-5.0-2.0", None),
        (HP, "*IDN?", "HEWLETT-PACKARD,34420A,0,10.0-5.0-3.0", None),
        (KEITHLEY, "*IDN?", "KEITHLEY INSTRUMENTS INC.,MODEL 2182A,4067825,C04  /A02  ", "4067825"),
        (KEITHLEY, "*IDN?", "KEITHLEY INSTRUMENTS INC.,MODEL 2182,4067825,C04  /A02  ", "4067825"),
        (HP3458, "ID?", "HP3458A", None),
        (HP3458, "ID?", "Keysight 3458A", None),
    ],
)
def test_real_identities_pass_and_damaged_ones_are_retried(model, query, reply, serial):
    assert scripted(model, (query, reply)).identify() == (reply.strip(), serial)
    for cut in range(1, len(reply)):
        for damaged in (reply[cut:], reply[:cut] + reply):
            with pytest.raises(BadReply):
                scripted(model, (query, damaged)).identify()


@pytest.mark.parametrize(
    ("model", "exchange"),
    [
        (HP, ("*IDN?", "HEWLETT-PACKARD,34970A,0,13-2-2")),
        (KEITHLEY, ("*IDN?", "HEWLETT-PACKARD,34420A,0,3.0-5.0-2.0")),
        (HP3458, ("ID?", "HP3457A")),
    ],
)
def test_another_model_is_refused(model, exchange):
    with pytest.raises(WrongInstrument):
        scripted(model, exchange).identify()


@pytest.mark.parametrize(
    ("model", "reply"),
    [
        (HP, "9.90000000E+37;+9;1"),
        (HP, "+9.90000000E+37;+1;1"),
        (HP, "-9.90000000E+37;+1;1"),
        (KEITHLEY, "+9.9E37;1;1"),
        (HP3458, " 1.000000000E+38"),
        (HP3458, "-1.00000000E+38"),
    ],
)
def test_overload_replies(model, reply):
    with pytest.raises(Overload):
        answering(model, reply).fetch()


@pytest.mark.parametrize(
    ("model", "form"), [(HP, "{:+.8E};+1;1"), (KEITHLEY, "{:+.8E};1;1"), (HP3458, "{: .9E}")]
)
@given(nanovolts=st.integers(-(10**7), 10**7), data=st.data())
def test_damaged_readings_are_refused(model, form, nanovolts, data):
    reply = form.format(nanovolts * 1e-9)
    cut = data.draw(st.integers(1, len(reply) - 1))
    damaged = data.draw(
        st.sampled_from(
            [reply[cut:], reply[:cut], reply[:cut] + reply, reply[:cut] + "\xb5" + reply[cut + 1 :]]
        )
    )
    with pytest.raises(BadReply):
        answering(model, damaged).fetch()


def test_a_3458a_reading_that_lost_one_digit_is_refused():
    assert answering(HP3458, "+7.01234567E-03").fetch().value == 7.01234567e-3  # the documented form
    driver = meter(HP3458).driver
    driver.fetch()
    driver.link = scripted(HP3458, ("TARM SGL", " 7.12345678E-03"), ("NDIG?", "8")).link
    with pytest.raises(BadReply):
        driver.fetch()


@pytest.mark.parametrize(
    ("model", "reply"),
    [(HP, "+7.01234567E-01;+1;1"), (HP, "+7.01234567E-03;+0;1"), (HP3458, " 7.012345678E-01")],
)
def test_a_well_formed_reading_that_cannot_be_ours_is_refused(model, reply):
    with pytest.raises(BadReply):
        answering(model, reply).fetch()


@pytest.mark.parametrize(("model", "address"), LINKED)
def test_a_reading_is_the_input_and_takes_the_time_stated(model, address):
    rig = meter(model, address, volts=-7.12345e-3)
    began = rig.clock.now()
    assert rig.driver.fetch().value == pytest.approx(-7.12345e-3, abs=1e-12)
    assert rig.clock.now() - began == pytest.approx(rig.takes, abs=0.03)


@pytest.mark.parametrize("model", [HP, KEITHLEY])
def test_the_reference_bench(model):
    rig = meter(model, nplc=20, traits=None)
    assert statistics.stdev(rig.driver.fetch().value for _ in range(400)) == pytest.approx(3.5e-9, rel=0.12)
    assert rig.takes == pytest.approx(0.07 + 20 * 0.08)


@pytest.mark.parametrize("model", METERS)
def test_times_follow_the_time_scale(model):
    rig = joined(model, bench={"time_scale": 0.1}, traits={"latency": "0 s", "jitter": "0 s"})
    takes = rig.driver.configure(0.01, 20)
    rig.driver.fetch()
    assert rig.clock.now() == pytest.approx(takes / 10)


def test_two_meters_cover_the_same_interval():
    rig = Joined({"a": {"model": HP, "address": GPIB}, "b": {"model": KEITHLEY, "address": SERIAL}})
    for step in (lambda d: d.configure(0.01, 10), lambda d: d.start(), lambda d: d.fetch()):
        for driver in rig.drivers.values():
            step(driver)
    (_, *first), (_, *second) = rig.inputs.windows
    assert first == pytest.approx(second, abs=0.008)


@pytest.mark.parametrize(("model", "address"), LINKED)
@pytest.mark.parametrize("between", ["nothing", "a wait", "configure", "a late reply"])
def test_an_older_reading_is_never_given(model, address, between):
    rig = meter(model, address, volts=1e-3)
    rig.driver.fetch()
    rig.driver.start()
    if between == "a late reply":
        rig.strike("late-reply")
        with pytest.raises(LinkFault):
            rig.driver.fetch()
        rig.driver.resynchronise()
    rig.clock.sleep(5 if between == "a wait" else 0)
    if between == "configure":
        rig.driver.configure(0.01, 1)
    rig.inputs.volts["it"] = 2e-3
    rig.driver.start()
    assert rig.driver.fetch().value == 2e-3


@pytest.mark.parametrize("model", METERS)
def test_a_lost_trigger_does_not_give_the_last_reading_again(model):
    rig = meter(model, SERIAL)
    rig.driver.fetch()
    rig.strike("dead", lasts="1 s")
    rig.driver.start()
    rig.clock.sleep(2)
    with pytest.raises(InstrumentFault):
        rig.driver.fetch()


@pytest.mark.parametrize(("model", "address"), LINKED)
@pytest.mark.parametrize("started", [False, True])
def test_a_power_cycle_is_noticed_and_mended_by_configuring(model, address, started):
    rig = meter(model, address)  # at 10 line cycles, which two of them wake with
    rig.driver.fetch()
    if started:
        rig.driver.start()
    rig.strike("power-cycle")
    for _ in range(2):
        with pytest.raises(InstrumentFault):
            rig.driver.fetch()
    rig.driver.resynchronise()
    rig.driver.configure(0.01, 10)
    assert rig.driver.fetch().value == 7e-3


@pytest.mark.parametrize("model", METERS)
def test_overloads_are_noticed_and_pass(model):
    rig = meter(model)
    rig.strike("overload")
    with pytest.raises(Overload):
        rig.driver.fetch()
    assert rig.driver.fetch().value == 7e-3
    rig.inputs.volts["it"] = -0.121
    with pytest.raises(Overload):
        rig.driver.fetch()


@pytest.mark.parametrize(("model", "address"), [(HP, SERIAL), (KEITHLEY, GPIB)])
def test_local_mode_is_noticed(model, address):
    rig = meter(model, address)
    rig.strike("local")
    with pytest.raises(InstrumentFault):
        rig.driver.fetch()


@pytest.mark.parametrize(("model", "code"), [(HP, "-113"), (KEITHLEY, "-113"), (HP3458, "103")])
def test_an_error_spoils_the_reading_and_is_named(model, code):
    rig = meter(model)
    rig.driver.send("NONSENSE")
    with pytest.raises(InstrumentFault, match=code):
        rig.driver.fetch()


@pytest.mark.parametrize(
    ("model", "entry", "largest", "nplc"),
    [
        (HP, {}, 0.01, 50),
        (HP, {}, 121, 10),
        (HP, {"channel": 2}, 12.1, 10),
        (KEITHLEY, {}, 0.01, 61),
        (KEITHLEY, {}, math.nan, 5),
        (HP3458, {}, 1051, 10),
        (HP3458, {}, 1, 18),
        (HP3458, {}, 1, 1.5),
    ],
)
def test_what_a_meter_cannot_do_is_refused_unsent(model, entry, largest, nplc):
    driver = scripted(model, **entry)
    assert driver.refusal(largest, nplc)
    with pytest.raises(InstrumentFault):
        driver.configure(largest, nplc)


def test_a_2182a_may_end_its_lines_with_cr_and_has_no_10_mv_range_on_channel_2():
    rig = meter(KEITHLEY, SERIAL, volts=0.05, terminator="cr", channel=2)
    assert rig.driver.fetch().value == 0.05


@pytest.mark.parametrize(
    ("model", "command", "code"),
    [
        (HP, "*CLR", -113),
        (HP, "SENS:VOLT:DC:NPLC 50", -222),
        (HP, "SENS:VOLT:DC:DIG 8", -113),
        (HP, "SENS:VOLT:DC:AVER:STAT ON", -113),
        (HP, "SENS2:VOLT:DC:RANG 100", -222),
        (HP, "FETC?", -230),
        (HP, "SYST:REM", 514),
        (KEITHLEY, ":SENS:VOLT:NPLC 60", -222),
        (KEITHLEY, ":SYST:PRES;:INIT", -213),
        (KEITHLEY, ":TRIG:SOUR BUS;:READ?", -214),
    ],
)
def test_simulators_reject_what_the_meters_do(model, command, code):
    assert int(raw(joined(model), command, "SYST:ERR?").split(",")[0]) == code


def test_the_simulated_2182a_has_its_two_traps():
    rig = joined(KEITHLEY)
    assert raw(rig, ":READ?") == raw(rig, ":INIT", ":FETC?")
    with pytest.raises(Exception, match="no reply"):
        raw(rig, "*RST", ":SENS:DATA:FRES?")


def test_the_simulated_3458a_free_runs_and_knows_no_scpi():
    rig = joined(HP3458, prepare=False, traits=QUIET)
    assert raw(rig) == " 0.000000000E+00\r\n"
    assert raw(rig, "*RST", "*IDN?", "DCV 2000", "ERR?") == "72\r\n"


def test_a_2182_may_space_its_identity_as_its_manual_does():
    reply = "KEITHLEY INSTRUMENTS INC., MODEL 2182, 1234567, A01/A02"
    assert scripted(KEITHLEY, ("*IDN?", reply)).identify().serial == "1234567"


def test_a_free_running_3458a_with_an_old_reading_waiting_can_be_identified():
    rig = joined(HP3458, prepare=False)
    raw(rig, "NPLC 1", "ID?")
    read, stale = rig.link.read, [b" 1.002063350E+01\r\n"]
    rig.link.read = lambda end, timeout: stale.pop() if stale else read(end, timeout)
    rig.link.sent.clear()
    rig.driver.resynchronise()
    # Without EOI, a Prologix adapter would go on passing its readings for ever.
    assert rig.link.sent.index("END ALWAYS") < rig.link.sent.index("ID?")
