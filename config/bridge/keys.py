"""The keys of a `bridge` measure. A balance takes each from itself, else its bridge, else the measure."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from ..capacitance.keys import CapacitanceKeys, CapacitorName, Frequency, repeated
from ..measure import instrument, standard
from ..quantities import Hertz, Ratio, Seconds, Volts, reads, writes
from ..standards import Small, SmallU
from ..tomlfile import Model

MOST_BALANCES = 100
# For a winding with taps 0 to 11. These four fix the error of tap 1.
PLACINGS = [[0, 1, 2], [0, 2, 4], [2, 4, 6], [1, 6, 11]]


def _listed(written: object) -> object:
    return [written] if isinstance(written, str) else written


def _placings(written: object) -> object:
    return PLACINGS if written is True else written


ImpedanceName = Annotated[str, standard("capacitor", "calculable-capacitor", "resistor", "quantum-hall")]
ResistorName = Annotated[str, standard("resistor", "quantum-hall")]
LoggerName = Annotated[str, instrument("room-logger")]
Group = Annotated[list[ImpedanceName], BeforeValidator(_listed), Field(min_length=1, max_length=100)]
Placing = Annotated[list[Annotated[int, Field(ge=0)]], Field(min_length=3, max_length=3)]
_TRIPLES = {"type": "array", "items": {"type": "array", "items": {"type": "integer"}}}
Placings = Annotated[
    list[Placing],
    BeforeValidator(_placings),
    Field(min_length=1, max_length=50),
    WithJsonSchema({"anyOf": [{"const": True}, _TRIPLES]}),
]
Positive = Annotated[float, Field(gt=0)]
Averaging = Annotated[Seconds, Field(ge=0, le=86400)]
PerVolt = Annotated[float, reads("1/V"), writes("1/V"), Field(gt=-1e-5, lt=1e-5)]


class Conditions(Model):
    """Keys that a balance or a bridge may give for itself."""

    level: Annotated[Volts, Field(gt=0)] | None = None  # across the smaller admittance
    gain: Positive | None = None  # from the source to that level
    injection_ratio: float | None = None
    integration: Annotated[Averaging, Field(gt=0)] | None = None
    offset_time: Averaging | None = None
    reverse: bool | None = None


class OwnConditions(Conditions):
    frequency: Annotated[Hertz, Field(ge=0)] | None = None
    ratio: Annotated[float, Field(ge=1, le=1e6)] | None = None  # by default, that of the nominal values
    budget: str | None = None  # of terms that add to ln(1 + Δ)


class ArmEntry(Model):
    standard: ImpedanceName
    tap: str
    guard: Literal["in", "out"] | None = None  # of a calculable capacitor


class BalanceEntry(OwnConditions):
    bridge: str | None = None
    compare: Annotated[list[Group], Field(min_length=2, max_length=2)] | None = None
    substitute: Annotated[list[ImpedanceName], Field(min_length=2, max_length=100)] | None = None
    buffer: ImpedanceName | None = None
    permute: Annotated[list[ImpedanceName], Field(min_length=3, max_length=21)] | None = None
    quadrature: Annotated[list[CapacitorName], Field(min_length=2, max_length=2)] | None = None
    resistors: Annotated[list[ResistorName], Field(min_length=2, max_length=2)] | None = None
    arms: Annotated[list[ArmEntry], Field(min_length=2, max_length=21)] | None = None
    straddle: Placings | None = None
    bootstrap: bool = False

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        kinds = ("compare", "substitute", "permute", "quadrature", "arms", "straddle", "bootstrap")
        if sum(bool(getattr(self, kind)) for kind in kinds) != 1:
            raise ValueError(f"give one of {', '.join(kinds[:-1])} and {kinds[-1]}")
        if bool(self.substitute) != bool(self.buffer):
            raise ValueError("substitute and buffer go together")
        if bool(self.quadrature) != bool(self.resistors):
            raise ValueError("quadrature and resistors go together")
        others = [*(self.resistors or ()), *(arm.standard for arm in self.arms or ())]
        for first, second in self.pairs() or [([], [])]:
            if twice := repeated([*first, *second, *others]):
                raise ValueError(f'"{twice}" cannot stand in two places of one bridge')
        for low, middle, high in self.straddle or ():
            if not 0 < middle - low == high - middle:
                raise ValueError("a placing is three rising taps, of which the second lies midway")
        return self

    def pairs(self) -> list[tuple[list[str], list[str]]]:
        """The two arms of each balance, for the kinds that have two."""
        if self.compare:
            return [(self.compare[0], self.compare[1])]
        if self.permute:
            return [(self.permute[:n] + self.permute[n + 1 :], [each]) for n, each in enumerate(self.permute)]
        if self.quadrature:
            return [(self.quadrature[:1], self.quadrature[1:])]
        return [([each], [self.buffer or ""]) for each in self.substitute or ()]


class RatioError(Model):
    """δ(V) = value + per_volt (V − at). What is left out is for the balances to measure."""

    value: Small | None = None
    u: Annotated[SmallU, Field(gt=0)] | None = None
    dof: Annotated[float, Field(ge=1)] | None = None  # None is infinite
    # It enters the loss alone. Left out, it is taken to be that of any good transformer.
    quadrature: Small = 0.0
    u_quadrature: Annotated[SmallU, Field(gt=0)] = 1e-6
    at: Annotated[Volts, Field(gt=0)] | None = None
    per_volt: PerVolt | None = None
    u_per_volt: Annotated[PerVolt, Field(gt=0)] | None = None
    budget: str | None = None  # of how δ in use differs from δ as calibrated

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        for value, u in (("value", "u"), ("per_volt", "u_per_volt")):
            if (getattr(self, value) is None) != (getattr(self, u) is None):
                raise ValueError(f"give both {value} and {u}, or neither if the balances measure it")
        if self.per_volt is not None and self.value is not None and self.at is None:
            raise ValueError('give the level at which the value holds, like at = "37 V"')
        return self


def _error_or_name(written: object) -> object:
    return {"same_as": written} if isinstance(written, str) else written


class OwnRatioError(RatioError):
    same_as: str | None = None  # a bridge with the same transformer, or a key of `ratio_errors`

    @model_validator(mode="after")
    def _is_one_or_the_other(self) -> Self:
        if self.same_as and len(self.model_dump(exclude_defaults=True)) > 1:
            raise ValueError("a ratio error that is the same as another has no figures of its own")
        return self


ErrorOrName = Annotated[OwnRatioError, BeforeValidator(_error_or_name)]


class Tap(Model):
    ratio: Annotated[float, Field(ge=-1e6, le=1e6)]  # its voltage, where that of the unit tap is −1
    ratio_error: ErrorOrName | None = None

    @model_validator(mode="after")
    def _is_a_tap(self) -> Self:
        if not self.ratio:
            raise ValueError("an arm on the common point carries no current; give a ratio other than 0")
        if self.ratio == -1 and self.ratio_error:
            raise ValueError("the tap at -1 is the unit of the others, and has no error of its own")
        return self


class Dials(Model):
    range: Positive = 1.0  # each reads from minus this to plus this
    resolution: Positive
    quadrature: float = 1.0  # what a unit of the quadrature dial does, as a part of the in-phase dial's
    u: Positive | None = None  # of a null that the operator finds; by default, from how its repeats scatter

    @model_validator(mode="after")
    def _can_be_turned(self) -> Self:
        if not 1e-12 * self.range <= self.resolution <= self.range / 100 or not self.quadrature:
            raise ValueError(
                "the resolution lies between 1e-12 and 1e-2 of the range, and quadrature is not 0"
            )
        return self


class Auxiliary(Model):
    """A Wagner, Kelvin or current balance. With no instruments of its own, the operator nulls it."""

    name: str
    detector: Annotated[str, instrument("detector")] | None = None
    injection: Annotated[str, instrument("injection")] | None = None

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if bool(self.detector) != bool(self.injection):
            raise ValueError("give both a detector and an injection, or neither if it is nulled by hand")
        return self


class Apparatus(Model):
    """What a bridge is made of. A measure gives these for all of its bridges."""

    source: Annotated[str, instrument("source")] | None = None
    detector: Annotated[str, instrument("detector")] | None = None
    injection: Annotated[str, instrument("injection")] | None = None
    dials: Dials | None = None
    auxiliaries: Annotated[list[Auxiliary], Field(max_length=8)] | None = None
    switch: Annotated[str, instrument("switch")] | None = None
    manual: bool = False  # the operator finds the null, and types the dials
    injection_arm: Literal["high", "low"] | None = None
    injection_phase: Annotated[float, reads("deg"), writes("deg"), Field(ge=-180, le=180)] | None = None
    u_injection: Annotated[Ratio, Field(ge=0, le=0.2)] | None = None  # of gain, and of phase in radians


class BridgeEntry(Apparatus, OwnConditions):
    ratio_error: ErrorOrName | None = None
    taps: dict[str, Tap] = Field(default_factory=dict[str, Tap], max_length=50)


class Readout(Model):
    """Where a standard's thermometer is read. With no instrument, the operator types it."""

    instrument: LoggerName | None = None
    channel: Annotated[int, Field(ge=1)] | None = None


