"""Simulated capacitors and ac resistors, with their leads."""

import math
import zlib
from datetime import UTC, date, datetime, time
from typing import TypeVar

import numpy as np

from ...config.standards import CalculableCapacitor, Capacitance, Impedance, Leads, QuantumHall
from ..bench import Bench
from .bridge_traits import CapacitorTraits, ImpedanceTraits, ResistorTraits
from .thermal_standards import certified_value

T = TypeVar("T")
_YEAR = 365.25 * 86400
_GAP = 1e-18  # farads across an open coaxial connector
_EPOCH = date(2026, 1, 1)
_HALL = 6.62607015e-34 / 1.602176634e-19**2  # nature's, whatever value the station has chosen


def either(*choices: T | None) -> T:
    return next(choice for choice in choices if choice is not None)


def through(leads: Leads | None, admittance: complex, omega: float) -> complex:
    """The current into a short circuit at the end of the low lead, for a volt at the start of the high."""
    if leads is None:
        return admittance
    (z1, y1), (z2, y2) = (
        (complex(lead.resistance, omega * lead.inductance), 1j * omega * lead.capacitance)
        for lead in (leads.high, leads.low)
    )
    # Walk back from one ampere at the detector. With four terminal-pairs, other cables carry the current.
    carried = leads.terminal_pairs == 2
    current = 1 + y2 * z2
    volts = current / admittance + carried * z2
    return 1 / (volts + z1 * (carried * current + y1 * volts))


class Part:
    """A standard that the station gives a value keeps to it. Any other is drawn as a fused-silica one."""

    def __init__(self, name: str, standard: Impedance, traits: ImpedanceTraits, bench: Bench) -> None:
        self.name, self.bench, self.leads = name, bench, traits.leads or standard.leads
        self._lead_off = bench.clock.now() + either(traits.lead_off_after, math.inf)
        self._certificate = bench.setup.certificates.get(name) if traits.deviation is None else None
        given = self._certificate or traits.deviation is not None or hasattr(standard, "deviation")
        # From the name alone, so that a standard is the same in every run and on every bench.
        self.drawn: list[float] = np.random.default_rng(zlib.crc32(name.encode())).uniform(-1, 1, 7).tolist()
        self.typical = 0.0 if given else 1.0
        own = None
        if isinstance(standard, QuantumHall):
            own = _HALL / standard.plateau / standard.resistance - 1
        elif isinstance(standard, CalculableCapacitor):
            own = standard.deviation
        self._deviation = either(traits.deviation, own, 5e-6 * self.drawn[0])
        self._drift = either(traits.drift, standard.drift, self.typical * 2e-7 * self.drawn[1])
        self._since = datetime.combine(traits.since or standard.calibrated or _EPOCH, time(), UTC).timestamp()
        self._per_kelvin = either(traits.temperature_coefficient, self.typical * 2e-8 * self.drawn[2])

    def deviation(self, volts: float, frequency: float, utc: float) -> float:
        base = certified_value(self._certificate, frequency, volts) if self._certificate else self._deviation
        warmer = self.bench.room.temperature(self._moment(utc)) - 23
        return base + self._drift * (utc - self._since) / _YEAR + self._per_kelvin * warmer

    def own_admittance(self, volts: float, frequency: float, utc: float) -> complex:
        raise NotImplementedError

    def admittance(self, volts: float, frequency: float) -> complex:
        """Now, and through its leads."""
        own = self.own_admittance(volts, frequency, self.bench.clock.utc())
        if self.bench.clock.now() >= self._lead_off:
            return 1j * math.tau * frequency * _GAP
        return through(self.leads, own, math.tau * frequency)

    def _moment(self, utc: float) -> float:
        return self.bench.clock.now() + utc - self.bench.clock.utc()


class SimulatedCapacitor(Part):
    def __init__(self, name: str, standard: Capacitance, bench: Bench) -> None:
        traits = bench.table(CapacitorTraits, "standards", name)
        super().__init__(name, standard, traits, bench)
        pressure, frequency, voltage, loss = (self.typical * abs(each) for each in self.drawn[3:])
        self.nominal, self.loss = standard.nominal, either(traits.loss, standard.loss, 3e-6 * loss)
        self._per_pascal = either(traits.pressure_coefficient, 1e-11 * pressure)
        self._per_hertz = either(traits.frequency_coefficient, -3e-10 * frequency)
        self._per_volt = either(traits.voltage_coefficient, 7e-10 * voltage)

    def deviation(self, volts: float, frequency: float, utc: float) -> float:
        pressed = self._per_pascal * (self.bench.room.pressure(self._moment(utc)) - 101325)
        electrical = self._per_hertz * (frequency - 1591.55) + self._per_volt * volts
        return super().deviation(volts, frequency, utc) + pressed + electrical

    def own_admittance(self, volts: float, frequency: float, utc: float) -> complex:
        farads = self.nominal * (1 + self.deviation(volts, frequency, utc))
        return math.tau * frequency * farads * complex(self.loss, 1)


class SimulatedResistor(Part):
    def __init__(self, name: str, standard: Impedance, bench: Bench) -> None:
        traits = bench.table(ResistorTraits, "standards", name)
        super().__init__(name, standard, traits, bench)
        self.nominal: float = getattr(standard, "resistance")  # noqa: B009
        self._time_constant: float = either(
            traits.time_constant, getattr(standard, "time_constant", None), 0.0
        )

    def own_admittance(self, volts: float, frequency: float, utc: float) -> complex:
        ohms = self.nominal * (1 + self.deviation(volts, frequency, utc))
        return 1 / (ohms * complex(1, math.tau * frequency * self._time_constant))
