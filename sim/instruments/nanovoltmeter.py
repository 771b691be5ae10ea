"""What the SCPI nanovoltmeters share: two channels, one conversion at a time, and the event register."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from ..bench import Bench
from ..scpi import Later, ScpiError, ScpiInstrument, boolean, handles, keyword, number
from ..traits import MeterTraits
from .meter import MeterInput

_COMPLETE, _POWER_ON = 1, 128
_ERROR_BITS = {1: 32, 2: 16, 4: 4}  # by the hundreds of a negative code; the rest are the device's own


@dataclass
class Channel:
    ranges: tuple[float, ...]
    range: float
    auto: bool = True
    null: float = 0.0
    nulled: bool = False
    filtered: bool = False


class Nanovoltmeter(ScpiInstrument):
    """The bench has one signal for each meter, which is on whichever channel is selected."""

    Traits = MeterTraits
    ranges: ClassVar[dict[int, tuple[float, ...]]]
    overload_reply: ClassVar[str]
    clear_bytes: ClassVar[bytes] = b"\x03"  # a device clear on RS-232

    def __init__(self, name: str, bench: Bench) -> None:
        super().__init__(name, bench)
        self.input = MeterInput(self)
        self.power_cycle()

    def power_cycle(self) -> None:
        super().power_cycle()
        self.errors.clear()
        self.events = _POWER_ON

    def reset(self) -> None:
        self.channels = {n: Channel(ranges, ranges[-1]) for n, ranges in self.ranges.items()}
        self.channel, self.nplc, self.source = 1, 10.0, "IMM"
        self.counts = {"trigger": 1, "sample": 1}
        self.latest: Later | None = None
        self.armed = False  # waiting for *TRG
        self._flag_at_end = False

    def clear(self) -> None:
        super().clear()
        self.abort()

    def receive(self, data: bytes) -> None:
        cut = max(data.rfind(byte) for byte in self.clear_bytes) if self.on_serial else -1
        if cut >= 0:
            super().receive(data[:cut])
            self.clear()
        super().receive(data[cut + 1 :])

    def inject(self, fault: str) -> bool:
        self.input.overload |= fault == "overload"
        return fault == "overload"

    def queue(self, error: ScpiError) -> None:
        super().queue(error)
        self.events |= _ERROR_BITS.get(-error.code // 100, 8)

    @property
    def ends(self) -> float:
        return self.latest.at if self.latest else -math.inf

    @property
    def busy(self) -> bool:
        return self.armed or self.ends > self.clock.now() + 1e-9

    def abort(self) -> None:
        if self.busy:
            self.latest, self.armed, self._flag_at_end = None, False, False

    def own(self, n: int) -> Channel:
        if n not in self.channels:
            raise ScpiError(-113)
        return self.channels[n]

    def choose_range(self, n: int, volts: str) -> None:
        channel = self.own(n)
        size = number(volts, 0, channel.ranges[-1] * 1.2)
        channel.range = next((top for top in channel.ranges if size <= top), channel.ranges[-1])
        channel.auto = False

    def choose_auto(self, n: int, state: str) -> None:
        self.own(n).auto = boolean(state)

    def initiate(self) -> None:
        if self.busy:
            raise ScpiError(-213)
        self._note_completion()
        self.armed = self.source == "BUS"
        if not self.armed:
            self.measure()

    def measure(self) -> None:
        channel, at, texts = self.channels[self.channel], self.clock.now(), list[Callable[[], str]]()
        most = 1.2 * (channel.ranges[-1] if channel.auto else channel.range)
        null = channel.null if channel.nulled else 0.0
        for _ in range(self.counts["trigger"] * self.counts["sample"]):
            at, volts = self.input.convert(self.nplc, 0.1 if channel.auto else channel.range, at)
            texts.append(
                lambda volts=volts: self.overload_reply if abs(volts()) > most else f"{volts() - null:+.8E}"
            )
        self.latest = Later(at, lambda: ",".join(text() for text in texts))

    def stored(self) -> Later:
        if self.armed or self.latest is None:
            raise ScpiError(-214 if self.armed else -230)
        return self.latest

    def operation_complete(self) -> str | Later:
        return Later(self.ends, lambda: "1")

    def _note_completion(self) -> None:
        if self._flag_at_end and not self.busy:
            self.events, self._flag_at_end = self.events | _COMPLETE, False

    def take_events(self) -> int:
        self._note_completion()
        events, self.events = self.events, 0
        return events

    @handles("*CLS")
    def _clear_status(self) -> None:
        self.errors.clear()
        self.events, self._flag_at_end = 0, False

    @handles("*OPC")
    def _flag_completion(self) -> None:
        self._flag_at_end = True

    @handles("*TRG")
    def _trigger(self) -> None:
        if not self.armed:
            raise ScpiError(-211)
        self.armed = False
        self.measure()

    @handles("TRIGger:SOURce")
    def _set_source(self, source: str) -> None:
        self.source = keyword(source, "IMMediate", "BUS")

    @handles("TRIGger:COUNt")
    def _set_triggers(self, count: str) -> None:
        self.counts["trigger"] = int(number(count, 1, 1024))
