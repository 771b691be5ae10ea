"""Where manuals, real logs and public programs differ from a first guess at an instrument."""

import errno
import os
import sys
from collections import deque
from contextlib import closing

import pytest
from support.benches import GPIB, SERIAL, SOCKET, joined, scripted
from support.campaigns import write_toml

from nullpoint.acq.planning.plan import load_plan
from nullpoint.acq.safety.safe_state import make_safe
from nullpoint.config.circuit import Output
from nullpoint.config.instruments import InstrumentSettings, endpoint_of, interface_of
from nullpoint.drivers import built_in_driver
from nullpoint.drivers.base import Driver
from nullpoint.drivers.faults import BadReply, InstrumentFault, LinkError, WrongInstrument
from nullpoint.drivers.links.addresses import Links
from nullpoint.drivers.links.prologix import Adapter, PrologixLink

ROUTES = {"ac": [101], "dc": [102]}


def altered(rig, change):
    read = rig.link.read
    rig.link.read = lambda end, timeout: change(read(end, timeout).decode().strip()).encode() + end
    return rig


def remarks_of(rig):
    heard = []
    rig.driver.on_remark = lambda text, warning: heard.append((text, warning))
    return heard


def test_a_usb_instrument_works_through_pyvisa_py_which_has_no_device_clear(monkeypatch):
    usb = pytest.importorskip("usb.core")
    session = pytest.importorskip("pyvisa_py.usb").USBInstrSession
    rig = joined("keysight-34470a", prepare=False, bench={"time_scale": 1e-3})
    rig.inputs.volts["it"] = 0.0625
    owed = deque([b"+1.00000000E-02\n"])  # to a program that has died

    class Device:
        timeout = 2000

        def __init__(self, *_):
            pass

        def write(self, data):
            rig.link.write(data)
            return len(data)

        def read(self, count):
            if not owed and rig.simulator.next_reply() is None:
                raise usb.USBError("timed out", errno=errno.ETIMEDOUT)
            return owed.popleft() if owed else rig.link.read(b"\n", 10)

        def close(self):
            pass

    monkeypatch.setattr(session, "_intf_cls", Device)
    kind = built_in_driver("keysight-34470a")
    settings = kind.Settings(model="keysight-34470a", address="USB0::0x2A8D::0x0201::MY1::INSTR")
    with closing(Links("@py")) as links:
        meter = kind("meter", settings, links.link(settings, kind), rig.clock)
        meter.reset_link()
        assert not owed
        meter.resynchronise()
        meter.prepare()
        meter.configure(0.1, 1)
        assert meter.fetch().value == pytest.approx(0.0625, abs=1e-5)


@pytest.mark.parametrize("bit", [1, 9, 10])
def test_a_3458a_that_doubts_its_calibration_is_refused_every_time(bit):
    rig = joined("keysight-3458a", prepare=False)
    rig.simulator.errors |= {bit, 3}
    for _ in range(2):  # reading the error has cleared it
        with pytest.raises(WrongInstrument, match=f"{100 + bit},.*calibration"):
            rig.driver.prepare()


def test_a_3458as_overload_is_a_warning_and_an_old_syntax_error_is_nothing():
    rig = joined("keysight-3458a", prepare=False)
    heard = remarks_of(rig)
    rig.simulator.errors |= {8, 3, 5, 6}
    rig.driver.prepare()
    assert heard == [('it: it reports 108,"DESTRUCTIVE OVERLOAD", from before it was set up', True)]


def test_a_34970as_rating_is_that_of_its_module():
    rig = joined("keysight-34970a", routes=ROUTES, traits={"module": "34902A"}, prepare=False)
    heard = remarks_of(rig)
    assert rig.driver.refusal(100, 0.5) is None
    rig.driver.prepare()
    assert "0.05 A of its 34902A" in rig.driver.refusal(100, 0.5)
    assert "2 W" in rig.driver.refusal(100, 0.03)
    assert heard == [("it: slot 1 holds HEWLETT-PACKARD,34902A,0,1.0", False)]


def test_an_unknown_module_needs_its_rating_in_the_station():
    keys = {"routes": ROUTES, "traits": {"module": "34904A"}}
    with pytest.raises(WrongInstrument, match="give `rated_voltage` and `rated_current`"):
        joined("keysight-34970a", rated_voltage="30 V", **keys)
    joined("keysight-34970a", rated_voltage="30 V", rated_current="0.1 A", **keys).driver.select("ac")


@pytest.mark.parametrize("model", ["keysight-34420a", "keysight-34401a"])
def test_a_serial_set_up_never_fills_the_meters_buffer(model):
    rig = joined(model, SERIAL)
    rig.driver.configure(0.01, 10)
    bursts = "".join("?" if "?" in each else f"{each}\n" for each in rig.link.sent).split("?")
    assert max(map(len, bursts)) < 80


