"""A link through pyvisa: GPIB, VXI-11, HiSLIP, USBTMC, or a socket.

A VISA read cannot be cut into slices, since one that times out loses what it had. So each call is made
whole, in a worker, and it is the wait for the worker that is sliced and limited.
"""

import contextlib
import re
import select
import socket
import time
from collections.abc import Callable
from typing import Any, TypeVar

import pyvisa
from pyvisa.constants import ResourceAttribute, StatusCode

from ..faults import LinkError, LinkTimeout
from .streams import CLOSED, LONGEST_CONNECT, Arrived, reason, tune
from .worker import SLICE, Worker, bounded

T = TypeVar("T")
_CHUNK = 20_480
_SHORT = 512  # bytes that a writable socket is sure to take
_MOMENT = 0.005  # seconds in which a quick instrument answers
_QUIET, _MOST_OWED = 0.1, 20  # seconds, and replies, of a drain
_LOADING = 60.0  # seconds; a vendor's library may have a service to start


def _within(timeout: float) -> float:
    """How long a library may take to honour `timeout`. GPIB rounds it up to 1, 3, 10, 30... seconds."""
    return 3.4 * timeout + 1.0


class VisaLink:
    def __init__(self, address: str, library: str | None, timeout: float) -> None:
        self._address, self._library, self._timeout = address, library, timeout
        self._is_socket = address.upper().endswith("::SOCKET")
        self._arrived = Arrived()
        self._worker: Worker | None = None
        self._resource: Any = None
        self._socket: socket.socket | None = None  # pyvisa-py's own
        self._attributes: dict[ResourceAttribute, int] = {}

    def write(self, data: bytes) -> None:
        resource = self._resource or self._open()
        self._check_peer()

        def write() -> None:
            self._set(resource, ResourceAttribute.timeout_value, round(self._timeout * 1000) or 1)
            if resource.visalib.write(resource.session, data)[0] < len(data):
                raise OSError("only part of it was taken")

        # After Ctrl-C the worker stays, so that a standby command follows this one and cannot overtake it.
        quick = self._socket and len(data) <= _SHORT and select.select([], [self._socket], [], 0)[1]
        self._call(write, self._timeout + 1 if self._is_socket else _within(self._timeout), bool(quick))

    def read(self, end: bytes, timeout: float) -> bytes:
        resource, arrived = self._resource or self._open(), self._arrived
        deadline = time.monotonic() + timeout

        def read() -> tuple[bytes, StatusCode]:
            self._set(resource, ResourceAttribute.termchar, end[-1])
            self._set(resource, ResourceAttribute.timeout_value, round(timeout * 1000) or 1)
            try:
                return resource.visalib.read(resource.session, _CHUNK)
            except pyvisa.VisaIOError as error:
                if error.error_code != StatusCode.error_timeout:
                    raise
                return b"", StatusCode.error_timeout

        late = False
        while (reply := arrived.take(end)) is None:
            if late:
                raise arrived.timeout(end)
            try:
                data, status = self._call(read, _within(timeout), end[-1:] in self._check_peer(_MOMENT))
            except BaseException:
                self.close()  # also after Ctrl-C: nothing else ends the read, and frees the bus
                raise
            arrived.data += data
            if status == StatusCode.success and not self._is_socket and data.strip() and data[-1] != end[-1]:
                arrived.data += end  # on a bus, EOI ends a message as well as a line end does
            late = status == StatusCode.error_timeout or time.monotonic() > deadline
        return reply

    def reset(self) -> None:
        self.close()
        resource = self._open()

        def cleared() -> bool:
            try:
                resource.clear()
            except pyvisa.VisaIOError as error:
                if error.error_code != StatusCode.error_nonsupported_operation:
                    raise
                return False
            return True

        # On a closed socket, pyvisa-py's clear() never returns. On USB it has none, so what is owed is read.
        if not (self._is_socket or self._call(cleared, _within(self._timeout))):
            with contextlib.suppress(LinkTimeout):
                for _ in range(_MOST_OWED):
                    self.read(b"\n", _QUIET)
            self._arrived.data = b""

    def clear_bus(self) -> None:
        board = re.match(r"(visa://[^/]+/)?GPIB\d*(?=::)", self._address, re.IGNORECASE)

        def clear() -> None:
            manager: Any = pyvisa.ResourceManager(self._library or "")
            with contextlib.closing(manager.open_resource(f"{board and board[0]}::INTFC")) as interface:
                interface.send_ifc()

        try:
            if board:
                bounded(clear, LONGEST_CONNECT)
        except Exception as error:
            raise LinkError(f"cannot clear the bus of {self._address}: {reason(error)}") from error

    def close(self) -> None:
        worker, resource = self._worker, self._resource
        self._worker = self._resource = self._socket = None
        self._arrived.data, self._attributes = b"", {}
        if worker:
            worker.dismiss()
        if resource:
            with contextlib.suppress(Exception):
                bounded(resource.close, 2.0)

    def _open(self) -> Any:
        try:
            # pyvisa keeps one manager for each library, which others may be using: it is never closed here.
            manager = bounded(lambda: pyvisa.ResourceManager(self._library or ""), _LOADING)
        except Exception as error:
            raise LinkError(f"cannot load the VISA library: {reason(error)}; see `visa_library`") from error
        within = min(self._timeout, LONGEST_CONNECT)

        def connect() -> Any:
            resource: Any = manager.open_resource(self._address, open_timeout=round(within * 1000) or 1)
            resource.timeout = self._timeout * 1000
            resource.set_visa_attribute(ResourceAttribute.termchar_enabled, True)
            return resource

        try:
            resource = bounded(connect, _within(within) + 2)
        except Exception as error:
            raise LinkError(f"cannot open {self._address}: {reason(error)}") from error
        self._worker, self._resource = Worker(), resource
        if self._is_socket:
            self._tune(resource)
        return resource

    def _tune(self, resource: Any) -> None:
        session = getattr(resource.visalib, "sessions", {}).get(resource.session)
        connection = getattr(session, "interface", None)
        if isinstance(connection, socket.socket):  # pyvisa-py refuses the attribute for TCP_NODELAY
            self._socket = connection
            with contextlib.suppress(OSError):  # a refused connection is reported by its first use
                tune(connection)
                connection.settimeout(SLICE)
        else:
            for attribute in ("suppress_end_enabled", "tcpip_nodelay", "tcpip_keepalive"):
                self._call(lambda name=attribute: self._set(resource, ResourceAttribute[name], True), 5.0)

    def _set(self, resource: Any, attribute: ResourceAttribute, value: int) -> None:
        if self._attributes.get(attribute) != value:
            resource.set_visa_attribute(attribute, value)
            self._attributes[attribute] = value

    def _check_peer(self, wait: float = 0.0) -> bytes:
        """Gives what has come. Left to itself, pyvisa-py spins on a closed socket until the timeout."""
        connection = self._socket
        try:
            if connection is None or not select.select([connection], [], [], wait)[0]:
                return b""
            if waiting := connection.recv(_SHORT, socket.MSG_PEEK):
                return waiting
            raise ConnectionError(CLOSED)
        except TimeoutError:
            return b""  # the worker has taken it
        except OSError as error:
            self.close()
            raise LinkError(f"{self._address}: {reason(error)}") from error

    def _call(self, action: Callable[[], T], within: float, quick: bool = False) -> T:
        """A `quick` call is known not to block, and is spared the two changes of thread."""
        assert self._worker
        try:
            if quick and not self._worker.busy:
                return action()
            return self._worker.call(action, within, self._check_peer)
        except LinkError:
            raise
        except Exception as error:  # pyvisa-py raises plain Exceptions, among others
            self.close()
            raise LinkError(f"{self._address}: {reason(error)}") from error
