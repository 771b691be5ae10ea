import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import pyvisa
from support.served import serving

from nullpoint.config.instruments import InstrumentSettings
from nullpoint.drivers.base import Driver
from nullpoint.drivers.faults import LinkError, LinkFault
from nullpoint.drivers.links.addresses import Links

ETHERNET, USB = "TCPIP::127.0.0.1::1234::SOCKET", "COM9"


def two_meters(adapter, **traits):
    entries = {
        name: {"model": "fluke-8508a", "address": f"GPIB0::{address}::INSTR", "adapter": adapter}
        for name, address in (("a", 5), ("b", 22))
    }
    entries["a"] |= traits.pop("entry", {})
    return serving(entries, {"time_scale": 0.001, **traits})


def ready(server):
    server.inputs.volts |= {"a": 0.03, "b": 0.07}
    meters = [server.driver(name) for name in "ab"]
    for meter in meters:
        meter.resynchronise()
        meter.prepare()
        meter.configure(0.1, 1)
    return meters


@pytest.mark.parametrize("adapter", [ETHERNET, USB])
def test_instruments_share_an_adapter_even_between_threads(adapter):
    with two_meters(adapter) as server:
        a, b = ready(server)
        a.start()
        b.start()
        assert [b.fetch().value, a.fetch().value] == pytest.approx([0.07, 0.03], abs=1e-5)
        with ThreadPoolExecutor(2) as pool:
            values = list(pool.map(lambda meter: [meter.fetch().value for _ in range(20)], [a, b]))
        assert values == [pytest.approx([volts] * 20, abs=1e-5) for volts in (0.03, 0.07)]


def test_a_reading_slower_than_the_adapters_longest_wait():
    late = {"kind": "late-reply", "instrument": "a", "message": 1, "containing": "X?", "lasts": "3.3 s"}
    with two_meters(ETHERNET, faults=[late]) as server:
        a, b = ready(server)
        assert [a.fetch().value, b.fetch().value] == pytest.approx([0.03, 0.07], abs=1e-5)


@pytest.mark.parametrize("adapter", [ETHERNET, USB])
def test_one_meters_late_reading_is_never_taken_for_the_others(adapter):
    late = {"kind": "late-reply", "instrument": "a", "message": 1, "containing": "X?", "lasts": "0.9 s"}
    with two_meters(adapter, faults=[late], entry={"timeout": "0.3 s", "resolution": 6}) as server:
        a, b = ready(server)
        with pytest.raises(LinkFault, match="no reply"):
            a.fetch()
        assert b.fetch().value == pytest.approx(0.07, abs=1e-5)


def test_a_reply_left_by_a_killed_program_is_dropped():
    late = {"kind": "late-reply", "instrument": "a", "message": 1, "lasts": "0.4 s"}
    with two_meters(ETHERNET, faults=[late]) as server:
        port = int(server.places["a"]["adapter"].split("::")[2])
        with socket.create_connection(("127.0.0.1", port)) as killed:
            killed.sendall(b"++read_tmo_ms 3000\n++auto 1\n++addr 5\n*IDN?\n")
        assert server.rack.instruments["b"].serial in server.driver("b").ask("*IDN?")


def adapter_that(answer):
    """A bare peer, so that the bytes are judged by the adapter's rules and not by our simulator."""
    listener, heard = socket.create_server(("127.0.0.1", 0)), []

    def serve():
        with listener, listener.accept()[0] as client:
            while data := client.recv(999):
                heard.append(data)
                client.sendall(answer() * data.count(b"++ver\n"))

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    address = f"TCPIP::127.0.0.1::{listener.getsockname()[1]}::SOCKET"
    settings = InstrumentSettings(model="x", address="GPIB0::10::INSTR", adapter=address)
    return Links().link(settings, Driver), heard, thread


def test_data_is_escaped_and_nothing_is_added_on_the_bus():
    link, heard, thread = adapter_that(lambda: b"Prologix GPIB-ETHERNET Controller\r\n")
    link.write(b"++V +1\x1b\r\n")
    link.write(b"\x04")
    link.close()
    thread.join()
    sent = b"".join(heard)
    assert sent.endswith(b"++addr 10\n\x1b+\x1b+V \x1b+1\x1b\x1b\x1b\r\x1b\n\n\x04\n")
    assert {b"++mode 1", b"++auto 0", b"++eos 3", b"++eoi 1", b"++eot_enable 0"} <= set(sent.split(b"\n"))


def test_something_else_at_the_adapters_address_gets_no_command():
    link, heard, thread = adapter_that(lambda: b"%f\r\n" % time.monotonic())
    with pytest.raises(LinkError, match="Prologix adapter: its answers"):
        link.write(b"OPER\n")
    thread.join()
    assert b"OPER" not in b"".join(heard)


def test_pyvisa_py_agrees_with_the_simulated_adapter():
    with two_meters(ETHERNET) as server:
        port = server.places["a"]["adapter"].split("::")[2]
        manager = pyvisa.ResourceManager("@py")
        with manager.open_resource(f"PRLGX-TCPIP0::127.0.0.1::{port}::INTFC"):
            for name, address in (("a", 5), ("b", 22)):
                with manager.open_resource(f"GPIB0::{address}::INSTR") as meter:
                    assert server.rack.instruments[name].serial in meter.query("*IDN?")
