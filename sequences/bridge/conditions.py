"""What is read besides the detector during a null: thermometers, fringes and the frequency."""

from ...analysis.bridge.null import THERMOMETER_WITHIN, kelvins_above, thermometer_unit
from ...config.bridge.circuit import Balance
from ...config.bridge.measure import BridgeMeasure
from ...config.capacitance.keys import impedance_of
from ...config.standards import Impedance
from ...drivers.roles import Counter, Question, RoomLogger
from ..session import Session
from .instruments import NoBalance

_COUNTS = 5  # readings of the frequency


class Conditions:
    """Of one null. Each reading has a step of its own, which `noted` names."""

    def __init__(self, settings: BridgeMeasure, session: Session, balance: Balance) -> None:
        self._settings, self._session, self._balance = settings, session, balance
        self.noted: dict[str, dict[str, list[int]]] = {}

    def read(self, last: bool) -> None:
        """Called on both sides of the integration. The operator is asked only the `last` time."""
        session = self._session
        for arm in self._balance.arms:
            name, standard = arm.standard, impedance_of(session.setup.station, arm.standard)
            readout = self._settings.thermometers.get(name)
            if standard.temperature_coefficient and (last or (readout and readout.instrument)):
                self._thermometer(name, standard)
            if arm.guard and last:
                self._begin("fringes", name)
                text = f"Type the fringe count of {name}, with its fraction."
                about = {"do": "read fringes", "standard": name}
                session.operator.enquire(Question(text, "fringes", "1", -1e9, 1e9), about)

    def _begin(self, key: str, name: str) -> None:
        step = self._session.step(key, name)
        self.noted.setdefault(key, {}).setdefault(name, []).append(step)

    def _thermometer(self, name: str, standard: Impedance) -> None:
        session, readout, unit = (
            self._session,
            self._settings.thermometers.get(name),
            thermometer_unit(standard),
        )
        self._begin("thermometers", name)
        if readout and readout.instrument:
            reading = session.instrument(readout.instrument, RoomLogger).read_probe(readout.channel, unit)
            if reading is None:
                raise NoBalance(f"{readout.instrument} gives no new reading of the thermometer of {name}")
        else:
            per_unit = kelvins_above(standard, 1.0) - (zero := kelvins_above(standard, 0.0))
            limits = sorted((side * THERMOMETER_WITHIN - zero) / per_unit for side in (-1, 1))
            question = Question(
                f"Type the reading of the thermometer of {name}.", "thermometer", unit, *limits
            )
            reading = session.operator.enquire(
                question, {"do": "read thermometer", "standard": name, "unit": unit}
            )
        if abs(off := kelvins_above(standard, reading.value)) > THERMOMETER_WITHIN:
            raise NoBalance(
                f"the thermometer of {name} reads {reading.value:g} {unit}, {off:+.3g} K from where its "
                "value is defined; check its channel, and its entry in the station"
            )

    def count(self) -> int | None:
        """The step in which a quadrature balance's frequency was counted."""
        frequency = self._balance.frequency
        if not (self._balance.quadrature and self._settings.counter):
            return None
        counter = self._session.instrument(self._settings.counter, Counter)
        counter.configure(frequency)
        step = self._session.step("frequency", frequency=frequency)
        for _ in range(_COUNTS):
            if abs((found := counter.measure_frequency().value) / frequency - 1) > 1e-3:
                raise NoBalance(
                    f"the counter reads {found:.9g} Hz, far from the source's frequency; check its input"
                )
        return step
