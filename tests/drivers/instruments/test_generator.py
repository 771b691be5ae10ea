"""The 33600A and 33500B, as a source and as a bridge's injection."""

import cmath
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.benches import joined, scripted

from nullpoint.config.circuit import Output
from nullpoint.drivers.faults import BadReply, InstrumentFault, WrongInstrument

MODEL, OMEGA = "keysight-33600a", 1e4 / (2 * math.pi)
VOLT = "+1.000000000000000E+00"


@pytest.mark.parametrize(
    ("reply", "reaches_100_mhz"),
    [
        ("Agilent Technologies,33622A,MY59002437,A.02.03-3.15-03-64-02", True),
        ("Agilent Technologies,33522B,MY57800256,5.00-1.19-2.00-58-00", False),
        ("Keysight Technologies,33612A,MY1,1", False),
    ],
)
def test_its_identity_sets_its_limits(reply, reaches_100_mhz):
    generator = scripted(MODEL, ("*IDN?", reply))
    assert generator.identify().serial == reply.split(",")[2]
    assert (generator.refusal(Output(1, "V", 100e6), 50) is None) == reaches_100_mhz
    with pytest.raises(WrongInstrument):
        scripted(MODEL, ("*IDN?", reply), variant="33621A").identify()


def set_with(frequency="+1.000000000000000E+03", amplitude=VOLT, errors=('+0,"No error"',)):
    sent = ("SOUR1:FREQ 1000", "SOUR1:VOLT 1.0 VRMS", *(("SYST:ERR?", each) for each in errors))
    generator = scripted(MODEL, *sent, ("SOUR1:FREQ?", frequency), ("SOUR1:VOLT?", amplitude))
    return generator.set(Output(1.0, "V", 1000))


def test_quoted_replies():
    assert set_with() == set_with("+1.0000000000000E+03") == Output(1, "V", 1000)
    with pytest.raises(InstrumentFault, match="Undefined header"):
        set_with(errors=('-113,"Undefined header"', '+0,"No error"'))
    with pytest.raises(InstrumentFault, match="reads 2, not the 1"):
        set_with(amplitude="+2.000000000000000E+00")


@given(st.integers(1, len(VOLT) - 1), st.characters(min_codepoint=128, max_codepoint=255))
def test_a_damaged_readback_is_refused(at, byte):
    for reply in (VOLT[:at], VOLT[at:], VOLT[:at] + VOLT, VOLT[:at] + byte + VOLT[at + 1 :]):
        with pytest.raises(BadReply):
            set_with(amplitude=reply)


@pytest.mark.parametrize("channel", [1, 2])
def test_the_setting_is_the_emf_and_is_never_doubled(channel):
    rig = joined(MODEL, channel=channel)
    rig.driver.limit(2.0, "V")
    assert rig.driver.set(Output(1.23456, "V", 50e6)) == Output(1.235, "V", 50e6)
    assert not rig.bench.drives["it", 1].on
    rig.driver.operate()
    rig.driver.wait_settled()
    rig.driver.verify()
    drive = rig.bench.drives["it", 1]
    assert (drive.on, drive.frequency, drive.resistance) == (True, 50e6, 50)
    assert drive.amplitude == pytest.approx(1.235, rel=1e-12)
    rig.driver.standby()
    assert not any(each.on for each in rig.bench.drives.values())


def test_the_limit_holds_in_the_driver_and_in_the_instrument():
    rig = joined(MODEL)
    rig.driver.limit(1.23456, "V")
    assert rig.driver.set(Output(1.23456, "V", 1e3)).amplitude == 1.234  # not rounded up past it
    with pytest.raises(InstrumentFault, match="above its limit"):
        rig.driver.set(Output(1.3, "V", 1e3))
    rig.driver.send("SOUR1:VOLT 5 VRMS")
    assert rig.bench.drives["it", 1].amplitude < 1.24
    assert rig.driver.refusal(Output(2.9, "V", 100e6), 50) and rig.driver.refusal(Output(1, "V"), 50)


def test_a_retuning_never_passes_through_a_clipped_setting():
    rig = joined(MODEL)
    for output in (Output(7, "V", 1e3), Output(2, "V", 100e6), Output(7, "V", 1e6)):
        assert rig.driver.set(output) == output


@pytest.mark.parametrize("upset", ["trip", "power-cycle", "OUTP1:LOAD 50", "SOUR1:FREQ 2000", "SOUR2:PHAS 5"])
def test_verify_notices(upset):
    rig = joined(MODEL)
    rig.driver.set(Output(1, "V", 1e3))
    rig.driver.operate()
    rig.driver.inject(0.1j, 1e3)
    rig.driver.send(upset) if " " in upset else rig.strike(upset)
    with pytest.raises(InstrumentFault):
        rig.driver.verify()


@given(st.floats(0.001, 7), st.floats(-math.pi, math.pi))
def test_an_injection_reports_what_the_bench_gets(size, angle):
    rig = joined("keysight-33500b")
    rig.driver.set(Output(1, "V", OMEGA))
    x, y = rig.driver.inject(cmath.rect(size, angle), OMEGA)
    source, injection = rig.bench.drives["it", 1], rig.bench.drives["it", 2]
    made = cmath.rect(injection.amplitude, math.radians(injection.phase - source.phase))
    assert injection.on and injection.frequency == source.frequency
    assert complex(x.value, y.value) == pytest.approx(made, rel=1e-9)
    assert made == pytest.approx(cmath.rect(size, angle), rel=1.1e-3)


def test_phases_are_aligned_after_a_new_frequency_and_only_then():
    rig = joined(MODEL)
    rig.driver.inject(0.1, OMEGA)
    rig.driver.set(Output(1, "V", OMEGA))
    assert rig.bench.drives["it", 1].phase == rig.bench.drives["it", 2].phase == 0
    rig.link.sent.clear()
    rig.driver.set(Output(2, "V", OMEGA))
    rig.driver.inject(0.2j, OMEGA)
    assert "PHAS:SYNC" not in rig.link.sent


def test_zero_and_a_missing_channel_cannot_inject():
    with pytest.raises(InstrumentFault, match="outside"):
        joined(MODEL).driver.inject(0j, 1e3)
    rig = joined(MODEL, traits={"variant": "33611A"}, prepare=False)
    rig.driver.standby()
    with pytest.raises(InstrumentFault, match="no second channel"):
        rig.driver.inject(0.1, 1e3)
