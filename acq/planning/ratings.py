"""Whether a level may be applied. The same check is made before the run, and again on the way to the wire."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ...config.circuit import Circuit, Output
from ...config.instruments import SwitchSettings
from ...config.quantities import Level, format_quantity
from ...config.station import Station
from ...drivers.base import Driver
from ...drivers.roles import Amplifier, Counter, Source, Switch

ROUNDING = 1 + 1e-12


class Refusal(NamedTuple):
    by: str  # the standard or instrument that cannot take it
    cause: str


@dataclass(frozen=True)
class Ratings:
    """One circuit on one station. A level is what reaches the standards, and a setting what a source makes.

    An instrument that is absent from `drivers` is not asked.
    """

    circuit: Circuit
    station: Station
    drivers: Mapping[str, Driver]

    def outputs(self, source: str) -> list[Output]:
        return [output for feed in self.circuit.feeds if feed.source == source for output in feed.outputs]

    @cached_property
    def largest(self) -> dict[str, Output]:
        """By source: the most that it was cleared for."""
        return {
            feed.source: max(self.outputs(feed.source), key=lambda output: abs(output.amplitude))
            for feed in self.circuit.feeds
            if feed.outputs
        }

    @cached_property
    def largest_amplitude(self) -> float:
        return max((abs(output.amplitude) for output in self.largest.values()), default=0.0)

    def load(self, unit: str) -> float:
        """The ohms that a source drives, for a level in `unit`."""
        if self.circuit.amplifier:
            return math.inf
        return self.circuit.resistance(unit, self.station.standards) / self.circuit.gain**2

    def setting(self, source: str, level: Output) -> Output:
        unit = "V" if self.circuit.amplifier else level.unit
        return Output(level.amplitude / self._gain(source, level.unit), unit, level.frequency)

    def level(self, source: str, setting: Output, unit: str) -> Output:
        return Output(setting.amplitude * self._gain(source, unit), unit, setting.frequency)

    def _gain(self, source: str, unit: str) -> float:
        amplifier, driver = self.drivers.get(self.circuit.amplifier or ""), self.drivers.get(source)
        if isinstance(amplifier, Amplifier):
            return amplifier.gain(self.largest_amplitude)
        if unit == "V" and isinstance(driver, Source) and driver.resistance:
            return self.circuit.gain / (1 + driver.resistance / self.load(unit))
        return self.circuit.gain

    def refusals(self, source: str, level: Output) -> Iterator[Refusal]:
        """Everything that `level` would be too much for."""
        if not (math.isfinite(level.amplitude) and math.isfinite(level.frequency)):
            yield Refusal(source, f"{source} was asked for a level that is not a number")
            return
        standards = self.station.standards
        for name, part in self.circuit.stress(level, standards).items():
            if not part <= ROUNDING:
                rated = standards[name].rated
                own = format_quantity(part * rated.value, rated.unit, 6)
                applied = f"{level} is" if str(level).lstrip("-").startswith(own) else f"{level} gives {own},"
                yield Refusal(name, f"{applied} above the {rated} rating of {name}")
        if self.circuit.amplifier and self.circuit.amplifier not in self.drivers:
            return
        setting, load = self.setting(source, level), self.load(level.unit)
        for name in (source, self.circuit.switch, self.circuit.amplifier, self.circuit.counter):
            driver, cause = self.drivers.get(name or ""), None
            if name == source and isinstance(driver, Source):
                cause = driver.refusal(setting, load)
            elif name == self.circuit.switch and isinstance(driver, Switch):
                cause = self._switch_refusal(driver, driver.settings, source, setting, load)
            elif isinstance(driver, Amplifier):
                cause = driver.refusal(level, self.circuit.resistance("A", standards))
            elif isinstance(driver, Counter) and level.frequency:
                cause = driver.refusal(level.frequency)
            if name and cause:
                yield Refusal(name, f"{name} ({self.station.instruments[name].model}): {cause}")

    def _switch_refusal(
        self, switch: Switch, settings: object, source: str, setting: Output, load: float
    ) -> str | None:
        size = abs(setting.amplitude)
        volts, amperes = (size, size / load) if setting.unit == "V" else (size * load, size)
        if isinstance(settings, SwitchSettings):
            if setting.unit == "A":
                if settings.dummy_load is None:
                    return (
                        "a live current source must never be opened; switch at an amplifier's voltage input, "
                        "or wire the idle source to a resistor and give it as `dummy_load`"
                    )
                driver = self.drivers.get(source)
                if isinstance(driver, Source) and (cause := driver.refusal(setting, settings.dummy_load)):
                    return f"{source} cannot drive its dummy load: {cause}"
                volts = max(volts, size * settings.dummy_load)
            for asked, rated, unit in (
                (volts, settings.rated_voltage, "V"),
                (amperes, settings.rated_current, "A"),
            ):
                if rated is not None and asked > rated * ROUNDING:
                    return f"{format_quantity(asked, unit, 6)} is above its {Level(rated, unit)} rating"
        return switch.refusal(volts, amperes)

    def problems(self) -> list[str]:
        """For the whole circuit: the first refusal by each standard and instrument."""
        found: dict[str, str] = {}
        for feed in self.circuit.feeds:
            for output in feed.outputs:
                for refusal in self.refusals(feed.source, output):
                    found.setdefault(refusal.by, refusal.cause)
        return list(found.values())
