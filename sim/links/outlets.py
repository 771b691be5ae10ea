"""Where a served instrument meets its client: a loopback socket, or a pty. Nothing here blocks."""

import contextlib
import os
import socket
import sys
from collections.abc import Callable
from typing import Protocol

from ..faults import Port

_BACKLOG = 1_000_000  # bytes kept for a client that does not read; more are lost, as on a real line


class Device(Protocol):
    """What lies behind an outlet: one instrument, or an adapter with several."""

    name: str

    def receive(self, data: bytes) -> None: ...

    def take(self) -> tuple[str | None, bytes] | None:
        """The next bytes that are ready, with the instrument that they are from."""
        ...

    def next_due(self) -> float | None: ...

    def connect(self) -> None: ...

    def hangs_up(self) -> bool: ...


class Direct:
    """One instrument on a line of its own."""

    def __init__(self, port: Port) -> None:
        self._port, self.name = port, port.instrument.name
        self.receive, self.next_due, self.connect = port.receive, port.next_reply, port.reconnect

    def take(self) -> tuple[str, bytes] | None:
        data = self._port.take()
        return None if data is None else (self.name, data)

    def hangs_up(self) -> bool:
        return self._port.dropped or (self._port.dead and self._port.interface != "serial")


class SocketOutlet:
    """One client at a time, and the newest wins: a guard must get in at once after a run was killed."""

    def __init__(self, serial: bool = False) -> None:
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.setblocking(False)
        self._client: socket.socket | None = None
        self._unsent = b""
        port = self._listener.getsockname()[1]
        self.address = (
            f"ASRLsocket://127.0.0.1:{port}::INSTR" if serial else f"TCPIP::127.0.0.1::{port}::SOCKET"
        )

    @property
    def connected(self) -> bool:
        return self._client is not None

    def files(self) -> list[int]:
        return [each.fileno() for each in (self._listener, self._client) if each]

    def attend(self, receive: Callable[[bytes], None], connect: Callable[[], None]) -> None:
        self._receive(receive)
        try:
            client, _ = self._listener.accept()
        except (BlockingIOError, ConnectionError):
            return
        self._receive(receive)  # the last words of the old client come before the first of the new
        self.hang_up()
        client.setblocking(False)
        with contextlib.suppress(OSError):
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._client = client
        connect()
        self._receive(receive)

    def send(self, data: bytes) -> None:
        self._unsent = (self._unsent + data)[:_BACKLOG]
        if self._client and self._unsent:
            try:
                self._unsent = self._unsent[self._client.send(self._unsent) :]
            except BlockingIOError:
                return
            except OSError:
                self._unsent = b""  # what it had sent is still to be read

    def hang_up(self) -> None:
        client, self._client, self._unsent = self._client, None, b""
        if client:
            client.close()

    def close(self) -> None:
        self.hang_up()
        self._listener.close()

    def _receive(self, receive: Callable[[bytes], None]) -> None:
        if not self._client:
            return
        try:
            data = self._client.recv(65536)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if data:
            receive(data)
        else:
            self.hang_up()


class PtyOutlet:
    """Like a serial port, it has no notion of a connection."""

    connected = True

    def __init__(self) -> None:
        assert sys.platform != "win32"
        import tty

        # The client's end stays open here too, or ours would fail whenever there is no client.
        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        self.address = f"ASRL{os.ttyname(self._theirs)}::INSTR"

    def files(self) -> list[int]:
        return [self._ours]

    def attend(self, receive: Callable[[bytes], None], connect: Callable[[], None]) -> None:
        try:
            data = os.read(self._ours, 65536)
        except BlockingIOError:
            return
        receive(data)

    def send(self, data: bytes) -> None:
        if data:
            with contextlib.suppress(BlockingIOError):  # an overrun
                os.write(self._ours, data)

    def hang_up(self) -> None:
        """It cannot, so an instrument that is to be dropped is given a socket."""

    def close(self) -> None:
        os.close(self._ours)
        os.close(self._theirs)
