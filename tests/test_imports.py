"""Which package may import which, and what no source file may do."""

import ast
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


@pytest.mark.parametrize("top", MAY_IMPORT)
def test_each_package_imports_only_what_it_may(top):
    files = [path for path in (ROOT / top).rglob("*.py") if not {"examples", "templates"} & set(path.parts)]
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
        ("from ..drivers.fluke_5720a import Fluke5720A", ("sequences",)),
        ("def wait():\n    import time", ("sequences",)),
        ("import nullpoint.sim", ("drivers",)),
    ],
)
def test_a_breach_is_seen(source, package):
    assert breaches(source, package)
