"""Record in, results out. A run's display and a reanalysis years later both come through here."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from ..config.built_in import module_of
from ..config.errors import InputError
from ..config.quantities import format_quantity
from ..config.recipe import Recipe
from .point_states import Ledger
from .records import UNREADABLE, Record
from .results import Evaluation, Findings, Result, name_of
from .scatter import serial_warnings, with_between_days

# A built-in sequence's is the function `analyse` of its folder's method.py.
# Given the indices of all its measures at once, so that they can share inputs. The record's setup already
# holds the recipe's certificates and budget. The record may be unfinished, or a part of a run.
Method = Callable[[Record, Sequence[int], Recipe], Findings]


def evaluate(
    record: Record, recipe: Recipe | None = None, methods: Mapping[str, Method] | None = None
) -> Evaluation:
    """`methods` are those of plug-in sequences. An archive never chooses code of its own."""
    recipe = recipe or Recipe()
    record = _with_recipe(record, recipe)
    ledger = Ledger(record.events)
    recipe = replace(recipe, excluded={**ledger.excluded, **recipe.excluded})
    warnings = [*record.warnings, *ledger.warnings(record.status)]
    shares: dict[Method, list[int]] = {}
    for index, measure in enumerate(record.setup.campaign.measure):
        if module := module_of(__package__ or "", "method", measure.sequence):
            shares.setdefault(module.analyse, []).append(index)
        elif methods and measure.sequence in methods:
            shares.setdefault(methods[measure.sequence], []).append(index)
        else:
            warnings.append(
                f'measure {index + 1} has no results: "{measure.sequence}" is not a built-in sequence; '
                "give --station with the station that provides its analysis"
            )
    plugged = (methods or {}).values()
    findings = [
        method(_without_unused(record, ledger) if method in plugged else record, indices, recipe)
        for method, indices in shares.items()
    ]
    results = [_with_room(result, record) for found in findings for result in found.results]
    results.sort(key=lambda result: result.measure)
    warnings += [warning for found in findings for warning in found.warnings]
    warnings += [warning for each in record.setup.certificates.values() for warning in each.warnings]
    warnings += [
        *serial_warnings(results),
        *_overdue(record, recipe, results),
        *_room_warnings(record, results),
    ]
    results = [with_between_days(result, recipe.between_days) for result in results]
    status, points = ledger.status(record.status), ledger.to_json(record.status)
    return Evaluation(status, record.simulated, results, list(dict.fromkeys(warnings)), findings, points)


def _with_recipe(record: Record, recipe: Recipe) -> Record:
    setup = record.setup.with_certificates(recipe.certificates)
    if recipe.excluded:
        known = {event.data["number"] for event in record.notes("determination")}
        if unknown := sorted(recipe.excluded.keys() - known):
            raise InputError(f"the recipe excludes determination {unknown[0]}, but this run has {len(known)}")
    if recipe.budget:
        measures = [measure.model_copy(update={"budget": None}) for measure in setup.campaign.measure]
        campaign = setup.campaign.model_copy(update={"budget": "recipe", "measure": measures})
        setup = replace(setup, campaign=campaign, budgets={**setup.budgets, "recipe": recipe.budget})
    return replace(record, setup=setup)


def _without_unused(record: Record, ledger: Ledger) -> Record:
    """A plug-in's analysis may never look at `excluded`, so it is not shown what was set aside."""
    if not ledger.unused_steps:
        return record
    flag, steps = record.readings.flag.copy(), record.readings.step
    for unused in ledger.unused_steps:
        flag[(steps >= unused.start) & (steps < unused.stop)] = UNREADABLE
    return replace(
        record, readings=replace(record.readings, flag=flag), events=ledger.standing(record.events)
    )


def _during(record: Record, result: Result) -> np.ndarray[tuple[int, ...], np.dtype[np.bool_]]:
    # A short measurement may fall between two samples.
    margin = record.setup.campaign.room.interval
    return (record.room.time >= result.span[0] - margin) & (record.room.time <= result.span[1] + margin)


def _with_room(result: Result, record: Record) -> Result:
    during, means = _during(record, result), dict(result.room)
    for quantity in ("temperature", "humidity", "pressure"):
        values = getattr(record.room, quantity)[during]
        if np.isfinite(values).any():
            means[quantity] = float(values[~np.isnan(values)].mean())
    return replace(result, room=means)


def _room_warnings(record: Record, results: Sequence[Result]) -> list[str]:
    warnings, levels = list[str](), dict[str, set[float]]()
    for result in results:
        levels.setdefault(result.standard, set()).add(result.level)
    for quantity, limits in record.setup.campaign.room.limits.items():
        for result in results:
            values = getattr(record.room, quantity)[_during(record, result)]
            values = values[np.isfinite(values)]
            point = f"{name_of(result)} at {format_quantity(result.frequency, 'Hz')}"
            if len(levels[result.standard]) > 1:
                point += f" and {format_quantity(result.level, 'A' if result.unit.endswith('A/A') else 'V')}"
            if not len(values):
                warnings.append(
                    f"{point}: the room's {quantity} was not logged, so its limits are unconfirmed"
                )
            elif not (limits.hold(values.min()) and limits.hold(values.max())):
                warnings.append(
                    f"{point}: the room's {quantity} went outside {limits} while it was in progress "
                    f"({values.min():g} to {values.max():g} {limits.unit})"
                )
    return warnings


def _overdue(record: Record, recipe: Recipe, results: Sequence[Result]) -> list[str]:
    if not results:
        return []
    measured = datetime.fromtimestamp(max(result.span[1] for result in results), UTC).date()
    return [
        f"the certificate of {name} was due on {standard.due}, before this measurement"
        for name, standard in record.setup.station.standards.items()
        if standard.due and standard.due < measured
        if name in record.setup.certificates and name not in recipe.certificates
    ]
