"""A run's record and results, from its archive or its journal, whichever holds more."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

from ...analysis.evaluate import Method, evaluate
from ...analysis.records import Record
from ...analysis.results import Evaluation
from ...config.errors import InputError
from ...config.recipe import Recipe, load_recipe
from ..storage.archive import DamagedArchive, read_archive
from ..storage.journal_files import alarm_file, archive_of, find_journal
from ..storage.journal_reader import read_journal

StrPath = str | os.PathLike[str]

_NO_JOURNAL = (
    "this is a checkpoint of an unfinished run, and its journal is not here: later readings may be missing"
)


def _from_archive(path: Path, *warnings: str) -> Record:
    with read_archive(path) as archive:
        if archive.header.status == "running":
            return archive.record("interrupted", warnings or [_NO_JOURNAL])
        return archive.record(warnings=warnings)


def load_record(path: StrPath) -> Record:
    """All that a run stored, as NumPy arrays. The run may be finished, killed or still going."""
    archive = archive_of(Path(path))
    record = _latest(archive)
    if archive.name and (alarm := alarm_file(archive)).is_file():
        text = f"THE BENCH MAY STILL BE LIVE, says {alarm}; switch it off, and then run nullpoint safe"
        return replace(record, warnings=(text, *record.warnings))
    return record


def _latest(path: Path) -> Record:
    journal = find_journal(path)
    if journal is None:
        return _from_archive(path)
    header, counts, digest = None, {}, ""
    if path.exists():
        with suppress(DamagedArchive), read_archive(path) as archive:
            header, counts, digest = archive.header, archive.counts(), archive.digest
    if header and header.status == "complete":
        return _from_archive(path)
    try:
        with read_journal(journal) as view:
            if header is None or (view.header.run == header.run and not view.is_behind(counts)):
                record = view.record()
                ended = header and header.status != "running" and record.status in ("failed", "interrupted")
                if header and ended and view.counts == counts:  # the run's last archive is whole
                    return replace(record, status=header.status, digest=digest, warnings=())
                return record
    except InputError as error:
        if header is None:
            raise
        if journal.exists():  # or else the run has just finished, and taken it away
            return _from_archive(path, f"{error}, so readings since the archive was written are missing")
    return _from_archive(path)


@cache
def plugin_methods(station: Path | None) -> Mapping[str, Method] | None:
    """Only a station that the user names may bring code: an archive never does."""
    if station is None:
        return None
    from ..planning.stations import load_station

    return load_station(station).plugins.methods()


def load_results(
    path: StrPath, recipe: Recipe | StrPath | None = None, *, station: StrPath | None = None
) -> Evaluation:
    """A run's results, from its raw readings. A sequence from a plug-in needs the `station` that names it."""
    if recipe is not None and not isinstance(recipe, Recipe):
        recipe = load_recipe(Path(recipe))
    return evaluate(load_record(path), recipe, plugin_methods(Path(station).absolute() if station else None))
