"""A table of stepped readings from another program, as an archive that the ac-dc estimator analyses."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...analysis.records import GOOD, Event, Floats
from ...analysis.uncertainty.budget import budget_terms
from ...config.acdc.points import STATES, cycle_of
from ...config.acdc_imported.measure import ImportedSteps, StepsMapping
from ...config.budget.files import load_budget
from ...config.campaign import Campaign
from ...config.certificate import load_certificate
from ...config.errors import InputError
from ...config.imported.columns import require_zone
from ...config.quantities import format_quantity
from ...config.setup import Setup
from ...config.station import Station
from ...config.tables.cells import is_absent
from ...config.tables.reader import Table, TableOptions, read_table
from ...config.tomlfile import TomlFile, files_read
from ..storage.journal import Journal, ReadingRow


class _Step(NamedTuple):
    state: str
    frequency: float  # 0 for dc
    rows: range


def import_steps(source: Path, file: TomlFile, out: Path, options: TableOptions | None = None) -> list[str]:
    """`file` is the mapping. Gives warnings. Raises InputError before anything is written."""
    mapping = file.validate(StepsMapping)
    measure, options = mapping.steps, options or mapping.tables
    with files_read() as files:
        named = [measure.time, measure.frequency, *([measure.state] if measure.state else [])]
        table = read_table(source, named + measure.reference.columns + measure.test.columns, options)
        setup = _setup(mapping, file.path.parent, source)
    table = _measured(table, measure)
    times = table.dates(measure.time)
    require_zone(table, measure.time)
    steps = _steps(table, measure, times)
    arms = [(arm.standard, _outputs(table, arm.columns, measure.output_unit)) for arm in measure.arms]
    found = _patterns(steps, measure.pattern) if measure.pattern else _against_reference(steps, measure)
    determinations = list(found)
    if not determinations:
        raise table.error(None, None, _nothing_found(measure))
    warnings: list[str] = []
    used = {step for each in determinations for step in each}
    if unused := [step for at, step in enumerate(steps) if at not in used]:
        line = table.lines[unused[0].rows[0]]
        warnings.append(f"steps that are in no determination: {len(unused)}, the first on line {line}")
    _check_documents(file, setup, measure, {_frequency(steps, each) for each in determinations})

    stored = {file.path.name: file.text.encode()} | {path.name: content for path, content in files.items()}
    journal = Journal.create(out, setup, stored, simulated=False, meta={"imported": source.name})
    try:
        _write(journal, measure, times, steps, arms, determinations, warnings)
        return warnings + list(filter(None, [journal.finish("complete")]))
    finally:
        journal.close()


def _measured(table: Table, measure: ImportedSteps) -> Table:
    """Less the rows that were only planned, with a frequency but neither a time nor a reading."""
    names = [measure.time, *measure.reference.columns, *measure.test.columns]
    filled = np.any(
        [[not is_absent(cell) for cell in table.text(name, default="")] for name in names], axis=0
    )
    return table.take(filled) if filled.any() and not filled.all() else table


def _setup(mapping: StepsMapping, folder: Path, source: Path) -> Setup:
    measure = mapping.steps
    certificate, budget = measure.certificate, measure.budget
    # The other settings describe the table of steps.
    options = TableOptions(ignore_columns=mapping.tables.ignore_columns if mapping.tables else [])
    name = measure.reference.standard
    return Setup(
        Campaign(title=mapping.title or source.name, station="", measure=[measure]),
        Station(name=f"Imported from {source.name}"),
        {name: load_certificate(folder / certificate, options, name)} if certificate else {},
        {budget: load_budget(folder / budget, options)} if budget else {},
    )


def _check_documents(file: TomlFile, setup: Setup, measure: ImportedSteps, frequencies: set[float]) -> None:
    """A certificate or budget that falls short would leave an archive that cannot be analysed."""
    certificate, budget = setup.certificates.get(measure.reference.standard), setup.budget_of(measure)
    key = "certificate"
    try:
        if certificate:
            for frequency in filter(None, [*sorted(frequencies), measure.reference_frequency]):
                measure.certified(certificate, frequency)
        key = "budget"
        if budget:
            for frequency in sorted(frequencies):
                budget_terms(budget, frequency, measure.unit, None, measure.level, measure.test.range)
    except ValueError as error:
        raise InputError(file.problem(("steps", key), str(error))) from None


def _column(table: Table, name: str, unit: str, stated: str | None, key: str) -> Floats:
    """NaN for an empty cell. A column that shows no unit takes the mapping's, or a name's ending like _mV."""
    ending = re.search(rf"_([kMmuµn]?{unit})$", name)
    assume = stated or (ending[1] if ending else None)
    if assume is None and not table.unit(name):
        raise table.error(None, name, f'no unit; give it in the mapping, like {key} = "{unit}"')
    return table.numbers(name, unit, default=math.nan, assume=assume)


def _outputs(table: Table, names: Sequence[str], unit: str | None) -> Floats:
    return np.transpose([_column(table, name, "V", unit, "output_unit") for name in names])


def _steps(table: Table, measure: ImportedSteps, times: Floats) -> list[_Step]:
    """Rows in a run with the same state and frequency are one step."""
    frequencies = _column(table, measure.frequency, "Hz", measure.frequency_unit, "frequency_unit")
    if measure.state:
        states = np.array([each.lower().replace("−", "-") for each in table.text(measure.state)])
        table.refuse(~np.isin(states, STATES), measure.state, "write ac, dc+ or dc-")
    else:
        at_reference = np.isclose(frequencies, measure.reference_frequency or 0.0, rtol=1e-9, atol=0)
        states = np.where(at_reference, "ref", "ac")
    dc = np.isin(states, STATES[1:])
    table.refuse(~dc & ~(frequencies > 0), measure.frequency, "an ac step needs a frequency above zero")
    frequencies[dc] = 0.0
    new = np.append(True, (states[1:] != states[:-1]) | (frequencies[1:] != frequencies[:-1]))
    later = np.diff(times, prepend=-math.inf)
    cause = "this step is no later than the one before; the rows must be in the order measured"
    table.refuse((later < 0) | (new & (later == 0)), measure.time, cause)
    firsts: list[int] = np.flatnonzero(new).tolist()
    return [
        _Step(str(states[first]), float(frequencies[first]), range(first, end))
        for first, end in zip(firsts, [*firsts[1:], len(table)], strict=False)
    ]


def _against_reference(steps: Sequence[_Step], measure: ImportedSteps) -> Iterator[list[int]]:
    sides = {"both": (-1, 1), "preceding": (-1,), "following": (1,)}[measure.neighbours]
    for at, step in enumerate(steps):
        beside = [at + side for side in sides if 0 <= at + side < len(steps)]
        if step.state == "ac" and (references := [each for each in beside if steps[each].state == "ref"]):
            yield sorted([at, *references])


def _patterns(steps: Sequence[_Step], pattern: str) -> Iterator[list[int]]:
    cycle, at = cycle_of(pattern), 0
    while at < len(steps):
        window = steps[at : at + len(cycle)]
        one_frequency = len({step.frequency for step in window} - {0.0}) == 1
        if tuple(step.state for step in window) == cycle and one_frequency:
            yield list(range(at, at + len(cycle)))
            at += len(cycle) - (cycle[0] == cycle[-1])
        else:
            at += 1


def _frequency(steps: Sequence[_Step], determination: Sequence[int]) -> float:
    return next(steps[at].frequency for at in determination if steps[at].state == "ac")


def _nothing_found(measure: ImportedSteps) -> str:
    if measure.reference_frequency is None:
        return f'the steps never follow the pattern "{measure.pattern}"'
    return f"no step has one at {format_quantity(measure.reference_frequency, 'Hz')} beside it"


def _write(
    journal: Journal,
    measure: ImportedSteps,
    times: Floats,
    steps: Sequence[_Step],
    arms: Sequence[tuple[str, Floats]],
    determinations: Sequence[Sequence[int]],
    warnings: Sequence[str],
) -> None:
    utc: list[float] = times.tolist()
    channels = [(journal.channel(name, "voltage", "V"), values.tolist()) for name, values in arms]
    readings: list[ReadingRow] = []
    for state, frequency, rows in steps:
        began = utc[rows[0]]
        level = measure.level.value
        number = journal.add_step(began, began - utc[0], 0, "measure", state, level, frequency, None, "{}")
        readings += (
            (utc[row], utc[row] - utc[0], 0.0, value, number, channel, GOOD, "")
            for row in rows
            for channel, values in channels
            for value in values[row]
            if not math.isnan(value)
        )
    journal.add_readings(readings)

    def note(step: int, kind: str, data: dict[str, Any]) -> None:
        time = utc[steps[step].rows[-1]]
        journal.add_event(Event(time, time - utc[0], 0, step, kind, data))

    for warning in warnings:
        note(0, "warning", {"text": warning})
    for number, own in enumerate(determinations, 1):
        point = {"frequency": _frequency(steps, own), "base": measure.reference_frequency or 0.0}
        cycle = " ".join(steps[at].state for at in own)
        note(
            own[-1],
            "determination",
            {"number": number, **point, "cycle": cycle, "steps": own, "rejected": None},
        )
