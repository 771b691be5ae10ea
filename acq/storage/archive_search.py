"""The archives that a command line names."""

import os
from collections.abc import Sequence
from pathlib import Path

from ...config.errors import InputError
from .journal_files import archive_of

_ENDINGS = (".h5", ".hdf5")


def is_pattern(path: Path) -> bool:
    """Windows leaves *.h5 to the program."""
    return any(wild in path.name for wild in "*?") and not path.exists()


def find_archives(given: Sequence[Path]) -> tuple[list[Path], dict[Path, str]]:
    """Each file once, with folders searched to any depth; and the folders that could not be read."""
    found: dict[Path, Path] = {}
    closed: dict[Path, str] = {}

    def refused(error: OSError) -> None:
        closed[Path(error.filename)] = f"{error.filename}: cannot be searched: {error.strerror}"

    for path in given:
        if path.is_dir():
            every = (
                archive_of(Path(folder, name))
                for folder, _, names in os.walk(path, onerror=refused)
                for name in names
                if not name.startswith("._")  # macOS leaves these on a share
            )
            paths = sorted(each for each in every if each.suffix.lower() in _ENDINGS)
            if not paths:
                raise InputError(f"{path}: this folder holds no archive (a file that ends in .h5)")
        elif is_pattern(path):
            paths = sorted(map(archive_of, path.parent.glob(path.name))) or [path]
        else:
            paths = [archive_of(path)]
        for each in paths:
            found.setdefault(Path(os.path.realpath(each)), each)
    return list(found.values()), closed
