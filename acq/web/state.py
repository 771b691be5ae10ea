"""What the live page says of a run. The results come from the ordinary analysis, in a thread of their own."""

import math
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ...analysis.documents.rounding import format_result, format_uncertainty
from ...analysis.evaluate import evaluate
from ...analysis.point_states import Ledger, hold_text
from ...analysis.records import Record
from ...analysis.reports.incidents import incidents
from ...analysis.reports.words import counted, has_uncertainty, period_of, point_of, span_text, time_text
from ...analysis.results import Evaluation, Findings, Result
from ...config.errors import NullpointError
from ...config.recipe import Recipe
from ..terminal import duration_text
from . import charts
from .follower import Follower
from .rows import HEADER, result_rows

REST = 10  # times its own duration, between two analyses: the bench's computer has better things to do
_MOST_WARNINGS = 50


class _Analysis(NamedTuple):
    of: tuple[object, ...] = ()  # the run, and how far it had come
    results: Sequence[Result] = ()
    rows: Sequence[dict[str, object]] = ()
    warnings: Sequence[str] = ()


def _no_analysis(record: Record, indices: Sequence[int], recipe: Recipe) -> Findings:
    return Findings(
        [], ["this page loads no plug-in, so nullpoint analyze gives a plug-in sequence's results"]
    )


def evaluate_without_plugins(record: Record) -> Evaluation:
    return evaluate(record, methods={each.sequence: _no_analysis for each in record.setup.campaign.measure})


