"""Simulated thermal converters and shunts."""

import cmath
import math
import zlib
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ...config.certificate import Certificate
from ...config.standards import Shunt, ThermalConverter
from ..bench import Bench
from .thermal_noise import normals
from .thermal_traits import ConverterTraits, Curve, ShuntTraits, build_of

T = TypeVar("T")
_DRIFT_LASTS = 86400.0  # seconds; it levels off, or a month's run would drift by tenths


def _either(chosen: T | None, default: T) -> T:
    return default if chosen is None else chosen


def difference_curve(name: str, given: Curve | None, size: float = 1.0) -> Callable[[float], float]:
    """Against frequency. A drawn curve depends on the name alone, so a standard keeps it from run to run."""
    if given:
        frequencies, values = zip(*given, strict=True)
        return lambda frequency: float(np.interp(frequency, frequencies, values))
    random = np.random.default_rng(zlib.crc32(name.encode()))
    flat, low, skin, reactive, standing = (size * random.uniform(-1, 1, 5)).tolist()

    def curve(frequency: float) -> float:
        thermal = 2e-6 * flat + 2e-5 * abs(low) / (1 + (frequency / 10) ** 2)
        electrical = 8e-6 * abs(skin) * math.sqrt(frequency / 1e5) + 1e-5 * reactive * frequency / 1e6
        return thermal + electrical + 4e-3 * standing * (frequency / 1e8) ** 2

    return curve


def certified_value(certificate: Certificate, frequency: float, level: float) -> float:
    """Interpolated as the analysis does it. Beyond the certificate, the value at its edge."""
    points = certificate.points
    levels = [point.level or level for point in points]
    level = min(max(level, min(levels)), max(levels))
    try:
        return certificate.at(frequency, level).value
    except ValueError:
        nearest = min(levels, key=lambda each: abs(each - level))
        row = sorted((each.frequency, each.value) for each in points if (each.level or level) == nearest)
        return difference_curve("", tuple(row))(frequency)


class Resistor:
    """A shunt, and what a converter's heater has in common with one."""

    def __init__(self, name: str, standard: Shunt | ThermalConverter, traits: ShuntTraits, bench: Bench):
        self.name, self.traits = name, traits
        self.resistance = _either(traits.resistance, standard.resistance)
        rated = _either(traits.rated, standard.rated)
        self.rated_volts = rated.value * (1.0 if rated.unit == "V" else self.resistance)
        self.open = False
        self._certificate = None if traits.difference else bench.setup.certificates.get(name)
        self._curve = difference_curve(name, traits.difference, 3.0 if isinstance(standard, Shunt) else 1.0)

    def difference(self, volts: float, frequency: float) -> float:
        """δ = (ac - dc)/dc at equal output, with `volts` across it."""
        if certificate := self._certificate:
            level = volts / self.resistance if certificate.level_unit == "A" else volts
            value = certified_value(certificate, frequency, level)
        else:
            value = self._curve(frequency)
        return value + self.traits.level_dependence * (volts / self.rated_volts) ** 2


class Converter(Resistor):
    """E = k·U^n, through two lags side by side: the main time constant and the slow tail."""

    def __init__(self, name: str, standard: ThermalConverter, bench: Bench) -> None:
        traits = bench.table(ConverterTraits, "standards", name)
        super().__init__(name, standard, traits, bench)
        build, self._scale = build_of(standard), bench.settings.time_scale
        self.exponent = _either(traits.exponent, _either(standard.exponent, build.exponent))
        self.reversal_error = _either(traits.reversal_error, build.reversal_error)
        self.thermocouple_resistance = _either(traits.thermocouple_resistance, build.thermocouple_resistance)
        self.rates = (
            1 / _either(traits.time_constant, build.time_constant * self._scale),
            1 / _either(traits.tail_time_constant, build.tail_time_constant * self._scale),
        )
        tail = _either(traits.tail, build.tail)
        self._shares = (1 - tail, tail)
        self._output = _either(traits.output, standard.output)
        self._began = self.time = bench.clock.now()
        self.open = traits.open_heater
        self.opens_at = self._began + _either(traits.heater_opens_at, math.inf)
        self._normal = normals(bench.random("converter", name))
        self._drift = _either(traits.drift, traits.drift_spread * self._normal()) / 60
        self._walk_size, self._walk = traits.random_walk, 0.0
        self._room, self._coefficient = bench.room, traits.temperature_coefficient
        self._ripples = traits.ripple
        self._lags = [0.0, 0.0]  # in volts of output, without the steady ripple
        self._steady = 0.0
        self._omega = 0.0  # of the ripple

    def heat(self, volts: float, frequency: float) -> None:
        """From now on. `volts` is signed for dc."""
        if self.open or not volts:
            self._apply(0.0, 0.0)
            return
        if frequency:
            needed = 1 + self.difference(abs(volts), frequency)
        else:
            needed = 1 - math.copysign(1, volts) * self.reversal_error / 2
        steady = self._output * (abs(volts) / needed / self.rated_volts) ** self.exponent
        # A fast bench shortens the period with everything else, or its ripple would be enormous.
        self._apply(steady, 2 * math.tau * frequency / self._scale if self._ripples else 0.0)

    def _apply(self, steady: float, omega: float) -> None:
        if (steady, omega) == (self._steady, self._omega):
            return
        # The temperature is continuous, so the ripple's phase at this instant leaves a transient.
        before = [self._ripple(rate, self.time, 0.0) for rate in self.rates]
        self._steady, self._omega = steady, omega
        for which, rate in enumerate(self.rates):
            self._lags[which] += before[which] - self._ripple(rate, self.time, 0.0)

    def _ripple(self, rate: float, middle: float, seconds: float) -> float:
        """One lag's response to the power's swing at 2f, as a mean over an interval."""
        if not self._omega:
            return 0.0
        half = self._omega * seconds / 2
        swing = cmath.exp(1j * self._omega * (middle - self._began)) / (1 + 1j * self._omega / rate)
        return -self._steady * swing.real * (math.sin(half) / half if half else 1.0)

    def advance(self, until: float, noise: tuple[float, float, float] = (0.0, 0.0, 0.0)) -> float:
        """Gives the output's integral. `noise` is the input's, relative, weighted by 1 and by each lag."""
        seconds, middle = until - self.time, (until + self.time) / 2
        if seconds <= 0:
            return 0.0
        steady, integral = self._steady, 0.0
        slope = steady * self.exponent
        for which in (0, 1):
            rate = self.rates[which]
            change = (self._lags[which] - steady) * math.expm1(-rate * seconds)
            change += slope * rate * noise[which + 1]
            self._lags[which] += change
            mean = steady + self._ripple(rate, middle, seconds)
            integral += self._shares[which] * (mean * seconds + slope * noise[0] - change / rate)
        size = self._walk_size * math.sqrt(seconds)
        stride = size * self._normal()
        walk = self._walk + stride / 2 + size * self._normal() / math.sqrt(12)
        self._walk += stride
        self.time = until
        return integral * self._gain(middle, walk)

    def output(self) -> float:
        """At this instant."""
        parts = zip(self._shares, self._lags, self.rates, strict=True)
        volts = sum(share * (lag + self._ripple(rate, self.time, 0.0)) for share, lag, rate in parts)
        return volts * self._gain(self.time, self._walk)

    def _gain(self, time: float, walk: float) -> float:
        error = walk + self._drift * _DRIFT_LASTS * math.tanh((time - self._began) / _DRIFT_LASTS)
        if self._coefficient:
            error += self._coefficient * (self._room.temperature(time) - 23.0)
        return math.exp(self.exponent * error)
