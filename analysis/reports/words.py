"""Phrases that the reports, the live page and the exports share."""

import math
from collections.abc import Iterable
from datetime import UTC, datetime

from ...config.quantities import format_quantity
from ...config.setup import is_built_in
from ..point_states import HOLDS
from ..records import Record
from ..results import Result, name_of

UNFINISHED = {
    **dict.fromkeys(
        ("running", *HOLDS),
        "this run has not finished: its results are provisional, and points may be missing",
    ),
    "interrupted": "this run was interrupted: its results are provisional, and points may be missing",
    "failed": "this run failed before its end: its results are provisional, and points may be missing",
}


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def has_uncertainty(result: Result) -> bool:
    """One determination has no scatter, and a u without its Type A term would be too small."""
    whole = math.isfinite(result.u_a) or result.sequence == "imported"  # an old table may state u alone
    return math.isfinite(result.value) and whole and math.isfinite(result.u)


def measurand(record: Record, result: Result) -> tuple[str, str]:
    """What a result's value is: its name, and its definition."""
    measure = record.setup.campaign.measure[result.measure]
    if not is_built_in(measure.sequence):
        return "Value", f'as the plug-in sequence "{measure.sequence}" defines it'
    if measure.sequence == "imported":
        return "Value", "as the imported table states it"
    what, symbol = ("resistance", "R") if result.unit.endswith("Ω/Ω") else ("capacitance", "C")
    if "nominal_ratio" in result.extras:
        return f"Ratio of {what}s, relative to nominal", "(ratio − nominal)/nominal"
    mean = result.standard in getattr(measure, "means", ())
    if result.unit.endswith("F/F") and not mean and result.standard not in record.setup.station.standards:
        return "Ratio error of the bridge", "(ratio − nominal)/nominal"
    if result.unit.endswith(("F/F", "Ω/Ω")):
        name = f"{'mean ' * mean}{what}, relative to nominal".capitalize()
        referred = ", referred to the conditions that define the standard" * ("defined_at" in result.extras)
        return name, f"({symbol} − nominal)/nominal{referred}"
    meaning = "δ = (ac − dc)/dc at equal output, dc being the mean of both polarities"
    less = f", less that of {other}" if (other := result.extras.get("relative_to")) else ""
    if isinstance(base := result.extras.get("reference_frequency"), float):
        at = format_quantity(base, "Hz")
        return f"Difference from {at}{less}", f"(ac − ac₀)/ac₀ at equal output, ac₀ being at {at}"
    return f"Ac-dc difference{less}", meaning


def level_unit(result: Result) -> str:
    """A capacitor's level is the voltage across it."""
    return "A" if result.unit.endswith("A/A") else "V"


def level_of(result: Result) -> str:
    return format_quantity(result.level, level_unit(result))


def point_of(result: Result) -> str:
    return f"{name_of(result)}, {level_of(result)}, {format_quantity(result.frequency, 'Hz')}"


def utc(time: float) -> datetime:
    return datetime.fromtimestamp(time, UTC)


def time_text(time: float) -> str:
    return f"{utc(time):%Y-%m-%d %H:%M:%S}"


def span_text(first: float, last: float) -> str:
    start, end = utc(first), utc(last)
    until = f"{end:%H:%M}" if start.date() == end.date() else f"{end:%Y-%m-%d %H:%M}"
    return f"{start:%Y-%m-%d %H:%M} to {until} UTC"


def period_of(record: Record, results: Iterable[Result] = ()) -> tuple[float, float] | None:
    """From the first reading to the last. Imported results have no readings, and give their own times."""
    if len(times := record.readings.time):
        return float(times.min()), float(times.max())
    stated = [time for result in results for time in result.span]
    return (min(stated), max(stated)) if stated else None


def ranges(numbers: Iterable[int], most: int = 30) -> str:
    """Like "1–4, 7", cut short after `most` runs."""
    runs: list[list[int]] = []
    for number in sorted(set(numbers)):
        if runs and number == runs[-1][1] + 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    texts = [str(first) if first == last else f"{first}–{last}" for first, last in runs[:most]]
    more = sum(last - first + 1 for first, last in runs[most:])
    return ", ".join(texts) + (f" and {more} more" if more else "")
