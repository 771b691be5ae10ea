"""The fast ac-dc protocol on benches with the transients of real ones, against the classic protocol.

    python benchmarks/acdc_settling.py [--seeds 100] [--first-seed 0] [--frequencies 7] [--warm-up 30]
                                       [--target 0.2] [--jobs 1] [BENCH ...]

Each seed draws the sizes of its bench's effects, which the sequence never sees. Errors are against the
settled truth. No certificate is applied, so u is the measurement's own: repeatability, settling, exponents.
Bench time is that of the whole run less its `warm_up`, with every check and proof. Since the fast protocol
works in the second half of the warm-up, its time is also given with that work counted.
"""

import argparse
import math
import re
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from acdc_fast import plan_of

from nullpoint.acq.planning.plan import Plan, load_plan
from nullpoint.acq.running.simulation import simulate
from nullpoint.analysis.evaluate import evaluate

REFERENCE, TEST = "PMJTC-1", "SJTC-7"
Tables = dict[str, dict[str, Any]]  # by the name of a standard or an instrument


class Draw:
    """Sizes from the ranges that are estimated for real benches; where one figure is given, ±30 % of it."""

    def __init__(self, seed: int) -> None:
        self.random = np.random.default_rng([seed, 13])

    def between(self, low: float, high: float) -> float:
        return float(self.random.uniform(low, high))

    def seconds(self, low: float, high: float) -> str:
        return f"{self.between(low, high)!r} s"

    def about(self, value: float) -> float:
        return value * self.between(0.7, 1.3)

    def load_step(self) -> Tables:
        size = self.between(10e-6, 100e-6)
        ac = {"ac_load_step": size, "ac_load_step_time_constant": self.seconds(2, 20)}
        return {"ac": ac, "dc": {"dc_load_step": size / 10}}

    def bead(self) -> Tables:
        return {TEST: {"bead_time_constant": self.seconds(0.03, 0.4)}}

    def apertures(self) -> Tables:
        late = {"autozero": True, "aperture_delay": self.seconds(0, 0.4)}
        return {"meter_ref": late, "meter_test": {"autozero": True}}

    def jitter(self) -> Tables:
        return {name: {"aperture_jitter": "5 ms"} for name in ("meter_ref", "meter_test")}

    def gaps(self) -> Tables:
        return {"switch": {"gaps": {"ac": "10 ms", "dc": self.seconds(0.012, 0.014)}, "bounce": "0.3 ms"}}

    def tails(self) -> Tables:
        def mount(low: float, high: float) -> dict[str, object]:
            return {"size": self.between(0.005, 0.02), "time_constant": self.seconds(low, high)}

        return {
            name: {"mounts": [mount(5, 15), mount(60, 200)], "nonlinear_loss": self.between(0.005, 0.02)}
            for name in (REFERENCE, TEST)
        }

    def room(self) -> Tables:
        return {
            name: {"temperature_coefficient": f"{self.about(-5.3e-4)!r} /K"} for name in (REFERENCE, TEST)
        }

    def peltier(self) -> Tables:
        return {TEST: {"peltier": self.between(1e-6, 5e-6), "peltier_time_constant": self.seconds(3, 8)}}

    def slow_reversal(self) -> Tables:
        size, seconds = ((1e-4, 4), (2e-3, 10))[int(self.random.integers(2))]
        return {
            TEST: {"reversal_error": self.about(size), "reversal_time_constant": f"{self.about(seconds)!r} s"}
        }

    def heating(self) -> Tables:
        curve = {"10 Hz": 0.0, "1 MHz": self.about(3e-6)}
        return {TEST: {"ac_heating": curve, "ac_heating_time_constant": f"{self.about(120)!r} s"}}

    def flat_heating(self) -> Tables:
        """The worst kind to miss, since it spoils every frequency."""
        return {TEST: {"ac_heating": self.about(3e-6), "ac_heating_time_constant": f"{self.about(120)!r} s"}}

    def pickup(self) -> Tables:
        return {
            "meter_test": {
                "pickup": f"{self.about(20)!r} nV",
                "pickup_time_constant": f"{self.about(10)!r} s",
            }
        }


