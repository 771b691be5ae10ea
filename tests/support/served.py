"""Simulated instruments on real sockets and ptys.

with served(campaign_path, bench={"time_scale": 0.01}) as bench:
    cli("run", bench.campaign, "--yes", "--out", ...)
    assert not any(bench.state()["sources"].values())
"""

import json
import shutil
import subprocess
import sys
import tempfile
import threading
import time
import tomllib
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import tomli_w


@dataclass
class Served:
    station: Path
    campaign: Path  # a copy, in a scratch folder, that names `station`
    process: subprocess.Popen
    log_file: Path

    def log(self, event=None):
        """Each has "time" and "event": "reply" (instrument, text), "state", "fault" or "error"."""
        lines = self.log_file.read_text(encoding="utf-8").split("\n")[:-1]
        return [entry for entry in map(json.loads, lines) if event in (None, entry["event"])]

    def state(self):
        """The latest: "sources" and "amplifiers" (true if on), "routes" (by switch) and "harm"."""
        lines = self.log_file.read_bytes().split(b"\n")[:-1]
        return next(entry for entry in map(json.loads, reversed(lines)) if entry["event"] == "state")

    def address(self, name):
        return tomllib.loads(self.station.read_text(encoding="utf-8"))["instruments"][name]["address"]


@contextmanager
def served(campaign_path, bench=None, prologix=False):
    """`nullpoint sim serve` in a process of its own. `bench` is a path, or the tables of a bench file."""
    campaign_path = Path(campaign_path).resolve()
    folder = Path(tempfile.mkdtemp(prefix="served-"))
    station, log, errors = folder / "station.toml", folder / "log.jsonl", folder / "errors.txt"
    if isinstance(bench, dict):
        (folder / "bench.toml").write_text(tomli_w.dumps(bench), encoding="utf-8")
        bench = folder / "bench.toml"
    command = [sys.executable, "-m", "nullpoint.acq", "sim", "serve", campaign_path]
    command += ["--out", station, "--log", log, *(["--bench", bench] if bench else [])]
    with errors.open("wb") as file:
        process = subprocess.Popen(command + ["--prologix"] * prologix, stdout=file, stderr=file)
    try:
        deadline = time.monotonic() + 120
        while not (station.exists() and log.stat().st_size):
            assert process.poll() is None and time.monotonic() < deadline, errors.read_text(encoding="utf-8")
            time.sleep(0.02)
        campaign = tomllib.loads(campaign_path.read_text(encoding="utf-8")) | {"station": station.name}
        for table in (campaign, *campaign.get("measure", ())):
            if "budget" in table:
                table["budget"] = (campaign_path.parent / table["budget"]).as_posix()
        (folder / "campaign.toml").write_text(tomli_w.dumps(campaign), encoding="utf-8")
        yield Served(station, folder / "campaign.toml", process, log)
    finally:
        process.kill()
        process.wait()
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def serving(entries, bench=None, prologix=False):
    """The same server in a thread, for station entries whose inputs a test sets through `.inputs`.

    `.driver(name)` gives a driver on a real link.
    """
    from nullpoint.acq.clock import RealClock
    from nullpoint.drivers.links.addresses import Links
    from nullpoint.sim.instruments.catalog import built_in_simulator
    from nullpoint.sim.links.server import Server
    from support.benches import Inputs, bench_file, setup_of

    setup, classes = setup_of(entries)
    simulators = {name: built_in_simulator(entry["model"]) for name, entry in entries.items()}
    server = Server(setup, bench_file(bench), simulators, prologix)
    server.inputs = server.rack.bench.physics = Inputs(server.rack.bench)
    libraries = {library: Links(library) for library in (None, "@py")}

    def driver(name, library=None):
        settings = classes[name].Settings.model_validate(entries[name] | server.places[name])
        return classes[name](name, settings, libraries[library].link(settings, classes[name]), RealClock())

    server.driver = driver
    thread = threading.Thread(target=server.serve, daemon=True)
    thread.start()
    try:
        yield server
    finally:
        for links in libraries.values():
            links.close()
        server.stopping = True
        thread.join()
        server.close()
