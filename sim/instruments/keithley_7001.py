"""The Keithley 7001 switch system, with a card of 40 channels, or of 4 rows by 10 columns, in each slot."""

import math
import re
from itertools import product

from ..bench import Bench
from ..scpi import Later, ScpiError, ScpiInstrument, handles
from ..traits import SwitchTraits

Channel = tuple[int, ...]


def _channel(text: str) -> Channel:
    if not re.fullmatch(r"\d{1,3}(!\d{1,3}){1,2}", text.strip()):
        raise ScpiError(-104)
    channel = tuple(map(int, text.split("!")))
    most = (2, 40) if len(channel) == 2 else (2, 4, 10)
    if not all(1 <= part <= top for part, top in zip(channel, most, strict=True)):
        raise ScpiError(-222)
    return channel


def _channels(text: str) -> list[Channel]:
    found = re.fullmatch(r"\(@(.*)\)", text)
    if found is None:
        raise ScpiError(-104)
    channels: list[Channel] = []
    for entry in filter(str.strip, found[1].split(",")):
        start, _, stop = entry.partition(":")
        first, last = _channel(start), _channel(stop or start)
        if len(first) != len(last):
            raise ScpiError(-222)
        channels += product(*(range(a, b + 1) for a, b in zip(first, last, strict=True)))
    return channels


def _name(channel: Channel) -> str:
    return "!".join(map(str, channel))


class Keithley7001(ScpiInstrument):
    model = "keithley-7001"
    Traits = SwitchTraits
    no_error = '0,"No error"'
    queue_length = 10

    def __init__(self, name: str, bench: Bench) -> None:
        super().__init__(name, bench)
        self.closed: set[Channel] = set()  # *RST leaves them as they are
        self._moved = -math.inf

    def identity(self) -> str:
        return f"KEITHLEY INSTRUMENTS INC.,MODEL 7001, {self.serial},A04  /A01"

    def inject(self, fault: str) -> bool:
        if fault == "trip":  # as after a power cut
            self._move(set())
        return fault == "trip"

    def operation_complete(self) -> str | Later:
        return Later(self._moved, lambda: "1")

    def _move(self, closed: set[Channel]) -> None:
        if closed != self.closed:
            self.closed, names = closed, set(map(_name, closed))
            self._moved = self.clock.now() + self.traits.gap * self.bench.settings.time_scale
            made = (route for route, relays in self.settings.routes.items() if names.issuperset(relays))
            self.bench.route(self.name, frozenset(made))

    @handles("[ROUTe]:CLOSe")
    def _close(self, channels: str) -> None:
        self._move(self.closed | set(_channels(channels)))

    @handles("[ROUTe]:OPEN")
    def _open(self, channels: str) -> None:
        self._move(set() if channels.upper() == "ALL" else self.closed - set(_channels(channels)))

    @handles("[ROUTe]:CLOSe?")
    def _are_closed(self, channels: str) -> str:
        return ",".join(str(int(channel in self.closed)) for channel in _channels(channels))

    @handles("[ROUTe]:OPEN?")
    def _are_open(self, channels: str) -> str:
        return ",".join(str(int(channel not in self.closed)) for channel in _channels(channels))

    @handles("[ROUTe]:CLOSe:STATe?")
    def _state(self) -> str:
        return f"(@{','.join(map(_name, sorted(self.closed)))})"

    @handles("SYSTem:PRESet")
    def _preset(self) -> None:
        self.reset()
