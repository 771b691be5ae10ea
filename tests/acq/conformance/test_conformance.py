"""Every built-in driver passes the suite, and the suite catches the usual mistakes."""

import re

import pytest
from support.boxes import BOXES

from nullpoint.acq.conformance import assert_conforms, check_driver
from nullpoint.drivers.base import Identity
from nullpoint.drivers.faults import InstrumentFault, Overload
from nullpoint.drivers.instruments.catalog import BUILT_IN, built_in_driver
from nullpoint.drivers.roles import Reading
from nullpoint.sim.instruments.catalog import built_in_simulator

KEYS = {
    "keithley-7001": {"routes": {"ac": ["1!1"], "dc": ["1!2", "1!3"]}},
    "keysight-34970a": {"routes": {"ac": [101], "dc": [102, 103]}},
    "numato-relay": {"routes": {"ac": [0], "dc": [1, 2]}, "address": "COM3"},
    "voltage-amplifier": {
        "gain": "20 dB",
        "flatness": "1 dB",
        "rated_voltage": "7 V",
        "highest_frequency": "300 MHz",
    },
    "dataproof-320": {"routes": {"ac": ["A01"], "dc": ["A02", "B32"]}},
    "manual-amplifier": {
        "gain": "10 A/V",
        "rated_current": "20 A",
        "highest_frequency": "100 kHz",
        "compliance": "7 V",
    },
}
FAMILIES = {driver: model for model, driver in BUILT_IN.items()}  # one model of each driver
SERIAL = "ah-2700a fluke-1620a fluke-5720a keithley-2182a keysight-34420a keysight-34970a srs-sr830"
SERIAL += " fluke-5790a keysight-34401a signal-recovery-7265"
MAPPED = ("template", "pymeasure", "qcodes")
READS = {
    "voltmeter": {"voltage": "volt mV"},
    "counter": {"frequency": "frequency kHz"},
    "room-logger": {"temperature": "a.kelvin K", "pressure": "p hPa"},
}
ENTRIES = [
    *({"model": model, **KEYS.get(model, {})} for model in FAMILIES.values() if model not in MAPPED),
    *(
        {"model": "pymeasure", "driver": "acme.Meter", "role": role, "read": read}
        for role, read in READS.items()
    ),
    *({"model": model, **KEYS.get(model, {}), "address": "COM3"} for model in SERIAL.split()),
    {"model": "vaisala-ptu300", "address": "COM3"},
    {"model": "fluke-5730a", "wideband": True},
    {"model": "fluke-5720a", "external_sense": True, "external_guard": True, "amplifier": "5725A"},
    *BOXES.values(),
]


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: f"{entry['model']} {entry.get('address', '')}")
def test_built_in_drivers_conform(entry):
    model = entry["model"]
    findings = check_driver(built_in_driver(model), built_in_simulator(model), entry)
    assert [finding for finding in findings if finding.outcome == "failed"] == []
    assert {"operation", "identity", "limits", "garbled replies", "timeouts"} <= {f.check for f in findings}


def test_what_an_instrument_cannot_do_is_unconfirmed():
    model = "metas-acdc-switch"
    findings = check_driver(built_in_driver(model), built_in_simulator(model))
    outcomes = {finding.check: finding.outcome for finding in findings}
    assert (outcomes["identity"], outcomes["readback"]) == ("unconfirmed", "unconfirmed")
    assert outcomes["safe state"] == "passed"


def fetching(parse):
    def fetch(self):
        reply = self.ask("X?", 10) if not self._started else self.receive(10)
        self._started = False
        return Reading(parse(self, reply), reply)

    return {"fetch": fetch}


def lenient(self, reply):
    value = self.number(re.sub(r"[^-+.\dE]", "", reply))
    if abs(value) > 1e30:
        raise Overload(self.name, "overload")
    return value


def for_ever(self, takes=0.0):
    while True:
        try:
            return self.link.read(b"\n", 1.0).decode("latin-1").strip()
        except Exception:
            continue


def asks_first(self):
    if self._operating():
        self._complete("OUTP OFF")


def makes_first(self, route):
    self.send(f":CLOS (@{','.join(self.settings.routes[route])})")
    self.open()


def never_joined(self):
    raise InstrumentFault(self.name, "no")


MISTAKES = [
    ("fluke-8508a", fetching(lambda self, reply: -self.number(reply)), "operation", "should be 0.0765"),
    ("fluke-8508a", fetching(lambda self, reply: self.number(reply)), "overload", "should raise Overload"),
    ("fluke-8508a", fetching(lambda self, reply: float(reply)), "garbled replies", "raises ValueError"),
    ("fluke-8508a", fetching(lenient), "garbled replies", "the reading is"),
    ("fluke-8508a", {"receive": for_ever}, "timeouts", "for ever"),
    ("fluke-8508a", {"identify": lambda self: Identity(self.ask("*IDN?"))}, "identity", "another instrument"),
    ("fluke-8508a", {"identify": never_joined}, "operation", "raises InstrumentFault"),
    ("fluke-8508a", {"cannot": frozenset({"readbak"})}, "cannot", "readbak"),
    ("omega-ithx", {"resynchronise": lambda self: setattr(self, "trusted", True)}, "timeouts", "late-reply"),
    ("fluke-5720a", {"limit": lambda self, largest, unit: None}, "limits", "above the limit"),
    ("fluke-5720a", {"refusal": lambda self, output, load: None}, "limits", "gives no cause"),
    ("fluke-5720a", {"verify": lambda self: None}, "overload", "after a trip"),
    ("fluke-5720a", {"standby": lambda self: self.send("STBY")}, "readback", "still live"),
    ("fluke-52120a", {"standby": asks_first}, "safe state", "asks before it acts"),
    ("keithley-7001", {"select": makes_first}, "operation", "`select`"),
    ("metas-acdc-switch", {"prepare": lambda self: None}, "safe state", "`prepare` leaves"),
]


@pytest.mark.parametrize(("model", "mistake", "check", "words"), MISTAKES, ids=[m[3] for m in MISTAKES])
def test_a_mistake_is_caught(model, mistake, check, words):
    faulty = type("Faulty", (built_in_driver(model),), mistake)
    with pytest.raises(AssertionError, match=f"{check}: .*{re.escape(words)}"):
        assert_conforms(faulty, built_in_simulator(model), KEYS.get(model))
