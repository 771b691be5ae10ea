"""Why results cannot pass for a real certificate. No key of the details file lifts a mark."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from ...config.acdc.measure import AcDcMeasure
from ...config.capacitance.measure import CapacitanceMeasure
from ...config.certificate.dcc import NOT_VALID
from ...config.certificate.details import Place, Points
from ...config.measure import Measure
from ...config.quantities import format_quantity
from ..point_states import DONE, FAILED, SKIPPED
from ..records import Record
from ..reports.words import UNFINISHED, has_uncertainty
from .selection import Found, Run, some, standards_in

SIMULATED, NOT_FINISHED, UNPROVED, DRAFT = "SIMULATED", "UNFINISHED", "UNPROVED", "DRAFT"
_ENDS = {FAILED: "failed", SKIPPED: "was skipped"}


class Gap(NamedTuple):
    """A point that a run was to measure, and did not."""

    run: Run
    name: str
    place: Place | None  # None if its sequence does not say
    cause: str


def _planned(measure: Measure) -> list[Place]:
    if isinstance(measure, AcDcMeasure):
        tests = [(arm.name, getattr(arm, "own_range", None)) for arm in measure.arms[1:]]
        return [Place(*test, *measure.level, f) for test in tests for f in measure.frequencies]
    if isinstance(measure, CapacitanceMeasure):
        return [
            Place(name, None, measure.level, "V", f)
            for name in measure.standards
            for f in measure.frequencies
        ]
    return []


def mentions(text: str, name: str) -> bool:
    return re.search(rf"(?<![\w.-]){re.escape(name)}(?![\w-])", text) is not None


def gaps(run: Run) -> Iterator[Gap]:
    found = [Found(run, result) for result in run.evaluation.results]
    met = {
        (each.result.measure, each.place.standard, each.result.frequency)
        for each in found
        if has_uncertainty(each.result)
    }
    for index, measure in enumerate(run.record.setup.campaign.measure):
        planned, told = _planned(measure), set[Place]()
        for point in run.evaluation.points:
            if point["measure"] == index and (cause := _ENDS.get(str(point["state"]))):
                name = str(point["name"])
                own = [each for each in planned if name.endswith(f" {format_quantity(each.frequency, 'Hz')}")]
                own = [each for each in own if mentions(name, each.standard)] or own
                told.update(own)
                yield from (Gap(run, str(place or name), place, cause) for place in own or [None])
        for place in planned:
            if place not in told and (index, place.standard, place.frequency) not in met:
                yield Gap(run, str(place), place, "has no result with an uncertainty")
    for each in found:
        if not has_uncertainty(each.result) and not _planned(
            run.record.setup.campaign.measure[each.result.measure]
        ):
            yield Gap(run, str(each.place), each.place, "has no uncertainty")


def open_gaps(
    every: Sequence[Gap],
    runs: Sequence[Run],
    used: Sequence[Found],
    omitted: Sequence[Points],
    wanted: Callable[[Record, str], bool],
) -> Iterator[Gap]:
    """Less those that were measured elsewhere, and those that the certificate says it leaves out."""
    sources: dict[Place, set[str]] = {}
    for each in used:
        sources.setdefault(each.place, set()).add(each.run.record.run)
    for gap in every:
        own = gap.run.record.run
        if gap.place is None:
            others = (point for run in runs if run.record.run != own for point in run.evaluation.points)
            if not any(point["name"] == gap.name and point["state"] == DONE for point in others):
                yield gap
        elif wanted(gap.run.record, gap.place.standard):
            elsewhere = sources.get(gap.place, set()) - {own}
            if not (elsewhere or any(each.holds(gap.place) for each in omitted)):
                yield gap


def _ran_to_its_end(run: Run) -> bool:
    """A run is "failed" also where it only gave up some points, which are judged one by one."""
    states = {point["state"] for point in run.evaluation.points}
    return run.evaluation.status == "complete" or (
        run.evaluation.status == "failed" and FAILED in states and states <= {DONE, FAILED, SKIPPED}
    )


def _doubts(found: Found) -> Iterator[str]:
    record, result = found.run.record, found.result
    if result.extras.get("proof") != "passed":
        yield "the bench was not proved"
    if (settling := result.extras.get("settling", "passed")) != "passed":
        yield "the settling was not checked" if settling == "none" else "δ was not shown to have settled"
    if result.extras.get("relative_to"):
        yield "no certificate of the reference was applied"
    for name in standards_in(record, result.reference or "", ", "):
        certificate = record.setup.certificates.get(name)
        if certificate and any(NOT_VALID in warning for warning in certificate.warnings):
            yield f"the certificate of {name} is itself {NOT_VALID}"


def marks(runs: Sequence[Run], used: Sequence[Found], lacking: Sequence[Gap], draft: bool) -> dict[str, str]:
    """Each reason why this is no valid certificate."""
    found: dict[str, list[str]] = {SIMULATED: [], NOT_FINISHED: [], UNPROVED: [], DRAFT: []}
    if any(run.evaluation.simulated for run in runs):
        found[SIMULATED].append("these figures come from a simulated bench, not from a measurement")
    for run in runs:
        lead = f"run {run.record.run}: " * (len(runs) > 1)
        if not _ran_to_its_end(run):
            found[NOT_FINISHED].append(lead + UNFINISHED[run.evaluation.status])
        else:
            found[UNPROVED] += (lead + warning for warning in run.record.warnings)
    if lacking:
        found[NOT_FINISHED].append(
            f"points are missing: {some(f'{gap.name} {gap.cause}' for gap in lacking)}"
        )
    doubts: dict[str, list[str]] = {}
    for each in used:
        for doubt in _doubts(each):
            doubts.setdefault(doubt, []).append(str(each.place))
    for doubt, places in doubts.items():
        found[UNPROVED].append(
            f"{doubt} for {'any result' if len(places) == len(used) and ' not ' in doubt else some(places)}"
        )
    if draft:
        found[DRAFT].append("the number, laboratory, customer and responsible persons have not been stated")
    return {name: " ".join(map(sentence, texts)) for name, texts in found.items() if texts}


def sentence(text: str) -> str:
    """Only a plain word is capitalised: a standard's name or a symbol stays as it is."""
    lead = text[0].upper() if re.match(r"[a-z]+[ ,:]", text) else text[0]
    return lead + text[1:] + "." * (text[-1] not in ".!?")
