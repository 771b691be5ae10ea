"""Andeen-Hagerling bridges: the replies quoted in their sheet, damaged ones, and the simulators."""

import math
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.benches import GPIB, SERIAL, joined, scripted

from nullpoint.config.circuit import Output
from nullpoint.drivers.faults import BadReply, InstrumentFault, Overload, WrongInstrument
from nullpoint.drivers.instruments.ah_replies import parse_result

ENGINEERING = "F= 14.000 E+03 HZ C= 1.975000   E+00 PF L= 0.512345      E-03 DS V= 1.00    E+00 V"
GOOD = {
    "C= 1.234567    PF L= 0.000014    NS V= 0.750   V": (None, 1.234567e-12, 0.000014, "NS", 0.75),
    "C= 454.688993 PF L= 0.01744 NS V= 15.0 V": (None, 454.688993e-12, 0.01744, "NS", 15),
    "C=123.123456 PF L=0.12345 NS": (None, 123.123456e-12, 0.12345, "NS", None),
    "F= 1000.00 HZ C= 4.20188     PF L=-0.0260      NS V= 15.0     V": (1e3, 4.20188e-12, -0.026, "NS", 15),
    ENGINEERING: (14e3, 1.975e-12, 0.512345e-3, "DS", 1),
    "F=  1200.0 Hz C= 843.31094 PF L= 0.00314 DS": (1200, 843.31094e-12, 0.00314, "DS", None),
}
REFUSED = {
    "F= 1000.0  HZ C= 0.000001    PF L> 0.0         DS V= 15.0     V": "only a bound",
    "F= 1000.0  HZ C= 0.0000059   PF L=-0.4         DS V= 15.0     V OVEN": "OVEN",
}
ERRORS = (
    "EXCESS NOISE, LOSS TOO HIGH, CAP TOO HIGH, CAP TOO NEG, LOSS TOO NEG, AC ON L INPUT, DC ON L INPUT, "
    "ERRATIC INPUT, H TO L SHORT, H TO GND SHORT, L TO GND SHORT, INDETERM SCALE"
)
MODELS = ("ah-2500a", "ah-2550a", "ah-2700a")
WHOLE = [line for line, fields in GOOD.items() if fields[4]]


def measured(line, frequency=None, limit="VOLTAGE    HIGHEST= 15.0    V", shown=None):
    """One result line through a driver: a 2700A if there is a frequency."""
    tuning = (
        [f"FREQUENCY {frequency:g}", ("SH FR", shown or f"FREQUENCY {frequency:.1f} Hz")] if frequency else []
    )
    volts = float(re.search(r"[0-9.]+", limit)[0])
    bridge = scripted(
        "ah-2700a" if frequency else "ah-2500a",
        *(f"VOLTAGE {volts:g}", ("SH V", limit), *tuning),
        *("AVERAGE 4", ("SH AV", "AVERAGE    AVEREXP=4"), ("SINGLE", line)),
    )
    bridge.configure(Output(volts, "V", frequency or 1000), 4)
    return {reading.quantity: reading.value for reading in bridge.measure_capacitance()}


def test_these_are_all_the_sheets_lines(shared):
    sheet = (shared / "instruments/ah2500a-ah2550a-ah2700a.md").read_text(encoding="utf-8")
    assert set(sheet.split("```")[1].strip().splitlines()) == GOOD.keys() | REFUSED.keys()
    errors = sheet.split("## Errors")[1].split("- Status")[0]
    assert re.findall("`(.*?)`", errors) == ERRORS.split(", ")


@pytest.mark.parametrize("line", GOOD)
def test_a_quoted_result_is_parsed_exactly(line):
    assert parse_result("it", line) == GOOD[line]
    if line in WHOLE:
        assert measured(line, GOOD[line][0])["capacitance"] == GOOD[line][1]
    else:  # cut before its voltage, it could have lost an OVEN too
        with pytest.raises(BadReply, match="lacks a field"):
            measured(line, GOOD[line][0])


@pytest.mark.parametrize(("line", "cause"), [*REFUSED.items(), *((e, e) for e in ERRORS.split(", "))])
def test_oven_bounds_and_errors_are_never_readings(line, cause):
    with pytest.raises(BadReply, match=cause) as refusal:
        measured(line, 1000)
    assert refusal.value.reply == line
    assert isinstance(refusal.value, Overload) == ("TOO" in line or ">" in line)


@pytest.mark.parametrize("line", GOOD)
def test_no_good_line_stays_good_with_a_remark_or_a_bound(line):
    spoilt = [f"{line} {remark}" for remark in ("OVEN", *ERRORS.split(", "))]
    for each in [*spoilt, line.replace("C=", "C>"), line.replace("L=", "L>"), line.replace("L=", "L<")]:
        with pytest.raises(BadReply):
            parse_result("it", each)


def test_loss_is_given_as_tan_delta():
    assert measured(ENGINEERING, 14e3)["loss"] == 0.512345e-3
    loss = measured("C= 454.688993 PF L= 0.01744 NS V= 15.0 V")["loss"]
    assert loss == pytest.approx(0.01744e-9 / (2000 * math.pi * 454.688993e-12), rel=1e-12)
    with pytest.raises(BadReply, match="in GO"):
        measured("C= 454.688993 PF L= 57.3 GO V= 15.0 V")


