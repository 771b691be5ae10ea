"""The bench file's tables for ac-dc circuits: [standards.NAME] and [wiring]."""

from typing import Annotated, NamedTuple

from pydantic import Field, PlainValidator

from ...config.quantities import Hertz, Ohms, Ratio, Volts, VoltsOrAmperes, parse_quantity, reads
from ...config.standards import InputCapacitance, Metres, ThermalConverter
from ...config.tomlfile import Model
from ..traits import Duration, Lag, Small, Spread

Curve = tuple[tuple[float, float], ...]  # (frequency, difference), by rising frequency
Resistance = Annotated[Ohms, Field(gt=0)]


def _difference(written: object) -> float:
    if isinstance(written, bool) or not isinstance(written, str | int | float):
        raise ValueError('write a difference like "3 µV/V", or a table like { "1 kHz" = "3 µV/V" }')
    value = parse_quantity(written, "") if isinstance(written, str) else float(written)
    if not abs(value) < 0.5:
        raise ValueError(f'{written} is a difference of 50 % or more; write it like "3 µV/V"')
    return value


def _curve(written: object) -> Curve:
    if not isinstance(written, dict) or not written:
        return ((0.0, _difference(written)),)  # pyright: ignore[reportUnknownArgumentType]
    table: dict[str, object] = written  # pyright: ignore[reportUnknownVariableType]
    return tuple(sorted((parse_quantity(key, "Hz"), _difference(value)) for key, value in table.items()))


Differences = Annotated[Curve | None, PlainValidator(_curve)]


class ShuntTraits(Model):
    """What is left as None comes from the station."""

    rated: VoltsOrAmperes | None = None
    resistance: Resistance | None = None
    difference: Differences = None  # by default its certificate, or else a curve drawn from its name
    level_dependence: Ratio = 0.0  # added to the difference at the rating; it goes as the power
    burn_out: Annotated[Ratio, Field(ge=1)] = 1.1  # as a part of the rating
    insulation_resistance: Resistance = 5e9


class Mount(Model):
    """A further slow tail."""

    size: Annotated[Ratio, Field(ge=0, le=0.1)]
    time_constant: Lag


class ConverterTraits(ShuntTraits):
    """What is left as None comes from the station, or else from the converter's Build."""

    output: Annotated[Volts, Field(gt=0)] | None = None  # at the rated input
    range_differences: dict[str, Differences] = Field(default_factory=dict[str, Curve | None])
    capacitance: InputCapacitance | None = None
    exponent: Annotated[float, Field(ge=0.5, le=3)] | None = None
    time_constant: Lag | None = None
    tail: Annotated[Ratio, Field(ge=0, le=0.5)] | None = None  # its part of a step
    tail_time_constant: Lag | None = None
    mounts: Annotated[list[Mount], Field(max_length=4)] = Field(default_factory=list[Mount])
    bead_time_constant: Lag | None = None  # a further lag, in series
    nonlinear_loss: Annotated[Ratio, Field(ge=0, le=0.2)] = 0.0  # its share of the loss at the rating
    reversal_error: Annotated[Ratio, Field(ge=-0.1, le=0.1)] | None = None
    reversal_time_constant: Lag | None = None  # by default the reversal error is there at once
    # Parts of `difference` that take time to appear.
    thomson: Small = 0.0
    thomson_time_constant: Lag = 0.3
    peltier: Small = 0.0
    peltier_time_constant: Lag = 4.0
    ac_heating: Differences = None
    ac_heating_time_constant: Lag = 120.0
    # Referred to the input.
    random_walk: Spread = 1e-7  # in 1 s
    flicker: Spread = 0.0  # 1/f noise: σ in each decade
    drift: Ratio | None = None  # in a minute; by default drawn
    drift_spread: Spread = 3e-6
    temperature_coefficient: Annotated[float, reads("1/K")] = -1e-5
    ripple: bool = True
    thermocouple_resistance: Resistance | None = None
    open_heater: bool = False
    heater_opens_at: Duration | None = None  # from the start of the bench


class WiringTraits(Model):
    swapped_meters: bool = False
    tee: Ratio = 0.0  # what it adds to the test standard's difference at `tee_frequency`
    tee_frequency: Annotated[Hertz, Field(gt=0)] = 1e8
    amplifier_difference: Differences = None
    arms: dict[str, Annotated[Metres, Field(ge=0)]] = Field(default_factory=dict[str, float])  # of the tee
    # The operator's slips, by converter: whatever is asked for, it stays so. "" is no resistor at all.
    wrong_range: dict[str, str] = Field(default_factory=dict[str, str])
    wrong_resistor: dict[str, str] = Field(default_factory=dict[str, str])
    amplifier_left_in: bool = False


class Build(NamedTuple):
    """The typical figures of one kind of converter."""

    name: str
    exponent: float
    time_constant: float
    tail: float
    tail_time_constant: float
    reversal_error: float
    thermocouple_resistance: float


MULTIJUNCTION = Build("multijunction", 1.99, 1.4, 0.01, 25.0, 5e-6, 1e4)
SINGLE_JUNCTION = Build("single junction", 1.80, 2.5, 0.02, 30.0, 1e-4, 8.0)
ELECTRONIC = Build("electronic", 1.0, 1.0, 0.001, 20.0, 1e-5, 30.0)


def build_of(standard: ThermalConverter) -> Build:
    if standard.exponent is not None and standard.exponent < 1.2:
        return ELECTRONIC
    return MULTIJUNCTION if standard.output >= 0.025 else SINGLE_JUNCTION
