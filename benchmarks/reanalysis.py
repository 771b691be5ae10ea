"""Loading and analysing a million readings, a folder of a thousand archives, and the command's start.

python benchmarks/reanalysis.py [--readings 1000000] [--archives 1000]

The ordinary archive is a simulated run of the acdc example. The large one repeats its determinations.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from importlib.resources import files
from pathlib import Path

import h5py
import numpy as np

from nullpoint.acq.reanalysis.results import load_record, load_results
from nullpoint.acq.running.simulation import simulate
from nullpoint.acq.storage.archive_writer import write_archive
from nullpoint.acq.storage.journal import Journal

NULLPOINT = [sys.executable, "-m", "nullpoint.acq"]


def repeated(record, times):
    """A journal in memory with the run `times` over, as if it had gone on for that long."""
    journal = Journal.create(None, record.setup, {}, simulated=True, meta={})
    for channel in record.channels:
        journal.channel(*channel)
    steps, readings, room = record.steps, record.readings, record.room
    noise = np.random.default_rng(0)
    for turn in range(times):
        first, later = journal.last_step + 1, turn * (readings.elapsed[-1] + 60)
        columns = (steps.measure, steps.phase, steps.state, steps.level, steps.frequency, steps.setting)
        for row in zip(steps.time + later, steps.elapsed + later, *columns, steps.details, strict=True):
            journal.add_step(*row)
        values = readings.value * noise.normal(1, 1e-7, len(readings.value))  # or they would compress away
        replies = [f"{value:+.8E}" for value in values]
        columns = (readings.time + later, readings.elapsed + later, readings.duration, map(float, replies))
        places = (readings.step + first, readings.channel, readings.flag)
        journal.add_readings(list(zip(*columns, *places, replies, strict=True)))
        for row in zip(room.time + later, room.temperature, room.humidity, room.pressure, strict=True):
            journal.add_room(*row, "")
        for event in record.notes("determination") if turn else record.events:
            if event.kind == "determination":
                own = {"steps": [step + first for step in event.data["steps"]]}
                data = event.data | own | {"number": journal.count("determination") + 1}
                when = {"time": event.time + later, "elapsed": event.elapsed + later}
                event = event._replace(**when, step=event.step + first, data=data)
            journal.add_event(event)
    return journal


def save(journal, path, run):
    view = journal._view()
    view.header = view.header._replace(status="complete", run=run)
    write_archive(view, path)


def least(work, repeats=5):
    """The least processor time, which other programs on the machine disturb least."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def command(*arguments):
    """Its wall seconds, the processor seconds of all its processes, and its output."""
    start, before = time.perf_counter(), sum(os.times()[2:4])
    output = subprocess.run(arguments, stdout=subprocess.PIPE, check=True).stdout
    return time.perf_counter() - start, sum(os.times()[2:4]) - before, output


def plain(path, tables):
    with h5py.File(path) as file:
        return [column[:] for table in tables for name, column in file[table].items() if name != "reply"]


def large(record, folder, readings):
    times = -(-readings // len(record.readings.value))
    save(repeated(record, times), path := folder / "large.h5", "large")
    count = sum(result.count for result in load_results(path).results)
    rows = times * len(record.readings.value)
    print(f"{rows} readings and {count} determinations, in {path.stat().st_size / 1e6:.0f} MB")
    ours = least(lambda: load_record(path))
    same = least(lambda: plain(path, ("readings", "steps", "events", "room")))
    only = least(lambda: plain(path, ("readings",)))
    print(f"  load, with digests checked: {ours:.2f} s of processor; events are parsed on their first use")
    print(f"  {ours / same:.2f} times plain h5py on the same columns, {ours / only:.2f} on /readings alone")
    print(f"  load and analyse: {least(lambda: load_results(path), 3):.2f} s of processor")
    wall, processor, _ = min(command(*NULLPOINT, "analyze", path, "--json") for _ in range(3))
    print(f"  nullpoint analyze, with its imports: {wall:.2f} s, {processor:.2f} s of processor")


def many(record, folder, archives):
    journal, costs = repeated(record, 1), []
    (folder / "tenth").mkdir(parents=True)
    for number in range(archives):
        save(journal, folder / ("" if number % 10 else "tenth") / f"{number}.h5", str(number))
    for place, count in ((folder / "tenth", archives // 10), (folder, archives)):
        wall, processor, output = command(*NULLPOINT, "analyze", place, "--json")
        assert len({result["file"] for result in json.loads(output)["results"]}) == count
        print(f"{count} archives: {wall:.1f} s, {processor:.1f} s of processor")
        costs.append((wall, processor))
    wall, processor = (large / small for small, large in zip(*costs, strict=True))
    print(f"  ten times the archives take {wall:.1f} times as long, and {processor:.1f} times the processor")


def start_up():
    commands = {
        "nullpoint --help": [*NULLPOINT, "--help"],
        "import pymeasure.experiment": [sys.executable, "-c", "import pymeasure.experiment"],
    }
    rounds = [{name: command(*arguments) for name, arguments in commands.items()} for _ in range(5)]
    for name in commands:
        wall, processor = (min(each[name][n] for each in rounds) for n in (0, 1))
        print(f"{name}: {wall:.2f} s, {processor:.2f} s of processor")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--readings", type=int, default=1_000_000, help="0 skips the large archive")
    parser.add_argument("--archives", type=int, default=1000, help="a multiple of 10; 0 skips the folder")
    options = parser.parse_args()
    record = simulate(str(files("nullpoint.config") / "examples/acdc/campaign.toml")).record
    with tempfile.TemporaryDirectory() as folder:
        if options.readings:
            large(record, Path(folder), options.readings)
        if options.archives:
            many(record, Path(folder, "archives"), options.archives)
    start_up()


if __name__ == "__main__":
    main()
