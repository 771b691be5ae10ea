"""The standards that a station lists, each with its rating."""

import math
from datetime import date
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from .quantities import Farads, Level, Ohms, Ratio, Seconds, Volts, VoltsOrAmperes, reads, writes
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


class Lead(Model):
    """The cable to one port: a series impedance, then a shunt capacitance that includes the port's own."""

    resistance: Annotated[Ohms, Field(ge=0, le=100)] = 0.0
    inductance: Annotated[float, reads("H"), writes("H"), Field(ge=0, le=1e-3)] = 0.0
    capacitance: Annotated[Farads, Field(ge=0, le=1e-7)] = 0.0


class Leads(Model):
    high: Lead = Field(default_factory=Lead)
    low: Lead = Field(default_factory=Lead)
    terminal_pairs: Literal[2, 4] = 2  # with 4, the standard's own current drops nothing in them
    u: Annotated[Ratio, Field(ge=0, le=1)] = 0.1  # as a part of the correction


class Impedance(Standard):
    """An arm of a bridge."""

    leads: Leads | None = None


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
        return self


class Resistor(Impedance):
    kind: Literal["resistor"]  # pyright: ignore[reportIncompatibleVariableOverride]
    resistance: Annotated[Ohms, Field(gt=0)]  # the nominal, that its certificate deviates from
    time_constant: Annotated[Seconds, Field(gt=-1e-6, lt=1e-6)] | None = None  # Z = R (1 + jωτ)
    u_time_constant: Annotated[Seconds, Field(ge=0, lt=1e-6)] | None = None

    @model_validator(mode="after")
    def _time_constant_is_whole(self) -> Self:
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
