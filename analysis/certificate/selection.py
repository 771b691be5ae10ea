"""From the results of several runs to one for each point of a certificate."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from statistics import fmean, stdev
from typing import NamedTuple

from ...config.certificate.details import Place, Points
from ...config.certificate.order import Order
from ...config.errors import InputError, suggest
from ...config.tables.labels import range_name
from ..acdc.level import is_moved
from ..ladder.days import combine_days, day_warnings
from ..records import Record
from ..reports.bench import standards_used
from ..reports.words import has_uncertainty, level_unit, measurand, utc
from ..results import Evaluation, Result
from ..uncertainty.uncertain import coverage_factor

_ONE_CALIBRATION = 92 * 86400.0  # results further apart are more likely of two
_DISAGREE = 3.0  # how many times the runs' own U their mean's may be, before that is pointed out


class Run(NamedTuple):
    name: str  # of its archive, for messages
    record: Record
    evaluation: Evaluation


class Found(NamedTuple):
    run: Run
    result: Result

    @property
    def place(self) -> Place:
        """A capacitance meter's level is a reading, which differs a little from one day to the next."""
        result, measure = self.result, self.run.record.setup.campaign.measure[self.result.measure]
        level, asked, label = result.level, getattr(measure, "level", None), result.extras.get("range")
        if result.sequence == "capacitance" and isinstance(asked, float):
            level = float(f"{level:.3g}") if is_moved(level, asked) else asked
        level, frequency = (float(f"{each:.9g}") for each in (level, result.frequency))
        return Place(
            result.standard, range_name(str(label)) if label else None, level, level_unit(result), frequency
        )

    @property
    def items(self) -> list[str]:
        return standards_in(self.run.record, self.result.standard, " : ")

    def rests_on(self, measured: Collection[str]) -> list[str]:
        """Its reference standards. The `measured` items, which may be other customers', are no equipment."""
        record, setup = self.run.record, self.run.record.setup
        campaign = setup.campaign.model_copy(
            update={"measure": [setup.campaign.measure[self.result.measure]]}
        )
        named = standards_in(record, self.result.reference or "", ", ")
        return [
            name
            for name in standards_used(replace(record, setup=replace(setup, campaign=campaign)))
            if name in named or (name in setup.certificates and name not in measured)
        ]


class Gap(NamedTuple):
    """A point that a run was to measure, and did not."""

    run: Run
    measure: int
    name: str
    place: Place | None  # None if its sequence does not say
    cause: str


class Point(NamedTuple):
    result: Result
    parts: Sequence[Found]  # that it is the mean of
    loss: tuple[float, float] | None  # its U and k


@dataclass
class Selection:
    points: list[Point] = field(default_factory=list[Point])
    remarks: list[str] = field(default_factory=list[str])  # on what was replaced or left out
    warnings: list[str] = field(default_factory=list[str])

    @property
    def parts(self) -> list[Found]:
        return [part for point in self.points for part in point.parts]


def standards_in(record: Record, text: str, joint: str) -> list[str]:
    """A bridge joins the names of a ratio's two standards, and those of references, and names a mean."""
    known = record.setup.station.standards
    for measure in record.setup.campaign.measure:
        if members := getattr(measure, "means", {}).get(text):
            return list(members)
    return [text] if text in known else [part for part in text.split(joint) if part in known]


def check_runs(runs: Sequence[Run]) -> None:
    """Refuse those that cannot be parts of one calibration."""
    seen: dict[str, str] = {}
    serials: dict[str, tuple[str, str]] = {}
    for name, record, evaluation in runs:
        if record.run in seen:
            raise InputError(f"{name}: the same run as {seen[record.run]}, so its results would count twice")
        seen[record.run] = name
        if evaluation.simulated and not all(run.evaluation.simulated for run in runs):
            raise InputError(f"{name}: a simulated run is not combined with real ones; leave it out")
        for standard in {
            each.standard for each in evaluation.results
        } & record.setup.station.standards.keys():
            if serial := record.setup.station.standards[standard].serial:
                first, where = serials.setdefault(standard, (serial, name))
                if first != serial:
                    raise InputError(
                        f'{name}: {standard} has the serial number "{serial}" here, but "{first}" in '
                        f"{where}; results of two standards are not combined"
                    )


def chooser(runs: Sequence[Run], order: Order, standard: str | None) -> Callable[[Record, str], bool]:
    """Whether what is measured under a name belongs on this certificate. Others may be other customers'."""
    measured = {result.standard for run in runs for result in run.evaluation.results}
    for name in order.details.items if measured else ():
        if name not in measured:
            raise order.error(("items", name), f'no result is of "{name}"; {suggest(name, measured)}')
    if standard is not None and measured and standard not in measured:
        raise InputError(f'--standard: no result is of "{standard}"; {suggest(standard, measured)}')

    def wanted(record: Record, name: str) -> bool:
        if standard is not None:
            return name == standard
        if not (items := order.details.items) or name in items:
            return True
        return bool(own := standards_in(record, name, " : ")) and set(own) <= items.keys()

    return wanted


