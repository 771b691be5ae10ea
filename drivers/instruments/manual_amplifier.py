"""A transconductance amplifier with no remote control. The station describes it, and a person ranges it."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from ...config.circuit import Output
from ...config.instruments import InstrumentSettings
from ...config.quantities import Amperes, Hertz, Volts, format_quantity, reads, writes
from ..base import Driver, Identity
from ..faults import InstrumentFault
from ..roles import Amplifier


def beyond_amplifier(output: Output, load: float, amperes: float, hertz: float, volts: float) -> str | None:
    """Why an amplifier with these limits of current, frequency and compliance cannot drive `load` ohms."""
    if output.unit != "A":
        return f"it makes a current, not {output}"
    if not abs(output.amplitude) <= amperes:
        return f"{output} is above its {format_quantity(amperes, 'A')}"
    if not output.frequency <= hertz:
        return f"{output} is above its {format_quantity(hertz, 'Hz')}"
    if (needed := abs(output.amplitude) * load) > volts:
        return f"{output} needs {needed:.3g} V across the load, above its compliance of {volts:g} V"
    return None


class NoRemoteControlSettings(InstrumentSettings):
    @model_validator(mode="after")
    def _has_no_link(self) -> Self:
        # A station written by `sim serve` may give every instrument a socket; it is never opened.
        if self.adapter is not None or self.interface not in ("none", "socket"):
            raise ValueError("this amplifier has no remote control; leave out its address")
        return self


class NoRemoteControl(Driver):
    """An amplifier that is taken to be always on, so that the bench is made safe at its input."""

    evidence = "no remote control; described in the station"
    cannot = frozenset({"identity", "readback", "errors", "limit"})
    needs_address = False

    def identify(self) -> Identity:
        return Identity("")

    def resynchronise(self) -> None:
        """There is no conversation."""


class ManualAmplifierSettings(NoRemoteControlSettings):
    gain: Annotated[float, reads("A/V"), writes("A/V"), Field(gt=0)]
    rated_current: Annotated[Amperes, Field(gt=0)]
    highest_frequency: Annotated[Hertz, Field(gt=0)]
    compliance: Annotated[Volts, Field(gt=0)]


class ManualAmplifier(NoRemoteControl, Amplifier):
    model = "manual-amplifier"
    Settings = ManualAmplifierSettings
    settings: ManualAmplifierSettings  # pyright: ignore[reportIncompatibleVariableOverride]

    def refusal(self, output: Output, load: float) -> str | None:
        limits = self.settings
        return beyond_amplifier(
            output, load, limits.rated_current, limits.highest_frequency, limits.compliance
        )

    def gain(self, largest: float) -> float:
        return self.settings.gain

    def configure(self, largest: float) -> None:
        if cause := self.refusal(Output(largest, "A"), 0.0):
            raise InstrumentFault(self.name, cause)

    def operate(self) -> None:
        """Only a person can."""

    def standby(self) -> None:
        """Only a person can."""

    def verify(self) -> None:
        """Nothing can be asked, which `cannot` declares."""
