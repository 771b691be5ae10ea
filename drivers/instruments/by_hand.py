"""A voltmeter and a switch with no remote control, which the operator works when asked to."""

import math
from typing import Annotated

from pydantic import Field

from ...config.instruments import InstrumentSettings, SwitchSettings
from ...config.quantities import Seconds, format_quantity
from ..base import Clock, Driver, Identity, Link
from ..faults import InstrumentFault, Overload
from ..roles import Question, Reading, Switch, Voltmeter
from .operator_console import OperatorConsole, OperatorSettings
from .unrated import unrated_refusal

_UNKNOWN = object()
_OVER_RANGE = 1.5  # a typed reading may be so much above the largest that was planned


class ByHand(Driver):
    evidence = "a person at the console; no instrument commands"
    cannot = frozenset({"identity", "readback", "errors"})
    needs_address = False
    by_hand = True

    def __init__(self, name: str, settings: InstrumentSettings, link: Link, clock: Clock) -> None:
        super().__init__(name, settings, link, clock)
        self._person = OperatorConsole(name, settings, link, clock)

    def identify(self) -> Identity:
        return Identity("")

    def resynchronise(self) -> None:
        self._person.resynchronise()


class ManualVoltmeterSettings(OperatorSettings):
    reading_time: Annotated[Seconds, Field(gt=0, le=600)] = (
        10.0  # to read and type; for plans and time stamps
    )


class ManualVoltmeter(ByHand, Voltmeter):
    model = "manual-voltmeter"
    Settings = ManualVoltmeterSettings
    settings: ManualVoltmeterSettings  # pyright: ignore[reportIncompatibleVariableOverride]
    _largest: float | None = None

    def refusal(self, largest: float, nplc: float) -> str | None:
        if not abs(largest) <= 1100:
            return f"{format_quantity(largest, 'V')} is beyond the 1100 V of any voltmeter"
        return None if 0 < nplc <= 1000 else f"nobody can be asked to integrate for {nplc:g} line cycles"

    def configure(self, largest: float, nplc: float) -> float:
        if cause := self.refusal(largest, nplc):
            raise InstrumentFault(self.name, cause)
        if abs(largest) != self._largest:
            self._largest, volts = None, format_quantity(abs(largest), "V", 3)
            text = (
                f"Set {self.name} to dc volts, on a fixed range that holds {volts}, with no null or filter."
            )
            self._person.instruct(text, {"do": "range", "volts": abs(largest)})
            self._largest = abs(largest)
        return self.settings.reading_time

    def fetch(self) -> Reading:
        if self._largest is None:
            raise InstrumentFault(self.name, "it has not been configured")
        question = Question(
            f"Read {self.name} now, with its sign and every digit.", "voltage", "V", -math.inf, math.inf
        )
        most = self._largest * _OVER_RANGE
        reading = self._person.enquire(question, {"do": "read"})
        if abs(reading.value) > most:  # more likely a wrong unit than an overload, so it is asked once more
            doubt = f'"{reading.reply.strip()}" is above the {format_quantity(most, "V", 3)} expected.'
            reading = self._person.enquire(question._replace(text=f"{doubt} {question.text}"), {"do": "read"})
        if abs(reading.value) > most:
            raise Overload(
                self.name, f"it was read as {reading.reply.strip()}, which is too much", reading.reply
            )
        return reading


class ManualSwitchSettings(SwitchSettings, OperatorSettings):
    """A route's "relays" are the words on the switch for its position."""

    routes: dict[str, list[int | str]] = Field(default_factory=lambda: {"ac": ["ac"], "dc": ["dc"]})


class ManualSwitch(ByHand, Switch):
    model = "manual-switch"
    Settings = ManualSwitchSettings
    settings: ManualSwitchSettings  # pyright: ignore[reportIncompatibleVariableOverride]
    _meant: str | None = None
    _stands: object = _UNKNOWN  # where the operator last said that it was put

    def prepare(self) -> None:
        self._meant, self._stands = None, _UNKNOWN

    def refusal(self, volts: float, amperes: float) -> str | None:
        return unrated_refusal(self.settings, volts, amperes)

    def select(self, route: str) -> None:
        if route not in self.settings.routes:
            raise InstrumentFault(self.name, f'the station gives it no route "{route}"')
        self._move(route)

    def open(self) -> None:
        self._move(None)

    def open_unattended(self) -> None:
        """The sources' standby makes the bench safe. The operator is asked before the next one comes on."""
        self._meant = None

    def verify(self, route: str | None) -> None:
        """Only against what the operator was asked for: nothing can see the switch."""
        if route != self._meant:
            raise InstrumentFault(self.name, f"it was last sent to {self._meant or 'off'}")
        self._move(route)

    def _move(self, route: str | None) -> None:
        self._meant = route
        if self._stands != route:
            self._stands = _UNKNOWN
            if route is None:
                text = f"Set {self.name} to off, so that it connects no source."
            else:
                text = f"Set {self.name} to {' and '.join(map(str, self.settings.routes[route]))}."
            self._person.instruct(text, {"do": "switch", "route": route})
            self._stands = route
