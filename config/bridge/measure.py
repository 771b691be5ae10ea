"""The keys of a `bridge` measure: the balances of a coaxial bridge, and what is known beforehand."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from ..capacitance.keys import (
    CapacitanceKeys,
    CapacitorName,
    Frequency,
    nominal_of,
    reference_problem,
    repeated,
)
from ..certificate import Certificate
from ..circuit import Circuit, Feed, Load, Output
from ..measure import Problem, instrument, standard
from ..quantities import Ratio, Seconds, Volts, format_quantity, reads, writes
from ..standards import CalculableCapacitor, Small, SmallU
from ..station import Station
from ..tomlfile import Model
from .circuit import Balance, BridgeCircuit, Position
from .network import Equation, Network, RatioErrorOf, equation_of, mean_of

MOST_BALANCES = 100
_FURTHEST = 0.01  # a quadrature bridge this far from its nominal frequency has been given the wrong one


def _listed(written: object) -> object:
    return [written] if isinstance(written, str) else written


Group = Annotated[list[CapacitorName], BeforeValidator(_listed), Field(min_length=1, max_length=100)]
Pair = Annotated[list[CapacitorName], Field(min_length=2, max_length=2)]
Positive = Annotated[float, Field(gt=0)]
Averaging = Annotated[Seconds, Field(ge=0, le=86400)]


class Conditions(Model):
    """Keys that a balance may give for itself, in place of its measure's."""

    level: Annotated[Volts, Field(gt=0)] | None = None  # across the smaller capacitor
    gain: Positive | None = None  # from the source to that level
    injection_ratio: float | None = None
    integration: Annotated[Averaging, Field(gt=0)] | None = None
    offset_time: Averaging | None = None
    reverse: bool | None = None


class BalanceEntry(Conditions):
    compare: Annotated[list[Group], Field(min_length=2, max_length=2)] | None = None
    substitute: Annotated[list[CapacitorName], Field(min_length=2, max_length=100)] | None = None
    buffer: CapacitorName | None = None
    permute: Annotated[list[CapacitorName], Field(min_length=3, max_length=21)] | None = None
    quadrature: Pair | None = None
    resistors: (
        Annotated[
            list[Annotated[str, standard("resistor", "quantum-hall")]], Field(min_length=2, max_length=2)
        ]
        | None
    ) = None

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if sum(map(bool, (self.compare, self.substitute, self.permute, self.quadrature))) != 1:
            raise ValueError("give one of compare, substitute, permute and quadrature")
        if bool(self.substitute) != bool(self.buffer):
            raise ValueError("substitute and buffer go together")
        if bool(self.quadrature) != bool(self.resistors):
            raise ValueError("quadrature and resistors go together")
        for first, second in self.arms():
            if twice := repeated([*first, *second, *(self.resistors or ())]):
                raise ValueError(f'"{twice}" cannot stand in two places of one bridge')
        return self

    def arms(self) -> list[tuple[list[str], list[str]]]:
        if self.compare:
            return [(self.compare[0], self.compare[1])]
        if self.permute:
            return [(self.permute[:n] + self.permute[n + 1 :], [each]) for n, each in enumerate(self.permute)]
        if self.quadrature:
            return [(self.quadrature[:1], self.quadrature[1:])]
        return [([each], [self.buffer or ""]) for each in self.substitute or ()]


class RatioError(Model):
    value: Small
    u: Annotated[SmallU, Field(gt=0)]
    dof: Annotated[float, Field(ge=1)] | None = None  # None is infinite
    # It enters the loss alone. Left out, it is taken to be that of any good transformer.
    quadrature: Small = 0.0
    u_quadrature: Annotated[SmallU, Field(gt=0)] = 1e-6


class Dials(Model):
    range: Positive = 1.0  # each reads from minus this to plus this
    resolution: Positive
    quadrature: float = 1.0  # what a unit of the quadrature dial does, as a part of the in-phase dial's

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


