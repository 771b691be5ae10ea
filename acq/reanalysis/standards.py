"""A laboratory's standards, gathered from its archives for `nullpoint standards`."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import NamedTuple

from ...analysis.ladder.days import combine_days
from ...analysis.matrix import range_size, reference_of
from ...analysis.records import Record
from ...analysis.reports.standards.register import Archive, Followed, Register
from ...analysis.reports.standards.track import Point, Rules, Seen, Track, track
from ...analysis.reports.words import counted, has_uncertainty, period_of, utc
from ...analysis.results import Result, range_of
from ...config.errors import InputError, suggest
from ...config.history import NOMINAL, join_histories
from ...config.quantities import format_quantity
from ...config.setup import is_built_in
from ...config.standards import Capacitance, Impedance, Standard
from ...config.tables.labels import range_name
from .analysing import Request
from .histories import history_of, reference_changes
from .survey import Entry, survey

_Identity = tuple[str, str | None]  # a name and a serial


class Gathered(NamedTuple):
    """What one archive says of its standards."""

    time: float
    listed: Mapping[str, Standard]
    seen: Sequence[tuple[_Identity, Point, Seen]]


class Listing(NamedTuple):
    """Standards as one file describes them."""

    source: str
    standards: Mapping[str, Standard]


def _serial(record: Record, name: str) -> str | None:
    """A ratio, or a converter with its shunt, has those of its parts."""
    listed = record.setup.station.standards
    parts = [name] if name in listed else re.split(r" [:+] ", name)
    return ", ".join(serial for part in parts if part in listed and (serial := listed[part].serial)) or None


def _point(record: Record, result: Result) -> Point:
    extras, meanings = result.extras, list[str]()
    if other := extras.get("relative_to"):
        meanings.append(f"less {reference_of(result) if 'reference_range' in extras else other}")
    if isinstance(base := extras.get("reference_frequency"), float):
        meanings.append(f"against {format_quantity(base, 'Hz')}")
    if at := extras.get("defined_at"):
        meanings.append(f"referred to {at}")
    if not is_built_in(result.sequence):
        meanings.append(f"by {result.sequence}")
    return Point(result.unit, ", ".join(meanings), range_of(result), result.level, result.frequency)


def _gather(path: Path, record: Record, results: Sequence[Result]) -> Gathered:
    # An afternoon's readings agree better than days do, so they make one point of a chart.
    days: dict[tuple[str, Point, date], list[Result]] = {}
    for each in results:
        if math.isfinite(each.value) and math.isfinite(each.time):
            days.setdefault((each.standard, _point(record, each), utc(each.time).date()), []).append(each)
    seen: list[tuple[_Identity, Point, Seen]] = []
    for (name, point, _), own in days.items():
        for each in combine_days(own):
            u, expanded = (each.u, each.U) if has_uncertainty(each) else (math.nan, math.nan)
            figures = (each.time, each.value, u, expanded, each.reference)
            one = Seen(*figures, str(path), record.status, history_of(path, each))
            seen.append(((name, _serial(record, name)), point, one))
    period = period_of(record, results)
    return Gathered(period[1] if period else -math.inf, dict(record.setup.station.standards), seen)


def _of_one_kind(entries: Sequence[Entry], simulated: bool, cautions: list[str]) -> list[Entry]:
    """Never real and simulated together. Real ones, unless there are none or the others are asked for."""
    real, others = ([each for each in entries if each.simulated == kind] for kind in (False, True))
    if simulated and not others:
        raise InputError("--simulated: none of these archives has simulated results")
    kept, left = (real, others) if real and not simulated else (others, real)
    if left:
        what = counted(len(left), "real archive" if simulated else "simulated archive")
        mend = "" if simulated else "; --simulated follows those instead"
        cautions.append(f"{what} left out, such as {left[0].path}{mend}")
    return kept


class _Identities:
    """Two benches may each have a REF. An entry with no serial is the one of its name, if only one has."""

    def __init__(self, known: Sequence[_Identity]) -> None:
        self._serials: dict[str, dict[str, str]] = {}
        for name, serial in known:
            own = self._serials.setdefault(name, {})
            if serial and serial.strip():
                own[self._key(serial)] = serial

    @staticmethod
    def _key(serial: str) -> str:
        return "".join(serial.casefold().split())

    def of(self, name: str, serial: str | None) -> _Identity:
        own = self._serials[name]
        return name, next(iter(own.values())) if len(own) == 1 else own.get(self._key(serial or ""))

    def title(self, name: str, serial: str | None) -> str:
        return (
            f"{name} ({f'serial {serial}' if serial else 'no serial'})"
            if len(self._serials[name]) > 1
            else name
        )

    def cautions(self) -> Iterator[str]:
        for name, own in self._serials.items():
            if len(own) > 1:
                yield f"{name} has had the serials {', '.join(own.values())}, so each is followed on its own"


def _nominal(standard: Standard | None) -> str:
    """What its value is a deviation from."""
    if isinstance(standard, Capacitance):
        return "" if standard.nominal_unknown else format_quantity(standard.nominal, "F")
    return (
        format_quantity(getattr(standard, "resistance", 0.0), "Ω") if isinstance(standard, Impedance) else ""
    )


def _tracks(found: Sequence[tuple[Point, str, Seen]], rules: Rules, cautions: list[str]) -> list[Track]:
    """Of one standard. Each result comes with the nominal value that its archive gave the standard."""
    several = len({nominal for _, nominal, _ in found if nominal}) > 1
    points: dict[Point, list[Seen]] = {}
    alike: dict[Point, Point] = {}
    for point, nominal, seen in sorted(found, key=lambda each: -each[2].time):
        if several and nominal:
            point = point._replace(meaning=", ".join(filter(None, [point.meaning, f"from {nominal}"])))
        if point not in alike:  # the latest result gives the level and frequency their names
            alike[point] = next((each for each in points if _is_same(each, point)), point)
        own = points.setdefault(alike[point], [])
        if own and (own[-1].time, own[-1].value) == (seen.time, seen.value) and own[-1].file != seen.file:
            cautions.append(f"{seen.file}: it repeats results of {own[-1].file}, which count once")
        else:
            own.append(seen)
    chance = min(0.01, 0.05 / max(len(points), 1))  # a sound standard of many points seldom raises an alarm
    tracks: list[Track] = []
    for point in sorted(points, key=lambda each: (*each[:2], range_size(each.range), *each[2:])):
        own = points[point][::-1]
        dates = [str(utc(each.time).date()) for each in own]
        history = replace(join_histories([each.history for each in own]), places=dates)
        made = track(point, own, history, rules, chance)
        remarks = [*reference_changes(history), *(history.warnings[:1] if len(own) > 1 else ())]
        tracks.append(replace(made, notes=[*remarks, *made.notes]))
    return tracks


def _is_same(one: Point, other: Point) -> bool:
    """1592 Hz and 1591.55 Hz are one frequency, and 1000 V and 1 kV one range."""
    settings = ((one.level, other.level), (one.frequency, other.frequency))
    ranges = {range_name(each.range) for each in (one, other)}
    return (
        one[:2] == other[:2]
        and len(ranges) == 1
        and all(math.isclose(*pair, rel_tol=NOMINAL) for pair in settings)
    )


def register_of(
    given: Sequence[Path],
    request: Request,
    rules: Rules,
    today: date,
    listing: Listing | None = None,
    simulated: bool = False,
) -> Register:
    """`listing` is today's, and overrides what the archives say of a standard. Raises InputError."""
    found = survey(given, replace(request, standard=None), _gather)
    cautions: list[str] = []
    entries = sorted(_of_one_kind(found.entries, simulated, cautions), key=lambda each: each.gathered.time)
    gathered: list[Gathered] = [each.gathered for each in entries]
    listings = [Listing(str(entry.path), entry.gathered.listed) for entry in entries] + [listing] * bool(
        listing
    )
    listed = [(name, each, one.source) for one in listings if one for name, each in one.standards.items()]
    identities = _Identities(
        [identity for each in gathered for identity, *_ in each.seen]
        + [(name, each.serial) for name, each, _ in listed]
    )
    latest = {identities.of(name, each.serial): (each, source) for name, each, source in listed}
    results: dict[_Identity, list[tuple[Point, str, Seen]]] = {identity: [] for identity in latest}
    for each in gathered:
        for (name, serial), point, seen in each.seen:
            nominal = _nominal(each.listed.get(name))
            results.setdefault(identities.of(name, serial), []).append((point, nominal, seen))
    if request.standard is not None and request.standard not in (names := {name for name, _ in results}):
        raise InputError(
            f'--standard: there is no standard "{request.standard}"; {suggest(request.standard, names)}'
        )
    standards = [
        Followed(*key, identities.title(*key), *latest.get(key, (None, None)), _tracks(own, rules, cautions))
        for key, own in sorted(results.items(), key=lambda each: (each[0][0].casefold(), each[0][1] or ""))
        if request.standard in (None, key[0])
    ]
    archives = [Archive(str(each.path), each.digest, each.status, each.warnings) for each in entries]
    cautions += [*identities.cautions(), *_renamed(standards), *_doubts(archives), *found.left_out]
    if not entries:
        cautions.append("none of these archives has a result")
    unread = [(str(each.path), each.error or "") for each in found.unread]
    is_simulated = any(each.simulated for each in entries)
    return Register(today, rules, is_simulated, standards, archives, list(dict.fromkeys(cautions)), unread)


def _renamed(standards: Sequence[Followed]) -> Iterator[str]:
    first: dict[tuple[str, str | None, str], str] = {}
    for each in standards:
        if each.entry and each.serial:
            other = first.setdefault((each.entry.kind, each.entry.model, each.serial), each.name)
            if other != each.name:
                yield f"{other} and {each.name} have the same serial, {each.serial}, but are followed as two"


def _doubts(archives: Sequence[Archive]) -> Iterator[str]:
    if unfinished := [each.file for each in archives if each.status != "complete"]:
        runs = counted(len(unfinished), "unfinished run")
        yield f"provisional results count here, from {runs}, such as {unfinished[0]}"
    if warned := [each for each in archives if each.warnings and each.status == "complete"]:
        yield (
            f"there are warnings in {counted(len(warned), 'archive')}, which nullpoint analyze shows; the "
            f"latest is {warned[-1].file}: {warned[-1].warnings[0]}"
        )
