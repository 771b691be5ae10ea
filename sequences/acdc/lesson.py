"""Steps that are read throughout, and the lesson in which they show how the converters respond."""

import math
from collections.abc import Sequence

import numpy as np

from ...analysis.acdc.fast.learning import rough_time_constant
from ...analysis.acdc.fast.reading import SIGNS, Learnt, learn, run_of
from ...config.acdc.measure import AcDcMeasure
from ...config.acdc.points import Point
from ...config.acdc.settle import FAST_STEP
from ..session import Session, Stop
from .bench import Step
from .matching import Comparison, trim
from .meters import RIPPLE_ALLOWED, ripple
from .protocol import PLAUSIBLE_EXPONENTS, TransferProtocol
from .settling import LONGEST_STEP

LOW = 0.995  # of the level, in the steps that teach: downward, since the level may be the rating
LESSON = (("dc+", 1.0), ("ac", 1.0), ("dc+", LOW), ("ac", 1.0), ("dc+", 1.0), ("ac", 1.0))
LESSON_STEP, FEWEST_TO_LEARN = 28.0, 10  # seconds and readings, at least; a shorter step hides the slow tails
LESSON_TRIES = 4
TIME_CONSTANTS = 3.0  # in a step: a shorter one is mostly dip, and a longer one mostly random walk
FEWEST_READINGS = 6  # in a step
POOR_FIT, USELESS_FIT = 2e-3, 2e-2  # the part of a step that the response leaves unexplained
FAR_OFF = 0.015  # a mismatch that leaves more in the slow tails than the fit should be asked to follow
CALM, CALM_WITHIN = 2e-6, 600.0  # the outputs' relative change in a second, and the longest wait for it