def test_quoted_settings_are_read_and_checked():
    line = "F= 400.00 HZ C= 4.20188 PF L= 0.0260 DS V= 1.00 V"
    assert measured(line, 400, "VOLTAGE HIGHEST 1.00    V", "FREQUENCY        400.00 E+00 HZ")["voltage"] == 1
    assert measured(line.replace("400.00", "1200.0"), 1200, shown="FREQUENCY      1200.0 Hz")
    with pytest.raises(InstrumentFault, match="reads 1200, not the 400"):
        measured(line, 400, shown="FREQUENCY      1200.0 Hz")
    with pytest.raises(BadReply, match="measured at 400 Hz"):
        measured(line, 500)
    with pytest.raises(BadReply, match="applied 1 V"):
        measured(line, 400, "VOLTAGE HIGHEST 0.50    V")


def test_quoted_identities():
    lacking, maker = ("*IDN?", "ILLEGAL WORD: *IDN?"), ("*IDN?", "MANUFACTURER    ANDEEN-HAGERLING", "MORE")
    assert scripted("ah-2500a", lacking).identify() == ("", None)
    assert scripted("ah-2550a", maker).identify().text == "MANUFACTURER ANDEEN-HAGERLING; MORE"
    for model, exchange in (("ah-2700a", lacking), ("ah-2500a", maker), ("ah-2550a", ("*IDN?", "A,B,1,2"))):
        with pytest.raises(WrongInstrument):
            scripted(model, exchange).identify()


@pytest.mark.parametrize("line", WHOLE)
def test_a_line_that_has_lost_an_end_a_point_or_an_exponent_is_refused(line):
    damaged = [line[:cut] for cut in range(len(line))] + [line[cut:] for cut in range(1, len(line))]
    damaged += [line[: m.start()] + line[m.end() :] for m in re.finditer(r"E[-+]\d\d", line)]
    damaged += [re.sub(rf"({field}=[- ]*\d+)\.", r"\1", line) for field in "CL"]
    for each in damaged:
        with pytest.raises(InstrumentFault):
            measured(each, GOOD[line][0])


@given(st.sampled_from(WHOLE), st.data())
def test_a_line_with_a_foreign_byte_or_a_splice_is_refused(line, data):
    at = data.draw(st.integers(1, len(line) - 1))
    byte = data.draw(
        st.characters(max_codepoint=255).filter(lambda c: not re.match(r"[-+.>=0-9A-Zz \r\n]", c))
    )
    for each in (line[:at] + byte + line[at + 1 :], line[:at] + byte + line[at:], line[:at] + line):
        with pytest.raises(BadReply):
            measured(each, GOOD[line][0])


def bridge(model, address=GPIB, farads=10.000123e-12, loss=2e-6, **traits):
    rig = joined(model, address, traits={"noise": 0, "noise_floor": "0 F", **traits})
    rig.inputs.admittances["it"] = lambda hertz, volts: 2 * math.pi * hertz * farads * (loss + 1j)
    return rig


@pytest.mark.parametrize("address", [GPIB, SERIAL])
@pytest.mark.parametrize("model", MODELS)
def test_a_bridge_reads_the_simulated_capacitor(model, address):
    rig = bridge(model, address)
    frequency = 14e3 if model == "ah-2700a" else 1e3
    takes = rig.driver.configure(Output(7.999, "V", frequency), 12)
    began = rig.clock.now()
    capacitance, loss, volts, hertz = (reading.value for reading in rig.driver.measure_capacitance())
    assert (capacitance, loss, hertz) == (10.000123e-12, 2e-6, frequency)
    assert volts == (7.99 if model == "ah-2700a" else 7.5)
    assert rig.clock.now() - began == pytest.approx(takes, abs=0.1)


@pytest.mark.parametrize("notation", ["SCIENTIFIC", "ENGINEERING"])
def test_another_notation_gives_the_same_numbers(notation):
    rig = bridge("ah-2700a", farads=1234.5678e-12, loss=-3.25e-5)
    rig.simulator.notation = notation
    rig.driver.configure(Output(0.25, "V", 12e3), 4)
    readings = rig.driver.measure_capacitance()
    assert [each.value for each in readings] == [1234.5678e-12, -3.25e-5, 0.25, 12e3]
    assert " E+03 PF" in readings[0].reply


@pytest.mark.parametrize("kind", ["oven", "bound", "excess-noise", "overload"])
def test_a_bad_line_spoils_one_measurement_only(kind):
    rig = bridge("ah-2500a", SERIAL, bad_lines={kind: [1]})
    rig.driver.configure(Output(15, "V", 1000), 4)
    with pytest.raises(BadReply):
        rig.driver.measure_capacitance()
    assert rig.driver.measure_capacitance()[0].value == 10.000123e-12


def test_a_queued_result_is_not_taken_for_the_next_measurement():
    rig = bridge("ah-2500a", SERIAL)
    rig.driver.configure(Output(15, "V", 1000), 4)
    rig.simulator.reply("C= 100.00001 PF L= 0.000001 DS V= 15.0 V")  # as when left in continuous mode
    assert rig.driver.measure_capacitance()[0].value == 10.000123e-12


def test_what_a_bridge_cannot_do_is_refused():
    ah2500, ah2700 = scripted("ah-2500a"), scripted("ah-2700a")
    assert ah2700.refusal(Output(15, "V", 1600), 1e-6) is None
    assert "nearest is 1.6 kHz" in ah2700.refusal(Output(15, "V", 1592), 1e-11)
    assert ah2500.refusal(Output(15, "V", 1600), 1e-11) and ah2500.refusal(Output(15.1, "V", 1e3), 1e-11)
    assert ah2500.refusal(Output(1, "V", 1e3), 2e-6)
    with pytest.raises(InstrumentFault, match="0 to 15"):
        ah2500.configure(Output(1, "V", 1e3), 16)
