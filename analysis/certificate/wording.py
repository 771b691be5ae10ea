"""A certificate's sentences: method, conditions, traceability, uncertainty, change and conformity."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import get_args

import numpy as np

from ...config.acdc.measure import AcDcMeasure
from ...config.certificate.details import CertificateDetails
from ..documents.document import Paragraph
from ..reports.words import counted
from ..uncertainty.uncertain import COVERAGE
from .conformity import rule_in_words
from .content import Device, Entry, Method, Statement, Verdict
from .figures import ROOM
from .selection import Found, Point, Run

_PROCEDURES = {
    "acdc": (
        "The item and a reference standard were driven together, by ac and by each polarity of dc in turn, "
        "and their outputs were read at the same time. The reference's certified difference was added to "
        "the difference found between them."
    ),
    "capacitance": "The item was measured with a self-balancing capacitance bridge.",
    "bridge": "The item was compared with the reference standards on an ac bridge, balanced to a null.",
}
_REPRODUCTION = "This certificate may be reproduced only in full, unless the laboratory approves in writing."


def full_methods(runs: Sequence[Run]) -> dict[str, Method]:
    """By sequence, in the words of the measurement report."""
    methods: dict[str, Method] = {}
    for findings in (each for run in runs for each in run.evaluation.findings):
        if sequences := list(dict.fromkeys(result.sequence for result in findings.results)):
            words = [block.text for block in findings.describe() if isinstance(block, Paragraph)]
            methods |= dict.fromkeys(sequences, Method(", ".join(sequences), "\n".join(words)))
    return methods


def brief_methods(points: Sequence[Point], details: CertificateDetails) -> dict[str, Method]:
    """By sequence. The laboratory's own text takes the place of the procedure, but not of the counts."""
    methods: dict[str, Method] = {}
    for sequence in dict.fromkeys(point.result.sequence for point in points):
        own = [point for point in points if point.result.sequence == sequence]
        words = [_PROCEDURES.get(sequence, f'The results come from the sequence "{sequence}".')]
        words += dict.fromkeys(text for point in own for part in point.parts for text in _particulars(part))
        counts = _span([point.result.count for point in own], "determination")
        days = [int(point.result.extras.get("days") or 1) for point in own]
        made = f"Each result rests on {counts}" + f", made on {_span(days, 'day')}" * (max(days) > 1)
        methods[sequence] = Method(sequence, f"{details.method or ' '.join(words)} {made}.")
    return methods


def _particulars(found: Found) -> Iterator[str]:
    measure = found.run.record.setup.campaign.measure[found.result.measure]
    if isinstance(measure, AcDcMeasure):
        if measure.reference_frequency:
            yield "High frequencies were compared with a low one, and that with dc."
        if measure.tee:
            yield "A correction was applied for the tee that joined the two."
    elif found.result.sequence == "capacitance" and found.result.reference:
        yield "It was read in turn with a reference standard, whose certified value gave the bridge's scale."


def _span(counts: Sequence[int], noun: str) -> str:
    return f"{min(counts)} to " * (min(counts) < max(counts)) + counted(max(counts), noun)


def room_in_words(used: Sequence[Found]) -> str:
    """The extremes while these results were measured; empty if nothing was logged."""
    parts: list[str] = []
    for quantity, (name, unit) in ROOM.items():
        values, logged = list[float](), 0
        for run, result in used:
            room, margin = run.record.room, run.record.setup.campaign.room.interval
            own = getattr(room, quantity)[
                (room.time >= result.span[0] - margin) & (room.time <= result.span[1] + margin)
            ]
            own = own[np.isfinite(own)]
            values += [float(own.min()), float(own.max())] if len(own) else []
            logged += bool(len(own))
        if values:
            scale, digits, unit = (0.01, 0, "hPa") if unit == "Pa" else (1.0, int(unit == "°C"), unit)
            step = 10**digits * scale
            ends = math.floor(round(min(values) * step, 6)), math.ceil(round(max(values) * step, 6))
            span = " to ".join(f"{end / 10**digits:.{digits}f} {unit}" for end in sorted(set(ends)))
            parts.append(f"{name} {span}" + " (not logged for every result)" * (logged < len(used)))
    return f"During the measurements: {'; '.join(parts)}." if parts else ""


