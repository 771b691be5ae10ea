"""What was left out of a run's results, and what happened to it on the way."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..documents.document import Block, Heading, Paragraph, Table
from ..point_states import CHANGED, FAILED
from ..records import OVERLOAD, UNREADABLE, Event, Record
from ..results import Result
from .words import counted, point_of, ranges, time_text

INCIDENTS = {
    "warning": "warning",
    "fault": "fault",
    "room": "room",
    "clock-step": "clock step",
    "outage": "outage",
    "resumed": "resumed",
    "ended": "ended",
}
_MOST_ROWS = 60


class Incident(NamedTuple):
    """One text, however often it recurred."""

    kind: str
    text: str
    first: float
    last: float
    times: int


def incidents(events: Iterable[Event]) -> list[Incident]:
    """In the order of their first appearance. A run's orderly end is no incident."""
    found: dict[tuple[str, str], Incident] = {}
    for event in events:
        if event.kind in INCIDENTS and (event.kind, event.data.get("status")) != ("ended", "complete"):
            key = INCIDENTS[event.kind], str(event.data.get("text", ""))
            earlier = found.get(key, Incident(*key, event.time, event.time, 0))
            found[key] = earlier._replace(last=event.time, times=earlier.times + 1)
    return list(found.values())


def incident_blocks(record: Record, results: Sequence[Result]) -> list[Block]:
    heading = Heading("Exclusions and incidents")
    return [heading, *_exclusions(record, results), *_acts(record), *_incidents(record)]


def _acts(record: Record) -> list[Block]:
    """What people did to the run, and each failure of a point, even if it was measured later."""
    rows: list[list[str]] = []
    for event in record.events:
        data = event.data
        if event.kind == "control" and data.get("act") != "answer" and {"act", "text"} <= data.keys():
            rows.append([time_text(event.time), str(data["act"]), str(data["text"])])
        elif event.kind == CHANGED and data["state"] == FAILED:
            rows.append(
                [time_text(event.time), "failure", f"the point {data['name']} failed: {data['cause']}"]
            )
    # Last, since an hour at the dials would crowd the others out.
    answers = (event for event in record.notes("control") if event.data.get("act") == "answer")
    rows += [[time_text(event.time), "answer", str(event.data.get("text"))] for event in answers]
    return _bounded(["Time (UTC)", "Act", "What was done"], rows, "Control of the run") if rows else []


def _exclusions(record: Record, results: Sequence[Result]) -> list[Block]:
    numbers: dict[tuple[str, str], list[int]] = {}
    for result in results:
        for each in result.determinations:
            if each.rejected is not None:
                numbers.setdefault((point_of(result), each.rejected), []).append(each.number)
    rows = [[point, ranges(some), reason] for (point, reason), some in numbers.items()]
    blocks: list[Block] = []
    if rows:
        total = len({number for some in numbers.values() for number in some})
        caption = f"{counted(total, 'determination')} left out of the results"
        blocks += _bounded(["Point", "Determinations", "Reason"], rows, caption)
    seen = {each.number for result in results for each in result.determinations}
    if unused := {event.data.get("number", 0) for event in record.notes("determination")} - seen - {0}:
        blocks.append(Paragraph(f"Determinations that belong to no result above: {ranges(unused)}."))
    blocks = blocks or [Paragraph("No determination was excluded.")]
    for flag, what in ((OVERLOAD, "overloaded"), (UNREADABLE, "unreadable")):
        if count := int(np.count_nonzero(record.readings.flag == flag)):
            blocks.append(Paragraph(f"{counted(count, f'{what} reading')}: kept in the archive, and unused."))
    return blocks


def _incidents(record: Record) -> list[Block]:
    # If not all fit, what stopped or restarted the run goes before a flood of warnings.
    every = incidents(record.events)
    kept = set(sorted(every, key=lambda each: each.kind not in ("ended", "resumed"))[:_MOST_ROWS])
    rows = [
        [
            time_text(each.first),
            each.kind,
            each.text + (f" ({each.times} times, last at {time_text(each.last)})" if each.times > 1 else ""),
        ]
        for each in sorted(every, key=lambda each: each not in kept)
    ]
    if not rows:
        return [Paragraph("No incident was recorded.")]
    return _bounded(["Time (UTC)", "Kind", "What happened"], rows, "Incidents")


def _bounded(header: list[str], rows: list[list[str]], caption: str) -> list[Block]:
    blocks: list[Block] = [Table(header, rows[:_MOST_ROWS], caption, labels=len(header))]
    if (more := len(rows) - _MOST_ROWS) > 0:
        blocks.append(Paragraph(f"{counted(more, 'more row')} left out; nullpoint export lists every one."))
    return blocks
