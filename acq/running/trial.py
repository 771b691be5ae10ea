"""The trial of a circuit at a low level: are these the converters, on the meters, that the station names?"""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import combinations
from typing import NamedTuple

from ...analysis.records import Event
from ...config.circuit import Feed, Output
from ...drivers.roles import Source, Switch, Voltmeter
from ...sequences.session import Session, Stop
from .approach import Approach, Gain
from .converters import ABOVE, BELOW, EXPONENTS, OFFSET, Converters, Expected, volts
from .slips import Slips

_HOTTEST = 1.35  # of a converter's `output`: the most that the full level may be expected to give
_STEADY = 0.02  # the change between two polls
_LONGEST = 90.0  # s, to wait for an output that is still moving
_SAME_WITHIN = 0.12  # of an output in an earlier trial, which may have found the converter warmer
_TOO_HOT = 1.05  # of the rating: beyond the approach's own error, and a day's drift
_PLAINLY = 0.5  # a swap that fits so much worse is ruled out, however rough the `output` is
_APART, _CLEARLY = 0.07, 3.0  # how much worse, and how many times, one way round must fit than the other


class Seen(NamedTuple):
    part: float
    output: float


class Trial:
    """Each source at a fifth of the rating, then one at half. Nothing higher is applied until both fit.

    Where a gain error could take the full level beyond a rating, the approach follows.
    """

    def __init__(self, converters: Converters, session: Session, earlier: Sequence[Event]) -> None:
        """`earlier` are the notes of this run's trials."""
        self._converters, self._session, self._earlier = converters, session, earlier
        self._ratings, self._circuit = converters.ratings, converters.circuit
        self._rise = 0.0  # how long the outputs took to appear
        self._applied, self._began = Output(0.0, "V"), 0.0  # the latest level, and when
        self._settings = {load.standard: load.setting for load in converters.loads}

    def run(self, again: bool = False) -> list[Gain]:
        """Raises Stop, with what was seen and its likely causes. Leaves every source off.

        `again`, in the middle of a sequence, it leaves the meters as they are.
        """
        converters = self._converters
        feeds = [feed for feed in self._circuit.feeds if feed.outputs]
        if not (converters.loads and feeds):
            return []
        self._off()  # a repeat after a fault starts from wherever that left it
        self._rise = 0.0
        converters.hottest = {}
        for load in () if again else converters.loads:
            names = filter(None, (load.standard, load.against))
            largest = max(converters.standards[name].output for name in names)
            self._session.instrument(load.voltmeter or "", Voltmeter).configure(largest, 1.0)
        slips, cautions = Slips(converters, self._session), list[str]()
        for feed in feeds:
            top = self._level(feed, 0.5, 0.9)
            cautions += slips.climb(feed, top, partial(self._apply, feed), feed is feeds[0])
        low = {feed.source: self._try(feed, 0.2, 0.5) for feed in reversed(feeds)}
        high = self._try(feeds[0], 0.5, 0.9)
        found = {
            name: self._project(name, {each: low[each][name] for each in low}, feeds[0].source, high[name])
            for name in converters.standards
        }
        outputs = {name: each.output for name, each in high.items()}
        unseen = slips.judge(self._applied, outputs, found)
        self._compare(high)
        step_time, gains, seen = self._rise / 3, list[Gain](), high
        began = self._session.now()
        if self._ratings.needs_approach:
            approach = Approach(converters, self._session, step_time)
            gains, exponents, parts, outputs = approach.run(found.values())
            cautions += approach.cautions.values()
            found, seen = dict(exponents), {name: Seen(parts[name], outputs[name]) for name in outputs}
            converters.hottest = {n: outputs[n] * (_TOO_HOT / parts[n]) ** exponents[n] for n in outputs}
        self._off()
        alike = self._tell_apart(seen, found) + unseen
        for text in () if again else (*cautions, *alike):
            self._session.warn(text)
        times = {"step_time": step_time, "approach_time": self._session.now() - began}
        self._session.note(
            "trial", outputs=high, gains=gains, warnings=alike, settings=self._settings, **times
        )
        return gains

    def _compare(self, high: Mapping[str, Seen]) -> None:
        """With the same converter in an earlier measure, or before a resume."""
        for note in self._earlier:
            for name, (part, output) in note.data["outputs"].items():
                now = high.get(name)
                if note.data.get("settings", {}).get(name, "") != self._settings.get(name):
                    continue
                if not (now and math.isclose(now.part, part, rel_tol=0.005) and output > 100 * OFFSET):
                    continue
                if abs(change := now.output / output - 1) > _SAME_WITHIN:
                    raise Stop(
                        f"{name} gives {volts(now.output)} at {part:.0%} of its rating, {change:+.0%} from "
                        "its earlier output in this run. Check that it is the same converter, on the same "
                        "meter. The full level was never applied."
                    )

    def _tell_apart(self, seen: Mapping[str, Seen], exponents: Mapping[str, float | None]) -> list[str]:
        """Raises Stop for two meters that fit far better when swapped. Says which two cannot be told.

        Only the ratio of their outputs counts, so an error of the level does not. A differential reading
        is nothing like a whole output, so the wide bounds have found that swap already.
        """
        standards, alike = self._converters.standards, list[str]()
        direct = [load for load in self._converters.loads if not load.against]

        def misfit(read: str, standard: str) -> float:
            expected = standards[standard].output * seen[standard].part ** (exponents[read] or 1.8)
            return math.log(max(seen[read].output, 1e-12) / expected)

        for one, other in combinations(direct, 2):
            a, b = one.standard, other.standard
            own, swapped = abs(misfit(a, a) - misfit(b, b)), abs(misfit(a, b) - misfit(b, a))
            # Far below the rating, `output` says less.
            apart = _APART * max(1.0, *(-math.log(seen[name].part) for name in (a, b)))
            meters = f"{one.voltmeter} and {other.voltmeter}"
            if own > max(_CLEARLY * swapped, swapped + apart):
                raise Stop(
                    f"{meters} read {volts(seen[a].output)} and {volts(seen[b].output)}, which fit the "
                    f"`output` of {b} and {a} far better than that of {a} and {b}. Check for swapped meters, "
                    "or correct each `output` in the station. The full level was never applied."
                )
            if swapped < max(_CLEARLY * own, own + apart) and swapped < own + _PLAINLY:
                alike.append(
                    f"{a} and {b} cannot be told apart by their `output`, so swapped meters would go unseen "
                    f"and turn the difference's sign; check that {meters} are on them in that order"
                )
        return alike

    def _project(self, name: str, low: Mapping[str, Seen], first: str, high: Seen) -> float | None:
        """Two levels give the exponent, which the wide bounds had to leave open."""
        standard, base = self._converters.standards[name], low[first]
        if high.part < 1.5 * base.part or base.output < 10 * OFFSET:
            return standard.exponent
        exponent = math.log(max(high.output, OFFSET) / base.output) / math.log(high.part / base.part)
        exponent = min(max(exponent, EXPONENTS[0]), EXPONENTS[1])
        at_rating = high.output / high.part**exponent
        standards = self._ratings.station.standards
        full = max(self._circuit.stress(level, standards)[name] for level in self._ratings.largest.values())
        ratio = at_rating / standard.output
        if not BELOW * 0.8 <= ratio <= min(ABOVE, _HOTTEST / full**exponent):
            raise Stop(
                f"{name} gives {volts(high.output)} at {high.part:.0%} of its rating, and would give about "
                f"{volts(at_rating)} at the rating, where the station says {volts(standard.output)}. "
                f"Check that it is the right converter{self._as_set(name)}, on the right meter, and its "
                "`rated` and `output`."
            )
        for source, seen in low.items():
            gain = (seen.output / base.output) ** (1 / exponent) * base.part / seen.part
            if gain > _HOTTEST**0.5:
                raise Stop(
                    f"{name} gets {gain:.2f} times as much from {source} as from {first}, at the same level. "
                    "Check the sources' loads, and any amplifier. The full level was never applied."
                )
        return exponent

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
        stress = self._ratings.part(full)
        wanted = min(of_level, of_rating / stress)
        # A source may lack the low range, or be unable to drive the load on it.
        for factor in (1.0, 1.25, 1.6, 2.0, 2.5):
            level = full.scaled(min(wanted * factor, 0.95, self._ratings.harmless(feed.source) / stress))
            if self._ratings.can_apply(feed.source, level):
                return level
        return min(outputs, key=lambda output: abs(output.amplitude))

    def _as_set(self, name: str) -> str:
        return f", {self._settings[name]}" if self._settings[name] else ""

    def _apply(self, feed: Feed, level: Output) -> Output:
        session, source = self._session, self._session.instrument(feed.source, Source)
        self._off(but=feed.source)
        self._applied = level = source.set(level)
        if self._circuit.switch and feed.route:
            session.instrument(self._circuit.switch, Switch).select(feed.route)
        source.operate()
        session.step("trial", "ac" if level.frequency else "dc+", setting=level.amplitude, source=feed.source)
        self._began = session.now()
        source.wait_settled()
        return level

    def _try(self, feed: Feed, of_rating: float, of_level: float) -> dict[str, Seen]:
        level = self._apply(feed, self._level(feed, of_rating, of_level))
        source = self._session.instrument(feed.source, Source)
        expected = self._converters.expected(level)
        outputs = self._settled(expected, self._began)
        source.verify()  # a trip is a fault, and is tried again; it is no evidence against the converter
        if wrong := [name for name, each in expected.items() if not each.least <= outputs[name] <= each.most]:
            raise Stop(self._complaint(wrong, expected, outputs, f"With {level} from {feed.source}"))
        return {name: Seen(each.part, outputs[name]) for name, each in expected.items()}

    def _settled(self, expected: Mapping[str, Expected], began: float) -> dict[str, float]:
        """Polls ever less often, so that a quick converter is quickly done."""
        session, before = self._session, None
        while True:
            outputs = self._converters.read(session)
            waited = session.now() - began
            if before:
                changes = {name: outputs[name] - before[name] for name in outputs}
                steady = all(abs(changes[name]) <= _STEADY * outputs[name] + OFFSET / 10 for name in outputs)
                fits = all(each.least <= outputs[name] <= each.most for name, each in expected.items())
                # An output that is too high and falling is only the heat of the last measurement.
                if any(outputs[name] > each.most and changes[name] >= 0 for name, each in expected.items()):
                    return outputs
                # What the last source left must have had time to fade, before this one gets the credit.
                faded = waited >= (self._rise if fits else self._circuit.patience)
                if (steady and faded) or waited > max(self._circuit.patience, _LONGEST):
                    self._rise = self._rise or waited / 2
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
            f"{name} gives {volts(outputs[name])} on {meters[name]}, where its `output` implies "
            f"{volts(max(expected[name].least, 0.0))} to {volts(expected[name].most)}"
            for name in high or wrong
        )
        if not high and all(outputs[name] < expected[name].least / 10 for name in wrong):
            causes = "an open heater, or a loose lead" + ", or the switch's routes" * (
                len(wrong) == len(expected)
            )
        else:
            causes = "swapped meters, the wrong converter, or a wrong `rated` or `output` in the station"
        causes += "".join(
            f", and that {name} is {self._settings[name]}" for name in wrong if self._settings[name]
        )
        return f"{applied}, {seen}. Check for {causes}. The full level was never applied."
