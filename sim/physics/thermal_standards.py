"""Simulated thermal converters and shunts."""

import cmath
import math
import zlib
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from ...config.certificate import Certificate
from ...config.errors import InputError
from ...config.standards import MeterStandard, RangeResistor, Shunt, ThermalConverter
from ..bench import Bench
from .thermal_memory import Fading, Memory, followed
from .thermal_noise import Flicker, normals
from .thermal_traits import Build, ConverterTraits, Curve, ShuntTraits, build_of

T = TypeVar("T")
Resistive = Shunt | RangeResistor | ThermalConverter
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
    """A shunt or a range resistor, and what a converter's heater has in common with them."""

    def __init__(self, name: str, standard: Resistive, traits: ShuntTraits, bench: Bench):
        self.name, self.traits = name, traits
        self.open = False
        self._take(standard, name, traits.difference, bench.setup.certificates.get(name))

    def _take(
        self, standard: Resistive, title: str, given: Curve | None, certificate: Certificate | None
    ) -> None:
        self.resistance = _either(self.traits.resistance, standard.resistance)
        rated = _either(self.traits.rated, standard.rated)
        self.bears = self.rated_volts = rated.value * (1.0 if rated.unit == "V" else self.resistance)
        self._certificate = None if given else certificate
        self._curve = difference_curve(title, given, 1.0 if isinstance(standard, ThermalConverter) else 3.0)

    def difference(self, volts: float, frequency: float) -> float:
        """δ = (ac - dc)/dc at equal output, with `volts` across it."""
        if certificate := self._certificate:
            level = volts / self.resistance if certificate.level_unit == "A" else volts
            value = certified_value(certificate, frequency, level)
        else:
            value = self._curve(frequency)
        return value + self.traits.level_dependence * (volts / self.rated_volts) ** 2


