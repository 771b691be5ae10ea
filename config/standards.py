"""The standards that a station lists, each with its rating."""

import math
from datetime import date
from typing import Annotated, Any, Literal, Self, cast

from pydantic import Field, field_validator, model_validator

from .errors import suggest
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
    parse_quantity,
    reads,
    writes,
)  # fmt: skip
from .tables.labels import range_name, same_name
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
InputCapacitance = Annotated[Farads, Field(ge=0, le=1e-9)]


class Standard(Model):
    kind: str
    rated: VoltsOrAmperes  # rms; no level above it ever reaches the wire
    serial: str | None = None
    maker: str | None = None
    model: str | None = None
    owner: str | None = None  # where it is not the laboratory's own
    certificate_number: str | None = None  # of its present certificate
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


class Range(Model):
    """One range of a converter. Its rating is by default its label, and the rest the converter's."""

    rated: VoltsOrAmperes | None = None
    output: Annotated[Volts, Field(gt=0)] | None = None
    resistance: Annotated[Ohms, Field(gt=0)] | None = None
    capacitance: InputCapacitance | None = None


class ThermalConverter(Standard):
    """A thermal converter, or an electronic transfer standard, whose `exponent` is 1.

    With `ranges`, its own rating, output and resistance are those of the highest.
    """

    kind: Literal["thermal-converter"]  # pyright: ignore[reportIncompatibleVariableOverride]
    output: Annotated[Volts, Field(gt=0)]  # at the rated input
    resistance: Annotated[Ohms, Field(gt=0)]
    exponent: Annotated[float, Field(ge=0.9, le=2.1)] | None = None  # nominal; it is still measured
    capacitance: InputCapacitance | None = None  # at its connector, for the correction of a tee
    u_capacitance: InputCapacitance | None = None
    ranges: Annotated[dict[str, Range], Field(max_length=50)] = Field(default_factory=dict[str, Range])

    @model_validator(mode="before")
    @classmethod
    def _ranges_are_whole(cls, written: Any) -> Any:
        table = cast(dict[str, Any], written) if isinstance(written, dict) else {}
        listed: Any = table.get("ranges")
        if not (isinstance(listed, dict) and listed):
            return cast(Any, written)
        ranges: dict[str, dict[str, Any]] = {}
        for label, own in cast(dict[str, Any], listed).items():
            if not isinstance(own, dict):
                raise ValueError(f'write the range "{label}" as a table, like {{ resistance = "10 MΩ" }}')
            if any(same_name(range_name(label), range_name(other)) for other in ranges):
                raise ValueError(f'the range "{label}" is listed twice')
            whole: dict[str, Any] = {key: table[key] for key in Range.model_fields if key in table}
            whole |= {"rated": label} if _rating(label) else {}
            ranges[label] = whole = whole | cast(dict[str, Any], own)
            if lacking := [key for key in ("rated", "output", "resistance") if key not in whole]:
                raise ValueError(f'the range "{label}" needs `{lacking[0]}`; give it there, or once for all')
        ranges = dict(sorted(ranges.items(), key=lambda each: _rating(each[1]["rated"])))
        *_, highest = ranges.values()
        if "rated" in table and 0 < _rating(table["rated"]) < _rating(highest["rated"]):
            raise ValueError(
                "a range is rated above the whole; with `ranges`, leave out the standard's `rated`"
            )
        return table | {key: highest[key] for key in ("rated", "output", "resistance")} | {"ranges": ranges}

    @field_validator("ranges")
    @classmethod
    def _in_one_unit(cls, ranges: dict[str, Range]) -> dict[str, Range]:
        if len({each.rated.unit for each in ranges.values() if each.rated}) > 1:
            raise ValueError("some are rated in volts and some in amperes; list them as two standards")
        return ranges

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.range and self.ranges:
            self.label(self.range)
        if self.u_capacitance is None and any(each.capacitance for each in (self, *self.ranges.values())):
            raise ValueError("give u_capacitance with a capacitance")
        return self

    def label(self, written: str) -> str:
        """Of one of its ranges, however that is spelled. Raises ValueError."""
        if not self.ranges:
            raise ValueError("it has no `ranges` in the station")
        if found := [each for each in self.ranges if same_name(range_name(each), range_name(written))]:
            return found[0]
        raise ValueError(f'it has no range "{written}"; {suggest(written, self.ranges)}')

    def on_range(self, label: str | None) -> Self:
        """As an ordinary converter. One that has lost the range since the run began stays as it is."""
        if label not in self.ranges:
            return self
        own = {key: value for key, value in self.ranges[label] if value is not None}
        return self.model_copy(update={**own, "range": label, "ranges": {}})


def _rating(written: object) -> float:
    """0 for what is no level, such as the label "high"."""
    try:
        return parse_quantity(
            range_name(str(written)), "A" if range_name(str(written)).endswith("A") else "V"
        )
    except ValueError:
        return 0.0


class MeterStandard(ThermalConverter):
    """A voltmeter that is itself an ac-dc standard. Its driver gives the ranges, and sets them."""

    kind: Literal["acdc-meter"]  # pyright: ignore[reportIncompatibleVariableOverride]
    instrument: str

    def top_below(self, label: str | None) -> float:
        """Of the next lower range, or 0."""
        top = self.on_range(label).rated.value
        return max(
            (each for own in self.ranges if (each := self.on_range(own).rated.value) < top), default=0.0
        )


class RangeResistor(Standard):
    """In series with a converter. It is `rated` for the voltage across the two."""

    kind: Literal["range-resistor"]  # pyright: ignore[reportIncompatibleVariableOverride]
    resistance: Annotated[Ohms, Field(gt=0)]
    certified_with: str | None = None  # the converter, where its certificate is that of the two together

    @field_validator("rated")
    @classmethod
    def _is_a_voltage(cls, rated: Level) -> Level:
        if rated.unit != "V":
            raise ValueError("a range resistor is rated in volts, across itself and its converter")
        return rated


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
    nominal_unknown: bool = False  # `nominal` gives only its ratio to the others, as in an import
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
    "acdc-meter": MeterStandard,
    "range-resistor": RangeResistor,
    "shunt": Shunt,
    "capacitor": Capacitor,
    "calculable-capacitor": CalculableCapacitor,
    "resistor": Resistor,
    "quantum-hall": QuantumHall,
}
