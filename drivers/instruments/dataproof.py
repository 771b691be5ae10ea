"""The Data Proof 160 and 320 low-thermal scanners. Each of two lines takes one input, and nothing answers."""

import re
from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from ...config.instruments import SwitchSettings
from ...config.quantities import Seconds
from .listen_only import ListenOnlySwitch


def _relay(written: int | str, route: str) -> int | str:
    found = re.fullmatch(r"([AB]?)0?([1-9]|[12]\d|3[0-2])", str(written).upper())
    if found is None:
        raise ValueError(
            f'{written!r} on the route "{route}" is not a line and an input, like "A01" or "B16"'
        )
    return f"{found[1] or 'A'}{int(found[2]):02d}"


class DataProofSettings(SwitchSettings):
    delay: Annotated[Seconds, Field(ge=0.2, le=60)] = 0.2  # after each command; it can miss quicker ones

    @field_validator("routes", mode="before")
    @classmethod
    def _are_inputs(cls, routes: dict[str, list[int | str]]) -> dict[str, list[int | str]]:
        """Before the routes are compared, so that 1 and "A01" are known for one relay."""
        try:
            return {name: [_relay(each, name) for each in relays] for name, relays in routes.items()}
        except (AttributeError, TypeError):
            raise ValueError(
                'give the inputs of each route, like { ref = ["A01"], test = ["A02"] }'
            ) from None

    @model_validator(mode="after")
    def _can_be_made(self) -> Self:
        for name, relays in self.routes.items():
            if len({str(relay)[0] for relay in relays}) < len(relays):
                raise ValueError(f'the route "{name}" puts two inputs on one line')
            if self.model == "dataproof-160" and any(int(str(relay)[1:]) > 16 for relay in relays):
                raise ValueError(f'the route "{name}" is beyond the 16 inputs of a 160')
        return self


class DataProof(ListenOnlySwitch):
    model = "dataproof-320"
    also = ("dataproof-160",)
    evidence = "weak: one script, which does not name the maker; line B and inputs above 16 are recalled"
    Settings = DataProofSettings
    settings: DataProofSettings  # pyright: ignore[reportIncompatibleVariableOverride]
    command_end = "\r\n"

    def _move(self, relays: Sequence[int | str]) -> None:
        # Its relays latch, even through a power cut, so both lines are cleared whatever it was last told.
        for command in ("A00", "B00", *relays):
            self.send(str(command))
            self.clock.sleep(self.settings.delay)
