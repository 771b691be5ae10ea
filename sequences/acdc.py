"""Ac-dc transfer: two thermal converters take ac and dc in turn, and their outputs are compared."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from ..analysis.acdc_cycles import Exponent, exponent_of
from ..config.acdc import EXPONENT_STEPS, AcDcMeasure, Point
from ..config.circuit import Circuit
from ..config.measure import Problem
from ..config.setup import Setup
from ..drivers.roles import Voltmeter
from .acdc_arrival import check_on_arrival
from .acdc_bench import Step, TransferBench
from .acdc_matching import Comparison, compare, range_changes, trim
from .acdc_meters import largest_reading
from .session import Procedure, Session, Stop

T = TypeVar("T")

PLAUSIBLE_EXPONENTS = (0.8, 2.3)
EXPONENT_WITHIN = 0.005  # relative uncertainty; beyond it, the converters had not settled
EXPONENT_TRIES = 3
MATCHING_ROUNDS = 12
REJECTIONS_IN_A_ROW = 5
SETTLE_AGAIN = 8  # step waits: a slow tail needs far longer after a full step than after a transfer


class AcDcTransfer(Procedure):
    name = "acdc"
    Settings = AcDcMeasure
    settings: AcDcMeasure

    def __new__(cls, settings: AcDcMeasure, session: Session) -> "AcDcTransfer":
        """With settle = "auto" the outline below stays, and acdc_fast.py says how a point is measured."""
        from .acdc_fast import FastTransfer

        return object.__new__(FastTransfer if settings.fast and cls is AcDcTransfer else cls)

    def __init__(self, settings: AcDcMeasure, session: Session) -> None:
        super().__init__(settings, session)
        self.points = settings.points(session.setup.station)
        self.bench = TransferBench(settings, session, self.points[0])
        self.exponents: list[Exponent] = []  # the reference's and the test's
        self._last: Step | None = None  # the latest step, if the next cycle may begin with it
        self._abandoned: list[list[Step]] = []  # determinations that a fault or a pause cut short
        self._vouched_at = 0.0
        self._step_time = settings.step_time
        # What earlier runs of this measure left: by frequency, the determinations that count.
        self._kept = {point.frequency: 0 for point in self.points}
        self._first_step: dict[float, int] = {}
        for note in session.notes("determination"):
            self._kept[note.data["frequency"]] += not note.data["rejected"]
            self._first_step.setdefault(note.data["frequency"], note.data["steps"][0])

    @classmethod
    def refusals(
        cls, settings: AcDcMeasure, setup: Setup, instruments: Mapping[str, Any]
    ) -> Iterable[Problem]:
        for arm in settings.arms:
            meter, largest = instruments.get(arm.voltmeter), largest_reading(settings, setup.station, arm)
            if isinstance(meter, Voltmeter) and (cause := meter.refusal(largest, settings.nplc)):
                yield ("nplc",), f"{arm.voltmeter}: {cause}"
        yield from range_changes(settings, setup.station, instruments)

    def run(self) -> None:
        for name in self.settings.arrival_checks:
            check_on_arrival(self.session, name)
        circuits = self.settings.circuits(self.session.setup.station)
        connected: Circuit | None = None
        for point in [each for each in self.points if self.missing(each)]:
            circuit = circuits[-1] if point.base.frequency else circuits[0]
            if circuit != connected:
                self.session.connect(circuit)
                connected = circuit
                self.bench = TransferBench(self.settings, self.session, point)
                self.warm_up(self.settings.warm_up)
                self.measure_exponents()
            elif point.base != self.bench.point.base:
                self.bench.aim_at(point)
                self.warm_up(SETTLE_AGAIN * self.settings.settle)
            else:
                self.bench.aim_at(point)
            self.measure(point)

    def missing(self, point: Point) -> int:
        """The determinations that a point still needs."""
        return max(self.settings.repeats - self._kept[point.frequency], 0)

    def warm_up(self, seconds: float) -> None:
        """At the level, on dc or at the reference frequency, with a reading now and then."""
        bench, session = self.bench, self.session

        def switch_on(_: bool) -> None:
            bench.configure_meters()
            bench.energise()
            bench.begin("warm-up", bench.point.bases[0])

        def keep_warm() -> None:
            session.wait(min(ends - session.now(), max(seconds / 30, self.settings.settle)))
            bench.read()

        session.attempt(switch_on)
        self._last, self._vouched_at, ends = None, session.now(), session.now() + seconds
        while (left := ends - session.now()) > 0:
            self.show("warming up", left)
            self.attempt(keep_warm)

    def measure_exponents(self) -> None:
        """n in E = k·Uⁿ, from small steps downward, so that the rating is never exceeded."""
        if noted := self.session.notes("exponents"):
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
                raise Stop(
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
        raise Stop(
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
        if abs(jump := seen.difference - expected.difference) > 3 * tolerance:
            return f"the reference's output jumped by {jump * 1e6:.1f} {unit} against the test's"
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

    def attempt(self, work: Callable[[], T]) -> T:
        """After a fault or a pause nothing earlier is reused, and the converters settle again first."""
        bench, session = self.bench, self.session
        bench.steps.clear()

        def undisturbed(disturbed: bool) -> T:
            if disturbed:
                if any(step.phase == "measure" and step != self._last for step in bench.steps):
                    self._abandoned.append(list(bench.steps))
                self._last = None
                bench.steps.clear()
                # As long as they may have been cooling, up to a whole warm-up.
                cooled = min(session.now() - self._vouched_at, self.settings.warm_up)
                bench.energise()
                bench.begin("settle", bench.point.bases[0])
                session.wait(max(cooled, SETTLE_AGAIN * self.settings.settle))
            return work()

        done = session.attempt(undisturbed)
        self._vouched_at = session.now()
        return done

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
