"""Stepped readings that another program took: how a table holds them, and how they are compared."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from ..acdc.measure import Frequency
from ..acdc.points import cycle_of
from ..certificate import Certificate, Certified
from ..circuit import Circuit
from ..measure import Measure
from ..quantities import VoltsOrAmperes
from ..station import Station
from ..tables.reader import TableOptions
from ..tomlfile import Model

Name = Annotated[str, Field(min_length=1)]


class ImportedArm(Model):
    standard: Name
    columns: Annotated[list[Name], Field(min_length=1, max_length=1000)]  # each holds a reading of its output
    exponent: Annotated[float, Field(ge=0.8, le=2.3)]  # never assumed: a wrong one is a wrong result
    u_exponent: Annotated[float, Field(ge=0, lt=1)] = 0.0
    range: str | None = None  # which of its certificate's


class ImportedSteps(Measure):
    """Either ac against `reference_frequency`, or a `pattern` of ac and dc."""

    sequence: Literal["acdc-imported"] = "acdc-imported"  # pyright: ignore[reportIncompatibleVariableOverride]
    time: Name = "time"  # these three name columns
    frequency: Name = "frequency"
    state: Name | None = None
    frequency_unit: Literal["Hz", "kHz", "MHz"] | None = None  # these two are for columns that state none
    output_unit: Literal["V", "mV", "µV", "uV", "nV"] | None = None
    reference: ImportedArm
    test: ImportedArm
    level: VoltsOrAmperes
    reference_frequency: Frequency | None = None
    neighbours: Literal["both", "preceding", "following"] = "both"  # the reference steps that a step uses
    pattern: str | None = None
    certificate: str | None = None  # the reference's; without one, the result is test less reference

    @field_validator("pattern")
    @classmethod
    def _is_a_pattern(cls, pattern: str | None) -> str | None:
        if pattern is not None:
            cycle_of(pattern)
        return pattern

    @model_validator(mode="after")
    def _is_one_comparison(self) -> Self:
        if (self.pattern is None) == (self.reference_frequency is None):
            raise ValueError("give `reference_frequency` for ac against ac, or `pattern` for ac against dc")
        if (self.pattern is None) != (self.state is None):
            raise ValueError("`pattern` and `state`, the column that says ac, dc+ or dc-, go together")
        if self.pattern and self.neighbours != "both":
            raise ValueError("`neighbours` belongs with `reference_frequency`; a pattern names its own steps")
        if self.reference.standard == self.test.standard:
            raise ValueError("the reference and the test need different names")
        columns = self.reference.columns + self.test.columns
        if twice := [name for name in columns if columns.count(name) > 1]:
            raise ValueError(f'the column "{twice[0]}" is named twice')
        return self

    @property
    def unit(self) -> str:
        return f"µ{self.level.unit}/{self.level.unit}"

    @property
    def arms(self) -> tuple[ImportedArm, ImportedArm]:
        return self.reference, self.test

    def unlisted_standards(self) -> list[str]:
        return [self.reference.standard]

    def certified(self, certificate: Certificate, frequency: float) -> Certified:
        """Raises ValueError."""
        if certificate.quantity not in ("", self.level.unit):
            raise ValueError(f"the certificate is in {certificate.unit}, not {self.unit}")
        return certificate.of(None, self.reference.range).at(frequency, self.level)

    def circuits(self, station: Station) -> list[Circuit]:
        return []


class StepsMapping(Model):
    """A mapping file for `nullpoint import`, known by its [steps] table."""

    title: str | None = None
    tables: TableOptions | None = None
    steps: ImportedSteps


MEASURE = ImportedSteps
