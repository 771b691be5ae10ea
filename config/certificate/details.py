"""The details file: what a certificate must state, and an archive cannot know."""

import math
from datetime import date
from functools import cache
from importlib.resources import files
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, StringConstraints, field_validator, model_validator

from ..quantities import Hertz, Ratio, VoltsOrAmperes, format_quantity
from ..tables.labels import range_name, same_name
from ..tables.reader import TableOptions
from ..tomlfile import Model

Text = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]
Limit = Annotated[Ratio, Field(gt=-1, lt=1)]

NO_COUNTRY = "ZZ"  # ISO 3166 leaves it unassigned


@cache
def _countries() -> set[str]:
    listed = (files("tzdata") / "zoneinfo" / "iso3166.tab").read_text("utf-8").splitlines()
    return {NO_COUNTRY, *(line[:2] for line in listed if line[:2].isalpha())}


class Party(Model):
    name: Text
    street: Text | None = None
    post_code: Text | None = None
    city: Text
    country: str
    email: Text | None = None

    @field_validator("country")
    @classmethod
    def _is_a_code(cls, country: str) -> str:
        if country not in _countries():
            raise ValueError('write a country as its two capitals of ISO 3166-1, like "DE" or "GB"')
        return country


class Item(Model):
    """The first three stand in for the station's, which an archive keeps as they then were."""

    maker: Text | None = None
    model: Text | None = None
    serial: Text | None = None
    description: Text | None = None
    received: date | None = None
    condition: Text | None = None  # on arrival, and any adjustment or repair


class Place(NamedTuple):
    """Where a result holds."""

    standard: str
    range: str | None  # as `range_name` spells it
    level: float
    unit: str  # of the level
    frequency: float

    def __str__(self) -> str:
        name = f"{self.standard} ({self.range} range)" if self.range else self.standard
        return f"{name}, {format_quantity(self.level, self.unit)}, {format_quantity(self.frequency, 'Hz')}"


class Points(Model):
    """All the points that fit each key that is given."""

    standard: Text | None = None
    range: Text | None = None
    level: VoltsOrAmperes | None = None
    frequency: Annotated[Hertz, Field(gt=0)] | None = None
    reason: Text

    def holds(self, place: Place) -> bool:
        level = self.level
        return (
            self.standard in (None, place.standard)
            and (self.range is None or same_name(range_name(self.range), place.range or ""))
            and (level is None or (level.unit == place.unit and math.isclose(level.value, place.level)))
            and (self.frequency is None or math.isclose(self.frequency, place.frequency, rel_tol=1e-8))
        )


class Omitted(Points):
    # The run's own name for a point that failed or was skipped. Results of other occasions then stand.
    point: Text | None = None

    @model_validator(mode="after")
    def _chooses_one_way(self) -> Self:
        if bool(self.point) == any((self.standard, self.range, self.level, self.frequency)):
            raise ValueError("give either a `point`, or any of standard, range, level and frequency")
        return self

    def holds(self, place: Place) -> bool:
        return not self.point and super().holds(place)


class Remeasured(Points):
    keep: Annotated[int, Field(ge=1)] = 1  # the latest measurements, which stand


class Previous(Model):
    file: Text  # a certificate's table, or a DCC
    number: Text
    issued: date | None = None


class Conformity(Model):
    specification: Text
    rule: Literal["simple", "guarded", "conditional"]
    guard_band: Annotated[float, Field(gt=0, le=3)] | None = None  # as a multiple of U; by default 1
    of: Literal["value", "change"] = "value"
    limit: Annotated[Limit, Field(gt=0)] | None = None  # on either side of zero
    lower: Limit | None = None
    upper: Limit | None = None
    limits: Text | None = None  # a table

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        ends = (self.lower, self.upper)
        if sum([self.limit is not None, ends != (None, None), self.limits is not None]) != 1:
            raise ValueError("give the tolerance once: as `limit`, as `lower` and `upper`, or as `limits`")
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise ValueError("`lower` must be below `upper`")
        if self.rule == "simple" and self.guard_band:
            raise ValueError('the rule "simple" has no guard band; leave it out, or choose "guarded"')
        return self

    @property
    def guard(self) -> float:
        return 0.0 if self.rule == "simple" else self.guard_band or 1.0


class CertificateDetails(Model):
    number: Text
    issued: date | None = None
    replaces: Text | None = None  # which certificate this one amends, and why
    order: Text | None = None  # the customer's reference
    responsible: Annotated[list[Text], Field(min_length=1)]
    location: Literal["laboratory", "customer", "other"] = "laboratory"
    laboratory: Party
    customer: Party
    items: dict[str, Item] = Field(default_factory=dict[str, Item])  # by default, all that were measured
    certificate_numbers: dict[str, Text] = Field(default_factory=dict[str, str])  # of the references

    # The laboratory's own look and wording.
    logo: Text | None = None
    title: Annotated[Text, Field(max_length=100)] = "Calibration certificate"
    accreditation: Text | None = None
    method: Text | None = None
    conditions: Text | None = None
    traceability: Text | None = None
    reproduction: Text | None = None
    remarks: list[Text] = Field(default_factory=list[str])
    # Each is a part of a warning's text. The signatory has weighed those, so the customer is not told.
    reviewed_warnings: list[Annotated[Text, Field(min_length=12)]] = Field(default_factory=list[str])

    cmc: Text | None = None
    previous: Previous | None = None
    conformity: Conformity | None = None
    remeasured: list[Remeasured] = Field(default_factory=list[Remeasured])
    omit: list[Omitted] = Field(default_factory=list[Omitted])
    tables: TableOptions | None = None

    @model_validator(mode="after")
    def _change_has_a_start(self) -> Self:
        if self.conformity and self.conformity.of == "change" and not self.previous:
            raise ValueError('conformity of the "change" needs the last certificate, under [previous]')
        return self
