"""The wire as readable lines: a trace to look at, and a recording that replays as a test.

    0.005 meter > "*IDN?\\n"
    0.012 meter < "HART,1620,A63,1.10\\r"
    0.312 meter ! timeout "no reply"

A line has the seconds, the instrument, a mark, and the bytes as a JSON string, one character to a byte.
> was sent and < was received. After ! comes "reset" or "close"; "timeout" or "lost" for a read that failed;
or "error" for the failure of the line before. A line that begins with # is a comment.
"""

import json
import logging
import re
import threading
from collections import deque
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple, TextIO, TypeVar

from ...config.errors import InputError, NullpointError, suggest
from ...config.tomlfile import read_bytes
from ..base import Clock, Link
from ..faults import LinkError, LinkTimeout

T = TypeVar("T")
LARGEST_RECORDING = 50_000_000  # bytes
_STRING = r'"(?:[^"\\]|\\.)*"'
_LINE = re.compile(
    rf" *(-?\d+\.\d+) ([\w.-]+|{_STRING}) (?:([<>]|! timeout|! lost|! error) ({_STRING})|(! reset|! close))"
)
_writing = threading.Lock()  # the instruments of a run share one file


class TracedLink:
    """Passes everything on to `link`, and writes it to `file`."""

    def __init__(self, link: Link, name: str, file: TextIO, clock: Clock) -> None:
        self._link, self._file, self._clock = link, file, clock
        self._name = name if re.fullmatch(r"[\w.-]+", name, re.ASCII) else json.dumps(name)
        self.lost: Exception | None = None  # why the trace stopped, if it did

    def write(self, data: bytes) -> None:
        self._line(">", data.decode("latin-1"))
        self._watched(lambda: self._link.write(data))

    def read(self, end: bytes, timeout: float) -> bytes:
        data = self._watched(lambda: self._link.read(end, timeout), reading=True)
        self._line("<", data.decode("latin-1"))
        return data

    def reset(self) -> None:
        self._line("! reset")
        self._watched(self._link.reset)

    def clear_bus(self) -> None:
        self._watched(getattr(self._link, "clear_bus", lambda: None))

    def close(self) -> None:
        self._line("! close")
        self._watched(self._link.close)

    def _watched(self, action: Callable[[], T], reading: bool = False) -> T:
        try:
            return action()
        except LinkError as error:
            mark = "! timeout" if isinstance(error, LinkTimeout) else "! lost"
            self._line(mark if reading else "! error", str(error))
            raise

    def _line(self, mark: str, text: str | None = None) -> None:
        if self.lost:
            return
        line = f"{self._clock.now():12.3f} {self._name} {mark}" + (
            "" if text is None else f" {json.dumps(text)}"
        )
        try:
            with _writing:
                self._file.write(line + "\n")
                self._file.flush()  # the last line before a crash is the one that matters
        except (OSError, ValueError) as error:
            # A full disk must never keep a standby command from its source.
            self.lost = error
            logging.getLogger("nullpoint").warning(
                "warning: the trace of %s stops here: %s", self._name, error
            )


class Entry(NamedTuple):
    line: int
    time: float
    mark: str
    text: str

    def __str__(self) -> str:
        return f"{self.mark} {json.dumps(self.text)}" if self.text else self.mark


class Recording(NamedTuple):
    path: Path
    comments: list[str]
    entries: dict[str, list[Entry]]  # by instrument

    @classmethod
    def read(cls, path: Path) -> "Recording":
        recording = cls(path, [], {})
        text = read_bytes(path, LARGEST_RECORDING).decode("utf-8-sig", "replace")
        for number, line in enumerate(re.split(r"\r?\n", text), 1):
            if line.startswith("#"):
                recording.comments.append(line[1:].strip())
            elif line.strip():
                try:
                    name, entry = _entry(number, line.rstrip())
                except ValueError:
                    raise InputError(
                        f'{path}, line {number}: not a line of a recording, like 0.005 meter > "*IDN?\\n"'
                    ) from None
                recording.entries.setdefault(name, []).append(entry)
        return recording

    def link(self, instrument: str) -> "ReplayLink":
        if instrument not in self.entries:
            raise InputError(f'{self.path}: nothing of "{instrument}"; {suggest(instrument, self.entries)}')
        return ReplayLink(self.entries[instrument], str(self.path))


def _entry(number: int, line: str) -> tuple[str, Entry]:
    found = _LINE.fullmatch(line)
    if found is None:
        raise ValueError(line)
    entry = Entry(number, float(found[1]), found[3] or found[5], json.loads(found[4] or '""'))
    if entry.mark in "<>":
        entry.text.encode("latin-1")
    return json.loads(found[2]) if found[2].startswith('"') else found[2], entry


class ReplayMismatch(NullpointError):
    """The driver did not do what was recorded. It is no InstrumentFault, so that nothing retries it."""


class ReplayLink:
    """Plays the instrument's part, and is the driver's clock too. `finish` checks that nothing is left."""

    def __init__(self, entries: Iterable[Entry], source: str) -> None:
        self._entries, self._source = deque(entries), source
        self._now = self._entries[0].time if self._entries else 0.0
        self._mismatch: ReplayMismatch | None = None

    def write(self, data: bytes) -> None:
        self._do(Entry(0, 0.0, ">", data.decode("latin-1")))

    def read(self, end: bytes, timeout: float) -> bytes:
        entry = self._next("read a reply", lambda entry: entry.mark in ("<", "! timeout", "! lost"))
        if entry.mark != "<":
            raise (LinkTimeout if entry.mark == "! timeout" else LinkError)(entry.text)
        data = entry.text.encode("latin-1")
        if data.find(end) != len(data) - len(end) or len(data) < len(end):
            raise self._fail(
                f", line {entry.line}: the driver reads up to {end!r}, which is not where {entry} ends"
            )
        return data

    def reset(self) -> None:
        self._do(Entry(0, 0.0, "! reset", ""))

    def close(self) -> None:
        self._do(Entry(0, 0.0, "! close", ""))

    def finish(self) -> None:
        """Also fails for an earlier mismatch that the driver caught."""
        if self._mismatch:
            raise self._mismatch
        if self._entries:
            first = self._entries[0]
            raise self._fail(f", line {first.line}: {len(self._entries)} left over, from {first}")

    def now(self) -> float:
        return self._now

    def utc(self) -> float:
        return self._now

    def sleep(self, seconds: float) -> None:
        self._now += max(seconds, 0.0)

    def _do(self, done: Entry) -> None:
        self._next(f"did {done}", lambda entry: entry[2:] == done[2:])
        if self._entries and self._entries[0].mark == "! error":
            raise LinkError(self._entries.popleft().text)

    def _next(self, doing: str, fits: Callable[[Entry], bool]) -> Entry:
        if not self._entries:
            raise self._fail(f": the driver {doing} after the end of the recording")
        entry = self._entries[0]
        if not fits(entry):
            raise self._fail(f", line {entry.line}: the driver {doing}, where the recording has {entry}")
        self._now = max(self._now, entry.time)
        return self._entries.popleft()

    def _fail(self, text: str) -> ReplayMismatch:
        self._mismatch = self._mismatch or ReplayMismatch(self._source + text)
        return self._mismatch
