"""The sides of an ac-dc comparison: a converter on a meter, perhaps with a shunt or a range resistor."""

from collections.abc import Iterator, Sequence
from typing import Annotated, NamedTuple

from pydantic import Field

from ..circuit import Load
from ..measure import Problem, instrument, standard
from ..standards import MeterStandard
from ..station import Station
from ..tomlfile import Key, Model

Converter = Annotated[str, standard("thermal-converter", "acdc-meter")]
_Shunt = Annotated[str, standard("shunt")]
_Resistor = Annotated[str, standard("range-resistor")]


class Arm(Model):
    """One side of the comparison."""

    standard: Converter
    voltmeter: Annotated[str, instrument("voltmeter")]
    range: str | None = None  # by default the lowest that holds the level
    shunt: _Shunt | None = None
    resistor: _Resistor | None = None
    as_pair: bool = False  # the converter and its partner count as one standard, under the partner's name
    # Differential reading: the voltmeter sees this output less `divider` times the other arm's.
    divider: Annotated[float, Field(gt=0, le=1)] | None = None

    @property
    def partner(self) -> str | None:
        return self.shunt or self.resistor

    @property
    def name(self) -> str:
        return self.partner or self.standard

    @property
    def own_range(self) -> str | None:
        """That of the value of `name`. A partner has none, once its converter is taken out."""
        return self.range if self.as_pair or not self.partner else None

    @property
    def title(self) -> str:
        return on_range(self.name, self.own_range)

    def load(self, station: Station, against: str | None = None, length: float = 0.0) -> Load:
        remote = isinstance(station.standards[self.standard], MeterStandard)
        return Load(
            self.standard,
            self.voltmeter,
            self.shunt,
            against if self.divider else None,
            self.divider or 1.0,
            resistor=self.resistor,
            range=None if remote else self.range,
            locked=self.range if remote else None,
            arm=length,
        )


def on_range(name: str, label: object) -> str:
    """How a standard is named wherever two of its ranges must be kept apart."""
    return f"{name} ({label} range)" if label else name


class Known(NamedTuple):
    """A standard whose certificate enters the result."""

    name: str
    sign: int  # +1 on the reference's side, and -1 on the test's
    key: Key
    partner: str | None = None  # of a converter: the shunt or range resistor that it serves
    range: str | None = None


def arm_problems(arms: Sequence[tuple[Key, Arm]], unit: str, station: Station) -> Iterator[Problem]:
    """Each comes with its key, and the reference first."""
    for at, (side, arm) in enumerate(arms):
        for key in ("standard", "voltmeter", "shunt", "resistor"):
            name = getattr(arm, key)
            if taken := [n for n, (_, other) in enumerate(arms[:at]) if name and getattr(other, key) == name]:
                whose = "another unknown's" if taken[0] else "the reference's"
                yield (*side, key), f'"{name}" is also {whose}; each side needs its own'
        if arm.divider and len(arms) > 2:
            yield (*side, "divider"), "with several unknowns, each output is read whole; leave this out"
        elif arm.divider and at and arms[0][1].divider:
            yield (*side, "divider"), "only one side can be read differentially"
        if arm.shunt and unit != "A":
            yield (*side, "shunt"), "a shunt carries a current, but the level is a voltage"
        if arm.resistor and unit != "V":
            yield (*side, "resistor"), "a range resistor divides a voltage, but the level is a current"
        if arm.as_pair and not arm.partner:
            yield (*side, "as_pair"), "there is no shunt to pair the converter with, and no range resistor"
        converter = getattr(station.standards.get(arm.resistor or ""), "certified_with", None)
        if converter and not at and (arm.standard, arm.as_pair) != (converter, True):
            cause = f"the certificate of {arm.resistor} holds only with {converter}, and as_pair = true"
            yield (*side, "resistor"), cause
        if isinstance(meter := station.standards[arm.standard], MeterStandard):
            if arm.voltmeter != meter.instrument:
                yield (*side, "voltmeter"), f"{arm.standard} is read by {meter.instrument}; leave this out"
            if arm.divider or arm.resistor or (unit == "A" and not arm.shunt):
                yield (
                    side,
                    f"{arm.standard} reads the voltage itself, or that across a shunt, and nothing else",
                )
