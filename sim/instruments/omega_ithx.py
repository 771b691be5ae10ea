"""Omega's iTHX, or with `barometer = true` in the station an iBTHX."""

from ..bench import Bench
from ..instrument import Instrument
from ..traits import Traits

_IDLE = 60.0


class OmegaTraits(Traits):
    probes: int = 2  # how many are fitted


class OmegaIthx(Instrument):
    model = "omega-ithx"
    Traits = OmegaTraits
    command_ends = b"\r"
    reply_end = "\r"

    def __init__(self, name: str, bench: Bench) -> None:
        super().__init__(name, bench)
        self._last_used: float | None = None

    def clear(self) -> None:
        super().clear()
        self._last_used = None

    def execute(self, message: str) -> None:
        now, room = self.clock.now(), self.bench.room
        if not self.on_serial and self._last_used is not None and now - self._last_used > _IDLE:
            return  # it has reset the connection, and only a new one is heard
        self._last_used = now
        celsius, humidity, pascals = room.temperature(now), room.humidity(now), room.pressure(now)
        values = {"*SRTC": celsius, "*SRTF": celsius * 1.8 + 32} if self.traits.probes else {}
        if self.settings.barometer:
            values |= {"*SRH2": humidity, "*SRHb": pascals / 100, "*SRHi": pascals / 3386.389}
        elif self.traits.probes:
            values |= {"*SRH": humidity} | (
                {"*SRTC2": celsius, "*SRH2": humidity} if self.traits.probes > 1 else {}
            )
        if message in values:
            self.reply(f"{values[message]:05.1f}")
        elif message == "*SRB" and "*SRH" in values:
            self.reply(f"{celsius:05.1f}\r,{humidity:05.1f}")
        else:
            self.reply("Serial Time Out\r")
