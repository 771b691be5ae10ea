"""A dc voltmeter's input: its timing, noise and offset. The defaults are those of a measured 2182A."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from ..instrument import Instrument


class Conversion(NamedTuple):
    ends: float
    volts: Callable[[], float]  # once it has ended; infinite for an injected overload


class MeterInput:
    def __init__(
        self, meter: Instrument, noise: float = 7e-9, overhead: float = 0.07, cycle: float = 0.08
    ) -> None:
        traits = meter.traits
        self._meter, self._noise = meter, noise
        self._overhead, self._cycle = (
            meter.seconds(traits.overhead, overhead),
            meter.seconds(traits.cycle, cycle),
        )
        drawn = 3 * noise * meter.bench.random("offset", meter.name).standard_normal()
        self._offset: float = drawn if traits.offset is None else traits.offset
        self.overload = False  # of the next conversion

    def convert(self, nplc: float, volts_range: float, begins: float) -> Conversion:
        """Unless the bench file gives the noise, it grows with the range above 100 mV."""
        meter, opens = self._meter, begins + self._overhead
        ends = opens + self._cycle * nplc
        opens, closes = self._aperture(opens, nplc)
        ends = max(ends, closes)
        noise = (
            self._noise * max(1.0, volts_range / 0.1) if meter.traits.noise is None else meter.traits.noise
        )
        error = self._offset + noise * math.sqrt(5 / nplc) * meter.random.standard_normal()
        if self.overload:
            error, self.overload = math.inf, False
        mean = meter.bench.physics.integrate(meter.name, opens, closes)
        leads = meter.bench.inputs[meter.name]
        return Conversion(ends, cache(lambda: leads.shown(leads.sensed(mean(), ends) + error)))

    def _aperture(self, ready: float, nplc: float) -> tuple[float, float]:
        """When the input is seen, which the host cannot know."""
        traits = self._meter.traits
        opens = ready + traits.aperture_delay
        if traits.aperture_jitter:
            opens += traits.aperture_jitter * self._meter.random.standard_normal()
        return opens, opens + nplc * (min(1 / traits.mains, self._cycle) if traits.autozero else self._cycle)
