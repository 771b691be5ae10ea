"""The fast ac-dc protocol on slower, quicker, noisier and quieter converters than the reference bench's.

    python benchmarks/acdc_fast.py [--seeds 100] [--first-seed 0]

Every run goes through the runner, the drivers and the simulated instruments, at 1 kHz alone, so that one
frequency bears the whole check of the settling. Errors are against the simulator's hidden truth. Bench time
is that of the whole run less its `warm_up`. The comparison with the classic protocol is in acdc_settling.py.
"""

import argparse
import copy
import math
import re
import shutil
import sys
import tempfile
import time
import tomllib
from collections.abc import Iterable, Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nullpoint.acq.planning.plan import Plan, load_plan
from nullpoint.acq.running.simulation import simulate
from nullpoint.analysis.evaluate import evaluate
from nullpoint.analysis.uncertainty.uncertain import coverage_factor
from nullpoint.config.quantities import parse_quantity

EXAMPLE = Path(str(files("nullpoint.config"))) / "examples" / "acdc-fast"
CLASSIC = 'settle = "60 s"\npattern = "ac dc+ ac dc- ac"\nrepeats = 12\nreadings = 1\nnplc = 18\n'
# What each change multiplies in the bench file.
CHANGES = {
    "time constants": {"time_constant": "s", "tail_time_constant": "s"},
    "tails": {"tail": ""},
    "noise": {"noise": "V", "random_walk": ""},
}
CHANGES["all three"] = CHANGES["time constants"] | CHANGES["tails"] | CHANGES["noise"]


class Figures(NamedTuple):
    """Errors are in µV/V, and times in seconds for one frequency."""

    points: int
    rms: float
    bias: float
    u: float  # of the repeatability and the settling
    coverage: float  # of the interval from that, meant to be 95.45 %
    seconds: float
    missed: int  # points that did not reach their target

    def line(self, name: str) -> str:
        return (
            f"{name:<22}{self.points:>7}{self.rms:>8.3f}{self.bias:>+8.3f}{self.u:>8.3f}"
            f"{self.coverage:>10.1%}{self.seconds / 60:>9.2f}{self.missed:>8}"
        )


HEADER = f"{'':<22}{'points':>7}{'rms':>8}{'bias':>8}{'u':>8}{'coverage':>10}{'minutes':>9}{'missed':>8}"


def reference_bench() -> dict[str, Any]:
    return tomllib.loads((EXAMPLE / "bench.toml").read_text(encoding="utf-8"))


def changed(bench: Mapping[str, Any], what: str, factor: float) -> dict[str, Any]:
    bench = copy.deepcopy(dict(bench))
    for table in (*bench["standards"].values(), *bench["instruments"].values()):
        for key, unit in CHANGES[what].items():
            if isinstance(table.get(key), str):
                table[key] = (
                    f"{parse_quantity(table[key], unit) * factor!r} {unit}"
                    if unit
                    else parse_quantity(table[key], unit) * factor
                )
            elif key in table:
                table[key] *= factor
    return bench


def plan_of(folder: Path, classic: bool = False, frequencies: str | None = None) -> Plan:
    shutil.copytree(EXAMPLE, folder, dirs_exist_ok=True)
    text = (folder / "campaign.toml").read_text(encoding="utf-8")
    if classic:
        text = text[: text.index("settle =")] + CLASSIC
    if frequencies:
        text = re.sub(r"frequencies = .*", f"frequencies = {frequencies}", text)
    (folder / "campaign.toml").write_text(text, encoding="utf-8")
    return load_plan(folder / "campaign.toml", sim=True)


def figures(plan: Plan, bench: Mapping[str, Any], seeds: Iterable[int]) -> Figures:
    rows: list[tuple[float, ...]] = []
    measure: Any = plan.setup.campaign.measure[0]
    for seed in seeds:
        run = simulate(plan, {**bench, "seed": seed})
        results = evaluate(run.record).results
        if run.error or run.bench.harm or len(results) != len(measure.frequencies):
            raise SystemExit(f"seed {seed} failed: {run.error or run.bench.harm}")
        seconds = (run.record.readings.elapsed[-1] - measure.warm_up) / len(results)
        for each in results:
            truth = run.bench.truth(each.standard, each.level, each.frequency, each.time)
            assert truth is not None
            u = math.hypot(each.u_a, *(line.u for line in each.components if line.name == "Settling"))
            rows.append((each.value - truth * 1e6, each.u_a, u, coverage_factor(each.dof_a), seconds))
    errors, u_a, u, k, times = np.array(rows).T
    return Figures(
        len(rows),
        math.sqrt(np.mean(errors**2)),
        float(errors.mean()),
        math.sqrt(np.mean(u**2)),
        float(np.mean(np.abs(errors) <= k * u)),
        float(times.mean()),
        int(np.sum(u_a > (measure.target or math.inf) * 1e6)),
    )


def compare_benches(folder: Path, seeds: range) -> bool:
    print(f"The fast protocol at 1 kHz alone, which bears the whole check\n{HEADER}", flush=True)
    plan, bench = plan_of(folder, frequencies='["1 kHz"]'), reference_bench()
    benches = {"reference": bench} | {
        f"{what} {sign} 3": changed(bench, what, factor)
        for what in CHANGES
        for sign, factor in (("÷", 1 / 3), ("×", 3.0))
    }
    lowest = 1.0
    for name, each in benches.items():
        found = figures(plan, each, seeds)
        print(found.line(name), flush=True)
        lowest = min(lowest, found.coverage)
    print(f"  coverage above 90 %: {'met' if lowest > 0.9 else 'MISSED'}")
    return lowest > 0.9


def main() -> None:
    parser = argparse.ArgumentParser(description="The fast ac-dc protocol on other converters, simulated.")
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    with tempfile.TemporaryDirectory() as folder:
        met = compare_benches(Path(folder), seeds)
    print(f"Simulated; seeds {seeds[0]} to {seeds[-1]}; {time.process_time():.0f} s of CPU")
    sys.exit(0 if met else 1)


if __name__ == "__main__":
    main()
