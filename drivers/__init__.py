"""Links, roles and one driver for each instrument family."""

from .base import Driver, Identity
from .faults import BadReply, InstrumentFault, Overload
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
    "plausible",
]
