"""Links, roles and one driver for each instrument family."""

from .base import Driver, Identity
from .faults import BadReply, InstrumentFault, Overload
from .instruments.catalog import built_in_driver
from .roles import (
    Amplifier,
    CapacitanceMeter,
    Conditions,
    Counter,
    Detector,
    DetectorState,
    Injection,
    Reading,
    RoomLogger,
    Source,
    Switch,
    Voltmeter,
)
from .room_ranges import plausible
from .scpi import ScpiDriver

__all__ = [
    "Amplifier",
    "BadReply",
    "CapacitanceMeter",
    "Conditions",
    "Counter",
    "Detector",
    "DetectorState",
    "Driver",
    "Identity",
    "Injection",
    "InstrumentFault",
    "Overload",
    "Reading",
    "RoomLogger",
    "ScpiDriver",
    "Source",
    "Switch",
    "Voltmeter",
    "built_in_driver",
    "plausible",
]
