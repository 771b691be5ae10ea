"""One balance of a coaxial bridge, and the wiring that it is made in."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ..circuit import Circuit
from ..quantities import format_quantity


class Balance(NamedTuple):
    """In a ratio bridge, large / small = ratio (1 + δ + Δ), and each arm is its standards in parallel.

    In a quadrature bridge the two are the two capacitors, and ω² R1 R2 C1 C2 = 1 + Δ.
    Reversal turns the sign of Δ, but not that of the bridge's own asymmetry.
    """

    large: tuple[str, ...]
    small: tuple[str, ...]
    resistors: tuple[str, ...]  # only in a quadrature bridge
    ratio: int
    level: float  # across the small arm
    gain: float
    injection_ratio: float  # Δ = injection_ratio × injection / level, or × the dials' reading
    integration: float
    offset_time: float
    reverse: bool  # it is made forward and reversed

    @property
    def bridge(self) -> str:
        """Balances of one bridge share its ratio error."""
        return "quadrature" if self.resistors else f"{self.ratio}:1"

    @property
    def name(self) -> str:
        if self.resistors:
            return f"{self.large[0]} and {self.small[0]} in quadrature"
        arms = (
            " + ".join(arm) if len(arm) < 4 else f"{len(arm)} in parallel" for arm in (self.large, self.small)
        )
        return " : ".join(arms)

    @property
    def volts(self) -> dict[str, float]:
        """Across each standard."""
        across = dict.fromkeys(self.large, self.level / self.ratio)
        return across | dict.fromkeys((*self.small, *self.resistors), self.level)


class Position(NamedTuple):
    """A balance one way round: what is nulled."""

    balance: Balance
    reversed: bool

    @property
    def name(self) -> str:
        return self.balance.name + ", reversed" * self.reversed


@dataclass(frozen=True)
class BridgeCircuit(Circuit):
    position: Position = field(kw_only=True)
    detector: str = field(kw_only=True)
    injection: str | None = field(kw_only=True)  # None with dials
    auxiliaries: tuple[tuple[str, str | None, str | None], ...] = field(
        kw_only=True
    )  # name, detector, injection
    # What the injection is said to do, which a simulator builds it to: see BridgeMeasure.
    injection_phase: float = field(kw_only=True)
    quadrature_dial: float = field(kw_only=True)

    def describe(self) -> str:
        balance = self.position.balance
        large, small = (" + ".join(arm) for arm in (balance.large, balance.small))
        if balance.resistors:
            arms = f"{large} and {small} against {' and '.join(balance.resistors)}"
        elif balance.ratio == 1:
            arms = f"{large} in the first arm and {small} in the second"
        else:
            arms = f"{large} in the low-voltage arm and {small} in the high-voltage arm"
        way = ", REVERSED" if self.position.reversed else ", forward" * balance.reverse
        return (
            f"Wire the {balance.bridge} bridge{way}, with {arms}, for {format_quantity(balance.level, 'V')} "
            f"from {self.feeds[0].source} at a gain of {balance.gain:g} "
            f"and an injection ratio of {balance.injection_ratio:g}."
        )
