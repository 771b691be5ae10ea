"""What a stored reading costs, beside a bare script and three other tools, and how a run scales.

python benchmarks/storage.py [--readings 20000] [--rounds 5] [--long 1000000] [--folder DIR]

Each tool runs in a process of its own, and asks a loopback responder one query for each reading.
Nullpoint goes through its whole runner, guard included, with this file as a station's plug-in.
The times depend on the disk's fsync: give a --folder on the disk that matters. Needs Linux or macOS.
"""

import argparse
import json
import os
import socketserver
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import Annotated

from nullpoint.config.measure import Measure, instrument
from nullpoint.drivers.base import Driver, Identity
from nullpoint.drivers.roles import Reading, Voltmeter
from nullpoint.sequences.session import Procedure

STATION = """name = "Loopback"
plugins = [{plugin}]
simulated = true
{library}
[instruments.meter]
model = "responder"
address = "{address}"
"""
CAMPAIGN = """title = "Storage benchmark"
station = "station.toml"
[[measure]]
sequence = "log"
meter = "meter"
readings = {count}
"""


class Responder(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True

    def handle(self):
        for number, line in enumerate(self.rfile):
            value = 7e-3 + number * 7919 % 10007 * 1e-11
            self.wfile.write(b"RESPONDER\n" if line.startswith(b"*IDN?") else b"%+.8E\n" % value)


class Meter(Driver, Voltmeter):
    model = "responder"

    def identify(self):
        return Identity(self.ask("*IDN?"))

    def configure(self, largest, nplc):
        return 0.0

    def fetch(self):
        reply = self.ask("READ?")
        return Reading(self.number(reply), reply)


class LogSettings(Measure):
    meter: Annotated[str, instrument("voltmeter")]
    readings: int

    def circuits(self, station):
        return []


class Log(Procedure):
    """A step for each 10 readings, and an attempt, where checkpoints happen, for each 50."""

    name, Settings = "log", LogSettings

    def run(self):
        session = self.session
        session.attempt(lambda _: session.instrument("meter", Voltmeter).configure(0.01, 1))
        began = clocks()
        for _ in range(self.settings.readings // 50):
            session.attempt(self.take)
        session.note("timed", began=began)

    def take(self, _):
        for _ in range(5):
            self.session.step("measure", "ac")
            for _ in range(10):
                self.session.read("meter")


def clocks():
    """Wall seconds, and processor seconds of this process."""
    return time.perf_counter(), time.process_time()


def since(began):
    return [now - then for now, then in zip(clocks(), began, strict=True)]


def nullpoint(address, count, folder, library=""):
    """Timed from the first reading until the final archive is in place."""
    import resource

    from nullpoint.acq.planning.plan import load_plan
    from nullpoint.acq.reanalysis.results import load_record
    from nullpoint.acq.running.launch import start

    station = STATION.format(plugin=json.dumps(__file__), library=library, address=address)
    (folder / "station.toml").write_text(station, encoding="utf-8")
    (folder / "campaign.toml").write_text(CAMPAIGN.format(count=count), encoding="utf-8")
    outcome, _ = start(load_plan(folder / "campaign.toml"), folder / "run.h5")
    ended = clocks()
    usage = [resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
    record = load_record(folder / "run.h5")
    assert (outcome.status, len(record.readings.value)) == ("complete", count), outcome.message
    times = [end - then for end, then in zip(ended, record.notes("timed")[0].data["began"], strict=True)]
    megabytes = [each.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3) for each in usage]
    return [*times, usage[1].ru_utime + usage[1].ru_stime, *megabytes, (folder / "run.h5").stat().st_size]


def nullpoint_through_pyvisa(address, count, folder):
    return nullpoint(address, count, folder, 'visa_library = "@py"')


def connect(address):
    import pyvisa

    return pyvisa.ResourceManager("@py").open_resource(address, read_termination="\n", write_termination="\n")


def bare(address, count, folder):
    meter, began = connect(address), clocks()
    with (folder / "log.csv").open("a", encoding="utf-8") as file:
        for _ in range(count):
            file.write(f"{time.time()!r},{float(meter.query('READ?'))!r}\n")
            file.flush()
            os.fsync(file.fileno())
    return since(began)


def pymeasure(address, count, folder):
    from pymeasure.experiment import Procedure, Results, Worker

    meter = connect(address)

    class Readings(Procedure):
        DATA_COLUMNS = ("time", "value")

        def execute(self):
            for _ in range(count):
                self.emit("results", {"time": time.time(), "value": float(meter.query("READ?"))})

    worker, began = Worker(Results(Readings(), str(folder / "log.csv"))), clocks()
    worker.start()
    threading.Thread.join(worker)
    taken = since(began)
    assert (folder / "log.csv").read_text(encoding="utf-8").count("\n") > count
    return taken


def qcodes(address, count, folder):
    from qcodes.dataset import Measurement, initialise_or_create_database_at, new_experiment

    initialise_or_create_database_at(folder / "log.db")
    meter, measurement = connect(address), Measurement(new_experiment("log", "meter"))
    measurement.register_custom_parameter("time")
    measurement.register_custom_parameter("value", setpoints=["time"])
    with measurement.run() as saver:
        began = clocks()
        for _ in range(count):
            saver.add_result(("time", time.time()), ("value", float(meter.query("READ?"))))
            saver.flush_data_to_database(block=True)
        taken = since(began)
        assert saver.dataset.number_of_results == count
    return taken


def bluesky(address, count, folder):
    from bluesky import RunEngine, plans

    meter = connect(address)

    class Detector:
        name, parent = "meter", None

        def read(self):
            return {"value": {"value": float(meter.query("READ?")), "timestamp": time.time()}}

        def describe(self):
            return {"value": {"source": address, "dtype": "number", "shape": []}}

    with (folder / "log.jsonl").open("a", encoding="utf-8") as file:

        def store(name, document):
            file.write(json.dumps([name, document], default=str) + "\n")
            file.flush()
            os.fsync(file.fileno())

        engine, began = RunEngine(), clocks()
        engine(plans.count([Detector()], count), store)
        return since(began)


TOOLS = {
    bare: "pyvisa query, append, fsync",
    nullpoint: "Nullpoint",
    nullpoint_through_pyvisa: "Nullpoint, through pyvisa",
    pymeasure: "PyMeasure (it does not fsync)",
    qcodes: "QCoDeS, flushed",
    bluesky: "bluesky, JSON lines with fsync",
}


def measure(tool, address, count, parent):
    with tempfile.TemporaryDirectory(dir=parent) as folder:
        command = [sys.executable, "-P", __file__, "--one", tool.__name__, address, str(count), folder]
        environment = os.environ | {"NULLPOINT_STATE": folder}
        done = subprocess.run(command, stdout=subprocess.PIPE, env=environment, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def compare(address, options):
    count = options.readings
    rounds = [
        {tool: measure(tool, address, count, options.folder) for tool in TOOLS} for _ in range(options.rounds)
    ]
    print(
        f"One reading: the median of {options.rounds} rounds of {count}, and the ratio to bare in each round"
    )
    for tool, name in TOOLS.items():
        wall, processor = (statistics.median(each[tool][n] for each in rounds) / count * 1e6 for n in (0, 1))
        ratios = sorted(each[tool][0] / each[bare][0] for each in rounds)
        spread = f"{statistics.median(ratios):.2f} ({ratios[0]:.2f} to {ratios[-1]:.2f})"
        print(f"  {name:32} {wall:6.0f} µs, {processor:5.0f} µs of processor; {spread}")


def scale(address, options):
    totals = []
    for count in (options.long // 10, options.long):
        wall, processor, helpers, memory, helper, size = measure(nullpoint, address, count, options.folder)
        totals.append((wall, processor + helpers))
        print(
            f"{count} readings: {wall:.1f} s, {processor + helpers:.1f} s of processor with its checkpoints; "
            f"peak {memory:.0f} MB, and {helper:.0f} MB in its largest child; archive {size / 1e6:.1f} MB"
        )
    wall, processor = (long / short for short, long in zip(*totals, strict=True))
    print(f"Ten times the readings take {wall:.1f} times as long, and {processor:.1f} times the processor")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--readings", type=int, default=20_000, help="a multiple of 50")
    parser.add_argument("--rounds", type=int, default=5, help="0 skips the comparison")
    parser.add_argument("--long", type=int, default=1_000_000, help="a multiple of 500; 0 skips the long run")
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--one", nargs=4, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.one:
        name, address, count, folder = options.one
        return print(json.dumps(globals()[name](address, int(count), Path(folder))))
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Responder) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, daemon=True).start()
        address = f"TCPIP::127.0.0.1::{server.server_address[1]}::SOCKET"
        if options.rounds:
            compare(address, options)
        if options.long:
            scale(address, options)


if __name__ == "__main__":
    main()
