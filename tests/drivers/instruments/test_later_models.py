"""The traps of the multimeters, the E4980A, the 7265, the 8100 and the Data Proof scanners."""

import math

import pytest
from support.benches import conversation, joined, scripted
from support.transfers import Run, campaign, quiet

from nullpoint.config.circuit import Output
from nullpoint.drivers.faults import BadReply, InstrumentFault, WrongInstrument

METERS = ["keysight-34401a", "keysight-34470a", "fluke-8588a"]


@pytest.mark.parametrize(
    ("model", "reply", "serial"),
    [
        ("keysight-34401a", "HEWLETT-PACKARD,34401A,0,11-5-2", None),
        (
            "keysight-34470a",
            "Keysight Technologies,34465A,MY54505281,A.03.00-02.40-03.00-00.52-02-01",
            "MY54505281",
        ),
        ("fluke-8588a", "FLUKE,8558A,624282630,1.31", "624282630"),
        ("keysight-e4980a", "Keysight Technologies,E4980AL,MY54305367,B.07.01", "MY54305367"),
        ("fluke-5790a", "FLUKE,5790B,7649820, v1.08+v1.01 FPGAv4", "7649820"),
    ],
)
def test_published_identities(model, reply, serial):
    assert scripted(model, ("*IDN?", reply)).identify().serial == serial


def test_an_e4981a_which_sends_its_status_first_is_refused():
    with pytest.raises(WrongInstrument):
        scripted("keysight-e4980a", ("*IDN?", "Agilent Technologies,E4981A,MY1,1.0")).identify()


@pytest.mark.parametrize("model", METERS)
def test_a_multimeter_does_not_load_its_input_and_shows_a_power_cut(model):
    rig = joined(model, traits={"noise": "0 V", "offset": "0 V"})
    rig.inputs.volts["it"] = -0.0912345
    rig.driver.configure(0.1, 10)
    assert rig.driver.fetch().value == -0.0912345
    rig.strike("power-cycle")
    with pytest.raises(InstrumentFault, match="its range reads"):
        rig.driver.fetch()


def test_a_terminal_button_in_the_wrong_place_is_noticed():
    rig = joined("keysight-34461a", terminals="rear")
    rig.driver.configure(0.1, 1)
    rig.simulator.terminals = "front"
    with pytest.raises(InstrumentFault, match="its front terminals"):
        rig.driver.fetch()


def test_two_multimeters_make_a_transfer(tmp_path):
    station = {"instruments": {"meter_ref": {"model": METERS[1]}, "meter_test": {"model": METERS[2]}}}
    assert abs(Run(campaign(tmp_path, station=station), quiet()).errors()) < 0.5


def lcr(**traits):
    rig = joined("keysight-e4980a", traits=traits)
    rig.inputs.admittances["it"] = lambda hertz, _: math.tau * hertz * 1e-10 * (2e-4 + 1j)
    return rig


def test_an_e4980a_reads_ten_digits_and_is_at_its_level_only_meanwhile():
    rig = lcr(noise=0)
    rig.driver.configure(Output(1.999, "V", 1e6), 9)
    assert (rig.simulator.level, rig.simulator.aperture, rig.simulator.count) == (0.005, "LONG", 4)
    farads, loss, volts, _ = (each.value for each in rig.driver.measure_capacitance())
    assert (farads * 1e10, loss) == pytest.approx((1, 2e-4), abs=1e-6)
    assert volts == pytest.approx(1.99 / math.hypot(1, math.tau * 1e-2), rel=1e-4)  # behind 100 Ω
    assert rig.simulator.level == 0.005
    rig.simulator.digits = 5
    with pytest.raises(BadReply, match="ten digits"):
        rig.driver.measure_capacitance()


@pytest.mark.parametrize("status", [3, 4])
def test_an_e4980as_result_that_looks_fair_is_refused_by_its_status(status):
    rig = lcr(status=status)
    rig.driver.configure(Output(1, "V", 1e3), 7)
    with pytest.raises(BadReply, match="no good"):
        rig.driver.measure_capacitance()


def test_an_e4980al_that_cannot_reach_the_frequency_is_noticed():
    with pytest.raises(InstrumentFault, match=r"FREQ\? reads"):
        lcr(highest_frequency="300 kHz").driver.configure(Output(1, "V", 1e6), 7)


@pytest.mark.parametrize(
    ("volts", "seconds", "sent"), [(2e-9, 0.005, (1, 7)), (1e-3, 1, (18, 14)), (1, 10, (27, 17))]
)
def test_a_7265_gets_the_sheets_indices(volts, seconds, sent):
    rig = joined("signal-recovery-7265")
    assert rig.driver.configure(volts, seconds) == (volts, seconds, 2)
    assert {f"SEN {sent[0]}", f"TC {sent[1]}", "FLOAT 1"} <= set(rig.link.sent)


def test_a_7265_drops_the_last_users_offset_and_reports_a_lost_reference():
    rig = joined("signal-recovery-7265", prepare=False)
    rig.simulator.values |= {"XOF": 1, "REFP.": 90}
    rig.driver.prepare()
    rig.driver.configure(1e-3, 0.1)
    rig.bench.change(lambda: rig.inputs.signals.update(it=4e-4 - 3e-4j))
    rig.clock.sleep(5)
    assert [each.value for each in rig.driver.detect()] == pytest.approx([4e-4, -3e-4], abs=1e-7)
    rig.strike("trip")
    with pytest.raises(BadReply, match="not locked"):
        rig.driver.detect()


@pytest.mark.parametrize(
    ("amperes", "command", "gain"), [(0.002, "R0", 0.001), (20, "R4", 10), (21, "R5", 100)]
)
def test_an_8100s_top_range_takes_one_volt(amperes, command, gain):
    with conversation("clarke-hess-8100", "SB", command, ("*ESR?", "0")) as driver:
        driver.configure(amperes)
    assert driver.gain(amperes) == gain


def test_an_8100_is_not_switched_on_after_a_power_cut():
    rig = joined("clarke-hess-8100")
    rig.driver.configure(10)
    rig.strike("power-cycle")
    for words in ("off and on", "not been configured"):
        with pytest.raises(InstrumentFault, match=words):
            rig.driver.operate()


def test_a_data_proof_scanner_is_cleared_before_each_choice():
    routes = {"ref": [3, "b16"], "test": ["A04"]}
    with conversation("dataproof-160", b"A00\r\n", "B00", "A03", "B16", routes=routes) as driver:
        driver.select("ref")
    assert driver.clock.now() == pytest.approx(0.8)


@pytest.mark.parametrize("relays", [["A17"], ["A01", "A02"], ["C01"], [0], ["A01", "A00"]])
def test_a_route_that_a_160_cannot_make_is_refused(relays):
    with pytest.raises(ValueError, match='route "x"'):
        scripted("dataproof-160", routes={"x": relays})
