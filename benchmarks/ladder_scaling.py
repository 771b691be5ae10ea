"""How a ladder's solution and report grow with its converters, and the Monte Carlo check of a long budget.

python benchmarks/ladder_scaling.py
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from nullpoint.analysis.documents.render import write_report
from nullpoint.analysis.ladder.comparisons import Comparisons
from nullpoint.analysis.ladder.evaluate import solve_ladder
from nullpoint.analysis.ladder.report import ladder_document
from nullpoint.analysis.results import Result
from nullpoint.analysis.uncertainty.budget import check_budget, evaluate_budget
from nullpoint.analysis.uncertainty.uncertain import Uncertain
from nullpoint.config.budget.model import Budget, Estimate, Term
from nullpoint.config.certificate import Certificate, CertificatePoint

FREQUENCIES = (1e3, 2e4, 1e5)


def comparisons(count: int, loops: bool) -> Comparisons:
    """A chain, each converter against the one before; with `loops`, every other one closes a triangle."""
    random, tee = np.random.default_rng(0), Uncertain(0.0, 0.1, label="Tee")
    points = [CertificatePoint(frequency=each, value=1e-6, u=5e-7) for each in FREQUENCIES]
    found = Comparisons(certificates={"C0": {"run": Certificate(unit="µV/V", points=points)}})
    pairs = [(n - 1, n) for n in range(1, count)] + [(n - 2, n) for n in range(2, count, 2) if loops]
    for pair in pairs:
        reference, test = (f"C{n}" for n in pair)
        exponents = [Uncertain(0.0, 0.01, 2, f"Exponent of {name}") for name in (reference, test)]
        for frequency in FREQUENCIES:
            quantity = Uncertain(random.normal(0, 0.1), 0.1, 11, "Repeatability") + tee + sum(exponents)
            point = ("acdc", test, 1.0, frequency, "µV/V")
            found.results.append(Result(*point, quantity, 0.1, 11, 12, 1.8e9, (1.8e9, 1.8e9), 0, reference))
    return found


def report(found: Comparisons, out: Path) -> None:
    write_report(ladder_document(solve_ladder(found), "Nullpoint"), out)


def seconds(work: Callable[[], object], repeats: int) -> float:
    times: list[float] = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    repeats = parser.parse_args().repeats
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "ladder.html"
        report(comparisons(3, True), out)  # so that loading the libraries counts for neither
        for loops in (False, True):
            few, many = (seconds(partial(report, comparisons(n, loops), out), repeats) for n in (20, 200))
            shape = "chain of triangles" if loops else "chain"
            print(f"{shape}: 20 converters {few:.2f} s, 200 converters {many:.2f} s, ratio {many / few:.1f}")
    for count in (20, 2000):
        terms = [
            Term(name=f"Term {n}", distribution="rectangular", estimates=[Estimate(u=1.0)])
            for n in range(count)
        ]
        result, start = evaluate_budget(Budget(unit="µV/V", terms=terms)), time.process_time()
        check = check_budget(result)
        print(
            f"Monte Carlo on {count} terms: {time.process_time() - start:.1f} s for "
            f"{len(check.sampled.samples)} trials; its u over the GUM's is {check.sampled.u / result.u:.4f}"
        )


if __name__ == "__main__":
    main()
