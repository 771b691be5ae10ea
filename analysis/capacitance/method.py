"""Results of a self-balancing bridge: its readings as they stand, or in ratio to a reference's."""

import math
from collections.abc import Sequence
from functools import partial
from statistics import fmean
from typing import NamedTuple

import numpy as np

from ...config.capacitance.keys import impedance_of, nominal_of
from ...config.capacitance.measure import CapacitanceMeasure
from ...config.recipe import Recipe
from ..records import Event, Record
from ..results import Determination, Findings, Result
from .inputs import PER_UNIT, UNIT, Inputs, defined_at, frame_figures, series, type_a
from .report import describe_meter

_UNSTEADY = 5.0  # a determination this many robust standard deviations out gets a warning


class _Leg(NamedTuple):
    """One standard's readings, as a ratio to nominal and as tan δ."""

    elapsed: float
    span: tuple[float, float]
    values: tuple[float, float]
    variances: tuple[float, float]  # of those means; NaN for one reading
    dof: int
    volts: float


class _Reduced(NamedTuple):
    """One determination: the unknown's two values, over and less the reference's where there is one."""

    values: tuple[float, float]
    variances: tuple[float, float]
    dof: int
    time: float
    unknown: Sequence[_Leg]
    reference: Sequence[_Leg]


def analyse(record: Record, indices: Sequence[int], recipe: Recipe) -> Findings:
    inputs = Inputs(record.setup, recipe)
    results: list[Result] = []
    for index in indices:
        measure = record.setup.campaign.measure[index]
        assert isinstance(measure, CapacitanceMeasure)
        points: dict[tuple[int, str, float], list[Event]] = {}
        for event in record.notes("determination", index):
            point = (event.data["occasion"], event.data["standard"], event.data["frequency"])
            points.setdefault(point, []).append(event)
        results += filter(
            None, (_result(record, index, measure, events, inputs) for events in points.values())
        )
        if points and record.setup.budget_of(measure) is None:
            inputs.warnings += _unbudgeted(record, index, measure)
        if (
            points
            and measure.reference
            and (at := defined_at(impedance_of(record.setup.station, measure.reference)))
        ):
            inputs.warnings.append(
                f"{measure.reference} is defined at {at}, but only the sequence `bridge` applies "
                f"coefficients; in measure {index + 1} their effect belongs in the budget"
            )
    return Findings(results, inputs.warnings, partial(describe_meter, record.setup, indices, results))


def _unbudgeted(record: Record, index: int, measure: CapacitanceMeasure) -> list[str]:
    if measure.reference is None:
        lacks = "the meter's own error"
    elif len({nominal_of(record.setup.station, name) for name in measure.connected}) > 1:
        lacks = "the meter's linearity between unequal capacitors"
    else:
        return []
    return [f"measure {index + 1} has no budget, so its uncertainties leave out {lacks}"]


def _leg(
    record: Record, measure: CapacitanceMeasure, name: str, step: int, start: float | None
) -> _Leg | None:
    farads, loss, volts = (
        series(record, step, measure.meter, q, start) for q in ("capacitance", "loss", "voltage")
    )
    if not (count := len(farads.values)):
        return None
    ratio = farads.values / nominal_of(record.setup.station, name)
    first, second = (
        float(np.var(each, ddof=1)) / count if count > 1 else math.nan for each in (ratio, loss.values)
    )
    return _Leg(
        float(farads.elapsed.mean()),
        (float(farads.time[0]), float(farads.time[-1])),
        (float(ratio.mean()), float(loss.values.mean())),
        (first, second),
        count - 1,
        float(volts.values.mean()) if len(volts.values) else measure.level,
    )


def _reduce(
    record: Record, measure: CapacitanceMeasure, event: Event, start: float | None
) -> _Reduced | None:
    names = measure.legs(event.data["standard"])
    found = (
        _leg(record, measure, name, step, start)
        for name, step in zip(names, event.data["steps"], strict=False)
    )
    if len(legs := list(filter(None, found))) < len(names):
        return None
    if len(legs) == 1:
        return _Reduced(legs[0].values, legs[0].variances, legs[0].dof, fmean(legs[0].span), legs, [])
    before, *unknown, after = legs
    # The reference is carried to the unknown's mean time, which need not lie halfway.
    later = (fmean(leg.elapsed for leg in unknown) - before.elapsed) / (after.elapsed - before.elapsed)
    weights = (1 - later, 0.5, 0.5, later)
    own = [fmean(leg.values[part] for leg in unknown) for part in (0, 1)]
    known = [(1 - later) * before.values[part] + later * after.values[part] for part in (0, 1)]
    first, second = (
        sum(w * w * leg.variances[part] for w, leg in zip(weights, legs, strict=True)) for part in (0, 1)
    )
    time, dof = fmean(end for leg in unknown for end in leg.span), sum(leg.dof for leg in legs)
    return _Reduced(
        (own[0] / known[0], own[1] - known[1]), (first, second), dof, time, unknown, [before, after]
    )


