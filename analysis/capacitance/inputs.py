"""What capacitance results rest on besides their readings: references, leads and the budget."""

import cmath
import math
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from ...config.capacitance.keys import certified, impedance_of, nominal_of
from ...config.errors import InputError
from ...config.measure import Measure
from ...config.quantities import format_quantity
from ...config.standards import (
    FARADS_PER_METRE,
    Cable,
    CalculableCapacitor,
    Capacitance,
    Impedance,
    Lead,
    Leads,
    QuantumHall,
    Resistor,
)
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


def defined_at(standard: Impedance) -> str:
    """The conditions to which its coefficients refer its value, in words."""
    parts: list[str] = []
    if heat := standard.temperature_coefficient:
        ohms = standard.thermometer and standard.thermometer.resistance
        parts.append(f"a reading of {format_quantity(ohms, 'Ω')}" if ohms else f"{heat.at:g} °C")
    for given, unit in ((standard.voltage_coefficient, "V"), (standard.frequency_coefficient, "Hz")):
        parts += [format_quantity(given.at, unit)] if given else []
    return ", ".join(parts)


def _two_port(lead: Lead, omega: float) -> tuple[complex, complex, complex]:
    """A, B and D of its chain matrix, from the bridge to the standard. A cable is electrically short."""
    cable = lead.cable or Cable()
    z, y = complex(cable.resistance, omega * cable.inductance), 1j * omega * cable.capacitance
    a, sixth = 1 + z * y / 2 + (z * y) ** 2 / 24, 1 + z * y / 6
    series_, shunt = complex(lead.resistance, omega * lead.inductance), 1j * omega * lead.capacitance
    b = a * series_ + z * sixth
    return a + b * shunt, b, a + y * sixth * series_


def lead_effect(leads: Leads, admittance: complex, omega: float) -> complex:
    """ln of the admittance that a bridge sees through the leads, over the standard's own."""
    (a1, b1, d1), (a2, b2, d2) = (_two_port(lead, omega) for lead in (leads.high, leads.low))
    if leads.defined_at == "bridge":  # the leads are then driven from the standard's end
        return cmath.log(d1 * d2)
    return -cmath.log(a1 * a2 + (b1 * a2 + b2 * a1) * admittance * (leads.terminal_pairs == 2))


