"""One null of a bridge, from raw readings: the last setting, corrected by what the detector showed."""

import cmath
import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from statistics import fmean
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...config.bridge.circuit import Arm, Balance, Bridge, Position
from ...config.bridge.measure import BridgeMeasure
from ...config.capacitance.keys import impedance_of
from ...config.errors import InputError
from ...config.standards import FARADS_PER_METRE, Impedance
from ...config.station import Station
from ..capacitance.inputs import PER_UNIT, UNIT, series
from ..records import Record

Complexes = NDArray[np.complex128]
# The response is learnt on a detector's coarse ranges, and used on a fine one. They agree to about this.
RANGES_AGREE = 0.01
THERMOMETER_WITHIN = 5.0  # kelvins of where a value is defined: further off, it or its entry is wrong
_DISTINCT = 100.0  # an imbalance of so many standard deviations is not met twice by chance
_CLOSES_WITHIN = 3.0  # standard deviations, on top of the measure's own allowance


class Mean(NamedTuple):
    """A complex `u` holds the uncertainties of the real and the imaginary part, here and below."""

    value: complex
    u: complex
    dof: float


class Nulled(NamedTuple):
    position: Position
    time: float  # UTC, at the middle of its integration
    elapsed: float
    imbalance: complex  # Δ
    u: complex  # from noise
    dof: float
    frequency: float
    u_residual: float = 0.0  # of the corrections for the main and the auxiliary residuals
    residual: complex = 0j  # Δ less the last setting
    search: Sequence[float] = ()  # how far each setting was from the null
    span: tuple[float, float] | None = None
    warmer: Mapping[str, float] = MappingProxyType({})  # kelvins above where each value is defined
    fringes: Mapping[str, float] = MappingProxyType({})  # by calculable capacitor
    explained: float = 0.0  # what those two add to ln(1 + Δ)

    @property
    def logarithm(self) -> complex:
        """ln(1 + Δ) the right way round, less what nominal values, frequency and conditions explain."""
        balance = self.position.balance
        return (
            self.position.sign * cmath.log(1 + self.imbalance)
            - balance.nominal(self.frequency)
            - self.explained
        )


@lru_cache(maxsize=256)
def _filter_figures(count: int, spacing: float, stages: int) -> tuple[float, float]:
    """The variance of a mean over that of its samples, and their degrees of freedom.

    White noise through equal RC stages has a known autocorrelation. `spacing` is in time constants.
    """
    lags, n, factorial = np.arange(1, count), stages - 1, math.factorial
    x = spacing * lags
    series_ = sum(
        math.comb(n, k) * factorial(2 * n - k) / factorial(2 * n) * (2 * x) ** k for k in range(stages)
    )
    rho, overlap = np.exp(-x) * series_, 1 - lags / count
    inflation = 1 + 2 * float(overlap @ rho)
    dof = (count - inflation) / (1 + 2 * float(overlap @ rho**2))
    # Correlated samples also scatter less about their own mean.
    return inflation / count * (count - 1) / (count - inflation), max(dof, 1.0)


def filtered_mean(samples: Complexes, spacing: float, stages: int) -> Mean:
    """Of two or more samples of a lock-in's output, `spacing` time constants apart."""
    factor, dof = _filter_figures(len(samples), round(spacing, 2), stages)
    real, imaginary = (
        math.sqrt(factor * float(np.var(part, ddof=1))) for part in (samples.real, samples.imag)
    )
    return Mean(complex(samples.mean()), complex(real, imaginary), dof)


def response(settings: Sequence[complex], signals: Sequence[complex]) -> tuple[complex, float]:
    """The g of D = g (s − s0) by least squares, and the rms misfit.

    For two settings that is the secant. Later ones lie close together, and so cannot spoil it with noise.
    """
    s, d = (np.array(each) - np.mean(each) for each in (settings, signals))
    slope = complex(np.vdot(s, d) / np.vdot(s, s))
    return slope, float(np.linalg.norm(d - slope * s)) / math.sqrt(len(s))


def injection_scale(balance: Balance, level: float) -> complex:
    """The relative injection for a unit of setting: a volt, or a unit of the in-phase dial."""
    ratio = cmath.rect(balance.injection_ratio, math.radians(balance.bridge.injection_phase))
    return ratio if balance.bridge.dials else ratio / level


