"""The Fluke (Hart) 1529 Chub-E4, with each probe in the room, or in a standard that names it."""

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
        if probe := self.bench.physics.probe(self.name, number):
            value = f"{probe[0] * 1.8 + 32 if self.traits.unit == 'F' else probe[0]:.4f}"
        if not self.extended:
            return value
        stamp = f"{at.hour},{at.minute},{at.second},{at.year},{at.month},{at.day}"
        return f"{new},{number},{value},{self.traits.unit},{stamp}"

    @handles("SENSe#:DATA?")
    def _input(self, channel: int) -> str:
        """A probe in the room is a Pt100."""
        in_room = 100 + 0.39 * self.bench.room.temperature(self.clock.now())
        probe = self.bench.physics.probe(self.name, channel)
        return f"{probe[1] if probe else in_room:.4f}, 0.0000"
