"""A standard's calibration certificate: its deviation against frequency, and perhaps level."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pydantic import Field

from .quantities import Level, convert, format_quantity
from .tables.cells import ratio_of
from .tables.reader import Table, TableOptions, read_table
from .tomlfile import Model

_SAME = 1e-9  # relative: two frequencies or levels that differ only by arithmetic


class Certified(NamedTuple):
    """A deviation and its standard uncertainty, as plain ratios."""

    value: float
    u: float
    dof: float


class CertificatePoint(Model):
    frequency: float = Field(gt=0)  # Hz
    level: float | None = None  # V or A
    value: float  # a plain ratio, like u
    u: float = Field(gt=0)
    dof: float | None = None  # None is infinite, which JSON cannot hold


class Certificate(Model):
    name: str = ""  # of its file, for messages
    unit: str  # as written, such as µV/V or ppm
    level_unit: str | None = None  # "V" or "A", if the points have levels
    points: list[CertificatePoint] = Field(min_length=1)

    @property
    def quantity(self) -> str:
        """ "V", "A" or "F" if the unit shows what the ratio is of, and "" for ppm."""
        return ratio_of(self.unit)

    def at(self, frequency: float, level: Level | float | None = None) -> Certified:
        """The certified deviation, interpolated between points. Raises ValueError rather than extrapolate.

        A certificate with no level column holds at every level.
        """
        if self.level_unit is None:
            return self._at_frequency(self.points, frequency, "")
        unit = self.level_unit
        levels = sorted({point.level or 0.0 for point in self.points})
        if isinstance(level, Level):
            if level.unit != unit:
                raise ValueError(f"{self._title} is for levels in {unit}, not for {level}")
            level = level.value
        if level is None and len(levels) > 1:
            raise ValueError(f"{self._title} has several levels, so a level must be given")

        def at_level(each: float) -> Certified:
            points = [point for point in self.points if point.level == each]
            return self._at_frequency(points, frequency, f" at {format_quantity(each, unit)}")

        return self._interpolate(levels, levels[0] if level is None else level, at_level, unit, "")

    @property
    def _title(self) -> str:
        return f"the certificate {self.name}".strip()

    def _at_frequency(self, points: Sequence[CertificatePoint], frequency: float, where: str) -> Certified:
        known = {each.frequency: Certified(each.value, each.u, each.dof or math.inf) for each in points}
        return self._interpolate(sorted(known), frequency, known.__getitem__, "Hz", where)

    def _interpolate(
        self, nodes: list[float], x: float, at: Callable[[float], Certified], unit: str, where: str
    ) -> Certified:
        for node in nodes:
            if math.isclose(node, x, rel_tol=_SAME):
                return at(node)
        for low, high in pairwise(nodes):
            if low < x < high:
                return _between(at(low), at(high), (x - low) / (high - low))
        span = " to ".join(format_quantity(end, unit) for end in sorted({nodes[0], nodes[-1]}))
        raise ValueError(
            f"{self._title} covers {'only ' * (len(nodes) == 1)}{span}{where}, "
            f"not {format_quantity(x, unit)}; it is never extrapolated"
        )


def _between(low: Certified, high: Certified, fraction: float) -> Certified:
    """A straight line, with the larger of the two uncertainties and a term for the unknown curve.

    The neighbours come from one calibration, so their uncertainties do not average down. The true curve is
    taken to lie anywhere between their values: the term is the rms distance of such a value from the line.
    It fades close to a certified point, where a smooth curve cannot have strayed far.
    """
    change = high.value - low.value
    nearest = min(fraction, 1 - fraction)
    curve = abs(change) * math.sqrt(1 / 12 + (fraction - 0.5) ** 2) * min(1.0, 20 * nearest)
    u = math.hypot(max(low.u, high.u), curve)
    return Certified(low.value + fraction * change, u, min(low.dof, high.dof))


def _levels(table: Table) -> tuple[str | None, list[float | None]]:
    if not table.has("level"):
        return None, [None] * len(table)
    unit = "A" if table.unit("level").endswith("A") else "V"
    levels = table.numbers("level", unit)
    table.refuse(levels <= 0, "level", "a level must be above zero")
    return unit, levels.tolist()


def load_certificate(path: Path | str, options: TableOptions | None = None) -> Certificate:
    """From a table of frequency, value, and u or U with k; dof and level are optional. Raises InputError."""
    table = read_table(path, ["frequency", "value"], options)
    unit = table.unit("value")
    try:
        if not unit:
            raise ValueError("no unit")
        convert(1.0, unit, "")
    except ValueError as error:
        cause = f'{error}; the value is a relative deviation, headed like "value (µV/V)"'
        raise table.error(None, "value", cause) from None
    frequencies = table.numbers("frequency", "Hz")
    table.refuse(frequencies <= 0, "frequency", "a frequency must be above zero")
    values, u = (
        [convert(each, unit, "") for each in column.tolist()]
        for column in (table.numbers("value", unit), table.uncertainty(unit, assume=unit))
    )
    table.refuse(np.abs(values) >= 1, "value", "a deviation of 100 % or more; check the unit")
    dof = table.numbers("dof", "", default=math.inf, infinite=True)
    table.refuse(dof < 1, "dof", "degrees of freedom must be 1 or more")
    level_unit, levels = _levels(table)
    points: list[CertificatePoint] = []
    seen: dict[tuple[float, float | None], int] = {}
    for row, frequency in enumerate(frequencies.tolist()):
        if (first := seen.setdefault((frequency, levels[row]), row)) != row:
            cause = f"{format_quantity(frequency, 'Hz')} is already on line {table.lines[first]}; keep one"
            raise table.error(row, "frequency", cause)
        finite = float(dof[row]) if math.isfinite(dof[row]) else None
        points.append(
            CertificatePoint(frequency=frequency, level=levels[row], value=values[row], u=u[row], dof=finite)
        )
    return Certificate(name=table.path.name, unit=unit, level_unit=level_unit, points=points)
