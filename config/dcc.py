"""What a Digital Calibration Certificate must state and an archive cannot know."""

from datetime import date
from typing import Annotated, Literal

from pydantic import Field, StringConstraints, field_validator

from .tomlfile import Model

Text = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]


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
        if not (len(country) == 2 and country.isascii() and country.isalpha() and country.isupper()):
            raise ValueError('write a country as its two capitals of ISO 3166-1, like "DE"')
        return country


class CertificateDetails(Model):
    number: Text
    issued: date | None = None
    responsible: Annotated[list[Text], Field(min_length=1)]
    location: Literal["laboratory", "customer", "other"] = "laboratory"
    laboratory: Party
    customer: Party
