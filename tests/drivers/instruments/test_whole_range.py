"""What reaches the ends of the ac-dc range: 5725A, wideband, external sense, amplifier, 5790."""

import math

import pytest
from support.benches import GPIB, SERIAL, joined, scripted
from support.transfers import Run, campaign, quiet

from nullpoint.config.circuit import Output
from nullpoint.drivers.faults import BadReply, InstrumentFault, Overload
from nullpoint.sim.bench import Drive

F57 = "fluke-5720a"


def made(rig, output):
    found = rig.driver.set(output)
    rig.driver.operate()
    rig.driver.wait_settled()
    rig.driver.verify()
    return found, rig.bench.drives["it", 1]


@pytest.mark.parametrize("volts, hertz", [(1000, 30e3), (750, 100e3), (1000, 40), (240, 20), (100, 100e3)])
def test_a_5725a_extends_the_volts(volts, hertz):
    rig = joined(F57, amplifier="5725A")
    made(rig, Output(200, "V", 1e3))
    drive = made(rig, Output(volts, "V", hertz))[1]
    assert (drive.on, drive.amplitude, drive.frequency) == (True, volts, hertz)
    assert bool(int(rig.driver.ask("ISR?")) & 8) == (volts > 220 and hertz >= 40)


@pytest.mark.parametrize(
    ("keys", "output", "load", "words"),
    [
        ({}, (500, "V", 1e4), 1e6, 'give amplifier = "5725A"'),
        ({}, (1, "V", 1e7), 1e6, "give wideband = true"),
        ({}, (2, "A"), 1.4, "2 V that it gives above 1 A"),
        ({"amplifier": True}, (1000, "V", 1e5), 1e6, "750 V that a 5725A makes beyond 30 kHz"),
        ({"amplifier": True}, (1000, "V", 30), 1e6, "below 40 Hz"),
        ({"amplifier": True}, (5, "A"), 0.1, 'current_terminals = "amplifier"'),
        ({"wideband": True}, (1, "V"), 50, "only ac volts"),
        ({"wideband": True}, (7.1, "V", 1e6), 50, "3.5 V"),
        ({"wideband": True}, (1, "V", 1.26e6), 50, "is 1.3 MHz"),
    ],
)
def test_a_refusal_names_the_way_out(keys, output, load, words):
    assert words in scripted(F57, **keys).refusal(Output(*output), load)


@pytest.mark.parametrize(
    ("model", "keys"),
    [
        ("fluke-5700a", {"ac_transfers": False}),
        (F57, {"current_terminals": "amplifier"}),
        (F57, {"wideband": True, "external_sense": True}),
        (F57, {"wideband": True, "external_guard": True}),
        (F57, {"amplifier": "5205A"}),
    ],
)
def test_keys_that_cannot_work_are_refused_in_the_check(model, keys):
    with pytest.raises(ValueError, match=r"transfers|amplifier|wideband"):
        scripted(model, **keys)


@pytest.mark.parametrize(("key", "words"), [("amplifier", "shows no 5725A"), ("wideband", "fault 800")])
def test_an_option_that_is_not_there_is_noticed_before_any_output(key, words):
    with pytest.raises(InstrumentFault, match=words):
        joined(F57, traits={key: False}, **{key: True})


def test_the_wideband_output_is_set_to_half_of_the_emf():
    rig = joined(F57, wideband=True)
    rig.driver.limit(0.2, "V")  # below the 0 dBm that it starts at
    rig.driver.limit(2.1, "V")
    found, drive = made(rig, Output(2.0, "V", 1e7))
    assert {"OUT 1 V, 1E+07 HZ", "LIMIT 1.05 V, -1.05 V"} <= set(rig.link.sent)
    assert (found.amplitude, drive.amplitude, drive.resistance, rig.driver.resistance) == (2, 2, 50, 50)
    rig.simulator.wideband = False
    with pytest.raises(InstrumentFault, match="the wideband output is off"):
        rig.driver.verify()


def test_external_sense_is_on_wherever_the_calibrator_has_it():
    rig = joined(F57, external_sense=True)
    for output, senses in [
        ((0.1, "V"), False),
        ((1, "V", 1e3), True),
        ((0.2, "V", 1e3), False),
        ((3, "V"), True),
    ]:
        assert made(rig, Output(*output))[1].on
        assert rig.simulator.sense == senses
    rig.simulator.sense = False
    with pytest.raises(InstrumentFault, match="external sensing is off"):
        rig.driver.verify()
    with pytest.raises(InstrumentFault, match="1301"):
        made(joined(F57, external_sense=True, traits={"sense_leads": "open"}), Output(1, "V"))


@pytest.mark.parametrize(("left", "key", "amperes"), [("aux", "normal", 1), ("normal", "amplifier", 10)])
def test_current_leaves_by_the_stations_terminals_whatever_the_last_user_chose(left, key, amperes):
    rig = joined(F57, amplifier=True, current_terminals=key, traits={"current_terminals": left})
    rig.driver.limit(amperes, "A")
    drive = made(rig, Output(amperes, "A", 1e3))[1]
    assert (drive.on, drive.amplitude) == (True, amperes)


