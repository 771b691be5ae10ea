"""The corrections that a star's file states, applied to a laboratory's readings."""

import math
from collections.abc import Sequence

import numpy as np

from ...config.comparison.file import Correction, Star
from ...config.comparison.names import Names
from ...config.comparison.source import Source
from ...config.errors import InputError
from ...config.quantities import parse_quantity
from ...config.tomlfile import Key
from .estimators import Floats
from .readings import CONDITION_UNITS, Reading


class Corrections:
    def __init__(self, source: Source, star: Star, standards: Names) -> None:
        self._source, self._standards, self._entries = source, standards, star.corrections
        self._used: set[int] = set()

    def pick(self, key: Key, amounts: str | dict[str, str] | None, standard: str, point: str) -> float:
        """An amount given once, or for each standard, or for each point. One not given at all is 0."""
        if amounts is None:
            return 0.0
        if isinstance(amounts, str):
            return self._source.amount(key, amounts, uncertainty=key[-1] in ("u", "pilot_u"))
        by_name: dict[str, str] = {}
        for name, text in amounts.items():
            if (known := self._standards.get(name) or self._source.points.get(name)) is None:
                raise self._source.error(key, self._standards.unknown(name, "point or standard"))
            by_name[known] = text
        if (text := by_name.get(standard, by_name.get(point))) is None:
            mend = "add it, or list the standards that are meant" if standard else "add it"
            raise self._source.error(key, f"nothing is given for {standard or point}; {mend}")
        return self.pick(key, text, standard, point)

    def _applying(self, lab: str, standard: str) -> list[tuple[int, Correction]]:
        found: list[tuple[int, Correction]] = []
        for number, entry in enumerate(self._entries):
            key = ["star", "corrections", number]
            for name in entry.standards:
                if self._standards.get(name) is None:
                    raise self._source.error([*key, "standards"], self._standards.unknown(name, "standard"))
            listed = not entry.standards or standard in map(self._standards.get, entry.standards)
            if self._source.lab([*key, "lab"], entry.lab) == lab and listed:
                found.append((number, entry))
        return found

    def _offsets(self, key: Key, entry: Correction, readings: Sequence[Reading]) -> Floats:
        """How far each reading's condition lies from the reference, in units of `per`."""
        condition = entry.condition or ""
        unit = CONDITION_UNITS[condition]
        try:
            reference = parse_quantity(entry.to or "", unit)
            per = parse_quantity(entry.per or "", "K" if unit == "°C" else unit)
        except ValueError as error:
            raise self._source.error(key, str(error)) from None
        if per <= 0:
            raise self._source.error([*key, "per"], "this must be above zero")
        if not readings:
            raise self._source.error(key, f"a stated value has no {condition}; correct it with add instead")
        for reading in readings:
            if math.isnan(getattr(reading, condition)):
                raise InputError(reading.problem(f"no {condition}, which a correction needs; give it"))
        return (np.array([getattr(reading, condition) for reading in readings]) - reference) / per

    def apply(
        self, lab: str, standard: str, point: str, readings: Sequence[Reading], values: Floats
    ) -> tuple[Floats, dict[int, float]]:
        """The corrected values, and the uncertainty of each correction by its number."""
        u: dict[int, float] = {}
        for number, entry in self._applying(lab, standard):
            key = ["star", "corrections", number]
            self._used.add(number)
            values = values + self.pick([*key, "add"], entry.add, standard, point)
            if entry.condition is not None:
                change = self.pick([*key, "change"], entry.change, standard, point)
                values = values - change * self._offsets(key, entry, readings)
            u[number] = self.pick([*key, "u"], entry.u, standard, point)
        return values, u

    def refers_frequency(self, lab: str, standard: str) -> bool:
        return any(entry.condition == "frequency" for _, entry in self._applying(lab, standard))

    def check_all_used(self) -> None:
        for number in sorted(set(range(len(self._entries))) - self._used):
            cause = "this correction meets no reading; check its lab and its standards"
            if not self._source.spec.points:
                raise self._source.error(["star", "corrections", number], cause)
            self._source.warnings.append(self._source.file.problem(["star", "corrections", number], cause))
