"""`nullpoint verify`: whether an archive is still as it was written."""

from pathlib import Path
from typing import Annotated

import typer

from ..terminal import plain, say, warn


def command(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE.h5|FOLDER...", help="Archives, or folders to search.")
    ],
) -> None:
    """Check archives against their stored digests. Exits with 1 if anything has changed."""
    from ...config.errors import InputError
    from ..storage.archive import DamagedArchive, ForeignFile, read_archive
    from ..storage.archive_search import find_archives
    from ..storage.journal_files import find_journal

    paths, refused = find_archives(files)
    altered = False
    for path in paths:
        try:
            with read_archive(path) as archive:
                problems = [f"{path}: {problem}" for problem in archive.verify()]
                readings = 0 if problems else archive.counts()["readings"]
        except DamagedArchive as error:
            problems = [str(error)]
        except InputError as error:
            if isinstance(error, ForeignFile) and path not in files:
                warn(f"{error}; it is left out")
            else:
                refused[path] = str(error)
            continue
        else:
            if not problems:
                counts = f"{readings} readings and {len(archive.file_names())} stored files"
                print(plain(f"{path}: intact, with {counts}; SHA-256 {archive.digest}"))
                if archive.header.status != "complete" and find_journal(path):
                    warn(f"{path}: this run is unfinished; its journal has no digests, and is not checked")
        for problem in problems:
            say(f"error: {problem}")
        altered |= bool(problems)
    for problem in refused.values():
        say(f"error: {problem}")
    if altered or refused:
        raise typer.Exit(1 if altered else 2)
