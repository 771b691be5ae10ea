"""Simulated capacitors and resistors: their values, their thermometers and their leads."""

import math
import zlib
from datetime import UTC, date, datetime, time

import numpy as np

from ...config.standards import (
    Cable,
    CalculableCapacitor,
    Capacitance,
    FrequencyCoefficient,
    Impedance,
    Lead,
    Leads,
    QuantumHall,
    Resistor,
    TemperatureCoefficient,
    VoltageCoefficient,
)
from .bridge_circuits import Connected
from .bridge_errors import Draws
from .bridge_traits import CalculableTraits, CapacitorTraits, ImpedanceTraits, ResistorTraits, Stated, either
from .thermal_standards import certified_value

_YEAR = 365.25 * 86400
_GAP = 1e-18  # farads across an open coaxial connector
_EPOCH = date(2026, 1, 1)
_HALL = 6.62607015e-34 / 1.602176634e-19**2  # nature's, whatever value the station has chosen
_EPSILON = 1 / (1.25663706127e-6 * 299792458**2)
_BATH_PERIOD = 2400.0  # seconds
_Coefficient = TemperatureCoefficient | VoltageCoefficient | FrequencyCoefficient | None


class Part:
    """A standard that the station gives a value keeps to it. Any other is drawn as a fused-silica one."""

    def __init__(self, name: str, standard: Impedance, traits: ImpedanceTraits, draws: Draws) -> None:
        self.name, self.bench, self._standard, self._draws = name, draws.bench, standard, draws
        self.leads = traits.leads or self._real_leads(standard.leads)
        self.lead = self.bench.inputs[f"standard {name}"]
        self._certificate = self.bench.setup.certificates.get(name) if traits.deviation is None else None
        # From the name alone, so that a standard is the same in every run and on every bench.
        self.drawn: list[float] = np.random.default_rng(zlib.crc32(name.encode())).uniform(-1, 1, 9).tolist()
        own = None
        if isinstance(standard, QuantumHall):
            own = _HALL / standard.plateau / standard.resistance - 1
        elif isinstance(standard, CalculableCapacitor):
            own = standard.deviation + draws.off("certificates", standard.u_travel / standard.travel, name)
        elif isinstance(standard, Resistor) and standard.dc:
            own = standard.dc.value + self._calibration("values", standard.dc.u)
        self.typical = float(not self._certificate and traits.deviation is None and own is None)
        self._deviation = either(traits.deviation, own, 5e-6 * self.drawn[0])
        self._miscertified = self._certificate and self._calibration(
            "certificates", self._certificate.points[0].u
        )
        self._drift = either(traits.drift, standard.drift, self.typical * 2e-7 * self.drawn[1])
        self._since = datetime.combine(traits.since or standard.calibrated or _EPOCH, time(), UTC).timestamp()
        heat, volts, hertz = (
            standard.temperature_coefficient,
            standard.voltage_coefficient,
            standard.frequency_coefficient,
        )
        _, _, per_hertz, per_volt = (
            abs(each) * isinstance(standard, Capacitance) for each in self.drawn[2:6]
        )
        self._per_kelvin = self._coefficient(traits.temperature_coefficient, heat, 2e-8 * self.drawn[2])
        self._per_volt = self._coefficient(traits.voltage_coefficient, volts, 7e-10 * per_volt)
        self._per_hertz = self._coefficient(traits.frequency_coefficient, hertz, -3e-10 * per_hertz)
        self._at = (heat.at if heat else 23.0, volts.at if volts else 0.0, hertz.at if hertz else 1591.55)
        self._bath = traits.bath_offset, traits.bath_swing

    def _coefficient(self, planted: float | None, stated: _Coefficient, typical: float) -> float:
        drawn = stated and stated.value + self._draws.off(
            "coefficients", stated.u, self.name, type(stated).__name__
        )
        return either(planted, drawn, self.typical * typical)

    def _calibration(self, kind: Stated, u: float) -> float:
        standard = self._standard
        common = min(either(standard.u_calibration, u), u)
        source = standard.calibration or standard.certificate or self.name
        own = self._draws.off(kind, math.sqrt(u**2 - common**2), "own", self.name)
        return own + self._draws.off(kind, common, source)

    def _real_leads(self, stated: Leads | None) -> Leads | None:
        if stated is None:
            return None

        def varied(kind: Stated, part: Cable) -> dict[str, float]:
            keys = ("resistance", "inductance")
            return {k: getattr(part, k) * (1 + self._draws.off(kind, stated.u, self.name, k)) for k in keys}

        def real(lead: Lead) -> Lead:
            cable = lead.cable and lead.cable.model_copy(update=varied("cables", lead.cable))
            return lead.model_copy(update={**varied("leads", lead), "cable": cable})

        return stated.model_copy(update={"high": real(stated.high), "low": real(stated.low)})

    def temperature(self, utc: float) -> float:
        """One that has a thermometer of its own is in a bath, and any other in the room."""
        moment = self._moment(utc)
        if self._standard.thermometer is None:
            return self.bench.room.temperature(moment)
        offset, swing = self._bath
        wave = math.sin(math.tau * (moment / _BATH_PERIOD + self.drawn[8]))
        return self._at[0] + either(offset, 0.02 * self.drawn[7]) + swing * wave

    def thermometer(self) -> tuple[float, float]:
        """What it shows now, in °C and in ohms."""
        own = self._standard.thermometer
        celsius = self.temperature(self.bench.clock.utc()) + self._draws.off(
            "values", own and own.u, self.name, "K"
        )
        ohms, slope = (own.resistance, own.slope) if own and own.resistance and own.slope else (109.0, 0.39)
        return celsius, ohms + slope * (celsius - self._at[0])

    def deviation(self, volts: float, frequency: float, utc: float, warmer: float) -> float:
        base, (_, at_volts, at_hertz), standard = self._deviation, self._at, self._standard
        if self._certificate:
            hertz = at_hertz if standard.frequency_coefficient else self._certified_at(frequency)
            base = certified_value(self._certificate, hertz, at_volts or volts) + (self._miscertified or 0.0)
        electrical = self._per_volt * (volts - at_volts) + self._per_hertz * (frequency - at_hertz)
        return base + self._drift * (utc - self._since) / _YEAR + self._per_kelvin * warmer + electrical

    def _certified_at(self, frequency: float) -> float:
        return frequency

    def _unstable(self, use: str) -> float:
        """It takes a slightly different value in each use."""
        return self._draws.off("instabilities", self._standard.instability, self.name, use) / math.sqrt(2)

    def truth(self, volts: float, frequency: float, utc: float) -> float:
        """Without its leads. In the room as it then was, unless the station defines it at a temperature."""
        warmer = 0.0 if self._standard.temperature_coefficient else self.temperature(utc) - self._at[0]
        return self.deviation(volts, frequency, utc, warmer) + self._unstable("")

    def admittance(self, deviation: float, omega: float) -> complex:
        raise NotImplementedError

    def connected(self, volts: float, frequency: float, utc: float, use: str) -> Connected:
        omega, warmer = math.tau * frequency, self.temperature(utc) - self._at[0]
        if self.lead.fault:
            return Connected(complex(_GAP, omega * _GAP), None)
        deviation = self.deviation(volts, frequency, utc, warmer) + self._unstable(use)
        return Connected(self.admittance(deviation, omega), self.leads)

    def _moment(self, utc: float) -> float:
        return self.bench.clock.now() + utc - self.bench.clock.utc()


