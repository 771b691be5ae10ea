"""What the console's page can ask for. Runs are found on the disk, so it has nothing to remember of them."""

import secrets
import threading
import time
from collections.abc import Callable, Generator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

from ....config.errors import InputError, NullpointError
from ...running.steering.remote import control
from ...safety.alarms import all_alarms
from ...storage.journal_files import alarm_file, named_by_time
from ..state import LiveState
from . import commands
from .folder import MOST_FILES, Campaign, Folder
from .launches import Ticket, launch, log_tail, reap
from .queueing import Entry, Queue
from .runs import STARTING, Run, Runs, is_live
from .week import Week

_TICK = 1.0  # s
_MOST_RUNS = 200  # in one list
_MOST_CHECKS = 50
_STOP = "STOP in the console"


class Service:
    def __init__(self, root: Path) -> None:
        self.folder = Folder(root)
        self.runs = Runs(self.folder)
        self.queue = Queue(self.folder, self.runs, self._launch)
        self.week = Week(self.folder, self.runs)
        self._state = lru_cache(maxsize=3)(LiveState)  # each holds its run's readings
        self._checked: dict[str, Entry] = {}  # only these may be started
        self._awaiting: dict[str, Callable[[bool], str]] = {}  # the start that a person is asked about
        self._warning = ""
        # A check holds the instruments for a moment, and a run that started just then would be refused.
        self._bench = threading.Lock()
        self.folder.listing()

    @contextmanager
    def tended(self) -> Generator[None]:
        """Meanwhile the queue goes on, whether or not a browser is open."""
        ended = threading.Event()

        def tend() -> None:
            while not ended.wait(_TICK):
                self.tick()

        threading.Thread(target=tend, name="queue", daemon=True).start()
        try:
            yield
        finally:
            ended.set()
            self.queue.close()

    def tick(self) -> None:
        reap()
        self.queue.adopt()
        if self._bench.acquire(blocking=False):
            try:
                self.queue.advance()
            except Exception as error:  # it must not look as if it were still going on
                self.queue.hold(f"unexpected {type(error).__name__}: {error}")
            finally:
                self._bench.release()

    def overview(self, find: str = "") -> dict[str, object]:
        listing, runs = self.folder.listing(), self.runs.all()
        live = [run for run in runs if run.live]
        found = [run for run in runs if find.casefold() in f"{run.name} {run.title}".casefold()]
        alarms = [self.folder.shortened(each) for each in all_alarms()]
        alarms += [
            f"the run {name} left its bench unsafe; once that is off, remove {alarm_file(Path(name)).name}"
            for name in self.runs.alarms()
            if not any(each.startswith(f"the run {name} ") for each in alarms)
        ]
        cut = f"This folder has over {MOST_FILES} files, so some are not listed." * (not listing.whole)
        return {
            "folder": str(self.folder.root),
            "campaigns": [each._asdict() for each in listing.campaigns],
            "stations": list({self._station(each): each._asdict() for each in listing.campaigns}.values()),
            "live": [run._asdict() for run in live],
            "runs": [run._asdict() for run in found[:_MOST_RUNS]],
            "more": max(len(found) - _MOST_RUNS, 0),
            "queue": self.queue.to_json([run for run in live if not run.rehearsal]),
            "alarms": alarms,
            "warning": self._warning or cut,
        }

    def run(self, name: str) -> Run:
        return self.runs.of(self.folder.archive(name))

    def follow(self, name: str, point: int | None) -> dict[str, Any]:
        """The live page's state, with the `run` as it is listed and its `log`."""
        archive, run = self.folder.archive(name), self.run(name)
        state = self._state(archive).snapshot(point) if run.identity else {"problem": ""}
        return state | {"run": run._asdict(), "log": self.folder.shortened(log_tail(archive))}

    def check(self, campaign: str) -> dict[str, Any]:
        """With the `key` by which it can be started, unless its files are wrong."""
        found = self._at_the_bench({"errand": "check", "campaign": self.folder.campaign(campaign)})
        if plan := found.pop("plan"):
            entry = Entry(key=secrets.token_hex(8), campaign=campaign, **plan)
            self._checked = dict([*self._checked.items(), (entry.key, entry)][-_MOST_CHECKS:])
            found |= entry.model_dump()
        return found

    def prepare(self, key: str) -> dict[str, Any]:
        """Make the bench safe, and give what a person must confirm to start a checked or queued campaign."""
        entry = self._entry(key) if key in self._checked else self.queue.entry(key)
        order = {"campaign": self.folder.campaign(entry.campaign), "digest": entry.digest}
        if key in self._checked:
            return self._prepared(order, lambda _: self._launch(entry))
        return self._prepared(order, lambda _: self.queue.start(key))

    def prepare_resume(self, name: str) -> dict[str, Any]:
        def resume(skip_failed: bool) -> str:
            order = {"errand": "resume", "skip_failed": skip_failed}
            return self._detach(self._ended(name), self.run(name).rehearsal, order)

        return self._prepared({"archive": self._ended(name)}, resume)

    def start(self, consent: str, skip_failed: bool) -> str:
        """What was last prepared, and only once. Gives the run's name."""
        # Hardly any wait, or a STOP could overtake the start.
        if not self._bench.acquire(timeout=0.2):
            raise InputError("a check is talking to the instruments; try again in a moment")
        try:
            if not (begin := self._awaiting.pop(consent, None)):
                raise InputError("that question is over, and nothing was started by this answer")
            return begin(skip_failed)
        finally:
            self._bench.release()

    def rehearse(self, key: str) -> str:
        return self._launch(self._entry(key), rehearsal=True)

    def enqueue(self, key: str) -> None:
        self.queue.add(self._entry(key).model_copy(update={"key": secrets.token_hex(8)}))

    def order(self, name: str, act: str, subject: str | None, reason: str, prompt: int | None) -> str:
        archive = self.folder.archive(name)
        if act != "stop":
            return control(archive, act, subject, reason, prompt)
        if not self.run(name).rehearsal:
            self.queue.hold(f"{name} was stopped")
        return self._stop(archive, reason)

    def stop(self) -> str:
        """Every run of the folder at once, whoever started it. Raises unless each bench is safe."""
        self._awaiting = {}
        with ThreadPoolExecutor(32) as pool:
            known = filter(is_live, self.folder.known_archives())
            stops = {each: pool.submit(self._stop, each, _STOP) for each in known}
            self.queue.hold("STOP was pressed")
            for each in self.folder.listing(afresh=True).archives:
                if each not in stops and is_live(each):
                    stops[each] = pool.submit(self._stop, each, _STOP)
        told = (
            f"{self.folder.name_of(each)}: {stop.exception() or stop.result()}"
            for each, stop in stops.items()
        )
        text = "\n".join(told) or "No run is going on in this folder, so nothing was switched off."
        if any(stop.exception() for stop in stops.values()):
            raise NullpointError(f"STOP IS NOT CONFIRMED.\n{text}")
        return text

    def make_safe(self, campaign: str) -> str:
        path = self.folder.campaign(campaign)
        listed = next((each for each in self.folder.listing().campaigns if each.name == campaign), None)
        if not (listed and listed.station):
            raise InputError(f"{path}: it names no station")
        return commands.said_by("safe", self._station(listed))

    def report(self, name: str, ending: str) -> commands.Written:
        archive = self.folder.archive(name)
        return commands.written_by(ending, "analyze", archive, *self._plugins([name]), "--report")

    def certificate(self, names: Sequence[str], ending: str) -> commands.Written:
        archives = [self.folder.archive(name) for name in names]
        beside = (self.folder.root / (self.run(names[0]).campaign or names[0]), archives[0])
        places = [each.with_name("details.toml") for each in beside]
        details = next((each for each in places if self.folder.holds(each) and each.is_file()), None)
        if not details:
            raise InputError(
                f"{places[0]}: no such file; a certificate takes its number, customer and signatories from it"
            )
        flags = ["--details", details, *self._plugins(names), "--out"]
        return commands.written_by(ending, "certificate", *archives, *flags)

    def _plugins(self, names: Sequence[str]) -> Sequence[object]:
        """Code comes only from the station of a campaign in this folder, never from an archive."""
        wanted = {run.campaign for run in map(self.run, names) if run.plugged}
        found = (each for each in self.folder.listing().campaigns if each.name in wanted and each.station)
        return next((["--station", self._station(each)] for each in found), ())

    def _station(self, campaign: Campaign) -> Path:
        return (self.folder.root / campaign.name).parent / campaign.station

    def _entry(self, key: str) -> Entry:
        if key not in self._checked:
            raise InputError("check the campaign again, and then start it")
        return self._checked[key]

    def _ended(self, name: str) -> Path:
        if is_live(archive := self.folder.archive(name)):
            raise InputError(f"{name}: this run is going on")
        return archive

    def _launch(self, entry: Entry, after: Sequence[Path] = (), *, rehearsal: bool = False) -> str:
        campaign = self.folder.campaign(entry.campaign)
        archive = named_by_time(campaign, rehearsal)
        order = {"errand": "rehearse" if rehearsal else "run", "campaign": campaign, "digest": entry.digest}
        self.runs.checked[self.folder.name_of(archive)] = entry.wirings
        return self._detach(archive, rehearsal, order | {"after": after})

    def _detach(self, archive: Path, rehearsal: bool, order: Mapping[str, object]) -> str:
        if not rehearsal:
            self._awaiting = {}  # the bench is no longer as it was prepared
        self._warning = launch(archive, rehearsal, order)
        self.folder.listing(afresh=True)
        return self.folder.name_of(archive)

    def _prepared(self, order: Mapping[str, object], begin: Callable[[bool], str]) -> dict[str, Any]:
        found = self._at_the_bench({"errand": "prepare", **order})
        if not found["error"]:
            found["consent"] = secrets.token_hex(8)
            self._awaiting = {found["consent"]: begin}
        return found

    def _at_the_bench(self, order: dict[str, object]) -> dict[str, Any]:
        with self._bench:
            while any(run.status == STARTING and not run.rehearsal for run in self.runs.live()):
                time.sleep(0.2)
            found = commands.asked(order)
            if order["errand"] == "prepare":
                self.queue.give_way()
        found["warnings"] = [self.folder.shortened(each) for each in found["warnings"]]
        return found | {"error": self.folder.shortened(found["error"])}

    def _stop(self, archive: Path, reason: str) -> str:
        if Ticket(archive).take():
            return "it was stopped while it was starting, and energises nothing"
        try:
            told = control(archive, "stop", reason=reason)
        except InputError:
            if is_live(archive):
                raise
            return "it had ended already"
        if self.runs.of(archive).rehearsal:  # whose safe bench says nothing of the real one
            return "the rehearsal has ended; no real instrument was switched"
        return told.partition(" To go on:")[0]  # the page has a button for that