def referred_to(used: Sequence[Found]) -> list[str]:
    """Where a bridge has corrected a value to other conditions than those of its measurement."""
    said: dict[str, None] = {}
    for _, result in used:
        if at := result.extras.get("defined_at"):
            said[f"The value of {result.standard} is referred to {at}."] = None
        if constant := result.extras.get("von_klitzing"):
            said[f"The value taken for the von Klitzing constant: {constant}."] = None
    return list(said)


def statements(
    details: CertificateDetails,
    entries: Sequence[Entry],
    references: Sequence[Device],
    conditions: Sequence[str],
) -> Iterator[Statement]:
    if details.accreditation:
        yield Statement("accreditation", "Accreditation", details.accreditation)
    if details.replaces:
        yield Statement("scope", "Amendment", f"This certificate replaces {details.replaces}")
    scope = "The results relate only to the items calibrated, and hold at the time of their measurement."
    yield Statement("scope", "Scope", f"{scope} {details.reproduction or _REPRODUCTION}")
    yield Statement("conditions", "Conditions", " ".join(conditions))
    yield Statement("traceability", "Traceability", _traceability(details, references))
    yield Statement("uncertainty", "Uncertainty", " ".join(_uncertainty(entries, bool(details.cmc))))
    if last := details.previous:
        text = (
            f"The change is this result less that of certificate {last.number}"
            f"{f' of {last.issued}' * bool(last.issued)}, at the points that both have. Its U treats the "
            "two calibrations as independent, so it is too large where they share errors."
        )
        yield Statement("change", "Change since the last certificate", text)
    if details.conformity:
        yield Statement("conformity", "Conformity", "\n".join(_conformity(details, entries)))


def _traceability(details: CertificateDetails, references: Sequence[Device]) -> str:
    used = [
        each.name
        + (f" (certificate {cited})" if (cited := each.certificate_number or each.certificate) else "")
        for each in references
    ]
    stated = details.traceability or "The laboratory has made no statement of traceability to the SI."
    return stated + (f"\nReference standards: {', '.join(used)}." if used else "")


def _uncertainty(entries: Iterable[Entry], cmc: bool) -> Iterator[str]:
    yield (
        "The expanded uncertainty U is the combined standard uncertainty times a coverage factor k from "
        f"Student's t, for a coverage probability of {100 * COVERAGE:g} % (JCGM 100). It includes the "
        "item's scatter during the calibration, but not its long-term stability."
    )
    if cmc:
        yield (
            "Where U would be less than the laboratory's calibration and measurement capability (CMC), "
            "the CMC is stated, with k = 2."
        )
    if outside := sum(entry.measured.basis == "outside" for entry in entries):
        yield f"No CMC covers {counted(outside, 'result')}, each of which is marked."


def _conformity(details: CertificateDetails, entries: Sequence[Entry]) -> Iterator[str]:
    assert details.conformity
    yield f"Specification: {details.conformity.specification.removesuffix('.')}."
    yield f"Decision rule: {rule_in_words(details.conformity)}"
    yield verdicts_in_words(entries)


def verdicts_in_words(entries: Sequence[Entry]) -> str:
    counts = Counter(entry.decision.verdict if entry.decision else None for entry in entries)
    tally = [f"{counts[verdict]} {verdict}" for verdict in get_args(Verdict) if counts[verdict]]
    tally += [f"{counts[None]} not assessed"] * bool(counts[None])
    return f"Verdicts on {counted(len(entries), 'result')}: {', '.join(tally)}."
