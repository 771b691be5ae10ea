"""What the fixed and the fast protocol share: the bench, what has been kept, and work that is disturbed."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeVar

from ...analysis.acdc.proofs import PROOF, Proofs
from ...analysis.records import Event, Record
from ...config.acdc.measure import AcDcMeasure
from ...config.acdc.points import Point
from ..session import Session
from .bench import Step, TransferBench

T = TypeVar("T")

PLAUSIBLE_EXPONENTS = (0.8, 2.3)
SETTLE_AGAIN = 8  # step waits: a slow tail needs far longer after a full step than after a transfer


class TransferProtocol(ABC):
    """How the points of one measure are measured. The outline in procedure.py says when.

    After a point or a proof has failed it makes a new one, which must find all its state in `notes`.
    """

    def __init__(self, settings: AcDcMeasure, session: Session) -> None:
        self.settings, self.session = settings, session
        self.proving = False  # a proof is to come for what is noted from now on
        self.points = settings.points(session.setup.station)
        self.bench = TransferBench(settings, session, self.points[0])
        # For between the determinations of a long point. Gives whether it made a proof, which ends on ac.
        self.prove_if_due: Callable[[], bool] = lambda: False
        self._last: Step | None = None  # the latest step, if the next cycle may begin with it
        self._abandoned: list[list[Step]] = []  # determinations that a fault or a pause cut short
        self._vouched_at = 0.0
        self._step_time = settings.step_time
        # What earlier runs of this measure left: by frequency, the determinations that count.
        self._kept = {point.frequency: 0 for point in self.points}
        self._first_step: dict[float, int] = {}
        for note in self.notes("determination"):
            self._kept[note.data["frequency"]] += not note.data["rejected"]
            self._first_step.setdefault(note.data["frequency"], note.data["steps"][0])

    @abstractmethod
    def missing(self, point: Point) -> int:
        """Not zero while a point needs more determinations."""

    @abstractmethod
    def learn_converters(self) -> None:
        """Find what the protocol must know of the warm converters, unless an earlier run noted it."""

    @abstractmethod
    def measure(self, point: Point) -> None:
        """One frequency, to its end."""

    @abstractmethod
    def show(self, text: str, waiting: float = 0.0) -> None:
        """Progress, with the time left and the running result of the point in hand."""

    def while_warming(self) -> None:  # noqa: B027 - the fixed protocol has nothing of the kind
        """In the last minutes of a warm-up, whatever needs the converters calm but not yet at their best."""

    def head_start(self) -> float:
        """Seconds of the warm-up that `measure` could use. Nothing counts before `bench.warm_at`."""
        return 0.0

    def notes(self, kind: str) -> list[Event]:
        """Without those that a failed proof or an interruption has left in doubt."""
        proofs = Proofs(self.session.notes(PROOF), running=self.proving)
        return [note for note in self.session.notes(kind) if not proofs.doubt(note)]

    def record(self, first_step: int) -> Record:
        """As the analysis will see it, if the next proof is good."""
        proofs = Proofs(self.session.notes(PROOF), running=True)
        return proofs.applied_to(self.session.record(first_step), self.session.index)

    def start_afresh(self) -> None:
        """The converters have just been switched on, so no earlier step can open a cycle."""
        self._last, self._vouched_at = None, self.session.now()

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
