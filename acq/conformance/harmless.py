"""The part of the suite that is harmless on a real instrument, and its recording."""

import hashlib
import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Literal, TextIO

from ...config.errors import InputError
from ...config.instruments import InstrumentSettings
from ...drivers.base import Clock, Driver, Link
from ...drivers.faults import InstrumentFault
from ...drivers.links.recording import Recording, ReplayMismatch, TracedLink
from ...drivers.roles import Switch
from ..planning.plugins import Plugins
from ..safety.safe_state import make_safe, safe_action
from .duties import Unconfirmed
from .rig import Finding
from .steps import Step, steps_of

# A recording that names no depth is a "first look": no setting was tried, and it ended at the first failure.
Depth = Literal["first look", "standby", "nothing connected"]


def _identity(driver: Driver) -> str:
    driver.resynchronise()
    identity = driver.identify()
    if "identity" in driver.cannot:
        raise Unconfirmed("it cannot be asked what it is")
    return identity.text


def _safe_state(driver: Driver, action: Callable[[], None]) -> str:
    action()
    if isinstance(driver, Switch):
        driver.verify(None)
    if "readback" in driver.cannot:
        raise Unconfirmed("told to, but it cannot be asked")
    return "open" if isinstance(driver, Switch) else "output off"


def _prepare(driver: Driver) -> str:
    driver.prepare()
    if "errors" in driver.cannot:
        raise Unconfirmed("it has no error queue to say whether it took each command")
    return "no error reported"


class _Trial:
    """Goes on after a failure, unless the instrument is not the one named, or may be live."""

    def __init__(self, driver: Driver, depth: Depth) -> None:
        self._driver, self._depth, self._role = driver, depth, ", ".join(sorted(driver.roles()))
        self._safe = found[1] if (found := safe_action(driver)) else None
        self._stopped = self._unsafe = ""  # why nothing, or no setting, is tried any more
        self._restore: Callable[[], None] | None = None
        self._upset = False
        self.findings: list[Finding] = []

    def run(self) -> list[Finding]:
        driver = self._driver
        if self._depth != "first look":
            driver.on_remark = self._remark
        try:
            for step in self._steps():
                self._take(step)
                if self._depth == "first look" and self.findings[-1].outcome == "failed":
                    return self.findings
        except BaseException:  # Ctrl-C, or a mistake in a driver
            with suppress(Exception):
                if not self._stopped:
                    make_safe([driver])
                if self._restore:
                    self._restore()
            raise
        with suppress(InstrumentFault):  # a courtesy; the recording shows how it went
            if not self._stopped:
                driver.release()
        return self.findings

    def _steps(self) -> Iterator[Step]:
        driver, whole = self._driver, self._depth != "first look"
        yield Step("identity", lambda: _identity(driver))
        if self.findings[-1].outcome == "failed":
            self._stopped = "it did not identify itself"
        yield from self._safe_state("safe state")
        yield Step("set-up", lambda: _prepare(driver))
        if whole and type(driver).stored_settings is not Driver.stored_settings:
            yield Step("stored settings", lambda: setattr(self, "_restore", driver.stored_settings()))
        for step in steps_of(driver):
            if whole or step.name == "reading":
                yield step
            if step.kind == "live" and self._depth == "nothing connected":
                yield from self._safe_state(f"safe state after {step.name}", quietly=True)
        if self._restore:
            yield Step("stored settings put back", self._restore)
        yield Step("reconnection", lambda: _identity(driver))
        yield from self._safe_state("safe state after set-up")

    def _safe_state(self, name: str, quietly: bool = False) -> Iterator[Step]:
        if action := self._safe:
            yield Step(name, lambda: _safe_state(self._driver, action))
            if self.findings[-1].outcome == "failed":
                self._unsafe = "it could not be made safe"
            elif quietly:
                self.findings.pop()

    def _take(self, step: Step) -> None:
        reason = self._stopped or (self._unsafe if step.kind != "harmless" else "")
        if not reason and step.kind == "live" and self._depth != "nothing connected":
            reason = "disconnect everything from it, and add --nothing-connected"
        if reason or isinstance(step.action, str):
            self.findings.append(Finding(self._role, step.name, "not tried", reason or str(step.action)))
            return
        try:
            if self._upset:
                self._recover()
            said = step.action()
            outcome, detail = "passed", said if isinstance(said, str) else ""
            if step.kind != "harmless" and "readback" in self._driver.cannot:
                raise Unconfirmed("told to, but it cannot be asked")
        except Unconfirmed as cause:
            outcome, detail = "unconfirmed", str(cause)
        except InstrumentFault as fault:
            outcome, detail, self._upset = "failed", fault.cause, True
        self.findings.append(Finding(self._role, step.name, outcome, detail))

    def _recover(self) -> None:
        """So that one failure's late replies and queued errors are not blamed on the next step."""
        self._upset = False
        with suppress(InstrumentFault):
            self._driver.resynchronise()
            self._driver.prepare()

    def _remark(self, text: str, warning: bool) -> None:
        text = text.removeprefix(f"{self._driver.name}: ")
        self.findings.append(Finding(self._role, "remark", "warning" if warning else "noted", text))


