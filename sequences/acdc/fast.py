"""Ac-dc transfer with settle = "auto": learn how the converters respond, and never wait for them."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from ...analysis.acdc.fast.checked import Evidence
from ...analysis.acdc.fast.difference import fit_points
from ...analysis.acdc.fast.learning import rough_time_constant
from ...analysis.acdc.fast.point import Fitted
from ...analysis.acdc.fast.reading import SIGNS, Learnt, learn, run_of
from ...analysis.acdc.fast.study import PATIENCE
from ...analysis.acdc.fast.transients import REMEMBERED
from ...config.acdc.measure import AcDcMeasure
from ...config.acdc.points import Point
from ...config.acdc.settle import FAST_STEP, settling_time, usual_time
from ...config.recipe import Recipe
from ..session import PointFailed, Session, Stop
from .bench import Step
from .matching import Comparison, trim
from .meters import RIPPLE_ALLOWED, ripple
from .protocol import PLAUSIBLE_EXPONENTS, TransferProtocol
from .settling import FEWEST_LONG, LONGEST_STEP, Paces

LOW = 0.995  # of the level, in the steps that teach: downward, since the level may be the rating
LESSON = (("dc+", 1.0), ("ac", 1.0), ("dc+", LOW), ("ac", 1.0), ("dc+", 1.0), ("ac", 1.0))
LESSON_STEP, FEWEST_TO_LEARN = 28.0, 10  # seconds and readings, at least; a shorter step hides the slow tails
LESSON_TRIES = 4
TIME_CONSTANTS = 3.0  # in a step: a shorter one is mostly dip, and a longer one mostly random walk
FEWEST_READINGS = 6  # in a step
FEWEST_DETERMINATIONS = 4  # before an uncertainty is believed
POOR_FIT, USELESS_FIT = 2e-3, 2e-2  # the part of a step that the response leaves unexplained
MATCH_WITHIN = 500e-6  # by default; the fit gives a mismatched step less weight
TRIM_BEYOND = 3e-6
MATCHED, MATCHING = 30e-6, 4  # before the long steps; and the most determinations to spend on that
FAR_OFF = 0.015  # a mismatch that leaves more in the slow tails than the fit should be asked to follow
REJECTIONS_IN_A_ROW = 8
WIDER = 0.08  # s, at most, that a gap is widened by: a deeper dip is no longer in proportion
CALM, CALM_WITHIN = 2e-6, 600.0  # the outputs' relative change in a second, and the longest wait for it


class FastProtocol(TransferProtocol):
    def __init__(self, settings: AcDcMeasure, session: Session) -> None:
        super().__init__(settings, session)
        # The highest frequency shows the settling for all: heating by ac and pickup are largest there.
        highest = max(self.points, key=lambda each: each.frequency)
        self.points = [highest, *(each for each in self.points if each is not highest)]
        self._pairs = settings.pairs()  # each unknown is learnt and fitted beside the reference alone
        self._learnt: list[Learnt] = []
        self._pace: Paces | None = None
        self._long = False  # the steps in hand are those that watch the settling
        self._step_time = FAST_STEP
        self._wide = False  # and their transfers have a wider gap
        self._commands = math.inf  # seconds that an ordinary transfer takes
        self._due = 0.0  # the next transfer
        self._polarity = "dc+"  # of the next dc step
        self._trimmed: tuple[float, float] | None = None  # levels that wait for their sources to be idle
        self._lean = 0.0  # what dc+ adds to the mismatch of its determination, as far as it is known
        self._ended = {note.data["frequency"] for note in self.notes("point")}
        self._spent = dict.fromkeys(self._kept, 0.0)  # seconds, by frequency
        for note in self.notes("determination"):
            self._spent[note.data["frequency"]] += note.data["seconds"] * (not note.data.get("warming"))
        self._expected = usual_time(settings.target, settings.time_limit)  # of one frequency

    @property
    def learnt(self) -> Learnt:
        """With the first unknown, on which ac is matched."""
        return self._learnt[0]

    @property
    def _as_noted(self) -> dict[str, object]:
        noted: dict[str, object] = {"learnt": self.learnt}
        return noted | {"further_learnt": self._learnt[1:]} if self._learnt[1:] else noted

    @property
    def pace(self) -> Paces:
        assert self._pace is not None
        return self._pace

    def missing(self, point: Point) -> int:
        return point.frequency not in self._ended

    def learn_converters(self) -> None:
        """Their response, and what the finished points have shown of the settling."""
        self.learn_response()
        ended = [
            self.fit(n, self._ended, Evidence.none()) if self._ended else [] for n in range(len(self._pairs))
        ]
        self._pace = Paces(self._pairs, self._step_time, ended)

    def while_warming(self) -> None:
        self.learn_response()

    def head_start(self) -> float:
        """How δ settles can be watched before the converters are ready to give δ itself."""
        return 0.0 if self._ended else PATIENCE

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

    def measure(self, point: Point) -> None:
        """One frequency: dc and ac in turn, trimming as it goes, until the target or the time limit.

        While the settling is not known the steps are long, and the point goes on until it is.
        """
        settings, frequency, pace = self.settings, point.frequency, self.pace
        target = (settings.target or 0.0) * 0.999  # the result's scale is 1 + δ
        tolerance = settings.match_within if "match_within" in settings.model_fields_set else MATCH_WITHIN
        self.bench.aim_at(point)
        self._trimmed, before, rejected, look_at = None, list[Step](), 0, FEWEST_DETERMINATIONS
        ready, count, reached = False, 0, False  # ready for long steps
        settled_on = False  # they have been taken up since the warm-up ended
        while True:
            kept, spent = self._kept[frequency], self._spent[frequency]
            late = spent + 2 * pace.short > settings.time_limit
            if warming := self.session.now() < self.bench.warm_at:
                look_at = kept + 1 + FEWEST_DETERMINATIONS
            elif kept >= look_at or (late and kept >= 2):
                fitted = [self.fit(n, {frequency}, each.evidence)[0] for n, each in enumerate(pace.each)]
                pace.look(fitted)
                every = [each.difference() for each in fitted]
                so_far = max(every, key=lambda each: each.u if each.count else math.inf)  # the least known
                reached = min(each.count for each in every) >= FEWEST_DETERMINATIONS and so_far.u <= target
                if (reached and not pace.watching) or (late and so_far.count):
                    break
                # The first determination tells little, since what went before it is fitted too.
                needed = kept + max(so_far.count - 1, 0) * (np.nan_to_num(so_far.u / target) ** 2 - 1)
                # A long point is not fitted again after every determination.
                look_at = max(kept + 1, min(int(0.85 * needed), int(1.6 * kept)), int(1.03 * kept))
                if self._long and pace.watching:
                    look_at = max(kept + 1, int(1.1 * kept))
                else:
                    left = (needed - kept) * 2 * self._step_time
                    self._expected = min(spent + left, settings.time_limit)
            self.prove_if_due()
            # If time is short, the target comes before the long steps.
            spare = warming or reached or settled_on or settings.time_limit >= PATIENCE
            long = ready and pace.watching and spare
            if long and not self._long and not warming:
                look_at = kept + FEWEST_LONG
            self._long, self._step_time = pace.next_step(long, (settings.time_limit - spent) / 2)
            settled_on = self._long and not warming
            # Only gaps of two widths tell what follows a dip from what follows every change of state.
            # Each polarity has both.
            self._wide = self._long and pace.doubts_the_cause and kept % 4 < 2 and self._commands < WIDER
            doing = ", watching the settling" * self._long + ", still warming up" * warming
            self.show(f"{point}: determination {kept + 1}{doing}")
            pair, count = self.attempt(self.determination), count + 1
            while self._abandoned:
                self.keep(point, self._abandoned.pop(0), "a fault or a pause cut it short")
            follows = before and before[1].number + 1 == pair[0].number
            seen = self.compare([*before, *pair] if follows else pair)
            before, reason = pair, None
            if not abs(seen.mismatch) <= tolerance:
                reason = f"ac was mismatched by {seen.mismatch * 1e6:.0f} {settings.unit}, and was trimmed"
            self.keep(point, pair, reason)
            if count == 1:
                pace.note(self.session)
            # A mismatch would be in the tails all through a long step.
            ready |= not reason and ((bool(follows) and abs(seen.mismatch) < MATCHED) or count >= MATCHING)
            # Past the time limit it goes on only for want of a result, so every rejection then counts.
            rejected = rejected + 1 if reason else rejected * late
            if rejected >= REJECTIONS_IN_A_ROW:
                raise PointFailed(
                    f"{point}: ac does not stay matched within {tolerance * 1e6:g} {settings.unit}; "
                    "check the sources' stability, or widen `match_within`"
                )
            self.follow(seen, pair)
        self.session.note("point", frequency=frequency, reached=reached)
        self._ended.add(frequency)
        self._expected = self._expected if fitted[0].watched else spent
        pace.end(fitted)
        self._long, self._wide, self._step_time = False, False, pace.short
        self.show(f"{point}: {'done' if so_far.u <= target else 'the target was missed'}")

    def determination(self) -> list[Step]:
        """A dc step and an ac step. The polarity alternates from one determination to the next."""
        self.bench.configure_meters()
        if self._last is None:
            self.calm_down()
            # Every step that counts begins with a transfer, the first one too.
            self.step("lead-in", "ac", self._polarity)
            self.bench.steps.clear()
        following = "dc-" if self._polarity == "dc+" else "dc+"
        pair = [self.step("measure", self._polarity, "ac"), self.step("measure", "ac", following)]
        if not self._kept[self.bench.point.frequency]:
            self.bench.count_frequency()
        self._last, self._polarity = pair[1], following
        return pair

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

    def follow(self, seen: Comparison, pair: Sequence[Step]) -> None:
        """Trim. Dc is set for its next step already, so the new levels wait until that has begun."""
        bench = self.bench
        if abs(seen.mismatch) > TRIM_BEYOND:
            levels = bench.ac_level, bench.base_level
            trim(bench, seen, pair[1].setting)
            if abs(seen.mismatch) > FAR_OFF:
                self._last = None
            else:
                self._trimmed = bench.ac_level, bench.base_level
                bench.ac_level, bench.base_level = levels

    def keep(self, point: Point, steps: Sequence[Step], rejected: str | None) -> None:
        seconds = max(len(steps) * self._step_time, 2 * (steps[-1].time - steps[0].time))
        warming = steps[0].time < self.bench.warm_at
        self.session.note(
            "determination",
            frequency=point.frequency,
            steps=[step.number for step in steps],
            seconds=seconds,
            watching=self._long,
            warming=warming,
            rejected=rejected,
            **self._as_noted,
        )
        self._kept[point.frequency] += rejected is None
        self._spent[point.frequency] += seconds * (not warming)
        self._first_step.setdefault(point.frequency, steps[0].number)

    def fit(self, unknown: int, frequencies: Collection[float], before: Evidence) -> list[Fitted]:
        """By the very function that will analyse the archive."""
        notes = [note for note in self.notes("determination") if note.data["frequency"] in frequencies]
        record = self.record(max(notes[0].data["steps"][0] - REMEMBERED, 0))
        return fit_points(record, self._pairs[unknown], notes, self._learnt[unknown], Recipe(), before)[0]

    def show(self, text: str, waiting: float = 0.0) -> None:
        frequency = self.bench.point.frequency
        left = [each.frequency for each in self.points if self.missing(each)]
        seconds = sum(max(self._expected - self._spent[each], 2 * self._step_time) for each in left)
        seconds += 0 if self._learnt else (len(LESSON) + 1) * LESSON_STEP
        first = self._first_step.get(frequency) if self._kept[frequency] >= 2 else None
        if left and (self._pace is None or self._pace.watching):
            seconds += max(
                settling_time(self.settings.target, self.settings.time_limit) - self._spent[left[0]], 0.0
            )
        waiting = max(waiting, self.bench.warm_at - self.session.now())
        self.session.progress(text, waiting + seconds, first)


def _slack(reading: float) -> float:
    """Time in a step for the commands that are not readings."""
    return min(0.15, reading / 4)
