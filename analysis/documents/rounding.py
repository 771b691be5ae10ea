"""Numbers for display, as in GUM 7.2.6: an uncertainty to two digits, and its value to the same place."""

import math
from decimal import ROUND_HALF_EVEN, ROUND_UP, Context, Decimal

_CONTEXT = Context(prec=1000, rounding=ROUND_HALF_EVEN)  # wide enough for any float at any place


def decimal_places(u: float, digits: int = 2) -> int:
    """The decimals that show `u` to `digits` digits; negative for tens. 0.0996 becomes 0.10, so 2."""
    return digits - 1 - Context(prec=digits).create_decimal(repr(float(u))).adjusted()


def rounded_up(u: float, digits: int = 2) -> float:
    """Never less than `u`, but for the last bits of a float: 0.1 + 0.2 stays 0.30."""
    return float(Context(prec=digits, rounding=ROUND_UP).create_decimal(f"{u:.12g}"))


def format_value(value: float, u: float, digits: int = 2) -> str:
    """`value` to the last place of its uncertainty; in full if it has none."""
    if not (math.isfinite(value) and 0 < u < math.inf):
        return f"{value + 0.0:.12g}"
    place = Decimal(1).scaleb(-decimal_places(u, digits))
    rounded = Decimal(repr(float(value))).quantize(place, context=_CONTEXT)
    return f"{rounded if rounded else abs(rounded):f}"


def format_uncertainty(u: float, digits: int = 2) -> str:
    return format_value(u, abs(u), digits)


def format_pair(value: float, u: float, digits: int = 2) -> tuple[str, str]:
    """A value and its uncertainty, standard or expanded, for two cells of a table."""
    return format_value(value, u, digits), format_uncertainty(u, digits)


def format_result(value: float, u: float, unit: str = "") -> str:
    """Like "(3.1 ± 2.4) µV/V". Say beside it whether that is u or U."""
    text = " ± ".join(format_pair(value, u))
    return f"({text}) {unit}" if unit else text


def format_dof(dof: float) -> str:
    """From 1000 up, k is 2.00 and the figure itself means nothing."""
    if dof >= 999.5:
        return "∞"
    return f"{dof:.0f}" if dof >= 100 else f"{dof:.1f}".removesuffix(".0")
