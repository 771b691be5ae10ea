"""Several unknowns beside one reference: each is analysed as if alone, and its noise joins them."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..records import Event, Record
from ..uncertainty.uncertain import Uncertain, correlated
from .points import Difference, Measured


def as_pair(record: Record, index: int, unknown: int) -> Record:
    """With the notes of that measure cut down to the reference and one unknown, counted from 0."""

    def cut(event: Event) -> Event:
        data = dict(event.data)
        if exponents := data.get("exponents"):
            data["exponents"] = [exponents[0], exponents[unknown + 1]]
        if further := unknown and data.get("further_learnt"):
            data["learnt"] = further[unknown - 1]
        return event._replace(data=data)

    events = [
        cut(each) if each.measure == index else each
        for each in record.events
        if each.measure != index or each.data.get("unknown", unknown) == unknown
    ]
    return replace(record, events=events)


def unmatched(measured: Measured) -> Measured:
    """The fast fit takes its test as matched. A further unknown is not, so both exponents' errors enter."""

    def widened(point: Difference) -> Difference:
        reference, test = (point.mismatch / each.value for each in measured.exponents)
        return replace(
            point, sensitivities=(point.sensitivities[0] - reference, point.sensitivities[1] + test)
        )

    return replace(
        measured, differences=[widened(each) if each.count else each for each in measured.differences]
    )


def scatters(label: str, points: Sequence[Difference]) -> list[Uncertain]:
    """The unknowns' measured values at one frequency, correlated as their determinations are (GUM 5.2.3)."""
    known = [each for each in points if each.u > 0]
    rows = [{number: value for number, _, value, left in each.determinations if not left} for each in known]
    common = [number for number in (rows[0] if rows else ()) if all(number in row for row in rows)]
    values = np.array([[row[number] for number in common] for row in rows])
    if len(known) < 2 or len(common) < 2 or not values.std(axis=1).all():
        return [
            Uncertain(each.value) if math.isnan(each.u) else Uncertain(each.value, each.u, each.dof, label)
            for each in points
        ]
    u, dof = np.array([each.u for each in known]), min(each.dof for each in known)
    covariance = np.corrcoef(values) * np.outer(u, u)
    joint = iter(correlated([each.value for each in known], covariance, dof, [label] * len(known)))
    return [next(joint) if each.u > 0 else Uncertain(each.value) for each in points]
