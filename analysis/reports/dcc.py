"""A calibration as a Digital Calibration Certificate: PTB's schema 3.3.0, with D-SI quantities."""

import re
from collections.abc import Iterable, Mapping, Sequence
from importlib.metadata import version
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from ...config.dcc import CertificateDetails, Party
from ...config.recipe import Recipe
from ..documents.rounding import decimal_places
from ..records import Record
from ..results import Evaluation
from ..uncertainty.uncertain import COVERAGE
from .calibration import NOT_STATED, Calibration, Device, Entry, Method, Quantity, Role, calibration_of
from .words import utc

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
    "temperature": "basic_temperature",
    "humidity": "basic_humidityRelative",
}
_NOT_XML = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def calibration_certificate(
    record: Record, evaluation: Evaluation, recipe: Recipe, details: CertificateDetails | None
) -> bytes:
    """With no `details` it is a draft, and says so. Raises ValueError if it cannot be certified."""
    return dcc_xml(calibration_of(record, evaluation, recipe, details))


def dcc_xml(calibration: Calibration) -> bytes:
    """Raises ValueError for a unit that D-SI cannot state."""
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
    _contact(_add(_add(administrative, "calibrationLaboratory"), "contact"), details.laboratory)
    people = _add(administrative, "respPersons")
    for person in details.responsible:
        _say(_add(_add(people, "respPerson"), "person"), "name", person)
    _contact(_add(administrative, "customer"), details.customer)
    _statements(_add(administrative, "statements"), calibration)
    measurements = _add(root, "measurementResults")
    _methods(measurements, dict.fromkeys(each for entry in calibration.entries for each in entry.methods))
    if calibration.equipment:
        listed = _add(measurements, "measuringEquipments")
        for device in calibration.equipment:
            _device(_add(listed, "measuringEquipment"), device)
    for entry in calibration.entries:
        _result(measurements, entry, calibration.marks, ids)
    indent(root)
    return tostring(root, encoding="utf-8", xml_declaration=True) + b"\n"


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
    _add(core, "uniqueIdentifier", " ".join([*calibration.marks, details.number]))
    _identify(
        core, [("calibrationLaboratory", value, name) for name, value in calibration.identifiers.items()]
    )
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
    if device.description:
        _say(element, "description", device.description)
    if device.model is not None:
        _add(element, "model", device.model)
        return
    entries = [
        ("calibrationLaboratory", device.name.strip() or NOT_STATED, "Name in the station"),
        ("manufacturer", device.serial, "Serial number"),
        ("calibrationLaboratory", device.certificate, "Certificate file"),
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
        raise ValueError(f"a result is in {each.unit}, for which no D-SI unit is known")
    quantity = _add(parent, tag, refType=_REF_TYPES.get(each.role))
    _say(quantity, "name", each.name)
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
    _say(element, "name", " ".join([*marks, entry.point]))
    # The Schematron rules want these in each result; the methods are described once, above.
    _methods(element, entry.methods, described=False)
    _software(_add(element, "usedSoftware"))
    conditions = _add(element, "influenceConditions")
    for each in entry.conditions:
        condition = _add(conditions, "influenceCondition", refType=_REF_TYPES.get(each.role))
        _say(condition, "name", each.name)
        _quantity(_add(condition, "data"), each)
    result = _add(_add(element, "results"), "result", refId=items)
    _say(result, "name", entry.measured.name)
    _say(result, "description", entry.meaning)
    data = _add(result, "data")
    for each in (entry.measured, *entry.further):
        _quantity(data, each, entry.time)