def test_a_wideband_transfer_at_10_mhz_finds_the_truth(tmp_path):
    station = {"instruments": {"ac": {"wideband": True}}}
    keys = {"frequencies": ["1 kHz", "10 MHz"], "bare_difference": True}
    run = Run(campaign(tmp_path, station=station, **keys), quiet())
    for result in run.results:
        assert result.value == pytest.approx(
            run.truth(result) - run.truth(result, "PMJTC-1"), abs=1, rel=0.01
        )
    assert [result.frequency for result in run.results] == [1e3, 1e7]
    assert "ac: its current terminals are NORMAL" in [e.data["text"] for e in run.record.notes("instrument")]


AMPLIFIER = {"gain": "20 dB", "flatness": "5 %", "rated_voltage": "5 V", "highest_frequency": "200 MHz"}


def test_a_50_ohm_amplifier_gives_a_light_load_more_than_its_data_sheet_says():
    rig = joined("voltage-amplifier", None, traits={"flatness": 0.04}, **AMPLIFIER)
    amplifier = rig.driver
    assert [amplifier.gain(load) for load in (50, 450, math.inf)] == pytest.approx([10, 18, 20])
    assert amplifier.refusal(Output(9, "V", 1e8), 450) is None
    assert "9 V that it gives into 450 Ω" in amplifier.refusal(Output(9.1, "V", 1e8), 450)
    assert "must not lie in the path" in amplifier.refusal(Output(1, "V"), 450)
    drive = rig.bench.stages["it"](Drive(True, 0.4, "V", 1e8, resistance=50))
    assert (drive.amplitude, drive.resistance) == pytest.approx((0.2 * 10 * 1.02 * 2, 50))


def test_a_power_amplifier_reaches_1000_v_at_100_khz():
    keys = {"gain": 100, "flatness": "0.5 dB", "rated_voltage": "1100 V", "highest_frequency": "100 kHz"}
    amplifier = scripted("voltage-amplifier", address=None, output_resistance="0 Ω", **keys)
    assert amplifier.refusal(Output(1000, "V", 1e5), 1e5) is None
    assert (amplifier.gain(1e5), amplifier.flatness) == pytest.approx((100, 0.05925), rel=1e-4)


@pytest.mark.parametrize("address", [GPIB, SERIAL])
@pytest.mark.parametrize("signed", [True, False])
def test_a_5790_reads_the_magnitude_on_one_locked_range(address, signed):
    rig = joined("fluke-5790b", address, traits={"signed": signed, "noise": 0})
    rig.driver.configure(2.1, 10)
    for volts in (2.0, -2.0000123, 0.4, 0.0):  # the last two are below the range, as in a trial
        rig.inputs.volts["it"] = volts
        assert rig.driver.fetch().value == pytest.approx(abs(volts), abs=1e-9)
        assert (rig.simulator.range[0], rig.simulator.auto) == (2.2, False)
    assert [rig.driver.input_range(volts) for volts in (2.2, 2.3)] == [(2.2, 10e6), (7, 50e3)]
    rig.strike("power-cycle")
    with pytest.raises(InstrumentFault, match="not locked"):
        rig.driver.fetch()


@pytest.mark.parametrize("code", range(1, 8))
def test_a_5790s_reading_counts_only_with_the_code_0(code):
    rig = joined("fluke-5790a")
    rig.driver.configure(1.1, 10)
    read = rig.link.read
    rig.link.read = lambda *a: b"+1.0, 1000, %d\n" % code if (text := read(*a)).count(b",") == 2 else text
    with pytest.raises(Overload if code == 6 else BadReply):
        rig.driver.fetch()


def test_a_5790_is_measured_as_a_converter_of_exponent_1(tmp_path):
    standard = {"rated": "1.5 V", "output": "1.5 V", "resistance": "10 MΩ", "exponent": 1}
    station = {"instruments": {"meter_test": {"model": "fluke-5790a"}}, "standards": {"SJTC-7": standard}}
    bench = quiet({"instruments": {"meter_test": {"noise": 0}}})
    assert abs(Run(campaign(tmp_path, station=station, frequencies=["100 kHz"]), bench).errors()) < 0.5


def test_the_operator_stands_in_for_a_meter_and_for_the_switch(tmp_path):
    by_hand = {
        "meter_test": {"model": "manual-voltmeter", "address": None},
        "switch": {"model": "manual-switch", "address": None, "routes": {"ac": ["AC"], "dc": ["DC"]}},
    }
    run = Run(campaign(tmp_path, station={"instruments": by_hand}), quiet())
    assert abs(run.errors()) < 1
    assert not any(drive.on for drive in run.bench.drives.values())


def test_the_safe_state_never_waits_for_the_person_at_a_switch():
    rig = joined("manual-switch", None)
    rig.driver.select("ac")
    rig.driver.select("ac")
    rig.driver.open_unattended()
    assert len(rig.link.sent) == 1
    rig.driver.verify(None)  # as the runner does before a source comes on
    assert not rig.bench.routes["it"]


def test_a_reading_typed_in_the_wrong_unit_is_asked_for_again():
    driver = joined("manual-voltmeter", None).driver
    driver.configure(8e-3, 10)
    answers = iter([b'{"id": 2, "answer": "7.0012 V"}\n', b'{"id": 3, "answer": "-7.0012 mV"}\n'])
    driver.link.read = lambda *_: next(answers)
    assert driver.fetch().value == -7.0012e-3
    assert "is above the 12 mV" in driver.link.sent[-1]
