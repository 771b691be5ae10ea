"""Clients that others wrote for the real instruments, against our simulators on sockets."""

import cmath
import math
import time
from contextlib import closing

import pytest
from support.served import serving

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
LINES = {"visa_library": "@py", "read_termination": "\n", "write_termination": "\n", "timeout": 20_000}
MODELS = ("ah-2500a", "ah-2700a", "keithley-2182a", "srs-sr830", "srs-sr860", "keysight-33500b")
MODELS += ("keysight-34401a", "keysight-34470a", "keysight-e4980a", "signal-recovery-7265")
SIGNAL = 400e-6 - 300e-6j


@pytest.fixture(scope="module")
def server():
    entries = {model: {"model": model, "address": f"GPIB0::{n}::INSTR"} for n, model in enumerate(MODELS)}
    with serving(entries, {"time_scale": 0.01}) as server:
        for model in ("ah-2500a", "ah-2700a", "keysight-e4980a"):
            server.inputs.admittances[model] = lambda hertz, volts: 0.25e-9 + 1j * math.tau * hertz * 47.5e-12
        server.inputs.volts |= dict.fromkeys(MODELS, -7.125e-3)
        server.inputs.signals |= dict.fromkeys(MODELS, SIGNAL)
        yield server


@pytest.fixture
def pymeasure(server):
    clients = []

    def connect(module, name, model):
        client = getattr(pytest.importorskip(f"pymeasure.instruments.{module}"), name)
        clients.append(client(server.places[model]["address"], **LINES))
        return clients[-1]

    yield connect
    for client in clients:
        client.adapter.connection.close()


def test_pymeasure_ah2500a(pymeasure):
    bridge = pymeasure("andeenhagerling", "AH2500A", "ah-2500a")
    bridge.vhighest = 7.5
    assert bridge.vhighest == 7.5
    assert bridge.caplossvolt == pytest.approx((47.5, 0.25, 7.5), abs=1e-3)
    bridge.trigger()
    assert bridge.triggered_caplossvolt() == pytest.approx((47.5, 0.25, 7.5), abs=1e-3)


def test_pymeasure_ah2700a(pymeasure):
    bridge = pymeasure("andeenhagerling", "AH2700A", "ah-2700a")
    bridge.reset()
    bridge.frequency, bridge.vhighest = 1592, 15
    assert (bridge.frequency, bridge.vhighest) == (1600, 15)  # the nearest that it has
    assert bridge.caplossvolt == pytest.approx((47.5, 0.25, 15), abs=1e-3)
    bridge.trigger()
    assert bridge.triggered_caplossvolt() == pytest.approx((47.5, 0.25, 15), abs=1e-3)


def test_pymeasure_keithley_2182(pymeasure):
    meter = pymeasure("keithley", "Keithley2182", "keithley-2182a")
    meter.reset()
    meter.ch_1.setup_voltage(nplc=2)
    assert "MODEL 2182A" in meter.id
    assert meter.voltage == pytest.approx(-7.125e-3, abs=1e-6)
    meter.ch_1.voltage_range = 0.05
    assert (meter.ch_1.voltage_range, meter.ch_1.voltage_range_auto_enabled) == (0.1, False)
    assert (meter.voltage_nplc, meter.active_channel, meter.channel_function) == (2, 1, "voltage")
    assert meter.voltage == pytest.approx(-7.125e-3, abs=1e-6)
    assert meter.check_errors() == []


def test_pymeasure_sr830(pymeasure):
    lock_in = pymeasure("srs", "SR830", "srs-sr830")
    settings = {
        "reference_source": "Internal", "frequency": 1592, "sensitivity": 1e-3, "time_constant": 1e-3,
        "filter_slope": 24, "input_config": "A - B", "input_grounding": "Ground", "sine_voltage": 0.5,
    }  # fmt: skip
    for name, value in settings.items():
        setattr(lock_in, name, value)
    assert {name: getattr(lock_in, name) for name in settings} == settings
    time.sleep(0.05)
    assert "SR830" in lock_in.id
    assert complex(*lock_in.snap("X", "Y")) == pytest.approx(SIGNAL, abs=2e-6)
    assert complex(lock_in.x, lock_in.y) == pytest.approx(SIGNAL, abs=2e-6)
    assert cmath.rect(lock_in.magnitude, math.radians(lock_in.theta)) == pytest.approx(SIGNAL, abs=2e-6)
    assert lock_in.ask("*ESR?") in ("0", "128")


