"""What a circuit's thermal converters should give, and the watch on them all through a measurement."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from ...config.circuit import Circuit, Load, Output
from ...config.quantities import format_quantity
from ...config.standards import ThermalConverter
from ...drivers.faults import InstrumentFault
from ...sequences.session import Session, Stop
from ..planning.ratings import Ratings

EXPONENTS = (0.9, 2.1)  # from an electronic standard to a multijunction converter
BELOW, ABOVE = 0.5, 1.6  # how far a real converter may be from the `output` on its label
OFFSET = 3e-6  # V, of thermal emfs and the meter's zero


class Expected(NamedTuple):
    part: float  # of its rating
    least: float
    most: float
    output: float  # at the rating

    def likely(self, exponent: float) -> float:
        return self.output * self.part**exponent


def volts(value: float) -> str:
    return format_quantity(value, "V", 3)


class Converters:
    """The thermal converters of one circuit whose outputs are read."""

    def __init__(self, ratings: Ratings) -> None:
        self.ratings, self.circuit = ratings, ratings.circuit
        self.standards: dict[str, ThermalConverter] = {}
        self.loads: list[Load] = []
        for load in self.circuit.loads:
            standard = load.as_set(ratings.station.standards)
            if load.voltmeter and isinstance(standard, ThermalConverter):
                self.standards[load.standard] = standard
                self.loads.append(load)
        self.voltmeters = [load.voltmeter or "" for load in self.loads]
        self.direct = {load.voltmeter for load in self.loads if not load.against}  # read a whole output
        self.hottest: dict[str, float] = {}  # the output that means too much input, if that is known
        self._absent: tuple[float, dict[str, float]] = (math.nan, {})

    def outputs(self, readings: Mapping[str, float]) -> dict[str, float]:
        """By standard, from the meters' readings. A differential one needs its partner's."""
        read = {
            load.standard: readings[load.voltmeter or ""] for load in self.loads if load.voltmeter in readings
        }
        return {
            load.standard: abs(
                read[load.standard] + (load.divider * read[load.against] if load.against else 0)
            )
            for load in self.loads
            if load.standard in read and load.against in (None, *read)
        }

    def read(self, session: Session) -> dict[str, float]:
        return self.outputs(dict(zip(self.voltmeters, session.read(*self.voltmeters), strict=True)))

    def expected(self, level: Output) -> dict[str, Expected]:
        return {load.standard: self.expected_of(load, level) for load in self.loads}

    def expected_of(self, load: Load, level: Output) -> Expected:
        """`load` may be one of this circuit's as it is set by mistake."""
        standards = self.ratings.station.standards
        standard, part = load.as_set(standards), Circuit((), (load,)).stress(level, standards)[load.standard]
        assert isinstance(standard, ThermalConverter)
        low, high = (standard.exponent - 0.3, standard.exponent + 0.3) if standard.exponent else EXPONENTS
        least, most = BELOW * standard.output * part**high, ABOVE * standard.output * part**low
        return Expected(part, least - OFFSET, most + OFFSET, standard.output)

    def watch(self, readings: Mapping[str, float], level: Output | None, applied_for: float) -> None:
        """Raises for an output that is beyond its converter's, or that has gone."""
        least: dict[str, float] = {}
        if level and applied_for > self.circuit.patience:
            if not 0.95 < abs(level.amplitude) / self._absent[0] < 1.05:
                self._absent = (
                    abs(level.amplitude),
                    {n: each.least / 20 for n, each in self.expected(level).items()},
                )
            least = self._absent[1]
        for name, output in self.outputs(readings).items():
            meter = next(load.voltmeter or "" for load in self.loads if load.standard == name)
            if output > ABOVE * self.standards[name].output:
                cause = f"{name} gives {volts(output)}, far above its {volts(self.standards[name].output)}"
                raise too_hot(f"{cause} at the rating")
            if output > self.hottest.get(name, math.inf):
                raise too_hot(f"{name} gives {volts(output)}, which the trial showed to be beyond its rating")
            if output < least.get(name, 0.0):
                cause = f"{name} gives only {volts(output)} with {level} applied"
                raise InstrumentFault(meter, f"{cause}: a source has tripped, or a heater or a lead is open")


def too_hot(cause: str) -> Stop:
    """Not a fault, since a repeat would heat the converter again."""
    return Stop(f"{cause}, so the level is not tried again. Check the sources, any amplifier, and the meter")