class LiveState:
    def __init__(self, archive: Path) -> None:
        self._follower = Follower(archive)
        self._turn = threading.Lock()
        self._analysis = _Analysis()
        self._analyst: threading.Thread | None = None
        self._next_analysis = 0.0
        self._drawn: Record | None = None
        self._ledger_of: Record | None = None
        self._ledger = Ledger()
        self._drawings: dict[str, Any] = {}
        self._whole_at = 0  # the readings in the plots of the whole run
        self.asked = -math.inf  # when a page last did
        self.concluded = False  # the last answer was all there will be

    def open(self) -> None:
        """Raises InputError if there is no such run."""
        with self._turn:
            self._follower.look()

    def snapshot(self, point: int | None = None) -> dict[str, Any]:
        """With result number `point` in front; by default, the latest."""
        with self._turn:
            self.asked = time.monotonic()
            try:
                record = self._follower.look()
            except (NullpointError, OSError) as error:
                return {"problem": f"This page is not being updated: {error}"}
            analysis, behind = self._analysed(record)
            self.concluded = record.status != "running" and not behind
            drawings, results = self._draw(record), analysis.results
            chosen = point is not None and 0 <= point < len(results)
            if not chosen:
                point = max(range(len(results)), key=lambda n: results[n].span[1], default=None)
            result = None if point is None else results[point]
            return {
                "problem": "",
                "analysing": behind and (record.status != "running" or not analysis.of),
                **self._words(record),
                **self._headline(record, result, behind, chosen),
                **drawings,
                "progress": ([charts.convergence(result)] if result and result.determinations else [])
                + drawings["progress"],
                "warnings": _bounded([*analysis.warnings, *drawings["warnings"]]),
                "results": {"header": HEADER, "rows": analysis.rows, "shown": point},
            }

    def _analysed(self, record: Record) -> tuple[_Analysis, bool]:
        """The latest analysis of this run, and whether the run has gone on since."""
        wanted = (record.run, record.status, record.digest, len(record.events), *record.warnings)
        idle = self._analyst is None or not self._analyst.is_alive()
        due = record.status != "running" or time.monotonic() >= self._next_analysis
        if self._analysis.of != wanted and idle and due:
            self._analyst = threading.Thread(target=self._analyse, args=(record, wanted), daemon=True)
            self._analyst.start()
            self._analyst.join(0.2)  # a short run's results then come with this answer
        analysis = self._analysis if self._analysis.of[:1] == wanted[:1] else _Analysis()
        return analysis, analysis.of != wanted

    def _analyse(self, record: Record, of: tuple[object, ...]) -> None:
        began, first = time.thread_time(), not self._analysis.of
        try:
            evaluation = evaluate_without_plugins(record)
            rows = result_rows(record, evaluation.results)
            self._analysis = _Analysis(of, evaluation.results, rows, evaluation.warnings)
        except Exception as error:  # the readings and the room are still worth showing
            self._analysis = _Analysis(of, warnings=[f"the results cannot be computed: {error}"])
        # The first analysis mostly loads libraries.
        self._next_analysis = time.monotonic() + (0 if first else REST * (time.thread_time() - began))

    def _draw(self, record: Record) -> dict[str, Any]:
        if record is not self._drawn:
            count, whole = len(record.readings.value), self._drawings.get("whole")
            going_on = self._drawn and self._drawn.run == record.run and record.status == "running"
            # Less than this would move the plot by a pixel or two.
            if not (going_on and self._whole_at <= count < 1.005 * self._whole_at):
                whole, self._whole_at = charts.outputs(record, latest=False), count
            newest = sorted(incidents(record.events), key=lambda each: -each.last)
            self._drawn, self._drawings = (
                record,
                {
                    "latest": charts.outputs(record, latest=True),
                    "whole": whole,
                    "room": charts.room(record),
                    "progress": charts.approach_to_null(record),
                    "warnings": [
                        f"{time_text(each.last)} UTC: {each.text}"
                        + f" ({each.times} times)" * (each.times > 1)
                        for each in newest
                    ],
                },
            )
        return self._drawings

    def _words(self, record: Record) -> dict[str, object]:
        progress, times = self._follower.progress, record.readings.time
        doing, time_left = "", "–"
        activity = counted(len(times), "reading") + (
            f", the last at {time_text(times[-1])} UTC" if len(times) else ""
        )
        if self._ledger_of is not record:
            self._ledger_of, self._ledger = record, Ledger(record.events)
        if record.status == "running" and self._ledger.hold:
            doing, time_left = hold_text(self._ledger.hold), "not known"
        elif record.status == "running":
            doing = str(progress.get("text", "starting"))
            if progress.get("measure", -1) >= 0 and (measures := len(record.setup.campaign.measure)) > 1:
                doing = f"measure {progress['measure'] + 1} of {measures}: {doing}"
            if "time_left" in progress:
                # A simulated run keeps another time than this computer's.
                since = 0.0 if record.simulated else max(time.time() - progress["time"], 0.0)
                time_left = f"about {duration_text(max(progress['time_left'] - since, 0.0))}"
        elif record.status == "complete":
            doing, time_left = span_text(*period) if (period := period_of(record)) else "", "none"
        elif record.events and record.events[-1].kind == "ended":
            doing = f"{record.events[-1].data.get('text', '')}. nullpoint resume finishes the run."
        else:
            doing = "The run stopped without recording its end, so check that the sources are off."
        return {
            "title": record.setup.campaign.title,
            "source": f"{record.setup.station.name} · {self._follower.archive.name}",
            "simulated": record.simulated,
            "status": self._ledger.status(record.status),
            "doing": doing,
            "measures": [each.heading() for each in record.setup.campaign.measure],
            "points": self._ledger.to_json(record.status),
            "time_left": time_left,
            "activity": activity,
        }

    def _headline(self, record: Record, result: Result | None, behind: bool, chosen: bool) -> dict[str, str]:
        provisional = "" if record.status == "complete" and not behind else "Provisional. "
        told: dict[str, Any] = self._follower.progress.get("result") or {}
        if told and not chosen and (result is None or told["sequence"] != result.sequence):
            # The run has its plug-ins' analyses, which this process does not load.
            known = math.isfinite(told["U"]) and math.isfinite(told["u_a"])
            text = format_result(told["value"], told["U"], told["unit"]) if known else "no uncertainty yet"
            return {
                "result": text,
                "result_note": f"{provisional}{told['standard']}; ± is U; n = {told['count']}",
            }
        if result is None:
            return {
                "result": "being computed" if behind and record.notes("determination") else "none",
                "result_note": "",
            }
        note = f"{provisional}{point_of(result)}; n = {result.count}"
        if not has_uncertainty(result):
            return {
                "result": f"{result.value:.3f} {result.unit}",
                "result_note": f"{note}; no uncertainty yet",
            }
        note += f"; ± is U (k = {result.k:.2f})"
        note += f"; u(A) = {format_uncertainty(result.u_a)}" if math.isfinite(result.u_a) else ""
        return {"result": format_result(result.value, result.U, result.unit), "result_note": note}


def _bounded(warnings: list[str]) -> list[str]:
    more = len(warnings) - _MOST_WARNINGS
    return warnings[:_MOST_WARNINGS] + [f"and {more} more, which nullpoint export lists"] * (more > 0)
