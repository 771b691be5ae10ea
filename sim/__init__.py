"""A simulated bench, and instruments that answer bytes with bytes."""

from .bench import Drive
from .instrument import Instrument
from .scpi import Later, ScpiError, ScpiInstrument, boolean, handles, keyword, number
from .traits import AmplifierTraits, SourceTraits, SwitchTraits

__all__ = [
    "AmplifierTraits",
    "Drive",
    "Instrument",
    "Later",
    "ScpiError",
    "ScpiInstrument",
    "SourceTraits",
    "SwitchTraits",
    "boolean",
    "handles",
    "keyword",
    "number",
]
