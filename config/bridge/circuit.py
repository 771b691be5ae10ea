"""One balance of a coaxial bridge, and the wiring that it is made in."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from ..circuit import Circuit, Output
from ..quantities import format_quantity
from ..standards import Standard
from .keys import Auxiliary, Dials


class Bridge(NamedTuple):
    """One that the campaign does not name is called "quadrature", or by its ratio, like "10:1"."""

    name: str
    named: bool
    source: str | None
    detector: str | None  # None if the operator finds the null
    injection: str | None  # None with dials
    dials: Dials | None
    auxiliaries: tuple[Auxiliary, ...]
    switch: str | None
    low_arm: bool  # the injection is in series with the low-voltage arm
    injection_phase: float
    u_injection: float
    budget: str | None


class Arm(NamedTuple):
    """A standard on a tap. The tap at −1 is the unit, and the others are off by their transformer's error."""

    standard: str
    nominal: float  # farads, or siemens
    resistor: bool
    tap: float
    transformer: str | None = None
    guard: str = ""  # "in" or "out", of a calculable capacitor in two positions
    diagonal: int = 0  # and which pair of its bars, from 1

    @property
    def name(self) -> str:
        state = f"guard {self.guard}" + f", diagonal {self.diagonal}" * bool(self.diagonal)
        return f"{self.standard} ({state})" if self.guard else self.standard

    def current(self, frequency: float) -> float:
        """Nominal, and without its sign or phase, for a volt on the unit tap."""
        return abs(self.tap) * self.nominal * (1.0 if self.resistor else math.tau * frequency)


class Side(NamedTuple):
    power: int
    arms: tuple[Arm, ...]


class Balance(NamedTuple):
    """1 + Δ is the product of its sides, each the sum of its arms' currents, to the power +1 or −1.

    A ratio bridge has two sides: negative taps over positive, so Y_large / Y_small = n (1 + δ)(1 + Δ).
    A quadrature bridge has four, so ω² R1 R2 C1 C2 = 1 + Δ. A balance of the `winding` itself has none.
    """

    name: str
    bridge: Bridge
    sides: tuple[Side, ...]
    ratio: float
    transformer: str | None  # whose ratio error it depends on; taps have their own
    frequency: float
    level: float  # on the highest tap
    gain: float
    injection_ratio: float  # Δ = injection_ratio × injection / level, or × the dials' reading
    integration: float
    offset_time: float
    reverse: bool  # it is made forward and reversed
    budget: str | None = None
    winding: tuple[int, ...] = ()  # two taps against a floating winding, or three that a divider straddles
    calibrates: bool = False  # it is there to measure its ratio error

    @property
    def arms(self) -> list[Arm]:
        return [arm for side in self.sides for arm in side.arms]

    @property
    def quadrature(self) -> bool:
        return len(self.sides) == 4

    @property
    def volts(self) -> dict[str, float]:
        """Across each standard."""
        highest = max((abs(arm.tap) for arm in self.arms), default=1.0)
        return {arm.standard: self.level * abs(arm.tap) / highest for arm in self.arms}

    @property
    def injector(self) -> tuple[str, float]:
        """Balances that have the same one share its errors. An unnamed bridge has one for each ratio."""
        return self.bridge.name, 0.0 if self.bridge.named else abs(self.injection_ratio)

    def shares(self) -> list[tuple[Arm, float]]:
        """How far ln(1 + Δ) moves with the logarithm of each arm's admittance."""
        return [
            (arm, power * abs(arm.tap) * arm.nominal / sum(abs(each.tap) * each.nominal for each in arms))
            for power, arms in self.sides
            for arm in arms
        ]

    def nominal(self, frequency: float) -> float:
        """ln(1 + Δ), if every standard and tap had its nominal value."""
        sums = (sum(arm.current(frequency) for arm in arms) ** power for power, arms in self.sides)
        return math.log(math.prod(sums))


class Position(NamedTuple):
    """A balance one way round: what is nulled."""

    balance: Balance
    reversed: bool

    @property
    def name(self) -> str:
        return self.balance.name + ", reversed" * self.reversed

    @property
    def sign(self) -> int:
        """Reversal turns Δ, and leaves the bridge's asymmetry. In straddling it turns only the divider's."""
        return -1 if self.reversed and not self.balance.winding else 1


@dataclass(frozen=True)
class BridgeCircuit(Circuit):
    position: Position = field(kw_only=True)

    def resistance(self, unit: str, standards: Mapping[str, Standard]) -> float:
        """A transformer passes a load on by the square of its tap."""
        each = (
            load.share**2 / getattr(standards[load.standard], "resistance", math.inf) for load in self.loads
        )
        return 1 / conductance if (conductance := sum(each)) else math.inf

    def describe(self) -> str:
        balance = self.position.balance
        way = ", REVERSED" if self.position.reversed else ", forward" * balance.reverse
        return (
            f"Wire the {balance.bridge.name} bridge{way}, with {_placed(balance)}, "
            f"for {self._supply()} and an injection ratio of {balance.injection_ratio:g}."
        )

    def _supply(self) -> str:
        balance = self.position.balance
        level = format_quantity(balance.level, "V")
        if balance.bridge.source:
            return f"{level} from {balance.bridge.source} at a gain of {balance.gain:g}"
        return str(Output(balance.level, "V", balance.frequency))


@dataclass(frozen=True, eq=False)
class ScannedCircuit(BridgeCircuit):
    """One route of a scanner. It equals the others of its `wiring`, since no cable is moved for them."""

    wiring: tuple[tuple[str, Position], ...] = field(kw_only=True)  # by route

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ScannedCircuit) and other.wiring == self.wiring

    def __hash__(self) -> int:
        return hash(self.wiring)

    def describe(self) -> str:
        balance = self.position.balance
        routes = "; ".join(
            f'"{route}" has {_placed(each.balance)}{", REVERSED" * each.reversed}'
            for route, each in self.wiring
        )
        return (
            f"Wire the {balance.bridge.name} bridge through {self.switch}, for "
            f"{self._supply()} and an injection ratio of {balance.injection_ratio:g}. The route {routes}."
        )


def _placed(balance: Balance) -> str:
    if len(balance.winding) == 2:
        return "the floating winding against the section from tap {} to tap {}".format(*balance.winding)
    if balance.winding:
        low, middle, high = balance.winding
        return f"the 1:1 divider across taps {low} and {high}, and its centre against tap {middle}"
    first, second, *resistors = (" + ".join(arm.name for arm in side.arms) for side in balance.sides)
    if resistors:
        return f"{first} and {second} against {' and '.join(resistors)}"
    if any(arm.transformer != balance.transformer for arm in balance.sides[1].arms):
        return ", ".join(f"{arm.name} on the tap at {arm.tap:+g}" for arm in balance.arms)
    if balance.ratio == 1:
        return f"{first} in the first arm and {second} in the second"
    return f"{first} in the low-voltage arm and {second} in the high-voltage arm"
