"""What results rest on besides their readings: certificates, a reference's drift, and the budget."""

import math
from collections.abc import Iterable, Iterator
from datetime import UTC, date, datetime, time
from itertools import pairwise

from ..config.budget.model import Budget
from ..config.certificate import Certificate, Certified
from ..config.errors import InputError
from ..config.quantities import Level, format_quantity
from ..config.recipe import Recipe
from ..config.setup import Setup
from .results import Component
from .uncertainty.budget import budget_terms, budget_warnings
from .uncertainty.shared import key_of, remainder, shared_error, shared_input
from .uncertainty.uncertain import Uncertain, total

YEAR = 365.25 * 86400
CERTIFICATE = "Certificate of "
_OLD = 1.05  # years: a yearly calibration may come a little late
_NEAR = 1.1  # a frequency within this factor of a certified one is as good as certified


def certificate_key(name: str, certificate: Certificate) -> str:
    """By its figures, so that a copy under another file name, in another order or unit, is the same."""
    rows = ((point.frequency, point.level or 0.0, point.value, point.u) for point in certificate.points)
    return key_of("certificate", name, sorted(" ".join(f"{x:.9g}" for x in row) for row in rows))


def certificate_error(name: str, certificate: Certificate, certified: Certified) -> Uncertain:
    """The error of one certified value. All of a certificate's rows err together, but for what they name."""
    row = max(certified.rows, key=lambda each: each.u, default=None)
    u, dof, carried = certified.u, certified.dof, Uncertain(0.0)
    if row and row.shared:
        carried = shared_error(row.shared)
        rest, dof = remainder(u, dof, carried)
        u = max(rest, 1e-6 * u)  # a trace, by which `components` finds the certificate's sensitivity
    return carried + shared_input(certificate_key(name, certificate), CERTIFICATE + name, dof) * u


def midnight(day: date) -> float:
    return datetime.combine(day, time(), UTC).timestamp()


