"""Links against peers that misbehave, on real sockets and ptys."""

import os
import select
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from types import SimpleNamespace

import pytest
import pyvisa
import serial
from pydantic import ValidationError
from pyvisa.constants import StatusCode
from support.served import serving

from nullpoint.config.errors import InputError
from nullpoint.config.instruments import InstrumentSettings
from nullpoint.drivers.base import Driver
from nullpoint.drivers.faults import LinkError, LinkFault, LinkTimeout
from nullpoint.drivers.links.addresses import Links

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs ptys and signals")
PTY = pytest.param("pty", marks=posix)
SOCKETS = ["socket", "visa"]
KINDS = [*SOCKETS, "serial server", PTY]


class Peer:
    """The instrument's end of one link, worked by the test."""

    def __init__(self, kind, timeout=5.0, **keys):
        self.kind, self.client = kind, None
        if kind == "pty":
            import tty

            self.ours, self.theirs = os.openpty()
            tty.setraw(self.theirs)
            address = f"ASRL{os.ttyname(self.theirs)}::INSTR"
        else:
            self.listener = socket.create_server(("127.0.0.1", 0))
            self.listener.settimeout(5)
            port = self.listener.getsockname()[1]
            address = f"TCPIP::127.0.0.1::{port}::SOCKET"
            if kind == "serial server":
                address = f"ASRLsocket://127.0.0.1:{port}::INSTR"
        settings = InstrumentSettings(model="peer", address=address, timeout=f"{timeout} s", **keys)
        self.links = Links("@py" if kind == "visa" else None)
        self.link = self.links.link(settings, Driver)

    def connect(self):
        self.link.reset()
        if self.kind != "pty":
            self.client = self.listener.accept()[0]
            self.client.settimeout(5)
        return self

    def send(self, data):
        return os.write(self.ours, data) if self.kind == "pty" else self.client.sendall(data)

    def received(self):
        if self.kind == "pty":
            return os.read(self.ours, 999) if select.select([self.ours], [], [], 5)[0] else b""
        return self.client.recv(999)

    def vanish(self):
        if self.kind == "pty":
            ends, self.ours, self.theirs = (self.ours, self.theirs), None, None
            for end in filter(None, ends):
                os.close(end)
        else:
            for end in filter(None, (self.client, self.listener)):
                end.close()

    def close(self):
        self.links.close()
        self.vanish()


@pytest.mark.parametrize("kind", KINDS)
def test_every_byte_passes_and_replies_part_at_their_ends(kind):
    with closing(Peer(kind, data_bits=7, parity="even").connect()) as peer:
        peer.link.write(b"\x02\xb0\x11\r\n")
        assert peer.received() == b"\x02\xb0\x11\r\n"
        peer.send(b"23.0 \xb0C\r\nline\nstill\r\nrest>")
        assert peer.link.read(b"\r\n", 5) == b"23.0 \xb0C\r\n"
        assert peer.link.read(b"\r\n", 5) == b"line\nstill\r\n"
        assert peer.link.read(b">", 5) == b"rest>"


@pytest.mark.parametrize("kind", KINDS)
def test_a_reply_in_pieces_is_joined(kind):
    with closing(Peer(kind).connect()) as peer:
        peer.send(b"12.3")
        threading.Timer(0.25, peer.send, [b"45\n"]).start()
        assert peer.link.read(b"\n", 5) == b"12.345\n"


@pytest.mark.parametrize("kind", ["socket", PTY])
def test_a_timeout_shows_what_came_and_does_not_lose_it(kind):
    with closing(Peer(kind).connect()) as peer:
        peer.send(b"12.3")
        with pytest.raises(LinkTimeout, match=r"only b'12\.3' came"):
            peer.link.read(b"\n", 0.1)
        peer.send(b"45\n")
        assert peer.link.read(b"\n", 5) == b"12.345\n"


@pytest.mark.parametrize("kind", KINDS)
def test_a_closed_peer_is_no_timeout(kind):
    with closing(Peer(kind).connect()) as peer:
        peer.vanish()
        with pytest.raises(LinkError) as raised:
            peer.link.read(b"\n", 60)
        assert not isinstance(raised.value, LinkTimeout)
        with pytest.raises(LinkError):  # where pyvisa-py's clear() would never return
            peer.link.reset()
            peer.link.write(b"*IDN?\n")


