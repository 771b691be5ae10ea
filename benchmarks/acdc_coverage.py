"""Bias and coverage of the fixed ac-dc protocol, against the simulator's truth.

Each seed runs the whole product: drivers, sequence, journal and analysis. The bench has exponents of 1.99
and 1.80, an ac gain error of 3e-4, a reversal error of 1e-4, and a drift that is drawn for each converter.

    python benchmarks/acdc_coverage.py [--seeds 200] [--first-seed 0] [--pattern "dc+ ac dc-"]
"""

import argparse
import shutil
import sys
import tempfile
import tomllib
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tomli_w

import nullpoint.config
from nullpoint.acq.planning.plan import load_plan
from nullpoint.acq.running.simulation import simulate
from nullpoint.analysis.evaluate import evaluate
from nullpoint.analysis.uncertainty.uncertain import coverage_factor

BENCH = {
    "instruments": {"ac": {"ac_gain_error": 3e-4, "ac_gain_spread": 0}},
    "standards": {
        "PMJTC-1": {"exponent": 1.99},
        "SJTC-7": {"exponent": 1.80, "reversal_error": 1e-4, "difference": "7 µV/V"},
    },
}


class Figures(NamedTuple):
    """In µV/V, but for `coverage`, which is a part of the runs."""

    bias: float
    u_bias: float
    rms: float
    claimed: float  # the rms of the type A uncertainties
    coverage: float


def measure(seeds: range, pattern: str = "ac dc+ ac dc- ac", readings: int = 5) -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(Path(nullpoint.config.__file__).parent / "examples/acdc", folder, dirs_exist_ok=True)
        path = Path(folder) / "campaign.toml"
        campaign = tomllib.loads(path.read_text("utf-8"))
        campaign["measure"][0] |= {"frequencies": ["1 kHz"], "pattern": pattern, "readings": readings}
        del campaign["budget"]
        path.write_text(tomli_w.dumps(campaign), "utf-8")
        plan = load_plan(path, sim=True)
    rows: list[tuple[float, float, float]] = []
    for seed in seeds:
        run = simulate(plan, BENCH | {"seed": seed})
        if run.error:
            raise run.error
        (result,) = evaluate(run.record).results
        truth = run.bench.truth(result.standard, result.level, result.frequency, result.time)
        assert truth is not None
        rows.append((result.value - truth * 1e6, result.u_a, coverage_factor(result.dof_a, 0.95)))
    errors, u, k = np.array(rows).T
    return Figures(
        errors.mean(),
        errors.std(ddof=1) / np.sqrt(len(errors)),
        np.sqrt(np.mean(errors**2)),
        np.sqrt(np.mean(u**2)),
        np.mean(np.abs(errors) <= k * u),
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--pattern", default="ac dc+ ac dc- ac")
    asked = parser.parse_args()
    found = measure(range(asked.first_seed, asked.first_seed + asked.seeds), asked.pattern)
    print(f'{asked.seeds} simulated runs of 12 determinations, "{asked.pattern}"')
    print(f"bias      {found.bias:+.3f} ± {found.u_bias:.3f} µV/V   (must be under 0.05)")
    print(f"rms error {found.rms:.3f} µV/V, against a type A uncertainty of {found.claimed:.3f}")
    print(f"coverage  {found.coverage:.1%} of the 95 % type A intervals   (must be 92 to 98 %)")
    return 0 if abs(found.bias) < 0.05 and 0.92 <= found.coverage <= 0.98 else 1


if __name__ == "__main__":
    sys.exit(main())
