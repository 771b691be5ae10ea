"""A run's results as a Digital Calibration Certificate: PTB's schema 3.3.0, with D-SI quantities."""

import re
from collections.abc import Sequence
from importlib.metadata import version
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from ...config.dcc import CertificateDetails, Party
from ...config.recipe import Recipe
from ..documents.document import Paragraph
from ..documents.rounding import decimal_places
from ..records import Record
from ..results import Evaluation, Result
from ..uncertainty.uncertain import COVERAGE
from .bench import instruments_used, kind_of, standards_used
from .words import UNFINISHED, has_uncertainty, level_unit, measurand, point_of, utc

_NAMESPACES = {"xmlns:dcc": "https://ptb.de/dcc", "xmlns:si": "https://ptb.de/si"}
_UNITS = {
    "µV/V": r"\micro\volt\volt\tothe{-1}",
    "µA/A": r"\micro\ampere\ampere\tothe{-1}",
    "µF/F": r"\micro\farad\farad\tothe{-1}",
    "V": r"\volt",
    "A": r"\ampere",
}
_ROOM = {
    "temperature": ("Mean room temperature", r"\degreecelsius"),
    "humidity": ("Mean relative humidity", r"\percent"),
    "pressure": ("Mean air pressure", r"\pascal"),
}
_NOT_XML = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_NOT_STATED = "NOT STATED"
_NOBODY = {"name": _NOT_STATED, "city": _NOT_STATED, "country": "ZZ"}  # ISO 3166 gives ZZ to no country


def calibration_certificate(
    record: Record, evaluation: Evaluation, recipe: Recipe, details: CertificateDetails | None
) -> bytes:
    """With no `details` it is a draft, and says so. Raises ValueError if there is nothing to certify."""
    results = [result for result in evaluation.results if has_uncertainty(result)]
    if not results:
        raise ValueError("no result has an uncertainty, and a certificate needs one")
    if unknown := {result.unit for result in results} - _UNITS.keys():
        raise ValueError(f"a result is in {min(unknown)}, for which no D-SI unit is known")
    marks = _marks(evaluation, draft=details is None)
    details = details or _draft(record)
    root = Element("dcc:digitalCalibrationCertificate", _NAMESPACES, schemaVersion="3.3.0")
    administrative = _add(root, "administrativeData")
    software = _add(_add(administrative, "dccSoftware"), "software")
    _say(software, "name", "Nullpoint")
    _add(software, "release", f"v{version('nullpoint')}")
    _core(_add(administrative, "coreData"), record, details, results, list(marks))
    items = _add(administrative, "items")
    for name in _items(record, results):
        _standard(_add(items, "item"), record, name)
    _contact(_add(_add(administrative, "calibrationLaboratory"), "contact"), details.laboratory)
    people = _add(administrative, "respPersons")
    for person in details.responsible:
        _say(_add(_add(people, "respPerson"), "person"), "name", person)
    _contact(_add(administrative, "customer"), details.customer)
    _statements(_add(administrative, "statements"), evaluation, recipe, marks)
    measurements = _add(root, "measurementResults")
    _methods(measurements, evaluation)
    _equipment(measurements, record, recipe, results)
    for result in results:
        _result(_add(measurements, "measurementResult"), record, result, list(marks))
    indent(root)
    return tostring(root, encoding="utf-8", xml_declaration=True) + b"\n"


def _add(parent: Element, tag: str, text: str | None = None) -> Element:
    child = SubElement(parent, tag if ":" in tag else f"dcc:{tag}")
    if text is not None:
        child.text = _NOT_XML.sub(lambda found: ascii(found[0])[1:-1], text.replace("\r\n", "\n").strip())
    return child


def _say(parent: Element, tag: str, text: str) -> None:
    _add(_add(parent, tag), "content", text).set("lang", "en")


def _marks(evaluation: Evaluation, draft: bool) -> dict[str, str]:
    """Each reason why this is no valid certificate."""
    marks: dict[str, str] = {}
    if evaluation.simulated:
        marks["SIMULATED"] = "These figures come from a simulated bench, not from a measurement."
    if evaluation.status != "complete":
        marks["UNFINISHED"] = f"{UNFINISHED[evaluation.status].capitalize()}."
    if draft:
        marks["DRAFT"] = "The number, laboratory, customer and responsible persons have not been stated."
    return marks


def _draft(record: Record) -> CertificateDetails:
    laboratory = (record.setup.station.laboratory or "").strip() or _NOT_STATED
    return CertificateDetails(
        number=record.run,
        responsible=[_NOT_STATED],
        location="other",
        laboratory=Party.model_validate(_NOBODY | {"name": laboratory}),
        customer=Party.model_validate(_NOBODY),
    )


def _named(record: Record, text: str, joint: str) -> list[str]:
    """A bridge joins the names of a ratio's two standards, and those of several references."""
    known = record.setup.station.standards
    return [text] if text in known else [part for part in text.split(joint) if part in known]


def _items(record: Record, results: Sequence[Result]) -> list[str]:
    named = [name for result in results for name in _named(record, result.standard, " : ")]
    return list(dict.fromkeys(named or [result.standard for result in results]))


def _identify(parent: Element, entries: Sequence[tuple[str, str | None, str]]) -> None:
    """Each entry is an issuer, a value and its name."""
    listed = _add(parent, "identifications")
    for issuer, value, name in entries:
        if value and value.strip():
            entry = _add(listed, "identification")
            _add(entry, "issuer", issuer)
            _add(entry, "value", value)
            _say(entry, "name", name)


