"""The tables that a journal and an archive both hold, and the Record that they make."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from ...analysis.records import Channel, Event, Readings, Record, Room, Steps
from ...config.errors import InputError, NullpointError
from ...config.setup import Setup
from .deferred import Deferred

FORMAT, FORMAT_VERSION = "nullpoint", 1
STATUSES = ("running", "complete", "interrupted", "failed")

Array = NDArray[Any]
Columns = dict[str, Array]  # text is UTF-8, in an array of bytes


class StorageError(NullpointError):
    """Something could not be stored. All that was committed before is safe."""


class Column(NamedTuple):
    kind: str  # "float", "integer", "text" or "json"
    description: str
    unit: str = "1"  # of a number


_UTC = "UTC seconds since 1970-01-01T00:00:00Z"
_ELAPSED = Column("float", "the same instant on the run's monotonic clock; use this for drift", "s")
_MEASURE = Column("integer", "index from 0 into the campaign's measures; -1 outside any")
_STEP = Column("integer", "row of /steps, from 0; -1 before the first step")
_LEVEL_UNIT = "V or A"

TABLES: Mapping[str, Mapping[str, Column]] = {
    "readings": {
        "time": Column("float", f"{_UTC}, at the middle of the reading", "s"),
        "elapsed": _ELAPSED,
        "duration": Column("float", "how long the instrument takes over the reading; 0 if unknown", "s"),
        "value": Column("float", "in the unit that /channels/unit gives for its channel", "SI"),
        "step": _STEP,
        "channel": Column("integer", "row of /channels, from 0"),
        "flag": Column("integer", "0 good, 1 overload, 2 unreadable; the last two have NaN for a value"),
        "reply": Column("text", r"the instrument's reply; \\ stands for a backslash and \u0000 for NUL"),
    },
    "channels": {
        "instrument": Column("text", "its name in the station"),
        "quantity": Column("text", "what was read"),
        "unit": Column("text", "the unit of /readings/value"),
    },
    "steps": {
        "time": Column("float", f"{_UTC}, when the step began", "s"),
        "elapsed": _ELAPSED,
        "measure": _MEASURE,
        "phase": Column("text", "the part of the procedure"),
        "state": Column("text", "what was applied"),
        "level": Column("float", "nominal level of the point; NaN if none", _LEVEL_UNIT),
        "frequency": Column("float", "frequency of the point; NaN if none", "Hz"),
        "setting": Column("float", "what the source was set to; NaN if nothing", _LEVEL_UNIT),
        "details": Column("json", "a JSON object of the sequence's own"),
    },
    "events": {
        "time": Column("float", _UTC, "s"),
        "elapsed": _ELAPSED,
        "measure": _MEASURE,
        "step": _STEP,
        "kind": Column("text", "what happened"),
        "data": Column("json", "a JSON object"),
    },
    "room": {
        "time": Column("float", _UTC, "s"),
        "temperature": Column("float", "NaN if not measured", "degC"),
        "humidity": Column("float", "relative humidity; NaN if not measured", "%"),
        "pressure": Column("float", "NaN if not measured", "Pa"),
        "step": _STEP,
        "reply": Column("text", "the logger's reply, written as in /readings/reply"),
    },
}
DTYPES: Mapping[str, Any] = {"float": "<f8", "integer": "<i8", "text": object, "json": object}


class Header(NamedTuple):
    run: str
    software: str
    created: str  # ISO 8601, UTC
    simulated: bool
    status: str


def analysed_columns(table: str) -> list[str]:
    """Raw replies are evidence, and no analysis reads them."""
    return [name for name in TABLES[table] if name != "reply"]


def check_version(path: object, version: int) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: written in format version {version} by a newer Nullpoint, and this one reads "
            f"up to version {FORMAT_VERSION}; upgrade Nullpoint"
        )


_UNSTORABLE = re.compile("[\\\\\0\ud800-\udfff]")
_ESCAPED = re.compile(r"\\(\\|u[0-9a-f]{4})")


def escape(text: str) -> str:
    """HDF5 ends a string at NUL, and UTF-8 has no lone surrogates."""
    return _UNSTORABLE.sub(lambda found: r"\\" if found[0] == "\\" else f"\\u{ord(found[0]):04x}", text)


def unescape(text: str) -> str:
    return _ESCAPED.sub(lambda found: "\\" if found[1] == "\\" else chr(int(found[1][1:], 16)), text)


def _plain(item: object) -> object:
    if isinstance(item, np.generic | np.ndarray):
        return cast(Any, item).tolist()
    if isinstance(item, Mapping):
        return dict(cast(Mapping[str, object], item))
    raise TypeError(f"{item!r} is not a plain JSON value, so it cannot be stored")


def to_json(item: object, indent: int | None = None) -> str:
    text = json.dumps(item, ensure_ascii=False, default=_plain, indent=indent)
    return text.encode("utf-8", "backslashreplace").decode("utf-8")  # which is JSON's own escape too


def texts(column: Array) -> list[str]:
    """A text column, with its escapes undone. Equal texts share one object."""
    stored: list[bytes] = column.tolist()
    known = {item: unescape(item.decode("utf-8")) for item in set(stored)}
    return [known[item] for item in stored]


def _words(column: Array) -> NDArray[np.str_]:
    if column.dtype.kind == "S" and len(column):
        codes = column.view(np.uint8)
        if codes.max() < 128 and not (codes == ord("\\")).any():  # so each byte is its own character
            return codes.astype(np.uint32).view(f"U{column.dtype.itemsize}")
    return np.array(texts(column), dtype=np.str_)


def make_events(columns: Columns) -> list[Event]:
    numbers = [columns[name].tolist() for name in ("time", "elapsed", "measure", "step")]
    data = json.loads(b"[" + b",".join(columns["data"].tolist()) + b"]")
    return [Event(*row) for row in zip(*numbers, texts(columns["kind"]), data, strict=True)]


def make_channels(columns: Columns) -> list[Channel]:
    return [Channel(*row) for row in zip(*(texts(columns[name]) for name in Channel._fields), strict=True)]


def make_steps(columns: Columns, first: int) -> Steps:
    return Steps(
        np.arange(first, first + len(columns["time"]), dtype=np.int64),
        columns["measure"],
        columns["time"],
        columns["elapsed"],
        _words(columns["phase"]),
        _words(columns["state"]),
        columns["level"],
        columns["frequency"],
        columns["setting"],
        Deferred(lambda: [item.decode("utf-8") for item in columns["details"].tolist()]),
    )


def make_room(columns: Columns) -> Room:
    return Room(columns["time"], columns["temperature"], columns["humidity"], columns["pressure"])


def make_record(
    header: Header,
    setup: Setup,
    meta: Mapping[str, Any],
    tables: Mapping[str, Columns],
    *,
    first_step: int = 0,
    digest: str = "",
    warnings: Sequence[str] = (),
) -> Record:
    events = tables["events"]
    return Record(
        setup,
        header.status,
        header.simulated,
        header.software,
        header.run,
        Readings(**tables["readings"]),
        make_channels(tables["channels"]),
        make_steps(tables["steps"], first_step),
        # Events that match their digest will parse. Any others must fail here, while the file is named.
        Deferred(lambda: make_events(events)) if digest and not warnings else make_events(events),
        make_room(tables["room"]),
        dict(meta.get("identities", {})),
        digest,
        warnings,
    )
