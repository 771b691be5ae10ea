"""Small comparisons, written to a folder and run as a user would."""

import csv
import shutil
from importlib.resources import files
from pathlib import Path


def example(name, folder):
    return (
        shutil.copytree(str(files("nullpoint.config") / "examples" / name), folder / name) / "comparison.toml"
    )


def write(folder, toml, **tables):
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    (folder / "comparison.toml").write_text(toml, encoding="utf-8")
    return folder / "comparison.toml"


def results(x, u, labs=None):
    labs = labs or [f"L{n}" for n in range(len(x))]
    rows = [f"{lab},{float(a)!r},{float(b)!r}" for lab, a, b in zip(labs, x, u, strict=True)]
    return "\n".join(["lab,value (µV/V),u (µV/V)", *rows])


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def rows(path):
    with Path(path).open(encoding="utf-8") as stream:
        return [{name.split(" (")[0]: cell for name, cell in row.items()} for row in csv.DictReader(stream)]


def by_lab(point, key="labs"):
    return {row["lab"]: row for row in point[key]}


def by_pair(point):
    return {(row["lab"], row["other"]): row for row in point["pairs"]}


def by_point(document):
    return {point["point"]: point for point in document["points"]}


def case(name, folder):
    """One of the small comparisons that once gave a wrong uncertainty."""
    source = Path(__file__).parents[1] / "analysis" / "comparison" / "cases" / name
    return shutil.copytree(source, folder / name) / "comparison.toml"


def student(dof):
    """k for 95.45 %."""
    from scipy import stats

    return stats.t.ppf(stats.norm.cdf(2), dof)
