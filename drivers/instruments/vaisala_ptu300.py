"""Vaisala's PTU300, and its kin the HMT330 and PTB330. It changes none of their stored settings."""

import re
from collections.abc import Generator, Mapping
from contextlib import contextmanager
from typing import ClassVar

from ..base import Driver, Identity
from ..faults import BadReply, InstrumentFault, WrongInstrument
from ..roles import Conditions, RoomLogger
from ..room_ranges import plausible

_FIELD = r" *([A-Za-z]\w*) ?= *(-?\d+(?:\.\d+)?|[*.]*\*[*.]*)(?: *(['%A-Za-z][!-<>-~]*))?(?= |$)"
_LABELS = {"T": "temperature", "RH": "humidity", "P": "pressure", "pressure": "pressure"}
_TORR = 101325 / 760
# Each unit's zero and size, in °C, % and Pa.
_UNITS: Mapping[str, Mapping[str, tuple[float, float]]] = {
    "temperature": {"'C": (0, 1), "'F": (32, 5 / 9)},
    "humidity": {"%RH": (0, 1)},
    "pressure": {
        unit: (0, pascals)
        for units, pascals in {
            "Pa": 1,
            "hPa mbar": 100,
            "kPa": 1e3,
            "bar bara": 1e5,
            "torr": _TORR,
            "mmHg": 133.322387,
            "inHg": 3386.389,
            "psi psia": 6894.757,
        }.items()
        for unit in units.split()
    },
}
# A format with labels. `FORM /` would not do: a PTB330's default has none.
_FORMS = {"P": '" P=" 4.2 P " " U4', "T": '" T=" 3.2 T " " U2', "RH": '" RH=" 3.2 RH " " U3'}
_MEASURES = {"PTB": ("P",), "HMT": ("T", "RH")}
_LAST_LINE = {"PTU": "module 2", "PTB": "module 4"}  # of the reply to "?"; the HMT330's is not on record


class VaisalaPtu300(Driver, RoomLogger):
    model = "vaisala-ptu300"
    evidence = (
        "SEND and its replies from the manual; S and echo from related models' manuals; "
        "? and ERRS from one driver; line ends are recalled"
    )
    framing: ClassVar[Mapping[str, int | str]] = {"baud": 4800, "data_bits": 7, "parity": "even"}
    command_end = "\r"
    _family = "PTU"
    _layout: list[str] | None = None  # the labels of a whole reading, which depend on the options fitted

    def resynchronise(self) -> None:
        self.reset_link()
        self.send("S")  # in run mode it sends readings unasked, and obeys nothing else
        self.drain()
        for _ in range(3):
            try:
                self.identify()
            except BadReply:
                self.drain()
                self.trusted = True
            else:
                return
        self.identify()

    def identify(self) -> Identity:
        with self._in_step():
            first = self._answer("?")
            model = self.match(r"([A-Z]{3}\d\d[0-9A-Z]{1,2}) / [ -~]+", first, "an identity")[1]
            if not re.fullmatch(r"PTU30.|PTB330|HMT33\d", model):
                self.drain()
                raise WrongInstrument(
                    self.name, f'expected a {self.settings.model}, but it says "{first}"', first
                )
            self._family = model[:3]
            last = _LAST_LINE.get(self._family)
            lines = [self._line()] if last else self.drain(1.0)
            while last and not lines[-1].lower().startswith(last):
                if len(lines) > 100:
                    raise BadReply(self.name, "its identity does not end", lines[-1])
                lines.append(self._line())
            listed = "\n".join(line.strip() for line in lines if line.lower().startswith("serial number"))
            serial = self.match(r"(?i:Serial number) *: *(\w+)", listed, "a serial number")[1]
        return Identity(f"{first}, serial number {serial}", serial)

    def prepare(self) -> None:
        """Learns which fields it sends, so that a reading that has lost some is known for damaged."""
        self._layout = None
        with self._in_step():
            self._layout = list(self._fields(self._answer("SEND")))
            self._fields(self._answer("SEND"))

    def conditions(self) -> Conditions:
        with self._in_step():
            reply = self._answer("SEND")
            fields = self._fields(reply)
            values = {
                _LABELS[name]: self._value(name, *fields[name], reply) for name in fields.keys() & _LABELS
            }
            errors = self._errors()
        # It stars what an error has spoilt. An error that stars nothing leaves every value in doubt.
        if errors and None not in values.values():
            raise InstrumentFault(self.name, f"it reports {errors}", reply)
        reply = f"{reply} ({errors})" if errors else reply
        found = Conditions(values.get("temperature"), values.get("humidity"), values.get("pressure"), reply)
        return plausible(self.name, found)

    @contextmanager
    def _in_step(self) -> Generator[None]:
        """Its replies have several lines, so after a bad one the rest may still be on its way."""
        try:
            yield
        except BadReply:
            self.trusted = False
            raise

    def _line(self) -> str:
        return self.receive().lstrip(">").strip()  # the prompt has no line end, and so starts the next line

    def _answer(self, command: str) -> str:
        self.send(command)
        for _ in range(3):
            if (line := self._line()) not in ("", command):
                return line
        raise BadReply(self.name, f"it does not answer {command}", "")

    def _errors(self) -> str:
        text = self._answer("ERRS")
        if text in ("PASS", "FAIL"):
            text = self._line()
        if text == "No errors":
            return ""
        return "; ".join([text, *(line.strip() for line in self.drain())])

    def _fields(self, reply: str) -> dict[str, tuple[str, str]]:
        if "=" not in reply:
            form = " ".join(_FORMS[label] for label in _MEASURES.get(self._family, _FORMS))
            cause = f"{reply[:80]!r} has no labels like T=; at a terminal, send it `FORM {form} #r #n`"
            raise BadReply(self.name, cause, reply)
        text = self.match(f"(?:{_FIELD})+", reply.replace("\t", " "))[0]
        found: list[tuple[str, str, str]] = re.findall(_FIELD, text, re.ASCII)
        fields = {label: (number, unit) for label, number, unit in found}
        if len(fields) != len(found) or list(fields) != (self._layout or list(fields)):
            raise BadReply(self.name, f"{reply[:80]!r} does not have its usual fields, once each", reply)
        return fields

    def _value(self, label: str, number: str, unit: str, reply: str) -> float | None:
        if "*" in number:
            return None
        quantity = _LABELS[label]
        if unit not in _UNITS[quantity]:
            raise BadReply(self.name, f'"{unit}" is not a unit of {quantity} that can be read', reply)
        zero, size = _UNITS[quantity][unit]
        return round((float(number) - zero) * size, 9)