def _mean(kept: Sequence[_Reduced], part: int) -> tuple[float, float, int]:
    """With its uncertainty and degrees of freedom. One determination has only its readings' scatter."""
    values = [each.values[part] for each in kept]
    if len(kept) == 1:
        return values[0], math.sqrt(kept[0].variances[part]), kept[0].dof
    return fmean(values), float(np.std(values, ddof=1)) / math.sqrt(len(kept)), len(kept) - 1


def _result(
    record: Record, index: int, measure: CapacitanceMeasure, events: Sequence[Event], inputs: Inputs
) -> Result | None:
    occasion, name, frequency = (events[0].data[key] for key in ("occasion", "standard", "frequency"))
    point = measure.point_name(occasion, name, frequency)
    reduced = [_reduce(record, measure, event, inputs.recipe.start) for event in events]
    reasons = [
        event.data["rejected"]
        or inputs.recipe.excluded.get(event.data["number"])
        or (None if each else "a step has no readings to use")
        for event, each in zip(events, reduced, strict=True)
    ]
    if not (kept := [each for each, reason in zip(reduced, reasons, strict=True) if each and not reason]):
        inputs.warnings.append(f"{point} has no result, since none of its determinations counts")
        return None
    time = fmean(each.time for each in kept)
    (ratio, u_ratio, dof), (tangent, u_tangent, _) = _mean(kept, 0), _mean(kept, 1)
    if not u_ratio > 0:
        inputs.warnings.append(f"{point}: its readings show no scatter, so u has no type A term")

    if measure.reference and not measure.switch and _alike(kept):
        inputs.warnings.append(
            f"{point} reads the same as {measure.reference}, in value and in loss; were the cables moved?"
        )

    # What turns the meter's figures into the standard's own.
    seen, turned = inputs.leads(name, frequency)
    factor, loss, absolute = (-seen).exp(), turned + tangent, True
    if measure.reference:
        volts = fmean(leg.volts for each in kept for leg in each.reference)
        known = inputs.known({measure.reference: float(f"{volts:.6g}")}, frequency, time)
        seen, turned = inputs.leads(measure.reference, frequency)
        factor *= (known.deviation + 1) * seen.exp()
        loss, absolute = loss - turned + (known.loss or 0.0), known.loss is not None
    budget = inputs.budget(measure, frequency)
    scatter = inputs.own("Scatter of the readings", u_ratio if dof else 0.0, max(dof, 1), "A")
    quantity = ((scatter + ratio) * factor - 1) * PER_UNIT + budget
    components = inputs.components(quantity)
    determinations = [
        Determination(
            event.data["number"],
            each.time if each else event.time,
            quantity.value + (each.values[0] - ratio) * factor.value * PER_UNIT if each else math.nan,
            reason,
        )
        for event, each, reason in zip(events, reduced, reasons, strict=True)
    ]
    inputs.warnings += _outliers(point, determinations)
    legs = [leg for each in kept for leg in (*each.unknown, *each.reference)]
    counted = (event for event, reason in zip(events, reasons, strict=True) if not reason)
    extras: dict[str, float | str | None] = {
        "loss" if absolute else "loss_difference": loss.value,
        "u_loss": math.hypot(loss.u, u_tangent) if dof else None,
        "occasion": occasion + 1,
        "proof": "passed" if all(_proved(record, measure, event) for event in counted) else "none",
        **(frame_figures(record, index, name) if occasion == 0 else {}),
    }
    return Result(
        measure.sequence,
        name,
        float(f"{fmean(leg.volts for each in kept for leg in each.unknown):.6g}"),
        frequency,
        UNIT,
        quantity,
        *(type_a(components) if dof else (math.nan, math.nan)),
        len(kept),
        time,
        (min(leg.span[0] for leg in legs), max(leg.span[1] for leg in legs)),
        index,
        measure.reference,
        components,
        determinations,
        {"loss": None} | extras,
    )


def _proved(record: Record, measure: CapacitanceMeasure, event: Event) -> bool:
    """A proof leaves its readings in the last step. One that fails rejects the determination."""
    return bool(len(series(record, event.data["steps"][-1], measure.meter, "rough capacitance").values))


def _alike(kept: Sequence[_Reduced]) -> bool:
    """Whether noise alone explains how the unknown differs from the reference. No proof sees a hand slip."""
    means = (_mean(kept, part) for part in (0, 1))
    return all(abs(mean - same) <= 4 * u for (mean, u, _), same in zip(means, (1, 0), strict=True))


def _outliers(point: str, determinations: Sequence[Determination]) -> list[str]:
    """Nothing is dropped for its value: that is for a recipe to do, with a reason."""
    kept = [each for each in determinations if not each.rejected]
    distances = np.abs(np.array([each.value for each in kept]) - np.median([each.value for each in kept]))
    # Few determinations know their own spread poorly, and a coarse meter may give half of them alike.
    limit = _UNSTEADY * 1.4826 * float(np.median(distances)) * (1 + 40 / len(kept))
    return [
        f"{point}: determination {each.number} lies {distance:.2g} {UNIT} from the rest, and still counts"
        for each, distance in zip(kept, distances.tolist(), strict=True)
        if len(kept) >= 5 and 0 < limit < distance
    ]
