"""Numato USB relay boards. Each command is echoed, and each reply ends with a prompt."""

import re
from collections.abc import Iterable, Mapping
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from ...config.instruments import SwitchSettings
from ...config.quantities import Seconds
from ..base import Driver, Identity
from ..faults import BadReply, InstrumentFault
from ..roles import Switch
from .unrated import unrated_refusal

_LETTERS = "0123456789ABCDEFGHIJKLMNOPQRSTUV"
_MOST = {1: 32, 2: 64, 3: 1000}


class NumatoSettings(SwitchSettings):
    digits: Literal[1, 2, 3] = 1  # in a relay's number: 2 on the 64-relay board, 3 on the USBR series
    delay: Annotated[Seconds, Field(ge=0, le=60)] = 0.02  # for the contacts, after the coils

    @model_validator(mode="after")
    def _relays_exist(self) -> Self:
        for name, relays in self.routes.items():
            for relay in relays:
                if not isinstance(relay, int) or not 0 <= relay < _MOST[self.digits]:
                    raise ValueError(
                        f'the route "{name}" names the relay {relay!r}; with `digits = {self.digits}`, '
                        f"write a number from 0 to {_MOST[self.digits] - 1}"
                    )
        return self


class NumatoRelay(Driver, Switch):
    model = "numato-relay"
    evidence = "two or more public programs; no manual seen"
    cannot = frozenset({"errors"})
    Settings = NumatoSettings
    settings: NumatoSettings
    framing: ClassVar[Mapping[str, int | str]] = {"baud": 19200}
    command_end = "\r"
    reply_end = ">"

    def identify(self) -> Identity:
        """It names no model. The echo and the prompt are what mark it as a Numato board."""
        version, board = self._command("ver", "[ -~]{1,40}"), self._command("id get", "[ -~]{1,40}")
        return Identity(
            f"Numato relay board {board}, firmware {version}", (board.strip("0 ") and board) or None
        )

    def prepare(self) -> None:
        self.open()  # a stored power-on state may have closed any relay

    def refusal(self, volts: float, amperes: float) -> str | None:
        return unrated_refusal(self.settings, volts, amperes)

    def select(self, route: str) -> None:
        wanted = self._route(route)
        self._break([relay for relay in self._relays() if relay not in wanted])
        for relay in wanted:
            self._command(f"relay on {self._number(relay)}")
        self._expect(wanted, "on")
        self.clock.sleep(self.settings.delay)

    def open(self) -> None:
        self._break(self._relays())

    def verify(self, route: str | None) -> None:
        wanted = [] if route is None else self._route(route)
        self._expect([relay for relay in self._relays() if relay not in wanted], "off")
        self._expect(wanted, "on")

    def _route(self, route: str) -> list[int | str]:
        if route not in self.settings.routes:
            raise InstrumentFault(self.name, f'it has no route "{route}"')
        return self.settings.routes[route]

    def _break(self, relays: list[int | str]) -> None:
        faults: list[InstrumentFault] = []
        for relay in relays:
            try:
                self._command(f"relay off {self._number(relay)}")
            except InstrumentFault as fault:  # the other relays must still get their chance
                faults.append(fault)
        if faults:
            raise faults[0]
        self._expect(relays, "off")
        if relays:
            self.clock.sleep(self.settings.delay)

    def _expect(self, relays: Iterable[int | str], state: str) -> None:
        for relay in relays:
            found = self._command(f"relay read {self._number(relay)}", "on|off")
            if found != state:
                raise InstrumentFault(self.name, f"relay {relay} is {found}, and should be {state}", found)

    def _relays(self) -> list[int | str]:
        return list(dict.fromkeys(relay for relays in self.settings.routes.values() for relay in relays))

    def _number(self, relay: int | str) -> str:
        digits = self.settings.digits
        return _LETTERS[int(relay)] if digits == 1 else f"{int(relay):0{digits}d}"

    def _command(self, command: str, answer: str = "") -> str:
        reply = self.ask(command)
        lines = [line for line in re.split("[\r\n]", reply.removesuffix(">")) if line]
        if lines[:1] != [command] or len(lines) != 1 + bool(answer):
            raise BadReply(self.name, f"{reply[:80]!r} is not its answer to {command!r}", reply)
        return self.match(answer, lines[1], f"an answer to {command!r}")[0] if answer else ""
