"""One laboratory's series of readings of one standard: its checks, and its value at a date."""

import math
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

from ....config.comparison.source import Source
from ....config.tables.shared import shared_variance
from ...uncertainty.fits import fit_line
from ...uncertainty.serial import Serial, serial_correlation
from ...uncertainty.uncertain import Uncertain, linear
from ..outcome import YEAR, Series
from ..outliers import blunder, robust_spread
from ..shared import errors_of
from .readings import Reading

_WILD_READING = 15.0  # robust standard deviations: a real series has long tails


class Line(NamedTuple):
    """An unweighted line through a series, at one date. NaN stands for what the readings do not give."""

    value: float
    slope: float = math.nan
    u_a: float = math.nan
    u_b: float = math.nan
    error: Uncertain | None = None  # the part of u_b that named inputs make
    serial: Serial | None = None


def check_readings(source: Source, readings: Sequence[Reading], series: Series) -> None:
    first: dict[tuple[float, float], Reading] = {}
    if repeats := [each for each in readings if first.setdefault((each.time, each.value), each) is not each]:
        source.warnings.append(
            repeats[0].problem("this repeats an earlier reading's date and value; both count")
        )
    if len(readings) < 5:
        return
    # A line through the medians of the two halves is not drawn towards a blunder.
    halves = np.array_split(np.argsort(series.times), 2)
    (t0, y0), (t1, y1) = ((np.median(series.times[half]), np.median(series.values[half])) for half in halves)
    expected = y0 + (series.times - t0) * ((y1 - y0) / (t1 - t0) if t1 > t0 else 0.0)
    residuals = series.values - expected
    # Readings rounded to a coarse last digit may be mostly equal, with a MAD of 0.
    spread = max(robust_spread(residuals), float(np.quantile(np.abs(residuals), 0.8)))
    for n in np.flatnonzero(np.abs(residuals) > _WILD_READING * spread).tolist()[:5] if spread else ():
        hint = blunder(series.values[n], expected[n], _WILD_READING * spread)
        source.warnings.append(
            readings[n].problem(f"this reading is far from the rest of its series; {hint}")
        )


def line_at(series: Series, readings: Sequence[Reading], time: float) -> Line:
    years = (series.times - time) / YEAR
    count, serial = len(years), None
    if np.ptp(years) > 0:
        fit = fit_line(years, series.values, np.ones(count))  # unit weights, so that two points will do
        (value, slope), gain, scatter = fit.coefficients, fit.gain[0], fit.s
        serial = serial_correlation(fit.residuals[np.argsort(years, kind="stable")], fitted=2)
    else:
        value, slope, gain = series.values.mean(), math.nan, np.full(count, 1 / count)
        scatter = series.values.std(ddof=1) if count > 1 else math.nan
    # A few readings can agree by chance, so their own type A terms, where known, set a floor.
    floor = np.linalg.norm(gain * [reading.u_a for reading in readings])
    u_a = float(np.fmax(scatter * np.linalg.norm(gain), floor))
    if not (errors := errors_of([reading.shares for reading in readings])):
        return Line(float(value), float(slope), u_a, fmean(each.u_b for each in readings), None, serial)
    # Named inputs go through the line, and the rest of the type B term is kept whole.
    rest = fmean(math.sqrt(max(each.u_b**2 - shared_variance(each.shares), 0.0)) for each in readings)
    (error,) = linear(gain[None], errors)
    return Line(float(value), float(slope), u_a, math.hypot(rest, error.u), error, serial)
