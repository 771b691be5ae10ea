"""What the analysis of a record gives."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..config.acdc.arms import on_range
from ..config.quantities import format_quantity
from .documents.document import Block
from .documents.rounding import format_pair, format_result
from .notebook import data_frame, html_table
from .uncertainty.uncertain import Uncertain, coverage_factor

_COLUMNS = (
    "sequence", "standard", "level", "frequency", "unit", "value", "u_a", "u", "dof", "k", "U",
    "count", "dof_a", "time", "reference",
)  # fmt: skip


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
        return {name: getattr(self, name) for name in _COLUMNS} | dict(self.extras) | dict(self.room)

    def __repr__(self) -> str:
        subject, level, frequency = _point(self)
        value = format_result(self.value, self.U, self.unit)
        return f"<Result: {subject} at {level}, {frequency}: {value}, with U>"


def _point(result: Result) -> tuple[str, str, str]:
    unit = "A" if result.unit.endswith("A/A") else "V"
    return subject_of(result), format_quantity(result.level, unit), format_quantity(result.frequency, "Hz")


def subject_of(result: Result) -> str:
    """What a value is of. A bare difference must not pass for the standard's own."""
    other = result.extras.get("relative_to")
    return (
        f"{name_of(result)} less {on_range(str(other), result.extras.get('reference_range'))}"
        if other
        else name_of(result)
    )


def name_of(result: Result) -> str:
    """Its standard, with the range if it has several. Results of two ranges are never of one point."""
    return on_range(result.standard, result.extras.get("range"))


def range_of(result: Result) -> str:
    """Its label; empty for a standard with no ranges. Results on two ranges are of two quantities."""
    return str(result.extras.get("range") or "")


@dataclass(frozen=True)
class Findings:
    """What one method makes of the measures that are its own."""

    results: Sequence[Result]
    warnings: Sequence[str] = ()
    # The method in words, and its own tables and plots. Called only when a report is wanted.
    describe: Callable[[], Sequence[Block]] = field(default=tuple, repr=False)


@dataclass(frozen=True)
class Evaluation:
    status: str
    simulated: bool
    results: Sequence[Result]
    warnings: Sequence[str] = ()
    findings: Sequence[Findings] = ()
    points: Sequence[Mapping[str, object]] = ()  # each with its "name", "state" and "cause"

    def to_json(self) -> dict[str, object]:
        return {
            "status": self.status,
            "simulated": self.simulated,
            "results": [result.to_json() for result in self.results],
            "warnings": list(self.warnings),
            "points": list(self.points),
        }

    def to_pandas(self) -> Any:
        """A row for each result, with the columns of the JSON. The warnings are in the table's `attrs`."""
        rows = [
            each.to_json() | {"simulated": self.simulated, "status": self.status} for each in self.results
        ]
        names = dict.fromkeys(name for row in rows for name in row) or _COLUMNS
        frame = data_frame({name: [row.get(name) for row in rows] for name in names})
        frame.attrs["warnings"] = list(self.warnings)
        return frame

    def _caption(self) -> str:
        run = f"{self.status}{', SIMULATED' * self.simulated}"
        return f"{run}; results: {len(self.results)}, warnings: {len(self.warnings)}"

    def __repr__(self) -> str:
        return f"<Evaluation: {self._caption()}>"

    def _repr_html_(self) -> str:
        rows = [(*_point(each), *format_pair(each.value, each.U), each.unit) for each in self.results]
        header = ("Standard", "Level", "Frequency", "Value", "U", "Unit")
        return html_table(self._caption(), header, rows, self.warnings)
