"""XML that is read without entities or the network, and the D-SI quantities in it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple
from xml.parsers import expat

from ..errors import InputError

LARGEST_XML = 20_000_000  # bytes
_DEEPEST = 100
_POWERS = {"femto": -15, "pico": -12, "nano": -9, "micro": -6, "milli": -3, "kilo": 3, "mega": 6, "giga": 9}
_BASES = {"volt": "V", "ampere": "A", "farad": "F", "ohm": "Ω", "hertz": "Hz"}
_PLAIN = {"one": 0, "percent": -2, "ppm": -6}
_FACTOR = re.compile(
    rf"(per)?({'|'.join(_POWERS)})?({'|'.join([*_BASES, *_PLAIN, 'second'])})(?:tothe\{{(-?1)\}})?"
)
_NUMBER = re.compile(r"[-+]?([0-9]{1,40}\.?[0-9]{0,40}|\.[0-9]{1,40})([eE][-+]?[0-9]{1,3})?|NaN")


@dataclass
class Node:
    """An element, by its name without the namespace."""

    tag: str
    line: int
    attributes: dict[str, str]
    children: list["Node"] = field(default_factory=list["Node"])
    pieces: list[str] = field(default_factory=list[str])

    @property
    def text(self) -> str:
        return "".join(self.pieces).strip()

    def at(self, *path: str) -> list["Node"]:
        """Those that this path of names leads to."""
        found: list[Node] = [self]
        for tag in path:
            found = [child for each in found for child in each.children if child.tag == tag]
        return found

    def walk(self) -> Iterator["Node"]:
        yield self
        for child in self.children:
            yield from child.walk()

    @property
    def names(self) -> list[str]:
        """In each language."""
        return [each.text for each in self.at("name", "content") if each.text]

    @property
    def label(self) -> str:
        """All that says what it is, for a search."""
        return " ".join([*self.names, self.attributes.get("refType", "")])


def parse_xml(path: Path, content: bytes) -> Node:
    """Raises InputError. Entities and outside files can only be declared in a DOCTYPE, so that is refused."""
    if len(content) > LARGEST_XML:
        raise InputError(f"{path}: larger than the limit of {LARGEST_XML / 1e6:g} MB for XML")
    parser, open_nodes = expat.ParserCreate(), [Node("", 0, {})]

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(open_nodes) > _DEEPEST:
            raise InputError(f"{path}, line {parser.CurrentLineNumber}: nested more than {_DEEPEST} deep")
        node = Node(tag.rpartition(":")[2], parser.CurrentLineNumber, attributes)
        open_nodes[-1].children.append(node)
        open_nodes.append(node)

    def doctype(*_: object) -> None:
        cause = "a DOCTYPE is not read, since it can declare entities; a certificate needs none, so remove it"
        raise InputError(f"{path}, line {parser.CurrentLineNumber}: {cause}")

    parser.buffer_text = True
    parser.StartElementHandler, parser.StartDoctypeDeclHandler = start, doctype
    parser.EndElementHandler = lambda _: open_nodes.pop()
    parser.CharacterDataHandler = lambda text: open_nodes[-1].pieces.append(text)
    try:
        parser.Parse(content, True)
    except (expat.ExpatError, ValueError, LookupError) as error:
        raise InputError(f"{path}: not valid XML: {error}") from None
    return open_nodes[0].children[0]


def _unit(written: str) -> tuple[str, int] | None:
    r"""Such as ("V/V", -6) for \micro\volt\volt\tothe{-1}, or ("", -6) for \ppm. None for any other kind."""
    text = re.sub(r"[\\|]", "", written).lower()
    above, below, power = list[str](), list[str](), 0
    if not text or _FACTOR.sub("", text):
        return None
    for per, prefix, base, exponent in _FACTOR.findall(text):
        sign = (-1 if per else 1) * int(exponent or 1)
        power += sign * (_POWERS.get(prefix, 0) + _PLAIN.get(base, 0))
        if base not in _PLAIN:
            (above if sign > 0 else below).append(_BASES.get(base, "s"))
    if (above, below) == ([], ["s"]):
        return "Hz", power
    return ("/".join(above + below), power) if len(above) <= 1 and below in ([], above) else None


class Number(NamedTuple):
    """In the unit without its prefix."""

    value: Decimal
    U: Decimal | None
    k: Decimal | None
    probability: Decimal | None


class Quantity(NamedTuple):
    node: Node
    unit: str  # such as "Hz", "V/V", or "" for a plain number
    numbers: list[Number]


def _words(real: Node, *tags: str) -> list[str]:
    """Of the first element with one of these names, alone or as a list."""
    found = (each for each in real.walk() if each.tag.removesuffix("XMLList") in tags)
    return next((each.text.split() for each in found), list[str]())


def _numbers(path: Path, real: Node, shared: Node) -> Iterator[tuple[str, Number] | None]:
    """`shared` holds what a list states once for all its members."""
    values = _words(real, "value")
    units = _words(real, "unit") or _words(shared, "listUnit")
    own = real if _words(real, "coverageProbability", "valueStandardMU") else shared
    expanded = _words(own, "uncertainty", "valueExpandedMU")
    columns = [
        units,
        expanded
        or _words(own, "valueStandardMU", "standardUnc")
        or _words(real, "uncertainty", "valueExpandedMU"),
        _words(own, "coverageFactor") or _words(real, "coverageFactor"),
        _words(own, "coverageProbability"),
    ]
    if columns[1] and _words(own, "valueStandardMU", "standardUnc"):
        columns[2:] = ["1"], []
    if any(len(column) not in (0, 1, len(values)) for column in columns):
        raise InputError(f"{path}, line {real.line}: the lists of this quantity differ in length")
    for row, value in enumerate(values):
        written, *rest = (column[row % len(column)] if column else "" for column in columns)
        if (unit := _unit(written)) is None:
            yield None
            return
        if wrong := [text for text in (value, *rest) if text and not _NUMBER.fullmatch(text)]:
            raise InputError(f'{path}, line {real.line}: "{wrong[0][:60]}" is not a number')
        spread, k, probability = (Decimal(text) if text not in ("", "NaN") else None for text in rest)
        yield (
            unit[0],
            Number(Decimal(value).scaleb(unit[1]), spread and spread.scaleb(unit[1]), k, probability),
        )


def read_quantity(path: Path, node: Node) -> Quantity | None:
    """A dcc:quantity, if its unit is electrical or a ratio. Of a hybrid, the first form that is."""
    for form in [*node.children, *(each for hybrid in node.at("hybrid") for each in hybrid.children)]:
        if form.tag in ("real", "realListXMLList", "realList", "list"):
            reals = [each for each in form.walk() if each.tag == "real"] or [form]
            once = [
                each
                for each in form.walk()
                if each.tag in ("listUnit", "listUnivariateUnc", "listMeasurementUncertaintyUnivariate")
            ]
            found = [each for real in reals for each in _numbers(path, real, Node("", 0, {}, once))]
            known = list(filter(None, found))
            if known == found and len(units := {unit for unit, _ in known}) == 1:
                return Quantity(node, units.pop(), [number for _, number in known])
    return None