def per_fringe(station: Station, arm: Arm) -> float:
    """How far the logarithm of a calculable capacitor's arm moves."""
    wavelength: float = getattr(station.standards[arm.standard], "wavelength")  # noqa: B009
    return FARADS_PER_METRE * wavelength / 2 / arm.nominal


def _setting(record: Record, bridge: Bridge, step: int) -> complex:
    if bridge.dials:
        in_phase, quadrature = record.steps.details_of(step)["dials"]
        return complex(in_phase, quadrature * bridge.dials.quadrature)
    x, y = (
        series(record, step, bridge.injection, f"injection {q}").values for q in ("in-phase", "quadrature")
    )
    return complex(x[-1], y[-1])


def _detected(record: Record, detector: str, step: int, start: float | None = None) -> tuple[Complexes, Any]:
    x, y = (series(record, step, detector, quantity, start) for quantity in ("in-phase", "quadrature"))
    if len(x.values) < 3:
        raise InputError(f"the recipe's start of {start} s leaves too few readings in step {step}; lower it")
    return x.values + 1j * y.values, x


def read_null(
    record: Record,
    measure: BridgeMeasure,
    position: Position,
    noted: Mapping[str, Any],
    start: float | None = None,
) -> Nulled:
    """`noted` is the sequence's note of it, which says which steps are which."""
    bridge = position.balance.bridge
    null = (
        _typed(record, position, noted) if bridge.detector is None else _found(record, position, noted, start)
    )
    if bridge.low_arm:
        null = null._replace(imbalance=null.imbalance / (1 - null.imbalance))
    if noted.get("counter") is not None:
        counted = series(record, noted["counter"], measure.counter, "frequency").values
        frequency = float(counted.mean())
        scatter = 2 * float(np.std(counted, ddof=1)) / math.sqrt(len(counted)) / frequency
        null = null._replace(frequency=frequency, u=complex(math.hypot(null.u.real, scatter), null.u.imag))
    return _with_conditions(record, null, noted)


def _began(record: Record, step: int) -> float:
    return float(record.steps.time[step - int(record.steps.number[0])])


def _typed(record: Record, position: Position, noted: Mapping[str, Any]) -> Nulled:
    balance, step = position.balance, noted["typed"]
    dials, scale = balance.bridge.dials, injection_scale(balance, balance.level)
    assert dials
    x, y = (series(record, step, None, f"{dial} dial") for dial in ("in-phase", "quadrature"))
    setting = complex(x.values[-1], (y.values[-1] if len(y.values) else 0.0) * dials.quadrature)
    u, time = abs(scale) * (dials.u or 0.0), float(x.time[-1])
    return Nulled(
        position,
        time,
        float(x.elapsed[-1]),
        setting * scale,
        complex(u, u * abs(dials.quadrature)),
        math.inf,
        noted["frequency"],
        span=(_began(record, step), time),
    )


def _found(record: Record, position: Position, noted: Mapping[str, Any], start: float | None) -> Nulled:
    bridge, scale = position.balance.bridge, injection_scale(position.balance, noted["level"])
    detector, last = bridge.detector or "", len(noted["search"]) - 1
    # Where the response was known and the search short, it is the proof's step that measures it.
    points = [*noted["search"], *filter(None, [noted.get("proof")])]
    settings = [_setting(record, bridge, step) * scale for step, _ in points]
    signals = [complex(_detected(record, detector, step)[0].mean()) for _, step in points]
    slope, misfit = response(settings, signals)

    def average(step: int, time_constant: float) -> tuple[Mean, Any]:
        samples, times = _detected(record, detector, step, start)
        spacing = (times.elapsed[-1] - times.elapsed[0]) / (len(samples) - 1) / time_constant
        return filtered_mean(samples / slope, float(spacing), noted["stages"]), times

    (signal, times), offset = average(*noted["integration"]), Mean(0j, 0j, math.inf)
    if noted["offset"]:
        offset, _ = average(*noted["offset"])
    residual = offset.value - signal.value + complex(*noted["auxiliary"]) / slope
    u = complex(math.hypot(signal.u.real, offset.u.real), math.hypot(signal.u.imag, offset.u.imag))
    spread = sum(abs(each.u) ** 4 / each.dof for each in (signal, offset))
    reach = max(abs(each - settings[last]) for each in settings)
    u_slope = math.hypot(RANGES_AGREE, misfit / abs(slope) / reach)
    return Nulled(
        position,
        float(times.time.mean()),
        float(times.elapsed.mean()),
        settings[last] + residual,
        u,
        abs(u) ** 4 / spread if spread else math.inf,
        noted["frequency"],
        math.hypot(u_slope * abs(residual), noted["u_auxiliary"] / abs(slope)),
        residual,
        [abs(each / slope) for each in signals[: last + 1]],
        (_began(record, first_step(noted)), float(times.time[-1])),
    )


