"""The keys of the fast ac-dc protocol, and the benches that it cannot serve."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

from pydantic import BeforeValidator, PlainSerializer

from .measure import Problem
from .quantities import format_quantity, parse_quantity
from .station import Station

if TYPE_CHECKING:
    from .acdc import AcDcMeasure

AUTO = 0.0  # how settle = "auto" is held: there is no wait before the readings
FAST_STEP = 10.0  # s; a guess, until the converters' response is known
_USUAL_TIME = 120.0 * 0.2e-6**2  # seconds times the square of the uncertainty that they give
_LONGEST_SETTLE = 86400.0
_FIXED = 'or give a fixed time, like settle = "60 s"'


def _settle(written: object) -> float:
    if not isinstance(written, str):
        raise ValueError('write a time with its unit, like "60 s", or "auto"')
    if written.strip().lower() == "auto":
        return AUTO
    if not any(map(str.isdigit, written)):
        raise ValueError(f'"{written}" is neither a time, like "60 s", nor "auto"')
    if not 0 < (seconds := parse_quantity(written, "s")) <= _LONGEST_SETTLE:
        raise ValueError(f'"{written}" must be greater than 0 s and at most a day, or else "auto"')
    return seconds


Settle = Annotated[
    float, BeforeValidator(_settle), PlainSerializer(lambda held: "auto" if held == AUTO else f"{held!r} s")
]


def usual_time(measure: "AcDcMeasure") -> float:
    """For one frequency, with ordinary converters: a guess, for before anything is measured."""
    return min(max(_USUAL_TIME / (measure.target or 1.0) ** 2, 8 * FAST_STEP), measure.time_limit)


def fast_problems(measure: "AcDcMeasure", station: Station) -> Iterator[Problem]:
    if not measure.fast:
        for key in ("target", "time_limit"):
            if key in measure.model_fields_set:
                yield (key,), 'this needs settle = "auto"; with a fixed wait, `repeats` ends each frequency'
        return
    if measure.target is None:
        yield ("settle",), f'"auto" needs an uncertainty to stop at, like target = "0.2 {measure.unit}"'
    if measure.ac_source == measure.dc_source:
        yield (
            ("settle",),
            '"auto" reads right after each transfer, when a single source would still be settling; '
            f"use two sources and a switch, {_FIXED}",
        )
    if measure.reference_frequency is not None:
        yield ("settle",), f'"auto" compares ac with dc only; leave out `reference_frequency`, {_FIXED}'
    elif not measure.rf_source:
        for at, point in enumerate(measure.points(station)):
            if point.ac.coarse:
                hertz = format_quantity(point.frequency, "Hz")
                cause = f'{hertz} needs a generator, which settle = "auto" cannot match finely enough'
                yield ("frequencies", at), f"{cause}; leave it out, {_FIXED}"
