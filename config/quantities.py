"""Quantities as people write them: a strictly parsed number, then a unit."""

import math
import re
from decimal import Decimal
from functools import cache
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, PlainSerializer, PlainValidator

# A short registry loads quickly, and leaves no way to read "rad/s" as hertz or "C" as coulomb.
_DEFINITIONS = """
a- = 1e-18
f- = 1e-15
p- = 1e-12
n- = 1e-9
u- = 1e-6
m- = 1e-3
c- = 1e-2
k- = 1e3
M- = 1e6
G- = 1e9
T- = 1e12
second = [time] = s = sec
metre = [length] = m
volt = [potential] = V
ampere = [current] = A
kelvin = [temperature] = K
pascal = [pressure] = Pa
hectopascal = 100 * pascal = hPa
bar = 1e5 * pascal
minute = 60 * second = min
hour = 3600 * second = h
day = 86400 * second = d
week = 7 * day
year = 365.25 * day = yr
hertz = 1 / second = Hz
ohm = volt / ampere = Ohm
siemens = ampere / volt = S
farad = ampere * second / volt = F
henry = volt * second / ampere = H
watt = volt * ampere = W
percent = 0.01
ppm = 1e-6
ppb = 1e-9
degree = [angle] = deg
"""
_SPELLINGS = {"µ": "u", "μ": "u", "\u2126": "ohm", "\u03a9": "ohm", "%RH": "percent", "%": "percent"}
_CELSIUS = re.compile(r"° ?C|º ?C|℃|degC")
_FAHRENHEIT = re.compile(r"° ?F|º ?F|℉|degF")
_SPACE = " \u00a0\u2009\u202f"
_NUMBER = re.compile(
    rf"[-+−]?(?:(?:[0-9]{{1,3}}(?:[{_SPACE}][0-9]{{3}})+(?![0-9])|[0-9]+)"
    rf"(?:\.(?:(?:[0-9]{{3}}[{_SPACE}])+[0-9]{{1,4}}(?![0-9])|[0-9]*))?|\.[0-9]+)(?:[eE][-+−]?[0-9]{{1,3}})?"
)
_UNIT = re.compile(r"(?:1 ?(?=/)|/?[A-Za-z]+|\([A-Za-z]+/[A-Za-z]+\))(?: ?/ ?[A-Za-z]+){0,3}")
_PREFIXES = {-18: "a", -15: "f", -12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G"}
_LONGEST = 100


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry(None)  # pyright: ignore[reportUnknownVariableType, reportArgumentType]
    registry.load_definitions(_DEFINITIONS.splitlines())
    return registry


def _pint_unit(unit: str) -> Any:
    name = _CELSIUS.sub("K", unit.strip())
    for written, spelled in _SPELLINGS.items():
        name = name.replace(written, spelled)
    if name in ("", "1"):
        return _registry().Unit("")
    if len(name) <= _LONGEST and _UNIT.fullmatch(name):
        try:
            return _registry().Unit(f"1{name}" if name.startswith("/") else name)
        except AttributeError:  # pint's UndefinedUnitError
            pass
    raise ValueError(f'"{unit}" is not a known unit')


@cache
def _factor(unit: str, to: str) -> Decimal:
    if unit == to:
        return Decimal(1)
    written, wanted = _pint_unit(unit), _pint_unit(to)
    if written.dimensionality != wanted.dimensionality:
        raise ValueError(f"{unit or 'a bare number'} does not convert to {to or 'a ratio such as µV/V'}")
    # Through decimal text, so that 1500 mV is exactly 1.5 V when it is compared with a rating.
    return Decimal(f"{_registry().convert(1.0, written, wanted):.15g}")


def convert(value: float | Decimal, unit: str, to: str) -> float:
    """Change unit; "" is a plain ratio. To "°C" converts a temperature, and to "K" a difference of two.

    Raises ValueError if the units do not fit.
    """
    number = value if isinstance(value, Decimal) else Decimal(repr(float(value)))
    if _CELSIUS.fullmatch(to):
        if _FAHRENHEIT.fullmatch(unit):
            return float((number - 32) * 5 / 9)
        if not _CELSIUS.fullmatch(unit):
            return float(number * _factor(unit, "K") - Decimal("273.15"))
    return float(number * _factor(unit, to))


def split_quantity(text: str) -> tuple[Decimal, str]:
    """The number and the unit's text. A comma is refused: it means 1.5 to some and 15 to others."""
    text = text.strip()
    number = _NUMBER.match(text) if len(text) <= _LONGEST else None
    if number is None:
        raise ValueError(f'"{text[:_LONGEST]}" is not a number followed by a unit')
    unit = text[number.end() :].strip()
    if re.match(r",[0-9]", unit):
        raise ValueError(f'the comma in "{text}" is ambiguous; write a decimal point and no separator')
    if re.match(r"[0-9.]", unit) and not re.match(r"1 ?/", unit):
        raise ValueError(f'"{text}" holds more than one number')
    return Decimal(re.sub(f"[{_SPACE}]", "", number[0]).replace("−", "-")), unit


def parse_quantity(text: str, unit: str) -> float:
    """Read text such as "100 kHz" as a value in `unit`. Raises ValueError, with the cause."""
    number, written = split_quantity(text)
    if not written and unit:
        raise ValueError(f'"{text}" has no unit; write it like "{text.strip()} {unit}"')
    try:
        value = convert(number, written, unit)
    except ValueError as error:
        raise ValueError(f'wrong unit in "{text}": {error}') from None
    if not math.isfinite(value):
        raise ValueError(f'"{text}" is too large')
    return value


def format_quantity(value: float, unit: str, digits: int = 9) -> str:
    """A value with the SI prefix that suits it, for messages and labels: 100000.0 gives "100 kHz"."""
    power = 0
    if value and math.isfinite(value):
        power = min(max(3 * math.floor(math.log10(abs(value)) / 3 + 1e-12), -18), 9)
    return f"{value / 10.0**power:.{digits}g} {_PREFIXES[power]}{unit}"


class Level(NamedTuple):
    """A voltage or a current, in volts or amperes."""

    value: float
    unit: str

    def __str__(self) -> str:
        return format_quantity(self.value, self.unit)


def _text(written: object, unit: str) -> str:
    if isinstance(written, str):
        return written
    example = written if type(written) in (int, float) else 1
    raise ValueError(f'a quantity needs its unit, in quotes, like "{example} {unit or "µV/V"}"')


def _level(written: object) -> Level:
    if isinstance(written, Level):
        return written
    text = _text(written, "V")
    unit = "A" if text.strip().endswith("A") else "V"
    value = parse_quantity(text, unit)
    if value <= 0:
        raise ValueError(f'"{text}" must be above zero')
    return Level(value, unit)


def reads(unit: str) -> BeforeValidator:
    """Marks a float field that is written with a unit, and held in `unit`."""

    def read(written: object) -> float:
        if not unit and isinstance(written, int | float) and not isinstance(written, bool):
            return float(written)
        return parse_quantity(_text(written, unit), unit)

    return BeforeValidator(read)


def writes(unit: str) -> PlainSerializer:
    """The way back from `reads`, without loss, so that an archive's settings load like a file's."""

    def write(value: float) -> str:
        return f"{value!r} {unit}".strip()

    return PlainSerializer(write, when_used="json")


Volts = Annotated[float, reads("V"), writes("V")]
Amperes = Annotated[float, reads("A"), writes("A")]
Hertz = Annotated[float, reads("Hz"), writes("Hz")]
Seconds = Annotated[float, reads("s"), writes("s")]
Ohms = Annotated[float, reads("Ω"), writes("Ω")]
Farads = Annotated[float, reads("F"), writes("F")]
Pascals = Annotated[float, reads("Pa"), writes("Pa")]
Celsius = Annotated[float, reads("°C"), writes("°C")]
Kelvins = Annotated[float, reads("K"), writes("K")]
Percent = Annotated[float, reads("%"), writes("%")]
Ratio = Annotated[float, reads(""), writes("")]  # "0.2 µV/V", "1 %" or 2e-7
VoltsOrAmperes = Annotated[
    Level, PlainValidator(_level), PlainSerializer(lambda level: f"{level.value!r} {level.unit}")
]
