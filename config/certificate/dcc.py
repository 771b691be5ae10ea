"""A Digital Calibration Certificate (PTB's schema), as the table that a certificate would otherwise be.

Makers name their quantities freely, so each is known by its unit, and by its name where that leaves a choice.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError, warn
from ..tables.cells import Exact, Header
from ..tables.files import Layout
from ..tables.layout import Grid
from ..tables.reader import Table, TableOptions
from .dsi import Node, Quantity, parse_xml, read_quantity

NOT_VALID = "marked as not valid"
_MOST_POINTS = 100_000
_DEVIATION = re.compile(r"(?i)differen|deviation|abweichung|measurementError|écart|error|δ")
_OTHER_RESULT = re.compile(
    r"(?i)\b(loss|tan\b|phase|reversal|exponent|repeatab|standard dev)|^ratio\b|_loss|lossTan"
    r"|dissipation|verlust|limit"
    r"|toleran|coefficient|drift|correction|korrektion|uncertainty|nominalValue|change since"
    r"|^mean (capacitance|resistance), relative"
)
_SUPERSEDED = re.compile(r"(?i)before ?_?adjust|as[ _]?found|vor (der )?justage")
_OTHER_CONDITION = re.compile(r"(?i)mains|supply|\bline\b|netz|output|ausgang|emf|bias|limit|toleran")
_RELATIVE = re.compile(
    r"(?i)\bless (that of|the reference)|relative to (its value at|[0-9])|reference frequency"
    r"|difference from [0-9]"
)
_RANGE = re.compile(r"(?i)range|bereich")
_LEVEL = re.compile(r"(?i)level|nominal|applied|test|input|nenn")

Conditions = Mapping[str, Sequence[Quantity]]  # by "Hz", "V", "A", "range" or "nominal"


class _Found(NamedTuple):
    result: Quantity
    conditions: Conditions
    within: Sequence[Node]  # from the measurementResult down


def is_xml(content: bytes) -> bool:
    return content[:200].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith(b"<")


def _role(quantity: Quantity) -> str | None:
    label, unit = quantity.node.label, quantity.unit
    if _OTHER_CONDITION.search(label):
        return None
    if unit in ("F", "Ω"):
        return "nominal" if re.search("(?i)nominal|nenn", label) and not _DEVIATION.search(label) else None
    if unit in ("V", "A") and _RANGE.search(label):
        return "range"
    return unit if unit == "Hz" or (unit in ("V", "A") and not _DEVIATION.search(label)) else None


def _with(outer: Conditions, quantities: Sequence[Quantity]) -> Conditions:
    """What is stated nearer to a result replaces what is stated further out."""
    own: dict[str, list[Quantity]] = {}
    for quantity in quantities:
        if role := _role(quantity):
            own.setdefault(role, []).append(quantity)
    return {**outer, **own}


def _search(path: Path, within: Sequence[Node], outer: Conditions) -> Iterator[_Found]:
    """Every quantity with an uncertainty below the last of `within`, with its conditions."""
    node = within[-1]
    if _SUPERSEDED.search(node.label):
        return
    stated: list[Quantity] = []
    for condition in node.at("influenceConditions", "influenceCondition"):
        for each in (each for each in condition.walk() if each.tag == "quantity"):
            each.children += condition.at("name")  # the name may stand on either
            stated += filter(None, [read_quantity(path, each)])
    beside = list(filter(None, (read_quantity(path, each) for each in node.at("quantity"))))
    conditions = _with(_with(outer, stated), beside)
    if node.tag == "quantity" and (own := read_quantity(path, node)) and any(n.U for n in own.numbers):
        yield _Found(own, conditions, within)
    for child in node.children:
        if child.tag in ("results", "result", "data", "list", "quantity"):
            yield from _search(path, [*within, child], conditions)


def _deviations(found: Sequence[_Found]) -> list[_Found]:
    """Relative deviations, or failing those the values that have a nominal to deviate from."""
    found = [each for each in found if not _OTHER_RESULT.search(_said(each))]
    relative = [
        each
        for each in found
        if "/" in each.result.unit or (not each.result.unit and _DEVIATION.search(_said(each)))
    ]
    absolute = [
        each
        for each in found
        if each.result.unit in ("F", "Ω")
        and "nominal" in each.conditions
        and not _DEVIATION.search(_said(each))
    ]
    return relative or absolute


def _said(found: _Found) -> str:
    """What a result is called, or else what holds it."""
    return next(filter(str.strip, (node.label for node in reversed(found.within))), "")


def _condition(path: Path, found: _Found, role: str) -> list[Decimal] | None:
    """For each of the result's numbers."""
    stated, count = found.conditions.get(role, ()), len(found.result.numbers)
    if role in ("V", "A"):
        stated = [each for each in stated if _LEVEL.search(each.node.label)] or stated
    if not stated:
        return None
    values, place = [number.value for number in stated[0].numbers], f"{path}, line {found.result.node.line}"
    if len(values) not in (1, count) or any(stated[0].numbers != each.numbers for each in stated[1:]):
        names = " or ".join(
            f'"{each.node.label.strip()[:60]}" on line {each.node.line}' for each in stated[:4]
        )
        raise InputError(
            f"{place}: it is not clear which of {names} this result holds at; give it as a table"
        )
    return values * (count // len(values))


def _items(root: Node) -> dict[str, tuple[str, str, Node]]:
    """The name, serial and element of each, by its name."""
    found: dict[str, tuple[str, str, Node]] = {}
    for number, item in enumerate(root.at("administrativeData", "items", "item"), 1):
        serials = [
            value.text
            for each in item.at("identifications", "identification")
            if re.search(
                "(?i)seri[ae]", " ".join([each.label, *(c.text for c in each.at("description", "content"))])
            )
            for value in each.at("value")
        ]
        name = next(iter(item.names), f"item {number}")
        found[name if name not in found else f"{name} {number}"] = (name, next(iter(serials), ""), item)
    return found


def _item_of(path: Path, found: _Found, items: Mapping[str, tuple[str, str, Node]]) -> tuple[str, str]:
    """By its reference to one, or else by the name in its title."""
    ids = {each for node in found.within for each in node.attributes.get("refId", "").split()}
    own = [key for key, (_, _, item) in items.items() if item.attributes.get("id") in ids or len(items) == 1]
    title = " ".join(found.within[0].names)
    own = own or [key for key in items if re.search(rf"(?<!\S){re.escape(key)}(?![^\s,:])", title)]
    own = [key for key in own if not any(key != other and key in other for other in own)]
    if len(own) != 1 and items:
        cause = (
            f"this result is not of exactly one of the items ({', '.join(items)[:200]}); give it as a table"
        )
        raise InputError(f"{path}, line {found.result.node.line}: {cause}")
    return items[own[0]][:2] if own else ("", "")


def _rows(path: Path, found: _Found, item: tuple[str, str]) -> Iterator[dict[str, str]]:
    result, place = found.result, f"{path}, line {found.result.node.line}"
    words = [_said(found), *(each.node.label for each in found.conditions.get("Hz", ()))]
    words += [each.text for node in found.within[1:] for each in node.at("description", "content")]
    if _RELATIVE.search(" ".join(words)):
        raise InputError(
            f"{place}: this result is relative to another standard or frequency, so it certifies none"
        )
    frequencies, volts, amperes, ranges, nominals = (
        _condition(path, found, role) for role in ("Hz", "V", "A", "range", "nominal")
    )
    if frequencies is None:
        raise InputError(f"{place}: this result states no frequency; give the certificate as a table")
    levels, level_unit = (amperes, "A") if amperes and (result.unit == "A/A" or not volts) else (volts, "V")
    of = result.unit.partition("/")[0]
    for row, (value, expanded, k, probability) in enumerate(result.numbers):
        if result.unit in ("F", "Ω") and nominals:
            if not nominals[row] > 0:
                raise InputError(f"{place}: a nominal value must be above zero")
            value, expanded = value / nominals[row] - 1, expanded and expanded / nominals[row]
        unit = f"µ{of}/{of}" if of else "ppm"
        yield {
            "frequency": _cell(frequencies[row], "Hz"),
            "level": _cell(levels and levels[row], level_unit),
            "range": _cell(ranges and ranges[row], found.conditions["range"][0].unit if ranges else "")
            or _range_in_words(found),
            "value": _cell(value.scaleb(6), unit),
            "U": _cell(expanded and expanded.scaleb(6), unit),
            "k": _cell(k),
            "coverage_probability": _cell(probability) if probability and 0.96 < probability < 1 else "",
            "standard": item[0],
            "serial": item[1],
        }


def _range_in_words(found: _Found) -> str:
    """A label such as "high", which is no quantity."""
    stated = (each for node in found.within for each in node.at("influenceConditions", "influenceCondition"))
    named = [each for each in stated if each.label.strip().casefold() in ("range", "messbereich")]
    return next((each.text for node in named[::-1] for each in node.at("data", "text", "content")), "")


def _cell(number: object, unit: str = "") -> str:
    return (
        Exact(f"{float(number)!r} {unit}".strip())
        if isinstance(number, Decimal) and number.is_finite()
        else ""
    )


def dcc_table(path: Path, content: bytes, options: TableOptions) -> Table:
    """Its lines are those of the XML. Raises InputError."""
    root = parse_xml(path, content)
    if root.tag != "digitalCalibrationCertificate":
        raise InputError(f'{path}: this XML is a "{root.tag[:60]}", not a Digital Calibration Certificate')
    found = [
        each
        for top in root.at("measurementResults", "measurementResult")
        for each in _search(path, [top], {})
    ]
    if not (chosen := _deviations(found)):
        held = (
            ", ".join(dict.fromkeys(_said(each).strip()[:60] for each in found[:12]))
            or "none that is electrical"
        )
        raise InputError(
            f"{path}: no result is a relative deviation with its uncertainty, like an ac-dc difference "
            f"(it has {held}); give the certificate as a table"
        )
    if sum(len(each.result.numbers) for each in chosen) > _MOST_POINTS:
        raise InputError(f"{path}: more than the limit of {_MOST_POINTS} points")
    for statement in root.at("administrativeData", "statements", "statement"):
        if any(each.text in ("false", "0") for each in statement.at("valid")) and statement.names:
            warn(f'{path}, line {statement.line}: {NOT_VALID}, "{statement.names[0][:60]}"')
    items = _items(root)
    rows = [
        (each.result.node.line, row)
        for each in chosen
        for row in _rows(path, each, _item_of(path, each, items))
    ]
    names = [
        name
        for name in rows[0][1]
        if name in ("frequency", "value", "U") or any(row[name] for _, row in rows)
    ]
    headers = [Header(name, name) for name in names]
    columns: list[Sequence[str]] = [[row[name] for _, row in rows] for name in names]
    return Table(
        path,
        Grid(Layout(lambda: iter(())), rows[0][0], headers, [line for line, _ in rows], columns),
        options,
    )
