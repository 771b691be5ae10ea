"""The SR830 and SR860: their sheets' replies, tables and status bits, and the simulators."""

import math
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.benches import GPIB, SERIAL, Script, joined, scripted

from nullpoint.drivers.faults import BadReply, InstrumentFault, Overload, WrongInstrument

SNAPS = {"srs-sr830": "SNAP? 1,2", "srs-sr860": "SNAP? 0,1"}
SMALL = "-4.17234e-007,-5.9605e-007"


@pytest.fixture(scope="module")
def detected():
    """One reply through a configured driver, between two readings of the status."""
    drivers = {model: joined(model).driver for model in SNAPS}
    for driver in drivers.values():
        driver.configure(1.0, 0.1)

    def detect(reply, model="srs-sr830", before=0, after=0):
        drivers[model].link = Script(("LIAS?", str(before)), (SNAPS[model], reply), ("LIAS?", str(after)))
        return tuple(reading.value for reading in drivers[model].detect())

    return detect


def test_quoted_replies(detected):
    assert detected(SMALL) == (-4.17234e-7, -5.9605e-7)
    assert detected("0,0") == (0, 0)
    assert detected("0.951359,0.0253297") == (0.951359, 0.0253297)
    for other in ("0.951359,0.0253297,1000.00,1.234", "121.98", "1000", "0.004"):  # of other queries
        with pytest.raises(BadReply):
            detected(other)


def test_quoted_identities():
    def identify(model, reply):
        return scripted(model, *["OUTX 1"] * (model == "srs-sr830"), ("*IDN?", reply)).identify()

    sr830, sr860 = (
        f"Stanford_Research_Systems,{rest}" for rest in ("SR830,s/n48280,ver1.07", "SR860,003223,V1.47")
    )
    assert identify("srs-sr830", sr830).serial == "s/n48280"
    assert identify("srs-sr860", sr860).serial == "003223"
    sr850 = "Stanford_Research_Systems,SR850,s/n26887,ver1.03 "  # whose FMOD means the opposite
    for model, reply in (("srs-sr830", sr860), ("srs-sr860", sr830), ("srs-sr830", sr850)):
        with pytest.raises(WrongInstrument):
            identify(model, reply)


@pytest.mark.parametrize(("model", "bits"), [("srs-sr830", (0, 1, 2)), ("srs-sr860", (0, 1, 4, 6, 8, 11))])
def test_only_the_status_after_a_reading_is_judged(detected, model, bits):
    for bit in bits:
        assert detected("0,0", model, before=1 << bit) == (0, 0)
        with pytest.raises(Overload):
            detected("0,0", model, after=1 << bit)
    with pytest.raises(BadReply, match="not locked"):
        detected("0,0", model, after=8)


def test_a_cut_reply_is_refused(detected):
    for cut in range(len(SMALL)):
        with pytest.raises(BadReply):
            detected(SMALL[:cut])


@given(st.sampled_from(list(SNAPS)), st.integers(1, len(SMALL) - 1), st.characters(max_codepoint=255))
def test_a_damaged_reply_is_refused(detected, model, at, byte):
    byte = "\x00" if re.match(r"[-+.0-9eE\r\n]", byte) else byte
    for reply in (SMALL[:at] + byte + SMALL[at:], SMALL[:at] + SMALL):
        with pytest.raises(BadReply):
            detected(reply, model)


@pytest.mark.parametrize(
    ("model", "largest", "seconds", "sent"),
    [
        ("srs-sr830", 2e-9, 10e-6, {"SENS 0", "OFLT 0"}),
        ("srs-sr830", 0.9e-6, 0.3, {"SENS 8", "OFLT 9"}),
        ("srs-sr830", 5.0, 1.0, {"SENS 26", "OFLT 10"}),
        ("srs-sr860", 1e-9, 1e-6, {"SCAL 27", "OFLT 0", "IRNG 4"}),
        ("srs-sr860", 0.06, 0.1, {"SCAL 3", "OFLT 10", "IRNG 1"}),
        ("srs-sr860", 1.0, 10.0, {"SCAL 0", "OFLT 14", "IRNG 0"}),
    ],
)
def test_indices_follow_the_sheets_tables(model, largest, seconds, sent):
    rig = joined(model)
    rig.link.sent.clear()
    state = rig.driver.configure(largest, seconds)
    assert {each for each in rig.link.sent if "?" not in each} == sent
    assert state.time_constant == seconds and min(largest, 1) <= state.full_scale


@pytest.mark.parametrize("address", [GPIB, SERIAL])
@pytest.mark.parametrize("model", SNAPS)
@pytest.mark.parametrize(("slope", "to_a_thousandth"), [(6, 6.9), (12, 9.2), (18, 11.2), (24, 13.1)])
def test_a_step_settles_as_the_sheet_says(model, address, slope, to_a_thousandth):
    rig = joined(model, address, traits={"noise": "0 V"}, filter_slope=slope)
    assert rig.driver.configure(1e-3, 10).stages == slope // 6
    signal = 3e-4 - 4e-4j
    rig.bench.change(lambda: rig.inputs.signals.update(it=signal))
    rig.driver.detect()
    rig.clock.sleep(10 * to_a_thousandth)
    x, y = rig.driver.detect()
    assert 1 - complex(x.value, y.value) / signal == pytest.approx(1e-3, rel=0.06)


@pytest.mark.parametrize("model", SNAPS)
def test_an_overload_is_seen_and_a_wider_range_cures_it(model):
    rig = joined(model)
    rig.driver.configure(1e-6, 0.01)
    rig.bench.change(lambda: rig.inputs.signals.update(it=0.05j))
    rig.driver.resynchronise()
    with pytest.raises(Overload):
        rig.driver.detect()
    rig.driver.configure(0.06, 0.01)
    rig.clock.sleep(1)
    assert rig.driver.detect()[1].value == pytest.approx(0.05, rel=1e-4)


def test_simulated_noise_has_the_filters_bandwidth():
    rig = joined("srs-sr860", traits={"noise": "10 nV"})
    rig.driver.configure(1e-6, 1)
    values = []
    for _ in range(200):
        rig.clock.sleep(20)
        values += [reading.value for reading in rig.driver.detect()]
    # Two RC stages have a noise bandwidth of 1/(8 τ), and a mean over 1 s has 1/2 Hz.
    assert math.sqrt(sum(each**2 for each in values) / len(values)) == pytest.approx(5e-9, rel=0.12)


def test_a_time_constant_that_the_sr830_drops_is_noticed():
    rig = joined("srs-sr830")
    assert rig.driver.refusal(1000, 100) and rig.driver.refusal(103e3, 1) and not rig.driver.refusal(100, 100)
    with pytest.raises(InstrumentFault, match="reads 13, not the 14"):
        rig.driver.configure(1e-3, 100)
