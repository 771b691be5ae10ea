"""One archive analysed as `nullpoint analyze` was asked to."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from ...analysis.evaluate import evaluate
from ...analysis.records import Record
from ...analysis.reports.changes import Change, find_changes
from ...analysis.results import Evaluation, Result
from ...config.errors import InputError
from ...config.recipe import Recipe
from ...config.tables.reader import parse_date
from .results import plugin_methods


@dataclass(frozen=True)
class Request:
    recipe: Recipe | None = None
    station: Path | None = None  # whose plug-ins may analyse
    standard: str | None = None
    since: float = -math.inf  # UTC seconds
    until: float = math.inf

    def wants(self, result: Result) -> bool:
        return self.standard in (None, result.standard) and self.since <= result.time <= self.until


def moment(flag: str, text: str) -> float:
    try:
        return parse_date(text)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None


def end_of_day(flag: str, text: str) -> float:
    """A date with no time stands for its whole day."""
    return moment(flag, text) if ":" in text else moment(flag, text) + 86400 - 1e-3


def date_range(since: str | None, until: str | None) -> tuple[float, float]:
    first = -math.inf if since is None else moment("--since", since)
    last = math.inf if until is None else end_of_day("--until", until)
    if first > last:
        raise InputError(f"--since {since} is later than --until {until}")
    return first, last


class Reanalysis(NamedTuple):
    evaluation: Evaluation  # with the chosen results only
    changes: Sequence[Change]
    standards: frozenset[str]  # of all its results, chosen or not


def reanalyse(record: Record, request: Request) -> Reanalysis:
    methods = plugin_methods(request.station)
    whole = evaluate(record, request.recipe, methods)
    results, warnings = list(filter(request.wants, whole.results)), list(whole.warnings)
    changes: list[Change] = []
    if request.recipe is not None:
        try:
            before = list(filter(request.wants, evaluate(record, None, methods).results))
        except InputError as error:  # which may be just what the recipe is for
            before = []
            warnings.append(f"without the recipe, this run has no results: {error}")
        changes = find_changes(before, results)
    findings = [each for each in whole.findings if not each.results or any(map(request.wants, each.results))]
    chosen = replace(whole, results=results, warnings=warnings, findings=findings)
    return Reanalysis(chosen, changes, frozenset(result.standard for result in whole.results))
