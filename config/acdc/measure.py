"""The keys of an `acdc` measure, and what follows from them: points, levels and circuits."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, ClassVar, Self

from pydantic import Field, field_validator

from ..certificate import Certificate, Certified
from ..circuit import Circuit, Feed, Load, Output
from ..errors import suggest
from ..instruments import SwitchSettings
from ..measure import Measure, Problem, instrument
from ..quantities import Hertz, Level, Ratio, Seconds, VoltsOrAmperes, format_quantity
from ..standards import MeterStandard, ThermalConverter
from ..station import Station
from ..tomlfile import Key, Model
from .arms import Arm, Converter, Known, arm_problems
from .points import AC_AC_CYCLE, Point, Supply, cycle_of
from .settle import AUTO, FAST_STEP, Settle, settling_time, usual_time
from .tee import AnyTee, TeeArms

EXPONENT_STEPS = (0.995, 1.0, 0.995, 1.0, 0.995)  # of the level: downward, since that may be the rating
FREQUENCY_TOLERANCE = 0.01  # a counter's reading is flagged beyond it
_FIXED = 'or give a fixed time, like settle = "60 s"'
_CALIBRATORS_END = 1.2e6  # Hz; a source that goes higher is a generator

Frequency = Annotated[Hertz, Field(gt=0)]
_Stage = Annotated[str, instrument("voltage-amplifier")]
MOST_UNKNOWNS = 8


class Routes(Model):
    """The switch's route for each source."""

    ac: str = "ac"
    dc: str = "dc"
    rf: str = "rf"