class Inputs:
    """Makes the input quantities of one analysis, as plain ratios, and remembers each one's kind."""

    def __init__(self, setup: Setup, recipe: Recipe) -> None:
        self.setup, self.recipe = setup, recipe
        self.warnings: list[str] = []
        self.subjects: dict[str, str] = {}  # of those warnings that are about one standard's certificate
        self._kinds: dict[str, tuple[float, str]] = {}
        self._carried: dict[str, Uncertain] = {}  # the errors of certificates that name their inputs

    def own(self, label: str, u: float, dof: float = math.inf, type: str = "B") -> Uncertain:
        """An error that nothing else shares. Take a result's `components` before its label is used again."""
        self._kinds[label] = (dof, type)
        return Uncertain(0.0, u, dof, label)

    def measured(self, label: str, value: float, u: float, dof: float) -> Uncertain:
        return Uncertain(value) if math.isnan(u) else self.own(label, u, dof, "A") + value

    def type_a(self, error: Uncertain) -> Uncertain:
        """Like `measured`, for an input that was made elsewhere, since other results have a part in it."""
        self._kinds |= {label: (part.dof, "A") for label, part in error.by_label().items()}
        return error

    def shared(self, label: str, identity: object, u: float, dof: float = math.inf) -> Uncertain:
        """An error of this bench that is the same wherever its label and identity are, in other runs too."""
        station = self.setup.station
        return shared_input(key_of(station.laboratory, station.name, label, identity), label, dof) * u

    def stated(self, label: str, document: str, value: float, u: float, dof: float) -> Uncertain:
        return value + self.shared(label, document, u, dof)

    def certificate(self, name: str, certified: Certified, frequency: float) -> Uncertain:
        """A standard's certified deviation at a frequency."""
        certificate = self.setup.certificates[name]
        self._warn(
            name, certificate_warnings(name, certificate, certified, frequency, bool(self.setup.budgets))
        )
        error = certificate_error(name, certificate, certified)
        if any(row.shared for row in certified.rows):
            self._carried[CERTIFICATE + name] = error
        return error + certified.value

    def rate(self, name: str) -> Uncertain | None:
        """A standard's stated drift in a year. Each calibration has its own estimate of that."""
        standard = self.setup.station.standards.get(name)
        if standard is None or standard.drift is None or standard.u_drift is None:
            return None
        certificate = self.setup.certificates.get(name)
        source = certificate_key(name, certificate) if certificate else standard.serial
        key = key_of("drift", name, source, str(standard.calibrated), f"{standard.drift:.9g}")
        return shared_input(key, f"Drift of {name}") * standard.u_drift + standard.drift

    def drift(self, name: str, utc: float) -> Uncertain:
        """How far a reference has moved since its calibration, at a time in UTC seconds."""
        standard, rate = self.setup.station.standards.get(name), self.rate(name)
        if standard is None or standard.calibrated is None:
            return Uncertain(0.0)
        if name in self.recipe.certificates:
            unused = (
                f"the recipe's certificate of {name} is taken to hold on the day of the measurement, "
                "so the drift that the station gives is not applied"
            )
            self._warn(name, [unused] * (rate is not None))
            return Uncertain(0.0)
        years = (utc - midnight(standard.calibrated)) / YEAR
        self._warn(name, list(age_warnings(self.setup, name, utc)))
        return Uncertain(0.0) if rate is None else rate * years

    def terms(
        self,
        budget: Budget | None,
        frequency: float,
        unit: str,
        level: Level | None = None,
        range: str | None = None,
    ) -> Uncertain:
        """The sum of a budget's terms, in `unit`."""
        if budget is None:
            return Uncertain(0.0)
        for term in budget.terms:
            self._kinds.setdefault(term.label, (term.dof or math.inf, term.type))
        self.warnings += budget_warnings(budget)
        try:
            return total(budget_terms(budget, frequency, unit, self.setup.station.laboratory, level, range))
        except ValueError as error:
            raise InputError(f"the budget {budget.title}: {error}") from None

    def components(self, quantity: Uncertain) -> list[Component]:
        """Without those that have cancelled. A certificate is one line, whatever inputs it names."""
        least, lines = quantity.u * 1e-6, list[Component]()
        for label, error in self._carried.items():
            trace = next(((source, u) for source, u in error.parts().items() if source.label == label), None)
            whole = error * (quantity.parts().get(trace[0], 0.0) / trace[1] if trace else 0.0)
            # Terms that cancel the certificate's cannot be shown as a line of their own.
            if whole.u > least and (crossed := 2 * whole.covariance(quantity - whole)) >= -(least**2):
                common = Component(
                    f"{label}, correlated with other terms", abs(crossed) ** 0.5, math.inf, "B"
                )
                lines += [Component(label, whole.u, whole.dof, "B"), common]
                quantity -= whole
        lines += [
            Component(name, part.u, *self._kinds.get(name, (part.dof, "B")))
            for name, part in quantity.by_label().items()
        ]
        return sorted((each for each in lines if each.name and each.u > least), key=lambda each: -each.u)

    def _warn(self, name: str, warnings: Iterable[str]) -> None:
        for warning in warnings:
            self.warnings.append(warning)
            self.subjects[warning] = name


def age_warnings(setup: Setup, name: str, utc: float) -> Iterator[str]:
    """Of an old certificate that is taken as perfectly stable."""
    standard = setup.station.standards[name]
    if name not in setup.certificates or None not in (standard.drift, standard.u_drift):
        return
    if standard.calibrated and utc - midnight(standard.calibrated) > _OLD * YEAR:
        yield (
            f"no drift of {name} is counted since its calibration on {standard.calibrated}, more than a "
            "year ago, so U may be too small; give it drift and u_drift in the station"
        )


def certificate_warnings(
    name: str, certificate: Certificate, certified: Certified, frequency: float, budgeted: bool
) -> Iterator[str]:
    for low, high in pairwise(sorted({row.frequency for row in certified.rows})):
        if high > 10.001 * low and low * _NEAR < frequency < high / _NEAR:
            at, *ends = (format_quantity(each, "Hz") for each in (frequency, low, high))
            yield (
                f"the certificate of {name} is interpolated to {at} between {' and '.join(ends)}, more "
                "than a decade apart; u allows for any curve between their values, but for none beyond"
            )
    if budgeted and _is_bare_ladder_table(certificate):
        yield (
            f"the certificate of {name} is unrounded, like a ladder's table, but has no column `shared`. "
            "Budget terms that it has in common with this run count as independent, so U may be too small; "
            "write it again with `nullpoint ladder --certificates`, or give `nullpoint ladder` the earlier "
            "archives and this one together"
        )


def _is_bare_ladder_table(certificate: Certificate) -> bool:
    """Only a program writes values to more than ten digits, and a ladder gives their levels."""
    return certificate.level_unit is not None and all(
        not point.shared and not math.isclose(float(f"{point.value:.10g}"), point.value, rel_tol=1e-14)
        for point in certificate.points
    )
