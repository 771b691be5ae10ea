"""The corrections that a star's file states, applied to a laboratory's readings."""

import math
from collections.abc import Sequence

import numpy as np

from ....config.comparison.file import Correction, Star
from ....config.comparison.names import Names
from ....config.comparison.source import Source
from ....config.errors import InputError
from ....config.quantities import parse_quantity
from ....config.tomlfile import Key
from ..estimators import Floats
from .readings import CONDITION_UNITS, SETTINGS, Reading


class Corrections:
    def __init__(self, source: Source, star: Star, standards: Names) -> None:
        self._source, self._standards, self._entries = source, standards, star.corrections
        self._used: set[int] = set()

    def pick(self, key: Key, amounts: str | dict[str, str] | None, standard: str, point: str) -> float:
        uncertainty = key[-1] in ("u", "pilot_u")
        return self._source.pick(key, amounts, point, standard, self._standards, uncertainty=uncertainty)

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

    def _condition(self, key: Key, entry: Correction) -> tuple[float, float]:
        """`to` and `per`, in the unit of the readings' conditions."""
        if entry.condition == "voltage" and self._source.unit.endswith("A"):
            raise self._source.error([*key, "condition"], "the levels of this comparison are currents")
        unit = (CONDITION_UNITS | {"voltage": "V"})[entry.condition or ""]
        try:
            step = "K" if unit == "°C" else unit
            return parse_quantity(entry.to or "", unit), parse_quantity(entry.per or "", step)
        except ValueError as error:
            raise self._source.error(key, str(error)) from None

    def _offsets(self, key: Key, entry: Correction, readings: Sequence[Reading]) -> Floats:
        """How far each reading's condition lies from the reference, in units of `per`."""
        condition = entry.condition or ""
        reference, per = self._condition(key, entry)
        field = SETTINGS.get(condition, condition)
        if per <= 0:
            raise self._source.error([*key, "per"], "this must be above zero")
        if not readings:
            raise self._source.error(key, f"a stated value has no {condition}; correct it with add instead")
        for reading in readings:
            if math.isnan(getattr(reading, field)):
                raise InputError(reading.problem(f"no {condition}, which a correction needs; give it"))
        return (np.array([getattr(reading, field) for reading in readings]) - reference) / per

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

    def referred(self, lab: str, standard: str) -> dict[str, float]:
        """The frequency and the level to which a laboratory's readings are corrected, where they are."""
        return {
            SETTINGS[entry.condition]: self._condition(["star", "corrections", number], entry)[0]
            for number, entry in self._applying(lab, standard)
            if entry.condition is not None and entry.condition in SETTINGS
        }

    def check_all_used(self) -> None:
        for number in sorted(set(range(len(self._entries))) - self._used):
            cause = "this correction meets no reading; check its lab and its standards"
            if not self._source.spec.points:
                raise self._source.error(["star", "corrections", number], cause)
            self._source.warnings.append(self._source.file.problem(["star", "corrections", number], cause))
