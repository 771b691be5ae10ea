"""The campaigns that wait their turn.

The list is on the disk. That it may go on is only in this process's memory, so no restart energises anything.
"""

import json
import re
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path

from pydantic import BaseModel, TypeAdapter, ValidationError

from ....config.errors import InputError, NullpointError
from ...control.halt import put
from ...reanalysis.results import load_record
from ...safety.shared_lock import Held, locked
from ...storage.journal_files import alarm_file
from .folder import Folder
from .runs import Run, Runs

MOST_ENTRIES = 100
_FILE = ".nullpoint-queue.json"
_RESTARTED = "the console was started again, and a queue never goes on by itself after that"
_HAZARD = "it has a hazardous voltage, which only a person switches on"
_OTHER_WIRING = "it needs other wiring than the run before leaves"


class Entry(BaseModel, frozen=True):
    """A campaign as it was checked."""

    key: str
    campaign: str  # its name in the folder
    title: str
    digest: str  # of every file that it reads
    wirings: tuple[str, ...]
    hazards: tuple[str, ...]  # of the first wiring
    instruction: str  # for whoever starts it


_ENTRIES = TypeAdapter(list[Entry])


class Queue:
    def __init__(self, folder: Folder, runs: Runs, start: Callable[[Entry, Sequence[Path]], str]) -> None:
        """`start` is also told which runs came before, and gives the name of the new one."""
        self._folder, self._runs, self._start = folder, runs, start
        self._file, self._turn = folder.root / _FILE, threading.RLock()
        self._entries: list[Entry] = []
        self._follows: frozenset[str] = frozenset()  # the runs after which it goes on; none if it is held
        self._why = ""  # it is held
        self._ownership = ExitStack()
        self._foreign = "the queue has not been read"
        self.adopt()

    def adopt(self) -> None:
        """One console keeps a folder's queue, or two could start the same entry."""
        with self._turn:
            if not self._foreign:
                return
            try:
                self._ownership.enter_context(locked(self._file.with_suffix(".lock"), 0))
                if self._file.exists() and self._folder.holds(self._file):
                    self._entries = _ENTRIES.validate_json(self._file.read_bytes())
                self._foreign, self._why = "", _RESTARTED
            except Held:
                self._foreign = "another console is serving this folder, and keeps its queue"
            except ValidationError:
                self._foreign = f"{_FILE} is damaged; remove it, and queue the campaigns again"
            except OSError as error:
                self._foreign = f"no queue can be kept in this folder: {error.strerror}"
            if self._foreign:
                self._ownership.close()

    def close(self) -> None:
        self.hold("the console has ended")
        self._ownership.close()

    def to_json(self, live: Sequence[Run]) -> dict[str, object]:
        """`live` are the runs on a real clock."""
        entries = list(self._entries)
        before = [live[0].wirings if len(live) == 1 else (), *(each.wirings for each in entries)]
        return {
            "entries": [
                each.model_dump() | {"needs": _needs(each, left)}
                for each, left in zip(entries, before, strict=False)
            ],
            "going": bool(self._follows),
            "why": self._why,
            "problem": self._foreign,
        }

    def add(self, entry: Entry) -> None:
        """Behind a run that is going on, a first entry may go on. No other entry releases a held queue."""
        with self._turn:
            if len(self._entries) >= MOST_ENTRIES:
                raise InputError(f"the queue holds at most {MOST_ENTRIES} campaigns")
            self._keep([*self._entries, entry])
            if len(self._entries) == 1:
                self._follows, self._why = self._live(), "nobody has started it yet"

    def remove(self, key: str) -> None:
        with self._turn:
            gone = self.entry(key)
            self._keep([each for each in self._entries if each is not gone])

    def bring_forward(self, key: str) -> None:
        with self._turn:
            entries = list(self._entries)
            place = entries.index(self.entry(key))
            entries.insert(max(place - 1, 0), entries.pop(place))
            self._keep(entries)

    def hold(self, why: str) -> None:
        with self._turn:
            self._follows, self._why = frozenset(), why

    def give_way(self) -> None:
        """A person is about to be asked to wire the bench, so nothing may switch it on."""
        with self._turn:
            if self._follows and not self._live():
                self.hold("somebody was about to start another run")

    def follow(self) -> None:
        """Go on after the runs that are going on."""
        with self._turn:
            if not (live := self._live()):
                raise InputError("no run is going on for the queue to follow; start its first campaign")
            self._follows = live

    def start(self, key: str) -> str:
        """A person has seen to the wiring of this entry."""
        with self._turn:
            entry = self.entry(key)
            if self._live():
                raise InputError("a run is going on in this folder; the queue can go on after it")
            return self._begin(entry)

    def advance(self) -> None:
        """Start the next entry, if its turn has come and it needs nobody."""
        with self._turn:
            if not (self._follows and self._entries):
                return
            if live := self._live():
                self._follows |= live
                return
            follows, entry = self._follows, self._entries[0]
        try:
            why = self._obstacle(follows, entry)  # outside the lock, or STOP would wait for it
            with self._turn:
                if self._follows is follows and self._entries[:1] == [entry] and not self._live():
                    self.hold(why) if why else self._begin(entry)
        except (NullpointError, OSError) as error:
            self.hold(self._folder.shortened(str(error)))

    def _obstacle(self, follows: frozenset[str], entry: Entry) -> str:
        left: set[str] = set()
        for name in sorted(follows):
            archive = self._folder.archive(name)
            if not (run := self._runs.of(archive)).identity:
                return f"{name} is {run.status}: {run.doing}"
            if (wiring := _wiring_left(archive, run.wirings)) is None:
                return f"{name} did not come to its end with the bench safe"
            left.add(wiring)
        if entry.hazards:
            return f'"{entry.title}" waits for a person: {_HAZARD}'
        if not entry.wirings or left != {entry.wirings[0]}:
            return f'"{entry.title}" waits for a person: {_OTHER_WIRING}'
        return ""

    def _begin(self, entry: Entry) -> str:
        name = self._start(entry, [self._folder.archive(each) for each in self._follows])
        self._follows = frozenset([name])
        self._keep([each for each in self._entries if each is not entry])
        return name

    def _live(self) -> frozenset[str]:
        return frozenset(run.name for run in self._runs.live() if not run.rehearsal)

    def entry(self, key: str) -> Entry:
        if found := next((each for each in self._entries if each.key == key), None):
            return found
        raise InputError("that campaign is no longer in the queue")

    def _keep(self, entries: list[Entry]) -> None:
        if self._foreign:
            raise InputError(self._foreign)
        put(self._file, json.dumps([each.model_dump() for each in entries], indent=1))
        self._entries = entries


def _needs(entry: Entry, before: Sequence[str]) -> str:
    """What a technician must know on Friday. `before` are the wirings of what precedes it, if known."""
    if entry.hazards:
        return f"Will wait for a person: {_HAZARD}."
    if not entry.wirings or (before and entry.wirings[0] not in before):
        return f"Will wait for a person: {_OTHER_WIRING}."
    return "Will wait for a person, unless the run before ends with this wiring." * (len(before) > 1)


def _wiring_left(archive: Path, wirings: Sequence[str]) -> str | None:
    """None unless the campaign came to its end, be it with failed points, and the bench is safe."""
    record = load_record(archive)
    ended = next((each.data for each in record.events[-1:] if each.kind == "ended"), None)
    if not ended or ended.get("live") or alarm_file(archive).exists():
        return None
    if record.status != "complete" and not re.match(r"\d+ of \d+ points failed:", ended["text"]):
        return None
    last = [0, *(each.data["circuit"] for each in record.notes("wired"))][-1]
    return wirings[last] if wirings and last is not None else ""
