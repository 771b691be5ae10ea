"""From rounds of nulls to the observations of a network: each balance corrected, with all its inputs."""

import math
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

from ...config.bridge.circuit import Balance
from ...config.bridge.layout import SPAN, Error, Layout, Sum, Value
from ...config.bridge.network import Equation
from ...config.capacitance.keys import impedance_of
from ...config.standards import CalculableCapacitor
from ..capacitance.inputs import Inputs
from ..uncertainty.uncertain import Uncertain
from .null import Nulled, per_fringe, unclosed
from .rounds import Round
from .solution import solve_network

UNKNOWN_LOSS = "Loss of a reference, not given"
NOISE = "Noise, "
_ANY_LOSS = 1e-4  # so wide that a loss that is known overrules it
_STRAYED = 1e-6  # a correction that a standard in its own thermostat should never need
_FURTHEST = 0.01  # of a counted travel from the station's


class Unusable(Exception):
    """Says why these rounds give no results."""


class Parts(NamedTuple):
    """Of a complex logarithm."""

    real: Uncertain
    imag: Uncertain


class Chain:
    """Rounds that all have the balances of `layout`. `real` solves for values, and `imag` for phases."""

    def __init__(self, layout: Layout, rounds: Sequence[Round], inputs: Inputs) -> None:
        self.layout, self.rounds, self._inputs = layout, rounds, inputs
        self.time = fmean(each.time for each in rounds)
        self._nulls = [
            [(weight / len(rounds), null) for each in rounds for weight, null in each.weighted(balance)]
            for balance in layout.balances
        ]
        self._instabilities: dict[str, Uncertain] = {}
        self.measured = [self._measured(*each) for each in zip(layout.balances, self._nulls, strict=True)]
        observed = [self._corrected(at) for at in range(len(layout.balances))]
        observed += map(self._travel, layout.travels)
        stated = list(map(self._stated, layout.stated))
        real = [*(each.real for each in observed), *map(self.known, layout.groups(True))]
        imag = [*(each.imag for each in observed), *map(self._angle, layout.groups(False))]
        self.real, self.imag = solve_network(
            layout, real + [each.real for each in stated], imag + [each.imag for each in stated], inputs
        )

    def shift(self, round: Round, combination: Equation) -> float:
        """How far one round alone would put a combination from the mean's value."""
        own = [round.logarithm(balance).real + self._origin(balance) for balance in self.layout.balances]
        moved = np.array(own) - [each.real.value for each in self.measured]
        return float(self.real.sensitivities(combination)[: len(moved)] @ moved)

    def instability(self, name: str) -> Uncertain:
        """Between a standard's mean value and that at the time of its result."""
        if name not in self._instabilities:
            self._instabilities[name] = self._inputs.instability(name)
        return self._instabilities[name]

    def known(self, group: Sequence[Value]) -> Uncertain:
        layout = self.layout
        volts, held = {each.standard: layout.level(each) for each in group}, map(layout.held, group)
        known = self._inputs.known(volts, group[0].frequency, self.time, [each.frequency for each in held])
        return (known.deviation + 1).log() * (1 if layout.is_capacitor(group[0].standard) else -1)

    def _angle(self, group: Sequence[Value]) -> Uncertain:
        """Y = jωC (1 − j tan δ), or 1 / (R (1 + jωτ))."""
        loss = self._inputs.loss([each.standard for each in group], group[0].frequency)
        return -(loss or self._inputs.own(UNKNOWN_LOSS, _ANY_LOSS)).arctan()

    def _count(self, name: str, guard: str) -> float:
        """The mean of the fringes in one position. Each null is referred to that."""
        return fmean(
            null.fringes[name]
            for balance, nulls in zip(self.layout.balances, self._nulls, strict=True)
            if any((arm.standard, arm.guard) == (name, guard) for arm in balance.arms)
            for _, null in nulls
        )

    def _origin(self, balance: Balance) -> float:
        return sum(
            share * per_fringe(self.layout.station, arm) * self._count(arm.standard, arm.guard)
            for arm, share in balance.shares()
            if arm.guard
        )

    def _travel(self, form: Sum) -> Parts:
        value = form.terms[0].value
        assert value
        name, standard = value.standard, self.layout.station.standards[value.standard]
        assert isinstance(standard, CalculableCapacitor) and standard.wavelength
        if name in self._inputs.recipe.certificates:
            raise Unusable(
                f"the value of {name} comes from its fringes; take its certificate out of the recipe"
            )
        travel = (self._count(name, "out") - self._count(name, "in")) * standard.wavelength / 2
        if abs(travel / standard.travel - 1) > _FURTHEST:
            raise Unusable(
                f"the fringes of {name} make a travel of {travel * 1e3:.6g} mm, and the station has "
                f"{standard.travel * 1e3:.6g} mm; the count must rise as the guard goes out, with no reset"
            )
        return Parts((self._inputs.calculated(name, standard, travel) + 1).log(), self._angle([value]))

    def _in_use(self, transformer: str, frequency: float) -> Uncertain:
        """δ as it is used, less δ as it was calibrated."""
        file = self.layout.transformers[transformer].budget
        return self._inputs.owned(f"Ratio error {transformer}", file, frequency)

    def _stated(self, error: Error) -> Parts:
        name, shared = error.transformer, self._inputs.shared
        stated, label = self.layout.transformers[name], f"Ratio error {name}"
        identity = stated.model_dump_json(exclude_defaults=True)
        if error.part == "slope":
            label, u = f"{label}, its voltage dependence", SPAN * (stated.u_per_volt or 0.0)
            real = shared(label, identity, u) + SPAN * (stated.per_volt or 0.0)
            return Parts(real, shared(f"{label}, in quadrature", identity, u))
        real = shared(label, identity, stated.u or 0.0, stated.dof or math.inf) + math.log1p(
            stated.value or 0.0
        )
        imag = shared(f"{label}, in quadrature", identity, stated.u_quadrature) + stated.quadrature
        return Parts(real + self._in_use(name, self.layout.frequency_of(name)), imag)

    def _measured(self, balance: Balance, nulls: Sequence[tuple[float, Nulled]]) -> Parts:
        """The mean over the rounds, with the errors of the nulls themselves."""
        inputs, name, bridge = self._inputs, balance.name, balance.bridge
        if sum(other.name == name for other in self.layout.balances) > 1:
            name += f" (balance {self.layout.balances.index(balance) + 1})"
        value = sum((weight * null.logarithm for weight, null in nulls), 0j) + self._origin(balance)
        injected = sum((weight * null.imbalance * null.position.sign for weight, null in nulls), 0j)
        whose = f", {bridge.name}" * (len({each.injector[0] for each in self.layout.balances}) > 1)
        gain, phase = (
            inputs.shared(
                f"Injection's {what}{whose}", (bridge.injection, *balance.injector), bridge.u_injection
            )
            for what in ("gain", "phase")
        )
        parts = [gain * injected.real - phase * injected.imag, gain * injected.imag + phase * injected.real]
        for at, (part, suffix) in enumerate((("real", ""), ("imag", ", in quadrature"))):
            u_residual = math.hypot(*(weight * null.u_residual for weight, null in nulls))
            parts[at] += inputs.own(f"Residuals of the nulls{suffix}", u_residual) + getattr(value, part)
            if bridge.dials and not bridge.detector:
                # A steady null is rounded the same way each time.
                click = (
                    bridge.dials.resolution * (bridge.dials.quadrature if at else 1) * balance.injection_ratio
                )
                parts[at] += inputs.own(f"Resolution of the dials{suffix}", abs(click) / math.sqrt(12))
            if bridge.dials and not (bridge.detector or bridge.dials.u):
                parts[at] += self._scatter(f"{name}{suffix}", nulls, part)
            else:
                parts[at] += self._noise(balance, f"{name}{suffix}", nulls, part)
        return Parts(*parts)

    def _noise(
        self, balance: Balance, name: str, nulls: Sequence[tuple[float, Nulled]], part: str
    ) -> Uncertain:
        noises = [(weight * getattr(null.u, part), null.dof) for weight, null in nulls]
        u, spread = math.hypot(*(u for u, _ in noises)), sum(u**4 / dof for u, dof in noises)
        gaps = [
            getattr(unclosed(*pair, self.layout.measure.close_within), part)
            for each in self.rounds
            for pair in each.pairs
            if pair[0].position.balance == balance
        ]
        # A step between two nulls may have come at any time: the value lies anywhere between them.
        u_gap = math.hypot(*gaps) / len(self.rounds) / (1 + balance.reverse) / math.sqrt(12)
        noise = self._inputs.own(NOISE + name, u, max(u**4 / spread, 1.0) if spread else math.inf, "A")
        return noise + self._inputs.own(f"Failure to close, {name}", u_gap)

    def _scatter(self, name: str, nulls: Sequence[tuple[float, Nulled]], part: str) -> Uncertain:
        """Of nulls whose noise nobody has stated."""
        ways = [
            np.array([getattr(null.logarithm, part) for _, null in nulls if null.position.reversed == way])
            for way in {null.position.reversed for _, null in nulls}
        ]
        if not (dof := len(nulls) - len(ways)):
            self._inputs.warnings += [f"{name} was nulled only once, so u has no type A term for it"] * (
                part == "real"
            )
            return Uncertain(0.0)
        s = math.sqrt(sum(float(np.var(each)) * len(each) for each in ways) / dof)
        return self._inputs.own(NOISE + name, s * math.hypot(*(weight for weight, _ in nulls)), dof, "A")

    def _corrected(self, at: int) -> Parts:
        """For leads, coefficients and budgets, and in a quadrature bridge for the time base."""
        inputs, layout, (real, imag) = self._inputs, self.layout, self.measured[at]
        balance, nulls = layout.balances[at], self._nulls[at]
        bridge, frequency = balance.bridge, balance.frequency
        for arm, share in balance.shares():
            name, held = arm.standard, layout.held(layout.value_of(arm, balance))
            seen, turned = inputs.leads(name, frequency)
            warmer = sum(weight * null.warmer.get(name, 0.0) for weight, null in nulls)
            if (
                impedance_of(layout.station, name).thermometer
                and abs(layout.per_kelvin(name) * warmer) > _STRAYED
            ):
                inputs.warnings.append(
                    f"the thermometer of {name} is {warmer:+.2g} K from where its value is defined, which is "
                    "a large correction; is it read on the right channel?"
                )
            moved = inputs.influences(name, balance.volts[name], frequency, held.frequency, warmer)
            # Each null has had its own temperature taken out already.
            moved += inputs.instability(name) - layout.per_kelvin(name) * warmer
            real, imag = real - (seen + moved * (-1 if arm.resistor else 1)) * share, imag - turned * share
        if balance.quadrature:
            clock = layout.measure.counter or bridge.source
            real -= inputs.shared("Frequency", clock, layout.measure.u_frequency or 0.0) * 2
        real += inputs.owned(f"Bridge {bridge.name}", bridge.budget, frequency)
        real += inputs.owned(balance.name, balance.budget, frequency)
        if balance.calibrates and balance.transformer:
            factor = layout.real.equations[at].get(Error(balance.transformer), 0.0)
            real += self._in_use(balance.transformer, frequency) * factor
        return Parts(real, imag)
