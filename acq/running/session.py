"""The runner's side of `Session`: what a sequence is given, with safety, storage and recovery behind it."""

import math
import time
from collections.abc import Callable, Sequence
from typing import TypeVar, cast

from ...analysis.records import Event, Record
from ...config.circuit import Circuit
from ...config.setup import Setup
from ...drivers.base import Driver
from ...drivers.faults import BadReply, InstrumentFault, LinkFault, Overload, WrongInstrument
from ...drivers.roles import Amplifier, Operator, Source, Switch
from ...sequences.session import PointFailed, Stop
from ..connections import Connections
from ..planning.plan import Plan
from ..planning.ratings import Ratings
from ..safety.lifeline import TiedClock
from ..safety.safe_state import unconfirmable
from .converters import Converters, too_hot
from .interlock import GuardedSource, GuardedSwitch, Interlock
from .logbook import Logbook
from .meters import Meters, Recorded
from .outage import Away, Outages
from .points import Points
from .progress import Progress
from .recovery import Recovery
from .room import RoomWatch
from .steering.desk import Desk
from .steering.prompts import Prompts, takes_prompts
from .trial import Trial

T = TypeVar("T")
_BACK_OFF = (0.0, 0.1, 1.0, 3.0, 6.0)  # before each repeat, in the instrument's timeouts
_SLICE = 0.2  # s of a real wait, after which orders are attended to
_TENDING = 10.0  # s between looks at the converters in a pause, and at the guard and the archive in a wait


class _Paused(Exception):
    """The room has left its limits, or a person has paused the run, in the middle of some work."""


