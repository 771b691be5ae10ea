"""The METAS ac-dc transfer switch. A command is one raw byte, and the switch never answers."""

from typing import Annotated

from pydantic import Field, field_validator

from ...config.instruments import SwitchSettings
from ...config.quantities import Seconds
from ..base import Driver, Identity
from ..faults import InstrumentFault
from ..roles import Switch
from .unrated import unrated_refusal

_RESET = b"\x02"
_INPUTS = {"ac": b"\x04", "dc": b"\x06"}


class MetasSettings(SwitchSettings):
    routes: dict[str, list[int | str]] = Field(default_factory=lambda: {"ac": ["ac"], "dc": ["dc"]})
    delay: Annotated[Seconds, Field(ge=0, le=60)] = 0.0  # after each command; its transfer time is unknown

    @field_validator("routes")
    @classmethod
    def _one_input_each(cls, routes: dict[str, list[int | str]]) -> dict[str, list[int | str]]:
        for name, inputs in routes.items():
            if inputs not in (["ac"], ["dc"]):
                raise ValueError(f'the route "{name}" must name one input of the switch: ["ac"] or ["dc"]')
        return routes


class MetasSwitch(Driver, Switch):
    model = "metas-acdc-switch"
    evidence = "one public program; no manual seen"
    cannot = frozenset({"identity", "readback", "errors"})
    Settings = MetasSettings
    settings: MetasSettings
    _route: str | None = None

    def identify(self) -> Identity:
        return Identity("")

    def resynchronise(self) -> None:
        # No device clear: what that does to the relays is unknown, and there is no reply to be late.
        self._on_link(self.link.close, "reconnecting")
        self.trusted = True

    def prepare(self) -> None:
        self.open()

    def refusal(self, volts: float, amperes: float) -> str | None:
        return unrated_refusal(self.settings, volts, amperes)

    def select(self, route: str) -> None:
        if route not in self.settings.routes:
            raise InstrumentFault(self.name, f'it has no route "{route}"')
        # The switch itself changes over. A reset in between would only lengthen the gap.
        self._command(_INPUTS[str(self.settings.routes[route][0])], route)

    def open(self) -> None:
        """Resets the switch. Nobody has documented what that connects, so it is no proof of isolation."""
        self._command(_RESET, None)

    def verify(self, route: str | None) -> None:
        """Only against the last command: the switch cannot be asked."""
        if route != self._route:
            raise InstrumentFault(self.name, f"it was last sent to {self._route or 'reset'}")

    def _command(self, byte: bytes, route: str | None) -> None:
        self.send_bytes(byte)
        self._route = route
        if self.settings.delay:
            self.clock.sleep(self.settings.delay)
