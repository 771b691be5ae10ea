"""Names of standards and ranges, which people spell in several ways."""

import re

from ..quantities import format_quantity, parse_quantity
from .cells import tidy


def same_name(one: str, other: str) -> bool:
    """Whether two names or serials differ only in case, spacing and hyphens."""
    first, second = (re.sub(r"[\s_-]", "", tidy(each)).casefold() for each in (one, other))
    return bool(first) and first == second


def range_name(written: str) -> str:
    """One spelling for a range: "0.22 V" and "220mV" are both "220 mV". A word, such as "high", stays."""
    text = re.sub(r"(?i) range$", "", tidy(written))
    unit = text[-1:]
    try:
        return format_quantity(parse_quantity(text, unit), unit) if unit in ("V", "A") else text
    except ValueError:
        return text
