"""The 7001, the 53230A and the amplifiers; and every bridge instrument's commands against its sheet."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError
from support.benches import joined, scripted

from nullpoint.config.circuit import Output
from nullpoint.drivers.faults import BadReply, InstrumentFault, Overload

ROUTES = {"a": ["1!1", "1!2"], "b": ["2!36", "1!2!4"]}
TEN_MHZ = "+1.00000000000000E+007"
MANUAL = {"gain": "10 A/V", "rated_current": "5 A", "highest_frequency": "100 kHz", "compliance": "7 V"}


def test_quoted_identities():
    reply = "KEITHLEY INSTRUMENTS INC.,MODEL 7001, 503327,A04  /A01"
    assert scripted("keithley-7001", ("*IDN?", reply), routes=ROUTES).identify().serial == "503327"
    reply = "Agilent Technologies,53230A,MY50001484,02.05-1519.666-1.19-4.15-127-155-35"
    assert scripted("keysight-53230a", ("*IDN?", reply)).identify().serial == "MY50001484"


def verified(reply, route):
    exchanges = (("SYST:ERR?", '0,"No error"'), (":CLOS:STAT?", reply))
    scripted("keithley-7001", *exchanges, routes=ROUTES).verify(route)


def test_the_scanners_list_must_be_whole_and_right():
    verified("(@)", None)
    verified(whole := "(@1!1,1!2)", "a")
    for cut in range(1, len(whole)):
        for reply in (whole[:cut], whole[cut:], whole[:cut] + whole, f"{whole[:cut]}\xb5{whole[cut:]}"):
            with pytest.raises(BadReply):
                verified(reply, "a")
    with pytest.raises(InstrumentFault, match="should be"):
        verified("(@1!1,1!2,1!3)", "a")


def test_the_scanner_breaks_before_it_makes():
    rig = joined("keithley-7001", routes=ROUTES)
    seen = []
    rig.inputs.changed = lambda: seen.append(set(rig.bench.routes["it"]))
    for route in "aab":
        rig.driver.select(route)
    assert seen == [{"a"}, set(), {"b"}]
    rig.driver.send("NONSENSE")
    rig.driver.prepare()  # a reset alone would leave the relays closed, and the error queued
    assert seen[-1] == set()
    rig.driver.select("a")
    rig.strike("trip")
    with pytest.raises(InstrumentFault, match="are none"):
        rig.driver.verify("a")


def test_the_scanners_channels_and_rating_come_from_the_station():
    with pytest.raises(ValidationError, match="slot!channel"):
        scripted("keithley-7001", routes={"a": [101]})
    with pytest.raises(InstrumentFault, match="out of range"):
        joined("keithley-7001", routes={"a": ["1!41"]}).driver.select("a")
    assert scripted("keithley-7001", routes=ROUTES).refusal(15, 1e-3) is None
    assert "rated_voltage" in scripted("keithley-7001", routes=ROUTES).refusal(100, 1e-3)
    assert scripted("keithley-7001", routes=ROUTES, rated_voltage="110 V").refusal(100, 1e-3) is None


def counted(reply):
    setup = ["CONF:FREQ 10000000,(@1)", "SENS:FREQ:GATE:SOUR TIME", "SENS:FREQ:GATE:TIME 0.1"]
    setup += ["SENS:ROSC:SOUR INT", "INP1:IMP 1000000", "INP1:COUP AC", "INP1:LEV 0", "SYST:TIM 2"]
    fine = ("SYST:ERR?", '+0,"No error"')
    end = "*CLS" if "37" in reply else fine
    counter = scripted(
        "keysight-53230a", *setup, fine, ("SYST:TIM?", "+2.00000000E+000"), ("READ?", reply), end
    )
    counter.configure(10e6)
    return counter.measure_frequency().value


def test_the_counters_quoted_replies():
    assert counted(TEN_MHZ) == 10e6
    for reply in ("9.91E37", "+9.91000000000000E+037"):
        with pytest.raises(Overload, match="no signal"):
            counted(reply)


@given(st.integers(1, len(TEN_MHZ) - 1), st.characters(min_codepoint=128, max_codepoint=255))
def test_a_damaged_count_is_refused(at, byte):
    for reply in (
        TEN_MHZ[:at],
        TEN_MHZ[at:],
        TEN_MHZ[:at] + TEN_MHZ,
        TEN_MHZ[:at] + byte + TEN_MHZ[at + 1 :],
    ):
        with pytest.raises(BadReply):
            counted(reply)


def test_the_counter_counts_and_does_not_hang_without_a_signal():
    rig = joined("keysight-53230a", traits={"time_base_error": 1e-6})
    rig.driver.configure(100e6)
    with pytest.raises(Overload):
        rig.driver.measure_frequency()
    assert rig.clock.now() < 3
    rig.inputs.hertz["it"] = 99e6
    assert rig.driver.measure_frequency().value == pytest.approx(99e6 - 99, abs=0.1)


@pytest.mark.parametrize(("amperes", "gain"), [(2, 1), (5, 10), (-20, 10), (100, 100)])
def test_the_52120a_has_the_gain_that_it_states(amperes, gain):
    rig = joined("fluke-52120a", terminals="high")
    rig.driver.configure(amperes)
    assert rig.bench.gains["it"] == 0
    rig.driver.operate()
    assert rig.bench.gains["it"] == rig.driver.gain(amperes) == gain
    with pytest.raises(InstrumentFault, match="only in standby"):
        rig.driver.configure(1)
    rig.strike("trip")
    with pytest.raises(InstrumentFault, match="in standby"):
        rig.driver.verify()


def test_the_52120a_does_not_operate_on_a_range_that_was_changed():
    rig = joined("fluke-52120a")
    rig.driver.configure(1)
    rig.driver.send("CURR:RANG 20")
    with pytest.raises(InstrumentFault, match="reads 20"):
        rig.driver.operate()
    assert rig.bench.gains["it"] == 0


@pytest.mark.parametrize("reply", ["", "O", "OF", "00", "1", "ON", "\xb0"])
def test_standby_is_confirmed_by_nothing_but_off(reply):
    with pytest.raises(InstrumentFault):
        scripted("fluke-52120a", "OUTP OFF", ("*OPC?", "1"), ("OUTP?", reply)).standby()


def test_amplifiers_refuse_what_is_beyond_them():
    fluke, rig = scripted("fluke-52120a"), joined("manual-amplifier", None, **MANUAL)
    assert fluke.refusal(Output(5, "A", 10e3), 0.147) is None
    assert "10 kHz" in fluke.refusal(Output(5, "A", 20e3), 0.147)
    assert "compliance" in fluke.refusal(Output(5, "A"), 1)
    assert "high" in fluke.refusal(Output(50, "A"), 0.01)
    assert rig.driver.refusal(Output(5, "A", 100e3), 1) is None
    for output, load in ((Output(-5.1, "A"), 0), (Output(1, "A", 101e3), 0), (Output(1, "A"), 90)):
        assert rig.driver.refusal(output, load)
    assert rig.driver.gain(5) == rig.bench.gains["it"] == 10 and not rig.link.sent
    with pytest.raises(ValidationError, match="no remote control"):
        scripted("manual-amplifier", **MANUAL)


def work_a_bridge(bridge):
    bridge.configure(Output(1, "V", 1e3), 4)
    bridge.measure_capacitance()


def work_a_lock_in(lock_in):
    lock_in.configure(1e-3, 0.1)
    lock_in.detect()


def work_a_generator(generator):
    generator.limit(2, "V")
    generator.set(Output(1, "V", 1e3))
    generator.operate()
    generator.inject(0.1, 1e3)
    generator.wait_settled()
    generator.verify()
    generator.standby()


def work_a_counter(counter):
    counter.configure(1e3)
    counter.measure_frequency()


def work_an_amplifier(amplifier):
    amplifier.configure(5)
    amplifier.operate()


AH = ["ah2500a-ah2550a-ah2700a"]


@pytest.mark.parametrize(
    ("model", "work", "sheets", "elsewhere"),
    [
        ("ah-2500a", work_a_bridge, AH, set()),
        ("ah-2550a", work_a_bridge, AH, set()),
        ("ah-2700a", work_a_bridge, AH, set()),
        # The QCoDeS drivers that these two sheets cite send *RST.
        ("srs-sr830", work_a_lock_in, ["sr830-sr850"], {"*RST"}),
        ("srs-sr860", work_a_lock_in, ["sr860-sr865a"], {"*RST"}),
        ("keysight-33600a", work_a_generator, ["33600A", "injection-source"], set()),
        ("keithley-7001", lambda scanner: scanner.select("a"), ["keithley-7001"], set()),
        ("keysight-53230a", work_a_counter, ["53230A"], set()),
        ("fluke-52120a", work_an_amplifier, ["52120A"], set()),
    ],
)
def test_every_command_is_in_the_sheet(shared, model, work, sheets, elsewhere):
    rig = joined(model, **({"routes": ROUTES} if model == "keithley-7001" else {}))
    rig.inputs.admittances["it"], rig.inputs.hertz["it"] = 1e-7j, 1e3
    work(rig.driver)
    rig.driver.release()

    def header(command):
        return re.sub(r"(?<=[A-Z])[12n]\b", "", command.split()[0].strip(":?"))

    text = "".join((shared / f"instruments/{name}.md").read_text(encoding="utf-8") for name in sheets)
    quoted = re.findall(r"`([^`\n]+)`", text.replace("...:LIM", "SOUR1:VOLT:LIM").replace("<command>;", ""))
    # Each sheet quotes the answer to *IDN?, if not the query.
    assert set(map(header, rig.link.sent)) - set(map(header, quoted)) - {"*IDN"} == elsewhere