class AcDcMeasure(Measure):
    ac_source: Annotated[str, instrument("source")]
    dc_source: Annotated[str, instrument("source")]
    switch: Annotated[str, instrument("switch")] | None = None
    routes: Routes = Field(default_factory=Routes)
    amplifier: Annotated[str, instrument("amplifier")] | None = None
    ac_amplifier: _Stage | None = None  # between the ac source and the switch
    reference: Arm
    test: Arm
    further_tests: list[Arm] = Field(default_factory=list[Arm])  # a file writes all the unknowns under `test`
    level: VoltsOrAmperes
    frequencies: Annotated[list[Frequency], Field(min_length=1, max_length=1000)]
    pattern: str = "ac dc+ ac dc- ac"
    repeats: Annotated[int, Field(ge=1, le=1_000_000)] = 12
    warm_up: Annotated[Seconds, Field(ge=0, le=604800)] = 1800.0
    settle: Settle = 60.0
    # With settle = "auto": the type A standard uncertainty to reach, and the longest time for one frequency.
    target: Annotated[Ratio, Field(ge=1e-9, le=1e-3)] | None = None
    time_limit: Annotated[Seconds, Field(ge=60, le=21600)] = 3600.0
    readings: Annotated[int, Field(ge=1, le=100_000)] = 5
    nplc: Annotated[float, Field(gt=0, le=1000)] = 10.0
    mains: Annotated[Hertz, Field(ge=45, le=65)] = 50.0
    match_within: Annotated[Ratio, Field(ge=1e-7, le=0.01)] = 100e-6
    bare_difference: bool = False  # report test less reference, and use no certificate
    arrival_checks: list[Converter] = Field(default_factory=list[str])
    # Radio frequency, in two steps: each frequency against this one, and this one against dc.
    reference_frequency: Frequency | None = None
    rf_source: Annotated[str, instrument("source")] | None = None
    rf_amplifier: _Stage | None = None
    counter: Annotated[str, instrument("counter")] | None = None
    tee: AnyTee | None = None

    stand_ins: ClassVar[Mapping[str, object]] = {"frequencies": ["1 kHz"]}

    @field_validator("pattern")
    @classmethod
    def _is_a_pattern(cls, pattern: str) -> str:
        cycle_of(pattern)
        return pattern

    @field_validator("frequencies")
    @classmethod
    def _are_distinct(cls, frequencies: list[float]) -> list[float]:
        for at, frequency in enumerate(frequencies):
            if frequency in frequencies[:at]:
                twice = format_quantity(frequency, "Hz")
                raise ValueError(f"{twice} is listed twice; to measure it again, add a second [[measure]]")
        return frequencies

    @property
    def unit(self) -> str:
        return f"µ{self.level.unit}/{self.level.unit}"

    @property
    def fast(self) -> bool:
        return self.settle == AUTO

    @property
    def arms(self) -> tuple[Arm, ...]:
        return self.reference, self.test, *self.further_tests

    def _keyed_arms(self) -> list[tuple[Key, Arm]]:
        keys: list[Key] = [("reference",), ("test",), *(("further_tests", n) for n in range(MOST_UNKNOWNS))]
        return list(zip(keys, self.arms, strict=False))

    def pairs(self) -> list[Self]:
        """For each unknown, the measure as if it alone stood beside the reference."""
        return [self.model_copy(update={"test": arm, "further_tests": []}) for arm in self.arms[1:]]

    @property
    def subject(self) -> str:
        """For a message. A ranged standard is measured at many levels, so its level is named too."""
        names = ", ".join(arm.title for arm in self.arms[1:])
        return f"{names}, {self.level}" if any(arm.own_range for arm in self.arms[1:]) else names

    def heading(self) -> str:
        return f"{', '.join(arm.title for arm in self.arms[1:])} at {self.level}"

    def loads(self, station: Station) -> tuple[Load, ...]:
        near, far = (self.tee.reference, self.tee.test) if isinstance(self.tee, TeeArms) else (0.0, 0.0)
        tests = (arm.load(station, self.reference.standard, far) for arm in self.arms[1:])
        return self.reference.load(station, self.test.standard, near), *tests

    def converter(self, station: Station, arm: Arm) -> ThermalConverter:
        """With the figures of its range."""
        converter = station.standards[arm.standard]
        assert isinstance(converter, ThermalConverter)
        return converter.on_range(arm.range)

    def stress(self, station: Station, amplitude: float) -> dict[str, float]:
        """The part of each standard's rating that `amplitude` takes."""
        return Circuit((), self.loads(station)).stress(Output(amplitude, self.level.unit), station.standards)

    def ceiling(self, station: Station) -> float:
        """The highest level that the ratings allow; the level itself if that is beyond them already."""
        level = self.level.value
        ceiling = level / max(self.stress(station, level).values()) * (1 - 1e-12)
        switch = station.instruments.get(self.switch or "")
        if isinstance(switch, SwitchSettings) and not self.amplifier:
            rating = switch.rated_voltage if self.level.unit == "V" else switch.rated_current
            ceiling = min(ceiling, rating or math.inf)
        return max(ceiling, level)

    def points(self, station: Station) -> list[Point]:
        """In the order measured. The first is always against dc."""
        level, ceiling, cycle = self.level.value, self.ceiling(station), cycle_of(self.pattern)
        routes = {self.rf_source: self.routes.rf, self.dc_source: self.routes.dc}
        routes[self.ac_source] = self.routes.ac

        def supply(source: str, frequency: float) -> Supply:
            route = routes[source] if self.switch else None
            if not frequency:
                return Supply(source, route, 0.0, level, 0.75 * level, level)
            if source == self.rf_source or frequency > _CALIBRATORS_END:
                # Half the level is harmless even if the generator is set up for a matched load.
                most = min(1.25 * level, ceiling)
                return Supply(source, route, frequency, level / 2, 0.45 * level, most, coarse=True)
            first = min(level, ceiling * (0.9 if self.amplifier or self.ac_amplifier else 0.99))
            most = (1.1 if self.ac_amplifier else 1.02) * level  # room for an amplifier's droop
            return Supply(source, route, frequency, first, 0.75 * level, min(most, ceiling))

        dc = supply(self.dc_source, 0.0)
        if self.reference_frequency is None:
            return [Point(supply(self.ac_source, each), dc, cycle) for each in self.frequencies]
        base = supply(self.ac_source, self.reference_frequency)
        return [Point(base, dc, cycle)] + [
            Point(supply(self.rf_source or self.ac_source, each), base, AC_AC_CYCLE)
            for each in self.frequencies
            if each != self.reference_frequency
        ]

    def circuits(self, station: Station) -> list[Circuit]:
        """One; or two where the generator takes the dc source's place on a switch with two inputs."""
        points = self.points(station)
        groups = [points[:1], points[1:]] if self._swaps_sources else [points]
        return [self._circuit(group, station) for group in groups if group]

    @property
    def _swaps_sources(self) -> bool:
        return len({self.ac_source, self.dc_source, self.rf_source} - {None}) == 3 and (
            self.routes.rf == self.routes.dc
        )

    def _circuit(self, points: Iterable[Point], station: Station) -> Circuit:
        outputs: dict[tuple[str, str | None], list[Output]] = {}
        for supply in dict.fromkeys(each for point in points for each in (point.base, point.ac)):
            outputs.setdefault((supply.source, supply.route), []).extend(
                Output(sign * amplitude, self.level.unit, supply.frequency)
                for amplitude in (supply.most, supply.least)
                for sign in ((1,) if supply.frequency else (1, -1))
            )
        stages = {self.rf_source: self.rf_amplifier, self.ac_source: self.ac_amplifier}
        feeds = tuple(Feed(*way, tuple(each), stages.get(way[0])) for way, each in outputs.items())
        patience = max(self.step_time, 60.0 if self.fast else min(self.warm_up, 60.0))
        return Circuit(
            feeds, self.loads(station), self.switch, self.amplifier, self.counter, patience=patience
        )

    def known(self) -> list[Known]:
        """The standards whose certificates the result needs."""
        if self.bare_difference:
            return []
        known: list[Known] = []
        for side, arm in self._keyed_arms():
            sign = 1 if arm is self.reference else -1
            if sign > 0:
                key = "shunt" if arm.shunt else "resistor" if arm.resistor else "standard"
                known.append(Known(arm.name, sign, (*side, key), None, arm.own_range))
            if arm.partner and not arm.as_pair:
                known.append(Known(arm.standard, sign, (*side, "standard"), arm.partner, arm.range))
        return known

    def certified(self, known: Known, certificate: Certificate, station: Station, at: float) -> Certified:
        """What a certificate says for this measure, at one frequency. Raises ValueError."""
        level, standard = self.level, station.standards[known.name]
        if known.range and not certificate.ranges and len(getattr(standard, "ranges", ())) > 1:
            raise ValueError(
                f'the certificate {certificate.name} needs a column "range", since each has its own δ'
            )
        certificate = certificate.on_range(known.range)
        if known.partner:
            assert isinstance(standard, ThermalConverter)
            rated, heater = standard.on_range(known.range).rated, standard.on_range(known.range).resistance
            own = self.stress(station, level.value)[known.name] * rated.value
            volts = own if rated.unit == "V" else own * heater
            level = Level(volts / heater, "A") if certificate.level_unit == "A" else Level(volts, "V")
            # A converter with a partner meets the level of its certificate only roughly.
            levels = [point.level or 0.0 for point in certificate.points]
            nearest = min(max(level.value, min(levels)), max(levels))
            if math.isclose(nearest, level.value, rel_tol=0.05):
                level = Level(nearest, level.unit)
        elif certificate.quantity not in ("", level.unit):
            raise ValueError(f"the certificate of {known.name} is in {certificate.unit}, not {self.unit}")
        return certificate.at(at, level)

    def problems(self, station: Station, certificates: Mapping[str, Certificate]) -> Iterable[Problem]:
        yield from arm_problems(self._keyed_arms(), self.level.unit, station)
        yield from self._standard_problems(station)
        yield from self._source_problems(station)
        yield from self._fast_problems(station)
        for known in self.known():
            if known.name in certificates:
                for at, frequency in enumerate(self.frequencies):
                    try:
                        self.certified(known, certificates[known.name], station, frequency)
                    except ValueError as error:
                        yield ("frequencies", at), f"{known.name}: {error}"
            elif station.standards[known.name].certificate is None:
                pair = f"set as_pair = true if it counts as one with {known.partner}, " * bool(known.partner)
                yield (
                    known.key,
                    f'"{known.name}" has no certificate; name one in the station, {pair}'
                    "or ask for test less reference with bare_difference = true",
                )

    def _fast_problems(self, station: Station) -> Iterator[Problem]:
        if not self.fast:
            for key in ("target", "time_limit"):
                if key in self.model_fields_set:
                    yield (
                        (key,),
                        'this needs settle = "auto"; with a fixed wait, `repeats` ends each frequency',
                    )
            return
        if self.target is None:
            yield ("settle",), f'"auto" needs an uncertainty to stop at, like target = "0.2 {self.unit}"'
        if self.ac_source == self.dc_source:
            yield (
                ("settle",),
                '"auto" reads right after each transfer, when a single source would still be settling; '
                f"use two sources and a switch, {_FIXED}",
            )
        if self.reference_frequency is not None:
            yield ("settle",), f'"auto" compares ac with dc only; leave out `reference_frequency`, {_FIXED}'
        elif not self.rf_source:
            for at, point in enumerate(self.points(station)):
                if point.ac.coarse:
                    hertz = format_quantity(point.frequency, "Hz")
                    cause = f'{hertz} needs a generator, which settle = "auto" cannot match finely enough'
                    yield ("frequencies", at), f"{cause}; leave it out, {_FIXED}"

    def _standard_problems(self, station: Station) -> Iterator[Problem]:
        for side, arm in self._keyed_arms():
            whole, converter = station.standards[arm.standard], self.converter(station, arm)
            if isinstance(whole, MeterStandard):
                volts = self.stress(station, self.level.value)[arm.standard] * converter.rated.value
                if volts < 0.9 * whole.top_below(arm.range):
                    yield (*side, "range"), f"{self.level} is below the {arm.range} range of {arm.standard}"
            if isinstance(self.tee, TeeArms) and (converter.capacitance is None or arm.partner):
                lacking = (
                    "has no `capacitance` in the station"
                    if not arm.partner
                    else f"has {arm.partner} before it"
                )
                yield ("tee",), f"the rise along an arm cannot be computed, since {arm.standard} {lacking}"
        for at, name in enumerate(self.arrival_checks):
            if all(name != arm.standard for arm in self.arms):
                yield ("arrival_checks", at), f'"{name}" is neither the reference nor the test converter'
            elif getattr(station.standards[name], "ranges", None):
                yield (
                    ("arrival_checks", at),
                    f'"{name}" has ranges, and so no heater that an ohmmeter can reach',
                )

    def _source_problems(self, station: Station) -> Iterator[Problem]:
        if self.rf_source and self.reference_frequency is None:
            yield ("rf_source",), 'this needs a frequency to compare with, like reference_frequency = "1 kHz"'
            return
        if self.amplifier and self.level.unit != "A":
            yield (
                ("amplifier",),
                f"a transconductance amplifier makes a current, but the level is {self.level}",
            )
        if self.rf_amplifier and self.rf_source in (None, self.ac_source, self.dc_source):
            yield (
                ("rf_amplifier",),
                "this lies behind an `rf_source` of its own; or else write `ac_amplifier`",
            )
        for key, stage in (("ac_amplifier", self.ac_amplifier), ("rf_amplifier", self.rf_amplifier)):
            if stage and self.level.unit != "V":
                yield (key,), f"a voltage amplifier makes a voltage, but the level is {self.level}"
        if self.ac_amplifier and self.ac_amplifier == self.rf_amplifier:
            yield ("rf_amplifier",), "one amplifier cannot lie behind two sources"
        points = self.points(station)
        routes = {each.source: each.route for point in points for each in (point.ac, point.base)}
        if self.switch is None:
            if len(routes) > 1:
                yield ("switch",), "two sources need a switch; or name one source for both ac and dc"
            return
        if len(routes) == 1:
            yield ("switch",), "one source makes both ac and dc here, so leave the switch out"
        for point in points:
            if point.ac.route == point.base.route and point.ac.source != point.base.source:
                yield ("routes",), f'{point.ac.source} and {point.base.source} share "{point.ac.route}"'
        switch = station.instruments.get(self.switch)
        if isinstance(switch, SwitchSettings):
            for source, route in routes.items():
                if route and route not in switch.routes:
                    yield (
                        ("switch",),
                        f'"{self.switch}" has no route "{route}" for {source}; add it to the station, '
                        f"or name another under `routes`: {suggest(route, switch.routes)}",
                    )

    @property
    def step_time(self) -> float:
        if self.fast:
            return FAST_STEP
        return self.settle + self.readings * self.reading_time

    @property
    def reading_time(self) -> float:
        return 0.07 + 3 * self.nplc / self.mains  # with autozero

    def steps_for(self, cycle: tuple[str, ...], determinations: int) -> int:
        """Roughly, with those of matching."""
        shared = cycle[0] == cycle[-1]
        return 3 + shared + determinations * (len(cycle) - shared) if determinations else 0

    def duration(self) -> float:
        if self.fast:
            return (
                self.warm_up
                + 8 * FAST_STEP
                + settling_time(self.target, self.time_limit)
                + len(self.frequencies) * usual_time(self.target, self.time_limit)
            )
        steps = self.steps_for(cycle_of(self.pattern), self.repeats)
        if self.reference_frequency is None:
            steps *= len(self.frequencies)
        else:
            others = len(set(self.frequencies) - {self.reference_frequency})
            steps += others * (self.steps_for(AC_AC_CYCLE, self.repeats) + 6)
        return self.warm_up * (1 + self._swaps_sources) + (steps + len(EXPONENT_STEPS)) * self.step_time


MEASURE = AcDcMeasure
