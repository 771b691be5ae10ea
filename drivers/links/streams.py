"""Links that are a plain stream of bytes: a TCP socket, or a serial port."""

import contextlib
import os
import re
import socket
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING

from ..faults import LinkError, LinkTimeout
from .worker import SLICE, Stuck, bounded

if TYPE_CHECKING:
    import serial

LONGEST_REPLY = 1_000_000  # bytes
LONGEST_CONNECT = 5.0  # seconds
CLOSED = "the other end has closed the connection"


class Arrived:
    """Bytes that have come and are not yet read. Half a reply is kept: alone, its tail is a fair number."""

    def __init__(self) -> None:
        self.data = b""

    def take(self, end: bytes) -> bytes | None:
        reply, found, rest = self.data.partition(end)
        if found:
            self.data = rest
            return reply + end
        if len(reply) > LONGEST_REPLY:
            self.data = b""
            raise LinkError(f"it has sent over {LONGEST_REPLY} bytes with no {end!r}")
        return None

    def timeout(self, end: bytes) -> LinkTimeout:
        """Says what did come, which shows up a wrong line end or baud rate."""
        return LinkTimeout(f"only {self.data[:60]!r} came, with no {end!r}" if self.data.strip() else "")


def reason(error: BaseException) -> str:
    return " ".join((getattr(error, "strerror", None) or str(error) or type(error).__name__).split())


class Stream(ABC):
    """A failure closes it, and the next use opens it again."""

    def __init__(self) -> None:
        self.arrived = Arrived()

    @abstractmethod
    def write(self, data: bytes) -> None: ...

    @abstractmethod
    def receive(self) -> bytes:
        """What has come, or else what comes first within one slice of time."""

    @abstractmethod
    def reset(self) -> None: ...

    @abstractmethod
    def close(self) -> None: ...

    def read(self, end: bytes, timeout: float) -> bytes:
        arrived, deadline, late = self.arrived, time.monotonic() + timeout, False
        while (reply := arrived.take(end)) is None:
            if late:
                raise arrived.timeout(end)
            # One more look after the deadline: it may have been this computer that stalled.
            late = time.monotonic() >= deadline
            data = self.receive()
            arrived.data += data
        return reply


def tune(connection: socket.socket) -> None:
    # Nagle's algorithm would hold the second of two commands back for 40 to 200 ms.
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)


class SocketLink(Stream):
    """Unlike pyvisa-py's socket, it tells a closed connection from a timeout, and never blocks in a write."""

    def __init__(self, host: str, port: int, timeout: float) -> None:
        super().__init__()
        self._peer, self._timeout = (host, port), timeout
        self._socket: socket.socket | None = None

    def write(self, data: bytes) -> None:
        connection = self._socket or self._open()
        deadline = time.monotonic() + self._timeout
        try:
            # A closed socket swallows one write, and a switch with no readback would never tell.
            connection.settimeout(0)
            with contextlib.suppress(BlockingIOError):
                if not connection.recv(1, socket.MSG_PEEK):
                    raise ConnectionError(CLOSED)
            connection.settimeout(SLICE)
            while data:
                try:
                    data = data[connection.send(data) :]
                except TimeoutError:
                    if time.monotonic() > deadline:
                        raise TimeoutError(f"it has taken no data for {self._timeout:.3g} s") from None
        except OSError as error:
            raise self._lost(error) from error

    def receive(self) -> bytes:
        connection = self._socket or self._open()
        try:
            if data := connection.recv(65536):
                return data
            raise ConnectionError(CLOSED)
        except OSError as error:
            if isinstance(error, TimeoutError) and error.errno is None:  # ours, and not the network's
                return b""
            raise self._lost(error) from error

    def reset(self) -> None:
        """A new connection, which no reply owed on the old one can reach."""
        # An instrument that takes one client at a time needs a moment to notice that it has left.
        patience = time.monotonic() + (1.0 if self._socket else 0.0)
        self.close()
        while True:
            try:
                self._open()
            except LinkError:
                if time.monotonic() > patience:
                    raise
                time.sleep(SLICE)
            else:
                return

    def close(self) -> None:
        connection, self._socket, self.arrived.data = self._socket, None, b""
        if connection:
            # Closing with unread input aborts the connection, and may take the last command with it.
            with contextlib.suppress(OSError), connection:
                connection.settimeout(0)
                connection.recv(LONGEST_REPLY)

    def _open(self) -> socket.socket:
        within = min(self._timeout, LONGEST_CONNECT)
        try:
            # In a worker, because looking up a host's name has no time limit of its own.
            connection = bounded(lambda: socket.create_connection(self._peer, within), within + 1)
            tune(connection)
        except (OSError, UnicodeError, Stuck) as error:
            host, port = self._peer
            raise LinkError(f"cannot connect to {host}, port {port}: {reason(error)}") from error
        connection.settimeout(SLICE)
        self._socket = connection
        return connection

    def _lost(self, error: OSError) -> LinkError:
        self.close()
        return LinkError(reason(error))


class SerialLink(Stream):
    """`framing` has the station's keys: baud, data_bits, parity, stop_bits and flow."""

    def __init__(
        self, port: str, framing: Mapping[str, int | str], timeout: float, lock: bool = True
    ) -> None:
        super().__init__()
        self._lock = lock
        self._name, self._framing, self._timeout = port, framing, timeout
        self._port: serial.Serial | None = None

    # pyserial lets termios.error and others through, so every Exception is taken as the port's.
    def write(self, data: bytes) -> None:
        port = self._port or self._open()
        try:
            port.write(data)
        except Exception as error:
            with contextlib.suppress(Exception):
                port.reset_output_buffer()  # or closing would wait for it, and it might go out much later
            raise self._lost(error) from error

    def receive(self) -> bytes:
        port = self._port or self._open()
        try:
            return port.read(port.in_waiting or 1)
        except Exception as error:
            raise self._lost(error) from error

    def reset(self) -> None:
        """A port that works stays open: opening one restarts an Arduino, and drops its relays."""
        self.arrived.data = b""
        if self._port:
            try:
                self._port.reset_input_buffer()
            except Exception:
                self.close()
        if not self._port:
            self._open()

    def close(self) -> None:
        port, self._port, self.arrived.data = self._port, None, b""
        if port:
            with contextlib.suppress(Exception):
                bounded(port.close, 2.0)

    def _open(self) -> "serial.Serial":
        import serial

        framing = dict(self._framing)
        if sys.platform != "win32" and re.match(r"/dev/(pts/|ttys\d{3})", os.path.realpath(self._name)):
            framing = {}  # a pty has none, and refuses parity

        def connect() -> serial.Serial:
            return serial.Serial(
                self._name,
                baudrate=int(framing.get("baud", 9600)),
                bytesize=int(framing.get("data_bits", 8)),
                parity=str(framing.get("parity", "none"))[0].upper(),
                stopbits=int(framing.get("stop_bits", 1)),
                xonxoff=framing.get("flow") == "xon-xoff",
                rtscts=framing.get("flow") == "rts-cts",
                dsrdtr=framing.get("flow") == "dtr-dsr",
                timeout=SLICE,
                write_timeout=self._timeout,
                exclusive=self._lock or None,  # Windows always locks a port; elsewhere it must be asked for
            )

        try:
            self._port = bounded(connect, LONGEST_CONNECT)
        except Exception as error:
            raise LinkError(f"cannot open {self._name}: {reason(error)}") from error
        return self._port

    def _lost(self, error: Exception) -> LinkError:
        self.close()
        return LinkError(f"{self._name} has failed: {reason(error)}")
