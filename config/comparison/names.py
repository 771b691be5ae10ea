"""When two spellings name the same laboratory, standard or point."""

import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from functools import lru_cache

from ..errors import suggest

_POWERS = {"": 0, "f": -15, "p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "k": 3, "g": 9}
_QUANTITY = re.compile(
    r"(?<![\w.,])(\d+(?:\.\d+|,\d{1,2}|,\d{4,})?|0,\d{3}) ?([fpnuμmkg]?)(hz|f|v|a|ω|ohm|h|w)(?!\w)",
    re.IGNORECASE,
)


@lru_cache(maxsize=10_000)
def name_key(name: str) -> str:
    """Letter case and spacing tell no two names apart, nor does the ".0" that a serial number picks up."""
    key = " ".join(unicodedata.normalize("NFKC", name).casefold().split())
    return re.sub(r"^(\d+)[.,]0$", r"\1", key)


def _in_base_unit(found: re.Match[str]) -> str:
    number, prefix, unit = found.groups()
    # In a file of one letter case, "mhz" is megahertz and "MA" milliamperes.
    mega = prefix + unit != "mHz" if unit.lower() == "hz" else prefix == "M" and unit.lower() in ("ω", "ohm")
    power = 6 if mega and prefix.lower() == "m" else _POWERS[prefix.lower()]
    return (
        f"{Decimal(number.replace(',', '.')).scaleb(power).normalize():f} {unit.lower().replace('ohm', 'ω')}"
    )


@lru_cache(maxsize=10_000)
def point_key(point: str) -> str:
    """As for a name, and "1000 Hz" is "1kHz"; but "1 mHz" is not "1 MHz"."""
    text = " ".join(unicodedata.normalize("NFKC", point).split())
    return name_key(_QUANTITY.sub(_in_base_unit, text))


class Names:
    """Gives every spelling of a name the one that was met first."""

    def __init__(self, names: Iterable[str] = (), *, points: bool = False) -> None:
        self._key = point_key if points else name_key
        self._known: dict[str, str] = {}
        for name in names:
            self.add(name)

    def add(self, name: str) -> str:
        return self._known.setdefault(self._key(name), name)

    def get(self, name: str) -> str | None:
        return self._known.get(self._key(name))

    def look_alikes(self) -> list[list[str]]:
        """Names that differ only in punctuation, and so may be one name mistyped."""
        alike: dict[str, list[str]] = {}
        for key, name in self._known.items():
            alike.setdefault(re.sub(r"[\W_]", "", key), []).append(name)
        return [names for names in alike.values() if len(names) > 1]

    def unknown(self, name: str, kind: str) -> str:
        return f'there is no {kind} "{name}"; {suggest(name, self._known.values())}'
