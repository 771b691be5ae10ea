"""A run's points: each is measured, fails, is skipped or is done again, and the journal says which."""

from collections.abc import Callable
from functools import partial

from ...analysis.point_states import (
    CHANGED,
    DONE,
    FAILED,
    IN_HAND,
    LISTED,
    SKIPPED,
    TO_COME,
    Ledger,
    PointState,
)
from ...config.errors import InputError, NullpointError
from ...sequences.session import PointFailed, Stop
from ..planning.plan import Plan
from .logbook import Logbook
from .outage import Away


class _Left(BaseException):
    """The point in hand is to be left. Not an Exception, so that no sequence swallows it."""


class Points:
    def __init__(self, plan: Plan, log: Logbook) -> None:
        self._log, self.ledger = log, log.ledger
        measures = list(zip(plan.setup.campaign.measure, plan.procedures, strict=True))
        names = [list(dict.fromkeys(each.point_names(measure, plan.setup))) for measure, each in measures]
        self._unnamed = {index for index, some in enumerate(names) if not some}
        for index in self._unnamed:
            names[index] = [f"measure {index + 1} ({measures[index][0].sequence})"]
        if not self.ledger.points:
            log.note(LISTED, names=names)
        self._by_name = {(each.measure, each.name): each for each in self.ledger.points.values()}
        self._count = len(measures)
        self._given_up: set[int] = set()  # points that have failed since this run began or was resumed
        self._left: set[int] = set()  # measures that have such points, and nothing else to do
        # To be done again by a new call of the sequence, since this one has counted their first tries.
        self._again: set[int] = set()
        self._then: Callable[[], None] | None = None  # once the sequence has let go of the point in hand

    def next_measure(self) -> int | None:
        """The first with work to do. The one in hand goes before others, since it is still wired."""
        done = self.ledger.finished | self._left
        order = (self._log.measure, *range(self._count))
        return next((index for index in order if index >= 0 and index not in done), None)

    def run_measure(self, run: Callable[[], None]) -> None:
        log, points = self._log, self.ledger.of(self._log.measure)
        self._again.clear()
        try:
            if log.measure in self._unnamed:
                self.measure(points[0].name, run)
            elif any(map(self._is_due, points)):
                run()
        except PointFailed as failure:  # in what all of them need, such as the warm-up
            for point in filter(self._is_due, points):
                self._fail(point, failure)
        if any(point.number in self._again for point in points):
            return
        for point in points:
            if point.state == TO_COME and point.cause:
                self._fail(point, PointFailed("its sequence cannot go back to it"))
        if any(point.state == FAILED for point in points):
            self._left.add(log.measure)
        else:
            log.note("finished")

    def is_due(self, name: str) -> bool:
        return self._is_due(self._point(name))

    def _is_due(self, point: PointState) -> bool:
        put_off = point.number in self._given_up or point.number in self._again
        return point.state not in (DONE, SKIPPED) and not put_off

    def _point(self, name: str) -> PointState:
        if (point := self._by_name.get((self._log.measure, name))) is None:
            raise Stop(f'the sequence has a point "{name}", which is not among its `point_names`')
        return point

    def measure(self, name: str, work: Callable[[], object]) -> bool:
        point = self._point(name)
        if self.ledger.in_hand:
            raise Stop(f'the sequence began the point "{name}" within "{self.ledger.in_hand.name}"')
        if not self._is_due(point):
            return point.state == DONE
        self._change(point, IN_HAND)
        try:
            work()
            self.check()
        except _Left:
            self._change(point, TO_COME)
        except Away:
            self._change(point, TO_COME)
            raise
        except PointFailed as failure:
            self._fail(point, failure)
        except Stop as stop:
            # What it has so far still counts, and a resume goes on from there.
            self._change(point, FAILED, _cause(point, stop))
            raise
        else:
            self._change(point, DONE)
        finally:
            then, self._then = self._then, None
            if then and not self.ledger.in_hand:
                then()
        return point.state == DONE

    def check(self) -> None:
        """Called wherever a sequence may be made to let go of its point."""
        if self._then:
            raise _Left

    def to_skip(self, name: str | None) -> PointState:
        """By default the point in hand, or else the next. Changes nothing. Raises InputError."""
        ledger = self.ledger
        if name is not None:
            return skippable(ledger, name)
        if point := ledger.in_hand or next(filter(self._is_due, ledger.points.values()), None):
            return point
        raise InputError("no point is left to skip")

    def skip(self, point: PointState, by: str) -> None:
        if point.state == IN_HAND:
            self._then = partial(self.skip, point, by)
        elif point.state == DONE:
            self._log.warn(f"the point {self.ledger.title(point)} was done before it could be skipped")
        elif point.state != SKIPPED:
            cause = f"{by}; it had failed: {point.cause}" if point.state == FAILED else by
            self._change(point, SKIPPED, cause, f"its point was skipped {by}")
            self._left.discard(point.measure)

    def to_redo(self, name: str) -> PointState:
        """Changes nothing. Raises InputError."""
        point = self.ledger.named(name)
        if point.state == TO_COME:
            raise InputError(f"the point {self.ledger.title(point)} is still to come")
        if point.measure in self.ledger.unowned:
            raise InputError("an older release began this measure, and did not note which point had what")
        return point

    def redo(self, point: PointState, by: str) -> None:
        if point.state == IN_HAND:
            self._then = partial(self.redo, point, by)
            return
        self._change(
            point, TO_COME, f"to be done again, as asked {by}", f"its point was done again, as asked {by}"
        )
        self._given_up.discard(point.number)
        self._left.discard(point.measure)
        self._again.add(point.number)

    def raise_failures(self) -> None:
        if failed := self.ledger.having(FAILED):
            lines = [f"  {self.ledger.title(point)}: {point.cause}" for point in failed[:10]]
            raise PointsFailed(
                "\n".join([f"{len(failed)} of {len(self.ledger.points)} points failed:", *lines])
            )

    def _fail(self, point: PointState, failure: PointFailed) -> None:
        cause = _cause(point, failure)
        self._change(point, FAILED, cause, "" if failure.keep else f"its point failed: {cause}")
        self._given_up.add(point.number)
        self._log.listener.warn(f"the point {self.ledger.title(point)} failed: {cause}")

    def _change(self, point: PointState, state: str, cause: str = "", set_aside: str = "") -> None:
        more = {key: text for key, text in (("cause", cause), ("set_aside", set_aside)) if text}
        self._log.note(CHANGED, point=point.number, name=point.name, state=state, **more)


def skippable(ledger: Ledger, name: str) -> PointState:
    """Raises InputError."""
    point = ledger.named(name)
    if point.state in (DONE, SKIPPED):
        raise InputError(f"the point {ledger.title(point)} is {point.state} already")
    return point


class PointsFailed(NullpointError):
    """The campaign has come to its end without some of its points."""


def _cause(point: PointState, error: Stop) -> str:
    """Without the point's name, or the end of it, which a sequence may have put first."""
    lead, _, rest = str(error).partition(": ")
    return rest if rest and (point.name == lead or point.name.endswith(f" at {lead}")) else str(error)