class Converter(Resistor):
    """E = k·U^n, through lags side by side (the main one and the slow tails) and then the bead's."""

    def __init__(self, name: str, standard: ThermalConverter, bench: Bench) -> None:
        build, self._scale = build_of(standard), bench.settings.time_scale
        traits = bench.table(ConverterTraits, "standards", name, part=build.name)
        super().__init__(name, standard, traits, bench)
        self.exponent = _either(traits.exponent, _either(standard.exponent, build.exponent))
        self.reversal_error = _either(traits.reversal_error, build.reversal_error)
        self.thermocouple_resistance = _either(traits.thermocouple_resistance, build.thermocouple_resistance)
        self._shares, self._rates = _modes(traits, build, self._scale)
        # The source's noise is exact in these. A mount is so slow and small that its plain sum will do.
        self.rates = tuple(self._rates[: len(self._rates) - len(traits.mounts)])
        self.standard, self._own, self._whole = standard, traits, bench.setup.certificates.get(name)
        try:
            self._given = {standard.label(label): each for label, each in traits.range_differences.items()}
        except ValueError as error:
            raise InputError(
                bench.file.problem(("standards", name, "range_differences"), str(error))
            ) from None
        self.turn(None)
        self._loss = traits.nonlinear_loss
        self._began = self.time = now = bench.clock.now()
        self.open = traits.open_heater
        self.opens_at = self._began + _either(traits.heater_opens_at, math.inf)
        self._normal = normals(bench.random("converter", name))
        self._drift = _either(traits.drift, traits.drift_spread * self._normal()) / 60
        self._walk_size, self._walk = traits.random_walk, 0.0
        self._flicker = Flicker(traits.flicker, self._normal) if traits.flicker else None
        self._room, self._coefficient = bench.room, traits.temperature_coefficient
        self._ripples = traits.ripple
        self._lags = [0.0] * len(self._rates)  # in volts of output, without the steady ripple
        self._steady = self._slope = 0.0  # the output to come, and its change with the input's logarithm
        self._omega = 0.0  # of the ripple
        self._thermoelectric = [
            (size, Memory(seconds, now))
            for size, seconds in (
                (traits.thomson, traits.thomson_time_constant),
                (traits.peltier, traits.peltier_time_constant),
            )
            if size
        ]
        self._reversal = Memory(slow, now) if (slow := traits.reversal_time_constant) else None
        self._heating = Memory(traits.ac_heating_time_constant, now) if traits.ac_heating else None
        self._heating_curve = difference_curve(name, traits.ac_heating or ((0.0, 0.0),))
        self._weighted: list[tuple[float, Memory]] = []  # what each memory's shortfall adds to the input

    def turn(self, label: str | None) -> None:
        """One sensor serves all the ranges. Each has its own input, and so its own difference."""
        standard, traits, certificate = self.standard.on_range(label), self._own, self._whole
        self.label = label
        if certificate and label:
            try:
                certificate = certificate.on_range(label)
            except ValueError:
                certificate = None
        title = f"{self.name} {label}" if label else self.name
        self._take(standard, title, self._given.get(label or "") or traits.difference, certificate)
        self._output = _either(traits.output, standard.output)
        self.capacitance = _either(traits.capacitance, standard.capacitance or 0.0)
        if isinstance(standard, MeterStandard):  # it guards its lower ranges
            self.bears = self.standard.rated.value

    def heat(self, volts: float, frequency: float, source: Sequence[tuple[float, Memory]] = ()) -> None:
        """From now on. `volts` is signed for dc, and `source` is what has yet to settle in it."""
        volts = 0.0 if self.open else volts
        sign = math.copysign(1, volts) if volts and not frequency else 0.0
        self._weighted = [*source, *self._remember(sign, frequency if volts else 0.0)]
        if not volts:
            self._slope = 0.0
            self._apply(0.0, 0.0)
            return
        needed = (
            1 + self.difference(abs(volts), frequency) if frequency else 1 - sign * self.reversal_error / 2
        )
        power = (abs(volts) / needed / self.rated_volts) ** self.exponent
        steady = self._output * power * (1 + self._loss) / (1 + self._loss * power)
        self._slope = steady * self.exponent / (1 + self._loss * power)
        # A fast bench shortens the period with everything else, or its ripple would be enormous.
        self._apply(steady, 2 * math.tau * frequency / self._scale if self._ripples else 0.0)

    def _remember(self, sign: float, frequency: float) -> list[tuple[float, Memory]]:
        """The steady output holds each of these in full, so only what it still lacks is added."""
        goals = [(size * sign, memory, sign) for size, memory in self._thermoelectric]
        if self._reversal:
            goals.append((self.reversal_error / 2, self._reversal, sign))
        if self._heating:
            goals.append((-1.0, self._heating, self._heating_curve(frequency) if frequency else 0.0))
        for _, memory, goal in goals:
            memory.follow(goal, self.time)
        return [(weight, memory) for weight, memory, _ in goals if weight]

    def _apply(self, steady: float, omega: float) -> None:
        if (steady, omega) == (self._steady, self._omega):
            return
        # The temperature is continuous, so the ripple's phase at this instant leaves a transient.
        before = [self._ripple(rate, self.time, 0.0) for rate in self._rates]
        self._steady, self._omega = steady, omega
        for which, rate in enumerate(self._rates):
            self._lags[which] += before[which] - self._ripple(rate, self.time, 0.0)

    def _ripple(self, rate: float, middle: float, seconds: float) -> float:
        """One lag's response to the power's swing at 2f, as a mean over an interval."""
        if not self._omega:
            return 0.0
        half = self._omega * seconds / 2
        swing = cmath.exp(1j * self._omega * (middle - self._began)) / (1 + 1j * self._omega / rate)
        return -self._steady * swing.real * (math.sin(half) / half if half else 1.0)

    def advance(self, until: float, noise: Sequence[float] = (), seen: bool = True) -> float:
        """Gives the output's integral, if a meter sees it.

        `noise` is the input's, relative: weighted by 1, and then by each of `rates`.
        """
        seconds, middle = until - self.time, (until + self.time) / 2
        if seconds <= 0:
            return 0.0
        steady, slope, lags = self._steady, self._slope, self._lags
        fading = [Fading(weight * each.left(self.time), each.rate) for weight, each in self._weighted]
        plain = noise[0] if noise else 0.0
        supplied = plain - sum(size * math.expm1(-rate * seconds) / rate for size, rate in fading)
        integral = steady * seconds + slope * supplied
        for which, rate in enumerate(self._rates):
            if self._loss and not which:  # a warmer heater loses heat more quickly
                rate *= (1 + self._loss * lags[0] / self._output) / (1 + self._loss)
            decay = math.expm1(-rate * seconds)
            driven = rate * noise[which + 1] if which + 1 < len(noise) else -plain * decay / seconds
            for size, fades in fading:
                driven += size * followed(fades, rate, seconds)
            change = (lags[which] - steady) * decay + slope * driven
            lags[which] += change
            if seen:
                ripple = self._ripple(self._rates[which], middle, seconds)
                integral += self._shares[which] * (ripple * seconds - change / rate)
        size = self._walk_size * math.sqrt(seconds)
        stride = size * self._normal()
        walk = self._walk + stride / 2 + size * self._normal() / math.sqrt(12)
        self._walk += stride
        self.time = until
        if self._flicker:
            self._flicker.advance(seconds)
            walk += self._flicker.value
        return integral * self._gain(middle, walk) if seen else 0.0

    def _gain(self, time: float, walk: float) -> float:
        error = walk + self._drift * _DRIFT_LASTS * math.tanh((time - self._began) / _DRIFT_LASTS)
        if self._coefficient:
            error += self._coefficient * (self._room.temperature(time) - 23.0)
        return math.exp(self.exponent * error)


def _modes(traits: ConverterTraits, build: Build, scale: float) -> tuple[list[float], list[float]]:
    """The shares and rates of lags side by side: the main one, the tail, any bead, and the mounts."""
    tails = [
        (
            _either(traits.tail, build.tail),
            _either(traits.tail_time_constant, build.tail_time_constant * scale),
        )
    ]
    tails += [(each.size, each.time_constant) for each in traits.mounts]
    main = (1 - sum(size for size, _ in tails), _either(traits.time_constant, build.time_constant * scale))
    modes = [main, *tails]
    if bead := traits.bead_time_constant:
        # A lag in series is one more beside them, by partial fractions; for that, no two may be equal.
        while any(abs(seconds / bead - 1) < 1e-4 for _, seconds in modes):
            bead *= 0.9998
        modes = [(share * seconds / (seconds - bead), seconds) for share, seconds in modes]
        modes.insert(2, (1 - sum(share for share, _ in modes), bead))
    return [share for share, _ in modes], [1 / seconds for _, seconds in modes]
