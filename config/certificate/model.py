"""What a certificate says: a deviation against frequency, and perhaps level and range."""

import math
import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple, Self

from pydantic import Field

from ..quantities import Level, format_quantity
from ..tables.cells import ratio_of, tidy
from ..tables.labels import range_name, same_name
from ..tables.shared import Share
from ..tomlfile import Model

_SAME = 1e-9  # relative: two frequencies or levels that differ only by arithmetic


class CertificatePoint(Model):
    frequency: float = Field(gt=0)  # Hz
    level: float | None = None  # V or A
    range: str | None = None  # as `range_name` spells it
    value: float  # a plain ratio, like u
    u: float = Field(gt=0)
    dof: float | None = None  # None is infinite, which JSON cannot hold
    shared: list[Share] = Field(default_factory=list[Share])  # the named inputs within u, as plain ratios


class _Figures(NamedTuple):
    value: float
    u: float
    dof: float


class Certified(_Figures):
    """A deviation and its standard uncertainty, as plain ratios. It unpacks as value, u and dof."""

    rows: Sequence[CertificatePoint] = ()  # that it was read or interpolated from

    def resting_on(self, *rows: CertificatePoint) -> Self:
        self.rows = rows
        return self


class Certificate(Model):
    name: str = ""  # of its file, for messages
    unit: str  # as written, such as µV/V or ppm
    level_unit: str | None = None  # "V" or "A", if the points have levels
    serial: str | None = None  # of the standard, if the file states it
    range: str | None = None  # once the one in use is chosen, and the others' points are gone
    warnings: list[str] = Field(default_factory=list[str])  # on reading it, to stand beside the results
    points: list[CertificatePoint] = Field(min_length=1)

    @property
    def quantity(self) -> str:
        """ "V", "A" or "F" if the unit shows what the ratio is of, and "" for ppm."""
        return ratio_of(self.unit)

    @property
    def ranges(self) -> list[str]:
        return list(dict.fromkeys(point.range for point in self.points if point.range))

    def on_range(self, name: str | None) -> Self:
        """With the points of that range alone. One that names no ranges holds for any. Raises ValueError."""
        if name is None or not self.ranges:
            return self
        wanted = range_name(name)
        # A column of bare numbers, such as 2.2, is met by "2.2 V" too.
        spellings = (wanted, re.sub(r" ?[VA]$", "", tidy(name)))
        points = [each for each in self.points if any(same_name(each.range or "", s) for s in spellings)]
        if not points:
            raise ValueError(
                f'the certificate {self.name} has no range "{wanted}", only {", ".join(self.ranges)}'
            )
        return self.model_copy(update={"points": points, "range": points[0].range})

    def of(self, serial: str | None, on_range: str | None) -> Self:
        """For a standard of this serial, on this range unless one is chosen. Raises ValueError."""
        if serial and self.serial and not same_name(serial, self.serial):
            raise ValueError(f'{self._title} is of serial "{self.serial}", but the standard is "{serial}"')
        return self if self.range else self.on_range(on_range)

    def at(self, frequency: float, level: Level | float | None = None) -> Certified:
        """The certified deviation, interpolated between points. Raises ValueError rather than extrapolate.

        A certificate with no level column holds at every level. Of several ranges, the only one that holds
        the level is used: each has its own resistor or amplifier, so nothing lies between two of them.
        """
        if len(self.ranges) > 1:
            return self._range_at(level).at(frequency, level)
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
        title = f"the certificate {self.name}".strip()
        return f"{title}, on its range {self.ranges[0]}," if len(self.ranges) == 1 else title

    def _range_at(self, level: Level | float | None) -> Self:
        parts = {name: self.on_range(name) for name in self.ranges}
        holding, where = list(parts), ""
        if (unit := self.level_unit) and level is not None:
            if isinstance(level, Level) and level.unit != unit:
                raise ValueError(f"{self._title} is for levels in {unit}, not for {level}")
            x = level.value if isinstance(level, Level) else level
            levels = {name: [each.level or 0.0 for each in part.points] for name, part in parts.items()}
            holding = [
                n for n, own in levels.items() if min(own) * (1 - _SAME) <= x <= max(own) * (1 + _SAME)
            ]
            where = f" at {format_quantity(x, unit)}"
            if not holding:
                spans = "; ".join(f"the range {name} has {_span(own, unit)}" for name, own in levels.items())
                raise ValueError(
                    f"{self._title} has no range that is certified{where} ({spans}); "
                    "it is never interpolated across ranges"
                )
        if len(holding) > 1:
            raise ValueError(
                f"{self._title} has the ranges {' and '.join(holding)}{where}; name the one in use, like "
                f'range = "{holding[0]}" for the standard, or under [ranges] in a recipe'
            )
        return parts[holding[0]]

    def _at_frequency(self, points: Sequence[CertificatePoint], frequency: float, where: str) -> Certified:
        known = {
            each.frequency: Certified(each.value, each.u, each.dof or math.inf).resting_on(each)
            for each in points
        }
        return self._interpolate(sorted(known), frequency, known.__getitem__, "Hz", where)

    def _interpolate(
        self, nodes: list[float], x: float, at: Callable[[float], Certified], unit: str, where: str
    ) -> Certified:
        for node in nodes:
            if math.isclose(node, x, rel_tol=_SAME):
                return at(node)
        for low, high in pairwise(nodes):
            if low < x < high:
                fraction = (x - low) / (high - low)
                # 20 Hz is not close to 10 Hz, though it is only 1 % of the way to 1 kHz.
                way = math.log(x / low) / math.log(high / low) if unit == "Hz" else fraction
                return _between(at(low), at(high), fraction, min(way, 1 - way))
        raise ValueError(
            f"{self._title} covers {_span(nodes, unit)}{where}, "
            f"not {format_quantity(x, unit)}; it is never extrapolated"
        )


def _span(nodes: Sequence[float], unit: str) -> str:
    ends = sorted({min(nodes), max(nodes)})
    return "only " * (len(ends) == 1) + " to ".join(format_quantity(end, unit) for end in ends)


def _between(low: Certified, high: Certified, fraction: float, nearest: float) -> Certified:
    """A straight line, with the larger of the two uncertainties and a term for the unknown curve.

    The neighbours come from one calibration, so their uncertainties do not average down. The true curve is
    taken to lie anywhere between their values: the term is the rms distance of such a value from the line.
    It fades close to a certified point, where a smooth curve cannot have strayed far.
    """
    change = high.value - low.value
    curve = abs(change) * math.sqrt(1 / 12 + (fraction - 0.5) ** 2) * min(1.0, 20 * nearest)
    u = math.hypot(max(low.u, high.u), curve)
    return Certified(low.value + fraction * change, u, min(low.dof, high.dof)).resting_on(
        *low.rows, *high.rows
    )
