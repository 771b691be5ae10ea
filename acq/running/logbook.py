"""The journal as a run writes it: every entry stamped by both clocks, and safe from Ctrl-C."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ...analysis.point_states import HELD, HOLDS, Ledger
from ...analysis.records import GOOD, OVERLOAD, UNREADABLE, Event
from ...analysis.results import Result
from ...drivers.base import Clock
from ...drivers.faults import BadReply, Overload
from ...drivers.roles import Conditions, Reading
from ..safety.interrupts import Interrupts
from ..safety.lifeline import Lifeline
from ..safety.notify import Herald
from ..storage.journal import Journal
from ..terminal import say

_CLOCK_STEP = 0.5  # seconds; a time server's slewing stays far below it


class Listener:
    """Hears how a run goes. This one ignores it."""

    wants_results = False

    def warn(self, text: str) -> None:
        pass

    def tell(self, text: str) -> None:
        """News that is no warning."""

    def alarm(self, text: str) -> None:
        """Something may still be live. This is never passed over."""
        say(text)

    def progress(self, text: str, time_left: float, result: Result | None) -> None:
        pass

    def pause(self) -> None:
        """The console is about to be used for something else."""


class Taken(NamedTuple):
    instrument: str
    reading: Reading
    middle: float  # on the run's clock
    duration: float
    flag: int = GOOD


def spoilt(fault: BadReply, middle: float, duration: float, quantity: str, unit: str) -> Taken:
    """A reply that came in place of a reading is kept as a row too."""
    flag = OVERLOAD if isinstance(fault, Overload) else UNREADABLE
    return Taken(
        fault.instrument, Reading(math.nan, fault.reply or "", quantity, unit), middle, duration, flag
    )


class Logbook:
    def __init__(self, journal: Journal, clock: Clock, interrupts: Interrupts, listener: Listener) -> None:
        self.journal, self.clock, self.interrupts, self.listener = journal, clock, interrupts, listener
        self.lifeline, self.herald = Lifeline(None, interrupts), Herald()
        self._holds: dict[str, dict[str, object]] = {}
        self.measure = -1
        self.step = journal.last_step
        self._determinations = journal.count("determination")
        self.ledger = Ledger(journal.events())
        self._channels: dict[tuple[str, str, str], int] = {}
        self._origin = clock.now()
        if journal.count("started"):
            # The monotonic clock does not outlive a process, so only UTC can measure the interruption.
            self._origin -= journal.last_elapsed() + max(clock.utc() - journal.last_time(), 1.0)
        self._offset = clock.utc() - self.now()

    def now(self) -> float:
        return self.clock.now() - self._origin

    def utc(self, elapsed: float) -> float:
        before = self.now()
        utc, after = self.clock.utc(), self.now()
        if after - before < 0.01:  # or else this process lost the processor between the two clocks
            step, self._offset = utc - after - self._offset, utc - after
            if abs(step) > _CLOCK_STEP:
                self.warn(f"the computer's clock was stepped by {step:+.1f} s", "clock-step", step=step)
        return elapsed + self._offset

    def begin_step(
        self,
        phase: str,
        state: str,
        level: float,
        frequency: float,
        setting: float,
        details: Mapping[str, object],
    ) -> int:
        now, text = self.now(), json.dumps(details)
        if isinstance(applied := details.get("applied_at"), float):
            now = min(applied, now)
        time = self.utc(now)
        with self.interrupts:
            self.step = self.journal.add_step(
                time, now, self.measure, phase, state, level, frequency, setting, text
            )
        return self.step

    def commit(self, taken: Sequence[Taken]) -> None:
        if not taken:
            return
        if self.step < 0:
            self.begin_step("", "", math.nan, math.nan, math.nan, {})
        with self.interrupts:
            offset = self.utc(0.0)
            self.journal.add_readings(
                [
                    (
                        middle + offset,
                        middle,
                        duration,
                        reading.value,
                        self.step,
                        self._channel(name, reading),
                        flag,
                        reading.reply,
                    )
                    for name, reading, middle, duration, flag in taken
                ]
            )

    def _channel(self, instrument: str, reading: Reading) -> int:
        key = (instrument, reading.quantity, reading.unit)
        if key not in self._channels:
            self._channels[key] = self.journal.channel(*key)
        return self._channels[key]

    def room(self, conditions: Conditions) -> None:
        time = self.utc(self.now())
        with self.interrupts:
            self.journal.add_room(time, *conditions)

    def note(self, kind: str, /, **data: object) -> None:
        now = self.now()
        time = self.utc(now)
        with self.interrupts:
            if kind == "determination":
                data["number"] = self._determinations + 1
            self.journal.add_event(event := Event(time, now, self.measure, self.step, kind, data))
            self.ledger.add(event)
            self._determinations += kind == "determination"

    def warn(self, text: str, kind: str = "warning", **data: object) -> None:
        self.note(kind, text=text, **data)
        self.listener.warn(text)

    def hold(self, state: str, text: str, **data: object) -> None:
        """Say what holds the run up, for whoever looks from outside."""
        self._holds[state] = {"state": state, "text": text, **data}
        self._note_hold()

    def release(self, state: str) -> None:
        if self._holds.pop(state, None) and not self.interrupts.stopping:
            self._note_hold()

    def _note_hold(self) -> None:
        first = next((self._holds[state] for state in HOLDS if state in self._holds), {"state": "running"})
        self.note(HELD, **first)
