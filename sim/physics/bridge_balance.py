"""One balance as it is really wired: its null, and what its detectors see."""

import cmath
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from ...config.bridge.circuit import Balance, BridgeCircuit
from .bridge_circuits import Tap, quadrature_null, ratio_null, winding_null
from .bridge_errors import Draws, Transformer
from .bridge_standards import Part
from .bridge_traits import REFERENCE_BRIDGE, Front, OneBridge, either

_AUXILIARY_GAIN = 1e-3  # volts at an auxiliary detector, for a volt of its injection
_FLOATING_WINDING = 2e-6  # σ of its error
_ALIKE = 0.02  # how far the responses of like balances on one bridge differ
_KNOT = 30.0  # seconds between solutions of the circuit, over which every standard moves in a straight line


class Auxiliary(NamedTuple):
    null: complex  # volts of injection, with the main balance at its null
    effect: complex  # main imbalance for a volt off that
    back: complex  # volts off for a unit of main imbalance
    gain: complex


def _front(balance: Balance, traits: OneBridge) -> Front:
    small = balance.sides[-1].arms[0] if balance.sides else None
    farads = 1e-11 if small is None else 1e-9 if small.resistor else small.nominal
    nearest = min(filter(None, REFERENCE_BRIDGE), key=lambda each: abs(math.log(each / farads)))
    default = REFERENCE_BRIDGE[0.0 if balance.quadrature else nearest]
    return Front(*map(either, (traits.sensitivity, traits.noise, traits.offset), default))


class WiredBalance:
    """All that is hidden from the sequence about one circuit."""

    def __init__(
        self,
        circuit: BridgeCircuit,
        traits: OneBridge,
        parts: Mapping[str, Part],
        transformer: Callable[[str], Transformer],
        draws: Draws,
    ) -> None:
        self.circuit, self.traits, self.balance = circuit, traits, circuit.position.balance
        self._parts, self._transformer, self._draws = parts, transformer, draws
        balance, front = self.balance, _front(self.balance, traits)
        random = draws.bench.random("bridge", balance.bridge.name, [arm.nominal for arm in balance.arms])

        def turned(size: float) -> complex:
            return cmath.rect(size, random.uniform(0, math.tau))

        amplified = 1 + traits.gain_spread * random.uniform(-1, 1)
        self.gain = turned(
            front.sensitivity * 1e6 * amplified
        )  # volts at the detector for a unit of imbalance
        self.gain *= 1 + _ALIKE * math.tanh(draws.normal("response", balance.name))
        self.offset, self.noise = turned(front.offset * amplified), front.noise * amplified
        effect = traits.auxiliary_effect
        self.auxiliaries = {
            each.name: Auxiliary(*map(turned, (0.5, effect, traits.auxiliary_loop / effect, _AUXILIARY_GAIN)))
            for each in balance.bridge.auxiliaries
        }
        gain, phase = (
            traits.injection_spread * draws.normal("injection", n, *balance.injector) for n in (0, 1)
        )
        # The relative injection for a volt in the level, or for a unit of the in-phase dial.
        self.injection = balance.injection_ratio * cmath.rect(
            1 + either(traits.injection_gain_error, gain),
            math.radians(balance.bridge.injection_phase) + either(traits.injection_phase_error, phase),
        )
        self._knots: tuple[object, float, complex, complex] = (None, 0.0, 0j, 0j)

    def forget(self) -> None:
        self._knots = (None, 0.0, 0j, 0j)

    def null(self, level: float, frequency: float) -> complex:
        """The relative injection that balances it now."""
        clock = self._draws.bench.clock
        state = level, frequency, [part.lead.fault for part in self._parts.values()]
        known, since, first, second = self._knots
        if state != known or not 0 <= clock.utc() - since <= _KNOT:
            since = clock.utc()
            first, second = (self._solve(level, frequency, since + ahead) for ahead in (0, _KNOT))
            self._knots = state, since, first, second
        return first + (second - first) * (clock.utc() - since) / _KNOT

    def _solve(self, level: float, frequency: float, utc: float) -> complex:
        (balance, backward), draws, omega = self.circuit.position, self._draws, math.tau * frequency
        # Leakage, harmonics and the like: the budgets' terms, which the campaign will add back.
        stray = draws.budget(f"bridge {balance.bridge.name}", balance.bridge.budget, balance.frequency)
        stray += draws.budget(balance.name, balance.budget, balance.frequency)
        if balance.winding:
            sections = self._transformer(balance.transformer or "").sections(
                round(balance.ratio), level, frequency
            )
            error = self.traits.asymmetry * (-1 if backward else 1)
            if len(balance.winding) == 2:
                error = _FLOATING_WINDING * draws.normal("floating winding", balance.bridge.name)
            return winding_null(sections, balance.winding, error, stray)

        def tap(nominal: float, transformer: str | None = None) -> Tap:
            emf = complex(nominal * (1 + stray * (nominal > 0)))
            if transformer:
                emf *= 1 + self._transformer(transformer).error(level, balance.frequency, balance.calibrates)
            # Reversal puts the bridge's own asymmetry, and its injection, on the other side.
            if (nominal > 0) != backward:
                emf *= 1 + self.traits.asymmetry * balance.reverse
                return Tap(emf, emf * (not balance.bridge.low_arm))
            return Tap(emf, -emf * balance.bridge.low_arm)

        volts = balance.volts
        parts = [
            self._parts[arm.standard].connected(
                volts[arm.standard] * level / balance.level, frequency, utc, balance.name
            )
            for arm in balance.arms
        ]
        if balance.quadrature:
            return quadrature_null(tap(-1), tap(1), parts, omega)
        taps = (tap(arm.tap, arm.transformer) for arm in balance.arms)
        return ratio_null(list(zip(taps, parts, strict=True)), omega)
