"""What the Fluke (Hart) thermometers share: menu options on the line, and samples at their own pace."""

import math
from datetime import UTC, datetime
from typing import Annotated, Literal

from pydantic import Field

from ...config.quantities import Seconds
from ..bench import Bench
from ..scpi import ScpiInstrument, handles
from ..traits import Traits


class HartTraits(Traits):
    echo: bool = False
    line_feed: bool = True
    unit: Literal["C", "F"] = "C"
    period: Annotated[Seconds, Field(gt=0)] | None = None  # between samples


class HartInstrument(ScpiInstrument):
    command_ends = b"\r\n"
    no_error = '0,"No error"'

    def __init__(self, name: str, bench: Bench) -> None:
        super().__init__(name, bench)
        self.reply_end = "\r\n" if self.traits.line_feed or self.settings.interface == "bus" else "\r"

    def reset(self) -> None:
        self.extended = False
        self._read: dict[int, float] = {}

    def execute(self, message: str) -> None:
        if self.traits.echo and message:
            self.reply(message)
        super().execute(message)

    def sample(self, channel: int) -> tuple[int, float, datetime]:
        """The latest one: whether it is new, and when it was taken, by the bench's clock and its own."""
        period, now = self.seconds(self.traits.period, 1.0), self.clock.now()
        taken = math.floor(now / period) * period
        new, self._read[channel] = self._read.get(channel) != taken, taken
        return int(new), taken, datetime.fromtimestamp(self.clock.utc() - now + taken, UTC)

    def temperature(self, time: float) -> float:
        celsius = self.bench.room.temperature(time)
        return celsius * 1.8 + 32 if self.traits.unit == "F" else celsius

    @handles("UNIT:TEMPerature?")
    def _unit(self) -> str:
        return self.traits.unit
