"""The one form that every chain takes: a network of balances between admittances.

The unknowns are logarithms, so that a product of ratios is a sum: ln(Y / Y_nominal) of each standard, and
each transformer's errors. A balance, a known value and a stated ratio error each give one equation. Their
real parts make one network, and their phase angles another.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import product
from statistics import fmean
from typing import NamedTuple

from ..capacitance.keys import impedance_of, nominal_of, reference_problem
from ..certificate import Certificate
from ..standards import CalculableCapacitor, Capacitance, QuantumHall, Resistor
from ..station import Station
from .balances import all_balances
from .circuit import Arm, Balance
from .keys import BridgeKeys, RatioError
from .network import Equation, Network

SPAN = 100.0  # volts: the unknown of a voltage dependence is the change over this


class Value(NamedTuple):
    """A standard at one frequency."""

    standard: str
    frequency: float
    guard: str = ""
    diagonal: int = 0


class Error(NamedTuple):
    """Of a transformer: δ itself, its "slope" against voltage, or an aid to finding those."""

    transformer: str
    part: Hashable = "δ"


class Term(NamedTuple):
    weight: float
    value: Value | None
    errors: Equation


class Sum(NamedTuple):
    """power × ln Σ weight × exp(unknowns). The weights add to 1, so at nominal values this is 0."""

    power: float
    terms: Sequence[Term]


class Wanted(NamedTuple):
    """One result, as the product of standards' own values to powers, or else a ratio error."""

    name: str
    kind: str  # "value", "mean", "ratio" or "error"
    powers: Mapping[Value, float]  # at the frequency of their balances
    error: Error | None = None


