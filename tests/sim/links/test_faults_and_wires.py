import itertools
import re
import statistics
from pathlib import Path

import pytest
from support.benches import GPIB, SERIAL, SOCKET, Joined, joined

from nullpoint.config.circuit import Circuit, Feed, Load, Output
from nullpoint.config.errors import InputError
from nullpoint.config.standards import KINDS
from nullpoint.drivers.faults import InstrumentFault

IDENTITY = b"KEITHLEY INSTRUMENTS INC.,MODEL 2182A,42,C04  /A02  \n"
EVERY = [GPIB, SERIAL, SOCKET]


def wired(address, *faults, seed=0):
    bench = {"seed": seed, "faults": [{"instrument": "it", **fault} for fault in faults]}
    rig = joined("keithley-2182a", address, bench=bench, traits={"serial": "42"}, prepare=False)
    return rig, rig.rack.wires["it"]


def ask(wire, query=b"*IDN?"):
    wire.write(query + b"\n")
    return wire.read(b"\n", 10)


def test_a_command_takes_5_ms_give_or_take_2():
    rig, wire = wired(GPIB)
    times = [0.0]
    for _ in range(300):
        wire.write(b"*CLS\n")
        times.append(rig.clock.now())
    each = [after - before for before, after in itertools.pairwise(times)]
    assert 0.003 <= min(each) < 0.0032 < 0.0068 < max(each) <= 0.007
    assert statistics.mean(each) == pytest.approx(0.005, abs=2e-4)


def test_a_timeout_loses_so_many_replies_and_costs_its_time():
    rig, wire = wired(GPIB, {"kind": "timeout", "message": 2, "containing": "*idn", "replies": 2})
    assert [ask(wire, b"*OPC?"), ask(wire), ask(wire, b"*OPC?")] == [b"1\n", IDENTITY, b"1\n"]
    for _ in range(2):
        with pytest.raises(TimeoutError):
            ask(wire)
    assert ask(wire) == IDENTITY
    assert rig.clock.now() == pytest.approx(20, abs=0.1)


@pytest.mark.parametrize("address", EVERY)
@pytest.mark.parametrize("reset", [False, True])
def test_a_late_reply_answers_the_next_query_unless_a_reset_can_stop_it(address, reset):
    _, wire = wired(address, {"kind": "late-reply", "message": 1})
    with pytest.raises(TimeoutError):
        ask(wire)
    if reset:
        wire.reset()
    assert ask(wire, b"*OPC?") == (b"1\n" if reset and address != SERIAL else IDENTITY)


def test_a_split_reply_leaves_its_tail_and_is_whole_if_the_tail_is_in_time():
    _, wire = wired(
        SERIAL, {"kind": "split-reply", "message": 1, "lasts": "1 s"}, {"kind": "split-reply", "message": 2}
    )
    assert ask(wire) == IDENTITY
    with pytest.raises(TimeoutError):
        ask(wire)
    tail = wire.read(b"\n", 10)
    assert IDENTITY.endswith(tail)
    assert tail != IDENTITY


@pytest.mark.parametrize(
    ("damage", "fits"),
    [
        ("noise", lambda got: len(got) == len(IDENTITY) and sum(byte > 127 for byte in got) == 1),
        ("start-lost", IDENTITY.endswith),
        ("end-lost", lambda got: IDENTITY.startswith(got[:-1])),
        ("spliced", lambda got: got.endswith(IDENTITY) and IDENTITY.startswith(got[: -len(IDENTITY)])),
    ],
)
def test_each_damage(damage, fits):
    fault = {"kind": "garbled", "message": 1, "replies": 100, "damage": damage}
    wire, again = wired(SERIAL, fault)[1], wired(SERIAL, fault)[1]
    for _ in range(100):
        got = ask(wire)
        assert IDENTITY != got == ask(again)
        assert fits(got)
    assert ask(wire) == IDENTITY


@pytest.mark.parametrize("address", EVERY)
def test_a_dropped_connection_fails_until_it_is_made_again(address):
    _, wire = wired(address, {"kind": "dropped", "message": 1})
    if address == SOCKET:
        with pytest.raises(TimeoutError):  # a closed socket takes one write, and looks like a timeout
            ask(wire)
    for _ in range(2):
        with pytest.raises(ConnectionError):
            ask(wire)
    wire.reset()
    assert ask(wire) == IDENTITY


