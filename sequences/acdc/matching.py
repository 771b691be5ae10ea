"""Making ac and its base give the same output, within what the sources and ratings allow."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...analysis.acdc.cycles import Exponent, weights
from ...config.acdc.measure import EXPONENT_STEPS, AcDcMeasure
from ...config.circuit import Circuit, Output
from ...config.measure import Problem
from ...config.station import Station
from ...drivers.roles import Source
from ..session import PointFailed
from .bench import Step, TransferBench

_FAR_BELOW = 0.03
_APPROACH = 0.8  # of the way: the exponent at the level does not hold far below it
_NEAR = 0.01  # a generator that is this near is left alone


class Comparison(NamedTuple):
    """Ac against the base over a few steps, without drift. All are logarithms, referred to the input."""

    mismatch: float  # of the test converter's output
    difference: float  # the reference's mismatch less the test's
    gain: float  # what the mismatch would be at equal settings
    further: tuple[float, ...] = ()  # like `difference`, for each further unknown in the reference's place

    @property
    def differences(self) -> tuple[float, ...]:
        return self.difference, *self.further


def compare(steps: Sequence[Step], exponents: Sequence[Exponent]) -> Comparison:
    times = np.array([[step.time - steps[0].time for step in steps]])
    shares = weights(times, tuple(step.state for step in steps)).transfer[0]
    inputs = np.log([step.outputs for step in steps]) / [each.value for each in exponents]
    reference, test, *further = (shares @ inputs).tolist()
    gain = test - float(shares @ np.log([step.setting for step in steps]))
    return Comparison(test, reference - test, gain, tuple(each - test for each in further))


def range_changes(
    settings: AcDcMeasure, station: Station, instruments: Mapping[str, object]
) -> Iterator[Problem]:
    """A source whose output resistance changes just at the level makes a small step into a large one."""
    if settings.level.unit != "V":
        return
    load = Circuit((), settings.loads(station)).resistance("V", station.standards)
    point = settings.points(station)[0]
    for supply in (point.base,) if settings.ac_amplifier else (point.base, point.ac):
        if isinstance(source := instruments.get(supply.source), Source):
            low, high = (
                source.series_resistance(Output(settings.level.value * part, "V", supply.frequency))
                for part in (min(EXPONENT_STEPS) - 0.001, 1.002)
            )
            if abs(high - low) > 1e-4 * load:
                cause = f"{supply.source} changes range at this level, and with it its output resistance"
                yield ("level",), f"{cause}; choose a level at least 1 % away"
                return


def trim(bench: TransferBench, seen: Comparison, ac_setting: float) -> bool:
    """Choose the levels that will match. Gives whether that is final, or needs to be seen first.

    `ac_setting` is what the ac source read back. Raises PointFailed if no levels can match.
    """
    point = bench.point
    level = min(bench.settings.level.value, point.base.most)
    ratio = math.exp(-seen.gain)  # of the ac setting to the base's
    if not point.ac.least / point.base.most <= ratio <= point.ac.most / point.base.least:
        raise PointFailed(
            f"{point}: at equal settings, {point.ac.source} gives {1 / ratio:.1%} of the base's level, "
            "which is too far off to be matched; check its cable, and the switch's route"
        )
    # At the rating, lower one rather than raise the other.
    wanted = max(min(level * ratio, point.ac.most), point.ac.least)
    shortfall = -seen.mismatch - max(0.0, *seen.differences)  # of the warmest converter
    if point.ac.coarse and shortfall > _FAR_BELOW and wanted > ac_setting * (1 + _FAR_BELOW):
        bench.ac_level = min(ac_setting * math.exp(_APPROACH * shortfall), wanted)
        return False
    rounded = abs(ac_setting / bench.ac_level - 1) > bench.settings.match_within / 4
    if not (point.ac.coarse or rounded):
        bench.ac_level, bench.base_level = wanted, min(wanted / ratio, point.base.most)
        return True
    # A generator's amplitude is coarse, so it is brought near and the base is trimmed to it.
    if abs(ac_setting / wanted - 1) > _NEAR:
        bench.ac_level, bench.base_level = wanted, min(wanted / ratio, point.base.most)
    elif ac_setting / ratio > point.base.most:
        bench.ac_level = max(min(bench.ac_level, wanted) * 0.998, point.ac.least)
    else:
        bench.base_level = ac_setting / ratio
        return True
    return False
