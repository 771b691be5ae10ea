"""The bench file's tables for capacitance circuits: [standards.NAME], [bridge] and [bridges.NAME]."""

import math
from datetime import date
from typing import Annotated, Literal, NamedTuple, TypeVar

from pydantic import Field

from ...config.quantities import Kelvins, Ratio, Seconds, Volts, reads
from ...config.standards import Leads, Metres, PerYear, Small
from ...config.tomlfile import Model
from ..traits import Spread

T = TypeVar("T")
Size = Annotated[Volts, Field(ge=0)]
# What a station or a campaign states with an uncertainty.
Stated = Literal[
    "certificates", "leads", "cables", "coefficients", "values", "instabilities", "budgets", "ratio_errors"
]  # fmt: skip


def either(*choices: T | None) -> T:
    return next(choice for choice in choices if choice is not None)


class ImpedanceTraits(Model):
    """What is left as None comes from the station, or else is drawn from the standard's name."""

    deviation: Small | None = None  # on `since`, at 23 °C, 1013.25 hPa, 1591.55 Hz and 0 V, unless defined
    drift: PerYear | None = None
    since: Annotated[date, Field(strict=False)] | None = None
    temperature_coefficient: Annotated[float, reads("1/K")] | None = None
    frequency_coefficient: Annotated[float, reads("1/Hz")] | None = None
    voltage_coefficient: Annotated[float, reads("1/V")] | None = None
    bath_offset: Kelvins | None = None  # from where its value is defined, if it has a thermometer
    bath_swing: Kelvins = 0.003
    leads: Leads | None = None


class CapacitorTraits(ImpedanceTraits):
    loss: Small | None = None
    pressure_coefficient: Annotated[float, reads("1/Pa")] | None = None


class CalculableTraits(CapacitorTraits):
    diagonal_difference: Small = 2e-5
    guard_spread: Annotated[Metres, Field(ge=0)] = 3e-7  # σ of where its guard stops


class ResistorTraits(ImpedanceTraits):
    time_constant: Seconds | None = None


class OneBridge(Model):
    """[bridges.NAME], which takes from [bridge] whatever it leaves out."""

    # The detector's input. By default, those of the reference bridge for the balance that is wired.
    sensitivity: Size | None = None  # for an imbalance of 1e-6
    noise: Size | None = None  # in each component, for 1 s of averaging
    offset: Size | None = None
    gain_spread: Annotated[Ratio, Field(ge=0, lt=1)] = 0.3  # half-width, on all three; the phase is any
    ratio_error: Small | None = None  # by default, drawn about what the campaign states
    ratio_error_quadrature: Small | None = None
    ratio_error_per_volt: Annotated[float, reads("1/V")] | None = None
    asymmetry: Small = 2e-7  # the error that reversal takes out
    injection_gain_error: Ratio | None = None
    injection_phase_error: Ratio | None = None  # radians
    injection_spread: Spread = 2e-5  # σ of either, where it is not given
    swapped_quadrature: bool = False  # the injection's quadrature part has the wrong sign
    auxiliary_effect: Annotated[float, reads("1/V"), Field(gt=0)] = 2e-6  # on the main balance
    auxiliary_loop: Spread = 0.004  # the part of a main imbalance that comes back through an auxiliary one


class BridgeTraits(OneBridge):
    # These are just as stated. The rest are drawn about what is stated, with its uncertainty.
    exact: list[Stated] = Field(default_factory=lambda: ["certificates", "leads"])


class Front(NamedTuple):
    """What a detector sees of one balance, in volts."""

    sensitivity: float
    noise: float
    offset: float


# PTB's figures in the report of CCEM-K4.2017, by the smaller capacitor; 0 is the quadrature bridge.
REFERENCE_BRIDGE = {
    0.0: Front(1.2e-6, 6.6e-9 * math.sqrt(120), 3e-9),
    1e-9: Front(3.48e-6, 7.9e-9 * math.sqrt(120), 2.5e-9),
    1e-10: Front(17.3e-6, 9.8e-9 * math.sqrt(90), 20e-9),
    1e-11: Front(28.1e-6, 16e-9 * math.sqrt(60), 30e-9),
}
