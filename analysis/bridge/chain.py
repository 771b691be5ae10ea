"""From nulls to capacitances: each balance referred to one time, corrected, and all solved together."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

import numpy as np

from ...config.bridge.circuit import Balance
from ...config.bridge.measure import BridgeMeasure
from ...config.bridge.network import Equation, Network, weights
from ...config.capacitance.keys import nominal_of
from ..capacitance.inputs import Inputs, Known
from ..records import Floats
from ..uncertainty.fits import Fit, least_squares
from ..uncertainty.uncertain import Uncertain, covariance_matrix, total
from .null import Nulled, unclosed

UNKNOWN_LOSS = "Loss of a reference, not given"
_ANY_LOSS = 1e-4  # so wide that a loss that is known overrules it
_LEAST_U = 1e-13  # keeps a noiseless balance from taking an infinite weight


class Round(NamedTuple):
    """Every position nulled, and then again in the mirrored order."""

    nulls: Sequence[Nulled]

    @property
    def pairs(self) -> list[tuple[Nulled, Nulled]]:
        half = len(self.nulls) // 2
        return list(zip(self.nulls[:half], self.nulls[: half - 1 : -1], strict=True))

    @property
    def time(self) -> float:
        """The turning point. It lies between the two nulls of every pair, so nothing is extrapolated."""
        return fmean(each.time for each in self.pairs[-1])

    def weighted(self, balance: Balance) -> list[tuple[float, Nulled]]:
        """The weights that carry a balance's nulls to `time`, and average its two ways round."""
        turn, share = fmean(each.elapsed for each in self.pairs[-1]), 0.5 if balance.reverse else 1.0
        found: list[tuple[float, Nulled]] = []
        for first, second in self.pairs:
            if first.position.balance == balance:
                later = (turn - first.elapsed) / (second.elapsed - first.elapsed)
                found += [(share * (1 - later), first), (share * later, second)]
        return found


class Parts(NamedTuple):
    """Of a complex logarithm."""

    real: Uncertain
    imag: Uncertain

    def plus(self, other: "Parts", factor: float = 1.0) -> "Parts":
        return Parts(self.real + other.real * factor, self.imag + other.imag * factor)

    @property
    def value(self) -> complex:
        return complex(self.real.value, self.imag.value)


@dataclass(frozen=True)
class Solution:
    """Generalised least squares. Its estimates are sums of the observations, and so keep their inputs."""

    network: Network
    observed: Sequence[Uncertain]
    fit: Fit

    @classmethod
    def of(cls, network: Network, observed: Sequence[Uncertain]) -> "Solution":
        covariance = covariance_matrix(observed)
        covariance += np.diag(_LEAST_U**2 + 1e-12 * np.diag(covariance))
        design, values = network.design[:, network.independent], [each.value for each in observed]
        return cls(network, observed, least_squares(design, values, covariance=covariance))

    def sensitivities(self, combination: Equation) -> Floats:
        return self.network.row(combination)[self.network.independent] @ self.fit.gain

    def value(self, combination: Equation) -> float:
        return float(self.network.row(combination)[self.network.independent] @ self.fit.coefficients)

    def estimate(self, combination: Equation) -> Uncertain:
        terms = zip(self.sensitivities(combination).tolist(), self.observed, strict=True)
        return total(each * factor for factor, each in terms)


