"""The METAS ac-dc transfer switch. A command is one raw byte, and the switch never answers."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import Field, field_validator

from ...config.instruments import SwitchSettings
from ...config.quantities import Seconds
from .listen_only import ListenOnlySwitch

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


class MetasSwitch(ListenOnlySwitch):
    model = "metas-acdc-switch"
    evidence = "one public program; no manual seen"
    Settings = MetasSettings
    settings: MetasSettings  # pyright: ignore[reportIncompatibleVariableOverride]

    def _move(self, relays: Sequence[int | str]) -> None:
        """The switch itself changes over. Nobody has documented what its reset connects."""
        self.send_bytes(_INPUTS[str(relays[0])] if relays else _RESET)
        if self.settings.delay:
            self.clock.sleep(self.settings.delay)
