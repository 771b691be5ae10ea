"""The Keithley 7001 switch system, as a scanner."""

import re
from contextlib import suppress
from typing import Annotated

from pydantic import Field, field_validator

from ...config.instruments import SwitchSettings
from ...config.quantities import Seconds
from ..faults import InstrumentFault
from ..roles import Switch
from ..scpi import ScpiDriver
from .unrated import unrated_refusal

_CHANNEL = r"[12](?:![1-9][0-9]?){1,2}"


class ScannerSettings(SwitchSettings):
    settle: Annotated[Seconds, Field(ge=0, le=60)] = 0.02  # after relays move; it depends on the card

    @field_validator("routes")
    @classmethod
    def _are_channels(cls, routes: dict[str, list[int | str]]) -> dict[str, list[int | str]]:
        for name, relays in routes.items():
            for relay in relays:
                if not re.fullmatch(_CHANNEL, str(relay)):
                    raise ValueError(
                        f'{relay!r} on the route "{name}" is not a channel; '
                        'write slot!channel, like "1!5", or slot!row!column, like "2!1!4"'
                    )
        return routes


class Keithley7001(ScpiDriver, Switch):
    model = "keithley-7001"
    evidence = "manual or drivers; the form of the closed-channel list and of errors is recalled"
    identifies_as = "MODEL 7001"
    Settings = ScannerSettings
    settings: ScannerSettings  # pyright: ignore[reportIncompatibleVariableOverride]

    def prepare(self) -> None:
        self.send("*RST")
        self.open()  # a reset leaves the relays as they are
        with suppress(InstrumentFault):  # reading out old errors is the one known way to clear them
            self.check_errors()
        self.check_errors()

    def refusal(self, volts: float, amperes: float) -> str | None:
        return unrated_refusal(self.settings, volts, amperes)  # the rating is the card's

    def select(self, route: str) -> None:
        channels = self._channels(route)
        if self._closed() != channels:
            self.open()
            self.send(f":CLOS (@{','.join(sorted(channels))})")
            self._finish()
            self.verify(route)

    def open(self) -> None:
        self.send(":OPEN ALL")
        self._finish()
        self._expect(set())

    def verify(self, route: str | None) -> None:
        self.check_errors()
        self._expect(set() if route is None else self._channels(route))

    def _channels(self, route: str) -> set[str]:
        if route not in self.settings.routes:
            raise InstrumentFault(self.name, f'the station gives it no route "{route}"')
        return {str(relay) for relay in self.settings.routes[route]}

    def _finish(self) -> None:
        self.match("1", self.ask("*OPC?"), "the end of an operation")
        self.clock.sleep(self.settings.settle)

    def _closed(self) -> set[str]:
        reply = self.ask(":CLOS:STAT?")
        self.match(rf"\(@(?: ?{_CHANNEL}(?:, ?{_CHANNEL})*)?\)", reply, "a list of channels")
        return set(re.findall(_CHANNEL, reply))

    def _expect(self, wanted: set[str]) -> None:
        if (closed := self._closed()) != wanted:
            found, expected = (", ".join(sorted(channels)) or "none" for channels in (closed, wanted))
            raise InstrumentFault(self.name, f"its closed channels are {found}, and should be {expected}")
