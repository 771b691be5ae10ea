"""What the link faults do not cover: a level that rises, a bench left on, and an exit that goes wrong."""

import signal

import pytest
from support.campaigns import LOGGER, SHORT, is_off, write_campaign

from nullpoint.acq.connections import Connections
from nullpoint.acq.planning.plan import load_plan
from nullpoint.acq.running.launch import start
from nullpoint.acq.running.logbook import Listener, Logbook
from nullpoint.acq.running.room import RoomWatch
from nullpoint.acq.running.session import RunSession
from nullpoint.acq.running.simulation import SimulatedLink, Simulation, simulate
from nullpoint.acq.safety.interrupts import Interrupts
from nullpoint.acq.safety.rescue import rescue
from nullpoint.acq.storage.journal import Journal
from nullpoint.acq.terminal import say
from nullpoint.config.errors import NullpointError
from nullpoint.config.tomlfile import TomlFile
from nullpoint.drivers.faults import LinkError
from nullpoint.drivers.instruments.fluke_5720a import Fluke5720A

AMPLIFIER = {
    "model": "manual-amplifier",
    "gain": "10 mA/V",
    "rated_current": "20 mA",
    "highest_frequency": "100 kHz",
    "compliance": "7 V",
}
AMPLIFIED = SHORT | {"amplifier": "amplifier", "level": "4 mA"}


def rehearsal(folder, *arguments, physics="", **keys):
    campaign = write_campaign(folder, *arguments, **keys)
    if "amplifier" in keys.get("station", {}).get("instruments", {}):
        certificate = folder / "pmjtc-1.csv"
        certificate.write_text(certificate.read_text("utf-8").replace("µV/V", "µA/A"), "utf-8")
    plan = load_plan(campaign, sim=True)
    simulation = Simulation(plan, TomlFile.parse(physics.encode(), folder / "bench.toml"))
    return plan, simulation, simulation.rack.bench


def leave_on(simulation):
    simulation.rack.wires["dc"].write(b"OUT 1 V, 0 HZ\nOPER\n")
    simulation.rack.wires["switch"].write(b"ROUT:CLOS (@102)\n")
    simulation.clock.sleep(1)
    assert simulation.rack.bench.drives["dc", 1].on


@pytest.mark.parametrize("output", ["6 mV", "9.5 mV"])  # the second overloads its meter before it looks hot
def test_a_converter_that_runs_hot_is_not_heated_again(tmp_path, output):
    standards = {
        "SJTC-7": {"rated": "4.2 mA", "resistance": "25 Ω", "output": output},
        "PMJTC-1": {"rated": "12 mA", "resistance": "90 Ω"},
    }
    station = {"instruments": {"amplifier": AMPLIFIER}, "standards": standards}
    sturdy = "standards.SJTC-7.burn_out = 2.0"
    plan, simulation, bench = rehearsal(tmp_path, AMPLIFIED, physics=sturdy, station=station)
    simulation.clock.alarm(900, lambda: bench.amplify("amplifier", 0.0142))  # somebody has knocked its gain
    outcome, record = start(plan, None, simulation)
    assert simulation.clock.now() < 900 + 75 and is_off(bench)
    assert "not tried again" in outcome.message and not record.notes("fault")


def test_an_instrument_on_a_bus_may_be_away_for_a_minute_and_a_half(tmp_path):
    """Unlike a silent link, a bus with no listener fails at once, and so uses up no time."""
    away = {"kind": "dead", "instrument": "dc", "after": "20 min", "lasts": "90 s"}
    assert simulate(write_campaign(tmp_path), {"faults": [away]}).error is None


def test_one_outage_uses_up_one_repeat(tmp_path):
    away = {"kind": "dead", "instrument": "switch", "after": "20 min", "lasts": "80 s"}
    trips = [{"kind": "trip", "instrument": "dc", "after": f"{minutes} min"} for minutes in (24, 36)]
    run = simulate(write_campaign(tmp_path), {"faults": [away, *trips]})
    assert run.error is None and len(run.record.notes("fault")) > 5


