"""Where a run stands, as its events tell it: each point's state, and what holds the run up.

The runner keeps the same ledger as it goes.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from ..config.errors import InputError, suggest
from .records import Event

LISTED, CHANGED, HELD = "point-list", "point-state", "run-state"  # the kinds of event
TO_COME, IN_HAND, DONE, FAILED, SKIPPED = "to come", "in hand", "done", "failed", "skipped"
# What may hold a run up: the operator, an instrument that is away, or a pause. The first of them is shown.
HOLDS = WAITING, AWAY, PAUSED = "waiting", "away", "paused"


@dataclass
class PointState:
    number: int  # from 1 through the whole campaign
    measure: int
    name: str
    state: str = TO_COME
    cause: str = ""  # why it failed, was skipped, or is to be measured again
    # What its latest try has stored, over any number of resumes.
    notes: list[tuple[str, int]] = field(default_factory=list[tuple[str, int]], repr=False)
    determinations: list[int] = field(default_factory=list[int], repr=False)
    steps: list[range] = field(default_factory=list[range], repr=False)


class Ledger:
    """A try at a point that failed, was skipped or is done again is set aside: kept, but never used."""

    def __init__(self, events: Iterable[Event] = ()) -> None:
        self.points: dict[int, PointState] = {}
        self.in_hand: PointState | None = None
        self.hold: Mapping[str, Any] = {}  # its "state" and "text", and any "prompt"
        self._failure = ""  # why the run ended
        self.finished: set[int] = set()  # measures with nothing left to do
        self.unowned: set[int] = set()  # measures begun by a release that knew no points
        self.excluded: dict[int, str] = {}  # the reason, by determination
        self.unused_steps: list[range] = []
        self._unused_notes: set[tuple[int, str, int]] = set()
        self._counts: Counter[tuple[int, str]] = Counter()
        self._names: Counter[str] = Counter()
        self._began = 0  # the first step of the point in hand
        for event in events:
            self.add(event)

    def add(self, event: Event) -> None:
        place = self._counts[event.measure, event.kind]
        self._counts[event.measure, event.kind] += 1
        if event.kind == LISTED:
            listed = [(index, name) for index, names in enumerate(event.data["names"]) for name in names]
            self.points = {n: PointState(n, *each) for n, each in enumerate(listed, 1)}
            self._names = Counter(name for _, name in listed)
            self.unowned = {index for index, kind in self._counts if kind == "determination"}
            for index in self.finished:
                self._finish(index)
        elif event.kind == CHANGED:
            self._change(event)
        elif event.kind == "finished":
            self._finish(event.measure)
        elif event.kind == HELD:
            self.hold = event.data if event.data["state"] in HOLDS else {}
        elif event.kind in ("ended", "resumed"):
            self.hold, self._failure = {}, event.data["text"] if event.data.get("status") == "failed" else ""
            if point := self._put_down(event):
                point.state = TO_COME
        elif point := self.in_hand:
            point.notes.append((event.kind, place))
            if event.kind == "determination":
                point.determinations.append(event.data["number"])

    def _finish(self, measure: int) -> None:
        self.finished.add(measure)
        for point in self.of(measure):
            point.state = DONE if point.state == TO_COME else point.state

    def _put_down(self, event: Event) -> PointState | None:
        point, self.in_hand = self.in_hand, None
        if point:
            point.steps.append(range(self._began, event.step + 1))
        return point

    def _change(self, event: Event) -> None:
        data = event.data
        # A part of a run lacks the list.
        point = self.points.setdefault(data["point"], PointState(data["point"], event.measure, data["name"]))
        if point is self.in_hand:
            self._put_down(event)
        point.state, point.cause = data["state"], data.get("cause", "")
        if point.state == IN_HAND:
            self.in_hand, self._began = point, event.step + 1
        elif point.state == TO_COME:
            self.finished.discard(point.measure)
        if reason := data.get("set_aside"):
            self.excluded |= dict.fromkeys(point.determinations, str(reason))
            self._unused_notes |= {(point.measure, *each) for each in point.notes}
            self.unused_steps += point.steps
            point.notes, point.determinations, point.steps = [], [], []

    def of(self, measure: int) -> list[PointState]:
        return [point for point in self.points.values() if point.measure == measure]

    def having(self, state: str) -> list[PointState]:
        return [point for point in self.points.values() if point.state == state]

    def standing(self, notes: Sequence[Event]) -> list[Event]:
        """Those that were not set aside. `notes` has all or none of each measure's notes of each kind."""
        places: defaultdict[tuple[int, str], Iterator[int]] = defaultdict(count)
        return [
            note
            for note in notes
            if (note.measure, note.kind, next(places[note.measure, note.kind])) not in self._unused_notes
        ]

    def title(self, point: PointState) -> str:
        """Its name, and its measure if another has a point of that name."""
        return f"{point.name} (measure {point.measure + 1})" if self._names[point.name] > 1 else point.name

    def named(self, text: str) -> PointState:
        """By its number, its name, or the end of its name, as "1 kHz" for "SJTC-7 at 1 kHz"."""
        points, wanted = self.points.values(), _folded(text)
        found = [each for each in points if wanted in (str(each.number), _folded(each.name))]
        found = found or [each for each in points if _folded(each.name.rpartition(" at ")[2]) == wanted]
        if len(found) > 1:
            numbers = ", ".join(f"{each.number} for {self.title(each)}" for each in found[:10])
            raise InputError(f'several points are called "{text}"; give a number: {numbers}')
        if not found:
            raise InputError(f'no point is called "{text}"; {suggest(text, {each.name for each in points})}')
        return found[0]

    def status(self, stored: str) -> str:
        """A record's status, or what holds it up if it is running."""
        return self.hold["state"] if stored == "running" and self.hold else stored

    def to_json(self, status: str) -> list[dict[str, object]]:
        """A killed run has nothing in hand."""
        return [
            {
                "number": point.number,
                "measure": point.measure,
                "name": point.name,
                "state": TO_COME if point.state == IN_HAND and status != "running" else point.state,
                "cause": point.cause or None,
            }
            for point in self.points.values()
        ]

    def warnings(self, status: str) -> list[str]:
        verbs, texts = {FAILED: "failed:", SKIPPED: "was skipped"}, list[str]()
        if status == "running" and self.hold:
            texts.append(hold_text(self.hold))
        if self._failure and not any(point.cause in self._failure for point in self.having(FAILED)):
            texts.append(f"the run failed: {self._failure}")
        return texts + [
            f"the point {self.title(point)} {verbs[point.state]} {point.cause}"
            for point in self.points.values()
            if point.state in verbs
        ]


def hold_text(hold: Mapping[str, Any]) -> str:
    lead = {WAITING: "waiting for the operator: ", AWAY: "waiting for an instrument: ", PAUSED: "paused "}
    return f"{lead[hold['state']]}{hold['text']}"


def _folded(text: str) -> str:
    return "".join(text.split())  # not the case, which tells mHz from MHz
