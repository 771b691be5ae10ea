"""What capacitance results rest on besides their readings: references, leads and the budget."""

import cmath
import math
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

from ...config.capacitance.keys import certified, impedance_of, nominal_of
from ...config.errors import InputError
from ...config.measure import Measure
from ...config.standards import CalculableCapacitor, Capacitance, Leads, QuantumHall, Resistor
from .. import inputs
from ..records import GOOD, Floats, Record
from ..results import Component
from ..uncertainty.uncertain import Uncertain

UNIT, PER_UNIT = "µF/F", 1e6


class Known(NamedTuple):
    """A standard's relative deviation, and its tan δ; for a resistor, ωτ. That is None if nobody gave it."""

    deviation: Uncertain
    loss: Uncertain | None


class Series(NamedTuple):
    elapsed: Floats
    time: Floats
    values: Floats


def series(
    record: Record, step: int, instrument: str | None, quantity: str, start: float | None = None
) -> Series:
    """One step's good readings of one quantity, from `start` seconds into it. None is any instrument."""
    readings = record.readings
    first, end = (int(np.searchsorted(readings.step, each)) for each in (step, step + 1))
    rows = np.arange(first, end)
    wanted = [
        number
        for number, channel in enumerate(record.channels)
        if channel.quantity == quantity and instrument in (None, channel.instrument)
    ]
    rows = rows[np.isin(readings.channel[rows], wanted) & (readings.flag[rows] == GOOD)]
    if start and len(rows):
        began = record.steps.elapsed[step - int(record.steps.number[0])]
        rows = rows[readings.elapsed[rows] - began >= start]
    return Series(readings.elapsed[rows], readings.time[rows], readings.value[rows])


def frame_figures(record: Record, measure: int, standard: str) -> dict[str, float]:
    figures: dict[str, float] = {}
    for event in record.notes("frame", measure):
        for quantity in ("frame temperature", "frame drift") if event.data["standard"] == standard else ():
            for value in series(record, event.data["step"], None, quantity).values.tolist():
                figures[quantity.replace(" ", "_")] = value
    return figures


def lead_effect(leads: Leads, admittance: complex, omega: float) -> complex:
    """ln of the admittance that a bridge sees through the leads, over the standard's own."""
    z1, z2 = (complex(lead.resistance, omega * lead.inductance) for lead in (leads.high, leads.low))
    y1, y2 = (1j * omega * lead.capacitance for lead in (leads.high, leads.low))
    series_part = (z1 + z2 + z1 * z2 * (y1 + y2)) * admittance if leads.terminal_pairs == 2 else 0
    return -cmath.log((1 + z1 * y1) * (1 + z2 * y2) + series_part)


class Inputs(inputs.Inputs):
    """With what only an impedance has."""

    def known(self, volts: Mapping[str, float], frequency: float, utc: float) -> Known:
        """Of one standard, or the mean of a group, each at its voltage.

        A group is calibrated and followed as a whole, so its members' uncertainties do not average down.
        """
        names, title = tuple(volts), ", ".join(volts)
        values = [self._certified(name, frequency, volts[name]) for name in names]
        drifts = [self.drift(name, utc) for name in names]
        texts = tuple(self._source_of(name) for name in names)
        # The geometric mean, since a bridge's equations hold for logarithms.
        logs = [math.log1p(each.value + drift.value) for each, drift in zip(values, drifts, strict=True)]
        deviation = Uncertain(math.expm1(fmean(logs)))
        source = "Certificate" if names[0] in self.setup.certificates else "Value"
        for label, errors in ((f"{source} of {title}", values), (f"Drift of {title}", drifts)):
            if len(names) == 1:
                deviation += errors[0] - errors[0].value
            else:
                u, dof = fmean(each.u for each in errors), min(each.dof for each in errors)
                deviation += self.shared(label, texts, u, dof)
        losses = [loss for name in names if (loss := self._loss(name, frequency))]
        if len(losses) < len(names):
            return Known(deviation, None)
        loss, u_loss = map(fmean, zip(*losses, strict=True))
        return Known(deviation, self.shared(f"Loss of {title}", texts, u_loss) + loss)

    def leads(self, name: str, frequency: float) -> tuple[Uncertain, Uncertain]:
        """The real and imaginary parts of `lead_effect`."""
        standard, omega = impedance_of(self.setup.station, name), math.tau * frequency
        if standard.leads is None:
            return Uncertain(0.0), Uncertain(0.0)
        nominal = nominal_of(self.setup.station, name)
        own = 1j * omega * nominal if isinstance(standard, Capacitance) else 1 / nominal
        effect, identity = lead_effect(standard.leads, own, omega), standard.leads.model_dump_json()
        real, imaginary = (
            (self.shared(f"Leads of {name}", (identity, part), standard.leads.u) + 1) * value
            for part, value in enumerate((effect.real, effect.imag))
        )
        return real, imaginary

    def budget(self, measure: Measure, frequency: float) -> Uncertain:
        """In UNIT."""
        return self.terms(self.setup.budget_of(measure), frequency, UNIT)

    def _source_of(self, name: str) -> str:
        if certificate := self.setup.certificates.get(name):
            return inputs.certificate_key(name, certificate)
        return self.setup.station.standards[name].model_dump_json(exclude_defaults=True)

    def _certified(self, name: str, frequency: float, volts: float) -> Uncertain:
        standard = self.setup.station.standards[name]
        if name not in self.setup.certificates:
            if isinstance(standard, QuantumHall):
                return Uncertain(standard.deviation)
            if isinstance(standard, CalculableCapacitor):
                u = standard.u_travel / standard.travel
                return self.shared(f"Value of {name}", self._source_of(name), u) + standard.deviation
            raise InputError(f"{name} has no certificate; give one in a recipe")
        try:
            stated = certified(self.setup.station, name, self.setup.certificates[name], frequency, volts)
        except ValueError as error:
            raise InputError(f"{error}; give a certificate that fits in a recipe") from None
        return self.certificate(name, stated, frequency)

    def _loss(self, name: str, frequency: float) -> tuple[float, float] | None:
        standard, omega = self.setup.station.standards[name], math.tau * frequency
        if isinstance(standard, Capacitance) and standard.loss is not None:
            return standard.loss, standard.u_loss or 0.0
        if isinstance(standard, Resistor) and standard.time_constant is not None:
            return omega * standard.time_constant, omega * (standard.u_time_constant or 0.0)
        return (0.0, 0.0) if isinstance(standard, QuantumHall | CalculableCapacitor) else None


def type_a(components: Sequence[Component]) -> tuple[float, float]:
    """Their type A uncertainty together, and its degrees of freedom."""
    parts = [each for each in components if each.type == "A"]
    u, spread = math.hypot(*(each.u for each in parts)), sum(each.u**4 / each.dof for each in parts)
    return u, u**4 / spread if spread else math.inf
