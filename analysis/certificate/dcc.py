"""A calibration as a Digital Calibration Certificate: PTB's schema 3.3.0, with D-SI quantities."""

import base64
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from importlib.metadata import version
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from ...config.certificate.details import Party
from ...config.errors import InputError
from ...config.quantities import format_quantity
from ..documents.rounding import decimal_places
from ..reports.words import utc
from ..uncertainty.uncertain import COVERAGE
from .content import NOT_STATED, Calibration, Decision, Device, Entry, Method, Quantity, Role
from .figures import range_size
from .validity import UNPROVED

_NAMESPACES = {"xmlns:dcc": "https://ptb.de/dcc", "xmlns:si": "https://ptb.de/si"}
_UNITS = {
    "µV/V": r"\micro\volt\volt\tothe{-1}",
    "µA/A": r"\micro\ampere\ampere\tothe{-1}",
    "µF/F": r"\micro\farad\farad\tothe{-1}",
    "µΩ/Ω": r"\micro\ohm\ohm\tothe{-1}",
    "V": r"\volt",
    "A": r"\ampere",
    "F": r"\farad",
    "Ω": r"\ohm",
    "Hz": r"\hertz",
    "°C": r"\degreecelsius",
    "%": r"\percent",
    "Pa": r"\pascal",
    "": r"\one",
}
# PTB's vocabulary. The loss has none, so that a program finds one measured value in each result.
_REF_TYPES: dict[Role, str] = {
    "measured": "basic_measuredValue",
    "nominal": "basic_nominalValue",
    "setting": "basic_referenceValue",
    "lower": "basic_toleranceLimitLower",
    "upper": "basic_toleranceLimitUpper",
    "temperature": "basic_temperature",
    "humidity": "basic_humidityRelative",
}
_VERDICTS = {"conditional pass": "conditionalPass", "conditional fail": "conditionalFail"}
_BASES = {"cmc": "U is the laboratory's CMC.", "outside": "No CMC of the laboratory covers this result."}
_NOT_XML = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def dcc_xml(calibration: Calibration) -> bytes:
    """Raises InputError for a unit that D-SI cannot state."""
    details = calibration.details
    ids = {item.name: f"item{number}" for number, item in enumerate(calibration.items, 1)}
    root = Element("dcc:digitalCalibrationCertificate", _NAMESPACES, schemaVersion="3.3.0")
    administrative = _add(root, "administrativeData")
    _software(_add(administrative, "dccSoftware"))
    _core(_add(administrative, "coreData"), calibration)
    items = _add(administrative, "items")
    for item in calibration.items:
        _device(element := _add(items, "item", id=ids[item.name]), item)
        if item.nominal:
            _quantity(_add(element, "itemQuantities"), item.nominal, tag="itemQuantity")
    contact = _add(_add(administrative, "calibrationLaboratory"), "contact")
    _contact(contact, details.laboratory)
    if calibration.logo:
        logo = _add(contact, "descriptionData")
        _add(logo, "fileName", "logo.png")
        _add(logo, "mimeType", "image/png")
        _add(logo, "dataBase64", base64.b64encode(calibration.logo).decode())
    people = _add(administrative, "respPersons")
    for person in details.responsible:
        _say(_add(_add(people, "respPerson"), "person"), "name", person)
    _contact(_add(administrative, "customer"), details.customer)
    _statements(_add(administrative, "statements"), calibration)
    measurements = _add(root, "measurementResults")
    _methods(measurements, calibration.methods)
    if calibration.equipment:
        listed = _add(measurements, "measuringEquipments")
        for device in calibration.equipment:
            _device(_add(listed, "measuringEquipment"), device)
    for entry in calibration.entries:
        _result(measurements, entry, _prefix(calibration), ids)
    indent(root)
    return tostring(root, encoding="utf-8", xml_declaration=True) + b"\n"


def _prefix(calibration: Calibration) -> list[str]:
    """Programs match the identifier of a simulation or a draft whole, so UNPROVED joins no other mark."""
    return [mark for mark in calibration.marks if mark != UNPROVED] or list(calibration.marks)


def _add(parent: Element, tag: str, text: str | None = None, **attributes: str | None) -> Element:
    child = SubElement(parent, tag if ":" in tag else f"dcc:{tag}")
    child.attrib.update({name: value for name, value in attributes.items() if value})
    if text is not None:
        child.text = _NOT_XML.sub(lambda found: ascii(found[0])[1:-1], text.replace("\r\n", "\n").strip())
    return child


def _say(parent: Element, tag: str, text: str) -> None:
    _add(_add(parent, tag), "content", text).set("lang", "en")


def _identify(parent: Element, entries: Sequence[tuple[str, str | None, str]]) -> None:
    """Each entry is an issuer, a value and its name."""
    listed = _add(parent, "identifications")
    for issuer, value, name in entries:
        if value and value.strip():
            entry = _add(listed, "identification")
            _add(entry, "issuer", issuer)
            _add(entry, "value", value)
            _say(entry, "name", name)


def _software(parent: Element) -> None:
    software = _add(parent, "software")
    _say(software, "name", "Nullpoint")
    # The Schematron rules allow a release no ending such as "rc1".
    _add(software, "release", "v" + re.sub(r"\.?[^0-9.].*", "", version("nullpoint")))


