"""Kills at random moments, and full disks, against a simulator in its own process. Linux only."""

import argparse
import os
import random
import statistics
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from support.ordeals import REAL_TIME_BENCH, Tally, fill_disk, finish, kill, real_time_campaign, running
from support.served import served

REPEATS, KILLS_A_RUN = 3, 5
LONGEST = 9.0  # s: from the first source on until a little before the end


def trial(task):
    """One archive: killed and resumed several times, or stopped once by its disk, and then finished."""
    kind, seed, wanted = task
    draw, times, errors, readings, done = random.Random(seed), [], [], 0, 0
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        os.environ["NULLPOINT_STATE"] = name
        with served(real_time_campaign(folder, REPEATS), REAL_TIME_BENCH | {"seed": seed}) as bench:
            while done < wanted:
                tally = Tally(bench, folder / f"{len(errors)}.h5")
                command = ["run", bench.campaign, "--out", tally.archive]
                while done < wanted:
                    with running(bench, *command) as process:
                        time.sleep(draw.uniform(0, LONGEST))
                        if process.poll() is not None:
                            break
                        if kind == "disk":
                            done += fill_disk(bench, process, draw.randrange(0, 100_000))
                        elif (seconds := kill(bench, process)) is not None:
                            times.append(seconds)
                            done += 1
                    if tally.check(in_flight=1).status == "complete":
                        break
                    command = ["resume", tally.archive]
                errors.append(finish(tally, REPEATS))
                readings += sum(map(len, tally.stored.values()))
    return times, errors, readings


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--disks", type=int, default=20)
    parser.add_argument("--workers", type=int, default=3, help="benches at once; they mostly wait")
    options = parser.parse_args()
    tasks = [("kill", n, min(KILLS_A_RUN, options.kills - n)) for n in range(0, options.kills, KILLS_A_RUN)]
    tasks += [("disk", 10_000 + n, 1) for n in range(options.disks)]
    times, errors, readings, failures = [], [], 0, 0
    with ProcessPoolExecutor(options.workers) as pool:
        for task, future in [(task, pool.submit(trial, task)) for task in tasks]:
            if failure := future.exception():
                print(f"FAILED {task}: {failure!r}", flush=True)
                failures += 1
            else:
                each = future.result()
                times, errors, readings = times + each[0], errors + each[1], readings + each[2]
    print(
        f"{len(times)} kills and {options.disks} full disks, in {len(errors)} runs; {failures} trials failed"
    )
    print(f"{readings} stored readings match what the simulator sent, in order and once each")
    if times:
        print(f"safe after a kill: median {statistics.median(times):.2f} s, longest {max(times):.2f} s")
    print(f"worst error of any determination after resuming: {max(errors):.3f} µV/V")
    sys.exit(bool(failures))