def test_a_bench_that_was_left_on_is_off_before_anybody_is_asked_to_wire_it(tmp_path):
    plan, simulation, bench = rehearsal(tmp_path)
    leave_on(simulation)

    def decline(_):
        assert is_off(bench)
        raise NullpointError("not confirmed")

    with pytest.raises(NullpointError, match="not confirmed"):
        start(plan, None, simulation, confirm=decline)


def test_whoever_rewires_is_told_of_an_amplifier_that_is_still_on(tmp_path):
    measures = [AMPLIFIED | {"repeats": 1}, AMPLIFIED | {"repeats": 1, "amplifier": "other"}]
    station = {"instruments": {"amplifier": AMPLIFIER, "other": AMPLIFIER}}
    [asked] = simulate(rehearsal(tmp_path, measures, station=station)[0]).record.notes("operator")
    assert "amplifier and other cannot be confirmed off" in asked.data["instruction"]


def test_a_signal_that_was_swallowed_still_stops_the_run(tmp_path, monkeypatch):
    class Litter:
        def __del__(self):  # Python discards what is raised in here
            signal.raise_signal(signal.SIGINT)

    def begin_step(log, *arguments, begin=Logbook.begin_step):
        if log.step == 5:
            Litter()
        return begin(log, *arguments)

    monkeypatch.setattr(Logbook, "begin_step", begin_step)
    monkeypatch.setattr("sys.unraisablehook", lambda _: None)
    plan, simulation, bench = rehearsal(tmp_path)
    outcome, record = start(plan, None, simulation)
    assert outcome.status == "interrupted" and len(record.steps.number) <= 8 and is_off(bench)


def test_a_bug_in_a_drivers_release_does_not_hide_the_alarm(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(Fluke5720A, "release", lambda _: 1 / 0)
    dead = {"faults": [{"kind": "dead", "instrument": "ac", "after": "12 min"}]}
    assert simulate(write_campaign(tmp_path), dead).record.status == "failed"
    assert "ac is NOT CONFIRMED OFF" in capsys.readouterr().err


def test_the_guard_waits_for_a_port_that_the_killed_run_still_holds(tmp_path, monkeypatch):
    plan, simulation, bench = rehearsal(tmp_path)
    leave_on(simulation)
    clock, freed = simulation.clock, simulation.clock.now() + 1.5

    class Held(SimulatedLink):
        def write(self, data):
            if clock.now() < freed:
                raise LinkError("Access is denied")
            super().write(data)

    links = (lambda name: Held(simulation.rack.wires[name]), lambda: None)
    monkeypatch.setattr("nullpoint.acq.safety.rescue.real_links", lambda *_, **__: links)
    monkeypatch.setattr("nullpoint.acq.safety.rescue.RealClock", lambda: clock)
    assert not rescue(plan.setup.station, plan.drivers).failed
    assert is_off(bench) and clock.now() < freed + 3.5


def test_work_that_the_room_broke_off_is_told_so_however_soon_the_room_recovers(tmp_path, monkeypatch):

    plan, simulation, _ = rehearsal(tmp_path, station=LOGGER)
    clock, verdicts, told = simulation.clock, iter([None, "too warm"]), []

    def poll(room):
        room.unfit, room.due = next(verdicts, None), clock.now() + 10

    def work(disturbed):
        told.append(disturbed)
        session.wait(30)

    monkeypatch.setattr(RoomWatch, "poll", poll)
    journal = Journal.create(None, plan.setup, {}, simulated=True, meta={})
    connections = Connections(plan.setup.station, plan.drivers, simulation.link, clock)
    log = Logbook(journal, clock, Interrupts(), Listener())
    session = RunSession(plan, connections, log, lambda: clock.sleep(20))  # a slow checkpoint
    session.attempt(work)
    journal.close()
    assert told == [False, True]


def test_with_no_standard_error_nothing_strays_into_the_results(capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr", None)
    say("warning")
    assert not capsys.readouterr().out