class SimulatedCapacitor(Part):
    Traits: type[CapacitorTraits] = CapacitorTraits

    def __init__(self, name: str, standard: Capacitance, draws: Draws) -> None:
        self.traits = traits = draws.bench.table(self.Traits, "standards", name)
        super().__init__(name, standard, traits, draws)
        pressure, loss = (self.typical * abs(self.drawn[n]) for n in (3, 6))
        self.nominal, self.loss = standard.nominal, either(traits.loss, standard.loss, 3e-6 * loss)
        self._per_pascal = either(traits.pressure_coefficient, 1e-11 * pressure)

    def deviation(self, volts: float, frequency: float, utc: float, warmer: float) -> float:
        pressed = self._per_pascal * (self.bench.room.pressure(self._moment(utc)) - 101325)
        return super().deviation(volts, frequency, utc, warmer) + pressed

    def admittance(self, deviation: float, omega: float) -> complex:
        return omega * self.nominal * (1 + deviation) * complex(self.loss, 1)


class CrossCapacitor(SimulatedCapacitor):
    """Four bars, whose two cross capacitances obey exp(−π C1 / ε0) + exp(−π C2 / ε0) = 1 for a metre."""

    Traits = CalculableTraits

    def __init__(self, name: str, standard: CalculableCapacitor, draws: Draws) -> None:
        super().__init__(name, standard, draws)
        assert isinstance(self.traits, CalculableTraits)
        self._cross, self._jitter = standard, self.traits.guard_spread
        first = (
            _EPSILON
            * math.log(2)
            / math.pi
            * (1 + self.traits.diagonal_difference / 2 * (standard.diagonals - 1))
        )
        second = -_EPSILON / math.pi * math.log(1 - math.exp(-math.pi * first / _EPSILON))
        imperfect = 1 + draws.off("values", standard.u_imperfections, name, "imperfections")
        self._per_metre = [each * imperfect for each in (first, first, second)]
        self._random = draws.bench.random("guard", name)
        self._guard, self._metres, self._diagonal = "", 0.0, 0

    def move(self, guard: str, diagonal: int) -> None:
        """It never stops twice in quite the same place."""
        if guard != self._guard:
            self._metres = (
                self._cross.travel * (guard == "out") + self._jitter * self._random.standard_normal()
            )
        self._guard, self._diagonal = guard, diagonal

    def fringes(self) -> float:
        standard = self._cross
        scale = 1 + self._draws.off("values", standard.u_travel / standard.travel, self.name, "travel")
        return round(1000 * (2 + self.drawn[7]) + 2 * self._metres * scale / (standard.wavelength or 1.0), 4)

    def admittance(self, deviation: float, omega: float) -> complex:
        if not self._guard:
            return super().admittance(deviation, omega)
        ends = (self._cross.guard_in or 0.0) * (1 + 5e-6 * self.drawn[self._diagonal])
        farads = ends + self._per_metre[self._diagonal] * self._metres
        return omega * farads * (1 + deviation - self._deviation) * complex(self.loss, 1)


