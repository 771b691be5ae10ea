"""What a room can be. A value beyond this comes from a wrong unit, a wrong sensor or a damaged reply."""

from .faults import BadReply
from .roles import Conditions

_ROOMS = {"temperature": (-40.0, 85.0, "°C"), "humidity": (0.0, 100.0, "%"), "pressure": (5e4, 1.2e5, "Pa")}


def plausible(instrument: str, conditions: Conditions) -> Conditions:
    for quantity, (least, most, unit) in _ROOMS.items():
        value: float | None = getattr(conditions, quantity)
        if value is not None and not least <= value <= most:
            raise BadReply(instrument, f"{value:g} {unit} is not the {quantity} of a room", conditions.reply)
    return conditions
