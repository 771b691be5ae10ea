"""The Fluke (Hart) 1620A DewK thermo-hygrometer."""

from pydantic import Field

from ..scpi import boolean, handles, keyword
from .hart import HartInstrument, HartTraits


class Fluke1620ATraits(HartTraits):
    sensors: list[int] = Field(default_factory=lambda: [1, 2])  # the channels that have one


class Fluke1620A(HartInstrument):
    model = "fluke-1620a"
    Traits = Fluke1620ATraits

    def identity(self) -> str:
        return f"HART,1620,{self.serial},1.10"

    @handles("FORMat:TDSTamp:STATe")
    def _set_extended(self, state: str) -> None:
        self.extended = boolean(state)

    @handles("FORMat:TDSTamp:STATe?")
    def _is_extended(self) -> str:
        return str(int(self.extended))

    @handles("MEASure?", "READ?", "FETCh?")
    def _measure(self, channel: str = "") -> str:
        channels = [int(keyword(channel, "1", "2"))] if channel else [1, 2]
        samples = [self.sample(number) for number in channels]
        new, taken, stamp = max(samples)
        fields: list[str] = []
        for number in channels:
            fitted = number in self.traits.sensors
            temperature = f"{self.temperature(taken) * fitted:.3f}"
            humidity = f"{self.bench.room.humidity(taken) * fitted:.2f}"
            extended = f"{number},{temperature},{self.traits.unit},{humidity},%"
            fields.append(extended if self.extended else f"{temperature},{humidity}")
        if self.extended:
            fields = [str(new), *fields, *map(str, stamp.timetuple()[:6])]
        return ",".join(fields)