@pytest.mark.parametrize("kind", SOCKETS)
def test_a_closed_socket_swallows_no_command_and_the_next_one_reconnects(kind):
    with closing(Peer(kind).connect()) as peer:
        peer.client.close()
        time.sleep(0.05)
        with pytest.raises(LinkError, match="closed the connection"):
            peer.link.write(b"STBY\n")
        peer.link.write(b"STBY\n")
        peer.client = peer.listener.accept()[0]
        assert peer.received() == b"STBY\n"


@pytest.mark.parametrize("kind", KINDS)
def test_nothing_listening(kind):
    with closing(Peer(kind)) as peer:
        peer.vanish()
        with pytest.raises(LinkError, match=r"127\.0\.0\.1|/dev/"):
            peer.link.write(b"*IDN?\n")


@pytest.mark.parametrize("kind", [*SOCKETS, PTY])
def test_a_write_that_is_not_taken_ends(kind):
    with closing(Peer(kind, timeout=0.2).connect()) as peer, pytest.raises(LinkError):
        peer.link.write(b"x" * (200_000 if kind == "pty" else 30_000_000))


def test_a_reply_without_end_is_cut_off():
    def flood():
        with suppress(OSError):
            peer.send(b"9" * 1_100_000)

    with closing(Peer("socket").connect()) as peer:
        threading.Thread(target=flood).start()
        with pytest.raises(LinkError, match="over 1000000 bytes"):
            peer.link.read(b"\n", 30)


@pytest.mark.parametrize("kind", SOCKETS)
def test_commands_are_not_held_back(kind):
    with closing(Peer(kind).connect()) as peer:
        assert peer.link._socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


@posix
@pytest.mark.parametrize("kind", KINDS)
def test_ctrl_c_ends_a_long_wait_and_standby_still_goes_out(kind):
    with closing(Peer(kind).connect()) as peer:
        previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
        signal.setitimer(signal.ITIMER_REAL, 0.1)
        with pytest.raises(KeyboardInterrupt):
            peer.link.read(b"\n", 600)
        signal.signal(signal.SIGALRM, previous)
        peer.link.write(b"STBY\n")
        if kind == "visa":
            peer.client.close()
            peer.client = peer.listener.accept()[0]
        assert peer.received() == b"STBY\n"


METER = {"model": "keithley-2182a", "timeout": "0.4 s"}
LINES = [
    ("GPIB0::7::INSTR", None, False),
    ("GPIB0::7::INSTR", "@py", False),
    ("GPIB0::7::INSTR", None, True),
    ("COM3", None, False),
]


def meter_on(server, library=None, name="it"):
    meter = server.driver(name, library)
    meter.resynchronise()
    meter.prepare()
    meter.configure(0.01, 1)
    return meter


def read(meter):
    meter.start()
    return meter.fetch().value


@pytest.mark.parametrize("kind", ["late-reply", "split-reply"])
@pytest.mark.parametrize(("address", "library", "prologix"), LINES)
def test_a_late_reply_is_never_taken_for_a_later_one(kind, address, library, prologix):
    fault = {"kind": kind, "instrument": "it", "message": 1, "containing": "FRES", "lasts": "0.9 s"}
    bench = {"time_scale": 0.01, "faults": [fault]}
    with serving({"it": METER | {"address": address}}, bench, prologix) as server:
        meter = meter_on(server, library)
        server.inputs.volts["it"] = 3e-3
        with pytest.raises(LinkFault, match="no reply within"):
            read(meter)
        server.inputs.volts["it"] = 7e-3
        with pytest.raises(LinkFault, match="not been resynchronised"):
            meter.ask("*IDN?")
        for _ in range(3):
            with suppress(LinkFault):
                meter.resynchronise()
                break
        meter.prepare()
        meter.configure(0.01, 1)
        assert [read(meter), read(meter)] == pytest.approx([7e-3, 7e-3], abs=1e-5)


