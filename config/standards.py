"""The standards that a station lists, each with its rating."""

import math
from datetime import date
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from .quantities import (
    Celsius,
    Farads,
    Hertz,
    Kelvins,
    Level,
    Ohms,
    Ratio,
    Seconds,
    Volts,
    VoltsOrAmperes,
    reads,
    writes,
)  # fmt: skip
from .tomlfile import Model

# Ohms. The last is h / e², exact since 2019.
VON_KLITZING = {
    "R_K-90": 25812.807,
    "CODATA-2014": 25812.8074555,
    "exact": 6.62607015e-34 / 1.602176634e-19**2,
}
FARADS_PER_METRE = 8.8541878188e-12 * math.log(2) / math.pi  # Thompson and Lampard; ε0 of CODATA 2022

Small = Annotated[Ratio, Field(gt=-0.1, lt=0.1)]
SmallU = Annotated[Ratio, Field(ge=0, lt=0.1)]
PerYear = Annotated[float, reads("1/year"), writes("1/year"), Field(gt=-0.01, lt=0.01)]
Metres = Annotated[float, reads("m"), writes("m")]


class Standard(Model):
    kind: str
    rated: VoltsOrAmperes  # rms; no level above it ever reaches the wire
    serial: str | None = None
    certificate: str | None = None  # a table, relative to the station file
    range: str | None = None  # the one in use, where its certificate has several
    due: Annotated[date, Field(strict=False)] | None = None  # when the certificate runs out
    # The certificate holds on this date, and `drift` runs from then.
    calibrated: Annotated[date, Field(strict=False)] | None = None
    drift: PerYear | None = None
    u_drift: Annotated[PerYear, Field(ge=0)] | None = None

    @model_validator(mode="after")
    def _drift_is_whole(self) -> Self:
        if (self.drift, self.u_drift) != (None, None) and None in (self.drift, self.u_drift, self.calibrated):
            raise ValueError(
                "a drift needs all of drift, u_drift, and calibrated, the date that it runs from"
            )
        return self


class ThermalConverter(Standard):
    """A thermal converter, or an electronic transfer standard, whose `exponent` is 1."""

    kind: Literal["thermal-converter"]  # pyright: ignore[reportIncompatibleVariableOverride]
    output: Annotated[Volts, Field(gt=0)]  # at the rated input
    resistance: Annotated[Ohms, Field(gt=0)]
    exponent: Annotated[float, Field(ge=0.9, le=2.1)] | None = None  # nominal; it is still measured


class Shunt(Standard):
    kind: Literal["shunt"]  # pyright: ignore[reportIncompatibleVariableOverride]
    resistance: Annotated[Ohms, Field(gt=0)]

    @field_validator("rated")
    @classmethod
    def _is_a_current(cls, rated: Level) -> Level:
        if rated.unit != "A":
            raise ValueError("a shunt is rated in amperes")
        return rated


class Cable(Model):
    """The totals of a uniform coaxial line."""

    resistance: Annotated[Ohms, Field(ge=0, le=100)] = 0.0
    inductance: Annotated[float, reads("H"), writes("H"), Field(ge=0, le=1e-3)] = 0.0
    capacitance: Annotated[Farads, Field(ge=0, le=1e-7)] = 0.0


class Lead(Cable):
    """From the bridge to one port: a `cable`, then these as a lumped series impedance and a shunt."""

    cable: Cable | None = None


class Leads(Model):
    high: Lead = Field(default_factory=Lead)
    low: Lead = Field(default_factory=Lead)
    terminal_pairs: Literal[2, 4] = 2  # with 4, the standard's own current drops nothing in them
    # With four terminal-pairs: the end of its leads at which the defining conditions are met.
    defined_at: Literal["standard", "bridge"] = "standard"
    u: Annotated[Ratio, Field(ge=0, le=1)] = 0.1  # as a part of the correction

    @model_validator(mode="after")
    def _definition_fits(self) -> Self:
        if self.defined_at == "bridge" and self.terminal_pairs != 4:
            raise ValueError("defined_at belongs to terminal_pairs = 4")
        return self


class TemperatureCoefficient(Model):
    value: Annotated[float, reads("1/K"), writes("1/K"), Field(gt=-1e-3, lt=1e-3)]
    u: Annotated[float, reads("1/K"), writes("1/K"), Field(ge=0, lt=1e-3)]
    at: Celsius = 23.0  # where the standard's value is defined, as below


class VoltageCoefficient(Model):
    value: Annotated[float, reads("1/V"), writes("1/V"), Field(gt=-1e-3, lt=1e-3)]
    u: Annotated[float, reads("1/V"), writes("1/V"), Field(ge=0, lt=1e-3)]
    at: Annotated[Volts, Field(gt=0)]


class FrequencyCoefficient(Model):
    value: Annotated[float, reads("1/Hz"), writes("1/Hz"), Field(gt=-1e-6, lt=1e-6)]
    u: Annotated[float, reads("1/Hz"), writes("1/Hz"), Field(ge=0, lt=1e-6)]
    at: Annotated[Hertz, Field(ge=0)]


class Thermometer(Model):
    """A standard's own. With a `resistance` it is read in ohms, and the value is defined at that reading."""

    resistance: Annotated[Ohms, Field(gt=0)] | None = None
    slope: Annotated[float, reads("Ω/K"), writes("Ω/K")] | None = None
    u: Annotated[Kelvins, Field(ge=0, le=10)] = 0.0  # of the standard's temperature, as it shows it

    @model_validator(mode="after")
    def _scale_is_whole(self) -> Self:
        if (self.resistance is None) != (self.slope is None) or self.slope == 0:
            raise ValueError('give both resistance and a slope, like "0.1 Ω/K", or neither to read it in °C')
        return self


