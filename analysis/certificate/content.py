"""What a calibration certificate says, apart from the form in which it is written."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal

from ...config.certificate.details import CertificateDetails, Place

Role = Literal[
    "measured", "absolute", "loss", "change", "nominal", "setting", "range",
    "temperature", "humidity", "pressure", "count", "lower", "upper", "probability",
]  # fmt: skip
Topic = Literal[
    "mark", "accreditation", "scope", "conditions", "traceability", "uncertainty", "change", "conformity",
    "remark",
]  # fmt: skip
Verdict = Literal["pass", "conditional pass", "conditional fail", "fail"]
# Where U comes from: the measurement, the laboratory's CMC, or the measurement where no CMC reaches.
Basis = Literal["measured", "cmc", "outside"]

NOT_STATED = "NOT STATED"


@dataclass(frozen=True)
class Quantity:
    role: Role
    name: str
    value: float
    unit: str  # empty for a pure number
    expanded: float | None = None
    k: float = math.nan
    basis: Basis = "measured"


@dataclass(frozen=True)
class Device:
    """An item that was calibrated, or a standard or instrument that was used."""

    name: str
    description: str = ""
    serial: str | None = None
    maker: str | None = None
    model: str | None = None
    instrument: bool = False
    certificate: str | None = None  # the name of its file
    certificate_number: str | None = None
    valid: bool = True  # unless its certificate says otherwise
    calibrated: date | None = None
    due: date | None = None
    received: date | None = None
    condition: str | None = None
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
class Decision:
    """The limits are in the result's unit, and one may be infinite."""

    of: Role
    lower: float
    upper: float
    verdict: Verdict
    probability: float  # that the true value is within them


@dataclass(frozen=True)
class Entry:
    """One result."""

    place: Place
    items: Sequence[str]  # of which it is; none for a bridge's own error
    meaning: str
    time: float
    measured: Quantity
    further: Sequence[Quantity]
    conditions: Sequence[Quantity]
    methods: Sequence[Method]
    decision: Decision | None = None

    def having(self, role: Role) -> Quantity | None:
        return next((each for each in (self.measured, *self.further) if each.role == role), None)


@dataclass(frozen=True)
class Calibration:
    details: CertificateDetails
    logo: bytes
    marks: Sequence[str]  # each reason why this is no valid certificate, such as SIMULATED
    runs: Mapping[str, str]  # the digest of each one's archive
    begun: date
    ended: date
    items: Sequence[Device]
    equipment: Sequence[Device]
    statements: Sequence[Statement]
    entries: Sequence[Entry]
    warnings: Sequence[str]  # for the signatory

    @property
    def traceable(self) -> bool:
        """Only the laboratory can claim it, and only for a valid certificate."""
        return self.details.traceability is not None and not self.marks

    @property
    def methods(self) -> list[Method]:
        return list(dict.fromkeys(each for entry in self.entries for each in entry.methods))

    def on(self, *topics: Topic) -> list[Statement]:
        return [each for each in self.statements if each.topic in topics]
