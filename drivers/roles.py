"""What a sequence may ask of an instrument. A driver inherits each role that it can play.

Values are in SI units. Every method may raise an InstrumentFault, and none waits for ever.
A `refusal` method talks to nothing: it says why a request is beyond the instrument, or gives None.
Settings that last go through `configure`, which the runner repeats after a reconnection.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

from ..config.circuit import Output
from .faults import BadReply


class Reading(NamedTuple):
    """One value, with the reply that it came in. The runner commits it before a sequence sees it."""

    value: float
    reply: str
    quantity: str = "voltage"
    unit: str = "V"


class Voltmeter(ABC):
    def refusal(self, largest: float, nplc: float) -> str | None:
        return None

    @abstractmethod
    def configure(self, largest: float, nplc: float) -> float:
        """Dc volts, unfiltered, on a fixed range that holds `largest`. Gives one reading's duration."""

    def start(self) -> None:  # noqa: B027 - a meter that cannot be started apart measures in `fetch`
        """Begin one reading and return at once, so that two meters can cover the same interval."""

    @abstractmethod
    def fetch(self) -> Reading:
        """Wait for the reading that `start` began. Never an older one."""


class AcDcMeter(Voltmeter):
    """A voltmeter that is itself an ac-dc standard. It lies across the level, and reads its magnitude.

    `largest` chooses the range, which then holds for ac and for dc of either sign.
    """

    @abstractmethod
    def input_refusal(self, level: Output) -> str | None:
        """Checks the level and frequency at its input. Talks to nothing."""

    @abstractmethod
    def input_range(self, largest: float) -> tuple[float, float]:
        """The top of the range that `configure` takes, and its input resistance. Talks to nothing."""


class Source(ABC):
    """Settings are what the source makes with no load: its emf, or its current."""

    # A resistance that is always in series, as a generator's 50 Ω. The runner allows for it.
    resistance: float = 0.0

    @abstractmethod
    def refusal(self, output: Output, load: float) -> str | None:
        """Checks range, frequency, load current and compliance voltage, into `load` ohms."""

    def series_resistance(self, output: Output) -> float:
        """All that is in series at this setting, which may depend on the range."""
        return self.resistance

    def range_of(self, output: Output) -> object:
        """Anything that is equal for settings on one range. The runner approaches each range from below."""
        return self.series_resistance(output)

    @abstractmethod
    def limit(self, largest: float, unit: str) -> None:
        """Make the instrument itself refuse more than `largest` (dc or rms), and read that back."""

    @abstractmethod
    def set(self, output: Output) -> Output:
        """Program the output, and give what was read back. It stays on or off, as it was."""

    @abstractmethod
    def operate(self) -> None:
        """Switch the output on, and read that back."""

    @abstractmethod
    def standby(self) -> None:
        """Switch the output off, and read that back. Works on a new link, with no `prepare` before it."""

    @abstractmethod
    def wait_settled(self) -> None:
        """Wait on the instrument's own status until the output has settled."""

    @abstractmethod
    def verify(self) -> None:
        """Raise unless the output is on, under remote control, and as last set."""


class Switch(ABC):
    """Its settings derive from SwitchSettings."""

    @abstractmethod
    def refusal(self, volts: float, amperes: float) -> str | None:
        """Checks the model's own rating. The runner checks a lower one given in the station."""

    @abstractmethod
    def select(self, route: str) -> None:
        """Break every other route, confirm that, then make this one."""

    @abstractmethod
    def open(self) -> None:
        """Break every route, and read that back. Works on a new link, with no `prepare` before it."""

    def open_unattended(self) -> None:
        """For the safe state, which never waits for a person."""
        self.open()

    @abstractmethod
    def verify(self, route: str | None) -> None:
        """Raise unless this route alone is made."""


class Amplifier(ABC):
    """A transconductance amplifier. The runner works it; a sequence just asks its source for amperes."""

    @abstractmethod
    def refusal(self, output: Output, load: float) -> str | None: ...

    @abstractmethod
    def gain(self, largest: float) -> float:
        """In A/V, on the range that `configure` takes for `largest` amperes. Talks to nothing."""

    @abstractmethod
    def configure(self, largest: float) -> None:
        """Only in standby, and with no input."""

    @abstractmethod
    def operate(self) -> None: ...

    @abstractmethod
    def standby(self) -> None: ...

    @abstractmethod
    def verify(self) -> None:
        """Raise unless it is operating, on the configured range."""


