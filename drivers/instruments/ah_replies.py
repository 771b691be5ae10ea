"""The result line of an Andeen-Hagerling bridge."""

import re
from decimal import Decimal
from typing import NamedTuple

from ..faults import BadReply, Overload

# An exponent stands apart from its number: "0.512345      E-03".
NUMBER = r"-?[0-9]+(?:\.[0-9]*)?(?: *E[-+][0-9]{2})?"
_RESULT = re.compile(
    rf"(?:F= *(?P<frequency>{NUMBER}) *(?:HZ|Hz) +)?"
    rf"C(?P<c_mark>[=>]) *(?P<capacitance>{NUMBER}) *PF +"
    rf"L(?P<l_mark>[=>]) *(?P<loss>{NUMBER}) *(?P<label>NS|DS|KO|GO|GW|JP)"
    rf"(?: +V= *(?P<voltage>{NUMBER}) *V)?"
    r"(?: +(?P<remark>[A-Z][A-Z ]*))?",
    re.ASCII,
)
_BEYOND_RANGE = ("CAP TOO HIGH", "CAP TOO NEG", "LOSS TOO HIGH", "LOSS TOO NEG")
_ERRORS = (
    "EXCESS NOISE",
    "AC ON L INPUT",
    "DC ON L INPUT",
    "ERRATIC INPUT",
    "H TO L SHORT",
    "H TO GND SHORT",
    "L TO GND SHORT",
    "INDETERM SCALE",
)


class ResultLine(NamedTuple):
    """None is a field that the line lacks."""

    frequency: float | None
    capacitance: float  # F
    loss: float  # in the unit that `label` names
    label: str
    voltage: float | None


def value_of(text: str, power: int = 0) -> float:
    return float(Decimal(text.replace(" ", "")).scaleb(power))


def parse_result(instrument: str, line: str, rough: bool = False) -> ResultLine:
    """Raises BadReply unless the whole line is a result that the bridge itself stands by.

    A `rough` result may have only a bound on its loss, as open terminals do.
    """
    text = line.strip(" ")
    if text in _BEYOND_RANGE:
        raise Overload(instrument, f"it reports {text}", line)
    if text in _ERRORS:
        raise BadReply(instrument, f"it reports {text}", line)
    found = _RESULT.fullmatch(text) if len(text) < 200 else None
    if found is None:
        raise BadReply(instrument, f"{line[:100]!r} is not a result with labelled fields", line)
    if found["remark"] == "OVEN":
        raise BadReply(instrument, "it reports OVEN: its standard is not at temperature", line)
    if found["remark"]:
        raise BadReply(instrument, f"its result ends in {found['remark']!r}", line)
    if found["c_mark"] == ">" or (found["l_mark"] == ">" and not rough):
        part = "capacitance" if found["c_mark"] == ">" else "loss"
        raise Overload(instrument, f"it gives only a bound on the {part}; is a capacitor connected?", line)
    numbers = [text for text in found.group("frequency", "capacitance", "loss", "voltage") if text]
    # Without its point, 4.20188 pF would pass for 0.42 µF.
    if "." not in found["capacitance"] or ("." not in found["loss"] and found["label"] in ("NS", "DS")):
        raise BadReply(instrument, f"{line[:100]!r} has lost a decimal point", line)
    if len({"E" in number for number in numbers}) > 1:  # one notation holds for the whole line
        raise BadReply(instrument, f"{line[:100]!r} has lost an exponent", line)
    frequency, voltage = (value_of(text) if text else None for text in found.group("frequency", "voltage"))
    capacitance = value_of(found["capacitance"], -12)
    return ResultLine(frequency, capacitance, value_of(found["loss"]), found["label"], voltage)
