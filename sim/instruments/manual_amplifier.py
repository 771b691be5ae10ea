"""A transconductance amplifier with no remote control. It is always on, and answers nothing."""

from ..bench import Bench
from ..instrument import Instrument
from ..traits import AmplifierTraits


class ManualAmplifier(Instrument):
    model = "manual-amplifier"
    Traits = AmplifierTraits

    def __init__(self, name: str, bench: Bench) -> None:
        super().__init__(name, bench)
        bench.amplify(name, self.settings.gain)

    def execute(self, message: str) -> None:
        """It has no port."""
