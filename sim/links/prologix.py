"""A Prologix GPIB adapter in controller mode, with simulated instruments on its bus."""

import re
from collections import deque
from collections.abc import Mapping

from ..clock import Clock
from ..faults import Port

_LINE = re.compile(rb"((?:\x1b.|[^\x1b\r\n])*)[\r\n]", re.DOTALL)
_ENDS = (b"\r\n", b"\r", b"\n", b"")  # by ++eos
_RANGES = {
    "addr": (0, 30), "auto": (0, 1), "eoi": (0, 1), "eos": (0, 3), "eot_enable": (0, 1), "mode": (0, 1),
    "read_tmo_ms": (1, 3000), "savecfg": (0, 1),
}  # fmt: skip


class Prologix:
    """It takes one line at a time, so a read holds up all that follows it. It has no serial poll."""

    name = "the Prologix adapter"

    def __init__(self, ports: Mapping[int, Port], clock: Clock) -> None:
        self._ports, self._clock = ports, clock
        # It keeps what its last user set, so a client can count on none of these.
        self._settings = dict.fromkeys(_RANGES, 1) | {"eos": 0, "eot_enable": 0, "read_tmo_ms": 500}
        self._partial = b""
        self._lines: deque[bytes] = deque()
        self._ready: deque[tuple[str | None, bytes]] = deque()
        self._reading_until: float | None = None

    def receive(self, data: bytes) -> None:
        self._partial += data
        while line := _LINE.match(self._partial):
            self._partial = self._partial[line.end() :]
            if line[1]:
                self._lines.append(line[1])
        self._work()

    def take(self) -> tuple[str | None, bytes] | None:
        self._work()
        return self._ready.popleft() if self._ready else None

    def next_due(self) -> float | None:
        if self._reading_until is None:
            return None
        ready = self._port.next_reply() if self._port else None
        return self._reading_until if ready is None else min(ready, self._reading_until)

    def connect(self) -> None:
        """Its instruments notice nothing, and a read that is under way goes on."""
        self._partial = b""
        for port in self._ports.values():
            port.dropped = False

    def hangs_up(self) -> bool:
        return any(port.dropped for port in self._ports.values())

    @property
    def _port(self) -> Port | None:
        return self._ports.get(self._settings["addr"]) if self._settings["mode"] else None

    def _work(self) -> None:
        while self._read() and self._lines:
            line = self._lines.popleft()
            if line.startswith(b"++"):
                self._command(*line[2:].decode("latin-1").split() or [""])
            else:
                self._pass_on(line)

    def _read(self) -> bool:
        """True when no read is under way. One that times out sends nothing."""
        while self._reading_until is not None:
            port = self._port
            if port and (data := port.take()) is not None:
                self._ready.append((port.instrument.name, data))
                whole = data.endswith(port.instrument.reply_end[-1:].encode("latin-1"))
                self._reading_until = None if whole else self._deadline()
            elif self._clock.now() >= self._reading_until:
                self._reading_until = None
            else:
                return False
        return True

    def _deadline(self) -> float:
        return self._clock.now() + self._settings["read_tmo_ms"] / 1000

    def _begin_reading(self) -> None:
        self._reading_until = self._deadline()
        if self._port and self._port.next_reply() is None:
            self._port.instrument.talk()

    def _pass_on(self, line: bytes) -> None:
        data = re.sub(rb"\x1b(.)|\+", lambda found: found[1] or b"", line, flags=re.DOTALL)
        if port := self._port:
            port.receive(data + _ENDS[self._settings["eos"]])
            if self._settings["eoi"]:
                port.instrument.eoi()
        if self._settings["auto"]:
            self._begin_reading()

    def _command(self, word: str, *arguments: str) -> None:
        port = self._port
        if word in _RANGES and not arguments:
            self._say(str(self._settings[word]))
        elif word in _RANGES and re.fullmatch("[0-9]{1,4}", arguments[0]):
            if _RANGES[word][0] <= int(arguments[0]) <= _RANGES[word][1]:
                self._settings[word] = int(arguments[0])
        elif word == "read":
            self._begin_reading()
        elif word == "ver":
            self._say("Simulated Prologix GPIB controller, version 1")
        elif word == "clr" and port:
            port.reconnect()
        elif word == "trg" and port:
            port.receive(b"*TRG\n")

    def _say(self, text: str) -> None:
        self._ready.append((None, text.encode("ascii") + b"\r\n"))
