"""What capacitance results rest on besides their readings: references, leads and the budget."""

import cmath
import math
from collections.abc import Hashable, Mapping, Sequence
from datetime import UTC, datetime, time
from functools import lru_cache
from statistics import fmean
from typing import NamedTuple

import numpy as np

from ...config.capacitance.keys import certified, impedance_of, nominal_of
from ...config.certificate import Certified
from ...config.errors import InputError
from ...config.measure import Measure
from ...config.recipe import Recipe
from ...config.setup import Setup
from ...config.standards import CalculableCapacitor, Capacitance, Leads, QuantumHall, Resistor
from ..records import GOOD, Floats, Record
from ..results import Component
from ..uncertainty.budget import budget_terms
from ..uncertainty.uncertain import Uncertain, total

UNIT, PER_UNIT = "µF/F", 1e6
_YEAR = 365.25 * 86400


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


@lru_cache(maxsize=4096)
def _shared_error(identity: Hashable, label: str, dof: float) -> Uncertain:
    return Uncertain(0.0, 1.0, dof, label)


class Inputs:
    """Makes the input quantities of one analysis, as plain ratios, and remembers each one's kind."""

    def __init__(self, setup: Setup, recipe: Recipe) -> None:
        self.setup, self.recipe = setup, recipe
        self.warnings: list[str] = []
        self._kinds: dict[str, tuple[float, str]] = {}

    def own(self, label: str, u: float, dof: float = math.inf, type: str = "B") -> Uncertain:
        """An error that nothing else shares. Take a result's `components` before its label is used again."""
        self._kinds[label] = (dof, type)
        return Uncertain(0.0, u, dof, label)

    def shared(self, label: str, identity: Hashable, u: float, dof: float = math.inf) -> Uncertain:
        """An error that is the same wherever its label and identity are, in other archives too."""
        self._kinds[label] = (dof, "B")
        return _shared_error((self.setup.station.name, identity), label, dof) * u

    def known(self, volts: Mapping[str, float], frequency: float, utc: float) -> Known:
        """Of one standard, or the mean of a group, each at its voltage.

        A group is calibrated and followed as a whole, so its members' uncertainties do not average down.
        """
        names, title = tuple(volts), ", ".join(volts)
        values = [self._certified(name, frequency, volts[name]) for name in names]
        texts = tuple(self._source_of(name) for name in names)
        label = f"{'Certificate' if names[0] in self.setup.certificates else 'Value'} of {title}"
        u, dof = fmean(each.u for each in values), min(each.dof for each in values)
        drifts = [self._drift(name, utc) for name in names]
        # The geometric mean, since a bridge's equations hold for logarithms.
        logs = [math.log1p(each.value + drift) for each, (drift, _) in zip(values, drifts, strict=True)]
        deviation = self.shared(label, texts, u, dof) + math.expm1(fmean(logs))
        deviation += self.shared(f"Drift of {title}", texts, fmean(u for _, u in drifts))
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
        if (budget := self.setup.budget_of(measure)) is None:
            return Uncertain(0.0)
        self._kinds |= {term.label: (term.dof or math.inf, term.type) for term in budget.terms}
        try:
            return total(budget_terms(budget, frequency, UNIT))
        except ValueError as error:
            raise InputError(f"the budget {budget.title}: {error}") from None

    def components(self, quantity: Uncertain) -> list[Component]:
        """Without those that have cancelled."""
        least = quantity.u * 1e-6
        return [
            Component(name, u, *self._kinds[name])
            for name, u in quantity.contributions().items()
            if u > least
        ]

    def _source_of(self, name: str) -> str:
        return (self.setup.certificates.get(name) or self.setup.station.standards[name]).model_dump_json()

    def _certified(self, name: str, frequency: float, volts: float) -> Certified:
        standard = self.setup.station.standards[name]
        if name not in self.setup.certificates:
            if isinstance(standard, QuantumHall):
                return Certified(standard.deviation, 0.0, math.inf)
            if isinstance(standard, CalculableCapacitor):
                return Certified(standard.deviation, standard.u_travel / standard.travel, math.inf)
            raise InputError(f"{name} has no certificate; give one in a recipe")
        try:
            return certified(self.setup.station, name, self.setup.certificates[name], frequency, volts)
        except ValueError as error:
            raise InputError(f"{error}; give a certificate that fits in a recipe") from None

    def _drift(self, name: str, utc: float) -> tuple[float, float]:
        standard = impedance_of(self.setup.station, name)
        if standard.calibrated is None or standard.drift is None or standard.u_drift is None:
            return 0.0, 0.0
        if name in self.recipe.certificates:
            self.warnings.append(
                f"the recipe's certificate of {name} is taken to hold on the day of the measurement, "
                "so the drift that the station gives is not applied"
            )
            return 0.0, 0.0
        years = (utc - datetime.combine(standard.calibrated, time(), UTC).timestamp()) / _YEAR
        return standard.drift * years, standard.u_drift * abs(years)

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
