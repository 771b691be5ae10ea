"""One null of a bridge, from raw readings: the last setting, corrected by what the detector showed."""

import cmath
import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...config.bridge.circuit import Balance, Position
from ...config.bridge.measure import BridgeMeasure
from ...config.errors import InputError
from ..capacitance.inputs import PER_UNIT, UNIT, series
from ..records import Record

Complexes = NDArray[np.complex128]
# The response is learnt on a detector's coarse ranges, and used on a fine one. They agree to about this.
RANGES_AGREE = 0.01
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


def injection_scale(measure: BridgeMeasure, balance: Balance, level: float) -> complex:
    """Δ for a unit of setting: a volt of injection, or a unit of the in-phase dial."""
    ratio = cmath.rect(balance.injection_ratio, math.radians(measure.injection_phase))
    return ratio if measure.dials else ratio / level


def _setting(record: Record, measure: BridgeMeasure, step: int) -> complex:
    if measure.dials:
        in_phase, quadrature = record.steps.details_of(step)["dials"]
        return complex(in_phase, quadrature * measure.dials.quadrature)
    x, y = (
        series(record, step, measure.injection, f"injection {q}").values for q in ("in-phase", "quadrature")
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
    scale = injection_scale(measure, position.balance, noted["level"])
    settings = [_setting(record, measure, step) * scale for step, _ in noted["search"]]
    signals = [complex(_detected(record, measure.detector, step)[0].mean()) for _, step in noted["search"]]
    slope, misfit = response(settings, signals)

    def average(step: int, time_constant: float) -> tuple[Mean, Any]:
        samples, times = _detected(record, measure.detector, step, start)
        spacing = (times.elapsed[-1] - times.elapsed[0]) / (len(samples) - 1) / time_constant
        return filtered_mean(samples / slope, float(spacing), noted["stages"]), times

    (signal, times), offset = average(*noted["integration"]), Mean(0j, 0j, math.inf)
    if noted["offset"]:
        offset, _ = average(*noted["offset"])
    residual = offset.value - signal.value + complex(*noted["auxiliary"]) / slope
    u = complex(math.hypot(signal.u.real, offset.u.real), math.hypot(signal.u.imag, offset.u.imag))
    spread = sum(abs(each.u) ** 4 / each.dof for each in (signal, offset))
    reach = max(abs(each - settings[-1]) for each in settings)
    u_slope = math.hypot(RANGES_AGREE, misfit / abs(slope) / reach)
    frequency = noted["frequency"]
    if noted["counter"] is not None:
        counted = series(record, noted["counter"], measure.counter, "frequency").values
        frequency = float(counted.mean())
        scatter = 2 * float(np.std(counted, ddof=1)) / math.sqrt(len(counted)) / frequency
        u = complex(math.hypot(u.real, scatter), u.imag)
    began = record.steps.time[noted["search"][0][0] - int(record.steps.number[0])]
    return Nulled(
        position,
        float(times.time.mean()),
        float(times.elapsed.mean()),
        settings[-1] + residual,
        u,
        abs(u) ** 4 / spread if spread else math.inf,
        frequency,
        math.hypot(u_slope * abs(residual), noted["u_auxiliary"] / abs(slope)),
        residual,
        [abs(each / slope) for each in signals],
        (float(began), float(times.time[-1])),
    )


def gap(first: Nulled, second: Nulled) -> Mean:
    """How far a repeated null has moved. A quadrature bridge follows the frequency, which is no fault."""
    moved = second.imbalance - first.imbalance
    if first.position.balance.resistors:
        moved -= (-2 if first.position.reversed else 2) * math.log(second.frequency / first.frequency)
    others = (first.u_residual, second.u_residual)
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


def round_name(measure: BridgeMeasure, occasion: int, repeat: int) -> str:
    return f"round {repeat + 1}" + f" of occasion {occasion + 1}" * bool(measure.schedule)
