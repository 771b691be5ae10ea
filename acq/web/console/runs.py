"""A line about each run of the folder, from headers alone, so that a thousand archives can be listed."""

import hashlib
import json
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple, cast

from ....analysis.point_states import HELD, Ledger, hold_text
from ....config.circuit import Circuit
from ....config.errors import NullpointError
from ....config.setup import Setup, is_built_in
from ...storage.archive import read_archive
from ...storage.journal_files import alarm_file, find_journal, is_running
from ...storage.journal_reader import read_journal
from ...storage.layout import Header
from .folder import Folder, log_of
from .launches import Ticket, log_tail

STARTING, NOT_STARTED, UNREAD = "starting", "not started", "being read"
_FOR_OLD_RUNS = 0.3  # s of one listing; the rest are read by the next


class Run(NamedTuple):
    name: str
    status: str
    began: float  # UTC seconds
    title: str = ""
    doing: str = ""  # or why it cannot be shown
    live: bool = False
    simulated: bool = False
    rehearsal: bool = False  # on a virtual clock, with no instrument
    prompt: Mapping[str, Any] | None = None
    identity: str = ""  # the same for every copy of the archive; empty if there is none to read
    campaign: str = ""  # its name in the folder, if it is there
    imported: bool = False
    plugged: bool = False  # its analysis needs a plug-in
    wirings: tuple[str, ...] = ()  # of its circuits, in order; empty if they are not known


def wiring_of(setup: Setup, circuit: Circuit) -> str:
    """Two runs for which this is equal need nothing moved between them.

    Names alone would not do: two stations may each call a source "dc", and a standard "DUT".
    """
    station = setup.station
    sources = [station.instruments[feed.source] for feed in circuit.feeds]
    names = (name for load in circuit.loads for name in (load.standard, load.shunt, load.resistor))
    standards = [station.standards[name] for name in filter(None, names)]
    parts = (
        [(each.adapter, each.address) for each in sources],
        [(each.serial, each.rated) for each in standards],
    )
    return hashlib.sha256(
        repr((station.name, circuit.describe(), _compared(circuit), parts)).encode()
    ).hexdigest()[:16]


def _compared(item: Any) -> object:
    """All by which a circuit equals another."""
    if is_dataclass(item):
        return [_compared(getattr(item, each.name)) for each in fields(item) if each.compare]
    return list(map(_compared, cast("tuple[object, ...]", item))) if isinstance(item, tuple) else item


def is_live(archive: Path) -> bool:
    # In this order: a run holds its journal before it takes its ticket.
    return Ticket(archive).stands() or bool((journal := find_journal(archive)) and is_running(journal))


class Runs:
    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._ended: dict[Path, tuple[object, Run]] = {}
        self._going: dict[Path, Run] = {}
        self.checked: dict[str, tuple[str, ...]] = {}  # the wirings of each run that this console started

    def all(self) -> list[Run]:
        """The newest first."""
        archives, deadline = self._folder.listing().archives, time.monotonic() + _FOR_OLD_RUNS
        runs = [self.of(each, hurried=time.monotonic() > deadline) for each in reversed(archives)]
        return sorted(runs, key=lambda run: (run.live, run.began), reverse=True)

    def live(self) -> list[Run]:
        return [self.of(each) for each in self._folder.listing().archives if is_live(each)]

    def of(self, archive: Path, *, hurried: bool = False) -> Run:
        ticket, name = Ticket(archive), self._folder.name_of(archive)
        if ticket.stands():
            return Run(name, STARTING, time.time(), live=True, rehearsal=ticket.is_for_rehearsal())
        live, stamp = is_live(archive), stamp_of(archive)
        if not live and (known := self._ended.get(archive)) and known[0] == stamp:
            return known[1]
        bare = Run(name, UNREAD, max((changed for _, changed in stamp), default=0) / 1e9, live=live)
        if hurried and not live:
            return bare
        try:
            run = self._read(self._folder.archive(name), bare)
        except Exception as error:  # one strange file must not take the page, and its STOP, with it
            run = bare._replace(status="unreadable", doing=self._folder.shortened(str(error)))
        if not live:
            self._ended[archive] = stamp, run
        return run

    def _read(self, archive: Path, run: Run) -> Run:
        journal = find_journal(archive)
        if not (journal or archive.exists()):
            why = log_tail(archive).rpartition("error: ")
            cause = why[2].strip() if why[1] else "its process ended without saying why"
            return run._replace(status=NOT_STARTED, doing=self._folder.shortened(cause))
        if journal and (run.live or not archive.exists()):
            with suppress(NullpointError), read_journal(journal) as view:  # it may just have been removed
                known = self._going.get(archive)
                if not (known and known.identity == view.header.run):
                    known = self._going[archive] = self._described(
                        run, view.header, view.setup(), view.meta()
                    )
                events = sorted([*view.events(HELD), *view.events("resumed")], key=lambda each: each.elapsed)
                ledger, status = Ledger(events), view.header.status
                hold = ledger.hold if status == "running" else None
                doing = hold_text(hold) if hold else view.progress().get("text", "") * run.live
                prompt = hold.get("prompt") if hold else None
                return known._replace(status=ledger.status(status), live=run.live, doing=doing, prompt=prompt)
        with read_archive(archive) as file:
            run = self._described(run, file.header, file.setup(), json.loads(file.content("/meta")))
        return run._replace(status="interrupted") if run.status == "running" else run

    def _described(self, run: Run, header: Header, setup: Setup, meta: Mapping[str, Any]) -> Run:
        campaign = Path(meta.get("folder", ""), meta.get("campaign", ""))
        plugged = not all(is_built_in(each.sequence) for each in setup.campaign.measure)
        # An archive does not hold a plug-in's circuits, and an imported one was never wired.
        circuits = () if plugged or "campaign" not in meta else setup.circuits()
        return run._replace(
            status=header.status,
            began=datetime.fromisoformat(header.created).astimezone(UTC).timestamp(),
            title=setup.campaign.title,
            simulated=header.simulated,
            rehearsal="virtual_start" in meta,
            identity=header.run,
            campaign=self._folder.name_of(campaign) if campaign.is_relative_to(self._folder.root) else "",
            imported="campaign" not in meta,
            plugged=plugged,
            wirings=tuple(wiring_of(setup, each) for each in circuits) or self.checked.get(run.name, ()),
        )

    def alarms(self) -> list[str]:
        """Those left beside an archive, as by a run on another computer."""
        marked = (each for each in self._folder.listing().archives if alarm_file(each).is_file())
        return [self._folder.name_of(each) for each in marked]


def stamp_of(archive: Path) -> list[tuple[int, int]]:
    """It changes whenever a run that has ended does."""
    stamp: list[tuple[int, int]] = []
    for each in filter(None, (archive, find_journal(archive), log_of(archive))):
        with suppress(OSError):
            stamp.append(((found := each.stat()).st_size, found.st_mtime_ns))
    return stamp
