"""From archives to one exported file, which appears whole or not at all."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ...analysis.certificate import selection
from ...analysis.certificate.calibration import calibration_of
from ...analysis.certificate.dcc import dcc_xml
from ...analysis.documents.whole_file import Writer, write_whole
from ...analysis.evaluate import evaluate
from ...analysis.records import Record
from ...analysis.reports.words import UNFINISHED
from ...config.certificate.order import load_order
from ...config.errors import InputError, suggest
from ...config.recipe import Recipe, load_recipe
from ...config.tomlfile import files_read
from ..reanalysis.histories import expand
from ..reanalysis.results import load_record, plugin_methods
from . import export_tables as tables
from .export_tables import Run
from .sheets import MOST_XLSX_ROWS, Sheet, write_csv, write_xlsx


class Request(NamedTuple):
    files: Sequence[Path]
    out: Path
    table: str
    standard: str | None
    recipe: Path | None
    lab: str | None
    details: Path | None
    station: Path | None

    @property
    def form(self) -> str:
        return self.out.suffix.lower()


def export(request: Request) -> list[str]:
    """Gives the warnings. Raises InputError."""
    request = request._replace(files=expand(request.files))
    if len(request.files) > 1 and (request.table == "readings" or request.form == ".xml"):
        what = "readings are exported" if request.table == "readings" else "a certificate is written"
        raise InputError(f"{what} from one archive at a time, and {len(request.files)} were given")
    warnings: list[str] = []
    with files_read() as inputs:
        write = _readings(request, warnings) if request.table == "readings" else _results(request, warnings)
    if request.out.exists() and any(
        request.out.samefile(each) for each in [*inputs, *request.files] if each.exists()
    ):
        raise InputError(f"{request.out}: this is an input of the export; choose another name")
    write_whole(request.out, write)
    return warnings


def _load(path: Path, warnings: list[str]) -> Record:
    record = load_record(path)
    if record.simulated:
        warnings.append(f"{path}: this run was simulated, and the export says so")
    if record.status in UNFINISHED:
        warnings.append(f"{path}: {UNFINISHED[record.status]}")
    return record


def _tables(request: Request, first: Sheet, others: Iterable[Sheet]) -> Writer:
    return partial(write_csv, first) if request.form == ".csv" else partial(write_xlsx, [first, *others])


def _readings(request: Request, warnings: list[str]) -> Writer:
    path = request.files[0]
    record = _load(path, warnings)
    warnings += [f"{path}: {warning}" for warning in record.warnings]
    if request.form == ".xlsx" and (count := len(record.readings.value)) > MOST_XLSX_ROWS:
        raise InputError(
            f"{path}: {count} readings are more than the {MOST_XLSX_ROWS} rows of xlsx; use .csv"
        )
    about = tables.about_sheet([Run.of(path, record)], None)
    return _tables(request, tables.readings_sheet(record), [tables.room_sheet(record), about])


def _results(request: Request, warnings: list[str]) -> Writer:
    recipe = load_recipe(request.recipe) if request.recipe else Recipe()
    if recipe.excluded and len(request.files) > 1:
        raise InputError(
            f"{request.recipe}: exclusions number the determinations of one archive; give only that"
        )
    order = load_order(request.details) if request.details else None
    methods = plugin_methods(request.station)
    runs: dict[str, Run] = {}
    standards: set[str] = set()
    for path in request.files:
        record = _load(path, warnings)
        if record.run in runs:
            raise InputError(
                f"{path}: the same run as {runs[record.run].path}, so its results would count twice"
            )
        try:
            evaluation = evaluate(record, recipe, methods)
        except InputError as error:
            raise InputError(*(f"{path}: {problem}" for problem in error.problems)) from error
        warnings += [f"{path}: {warning}" for warning in evaluation.warnings]
        standards |= {result.standard for result in evaluation.results}
        chosen = [result for result in evaluation.results if request.standard in (None, result.standard)]
        if not evaluation.results and len(request.files) > 1:
            warnings.append(f"{path}: this run has no results")
        if chosen and request.form == ".xml":
            whole = [selection.Run(str(path), record, evaluation)]
            calibration = calibration_of(whole, recipe, order, request.standard, as_measured=True)
            content = dcc_xml(calibration)
            warnings += (
                f"{each.name}: {each.text}" for each in calibration.on("mark") if each.name == "UNPROVED"
            )
            if order is None:
                warnings.append(
                    "the certificate is marked DRAFT, with no laboratory or customer; give --details"
                )
            return lambda file: file.write(content)
        # Findings hold the readings.
        runs[record.run] = Run.of(path, record, replace(evaluation, results=chosen, findings=()))
    if request.standard is not None and standards and request.standard not in standards:
        raise InputError(
            f'--standard: no result is of "{request.standard}"; {suggest(request.standard, standards)}'
        )
    if not standards:
        mend = "--table readings exports what was read"
        raise InputError(*warnings, f"{request.files[0]}: there are no results to export; {mend}")
    found = list(runs.values())
    about = tables.about_sheet(found, recipe)
    if request.table == "participant":
        sheet, remarks = tables.participant_sheet(found, request.lab)
        warnings += remarks
    else:
        sheet = tables.results_sheet(found)
    return _tables(request, sheet, [*tables.detail_sheets(found), about])
