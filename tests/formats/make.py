"""Writes the files of today's format into the folder of its number. A released format's are never remade.

A release that adds events or keys to a format gets a folder such as `1-1.1.0`.

`complete.h5` is a simulated run of inputs/campaign.toml. `killed.h5` is the same run killed part way, with
its journal. `fast.h5` is a run of inputs/fast.toml. `expected.json` is what each held when it
was written.
"""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from importlib.metadata import version
from pathlib import Path

from nullpoint.acq.reanalysis.results import load_record, load_results
from nullpoint.acq.running.simulation import simulate
from nullpoint.acq.storage.journal import Journal
from nullpoint.acq.storage.layout import FORMAT_VERSION

HERE = Path(__file__).resolve().parent
BENCH = {"seed": 1}
ARCHIVES = ("complete.h5", "killed.h5", "fast.h5")


def die_part_way():
    add_readings, left = Journal.add_readings, [5]

    def add_and_die(journal, rows):
        add_readings(journal, rows)
        if journal.count("determination") < 4:
            with closing(sqlite3.connect(journal.path)) as other:  # keeps the log that is left short
                other.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        else:
            left[0] -= 1
            if not left[0]:
                os._exit(9)

    Journal.add_readings = add_and_die
    simulate("campaign.toml", BENCH, "killed.h5")


def contents(path):
    record = load_record(path)
    return {
        "status": record.status,
        "rows": [
            len(record.readings.value),
            len(record.steps.number),
            len(record.events),
            len(record.room.time),
        ],
        "last": [record.readings.time[-1], record.readings.value[-1]],
        "identities": record.identities,
        "results": [
            {key: result[key] for key in ("standard", "frequency", "count", "value", "u")}
            for result in load_results(path).to_json()["results"]
            if result["count"] > 1
        ],
    }


def main():
    target = HERE / str(FORMAT_VERSION)
    if target.exists():
        target = HERE / f"{FORMAT_VERSION}-{version('nullpoint')}"
    if target.exists():
        sys.exit(f"{target} exists; delete it first, but only if that format has not been released")
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(shutil.copytree(HERE / "inputs", Path(scratch, "bench")))
        simulate("campaign.toml", BENCH, "complete.h5")
        simulate("fast.toml", BENCH, "fast.h5")
        subprocess.run([sys.executable, HERE / "make.py", "die"], check=False)
        target.mkdir()
        for name in (*ARCHIVES, "killed.h5.journal", "killed.h5.journal-wal"):
            shutil.copy(name, target)
        expected = {name: contents(name) for name in ARCHIVES}
        (target / "expected.json").write_text(json.dumps(expected, indent=1) + "\n", encoding="utf-8")
        os.chdir(HERE)


if __name__ == "__main__":
    die_part_way() if sys.argv[1:] == ["die"] else main()