def first_step(noted: Mapping[str, Any]) -> int:
    return noted["typed"] if "typed" in noted else noted["search"][0][0]


def thermometer_unit(standard: Impedance) -> str:
    return "Ω" if standard.thermometer and standard.thermometer.resistance else "°C"


def kelvins_above(standard: Impedance, reading: float) -> float:
    """From a reading of its thermometer, to how far it is above where its value is defined."""
    own, coefficient = standard.thermometer, standard.temperature_coefficient
    if own and own.resistance and own.slope:
        return (reading - own.resistance) / own.slope
    return reading - (coefficient.at if coefficient else 0.0)


def _with_conditions(record: Record, null: Nulled, noted: Mapping[str, Any]) -> Nulled:
    station = record.setup.station

    def read(key: str, quantity: str) -> dict[str, float]:
        return {
            name: fmean(series(record, step, None, quantity).values[-1] for step in steps)
            for name, steps in noted.get(key, {}).items()
        }

    warmer = {
        n: kelvins_above(impedance_of(station, n), each)
        for n, each in read("thermometers", "thermometer").items()
    }
    fringes, explained = read("fringes", "fringes"), 0.0
    for arm, share in null.position.balance.shares():
        if coefficient := impedance_of(station, arm.standard).temperature_coefficient:
            explained += share * (-1 if arm.resistor else 1) * coefficient.value * warmer[arm.standard]
        if arm.guard:
            explained += share * per_fringe(station, arm) * fringes[arm.standard]
    return null._replace(warmer=warmer, fringes=fringes, explained=explained)


def gap(first: Nulled, second: Nulled) -> Mean:
    """How far a repeated null has moved, beyond what its frequency and its conditions explain."""
    moved = first.position.sign * (second.logarithm - first.logarithm)
    dials = first.position.balance.bridge.dials
    click = 0.0
    if dials and not first.position.balance.bridge.detector:
        click = dials.resolution * abs(first.position.balance.injection_ratio) / math.sqrt(6)
    others = (first.u_residual, second.u_residual, click)
    u = complex(
        math.hypot(first.u.real, second.u.real, *others), math.hypot(first.u.imag, second.u.imag, *others)
    )
    return Mean(moved, u, first.dof + second.dof)


def unclosed(first: Nulled, second: Nulled, within: float) -> complex:
    """Those parts of the gap that are too large, and 0 for the others."""
    moved, u, _ = gap(first, second)
    parts = ((moved.real, u.real), (moved.imag, u.imag))
    return complex(*(part * (abs(part) > within + _CLOSES_WITHIN * own) for part, own in parts))


def closure_warning(first: Nulled, second: Nulled, within: float, where: str) -> str | None:
    moved = unclosed(first, second, within) * PER_UNIT
    parts = [
        f"{v:+.3g} {UNIT} {name}"
        for v, name in ((moved.real, "in phase"), (moved.imag, "in quadrature"))
        if v
    ]
    if not parts:
        return None
    return (
        f"{first.position.name} does not close in {where}: it moved by {' and '.join(parts)} between its two "
        "nulls, which is added to the uncertainty; look for a loose connector or an unsettled standard"
    )


def unmoved_warning(first: Nulled, second: Nulled) -> str | None:
    """Of two nulls in a row. No proof sees cables that nobody has moved."""
    one, other = first.position.balance, second.position.balance
    if one == other or one.bridge != other.bridge or one.level != other.level:
        return None
    noise = math.hypot(abs(first.u), abs(second.u))
    if abs(second.imbalance - first.imbalance) > 2 * noise or abs(first.imbalance) < _DISTINCT * noise:
        return None
    return f"{other.name} balances just where {one.name} did before it; were the connections changed?"


def round_key(noted: Mapping[str, Any]) -> tuple[int, int, int]:
    """A round that lost a balance is made again on a resume, as a further take."""
    return noted["occasion"], noted["round"], noted.get("take", 0)


def round_name(measure: BridgeMeasure, occasion: int, repeat: int) -> str:
    return f"round {repeat + 1}" + f" of occasion {occasion + 1}" * bool(measure.schedule)