@pytest.mark.parametrize("address", EVERY)
def test_a_dead_instrument_comes_back_when_told(address):
    rig, wire = wired(address, {"kind": "dead", "after": "1 min", "lasts": "2 min"})
    assert ask(wire) == IDENTITY
    rig.clock.sleep(100)
    assert rig.rack.faults.struck[0].time == 60  # in the middle of the wait
    wire.reset()
    with pytest.raises((TimeoutError, ConnectionError)):
        ask(wire)
    rig.clock.sleep(80)
    wire.reset()
    assert ask(wire) == IDENTITY


def test_a_swap_changes_the_serial_number_and_loses_the_settings():
    _, wire = wired(GPIB, {"kind": "swapped", "message": 2, "serial": "43"})
    assert ask(wire, b":SENS:VOLT:NPLC 2;NPLC?") == b"2.00\n"
    assert ask(wire) == IDENTITY.replace(b"42", b"43")
    assert ask(wire, b":SENS:VOLT:NPLC?") == b"5.00\n"


def test_a_clock_step_moves_utc_alone_and_a_meter_cannot_trip():
    rig, _ = wired(
        GPIB, {"kind": "clock-step", "after": "5 s", "by": "-1 h"}, {"kind": "trip", "after": "6 s"}
    )
    began = rig.clock.utc()
    rig.clock.sleep(10)
    assert (rig.clock.now(), rig.clock.utc() - began) == (10, 10 - 3600)
    assert [struck.effective for struck in rig.rack.faults.struck] == [True, False]


def test_every_mistake_in_the_faults_is_named_at_once():
    mistakes = {
        "say when": {"kind": "timeout"},
        "give both": {"kind": "timeout", "after": "1 s", "containing": "READ"},
        "`damage` belongs": {"kind": "trip", "after": "1 s", "damage": "noise"},
        "give the step": {"kind": "clock-step", "after": "1 s"},
        "none of this name": {"kind": "trip", "after": "1 s", "instrument": "itt"},
    }
    with pytest.raises(InputError) as refusal:
        wired(GPIB, *mistakes.values())
    for words, problem in zip(mistakes, refusal.value.problems, strict=True):
        assert words in problem


@pytest.mark.parametrize("model", ["keysight-34420a", "keithley-2182a", "keysight-3458a"])
@pytest.mark.parametrize("address", EVERY)
def test_under_any_faults_a_reading_is_of_its_own_interval_or_is_refused(model, address):
    kinds = ["timeout", "late-reply", "split-reply", "garbled", "dropped", "power-cycle", "overload", "local"]
    rig = joined(model, address, traits={"noise": "0 V", "offset": "0 V"})
    random, driver, good, configured = rig.bench.random("test"), rig.driver, 0, False
    for step in range(1, 301):
        rig.inputs.volts["it"] = volts = step / 1e5
        try:
            if not configured:
                driver.resynchronise()
                driver.prepare()
                configured = bool(driver.configure(0.01, 10))
            for call in (driver.start, driver.fetch):
                while random.random() < 0.2:
                    rig.strike(kinds[random.integers(len(kinds))])
                reading = call()
        except InstrumentFault:
            configured = False
        else:
            assert reading.value == volts
            good += 1
    assert 100 < good < 250


def test_a_calibrator_trips_when_its_load_takes_too_much():
    rig = joined("fluke-5522a")
    heater = {"kind": "thermal-converter", "rated": "2 V", "output": "7 mV", "resistance": "100 Ω"}
    rig.bench.setup.station.standards["TC"] = KINDS["thermal-converter"].model_validate(heater)
    rig.bench.circuit = Circuit((Feed("it"),), (Load("TC"),))
    rig.driver.set(Output(1.0, "V"))
    rig.driver.operate()
    with pytest.raises(InstrumentFault, match=r"tripped.*1503"):
        rig.driver.set(Output(1.4, "V"))


def test_the_bench_files_in_the_docs_are_valid():
    page = (Path(__file__).parents[3] / "docs/simulator.md").read_text(encoding="utf-8")
    models = {"ac": "fluke-5720a", "meter_test": "keithley-2182a"}
    station = {name: {"model": model, "address": GPIB} for name, model in models.items()}
    rig = Joined(station, "\n".join(re.findall(r"```toml\n(.*?)```", page, re.DOTALL)), prepare=False)
    rig.clock.sleep(3600)
    assert [struck.fault.kind for struck in rig.rack.faults.struck] == ["trip"]
    assert rig.bench.room.temperature(2.25 * 3600) == pytest.approx(23.5, abs=0.06)