class LearningProtocol(TransferProtocol):
    """What the fast protocol does before its first point, and the steps that it makes its points of."""

    def __init__(self, settings: AcDcMeasure, session: Session) -> None:
        super().__init__(settings, session)
        self._pairs = settings.pairs()  # each unknown is learnt and fitted beside the reference alone
        self._learnt: list[Learnt] = []
        self._step_time = FAST_STEP
        self._wide = False  # whether the next transfers are to have a wider gap
        self._commands = math.inf  # seconds that an ordinary transfer takes
        self._due = 0.0  # the next transfer
        self._polarity = "dc+"  # of the next dc step
        self._trimmed: tuple[float, float] | None = None  # levels that wait for their sources to be idle
        self._lean = 0.0  # what dc+ adds to the mismatch of its determination, as far as it is known

    @property
    def learnt(self) -> Learnt:
        """With the first unknown, on which ac is matched."""
        return self._learnt[0]

    @property
    def _as_noted(self) -> dict[str, object]:
        noted: dict[str, object] = {"learnt": self.learnt}
        return noted | {"further_learnt": self._learnt[1:]} if self._learnt[1:] else noted

    def while_warming(self) -> None:
        self.learn_response()

    def learn_response(self) -> None:
        """Once for all frequencies, from small steps."""
        settings, session, bench = self.settings, self.session, self.bench
        # An earlier release did not learn the delay, and its steps were too short for the tails.
        if noted := [note for note in self.notes("response") if len(note.data["learnt"]) > 2]:
            data = noted[-1].data
            every = [data["learnt"], *data.get("further_learnt", ())]
            self._learnt = [Learnt.from_note({"learnt": each}) for each in every]
            self._step_time = data["step_time"]
            return
        if unused := [
            f"`{key}`" for key in ("pattern", "repeats", "readings") if key in settings.model_fields_set
        ]:
            session.warn(f'settle = "auto" chooses its own steps, and does not use {", ".join(unused)}')
        # At a frequency whose ripple does not call for longer readings, and where a source is at its best.
        seconds = settings.nplc / settings.mains

        def trouble(point: Point) -> tuple[float, float]:
            return max(ripple(seconds, [point.frequency]), RIPPLE_ALLOWED), abs(
                math.log(point.frequency / 1e3)
            )

        bench.aim_at(min(self.points, key=trouble))
        least = LESSON_STEP
        for _ in range(LESSON_TRIES):
            self.show("learning the converters' response")
            steps, reading, settling = self.attempt(lambda least=least: self.lesson(least))
            numbers = [step.number for step in steps]
            record = session.record(numbers[0])
            self._learnt = [learn(record, pair, numbers) for pair in self._pairs]
            slowest = max(each.response.time_constant for pair in self._learnt for each in pair.channels)
            blind = max(pair.blind for pair in self._learnt)
            least = min(TIME_CONSTANTS * slowest + 2 * blind, LONGEST_STEP)
            if self._step_time < 0.7 * least:
                continue
            self.judge_response()
            seen = self.compare(steps[-2:])
            if abs(seen.mismatch) < FAR_OFF:
                break
            trim(bench, seen, steps[-1].setting)
            least = max(least, LESSON_STEP)
        else:
            raise Stop(
                f"the converters' response was not learnt in {LESSON_TRIES} tries; give `settle` a time"
            )
        # A source that is slower than the converters sets the pace.
        fewest = FEWEST_READINGS + round(blind / reading)
        count = max(fewest, math.ceil(least / reading), math.ceil(settling / reading) + 1)
        self._step_time = count * reading + 2 * _slack(reading)
        session.note("response", steps=numbers, step_time=self._step_time, **self._as_noted)

    def lesson(self, least: float) -> tuple[list[Step], float, float]:
        """Also gives the seconds that a reading takes, and that the ac source took to settle.

        The first step is read until it shows how long the steps should be.
        """
        bench, session = self.bench, self.session
        bench.configure_meters()
        self.calm_down()
        began = session.now()
        number = bench.apply("response", "ac", LOW)
        settling, began = session.now() - began, session.now()
        times, outputs = [began], [bench.read()]
        bench.program(LESSON[0][0])
        while True:
            times.append(session.now())
            if len(outputs) >= FEWEST_TO_LEARN and times[-1] - began >= max(least, settling):
                slowest = max(
                    rough_time_constant(np.array(times[1:]), each) for each in np.transpose(outputs)
                )
                if times[-1] - began >= min(2 * TIME_CONSTANTS * slowest, LONGEST_STEP):
                    break
            outputs.append(bench.read())
        reading = float(np.median(np.diff(times)))
        self._step_time, self._due = len(outputs) * reading + 2 * _slack(reading), session.now()
        steps = [Step(number, "response", "ac", began, bench.made("ac"), outputs[-1])]
        for (state, scale), then in zip(LESSON, [*LESSON[1:], (self._polarity, 1.0)], strict=True):
            steps.append(self.step("response", state, *then, scale=scale))
        self._last = None
        return steps, reading, settling

    def judge_response(self) -> None:
        channels = [self.learnt.channels[0], *(pair.channels[1] for pair in self._learnt)]
        for arm, (response, n, u) in zip(self.settings.arms, channels, strict=True):
            unexplained = f"{response.misfit:.1%} of a step of {arm.standard} follows no sum of lags"
            mend = "switch off any filter, and check the sources' noise, or give `settle` a time"
            if not response.misfit < USELESS_FIT:
                raise Stop(f"{unexplained}; {mend}")
            found = f"the exponent of {arm.standard} came out as {n:.3f} ± {u:.3f}"
            if not PLAUSIBLE_EXPONENTS[0] <= n <= PLAUSIBLE_EXPONENTS[1]:
                raise Stop(f"{found}, which no converter has; lengthen `warm_up`, or give `settle` a time")
            if response.misfit > POOR_FIT:
                self.session.warn(f"{unexplained}, so the target may take longer; {mend}")
            if abs(n - (self.bench.converter(arm).exponent or n)) > 0.1:
                self.session.warn(f"{found}; check the converter")

    def step(self, phase: str, state: str, then: str, then_scale: float = 1.0, scale: float = 1.0) -> Step:
        """Transfer when due, and read until the next is. Meanwhile the idle source is set for `then`."""
        bench, session = self.bench, self.session
        session.wait(self._due - session.now())
        asked = session.now()
        number = bench.apply(phase, state, scale, wide=self._wide)
        began = session.now()
        self._commands = self._commands if self._wide else began - asked
        bench.steps.append(Step(number, phase, state, began, bench.made(state), (math.nan, math.nan)))
        bench.read()  # at once, since the first reading measures the dip
        reading, count = session.now() - began, 1
        # The time that a transfer takes is part of the step, unless a source held it up.
        self._due = (asked if began - asked < reading else began) + self._step_time
        if self._trimmed:
            (bench.ac_level, bench.base_level), self._trimmed = self._trimmed, None
        bench.program(then, then_scale)
        while count < FEWEST_READINGS or session.now() + reading + _slack(reading) / 2 <= self._due:
            bench.read()
            count += 1
        return bench.steps[-1]

    def calm_down(self) -> None:
        """On dc, until the slow tails have let go of a large step, such as switching on."""
        bench, session = self.bench, self.session
        bench.apply("settle", "dc+")
        bench.program("dc+")
        began = session.now()
        while session.now() - began < CALM_WITHIN:
            first, since = np.array(bench.read()), session.now()
            session.wait(max(2.0, (since - began) / 10))
            if np.abs(np.log(bench.read() / first)).max() < CALM * (session.now() - since):
                break
        self._due = session.now()

    def compare(self, steps: Sequence[Step]) -> Comparison:
        """The last ac step against the mean of the polarities. `steps` are dc and ac, once or twice."""
        numbers = [step.number for step in steps]
        traces, _ = run_of(self.session.record(numbers[0]), self._pairs[0], numbers, self.learnt.blind)
        reference, test = (
            trace.means(channel.inputs(trace))
            for trace, channel in zip(traces, self.learnt.channels, strict=True)
        )
        settings = np.log([step.setting for step in steps])
        gains, sign = np.diff(test - settings)[::2], SIGNS[steps[-2].state]
        # A reversal error, however slow, moves the two determinations opposite ways.
        if len(gains) > 1:
            self._lean = sign * float(gains[1] - gains[0]) / 2
        gain = float(gains[-1]) - sign * self._lean
        difference = np.diff(reference - test)[::2].mean()
        return Comparison(gain + float(settings[-1] - settings[-2]), float(difference), gain)


def _slack(reading: float) -> float:
    """Time in a step for the commands that are not readings."""
    return min(0.15, reading / 4)
