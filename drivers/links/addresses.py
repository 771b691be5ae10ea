"""Real links, chosen by an instrument's address. Nothing is opened, or imported, before its first use."""

import re
import sys
from collections.abc import Mapping

from ...config.errors import InputError
from ...config.instruments import InstrumentSettings, interface_of
from ..base import Driver, Link
from .prologix import Adapter, PrologixLink
from .streams import SerialLink, SocketLink, Stream

_FRAMING = ("baud", "data_bits", "parity", "stop_bits", "flow")


class Links:
    """The links of one station. A socket goes through VISA only if the station names a `visa_library`.

    A rescue takes no `lock` on a serial port, so that a hung program's lock cannot keep a source on.
    """

    def __init__(self, visa_library: str | None = None, lock: bool = True) -> None:
        self._library, self._lock = visa_library, lock
        self._links: list[Link] = []
        self._adapters: dict[object, Adapter] = {}

    def link(self, settings: InstrumentSettings, driver_class: type[Driver]) -> Link:
        """For one driver alone. It opens on first use, and again after it has failed or been closed."""
        address = settings.address
        if address is None:
            raise InputError(f'the {settings.model} has no `address`; give one like "GPIB0::22::INSTR"')
        given = {key: value for key in _FRAMING if (value := getattr(settings, key)) is not None}
        link: Link
        if own := driver_class.own_link(settings, self._library):
            link = own
        elif settings.adapter:
            place = _place(settings.adapter)
            if place not in self._adapters:
                stream = _stream(settings.adapter, {"baud": 115200}, settings.timeout, self._lock)
                self._adapters[place] = Adapter(stream, settings.timeout)
            link = PrologixLink(self._adapters[place], int(address.split("::")[1]))
        elif settings.interface == "bus" or (settings.interface == "socket" and self._library):
            from .visa_link import VisaLink

            link = VisaLink(address, self._library, settings.timeout)
        else:
            link = _stream(address, {**driver_class.framing, **given}, settings.timeout, self._lock)
        self._links.append(link)
        return link

    def close(self) -> None:
        for link in self._links:
            link.close()


def _place(address: str) -> str | tuple[str, int]:
    """A serial port's name, or a host and port: the same for each way of writing one address."""
    if interface_of(address) == "socket":
        host, port = address.split("::", 1)[1].rsplit("::", 2)[:2]
        return host.strip("[]").lower(), int(port)
    name = address[4:-7] if address[:4].upper() == "ASRL" else address
    if server := re.fullmatch(r"socket://(.+):(\d+)", name, re.IGNORECASE):
        return server[1].strip("[]").lower(), int(server[2])
    if name.isdecimal():  # VISA counts ports from 1
        return f"COM{name}" if sys.platform == "win32" else f"/dev/ttyS{int(name) - 1}"
    return name.upper() if re.fullmatch(r"COM\d+", name, re.IGNORECASE) else name


def _stream(address: str, framing: Mapping[str, int | str], timeout: float, lock: bool) -> Stream:
    place = _place(address)
    return (
        SerialLink(place, framing, timeout, lock) if isinstance(place, str) else SocketLink(*place, timeout)
    )
