"""The cost of reading a table of dated results and fitting their drift, as the table grows tenfold."""

import argparse
import csv
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from nullpoint.analysis.drift.fit import fit_drift
from nullpoint.config.tables.reader import read_table


def write(path: Path, rows: int) -> None:
    noise = np.random.default_rng(0).normal(0, 0.01, rows)
    with path.open("w", encoding="utf-8") as file:
        file.write("date;value (µF/F);pressure (hPa)\n")
        for row, error in enumerate(noise):
            moment = datetime.fromtimestamp(1.6e9 + 60 * row, UTC)
            file.write(
                f"{moment:%d.%m.%Y %H:%M:%S};" + f"{2 + error:.6f};{1000 + error:.2f}\n".replace(".", ",")
            )


def plain(path: Path) -> None:
    """What a script that knows this one layout would do."""
    with path.open(encoding="utf-8", newline="") as file:
        for date, *numbers in list(csv.reader(file, delimiter=";"))[1:]:
            datetime.strptime(date, "%d.%m.%Y %H:%M:%S").replace(tzinfo=UTC).timestamp()
            [float(number.replace(",", ".")) for number in numbers]


def measure(path: Path) -> tuple[float, float, float]:
    start = time.process_time()
    plain(path)
    scripted = time.process_time()
    table = read_table(path, ["date", "value"])
    times, values, _ = table.dates("date"), table.numbers("value"), table.numbers("pressure", "Pa")
    read = time.process_time()
    fit_drift(times, values).at(times[-1])
    return scripted - start, read - scripted, time.process_time() - read


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=200_000)
    rows = parser.parse_args().rows
    totals: list[float] = []
    with tempfile.TemporaryDirectory() as folder:
        for count in (rows // 10, rows):
            write(path := Path(folder, "history.csv"), count)
            script, read, fit = np.min([measure(path) for _ in range(3)], axis=0)
            totals.append(read + fit)
            print(
                f"{count} rows: read {read:.3f} s, {read / script:.2f} times a plain script; fit {fit:.3f} s"
            )
    print(f"Ten times the rows cost {totals[1] / totals[0]:.1f} times as much")


if __name__ == "__main__":
    main()