class Chain:
    """One occasion of one measure. `real` solves for capacitance, and `imag` for loss."""

    def __init__(self, measure: BridgeMeasure, rounds: Sequence[Round], inputs: Inputs) -> None:
        self.measure, self.rounds, self._inputs = measure, rounds, inputs
        station = self._station = inputs.setup.station
        self.balances, self.network = measure.steps(station), measure.network(station)
        self.time = fmean(each.time for each in rounds)
        self.volts = {name: volts[-1] for name, volts in measure.volts(station).items()}
        self._nominals = {name: nominal_of(station, name) for name in self.volts}
        self.measured = [self._measured(balance) for balance in self.balances]
        observed = [self._corrected(*each) for each in zip(self.balances, self.measured, strict=True)]
        observed += [self._capacitor(group) for group in measure.known(station)]
        for bridge, stated in measure.ratio_errors.items():
            label, identity = f"Ratio error {bridge}", stated.model_dump_json()
            real = inputs.shared(label, identity, stated.u, stated.dof or math.inf) + math.log1p(stated.value)
            imag = inputs.shared(f"{label}, in quadrature", identity, stated.u_quadrature)
            observed.append(Parts(real, imag + stated.quadrature))
        self._solve(observed)
        if any(len(balance.large) + len(balance.small) > 2 for balance in self.balances):
            for at, balance in enumerate(self.balances):
                bend = self._curvature(balance.large) - self._curvature(balance.small)
                observed[at] = Parts(observed[at].real - bend.real, observed[at].imag - bend.imag)
            self._solve(observed)

    def shift(self, round: Round, combination: Equation) -> float:
        """How far one round alone would put a combination from the mean's value."""
        own = [self._logarithm(round, balance).real for balance in self.balances]
        moved = np.array(own) - [each.real.value for each in self.measured]
        return float(self.real.sensitivities(combination)[: len(moved)] @ moved)

    def _solve(self, observed: Sequence[Parts]) -> None:
        self.real, self.imag = (Solution.of(self.network, part) for part in zip(*observed, strict=True))

    def _curvature(self, arm: Sequence[str]) -> complex:
        """In parallel it is admittances that add, and not quite their logarithms."""
        shares = weights(arm, self._nominals)
        logs = {name: complex(self.real.value({name: 1}), self.imag.value({name: 1})) for name in arm}
        exact = cmath.log(sum(share * cmath.exp(logs[name]) for name, share in shares.items()))
        return exact - sum(share * logs[name] for name, share in shares.items())

    def _logarithm(self, round: Round, balance: Balance) -> complex:
        found = 0j
        for weight, null in round.weighted(balance):
            own = cmath.log(1 + null.imbalance) * (-1 if null.position.reversed else 1)
            if balance.resistors:  # this is −2 (f − f_nominal) / f_nominal, exactly
                nominal = math.prod(self._nominals[name] for name in balance.volts)
                own -= math.log((math.tau * null.frequency) ** 2 * nominal)
            found += weight * own
        return found

    def _measured(self, balance: Balance) -> Parts:
        """The mean over the rounds, with the errors of the nulls themselves."""
        inputs, count, name = self._inputs, len(self.rounds), balance.name
        if sum(other.name == name for other in self.balances) > 1:
            name += f" (balance {self.balances.index(balance) + 1})"
        nulls = [(weight / count, null) for each in self.rounds for weight, null in each.weighted(balance)]
        gaps = [
            unclosed(*pair, self.measure.close_within) / count / (1 + balance.reverse)
            for each in self.rounds
            for pair in each.pairs
            if pair[0].position.balance == balance
        ]
        value = sum(self._logarithm(each, balance) for each in self.rounds) / count
        u_residual = math.hypot(*(weight * null.u_residual for weight, null in nulls))
        injected = sum(
            weight * null.imbalance * (-1 if null.position.reversed else 1) for weight, null in nulls
        )
        gain, phase = (
            inputs.shared(f"Injection's {what}", self.measure.injection, self.measure.u_injection)
            for what in ("gain", "phase")
        )
        parts = [gain * injected.real - phase * injected.imag, gain * injected.imag + phase * injected.real]
        for at, (part, suffix) in enumerate((("real", ""), ("imag", ", in quadrature"))):
            noises = [(weight * getattr(null.u, part), null.dof) for weight, null in nulls]
            u, spread = math.hypot(*(u for u, _ in noises)), sum(u**4 / dof for u, dof in noises)
            # A step between two nulls may have come at any time: the value lies anywhere between them.
            u_gap = math.hypot(*(getattr(each, part) for each in gaps)) / math.sqrt(12)
            parts[at] += (
                inputs.own(f"Noise, {name}{suffix}", u, max(u**4 / spread, 1.0) if spread else math.inf, "A")
                + inputs.own(f"Residuals of the nulls{suffix}", u_residual)
                + inputs.own(f"Failure to close, {name}{suffix}", u_gap)
                + getattr(value, part)
            )
        return Parts(*parts)

    def _corrected(self, balance: Balance, measured: Parts) -> Parts:
        """For leads, and in a quadrature bridge for the resistors and the time base."""
        inputs, frequency = self._inputs, self.measure.frequency
        for arm, sign in ((balance.large, 1), (balance.small, 1 if balance.resistors else -1)):
            for name, share in weights(arm, self._nominals).items():
                measured = measured.plus(Parts(*inputs.leads(name, frequency)), -sign * share)
        for name in balance.resistors:
            impedance = self._logarithms(inputs.known({name: self.volts[name]}, frequency, self.time))
            measured = measured.plus(impedance, -1).plus(Parts(*inputs.leads(name, frequency)))
        if balance.resistors:
            clock = self.measure.counter or self.measure.source
            error = inputs.shared("Frequency", clock, self.measure.u_frequency or 0.0)
            measured = Parts(measured.real - error * 2, measured.imag)
        return measured

    def _logarithms(self, known: Known) -> Parts:
        """Of (1 + deviation) (1 + j loss)."""
        loss = known.loss or self._inputs.own(UNKNOWN_LOSS, _ANY_LOSS)
        return Parts((known.deviation + 1).log() + math.log1p(loss.value**2) / 2, loss.arctan())

    def _capacitor(self, group: Sequence[str]) -> Parts:
        volts = {name: self.volts[name] for name in group}
        real, imag = self._logarithms(self._inputs.known(volts, self.measure.frequency, self.time))
        return Parts(real, -imag)  # Y = jωC (1 − j tan δ)
