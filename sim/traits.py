"""The bench file: how the simulated physics differs from its defaults. No sequence ever sees it."""

from datetime import datetime
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from ..config.quantities import Hertz, Ratio, Seconds, Volts
from ..config.tomlfile import Model

Duration = Annotated[Seconds, Field(ge=0)]
Lag = Annotated[Seconds, Field(gt=0)]
Spread = Annotated[Ratio, Field(ge=0)]
Small = Annotated[Ratio, Field(ge=-0.01, le=0.01)]  # the physics is linear in it


class BenchFile(Model):
    """Each table below is checked by the part of the simulator that it describes."""

    seed: Annotated[int, Field(ge=0)] = 0
    preset: Literal["reference", "ordinary"] | None = None  # of an ac-dc bench; see presets.py
    start: datetime | None = None  # with a zone; when the virtual clock starts. By default, now
    # Multiplies every default time of the bench (settling, time constants, readings): 0.01 is fast.
    time_scale: Annotated[float, Field(gt=0, le=100)] = 1.0
    standards: dict[str, dict[str, Any]] = Field(default_factory=dict[str, dict[str, Any]])
    instruments: dict[str, dict[str, Any]] = Field(default_factory=dict[str, dict[str, Any]])
    room: dict[str, Any] = Field(default_factory=dict[str, Any])
    wiring: dict[str, Any] = Field(default_factory=dict[str, Any])  # of ac-dc circuits: mistakes, the tee
    bridge: dict[str, Any] = Field(default_factory=dict[str, Any])  # of capacitance circuits
    bridges: dict[str, dict[str, Any]] = Field(default_factory=dict[str, dict[str, Any]])  # one by one
    faults: list[dict[str, Any]] = Field(default_factory=list[dict[str, Any]])


class Traits(Model):
    """[instruments.NAME] for any instrument. A time left as None is the model's own, times `time_scale`."""

    part: ClassVar[str] = ""  # what a preset calls it
    serial: str | None = None
    latency: Duration = 0.005  # of each command on a virtual bus
    jitter: Duration = 0.002  # half-width


class MeterTraits(Traits):
    part: ClassVar[str] = "meter"
    noise: Annotated[Volts, Field(ge=0)] | None = None  # white, in a reading of 5 line cycles
    offset: Volts | None = None
    overhead: Duration | None = None  # a reading takes this, and `cycle` for each line cycle
    cycle: Duration | None = None
    autozero: bool = False  # it then sees its input for only the line cycles that were asked for
    mains: Annotated[Hertz, Field(gt=0)] = 50.0
    aperture_delay: Duration = 0.0  # from the end of `overhead` until it looks
    aperture_jitter: Duration = 0.0  # the σ of that moment
    pickup: Volts = 0.0  # an offset that builds up while ac is on
    pickup_time_constant: Lag = 10.0


class SourceTraits(Traits):
    """The instrument reports its settling; the physics applies the errors and the noise."""

    part: ClassVar[str] = "source"
    dc_gain_error: Ratio = 0.0
    ac_gain_error: Ratio = 0.0
    ac_gain_spread: Spread = 2e-4  # σ of a further error, drawn for each frequency
    flatness: Ratio | None = None  # a generator's gain error at 100 MHz; by default drawn
    frequency_error: Ratio = 0.0
    noise: Spread = 1e-6  # white, in 1 s
    dc_settling: Duration | None = None
    ac_settling: Duration | None = None
    # How much too high it is when it takes the load.
    ac_load_step: Small = 0.0
    ac_load_step_time_constant: Lag = 3.0
    dc_load_step: Small = 0.0
    dc_load_step_time_constant: Lag = 8.0


class SwitchTraits(Traits):
    part: ClassVar[str] = "switch"
    gap: Duration = 0.01  # from the command until a route is made
    gaps: dict[str, Duration] = Field(default_factory=dict[str, float])  # by route, in place of `gap`
    bounce: Duration = 0.0  # the σ of each gap


class AmplifierTraits(Traits):
    gain_error: Ratio = 0.0
