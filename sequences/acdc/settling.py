"""How long the fast protocol's steps are: long until the settling is known, then as short as that allows."""

from collections.abc import Sequence

import numpy as np

from ...analysis.acdc.fast.checked import Evidence
from ...analysis.acdc.fast.point import Fitted
from ...analysis.acdc.fast.rows import MICRO
from ...analysis.acdc.fast.study import PATIENCE, RULED_OUT, Study, evidence_of
from ...analysis.acdc.fast.transients import reversal_left_after
from ...config.acdc.measure import AcDcMeasure
from ..session import Session

LONG_STEP = 60.0  # s; three time constants of a slow source. A longer one shows heating by ac no sooner
LONGEST_STEP = 200.0  # s
FEWEST_LONG = 4  # determinations
LEFT_AT_MOST = 0.7  # targets that may still be unsettled when an ordinary step ends
# The logarithm of the odds of heating by ac that ends the watch, as the time goes beyond its patience.
OVERTIME, UNSUSPECTED = (5 / 6, 4 / 3), (RULED_OUT, 0.3)


class Pace:
    """`short` is the step that suits the converters alone, and `ended` the points that are finished."""

    def __init__(self, settings: AcDcMeasure, short: float, ended: Sequence[Fitted]) -> None:
        self._settings, self.short = settings, short
        self.evidence: Evidence = evidence_of(ended)
        self._watched = [each for each in ended if each.watched]
        self._long = max(min(max(LONG_STEP, 2 * short), LONGEST_STEP, settings.time_limit / 10), short)
        self._longer_from = 0  # the count of long determinations when they were last lengthened
        self.study = Study(settings, self.evidence, self._watched)
        self.watching = not (self._is_known(self._watched) or self._was_long)

    def next_step(self, long: bool, most: float) -> tuple[bool, float]:
        """Whether the next steps watch the settling, and their length. The time limit leaves them `most`."""
        seconds = self._long if long else self.short if self.watching else self.ordinary_step()
        return (long, seconds) if seconds <= most else (False, self.short)

    def ordinary_step(self) -> float:
        """So long that little is left of whatever the long steps have shown."""
        seconds, allowed = self.short, LEFT_AT_MOST * self.study.target
        while seconds < self._long and self._left(seconds) > allowed:
            seconds += self.short / 2
        # Longer steps do not catch up with what takes minutes; the warning and the uncertainty must tell it.
        return min(seconds, 2 * self.short if self.study.is_slow else self._long)

    def _left(self, seconds: float) -> float:
        """In µV/V. A slow reversal error cancels between the polarities, but for its square."""
        settling = self.study.settling
        early, late = (settling.of(reversal_left_after(each))[0] for each in (self.short / 2, seconds))
        return abs(settling.left(seconds)[0]) + 2 * abs(early * late) / MICRO

    def look(self, point: Fitted) -> None:
        """At the point in hand, while its steps are long."""
        if not (self.watching and point.checked and point.watched):
            return
        watched = [*self._watched, point]
        self.study = Study(self._settings, self.evidence.plus(point.checked.evidence), watched)
        self.watching = not self._is_known(watched)
        (left, u), count = self.study.settling.left(self._long), len(self.study.long_times)
        moving = abs(left) > max(self.study.target / 2, 2 * u)
        if self.watching and moving and count >= self._longer_from + FEWEST_LONG:
            longest = max(min(LONGEST_STEP, self._settings.time_limit / 10), self._long)
            self._long, self._longer_from = min(2 * self._long, longest), count

    def note(self, session: Session, unknown: int) -> None:
        """The running result sees only the point in hand, so it is told what the others have shown."""
        if self._watched:
            _, noise, spacing = self.evidence
            session.note(
                "settling",
                transients=self.study.settling.mean.tolist(),
                noise=noise,
                spacing=spacing,
                unknown=unknown,
            )

    def end(self, point: Fitted) -> None:
        if point.checked:
            self.evidence = self.evidence.plus(point.checked.evidence)
            self._watched += [point] * point.watched
            self.study = Study(self._settings, self.evidence, self._watched)
            self.watching &= not self._was_long

    @property
    def _was_long(self) -> bool:
        """Then no lower frequency carries on: it has less heating by ac, and would outvote what was seen."""
        return sum(self.study.long_times) > PATIENCE

    def _is_known(self, watched: Sequence[Fitted]) -> bool:
        """Whether more long steps would cost more than they are worth."""
        study, seconds = self.study, self.study.long_times
        if len(seconds) < FEWEST_LONG:
            return False
        if study.is_slow:
            return study.is_surely_slow or sum(seconds) > 2 * min(PATIENCE, self._settings.time_limit)
        latest, spent = study.difference(watched[-1]), sum(seconds)
        # What the other points will take, going by this one's scatter at each transfer.
        each = (latest.u * MICRO / study.target) ** 2 * 2 * latest.count * self.ordinary_step()
        others = (len(self._settings.frequencies) - 1) * min(each, self._settings.time_limit)
        if spent > PATIENCE and study.may_be_pickup and latest.u_settling * MICRO <= 2 * study.resolution:
            return True  # the warning stands, whatever else is found
        if spent > 2 * max(PATIENCE, others) or spent > 2 * self._settings.time_limit:
            return True
        # The other points will add to what is known of the quick transients, but not of the slow ones.
        if study.may_be_pickup and spent <= PATIENCE:
            return False
        allowed = float(np.interp(spent / max(PATIENCE, others), OVERTIME, UNSUSPECTED))
        return latest.u_settling * MICRO <= study.resolution and study.odds_of_heating < allowed


class Paces:
    """One for each unknown. They share the steps, which are as long as the most demanding needs."""

    def __init__(self, pairs: Sequence[AcDcMeasure], short: float, ended: Sequence[Sequence[Fitted]]) -> None:
        self.short = short
        self.each = [Pace(pair, short, own) for pair, own in zip(pairs, ended, strict=True)]

    @property
    def watching(self) -> bool:
        return any(pace.watching for pace in self.each)

    @property
    def doubts_the_cause(self) -> bool:
        return any(pace.watching and pace.study.may_be_pickup for pace in self.each)

    def next_step(self, long: bool, most: float) -> tuple[bool, float]:
        asking = [pace for pace in self.each if pace.watching] or self.each
        return max(pace.next_step(long, most) for pace in asking)

    def look(self, points: Sequence[Fitted]) -> None:
        for pace, point in zip(self.each, points, strict=True):
            pace.look(point)

    def note(self, session: Session) -> None:
        for unknown, pace in enumerate(self.each):
            pace.note(session, unknown)

    def end(self, points: Sequence[Fitted]) -> None:
        for pace, point in zip(self.each, points, strict=True):
            pace.end(point)