@pytest.mark.parametrize(("hertz", "seconds"), [(1000, 6.4), (100, 35.2), (50, 67.2)])
def test_an_ah2700a_is_slower_at_a_low_frequency(hertz, seconds):
    rig = joined("ah-2700a")
    rig.inputs.admittances["it"] = 1e-8j
    assert rig.driver.configure(Output(1, "V", hertz), 7) == pytest.approx(seconds)
    began = rig.clock.now()
    rig.driver.measure_capacitance()
    assert rig.clock.now() - began == pytest.approx(seconds, abs=0.1)


@pytest.mark.parametrize("model", ["ah-2500a", "ah-2550a"])
def test_a_reference_left_in_a_bridge_is_not_subtracted(model):
    rig = joined(model, prepare=False)
    rig.simulator.reference, rig.inputs.admittances["it"] = 1e-15, 6.283185307179586e-8j
    rig.driver.prepare()
    rig.driver.configure(Output(15, "V", 1e3), 7)
    assert rig.driver.measure_capacitance()[0].value == pytest.approx(1e-11, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("variant", "megahertz", "channels"),
    [("33509B", 20, 1), ("33519B", 30, 1), ("33520B", 30, 2), ("33521A", 30, 1), ("33522A", 30, 2)],
)
def test_the_whole_family_of_generators_is_known(variant, megahertz, channels):
    rig = joined("keysight-33500b", traits={"variant": variant})
    assert rig.driver.set(Output(1, "V", megahertz * 1e6)).frequency == megahertz * 1e6
    assert rig.driver.refusal(Output(1, "V", megahertz * 1.1e6), 50)
    assert len(rig.simulator.channels) == len(rig.driver._channels) == channels


def test_a_wrong_instrument_is_told_by_the_stations_model():
    with pytest.raises(WrongInstrument, match="expected a keysight-33500b"):
        scripted("keysight-33500b", ("*IDN?", "Agilent Technologies,33220A,MY1,2.0")).identify()


def test_a_vaisala_may_use_tabs_and_is_advised_a_format_that_has_labels():
    line = "P=\t1013.2 hPa\tT= 21.1 'C\tRH= 38.3 %RH"
    found = scripted("vaisala-ptu300", ("SEND", line), ("ERRS", "No errors")).conditions()
    assert found[:3] == (21.1, 38.3, 101320)
    identity = ("?", "PTB330 / 1.05", "Serial number : A1", "Module 4 : EMPTY")
    barometer = scripted("vaisala-ptu300", identity, ("SEND", "1004.95 1004.96 1004.95"))
    barometer.identify()
    with pytest.raises(BadReply, match=r'`FORM " P=" 4\.2 P " " U4 #r #n`'):
        barometer.prepare()
    assert (
        scripted("vaisala-ptu300", ("SEND", " P=1004.95 hPa "), ("ERRS", "No errors")).conditions()[2]
        == 100495
    )


@pytest.mark.parametrize(
    "address", ["visa://localhost/GPIB0::22::INSTR", "visa://localhost:3537/GPIB0::22", "TCPIP::localhost"]
)
def test_visas_other_spellings_are_buses(address):
    assert interface_of(address) == "bus"


def test_a_socket_without_its_last_word_is_not_taken_for_a_bus():
    with pytest.raises(ValueError, match="is not an address"):
        interface_of("TCPIP::localhost::5025")
    assert endpoint_of("TCPIP::localhost") == endpoint_of("TCPIP0::127.0.0.1::inst0::INSTR")


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pty")
def test_a_serial_port_is_locked_but_not_against_a_rescue():
    ours, theirs = os.openpty()
    settings = InstrumentSettings(model="peer", address=os.ttyname(theirs))
    with closing(Links()) as run, closing(Links()) as other, closing(Links(lock=False)) as rescue:
        run.link(settings, Driver).reset()
        with pytest.raises(LinkError, match="lock"):
            other.link(settings, Driver).reset()
        rescue.link(settings, Driver).write(b"STBY\n")
        assert os.read(ours, 99).strip() == b"STBY"
    os.close(ours)
    os.close(theirs)


@pytest.mark.parametrize("model", ["keithley-2182a", "keysight-34420a"])
@pytest.mark.parametrize("compound", [True, False])
def test_a_meters_replies_may_be_joined_loosely_or_asked_for_apart(model, compound):
    rig = joined(model, compound_queries=compound)
    rig.inputs.volts["it"] = -7e-3
    rig.driver.configure(0.01, 1)
    altered(rig, lambda text: text.replace(";", "; ") + ";" * compound)
    assert rig.driver.fetch().value == pytest.approx(-7e-3, abs=1e-6)
    assert all(each.count("?") < 2 for each in rig.link.sent) != compound


@pytest.mark.parametrize("model", ["fluke-5720a", "fluke-5522a"])
@pytest.mark.parametrize(
    "change",
    [
        lambda text: f" {text.replace(',', ', ')} ",
        lambda text: ",".join(f"+{each}" if each[0].isdigit() else each for each in text.split(",")),
        lambda text: text.zfill(5) if text.isdigit() else text,
    ],
)
def test_a_calibrator_may_add_blanks_signs_and_padding(model, change):
    rig = joined(model, prepare=False)
    altered(rig, lambda text: text if "FLUKE" in text else change(text))
    rig.driver.prepare()
    rig.driver.limit(2, "V")
    assert rig.driver.set(Output(1.5, "V", 1e3)) == (1.5, "V", 1e3)
    rig.driver.operate()
    rig.driver.verify()


