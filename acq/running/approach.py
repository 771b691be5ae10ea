"""The approach from below: each source's gain at each frequency, before a level near a rating is applied."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ...analysis.records import Floats
from ...config.circuit import Feed, Output
from ...drivers.roles import Source, Switch
from ...sequences.acdc.trace import Trace, headings, trace
from ...sequences.session import Session, Stop
from ..planning.ratings import ROUNDING, WORST_GAIN
from .converters import EXPONENTS, Converters

_AGREE = 1.02
_USUAL_EXPONENT = 1.8
_AIM = 1.005  # of the rating: what the gains' own error leaves of the 102 % that a converter may see


class Gain(NamedTuple):
    source: str
    frequency: float
    relative: float  # to the first source's
    most: float  # the highest level that is safe to ask for


class Survey(NamedTuple):
    gains: list[Gain]
    exponents: dict[str, float]  # by converter
    part: dict[str, float]  # of its rating, at which it gave its
    output: dict[str, float]


class Approach:
    """At four fifths of the rating, where the worst gain error is harmless, against the first source."""

    def __init__(self, converters: Converters, session: Session, seconds: float) -> None:
        """`seconds` is the least length of a step."""
        self._converters, self._session, self._seconds = converters, session, seconds
        self._ratings, self._circuit = converters.ratings, converters.circuit
        self._feeds = [feed for feed in self._circuit.feeds if feed.outputs]
        self.cautions: dict[str, str] = {}  # by the source that each is about, if any
        self._live: str | None = None
        self._asked: dict[str, tuple[Output, Output]] = {}  # by source, with what it read back

    def run(self, rough: Iterable[float | None]) -> Survey:
        """Raises Stop if no level can be shown to be safe.

        The trial has left the first source on the converters, and found their `rough` exponents.
        """
        home = self._feeds[0]
        self._live = home.source
        (_, own), *others = self._places()
        *_, harmless, base = self._rungs(home, own)
        # The exponents come from a step of the size of those that they will be used on.
        lower = harmless.scaled(1 / WORST_GAIN)
        lower = lower if self._ratings.can_apply(home.source, lower) else self._outputs(home, own)[0]
        slowest = max(each.time_constant for each in headings([self._step(home, lower, 2.0)[1]], 2.0))
        self._seconds = max(self._seconds, 1.2 * slowest)
        start = self._step(home, lower)
        before = self._step(home, harmless, then=self._ahead(others))
        exponents = np.array([each or _USUAL_EXPONENT for each in rough])
        if before[0] > 1.05 * start[0]:
            low, high = self._headings([start[1], before[1]])
            exponents = np.clip(np.log(high / low) / math.log(before[0] / start[0]), *EXPONENTS)
        if base != harmless:
            before = self._step(home, base, 3.0)

        gains = {(home.source, own): 1.0}
        for at, (feed, frequency) in enumerate(others):
            gain = 0.0
            for level in dict.fromkeys(self._rungs(feed, frequency)):
                if gain * self._ratings.part(level) > 1:
                    break
                there = self._step(feed, level, then=(home, base))
                after = self._step(home, base, then=self._ahead(others[at + 1 :]))
                early, seen, late = self._headings([before[1], there[1], after[1]])
                inputs = (seen / np.sqrt(early * late)) ** (1 / exponents)
                gain, before = float(inputs.max()) * after[0] / there[0], after
            gains[feed.source, frequency] = gain

        names = list(self._converters.standards)
        parts = self._circuit.stress(base._replace(amplitude=before[0]), self._ratings.station.standards)
        outputs = dict(zip(names, self._headings([before[1]])[0].tolist(), strict=True))
        survey = Survey([], dict(zip(names, exponents.tolist(), strict=True)), parts, outputs)
        bound = self._bound(gains, survey)
        for (source, frequency), gain in gains.items():
            largest = self._ratings.largest[source]
            most = _AIM * abs(largest.amplitude) / self._ratings.part(largest) / (gain * bound)
            survey.gains.append(Gain(source, frequency, gain, most))
        return survey

    def _bound(self, gains: dict[tuple[str, float], float], survey: Survey) -> float:
        """The most that the first source's own gain may be. Nothing here measures a level absolutely.

        It is high if every other source and frequency gives less, or if every converter gives more than
        its `output` says: an amplifier's error is common to all.
        """
        (home, _), *others = gains
        nearest = min(others, key=lambda place: abs(math.log(gains[place])), default=None)
        by_sources = min(max(1 / gains[nearest], 1.0), WORST_GAIN) if nearest else 1.0
        by_outputs = min(
            (survey.output[name] / standard.output) ** (1 / survey.exponents[name]) / survey.part[name]
            for name, standard in self._converters.standards.items()
        )
        full = by_outputs * max(map(self._ratings.part, self._ratings.largest.values()))
        if by_outputs > _AGREE * by_sources and full > _AGREE * _AIM:
            seen = (
                f"every converter gives what its `output` says of a level {by_outputs - 1:.0%} higher, so "
                f"the full level may be {full:.0%} of a rating"
            )
            mend = "Check the sources and any amplifier, or correct each `output` in the station"
            if self._circuit.amplifier or self._circuit.gain != 1 or not nearest or nearest[0] == home:
                raise Stop(f"{seen}. {mend}. The full level was never applied.")
            self.cautions[""] = f"{seen}, and is lowered. {mend}"
        return max(by_sources, by_outputs)

    def _places(self) -> Iterator[tuple[Feed, float]]:
        for feed in self._feeds:
            for frequency in sorted({output.frequency for output in feed.outputs}):
                yield feed, frequency

    def _outputs(self, feed: Feed, frequency: float) -> list[Output]:
        own = (output for output in feed.outputs if output.frequency == frequency)
        return sorted(own, key=lambda output: (abs(output.amplitude), output.amplitude))

    def _rungs(self, feed: Feed, frequency: float) -> list[Output]:
        """Upward. The last two are the highest harmless level, and the lowest on the full level's range."""
        outputs, ratings = self._outputs(feed, frequency), self._ratings
        least, full = outputs[0], outputs[-1]
        harmless = full.scaled(min(ratings.harmless(feed.source) / ratings.part(full), 1.0))
        if not ratings.can_apply(feed.source, harmless):
            harmless = least
        last, wanted = harmless, ratings.range_of(feed.source, full)
        while ratings.range_of(feed.source, last) != wanted:
            last = last.scaled(1.005) if abs(last.amplitude) * 1.005 < abs(full.amplitude) else full
        if (part := ratings.part(last)) > ratings.harmless(feed.source) * ROUNDING:
            self.cautions.setdefault(
                feed.source,
                f"{feed.source} reaches the range of {full} only at {part:.0%} of a rating, so an error of "
                f"that range beyond {1.02 / part - 1:.0%} cannot be found at a harmless level",
            )
        # A sequence that starts a source far lower distrusts it more, as it does a generator.
        return [least] * (0.3 < abs(least.amplitude / harmless.amplitude) < 0.7) + [harmless, last]

    def _ahead(self, places: list[tuple[Feed, float]]) -> tuple[Feed, Output] | None:
        return (places[0][0], self._rungs(*places[0])[0]) if places else None

    def _step(
        self, feed: Feed, level: Output, lengths: float = 1.0, then: tuple[Feed, Output] | None = None
    ) -> tuple[float, Trace]:
        """Gives the level as read back, and the readings. Meanwhile an idle source is set for `then`."""
        session, switch = self._session, self._circuit.switch
        source = session.instrument(feed.source, Source)
        made = self._set(feed, level)
        if feed.source != self._live:
            if switch and feed.route:
                if self._circuit.amplifier or level.unit == "V":  # a current is never driven into an open
                    source.operate()
                    source.wait_settled()
                session.instrument(switch, Switch).select(feed.route)
            else:
                session.instrument(self._live or "", Source).standby()
        source.operate()
        self._live = feed.source
        state = "ac" if made.frequency else "dc+"
        session.step("trial", state, setting=made.amplitude, source=feed.source, hertz=made.frequency)
        source.wait_settled()
        if then and then[0].source != self._live:
            self._set(*then)
        return abs(made.amplitude), trace(session, self._read, lengths * self._seconds)

    def _set(self, feed: Feed, level: Output) -> Output:
        if self._asked.get(feed.source, (None, None))[0] != level:
            self._asked[feed.source] = level, self._session.instrument(feed.source, Source).set(level)
        return self._asked[feed.source][1]

    def _read(self) -> list[float]:
        return list(self._converters.read(self._session).values())

    def _headings(self, traces: list[Trace]) -> Floats:
        """A row for each step, and a column for each converter."""
        return np.maximum(np.transpose([each.levels for each in headings(traces, 1.5)]), 1e-15)