class BridgeKeys(CapacitanceKeys, Conditions, Apparatus):
    counter: Annotated[str, instrument("counter")] | None = None
    frequency: Frequency
    u_frequency: SmallU | None = None  # relative: of the counter's time base, or else the source's
    bridges: dict[str, BridgeEntry] = Field(default_factory=dict[str, BridgeEntry], max_length=MOST_BALANCES)
    balances: Annotated[list[BalanceEntry], Field(min_length=1, max_length=MOST_BALANCES)]
    reference: Group | None = None  # with several, their mean is what is known
    ratio_errors: dict[str, RatioError] = Field(default_factory=dict[str, RatioError])  # like "10:1"
    # To be reported.
    ratios: list[Annotated[list[ImpedanceName], Field(min_length=2, max_length=2)]] = Field(
        default_factory=list[list[str]], max_length=100
    )
    means: dict[str, Group] = Field(default_factory=dict[str, list[str]], max_length=100)
    thermometers: dict[str, Readout] = Field(default_factory=dict[str, Readout])  # by standard
    routes: dict[str, str] = Field(default_factory=dict[str, str])  # by balance; by default its own name
    repeats: Annotated[int, Field(ge=1, le=10_000)] = 1  # mirrored rounds
    settle: Averaging = 5.0  # after the bridge is energised
    time_constant: Annotated[Seconds, Field(ge=1e-3, le=30)] = 0.1  # of the detector, during the search
    tolerance: Annotated[Ratio, Field(ge=1e-12, le=1e-3)] = 3e-8
    most_settings: Annotated[int, Field(ge=3, le=100)] = 12
    close_within: Annotated[Ratio, Field(ge=0, le=1e-3)] = 3e-8
    unmeasured_within: Annotated[Ratio, Field(ge=0, le=1e-2)] = 5e-5  # of nominal: what no balance fixes

    def transformers(self) -> dict[str, RatioError]:
        """All that is stated of ratio errors, by the names that `transformer_of` gives."""
        stated = dict(self.ratio_errors)
        for name, bridge in self.bridges.items():
            for tap, owner in ((None, bridge), *bridge.taps.items()):
                if owner.ratio_error and not owner.ratio_error.same_as:
                    stated[self.transformer_of(name, tap)] = owner.ratio_error
        return stated

    def transformer_of(self, bridge: str, tap: str | None = None) -> str:
        """The name of the ratio error of a named bridge, or of one of its taps."""
        own = (self.bridges[bridge].taps[tap] if tap else self.bridges[bridge]).ratio_error
        return (own and own.same_as) or (f"{bridge}, tap {tap}" if tap else bridge)
