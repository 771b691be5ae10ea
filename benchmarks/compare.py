"""How the cost of a comparison grows, as ratios within one run.

python benchmarks/compare.py [--labs 100] [--points 100] [--readings 10000]
"""

import argparse
import csv
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from nullpoint.analysis.comparison.as_json import json_pieces
from nullpoint.analysis.comparison.evaluate import evaluate_comparison


def seconds(work: Callable[[], object]) -> float:
    """The least processor time of five runs, which other programs on the machine disturb least."""
    times = []
    for _ in range(5):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def circulating(folder: Path, labs: int, points: int) -> Path:
    random = np.random.default_rng(1)
    lines = ["lab,point,value (µV/V),u (µV/V)"]
    for point in range(1, points + 1):
        u = random.uniform(1, 3, labs)
        lines += [f"Lab {n},{point} kHz,{random.normal(0, u[n]):.3f},{u[n]:.3f}" for n in range(labs)]
    (folder / "results.csv").write_text("\n".join(lines), encoding="utf-8")
    (path := folder / "circulating.toml").write_text('results = "results.csv"', encoding="utf-8")
    return path


def plain_loops(folder: Path) -> list[tuple[str, str, float, float]]:
    """The yardstick: a laboratory's own script, which reads the table and forms the pairs, with no checks."""
    points: dict[str, list[tuple[str, float, float]]] = {}
    with (folder / "results.csv").open(encoding="utf-8") as stream:
        for lab, point, value, u in list(csv.reader(stream))[1:]:
            points.setdefault(point, []).append((lab, float(value), float(u)))
    return [
        (a, b, x - y, 2 * (u**2 + v**2) ** 0.5)
        for rows in points.values()
        for a, x, u in rows
        for b, y, v in rows
        if a != b
    ]


def star(folder: Path, readings: int) -> Path:
    random = np.random.default_rng(2)
    standards = ["standard,owner,point,u_B (µF/F),pilot_u_B (µF/F)"]
    lines = ["lab,standard,date,value (µF/F)"]
    for n in range(20):
        standards.append(f"C{n},Lab {n // 2},10 pF,0.02,0.03")
        for day in np.linspace(0, 180, readings // 20):
            date = np.datetime64("2024-01-01T00:00:00") + np.timedelta64(int(day * 86400) + n, "s")
            lab = "Pilot" if 60 < day < 120 else f"Lab {n // 2}"
            lines.append(f"{lab},C{n},{date},{n + 1e-4 * day + random.normal(0, 0.01):.5f}")
    (folder / "standards.csv").write_text("\n".join(standards), encoding="utf-8")
    (folder / "readings.csv").write_text("\n".join(lines), encoding="utf-8")
    text = '[star]\npilot = "Pilot"\nstandards = "standards.csv"\nreadings = "readings.csv"'
    (path := folder / "star.toml").write_text(text, encoding="utf-8")
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--labs", type=int, default=100)
    parser.add_argument("--points", type=int, default=100)
    parser.add_argument("--readings", type=int, default=10_000, help="of the smaller star; at least 200")
    size = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        path = circulating(folder, size.labs, size.points)
        comparison = evaluate_comparison(path)
        pairs = sum(np.count_nonzero(point.pairs.u) for point in comparison.points)
        evaluation, yardstick = (
            seconds(lambda: evaluate_comparison(path)),
            seconds(lambda: plain_loops(folder)),
        )
        output = seconds(lambda: sum(map(len, json_pieces(comparison))))
        print(f"{size.labs} laboratories at {size.points} points, {pairs} pairs")
        print(f"  read and evaluate  {evaluation:6.2f} s, {evaluation / yardstick:.2f} of plain Python loops")
        print(f"  write as JSON      {output:6.2f} s, {output / yardstick:.2f} of the same")
        costs = []
        for readings in (size.readings, 10 * size.readings):
            path = star(folder, readings)
            costs.append(seconds(lambda: evaluate_comparison(folder / "star.toml")))
            print(f"A star of {readings} readings: {costs[-1]:.2f} s")
        print(f"  ten times the readings cost {costs[1] / costs[0]:.1f} times as much")


if __name__ == "__main__":
    main()