def select(found: Sequence[Found], gaps: Sequence[Gap], order: Order, combine: bool) -> Selection:
    """Raises InputError."""
    unmet = [gap.place for gap in gaps if gap.place]
    selection, details = Selection(), order.details
    groups: dict[object, list[Found]] = {}
    for each in sorted(filter(lambda each: has_uncertainty(each.result), found), key=lambda e: e.result.time):
        key = (each.place, each.result.unit, measurand(each.run.record, each.result))
        groups.setdefault(key, []).append(each)
    places = [*(each.place for each in found), *unmet]
    for number, omitted in enumerate(details.omit):
        if omitted.point:
            if omitted.point not in (names := {gap.name for gap in gaps}):
                mend = suggest(omitted.point, names) if names else "leave this out"
                raise order.error(("omit", number, "point"), f"no point of that name is missing; {mend}")
            selection.remarks.append(f"Not measured: {omitted.point}. Reason: {omitted.reason}")
            continue
        if not (own := list(filter(omitted.holds, places))):
            raise order.error(("omit", number), "no point of these runs fits this; check its keys")
        selection.remarks.append(f"Not reported: {_listed(own, omitted)}. Reason: {omitted.reason}")
    parts = [each for each in groups.values() if not any(rule.holds(each[0].place) for rule in details.omit)]
    for number, again in enumerate(details.remeasured):
        if not (
            repeated := [each for each in parts if again.holds(each[0].place) and len(each) > again.keep]
        ):
            if any(again.holds(place) for place in unmet):  # the first try failed, and needs no replacing
                continue
            cause = "no point that fits this has an earlier result to replace; give all of its archives"
            raise order.error(("remeasured", number), cause)
        for each in repeated:
            del each[: -again.keep]
        where = _listed([each[0].place for each in repeated], again)
        days = ", ".join(sorted({str(utc(part.result.time).date()) for each in repeated for part in each}))
        selection.remarks.append(
            f"Measured again on {days}, and reported in place of the first measurement: {where}. "
            f"Reason: {again.reason}"
        )
    if not combine:
        parts = [[each] for each in found if any(each is part for own in parts for part in own)]
    selection.points = list(map(_point, parts))
    selection.warnings = list(_warnings(selection.points))
    return selection


def _listed(places: Sequence[Place], chosen: Points) -> str:
    names = list(dict.fromkeys(map(str, places)))
    if len(names) <= 4:
        return "; ".join(names)
    range_ = chosen.range and f"the {chosen.range} range"
    frequency = chosen.frequency and names[0].rpartition(", ")[2]
    keys = [str(each) for each in (chosen.standard, range_, chosen.level, frequency) if each]
    return f"{len(names)} points" + f" ({', '.join(keys)})" * bool(keys)


def _point(parts: Sequence[Found]) -> Point:
    """Days may differ in their reference or their method: each is still a measurement of the one value."""
    first, place = parts[0].result, parts[0].place
    alike = [
        replace(each.result, sequence=first.sequence, reference=first.reference, level=place.level)
        for each in parts
    ]
    (result,) = combine_days(alike) if len(alike) > 1 else [first]
    return Point(result, parts, _loss(result, alike))


def _loss(result: Result, parts: Sequence[Result]) -> tuple[float, float] | None:
    key = "loss_difference" if "loss_difference" in result.extras else "loss"
    if not (
        isinstance(result.extras.get(key), float) and isinstance(u := result.extras.get("u_loss"), float)
    ):
        return None
    # Its scatter comes from the same determinations as the result's. Repeats are not taken to lessen its u.
    k = max(coverage_factor(each.dof_a if each.dof_a > 0 else math.inf) for each in parts)
    losses = [loss for each in parts if isinstance(loss := each.extras.get(key), float)]
    if len(losses) > 1 and (spread := stdev(losses)) > u:
        days = coverage_factor(len(losses) - 1) * math.sqrt((spread**2 - u**2) / len(losses))
        expanded = math.hypot(k * u, days)
        return expanded, expanded / math.sqrt(u**2 + (spread**2 - u**2) / len(losses))
    return k * u, k


def _warnings(points: Sequence[Point]) -> Iterator[str]:
    yield from day_warnings(point.result for point in points)
    times = [part.result.time for point in points for part in point.parts]
    if times and max(times) - min(times) > _ONE_CALIBRATION:
        yield (
            f"the results run from {utc(min(times)).date()} to {utc(max(times)).date()}, more than three "
            "months; check that no archive is of an earlier calibration"
        )
    apart = [
        str(parts[0].place)
        for result, parts, _ in points
        if _DISAGREE * fmean(part.result.U for part in parts) < result.U
    ]
    if apart:
        yield (
            f"the scatter between runs makes U over {_DISAGREE:g} times that of one run at {some(apart)}; "
            "add a day, state between_days in a recipe, or list a remeasurement under [[remeasured]]"
        )


def some(names: Iterable[str], most: int = 4) -> str:
    listed = list(dict.fromkeys(names))
    return "; ".join(listed[:most]) + f" and {len(listed) - most} more" * (len(listed) > most)
