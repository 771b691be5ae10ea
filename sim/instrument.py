"""A simulated instrument: bytes in, and bytes out when their time has come. It never blocks."""

import math
import re
import zlib
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from typing import Any, ClassVar

from . import traits
from .bench import Bench


class Instrument(ABC):
    model: ClassVar[str]
    Traits: ClassVar[type[traits.Traits]] = traits.Traits
    command_ends: ClassVar[bytes] = b"\n"  # any one of these bytes ends a message
    reply_end = "\n"

    def __init__(self, name: str, bench: Bench) -> None:
        self.name, self.bench, self.clock = name, bench, bench.clock
        self.settings: Any = bench.setup.station.instruments[name]  # its entry in the station
        self.on_serial = self.settings.interface == "serial"
        self.traits: Any = bench.table(self.Traits, "instruments", name, part=self.Traits.part)
        bench.traits[name] = self.traits
        self.serial: str = self.traits.serial or str(1_000_000 + zlib.crc32(name.encode()) % 9_000_000)
        self.random = bench.random("instrument", name)
        self._split = re.compile(b"[" + re.escape(self.command_ends) + b"]").split
        self._partial = b""
        self._replies: deque[tuple[float, Callable[[], str], str]] = deque()

    @abstractmethod
    def execute(self, message: str) -> None:
        """Act on one message, which comes without its line end."""

    def inject(self, fault: str) -> bool:
        """Suffer "overload" (the next reading), "trip" or "local". False if that means nothing here."""
        return False

    def reset(self) -> None:  # noqa: B027 - not every instrument has settings
        """The state at power-on."""

    def power_cycle(self) -> None:
        """Switched off and on again: settings, input and output are lost."""
        self.clear()
        self.reset()

    def talk(self) -> None:  # noqa: B027 - most have nothing to say unasked
        """The controller reads on a bus, and no reply is owed."""

    def seconds(self, chosen: float | None, default: float) -> float:
        """A time from the bench file, or else the model's own on the bench's time scale."""
        return default * self.bench.settings.time_scale if chosen is None else chosen

    def reply(self, text: str | Callable[[], str], at: float = -math.inf, end: str | None = None) -> None:
        """Queue a reply, in order. A reading is a callable, worked out once the clock has reached `at`."""
        content = (lambda: text) if isinstance(text, str) else text
        self._replies.append((at, content, self.reply_end if end is None else end))

    def receive(self, data: bytes) -> None:
        *messages, self._partial = self._split(self._partial + data)
        for message in messages:
            self.execute(message.decode("latin-1").strip("\r\n"))

    def eoi(self) -> None:
        """On a bus, EOI ends a message that has no line end."""
        message, self._partial = self._partial, b""
        if message.strip(b"\r\n"):
            self.execute(message.decode("latin-1").strip("\r\n"))

    def next_reply(self) -> float | None:
        """When the next reply will be ready, if one is owed."""
        return self._replies[0][0] if self._replies else None

    def take(self) -> bytes | None:
        """The next reply, if it is ready."""
        if not self._replies or self._replies[0][0] > self.clock.now() + 1e-9:
            return None
        _, content, end = self._replies.popleft()
        return (content() + end).encode("latin-1")

    def clear(self) -> None:
        """A device clear or a new connection: unread input and output are dropped, and settings stay."""
        self._partial = b""
        self._replies.clear()