class VoltageAmplifier(ABC):
    """Between one ac source and the switch. It is always on, so the bench is made safe at its input."""

    input_resistance: float  # the load on its source
    flatness: float  # its gain may be off by this part, either way, at any frequency

    @abstractmethod
    def refusal(self, output: Output, load: float) -> str | None:
        """Checks `output`, the volts across `load` ohms."""

    @abstractmethod
    def gain(self, load: float) -> float:
        """Nominal: the volts across `load` ohms, for each volt across its input."""


class Counter(ABC):
    def refusal(self, frequency: float) -> str | None:
        return None

    @abstractmethod
    def configure(self, frequency: float) -> None: ...

    @abstractmethod
    def measure_frequency(self) -> Reading: ...


class Conditions(NamedTuple):
    """None is a quantity that the logger lacks, or could not measure this time."""

    temperature: float | None  # °C
    humidity: float | None  # %
    pressure: float | None  # Pa
    reply: str


class RoomLogger(ABC):
    @abstractmethod
    def conditions(self) -> Conditions: ...

    def probe_refusal(self, channel: int | None, unit: str) -> str | None:
        return None if (channel, unit) == (None, "°C") else "it has one thermometer, and gives it in °C"

    def read_probe(self, channel: int | None, unit: str) -> Reading | None:
        """A new reading of a standard's "thermometer", in "°C" or "Ω". None if there is none."""
        found = self.conditions()
        if found.temperature is None:
            return None
        return Reading(found.temperature, found.reply, "thermometer", unit)


class CapacitanceMeter(ABC):
    """A self-balancing bridge. It excites the standard, so it stands as the source of its circuit."""

    @abstractmethod
    def refusal(self, output: Output, capacitance: float) -> str | None: ...

    def measuring_time(self, frequency: float, averaging: int) -> float | None:
        """For the plan: the duration that `configure` will give, if it is known. Talks to nothing."""
        return None

    @abstractmethod
    def configure(self, output: Output, averaging: int) -> float:
        """`output` is the frequency and the highest voltage. Gives one measurement's duration."""

    @abstractmethod
    def measure_capacitance(self) -> tuple[Reading, ...]:
        """The quantities "capacitance" (F), "loss" (tan δ, unit "1"), "voltage" and "frequency"."""

    def measure_roughly(self) -> tuple[Reading, ...]:
        """A quick look, perhaps at open terminals: "rough capacitance" and "rough voltage".

        None at all if the meter finds nothing that it can measure. Its settings stay as they were.
        """
        try:
            found = self.measure_capacitance()
        except BadReply:
            return ()
        kept = (each for each in found if each.quantity in ("capacitance", "voltage"))
        return tuple(each._replace(quantity=f"rough {each.quantity}") for each in kept)


class Detector(ABC):
    """A lock-in amplifier, on an external reference."""

    def refusal(self, frequency: float, time_constant: float) -> str | None:
        return None

    @abstractmethod
    def configure(self, largest: float, time_constant: float) -> "DetectorState":
        """The most sensitive range that holds `largest` volts rms, or else the widest."""

    @abstractmethod
    def detect(self) -> tuple[Reading, Reading]:
        """The quantities "in-phase" and "quadrature", of one instant. Raises Overload."""


class DetectorState(NamedTuple):
    full_scale: float
    time_constant: float
    stages: int  # equal RC stages in the output filter


class Injection(ABC):
    """The adjustable source that balances a bridge: volts rms, in phase (real) and in quadrature."""

    @abstractmethod
    def injection_range(self) -> tuple[float, float]:
        """The least and the greatest magnitude that can be set. Talks to nothing."""

    @abstractmethod
    def inject(self, setting: complex, frequency: float) -> tuple[Reading, Reading]:
        """Set it, and give the quantities "injection in-phase" and "injection quadrature" as read back."""

    @abstractmethod
    def standby(self) -> None: ...


class Question(NamedTuple):
    """A number for the operator to type, with the limits of a sane answer."""

    text: str
    quantity: str
    unit: str
    least: float
    most: float


class Operator(ABC):
    """A person at the console. `about` says the same as the text, for a simulator that stands in."""

    @abstractmethod
    def instruct(self, text: str, about: Mapping[str, object]) -> None:
        """Wait until the person says that it is done."""

    @abstractmethod
    def enquire(self, question: Question, about: Mapping[str, object]) -> Reading: ...


ROLES: Mapping[str, type] = {
    "voltmeter": Voltmeter,
    "acdc-meter": AcDcMeter,
    "source": Source,
    "switch": Switch,
    "amplifier": Amplifier,
    "voltage-amplifier": VoltageAmplifier,
    "counter": Counter,
    "room-logger": RoomLogger,
    "capacitance-meter": CapacitanceMeter,
    "detector": Detector,
    "injection": Injection,
    "operator": Operator,
}
