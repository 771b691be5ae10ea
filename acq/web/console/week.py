"""A run's results against time, with those of the runs of the week before it."""

import math
import threading
import time
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from ....analysis.reports.words import counted, has_uncertainty, level_of, measurand
from ....analysis.results import subject_of
from ....config.quantities import format_quantity
from ...reanalysis.results import load_record
from ..charts import Chart, against_time
from ..state import REST, evaluate_without_plugins
from .folder import Folder
from .runs import Run, Runs, stamp_of

_WEEK = 7 * 86400.0
_LIVE = "live"  # the stamp of a run that is going on
_MOST_CHARTS = 24
_LEAST_REST = 5.0  # s between two analyses of a run that is going on


class _Point(NamedTuple):
    subject: tuple[str, str, str]  # a chart's title, its measurand and its unit
    frequency: float
    time: float
    value: float
    U: float  # NaN if there is none yet


class _Analysed(NamedTuple):
    stamp: object
    due: float  # when a run that is going on is analysed again
    points: Sequence[_Point]
    problem: str = ""


class Week:
    def __init__(self, folder: Folder, runs: Runs) -> None:
        self._folder, self._runs = folder, runs
        self._analysed: dict[str, _Analysed] = {}
        self._analyst = threading.Lock()

    def to_json(self, last: Run) -> dict[str, object]:
        """With what has been analysed so far. The rest is done meanwhile, in one thread."""
        runs = [last, *self._before(last)]
        stale = [run for run in runs if self._is_stale(run)]
        if stale and self._analyst.acquire(blocking=False):
            threading.Thread(target=self._analyse_all, args=(stale,), daemon=True).start()
        known = [(run, found) for run in runs if (found := self._analysed.get(run.name))]
        groups: defaultdict[tuple[str, str, str], list[_Point]] = defaultdict(list)
        for _, found in known:
            for point in found.points:
                groups[point.subject].append(point)
        notes = [f"{counted(len(runs), 'run')}; the bars are ±U"]
        shown = [(run.status, found.stamp) for run, found in known if found.points]
        if unfinished := sum(status != "complete" or stamp == _LIVE for status, stamp in shown):
            notes.append(f"results of {counted(unfinished, 'unfinished run')} are provisional")
        if len(groups) > _MOST_CHARTS:
            notes.append(f"{len(groups) - _MOST_CHARTS} more plots are left out")
        notes += [f"{run.name} is left out: {found.problem}" for run, found in known if found.problem]
        charts = [_chart(*each) for each in list(groups.items())[:_MOST_CHARTS]]
        return {"charts": charts, "note": "; ".join(notes), "analysing": bool(stale)}

    def _before(self, last: Run) -> list[Run]:
        """Simulated and measured results never share a plot, and a rehearsal keeps a time of its own."""
        alike = {
            run.identity: run
            for run in self._runs.all()
            if run.identity not in ("", last.identity) and last.began - _WEEK <= run.began <= last.began
            if run.simulated == last.simulated and not (run.rehearsal or run.imported)
        }
        return [] if last.rehearsal or last.imported else list(alike.values())

    def _stamp(self, run: Run) -> object:
        return _LIVE if run.live else stamp_of(self._folder.archive(run.name))

    def _is_stale(self, run: Run) -> bool:
        found = self._analysed.get(run.name)
        return not found or found.stamp != self._stamp(run) or (run.live and time.monotonic() > found.due)

    def _analyse_all(self, runs: Sequence[Run]) -> None:
        try:
            for run in runs:
                began, stamp, points, problem = time.thread_time(), self._stamp(run), list[_Point](), ""
                try:
                    points = self._points(run)
                except Exception as error:  # the other runs are still worth showing
                    problem = self._folder.shortened(str(error))
                due = time.monotonic() + max(_LEAST_REST, REST * (time.thread_time() - began))
                self._analysed[run.name] = _Analysed(stamp, due, points, problem)
        finally:
            self._analyst.release()

    def _points(self, run: Run) -> list[_Point]:
        record, points = load_record(self._folder.archive(run.name)), list[_Point]()
        for each in evaluate_without_plugins(record).results:
            against = f" against {each.reference}" if each.reference else ""
            subject = (
                f"{subject_of(each)}{against} at {level_of(each)}",
                measurand(record, each)[0],
                each.unit,
            )
            expanded = each.U if has_uncertainty(each) else math.nan
            points.append(_Point(subject, each.frequency, each.time, each.value, expanded))
        return points


def _chart(subject: tuple[str, str, str], points: Sequence[_Point]) -> Chart:
    rows: defaultdict[str, list[tuple[float, float, float]]] = defaultdict(list)
    for each in sorted(points, key=lambda each: (each.frequency, each.time)):
        rows[format_quantity(each.frequency, "Hz")].append((each.time, each.value, each.U))
    return against_time(*subject, rows)
