"""Drivers on a test bench: joined to their simulators, or to a written conversation.

meter = joined("keithley-2182a")
meter.inputs.volts["it"] = 7e-3
meter.driver.configure(0.01, 5)

with conversation("keithley-2182a", ("*IDN?", "KEITHLEY ...")) as driver:
    driver.identify()
"""

import tomllib
from collections import deque
from contextlib import contextmanager
from pathlib import Path

from nullpoint.config.campaign import Campaign
from nullpoint.config.setup import Setup
from nullpoint.config.station import Station
from nullpoint.config.tomlfile import TomlFile
from nullpoint.drivers.faults import LinkError, LinkTimeout
from nullpoint.drivers.instruments.catalog import built_in_driver
from nullpoint.sim.bench import Physics
from nullpoint.sim.clock import VirtualClock
from nullpoint.sim.faults import Fault
from nullpoint.sim.instruments.catalog import built_in_simulator
from nullpoint.sim.rack import Rack

GPIB, SERIAL, SOCKET = "GPIB0::1::INSTR", "COM3", "TCPIP::127.0.0.1::5025::SOCKET"


class Inputs(Physics):
    """What each instrument's input sees, by the instrument's name."""

    def __init__(self, bench):
        super().__init__(bench)
        self.volts = {}  # a number, or a function of the time
        self.hertz = {}
        self.signals = {}  # complex volts at a lock-in
        self.admittances = {}  # complex siemens, or a function of frequency and voltage
        self.answers = deque()  # what the operator will answer
        self.asked = []
        self.windows = []  # (voltmeter, start, end) of every integration

    def integrate(self, voltmeter, start, end):
        self.windows.append((voltmeter, start, end))
        volts = self.volts.get(voltmeter, 0.0)
        return lambda: volts((start + end) / 2) if callable(volts) else volts

    def frequency(self, counter):
        return self.hertz.get(counter)

    def detector(self, name):
        return self.signals.get(name, 0j)

    def admittance(self, meter, frequency, voltage):
        admittance = self.admittances.get(meter, 0j)
        return admittance(frequency, voltage) if callable(admittance) else admittance

    def attend(self, about):
        self.asked.append(dict(about))
        return self.answers.popleft() if self.answers else None


class WireLink:
    """A virtual wire as a driver's link. `sent` keeps every message."""

    def __init__(self, wire):
        self.wire, self.sent = wire, []
        self.reset, self.close = wire.reset, wire.close

    def write(self, data):
        self.sent.append(data.decode("latin-1").rstrip("\r\n"))
        try:
            self.wire.write(data)
        except ConnectionError as error:
            raise LinkError(str(error)) from None

    def read(self, end, timeout):
        try:
            return self.wire.read(end, timeout)
        except TimeoutError as error:
            raise LinkTimeout(str(error)) from None
        except ConnectionError as error:
            raise LinkError(str(error)) from None


def setup_of(entries):
    """A setup with no measures, and the driver class of each entry."""
    classes = {name: built_in_driver(entry["model"]).for_entry(entry) for name, entry in entries.items()}
    settings = {name: classes[name].Settings.model_validate(entry) for name, entry in entries.items()}
    station = Station(name="Test bench", instruments=settings)
    return Setup(Campaign(title="Test", station="station.toml"), station, {}, {}), classes


def bench_file(bench):
    """From TOML text, or from its tables."""
    if isinstance(bench, str):
        return TomlFile.parse(bench.encode(), Path("bench.toml"))
    return TomlFile(Path("bench.toml"), "", bench or {})


class Joined:
    """Each instrument of a station snippet, with its driver. The singular names are the first one's."""

    def __init__(self, station, bench=None, prepare=True):
        entries = tomllib.loads(station)["instruments"] if isinstance(station, str) else station
        setup, classes = setup_of(entries)
        self.clock = VirtualClock(1.8e9)
        simulators = {name: built_in_simulator(entry["model"]) for name, entry in entries.items()}
        self.rack = Rack(setup, self.clock, bench_file(bench), simulators)
        self.bench, self.simulators = self.rack.bench, self.rack.instruments
        self.inputs = self.bench.physics = Inputs(self.bench)
        self.links = {name: WireLink(self.rack.wires[name]) for name in entries}
        self.drivers = {
            name: classes[name](name, setup.station.instruments[name], self.links[name], self.clock)
            for name in entries
        }
        first = next(iter(entries))
        self.driver, self.simulator, self.link = (
            self.drivers[first],
            self.simulators[first],
            self.links[first],
        )
        for driver in self.drivers.values() if prepare else ():
            driver.resynchronise()
            driver.prepare()

    def strike(self, kind, instrument=None, **keys):
        """Inject a fault now."""
        table = {"kind": kind, "instrument": instrument or self.driver.name, "after": "0 s", **keys}
        self.rack.faults.strike(Fault.model_validate(table))


def joined(model, address=GPIB, *, bench=None, traits=None, prepare=True, **entry):
    """One instrument, named "it". `traits` is its table in the bench file; `entry` adds station keys."""
    if traits:
        bench = {**bench_file(bench).data, "instruments": {"it": traits}}
    return Joined(
        {"it": {"model": model, **({"address": address} if address else {}), **entry}}, bench, prepare
    )


class Script:
    """A link that expects each command in turn: "command", or ("command", reply, further replies...).

    Line ends are the driver's own, unless a command or reply is given as bytes.
    """

    def __init__(self, *exchanges):
        self.exchanges = deque(item if isinstance(item, tuple) else (item,) for item in exchanges)
        self.replies = deque()

    def write(self, data):
        assert self.exchanges, f"{data!r} was sent after the end of the conversation"
        command, *replies = self.exchanges.popleft()
        sent = data if isinstance(command, bytes) else data.decode("latin-1").rstrip("\r\n")
        assert sent == command, f"sent {sent!r}, not {command!r}"
        self.replies.extend(replies)

    def read(self, end, timeout):
        if not self.replies:
            raise LinkTimeout("the conversation has no reply here")
        reply = self.replies.popleft()
        return reply if isinstance(reply, bytes) else reply.encode("latin-1") + end

    def reset(self):
        self.replies.clear()

    def close(self):
        self.replies.clear()


def scripted(model, *exchanges, address=GPIB, **entry):
    """A driver, named "it", on a Script."""
    setup, classes = setup_of({"it": {"model": model, **({"address": address} if address else {}), **entry}})
    return classes["it"]("it", setup.station.instruments["it"], Script(*exchanges), VirtualClock(1.8e9))


@contextmanager
def conversation(model, *exchanges, address=GPIB, **entry):
    """As `scripted`, and the whole conversation must have been used by the end of the block."""
    driver = scripted(model, *exchanges, address=address, **entry)
    yield driver
    assert not driver.link.exchanges, f"never sent: {list(driver.link.exchanges)}"
    assert not driver.link.replies, f"never read: {list(driver.link.replies)}"