class SimulatedResistor(Part):
    def __init__(self, name: str, standard: Resistor | QuantumHall, draws: Draws) -> None:
        traits = draws.bench.table(ResistorTraits, "standards", name)
        super().__init__(name, standard, traits, draws)
        stated = standard.time_constant if isinstance(standard, Resistor) else None
        self.nominal, self._ac_dc = standard.resistance, getattr(standard, "ac_dc", None)
        self.time_constant = either(traits.time_constant, stated, self.typical * 1e-9 * self.drawn[6])
        self._curve = (
            self.typical * (not standard.frequency_coefficient) * 2e-7 * self.drawn[4],
            1591.55,
            1.0,
        )
        if change := self._ac_dc:
            self._curve = (
                change.value + draws.off("coefficients", change.u, name),
                change.at,
                change.exponent,
            )

    def _certified_at(self, frequency: float) -> float:
        return (
            min(each.frequency for each in self._certificate.points)
            if self._certificate and self._ac_dc
            else frequency
        )

    def deviation(self, volts: float, frequency: float, utc: float, warmer: float) -> float:
        size, at, exponent = self._curve
        start = self._certified_at(frequency) if self._certificate else 0.0
        change = size * ((frequency / at) ** exponent - (start / at) ** exponent)
        return super().deviation(volts, frequency, utc, warmer) + change

    def admittance(self, deviation: float, omega: float) -> complex:
        return 1 / (self.nominal * (1 + deviation) * complex(1, omega * self.time_constant))


def part_of(name: str, standard: Impedance, draws: Draws) -> Part:
    if isinstance(standard, CalculableCapacitor):
        return CrossCapacitor(name, standard, draws)
    if isinstance(standard, Capacitance):
        return SimulatedCapacitor(name, standard, draws)
    assert isinstance(standard, Resistor | QuantumHall)
    return SimulatedResistor(name, standard, draws)
