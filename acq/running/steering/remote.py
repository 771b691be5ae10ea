"""A run as another process sees and steers it: for `nullpoint control`, and for any other front end.

An order must not wait for heavy libraries, so they are imported where they are needed.
"""

import json
import sqlite3
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from ....config.errors import InputError, NullpointError
from ...control.halt import Halt, Verdict, account
from ...control.mailbox import LONGEST_TEXT, Mailbox, Order
from ...storage.journal_files import archive_of, find_journal, is_running, uri

_PATIENCE = 10.0  # s, for a reply
_HASTE = 0.3  # s, for the reply to a stop, before the guard is asked too
_ENDING = 120.0  # s: an instrument that has died takes several timeouts to give up


def look(archive: Path) -> dict[str, Any]:
    """The run's `status`, what it is `doing`, its `points` and any pending `prompt`. Raises InputError."""
    from ....analysis.point_states import Ledger, hold_text
    from ...reanalysis.results import load_record
    from ...storage.journal_reader import read_journal

    archive, status, events, doing = archive_of(archive), "", [], ""
    if (journal := find_journal(archive)) and is_running(journal):
        with read_journal(journal) as view:  # without its readings
            status, events, doing = view.header.status, view.events(), view.progress().get("text", "starting")
    if status != "running":
        record = load_record(archive)
        status, events = record.status, record.events
        ended = [each.data["text"] for each in events[-1:] if each.kind == "ended"]
        doing = " ".join([*ended, *record.warnings])
    ledger = Ledger(events)
    hold = ledger.hold if status == "running" else None
    return {
        "status": ledger.status(status),
        "doing": hold_text(hold) if hold else doing,
        "prompt": hold.get("prompt") if hold else None,
        "points": ledger.to_json(status),
    }


def control(
    archive: Path, act: str, subject: str | None = None, reason: str = "", prompt: int | None = None
) -> str:
    """Gives what the run will do, or raises InputError. A stop returns once the bench is safe."""
    archive = archive_of(archive).resolve()
    if max(len(subject or ""), len(reason)) > LONGEST_TEXT:
        raise InputError(f"a point's name, an answer or a reason has at most {LONGEST_TEXT} characters")
    journal = find_journal(archive)
    if not (journal and is_running(journal)):
        cause = "this run is not running on this computer" if journal or archive.exists() else "no such file"
        raise InputError(f"{archive}: {cause}")
    order, mailbox = Order(act, subject, reason, account(), prompt), Mailbox(archive)
    if act == "stop":
        return _stop(archive, journal, mailbox, order)
    if (reply := mailbox.send(order, _PATIENCE)) is None:
        raise NullpointError(f"{archive}: the run did not answer in {_PATIENCE:.0f} s, so nothing was done")
    if not reply.accepted:
        raise InputError(f"{archive}: {reply.text}")
    return reply.text


def _halt_of(journal: Path) -> Halt | None:
    """None for a simulated run, or one that is still starting. The journal's reader is slow to load."""
    with (
        suppress(sqlite3.Error, TypeError),
        closing(sqlite3.connect(f"{uri(journal)}?mode=ro", uri=True)) as store,
    ):
        meta = store.execute("SELECT value FROM header WHERE key = 'meta'").fetchone()[0]
        return Halt.of(json.loads(meta).get("halt"))
    return None


def _stop(archive: Path, journal: Path, mailbox: Mailbox, order: Order) -> str:
    deadline, halt, told = time.monotonic() + _ENDING, None, False
    while is_running(journal):
        if not told:
            told, halt = bool(mailbox.send(order, _HASTE)), _halt_of(journal)
            # Again at each turn: until a resume has signed on, the journal names the halt of the run before.
            if halt and not told:
                halt.ask(order.signature)
        if verdict := halt and halt.verdict():
            return _heard(verdict)
        if time.monotonic() > deadline:
            raise NullpointError(f"{archive}: the run has not ended; use nullpoint safe STATION --force")
        time.sleep(0.05)
    from ...reanalysis.results import load_record

    ended = [each.data for each in load_record(archive).events[-1:] if each.kind == "ended"]
    if not ended:
        killed = Verdict(False, "the run ended without recording how; use nullpoint safe STATION")
        return _heard((halt and halt.wait(_ENDING)) or killed)
    if live := ended[0].get("live"):
        raise NullpointError(
            f"the run has ended, but {', '.join(live)} is NOT CONFIRMED OFF; switch off by hand"
        )
    blind = "".join(f" {name} cannot be asked whether it is off." for name in ended[0]["unconfirmed"])
    more = "" if ended[0]["status"] == "complete" else f' To go on: nullpoint resume "{archive}"'
    return f"the run has ended, and the bench is safe.{blind}{more}"


def _heard(verdict: Verdict) -> str:
    if not verdict.safe:
        raise NullpointError(verdict.text)
    return verdict.text
