"""Do the converters answer as they should? Asked first at a low level, and then all through a measurement."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ...config.circuit import Feed, Load, Output
from ...config.quantities import format_quantity
from ...config.standards import ThermalConverter
from ...drivers.faults import InstrumentFault
from ...drivers.roles import Source, Switch, Voltmeter
from ...sequences.session import Session, Stop
from ..planning.ratings import Ratings

_EXPONENTS = (0.9, 2.1)  # from an electronic standard to a multijunction converter
_BELOW, _ABOVE = 0.5, 1.6  # how far a real converter may be from the `output` on its label
_HOTTEST = 1.35  # of that `output`: the most that the full level may be expected to give
_OFFSET = 3e-6  # V, of thermal emfs and the meter's zero
_STEADY = 0.02  # the change between two polls
_LONGEST = 90.0  # s, to wait for an output that is still moving


class Expected(NamedTuple):
    part: float  # of its rating
    least: float
    most: float


class Seen(NamedTuple):
    part: float
    output: float


def _volts(value: float) -> str:
    return format_quantity(value, "V", 3)


class Converters:
    """The thermal converters of one circuit whose outputs are read."""

    def __init__(self, ratings: Ratings) -> None:
        self.ratings, self.circuit = ratings, ratings.circuit
        self.standards: dict[str, ThermalConverter] = {}
        self.loads: list[Load] = []
        for load in self.circuit.loads:
            if load.voltmeter and isinstance(
                standard := ratings.station.standards[load.standard], ThermalConverter
            ):
                self.standards[load.standard] = standard
                self.loads.append(load)
        self.voltmeters = [load.voltmeter or "" for load in self.loads]
        self.direct = {load.voltmeter for load in self.loads if not load.against}  # read a whole output
        self._absent: tuple[float, dict[str, float]] = (math.nan, {})

    def outputs(self, readings: Mapping[str, float]) -> dict[str, float]:
        """By standard, from the meters' readings. A differential one needs its partner's."""
        read = {
            load.standard: readings[load.voltmeter or ""] for load in self.loads if load.voltmeter in readings
        }
        return {
            load.standard: abs(
                read[load.standard] + (load.divider * read[load.against] if load.against else 0)
            )
            for load in self.loads
            if load.standard in read and load.against in (None, *read)
        }

    def expected(self, level: Output, sag: float = 1.0) -> dict[str, Expected]:
        """`sag` is what is left of the level behind a resistance in the source."""
        stress = self.circuit.stress(level, self.ratings.station.standards)
        expected: dict[str, Expected] = {}
        for name, standard in self.standards.items():
            low, high = (
                (standard.exponent - 0.3, standard.exponent + 0.3) if standard.exponent else _EXPONENTS
            )
            least = _BELOW * standard.output * (stress[name] * sag) ** high - _OFFSET
            most = _ABOVE * standard.output * stress[name] ** low + _OFFSET
            expected[name] = Expected(stress[name] * sag, least, most)
        return expected

    def watch(self, readings: Mapping[str, float], level: Output | None, applied_for: float) -> None:
        """Raises for an output that is beyond its converter's, or that has gone."""
        least: dict[str, float] = {}
        if level and applied_for > self.circuit.patience:
            if not 0.95 < abs(level.amplitude) / self._absent[0] < 1.05:
                self._absent = (
                    abs(level.amplitude),
                    {n: each.least / 20 for n, each in self.expected(level).items()},
                )
            least = self._absent[1]
        for name, output in self.outputs(readings).items():
            meter = next(load.voltmeter or "" for load in self.loads if load.standard == name)
            if output > _ABOVE * self.standards[name].output:
                cause = f"{name} gives {_volts(output)}, far above its {_volts(self.standards[name].output)}"
                raise too_hot(f"{cause} at the rating")
            if output < least.get(name, 0.0):
                cause = f"{name} gives only {_volts(output)} with {level} applied"
                raise InstrumentFault(meter, f"{cause}: a source has tripped, or a heater or a lead is open")


def too_hot(cause: str) -> Stop:
    """Not a fault, since a repeat would heat the converter again."""
    return Stop(f"{cause}, so the level is not tried again. Check the sources, any amplifier, and the meter")


