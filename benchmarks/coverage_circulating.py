"""How often a circulating comparison's U covers the truth, when the pilot made only three checks.

python benchmarks/coverage_circulating.py [--seeds 500] [--first-seed 0]

Every laboratory is right within its u, so each true degree of equivalence is 0. The standard drifts, and
scatters at each visit. The last laboratory measures a year after the pilot's last check.
"""

import argparse
import tempfile
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from nullpoint.analysis.comparison.evaluate import evaluate_comparison

FILE = 'results = "results.csv"\n[drift]\npilot = "P"\n'
SCATTERS = (0.3, 1.0, 3.0)  # of the standard, in units of a usual laboratory's u
VISITS = [("P", 0), ("A", 60), ("B", 150), ("P", 240), ("C", 330), ("D", 420), ("P", 500), ("E", 865)]
SECOND = [("P", 30), ("F", 120), ("P", 270), ("G", 380), ("H", 450), ("P", 530)]
CASES = {
    "three pilot checks": (FILE, [VISITS]),
    "two loops, three pilot checks in each": (FILE + "[loops]", [VISITS, SECOND]),
    'three pilot checks, uncertainty = "residuals"': (FILE + 'uncertainty = "residuals"', [VISITS]),
}


def trial(folder: Path, toml: str, loops: list, scatter: float, seed: int) -> tuple[float, float]:
    """The covered shares of the degrees of equivalence and of the pairs."""
    random = np.random.default_rng([seed, round(10 * scatter)])
    u = {lab: random.uniform(0.5, 1.5) for visits in loops for lab, _ in visits}
    bias = {lab: random.normal(0, each) for lab, each in u.items()}
    lines = ["lab,standard,date,value (µV/V),u (µV/V),role"]
    for number, visits in enumerate(loops):
        start, slope = random.normal(0, 10), random.normal(0, 0.01)
        for lab, day in visits:
            value = start + slope * day + bias[lab] + random.normal(0, scatter)
            role = "monitor" if lab == "P" and day else "participant"
            lines.append(f"{lab},S{number},{date(2020, 1, 1) + timedelta(day)},{value},{u[lab]},{role}")
    (folder / "results.csv").write_text("\n".join(lines), encoding="utf-8")
    (folder / "comparison.toml").write_text(toml, encoding="utf-8")
    (point,) = evaluate_comparison(folder / "comparison.toml").points
    pairs = point.pairs.en[np.triu_indices(len(u), 1)]
    return float(np.mean(np.abs(point.equivalences.en) <= 1)), float(np.mean(np.abs(pairs) <= 1))


def coverage(seeds: int, first_seed: int = 0, case: str = "three pilot checks") -> dict[str, float]:
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        for scatter in SCATTERS:
            shares = [trial(Path(folder), *CASES[case], scatter, first_seed + n) for n in range(seeds)]
            for what, share in zip(("D", "pairs"), np.mean(shares, axis=0).tolist(), strict=True):
                found[f"{case}, scatter {scatter:g} u: {what}"] = share
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=500)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    for case in CASES:
        for label, share in coverage(arguments.seeds, arguments.first_seed, case).items():
            print(f"{100 * share:5.1f} %  {label}")


if __name__ == "__main__":
    main()