class Bench(NamedTuple):
    effects: Sequence[Callable[[Draw], Tables]] = ()
    preset: str = "reference"
    target: float = 0.15  # µV/V; so that the combined uncertainty comes out no larger than the classic one
    share: float = 1 / 5  # of the classic protocol's time, at most
    cause: str = ""  # a warning that names it stands in for coverage


BENCHES = {
    "reference": Bench(target=0.17, share=1 / 10),
    "ordinary": Bench((Draw.load_step, Draw.bead, Draw.gaps, Draw.tails, Draw.room), "ordinary", 0.22),
    "load+bead": Bench((Draw.load_step, Draw.bead)),
    "load+apertures": Bench((Draw.load_step, Draw.apertures)),
    "gaps+bead": Bench((Draw.gaps, Draw.bead)),
    "gaps+tails": Bench((Draw.gaps, Draw.tails)),
    "gaps+jitter": Bench((Draw.gaps, Draw.jitter)),
    "peltier": Bench((Draw.peltier,)),
    "reversal": Bench((Draw.slow_reversal,)),
    "heating": Bench((Draw.heating,), cause="heating by ac"),
    "flat-heating": Bench((Draw.flat_heating,), cause="heating by ac"),
    "pickup": Bench((Draw.pickup,), cause="pickup"),
}


def bench_file(bench: Bench, seed: int) -> dict[str, Any]:
    draw, file = Draw(seed), {"seed": seed, "preset": bench.preset, "standards": {}, "instruments": {}}
    for effect in bench.effects:
        for name, keys in effect(draw).items():
            file["standards" if name in (REFERENCE, TEST) else "instruments"].setdefault(name, {}).update(
                keys
            )
    return file


@cache
def plan_for(frequencies: int, warm_up: float, target: float | None) -> Plan:
    """With no target, the classic protocol."""
    # Whole tens of hertz, whose ripple a usual reading averages out; no two alike.
    hertz = np.geomspace(10, 9e5, frequencies).round(-1) + 10 * np.arange(frequencies)
    listed = None if frequencies == 7 else str([f"{each:.0f} Hz" for each in hertz])
    with tempfile.TemporaryDirectory() as folder:
        plan_of(Path(folder), target is None, listed)
        path = Path(folder) / "campaign.toml"
        text = re.sub(r"target = .*", f'target = "{target} µV/V"', path.read_text(encoding="utf-8"))
        text = re.sub(r"warm_up = .*", f'warm_up = "{warm_up:g} min"', text)
        path.write_text(text + "bare_difference = true\n", encoding="utf-8")
        return load_plan(path, sim=True)


class Outcome(NamedTuple):
    """Of one run. Figures are in µV/V, and minutes for one frequency."""

    points: list[tuple[float, float, float, float]]  # error, u(A), u and U
    minutes: dict[str, float]  # by what they were spent on
    warnings: str


def run_once(name: str, frequencies: int, warm_up: float, target: float | None, seed: int) -> Outcome:
    bench = BENCHES[name]
    run = simulate(plan_for(frequencies, warm_up, target), bench_file(bench, seed))
    record, found = run.record, evaluate(run.record)
    if run.error or run.bench.harm or len(found.results) != frequencies:
        raise SystemExit(f"{name}, seed {seed} failed: {run.error or run.bench.harm or found.warnings}")
    points = []
    for each in found.results:
        test, reference = (
            run.bench.truth(one, each.level, each.frequency, each.time) for one in (TEST, REFERENCE)
        )
        points.append((each.value - ((1 + test) / (1 + reference) - 1) * 1e6, each.u_a, each.u, each.U))
    steps = record.steps
    share = 1 / 60 / frequencies
    lengths = np.diff(steps.elapsed, append=record.readings.elapsed[-1]) * share
    long = [
        step
        for note in record.notes("determination")
        if note.data.get("watching")
        for step in note.data["steps"]
    ]
    phases = np.where(np.isin(steps.number, long), "long", steps.phase)
    minutes = {phase: float(lengths[phases == phase].sum()) for phase in ("long", "measure", "proof")}
    minutes["all"] = float(lengths.sum()) - warm_up / frequencies
    # From the first step that teaches or measures, wherever the warm-up ends.
    first = np.flatnonzero(np.isin(phases, ("response", "measure")))[0]
    minutes["working"] = max(float(lengths[first:].sum()), minutes["all"])
    minutes["learning"] = float(lengths[phases == "response"].sum())
    warnings = [*found.warnings, *(note.data["text"] for note in record.notes("warning"))]
    return Outcome(points, minutes, " ".join(warnings))


