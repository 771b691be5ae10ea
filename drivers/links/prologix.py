"""Prologix GPIB-USB and GPIB-Ethernet adapters, spoken to in their own `++` commands.

Replies from all instruments come down one stream, unlabelled. The adapter works in order, so its answer
to `++ver` marks a boundary: what came before it is from the instrument that was addressed until then.

`++savecfg` is section 8.16 of the GPIB-USB manual, version 6.107:
https://1library.net/document/zw9lnw1y-prologix-gpib-usb-controller-user-manual-version-prologix.html
"""

import re
import threading
import time
from collections.abc import Generator
from contextlib import contextmanager

from ..faults import LinkError, LinkTimeout
from .streams import Arrived, Stream
from .worker import SLICE

_WAIT = 1.0  # seconds that the adapter waits for a reply; a slower one is asked for again
_SETUP = (
    b"++savecfg 0\n"  # otherwise each change of address wears its EEPROM
    b"++mode 1\n++auto 0\n++read_tmo_ms %d\n++eos 3\n++eoi 1\n++eot_enable 0\n" % round(_WAIT * 1000)
)
_SPECIAL = re.compile(rb"[\r\n\x1b+]")


class Adapter:
    """One adapter, shared by the links to all its instruments."""

    def __init__(self, stream: Stream, timeout: float) -> None:
        self._stream = stream
        self._timeout = timeout + 3.0  # it may be in the middle of another program's longest read
        self._lock = threading.RLock()
        self._version = b""  # empty until it is set up
        self._addressed: PrologixLink | None = None
        self._users: set[PrologixLink] = set()
        self._reading_until: float | None = None  # when a read that is under way will have timed out
        self._just_read = False

    def write(self, link: "PrologixLink", data: bytes) -> None:
        with self._turn(link):
            self._finish_reading()
            self._stream.write(_SPECIAL.sub(b"\x1b\\g<0>", data) + b"\n")
            self._just_read = False

    def read(self, link: "PrologixLink", end: bytes, deadline: float) -> bytes | None:
        """One attempt, of at most the adapter's wait. The bus is free for others between attempts."""
        with self._turn(link):
            if link.cut_off:
                raise LinkError("it failed in the middle of a reply")
            if self._just_read:  # a further line of the last message may be on its way, unasked
                self._just_read = False
                self._collect()
            elif self._reading_until is None:
                self._reading_until = time.monotonic() + _WAIT + SLICE
                self._stream.write(b"++read eoi\n")
            while (reply := link.arrived.take(end)) is None and self._reading_until is not None:
                if time.monotonic() >= self._reading_until:
                    self._finish_reading()
                elif not self._collect() and time.monotonic() >= deadline:
                    break
                elif time.monotonic() >= deadline + _WAIT:
                    break  # it talks without end
            if reply is not None:
                self._reading_until, self._just_read = None, True
            return reply

    def clear(self, link: "PrologixLink") -> None:
        with self._turn(link):
            self._finish_reading()
            # The fault may have been the adapter's own restart, which loses its settings.
            self._stream.write(_SETUP + b"++addr %d\n++clr\n" % link.address)
            self._mark()
            link.arrived.data, link.cut_off, self._just_read = b"", False, False

    def clear_bus(self) -> None:
        """Without waiting for a turn's proofs, which a held bus may keep the adapter from giving."""
        with self._lock:
            self._stream.write(b"++ifc\n")
            self._close()

    def leave(self, link: "PrologixLink") -> None:
        with self._lock:
            self._users.discard(link)
            if not self._users:
                self._close()

    @contextmanager
    def _turn(self, link: "PrologixLink") -> Generator[None]:
        while not self._lock.acquire(timeout=SLICE):  # its holder's every wait is limited
            pass
        try:
            self._users.add(link)
            if not self._version:
                self._set_up()
            if self._addressed is not link:
                if self._addressed:
                    self._finish_reading()
                    self._mark()
                self._stream.write(b"++addr %d\n" % link.address)
                self._addressed, self._just_read = link, False
            yield
        except BaseException as error:
            if self._addressed and self._addressed is not link:
                self._addressed.cut_off |= bool(self._reading_until or self._addressed.arrived.data.strip())
            self._close()  # also after Ctrl-C: nothing is known of what it will send next
            if isinstance(error, LinkError):
                cause = "it does not answer" if isinstance(error, LinkTimeout) else error
                raise LinkError(f"the Prologix adapter: {cause}") from error
            raise
        finally:
            self._lock.release()

    def _set_up(self) -> None:
        stream = self._stream
        stream.reset()
        stream.write(_SETUP)
        previous = text = b""
        for _ in range(4):  # replies left by an earlier program come first, and the version comes last
            stream.write(b"++ver\n")
            text = stream.read(b"\n", self._timeout) + stream.arrived.data
            deadline = time.monotonic() + self._timeout
            while not previous and time.monotonic() < deadline and (more := stream.receive()):
                text += more
            stream.arrived.data = b""
            if text == previous and re.search(rb"[A-Za-z]{3}", text):
                self._version = text
                return
            previous = b"" if previous else text.splitlines(keepends=True)[-1]
        raise LinkError(f"its answers to ++ver do not agree; the last was {text[:60]!r}")

    def _collect(self) -> bool:
        assert self._addressed
        data = self._stream.receive()
        self._addressed.arrived.data += data
        if data and self._reading_until is not None:
            self._reading_until = time.monotonic() + _WAIT + SLICE  # its wait is for each byte
        return bool(data)

    def _finish_reading(self) -> None:
        """Let a read run out. What a command would do to one that is under way is not documented."""
        if (until := self._reading_until) is not None:
            while time.monotonic() < until:
                self._collect()
            self._reading_until = None
            self._mark()

    def _mark(self) -> None:
        assert self._addressed
        self._stream.write(b"++ver\n")
        before = self._stream.read(self._version, self._timeout)
        self._addressed.arrived.data += before.removesuffix(self._version)

    def _close(self) -> None:
        if self._addressed:
            self._addressed.arrived.data = b""
        self._version, self._addressed, self._reading_until = b"", None, None
        self._stream.close()


class PrologixLink:
    """The instrument gets exactly the bytes written, with EOI on the last."""

    def __init__(self, adapter: Adapter, address: int) -> None:
        self._adapter, self.address = adapter, address
        self.arrived = Arrived()
        self.cut_off = False  # the adapter failed in another's turn, with a reply of this one's under way

    def write(self, data: bytes) -> None:
        self._adapter.write(self, data)

    def read(self, end: bytes, timeout: float) -> bytes:
        deadline = time.monotonic() + timeout
        reply = self.arrived.take(end)
        while reply is None:
            reply = self._adapter.read(self, end, deadline)
            if reply is None and time.monotonic() >= deadline:
                raise self.arrived.timeout(end)
        return reply

    def reset(self) -> None:
        self._adapter.clear(self)

    def clear_bus(self) -> None:
        self._adapter.clear_bus()

    def close(self) -> None:
        self.arrived.data = b""
        self._adapter.leave(self)
