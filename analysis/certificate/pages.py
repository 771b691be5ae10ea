"""A calibration as pages to sign, in PDF or HTML."""

from collections.abc import Iterator, Sequence

from ...config.certificate.details import Party
from ..documents.document import (
    Block,
    Document,
    Facts,
    Heading,
    Letterhead,
    Notice,
    PageBreak,
    Paragraph,
    Signatures,
    Table,
)
from ..reports.words import counted
from .content import Calibration, Device, Topic
from .tables import change_tables, conformity_tables, result_blocks
from .validity import SIMULATED, sentence
from .wording import verdicts_in_words

_PLACES = {
    "laboratory": "At the laboratory",
    "customer": "At the customer's site",
    "other": "At another site",
}


def certificate_document(calibration: Calibration) -> Document:
    details, marks = calibration.details, calibration.marks
    letterhead = Letterhead(
        lines=_address(details.laboratory),
        number=" ".join([*marks, details.number]),
        logo=calibration.logo,
        void=", ".join(marks),
    )
    blocks = [*_cover(calibration), PageBreak(), *_body(calibration)]
    return Document(details.title, blocks, SIMULATED in marks, letterhead)


def _address(party: Party) -> list[str]:
    city = " ".join(filter(None, [party.post_code, party.city]))
    place = ", ".join(filter(None, [party.street, city, party.country]))
    return list(filter(None, [party.name, place, party.email]))


def _item(item: Device) -> str:
    made = " ".join(filter(None, [item.maker, item.model]))
    lines = [
        f"{item.name}: {item.description}" if item.description else item.name,
        ", ".join(filter(None, [made, item.serial and f"serial number {item.serial}"])),
        " ".join(filter(None, [item.received and f"Received on {item.received}.", item.condition])),
    ]
    return "\n".join(filter(None, lines))


def _cover(calibration: Calibration) -> Iterator[Block]:
    details, begun, ended = calibration.details, calibration.begun, calibration.ended
    yield from (Notice(f"{each.name}. {each.text}") for each in calibration.on("mark"))
    quantities = dict.fromkeys(
        entry.measured.name.partition(", relative")[0] for entry in calibration.entries
    )
    warnings = sum(each.name == "Warning" for each in calibration.on("remark"))
    facts = [
        ("Customer", "\n".join(_address(details.customer))),
        ("Order", details.order),
        *(("Item", _item(item)) for item in calibration.items),
        ("Quantity", "; ".join(quantities)),
        ("Date of calibration", str(begun) if begun == ended else f"{begun} to {ended}"),
        ("Place of calibration", _PLACES[details.location]),
        ("Conformity", details.conformity and f"{verdicts_in_words(calibration.entries)} See that section."),
        ("Remarks", f"See {counted(warnings, 'warning')} at the end." if warnings else None),
        ("Date of issue", str(details.issued) if details.issued else "As signed below"),
    ]
    yield Facts([(name, text) for name, text in facts if text])
    yield from _said(calibration, "accreditation", "scope")
    yield Signatures(details.responsible, "Not valid: do not sign" * bool(calibration.marks))


def _said(calibration: Calibration, *topics: Topic) -> list[Block]:
    return [Paragraph(each.text) for each in calibration.on(*topics)]


def _body(calibration: Calibration) -> Iterator[Block]:
    entries = calibration.entries
    yield Heading("Method")
    yield from (Paragraph(each.description) for each in calibration.methods if each.description)
    yield from (Heading("Conditions"), *_said(calibration, "conditions"))
    yield from (Heading("Traceability"), *_traceability(calibration))
    yield from (Heading("Uncertainty"), *_said(calibration, "uncertainty"))
    yield from (Heading("Results"), *result_blocks(entries))
    if said := _said(calibration, "change"):
        yield from (Heading("Change since the last certificate"), *said, *change_tables(entries))
    if said := _said(calibration, "conformity"):
        yield from (Heading("Conformity"), *said, *conformity_tables(entries))
    remarks = calibration.on("remark")
    if remarks:
        yield Heading("Remarks")
    yield from (Paragraph(each.text) for each in remarks if each.name != "Warning")
    yield from (Notice(sentence(each.text)) for each in remarks if each.name == "Warning")
    runs = [f"{run} (SHA-256 {digest[:16]}…)" if digest else run for run, digest in calibration.runs.items()]
    yield Paragraph(f"Records of the measurement: {'; '.join(runs)}.")


def _traceability(calibration: Calibration) -> Iterator[Block]:
    (statement,) = calibration.on("traceability")
    yield Paragraph(calibration.details.traceability or statement.text.partition("\n")[0])
    if references := [each for each in calibration.equipment if not each.instrument]:
        yield _references(references)


def _references(references: Sequence[Device]) -> Table:
    columns = {
        "Reference standard": [each.name for each in references],
        "Type": [" ".join(filter(None, [each.maker, each.model])) or each.description for each in references],
        "Serial number": [each.serial for each in references],
        "Certificate": [
            each.certificate_number or (each.certificate and f"number not stated ({each.certificate})")
            for each in references
        ],
        "Calibrated": [each.calibrated for each in references],
        "Due": [each.due for each in references],
    }
    given = {name: [str(cell or "–") for cell in cells] for name, cells in columns.items() if any(cells)}
    return Table(list(given), list(zip(*given.values(), strict=True)), labels=len(given))
