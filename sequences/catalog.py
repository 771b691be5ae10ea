"""The built-in sequences, by the name that a campaign gives."""

from importlib import import_module

from .session import Procedure

BUILT_IN = {
    "acdc": "acdc:AcDcTransfer",
    "bridge": "bridge:CoaxialBridge",
    "capacitance": "capacitance:MeterReadings",
}


def built_in_sequence(name: str) -> type[Procedure]:
    module, procedure = BUILT_IN[name].split(":")
    return getattr(import_module(f".{module}", __package__), procedure)