class Figures(NamedTuple):
    bias: float
    rms: float
    u_a: float
    u: float
    coverage: float  # of points
    honest: float  # points that are covered, or whose run names the cause
    warned: float  # runs
    minutes: dict[str, float]


def figures(outcomes: Sequence[Outcome], cause: str = "") -> Figures:
    errors, u_a, u, expanded = np.array([each.points for each in outcomes]).transpose(2, 0, 1)
    covered = np.abs(errors) <= expanded
    named = np.array([[bool(cause) and cause in each.warnings] for each in outcomes])
    return Figures(
        float(errors.mean()),
        *(math.sqrt(np.mean(each**2)) for each in (errors, u_a, u)),
        float(covered.mean()),
        float((covered | named).mean()),
        float(np.mean([bool(each.warnings) for each in outcomes])),
        {key: float(np.mean([each.minutes[key] for each in outcomes])) for key in outcomes[0].minutes},
    )


def report(name: str, fast: Figures, classic: Figures) -> bool:
    bench, minutes = BENCHES[name], fast.minutes
    for label, each in ((name, fast), ("  classic", classic)):
        print(
            f"{label:<15}{each.bias:>+7.3f}{each.rms:>7.3f}{each.u_a:>7.3f}{each.u:>7.3f}{each.coverage:>9.1%}"
            f"{each.warned:>8.0%}{each.minutes['all']:>8.2f}"
        )
    ratio = classic.minutes["all"] / minutes["all"]
    print(
        f"  1/{ratio:.1f} of the time. With its work in the warm-up {minutes['working']:.2f} min, "
        f"1/{classic.minutes['all'] / minutes['working']:.1f}: learning {minutes['learning']:.2f}, "
        f"long steps {minutes['long']:.2f}, others {minutes['measure']:.2f}, proofs {minutes['proof']:.2f}"
    )
    checks = {f"covered or warned, {fast.honest:.1%}": fast.honest >= 0.92}
    if not bench.cause:
        checks = {"coverage": fast.coverage >= 0.92, "bias": abs(fast.bias) < fast.u / 3}
        checks |= {"u no larger": fast.u <= classic.u, "time": ratio * bench.share >= 1}
    print(
        "  " + "; ".join(f"{what}: {'met' if met else 'MISSED'}" for what, met in checks.items()), flush=True
    )
    return all(checks.values())


def main() -> None:
    parser = argparse.ArgumentParser(description="The fast ac-dc protocol on benches that settle, simulated.")
    parser.add_argument("benches", nargs="*", help=f"of {', '.join(BENCHES)}; by default all")
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--classic-seeds", type=int, default=10, help="for its time and its u")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--frequencies", type=int, default=7)
    parser.add_argument("--warm-up", type=float, default=30.0, help="in minutes")
    parser.add_argument("--target", type=float, help="in µV/V; by default each bench's own")
    parser.add_argument("--jobs", type=int, default=1)
    arguments, began = parser.parse_args(), time.monotonic()
    if unknown := set(arguments.benches) - set(BENCHES):
        parser.error(f"no bench is called {', '.join(sorted(unknown))}")
    print(f"{arguments.frequencies} frequencies; µV/V, and minutes a frequency")
    print(f"{'':<15}{'bias':>7}{'rms':>7}{'u(A)':>7}{'u':>7}{'coverage':>9}{'warned':>8}{'minutes':>8}")
    met = True
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for name in arguments.benches or BENCHES:
            fast, classic = (
                figures(
                    list(
                        pool.map(
                            partial(run_once, name, arguments.frequencies, arguments.warm_up, target),
                            range(arguments.first_seed, arguments.first_seed + count),
                        )
                    ),
                    BENCHES[name].cause,
                )
                for target, count in (
                    (arguments.target or BENCHES[name].target, arguments.seeds),
                    (None, arguments.classic_seeds),
                )
            )
            met &= report(name, fast, classic)
    seeds = f"{arguments.seeds} seeds from {arguments.first_seed}, {arguments.classic_seeds} for the classic"
    print(f"Simulated; {seeds}; {time.monotonic() - began:.0f} s")
    sys.exit(0 if met else 1)


if __name__ == "__main__":
    main()
