"""The ac-dc tables of a report: the checks on arrival, the exponents, and the differences as measured."""

import math
from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import NamedTuple

from ...config.acdc.measure import AcDcMeasure
from ...config.quantities import format_quantity
from ..documents.document import Table
from ..documents.rounding import format_dof, format_pair
from ..records import Record
from ..results import Result
from .points import Measured

_ARRIVAL = ("heater resistance", "thermocouple resistance", "insulation resistance")
_AT_THE_WAIT = " They hold at the steps' own wait, where a slow tail leaves them below the steady values."
_MOST_POINTS = 30  # that are shown one by one, where there are several levels


class Part(NamedTuple):
    """One unknown at one level."""

    number: int  # the index of its measure
    measure: AcDcMeasure
    measured: Measured
    results: Sequence[Result]


def transfer_tables(record: Record, parts: Sequence[Part]) -> Iterator[Table]:
    yield from _arrivals(record, list(dict.fromkeys(each.number for each in parts)))
    learnt = [each for each in parts if each.measured.exponents]
    if len(learnt) == 1:
        yield _exponents(learnt[0].measure, learnt[0].measured)
    else:
        for unit in dict.fromkeys(each.measure.unit for each in learnt):
            yield _levels([each for each in learnt if each.measure.unit == unit])
    if len(parts) == 1 or sum(len(each.measured.differences) for each in parts) <= _MOST_POINTS:
        yield from (_points(*each[1:]) for each in parts if each.measured.differences)


def _micro(value: float) -> str:
    return f"{value * 1e6:z.1f}" if math.isfinite(value) else ""


def _levels(parts: Sequence[Part]) -> Table:
    rows: list[list[str]] = []
    for _, measure, measured, _ in parts:
        points = [each for each in measured.differences if each.count]
        reversals = [each.reversal for each in points if all(map(math.isfinite, each.reversal))]
        made = sum(len(each.determinations) for each in measured.differences)
        rows.append(
            [
                measure.test.title,
                str(measure.level),
                measure.reference.name,
                f"{sum(each.count for each in points)} of {made}",
                *("{} ({})".format(*format_pair(each.value, each.u, 1)) for each in measured.exponents),
                _micro(
                    max(
                        (each.mismatch for each in points if math.isfinite(each.mismatch)),
                        key=abs,
                        default=math.nan,
                    )
                ),
                *(_micro(fmean(each[side] for each in reversals)) if reversals else "" for side in (0, 1)),
            ]
        )
    header = ["Standard", "Level", "Reference", "Kept", "n (u), ref.", "n (u), test", "Mismatch"]
    caption = (
        f"At each level: the determinations that count; in {parts[0].measure.unit}, the largest mean "
        "mismatch of a point, and the mean reversal errors; and the exponents n, in E = k·Uⁿ."
    )
    caption += _AT_THE_WAIT * any(not each.measured.method for each in parts)
    return Table([*header, "Reversal, ref.", "Reversal, test"], rows, caption, labels=3)


def _arrivals(record: Record, indices: Sequence[int]) -> Iterator[Table]:
    rows: list[list[str]] = []
    for note in (note for index in indices for note in record.notes("arrival", index)):
        own = record.readings.step == note.data["steps"][0]
        channels: list[int] = record.readings.channel[own].tolist()
        answers = {
            record.channels[channel].quantity: format_quantity(value, "Ω", 5)
            for channel, value in zip(channels, record.readings.value[own].tolist(), strict=True)
        }
        verdict = f"failed: {note.data['failed']}" if note.data["failed"] else "passed"
        rows.append([note.data["standard"], *(answers.get(each, "") for each in _ARRIVAL), verdict])
    if rows:
        header = ["Standard", "Heater", "Output", "Insulation", "Outcome"]
        yield Table(
            header, rows, "Arrival checks, as the operator typed them. Insulation must exceed 100 MΩ."
        )


def _exponents(measure: AcDcMeasure, measured: Measured) -> Table:
    rows = [
        [arm.standard, *format_pair(each.value, each.u), format_dof(each.dof)]
        for arm, each in zip(measure.arms, measured.exponents, strict=True)
    ]
    caption = f"Measured exponents at {measure.level}, in E = k·Uⁿ.{_AT_THE_WAIT * (not measured.method)}"
    return Table(["Converter", "n", "u", "dof"], rows, caption)


def _points(measure: AcDcMeasure, measured: Measured, results: Sequence[Result]) -> Table:
    settled = any(point.u_settling for point in measured.differences)
    header = [
        "Frequency",
        "Against",
        "Kept",
        "Difference",
        "u",
        *["u, settling"] * settled,
        "Mismatch",
        "Reversal, ref.",
        "Reversal, test",
    ]
    rows = [
        [
            format_quantity(point.frequency, "Hz"),
            format_quantity(point.base, "Hz") if point.base else "dc",
            f"{point.count} of {len(point.determinations)}",
            *(
                format_pair(math.expm1(point.value) * 1e6, point.u * 1e6)
                if point.u > 0
                else (_micro(math.expm1(point.value)), "")
            ),
            *[f"{point.u_settling * 1e6:.2g}"] * settled,
            _micro(point.mismatch),
            *map(_micro, point.reversal),
        ]
        for point in measured.differences
    ]
    if measure.counter:
        header.append("Counter")
        counted = {result.frequency: result.extras.get("counted_frequency") for result in results}
        for row, point in zip(rows, measured.differences, strict=True):
            hertz = counted.get(point.frequency)
            row.append(format_quantity(hertz, "Hz", 7) if isinstance(hertz, float) else "")
    caption = (
        f"{measure.heading()}, as measured, in {measure.unit}: test less reference before any certificate, "
        "with its type A uncertainty; the mean mismatch; and each reversal error, which includes the dc "
        "source's own."
    )
    return Table(header, rows, caption, labels=2)
