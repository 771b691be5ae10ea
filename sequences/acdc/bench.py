"""The sources, switch and meters of an ac-dc transfer, worked one step at a time."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...analysis.acdc.points import whole_outputs
from ...config.acdc.arms import Arm
from ...config.acdc.measure import FREQUENCY_TOLERANCE, AcDcMeasure
from ...config.acdc.points import Point, Supply
from ...config.circuit import Output
from ...config.quantities import format_quantity
from ...config.standards import ThermalConverter
from ...drivers.roles import Counter, Source, Switch, Voltmeter
from ..session import Session
from .meters import RIPPLE_ALLOWED, ROUGH_RIPPLE, largest_reading, ripple, whole_periods
from .watch import Watch

# For the longest reading that allows them, the readings in a wait: both as parts of it, counted from its end.
_LOOKS = ((0.2, (0.75, 0.5, 0.25)), (0.45, (0.5,)))


class Step(NamedTuple):
    number: int
    phase: str
    state: str
    time: float  # the middle of its readings
    setting: float  # a magnitude, as read back
    outputs: tuple[float, ...]  # the reference's, then each unknown's, in volts


class TransferBench:
    """Use it only inside `Session.attempt`. `ac_level` and `base_level` are what steps will ask for."""

    def __init__(self, settings: AcDcMeasure, session: Session, point: Point) -> None:
        self.settings, self.session = settings, session
        self.aim_at(point)
        self.meters = [arm.voltmeter for arm in settings.arms]
        self.steps: list[Step] = []  # of the work in hand; whoever begins some clears it
        self.warm_at = 0.0  # when the warm-up ends
        self._connected: str | None = None  # the source that is on the converters
        self._asked: dict[str, Output] = {}
        self._made: dict[str, Output] = {}
        self._unsettled: set[str] = set()
        self._metering: list[float] = []  # what the meters were last configured for
        self._flagged: float | None = None  # the frequency that the counter was last warned of
        self.watches = [Watch(f"{arm.standard} on {arm.voltmeter}") for arm in settings.arms]
        self._measuring: str | None = None  # the state, while the step in hand is one that counts
        self._latest: tuple[float, ...] = ()  # the last outputs read
        self._transferred: float | None = None  # when, until the first reading after it

    def aim_at(self, point: Point) -> None:
        """Go on to another frequency against the same base. Nothing is sent until the next step."""
        trials = self.session.notes("trial")
        self.point = point.approached(trials[-1].data["gains"] if trials else ())
        self.ac_level, self.base_level = self.point.ac.first, self.point.base.first

    def energise(self) -> None:
        """From any state, a fault's too: the base on the converters, and ac waiting beside it."""
        point, idle = self.point, set(self._asked) - {self.point.ac.source, self.point.base.source}
        self._connected = self._measuring = self._transferred = None
        if self.settings.switch:
            self._switch().open()
        for name in sorted(idle):
            self._source(name).standby()
        self._asked.clear()
        if not self.single_source:
            self.program("ac")
        self.program(point.bases[0])
        # The route first: a current source is never switched on into an open circuit.
        if point.base.route:
            self._switch().select(point.base.route)
        for name in self._asked:
            self._source(name).operate()
        self._connected = point.base.source
        self._wait_settled(point.base.source)

    @property
    def single_source(self) -> bool:
        return self.point.ac.source == self.point.base.source

    @property
    def base_in_hand(self) -> str:
        """The state of the base that its source is set for, so that it need not be reversed."""
        asked = self._asked.get(self.point.base.source)
        return self.point.bases[asked is not None and asked.amplitude < 0]

    def is_connected(self, state: str) -> bool:
        """Whether the source of this state is the one on the converters."""
        return self._connected == self.point.supply(state).source

    def made(self, state: str) -> float:
        """The magnitude that this state's source last read back."""
        return abs(self._made[self.point.supply(state).source].amplitude)

    def program(self, state: str, scale: float = 1.0) -> None:
        """Set a source for a state, wherever it is connected. Nothing is sent if it is set already."""
        supply, output = self.point.supply(state), self._output(state, scale)
        if self._asked.get(supply.source) != output:
            self._asked.pop(supply.source, None)
            self._unsettled.add(supply.source)
            self._made[supply.source] = self._source(supply.source).set(output)
            self._asked[supply.source] = output

    def make_ready(self, state: str, scale: float = 1.0) -> None:
        self.program(state, scale)
        self._wait_settled(self.point.supply(state).source)

    def apply(self, phase: str, state: str, scale: float = 1.0, wide: bool = False) -> int:
        """Put a state on the converters, from a source that has settled, and begin its step.

        `wide` opens the switch first, so that the gap is wider by the time of a transfer's commands.
        """
        supply, output = self.point.supply(state), self._output(state, scale)
        before = self._asked.get(supply.source)
        # Only a reversal, or a source that has no partner, is changed on the converters.
        in_place = self.single_source or (before is not None and before.amplitude * output.amplitude < 0)
        if self.is_connected(state) and before != output and not in_place:
            other = self.point.bases[0] if state == "ac" else "ac"
            self.make_ready(other)
            self._transfer(self.point.supply(other))
        self.make_ready(state, scale)
        watched, asked = self._measuring is not None, self.session.now()
        number = self.begin(phase, state)
        if self._transfer(supply, wide) and watched and phase in ("measure", "settling"):
            self._transferred = asked
        return number

    def begin(self, phase: str, state: str, **details: object) -> int:
        """Begin a step with whatever is on the converters."""
        ended, self._transferred = self._measuring, None
        self._measuring = state if phase == "measure" else None
        for watch, output in zip(self.watches, self._latest, strict=False):
            if ended:
                watch.ended(ended, output)
            if phase not in ("measure", "settling"):
                watch.interrupt()
        return self.session.step(
            phase,
            state,
            level=self.settings.level.value,
            frequency=self.point.frequency,
            setting=self._made[self.point.supply(state).source].amplitude,
            **details,
        )

    def step(self, phase: str, state: str, then: str | None = None, scale: float = 1.0) -> Step:
        """Apply, wait and read. Meanwhile the idle source is set for `then`, the state that will follow."""
        self.configure_meters()
        settings, session = self.settings, self.session
        watched = phase == "measure" and settings.settle > 3 * settings.reading_time
        number = self.apply("settling" if watched else phase, state, scale)
        due = session.now() + settings.settle
        if watched:
            self.read()  # at once, for the transfer's dip
        reading = session.now() + settings.settle - due
        if then and not self.is_connected(then):
            self.program(then)
        # Further readings show whether the wait is long enough. They end before it does.
        fitting = [looks for most, looks in _LOOKS if watched and reading < most * settings.settle]
        for left in fitting[0] if fitting else ():
            session.wait(due - left * settings.settle - session.now())
            self.read()
        session.wait(due - session.now())
        if watched:
            number = self.begin(phase, state, applied_at=due - settings.settle)
        began = self.session.now()
        outputs = self.read(self.settings.readings)
        self.steps.append(
            Step(number, phase, state, (began + self.session.now()) / 2, self.made(state), outputs)
        )
        return self.steps[-1]

    def read(self, readings: int = 1) -> tuple[float, ...]:
        """The mean outputs, all over the same intervals."""
        read = np.array([self.session.read(*self.meters) for _ in range(readings)])
        whole = np.abs(whole_outputs(read.mean(axis=0), [arm.divider for arm in self.settings.arms]))
        outputs = tuple(np.maximum(whole, 1e-15).tolist())  # a dead output still has a logarithm
        self._watch(read.T.tolist(), outputs)
        return outputs

    def _watch(self, readings: Sequence[Sequence[float]], outputs: tuple[float, ...]) -> None:
        before, self._latest = self._latest, outputs
        transferred, self._transferred = self._transferred, None
        for place, watch in enumerate(self.watches):
            if transferred is not None:
                watch.transferred(1 - outputs[place] / before[place], self.session.now() - transferred)
            for reading in readings[place] if self._measuring else ():
                watch.read(reading)

    def configure_meters(self, nplc: float | None = None, roughly: bool = False) -> None:
        """Fixed ranges, and readings over whole periods of this point's ripple; `roughly`, a short one."""
        settings, station = self.settings, self.session.setup.station
        meters = [self.session.instrument(name, Voltmeter) for name in self.meters]
        nplc, allowed = (1.0, ROUGH_RIPPLE) if roughly else (nplc or settings.nplc, RIPPLE_ALLOWED)
        key = [nplc, allowed, self.point.frequency, self.point.base.frequency]
        if key == self._metering:
            return
        largest = [largest_reading(settings, station, arm) for arm in settings.arms]
        frequencies = [each for each in key[2:] if each]
        cycles = whole_periods(
            nplc, settings.mains, frequencies, list(zip(meters, largest, strict=True)), allowed
        )
        for meter, volts, each in zip(meters, largest, cycles, strict=True):
            meter.configure(volts, each)
        self._metering = key
        if (
            not roughly
            and max(ripple(each / settings.mains, frequencies) for each in cycles) > RIPPLE_ALLOWED
        ):
            self.session.warn(
                f"{self.point}: the voltmeters cannot integrate over whole periods, so ripple will add "
                "to the scatter; choose a whole number of hertz"
            )

    def count_frequency(self) -> None:
        """With ac on the converters. The reading is recorded with the step."""
        if self.settings.counter:
            counter = self.session.instrument(self.settings.counter, Counter)
            counter.configure(self.point.frequency)
            counted = counter.measure_frequency().value
            if (
                abs(counted / self.point.frequency - 1) > FREQUENCY_TOLERANCE
                and self._flagged != self.point.frequency
            ):
                self._flagged = self.point.frequency
                self.session.warn(f"{self.point}: the counter reads {format_quantity(counted, 'Hz', 6)}")

    def converter(self, arm: Arm) -> ThermalConverter:
        return self.settings.converter(self.session.setup.station, arm)

    def _output(self, state: str, scale: float) -> Output:
        level = self.ac_level if state == "ac" else math.copysign(self.base_level, -(state == "dc-"))
        return Output(level * scale, self.settings.level.unit, self.point.supply(state).frequency)

    def _transfer(self, supply: Supply, wide: bool = False) -> bool:
        """Gives whether the switch was moved."""
        moved = False
        if supply.route and not self.single_source:
            # The gap of a transfer leaves a dip, which cancels only if every step has the same one. So where
            # a pattern has steps with no change of source, every step begins by opening the switch.
            if wide or _stays_on_a_source(self.point.cycle):
                self._switch().open()
                self._connected = None
            if self._connected != supply.source:
                self._switch().select(supply.route)
                moved = True
        self._connected = supply.source
        return moved

    def _wait_settled(self, name: str) -> None:
        if name in self._unsettled:
            self._source(name).wait_settled()
            self._unsettled.discard(name)

    def _source(self, name: str) -> Source:
        return self.session.instrument(name, Source)

    def _switch(self) -> Switch:
        return self.session.instrument(self.settings.switch or "", Switch)


def _stays_on_a_source(cycle: Sequence[str]) -> bool:
    chain = [state == "ac" for state in (cycle[1:] if cycle[0] == cycle[-1] else cycle)]
    return any(chain[at] == chain[at - 1] for at in range(len(chain)))
