"""An amplifier for radio frequency or high voltage, with no remote control. The station describes it."""

import math
import re
from typing import Annotated, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from ...config.circuit import Output
from ...config.instruments import InstrumentSettings
from ...config.quantities import Amperes, Hertz, Ohms, Ratio, Volts, format_quantity
from ..base import Clock, Link
from ..roles import VoltageAmplifier
from .manual_amplifier import NoRemoteControl, NoRemoteControlSettings


class VoltageAmplifierSettings(NoRemoteControlSettings):
    """Gain and output are as a data sheet has them: across a load that equals `output_resistance`, if any."""

    gain: Annotated[Ratio, Field(gt=0, le=1e4)]
    flatness: Annotated[Ratio, Field(ge=0, lt=1)]
    rated_voltage: Annotated[Volts, Field(gt=0)]  # its greatest output, rms
    rated_current: Annotated[Amperes, Field(gt=0)] | None = None
    lowest_frequency: Annotated[Hertz, Field(ge=0)] = 0.0
    highest_frequency: Annotated[Hertz, Field(gt=0)]
    input_resistance: Annotated[Ohms, Field(gt=0)] = 50.0
    output_resistance: Annotated[Ohms, Field(ge=0)] = 50.0

    @field_validator("gain", "flatness", mode="before")
    @classmethod
    def _from_decibels(cls, written: object, info: ValidationInfo) -> object:
        found = isinstance(written, str) and re.fullmatch(
            r"±? *([-+]?\d{1,2}(?:\.\d+)?) *dB", written.strip()
        )
        return 10 ** (float(found[1]) / 20) - (info.field_name == "flatness") if found else written

    @model_validator(mode="after")
    def _has_a_band(self) -> Self:
        if self.lowest_frequency >= self.highest_frequency:
            raise ValueError("`lowest_frequency` must be below `highest_frequency`")
        return self


class ManualVoltageAmplifier(NoRemoteControl, VoltageAmplifier):
    model = "voltage-amplifier"
    Settings = VoltageAmplifierSettings
    settings: VoltageAmplifierSettings  # pyright: ignore[reportIncompatibleVariableOverride]

    def __init__(self, name: str, settings: InstrumentSettings, link: Link, clock: Clock) -> None:
        super().__init__(name, settings, link, clock)
        self.input_resistance, self.flatness = self.settings.input_resistance, self.settings.flatness

    def gain(self, load: float) -> float:
        return self.settings.gain * self._against_matched(load)

    def refusal(self, output: Output, load: float) -> str | None:
        limits = self.settings
        if output.unit != "V" or not output.frequency:
            return f"it amplifies ac volts, and must not lie in the path of {output}"
        if not limits.lowest_frequency <= output.frequency <= limits.highest_frequency:
            band = (
                format_quantity(each, "Hz") for each in (limits.lowest_frequency, limits.highest_frequency)
            )
            return f"{output} is outside its {' to '.join(band)}"
        into = f" into {format_quantity(load, 'Ω', 4)}" if math.isfinite(load) else ""
        if not abs(output.amplitude) <= (most := limits.rated_voltage * self._against_matched(load)):
            return f"{output} is above the {format_quantity(most, 'V', 4)} that it gives{into}"
        if limits.rated_current and abs(output.amplitude) > limits.rated_current * load:
            return f"{output}{into} takes more than its {format_quantity(limits.rated_current, 'A')}"
        return None

    def _against_matched(self, load: float) -> float:
        """A 50 Ω output gives a light load twice the volts that its data sheet states."""
        own = self.settings.output_resistance
        return 1.0 if not own else 2 / (1 + own / load) if load else 0.0
