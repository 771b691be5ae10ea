"""Dial readings that were written down at a manual bridge, as an archive of the sequence `bridge`."""

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...analysis.bridge.null import THERMOMETER_WITHIN, kelvins_above, thermometer_unit
from ...analysis.records import GOOD, Event
from ...analysis.uncertainty.budget import budget_terms
from ...config.bridge.circuit import Position
from ...config.bridge.imported import DialColumns, DialMapping, DialTable
from ...config.bridge.keys import MOST_BALANCES, BalanceEntry, Dials
from ...config.bridge.measure import BridgeMeasure
from ...config.budget.files import load_budget
from ...config.campaign import Campaign
from ...config.capacitance.keys import impedance_of
from ...config.certificate import Certificate, CertificatePoint
from ...config.errors import InputError, suggest
from ...config.imported.columns import require_zone
from ...config.setup import Setup
from ...config.standards import Capacitor
from ...config.station import Station
from ...config.tables.reader import Table, TableOptions, read_table
from ...config.tomlfile import TomlFile, files_read
from ..planning.plan import load_plan
from ..storage.journal import Journal

MOST_ROWS = 20_000
_SAME_KEYS = ("frequency", "level", "injection_ratio", "injection_arm", "u_injection", "budget")
_ANY_DIAL = Dials(range=1e3, resolution=1e-9)
_UNKNOWN_NOMINAL = 1.0  # farads, which nobody can take for a standard's own


class _Row(NamedTuple):
    time: float
    place: int  # among the measure's positions
    dials: Mapping[str, float]
    others: Sequence[tuple[str, str, str, float]]  # the note's key, the standard, the unit and the reading


def import_balances(source: Path, file: TomlFile, out: Path, options: TableOptions) -> list[str]:
    """`file` is the mapping. Gives warnings. Raises InputError before anything is written."""
    mapping = file.validate(DialMapping)
    given, columns, warnings = mapping.balances, mapping.balances.columns, list[str]()
    with files_read() as files:
        table = read_table(source, [columns.date, columns.in_phase], options)
        if len(table) > MOST_ROWS:
            raise table.error(None, None, f"an import holds up to {MOST_ROWS} nulls; split the table")
        setup, stored = _described(file, given) if given.campaign else (_implied(file, mapping, table), {})
    stored |= {file.path.name: file.text.encode()} | {path.name: content for path, content in files.items()}
    if given.reference and given.reference.nominal is None:
        warnings.append(
            "the reference has no `nominal`, so the archive knows deviations, but no values in farads"
        )
    measure = setup.campaign.measure[0]
    assert isinstance(measure, BridgeMeasure)
    positions = measure.positions(setup.station)
    rows = sorted(_rows(table, columns, positions, setup.station), key=lambda row: row.time)
    if unread := [each.name for each in table.unread()]:
        warnings.append(
            f"{source.name}: not imported, but kept in the archive's copy: {', '.join(unread[:12])}"
        )
    journal = Journal.create(out, setup, stored, simulated=False, meta={"imported": source.name})
    try:
        _write(journal, rows, positions, given.apart)
        for text in warnings:
            journal.add_event(Event(rows[0].time, 0.0, 0, journal.last_step, "warning", {"text": text}))
        return warnings + list(filter(None, [journal.finish("complete")]))
    finally:
        journal.close()


def _described(file: TomlFile, given: DialTable) -> tuple[Setup, dict[str, bytes]]:
    """With the files that it was read from."""
    plan = load_plan(file.path.parent / (given.campaign or ""))
    setup, (measure, *others) = plan.setup, plan.setup.campaign.measure
    if others or not isinstance(measure, BridgeMeasure):
        cause = "it must have one measure, of the sequence `bridge`"
    elif any(each.bridge.detector for each in measure.steps(setup.station)):
        cause = "a table holds only nulls that were found by hand; give its bridges `manual = true`"
    else:
        return setup, dict(plan.files)
    raise InputError(file.problem(("balances", "campaign"), cause))


