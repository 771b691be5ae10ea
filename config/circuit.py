"""What is wired to what. The runner checks every level against it, and the simulator builds it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from .quantities import format_quantity
from .standards import Standard

# Above these a voltage is hazardous to touch.
HAZARDOUS_AC, HAZARDOUS_DC = 33.0, 70.0  # V rms, V


class Output(NamedTuple):
    """A level at one frequency: rms for ac, and signed for dc, whose frequency is 0."""

    amplitude: float
    unit: str  # "V" or "A"
    frequency: float = 0.0

    def scaled(self, factor: float) -> "Output":
        return Output(self.amplitude * factor, self.unit, self.frequency)

    def __str__(self) -> str:
        at = f"at {format_quantity(self.frequency, 'Hz')}" if self.frequency else "dc"
        return f"{format_quantity(self.amplitude, self.unit)} {at}"


@dataclass(frozen=True)
class Feed:
    """One source's way to the standards."""

    source: str
    route: str | None = None  # on the circuit's switch; None if the source is always connected
    # The extremes that the sequence will ask for, as they reach the standards, at each frequency.
    # The largest also bounds what may be asked later, and sets the source's own limit.
    outputs: tuple[Output, ...] = field(default=(), compare=False)


@dataclass(frozen=True)
class Load:
    """One standard. Loads are in parallel across a voltage, and in series in a current."""

    standard: str
    voltmeter: str | None = None  # reads a thermal converter's output
    shunt: str | None = None  # carries the current, with the standard across it
    # Differential reading: the voltmeter sees this output less `divider` times that of `against`.
    against: str | None = None
    divider: float = 1.0
    share: float = 1.0  # the part of the level that lies across it, as in a ratio bridge


@dataclass(frozen=True)
class Circuit:
    """Two circuits are equal when nobody has to move a cable between them, whatever their levels."""

    feeds: tuple[Feed, ...]
    loads: tuple[Load, ...]
    switch: str | None = None
    amplifier: str | None = None  # a transconductance amplifier, between the switch and the loads
    counter: str | None = None
    gain: float = 1.0  # of a transformer or voltage amplifier between the source and the loads
    # The longest that an output may take to appear, when the runner tries the circuit at a low level.
    patience: float = field(default=60.0, compare=False)

    def describe(self) -> str:
        """The instruction for the person who wires it."""
        loads = " and ".join(
            load.standard
            + (f" across {load.shunt}" if load.shunt else "")
            + (f" (output to {load.voltmeter})" if load.voltmeter else "")
            for load in self.loads
        )
        return f"Connect {loads} to {self.amplifier or self.switch or self.feeds[0].source}."

    def hazard(self, standards: Mapping[str, Standard]) -> str:
        """A sentence for whoever may touch the wiring, or nothing if its voltages are low."""
        highest = {"rms": 0.0, "dc": 0.0}
        for output in (output for feed in self.feeds for output in feed.outputs):
            # Before a step-down transformer the voltage is higher than at the standards.
            factor = max(1.0, 1 / self.gain) if output.unit == "V" else self.resistance("A", standards)
            kind = "rms" if output.frequency else "dc"
            highest[kind] = max(highest[kind], abs(output.amplitude) * factor)
        volts = [
            f"{format_quantity(highest[kind], 'V', 4)} {kind}"
            for kind, limit in (("rms", HAZARDOUS_AC), ("dc", HAZARDOUS_DC))
            if highest[kind] > limit
        ]
        return f"HAZARDOUS VOLTAGE: this circuit carries up to {' and '.join(volts)}." if volts else ""

    def resistance(self, unit: str, standards: Mapping[str, Standard]) -> float:
        """Of all the loads together, as a source of `unit` sees them; infinite for capacitors."""
        each = [_resistance(load, standards) for load in self.loads]
        if unit == "A":
            return sum(each)
        conductance = sum(1 / resistance for resistance in each)
        return 1 / conductance if conductance else float("inf")

    def stress(self, output: Output, standards: Mapping[str, Standard]) -> dict[str, float]:
        """For each standard, shunts included, the part of its rating that `output` puts on it."""
        parts: dict[str, float] = {}
        for load in self.loads:
            level, together = abs(output.amplitude) * load.share, _resistance(load, standards)
            for name in filter(None, (load.standard, load.shunt)):
                rated, own = standards[name].rated, _own_resistance(standards[name])
                if rated.unit == output.unit and (
                    output.unit == "V" or name == (load.shunt or load.standard)
                ):
                    parts[name] = level / rated.value
                else:
                    volts = level if output.unit == "V" else level * together
                    parts[name] = (volts if rated.unit == "V" else volts / own) / rated.value
        return parts


def _own_resistance(standard: Standard) -> float:
    return getattr(standard, "resistance", float("inf"))


def _resistance(load: Load, standards: Mapping[str, Standard]) -> float:
    own = _own_resistance(standards[load.standard])
    return 1 / (1 / own + 1 / _own_resistance(standards[load.shunt])) if load.shunt else own
