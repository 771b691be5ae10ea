"""All that a run stored, as arrays. It is the same from a live journal and from an old archive."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..config.setup import Setup
from .notebook import data_frame

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

GOOD, OVERLOAD, UNREADABLE = 0, 1, 2  # a reading's flag; the last two have NaN for a value


def _brief(table: object, rows: int) -> str:
    return f"<{type(table).__name__}: {rows} rows of {', '.join(vars(table))}>"


class Channel(NamedTuple):
    instrument: str
    quantity: str
    unit: str


@dataclass(frozen=True)
class Readings:
    """One row for every reading, in the order taken, so `step` never decreases."""

    time: Floats  # UTC seconds, at the middle of the reading
    elapsed: Floats  # the same instant on the run's monotonic clock; use this for drift
    duration: Floats  # how long the instrument takes over it; 0 if unknown
    value: Floats  # SI
    step: Integers
    channel: Integers  # an index into Record.channels
    flag: Integers

    def __repr__(self) -> str:
        return _brief(self, len(self.time))


@dataclass(frozen=True)
class Steps:
    """One row for every step. Numbers run on without gaps, so a step's row is `number - self.number[0]`."""

    number: Integers
    measure: Integers  # an index into the campaign's measures
    time: Floats  # when it began
    elapsed: Floats
    phase: NDArray[np.str_]
    state: NDArray[np.str_]
    level: Floats  # NaN where the sequence gave none
    frequency: Floats
    setting: Floats
    details: Sequence[str]  # JSON

    def __repr__(self) -> str:
        return _brief(self, len(self.time))

    def details_of(self, number: int) -> dict[str, Any]:
        return json.loads(self.details[number - int(self.number[0])])


class Event(NamedTuple):
    time: float
    elapsed: float
    measure: int  # -1 outside any measure
    step: int  # the latest step; -1 before the first
    kind: str
    # The runner gives each "determination" a "number", from 1 through the whole archive.
    # "warning", "fault", "room", "clock-step", "resumed" and "ended" have a "text" for the report.
    data: Mapping[str, Any]


@dataclass(frozen=True)
class Room:
    """NaN is a quantity that was not measured."""

    time: Floats
    temperature: Floats  # °C
    humidity: Floats  # %
    pressure: Floats  # Pa

    def __repr__(self) -> str:
        return _brief(self, len(self.time))

    def to_pandas(self) -> Any:
        return data_frame(vars(self))


@dataclass(frozen=True)
class Record:
    setup: Setup
    status: str  # "complete", "interrupted", "failed" or "running"
    simulated: bool
    software: str  # the version that began the run
    run: str  # a unique name for the run
    readings: Readings
    channels: Sequence[Channel]
    steps: Steps
    events: Sequence[Event]
    room: Room
    identities: Mapping[str, str] = field(default_factory=dict[str, str])  # empty if it cannot be asked
    digest: str = ""  # the archive's SHA-256 over all its content; empty for a journal
    warnings: Sequence[str] = ()  # about the file itself: it was altered, or its journal is missing

    def rows_of(self, instrument: str, quantity: str = "voltage") -> NDArray[np.bool_]:
        """Selects one instrument's good readings of one quantity."""
        wanted = [n for n, channel in enumerate(self.channels) if channel[:2] == (instrument, quantity)]
        return (self.readings.channel == (wanted[0] if wanted else -1)) & (self.readings.flag == GOOD)

    def notes(self, kind: str, measure: int | None = None) -> list[Event]:
        return [event for event in self.events if event.kind == kind and measure in (None, event.measure)]

    def to_pandas(self) -> Any:
        """A row for each reading, with its instrument and what its step applied."""
        readings, steps = self.readings, self.steps
        columns: dict[str, Any] = {"time": readings.time, "elapsed": readings.elapsed}
        for at, name in enumerate(Channel._fields):
            columns[name] = np.array([each[at] for each in self.channels], object)[readings.channel]
        columns |= {"value": readings.value, "duration": readings.duration, "step": readings.step}
        columns["flag"] = np.array(["good", "overload", "unreadable"], object)[readings.flag]
        # A reading from before the first step takes the blank that is added to each column.
        rows = np.maximum(readings.step - (steps.number[0] if len(steps.number) else 0), -1)
        blanks = {
            "measure": -1,
            "phase": "",
            "state": "",
            "level": np.nan,
            "frequency": np.nan,
            "setting": np.nan,
        }
        columns |= {name: np.append(getattr(steps, name), blank)[rows] for name, blank in blanks.items()}
        frame = data_frame(columns | {"simulated": np.full(len(rows), self.simulated)})
        frame.attrs["warnings"] = list(self.warnings)
        return frame

    def __repr__(self) -> str:
        run = f"{self.setup.campaign.title[:100]!r}, {self.status}{', SIMULATED' * self.simulated}"
        return f"<Record: {run}; {len(self.readings.time)} readings in {len(self.steps.time)} steps>"
