"""The Clarke-Hess 8100 transconductance amplifier. Its identity is our own."""

import re

from ..bench import Bench
from ..instrument import Instrument
from ..traits import AmplifierTraits

_COMMAND_ERROR, _POWER_ON = 32, 128


class ClarkeHess8100(Instrument):
    model = "clarke-hess-8100"
    Traits = AmplifierTraits

    def __init__(self, name: str, bench: Bench) -> None:
        super().__init__(name, bench)
        self.power_cycle()

    def power_cycle(self) -> None:
        super().power_cycle()
        self.events = _POWER_ON

    def reset(self) -> None:
        self.range = 0
        self._switch(False)

    def inject(self, fault: str) -> bool:
        if fault == "trip":
            self._switch(False)
        return fault == "trip"

    def execute(self, message: str) -> None:
        match command := message.strip().upper():
            case "*IDN?":
                self.reply(f"CLARKE-HESS,8100,{self.serial},SIMULATED")
            case "*ESR?":
                self.reply(str(self.events))
                self.events = 0
            case "*CLS":
                self.events = 0
            case "*RST":
                self.reset()
            case "OP" | "SB":
                self._switch(command == "OP")
            case _ if re.fullmatch("R[0-5]", command):
                self.range = int(command[1])
                self._switch(False)
            case _:
                self.events |= _COMMAND_ERROR

    def _switch(self, on: bool) -> None:
        self.bench.amplify(self.name, 10.0 ** (self.range - 3) if on else 0.0)
