"""The classic ac-dc protocol against the fast one, on the simulated reference bench.

    python benchmarks/acdc_fast.py [--seeds 200] [--first-seed 0] [--part protocols|benches]

Every run goes through the runner, the drivers and the simulated instruments. Errors are against the
simulator's hidden truth. Bench time runs from the end of the warm-up, so it includes the exponents, the
response and matching.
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
PUBLISHED_MINUTES = 57.0  # of the classic protocol, where it measures the exponents at every frequency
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
    u_a: float
    coverage: float  # of the interval from the type A uncertainty alone, meant to be 95.45 %
    seconds: float
    missed: int  # points that did not reach their target

    def line(self, name: str) -> str:
        return (
            f"{name:<22}{self.points:>7}{self.rms:>8.3f}{self.bias:>+8.3f}{self.u_a:>8.3f}"
            f"{self.coverage:>10.1%}{self.seconds / 60:>9.2f}{self.missed:>8}"
        )


HEADER = f"{'':<22}{'points':>7}{'rms':>8}{'bias':>8}{'u(A)':>8}{'coverage':>10}{'minutes':>9}{'missed':>8}"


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
    rows: list[tuple[float, float, float, float]] = []
    measure: Any = plan.setup.campaign.measure[0]
    for seed in seeds:
        run = simulate(plan, {**bench, "seed": seed})
        results, steps = evaluate(run.record).results, run.record.steps
        if run.error or run.bench.harm or len(results) != len(measure.frequencies):
            raise SystemExit(f"seed {seed} failed: {run.error or run.bench.harm}")
        warm = steps.elapsed[np.flatnonzero(steps.phase == "warm-up")[-1] + 1]
        seconds = (run.record.notes("determination")[-1].elapsed - warm) / len(results)
        for each in results:
            truth = run.bench.truth(each.standard, each.level, each.frequency, each.time)
            assert truth is not None
            rows.append((each.value - truth * 1e6, each.u_a, coverage_factor(each.dof_a), seconds))
    errors, u, k, times = np.array(rows).T
    return Figures(
        len(rows),
        math.sqrt(np.mean(errors**2)),
        float(errors.mean()),
        math.sqrt(np.mean(u**2)),
        float(np.mean(np.abs(errors) <= k * u)),
        float(times.mean()),
        int(np.sum(u > (measure.target or math.inf) * 1e6)),
    )


def least_error(bench: Mapping[str, Any], seconds: float, level: float = 1.4) -> float:
    """The Cramér-Rao bound, in µV/V, for ac and dc in turn at the best step time.

    It grants what no bench has: a known response, no dips, matching or drift, and meters that never pause.
    """
    station = tomllib.loads((EXAMPLE / "station.toml").read_text(encoding="utf-8"))["standards"]
    harmonics = np.arange(1, 200, 2)
    omega = np.pi / np.geomspace(1, 100, 400)[:, None] * harmonics
    density = np.zeros_like(omega)  # two-sided, of the two inputs' difference
    for (name, own), meter in zip(bench["standards"].items(), ("meter_ref", "meter_test"), strict=True):
        n, tail, meter = own["exponent"], parse_quantity(own["tail"], ""), bench["instruments"][meter]
        rated, output = (parse_quantity(station[name][key], "V") for key in ("rated", "output"))
        white = (parse_quantity(meter["noise"], "V") / (n * output * (level / rated) ** n)) ** 2
        white *= 5 * parse_quantity(meter["cycle"], "s")
        main, slow = (1 + 1j * omega * parse_quantity(own[key], "s") for key in CHANGES["time constants"])
        density += (white + own["random_walk"] ** 2 / omega**2) / np.abs((1 - tail) / main + tail / slow) ** 2
    information = np.sum(2 / (np.pi * harmonics) ** 2 / density, axis=1).max()  # in a second
    return 1e6 / math.sqrt(information * seconds)


def compare_protocols(folder: Path, seeds: range) -> bool:
    bench = reference_bench()
    print(f"Seven frequencies on the reference bench; µV/V, and minutes a frequency\n{HEADER}", flush=True)
    classic = figures(plan_of(folder, classic=True), bench, seeds)
    print(classic.line("classic"), flush=True)
    fast = figures(plan_of(folder), bench, seeds)
    print(fast.line("fast"))
    ratio = classic.seconds / fast.seconds
    print(f"Bench time: 1/{ratio:.1f} of the classic protocol's here, and ", end="")
    print(f"1/{PUBLISHED_MINUTES * 60 / fast.seconds:.1f} of its published {PUBLISHED_MINUTES:g} min")
    print(f"The least rms error that the noise allows in that time: {least_error(bench, fast.seconds):.3f}")
    checks = {
        "rms error no larger": fast.rms <= classic.rms,
        "an eighth of the time": ratio >= 8,
        "bias under 0.05": abs(fast.bias) < 0.05,
        "coverage 92 to 98 %": 0.92 <= fast.coverage <= 0.98,
    }
    for name, met in (checks | {"the goal, a twentieth": ratio >= 20}).items():
        print(f"  {name}: {'met' if met else 'MISSED'}")
    return all(checks.values())


def compare_benches(folder: Path, seeds: range) -> bool:
    print(f"The fast protocol at 1 kHz alone, which bears all the learning\n{HEADER}", flush=True)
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
    parts = {"protocols": compare_protocols, "benches": compare_benches}
    parser = argparse.ArgumentParser(
        description="The classic ac-dc protocol against the fast one, simulated."
    )
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--part", choices=list(parts))
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    with tempfile.TemporaryDirectory() as folder:
        met = [part(Path(folder), seeds) for name, part in parts.items() if arguments.part in (None, name)]
    print(f"Simulated; seeds {seeds[0]} to {seeds[-1]}; {time.process_time():.0f} s of CPU")
    sys.exit(0 if all(met) else 1)


if __name__ == "__main__":
    main()
