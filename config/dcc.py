"""What a Digital Calibration Certificate must state and an archive cannot know."""

from datetime import date
from functools import cache
from importlib.resources import files
from typing import Annotated, Literal

from pydantic import Field, StringConstraints, field_validator

from .tomlfile import Model

Text = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]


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


class CertificateDetails(Model):
    number: Text
    issued: date | None = None
    responsible: Annotated[list[Text], Field(min_length=1)]
    location: Literal["laboratory", "customer", "other"] = "laboratory"
    traceability: Text | None = None  # the laboratory's own statement of it
    laboratory: Party
    customer: Party