class Inputs(inputs.Inputs):
    """With what only an impedance has."""

    def known(
        self, volts: Mapping[str, float], frequency: float, utc: float, held: Sequence[float] = ()
    ) -> Known:
        """Of one standard, or the mean of a group, each at its voltage. `held` replaces each one's frequency.

        A group is calibrated and followed as a whole, so its members' uncertainties do not average down.
        """
        names, title = list(volts), ", ".join(volts)
        frequencies = zip(names, held or [frequency] * len(names), strict=True)
        values = [self._certified(name, each, volts[name]) for name, each in frequencies]
        drifts = [self.drift(name, utc) for name in names]
        texts = tuple(self._source_of(name) for name in names)
        # The geometric mean, since a bridge's equations hold for logarithms.
        logs = [math.log1p(each.value + drift.value) for each, drift in zip(values, drifts, strict=True)]
        deviation = Uncertain(math.expm1(fmean(logs)))
        source = "Certificate" if names[0] in self.setup.certificates else "Value"
        for label, errors in ((f"{source} of {title}", values), (f"Drift of {title}", drifts)):
            if len(names) > 1:
                u, dof = fmean(each.u for each in errors), min(each.dof for each in errors)
                deviation += self.shared(label, texts, u, dof)
            elif errors is values:
                deviation += self._with_others(names[0], values[0] - values[0].value)
            else:
                deviation += errors[0] - errors[0].value
        return Known(deviation, self.loss(names, frequency))

    def loss(self, names: Sequence[str], frequency: float) -> Uncertain | None:
        losses = [loss for name in names if (loss := self._loss(name, frequency))]
        if len(losses) < len(names):
            return None
        loss, u_loss = map(fmean, zip(*losses, strict=True))
        return self.shared(f"Loss of {', '.join(names)}", tuple(map(self._source_of, names)), u_loss) + loss

    def calibration_of(self, name: str) -> str | None:
        """One that the station names, or a certificate's file that it has in common with another standard."""
        standards, newer = self.setup.station.standards, self.recipe.certificates
        files = {n: newer[n].name if n in newer else each.certificate for n, each in standards.items()}
        alike = files[name] if list(files.values()).count(files[name]) > 1 else None
        return impedance_of(self.setup.station, name).calibration or alike

    def _with_others(self, name: str, error: Uncertain) -> Uncertain:
        """What standards from one calibration share is one input, and only the rest is each one's own."""
        if not (calibration := self.calibration_of(name)) or not error.u:
            return error
        standard = impedance_of(self.setup.station, name)
        common = error.u if standard.u_calibration is None else min(standard.u_calibration, error.u)
        members = [each for each in self.setup.station.standards if self._is_from(each, calibration)]
        identity = tuple(map(self._source_of, members))
        shared = self.shared(f"Calibration of {', '.join(members)}", identity, common, error.dof)
        return shared + error * math.sqrt(1 - (common / error.u) ** 2)

    def _is_from(self, name: str, calibration: str) -> bool:
        return isinstance(self.setup.station.standards[name], Impedance) and (
            self.calibration_of(name) == calibration
        )

    def influences(self, name: str, volts: float, frequency: float, held: float, warmer: float) -> Uncertain:
        """ln of its value in a balance, over that where it is defined. `held` is the frequency of that."""
        standard, found = impedance_of(self.setup.station, name), Uncertain(0.0)

        def stated(what: str, given: Any, lever: float) -> Uncertain:
            return (self.shared(f"{what} of {name}", given.model_dump_json(), given.u) + given.value) * lever

        if given := standard.voltage_coefficient:
            found += stated("Voltage coefficient", given, volts - given.at)
        if given := standard.frequency_coefficient:
            found += stated("Frequency coefficient", given, frequency - held)
        if isinstance(standard, Resistor) and (given := standard.ac_dc):
            there, here = ((each / given.at) ** given.exponent for each in (held, frequency))
            found += stated("Ac-dc change", given, here - there)
        if given := standard.temperature_coefficient:
            found += stated("Temperature coefficient", given, warmer)
            if own := standard.thermometer:
                found += self.shared(f"Thermometer of {name}", own.model_dump_json(), own.u) * given.value
        return found

    def instability(self, name: str) -> Uncertain:
        """At one use. The change between two has the whole of what is stated."""
        u = impedance_of(self.setup.station, name).instability
        return self.own(f"Instability of {name}", u / math.sqrt(2)) if u else Uncertain(0.0)

    def owned(self, owner: str, file: str | None, frequency: float) -> Uncertain:
        """A part of a bridge has its budget's terms to itself, even where another names the same file."""
        if file is None:
            return Uncertain(0.0)
        budget = self.setup.budgets[file]
        terms = [term.model_copy(update={"group": [owner, *term.group]}) for term in budget.terms]
        correlations = [
            pair.model_copy(update={"first": f"{owner} / {pair.first}", "second": f"{owner} / {pair.second}"})
            for pair in budget.correlations
        ]
        return self.terms(
            budget.model_copy(update={"terms": terms, "correlations": correlations}), frequency, ""
        )

    def leads(self, name: str, frequency: float) -> tuple[Uncertain, Uncertain]:
        """The real and imaginary parts of `lead_effect`."""
        standard, omega = impedance_of(self.setup.station, name), math.tau * frequency
        if standard.leads is None:
            return Uncertain(0.0), Uncertain(0.0)
        nominal = nominal_of(self.setup.station, name)
        own = 1j * omega * nominal if isinstance(standard, Capacitance) else 1 / nominal
        effect, identity = (
            lead_effect(standard.leads, own, omega),
            standard.leads.model_dump_json(exclude_defaults=True),
        )
        real, imaginary = (
            (self.shared(f"Leads of {name}", (identity, part), standard.leads.u) + 1) * value
            for part, value in enumerate((effect.real, effect.imag))
        )
        return real, imaginary

    def budget(self, measure: Measure, frequency: float) -> Uncertain:
        """In UNIT."""
        return self.terms(self.setup.budget_of(measure), frequency, UNIT)

    def calculated(self, name: str, standard: CalculableCapacitor, travel: float) -> Uncertain:
        """The deviation from nominal of the change that a travel makes."""
        source = self._source_of(name)
        length = self.shared(f"Value of {name}", source, standard.u_travel / standard.travel)
        geometry = self.shared(f"Imperfections of {name}", source, standard.u_imperfections)
        return length + geometry + (FARADS_PER_METRE * travel / standard.nominal - 1)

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
                return self.calculated(name, standard, standard.travel)
            if isinstance(standard, Resistor) and (dc := standard.dc):
                error = self.shared(f"Value of {name} at dc", dc.model_dump_json(), dc.u, dc.dof or math.inf)
                return error + dc.value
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
