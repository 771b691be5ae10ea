"""Slips of the hand that a trial must find: a wrong range or range resistor, or an amplifier left in."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from ...config.circuit import Circuit, Feed, Load, Output
from ...drivers.roles import VoltageAmplifier
from ...sequences.session import Session, Stop
from ..planning.ratings import HARMLESS
from .converters import OFFSET, Converters, Expected, volts

_RUNGS = (0.7, 0.85, 1.02)  # of the rating that a slip would leave; the first that the source can make
_PLAIN = 0.3  # of that rating; from here its output stands out from the heat of an earlier measurement
_RISE = 10.0  # s, for an output to appear
_APART = 0.07  # how much better a slip must fit than what was asked for
_ALIKE = 0.3  # two settings whose outputs differ by less cannot be told by a nominal `output`
_WRONG_GAINS = (10.0, 5.0)  # of an amplifier, times its own; a smaller error is harmless at the trial's level
_NEVER = "The full level was never applied."


class Slip(NamedTuple):
    asked: Load
    found: Load
    gain: float  # that an amplifier adds, unasked
    mend: str


class Slips:
    """A fifth of 1000 V destroys a standard that is on its 22 mV range. So the level climbs from below."""

    def __init__(self, converters: Converters, session: Session) -> None:
        self._converters, self._session = converters, session
        self._ratings, self._standards = converters.ratings, converters.ratings.station.standards

    def _of_settings(self) -> Iterator[Slip]:
        for load in self._converters.loads:
            for other in load.mistakes(self._standards):
                found = other.setting or "with no range resistor"
                yield Slip(load, other, 1.0, f"as it would {found}. It should be {load.setting}")

    def _of_amplifiers(self, feed: Feed) -> Iterator[Slip]:
        every = (each for circuit in self._session.setup.circuits() for each in circuit.feeds)
        for name in {each.amplifier for each in every if each.source == feed.source} - {feed.amplifier}:
            if isinstance(stage := self._ratings.drivers.get(name or ""), VoltageAmplifier):
                gain = stage.gain(math.inf) * (1 + stage.flatness)
                mend = f"as it would through {name}. Take that out of the path of {feed.source}"
                yield from (Slip(load, load, gain, mend) for load in self._converters.loads)
        for gain in _WRONG_GAINS if feed.amplifier else ():
            mend = f"as if {feed.amplifier} had about {gain:g} times its `gain`. Check how that is set"
            yield from (Slip(load, load, gain, mend) for load in self._converters.loads)

    def _stress(self, slip: Slip, level: Output) -> float:
        return max(Circuit((), (slip.found,)).stress(level.scaled(slip.gain), self._standards).values())

    def climb(self, feed: Feed, top: Output, apply: Callable[[Output], Output], first: bool) -> list[str]:
        """Rules out each slip that would make `top` harmful, at a level which that slip could bear.

        The `first` source shows the settings for all. Raises Stop, and gives warnings.
        """
        slips: list[Slip] = [*(self._of_settings() if first else ()), *self._of_amplifiers(feed)]
        slips = [each for each in slips if self._stress(each, top) > HARMLESS]
        slips.sort(key=lambda each: -self._stress(each, top))
        warnings: list[str] = []
        while slips:
            rungs = (top.scaled(each / self._stress(slips[0], top)) for each in _RUNGS)
            level = next((each for each in rungs if self._ratings.can_apply(feed.source, each)), None)
            if level is None:
                load, _, gain, _ = slips.pop(0)
                what = f"{load.standard} is {load.setting}" if gain == 1 else "no amplifier adds a gain"
                warnings.append(f"{feed.source} cannot go low enough to prove that {what}; check it by eye")
                continue
            level = apply(level)
            outputs = self._risen()
            seen: list[tuple[Slip, Expected, float]] = [
                (slip, self._expected(slip, level), outputs[slip.asked.standard]) for slip in slips
            ]
            if fitting := [each for each in seen if self._fits(*each, level)]:
                slip, _, output = min(fitting, key=lambda each: abs(self._misfit(*each)))
                raise Stop(
                    f"With {level}, {slip.asked.standard} gives {volts(output)}, {slip.mend}. {_NEVER}"
                )
            slips = [slip for slip, would, output in seen[1:] if would.part < _PLAIN or output >= would.least]
        return list(dict.fromkeys(warnings))

    def _expected(self, slip: Slip, level: Output) -> Expected:
        return self._converters.expected_of(slip.found, level.scaled(slip.gain))

    def _misfit(self, slip: Slip, would: Expected, output: float) -> float:
        exponent = self._converters.standards[slip.asked.standard].exponent or 1.8
        return math.log(max(output, 1e-12) / would.likely(exponent))

    def _fits(self, slip: Slip, would: Expected, output: float, level: Output) -> bool:
        if would.part < min(_PLAIN, self._stress(slip, level) / 2) or self._stress(slip, level) < _PLAIN:
            return False
        own = self._converters.expected_of(slip.asked, level)
        exponent = self._converters.standards[slip.asked.standard].exponent
        nearer = output > max(0.75 * would.likely(exponent or 2.0), 1.25 * own.likely(exponent or 1.0))
        return output >= would.least and (output > own.most or nearer)

    def _risen(self) -> dict[str, float]:
        """An output that falls is the heat of the last measurement, which is waited out."""
        session, seconds = self._session, min(_RISE, self._converters.circuit.patience) / 2
        session.wait(seconds)
        outputs = self._converters.read(session)
        for _ in range(12):
            session.wait(seconds)
            before, outputs = outputs, self._converters.read(session)
            full = {name: each.output for name, each in self._converters.standards.items()}
            if all(before[name] - outputs[name] < 0.01 * full[name] for name in outputs):
                break
        return outputs

    def judge(
        self, level: Output, outputs: Mapping[str, float], exponents: Mapping[str, float | None]
    ) -> list[str]:
        """With the exponents known, a neighbouring range shows too. Raises Stop, and gives warnings."""
        warnings: list[str] = []
        worst: tuple[float, Slip] | None = None
        for slip in self._of_settings():
            name, own = slip.asked.standard, self._converters.expected_of(slip.asked, level)
            exponent, seen = exponents[name] or 1.8, max(outputs[name], OFFSET)
            asked, found = (
                math.log(seen / each.likely(exponent)) for each in (own, self._expected(slip, level))
            )
            if abs(asked - found) < _ALIKE:
                if slip.found.resistor not in (None, *(each.resistor for each in self._converters.loads)):
                    continue  # a spare of the same value
                warnings.append(
                    f"{name} gives much the same output {slip.found.setting or 'with no range resistor'} as "
                    f"{slip.asked.setting}, so that slip would go unseen; check it by eye"
                )
            elif abs(asked) > abs(found) + _APART and (worst is None or abs(found) < worst[0]):
                worst = abs(found), slip
        if worst:
            name, mend = worst[1].asked.standard, worst[1].mend
            raise Stop(
                f"With {level}, {name} gives {volts(outputs[name])}, {mend}; if it is, correct its `output` "
                f"in the station. {_NEVER}"
            )
        return warnings
