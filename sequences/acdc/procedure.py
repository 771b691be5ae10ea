"""Ac-dc transfer: two thermal converters take ac and dc in turn, and their outputs are compared."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from ...config.acdc.measure import AcDcMeasure
from ...config.acdc.points import Point, Supply
from ...config.circuit import Circuit
from ...config.measure import Problem
from ...config.quantities import format_quantity
from ...config.setup import Setup
from ...drivers.roles import Voltmeter
from ..session import PointFailed, Procedure, Session, Stop
from .arrival import check_on_arrival
from .bench import TransferBench
from .fast import FastProtocol
from .fixed import FixedProtocol
from .matching import range_changes
from .meters import largest_reading
from .proof import Prover
from .protocol import SETTLE_AGAIN
from .watch import Doubt

PROOF_AHEAD = 240.0  # s before the warm-up ends, so that the slow tails forget its offsets
PROOF_INTERVAL = 7200.0  # s
MOST_DOUBTS = 3  # at one point


class AcDcTransfer(Procedure):
    name = "acdc"
    Settings = AcDcMeasure
    settings: AcDcMeasure
    prover: Prover  # once a circuit is connected

    def __init__(self, settings: AcDcMeasure, session: Session) -> None:
        super().__init__(settings, session)
        self.protocol = (FastProtocol if settings.fast else FixedProtocol)(settings, session)
        self.base: Supply | None = None  # what the protocol in hand has warmed the converters on

    @classmethod
    def refusals(
        cls, settings: AcDcMeasure, setup: Setup, instruments: Mapping[str, Any]
    ) -> Iterable[Problem]:
        for arm in settings.arms:
            meter, largest = instruments.get(arm.voltmeter), largest_reading(settings, setup.station, arm)
            if isinstance(meter, Voltmeter) and (cause := meter.refusal(largest, settings.nplc)):
                yield ("nplc",), f"{arm.voltmeter}: {cause}"
        yield from range_changes(settings, setup.station, instruments)

    @classmethod
    def point_names(cls, settings: AcDcMeasure, setup: Setup) -> Sequence[str]:
        return [_name(settings, point) for point in settings.points(setup.station)]

    def run(self) -> None:
        settings, session = self.settings, self.session
        for name in settings.arrival_checks:
            check_on_arrival(session, name)
        circuits = settings.circuits(session.setup.station)
        connected: Circuit | None = None
        for point in list(self.protocol.points):
            if not session.is_due(name := _name(settings, point)):
                continue
            circuit = circuits[-1] if point.base.frequency else circuits[0]
            if not self.protocol.missing(point) or self.lacks_its_base(point):
                pass
            elif circuit != connected:
                session.connect(connected := circuit)
                self.protocol.bench = TransferBench(settings, session, point)
                self.prover = Prover(self.protocol.bench, session)
                # The approach has warmed the converters already, at four fifths of the rating.
                warmed = min(session.notes("trial")[-1].data["approach_time"], settings.warm_up / 10)
                self.prepare(point, settings.warm_up - warmed)
            elif point.base != self.base:
                self.prepare(point, SETTLE_AGAIN * settings.settle)
            if not session.point(name, partial(self.measure, point)):
                self.begin_again()

    def lacks_its_base(self, point: Point) -> bool:
        """In two steps, a frequency gives no result without the reference frequency's against dc."""
        first = self.settings.points(self.session.setup.station)[0]
        return bool(point.base.frequency and self.protocol.missing(first))

    def prepare(self, point: Point, seconds: float) -> None:
        """Warm up, prove the bench, and learn the converters."""
        self.base = point.base
        self.protocol.bench.aim_at(point)
        self.warm_up(seconds)
        self.protocol.learn_converters()

    def measure(self, point: Point) -> None:
        """A point, and the proof that closes it and opens the next. What is in doubt is measured again."""
        if self.protocol.missing(point) and self.lacks_its_base(point):
            raise PointFailed("the reference frequency has not been measured against dc")
        for doubts in range(1, MOST_DOUBTS + 1):
            if not self.protocol.missing(point):
                return
            try:
                self.protocol.bench.aim_at(point)
                self.protocol.prove_if_due = self.prove_if_due
                self.protocol.measure(point)
                self.prove()
                return
            except Doubt as doubt:
                self.prover.doubt(str(doubt))
                if doubts == MOST_DOUBTS:
                    raise Stop(
                        f"{point}: the bench failed {doubts} proofs, the last because {doubt}"
                    ) from None
                self.session.warn(f"{point}: {doubt}. What was measured since the last good proof is void")
            self.begin_again()
            self.prepare(point, SETTLE_AGAIN * self.settings.settle)

    def prove(self) -> None:
        """Raises Doubt unless each output follows each source."""
        seen = self.protocol.attempt(self.prover.look)
        if seen.failed:
            raise Doubt(seen.failed)
        self.prover.enter(seen)
        self.protocol.proving = True

    def prove_if_due(self) -> bool:
        """So that a failure or a kill loses only so much of a long point."""
        since = self.session.now() - self.prover.proved_at
        if due := since > max(PROOF_INTERVAL, 60 * self.settings.step_time):
            self.prove()
        return due

    def begin_again(self) -> None:
        """From the notes alone, as after a resume."""
        bench = self.protocol.bench
        self.protocol = type(self.protocol)(self.settings, self.session)
        self.protocol.bench, self.base = bench, None

    def warm_up(self, seconds: float) -> None:
        """At the level, on dc or at the reference frequency. The opening proof comes in its second half."""
        bench, session = self.protocol.bench, self.session

        def switch_on(_: bool) -> None:
            bench.configure_meters()
            bench.energise()
            bench.begin("warm-up", bench.point.bases[0])

        def back_to_the_base() -> None:
            bench.configure_meters()
            bench.apply("settle", bench.point.bases[0])

        def keep_warm(until: float) -> None:
            def look() -> None:
                session.wait(min(until - session.now(), max(seconds / 30, self.settings.settle)))
                bench.read()

            while session.now() < until:
                self.protocol.show("warming up", bench.warm_at - session.now())
                self.protocol.attempt(look)

        session.attempt(switch_on)
        self.protocol.start_afresh()
        ends = session.now() + seconds
        bench.warm_at, head_start = max(bench.warm_at, ends), self.protocol.head_start()
        keep_warm(ends - min(seconds / 2, max(PROOF_AHEAD, head_start)))
        try:
            self.prove()
        except Doubt as doubt:
            self.prover.doubt(str(doubt))
            raise Stop(f"the bench failed its proof: {doubt}") from None
        self.protocol.while_warming()
        if not head_start:
            self.protocol.attempt(back_to_the_base)
            keep_warm(bench.warm_at)


def _name(settings: AcDcMeasure, point: Point) -> str:
    return f"{settings.subject} at {format_quantity(point.frequency, 'Hz', 12)}"


PROCEDURE = AcDcTransfer
