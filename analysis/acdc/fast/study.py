"""What the points of a measure say together of its settling, and each one's settled value."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, reduce

import numpy as np

from ....config.acdc.measure import AcDcMeasure
from ....config.quantities import format_quantity
from ...records import Floats
from ..points import Difference
from .checked import Evidence
from .point import Fitted
from .rows import MICRO
from .settling import Settling, discord, settling_of
from .transients import TIMES, left_after, settled_square

_HEATING = 3.0, 12.0  # the heating by ac to be ruled out: in µV/V, or in targets if that is more
# Odds. As the readings come, chance reaches an alarm in one run of a hundred, but seldom stays there.
RULED_OUT, _ALARM, _CONFIRMED = -math.log(8), math.log(30), math.log(500)
_OF_THE_DIFFERENCE = 1.5e-3
PATIENCE = 1800.0  # s of long steps for which a doubt is pursued, even if the other points take less
_SUSPECT = math.log(8)  # where the long steps had to end between the two
_SEEN = math.log(10)  # odds of a quick transient, from which the correction follows it nearly in full
_NOT_THERMOELECTRIC = 0.1  # the probability from which pickup must be named
_HISTORY = (
    0.1  # of what has not settled when a step ends: the next step may inherit it otherwise than modelled
)
_OTHER_FREQUENCY = (
    0.6  # of what ac does at the frequency that was watched: at another it is anything up to that
)


def evidence_of(points: Sequence[Fitted]) -> Evidence:
    return reduce(Evidence.plus, [each.checked.evidence for each in points if each.checked], Evidence.none())


class Study:
    """`evidence` is that of all the points, and `watched` are those with long steps."""

    def __init__(self, measure: AcDcMeasure, evidence: Evidence, watched: Sequence[Fitted]) -> None:
        self._measure, self.watched = measure, watched
        self.target = (measure.target or 0.0) * MICRO
        # Where the difference is large, the doubt in the converters' tails hides more than the noise does.
        largest = max((abs(each.estimate.value) for each in watched if each.estimate), default=0.0)
        self.resolution = max(self.target, _OF_THE_DIFFERENCE * largest * MICRO)
        self.heating = max(_HEATING[0], _HEATING[1] * self.resolution)
        self.settling = settling_of(evidence, self.heating)
        # Heating and pickup grow with frequency, so the lower frequencies would dilute them.
        self._in_long_steps = settling_of(evidence_of(watched), self.heating, slow_seen=True)
        # δ is still moving at the end of the long steps.
        odds = max(self.settling.odds_of_slow, self._in_long_steps.odds_of_slow)
        self.is_slow = odds > _ALARM and abs(self._in_long_steps.left(self.step_time)[0]) > self.target
        self.is_surely_slow = self.is_slow and odds > _CONFIRMED
        if self.is_slow or self.odds_of_heating > _SUSPECT:
            self.settling = settling_of(evidence, self.heating, slow_seen=True)

    @property
    def step_time(self) -> float:
        return max((each.step_time for each in self.watched), default=0.0)

    @property
    def long_times(self) -> list[float]:
        """The seconds of each long determination that counts."""
        notes = [point.notes[place].data for point in self.watched for place in point.counted]
        return [each["seconds"] for each in notes if each.get("watching")]

    @property
    def odds_of_heating(self) -> float:
        return self._in_long_steps.odds_of_heating

    @property
    def heating_ruled_out(self) -> float:
        """The least size, from `heating` upward, that the long steps speak against; infinite if none is."""
        evidence = evidence_of(self.watched)
        sizes = (self.heating * 1.2**power for power in range(20))
        against = (each for each in sizes if settling_of(evidence, each, True).odds_of_heating < RULED_OUT)
        return next(against, math.inf)

    @property
    def pickup(self) -> float:
        """The probability that a transient which is plain to see is not thermoelectric; 0 with none."""
        return max(
            each.follows_ac * (each.odds_of_quick > _SEEN and self._moves(each) > self.target)
            for each in (self.settling, self._in_long_steps)
        )

    @property
    def may_be_pickup(self) -> bool:
        return self.pickup > _NOT_THERMOELECTRIC

    @staticmethod
    def _moves(settling: Settling) -> float:
        """The size of the transients that outlast the dip."""
        return abs(settling.of(left_after(0.0) * np.tile(TIMES > 2, 3))[0])

    @cached_property
    def _reversal(self) -> tuple[float, float]:
        return self.watched[0].late_reversal() if self.watched else (math.nan, math.nan)

    def difference(self, point: Fitted) -> Difference:
        if point.checked is None:
            return point.difference()
        _, assumed, leak, _ = point.checked
        leaked, u = self.settling.of(self._unsettled(point, leak))
        u = math.hypot(u, _HISTORY * self.settling.left(point.counted_step_time)[0] / MICRO)
        u = math.hypot(u, self._discord(point))
        if self.is_slow and self.watched:
            # Whatever was seen at one frequency alone is neither surely there nor surely absent at the rest.
            beyond = self._in_long_steps.left(self.step_time / 2)
            u = math.hypot(u, _OTHER_FREQUENCY * math.hypot(*beyond) / MICRO)
        return point.difference(float(leak @ assumed) - leaked, u, self._reversal)

    def _unsettled(self, point: Fitted, leak: Floats) -> Floats:
        """What a unit of each transient puts between a point's value and the settled one."""
        reference, test = np.nan_to_num(point.difference(reversal=self._reversal).reversal).tolist()
        return leak + settled_square(reference - test)

    def _discord(self, point: Fitted) -> float:
        return discord(point.checked.evidence, point.checked.leak, self.settling) if point.checked else 0.0

    def warnings(self, points: Sequence[Fitted], running: bool) -> Iterator[str]:
        name, unit = self._measure.subject, self._measure.unit
        for point in () if self.is_slow or self.may_be_pickup else points:
            if (own := self._discord(point) * MICRO) > self.resolution:
                yield (
                    f"{name} at {format_quantity(point.frequency, 'Hz')}: δ settles otherwise than at the "
                    f"other frequencies, as from pickup or heating by ac. That adds {own:.2g} {unit} to u, "
                    "which may not be enough; give this frequency a [[measure]] of its own"
                )
        at = f"{name} at {format_quantity(self.watched[0].frequency, 'Hz')}" if self.watched else name
        worst = (
            max((self.difference(each).u_settling for each in points if each.checked), default=0.0) * MICRO
        )
        if self.is_slow:
            settling, late = self._in_long_steps, self.step_time
            moved = abs(settling.left(late / 2)[0] - settling.left(late)[0])
            yield (
                f"{at}: δ has not settled {late:.0f} s after a transfer; it moves by {moved:.2g} {unit} in "
                "the second half of that time. The likely cause is heating by ac, as in a range resistor, or "
                "a slow pickup in a voltmeter. The settled value is extrapolated, and may be outside U at "
                'any frequency; measure it with a fixed wait of several minutes, like settle = "10 min"'
            )
        elif self.may_be_pickup:
            yield (
                f"{at}: δ moves by about {self._moves(self._in_long_steps):.2g} {unit} after a transfer, and "
                "the results are its settled values. That is right if the cause is thermoelectric, or "
                "heating by ac. If it is pickup of ac in a voltmeter, they are wrong by up to that much, "
                "which U does not include; change the screening of the output leads, and see whether δ "
                "changes"
            )
        elif not running and self.odds_of_heating > _SUSPECT:
            yield (
                f"{at}: δ may still be moving {self.step_time:.0f} s after a transfer, as from heating by ac "
                "or a slow pickup, but the bench is too noisy to be sure. The results could then be off by "
                f"{self.heating:.2g} {unit}, which U does not include; raise `time_limit`, or measure again"
            )
        open_question = -1 < self.odds_of_heating <= _SUSPECT and sum(self.long_times) < PATIENCE
        if not running and worst and not self.is_slow and (open_question or not self.watched):
            yield (
                f"{name}: the settling was not watched for long enough, so it adds up to {worst:.2g} {unit} "
                "to u, and heating by ac or pickup may have been missed; let the run finish, or raise "
                "`time_limit`"
            )
