"""What the runner offers a sequence. Safety, storage, recovery and the room are the runner's business."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, Protocol, TypeVar

from ..analysis.records import Event, Record
from ..config.circuit import Circuit
from ..config.errors import NullpointError
from ..config.measure import Measure, Problem
from ..config.setup import Setup
from ..drivers.roles import Operator

T = TypeVar("T")


class Stop(NullpointError):
    """The measurement cannot go on. The runner makes the bench safe, and the run has failed."""


class PointFailed(Stop):
    """This point cannot be measured, but the bench is sound and others may be. The campaign goes on.

    Raised outside any point, it fails all that the measure has left. With `keep`, what the point has noted
    so far still counts, and a resume goes on from there.
    """

    def __init__(self, cause: str, *, keep: bool = False) -> None:
        super().__init__(cause)
        self.keep = keep


class Session(Protocol):
    """The runner, as one [[measure]] table sees it."""

    @property
    def setup(self) -> Setup: ...

    @property
    def index(self) -> int:
        """Of this measure within the campaign, from 0."""
        ...

    def connect(self, circuit: Circuit) -> None:
        """Make one of the measure's circuits ready, with every source in standby and the switch open.

        If the wiring changes, the operator is asked. Limits are set, the amplifier is ranged and
        switched on, and converters are tried at a low level. Voltmeters need `configure` afterwards.
        """
        ...

    def is_due(self, point: str) -> bool:
        """Whether `point` would measure it: it is not done or skipped, and has not just failed."""
        ...

    def point(self, name: str, work: Callable[[], object]) -> bool:
        """Measure one of the sequence's `point_names`, if it is due. Gives whether it is done.

        If `work` raises PointFailed, or a person skips the point, `work` is left where it stands, with the
        sources as they are. What it noted is then set aside, as it is when a person has the point done
        again: `notes` omits it, and its determinations are excluded. Points do not nest.
        """
        ...

    def instrument(self, name: str, role: type[T]) -> T:
        """An instrument in one role. Each Reading that it gives is committed to the current step.

        A Source takes and gives levels as they nominally reach the standards: the runner allows for the
        amplifier, `Circuit.gain` and a generator's 50 Ω, and stops at a level beyond the feed's largest
        or any rating. `set` may therefore be given amperes for a voltage source behind an amplifier.
        """
        ...

    @property
    def operator(self) -> Operator: ...

    def step(
        self,
        phase: str,
        state: str = "",
        *,
        level: float = ...,
        frequency: float = ...,
        setting: float = ...,
        **details: object,
    ) -> int:
        """Begin a step now, and give its number. Readings belong to the latest step.

        `phase` is the part of the procedure ("warm-up", "exponent", "match", "measure"...), and `state`
        what is applied ("ac", "dc+", "dc-"...). `level` and `frequency` name the point being measured;
        `setting` is what the source was really set to. `details` must be plain JSON values. The detail
        `applied_at`, a time from `now` within the step before, dates the step back to when its state began.
        """
        ...

    def read(self, *voltmeters: str) -> tuple[float, ...]:
        """One reading from each, over the same interval, committed before it is returned."""
        ...

    def note(self, kind: str, **data: object) -> None:
        """Commit an event, of plain JSON values. What a sequence has noted is what it finds on resuming.

        Note each determination, kept or rejected, as kind "determination" once `attempt` has returned.
        """
        ...

    def notes(self, kind: str) -> Sequence[Event]:
        """This measure's events of one kind, from before any interruption too."""
        ...

    def warn(self, text: str) -> None:
        """Shown at the console, and kept for the report."""
        ...

    def attempt(self, work: Callable[[bool], T]) -> T:
        """Do one determination's worth of work, and vouch for it. Use instruments only inside `work`.

        After a fault the instrument is recovered, settings, outputs and route are restored, and `work` is
        called again, a bounded number of times. Its argument is true when a fault or a pause came before:
        earlier steps must then not be reused, and the standards need time to settle. When `work` returns,
        sources and switch are read back, so that a trip during it is noticed. Attempts do not nest.
        """
        ...

    def now(self) -> float:
        """Monotonic seconds since the run began, as in a record's `elapsed`. It goes on across a resume."""
        ...

    def wait(self, seconds: float) -> None:
        """The room is logged meanwhile."""
        ...

    def record(self, first_step: int = 0) -> Record:
        """What has been committed since a step began, for the analysis to work on."""
        ...

    def progress(self, text: str, time_left: float, first_step: int | None = None) -> None:
        """Say where the sequence is, and the seconds left of this measure.

        With `first_step`, the runner also shows the running result of `record(first_step)`.
        """
        ...


class Procedure(ABC):
    """A sequence. `run` is called again on a resume, and must then do only what its notes say is missing."""

    name: ClassVar[str]
    Settings: ClassVar[type[Measure]]

    def __init__(self, settings: Any, session: Session) -> None:
        self.settings, self.session = settings, session

    @classmethod
    def refusals(cls, settings: Any, setup: Setup, instruments: Mapping[str, Any]) -> Iterable[Problem]:
        """Before the run: ask the roles' `refusal` methods about what the circuits do not show.

        The runner itself checks each feed's outputs against its Source, the switch, the amplifier, the
        counter and every rating. An instrument whose own entry is wrong is absent from `instruments`.
        """
        return ()

    @classmethod
    def point_names(cls, settings: Any, setup: Setup) -> Sequence[str]:
        """What `run` gives to `Session.point`, in order. With none, the whole measure is one point."""
        return ()

    @abstractmethod
    def run(self) -> None: ...
