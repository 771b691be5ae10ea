"""The key `settle`: a fixed wait, or "auto" for the fast protocol."""

from typing import Annotated

from pydantic import BeforeValidator, PlainSerializer

from ..quantities import parse_quantity

AUTO = 0.0  # how settle = "auto" is held: there is no wait before the readings
FAST_STEP = 10.0  # s; a guess, until the converters' response is known
_USUAL_TIME = 120.0 * 0.2e-6**2  # seconds times the square of the uncertainty that they give
_LONGEST_SETTLE = 86400.0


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


def usual_time(target: float | None, time_limit: float) -> float:
    """For one frequency, with ordinary converters: a guess, for before anything is measured."""
    return min(max(_USUAL_TIME / (target or 1.0) ** 2, 8 * FAST_STEP), time_limit)


def settling_time(target: float | None, time_limit: float) -> float:
    """Of the long steps that show the settling, once for a measure: a guess like the last."""
    return min(max(8 * _USUAL_TIME / (target or 1.0) ** 2, 360.0), time_limit)
