"""The fixed protocol: wait `settle` after each transfer, read, and repeat the pattern."""

from collections.abc import Sequence

import numpy as np

from ...analysis.acdc.cycles import Exponent, exponent_of
from ...config.acdc.measure import EXPONENT_STEPS, AcDcMeasure
from ...config.acdc.points import Point
from ..session import PointFailed, Session, Stop
from .bench import Step
from .matching import Comparison, compare, trim
from .protocol import PLAUSIBLE_EXPONENTS, TransferProtocol

EXPONENT_WITHIN = 0.005  # relative uncertainty; beyond it, the converters had not settled
EXPONENT_TRIES = 3
MATCHING_ROUNDS = 12
REJECTIONS_IN_A_ROW = 5


class FixedProtocol(TransferProtocol):
    def __init__(self, settings: AcDcMeasure, session: Session) -> None:
        super().__init__(settings, session)
        self.exponents: list[Exponent] = []  # the reference's, then each unknown's

    def missing(self, point: Point) -> int:
        """The determinations that a point still needs."""
        return max(self.settings.repeats - self._kept[point.frequency], 0)

    def learn_converters(self) -> None:
        """n in E = k·Uⁿ, from small steps downward, so that the rating is never exceeded."""
        if noted := self.notes("exponents"):
            self.exponents = [Exponent(*each) for each in noted[-1].data["exponents"]]
            return
        bench, state = self.bench, self.bench.point.bases[0]
        steps: list[Step] = []
        for _ in range(EXPONENT_TRIES):
            self.show("measuring the exponents")
            steps = self.attempt(
                lambda: [bench.step("exponent", state, scale=each) for each in EXPONENT_STEPS]
            )
            times, settings = np.array([(step.time, step.setting) for step in steps]).T
            outputs = np.array([step.outputs for step in steps]).T
            self.exponents = [exponent_of(times, settings, each) for each in outputs]
            if all(each.u < EXPONENT_WITHIN * each.value for each in self.exponents):
                break
        for arm, (n, u, _) in zip(self.settings.arms, self.exponents, strict=True):
            found = f"the exponent of {arm.standard} came out as {n:.3f} ± {u:.3f}"
            if not PLAUSIBLE_EXPONENTS[0] <= n <= PLAUSIBLE_EXPONENTS[1]:
                raise Stop(f"{found}, which no converter has; lengthen `settle` and `warm_up`")
            if u >= EXPONENT_WITHIN * n or abs(n - (bench.converter(arm).exponent or n)) > 0.1:
                self.session.warn(f"{found}; check the converter, or lengthen `settle` and `warm_up`")
        self.session.note("exponents", steps=[step.number for step in steps], exponents=self.exponents)

    def measure(self, point: Point) -> None:
        """One frequency: match, then repeat the pattern, and keep the match as the sources drift."""
        tolerance, rejected, in_a_row = self.settings.match_within, 0, 0
        expected = self.match(point)
        while self.missing(point):
            if self.prove_if_due():
                self._last = None
            self.show(f"{point}: determination {self._kept[point.frequency] + 1} of {self.settings.repeats}")
            steps = self.cycle("measure", point.cycle)
            seen = compare(steps, self.exponents)
            reason = self.reason_to_reject(seen, expected)
            self.keep(point, steps, reason)
            if reason is None:
                expected, in_a_row = seen, 0
                if abs(seen.mismatch) > tolerance / 10:
                    self.keep_matched(seen, steps)
                continue
            rejected, in_a_row = rejected + 1, in_a_row + 1
            if in_a_row >= REJECTIONS_IN_A_ROW or rejected >= REJECTIONS_IN_A_ROW + self.settings.repeats:
                raise PointFailed(
                    f"{point}: {rejected} determinations were rejected, the last because {reason}; "
                    "check the sources' stability, lengthen `settle`, or widen `match_within`"
                )
            expected = self.match(point)
        self.show(f"{point}: done")

    def match(self, point: Point) -> Comparison:
        """Read ac between two steps of the base, and trim, until what is left to trim is small."""
        before, after = point.bases
        self._last = None
        for _ in range(MATCHING_ROUNDS):
            self.show(f"{point}: matching")
            steps = self.cycle("match", (before, "ac", after))
            seen = compare(steps, self.exponents)
            # A correction is good to a few percent of itself.
            if (
                trim(self.bench, seen, steps[1].setting)
                and abs(seen.mismatch) < 30 * self.settings.match_within
            ):
                return seen
            before, after = after, before
        raise PointFailed(
            f"{point}: ac could not be matched in {MATCHING_ROUNDS} rounds; "
            "check the sources' stability, lengthen `settle`, or widen `match_within`"
        )

    def keep_matched(self, seen: Comparison, steps: Sequence[Step]) -> None:
        """The new levels take effect as each source next comes off the converters."""
        latest = next(step for step in reversed(steps) if step.state == "ac")
        trim(self.bench, seen, latest.setting)

    def reason_to_reject(self, seen: Comparison, expected: Comparison) -> str | None:
        """Only what shows that the conditions failed. A value is never dropped for its scatter."""
        tolerance, unit = self.settings.match_within, self.settings.unit
        if abs(seen.mismatch) > tolerance:
            return f"ac was mismatched by {seen.mismatch * 1e6:.1f} {unit}, beyond {tolerance * 1e6:g} {unit}"
        whose = [
            "the reference's output",
            *(f"the output of {arm.standard}" for arm in self.settings.arms[2:]),
        ]
        for output, now, before in zip(whose, seen.differences, expected.differences, strict=True):
            if abs(now - before) > 3 * tolerance:
                return f"{output} jumped by {(now - before) * 1e6:.1f} {unit} against the test's"
        return None

    def keep(self, point: Point, steps: Sequence[Step], rejected: str | None) -> None:
        """A rejected determination is kept too, with its reason."""
        self.session.note(
            "determination",
            frequency=point.frequency,
            base=point.base.frequency,
            cycle=" ".join(point.cycle),
            steps=[step.number for step in steps],
            exponents=self.exponents,
            rejected=rejected,
        )
        self._kept[point.frequency] += rejected is None
        self._first_step.setdefault(point.frequency, steps[0].number)

    def cycle(self, phase: str, states: Sequence[str]) -> list[Step]:
        """Go through the states once. The step that closed the last cycle opens this one, if it is alike."""
        bench, point = self.bench, self.bench.point
        following = [*states[1:], states[1] if states[0] == states[-1] else states[0]]

        def work() -> list[Step]:
            last = self._last
            if last and (last.phase, last.state) == (phase, states[0]):
                bench.steps.append(last)
            elif (
                phase == "measure" and (last is None or last.phase != phase) and bench.is_connected(states[0])
            ):
                # Every step that counts begins with a transfer, the first one too.
                if not bench.single_source:
                    bench.step("lead-in", point.bases[0] if states[0] == "ac" else "ac", states[0])
                bench.steps.clear()
            for state, then in list(zip(states, following, strict=True))[len(bench.steps) :]:
                bench.step(phase, state, then if phase == "measure" or state == "ac" else None)
                if phase == "match" and state == "ac":
                    bench.count_frequency()
            return list(bench.steps)

        steps = self.attempt(work)
        while self._abandoned:
            self.keep(point, self._abandoned.pop(0), "a fault or a pause cut it short")
        self._last, self._step_time = steps[-1], (steps[-1].time - steps[0].time) / (len(steps) - 1)
        return steps

    def show(self, text: str, waiting: float = 0.0) -> None:
        """With the time left, and the running result of the point in hand."""
        point = self.bench.point
        steps = sum(self.settings.steps_for(each.cycle, self.missing(each)) for each in self.points)
        if self._last and self._last.phase == "measure" and self.missing(point):
            steps -= self.settings.steps_for(point.cycle, 1) - len(point.cycle) + 1  # it is matched already
        steps += 0 if self.exponents else len(EXPONENT_STEPS)
        # In two steps, the result also needs the reference frequency's determinations.
        first = self._first_step.get(point.base.frequency or point.frequency)
        shown = first if self._kept[point.frequency] else None
        self.session.progress(text, waiting + steps * self._step_time, shown)
