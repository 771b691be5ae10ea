"""The cost of reading a table of dated results and fitting their drift, as the table grows tenfold.

Also that of a workbook whose columns are formatted to the last row.
"""

import argparse
import csv
import io
import tempfile
import time
import tracemalloc
import zipfile
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from openpyxl import Workbook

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


def workbook(path: Path, empty: int) -> None:
    """1000 readings, above rows of three cells that hold only a format."""
    book, saved = Workbook(), io.BytesIO()
    for row in [["time (s)", "value (V)", "u"], *([n, n / 7, 0.1] for n in range(1000))]:
        book.worksheets[0].append(row)
    book.save(saved)
    rows = "".join(
        f'<row r="{n}"><c r="A{n}" s="0"/><c r="B{n}" s="0"/><c r="C{n}" s="0"/></row>'
        for n in range(1002, 1002 + empty)
    ).encode()
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as copy:
        for name in source.namelist():
            copy.writestr(name, source.read(name).replace(b"</sheetData>", rows + b"</sheetData>"))


def formatted_rows(path: Path, empty: int) -> None:
    seconds: list[float] = []
    for count in (0, empty):
        workbook(path, count)
        start = time.process_time()
        assert len(read_table(path, ["value"])) == 1000
        seconds.append(time.process_time() - start)
    tracemalloc.start()
    read_table(path, ["value"])
    print(
        f"{empty} formatted empty rows: {seconds[1]:.2f} s, {seconds[1] / seconds[0]:.0f} times "
        f"that without them; {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB at most"
    )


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
        formatted_rows(Path(folder, "formatted.xlsx"), 5 * rows)
    print(f"Ten times the rows cost {totals[1] / totals[0]:.1f} times as much")


if __name__ == "__main__":
    main()