class RunSession:
    def __init__(
        self,
        plan: Plan,
        connections: Connections,
        log: Logbook,
        between: Callable[[], None],
        prompts: Prompts | None = None,
    ) -> None:
        """`between` is called between attempts and in long waits, when a short delay disturbs no timing."""
        self._plan, self._drivers, self._log, self._between = plan, connections.drivers, log, between
        campaign, prompts = plan.setup.campaign, prompts or Prompts()
        self._interlock = Interlock(self._drivers, log)
        self._meters = Meters(self._drivers, log, self._interlock, prompts)
        self._recovery = Recovery(connections, self._interlock, self._meters, plan.logger, self._ask_leave)
        self._outages = Outages(campaign.outage_limit, connections, self._recovery, log)
        self._room = RoomWatch(plan.logger, campaign, connections, log)
        self._progress = Progress(plan, log)
        self.points = Points(plan, log)
        self.desk = Desk(log, self.points, prompts)
        self._real = isinstance(log.clock, TiedClock)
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
        self._forget_circuit()
        self.attempt(lambda _: self._recovery.disarm())

    def _forget_circuit(self) -> None:
        self._converters = None
        for name in self._drivers:
            self._meters.forget(name, "inject")

    def wait_out(self, away: Away) -> None:
        self._forget_circuit()
        with self._room.outage() as check_logger:
            self._outages.wait_out(str(away), self.wait, check_logger)

    def _ask_leave(self, why: str) -> None:
        self.warn(f"{why} The voltage is hazardous, so they stay off until a person agrees")
        clear = "Make sure that nobody is touching the bench, and that the run may switch on again."
        self.operator.instruct(f"{why} {self._recovery.hazard} {clear}", {"do": "agree"})

    def connect(self, circuit: Circuit) -> None:
        if circuit not in self._circuits:
            raise Stop("the sequence connected a circuit that was not checked before the run")
        ratings = Ratings(circuit, self.setup.station, self._drivers)
        if problems := ratings.problems():
            raise Stop(problems[0])
        self.disconnect()
        if (wanted := self._circuits.index(circuit)) != self._wired:
            before = None if self._wired is None else self._circuits[self._wired]
            self._wired = None  # until the operator answers, nobody knows what is connected
            self.note("wired", circuit=None)
            about = {"do": "connect", "circuit": wanted}
            wiring = self._plan.wiring(circuit, before)
            text = f"The sources are off. {unconfirmable(self._drivers.values())}{wiring}"
            self.attempt(lambda _: self.operator.instruct(text, about))
            self._wired, self._recovery.held_off = wanted, ""
            self.note("wired", circuit=wanted)

        def arm(_: bool) -> None:
            self._recovery.disarm()
            self._recovery.hazard = circuit.hazard(self.setup.station.standards)
            self._recovery.ask_first()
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
        self._look_up()
        return self._log.begin_step(phase, state, level, frequency, setting, details)

    def read(self, *voltmeters: str) -> tuple[float, ...]:
        self._look_up()
        values = self._read(voltmeters)
        if self.now() > self._room.due + self.setup.campaign.room.interval:  # a sequence that never waits
            self._poll_room()
        return values

    def _read(self, voltmeters: Sequence[str]) -> tuple[float, ...]:
        try:
            return self._watched(voltmeters)
        except Overload as overload:
            # A meter's range may end below what counts as too hot. Only a passing overload is a mere fault.
            if self._converters and overload.instrument in self._converters.direct:
                try:
                    self._watched(voltmeters)
                except Overload as again:
                    raise too_hot(f"{again}, twice running") from again
            raise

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
            self._look_up()
            self._between()
            if self.now() >= self._room.due:
                self._room.poll()
            if self._room.unfit or self.desk.paused:
                paused, disturbed = paused + self._pause(paused), True
            first_step, recovered = log.step + 1, False
            try:
                self._working = True
                self._recovery.recover()
                recovered, in_a_row = True, 0
                try:
                    done = work(disturbed)
                except PointFailed:
                    self._interlock.verify()  # a source that has tripped is a fault, and not the point's
                    raise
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
                self._note_fault(fault, "" if final else f"; repeating ({faults} of {retries})", first_step)
                if final:
                    text = f"{fault}" + (f" (after {retries} repeats)" if faults > retries > 0 else "")
                    raise (Away(text) if self._is_away(fault, recovered) else Stop(text)) from fault
                timeout = self.setup.station.instruments[fault.instrument].timeout
            finally:
                self._working = False
            self.wait(timeout * _BACK_OFF[min(faults, len(_BACK_OFF)) - 1])

    def _note_fault(self, fault: InstrumentFault, then: str, first_step: int) -> None:
        facts = {"instrument": fault.instrument, "reply": fault.reply, "first_step": first_step}
        self._log.warn(f"{fault}{then}", "fault", **facts)

    def _is_away(self, fault: InstrumentFault, recovered: bool) -> bool:
        """Whether waiting may mend it. It does not help an instrument that answers, but wrongly."""
        silent = isinstance(fault, LinkFault) or (isinstance(fault, BadReply) and not recovered)
        return silent and self._outages.limit > 0 and not takes_prompts(type(self._drivers[fault.instrument]))

    def _look_up(self) -> None:
        """Where a sequence may be stopped, paused, or made to leave its point."""
        self._log.lifeline.check()
        self._log.interrupts.check()
        self.desk.attend()
        if self.desk.paused and self._working:
            raise _Paused

    def _pause(self, already: float) -> float:
        """The standards stay at their level, and so stay warm. Gives the seconds spent on the room."""
        room, log, spent, missed = self._room, self._log, 0.0, 0
        longest, step = self.setup.campaign.room.longest_pause, None
        if room.unfit:
            log.warn(f"paused: {room.unfit}", "room")
        if self._recovery.powered_down:  # it may have been half way back
            self._recovery.power_down("")
        while room.unfit or self.desk.paused:
            began, for_room = self.now(), bool(room.unfit) and not self.desk.paused
            if for_room and already + spent > longest:
                raise Stop(f"{room.unfit}, and the `longest_pause` of {longest / 3600:.3g} h is over")
            self._progress.say(f"paused: {room.unfit}" if for_room else "paused")
            if self.desk.paused and not self._real:
                time.sleep(_SLICE)  # a person's pause is in real time, which a virtual clock would outrun
            until = room.due if for_room else min(room.due, began + _TENDING)
            while (room.unfit or self.desk.paused) and (left := until - self.now()) > 1e-6:
                self._sleep(min(left, _SLICE) if self._real else left)
            if self.now() + 1e-6 >= room.due:
                room.poll()
            self._between()
            if self.desk.paused:
                step = self.step("pause") if step is None else step
                missed = 0 if self._watch_paused(missed) else missed + 1
            spent += for_room * (self.now() - began)
        self._progress.go_on()
        if spent:
            self.note("room", text=f"went on after a pause of {spent / 60:.1f} min")
        return spent

    def _watch_paused(self, missed: int) -> bool:
        """What is switched off in a pause stays off until its end. Gives whether all was seen to be well."""
        recovery = self._recovery
        if recovery.powered_down or not self._interlock.applied():
            return True
        try:
            recovery.recover()
            self._interlock.verify()
            meters = self._converters.voltmeters if self._converters else []
            if meters and not any(self._drivers[name].by_hand for name in meters):
                self._read(meters)
        except InstrumentFault as fault:
            recovery.suspect(fault)
            if missed >= 2:  # they cannot be watched
                recovery.power_down(str(fault))
            self._note_fault(
                fault, "; the sources stay off until the pause ends" * recovery.powered_down, self._log.step
            )
            return False
        return True

    def now(self) -> float:
        return self._log.now()

    def wait(self, seconds: float) -> None:
        if not 0 <= (seconds := max(seconds, 0.0)) < math.inf:
            raise Stop("the sequence asked to wait for ever")
        self._look_up()
        room, until = self._room, self.now() + seconds
        # A poll that would run past the end is put off, so that the wait keeps its length.
        while max(room.due, self.now()) + room.takes < until:
            self._sleep(room.due - self.now())
            self._poll_room()
        self._sleep(until - self.now())

    def _sleep(self, seconds: float) -> None:
        until, tended = self.now() + seconds, self.now()
        while self._real and until - self.now() > _SLICE:
            self._log.clock.sleep(_SLICE)
            self._look_up()
            if self.now() > tended + _TENDING and until > self.now() + _TENDING:
                self._between()
                tended = self.now()
        self._log.clock.sleep(until - self.now() if self._real else seconds)
        self._look_up()

    def _poll_room(self) -> None:
        self._room.poll()
        if self._room.unfit and self._working:
            raise _Paused

    def record(self, first_step: int = 0) -> Record:
        return self._log.journal.record(first_step)

    def progress(self, text: str, time_left: float, first_step: int | None = None) -> None:
        self._progress.update(text, time_left, first_step)
