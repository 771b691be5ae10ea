"""Capacitors on a self-balancing bridge: read directly, or as reference, unknown, unknown, reference."""

from collections import Counter
from collections.abc import Iterable, Mapping
from functools import partial
from itertools import product
from typing import Any

from ...config.capacitance.keys import nominal_of
from ...config.capacitance.measure import CapacitanceMeasure, MeterCircuit
from ...config.circuit import Output
from ...config.measure import Problem
from ...config.quantities import format_quantity
from ...config.setup import Setup
from ...drivers.roles import CapacitanceMeter, Switch
from ..session import Procedure, Stop
from .occasions import occasions, time_left

_FURTHEST = 0.05  # from nominal: beyond this, something else is connected


class MeterReadings(Procedure):
    name = "capacitance"
    Settings = CapacitanceMeasure
    settings: CapacitanceMeasure
    _circuit: MeterCircuit | None = None
    _configured: float | None = None

    @classmethod
    def refusals(cls, settings: Any, setup: Setup, instruments: Mapping[str, Any]) -> Iterable[Problem]:
        meter: CapacitanceMeter = instruments[settings.meter]
        largest = max(nominal_of(setup.station, name) for name in settings.connected)
        for frequency in settings.frequencies:
            if cause := meter.refusal(Output(settings.level, "V", frequency), largest):
                yield ("meter",), f"{settings.meter}: {cause}"

    def run(self) -> None:
        settings, session = self.settings, self.session
        kept = (event.data for event in session.notes("determination") if not event.data["rejected"])
        done = Counter((data["occasion"], data["standard"], data["frequency"]) for data in kept)
        points = list(product(settings.standards, settings.frequencies))
        for occasion in occasions(settings, session):
            for place, (standard, frequency) in enumerate(points):
                point, first_step = f"{standard} at {format_quantity(frequency, 'Hz')}", None
                for repeat in range(done[occasion, standard, frequency], settings.repeats):
                    steps = self._determine(occasion, standard, frequency)
                    first_step = steps[0] if first_step is None else first_step
                    text = f"{point}: {repeat + 1} of {settings.repeats}"
                    part = (place + (repeat + 1) / settings.repeats) / len(points)
                    session.progress(text, time_left(settings, occasion, part), first_step)
            # No standard stays on the meter while the next occasion is awaited.
            if settings.switch and self._circuit:
                session.attempt(lambda _: session.instrument(settings.switch or "", Switch).open())

    def _determine(self, occasion: int, standard: str, frequency: float) -> list[int]:
        """The legs follow one another without a break, or the reference's drift would not cancel."""
        session, tries = self.session, self.session.setup.campaign.retries + 1
        for _ in range(tries):
            steps: list[int] = []
            rejected = None
            for name in self.settings.legs(standard):
                if (circuit := self.settings.circuit(name)) != self._circuit:
                    session.connect(circuit)
                    self._circuit = circuit
                step, disturbed = session.attempt(partial(self._read, name, frequency))
                steps.append(step)
                if disturbed and len(steps) > 1:
                    rejected = "a fault or a pause broke its order"
                    break
            point = {"occasion": occasion, "standard": standard, "frequency": frequency}
            session.note("determination", **point, steps=steps, rejected=rejected)
            if not rejected:
                return steps
        raise Stop(f"{standard}: {tries} determinations in a row were broken by faults or pauses")

    def _read(self, name: str, frequency: float, disturbed: bool) -> tuple[int, bool]:
        settings, session = self.settings, self.session
        meter = session.instrument(settings.meter, CapacitanceMeter)
        if self._configured != frequency:
            meter.configure(Output(settings.level, "V", frequency), settings.averaging)
            self._configured = frequency
        if settings.switch:
            session.instrument(settings.switch, Switch).select(settings.route(name))
        session.wait(settings.settle)
        step = session.step("measure", name, level=settings.level, frequency=frequency)
        nominal = nominal_of(session.setup.station, name)
        for _ in range(settings.readings):
            farads = next(
                each.value for each in meter.measure_capacitance() if each.quantity == "capacitance"
            )
            if abs(farads / nominal - 1) > _FURTHEST:
                if settings.switch:
                    session.instrument(settings.switch, Switch).verify(settings.route(name))
                raise Stop(
                    f"{name} reads {format_quantity(farads, 'F', 5)}, but its nominal value is "
                    f"{format_quantity(nominal, 'F')}; check its cables and its entry in the station"
                )
        return step, disturbed


PROCEDURE = MeterReadings
