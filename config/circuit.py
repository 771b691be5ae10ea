"""What is wired to what. The runner checks every level against it, and the simulator builds it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from .quantities import format_quantity
from .standards import RangeResistor, Standard, ThermalConverter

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
    amplifier: str | None = None  # a voltage amplifier, between this source and the switch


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
    resistor: str | None = None  # a range resistor, in series with the standard
    range: str | None = None  # that the operator turns it to
    locked: str | None = field(default=None, compare=False)  # the range of a meter, which its driver sets
    arm: float = 0.0  # metres from the centre of the tee

    @property
    def parts(self) -> list[str]:
        return [name for name in (self.standard, self.shunt, self.resistor) if name]

    @property
    def setting(self) -> str:
        """What decides how much of the level the standard gets, in words; empty if nothing does."""
        label = self.range or self.locked
        words = [f"on its {label} range"] * bool(label) + [f"behind {self.resistor}"] * bool(self.resistor)
        return " ".join(words)

    def as_set(self, standards: Mapping[str, Standard]) -> Standard:
        """The standard, with the figures of the range in use."""
        own = standards[self.standard]
        return own.on_range(self.range or self.locked) if isinstance(own, ThermalConverter) else own

    def mistakes(self, standards: Mapping[str, Standard]) -> list["Load"]:
        """As a slip of the hand could leave it: on another range, or with another range resistor or none."""
        ranges = getattr(standards[self.standard], "ranges", ()) if self.range else ()
        resistors = [name for name, each in standards.items() if isinstance(each, RangeResistor)]
        others = [replace(self, range=label) for label in ranges]
        others += [replace(self, resistor=name) for name in (None, *resistors) if self.resistor]
        return [each for each in others if each != self]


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
            + (f" behind {load.resistor}" if load.resistor else "")
            + (f" (output to {load.voltmeter})" if load.voltmeter and not load.locked else "")
            for load in self.loads
        )
        steps = [f"Connect {loads} to {self.amplifier or self.switch or self.feeds[0].source}."]
        steps += [f"Turn {load.standard} to its {load.range} range." for load in self.loads if load.range]
        steps += [
            f"Put {feed.amplifier} between {feed.source} and {self.switch or 'the standards'}."
            for feed in self.feeds
            if feed.amplifier
        ]
        return " ".join(steps)

    def changes_from(self, before: "Circuit | None") -> str:
        """The instruction, for a person who finds `before` wired."""
        if before is None or before == self:
            return self.describe()
        out = [
            f"Take {feed.amplifier} out of the path of {feed.source}."
            for feed in before.feeds
            if feed.amplifier and feed not in self.feeds
        ]
        if out or self._without_settings() != before._without_settings():
            return " ".join([*out, self.describe()])
        return " ".join([*self._turns(before), "Leave the rest as it is."])

    def _without_settings(self) -> "Circuit":
        loads = tuple(replace(load, range=None, resistor=load.resistor and "any") for load in self.loads)
        return replace(self, loads=loads)

    def _turns(self, before: "Circuit") -> Iterator[str]:
        for old, new in zip(before.loads, self.loads, strict=True):
            if new.resistor != old.resistor:
                yield f"Put {new.resistor} in place of {old.resistor}, before {new.standard}."
            if new.range != old.range:
                yield f"Turn {new.standard} from its {old.range} range to its {new.range} range."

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
            for name in load.parts:
                part = load.as_set(standards) if name == load.standard else standards[name]
                rated, own = part.rated, _own_resistance(part)
                volts = level if output.unit == "V" else level * together
                if load.resistor and name == load.standard:
                    volts *= own / together
                if rated.unit == output.unit == "A" and name == (load.shunt or load.standard):
                    parts[name] = level / rated.value
                else:
                    parts[name] = (volts if rated.unit == "V" else volts / own) / rated.value
        return parts


def _own_resistance(standard: Standard) -> float:
    return getattr(standard, "resistance", float("inf"))


def _resistance(load: Load, standards: Mapping[str, Standard]) -> float:
    own = _own_resistance(load.as_set(standards))
    if load.resistor:
        return own + _own_resistance(standards[load.resistor])
    return 1 / (1 / own + 1 / _own_resistance(standards[load.shunt])) if load.shunt else own
