"""The Fluke (Hart) 1529 Chub-E4, with a probe in the room on each channel."""

from ..scpi import boolean, handles, keyword
from .hart import HartInstrument, HartTraits


class Fluke1529(HartInstrument):
    model = "fluke-1529"
    Traits = HartTraits

    def identity(self) -> str:
        return f"HART,1529,{self.serial},1.11"

    @handles("FORMat:STAMp")
    def _set_extended(self, state: str) -> None:
        self.extended = boolean(state)

    @handles("FORMat:STAMp?")
    def _is_extended(self) -> str:
        return str(int(self.extended))

    @handles("FETCh?", "MEASure?", "READ?")
    def _fetch(self, channel: str = "") -> str:
        # With no channel it gives whichever was measured last.
        number = int(keyword(channel, "1", "2", "3", "4")) if channel else int(self.random.integers(1, 5))
        new, taken, at = self.sample(number)
        value = f"{self.temperature(taken):.4f}"
        if not self.extended:
            return value
        stamp = f"{at.hour},{at.minute},{at.second},{at.year},{at.month},{at.day}"
        return f"{new},{number},{value},{self.traits.unit},{stamp}"
