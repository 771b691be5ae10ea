"""The level that was really applied, which matching, a rating or a source's error may have moved."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...config.acdc.measure import AcDcMeasure
from ...config.quantities import format_quantity
from ..records import Record
from .points import Measured, step_means

LEVEL_WITHIN = 0.02
# How far the level may be from what every converter's nominal `output` implies: with two sources that agree,
# and with no such witness. Each factor of e below the rating adds a tenth, since the exponent changes.
_WITNESSED, _UNWITNESSED, _EXTRAPOLATED = 0.12, 0.05, 0.1


class Applied(NamedTuple):
    levels: dict[float, float]  # by frequency
    warnings: list[str]


class _Settings(NamedTuple):
    ac: float
    base: float
    outputs: Sequence[float]  # of each arm, on the base


def applied_levels(record: Record, index: int, measure: AcDcMeasure, measured: Measured) -> Applied:
    """The dc source's setting, unless no ac setting agrees with it and the converters side with ac."""
    points = _settings(record, index, measure, measured)
    against_dc = {each.frequency for each in measured.differences if not each.base} & points.keys()
    if not against_dc:
        return Applied({}, [])
    nominal, unit, station = measure.level.value, measure.level.unit, record.setup.station
    fine = {point.frequency for point in measure.points(station) if not point.ac.coarse} & against_dc
    nearest = points[min(fine or against_dc, key=lambda f: abs(math.log(points[f].ac / points[f].base)))]
    apart = math.log(nearest.ac / nearest.base) if fine else 0.0
    stress = measure.stress(station, nearest.base)
    implied: list[float] = []  # by each converter: the level's logarithm, less that of the dc setting
    for arm, output, exponent in zip(measure.arms, nearest.outputs, measured.exponents, strict=True):
        converter = measure.converter(station, arm)
        implied.append(math.log(output / converter.output) / exponent.value - math.log(stress[arm.standard]))

    warnings: list[str] = []
    gain = 0.0
    if abs(apart) > LEVEL_WITHIN:
        gain = min((0.0, apart), key=lambda each: abs(each - float(np.mean(implied))))
        warnings.append(
            f"{measure.subject}: at equal settings, ac is {math.expm1(-apart):+.1%} from dc. The level is "
            f"taken from {'ac' if gain else 'dc'}, which the converters' `output` bears out better"
        )
    witnessed = (
        measure.ac_source != measure.dc_source and not measure.amplifier and abs(apart) <= LEVEL_WITHIN
    )
    allowed = (_WITNESSED if witnessed else _UNWITNESSED) + _EXTRAPOLATED * np.abs(
        np.log([stress[arm.standard] for arm in measure.arms])
    )
    off = np.array(implied) - gain
    if (off > allowed).all() or (off < -allowed).all():
        least = math.expm1(min(off, key=abs))
        warnings.append(
            f"{measure.subject}: every converter's output is that of a level {least:+.0%} "
            f"from the {format_quantity(nearest.base * math.exp(gain), unit, 4)} that was set; check the "
            "sources and any amplifier, or correct each `output` in the station"
        )

    levels = {each: points[each].base * math.exp(gain) for each in against_dc}
    for each in measured.differences:
        if each.base in levels and each.frequency in points:
            levels[each.frequency] = levels[each.base] * points[each.frequency].base / points[each.base].ac
    warnings += (
        f"{measure.subject} at {format_quantity(frequency, 'Hz')}: {format_quantity(level, unit, 4)} was "
        f"applied, {level / nominal - 1:+.1%} from the {measure.level} that was asked for"
        for frequency, level in sorted(levels.items())
        if is_moved(level, nominal)
    )
    return Applied(levels, warnings)


def is_moved(applied: float, asked: float) -> bool:
    return abs(applied / asked - 1) > LEVEL_WITHIN


def _settings(record: Record, index: int, measure: AcDcMeasure, measured: Measured) -> dict[float, _Settings]:
    """Each point's means, over the determinations that count."""
    arms = measure.arms
    means = step_means(record, [arm.voltmeter for arm in arms], [arm.divider for arm in arms], None)
    steps = {note.data["number"]: note.data["steps"] for note in record.notes("determination", index)}
    points: dict[float, _Settings] = {}
    for point in measured.differences:
        if used := [
            step for each in point.determinations if not each.rejected for step in steps[each.number]
        ]:
            rows = np.array(used) - means.first
            ac, base = (rows[(record.steps.state[rows] == "ac") == wanted] for wanted in (True, False))
            points[point.frequency] = _Settings(
                float(means.settings[ac].mean()),
                float(means.settings[base].mean()),
                means.outputs[base].mean(axis=0).tolist(),
            )
    return points