@pytest.mark.parametrize(("address", "library", "prologix"), LINES)
def test_a_dropped_link_is_reported_and_comes_back(address, library, prologix):
    fault = {"kind": "dropped", "instrument": "it", "message": 1, "containing": "FRES"}
    entry = METER | {"address": address, "timeout": "60 s"}
    with serving({"it": entry}, {"time_scale": 0.01, "faults": [fault]}, prologix) as server:
        meter = meter_on(server, library)
        identity = meter.identify()
        with pytest.raises(LinkFault, match=r"closed|reset"):
            read(meter)
        meter.resynchronise()
        assert meter.identify() == identity


def test_two_threads_cannot_part_a_query_from_its_reply():
    with serving({"it": METER | {"address": "GPIB0::7::INSTR", "timeout": "5 s"}}) as server:
        meter = server.driver("it")
        with ThreadPoolExecutor(2) as pool:
            replies = pool.map(lambda query: {meter.ask(query) for _ in range(200)}, ["*IDN?", "*OPC?"])
        assert list(replies) == [{meter.ask("*IDN?")}, {"1"}]


def test_framing_is_the_stations_or_else_the_drivers(monkeypatch):
    opened = []
    port = SimpleNamespace(close=lambda: None)
    monkeypatch.setattr(serial, "Serial", lambda name, **keys: opened.append((name, keys)) or port)

    class Logger(Driver):
        framing = {"baud": 4800, "data_bits": 7, "parity": "even"}  # noqa: RUF012

    settings = InstrumentSettings(model="x", address="ASRLcom12::INSTR", baud=19200, flow="xon-xoff")
    link = Links().link(settings, Logger)
    assert not opened
    link.reset()
    name, keys = opened[0]
    found = [keys[key] for key in ("baudrate", "bytesize", "parity", "stopbits", "xonxoff", "rtscts")]
    assert (name, found) == ("COM12", [19200, 7, "E", 1, True, False])


class Bus:
    """Stands in for a vendor's library and one GPIB instrument."""

    session = 1

    def __init__(self, *reads):
        self.visalib, self.reads, self.calls = self, list(reads), []
        self.freed = threading.Event()

    def open_resource(self, address, open_timeout):
        self.calls.append(address)
        return self

    def set_visa_attribute(self, attribute, value):
        pass

    def read(self, session, count):
        if not self.reads:
            self.freed.wait()  # a library that ignores its timeout
        return self.reads.pop(0)

    def clear(self):
        self.calls.append("clear")

    def close(self):
        self.calls.append("close")
        self.freed.set()


def test_on_a_bus_eoi_ends_a_reply_and_a_stuck_library_is_given_up(monkeypatch):
    bus = Bus((b"1.2", StatusCode.success_max_count_read), (b"5", StatusCode.success))
    monkeypatch.setattr(pyvisa, "ResourceManager", lambda library: bus)
    link = Links().link(InstrumentSettings(model="x", address="GPIB0::22::INSTR"), Driver)
    link.reset()
    assert link.read(b"\n", 5) == b"1.25\n"
    with pytest.raises(LinkError, match="no response within"):
        link.read(b"\n", 0.01)
    assert bus.calls == ["GPIB0::22::INSTR", "clear", "close"]


def test_a_missing_visa_library_is_named(tmp_path):
    settings = InstrumentSettings(model="x", address="GPIB0::22::INSTR")
    with pytest.raises(LinkError, match="visa_library"):
        Links(str(tmp_path / "visa64.dll")).link(settings, Driver).reset()


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"address": "TCPIP::127.0.0.1::70000::SOCKET"}, "not a TCP port"),
        ({"address": "COM3", "adapter": "COM4"}, "primary GPIB"),
        ({"address": "GPIB0::31::INSTR", "adapter": "COM4"}, "primary GPIB"),
        ({"address": "GPIB0::5::2::INSTR", "adapter": "COM4"}, "primary GPIB"),
        ({"address": "GPIB0::5::INSTR", "adapter": "GPIB0::1::INSTR"}, "own serial port or socket"),
    ],
)
def test_impossible_addresses_are_refused(keys, cause):
    with pytest.raises(ValidationError, match=cause):
        InstrumentSettings(model="x", **keys)


def test_no_address_no_link():
    with pytest.raises(InputError, match="no `address`"):
        Links().link(InstrumentSettings(model="x"), Driver)


def test_importing_links_loads_no_heavy_library():
    heavy = "{'pyvisa', 'numpy', 'serial'}"
    code = f"import sys, nullpoint.drivers.links.addresses; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
