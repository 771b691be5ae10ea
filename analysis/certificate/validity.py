"""Why results cannot pass for a real certificate. No key of the details file lifts a mark."""

import re
from collections.abc import Iterator, Sequence

from ...config.acdc.measure import AcDcMeasure
from ...config.capacitance.measure import CapacitanceMeasure
from ...config.certificate.details import Omitted, Place
from ...config.measure import Measure
from ...config.quantities import format_quantity
from ...config.tables.labels import range_name
from ..point_states import DONE, FAILED, SKIPPED
from ..reports.words import UNFINISHED, has_uncertainty
from .content import Device
from .selection import Found, Gap, Run, some

SIMULATED, NOT_FINISHED, UNPROVED, DRAFT = "SIMULATED", "UNFINISHED", "UNPROVED", "DRAFT"
_ENDS = {FAILED: "failed", SKIPPED: "was skipped"}


def _planned(measure: Measure) -> list[Place]:
    if isinstance(measure, AcDcMeasure):
        items = [(arm.name, arm.own_range and range_name(arm.own_range)) for arm in measure.arms[1:]]
        return [Place(*item, *measure.level, f) for item in items for f in measure.frequencies]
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
    for index, measure in enumerate(run.record.setup.campaign.measure):
        planned = _planned(measure)
        results = [result for result in run.evaluation.results if result.measure == index]
        met = {(result.standard, result.frequency) for result in results if has_uncertainty(result)}
        for point in run.evaluation.points:
            if point["measure"] == index and (cause := _ENDS.get(str(point["state"]))):
                name = str(point["name"])
                own = [
                    each
                    for each in planned
                    if name.endswith(tuple(f" {format_quantity(each.frequency, 'Hz', n)}" for n in (9, 12)))
                ]
                own = [each for each in own if mentions(name, each.standard)] or own
                met.update((each.standard, each.frequency) for each in own)
                yield from (Gap(run, index, name, place, cause) for place in own or [None])
        unmet = [each for each in planned if (each.standard, each.frequency) not in met]
        if not planned:
            unmet = [Found(run, result).place for result in results if not has_uncertainty(result)]
        yield from (Gap(run, index, str(each), each, "has no result with an uncertainty") for each in unmet)


def open_gaps(
    every: Sequence[Gap],
    runs: Sequence[Run],
    used: Sequence[Found],
    omitted: Sequence[Omitted],
) -> Iterator[Gap]:
    """Less those that were measured elsewhere, and those that the certificate says it leaves out."""
    sources: dict[Place, set[tuple[str, int]]] = {}
    for each in used:
        sources.setdefault(each.place, set()).add((each.run.record.run, each.result.measure))
    for gap in every:
        record, place = gap.run.record, gap.place
        if any(each.point == gap.name or (place and each.holds(place)) for each in omitted):
            continue
        if place is None:
            others = (point for run in runs if run is not gap.run for point in run.evaluation.points)
            if not any(point["name"] == gap.name and point["state"] == DONE for point in others):
                yield gap
        elif not sources.get(place, set()) - {(record.run, gap.measure)}:
            yield gap


def _ran_to_its_end(run: Run) -> bool:
    """A run is "failed" also where it only gave up some points, which are judged one by one."""
    states = {point["state"] for point in run.evaluation.points}
    return run.evaluation.status == "complete" or (
        run.evaluation.status == "failed" and FAILED in states and states <= {DONE, FAILED, SKIPPED}
    )


def _doubts(found: Found) -> Iterator[str]:
    extras = found.result.extras
    if extras.get("proof") != "passed":
        yield "the bench was not proved"
    settling = extras.get("settling", "none" if found.result.sequence == "acdc" else "passed")
    if settling != "passed":
        yield "the settling was not checked" if settling == "none" else "δ was not shown to have settled"
    if extras.get("relative_to"):
        yield "the reference's own difference is not known"


def marks(
    runs: Sequence[Run],
    used: Sequence[Found],
    references: Sequence[Device],
    lacking: Sequence[Gap],
    draft: bool,
) -> dict[str, str]:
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
        found[UNPROVED].append(f"{doubt} for {'any result' if len(places) == len(used) else some(places)}")
    found[UNPROVED] += (
        f"the certificate of {each.name} is itself not valid" for each in references if not each.valid
    )
    if draft:
        found[DRAFT].append("the number, laboratory, customer and responsible persons have not been stated")
    return {name: " ".join(map(sentence, texts)) for name, texts in found.items() if texts}


def sentence(text: str) -> str:
    """Only a plain word is capitalised: a standard's name or a symbol stays as it is."""
    lead = text[0].upper() if re.match(r"[a-z]+[ ,:]", text) else text[0]
    return lead + text[1:] + "." * (text[-1] not in ".!?")
