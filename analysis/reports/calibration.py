"""What a calibration certificate says, apart from the form in which it is written."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal

from ...config.dcc import NO_COUNTRY, CertificateDetails, Party
from ...config.recipe import Recipe
from ...config.standards import Capacitance, Impedance, Standard
from ..documents.document import Paragraph
from ..records import Record
from ..results import Evaluation, Result
from ..uncertainty.uncertain import COVERAGE, coverage_factor
from .bench import instruments_used, kind_of, standards_used
from .words import UNFINISHED, has_uncertainty, level_unit, measurand, point_of, utc

Role = Literal["measured", "loss", "nominal", "setting", "temperature", "humidity", "pressure", "count"]
Topic = Literal["mark", "uncertainty", "traceability", "remark"]

NOT_STATED = "NOT STATED"
_NOBODY = {"name": NOT_STATED, "city": NOT_STATED, "country": NO_COUNTRY}
_ROOM: dict[Role, tuple[str, str]] = {
    "temperature": ("Mean room temperature", "°C"),
    "humidity": ("Mean relative humidity", "%"),
    "pressure": ("Mean air pressure", "Pa"),
}


@dataclass(frozen=True)
class Quantity:
    role: Role
    name: str
    value: float
    unit: str  # empty for a pure number
    expanded: float | None = None
    k: float = math.nan


@dataclass(frozen=True)
class Device:
    """An item that was calibrated, or a standard or instrument that was used."""

    name: str
    description: str = ""
    serial: str | None = None
    model: str | None = None  # of an instrument
    certificate: str | None = None  # the name of its file
    nominal: Quantity | None = None


@dataclass(frozen=True)
class Method:
    name: str
    description: str = ""
    norm: str = ""


@dataclass(frozen=True)
class Statement:
    topic: Topic
    name: str
    text: str


@dataclass(frozen=True)
class Entry:
    """One result."""

    point: str
    items: Sequence[str]  # of which it is; none for a bridge's own error
    meaning: str
    time: float
    measured: Quantity
    further: Sequence[Quantity]
    conditions: Sequence[Quantity]
    methods: Sequence[Method]


@dataclass(frozen=True)
class Calibration:
    details: CertificateDetails
    marks: Sequence[str]  # each reason why this is no valid certificate, such as SIMULATED
    identifiers: Mapping[str, str]  # of the run
    begun: date
    ended: date
    items: Sequence[Device]
    equipment: Sequence[Device]
    statements: Sequence[Statement]
    entries: Sequence[Entry]

    @property
    def traceable(self) -> bool:
        """Only the laboratory can claim it, and only for a finished measurement."""
        return self.details.traceability is not None and not self.marks


def calibration_of(
    record: Record, evaluation: Evaluation, recipe: Recipe, details: CertificateDetails | None
) -> Calibration:
    """With no `details` it is a draft, and says so. Raises ValueError if it cannot be certified."""
    results = [result for result in evaluation.results if has_uncertainty(result)]
    if not results:
        raise ValueError("no result has an uncertainty, and a certificate needs one")
    marks = _marks(evaluation, draft=details is None)
    details = details or _draft(record)
    times = [time for result in results for time in result.span]
    begun, ended = utc(min(times)).date(), utc(max(times)).date()
    if details.issued and details.issued < ended:
        raise ValueError(
            f"the details file has issued = {details.issued}, before the measurement ended on {ended} (UTC); "
            "correct that date"
        )
    named = [name for result in results for name in _named(record, result.standard, " : ")]
    items = list(dict.fromkeys(named or [result.standard for result in results]))
    standards = list(_standards(record, recipe, results, items))
    instruments = [
        Device(name, f"Identity: {said}", model=model) for name, model, said in instruments_used(record)
    ]
    methods = _methods(evaluation)
    return Calibration(
        details=details,
        marks=list(marks),
        identifiers={"Nullpoint run": record.run, "Archive digest (SHA-256)": record.digest},
        begun=begun,
        ended=ended,
        items=[_device(record, name) for name in items],
        equipment=standards + instruments,
        statements=list(_statements(evaluation, recipe, marks, _traceability(details, standards))),
        entries=[_entry(record, result, items, methods) for result in results],
    )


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
    laboratory = (record.setup.station.laboratory or "").strip() or NOT_STATED
    return CertificateDetails(
        number=record.run,
        responsible=[NOT_STATED],
        location="other",
        laboratory=Party.model_validate(_NOBODY | {"name": laboratory}),
        customer=Party.model_validate(_NOBODY),
    )


def _named(record: Record, text: str, joint: str) -> list[str]:
    """A bridge joins the names of a ratio's two standards, and those of references, and names a mean."""
    known = record.setup.station.standards
    for measure in record.setup.campaign.measure:
        if members := getattr(measure, "means", {}).get(text):
            return list(members)
    return [text] if text in known else [part for part in text.split(joint) if part in known]