@pytest.mark.parametrize("lag", ["0.5 s", "3 s", "8 s"])
def test_an_operate_bit_that_lags_is_no_trip(lag):
    rig = joined("fluke-5720a", traits={"status_lag": lag})
    rig.driver.set(Output(10, "V"))
    rig.driver.operate()
    for output in (Output(100, "V"), Output(100, "V", 10), Output(-100, "V")):
        rig.driver.set(output)
        for _ in range(3):
            rig.driver.verify()
            rig.driver.wait_settled()
        assert rig.bench.drives["it", 1].on
    rig.strike("trip")
    with pytest.raises(InstrumentFault, match="1301"):
        rig.driver.verify()


def test_the_last_step_of_a_rescue_frees_a_held_bus():
    rig = joined("fluke-5720a")
    rig.driver.set(Output(1, "V"))
    rig.driver.operate()
    write = rig.link.write

    def held(data):
        raise LinkError("the bus is held")

    rig.link.write, rig.link.clear_bus = held, lambda: setattr(rig.link, "write", write)
    assert not make_safe([rig.driver]).failed
    assert not rig.bench.drives["it", 1].on


def test_both_kinds_of_bus_link_send_an_interface_clear(monkeypatch):
    sent = []

    class Peer:
        write = open_resource = lambda self, what: sent.append(what) or self
        send_ifc = lambda self: sent.append("IFC")  # noqa: E731
        close = lambda self: None  # noqa: E731

    PrologixLink(Adapter(Peer(), 1.0), 4).clear_bus()
    monkeypatch.setattr("pyvisa.ResourceManager", lambda _: Peer())
    for address in ("GPIB1::4::INSTR", "USB0::1::2::3::INSTR"):
        Links().link(InstrumentSettings(model="peer", address=address), Driver).clear_bus()
    assert sent == [b"++ifc\n", "GPIB1::INTFC", "IFC"]


def test_a_reminder_of_the_dc_zero_is_one_warning_and_bars_no_output():
    rig = joined("fluke-5730a", traits={"zero_due": True}, prepare=False)
    heard = remarks_of(rig)
    rig.driver.prepare()
    rig.driver.set(Output(100, "V"))
    rig.simulator.queue.append("zero due")
    rig.driver.operate()
    rig.driver.verify()
    assert [text for text, warning in heard if warning] == ["it: its dc zero calibration is due"]


def test_ac_transfers_are_turned_off_only_where_there_are_any():
    rig = joined("fluke-5720a", ac_transfers=False)
    for output, sends in [((1, "V", 1e3), 1), ((1, "V", 5e5), 0), ((500, "V", 1e3), 0), ((1, "V"), 0)]:
        rig.link.sent.clear()
        rig.driver.set(Output(*output))
        assert rig.link.sent.count("XFER OFF") == sends


def test_a_5730a_on_ethernet_is_taken_out_of_terminal_mode_or_the_setting_is_named():
    rig = joined("fluke-5730a", SOCKET, prepare=False)
    altered(rig, lambda text: text if "REM_MODE ENET, COMP" in rig.link.sent else f"5730A> {text}")
    rig.driver.resynchronise()
    rig.driver.prepare()
    with pytest.raises(BadReply, match="remote mode to computer"):
        altered(joined("fluke-5730a", SERIAL, prepare=False), "5730A> {}".format).driver.resynchronise()


def test_an_external_guard_that_a_range_drops_is_noticed():
    rig = joined("fluke-5720a", GPIB, external_guard=True)
    rig.simulator.guard = False
    with pytest.raises(InstrumentFault, match="the external guard is off"):
        rig.driver.set(Output(0.01, "A"))


def test_an_omega_need_not_pad_but_one_that_does_must_go_on():
    exchanges = [("*SRTC", "19.3"), ("*SRH", "5.1"), ("*SRTC", "019.3"), ("*SRH", "5.1")]
    logger = scripted("omega-ithx", *exchanges)
    assert logger.conditions()[:2] == (19.3, 5.1)
    with pytest.raises(BadReply):
        logger.conditions()


def test_a_plan_allows_for_the_meters_own_times(tmp_path):
    station = {"instruments": {"meter": {"model": "ah-2700a", "address": GPIB}}}
    station["standards"] = {"C": {"kind": "capacitor", "nominal": "10 pF", "rated": "100 V"}}
    measure = {"sequence": "capacitance", "meter": "meter", "standards": ["C"], "level": "15 V"}
    measure |= {"frequencies": ["50 Hz", "1 kHz"], "repeats": 2, "readings": 3, "settle": "0 s"}
    write_toml(tmp_path / "station.toml", {"name": "Bench", **station})
    path = write_toml(
        tmp_path / "it.toml", {"title": "Slow", "station": "station.toml", "measure": [measure]}
    )
    assert load_plan(path).duration() == pytest.approx(6 * (67.2 + 6.4), rel=0.02)
