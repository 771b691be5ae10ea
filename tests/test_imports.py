"""Which package and folder may import which, and what no source file may do. See docs/architecture.md."""

import ast
from collections import Counter
from functools import cache
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
MAY_IMPORT = {
    "config": [],
    "drivers": ["config"],
    "sim": ["config"],  # never the drivers, so that it can catch their mistakes
    "analysis": ["config"],
    "sequences": ["config", "analysis", "drivers.roles", "drivers.faults"],
    "acq": ["config", "drivers", "sim", "analysis", "sequences"],
}
# Each name imports only from the rows after its own. A module at its package's own level need not be listed.
ORDER = {
    "acq": [
        "commands",
        "web exchange conformance",
        "running",
        "reanalysis safety",
        "planning storage",
        "connections control",
        "clock terminal",
    ],
    "analysis": [
        "certificate",
        "ladder",
        "acdc_imported imported bridge",
        "acdc capacitance comparison reports",
        "evaluate",
        "results drift",
        "uncertainty",
        "documents",
        "records",
    ],
    "config": [
        "acdc_imported bridge",
        "acdc capacitance comparison imported",
        "budget certificate",
        "tables",
    ],
    "sequences": ["bridge", "acdc capacitance", "session"],
    "drivers": ["instruments", "links"],
    "sim": ["instruments", "physics links"],
}
MOST_MODULES = 20
NEVER = {"pickle", "marshal", "shelve", "nullpoint"}
LIBRARIES_BARRED = {
    "analysis": {"h5py", "sqlite3", "pyvisa", "serial", "time"},
    "sequences": {"h5py", "sqlite3", "pyvisa", "serial", "time", "pathlib", "os"},
}


def imports(source, package):
    """Dotted names: those of the project without its namespace, after a dot."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = ["", *package[: len(package) - node.level + 1]] if node.level else []
            yield from (".".join([*base, *filter(None, [node.module]), alias.name]) for alias in node.names)


def breaches(source, package):
    allowed = tuple(f".{name}." for name in (package[0], *MAY_IMPORT[package[0]]))
    barred = NEVER | LIBRARIES_BARRED.get(package[0], set())
    return [
        name
        for name in imports(source, package)
        if (not f"{name}.".startswith(allowed) if name.startswith(".") else name.split(".")[0] in barred)
    ]


def sources(top):
    return [path for path in (ROOT / top).rglob("*.py") if "examples" not in path.relative_to(ROOT).parts]


@cache
def graph():
    """What each module imports of the project, inside functions and for type checking too."""
    paths = {
        path.relative_to(ROOT).with_suffix("").parts: path for top in MAY_IMPORT for path in sources(top)
    }
    found = {}
    for module, path in paths.items():
        names = [name for name in imports(path.read_text("utf-8"), module[:-1]) if name.startswith(".")]
        parts = [tuple(name.split(".")[1:]) for name in names]
        found[module] = {each if each in paths else each[:-1] for each in parts} & paths.keys()
    return found


def out_of_order(modules):
    rows = {
        (top, name): row for top in ORDER for row, names in enumerate(ORDER[top]) for name in names.split()
    }
    return [
        (module, other)
        for module, others in modules.items()
        for other in others
        if module[0] == other[0] and module[1] != other[1] and {module[:2], other[:2]} <= rows.keys()
        if rows[other[:2]] <= rows[module[:2]]
    ]


def circle(modules):
    try:
        TopologicalSorter(modules).prepare()
    except CycleError as error:
        return error.args[1]


def test_a_folder_imports_only_those_below_it():
    unplaced = {each[:2] for each in graph() if each[2:] and each[1] not in " ".join(ORDER[each[0]]).split()}
    assert not unplaced
    assert out_of_order(graph()) == []
    assert out_of_order({("acq", "storage", "journal"): {("acq", "running", "runner")}})
    assert out_of_order({("acq", "storage", "journal"): {("acq", "planning", "plan")}})


def test_no_modules_import_each_other_in_a_circle():
    assert circle(graph()) is None
    assert circle({**graph(), ("sim", "bench"): {("sim", "rack")}})


def test_no_folder_is_a_heap():
    counts = Counter(each[:-1] for each in graph() if each[-1] != "__init__")
    heaps = {folder for folder, count in counts.items() if count > MOST_MODULES}
    assert {folder for folder in heaps if folder[-1] not in ("instruments", "commands")} == set()


def test_each_folder_is_a_package_that_says_its_job():
    for folder in {each[:-1] for each in graph()}:
        job = ast.get_docstring(ast.parse(ROOT.joinpath(*folder, "__init__.py").read_text("utf-8")))
        assert job and "\n" not in job, folder


@pytest.mark.parametrize("top", MAY_IMPORT)
def test_each_package_imports_only_what_it_may(top):
    files = sources(top)
    assert files
    found = {
        str(path): breaches(path.read_text("utf-8"), path.relative_to(ROOT).parts[:-1]) for path in files
    }
    assert {path: names for path, names in found.items() if names} == {}


@pytest.mark.parametrize(
    ("source", "package"),
    [
        ("from ...drivers.base import Driver", ("sim", "instruments")),
        ("from .. import sim", ("analysis",)),
        ("from ..drivers.instruments.fluke_5720a import Fluke5720A", ("sequences",)),
        ("def wait():\n    import time", ("sequences",)),
        ("import nullpoint.sim", ("drivers",)),
    ],
)
def test_a_breach_is_seen(source, package):
    assert breaches(source, package)
