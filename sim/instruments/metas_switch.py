"""The METAS ac-dc transfer switch: three raw bytes, and never a reply."""

from typing import Literal

from ..bench import Bench
from ..instrument import Instrument
from ..traits import SwitchTraits


class MetasTraits(SwitchTraits):
    reset_connects: Literal["nothing", "ac", "dc"] = "nothing"  # for the real switch, nobody has said


class MetasSwitch(Instrument):
    model = "metas-acdc-switch"
    Traits = MetasTraits

    def __init__(self, name: str, bench: Bench) -> None:
        super().__init__(name, bench)
        self._inputs = {"\x02": self.traits.reset_connects, "\x04": "ac", "\x06": "dc"}
        self.reset()

    def reset(self) -> None:
        self.execute("\x02")

    def receive(self, data: bytes) -> None:
        for byte in data:
            self.execute(chr(byte))

    def execute(self, message: str) -> None:
        if message not in self._inputs:
            self.bench.harm.append(f"{self.name} was sent the byte {message!r}, whose effect is unknown")
            return
        wired = [self._inputs[message]]
        self.bench.route(self.name, frozenset(r for r, on in self.settings.routes.items() if on == wired))