def harmless_checks(driver: Driver, depth: Depth = "standby") -> list[Finding]:
    return _Trial(driver, depth).run()


def _digest(recording: Recording) -> str:
    wire = [
        [name, entry.mark, entry.text] for name, entries in recording.entries.items() for entry in entries
    ]
    return hashlib.sha256(json.dumps(wire).encode()).hexdigest()


def _note(file: TextIO, key: str, value: object) -> None:
    file.write(f"# {key} {json.dumps(value)}\n")


def record(
    path: Path,
    name: str,
    driver: type[Driver],
    settings: InstrumentSettings,
    link: Link,
    clock: Clock,
    depth: Depth = "standby",
) -> list[Finding]:
    """Make the harmless checks, and write the conversation with its outcome to a new file."""
    with path.open("x", encoding="utf-8", newline="\n") as file:
        entry = settings.model_dump(mode="json", exclude_unset=True)
        _note(file, "instrument", {"name": name, "entry": entry, "depth": depth})
        traced = TracedLink(link, name, file, clock)
        findings = harmless_checks(driver(name, settings, traced, clock), depth)
        if traced.lost:
            raise traced.lost
        for finding in findings:
            _note(file, "finding", finding[1:])
        file.flush()
        _note(file, "sha256", _digest(Recording.read(path)))
    return findings


def replay(path: str | Path, driver: type[Driver] | None = None) -> list[Finding]:
    """Play a recording of `nullpoint drivers test` to a driver: by default the installed one of its model.

    Raises ReplayMismatch for any byte changed or left over, and for a reply that now means something else.
    """
    recording = Recording.read(Path(path))
    notes: dict[str, list[str]] = {"instrument": [], "finding": [], "sha256": []}
    for key, _, text in (comment.partition(" ") for comment in recording.comments):
        notes.get(key, []).append(text)
    try:
        about, digest = json.loads(notes["instrument"][0]), json.loads(notes["sha256"][0])
        recorded = [tuple(json.loads(text)) for text in notes["finding"]]
        name, entry = str(about["name"]), dict(about["entry"])
        driver = (driver or Plugins().driver(entry["model"])).for_entry(entry)
        settings = driver.Settings.model_validate(entry)
    except (LookupError, TypeError, json.JSONDecodeError):
        raise InputError(f"{path}: not a whole recording of `nullpoint drivers test`") from None
    except ValueError as error:
        raise InputError(f"{path}: its instrument cannot be set up: {error}") from None
    link = recording.link(name)
    findings = harmless_checks(driver(name, settings, link, link), about.get("depth", "first look"))
    link.finish()
    # A link's own words for a failure may change; what a driver makes of a reply may not.
    now, then = (
        [each[:2] if each[1] != "passed" else each for each in run]
        for run in ([f[1:] for f in findings], recorded)
    )
    if now != then:
        raise ReplayMismatch(f"{path}: the driver now finds {now}, where the recording has {then}")
    if _digest(recording) != digest:
        raise ReplayMismatch(f"{path}: its bytes have been changed since they were recorded")
    return findings
