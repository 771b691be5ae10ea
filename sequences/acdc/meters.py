"""The voltmeters' ranges, and their integration times at low frequency."""

import math
from collections.abc import Sequence

from ...config.acdc.arms import Arm
from ...config.acdc.measure import AcDcMeasure
from ...config.standards import MeterStandard
from ...config.station import Station
from ...drivers.roles import Voltmeter

RIPPLE_ALLOWED = 1e-7  # of the output, in one reading
ROUGH_RIPPLE = 3e-4  # and in one that only has to see an offset
_RIPPLE_ENDS = 1000.0  # Hz
_TIME_CONSTANT = 1.0  # s; at the short end, for a converter that is used at low frequency


def largest_reading(settings: AcDcMeasure, station: Station, arm: Arm) -> float:
    """What an arm's voltmeter must hold, with room for a nominal output that is a little off."""

    def output(of: Arm) -> float:
        converter = settings.converter(station, of)
        stress = settings.stress(station, settings.level.value)[of.standard]
        return converter.output * min(stress, 1.0) ** (converter.exponent or 1.6)

    if isinstance(meter := station.standards[arm.standard], MeterStandard):
        # It takes the lowest range that holds this, which must be the arm's.
        top = settings.converter(station, arm).rated.value
        return min(max(1.02 * output(arm), 1.001 * meter.top_below(arm.range)), top)
    if arm.divider is None:
        return 1.15 * output(arm)
    other = settings.test if arm is settings.reference else settings.reference
    return abs(output(arm) - arm.divider * output(other)) + 0.3 * output(arm)


def ripple(seconds: float, frequencies: Sequence[float]) -> float:
    """The most that the heater's swing at 2f leaves in a mean over `seconds`, as a part of the output."""
    worst = 0.0
    for frequency in (each for each in frequencies if each < _RIPPLE_ENDS):
        angle = math.tau * frequency * seconds
        worst = max(worst, abs(math.sin(angle)) / angle / (2 * math.tau * frequency * _TIME_CONSTANT))
    return worst


def whole_periods(
    nplc: float,
    mains: float,
    frequencies: Sequence[float],
    meters: Sequence[tuple[Voltmeter, float]],
    allowed: float = RIPPLE_ALLOWED,
) -> list[float]:
    """Line cycles for each meter, given with its largest reading: `nplc`, unless that leaves ripple.

    Whole line cycles come first, since they also reject hum, and then the same time on both meters.
    """

    def left(cycles: float) -> float:
        return max(ripple(cycles / mains, frequencies), allowed)

    if left(nplc) == allowed:
        return [nplc] * len(meters)
    period = mains / (2 * min(frequencies))
    choices = [float(cycles) for cycles in range(1, 201)] + [period * math.ceil(nplc / period), nplc]
    choices.sort(key=lambda cycles: (left(cycles), cycles % 1 > 0, cycles < nplc, abs(cycles - nplc)))
    able = [[each for each in choices if meter.refusal(largest, each) is None] for meter, largest in meters]
    for cycles in able[0]:
        if left(cycles) == allowed and cycles % 1 == 0 and all(cycles in each for each in able):
            return [cycles] * len(meters)
    return [each[0] for each in able]
