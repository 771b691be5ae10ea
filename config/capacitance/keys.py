"""What the `capacitance` and `bridge` measures share: a schedule, and the checks on a reference."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated

from pydantic import Field

from ..certificate import Certificate, Certified
from ..measure import Measure, Problem, standard
from ..quantities import Hertz, Level, Seconds
from ..standards import Capacitance, Impedance
from ..station import Station
from ..tomlfile import Model

MOST_POINTS = 100_000
CapacitorName = Annotated[str, standard("capacitor", "calculable-capacitor")]
Frequency = Annotated[Hertz, Field(gt=0)]


class Schedule(Model):
    """The whole measure is made `times` times, and each occasion gives its own results."""

    every: Annotated[Seconds, Field(gt=0, le=366 * 86400)]  # from one start to the next
    times: Annotated[int, Field(ge=1, le=10_000)]


class CapacitanceKeys(Measure):
    schedule: Schedule | None = None
    # Standards whose frame shows a temperature and a drift figure, which the operator types at the start.
    frame_readings: list[CapacitorName] = Field(default_factory=list[str])

    @property
    def unit(self) -> str:
        return "µF/F"

    @property
    def occasions(self) -> int:
        return self.schedule.times if self.schedule else 1

    def occasion_time(self) -> float:
        """An estimate, in seconds."""
        raise NotImplementedError

    def time_of(self, occasions: int) -> float:
        """From the start of one occasion to the start of that so many later."""
        return occasions * max(self.occasion_time(), self.schedule.every if self.schedule else 0.0)

    def duration(self) -> float:
        return self.time_of(self.occasions - 1) + self.occasion_time()

    def size_problems(self, points: int) -> Iterator[Problem]:
        """`points` are those of one occasion."""
        if points * self.occasions > MOST_POINTS:
            yield ("schedule",), f"this comes to {points * self.occasions} points; the limit is {MOST_POINTS}"

    def frame_problems(self, used: Iterable[str]) -> Iterator[Problem]:
        for name in sorted(set(self.frame_readings) - set(used)):
            yield ("frame_readings",), f'"{name}" is not measured here'


def impedance_of(station: Station, name: str) -> Impedance:
    found = station.standards[name]
    assert isinstance(found, Impedance)
    return found


def nominal_of(station: Station, name: str) -> float:
    """Farads, or ohms."""
    found = station.standards[name]
    return found.nominal if isinstance(found, Capacitance) else getattr(found, "resistance")  # noqa: B009


def certified(
    station: Station, name: str, certificate: Certificate, frequency: float, volts: float
) -> Certified:
    """Raises ValueError if the certificate is of another quantity, or does not cover the point."""
    wanted = "F" if isinstance(station.standards[name], Capacitance) else "Ω"
    if certificate.quantity not in ("", wanted):
        raise ValueError(f"the certificate of {name} is in {certificate.unit}, not µ{wanted}/{wanted}")
    try:
        return certificate.at(frequency, Level(volts, "V"))
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def reference_problem(
    station: Station, certificates: Mapping[str, Certificate], name: str, frequency: float, volts: float
) -> str | None:
    """Why a standard cannot serve as a known one."""
    if getattr(station.standards[name], "dc", None):
        return f"{name} is known only at dc; give it `ac_dc`, or balance it there" if frequency else None
    if name in certificates:
        try:
            certified(station, name, certificates[name], frequency, volts)
        except ValueError as error:
            return str(error)
    elif station.standards[name].certificate is None and not hasattr(station.standards[name], "deviation"):
        return f'"{name}" has no certificate, so its value is unknown; name one in the station'
    return None


def repeated(names: Iterable[object]) -> object | None:
    seen: set[object] = set()
    for name in names:
        if name in seen:
            return name
        seen.add(name)
    return None
