"""`nullpoint sim serve`, in a process of its own."""

import socket
import struct
import sys
import time
import tomllib
from contextlib import closing

import pytest
import tomli_w
from support.served import served

from nullpoint.acq.clock import RealClock
from nullpoint.acq.commands.examples import write_example
from nullpoint.acq.commands.serving import load_offer, write_station
from nullpoint.acq.planning.plan import load_plan
from nullpoint.acq.planning.stations import load_station
from nullpoint.config.circuit import Output
from nullpoint.drivers.links.addresses import Links

QUICK = {
    "frequencies": ["1 kHz"],
    "repeats": 2,
    "warm_up": "0.5 s",
    "settle": "0.1 s",
    "readings": 1,
    "nplc": 1,
}
BENCH = {"time_scale": 0.002}


@pytest.fixture
def campaign(tmp_path):
    write_example("acdc", tmp_path / "lab")
    path = tmp_path / "lab" / "campaign.toml"
    tables = tomllib.loads(path.read_text(encoding="utf-8"))
    tables["measure"][0] |= QUICK
    path.write_text(tomli_w.dumps(tables), encoding="utf-8")
    return path


def test_a_campaign_runs_in_real_time_through_one_adapter(cli, campaign, tmp_path):
    with served(campaign, BENCH, prologix=True) as bench:
        station = load_station(bench.station).station
        assert station.instruments["ac"].adapter == station.instruments["meter_test"].adapter is not None
        assert station.instruments["room"].interface == "serial"
        assert station.instruments["operator"].interface == "socket"
        outcome = cli("run", bench.campaign, "--yes", "--out", tmp_path / "run.h5", "--json").json
        assert (outcome["status"], outcome["simulated"]) == ("complete", True)
        assert outcome["results"][0]["count"] == 2
        states = bench.log("state")
        assert {tuple(state["routes"]["switch"]) for state in states} == {(), ("ac",), ("dc",)}
        assert any(state["sources"] == {"ac": True, "dc": True} for state in states)
        assert (states[-1]["sources"], states[-1]["harm"]) == ({"ac": False, "dc": False}, [])
        assert bench.log("error") == []


def test_the_bench_outlives_its_client(campaign):
    trip = {"kind": "trip", "instrument": "ac", "after": "0 s"}
    with served(campaign, BENCH | {"faults": [trip]}) as bench, closing(Links()) as links:
        loaded = load_station(bench.station)

        def connect(name):
            kind, settings = loaded.drivers[name], loaded.station.instruments[name]
            return kind(name, settings, links.link(settings, kind), RealClock())

        source, switch = connect("dc"), connect("switch")
        source.prepare()
        source.set(Output(3.0, "V"))  # twice the converters' rating
        switch.select("dc")
        with socket.create_connection(("127.0.0.1", int(bench.address("dc").split("::")[2]))) as killed:
            killed.sendall(b"OPER\n*IDN?\nOUT 1")
            if sys.platform == "linux":
                killed.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        deadline = time.monotonic() + 20
        while not bench.state()["harm"] and time.monotonic() < deadline:
            time.sleep(0.02)
        assert "SJTC-7" in " ".join(bench.state()["harm"])
        assert bench.state()["sources"]["dc"]
        guard = connect("dc")
        identity = guard.identify()
        guard.standby()
        assert not bench.state()["sources"]["dc"]
        assert identity.text in [entry["text"] for entry in bench.log("reply") if entry["instrument"] == "dc"]
        assert [entry["kind"] for entry in bench.log("fault")] == ["trip"]
        times = [entry["time"] for entry in bench.log()]
        assert times == sorted(times) and abs(times[-1] - time.time()) < 60


@pytest.mark.parametrize("flag", ["--out", "--log"])
@pytest.mark.parametrize("name", ["station.toml", "campaign.toml", "pmjtc-1.csv"])
def test_no_file_of_the_users_is_overwritten(cli, campaign, flag, name):
    before = {path: path.read_bytes() for path in campaign.parent.iterdir()}
    outcome = cli("sim", "serve", campaign, flag, campaign.parent / name)
    assert (outcome.code, "did not write it" in outcome.err) == (2, True)
    assert {path: path.read_bytes() for path in campaign.parent.iterdir()} == before


PLUGIN = """
from nullpoint.drivers.instruments.keysight_34420a import Keysight34420A

class Spare(Keysight34420A):
    model = "spare"
"""


def test_the_station_works_from_another_folder_and_keeps_no_real_address(campaign, tmp_path):
    own = campaign.parent / "station.toml"
    (campaign.parent / "spare.py").write_text(PLUGIN, encoding="utf-8")
    spare = '\n[instruments.spare]\nmodel = "spare"\naddress = "GPIB0::30::INSTR"\n'
    own.write_text('plugins = ["spare.py"]\n' + own.read_text(encoding="utf-8") + spare, encoding="utf-8")
    offer = load_offer(campaign)
    places = {
        name: {"address": f"TCPIP::127.0.0.1::{n}::SOCKET"} for n, name in enumerate(offer.simulators, 1)
    }
    write_station(offer, places, tmp_path / "served.toml")
    assert "GPIB" not in (tmp_path / "served.toml").read_text(encoding="utf-8")
    text = campaign.read_text(encoding="utf-8").replace('"station.toml"', '"../served.toml"')
    campaign.write_text(text, encoding="utf-8")
    plan = load_plan(campaign)
    assert plan.setup.station.simulated and "PMJTC-1" in plan.setup.certificates
    assert "spare" in plan.plugins.models()
