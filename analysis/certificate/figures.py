"""A result as it is stated: U at least the CMC and rounded up, its change, and its conformity."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

from ...config.certificate import Certificate, CertificatePoint
from ...config.certificate.bands import SAME_POINT, Band
from ...config.certificate.details import Place
from ...config.certificate.order import Order
from ...config.quantities import convert, parse_quantity
from ...config.standards import Capacitance, Impedance, Standard
from ...config.tables.cells import ratio_of
from ...config.tables.labels import same_name
from ..documents.rounding import format_value, rounded_up
from ..reports.words import measurand
from ..uncertainty.uncertain import coverage_factor
from .conformity import decide
from .content import Entry, Method, Quantity, Role
from .selection import Point

ROOM: dict[Role, tuple[str, str]] = {
    "temperature": ("room temperature", "°C"),
    "humidity": ("relative humidity", "%"),
    "pressure": ("air pressure", "Pa"),
}


def nominal_of(standard: Standard | None) -> Quantity | None:
    if standard is None or (isinstance(standard, Capacitance) and standard.nominal_unknown):
        return None
    if isinstance(standard, Capacitance):
        return Quantity("nominal", "Nominal capacitance", standard.nominal, "F")
    if standard.kind in ("resistor", "quantum-hall"):
        return Quantity("nominal", "Nominal resistance", getattr(standard, "resistance", math.nan), "Ω")
    return Quantity("nominal", "Nominal level", standard.rated.value, standard.rated.unit)


def _exact(number: float) -> Decimal:
    return Decimal(repr(float(number)))


@dataclass(frozen=True)
class Stating:
    order: Order
    rounded: bool
    previous: Mapping[str, Certificate]  # by item
    places: Sequence[Place]  # of all the results

    def entry(self, point: Point, methods: Sequence[Method]) -> Entry:
        result, found = point.result, point.parts[0]
        record, place = found.run.record, found.place
        standard = record.setup.station.standards.get(result.standard)
        nominal = nominal_of(standard) if isinstance(standard, Impedance) else None
        farads = nominal.value if nominal and nominal.unit == "F" else None
        cmc, limits = (
            [band for band in bands if band.holds(place, result.unit, farads)]
            for bands in (self.order.cmc, self.order.limits)
        )
        name, meaning = measurand(record, result)
        own = Quantity("measured", name, result.value, result.unit, result.U, result.k)
        measured = self._stated(own, _least(cmc, "U", result.unit))
        if self.order.cmc and not cmc:
            measured = replace(measured, basis="outside")
        further = [*self._beside(point, measured, nominal, cmc), *self._change(place, measured)]
        entry = Entry(
            place, found.items, meaning, result.time, measured, further, _conditions(point), methods
        )
        if (rule := self.order.details.conformity) and limits:
            # Where two bands meet, the stricter limit holds.
            ends = (
                max(band.figures["lower"] for band in limits),
                min(band.figures["upper"] for band in limits),
            )
            lower, upper = (convert(end, "", result.unit) if math.isfinite(end) else end for end in ends)
            if judged := entry.having("measured" if rule.of == "value" else "change"):
                return replace(entry, decision=decide(judged, lower, upper, rule))
        return entry

    def _stated(self, quantity: Quantity, least: float = 0.0) -> Quantity:
        assert quantity.expanded is not None
        if least > quantity.expanded:
            quantity = replace(quantity, expanded=least, k=2.0, basis="cmc")
        if not (self.rounded and quantity.expanded):
            return quantity
        expanded = rounded_up(quantity.expanded)
        value = float(format_value(quantity.value, expanded))
        return replace(quantity, value=value, expanded=expanded, k=round(quantity.k, 2))

    def _beside(
        self, point: Point, measured: Quantity, nominal: Quantity | None, cmc: Sequence[Band]
    ) -> Iterator[Quantity]:
        result, extras = point.result, point.result.extras
        if isinstance(ratio := extras.get("nominal_ratio"), float):
            yield Quantity("nominal", "Nominal ratio", ratio, "")
        elif nominal:
            yield nominal
            if self.rounded and measured.expanded:
                value, expanded = (
                    _exact(nominal.value) * _exact(convert(each, measured.unit, ""))
                    for each in (measured.value, measured.expanded)
                )
                name = nominal.name.removeprefix("Nominal ").capitalize()
                whole = float(_exact(nominal.value) + value)
                own = Quantity("absolute", name, whole, nominal.unit, float(expanded), measured.k)
                yield replace(self._stated(own), basis=measured.basis)
        if point.loss:
            other = "between the two" if ratio else f"from {result.reference or 'the reference'}"
            relative = "loss_difference" in extras
            name = "Loss tangent" + f", as a difference {other}" * relative
            loss = float(extras["loss_difference" if relative else "loss"] or 0.0)
            yield self._stated(Quantity("loss", name, loss, "", *point.loss), _least(cmc, "U_loss", ""))
        yield Quantity("count", "Number of determinations", int(result.count), "")

    def _change(self, place: Place, measured: Quantity) -> Iterator[Quantity]:
        """The two calibrations count as independent. What they share would only make U smaller."""
        if (last := self._last(place, measured.unit)) and measured.expanded:
            value, u = (convert(each, "", measured.unit) for each in (last.value, last.u))
            expanded = math.hypot(measured.expanded, coverage_factor(last.dof or math.inf) * u)
            change = float(_exact(measured.value) - _exact(value))
            k = expanded / math.hypot(measured.expanded / measured.k, u)
            name = "Change since the last certificate"
            yield self._stated(Quantity("change", name, change, measured.unit, expanded, k))

    def _last(self, place: Place, unit: str) -> CertificatePoint | None:
        """Only at the very same point. One that names no level or range must leave no doubt of it."""
        certificate = self.previous.get(place.standard)
        if certificate is None or certificate.quantity not in ("", ratio_of(unit)):
            return None

        def fits(last: CertificatePoint, now: Place) -> bool:
            return (
                math.isclose(last.frequency, now.frequency, rel_tol=SAME_POINT)
                and (not last.level or math.isclose(last.level, now.level, rel_tol=SAME_POINT))
                and certificate.level_unit in (None, now.unit)
                and (not (last.range and now.range) or same_name(last.range, now.range))
            )

        found = [last for last in certificate.points if fits(last, place)]
        if len(found) != 1:
            return None
        rivals = {now for now in self.places if now.standard == place.standard and fits(found[0], now)}
        return found[0] if len(rivals) == 1 else None


def _least(bands: Sequence[Band], figure: str, unit: str) -> float:
    """Where two bands meet, U must be below neither."""
    stated = [band.figures[figure] for band in bands if not math.isnan(band.figures[figure])]
    return convert(max(stated, default=0.0), "", unit)


def _conditions(point: Point) -> list[Quantity]:
    place, room = point.parts[0].place, point.result.room
    return [
        Quantity("setting", "Level", place.level, place.unit),
        Quantity("setting", "Frequency", place.frequency, "Hz"),
        *(
            Quantity(role, f"Mean {name}", room[role], unit)
            for role, (name, unit) in ROOM.items()
            if role in room
        ),
    ]


def range_size(place: Place) -> float | None:
    """In the level's unit; None for a label such as "high"."""
    try:
        return parse_quantity(place.range or "", place.unit)
    except ValueError:
        return None
