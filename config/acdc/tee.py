"""The tee that joins the standards: a stated correction, or its arms, from which that follows."""

from typing import Annotated, Literal, cast

from pydantic import BeforeValidator, Discriminator, Field, PlainSerializer, Tag

from ..quantities import Hertz, Ohms, Ratio, parse_quantity
from ..standards import Metres
from ..tomlfile import Model

_LONGEST = 0.3  # m; a longer arm is no longer short beside the wavelength
Length = Annotated[Metres, Field(ge=0, le=_LONGEST)]


class Tee(Model):
    """Added to the result at `frequency`. It goes as the frequency squared, like a short line's rise."""

    correction: Annotated[Ratio, Field(gt=-0.5, lt=0.5)]
    u: Annotated[Ratio, Field(ge=0, lt=0.5)]
    frequency: Annotated[Hertz, Field(gt=0)]


def _plane(written: object) -> object:
    word = str(written).strip().lower().replace("center", "centre")
    if word in ("centre", "connector"):
        return word
    if isinstance(written, str) and word[:1].isdigit() and parse_quantity(written, "m") <= _LONGEST:
        return parse_quantity(written, "m")
    raise ValueError('write "connector", "centre", or the arm of another tee, like "25 mm", up to 300 mm')


# Where a value holds: at the standard's connector, at this tee's centre, or so far ahead of the connector.
Plane = Annotated[
    Literal["connector", "centre"] | float,
    BeforeValidator(_plane),
    PlainSerializer(lambda held: held if isinstance(held, str) else f"{held!r} m"),
]


class TeeArms(Model):
    """Electrical lengths, from the centre to each connector."""

    reference: Length
    test: Length
    u: Length  # of each length
    certified_at: Plane  # the reference
    result_at: Plane = "centre"
    impedance: Annotated[Ohms, Field(gt=0, le=1000)] = 50.0


def _form(written: object) -> str:
    arms = isinstance(written, dict) and {"reference", "test"} & cast(dict[str, object], written).keys()
    return "[arms]" if arms or isinstance(written, TeeArms) else "[stated]"


AnyTee = Annotated[Annotated[Tee, Tag("[stated]")] | Annotated[TeeArms, Tag("[arms]")], Discriminator(_form)]
