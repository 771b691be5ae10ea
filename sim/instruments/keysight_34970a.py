"""The 34970A with a module of 20 independent relays in each slot that the station's routes use."""

import math
import re

from ..bench import Bench
from ..scpi import Later, ScpiError, ScpiInstrument, handles, number
from ..traits import SwitchTraits

_RELEASE = 0.25  # a relay opens in this part of the time that it needs to close


class Keysight34970ATraits(SwitchTraits):
    module: str = "34903A"  # what the modules call themselves


class Keysight34970A(ScpiInstrument):
    model = "keysight-34970a"
    Traits = Keysight34970ATraits
    queue_length = 10

    def __init__(self, name: str, bench: Bench) -> None:
        self.closed: set[int] = set()
        self.stuck: set[int] = set()  # relays that ignore commands
        self._moved = -math.inf
        super().__init__(name, bench)
        self._slots = {relay // 100 for relays in self.settings.routes.values() for relay in relays}
        self.reply_end = "\r\n" if self.on_serial else "\n"

    def reset(self) -> None:
        self._move(set())

    def identity(self) -> str:
        return f"HEWLETT-PACKARD,34970A,{self.traits.serial or 0},13-2-2"

    def inject(self, fault: str) -> bool:
        if fault == "trip":  # as after a power cut
            self.reset()
        return fault == "trip"

    def operation_complete(self) -> str | Later:
        return Later(self._moved, lambda: "1")

    def _move(self, closed: set[int]) -> None:
        closed = (closed - self.stuck) | (self.closed & self.stuck)
        if closed != self.closed:
            given = "gap" in self.traits.model_fields_set
            gap = self.seconds(self.traits.gap if given else None, self.traits.gap)
            self._moved = self.clock.now() + gap * (1.0 if closed - self.closed else _RELEASE)
            self.closed = closed
            made = (route for route, relays in self.settings.routes.items() if closed.issuperset(relays))
            self.bench.route(self.name, frozenset(made))

    def _channels(self, text: str) -> list[int]:
        entry = r"\d{3}(?::\d{3})?"
        if not re.fullmatch(rf"\(@ ?{entry}(, ?{entry})*\)", text):
            raise ScpiError(-104)
        channels: list[int] = []
        for first, last in re.findall(r"(\d+):?(\d*)", text):
            channels += range(int(first), int(last or first) + 1)
        if not all(channel // 100 in self._slots and 1 <= channel % 100 <= 20 for channel in channels):
            raise ScpiError(112, "Channel list: channel number out of range")
        return channels

    def _slot(self, text: str) -> int:
        if number(text) not in (100, 200, 300):
            raise ScpiError(-222)
        return int(float(text)) // 100

    @handles("ROUTe:CLOSe")
    def _close(self, channels: str) -> None:
        self._move(self.closed | set(self._channels(channels)))

    @handles("ROUTe:CLOSe:EXCLusive")
    def _close_alone(self, channels: str) -> None:
        wanted = set(self._channels(channels))
        slots = {channel // 100 for channel in wanted}
        self._move({channel for channel in self.closed if channel // 100 not in slots})
        self._move(self.closed | wanted)

    @handles("ROUTe:OPEN")
    def _open(self, channels: str) -> None:
        self._move(self.closed - set(self._channels(channels)))

    @handles("ROUTe:CLOSe?")
    def _are_closed(self, channels: str) -> str:
        return ",".join(str(int(channel in self.closed)) for channel in self._channels(channels))

    @handles("ROUTe:OPEN?")
    def _are_open(self, channels: str) -> str:
        return ",".join(str(int(channel not in self.closed)) for channel in self._channels(channels))

    @handles("ROUTe:DONE?")
    def _done(self) -> str:
        return str(int(self.clock.now() >= self._moved))

    @handles("SYSTem:CPON")
    def _reset_module(self, slot: str) -> None:
        chosen = self._slot(slot)
        self._move({channel for channel in self.closed if channel // 100 != chosen})

    @handles("SYSTem:CTYPe?")
    def _module(self, slot: str) -> str:
        return "HEWLETT-PACKARD," + (
            f"{self.traits.module},0,1.0" if self._slot(slot) in self._slots else "0,0,0"
        )
