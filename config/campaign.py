"""A campaign: what to measure, on which station, in what room."""

import re
from typing import Annotated, Literal, NamedTuple

from pydantic import Field, PlainSerializer, PlainValidator, SerializeAsAny

from .measure import Measure, instrument
from .quantities import Seconds, parse_quantity
from .tables.reader import TableOptions
from .tomlfile import Model


class Limits(NamedTuple):
    centre: float
    half_width: float
    unit: str

    def hold(self, value: float) -> bool:
        return abs(value - self.centre) <= self.half_width * (1 + 1e-12)

    def __str__(self) -> str:
        return f"({self.centre:.15g} ± {self.half_width:.15g}) {self.unit}"


def _limits(unit: str, width_unit: str, example: str) -> PlainValidator:
    def read(written: object) -> Limits:
        found = re.fullmatch(r"\(?([^()±]+?)(?:±|\+/?-)([-+.,\d\s]+)\)?([^()±\d]+)", str(written).strip())
        if not found:
            raise ValueError(f'write limits like "{example}"')
        centre = found[1] if re.search(r"[^\d\s]\s*$", found[1]) else found[1] + found[3]
        limits = Limits(parse_quantity(centre, unit), parse_quantity(found[2] + found[3], width_unit), unit)
        if limits.half_width <= 0:
            raise ValueError("the tolerance must be above zero")
        return limits

    return PlainValidator(read)


_AS_TEXT = PlainSerializer(Limits.__str__, return_type=str)


class RoomSettings(Model):
    logger: Annotated[str, instrument("room-logger")] | None = None  # by default the station's only one
    interval: Annotated[Seconds, Field(ge=0.1)] = 60.0
    temperature: Annotated[Limits, _limits("°C", "K", "(23 ± 1) °C"), _AS_TEXT] | None = None
    humidity: Annotated[Limits, _limits("%", "%", "(50 ± 5) %"), _AS_TEXT] | None = None
    pressure: Annotated[Limits, _limits("Pa", "Pa", "(1013 ± 30) hPa"), _AS_TEXT] | None = None
    outside: Literal["flag", "pause", "stop"] = "flag"
    longest_pause: Annotated[Seconds, Field(gt=0)] = 86400.0

    @property
    def limits(self) -> dict[str, Limits]:
        named = {"temperature": self.temperature, "humidity": self.humidity, "pressure": self.pressure}
        return {quantity: limits for quantity, limits in named.items() if limits}


class Campaign(Model):
    title: str
    station: str  # relative to this file
    budget: str | None = None
    tables: TableOptions | None = None  # how to read budgets whose form is ambiguous
    room: RoomSettings = Field(default_factory=RoomSettings)
    retries: Annotated[int, Field(ge=0, le=100)] = 5  # of one determination, after faults
    longest_outage: Annotated[Seconds, Field(ge=0, le=30 * 86400)] | None = None
    notify: Annotated[list[str], Field(min_length=1)] | None = None  # a program and its arguments
    measure: list[SerializeAsAny[Measure]] = Field(default_factory=list[Measure])

    @property
    def outage_limit(self) -> float:
        """Seconds for which an instrument is waited for. `retries`, given alone, is the whole limit."""
        if self.longest_outage is not None:
            return self.longest_outage
        return 0.0 if "retries" in self.model_fields_set else 12 * 3600.0