class BridgeMeasure(CapacitanceKeys, Conditions):
    source: Annotated[str, instrument("source")]
    detector: Annotated[str, instrument("detector")]
    injection: Annotated[str, instrument("injection")] | None = None
    dials: Dials | None = None
    auxiliaries: list[Auxiliary] = Field(default_factory=list[Auxiliary], max_length=8)
    counter: Annotated[str, instrument("counter")] | None = None
    frequency: Frequency
    u_frequency: SmallU | None = None  # relative: of the counter's time base, or else the source's
    balances: Annotated[list[BalanceEntry], Field(min_length=1, max_length=MOST_BALANCES)]
    reference: Group | None = None  # with several, their mean is what is known
    ratio_errors: dict[str, RatioError] = Field(
        default_factory=dict[str, RatioError]
    )  # by ratio, like "10:1"
    ratios: list[Pair] = Field(default_factory=list[Pair], max_length=100)  # to be reported
    injection_phase: Annotated[float, reads("deg"), writes("deg"), Field(ge=-180, le=180)] = 0.0
    u_injection: Annotated[Ratio, Field(ge=0, le=0.2)] = 0.01  # of its gain, and of its phase in radians
    repeats: Annotated[int, Field(ge=1, le=10_000)] = 1  # mirrored rounds
    settle: Averaging = 5.0  # after the bridge is energised
    time_constant: Annotated[Seconds, Field(ge=1e-3, le=30)] = 0.1  # of the detector, during the search
    tolerance: Annotated[Ratio, Field(ge=1e-12, le=1e-3)] = 3e-8
    most_settings: Annotated[int, Field(ge=3, le=100)] = 12
    close_within: Annotated[Ratio, Field(ge=0, le=1e-3)] = 3e-8

    def _chosen(self, entry: BalanceEntry, key: str, default: float) -> float:
        given = (getattr(table, key) for table in (entry, self))
        return next((value for value in given if value is not None), default)

    def _balances_of(self, entry: BalanceEntry, station: Station) -> Iterator[Balance]:
        for arms in entry.arms():
            sizes = [sum(nominal_of(station, name) for name in arm) for arm in arms]
            ratio = 1 if entry.resistors else round(max(sizes) / min(sizes))
            large, small = arms[::-1] if ratio > 1 and sizes[0] < sizes[1] else arms
            integration = self._chosen(entry, "integration", 60.0)
            yield Balance(
                tuple(large),
                tuple(small),
                tuple(entry.resistors or ()),
                ratio,
                self._chosen(entry, "level", math.nan),
                self._chosen(entry, "gain", 1.0),
                self._chosen(entry, "injection_ratio", math.nan),
                integration,
                self._chosen(entry, "offset_time", integration),
                bool(self._chosen(entry, "reverse", ratio == 1 and not entry.substitute)),
            )

    def steps(self, station: Station) -> list[Balance]:
        return [balance for entry in self.balances for balance in self._balances_of(entry, station)]

    def positions(self, station: Station) -> list[Position]:
        """The first half of a round. The second is its mirror image."""
        return [
            Position(each, way) for each in self.steps(station) for way in (False, True)[: 1 + each.reverse]
        ]

    def circuit(self, position: Position) -> BridgeCircuit:
        balance = position.balance
        # How long a balance averages is no part of its wiring.
        wiring = position._replace(balance=balance._replace(integration=0.0, offset_time=0.0))
        return BridgeCircuit(
            (Feed(self.source, None, (Output(balance.level, "V", self.frequency),)),),
            tuple(Load(name, share=volts / balance.level) for name, volts in balance.volts.items()),
            counter=self.counter if balance.resistors else None,
            gain=balance.gain,
            position=wiring,
            detector=self.detector,
            injection=self.injection,
            auxiliaries=tuple((each.name, each.detector, each.injection) for each in self.auxiliaries),
            injection_phase=self.injection_phase,
            quadrature_dial=self.dials.quadrature if self.dials else 1.0,
        )

    def circuits(self, station: Station) -> list[Circuit]:
        positions = [each for each in self.positions(station) if math.isfinite(each.balance.level)]
        return list(dict.fromkeys(map(self.circuit, positions)))

    def volts(self, station: Station) -> dict[str, list[float]]:
        """Every standard that is used, with the voltages that it meets, in rising order."""
        met: dict[str, set[float]] = {}
        for balance in self.steps(station):
            for name, volts in balance.volts.items():
                met.setdefault(name, set()).add(float(f"{volts:.9g}"))
        return {name: sorted(volts) for name, volts in met.items()}

    def known(self, station: Station) -> list[list[str]]:
        """The capacitors whose values are known beforehand. Of each group, it is the mean."""
        calculable = [
            [name]
            for name in self.volts(station)
            if isinstance(station.standards[name], CalculableCapacitor) and name not in (self.reference or ())
        ]
        return [*filter(None, [self.reference]), *calculable]

    def network(self, station: Station) -> Network:
        """An equation for each balance, then for each of `known`, then for each of `ratio_errors`."""
        nominals = {name: nominal_of(station, name) for name in self.volts(station)}
        equations: list[Equation] = [equation_of(balance, nominals) for balance in self.steps(station)]
        equations += [mean_of(group) for group in self.known(station)]
        return Network(equations + [{RatioErrorOf(bridge): 1.0} for bridge in self.ratio_errors])

    def problems(self, station: Station, certificates: Mapping[str, Certificate]) -> Iterable[Problem]:
        yield from self._instrument_problems()
        found: list[Problem] = [
            (("balances", at), cause)
            for at, entry in enumerate(self.balances)
            for cause in dict.fromkeys(self._entry_problems(entry, station))
        ]
        if len(self.steps(station)) > MOST_BALANCES:
            found.append((("balances",), f"these come to more than the limit of {MOST_BALANCES} balances"))
        found = found or list(self._name_problems(station))
        yield from found or self._network_problems(station)
        for name, volts in self.volts(station).items() if not found else ():
            resistor = any(name in balance.resistors for balance in self.steps(station))
            if (resistor or any(name in group for group in self.known(station))) and (
                cause := reference_problem(station, certificates, name, self.frequency, volts[-1])
            ):
                yield ("balances" if resistor else "reference",), cause

    def _instrument_problems(self) -> Iterator[Problem]:
        if bool(self.injection) == bool(self.dials):
            yield ("injection",), "give either an injection, or `dials` for the operator to set"
        for key in ("detector", "injection"):
            if twice := repeated(filter(None, [getattr(each, key) for each in (self, *self.auxiliaries)])):
                yield ("auxiliaries",), f'"{twice}" is the {key} of two balances; each needs its own'
        if twice := repeated(each.name for each in self.auxiliaries):
            yield ("auxiliaries",), f'two are named "{twice}"'
        if not any(entry.quadrature for entry in self.balances):
            if self.counter:
                yield ("counter",), "only a quadrature balance reads a counter; leave it out"
        elif self.u_frequency is None:
            yield (
                ("u_frequency",),
                "a quadrature bridge rests on the frequency; give the relative uncertainty of the "
                f"{'counter' if self.counter else 'source'}'s time base, like 1e-11",
            )

    def _entry_problems(self, entry: BalanceEntry, station: Station) -> Iterator[str]:
        if entry.permute and len({nominal_of(station, name) for name in entry.permute}) > 1:
            yield "capacitors that are permuted must have one nominal value"
            return
        for balance in self._balances_of(entry, station):
            large, small = (
                sum(nominal_of(station, n) for n in arm) for arm in (balance.large, balance.small)
            )
            if math.isnan(balance.level):
                yield 'give a level, here or for the whole measure, like level = "10 V"'
            if not abs(balance.injection_ratio) > 0:
                yield "give an injection_ratio other than 0, here or for the whole measure"
            if not (balance.offset_time or balance.reverse):
                yield "the detector's offset cancels only in reversal, so offset_time must be above zero"
            if balance.resistors:
                ohms = math.prod(nominal_of(station, name) for name in balance.resistors)
                nominal = 1 / (math.tau * math.sqrt(ohms * large * small))
                if abs(self.frequency / nominal - 1) > _FURTHEST:
                    yield f"it balances near {format_quantity(nominal, 'Hz', 12)}; set `frequency` to that"
                if not balance.reverse:
                    yield "a quadrature bridge must be reversed, to cancel its transformer's error"
            elif not math.isclose(large / small, balance.ratio, rel_tol=1e-9):
                yield f"{balance.name} is nominally {large / small:.9g}:1, which is not a whole ratio"

    def _name_problems(self, station: Station) -> Iterator[Problem]:
        steps, used = self.steps(station), self.volts(station)
        yield from self.frame_problems(used)
        for key, groups in (("reference", [self.reference or []]), ("ratios", self.ratios)):
            for group in groups:
                yield from (((key,), f'"{name}" is in no balance') for name in group if name not in used)
                if twice := repeated(group):
                    yield (key,), f'"{twice}" is listed twice'
        if twice := repeated(" and ".join(sorted(balance.volts)) + f" ({balance.name})" for balance in steps):
            yield ("balances",), f"the balance of {twice} is listed twice; raise `repeats` instead"
        for bridge in self.ratio_errors:
            if not re.fullmatch(r"[0-9]+:1", bridge):
                yield ("ratio_errors", bridge), 'name a ratio like "10:1"'
            elif not any(each.bridge == bridge and (each.ratio > 1 or not each.reverse) for each in steps):
                yield ("ratio_errors", bridge), f"no balance here needs the error of a {bridge} ratio"
        for bridge in sorted({each.bridge for each in steps if each.ratio > 1}):
            if len({each.reverse for each in steps if each.bridge == bridge}) > 1:
                yield (
                    ("balances",),
                    f"reversal changes the {bridge} ratio's error; reverse all such balances, or none",
                )

    def _network_problems(self, station: Station) -> Iterator[Problem]:
        network = self.network(station)
        free = [
            e.bridge for e in network.unknowns if isinstance(e, RatioErrorOf) and not network.fixes({e: 1})
        ]
        mend = f', or give ratio_errors."{free[0]}" = {{ value = ..., u = ... }}' if free else ""
        for at, (first, second) in enumerate(self.ratios):
            if not network.fixes({first: 1, second: -1}):
                yield ("ratios", at), f"the balances do not fix this ratio; add one that links the two{mend}"
        # A buffer, or a capacitor that is only permuted, need not be known.
        aids = {name for entry in self.balances for name in entry.permute or [entry.buffer]}
        aids |= {name for pair in self.ratios for name in pair}
        loose = [
            n for n in network.unknowns if isinstance(n, str) and n not in aids and not network.fixes({n: 1})
        ]
        if loose:
            yield (
                ("balances",),
                f"nothing fixes the value of {', '.join(loose)}; link them to a `reference`{mend}, "
                "or ask only for their `ratios`",
            )

    def null_time(self, integration: float, offset_time: float) -> float:
        by_hand = 60.0 * (bool(self.dials) + sum(not each.detector for each in self.auxiliaries))
        search = 4 * (30 * self.time_constant * (1 + 2 * len(self.auxiliaries)) + by_hand)
        return self.settle + search + 1.1 * (integration + offset_time)

    def occasion_time(self) -> float:
        """Without the time that rewiring takes."""
        seconds = 0.0
        for entry in self.balances:
            integration = self._chosen(entry, "integration", 60.0)
            ways = 1 + bool(self._chosen(entry, "reverse", bool(entry.quadrature)))
            each = self.null_time(integration, self._chosen(entry, "offset_time", integration))
            seconds += 2 * ways * len(entry.arms()) * each
        return self.repeats * seconds


MEASURE = BridgeMeasure
