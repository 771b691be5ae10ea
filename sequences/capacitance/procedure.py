"""Capacitors on a self-balancing bridge: read directly, or as reference, unknown, unknown, reference."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import product
from typing import Any

from ...config.capacitance.keys import nominal_of
from ...config.capacitance.measure import CapacitanceMeasure, MeterCircuit
from ...config.circuit import Output
from ...config.measure import Problem
from ...config.quantities import format_quantity
from ...config.setup import Setup
from ...drivers.faults import Overload
from ...drivers.roles import CapacitanceMeter, Switch
from ..session import PointFailed, Procedure
from .occasions import occasions, time_left
from .proof import MeterProof

_FURTHEST = 0.05  # from nominal: beyond this, something else is connected
_TRIES = 3  # at a determination that fails its proof
_BEFORE_RETRY = 60.0  # seconds, for a disturbance to pass


class MeterReadings(Procedure):
    name = "capacitance"
    Settings = CapacitanceMeasure
    settings: CapacitanceMeasure
    _circuit: MeterCircuit | None = None
    _configured: float | None = None
    _proof: MeterProof

    @classmethod
    def refusals(cls, settings: Any, setup: Setup, instruments: Mapping[str, Any]) -> Iterable[Problem]:
        meter: CapacitanceMeter = instruments[settings.meter]
        settings.allow_for([meter.measuring_time(each, settings.averaging) for each in settings.frequencies])
        largest = max(nominal_of(setup.station, name) for name in settings.connected)
        for frequency in settings.frequencies:
            if cause := meter.refusal(Output(settings.level, "V", frequency), largest):
                yield ("meter",), f"{settings.meter}: {cause}"

    @classmethod
    def point_names(cls, settings: Any, setup: Setup) -> Sequence[str]:
        points = product(range(settings.occasions), settings.standards, settings.frequencies)
        return [settings.point_name(*each) for each in points]

    def run(self) -> None:
        settings, session = self.settings, self.session
        smallest = min(nominal_of(session.setup.station, name) for name in settings.connected)
        self._proof = MeterProof(settings, session, smallest)
        kept = (event.data for event in session.notes("determination") if not event.data["rejected"])
        done = Counter((data["occasion"], data["standard"], data["frequency"]) for data in kept)
        points = list(product(settings.standards, settings.frequencies))

        def measure(occasion: int, place: int) -> None:
            (standard, frequency), first_step = points[place], None
            for repeat in range(done[occasion, standard, frequency], settings.repeats):
                steps = self._determine(occasion, standard, frequency)
                first_step = steps[0] if first_step is None else first_step
                text = f"{standard} at {format_quantity(frequency, 'Hz')}: {repeat + 1} of {settings.repeats}"
                part = (place + (repeat + 1) / settings.repeats) / len(points)
                session.progress(text, time_left(settings, occasion, part), first_step)

        def names(occasion: int) -> list[str]:
            return [settings.point_name(occasion, *point) for point in points]

        for occasion in occasions(settings, session, names):
            for place, name in enumerate(names(occasion)):
                session.point(name, partial(measure, occasion, place))
            # No standard stays on the meter while the next occasion is awaited.
            if settings.switch and self._circuit:
                session.attempt(lambda _: session.instrument(settings.switch or "", Switch).open())

    def _determine(self, occasion: int, standard: str, frequency: float) -> list[int]:
        """The legs follow one another without a break, or the reference's drift would not cancel."""
        session, legs = self.session, self.settings.legs(standard)
        doubts = breaks = 0
        while True:
            steps: list[int] = []
            doubt, broken = None, False
            for name, following in zip(legs, (*legs[1:], None), strict=True):
                if (circuit := self.settings.circuit(name)) != self._circuit:
                    self._circuit = self._configured = None
                    session.connect(circuit)
                    self._circuit = circuit
                read = partial(self._read, name, frequency, following != name)
                step, doubt, disturbed = session.attempt(read)
                steps.append(step)
                if (broken := disturbed and len(steps) > 1) or doubt:
                    break
            rejected = doubt or ("a fault or a pause broke its order" if broken else None)
            point = {"occasion": occasion, "standard": standard, "frequency": frequency}
            session.note("determination", **point, steps=steps, rejected=rejected)
            if not rejected:
                return steps
            doubts, breaks = doubts + bool(doubt), breaks + (not doubt)
            if doubts == _TRIES:
                raise PointFailed(rejected)
            if breaks > session.setup.campaign.retries:
                raise PointFailed(f"{breaks} determinations in a row were broken by faults or pauses")
            if doubt:
                session.warn(f"{doubt}; trying again ({doubts} of {_TRIES - 1})")
                session.wait(_BEFORE_RETRY)

    def _read(
        self, name: str, frequency: float, prove: bool, disturbed: bool
    ) -> tuple[int, str | None, bool]:
        """The step, any reason to doubt it, and whether it was disturbed."""
        settings, session = self.settings, self.session
        meter = session.instrument(settings.meter, CapacitanceMeter)
        if self._configured != frequency or disturbed:
            meter.configure(Output(settings.level, "V", frequency), settings.averaging)
            self._configured = frequency
        if settings.switch:
            session.instrument(settings.switch, Switch).select(settings.route(name))
        session.wait(settings.settle)
        step = session.step("measure", name, level=settings.level, frequency=frequency)
        last: dict[str, float] = {}
        for _ in range(settings.readings):
            try:
                last = {each.quantity: each.value for each in meter.measure_capacitance()}
            except Overload:
                # Open terminals look like an overload, but waiting will not mend them.
                if doubt := self._misfit(name, self._proof.look()):
                    return step, doubt, disturbed
                raise
            if doubt := self._misfit(name, last):
                return step, doubt, disturbed
        return step, self._proof.doubt(name, last, frequency) if prove else None, disturbed

    def _misfit(self, name: str, read: Mapping[str, float]) -> str | None:
        settings, nominal = self.settings, nominal_of(self.session.setup.station, name)
        if abs((farads := read.get("capacitance", nominal)) / nominal - 1) <= _FURTHEST:
            return None
        if settings.switch:
            self.session.instrument(settings.switch, Switch).verify(settings.route(name))
        return (
            f"{name} reads {format_quantity(farads, 'F', 5)}, but its nominal value is "
            f"{format_quantity(nominal, 'F')}; check its cables and its entry in the station, "
            "and whether the meter is frozen"
        )


PROCEDURE = MeterReadings
