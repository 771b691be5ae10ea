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
from ...drivers.roles import AcDcMeter, Amplifier, Counter, Source, Switch, VoltageAmplifier

ROUNDING = 1 + 1e-12
WORST_GAIN = 1.25  # that a source or an amplifier is taken to have, until it has been measured
HARMLESS = 1.02 / WORST_GAIN  # the part of a rating that may be asked of such a source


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

    def part(self, level: Output) -> float:
        """Of the rating of the standard that it loads most."""
        return max(self.circuit.stress(level, self.station.standards).values(), default=0.0)

    @cached_property
    def needs_approach(self) -> bool:
        return any(self.part(level) > self.harmless(source) for source, level in self.largest.items())

    def harmless(self, source: str) -> float:
        """The part of a rating that may be asked of a source whose gain has not been measured."""
        stage = self._stage(source)
        return HARMLESS / (1 + stage.flatness) if stage else HARMLESS

    def _stage(self, source: str) -> VoltageAmplifier | None:
        name = next((feed.amplifier for feed in self.circuit.feeds if feed.source == source), None)
        return stage if isinstance(stage := self.drivers.get(name or ""), VoltageAmplifier) else None

    def setting(self, source: str, level: Output) -> Output:
        """It allows for the resistance of the range that it falls on.

        Where that would take it to a range with another resistance, it does not, and gives less than `level`.
        """
        unit, driver = "V" if self.circuit.amplifier else level.unit, self.drivers.get(source)
        ohms = driver.resistance if isinstance(driver, Source) else 0.0
        plain = Output(level.amplitude / self._gain(source, level.unit, ohms), unit, level.frequency)
        ohms = self._resistance(source, plain)
        raised = plain._replace(amplitude=level.amplitude / self._gain(source, level.unit, ohms))
        return raised if self._resistance(source, raised) == ohms else plain

    def level(self, source: str, setting: Output, unit: str) -> Output:
        gain = self._gain(source, unit, self._resistance(source, setting))
        return Output(setting.amplitude * gain, unit, setting.frequency)

    def reached(self, source: str, level: Output) -> Output:
        """What the standards get when `level` is asked for."""
        return self.level(source, self.setting(source, level), level.unit)

    def can_apply(self, source: str, level: Output) -> bool:
        return next(self.refusals(source, level), None) is None

    def range_of(self, source: str, level: Output) -> object:
        """None for a level that cannot be applied."""
        driver = self.drivers.get(source)
        if isinstance(driver, Source) and self.can_apply(source, level):
            return driver.range_of(self.setting(source, level))
        return None

    def _falls_short(self, source: str, level: Output) -> bool:
        return abs(self.reached(source, level).amplitude) < 0.999 * abs(level.amplitude)

    def _resistance(self, source: str, setting: Output) -> float:
        driver = self.drivers.get(source)
        if not isinstance(driver, Source):
            return 0.0
        # A driver need not know the range of a setting that it refuses.
        known = setting.unit == "V" and driver.refusal(setting, math.inf) is None
        return driver.series_resistance(setting) if known else driver.resistance

    def _gain(self, source: str, unit: str, ohms: float) -> float:
        if stage := self._stage(source):
            return stage.gain(self.load(unit)) / (1 + ohms / stage.input_resistance)
        amplifier = self.drivers.get(self.circuit.amplifier or "")
        if isinstance(amplifier, Amplifier):
            return amplifier.gain(self.largest_amplitude)
        return self.circuit.gain / (1 + ohms / self.load(unit) if unit == "V" else 1.0)

    def refusals(self, source: str, level: Output) -> Iterator[Refusal]:
        """Everything that `level` would be too much for."""
        if not (math.isfinite(level.amplitude) and math.isfinite(level.frequency)):
            yield Refusal(source, f"{source} was asked for a level that is not a number")
            return
        standards = self.station.standards
        loads = {load.standard: load for load in self.circuit.loads}
        for name, part in self.circuit.stress(level, standards).items():
            if not part <= ROUNDING:
                rated = (loads[name].as_set(standards) if name in loads else standards[name]).rated
                where = f" {loads[name].setting}".rstrip() if name in loads else ""
                own = format_quantity(part * rated.value, rated.unit, 6)
                applied = f"{level} is" if str(level).lstrip("-").startswith(own) else f"{level} gives {own},"
                yield Refusal(name, f"{applied} above the {rated} rating of {name}{where}")
        if self.circuit.amplifier and self.circuit.amplifier not in self.drivers:
            return
        setting, load, stage = self.setting(source, level), self.load(level.unit), self._stage(source)
        stages = [feed.amplifier for feed in self.circuit.feeds if feed.source == source]
        meters = {each.voltmeter: each for each in self.circuit.loads if each.locked}
        circuit = self.circuit
        for name in (source, circuit.switch, circuit.amplifier, circuit.counter, *stages, *meters):
            driver, cause = self.drivers.get(name or ""), None
            if name == source and isinstance(driver, Source):
                cause = driver.refusal(setting, stage.input_resistance if stage else load)
            elif name == self.circuit.switch and isinstance(driver, Switch):
                cause = self._switch_refusal(
                    driver, driver.settings, source, level if stage else setting, load
                )
            elif isinstance(driver, VoltageAmplifier):
                cause = driver.refusal(level, load)
            elif isinstance(driver, AcDcMeter):
                ohms = Circuit((), (meters[name],)).resistance("A", standards) if level.unit == "A" else 1.0
                cause = driver.input_refusal(level.scaled(ohms)._replace(unit="V"))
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
        for source, level in self.largest.items():
            if not found.get(source) and self._falls_short(source, level):
                ohms = format_quantity(self._resistance(source, self.setting(source, level)), "Ω")
                reached = format_quantity(self.reached(source, level).amplitude, "V", 3)
                found[source] = (
                    f"{source} ({self.station.instruments[source].model}) cannot put {level} on "
                    f"{format_quantity(self.load('V'), 'Ω', 3)}: that range has {ohms} in series, so the "
                    f"standards would get {reached}, and a setting that makes up for it is on another range. "
                    "Choose another level, or put a buffer amplifier behind the source"
                )
        return list(found.values())
