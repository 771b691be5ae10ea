"""A run at the console: what it will do, how it is going, and how it ended."""

import math
import shutil
import sys
import time
from contextlib import suppress
from pathlib import Path

from ...analysis.documents.document import Facts, Table
from ...analysis.documents.rounding import format_uncertainty, format_value
from ...analysis.results import Result
from ...config.acdc.arms import on_range
from ...config.circuit import Load
from ...config.errors import InputError, NullpointError
from ...config.quantities import Level
from ..connections import Connections
from ..planning.plan import Plan
from ..running.logbook import Listener
from ..running.points import PointsFailed
from ..running.runner import Outcome
from ..safety.safe_state import unconfirmable
from ..terminal import duration_text, plain, print_blocks, print_json, say, warn

_LINE_EVERY = 5.0  # s, when the output goes to a file


class Console(Listener):
    """One line that is rewritten on a terminal, and a line now and then in a log."""

    wants_results = True

    def __init__(self) -> None:
        self._rewrites = bool(sys.stderr) and sys.stderr.isatty()
        self._width = 0
        self._next = 0.0

    def warn(self, text: str) -> None:
        self.pause()
        warn(text)

    def tell(self, text: str) -> None:
        self.pause()
        say(text)

    def progress(self, text: str, time_left: float, result: Result | None) -> None:
        if time.monotonic() < self._next:
            return
        self._next = time.monotonic() + (0.1 if self._rewrites else _LINE_EVERY)
        parts = [text, f"{duration_text(time_left)} left"]
        if result and math.isfinite(result.u_a):
            value, u = format_value(result.value, result.u_a), format_uncertainty(result.u_a)
            parts.append(f"{value} {result.unit}, u(A) {u}")
        line = plain(" | ".join(parts)).replace("\n", " ")
        if self._rewrites:
            line = line[: shutil.get_terminal_size().columns - 1]
            self._write(f"\r{line:{self._width}}")
            self._width = len(line)
        else:
            say(line)

    def pause(self) -> None:
        if self._width:
            self._write(f"\r{'':{self._width}}\r")
            self._width = 0

    def _write(self, text: str) -> None:
        with suppress(OSError, ValueError):  # a closed console never stops a run
            print(text, end="", file=sys.stderr, flush=True)


def instruments_table(plan: Plan, connections: Connections) -> Table:
    rows: list[list[str]] = []
    for name, driver in connections.drivers.items():
        if name != plan.operator:
            identity = connections.identities.get(name)
            answer = (identity.text or "unconfirmed: it cannot be asked") if identity else "NO ANSWER"
            rows.append([name, driver.settings.model, driver.settings.address or "", answer])
    return Table(["instrument", "model", "address", "identity"], rows, labels=4)


def outline(plan: Plan, simulated: bool) -> Facts:
    """Each standard's highest level is what the person who confirms must see."""
    setup = plan.setup
    highest: dict[str, tuple[float, Level]] = {}
    for measure in setup.campaign.measure:
        for circuit in measure.circuits(setup.station):
            for output in (output for feed in circuit.feeds for output in feed.outputs):
                loads = {load.standard: load for load in circuit.loads}
                for name, part in circuit.stress(output, setup.station.standards).items():
                    load = loads.get(name, Load(name))
                    title, rated = (
                        on_range(name, load.range or load.locked),
                        load.as_set(setup.station.standards).rated,
                    )
                    highest[title] = max(highest.get(title, (0.0, rated)), (part, rated))
    pairs = [
        ("Campaign", setup.campaign.title),
        ("Station", setup.station.name + " (SIMULATED)" * (simulated or setup.station.simulated)),
        ("Duration", f"about {duration_text(plan.duration())}" if plan.duration() else "not estimated"),
    ]
    levels = [
        level for each in setup.campaign.measure if isinstance(level := getattr(each, "level", None), Level)
    ]
    if levels:
        pairs.append(("Level", ", ".join(dict.fromkeys(map(str, levels)))))
    pairs += [(name, f"up to {part:.0%} of its {rated}") for name, (part, rated) in highest.items()]
    rule = "After STBY, LOCAL or an outage, the run waits for a person before it switches on again."
    if hazards := plan.hazards():
        pairs.append(("Hazard", " ".join([*hazards, rule])))
    return Facts(pairs)


def confirm(plan: Plan, connections: Connections, circuit: int, simulated: bool, yes: bool) -> None:
    """Raises unless a person agrees, or has said so with --yes."""
    say("\n".join(f"{name}: {value}" for name, value in outline(plan, simulated).pairs))
    if circuits := plan.setup.circuits():
        say(unconfirmable(connections.drivers.values()) + plan.wiring(circuits[circuit]))
    if yes or simulated:
        return
    say("\n".join("  ".join(row) for row in instruments_table(plan, connections).rows))
    print("Is it wired so, and may the sources be switched on? [y/N] ", end="", file=sys.stderr, flush=True)
    answer = sys.stdin.readline() if sys.stdin else ""
    if not answer:
        raise InputError("nobody is at the console to confirm, and nothing was energised; add --yes")
    if answer.strip().lower() not in ("y", "yes"):
        raise NullpointError("not confirmed; nothing was energised")


def conclude(outcome: Outcome, archive: Path, plan: Plan, as_json: bool, report: Path | None) -> None:
    """Show the results that there are. Raises unless the run is complete and the bench is safe."""
    from ...analysis.documents.render import write_report
    from ...analysis.evaluate import evaluate
    from ...analysis.ladder.comparisons import ladder_hint
    from ...analysis.reports.measurement import measurement_report, summary
    from ..reanalysis.results import load_record

    for name in outcome.safety.unconfirmed:
        say(f"{name} is unconfirmed: it cannot be asked whether it is off")
    asked_for, archive = archive, outcome.moved_to or archive
    if outcome.lost:
        raise NullpointError(
            f"{outcome.message}\n{archive} has vanished, and no reading could be kept elsewhere"
        )
    if report and outcome.moved_to and not report.parent.is_dir():
        report = archive.with_suffix(report.suffix)
    try:
        record = load_record(archive)
        evaluation = evaluate(record, methods=plan.plugins.methods())
        if report:
            write_report(measurement_report(record, evaluation), report)
        if as_json:
            print_json(evaluation.to_json() | {"archive": str(archive)})
        elif evaluation.results or outcome.error is None:
            print_blocks(summary(evaluation))
        say(f"Archive: {archive}" + (f"\nReport: {report}" if report else ""))
        if hint := ladder_hint(record.setup, archive):
            say(hint)
    except Exception as error:
        if outcome.error is None:
            raise
        warn(f"the results so far cannot be shown: {error}")  # why the run ended matters more
    if outcome.error:
        live = ", ".join(outcome.safety.failed)
        safe = f"{live} is NOT CONFIRMED OFF. " if live else "The bench is safe. "
        mend = f'{safe}Every reading is kept. To go on: nullpoint resume "{archive}"'
        if isinstance(outcome.error, PointsFailed):
            mend += ". That tries them again; with --skip-failed it leaves them out"
        raise NullpointError(f"{outcome.message}\n{mend}") from outcome.error
    if outcome.safety.failed:
        raise NullpointError(
            f"the run is complete, but {', '.join(outcome.safety.failed)} is NOT CONFIRMED OFF"
        )
    if outcome.moved_to:
        raise NullpointError(f"the run is complete, but {asked_for} has vanished: the archive is {archive}")