def test_pymeasure_agilent_33500(pymeasure, server):
    generator = pymeasure("agilent", "Agilent33500", "keysight-33500b")
    generator.reset()
    settings = {"shape": "SIN", "frequency": 1592, "amplitude_unit": "VRMS", "amplitude": 0.5, "phase": 30}
    for channel, part in ((1, generator), (2, generator.ch_2)):
        for name, value in (settings | {"output": True}).items():
            setattr(part, name, value)
        assert {name: getattr(part, name) for name in settings} == settings and part.output
        generator.phase_sync()  # until then, the phase between its channels is arbitrary
        assert generator.complete == "1"
        made = server.rack.bench.drives["keysight-33500b", channel]
        # It states its amplitude into 50 Ω, which is half its emf.
        assert (made.on, made.amplitude, made.frequency, made.phase) == pytest.approx((True, 1.0, 1592, 30))
    generator.reset()
    assert generator.check_errors() == []


def test_qcodes_sr860(server):
    client = pytest.importorskip("qcodes.instrument_drivers.stanford_research").SR860
    with closing(
        client("lock_in", server.places["srs-sr860"]["address"], visalib="@py", timeout=20)
    ) as lock_in:
        settings = {
            "reference_source": "INT", "frequency": 1592, "sensitivity": 1e-3, "time_constant": 1e-3,
            "filter_slope": 24, "input_config": "a-b", "input_range": 0.01, "amplitude": 0.5,
        }  # fmt: skip
        for name, value in settings.items():
            lock_in.parameters[name].set(value)
        assert {name: lock_in.parameters[name].get() for name in settings} == settings
        time.sleep(0.05)
        assert lock_in.IDN()["model"] == "SR860"
        assert lock_in.complex_voltage() == pytest.approx(SIGNAL, abs=2e-6)
        assert complex(lock_in.X(), lock_in.Y()) == pytest.approx(SIGNAL, abs=2e-6)
        assert cmath.rect(lock_in.R(), math.radians(lock_in.P())) == pytest.approx(SIGNAL, abs=2e-6)
        assert lock_in.ask("*ESR?") in ("0", "128")


def test_pymeasure_34401a(pymeasure):
    meter = pymeasure("hp", "HP34401A", "keysight-34401a")
    settings = {"function_": "DCV", "range_": 0.1, "nplc": 1, "auto_input_impedance_enabled": True}
    for name, value in settings.items():
        setattr(meter, name, value)
    assert {name: getattr(meter, name) for name in settings} == settings
    assert (meter.terminals_used, meter.autorange) == ("FRONT", False)
    assert meter.reading == pytest.approx(-7.125e-3, abs=2e-6)
    meter.init_trigger()
    assert meter.stored_reading == pytest.approx(-7.125e-3, abs=2e-6)
    assert meter.check_errors() == []


def test_pymeasure_e4980(pymeasure):
    meter = pymeasure("agilent", "AgilentE4980", "keysight-e4980a")
    settings = {"mode": "CPG", "frequency": 1592, "ac_voltage": 0.5}
    for name, value in settings.items():
        setattr(meter, name, value)
    meter.aperture("LONG", 4)
    assert ({name: getattr(meter, name) for name in settings}, meter.aperture()) == (settings, ("LONG", 4))
    assert meter.impedance == pytest.approx([47.5e-12, 0.25e-9], rel=0.02, abs=0)


def test_pymeasure_7265(pymeasure):
    lock_in = pymeasure("signalrecovery", "DSP7265", "signal-recovery-7265")
    settings = {"sensitivity": 1e-3, "time_constant": 5e-3, "slope": 12, "reference": "external rear"}
    for name, value in settings.items():
        setattr(lock_in, name, value)
    assert {name: getattr(lock_in, name) for name in settings} == settings
    time.sleep(0.2)
    assert lock_in.id == 7265
    assert complex(*lock_in.xy) == pytest.approx(SIGNAL, abs=2e-6)
    assert cmath.rect(lock_in.mag, math.radians(lock_in.phase)) == pytest.approx(SIGNAL, abs=2e-6)


def test_qcodes_34470a_and_e4980a(server):
    keysight = pytest.importorskip("qcodes.instrument_drivers.Keysight")
    with closing(
        keysight.Keysight34470A("dmm", server.places["keysight-34470a"]["address"], visalib="@py")
    ) as meter:
        meter.range(0.1)
        meter.NPLC(1)
        assert (meter.range(), meter.NPLC(), meter.sense_function()) == (0.1, 1, "DC Voltage")
        assert meter.volt() == pytest.approx(-7.125e-3, abs=2e-6)
        assert meter.error() == (0, "No error")
    with closing(
        keysight.KeysightE4980A("lcr", server.places["keysight-e4980a"]["address"], visalib="@py")
    ) as meter:
        meter.measurement_function(keysight.KeysightE4980AMeasurements.CPD)
        meter.frequency(1e3)
        meter.voltage_level(1)
        assert (meter.frequency(), meter.voltage_level()) == (1e3, 1)
        assert meter.measurement.capacitance == pytest.approx(47.5e-12, rel=1e-4, abs=0)
