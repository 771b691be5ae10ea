"""From archives and a details file to a certificate's file, which appears whole or not at all."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from ...analysis.certificate.calibration import calibration_of
from ...analysis.certificate.content import Calibration, Entry
from ...analysis.certificate.dcc import dcc_xml
from ...analysis.certificate.pages import certificate_document
from ...analysis.certificate.selection import Run
from ...analysis.documents.render import write_report
from ...analysis.documents.whole_file import write_whole
from ...analysis.evaluate import evaluate
from ...config.certificate.order import load_order
from ...config.errors import InputError, suggest
from ...config.recipe import Recipe, load_recipe
from ...config.tomlfile import files_read
from ..reanalysis.results import load_record, plugin_methods
from ..storage.archive_search import find_archives

MOST_ARCHIVES = 100  # all are in memory together


def certify(
    files: Sequence[Path],
    details: Path,
    out: Path,
    *,
    standard: str | None = None,
    recipe: Path | None = None,
    station: Path | None = None,
    overwrite: bool = False,
) -> Calibration:
    """The ending of `out` gives the form. Raises InputError."""
    form = out.suffix.lower()
    if form not in (".pdf", ".html", ".xml"):
        raise InputError(f"{out}: the name must end in .pdf, .html or, for a digital certificate, .xml")
    if not out.parent.is_dir():
        raise InputError(f"{out}: the folder {out.parent} does not exist; create it, or choose another")
    if out.exists() and not (overwrite and out.is_file()):
        raise InputError(f"{out}: this exists already; choose another name, or add --overwrite")
    paths, closed = find_archives(files)
    if closed:
        raise InputError(*closed.values())
    if len(paths) > MOST_ARCHIVES:
        raise InputError(f"{len(paths)} archives are more than the {MOST_ARCHIVES} that a certificate takes")
    with files_read() as inputs:
        order, how = load_order(details), load_recipe(recipe) if recipe else Recipe()
        if how.excluded and len(paths) > 1:
            raise InputError(f"{recipe}: exclusions number the determinations of one archive; give only that")
        calibration = calibration_of(list(_runs(paths, how, station)), how, order, standard)
    if out.exists() and any(each.exists() and out.samefile(each) for each in [*inputs, *paths]):
        raise InputError(f"{out}: this is an input of the certificate; choose another name")
    if form == ".xml":
        content = dcc_xml(calibration)
        write_whole(out, lambda file: file.write(content))
    else:
        write_report(certificate_document(calibration), out)
    return calibration


def _runs(paths: Sequence[Path], recipe: Recipe, station: Path | None) -> Iterator[Run]:
    methods, known = plugin_methods(station), set[str]()
    for path in paths:
        record = load_record(path)
        known |= (names := record.setup.certifiable)
        own = {name: each for name, each in recipe.certificates.items() if name in names}
        try:
            yield Run(str(path), record, evaluate(record, replace(recipe, certificates=own), methods))
        except InputError as error:
            raise InputError(*(f"{path}: {problem}" for problem in error.problems)) from error
    for name in recipe.certificates.keys() - known:
        raise InputError(
            f'the recipe has a certificate for "{name}", which no run knows; {suggest(name, known)}'
        )


def as_document(calibration: Calibration) -> dict[str, object]:
    """For --json: the figures as the certificate states them."""
    return {
        "number": calibration.details.number,
        "valid": not calibration.marks,
        "marks": {each.name: each.text for each in calibration.on("mark")},
        "results": list(map(_row, calibration.entries)),
        "warnings": list(calibration.warnings),
    }


def _row(entry: Entry) -> dict[str, object]:
    place, measured = entry.place, entry.measured
    row: dict[str, object] = {
        "standard": place.standard,
        "range": place.range,
        "level": place.level,
        "frequency": place.frequency,
        "unit": measured.unit,
        "value": measured.value,
        "U": measured.expanded,
        "k": measured.k,
        "basis": measured.basis,
    }
    for role in ("absolute", "loss", "change"):
        if each := entry.having(role):
            name = "loss_difference" if role == "loss" and "difference" in each.name else role
            row |= {name: each.value, f"U_{role}": each.expanded}
    if decision := entry.decision:
        ends = {"lower": decision.lower, "upper": decision.upper}
        row |= {name: end if math.isfinite(end) else None for name, end in ends.items()}
        row |= {"verdict": decision.verdict, "probability": decision.probability}
    return row