class Trial:
    """Each source at a fifth of the rating, then one at half. Nothing higher is applied until both fit."""

    def __init__(self, converters: Converters, session: Session) -> None:
        self._converters, self._session = converters, session
        self._ratings, self._circuit = converters.ratings, converters.circuit
        self._rise = 0.0  # how long the outputs took to appear

    def run(self, _: bool = False) -> None:
        """Raises Stop, with what was seen and its likely causes. Leaves every source off."""
        converters = self._converters
        feeds = [feed for feed in self._circuit.feeds if feed.outputs]
        if not (converters.loads and feeds):
            return
        self._off()  # a repeat after a fault starts from wherever that left it
        self._rise = 0.0
        for load in converters.loads:
            names = filter(None, (load.standard, load.against))
            largest = max(converters.standards[name].output for name in names)
            self._session.instrument(load.voltmeter or "", Voltmeter).configure(largest, 1.0)
        low = {feed.source: self._try(feed, 0.2, 0.5) for feed in reversed(feeds)}
        high = self._try(feeds[0], 0.5, 0.9)
        self._off()
        for name in converters.standards:
            self._project(
                name, {source: seen[name] for source, seen in low.items()}, feeds[0].source, high[name]
            )

    def _project(self, name: str, low: Mapping[str, Seen], first: str, high: Seen) -> None:
        """Two levels give the exponent, which the wide bounds had to leave open."""
        standard, base = self._converters.standards[name], low[first]
        if high.part < 1.5 * base.part or base.output < 10 * _OFFSET:
            return
        exponent = math.log(max(high.output, _OFFSET) / base.output) / math.log(high.part / base.part)
        exponent = min(max(exponent, _EXPONENTS[0]), _EXPONENTS[1])
        at_rating = high.output / high.part**exponent
        standards = self._ratings.station.standards
        full = max(self._circuit.stress(level, standards)[name] for level in self._ratings.largest.values())
        ratio = at_rating / standard.output
        if not _BELOW * 0.8 <= ratio <= min(_ABOVE, _HOTTEST / full**exponent):
            raise Stop(
                f"{name} gives {_volts(high.output)} at {high.part:.0%} of its rating, and would give about "
                f"{_volts(at_rating)} at the rating, where the station says {_volts(standard.output)}. "
                "Check that it is the right converter, on the right meter, and its `rated` and `output`."
            )
        for source, seen in low.items():
            gain = (seen.output / base.output) ** (1 / exponent) * base.part / seen.part
            if gain > _HOTTEST**0.5:
                raise Stop(
                    f"{name} gets {gain:.2f} times as much from {source} as from {first}, at the same level. "
                    "Check the sources' loads, and any amplifier. The full level was never applied."
                )

    def _off(self, but: str | None = None) -> None:
        for name in self._ratings.largest:
            if name != but:
                self._session.instrument(name, Source).standby()
        if self._circuit.switch and but is None:
            self._session.instrument(self._circuit.switch, Switch).open()

    def _level(self, feed: Feed, of_rating: float, of_level: float) -> Output:
        frequency = min(output.frequency for output in feed.outputs)
        outputs = [output for output in feed.outputs if output.frequency == frequency]
        full = max(outputs, key=lambda output: output.amplitude)
        stress = max(self._circuit.stress(full, self._ratings.station.standards).values())
        wanted = min(of_level, of_rating / stress)
        # A source may lack the low range, or be unable to drive the load on it.
        for factor in (1.0, 1.25, 1.6, 2.0, 2.5):
            level = full.scaled(min(wanted * factor, 0.95))
            if next(self._ratings.refusals(feed.source, level), None) is None:
                return level
        return min(outputs, key=lambda output: abs(output.amplitude))

    def _try(self, feed: Feed, of_rating: float, of_level: float) -> dict[str, Seen]:
        session, source = self._session, self._session.instrument(feed.source, Source)
        self._off(but=feed.source)
        level = source.set(self._level(feed, of_rating, of_level))
        if self._circuit.switch and feed.route:
            session.instrument(self._circuit.switch, Switch).select(feed.route)
        source.operate()
        session.step("trial", "ac" if level.frequency else "dc+", setting=level.amplitude, source=feed.source)
        began = session.now()
        source.wait_settled()
        sag = 1.0
        if level.unit == "V":
            load = self._ratings.load("V") + getattr(self._ratings.drivers[feed.source], "resistance", 0.0)
            sag = 1 / (1 + source.series_resistance(level) / load)
        expected = self._converters.expected(level, sag)
        outputs = self._settled(expected, began)
        source.verify()  # a trip is a fault, and is tried again; it is no evidence against the converter
        if wrong := [name for name, each in expected.items() if not each.least <= outputs[name] <= each.most]:
            raise Stop(self._complaint(wrong, expected, outputs, f"With {level} from {feed.source}"))
        return {name: Seen(each.part, outputs[name]) for name, each in expected.items()}

    def _settled(self, expected: Mapping[str, Expected], began: float) -> dict[str, float]:
        """Polls ever less often, so that a quick converter is quickly done."""
        session, meters = self._session, self._converters.voltmeters
        before = None
        while True:
            outputs = self._converters.outputs(dict(zip(meters, session.read(*meters), strict=True)))
            waited = session.now() - began
            if before:
                changes = {name: outputs[name] - before[name] for name in outputs}
                steady = all(abs(changes[name]) <= _STEADY * outputs[name] + _OFFSET / 10 for name in outputs)
                fits = all(each.least <= outputs[name] <= each.most for name, each in expected.items())
                # An output that is too high and falling is only the heat of the last measurement.
                if any(outputs[name] > each.most and changes[name] >= 0 for name, each in expected.items()):
                    return outputs
                # What the last source left must have had time to fade, before this one gets the credit.
                if steady and waited >= (self._rise if fits else self._circuit.patience):
                    self._rise = self._rise or waited / 2
                    return outputs
                if waited > max(self._circuit.patience, _LONGEST):
                    return outputs
            before = outputs
            session.wait(max(0.05, waited / 2))

    def _complaint(
        self,
        wrong: Sequence[str],
        expected: Mapping[str, Expected],
        outputs: Mapping[str, float],
        applied: str,
    ) -> str:
        meters = {load.standard: load.voltmeter for load in self._converters.loads}
        # One that is too high ends the trial at once, before the others have had time to rise.
        high = [name for name in wrong if outputs[name] > expected[name].most]
        seen = "; ".join(
            f"{name} gives {_volts(outputs[name])} on {meters[name]}, where its `output` implies "
            f"{_volts(max(expected[name].least, 0.0))} to {_volts(expected[name].most)}"
            for name in high or wrong
        )
        if not high and all(outputs[name] < expected[name].least / 10 for name in wrong):
            causes = "an open heater, or a loose lead" + ", or the switch's routes" * (
                len(wrong) == len(expected)
            )
        else:
            causes = "swapped meters, the wrong converter, or a wrong `rated` or `output` in the station"
        return f"{applied}, {seen}. Check for {causes}. The full level was never applied."
