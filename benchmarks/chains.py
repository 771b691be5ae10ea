"""The laboratories' chains on the simulated circuit: how often U covers its truth, and the size of u.

python benchmarks/chains.py [--seeds 200] [--first 0] [--jobs 1] [NAME ...]

Each seed draws the noise, and every error that the files state, about its stated value. `earned` is the
example farad-chain with no ratio error stated: it straddles its own transformer, whose error is drawn within
± 1e-6, and its rms error must be under 1e-8. Exits with 1 if a target is missed.
"""

import argparse
import math
import statistics
import sys
import tempfile
import tomllib
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tomli_w

from nullpoint.acq.planning.plan import Plan, load_plan
from nullpoint.acq.running.simulation import simulate
from nullpoint.analysis.evaluate import evaluate

EXAMPLES = Path(__file__).resolve().parents[1] / "config/examples"
# The results that are judged, with the laboratory's published u in nF/F where that is a target.
CASES: dict[str, dict[str, float | None]] = {
    "ptb-chain": {"C100": 8.14, "C10": 10.4, "C100 : C10": 5.65},
    "bipm-chain": {"10 pF group": 31},
    "calculable-capacitor": {"C1": None, "C10": None},
    "ratio-calibration": {"ratio error 10:1": None},
    "earned": {"C10": None},
}


class Outcome(NamedTuple):
    figures: dict[str, tuple[float, float, float]]  # the error, u and U, in nF/F
    warned: bool


def tables(example: str, name: str) -> dict[str, Any]:
    path = EXAMPLES / example / f"{name}.toml"
    return tomllib.loads(path.read_text("utf-8")) if path.exists() else {}


@cache
def plan_of(case: str) -> Plan:
    if case != "earned":
        return load_plan(EXAMPLES / case / "campaign.toml", sim=True)
    campaign = tables("farad-chain", "campaign") | {"station": str(EXAMPLES / "farad-chain/station.toml")}
    measure = campaign["measure"][0]
    # At the mean of the steps' levels, the ratio error's voltage dependence cancels at 10 pF.
    straddle = {"straddle": True, "level": "37 V", "gain": 10, "injection_ratio": 1e-4, "integration": "60 s"}
    measure["balances"].append(straddle)
    measure |= {
        "ratio_errors": {"10:1": {"per_volt": "0 1/V", "u_per_volt": "3e-11 1/V"}},
        "time_constant": "1 s",
    }
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "campaign.toml").write_text(tomli_w.dumps(campaign), encoding="utf-8")
        return load_plan(path, sim=True)


def run(case: str, seed: int) -> Outcome:
    bench = tables(case.replace("earned", "farad-chain"), "bench") | {"seed": seed}
    if case == "earned":
        bench["bridge"] = {"ratio_error": np.random.default_rng(seed).uniform(-1e-6, 1e-6), "exact": []}
    done = simulate(plan_of(case), bench)
    if done.error:
        raise done.error
    evaluation, figures = evaluate(done.record), dict[str, tuple[float, float, float]]()
    for each in (each for each in evaluation.results if each.standard in CASES[case]):
        truth = done.bench.truth(each.standard, each.level, each.frequency, each.time)
        assert truth is not None
        figures[each.standard] = (1e3 * each.value - 1e9 * truth, 1e3 * each.u, 1e3 * each.U)
    warnings = [*evaluation.warnings, *(each.data["text"] for each in done.record.notes("warning"))]
    for text in warnings:
        print(f"{case}, seed {seed}: {text}", file=sys.stderr)
    return Outcome(figures, bool(warnings))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", help=", ".join(CASES))
    for flag, default in (("--seeds", 200), ("--first", 0), ("--jobs", 1)):
        parser.add_argument(flag, type=int, default=default)
    chosen, met = parser.parse_args(), True
    seeds = range(chosen.first, chosen.first + chosen.seeds)
    print(f"Simulated, {len(seeds)} seeds, in nF/F. Targets: 92 to 98 % covered, u within 5 % of published.")
    print(f"{'':<40}    rms   mean least u  most u published  covered warned")
    with ProcessPoolExecutor(chosen.jobs) as pool:
        for case in chosen.names or CASES:
            outcomes = list(pool.map(partial(run, case), seeds))
            for name, published in CASES[case].items():
                errors, u, expanded = zip(*(each.figures[name] for each in outcomes), strict=True)
                covered = statistics.fmean(abs(e) <= limit for e, limit in zip(errors, expanded, strict=True))
                rms = math.sqrt(statistics.fmean(each**2 for each in errors))
                print(
                    f"{f'{case}, {name}':<40}{rms:>7.2f}{statistics.fmean(errors):>+7.2f}"
                    f"{min(u):>8.2f}{max(u):>8.2f}{published or '–':>10}{covered:>9.1%}"
                    f"{sum(each.warned for each in outcomes):>7}",
                    flush=True,
                )
                met &= case != "earned" or rms < 10
                met &= 0.92 <= covered <= 0.98 and all(
                    abs(each / (published or each) - 1) <= 0.05 for each in u
                )
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
