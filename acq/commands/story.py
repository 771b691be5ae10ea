"""The whole story on the simulated bench: a comparison, a capacitance run, ac-dc and its certificate."""

from itertools import count
from pathlib import Path

from ...analysis.certificate.tables import result_blocks
from ...analysis.documents.document import Block, Heading, Paragraph, Table
from ...analysis.documents.render import write_report
from ...analysis.documents.rounding import format_pair, format_uncertainty, format_value
from ...analysis.evaluate import evaluate
from ...analysis.reports.measurement import measurement_report, summary
from ...config.quantities import convert, format_quantity
from ..exchange.certify import certify
from ..running.simulation import simulate
from ..terminal import duration_text, print_blocks
from .compare import compare
from .examples import write_example


def demonstrate(folder: Path) -> None:
    _comparison(_copy("euramet-k12", folder))
    _measurement("2. Capacitance", _copy("capacitance-meter", folder))
    place = _copy("acdc", folder)
    _measurement("3. Ac-dc transfer", place)
    _certificate(place)


def _certificate(place: Path) -> None:
    print_blocks([Heading("4. Its certificate, with U no lower than the laboratory's CMC")])
    calibration = certify([place / "run.h5"], place / "details.toml", place / "certificate.pdf")
    ending = (
        f'\nNext, edit the files in {place}, or try: nullpoint watch "{place / "run.h5"}"\n'
        "For a customer's whole job: nullpoint init transfer-standard\n"
        f"\nCertificate (marked {', '.join(calibration.marks)}): {place / 'certificate.pdf'}"
    )
    print_blocks([*result_blocks(calibration.entries), Paragraph(ending)])


def _copy(example: str, folder: Path) -> Path:
    """Into a new folder, so that an earlier demo's archives stay."""
    names = (folder / (f"{example}-{n}" if n > 1 else example) for n in count(1))
    place = next(name for name in names if not name.exists())
    write_example(example, place)
    return place


def _comparison(place: Path) -> None:
    print_blocks([Heading("1. A published comparison, evaluated from its participants' results")])
    comparison, document = compare(place / "comparison.toml")
    write_report(document, place / "report.html")
    references = next(block for block in document.blocks if isinstance(block, Table))
    print_blocks([Paragraph(comparison.title), references, Paragraph(f"\nReport:  {place / 'report.html'}")])


def _measurement(title: str, place: Path) -> None:
    print_blocks([Heading(f"{title}, on the simulated bench")])
    run = simulate(place / "campaign.toml", out=place / "run.h5")
    if run.error:
        raise run.error
    record, evaluation = run.record, evaluate(run.record)
    write_report(measurement_report(record, evaluation), place / "report.html")
    [table, *rest] = summary(evaluation)
    assert isinstance(table, Table)
    rows: list[list[str]] = []
    for result in evaluation.results:
        # Only here, once the results are final, is the simulator asked.
        truth = run.bench.truth(result.standard, result.level, result.frequency, result.time)
        value, u_a = format_pair(result.value, result.u_a)
        known = "" if truth is None else format_value(convert(truth, "", result.unit), result.u_a)
        when = f"{(result.time - record.readings.time[0]) / 3600:.1f} h"
        point = [result.standard, format_quantity(result.frequency, "Hz"), when]
        rows.append([*point, value, known, u_a, format_uncertainty(result.U)])
    figures = [
        f"{name} ({evaluation.results[0].unit})" for name in ("Value", "Simulator's truth", "u(A)", "U")
    ]
    header = ["Standard", "Frequency", "After", *figures]
    taken = (
        f"{len(record.readings.value)} readings in {duration_text(record.readings.elapsed[-1])} of bench time"
    )
    blocks: list[Block] = [
        Paragraph(f"{record.setup.campaign.title}: {taken}"),
        Table(header, rows, table.caption),
        *rest,
        Paragraph(f"\nArchive: {place / 'run.h5'}\nReport:  {place / 'report.html'}"),
    ]
    print_blocks(blocks)
