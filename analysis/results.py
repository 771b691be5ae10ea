"""What the analysis of a record gives."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from .documents.document import Block
from .uncertainty.uncertain import Uncertain, coverage_factor


class Determination(NamedTuple):
    number: int  # from 1 through the whole archive
    time: float  # UTC seconds
    value: float  # on the result's own scale and in its unit; NaN if it gave none
    rejected: str | None = None  # the reason, if it does not count


class Component(NamedTuple):
    """One line of a result's budget."""

    name: str
    u: float  # its contribution, in the result's unit
    dof: float
    type: str  # "A" or "B"


@dataclass(frozen=True)
class Result:
    """One standard at one level and frequency. With a single determination, `u_a` and `u` may be NaN."""

    sequence: str
    standard: str
    level: float  # SI
    frequency: float
    unit: str  # µV/V, µA/A or µF/F
    quantity: Uncertain  # in `unit`; inputs shared with other results stay correlated
    u_a: float
    dof_a: float
    count: int  # determinations that count
    time: float  # their mean, in UTC seconds
    span: tuple[float, float]  # the first and last UTC second
    measure: int  # an index into the campaign's measures
    reference: str | None = None  # the standard that it was measured against
    components: Sequence[Component] = ()
    determinations: Sequence[Determination] = ()
    # Further figures for --json, under their own keys: "reversal_error", "loss", "difference"...
    extras: Mapping[str, float | str | None] = field(default_factory=dict[str, float | str | None])
    # The room's means over `span`, where it was logged: "temperature" (°C), "humidity" (%), "pressure" (Pa).
    room: Mapping[str, float] = field(default_factory=dict[str, float])

    @property
    def value(self) -> float:
        return self.quantity.value

    @property
    def u(self) -> float:
        return self.quantity.u

    @property
    def dof(self) -> float:
        return self.quantity.dof

    @property
    def k(self) -> float:
        """For 95.45 % coverage."""
        return coverage_factor(self.dof)

    @property
    def U(self) -> float:
        return self.k * self.u

    def to_json(self) -> dict[str, object]:
        names = ("sequence", "standard", "level", "frequency", "unit", "value", "u_a", "u", "dof", "k", "U")
        names += ("count", "dof_a", "time", "reference")
        return {name: getattr(self, name) for name in names} | dict(self.extras) | dict(self.room)


def subject_of(result: Result) -> str:
    """What a value is of. A bare difference must not pass for the standard's own."""
    other = result.extras.get("relative_to")
    return f"{result.standard} less {other}" if other else result.standard


@dataclass(frozen=True)
class Findings:
    """What one method makes of the measures that are its own."""

    results: Sequence[Result]
    warnings: Sequence[str] = ()
    # The method in words, and its own tables and plots. Called only when a report is wanted.
    describe: Callable[[], Sequence[Block]] = tuple


@dataclass(frozen=True)
class Evaluation:
    status: str
    simulated: bool
    results: Sequence[Result]
    warnings: Sequence[str] = ()
    findings: Sequence[Findings] = ()

    def to_json(self) -> dict[str, object]:
        return {
            "status": self.status,
            "simulated": self.simulated,
            "results": [result.to_json() for result in self.results],
            "warnings": list(self.warnings),
        }
