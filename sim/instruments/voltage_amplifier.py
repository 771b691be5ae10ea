"""A voltage amplifier with no remote control. It is always on, and answers nothing."""

from ...config.quantities import Ratio
from ..bench import Bench, Drive
from ..instrument import Instrument
from ..traits import AmplifierTraits

_CLIPS = 1.25  # times its rated output


class VoltageAmplifierTraits(AmplifierTraits):
    # Its further gain error at its highest frequency; by default drawn within the station's `flatness`.
    flatness: Ratio | None = None


class ManualVoltageAmplifier(Instrument):
    model = "voltage-amplifier"
    Traits = VoltageAmplifierTraits

    def __init__(self, name: str, bench: Bench) -> None:
        super().__init__(name, bench)
        drawn = self.random.uniform(-1, 1) * self.settings.flatness
        self._tilt: float = drawn if self.traits.flatness is None else self.traits.flatness
        bench.stages[name] = self.amplified

    def execute(self, message: str) -> None:
        """It has no port."""

    def amplified(self, source: Drive) -> Drive:
        """The source and the amplifier together, as one emf behind a resistance. It blocks dc."""
        own = self.settings
        volts = source.amplitude * own.input_resistance / (own.input_resistance + source.resistance)
        gain = own.gain * (1 + self.traits.gain_error + self._tilt * source.frequency / own.highest_frequency)
        matched = min(volts * gain, _CLIPS * own.rated_voltage) if source.frequency else 0.0
        emf = matched * 2 if own.output_resistance else matched
        return source._replace(amplitude=emf, resistance=own.output_resistance)
