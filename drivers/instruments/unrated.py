"""The rating of a switch whose maker's figure is not known: a bare relay board, or a home-made box."""

from ...config.instruments import SwitchSettings
from ...config.quantities import format_quantity

# Within what small signal relays carry, and safe to touch.
_VOLTS, _AMPERES = 30.0, 0.25


def unrated_refusal(settings: SwitchSettings, volts: float, amperes: float) -> str | None:
    """Small levels pass. For more, the station must say what the switch can bear."""
    for key, asked, assumed, unit in (
        ("rated_voltage", abs(volts), _VOLTS, "V"),
        ("rated_current", abs(amperes), _AMPERES, "A"),
    ):
        rated: float | None = getattr(settings, key)
        level = format_quantity(asked, unit, 4)
        if rated is None and asked > assumed:
            return (
                f"its rating is not known, so {level} is refused; "
                f"above {format_quantity(assumed, unit)}, give `{key}` in the station"
            )
        if rated is not None and asked > rated:
            return f"{level} is above its `{key}` of {format_quantity(rated, unit)}"
    return None
