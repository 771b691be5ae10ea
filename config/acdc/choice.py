"""What a campaign leaves open: the range for a level, and which of the listed references serves it."""

from collections.abc import Mapping, Sequence

from ..certificate import Certificate
from ..circuit import Circuit, Output
from ..quantities import Level, format_quantity
from ..standards import ThermalConverter
from ..station import Station
from .arms import Arm
from .measure import AcDcMeasure

_HOLDS = 1 + 1e-12
_LEAST_USEFUL = 0.05  # of a rating; below it a converter has next to no output


def _stress(arm: Arm, level: Level, station: Station) -> dict[str, float]:
    return Circuit((), (arm.load(station),)).stress(Output(*level), station.standards)


def on_its_ranges(arm: Arm, level: Level, station: Station) -> list[Arm]:
    """On the range that is named, or else on each that holds the level, upward. Raises ValueError."""
    converter = station.standards[arm.standard]
    assert isinstance(converter, ThermalConverter)
    if named := arm.range or (converter.range if converter.ranges else None):
        try:
            return [arm.model_copy(update={"range": converter.label(named)})]
        except ValueError as error:
            raise ValueError(f"{arm.standard}: {error}") from None
    every = [arm.model_copy(update={"range": label}) for label in converter.ranges] or [arm]
    # If none does, the highest is refused by its rating.
    return [each for each in every if _stress(each, level, station)[arm.standard] <= _HOLDS] or every[-1:]


def with_references(
    measure: AcDcMeasure, listed: Sequence[Arm], station: Station, certificates: Mapping[str, Certificate]
) -> list[AcDcMeasure]:
    """One measure, or several where no reference is certified at all the frequencies. Raises ValueError.

    Of those that bear the level and are certified for it, that nearest its rating has the most output.
    """
    level, causes = measure.level, dict[str, str]()
    able: list[tuple[float, AcDcMeasure, list[float]]] = []
    for arm in listed:
        for each in on_its_ranges(arm, level, station):
            made, stress = measure.model_copy(update={"reference": each}), _stress(each, level, station)
            if max(stress.values()) > _HOLDS:
                causes.setdefault(arm.name, "is not rated for it")
            elif stress[arm.standard] < _LEAST_USEFUL:
                causes.setdefault(arm.name, f"would be below {_LEAST_USEFUL:.0%} of its rating")
            else:
                covered = [f for f in measure.frequencies if _is_certified(made, f, station, certificates)]
                causes.setdefault(arm.name, "has no certificate that covers it")
                able.append((stress[arm.standard], made, covered))
    left: list[float] = list(measure.frequencies)
    measures: list[AcDcMeasure] = []
    while left:
        best = max(able, key=lambda each: (len(set(left) & set(each[2])), each[0]), default=None)
        if best is None or not (served := [each for each in left if each in best[2]]):
            if len(listed) == 1:  # its own refusal says more
                return [measure.model_copy(update={"reference": on_its_ranges(listed[0], level, station)[0]})]
            why = "; ".join(f"{name} {cause}" for name, cause in causes.items())
            raise ValueError(f"no reference serves {level} at {format_quantity(left[0], 'Hz')}: {why}")
        measures.append(best[1].model_copy(update={"frequencies": served}))
        left = [each for each in left if each not in served]
    return measures


def _is_certified(
    measure: AcDcMeasure, frequency: float, station: Station, certificates: Mapping[str, Certificate]
) -> bool:
    try:
        for known in measure.known():
            if known.sign > 0:
                measure.certified(known, certificates[known.name], station, frequency)
    except (KeyError, ValueError):
        return False
    return True
