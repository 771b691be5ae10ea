"""Many archives, and one table of their results."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from ...analysis.documents.document import Block, Document, Facts, Heading, Notice, Paragraph, Table
from ...analysis.documents.rounding import format_dof, format_uncertainty, format_value
from ...analysis.records import Record
from ...analysis.reports.changes import Change, change_blocks
from ...analysis.reports.words import UNFINISHED, counted, has_uncertainty, level_of, time_text
from ...analysis.results import Result, subject_of
from ...config.errors import InputError, NullpointError, suggest
from ...config.quantities import format_quantity
from ..storage.archive import ForeignFile
from ..storage.archive_search import find_archives
from .analysing import Request, reanalyse
from .results import load_record
from .workers import map_files

_FEW, _SMALL = 50, 50_000_000  # archives and bytes; less is analysed sooner than another process can start
_WORST_FIRST = ("failed", "interrupted", "running", "complete")
_LABELS = ("Standard", "Reference", "Level", "Frequency", "Time (UTC)", "Archive", "Run", "Unit")
_FIGURES = ("n", "Value", "u(A)", "u", "dof", "k", "U")

Gather = Callable[[Path, Record, Sequence[Result]], object]  # more from an archive, as plain data


class Row(NamedTuple):
    """A result as plain data, which can pass between processes."""

    order: tuple[str, float, float, float]
    json: Mapping[str, object]
    cells: Sequence[str]


@dataclass(frozen=True)
class Entry:
    """What one file gave. With an `error`, it gave nothing else."""

    path: Path
    error: str | None = None
    foreign: bool = False  # a sound HDF5 file, but of another program
    run: str = ""
    digest: str = ""
    status: str = ""
    simulated: bool = False
    readings: int = 0
    rows: Sequence[Row] = ()
    warnings: Sequence[str] = ()
    changes: Sequence[Change] = ()
    standards: frozenset[str] = field(default_factory=frozenset[str])  # that have results
    listed: frozenset[str] = field(default_factory=frozenset[str])  # in its station
    gathered: Any = None


def _row(result: Result, path: Path, status: str, simulated: bool) -> Row:
    figures = [f"{result.value:.3f}", *["–"] * 5]
    if has_uncertainty(result):
        figures = [format_value(result.value, result.U), *map(format_uncertainty, (result.u_a, result.u))]
        figures += [format_dof(result.dof), f"{result.k:.2f}", format_uncertainty(result.U)]
    cells = [
        subject_of(result),
        result.reference or "–",
        level_of(result),
        format_quantity(result.frequency, "Hz"),
    ]
    cells += [time_text(result.time)[:-3] if math.isfinite(result.time) else "–", str(path)]
    cells += [status + ", SIMULATED" * simulated, result.unit, str(result.count), *figures]
    json = result.to_json() | {"file": str(path), "status": status, "simulated": simulated}
    return Row((result.standard, result.level, result.frequency, result.time), json, cells)


def _lost(path: Path, cause: str) -> Entry:
    return Entry(path, cause if cause.startswith(str(path)) else f"{path}: {cause}")


def _analyse(request: Request, gather: Gather | None, path: Path) -> Entry:
    try:
        record = load_record(path)
        listed = record.setup.certifiable
        if recipe := request.recipe:  # each run takes the certificates of its own standards
            own = {name: each for name, each in recipe.certificates.items() if name in listed}
            request = replace(request, recipe=replace(recipe, certificates=own))
        evaluation, changes, standards = reanalyse(record, request)
        rows = [_row(result, path, record.status, record.simulated) for result in evaluation.results]
        gathered = gather and gather(path, record, evaluation.results)
    except (NullpointError, OSError) as error:
        return replace(_lost(path, str(error)), foreign=isinstance(error, ForeignFile))
    except Exception as error:
        return _lost(path, f"unexpected {type(error).__name__}: {error}; analyse it alone, with --debug")
    warnings = [UNFINISHED[record.status]] if record.status in UNFINISHED else []
    warnings += evaluation.warnings
    if standards and not rows:  # what was filtered out needs no comment, unless the file is in doubt
        warnings = list(record.warnings)
    elif not rows:
        warnings.append("this run has no results")
    facts = (record.run, record.digest, record.status, record.simulated, len(record.readings.value))
    return Entry(path, None, False, *facts, rows, warnings, changes, standards, listed, gathered)


@dataclass(frozen=True)
class Survey:
    request: Request
    entries: Sequence[Entry]  # one for each run that has a chosen result
    unread: Sequence[Entry]
    warnings: Sequence[str]
    left_out: Sequence[str] = ()  # those of the warnings that name a file which does not count

    @property
    def rows(self) -> list[Row]:
        return sorted((row for entry in self.entries for row in entry.rows), key=lambda row: row.order)

    @property
    def simulated(self) -> bool:
        return any(entry.simulated for entry in self.entries)

    def to_json(self) -> dict[str, object]:
        statuses = (entry.status for entry in self.entries)
        document: dict[str, object] = {
            "status": min(statuses, key=_WORST_FIRST.index, default="complete"),
            "simulated": self.simulated,
            "results": [row.json for row in self.rows],
            "warnings": list(self.warnings),
            "unread": [{"file": str(entry.path), "error": entry.error} for entry in self.unread],
        }
        if self.request.recipe is not None:
            document["changes"] = [
                change.to_json() | {"file": str(entry.path)}
                for entry in self.entries
                for change in entry.changes
            ]
        return document

    def blocks(self) -> list[Block]:
        caption = f"Results of {counted(len(self.entries), 'archive')}"
        caption += f" (INCOMPLETE: {len(self.unread)} more could not be analysed)" * bool(self.unread)
        cells = [row.cells for row in self.rows]
        blocks: list[Block] = [Table([*_LABELS, *_FIGURES], cells, caption, labels=len(_LABELS))]
        if self.request.recipe is not None:
            named = ((entry.path, change) for entry in self.entries for change in entry.changes)
            blocks += change_blocks([each._replace(point=f"{path}: {each.point}") for path, each in named])
        return [*blocks, *map(Notice, self.warnings)]

    def report(self) -> Document:
        blocks: list[Block] = [Notice(entry.error or "") for entry in self.unread]
        blocks += [Heading("Results"), *self.blocks()]
        blocks.append(
            Paragraph("U = k u is the expanded uncertainty, for a coverage probability of 95.45 %.")
        )
        if self.request.recipe is not None:
            blocks += [Heading("Recipe"), Facts([("As written", self.request.recipe.text.strip())])]
        digests = [(str(entry.path), entry.digest or "none: read from its journal") for entry in self.entries]
        blocks += [Heading("Archives and their SHA-256 digests"), Facts(digests)]
        blocks.append(Paragraph(f"Analysed with Nullpoint {version('nullpoint')}."))
        return Document(f"Results of {counted(len(self.entries), 'archive')}", blocks, self.simulated)


def _check_names(request: Request, entries: Sequence[Entry]) -> None:
    """A misspelt name must not pass for one that merely has no results."""
    standards = {name for entry in entries for name in entry.standards}
    if request.standard is not None and standards and request.standard not in standards:
        mend = suggest(request.standard, standards)
        raise InputError(f'--standard: no result is of "{request.standard}"; {mend}')
    listed = {name for entry in entries for name in entry.listed}
    for name in request.recipe.certificates if request.recipe and entries else ():
        if name not in listed:
            raise InputError(
                f'the recipe has a certificate for "{name}", which no run knows; {suggest(name, listed)}'
            )


def survey(given: Sequence[Path], request: Request, gather: Gather | None = None) -> Survey:
    paths, folders = find_archives(given)
    closed = [Entry(*each) for each in folders.items()]
    if request.recipe and request.recipe.excluded and len(paths) > 1:
        raise InputError("a recipe's exclusions number the determinations of one archive; give only that one")
    job = partial(_analyse, request, gather)
    worth_it = len(paths) > _FEW or sum(path.stat().st_size for path in paths if path.is_file()) > _SMALL
    found = map_files(job, paths, _lost) if worth_it else list(map(job, paths))
    passed_over = [entry for entry in found if entry.foreign and entry.path not in given]
    unread = closed + [entry for entry in found if entry.error and entry not in passed_over]
    warnings = [f"{entry.error}; it is left out" for entry in passed_over]
    # Of two copies of a run, the one that got further stands for both.
    runs: dict[str, Entry] = {}
    read = [entry for entry in found if not entry.error]
    for entry in sorted(
        read, key=lambda each: (-each.readings, each.status != "complete", len(each.warnings))
    ):
        if (kept := runs.setdefault(entry.run, entry)) is not entry:
            warnings.append(f"{entry.path}: the same run as {kept.path}, so it is left out")
    if not read:
        raise InputError(*(entry.error or "" for entry in closed + found))
    _check_names(request, read)
    entries = [entry for entry in read if runs[entry.run] is entry]
    left_out = list(warnings)
    warnings += [f"{entry.path}: {warning}" for entry in entries for warning in entry.warnings]
    chosen = [entry for entry in entries if entry.rows or entry.changes]
    if not chosen and any(entry.standards for entry in entries):
        warnings.append("no result fits the choice of standard and dates")
    return Survey(request, chosen, unread, warnings, left_out)
