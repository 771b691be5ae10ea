"""The standards that a station lists, each with its rating."""

from datetime import date
from typing import Annotated, Literal

from pydantic import Field, field_validator

from .quantities import Level, Ohms, Volts, VoltsOrAmperes
from .tomlfile import Model


class Standard(Model):
    kind: str
    rated: VoltsOrAmperes  # rms; no level above it ever reaches the wire
    serial: str | None = None
    certificate: str | None = None  # a table, relative to the station file
    due: Annotated[date, Field(strict=False)] | None = None  # when the certificate runs out


class ThermalConverter(Standard):
    """A thermal converter, or an electronic transfer standard, whose `exponent` is 1."""

    kind: Literal["thermal-converter"]  # pyright: ignore[reportIncompatibleVariableOverride]
    output: Annotated[Volts, Field(gt=0)]  # at the rated input
    resistance: Annotated[Ohms, Field(gt=0)]
    exponent: Annotated[float, Field(ge=0.9, le=2.1)] | None = None  # nominal; it is still measured


class Shunt(Standard):
    kind: Literal["shunt"]  # pyright: ignore[reportIncompatibleVariableOverride]
    resistance: Annotated[Ohms, Field(gt=0)]

    @field_validator("rated")
    @classmethod
    def _is_a_current(cls, rated: Level) -> Level:
        if rated.unit != "A":
            raise ValueError("a shunt is rated in amperes")
        return rated


KINDS: dict[str, type[Standard]] = {"thermal-converter": ThermalConverter, "shunt": Shunt}
