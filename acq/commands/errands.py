"""The processes that the console starts: `check`, `run` and `resume`, with a page in place of a terminal."""

import hashlib
import io
import json
import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from ...analysis.documents.document import Paragraph, Plot
from ...config.errors import InputError, NullpointError
from ...config.tomlfile import TomlFile
from ..connections import Connections
from ..planning.plan import Plan, load_plan
from ..running.launch import start
from ..running.resuming import resume
from ..running.simulation import Simulation
from ..safety.locks import InUse, holders
from ..safety.safe_state import unconfirmable
from ..storage.journal_files import check_new_archive
from ..terminal import collected_blocks, print_blocks, say
from ..web.console.folder import log_of
from ..web.console.launches import Ticket
from ..web.console.runs import wiring_of
from . import check
from .run_console import Console, conclude, confirm, outline

Order = dict[str, Any]

_STOPPED = "it was stopped while it was starting, and nothing was energised"


class _Seen(Exception):
    """A run has come to where it asks for a person's consent."""


def _cause(error: Exception) -> str:
    expected = isinstance(error, NullpointError | OSError)
    return str(error) if expected else f"unexpected {type(error).__name__}: {error}"


def _digest(plan: Plan) -> str:
    files = {name: hashlib.sha256(content).hexdigest() for name, content in plan.files.items()}
    return hashlib.sha256(json.dumps(files, sort_keys=True).encode()).hexdigest()


def _check(order: Order, found: dict[str, object]) -> None:
    plan = load_plan(Path(order["campaign"]))
    setup, first = plan.setup, plan.setup.circuits()[:1]
    found["plan"] = {
        "title": setup.campaign.title,
        "digest": _digest(plan),
        "wirings": [wiring_of(setup, each) for each in setup.circuits()],
        "hazards": plan.hazards(*first),
        "instruction": plan.wiring(*first) if first else "The campaign describes no wiring.",
    }
    check.command(plan.path)


def _as_checked(order: Order, sim: bool = False) -> Plan:
    plan = load_plan(Path(order["campaign"]), sim)
    if _digest(plan) != order["digest"]:
        raise InputError(f"{plan.path}, or a file that it names, has changed since its check; check it again")
    return plan


def _prepare(order: Order, found: dict[str, object]) -> None:
    """A run or a resume as far as its question, by when it has made the bench safe to be wired."""

    def show(plan: Plan, connections: Connections, circuit: int = 0) -> None:
        blind = unconfirmable(connections.drivers.values())
        wiring = [blind + plan.wiring(each) for each in plan.setup.circuits()[circuit : circuit + 1]]
        print_blocks([*map(Paragraph, wiring), outline(plan, bool(plan.simulators))])
        raise _Seen

    with suppress(_Seen):
        if "archive" in order:
            resume(Path(order["archive"]), listener=Console(), confirm=show)
        else:
            start(plan := _as_checked(order), None, confirm=lambda connections: show(plan, connections))


def _answer(errand: Callable[[Order, dict[str, object]], None], order: Order) -> None:
    """One line of JSON, with whatever the errand had to show before any error."""
    found: dict[str, object] = {"plan": None, "error": "", "busy": False}
    with collected_blocks() as blocks:
        try:
            errand(order, found)
        except Exception as error:
            found |= {"error": _cause(error), "busy": isinstance(error, InUse)}
    shown = [{"kind": type(each).__name__, **asdict(each)} for each in blocks if not isinstance(each, Plot)]
    print("\n" + json.dumps(found | {"blocks": shown}))


def _measure(order: Order, archive: Path, ticket: Ticket) -> None:
    def consent(plan: Plan, connections: Connections, circuit: int = 0) -> None:
        if not ticket.stands():
            raise NullpointError(_STOPPED)
        confirm(plan, connections, circuit, bool(plan.simulators), yes=True)

    def opened() -> None:
        if not ticket.take():
            raise NullpointError(_STOPPED)

    if order["errand"] == "resume":
        outcome, plan = resume(
            archive, listener=Console(), confirm=consent, opened=opened, skip_failed=order["skip_failed"]
        )
        return conclude(outcome, archive, plan, False, None)
    plan, simulation = _as_checked(order, sim := order["errand"] == "rehearse"), None
    if sim:
        bench = plan.path.with_name("bench.toml")
        say(f"Simulated bench: {bench if bench.is_file() else 'the default'}")
        simulation = Simulation(plan, TomlFile.read(bench) if bench.is_file() else None)
    check_new_archive(archive)
    # The run before keeps the instruments until it has told of its end.
    while ticket.stands() and any(
        before in holder for before in order["after"] for holder in holders(plan.setup.station, plan.drivers)
    ):
        time.sleep(0.2)
    outcome, _ = start(plan, archive, simulation, Console(), None, lambda ones: consent(plan, ones), opened)
    conclude(outcome, archive, plan, False, None)


def _logged(order: Order) -> int:
    archive = Path(order["archive"])
    ticket = Ticket(archive)
    try:
        with log_of(archive).open("ab") as log:
            for stream in (1, 2):  # so that the guard and `notify` write there too
                os.dup2(log.fileno(), stream)
        say(f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC: {order['errand']}, from the console")
        _measure(order, archive, ticket)
    except Exception as error:
        say(f"error: {_cause(error)}")
        return 1
    finally:
        with suppress(OSError):
            if not ticket.taken:  # or else any that lies there is a later resume's
                ticket.take()
    return 0


def _main(order: Order) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace", line_buffering=True)
    if errand := {"check": _check, "prepare": _prepare}.get(order["errand"]):
        _answer(errand, order)
        return 0
    return _logged(order)


if __name__ == "__main__":
    sys.exit(_main(json.loads(sys.argv[1])))
