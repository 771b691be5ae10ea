"""The part of the suite that is harmless on a real instrument, and its recording."""

import hashlib
import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TextIO

from ...config.errors import InputError
from ...config.instruments import InstrumentSettings
from ...drivers.base import Clock, Driver, Link
from ...drivers.faults import BadReply, InstrumentFault, Overload
from ...drivers.links.recording import Recording, ReplayMismatch, TracedLink
from ...drivers.roles import Counter, Detector, RoomLogger, Switch, Voltmeter
from ..planning.plugins import Plugins
from ..safety.safe_state import safe_action
from .duties import Unconfirmed
from .rig import Finding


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


def _reading(driver: Voltmeter | Counter | Detector | RoomLogger) -> str:
    if isinstance(driver, RoomLogger):
        values = zip(driver.conditions(), ("°C", "%", "Pa"), strict=False)
        if found := [f"{value} {unit}" for value, unit in values if value is not None]:
            return ", ".join(found)
        raise Unconfirmed("it gave no value; is a sensor fitted?")
    try:
        if isinstance(driver, Voltmeter):
            # A wide range, since nobody knows what is connected.
            driver.configure(
                next((volts for volts in (10.0, 1.0) if not driver.refusal(volts, 1.0)), 0.1), 1.0
            )
            driver.start()
            readings = (driver.fetch(),)
        elif isinstance(driver, Counter):
            driver.configure(1e3)
            readings = (driver.measure_frequency(),)
        else:
            driver.configure(1.0, 0.1)
            readings = driver.detect()
    except BadReply as fault:
        # With all outputs off, an open input or a missing reference is to be expected.
        if isinstance(fault, Overload) or "not locked" in fault.cause:
            raise Unconfirmed(fault.cause) from None
        raise
    return ", ".join(f"{reading.value} {reading.unit}" for reading in readings)


def _steps(driver: Driver) -> Iterator[tuple[str, Callable[[], str]]]:
    safe = safe_action(driver)
    yield "identity", lambda: _identity(driver)
    if safe:
        yield "safe state", lambda: _safe_state(driver, safe[1])
    yield "set-up", lambda: _prepare(driver)
    # A capacitance meter is not asked for one: it would excite whatever is connected.
    if isinstance(driver, Voltmeter | Counter | Detector | RoomLogger):
        yield "reading", lambda: _reading(driver)
    yield "reconnection", lambda: _identity(driver)
    if safe:
        yield "safe state after set-up", lambda: _safe_state(driver, safe[1])


def harmless_checks(driver: Driver) -> list[Finding]:
    """It stops at the first failure: an instrument that is not the one named gets no further command."""
    role, findings = ", ".join(sorted(driver.roles())), list[Finding]()
    for name, step in _steps(driver):
        try:
            findings.append(Finding(role, name, "passed", step()))
        except Unconfirmed as reason:
            findings.append(Finding(role, name, "unconfirmed", str(reason)))
        except InstrumentFault as fault:
            return [*findings, Finding(role, name, "failed", fault.cause)]
    with suppress(InstrumentFault):  # a courtesy; the recording shows how it went
        driver.release()
    return findings


def _digest(recording: Recording) -> str:
    wire = [
        [name, entry.mark, entry.text] for name, entries in recording.entries.items() for entry in entries
    ]
    return hashlib.sha256(json.dumps(wire).encode()).hexdigest()


def _note(file: TextIO, key: str, value: object) -> None:
    file.write(f"# {key} {json.dumps(value)}\n")


def record(
    path: Path, name: str, driver: type[Driver], settings: InstrumentSettings, link: Link, clock: Clock
) -> list[Finding]:
    """Make the harmless checks, and write the conversation with its outcome to a new file."""
    with path.open("x", encoding="utf-8", newline="\n") as file:
        entry = settings.model_dump(mode="json", exclude_unset=True)
        _note(file, "instrument", {"name": name, "entry": entry})
        traced = TracedLink(link, name, file, clock)
        findings = harmless_checks(driver(name, settings, traced, clock))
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
    findings = harmless_checks(driver(name, settings, link, link))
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
