"""The keys of a `capacitance` measure: direct reading, or substitution, on a self-balancing bridge."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, ClassVar

from pydantic import Field, PrivateAttr, field_validator

from ..certificate import Certificate
from ..circuit import Circuit, Feed, Load, Output
from ..errors import suggest
from ..instruments import SwitchSettings
from ..measure import Problem, instrument
from ..quantities import Seconds, Volts, format_quantity
from ..station import Station
from .keys import CapacitanceKeys, CapacitorName, Frequency, reference_problem, repeated


@dataclass(frozen=True)
class MeterCircuit(Circuit):
    """With a scanner, each feed's route leads to the load in the same place."""

    def describe(self) -> str:
        meter = self.feeds[0].source
        if self.switch is None:
            return f"Connect {self.loads[0].standard}, alone, to {meter}."
        pairs = zip(self.loads, self.feeds, strict=True)
        routes = ", ".join(f'{load.standard} on the route "{feed.route}"' for load, feed in pairs)
        return f"Connect {meter} through {self.switch} to {routes}."


class CapacitanceMeasure(CapacitanceKeys):
    meter: Annotated[str, instrument("capacitance-meter")]
    switch: Annotated[str, instrument("switch")] | None = None  # without one, the operator moves the cables
    routes: dict[str, str] = Field(default_factory=dict[str, str])  # by standard; by default its own name
    standards: Annotated[list[CapacitorName], Field(min_length=1, max_length=100)]
    reference: CapacitorName | None = None  # without one, the meter's reading is the result
    level: Annotated[Volts, Field(gt=0)]  # the most that the meter may apply
    frequencies: list[Frequency] = Field(default_factory=lambda: [1000.0], min_length=1, max_length=100)
    averaging: Annotated[int, Field(ge=0, le=15)] = 7  # the meter's own exponent
    readings: Annotated[int, Field(ge=1, le=10_000)] = 3
    repeats: Annotated[int, Field(ge=1, le=100_000)] = 6
    settle: Annotated[Seconds, Field(ge=0, le=86400)] = 2.0  # after each change of standard

    _reading_time: float | None = PrivateAttr(None)

    stand_ins: ClassVar[Mapping[str, object]] = {"level": "1 V"}

    @field_validator("standards", "frequencies")
    @classmethod
    def _are_distinct(cls, listed: list[str | float]) -> list[str | float]:
        if (twice := repeated(listed)) is not None:
            name = format_quantity(twice, "Hz") if isinstance(twice, float) else twice
            raise ValueError(f"{name} is listed twice; to measure it again, raise `repeats`")
        return listed

    @property
    def connected(self) -> list[str]:
        return list(dict.fromkeys(filter(None, [self.reference, *self.standards])))

    def legs(self, standard: str) -> tuple[str, ...]:
        """What is read in one determination, in order."""
        return (self.reference, standard, standard, self.reference) if self.reference else (standard,)

    def point_name(self, occasion: int, standard: str, frequency: float) -> str:
        which = standard + f", occasion {occasion + 1}" * bool(self.schedule)
        return f"{which} at {format_quantity(frequency, 'Hz')}"

    def route(self, standard: str) -> str:
        return self.routes.get(standard, standard)

    def circuit(self, standard: str) -> MeterCircuit:
        outputs = tuple(Output(self.level, "V", frequency) for frequency in self.frequencies)
        if self.switch is None:
            return MeterCircuit((Feed(self.meter, None, outputs),), (Load(standard),))
        feeds = tuple(Feed(self.meter, self.route(name), outputs) for name in self.connected)
        return MeterCircuit(feeds, tuple(map(Load, self.connected)), self.switch)

    def circuits(self, station: Station) -> list[Circuit]:
        return list(dict.fromkeys(map(self.circuit, self.connected)))

    def problems(self, station: Station, certificates: Mapping[str, Certificate]) -> Iterable[Problem]:
        yield from self.frame_problems(self.connected)
        yield from self.size_problems(len(self.standards) * len(self.frequencies))
        yield from self._route_problems(station)
        if self.reference in self.standards:
            yield (
                ("standards",),
                f'"{self.reference}" is the reference, and cannot be measured against itself',
            )
        for frequency in self.frequencies if self.reference else ():
            if cause := reference_problem(station, certificates, self.reference or "", frequency, self.level):
                yield ("reference",), cause

    def _route_problems(self, station: Station) -> Iterator[Problem]:
        for name in sorted(self.routes.keys() - set(self.connected)):
            yield ("routes", name), f'"{name}" is not measured here; {suggest(name, self.connected)}'
        if self.switch is None:
            if self.routes:
                yield ("routes",), "routes need a scanner; name it as `switch`"
            return
        if twice := repeated(map(self.route, self.connected)):
            yield ("routes",), f'two standards share the route "{twice}"; each needs its own'
        switch = station.instruments[self.switch]
        for name in self.connected:
            if isinstance(switch, SwitchSettings) and (route := self.route(name)) not in switch.routes:
                yield (
                    ("switch",),
                    f'"{self.switch}" has no route "{route}" for {name}; add it to the station, '
                    f"or name another under `routes`: {suggest(route, switch.routes)}",
                )

    def allow_for(self, seconds: list[float | None]) -> None:
        """The meter's own time for a reading at each frequency, which only its driver knows."""
        self._reading_time = None if None in seconds else sum(filter(None, seconds)) / len(seconds)

    def occasion_time(self) -> float:
        reading = self._reading_time or 0.35 + 2.0**self.averaging / 64  # else between those of the models
        determination = len(self.legs("")) * (self.settle + self.readings * reading)
        return len(self.standards) * len(self.frequencies) * self.repeats * determination


MEASURE = CapacitanceMeasure
