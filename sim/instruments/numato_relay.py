"""A Numato USB relay board: it echoes, answers, prompts, and never complains."""

import re

from pydantic import Field

from ..bench import Bench
from ..instrument import Instrument
from ..traits import SwitchTraits


class NumatoTraits(SwitchTraits):
    power_on: list[int] = Field(default_factory=list[int])  # the stored state: relays closed at power-on


class NumatoRelay(Instrument):
    model = "numato-relay"
    Traits = NumatoTraits
    command_ends = b"\r"
    reply_end = ">"

    def __init__(self, name: str, bench: Bench) -> None:
        super().__init__(name, bench)
        self.reset()

    def reset(self) -> None:
        self._set(set(self.traits.power_on))

    def execute(self, message: str) -> None:
        line_end = "\r\n" if self.settings.digits == 2 else "\n\r"
        answer = self._answer(message)
        self.reply(message + line_end + (answer + line_end if answer else ""))

    def _answer(self, message: str) -> str | None:
        digits = self.settings.digits
        number = "[0-9A-V]" if digits == 1 else rf"\d{{{digits}}}"
        if found := re.fullmatch(f"relay (on|off|read) ({number})", message):
            relay = int(found[2], 32 if digits == 1 else 10)
            if found[1] == "read":
                return "on" if relay in self._closed else "off"
            self._set(self._closed | {relay} if found[1] == "on" else self._closed - {relay})
        elif found := re.fullmatch("relay writeall ([0-9a-f]{1,16})", message):
            self._set({relay for relay in range(64) if int(found[1], 16) >> relay & 1})
        elif message == "relay readall":
            return f"{sum(1 << relay for relay in self._closed):08X}"
        elif message == "reset":
            self._set(set())
        return {"ver": "00000008", "id get": self.serial.rjust(8, "0")}.get(message)

    def _set(self, closed: set[int]) -> None:
        self._closed = closed
        made = (route for route, relays in self.settings.routes.items() if closed.issuperset(relays))
        self.bench.route(self.name, frozenset(made))
