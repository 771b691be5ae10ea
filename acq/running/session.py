"""The runner's side of `Session`: what a sequence is given, with safety, storage and recovery behind it."""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar, cast

from ...analysis.records import Event, Record
from ...config.circuit import Circuit
from ...config.setup import Setup
from ...drivers.base import Driver
from ...drivers.faults import InstrumentFault, Overload, WrongInstrument
from ...drivers.roles import Amplifier, Operator, Source, Switch
from ...sequences.session import Stop
from ..connections import Connections
from ..planning.plan import Plan
from ..planning.ratings import Ratings
from ..safety.safe_state import unconfirmable
from .converters import Converters, too_hot
from .interlock import GuardedSource, GuardedSwitch, Interlock
from .logbook import Logbook
from .meters import Meters, Recorded
from .points import Points
from .progress import Progress
from .recovery import Recovery
from .room import RoomWatch
from .trial import Trial

T = TypeVar("T")
_BACK_OFF = (0.0, 0.1, 1.0, 3.0, 6.0)  # before each repeat, in the instrument's timeouts


class _Paused(Exception):
    """The room has left its limits in the middle of some work."""


class RunSession:
    def __init__(
        self, plan: Plan, connections: Connections, log: Logbook, between: Callable[[], None]
    ) -> None:
        """`between` is called between attempts, when a short delay disturbs no timing."""
        self._plan, self._drivers, self._log, self._between = plan, connections.drivers, log, between
        campaign = plan.setup.campaign
        self._interlock = Interlock(self._drivers, log)
        self._meters = Meters(self._drivers, log, self._interlock)
        self._recovery = Recovery(connections, self._interlock, self._meters, plan.logger)
        self._room = RoomWatch(plan.logger, campaign.room, campaign.retries, connections, log)
        self._progress = Progress(plan, log)
        self.points = Points(plan, log)
        self._converters: Converters | None = None
        self._working = False
        self._circuits = plan.setup.circuits()
        # The opening confirmation covers the first circuit.
        wired = log.journal.events("wired")
        self._wired: int | None = wired[-1].data["circuit"] if wired else 0

    @property
    def setup(self) -> Setup:
        return self._plan.setup

    @property
    def index(self) -> int:
        return self._log.measure

    def disconnect(self) -> None:
        self._converters = None
        for name in self._drivers:
            self._meters.forget(name, "inject")
        self.attempt(lambda _: self._interlock.disarm())

    def connect(self, circuit: Circuit) -> None:
        if circuit not in self._circuits:
            raise Stop("the sequence connected a circuit that was not checked before the run")
        ratings = Ratings(circuit, self.setup.station, self._drivers)
        if problems := ratings.problems():
            raise Stop(problems[0])
        self.disconnect()
        if (wanted := self._circuits.index(circuit)) != self._wired:
            self._wired = None  # until the operator answers, nobody knows what is connected
            self.note("wired", circuit=None)
            about = {"do": "connect", "circuit": wanted}
            text = f"The sources are off. {unconfirmable(self._drivers.values())}{circuit.describe()}"
            self.attempt(lambda _: self.operator.instruct(text, about))
            self._wired = wanted
            self.note("wired", circuit=wanted)

        def arm(_: bool) -> None:
            self._interlock.disarm()
            self._interlock.arm(ratings)

        self.attempt(arm)
        converters = Converters(ratings)
        if converters.loads:
            self.progress(
                "trying the converters at a low level", self.setup.campaign.measure[self.index].duration()
            )
            trial = Trial(converters, self, self._log.journal.events("trial"))
            self._interlock.approached(self.attempt(lambda _: trial.run()), lambda: trial.run(again=True))
            self._converters = converters

    def is_due(self, point: str) -> bool:
        return self.points.is_due(point)

    def point(self, name: str, work: Callable[[], object]) -> bool:
        return self.points.measure(name, work)

    def instrument(self, name: str, role: type[T]) -> T:
        driver = self._drivers.get(name)
        if not isinstance(driver, role):
            raise Stop(
                f'the sequence needs "{name}" as a {role.__name__}, which this campaign does not give it'
            )
        if role is Source:
            return cast(T, GuardedSource(name, self._interlock))
        if role is Switch:
            return cast(T, GuardedSwitch(name, self._interlock))
        if issubclass(role, Source | Switch | Amplifier | Driver):
            raise Stop(
                f'a sequence cannot have "{name}" as a {role.__name__}: that would pass the safety checks by'
            )
        return cast(T, Recorded(name, role, self._meters))

    @property
    def operator(self) -> Operator:
        return self.instrument(self._plan.operator, Operator)

    def step(
        self,
        phase: str,
        state: str = "",
        *,
        level: float = math.nan,
        frequency: float = math.nan,
        setting: float = math.nan,
        **details: object,
    ) -> int:
        return self._log.begin_step(phase, state, level, frequency, setting, details)

    def read(self, *voltmeters: str) -> tuple[float, ...]:
        try:
            values = self._watched(voltmeters)
        except Overload as overload:
            # A meter's range may end below what counts as too hot. Only a passing overload is a mere fault.
            if self._converters and overload.instrument in self._converters.direct:
                try:
                    self._watched(voltmeters)
                except Overload as again:
                    raise too_hot(f"{again}, twice running") from again
            raise
        if self.now() > self._room.due + self.setup.campaign.room.interval:  # a sequence that never waits
            self._poll_room()
        return values

    def _watched(self, voltmeters: Sequence[str]) -> tuple[float, ...]:
        values = self._meters.read(voltmeters)
        if self._converters:
            now = self.now()
            level, since = self._interlock.applied() or (None, now)
            self._converters.watch(dict(zip(voltmeters, values, strict=True)), level, now - since)
        return values

    def note(self, kind: str, **data: object) -> None:
        self._log.note(kind, **data)

    def notes(self, kind: str) -> Sequence[Event]:
        return self._log.ledger.standing(self._log.journal.events(kind, self.index))

    def warn(self, text: str) -> None:
        self._log.warn(text)

    def attempt(self, work: Callable[[bool], T]) -> T:
        if self._working:
            return work(False)
        log, retries = self._log, self.setup.campaign.retries
        # Counted apart, so that one long outage leaves the work its other repeats.
        spoilt = in_a_row = 0
        paused, disturbed = 0.0, False
        while True:
            log.interrupts.check()
            self._between()
            if self.now() >= self._room.due:
                self._room.poll()
            if self._room.unfit:
                paused, disturbed = paused + self._pause(paused), True
            first_step, recovered = log.step + 1, False
            try:
                self._working = True
                self._recovery.recover()
                recovered, in_a_row = True, 0
                done = work(disturbed)
                self._interlock.verify()
                return done
            except _Paused:
                disturbed = True
                continue
            except InstrumentFault as fault:
                self._recovery.suspect(fault)
                spoilt, in_a_row, disturbed = spoilt + recovered, in_a_row + 1, True
                faults = spoilt if recovered else in_a_row
                final = faults > retries or isinstance(fault, WrongInstrument)
                text = f"{fault}" + ("" if final else f"; repeating ({faults} of {retries})")
                log.warn(text, "fault", instrument=fault.instrument, reply=fault.reply, first_step=first_step)
                if final:
                    raise Stop(
                        f"{fault}" + (f" (after {retries} repeats)" if faults > retries > 0 else "")
                    ) from fault
                timeout = self.setup.station.instruments[fault.instrument].timeout
            finally:
                self._working = False
            self.wait(timeout * _BACK_OFF[min(faults, len(_BACK_OFF)) - 1])

    def _pause(self, already: float) -> float:
        """The standards stay at their level, and so stay warm. Gives the seconds spent."""
        room, began = self._room, self.now()
        longest = self.setup.campaign.room.longest_pause
        self._log.warn(f"paused: {room.unfit}", "room")
        while room.unfit:
            if already + self.now() - began > longest:
                raise Stop(f"{room.unfit}, and the `longest_pause` of {longest / 3600:.3g} h is over")
            self._progress.say(f"paused: {room.unfit}")
            self._log.clock.sleep(room.due - self.now())
            room.poll()
        self.note("room", text=f"went on after a pause of {(self.now() - began) / 60:.1f} min")
        return self.now() - began

    def now(self) -> float:
        return self._log.now()

    def wait(self, seconds: float) -> None:
        if not 0 <= (seconds := max(seconds, 0.0)) < math.inf:
            raise Stop("the sequence asked to wait for ever")
        self._log.interrupts.check()
        room, until = self._room, self.now() + seconds
        # A poll that would run past the end is put off, so that the wait keeps its length.
        while max(room.due, self.now()) + room.takes < until:
            self._log.clock.sleep(room.due - self.now())
            self._poll_room()
        self._log.clock.sleep(until - self.now())

    def _poll_room(self) -> None:
        self._room.poll()
        if self._room.unfit and self._working:
            raise _Paused

    def record(self, first_step: int = 0) -> Record:
        return self._log.journal.record(first_step)

    def progress(self, text: str, time_left: float, first_step: int | None = None) -> None:
        self._progress.update(text, time_left, first_step)