def _implied(file: TomlFile, mapping: DialMapping, table: Table) -> Setup:
    """The station and the campaign that the table's own pairs and the mapping's few keys amount to."""
    given, columns = mapping.balances, mapping.balances.columns
    assert given.reference and given.ratio and given.frequency
    reference, rows = (
        given.reference,
        list(zip(table.text(columns.larger), table.text(columns.smaller), strict=True)),
    )
    table.refuse(
        np.array([one == other for one, other in rows]), columns.smaller, "this is the larger one too"
    )
    if len(pairs := list(dict.fromkeys(rows))) > MOST_BALANCES:
        raise table.error(None, None, f"more than the limit of {MOST_BALANCES} different balances")
    nominals = {reference.standard: reference.nominal or _UNKNOWN_NOMINAL}
    for larger, smaller in pairs * len(pairs):
        if larger in nominals:
            nominals.setdefault(smaller, nominals[larger] / given.ratio)
        elif smaller in nominals:
            nominals[larger] = nominals[smaller] * given.ratio
    loose = np.array([larger not in nominals for larger, _ in rows])
    table.refuse(loose, None, f"no balance links this pair to the reference, {reference.standard}")
    wrong = np.array([not math.isclose(nominals[one], nominals[other] * given.ratio) for one, other in rows])
    table.refuse(wrong, None, f"by the other rows, these two are not in the ratio {given.ratio:g}:1")
    standards = {
        name: Capacitor.model_validate(
            {
                "kind": "capacitor",
                "nominal_unknown": not reference.nominal,
                "nominal": f"{each!r} F",
                "rated": f"{given.level!r} V",
            }
        )
        for name, each in nominals.items()
    }
    backward = table.flags(columns.reversed, default=False).tolist()
    both = {pair for pair, each in zip(rows, backward, strict=True) if each}
    measure = BridgeMeasure.model_construct(
        sequence="bridge",
        manual=True,
        dials=given.dials or _ANY_DIAL,
        balances=[
            BalanceEntry(compare=[[one], [other]], ratio=given.ratio, reverse=(one, other) in both)
            for one, other in pairs
        ],
        reference=[reference.standard],
        ratio_errors={f"{given.ratio:.9g}:1": given.ratio_error} if given.ratio_error else {},
        **{key: getattr(given, key) for key in _SAME_KEYS},
    )
    point = CertificatePoint(frequency=given.frequency, value=reference.value, u=reference.u)
    names = filter(None, [given.budget, *measure.further_budgets()])
    setup = Setup(
        Campaign(title=mapping.title or table.path.name, station="", measure=[measure]),
        Station(name=f"Imported from {table.path.name}", standards=dict(standards)),
        {reference.standard: Certificate(name=file.path.name, unit="µF/F", points=[point])},
        {name: load_budget(file.path.parent / name) for name in names},
    )
    key = f'ratio_errors."{given.ratio:.9g}:1"'
    causes = [
        cause.replace(key, "ratio_error") for _, cause in measure.problems(setup.station, setup.certificates)
    ]
    for name, budget in setup.budgets.items():
        try:
            budget_terms(budget, given.frequency, measure.unit)
        except ValueError as error:
            causes.append(f"{name}: {error}")
    if causes:
        raise InputError(*(file.problem(("balances",), cause) for cause in causes))
    return setup


def _places(table: Table, columns: DialColumns, positions: Sequence[Position]) -> list[int]:
    if table.has(columns.balance):
        names, column = table.text(columns.balance), columns.balance
    else:
        pairs = zip(table.text(columns.larger), table.text(columns.smaller), strict=True)
        names, column = [f"{one} : {other}" for one, other in pairs], columns.larger
    known = {each.name: place for place, each in enumerate(positions)}
    if len(known) < len(positions):
        raise table.error(
            None, None, "two of the campaign's balances have one name, so rows cannot name them"
        )
    places: list[int] = []
    for row, backward in enumerate(table.flags(columns.reversed, default=False).tolist()):
        if (name := names[row] + ", reversed" * backward) not in known:
            raise table.error(row, column, f'the campaign has no balance "{name}"; {suggest(name, known)}')
        places.append(known[name])
    return places


