"""The built-in sequences, found by their folders: each package keeps `acdc-imported` in acdc_imported."""

from functools import cache
from importlib import import_module
from importlib.resources import files
from types import ModuleType


@cache
def sequences_in(package: str, module: str) -> tuple[str, ...]:
    """The names of the folders of `package` that hold `module`. Nothing in them is imported."""
    folders = (each for each in files(package).iterdir() if each.joinpath(f"{module}.py").is_file())
    return tuple(sorted(folder.name.replace("_", "-") for folder in folders))


def module_of(package: str, module: str, sequence: str) -> ModuleType | None:
    """None unless the sequence is built in, so that a name in an archive never chooses other code."""
    if sequence not in sequences_in(package, module):
        return None
    return import_module(f"{package}.{sequence.replace('-', '_')}.{module}")
