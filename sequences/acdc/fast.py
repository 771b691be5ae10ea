"""Ac-dc transfer with settle = "auto": learn how the converters respond, and never wait for them."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from ...analysis.acdc.fast.checked import Evidence
from ...analysis.acdc.fast.difference import fit_points
from ...analysis.acdc.fast.point import Fitted
from ...analysis.acdc.fast.study import PATIENCE
from ...analysis.acdc.fast.transients import REMEMBERED
from ...config.acdc.measure import AcDcMeasure
from ...config.acdc.points import Point
from ...config.acdc.settle import settling_time, usual_time
from ...config.recipe import Recipe
from ..session import PointFailed, Session
from .bench import Step
from .lesson import FAR_OFF, LESSON, LESSON_STEP, LearningProtocol
from .matching import Comparison, trim
from .settling import FEWEST_LONG, Paces

FEWEST_DETERMINATIONS = 4  # before an uncertainty is believed
MATCH_WITHIN = 500e-6  # by default; the fit gives a mismatched step less weight
TRIM_BEYOND = 3e-6
MATCHED, MATCHING = 30e-6, 4  # before the long steps; and the most determinations to spend on that
REJECTIONS_IN_A_ROW = 8
SLOW_RIPPLE = 100.0  # Hz
WIDER = 0.08  # s, at most, that a gap is widened by: a deeper dip is no longer in proportion


class FastProtocol(LearningProtocol):
    def __init__(self, settings: AcDcMeasure, session: Session) -> None:
        super().__init__(settings, session)
        # The highest frequency shows the settling for all: heating by ac and pickup are largest there.
        highest = max(self.points, key=lambda each: each.frequency)
        self.points = [highest, *(each for each in self.points if each is not highest)]
        self._pace: Paces | None = None
        self._long = False  # the steps in hand are those that watch the settling
        self._ended = {note.data["frequency"] for note in self.notes("point")}
        self._spent = dict.fromkeys(self._kept, 0.0)  # seconds, by frequency
        for note in self.notes("determination"):
            self._spent[note.data["frequency"]] += note.data["seconds"] * (not note.data.get("warming"))
        self._expected = usual_time(settings.target, settings.time_limit)  # of one frequency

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

    def head_start(self) -> float:
        """How δ settles can be watched before the converters are ready to give δ itself."""
        return 0.0 if self._ended else PATIENCE

    def measure(self, point: Point) -> None:
        """One frequency: dc and ac in turn, trimming as it goes, until the target or the time limit.

        While the settling is not known the steps are long, and the point goes on until it is.
        """
        settings, frequency, pace = self.settings, point.frequency, self.pace
        target = (settings.target or 0.0) * 0.999  # the result's scale is 1 + δ
        tolerance = settings.match_within if "match_within" in settings.model_fields_set else MATCH_WITHIN
        self.bench.aim_at(point)
        # A slow ripple is cut off at any phase, and a short step ends before that has died away.
        for watch in self.bench.watches if frequency < SLOW_RIPPLE else ():
            watch.forget_reversal()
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