def _nominal(standard: Standard | None) -> Quantity | None:
    if isinstance(standard, Capacitance):
        return Quantity("nominal", "Nominal capacitance", standard.nominal, "F")
    if standard is None:
        return None
    if standard.kind in ("resistor", "quantum-hall"):
        return Quantity("nominal", "Nominal resistance", getattr(standard, "resistance", math.nan), "Ω")
    return Quantity("nominal", "Nominal level", standard.rated.value, standard.rated.unit)


def _device(record: Record, name: str, certificate: str | None = None) -> Device:
    if (standard := record.setup.station.standards.get(name)) is None:
        return Device(name, certificate=certificate)
    description = f"{kind_of(standard)}, rated {standard.rated}"
    return Device(name, description, standard.serial, certificate=certificate, nominal=_nominal(standard))


def _standards(
    record: Record, recipe: Recipe, results: Sequence[Result], items: Sequence[str]
) -> Iterator[Device]:
    certificates = {**record.setup.certificates, **recipe.certificates}
    # Other items measured in the run, which may be other customers', are no equipment.
    references = {name for each in results for name in _named(record, each.reference or "", ", ")}
    for name in standards_used(record):
        if name in references or (name in certificates and name not in items):
            yield _device(record, name, certificates[name].name if name in certificates else None)


def _traceability(details: CertificateDetails, standards: Sequence[Device]) -> str:
    used = [
        each.name + (f" (certificate {each.certificate})" if each.certificate else "") for each in standards
    ]
    stated = details.traceability or "The laboratory has made no statement of traceability to the SI."
    return stated + (f"\nReference standards: {', '.join(used)}." if used else "")


def _statements(
    evaluation: Evaluation, recipe: Recipe, marks: Mapping[str, str], traceability: str
) -> Iterator[Statement]:
    yield from (Statement("mark", name, text) for name, text in marks.items())
    coverage = (
        "The expanded uncertainty is the combined standard uncertainty times a coverage factor from "
        f"Student's t, for a coverage probability of {100 * COVERAGE:g} % (JCGM 100)."
    )
    yield Statement("uncertainty", "Uncertainty", coverage)
    yield Statement("traceability", "Traceability", traceability)
    yield from (Statement("remark", "Warning", text) for text in evaluation.warnings)
    for result in evaluation.results:
        if not has_uncertainty(result):
            yield Statement(
                "remark", "Warning", f"{point_of(result)} is left out, since it has no uncertainty"
            )
    if recipe.text.strip():
        yield Statement("remark", "Recipe of the analysis", recipe.text)


def _methods(evaluation: Evaluation) -> dict[str, Method]:
    """By sequence."""
    methods: dict[str, Method] = {}
    for findings in evaluation.findings:
        if sequences := list(dict.fromkeys(result.sequence for result in findings.results)):
            words = [block.text for block in findings.describe() if isinstance(block, Paragraph)]
            methods |= dict.fromkeys(sequences, Method(", ".join(sequences), "\n".join(words)))
    return methods


def _further(record: Record, result: Result) -> Iterator[Quantity]:
    extras, standard = result.extras, record.setup.station.standards.get(result.standard)
    if isinstance(ratio := extras.get("nominal_ratio"), float):
        yield Quantity("nominal", "Nominal ratio", ratio, "")
    elif isinstance(standard, Impedance) and (nominal := _nominal(standard)):
        yield nominal
    other = "between the two" if "nominal_ratio" in extras else f"from {result.reference or 'the reference'}"
    for key, name in (
        ("loss", "Loss tangent"),
        ("loss_difference", f"Loss tangent, as a difference {other}"),
    ):
        if isinstance(loss := extras.get(key), float) and isinstance(u := extras.get("u_loss"), float):
            # Its scatter comes from the same determinations as the result's, and is most of its u.
            k = coverage_factor(result.dof_a if result.dof_a > 0 else math.inf)
            yield Quantity("loss", name, loss, "", k * u, k)
    yield Quantity("count", "Number of determinations", int(result.count), "")


def _entry(record: Record, result: Result, items: Sequence[str], methods: Mapping[str, Method]) -> Entry:
    name, meaning = measurand(record, result)
    conditions = [
        Quantity("setting", "Level", result.level, level_unit(result)),
        Quantity("setting", "Frequency", result.frequency, "Hz"),
    ]
    conditions += [
        Quantity(role, label, result.room[role], unit)
        for role, (label, unit) in _ROOM.items()
        if role in result.room
    ]
    return Entry(
        point=point_of(result),
        items=[result.standard] if result.standard in items else _named(record, result.standard, " : "),
        meaning=meaning,
        time=result.time,
        measured=Quantity("measured", name, result.value, result.unit, result.U, result.k),
        further=list(_further(record, result)),
        conditions=conditions,
        methods=[
            methods.get(result.sequence, Method(result.sequence)),
            Method("Evaluation of uncertainty", norm="JCGM 100:2008"),
        ],
    )
