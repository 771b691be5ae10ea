"""An instrument's entry in a station file. Drivers add their own keys by subclassing."""

import os
import re
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from .quantities import Amperes, Ohms, Seconds, Volts
from .tomlfile import Model

# "bus" is GPIB, and VXI-11, HiSLIP and USBTMC, which imitate it. "none" has no remote control.
Interface = Literal["bus", "socket", "serial", "none"]

_ADDRESSES: dict[Interface, str] = {
    "socket": r"TCPIP\d*::[^\s]+::\d{1,5}::SOCKET",
    "serial": r"ASRL\S+::INSTR|COM\d+|/dev/\S+",
    # Perhaps on another computer's VISA server. A port without ::SOCKET is a slip, and no VXI-11 name.
    "bus": r"(visa://[^\s/]+/)?(GPIB\d*::\d{1,2}(::\d{1,2})?(::INSTR)?|(TCPIP|USB)\d*::\S+::INSTR"
    r"|TCPIP\d*::[\w.-]+(::(?!SOCKET)[a-z][\w,]*)?|USB\d*(::\w+){3,4})",
}


def interface_of(address: str | None) -> Interface:
    if address is None:
        return "none"
    for interface, pattern in _ADDRESSES.items():
        if re.fullmatch(pattern, address, re.IGNORECASE):
            return interface
    raise ValueError(
        f'"{address}" is not an address; write one like "GPIB0::22::INSTR", "COM3", '
        '"ASRL/dev/ttyUSB0::INSTR" or "TCPIP::127.0.0.1::5025::SOCKET"'
    )


def endpoint_of(address: str) -> str:
    """One spelling for all the ways to write an address, so that two of them can be compared."""
    text = re.sub(r"(::INST0)?(::INSTR)?$", "", address.upper())
    text = re.sub(
        r"::LOCALHOST(?=::|$)", "::127.0.0.1", re.sub(r"(^|/)(GPIB|TCPIP|USB)::", r"\1\g<2>0::", text)
    )
    text = re.sub(r"^(?:ASRL(?:COM)?|COM)(?=\d+$)", "COM", re.sub(r"^TCPIP\d+", "TCPIP", text))
    if device := re.fullmatch(r"(?:ASRL)?(/dev/\S+?)(?:::INSTR)?", address, re.IGNORECASE):
        return os.path.realpath(device[1])  # /dev/serial/by-id holds links
    return re.sub(r"(?<=::)0+(?=\d+(::|$))", "", text)


class InstrumentSettings(Model):
    model: str
    address: str | None = None
    adapter: str | None = None  # the serial or socket address of the Prologix adapter that reaches `address`
    timeout: Annotated[Seconds, Field(gt=0, le=3600)] = 10.0  # beyond the time that a reading itself takes
    # Serial framing. What is left out takes the driver's factory setting.
    baud: Annotated[int, Field(gt=0)] | None = None
    data_bits: Literal[7, 8] | None = None
    parity: Literal["none", "even", "odd"] | None = None
    stop_bits: Literal[1, 2] | None = None
    flow: Literal["none", "xon-xoff", "rts-cts", "dtr-dsr"] | None = None

    @field_validator("address", "adapter")
    @classmethod
    def _is_an_address(cls, address: str | None) -> str | None:
        interface_of(address)
        port = re.search(r"(?:::|socket://.+:)(\d+)::(?:SOCKET|INSTR)$", address or "", re.IGNORECASE)
        if port and interface_of(address) != "bus" and not 0 < int(port[1]) < 65536:
            raise ValueError(f"{port[1]} is not a TCP port, which is from 1 to 65535")
        return address

    @model_validator(mode="after")
    def _adapter_reaches_it(self) -> Self:
        if self.adapter is None:
            return self
        if interface_of(self.adapter) == "bus":
            raise ValueError('`adapter` is the Prologix adapter\'s own serial port or socket, like "COM5"')
        if not re.fullmatch(r"GPIB\d*::([0-2]?\d|30)(::INSTR)?", self.address or "", re.IGNORECASE):
            raise ValueError('behind an `adapter`, give a primary GPIB `address`, like "GPIB0::22::INSTR"')
        return self

    @property
    def interface(self) -> Interface:
        return interface_of(self.address)


class SwitchSettings(InstrumentSettings):
    """What every switch has. `routes` gives the relays closed on each route; the others named are open."""

    routes: dict[str, list[int | str]]
    rated_voltage: Annotated[Volts, Field(gt=0)] | None = None
    rated_current: Annotated[Amperes, Field(gt=0)] | None = None
    # What a source drives while its route is open. A current source may be switched only with one.
    dummy_load: Annotated[Ohms, Field(gt=0)] | None = None

    @field_validator("routes")
    @classmethod
    def _routes_are_distinct(cls, routes: dict[str, list[int | str]]) -> dict[str, list[int | str]]:
        for name, relays in routes.items():
            if not relays:
                raise ValueError(f'the route "{name}" names no relay')
            for other, others in routes.items():
                if other != name and set(relays) <= set(others):
                    raise ValueError(f'closing "{other}" would also make "{name}", and so join the two')
        return routes
