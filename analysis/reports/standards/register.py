"""A laboratory's standards on one day: what each is, when it is due, and how it has behaved."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from ....config.standards import Standard
from ..words import counted, utc
from .track import WORST_FIRST, Rules, State, Track

SOON = 60  # days
_PARTICULARS = ("kind", "maker", "model", "owner", "certificate_number")


@dataclass(frozen=True)
class Followed:
    name: str
    serial: str | None
    title: str  # with its serial, if another standard has the same name
    entry: Standard | None  # None for a ratio, a mean, or a name in an imported table
    source: str | None  # the file that `entry` comes from
    tracks: Sequence[Track]

    @property
    def due(self) -> date | None:
        return self.entry and self.entry.due

    @property
    def state(self) -> State | None:
        """The worst of its charts that have a verdict."""
        states: list[State] = [each.state for each in self.tracks if each.state != "no verdict"]
        if not states:
            return "no verdict" if self.tracks else None
        return WORST_FIRST[min(map(WORST_FIRST.index, states))]

    @property
    def last_measured(self) -> date | None:
        return max((utc(each.seen[-1].time).date() for each in self.tracks), default=None)

    def days_left(self, today: date) -> int | None:
        return (self.due - today).days if self.due else None

    def to_json(self, today: date) -> dict[str, object]:
        return {
            "name": self.name,
            "serial": self.serial,
            **{key: getattr(self.entry, key, None) for key in _PARTICULARS},
            "due": self.due and self.due.isoformat(),
            "days_left": (left := self.days_left(today)),
            "overdue": left is not None and left < 0,
            "source": self.source,
            "state": self.state,
            "points": [each.to_json() for each in self.tracks],
        }


@dataclass(frozen=True)
class Archive:
    file: str
    digest: str
    status: str
    warnings: Sequence[str]


@dataclass(frozen=True)
class Register:
    today: date
    rules: Rules
    simulated: bool  # all of its results are, or none
    standards: Sequence[Followed]
    archives: Sequence[Archive]
    cautions: Sequence[str]  # about the archives
    unread: Sequence[tuple[str, str]] = ()  # a file and its error

    @property
    def warnings(self) -> list[str]:
        return [*(text for each in self.standards for text in self._alarms(each)), *self.cautions]

    def _alarms(self, standard: Followed) -> Iterator[str]:
        if (left := standard.days_left(self.today)) is not None and left < 0:
            yield f"{standard.title} is overdue: its certificate ran out on {standard.due}"
        if bad := [each for each in standard.tracks if each.state == "out of control"]:
            chart = bad[0].chart
            assert chart
            first = utc(bad[0].seen[int(np.argmax(chart.certain))].time).date()
            more = f", and at {counted(len(bad) - 1, 'more point')}" * (len(bad) > 1)
            yield (
                f"{standard.title} is out of control at {bad[0].point}, first on {first}{more}; "
                "the standard, its reference or the bench has changed"
            )

    def to_json(self) -> dict[str, object]:
        return {
            "at": self.today.isoformat(),
            "simulated": self.simulated,
            "standards": [each.to_json(self.today) for each in self.standards],
            "archives": [vars(each) for each in self.archives],
            "warnings": self.warnings,
            "unread": [{"file": file, "error": error} for file, error in self.unread],
        }