class Impedance(Standard):
    """An arm of a bridge."""

    leads: Leads | None = None
    temperature_coefficient: TemperatureCoefficient | None = None
    voltage_coefficient: VoltageCoefficient | None = None
    frequency_coefficient: FrequencyCoefficient | None = None
    thermometer: Thermometer | None = None
    instability: SmallU | None = None  # u of its change between two balances
    calibration: str | None = None  # standards that name the same one share their values' error
    u_calibration: SmallU | None = None  # the part that they share; by default all of it

    @model_validator(mode="after")
    def _keys_have_a_use(self) -> Self:
        if self.thermometer and not self.temperature_coefficient:
            raise ValueError("a thermometer needs a temperature_coefficient to correct with")
        if self.u_calibration is not None and not self.calibration:
            raise ValueError("u_calibration is shared with other standards; name their `calibration`")
        return self


class Capacitance(Impedance):
    nominal: Annotated[Farads, Field(gt=0)]
    loss: Small | None = None  # tan δ, where it is known
    u_loss: SmallU | None = None

    @field_validator("rated")
    @classmethod
    def _is_a_voltage(cls, rated: Level) -> Level:
        if rated.unit != "V":
            raise ValueError("a capacitor is rated in volts")
        return rated

    @model_validator(mode="after")
    def _loss_is_whole(self) -> Self:
        if (self.loss is None) != (self.u_loss is None):
            raise ValueError("give both loss and u_loss, or neither")
        return self


class Capacitor(Capacitance):
    kind: Literal["capacitor"]  # pyright: ignore[reportIncompatibleVariableOverride]


class CalculableCapacitor(Capacitance):
    """It stands for the change of capacitance over the travel of its guard electrode, in vacuum."""

    kind: Literal["calculable-capacitor"]  # pyright: ignore[reportIncompatibleVariableOverride]
    travel: Annotated[Metres, Field(gt=0)]
    u_travel: Annotated[Metres, Field(gt=0)]
    u_imperfections: SmallU = 0.0  # relative: of all that the theorem leaves out
    # With these it is balanced in both positions, and its travel is read in fringes.
    guard_in: Annotated[Farads, Field(gt=0)] | None = None  # nominal; out, it has `nominal` more
    wavelength: Annotated[Metres, Field(gt=1e-7, lt=1e-4)] | None = None  # in vacuum
    diagonals: Literal[1, 2] = 2  # pairs of opposite bars that are balanced

    @property
    def deviation(self) -> float:
        return FARADS_PER_METRE * self.travel / self.nominal - 1

    @model_validator(mode="after")
    def _travel_fits(self) -> Self:
        if abs(self.deviation) > 0.01:
            made = FARADS_PER_METRE * self.travel * 1e12
            raise ValueError(
                f"this travel makes {made:.6g} pF, over 1 % from the nominal; correct one of them"
            )
        if (self.guard_in is None) != (self.wavelength is None):
            raise ValueError("give both guard_in and wavelength, or neither")
        if self.guard_in and self.certificate:
            raise ValueError("in two positions its value comes from the fringes; leave out the certificate")
        return self


class DcValue(Model):
    value: Small
    u: Annotated[SmallU, Field(gt=0)]
    dof: Annotated[float, Field(ge=1)] | None = None  # None is infinite


class AcDcChange(Model):
    """Of a calculable resistor: R(f) / R(0) = 1 + value (f / at)^exponent."""

    value: Small
    u: SmallU
    at: Annotated[Hertz, Field(gt=0)]
    exponent: Annotated[float, Field(ge=0.5, le=4)] = 2.0


class Resistor(Impedance):
    kind: Literal["resistor"]  # pyright: ignore[reportIncompatibleVariableOverride]
    resistance: Annotated[Ohms, Field(gt=0)]  # the nominal, that its certificate deviates from
    time_constant: Annotated[Seconds, Field(gt=-1e-6, lt=1e-6)] | None = None  # Z = R (1 + jωτ)
    u_time_constant: Annotated[Seconds, Field(ge=0, lt=1e-6)] | None = None
    dc: DcValue | None = None  # its deviation, as measured at dc
    ac_dc: AcDcChange | None = None

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.ac_dc and self.frequency_coefficient:
            raise ValueError("give ac_dc or frequency_coefficient, not both")
        if self.dc and self.certificate:
            raise ValueError("give its value as `dc` or by a certificate, not both")
        if (self.time_constant is None) != (self.u_time_constant is None):
            raise ValueError("give both time_constant and u_time_constant, or neither")
        return self


class QuantumHall(Impedance):
    kind: Literal["quantum-hall"]  # pyright: ignore[reportIncompatibleVariableOverride]
    plateau: Annotated[int, Field(ge=1, le=12)] = 2
    von_klitzing: Literal["exact", "CODATA-2014", "R_K-90"] = "exact"

    @property
    def resistance(self) -> float:
        """The nominal, which by custom is that of 1990."""
        return VON_KLITZING["R_K-90"] / self.plateau

    @property
    def deviation(self) -> float:
        return VON_KLITZING[self.von_klitzing] / VON_KLITZING["R_K-90"] - 1


KINDS: dict[str, type[Standard]] = {
    "thermal-converter": ThermalConverter,
    "shunt": Shunt,
    "capacitor": Capacitor,
    "calculable-capacitor": CalculableCapacitor,
    "resistor": Resistor,
    "quantum-hall": QuantumHall,
}