def _core(core: Element, calibration: Calibration) -> None:
    details = calibration.details
    _add(core, "countryCodeISO3166_1", details.laboratory.country)
    _add(core, "usedLangCodeISO639_1", "en")
    _add(core, "mandatoryLangCodeISO639_1", "en")
    _add(core, "uniqueIdentifier", " ".join([*_prefix(calibration), details.number]))
    identifiers = [
        ("calibrationLaboratory", value, name)
        for run in calibration.runs.items()
        for value, name in zip(run, ("Nullpoint run", "Archive digest (SHA-256)"), strict=True)
    ]
    _identify(core, [*identifiers, ("customer", details.order, "Order")])
    if receipts := [item.received for item in calibration.items if item.received]:
        _add(core, "receiptDate", str(min(receipts)))
    _add(core, "beginPerformanceDate", str(calibration.begun))
    _add(core, "endPerformanceDate", str(calibration.ended))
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


def _device(element: Element, device: Device) -> None:
    _say(element, "name", device.name)
    if text := "\n".join(filter(None, [device.description, device.condition])):
        _say(element, "description", text)
    if device.maker:
        _say(_add(element, "manufacturer"), "name", device.maker)
    if device.model is not None:
        _add(element, "model", device.model)
    if device.instrument:
        return
    entries = [
        ("calibrationLaboratory", device.name.strip() or NOT_STATED, "Name in the station"),
        ("manufacturer", device.serial, "Serial number"),
        ("calibrationLaboratory", device.certificate, "Certificate file"),
        ("other", device.certificate_number, "Certificate number"),
        ("other", device.calibrated and str(device.calibrated), "Date of calibration"),
        ("owner", device.due and str(device.due), "Due date"),
    ]
    _identify(element, entries)


def _statements(parent: Element, calibration: Calibration) -> None:
    for each in calibration.statements:
        statement = _add(parent, "statement", refType="basic_uncertainty" * (each.topic == "uncertainty"))
        _say(statement, "name", each.name)
        if each.topic == "traceability" and calibration.details.traceability:
            _add(statement, "traceable", str(calibration.traceable).lower())
        _say(statement, "declaration", each.text)
        if each.topic == "mark":
            _add(statement, "valid", "false")


def _methods(parent: Element, methods: Iterable[Method], *, described: bool = True) -> None:
    listed = _add(parent, "usedMethods")
    for each in methods:
        method = _add(listed, "usedMethod", refType="basic_uncertainty" if each.norm else None)
        _say(method, "name", each.name)
        if described and each.description:
            _say(method, "description", each.description)
        if each.norm:
            _add(method, "norm", each.norm)


def _quantity(parent: Element, each: Quantity, time: float | None = None, tag: str = "quantity") -> None:
    if each.unit not in _UNITS:
        raise InputError(f"a result is in {each.unit}, for which no D-SI unit is known")
    quantity = _add(parent, tag, refType=_REF_TYPES.get(each.role))
    _say(quantity, "name", each.name)
    if each.basis in _BASES:
        _say(quantity, "description", _BASES[each.basis])
    real = _add(quantity, "si:real")
    _add(real, "si:value", repr(each.value if isinstance(each.value, int) else float(each.value)))
    _add(real, "si:unit", _UNITS[each.unit])
    if each.expanded is None:
        return
    if each.expanded > 0:
        _add(real, "si:significantDigit", str(-decimal_places(each.expanded)))
    if time is not None:
        _add(real, "si:dateTime", utc(time).isoformat(timespec="seconds"))
    expanded = _add(_add(real, "si:measurementUncertaintyUnivariate"), "si:expandedMU")
    _add(expanded, "si:valueExpandedMU", repr(float(each.expanded)))
    _add(expanded, "si:coverageFactor", repr(float(each.k)))
    _add(expanded, "si:coverageProbability", repr(COVERAGE))


def _result(parent: Element, entry: Entry, marks: Sequence[str], ids: Mapping[str, str]) -> None:
    items = " ".join(ids[name] for name in entry.items)
    element = _add(parent, "measurementResult", refId=items)
    _say(element, "name", " ".join([*marks, str(entry.place)]))
    # The Schematron rules want these in each result; the methods are described once, above.
    _methods(element, entry.methods, described=False)
    _software(_add(element, "usedSoftware"))
    conditions = _add(element, "influenceConditions")
    for each in entry.conditions:
        condition = _add(conditions, "influenceCondition", refType=_REF_TYPES.get(each.role))
        _say(condition, "name", each.name)
        _quantity(_add(condition, "data"), each)
    if label := entry.place.range:
        condition = _add(conditions, "influenceCondition")
        _say(condition, "name", "Range")
        if (size := range_size(entry.place)) and format_quantity(size, entry.place.unit) == label:
            _quantity(_add(condition, "data"), Quantity("range", "Range", size, entry.place.unit))
        else:
            _say(_add(condition, "data"), "text", label)
    result = _add(_add(element, "results"), "result", refId=items)
    _say(result, "name", entry.measured.name)
    _say(result, "description", entry.meaning)
    data = _add(result, "data")
    for each in (entry.measured, *entry.further):
        _quantity(data, each, entry.time)
        if entry.decision and each.role == entry.decision.of:
            _conformity(data[-1], entry.decision, each.unit)


def _conformity(quantity: Element, decision: Decision, unit: str) -> None:
    statement = _add(_add(quantity, "measurementMetaData"), "metaData", refType="basic_conformity")
    _add(statement, "conformity", _VERDICTS.get(decision.verdict, decision.verdict))
    data = _add(statement, "data")
    for each in (
        Quantity("lower", "Lower tolerance limit", decision.lower, unit),
        Quantity("upper", "Upper tolerance limit", decision.upper, unit),
        Quantity("probability", "Probability of conformity", round(decision.probability, 6), ""),
    ):
        if math.isfinite(each.value):
            _quantity(data, each)