def _core(
    core: Element, record: Record, details: CertificateDetails, results: Sequence[Result], marks: list[str]
) -> None:
    _add(core, "countryCodeISO3166_1", details.laboratory.country)
    _add(core, "usedLangCodeISO639_1", "en")
    _add(core, "mandatoryLangCodeISO639_1", "en")
    _add(core, "uniqueIdentifier", " ".join([*marks, details.number]))
    names = {"Nullpoint run": record.run, "Archive digest (SHA-256)": record.digest}
    _identify(core, [("calibrationLaboratory", value, name) for name, value in names.items()])
    _add(core, "beginPerformanceDate", str(utc(min(min(result.span) for result in results)).date()))
    _add(core, "endPerformanceDate", str(utc(max(max(result.span) for result in results)).date()))
    _add(core, "performanceLocation", details.location)
    if details.issued:
        _add(core, "issueDate", str(details.issued))


def _contact(contact: Element, party: Party) -> None:
    _say(contact, "name", party.name)
    if party.email:
        _add(contact, "eMail", party.email)
    location = _add(contact, "location")
    parts = {
        "street": party.street,
        "postCode": party.post_code,
        "city": party.city,
        "countryCode": party.country,
    }
    for tag, text in parts.items():
        if text:
            _add(location, tag, text)


def _standard(element: Element, record: Record, name: str, certificate: str | None = None) -> None:
    standard = record.setup.station.standards.get(name)
    _say(element, "name", name)
    if standard:
        _say(element, "description", f"{kind_of(standard)}, rated {standard.rated}")
    entries = [
        ("calibrationLaboratory", name.strip() or _NOT_STATED, "Name in the station"),
        ("manufacturer", standard.serial if standard else None, "Serial number"),
        ("calibrationLaboratory", certificate, "Certificate file"),
    ]
    _identify(element, entries)


def _statements(parent: Element, evaluation: Evaluation, recipe: Recipe, marks: dict[str, str]) -> None:
    coverage = (
        "The expanded uncertainty is the combined standard uncertainty times a coverage factor from "
        f"Student's t, for a coverage probability of {100 * COVERAGE:g} % (JCGM 100)."
    )
    texts = [*marks.items(), ("Uncertainty", coverage), *(("Warning", text) for text in evaluation.warnings)]
    for result in evaluation.results:
        if not has_uncertainty(result):
            texts.append(("Warning", f"{point_of(result)} is left out, since it has no uncertainty"))
    if recipe.text.strip():
        texts.append(("Recipe of the analysis", recipe.text))
    for name, text in texts:
        statement = _add(parent, "statement")
        _say(statement, "name", name)
        _say(statement, "declaration", text)
        if name in marks:
            _add(statement, "valid", "false")


def _methods(parent: Element, evaluation: Evaluation) -> None:
    methods = _add(parent, "usedMethods")
    for findings in evaluation.findings:
        if findings.results:
            method = _add(methods, "usedMethod")
            _say(method, "name", ", ".join(dict.fromkeys(result.sequence for result in findings.results)))
            if words := [block.text for block in findings.describe() if isinstance(block, Paragraph)]:
                _say(method, "description", "\n".join(words))
    uncertainty = _add(methods, "usedMethod")
    _say(uncertainty, "name", "Evaluation of uncertainty")
    _add(uncertainty, "norm", "JCGM 100:2008")


def _equipment(parent: Element, record: Record, recipe: Recipe, results: Sequence[Result]) -> None:
    listed = _add(parent, "measuringEquipments")
    certificates = {**record.setup.certificates, **recipe.certificates}
    # Other items measured in the run, which may be other customers', are no equipment.
    references = {name for each in results for name in _named(record, each.reference or "", ", ")}
    items = _items(record, results)
    for name in standards_used(record):
        if name in references or (name in certificates and name not in items):
            file = certificates[name].name if name in certificates else None
            _standard(_add(listed, "measuringEquipment"), record, name, file)
    for name, model, identity in instruments_used(record):
        instrument = _add(listed, "measuringEquipment")
        _say(instrument, "name", name)
        _say(instrument, "description", f"Identity: {identity}")
        _add(instrument, "model", model)
    if not len(listed):
        parent.remove(listed)


def _real(parent: Element, name: str, value: float, unit: str) -> Element:
    quantity = _add(parent, "quantity")
    _say(quantity, "name", name)
    real = _add(quantity, "si:real")
    _add(real, "si:value", repr(value if isinstance(value, int) else float(value)))
    _add(real, "si:unit", unit)
    return real


def _result(element: Element, record: Record, result: Result, marks: list[str]) -> None:
    name, meaning = measurand(record, result)
    _say(element, "name", " ".join([*marks, point_of(result)]))
    conditions = _add(element, "influenceConditions")
    stated = [("Level", result.level, _UNITS[level_unit(result)]), ("Frequency", result.frequency, r"\hertz")]
    stated += [(label, result.room[key], unit) for key, (label, unit) in _ROOM.items() if key in result.room]
    for label, value, unit in stated:
        condition = _add(conditions, "influenceCondition")
        _say(condition, "name", label)
        _real(_add(condition, "data"), label, value, unit)
    entry = _add(_add(element, "results"), "result")
    _say(entry, "name", name)
    _say(entry, "description", meaning)
    data = _add(entry, "data")
    real = _real(data, name, result.value, _UNITS[result.unit])
    if result.U > 0:
        _add(real, "si:significantDigit", str(-decimal_places(result.U)))
    _add(real, "si:dateTime", utc(result.time).isoformat(timespec="seconds"))
    expanded = _add(_add(real, "si:measurementUncertaintyUnivariate"), "si:expandedMU")
    _add(expanded, "si:valueExpandedMU", repr(result.U))
    _add(expanded, "si:coverageFactor", repr(result.k))
    _add(expanded, "si:coverageProbability", repr(COVERAGE))
    _real(data, "Number of determinations", int(result.count), r"\one")