class Layout:
    """Of all a measure's balances, or of those that a round has."""

    def __init__(
        self,
        measure: BridgeKeys,
        station: Station,
        certificates: Mapping[str, Certificate],
        balances: Sequence[Balance] | None = None,
    ) -> None:
        self.measure, self.station, self._certificates = measure, station, certificates
        self._all = all_balances(measure, station)
        self.balances = self._all if balances is None else list(balances)
        self.volts: dict[Value, list[float]] = {}  # that each meets, in rising order, by `held` value
        self.values: list[Value] = []
        for balance in self.balances:
            for arm in balance.arms:
                value, volts = self.value_of(arm, balance), float(f"{balance.volts[arm.standard]:.9g}")
                self.values += [value] * (value not in self.values)
                self.volts[self.held(value)] = sorted({volts, *self.volts.get(self.held(value), ())})
        self.transformers = {name: measure.transformers().get(name, RatioError()) for name in self.levels}
        self.forms = [self._form(balance) for balance in self.balances]

    @staticmethod
    def value_of(arm: Arm, balance: Balance) -> Value:
        return Value(arm.standard, balance.frequency, arm.guard, arm.diagonal)

    def held(self, value: Value) -> Value:
        """A standard whose frequency dependence is known is one unknown, at the frequency that defines it."""
        standard = impedance_of(self.station, value.standard)
        if standard.frequency_coefficient:
            return value._replace(frequency=standard.frequency_coefficient.at)
        if isinstance(standard, Resistor) and standard.ac_dc:
            points = certificate.points if (certificate := self._certificates.get(value.standard)) else ()
            return value._replace(frequency=min((each.frequency for each in points), default=0.0))
        return value

    def level(self, value: Value) -> float:
        """The voltage at which its value holds."""
        coefficient = impedance_of(self.station, value.standard).voltage_coefficient
        return coefficient.at if coefficient else self.volts[self.held(value)][-1]

    @cached_property
    def levels(self) -> dict[str, list[tuple[float, bool]]]:
        """By transformer: the level of each balance that depends on it, and whether that calibrates it."""
        found: dict[str, list[tuple[float, bool]]] = {}
        for balance in self.balances:
            for name in transformers_in(balance):
                found.setdefault(name, []).append((balance.level, balance.calibrates))
        return found

    def calibrated_at(self, transformer: str) -> list[float]:
        own = (each for each in self._all if each.calibrates and each.transformer == transformer)
        return sorted({each.level for each in own})

    def origin(self, transformer: str) -> float:
        """The level at which its δ holds."""
        levels = self.calibrated_at(transformer) or [max(self.levels[transformer])[0]]
        return self.transformers[transformer].at or fmean(levels)

    def frequency_of(self, transformer: str) -> float:
        return next(each.frequency for each in self.balances if transformer in transformers_in(each))

    def slopes(self, transformer: str) -> bool:
        return self.transformers[transformer].per_volt is not None or len(self.calibrated_at(transformer)) > 1

    def _delta(self, transformer: str | None, level: float, factor: float = 1.0) -> dict[Hashable, float]:
        if transformer is None:
            return {}
        found: dict[Hashable, float] = {Error(transformer): factor}
        if self.slopes(transformer):
            found[Error(transformer, "slope")] = factor * (level - self.origin(transformer)) / SPAN
        return found

    def _form(self, balance: Balance) -> list[Sum]:
        if balance.winding:
            return [Sum(1, [Term(1.0, None, self._taps(balance))])]
        shares, level = dict(balance.shares()), balance.level
        return [
            Sum(
                power,
                [
                    Term(abs(shares[arm]), self.value_of(arm, balance), self._delta(arm.transformer, level))
                    for arm in arms
                ],
            )
            for power, arms in balance.sides
        ]

    def _taps(self, balance: Balance) -> Equation:
        """Tap k lies at (k + e_k) U, and the ends have no error. Tap 1 is common: e_1 = −δ n / (n + 1)."""
        name, level, n = balance.transformer or "", balance.level, round(balance.ratio)
        straddled = len(balance.winding) == 3
        found: dict[Hashable, float] = {}
        for tap, factor in zip(balance.winding, (-0.5, 1.0, -0.5) if straddled else (-1.0, 1.0), strict=True):
            if tap == 1:
                found |= self._delta(name, level, -factor * n / (n + 1))
            elif 0 < tap <= n:
                found[Error(name, (tap, level))] = factor
        return found if straddled else found | {Error(name, (balance.bridge.name, level)): -1.0}

    def linear(self, form: Sequence[Sum], real: bool) -> Equation:
        found: defaultdict[Hashable, float] = defaultdict(float)
        for power, terms in form:
            for weight, value, errors in terms:
                own: Equation = {self.held(value) if real else value: 1.0} if value else {}
                for unknown, factor in (*own.items(), *errors.items()):
                    found[unknown] += power * weight * factor
        return dict(found)

    def is_certified(self, value: Value) -> bool:
        """Whether the station knows its value at that frequency."""
        name, frequency = value.standard, self.held(value).frequency
        return not reference_problem(self.station, self._certificates, name, frequency, self.level(value))

    @cached_property
    def known(self) -> list[tuple[Value, ...]]:
        """Groups whose mean is known. A calculable capacitor's positions are in `travels`."""
        standards, reference = self.station.standards, self.measure.reference or []
        plain = [each for each in self.values if not each.guard]
        groups = [
            group
            for frequency in dict.fromkeys(each.frequency for each in plain)
            if reference and set(group := tuple(Value(name, frequency) for name in reference)) <= set(plain)
        ]
        groups = [group for group in groups if all(map(self.is_certified, group))] or groups
        others = [each for each in plain if each.standard not in reference]
        compared = {arm.standard for each in self._all if not each.quadrature for arm in each.arms}
        for value in others:
            standard = standards[value.standard]
            if isinstance(standard, QuantumHall | CalculableCapacitor) or (
                isinstance(standard, Resistor)
                and (value.standard not in compared or (standard.dc and self.is_certified(value)))
            ):
                groups.append((value,))
        # A resistor's certificate counts only where the balances do not measure it afresh.
        so_far = self._network(groups, [], True)
        return groups + [
            (value,)
            for value in others
            if isinstance(standards[value.standard], Resistor) and self.is_certified(value)
            if not so_far.fixes({self.held(value): 1.0})
        ]

    @cached_property
    def travels(self) -> list[Sum]:
        """For each calculable capacitor in two positions: out less in, as the mean of its diagonals."""
        found: list[Sum] = []
        for name, frequency in dict.fromkeys(each[:2] for each in self.values if each.guard):
            standard = self.station.standards[name]
            assert isinstance(standard, CalculableCapacitor)
            diagonals, inside = (1, 2) if standard.diagonals == 2 else (0,), (standard.guard_in or 0.0)
            weights = {"out": 1 + inside / standard.nominal, "in": -inside / standard.nominal}
            terms = [
                Term(weights[guard] / len(diagonals), Value(name, frequency, guard, diagonal), {})
                for guard, diagonal in product(weights, diagonals)
            ]
            found += [Sum(1, terms)] * all(term.value in self.values for term in terms)
        return found

    @cached_property
    def stated(self) -> list[Error]:
        parts = (("δ", "value"), ("slope", "per_volt"))
        return [
            Error(name, part)
            for name, error in self.transformers.items()
            for part, key in parts
            if getattr(error, key) is not None
        ]

    def groups(self, real: bool) -> list[tuple[Value, ...]]:
        """Those with an equation. A calculable resistor's phase may be known where its value is not."""
        if real:
            return list({tuple(map(self.held, group)): group for group in self.known}.values())
        calculable = (
            (value,)
            for value in self.values
            if isinstance(each := self.station.standards[value.standard], Resistor) and each.ac_dc
        )
        return list(dict.fromkeys([*self.known, *calculable]))

    def _network(self, groups: Sequence[Sequence[Value]], travels: Sequence[Sum], real: bool) -> Network:
        means = [[Sum(1 / len(group), [Term(1.0, each, {})]) for each in group] for group in groups]
        forms = [*self.forms, *([each] for each in travels), *means]
        return Network([*(self.linear(form, real) for form in forms), *({each: 1.0} for each in self.stated)])

    @cached_property
    def real(self) -> Network:
        """An equation for each balance, then for each of `travels`, of `groups` and of `stated`."""
        return self._network(self.groups(True), self.travels, True)

    @cached_property
    def imag(self) -> Network:
        return self._network(self.groups(False), self.travels, False)

    def combination(self, wanted: Wanted) -> Equation:
        """A resistance falls as its admittance rises."""
        if wanted.error:
            return {wanted.error: 1.0}
        return {
            self.held(value): power * (1 if self.is_capacitor(value.standard) else -1)
            for value, power in wanted.powers.items()
        }

    def per_kelvin(self, name: str) -> float:
        coefficient = impedance_of(self.station, name).temperature_coefficient
        return coefficient.value if coefficient else 0.0

    def is_capacitor(self, name: str) -> bool:
        return isinstance(self.station.standards[name], Capacitance)

    def nominal_ratio(self, wanted: Wanted) -> float:
        first, second = (nominal_of(self.station, each.standard) for each in wanted.powers)
        return float(f"{first / second:.12g}")

    @cached_property
    def wanted(self) -> list[Wanted]:
        """The results that these balances give."""
        found: dict[tuple[str, frozenset[Hashable]], Wanted] = {}
        for each in self._candidates():
            if self.real.fixes(combination := self.combination(each)):
                found.setdefault((each.name, frozenset(combination)), each)
        return list(found.values())

    def _candidates(self) -> Iterator[Wanted]:
        known = {self.held(group[0]) for group in self.known if len(group) == 1}
        for value in self.values:
            if not value.guard and self.held(value) not in known:
                yield Wanted(value.standard, "value", {value: 1.0})
        named = [
            (name, "mean", dict.fromkeys(group, 1 / len(group))) for name, group in self.measure.means.items()
        ]
        named += [(f"{a} : {b}", "ratio", {a: 1.0, b: -1.0}) for a, b in self.measure.ratios]
        frequencies = dict.fromkeys(each.frequency for each in self.values)
        for (name, kind, powers), frequency in product(named, frequencies):
            if all(Value(each, frequency) in self.values for each in powers):
                yield Wanted(name, kind, {Value(each, frequency): power for each, power in powers.items()})
        # Not a ratio error that is only the stated value over again.
        unstated = Network(self.real.equations[: len(self.real.equations) - len(self.stated)])
        for name in self.transformers:
            errors = (Error(name), Error(name, "slope"))
            if errors[0] not in self.stated or any(unstated.fixes({each: 1.0}) for each in errors):
                yield Wanted(f"ratio error {name}", "error", {}, errors[0])


def transformers_in(balance: Balance) -> list[str]:
    return list(
        dict.fromkeys(filter(None, [balance.transformer, *(arm.transformer for arm in balance.arms)]))
    )
