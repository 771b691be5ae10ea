"""The controller's end of a cable, on the virtual clock. It fails in the ways that real links do."""

from typing import cast

from ..clock import VirtualClock
from ..faults import Port


class Wire:
    """Waiting advances the clock. Failures are the built-in TimeoutError and ConnectionError."""

    def __init__(self, port: Port) -> None:
        self.port = port
        self._clock = cast(VirtualClock, port.clock)
        self._random = port.instrument.bench.random("wire", port.instrument.name)
        self._latencies: list[float] = []
        self._arrived = b""
        self._open = True
        self._refused = False  # a closed socket swallows one write before it says so

    def write(self, data: bytes) -> None:
        port = self.port
        if not self._open:
            self.reset()
        if not self._latencies:
            traits = port.instrument.traits
            self._latencies = (traits.latency + traits.jitter * self._random.uniform(-1, 1, 256)).tolist()
        self._clock.sleep(self._latencies.pop())
        port.receive(data)
        if port.interface == "serial":
            if port.dropped:
                raise ConnectionError("the serial port has gone")
        elif port.dropped or port.dead:
            if port.interface == "socket" and not self._refused:
                self._refused = port.dropped = True
                return
            raise ConnectionError("nothing is listening")

    def read(self, end: bytes, timeout: float) -> bytes:
        """Up to and including `end`."""
        port, clock = self.port, self._clock
        if not self._open:
            self.reset()
        if port.dropped and port.interface == "serial":
            raise ConnectionError("the serial port has gone")
        deadline = clock.now() + timeout
        if port.interface == "bus" and not self._arrived and port.next_reply() is None:
            port.instrument.talk()
        while (found := self._arrived.find(end)) < 0:
            if (data := port.take()) is not None:
                self._arrived += data
                continue
            if clock.now() >= deadline - 1e-9:
                self._arrived = b""  # the start of a reply is lost, and its tail will come alone
                raise TimeoutError(f"no reply within {timeout:.3g} s")
            ready = port.next_reply()
            clock.sleep((deadline if ready is None else min(ready, deadline)) - clock.now())
        reply, self._arrived = self._arrived[: found + len(end)], self._arrived[found + len(end) :]
        return reply

    def reset(self) -> None:
        """Drop what has arrived. On a serial line, a reply that is still owed will come all the same."""
        self._arrived, self._open, self._refused = b"", True, False
        self.port.reconnect()
        while self.port.interface == "serial" and self.port.take() is not None:
            pass

    def close(self) -> None:
        self._open = False