def _rows(
    table: Table, columns: DialColumns, positions: Sequence[Position], station: Station
) -> Iterator[_Row]:
    times, places = table.dates(columns.date, time=columns.time), _places(table, columns, positions)
    require_zone(table, columns.date)
    read: dict[str, list[float]] = {}

    def cell(row: int, column: str, unit: str) -> float:
        if column not in read:
            if not table.has(column):
                raise table.error(None, None, f'no column "{column}"; {suggest(column, table.names)}')
            read[column] = table.numbers(column, unit, default=math.nan).tolist()
        if math.isnan(value := read[column][row]):
            raise table.error(row, column, "this balance needs a reading here")
        return value

    for row, place in enumerate(places):
        balance, dials, others = (
            positions[place].balance,
            dict[str, float](),
            list[tuple[str, str, str, float]](),
        )
        assert balance.bridge.dials
        for dial, column in [("in-phase", columns.in_phase), ("quadrature", columns.quadrature)][
            : 1 + bool(balance.frequency)
        ]:
            dials[dial] = cell(row, column, "")
            if (
                abs(dials[dial]) > balance.bridge.dials.range
                or abs(dials[dial] * balance.injection_ratio) > 0.1
            ):
                raise table.error(
                    row, column, "this is beyond the dials' range, or an imbalance of over 10 %"
                )
        for arm in balance.arms:
            standard = impedance_of(station, arm.standard)
            if standard.temperature_coefficient:
                column, unit = (
                    columns.thermometers.get(arm.standard, arm.standard),
                    thermometer_unit(standard),
                )
                others.append(("thermometers", arm.standard, unit, cell(row, column, unit)))
                if abs(off := kelvins_above(standard, others[-1][3])) > THERMOMETER_WITHIN:
                    raise table.error(row, column, f"this is {off:+.3g} K from where the value is defined")
            if arm.guard:
                others.append(("fringes", arm.standard, "1", cell(row, columns.fringes, "")))
        yield _Row(float(times[row]), place, dials, others)


def _write(journal: Journal, rows: Sequence[_Row], positions: Sequence[Position], apart: float) -> None:
    """As a run that the operator typed would have stored them. Each occasion is one round."""
    occasion = count = 0

    def step(row: _Row, phase: str, state: str, readings: Sequence[tuple[str, str, float]]) -> int:
        balance, elapsed = positions[row.place].balance, row.time - rows[0].time
        number = journal.add_step(
            row.time, elapsed, 0, phase, state, balance.level, balance.frequency, None, "{}"
        )
        channels = [
            (journal.channel("operator", quantity, unit), value) for quantity, unit, value in readings
        ]
        journal.add_readings(
            [(row.time, elapsed, 0.0, value, number, each, GOOD, "") for each, value in channels]
        )
        return number

    def note(row: _Row, kind: str, data: Mapping[str, Any]) -> None:
        data = {"occasion": occasion, "round": 0, **data}
        journal.add_event(Event(row.time, row.time - rows[0].time, 0, journal.last_step, kind, data))

    for row, following in zip(rows, [*rows[1:], None], strict=True):
        balance, count = positions[row.place].balance, count + 1
        noted: dict[str, Any] = {"place": row.place, "level": balance.level, "frequency": balance.frequency}
        noted["typed"] = step(
            row, "null", "operator", [(f"{n} dial", "1", each) for n, each in row.dials.items()]
        )
        for key, name, unit, value in row.others:
            quantity = "thermometer" if key == "thermometers" else key
            noted.setdefault(key, {})[name] = [step(row, key, name, [(quantity, unit, value)])]
        note(row, "balance", noted)
        if following is None or following.time - row.time > apart:
            note(row, "determination", {"number": occasion + 1, "nulls": count, "imported": True})
            occasion, count = occasion + 1, 0
