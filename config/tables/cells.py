"""Headers, units and numbers as they stand in the cells of a table."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from ..quantities import convert

DASHES = "-‐‑‒–—―−"
_ABSENT = frozenset(["", "n/a", "na", "n.a.", "#n/a", "nan", "null", "none"])
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060\u00ad"))
_PLAIN = _INVISIBLE | {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}  # full-width forms
_MINUS = str.maketrans(dict.fromkeys(DASHES, "-"))
_NUMBER = re.compile(
    r"(?P<sign>[-+]?) ?(?P<digits>[.,]?[0-9](?:[0-9.,']| (?=[0-9])(?!1 ?/|10\^))*)"
    r"(?:(?:[eE]| ?[x×·*] ?10\^)(?P<power>[-+]?[0-9]{1,3}))? ?(?P<unit>(?:[^-+0-9.,(± ]|1 ?/|\([^0-9]).*)?"
)
_WHOLE = re.compile(r"[0-9]*|[1-9][0-9]{0,2}([ .,'])[0-9]{3}(?:\1[0-9]{3})*")
_FRACTION = re.compile(r"(?:[0-9]{3} )+[0-9]{1,4}|[0-9]*")
_EITHER_WAY = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_CONCISE = re.compile(r"([^()]*[0-9]) ?\(([0-9]+(?:[.,][0-9]+)?)\)([^()]*)")  # JCGM 100, 7.2.2
_DEGREES = re.compile(r"(?i)(?:[°*˚o?\ufffd]|Â°|deg(?:rees?|\.)?)[ _]?([CF])|(C)elsius|(F)ahrenheit")
_THERMOMETER = re.compile(r"(?i)temp|dew|ambient|room|^t[ _]?[0-9]*$")
_BARE_UNIT = re.compile(
    r"(.*[^0-9 ]|.*[0-9](?= ?[°*]))(?: ?([°*] ?[CF]|%(?: ?RH)?)| (\S+/\S+|ppm|[kM]?Hz|hPa))"
)
_RATIO = re.compile(r"[a-zµ]?(V|A|F|Ω|H|W|Hz)/[a-zµ]?\1")
# Spellings that letter case cannot confuse. Those with m are left out: it is milli or mega.
_UNITS = {
    unit.casefold(): unit
    for unit in [
        *(f"{prefix}{base}/{base}" for prefix in ("", "µ", "n", "p") for base in "VAFΩ"),
        *(f"{prefix}{base}" for prefix in ("", "µ", "n", "k") for base in ("V", "A", "Hz", "Ω")),
        *[
            "pF",
            "nF",
            "µF",
            "GHz",
            "hPa",
            "kPa",
            "mbar",
            "ppm",
            "ppb",
            "°C",
            "°F",
            "degC",
            "degF",
            "K",
            "%RH",
        ],
    ]
} | {
    "rh%": "%RH",
    "%r.h.": "%RH",
    "1e-6": "ppm",
    "10^-6": "ppm",
    "1e-9": "ppb",
    "10^-9": "ppb",
}


class Exact(str):
    """A number that a workbook holds as a number, so that its point is beyond doubt."""

    __slots__ = ()


class Formula(Exact):
    """One that a formula gave."""

    __slots__ = ()


class Summary(Formula):
    """One that a formula made of its own column, such as the mean."""

    __slots__ = ()


class Bracketed(str):
    """A cell like 9.99995077(55), where it stands for the uncertainty in its brackets."""

    __slots__ = ()


class DoubtfulMarkError(ValueError):
    """A number such as 1,234, whose mark may be a decimal or stand between thousands."""

    def __init__(self, mark: str) -> None:
        super().__init__(mark)
        self.mark = mark


def tidy(text: str) -> str:
    """Without invisible characters, with single plain spaces, and with accents in one form."""
    return " ".join(
        (text if text.isascii() else unicodedata.normalize("NFC", text).translate(_PLAIN)).split()
    )


def is_blank(cell: str) -> bool:
    return not cell.strip(DASHES + " ")


def is_absent(cell: str) -> bool:
    """Whether a cell that should hold a number, a date or a yes says that there is none."""
    return not cell.strip(DASHES + " .") or cell.casefold() in _ABSENT


def column_key(name: str) -> str:
    """What a column is known by. Case and spacing do not count, but u is never U, nor u_A U_A."""
    name = re.sub(r"[\s_-]+", "_", tidy(name)).strip("_")
    return name[0] + name[1:].casefold() if re.match(r"[uU](_|$)", name) else name.casefold()


@lru_cache(maxsize=1024)
def tidy_unit(written: str) -> str:
    """One spelling for each unit: uV/V, μv/v and µV / V all become µV/V."""
    unit = re.sub(r" ?/ ?", "/", tidy(written)).replace("μ", "µ").replace("\u039c", "µ").replace("º", "°")
    unit = re.sub(r"^[x×] ?(?=10)", "", unit.translate(_MINUS)).replace("10⁻⁶", "ppm").replace("10⁻⁹", "ppb")
    unit = re.sub(r"^\(([^()]*)\)$", r"\1", unit).replace("℃", "°C").replace("° ", "°")
    unit = re.sub(r"(?i)^u(?=[VAFΩ](/|$))", "µ", re.sub(r"(?i)ohms?\b", "Ω", unit))
    if degrees := _DEGREES.fullmatch(unit.replace("℉", "°F")):
        return "°" + "".join(filter(None, degrees.groups())).upper()
    if unit in ("-", "1"):
        return ""
    return "MHz" if unit in ("MHZ", "Mhz") else _UNITS.get(unit.casefold().replace(" ", ""), unit)


@lru_cache(maxsize=1024)
def is_unit(text: str) -> bool:
    try:
        convert(1.0, text, f"{text} ")  # spelled apart, so that both are looked up
    except ValueError:
        return text in _UNITS.values()
    return bool(text)


def as_temperature(unit: str) -> str:
    """For a column that is known to hold temperatures, where C is no coulomb and F no farad."""
    return f"°{unit}" if unit in ("C", "F") else unit


def ratio_of(unit: str) -> str:
    """The quantity of a relative unit: "V" for µV/V, and "" for ppm or any other."""
    found = _RATIO.fullmatch(tidy_unit(unit))
    return found[1] if found else ""


class Header(NamedTuple):
    text: str
    name: str
    unit: str = ""
    zone: str = ""  # as in HOBO's "Date Time, GMT-07:00"
    k: float | None = None  # as in "U (µV/V, k = 2)"


def parse_header(cell: str) -> Header:
    """From `value (µV/V)`, `value [µV/V]`, `value / µV/V`, `value in µV/V` or `Temp, °F (LGR S/N: 1)`."""
    header = _header(tidy(cell))
    return header._replace(unit=as_temperature(header.unit)) if _THERMOMETER.search(header.name) else header


def _header(text: str) -> Header:
    # HOBO loggers add their serials and channels, as in "Temp (°C) c:1 2" and "Ch: 1 - Temperature (°C)".
    rest = re.sub(r" ?\((?:LGR|SEN) S/N.*|(?<=\)) ?(?:c:|#)[0-9].*|^Ch: ?[0-9]+ - ", "", text[:300])
    rest = re.sub(r"^([uU]) ?\(([AB])\)(?= ?[(\[/])", r"\1_\2", rest.removeprefix("# "))  # u(A) (µV/V)
    zone, k = "", None
    if found := re.search(r"(?<=.)[ ,(\[]+((?:GMT|UTC)(?: ?[-+−][0-9:]+)?)[)\]]?$", rest, re.IGNORECASE):
        zone, rest = found[1], rest[: found.start()]
    if found := re.search(r"\b[kK] ?= ?([0-9]+(?:[.,][0-9]+)?)", rest):
        k, rest = float(found[1].replace(",", ".")), rest.replace(found[0], "")
        rest = re.sub(r"[,; ]+(?=[)\]])|(?<=[(\[])[,; ]+", "", rest)
        rest = rest.replace("()", "").replace("[]", "").strip(",; ")
    if found := re.fullmatch(r"(.+?) ?(?:/ ?)?(?:\((.*)\)|\[(.*)\])", rest):
        return Header(text, found[1].strip(", "), tidy_unit(found[2] or found[3] or ""), zone, k)
    found = re.fullmatch(r"(.+?)(?: ?/ ?|, ?| in )(.+)", rest)
    if found and is_unit(tidy_unit(found[2])) and not re.search(r" [pnµμum][VAF]$", found[1]):  # value µV/V
        return Header(text, found[1], tidy_unit(found[2]), zone, k)
    found = re.fullmatch(r"(.+?) ?[(\[]([^()\[\]]+)[)\]] (.+)", rest)
    if found and is_unit(tidy_unit(found[2])):
        return Header(text, f"{found[1]} {found[3]}", tidy_unit(found[2]), zone, k)
    if (found := _BARE_UNIT.fullmatch(rest)) and is_unit(unit := tidy_unit(found[2] or found[3])):
        return Header(text, found[1], unit, zone, k)
    return Header(text, rest, "", zone, k)


def without_brackets(cell: str) -> str:
    """9.99995077 for 9.99995077(55), and any other cell as it is."""
    found = _CONCISE.fullmatch(cell) if "(" in cell and len(cell) <= 100 else None
    return found[1] + found[3] if found and _match(found[1] + found[3]) else cell


def _match(cell: str) -> re.Match[str] | None:
    text = cell if cell.isascii() else tidy(cell).translate(_MINUS).replace("’", "'")
    return _NUMBER.fullmatch(text.removeprefix("'")) if len(text) <= 100 else None


def _mark(found: re.Match[str]) -> str:
    """The decimal mark that a number shows by itself: "." or ",", "" for none, and "?" for either way."""
    digits = found["digits"]
    marks = [character for character in digits if character in ".,"]
    if not marks:
        return ""
    if marks.count(marks[-1]) > 1:
        return "," if marks[-1] == "." else "."
    return "?" if _EITHER_WAY.fullmatch(digits) and not found["power"] else marks[-1]


def marks_shown(cells: Iterable[str], *, with_units: bool) -> set[str]:
    """The decimal marks that these cells use beyond doubt."""
    shown: set[str] = set()
    for cell in set(cells):
        found = None if isinstance(cell, Exact) else _match(without_brackets(cell))
        if found and (with_units or not found["unit"]) and (mark := _mark(found)) in (".", ","):
            whole = found["digits"].partition(mark)[0]
            if _WHOLE.fullmatch(whole):  # which a date like 27.02.2017 is not
                shown.add(mark)
    return shown


def parse_number(cell: str, decimal: str | None = None) -> tuple[float, str]:
    """A cell's number and its own unit. `decimal` settles 1,234 and 1.234. Raises ValueError."""
    if cell.casefold().lstrip("+") in ("inf", "infinite", "infinity", "∞"):
        return float("inf"), ""
    concise = _CONCISE.fullmatch(cell) if isinstance(cell, Bracketed) else None
    found = _match(without_brackets(cell) if concise else cell)
    if found is None and re.search(r"[0-9] ?(±|\+/?-)", cell):
        raise ValueError(
            f'"{cell[:60]}" is not a number: ± may mean u or U; give it a column "u", or "U" with "k"'
        )
    if found is None and without_brackets(cell) != cell:
        raise ValueError(f'"{cell}" is not a number: its uncertainty is in a column too; keep one of them')
    if found is None:
        raise ValueError(f'"{cell[:60]}" is not a number')
    digits, mark = found["digits"], "." if isinstance(cell, Exact) else _mark(found)
    if mark == "?":
        if decimal is None:
            raise DoubtfulMarkError(digits[-4])
        mark = decimal
    whole, _, fraction = digits.partition(mark or ".")
    if not (_WHOLE.fullmatch(whole) and _FRACTION.fullmatch(fraction)):
        raise ValueError(f'"{cell}" is not one number; digits are grouped in threes')
    if concise:
        # Whole digits count in the value's last place, and a number with its own mark stands as it is.
        places = len(fraction.replace(" ", "")) if concise[2].isdigit() else 0
        u = f"{concise[2].replace(',', '.')}e{int(found['power'] or 0) - places}"
        return float(u), tidy_unit(found["unit"] or "")
    plain = f"{found['sign']}{re.sub('[^0-9]', '', whole)}.{fraction.replace(' ', '')}e{found['power'] or 0}"
    return float(plain), tidy_unit(found["unit"] or "")
