"""The proof that a capacitance meter's readings were of the standard that they are recorded for."""

from ...config.capacitance.measure import CapacitanceMeasure
from ...config.circuit import Output
from ...config.quantities import format_quantity
from ...drivers.roles import CapacitanceMeter, Switch
from ..session import Session

_OPEN = 0.05  # of the smallest standard: the most that an open scanner may leave on the meter
_LOOKS = 4  # at a lower voltage, of which one must differ from the last reading
_RESTLESS = 5e-8  # a relative change that is noise, and more than a meter's last digit


class MeterProof:
    """Made before a standard is let go. Its readings join the last step, under quantities of their own."""

    def __init__(self, settings: CapacitanceMeasure, session: Session, smallest: float) -> None:
        self._settings, self._session, self._smallest = settings, session, smallest
        self._restless = False  # the meter has shown noise at the lower voltage
        self._before: tuple[str, float, float] | None = None  # the last standard, and its last reading

    def look(self) -> dict[str, float]:
        meter = self._session.instrument(self._settings.meter, CapacitanceMeter)
        return {each.quantity.removeprefix("rough "): each.value for each in meter.measure_roughly()}

    def doubt(self, name: str, last: dict[str, float], frequency: float) -> str | None:
        """Why the readings of `name`, of which this was the `last`, cannot be believed."""
        return self._opened(name) if self._settings.switch else self._by_hand(name, last, frequency)

    def _opened(self, name: str) -> str | None:
        settings = self._settings
        self._session.instrument(settings.switch or "", Switch).open()
        if abs(left := self.look().get("capacitance", 0.0)) <= _OPEN * self._smallest:
            return None
        return (
            f"{settings.meter} still reads {format_quantity(left, 'F', 5)} after {settings.switch} has let "
            f"go of {name}; the scanner's contacts stick, or the meter is frozen"
        )

    def _by_hand(self, name: str, last: dict[str, float], frequency: float) -> str | None:
        """With nobody there to pull a cable, the meter must follow its own voltage and keep its noise."""
        settings, farads = self._settings, last["capacitance"]
        before, self._before = self._before, (name, farads, last.get("loss", 0.0))
        if before and before[0] != name and before[1:] == self._before[1:]:
            return f"{settings.meter} reads {name} as it read {before[0]}, to the last digit; it is frozen"
        meter = self._session.instrument(settings.meter, CapacitanceMeter)
        lower = Output(last.get("voltage", settings.level) / 10, "V", frequency)
        if meter.refusal(lower, farads):
            return None
        meter.configure(lower, settings.averaging)
        seen = self.look()
        for _ in range(_LOOKS - 1):
            seen = self.look() if seen.get("capacitance") == farads else seen
        meter.configure(Output(settings.level, "V", frequency), settings.averaging)
        moved = abs(seen.get("capacitance", 0.0) / farads - 1)
        if seen.get("voltage", 0.0) > 5 * lower.amplitude or (self._restless and not moved):
            return (
                f"{settings.meter} repeats its last reading of {name} at a tenth of the voltage; it is frozen"
            )
        self._restless |= moved > _RESTLESS
        return None
