"""The CPU time of the live page's looks at a running journal, and of exports, as the run grows tenfold."""

import argparse
import io
import json
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from nullpoint.acq.commands.examples import write_example
from nullpoint.acq.exchange.export_tables import readings_sheet
from nullpoint.acq.exchange.sheets import write_csv, write_xlsx
from nullpoint.acq.planning.plan import load_plan
from nullpoint.acq.storage.journal import Journal
from nullpoint.acq.web.state import LiveState

STEP = 100  # readings
LOOKS = 100  # enough for the plots of the whole run to be redrawn too


def add_step(journal, noise):
    """Made-up readings of two meters, 0.6 s apart, so that a million take a week. They give no result."""
    first = (journal.last_step + 1) * STEP
    began, state = 0.6 * first, ("ac", "dc+", "ac", "dc-")[journal.last_step % 4]
    step = journal.add_step(1.8e9 + began, began, 0, "measure", state, 1.4, 1e3, 1.4, "{}")
    rows = enumerate(noise.normal(7e-3, 1e-8, STEP).tolist(), first)
    journal.add_readings([(1.8e9 + 0.6 * n, 0.6 * n, 0.2, value, step, n % 2, 0, "") for n, value in rows])
    journal.add_room(1.8e9 + began, noise.normal(23, 0.1), 50.0, 101325.0, "")


def timed(work, *arguments):
    began = time.process_time()
    work(*arguments)
    return time.process_time() - began


def measure(folder, setup, count, xlsx):
    archive, noise = folder / f"{count}.h5", np.random.default_rng(0)
    with closing(Journal.create(archive, setup, {}, simulated=True, meta={})) as journal:
        for meter in ("meter_ref", "meter_test"):
            journal.channel(meter, "voltage", "V")
        for _ in range(count // STEP):
            add_step(journal, noise)
        state, sizes, later = LiveState(archive), [], 0.0

        def look():
            sizes.append(len(json.dumps(state.snapshot())))

        first = timed(look)
        while state.snapshot()["analysing"]:
            time.sleep(0.2)
        for _ in range(LOOKS):
            add_step(journal, noise)
            later += timed(look) / LOOKS
        record = journal.record()
    line = f"{count:>9} readings: first look {first:.2f} s, later ones {later * 1e3:.1f} ms"
    line += f" for {max(sizes) // 1000} kB"
    line += f"; CSV {timed(write_csv, readings_sheet(record), io.BytesIO()):.1f} s"
    print(
        line + (f", xlsx {timed(write_xlsx, [readings_sheet(record)], io.BytesIO()):.1f} s" if xlsx else "")
    )
    return later


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--readings", type=int, default=1_000_000)
    count = parser.parse_args().readings
    with tempfile.TemporaryDirectory() as name:
        write_example("acdc", folder := Path(name))
        setup = load_plan(folder / "campaign.toml", sim=True).setup
        small, large = measure(folder, setup, count // 10, True), measure(folder, setup, count, False)
    print(f"With 10 times the readings, a later look takes {large / small:.1f} times as long.")


if __name__ == "__main__":
    main()
