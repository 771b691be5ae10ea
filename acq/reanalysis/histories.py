"""A standard's history from the files and flags of `nullpoint drift`."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from itertools import pairwise
from pathlib import Path

import numpy as np

from ...analysis.drift.fit import Influence, Step
from ...analysis.inputs import CERTIFICATE
from ...analysis.matrix import item_of
from ...analysis.records import GOOD
from ...analysis.results import Result, range_of
from ...analysis.uncertainty.shared import shares_of
from ...analysis.uncertainty.uncertain import Uncertain
from ...config.budget.entries import per_unit
from ...config.errors import InputError
from ...config.history import (
    CONDITIONS,
    History,
    at_readings,
    join_histories,
    read_histories,
    refuse_mixtures,
    select,
    split_uncertainty,
    unnamed_warning,
    variety,
)
from ...config.quantities import convert, split_quantity
from ...config.tables.cells import column_key, tidy_unit
from ...config.tables.labels import range_name
from ...config.tables.reader import TableOptions, parse_date

_REFERENCES = {"temperature": "23 °C", "pressure": "1013.25 hPa"}


def history_of(path: Path, result: Result) -> History:
    level = "current" if result.unit == "µA/A" else "voltage"
    conditions = {
        "frequency": result.frequency,
        level: result.level,
        "temperature": result.room.get("temperature", math.nan),
        "pressure": result.room.get("pressure", math.nan) / 100,
    }
    (shares,) = shares_of([result.quantity])
    own, dof, common, dof_common = split_uncertainty(result.u, result.dof, result.u_a, shares)
    imported = result.sequence == "imported"
    if result.u_a > 0:
        dof = result.dof_a if result.dof_a >= 1 else math.inf
    elif not imported:  # with no type A part stated, an imported u weights the fit, as it does from a table
        own, common = math.nan, math.hypot(common, own if own > 0 else 0.0)
    return History(
        result.unit,
        [str(path)],
        np.array([result.time]),
        np.array([result.value]),
        np.array([own]),
        np.array([common]),
        np.array([dof]),
        {name: np.array([value], dtype=float) for name, value in conditions.items()},
        {
            "standard": [item_of(result)],
            "sequence": [result.sequence],
            "reference": [result.reference or ""],
            "range": [range_name(range_of(result))],
        },
        [unnamed_warning(path)] * (imported and common > own / 10),
        shared=[shares],
        dof_common=dof_common,
        undivided=imported and own > 0 and not result.u_a > 0,
    )


def _from_log(path: Path, column: str) -> History:
    """One column of an imported log, with the room at each of its readings."""
    from ...analysis.imported.method import is_log
    from .results import load_record

    if not is_log(record := load_record(path)):
        raise InputError(f"{path}: this archive has no results; leave it out")
    names = [channel.instrument for channel in record.channels]
    found = [n for n, name in enumerate(names) if column_key(name) == column_key(column)]
    found = found or [n for n, channel in enumerate(record.channels) if channel.quantity == column]
    if not found and column == "value" and len(names) == 1:
        found = [0]
    if len(found) != 1:
        raise InputError(f"{path}: choose one of this log's columns with --column: {', '.join(names)}")
    readings, room, unit = record.readings, record.room, record.channels[found[0]].unit
    own = readings.channel == found[0]
    good = own & (readings.flag == GOOD)
    times, warnings = readings.time[good], [f"{path}: {warning}" for warning in record.warnings]
    if flagged := int((own & ~good).sum()):
        warnings.append(f"{path}: overloaded readings are left out ({flagged})")
    logged = {"temperature": room.temperature, "pressure": room.pressure / 100} if len(room.time) else {}
    conditions = {name: at_readings(times, room.time, values) for name, values in logged.items()}
    return History(
        "" if unit == "1" else unit,
        [f"{path}, reading {row + 1}" for row in np.flatnonzero(good).tolist()],
        times,
        readings.value[good],
        np.full(len(times), math.nan),
        np.zeros(len(times)),
        np.full(len(times), math.inf),
        conditions,
        warnings=warnings,
    )


def _from_archive(path: Path, labels: Mapping[str, str], column: str) -> Iterator[History]:
    from .results import load_results

    if unknown := set(labels) - {"standard", "sequence", "reference", "range"}:
        raise InputError(
            f'{path}: an archive has no "{min(unknown)}"; choose by standard, sequence or reference,'
            " or by range"
        )
    evaluation = load_results(path)
    warnings = [f"{path}: {warning}" for warning in evaluation.warnings]
    if evaluation.status != "complete":
        warnings.append(f"{path}: this run is not complete, but {evaluation.status}")
    results = [result for result in evaluation.results if math.isfinite(result.value)]
    if not results:
        yield _from_log(path, column)
    for result in results:
        one = history_of(path, result)
        yield replace(one, warnings=[*warnings, *one.warnings], simulated=evaluation.simulated)


def expand(files: Sequence[Path]) -> list[Path]:
    """Windows leaves *.h5 to the program. A file given twice would count twice, and is refused."""
    found: dict[Path, Path] = {}
    for file in files:
        pattern = "*" in file.name and not file.exists()
        for path in (sorted(file.parent.glob(file.name)) if pattern else []) or [file]:
            if path.resolve() in found:
                raise InputError(f"{path}: given twice, so its results would count twice")
            found[path.resolve()] = path
    return list(found.values())


def load_history(
    files: Sequence[Path],
    options: TableOptions,
    *,
    column: str,
    labels: Mapping[str, str],
    nominal: Mapping[str, float],
    corrected: Sequence[str],
    dated: bool,
) -> History:
    """The chosen results in order of time, if they are of one quantity. Raises InputError."""
    parts: list[History] = []
    for path in files:
        if path.suffix.lower() in (".h5", ".hdf5"):
            parts += _from_archive(path, labels, column)
        else:
            needed = [name for name in labels if name != "standard"]
            parts += read_histories(
                path,
                options,
                column=column,
                conditions=corrected,
                chosen=list(nominal),
                labels=needed,
                dated=dated,
            )
    source = describe(files)
    chosen = [kept for part in parts if len(kept := select(part, labels, nominal))]
    if not chosen:
        held = {
            name: {each for part in parts for each in variety(part, name)} for name in [*labels, *nominal]
        }
        listed = "".join(f"; {name}: {', '.join(sorted(each)[:20]) or 'none'}" for name, each in held.items())
        raise InputError(
            f"{source}: " + (f"no result fits the choice{listed}" if held else "no row has a value")
        )
    for name, wanted in labels.items():
        if not any(variety(part, name) for part in chosen):
            raise InputError(f'{source}: no result states its {name}, so "{wanted}" cannot be chosen')
    for name in nominal:
        if not any(variety(part, name) for part in chosen):
            raise InputError(f"{source}: no result states its {name}, so none can be chosen by it")
    # Before units are compared: a mixture of standards is the more useful thing to be told of.
    refuse_mixtures(join_histories([replace(part, unit="") for part in chosen]), corrected, source)
    history = join_histories(chosen)
    if len({part.simulated for part in chosen}) > 1:
        history = replace(history, warnings=[*history.warnings, "Some of these results are simulated."])
    if any(ranges := history.label("range")) and not all(ranges):
        doubt = (
            f"{history.places[ranges.index('')]}: this names no range, and is taken to be of {max(ranges)}."
        )
        history = replace(history, warnings=[*history.warnings, doubt])
    if len(chosen) > 1:
        _refuse_copies(history)
    return history.take(np.argsort(history.times, kind="stable"))


def reference_changes(history: History) -> list[str]:
    """Where the results stop resting on one certificate, which can look like drift."""
    if not (history.shared or any(history.label("reference"))):
        return []
    references, shared = history.label("reference"), history.shared or [()] * len(history)
    keys = [{each.key for each in shares if each.name.startswith(CERTIFICATE)} for shares in shared]
    warnings: list[str] = []
    for before, after in pairwise(row for row in range(len(history)) if references[row] or keys[row]):
        where = f"between {history.places[before]} and {history.places[after]}"
        named = keys[before] and keys[after]
        if "" != references[before] != references[after] != "":
            change = f"The reference changes from {references[before]} to {references[after]} {where}."
        elif named and keys[before] != keys[after]:
            change = f"The reference's certificate changes {where}."
        else:
            continue
        counted = "u allows for it, with the certificates independent" if named else "u does not allow for it"
        warnings.append(f"{change} The step that this makes can look like drift; {counted}.")
    return warnings[:3] + [f"The reference or its certificate changes {len(warnings) - 3} more times."] * (
        len(warnings) > 3
    )


def _refuse_copies(history: History) -> None:
    seen: dict[tuple[float, float], str] = {}
    for place, time, value in zip(
        history.places, history.times.tolist(), history.values.tolist(), strict=True
    ):
        first = seen.setdefault((time, value), place)
        if first.rpartition(", line")[0] != place.rpartition(", line")[0] or (
            first != place and ", line" not in place
        ):
            raise InputError(f"{place}: the same result as {first}, so it would count twice; leave one out")


def describe(files: Sequence[Path]) -> str:
    return str(files[0]) + (f" and {len(files) - 1} more" if len(files) > 1 else "")


def _measured(text: str) -> tuple[Decimal, Decimal | None, str]:
    """From "0.12 ± 0.02 µF/F"; +- and +/- will do for ±."""
    first, *rest = re.split(r"±|\+/?-", re.sub(r"^\s*\((.*?)\)", r"\1", text), maxsplit=1)
    value, unit = split_quantity(first)
    if not rest:
        return value, None, tidy_unit(unit)
    u, after = split_quantity(rest[0])
    if u < 0 or (unit and after and tidy_unit(unit) != tidy_unit(after)):
        raise ValueError(f'write "{text}" like "0.12 ± 0.02 µF/F", with a positive u and one unit')
    return value, u, tidy_unit(after or unit)


def _stated(label: str, text: str, unit: str, per: str | None = None) -> Uncertain:
    value, u, written = _measured(text)
    if u is None:
        raise ValueError(
            f'"{text}" has no uncertainty; write it like "{value} ± u {written}", with 0 if exact'
        )
    if not unit and re.match(r"(?!per )[^/1]", written):
        raise ValueError(f'"{text}" has a unit, but the values have none; give theirs in the header')
    if per is None:
        factor = convert(1.0, written or unit, unit)
    elif written:
        factor = per_unit(written, unit, per)
    else:
        raise ValueError(f'"{text}" has no unit; write it like "{text} {unit}/{per}"')
    return Uncertain(float(value) * factor, float(u) * factor, label=label)


def parse_step(text: str, unit: str, options: TableOptions) -> Step:
    """From "2021-03-04", or with its size, "2021-03-04=0.12 ± 0.02"."""
    date, _, size = text.partition("=")
    try:
        time = parse_date(date, options)
        return Step(time, _stated(f"Step on {date.strip()}", size, unit) if size else None)
    except ValueError as error:
        raise InputError(f"--step: {error}") from None


def parse_influence(name: str, coefficient: str, reference: str | None, history: History) -> Influence:
    unit, conditions = CONDITIONS[name], history.condition(name)
    per = "K" if name == "temperature" else unit
    if np.isnan(conditions).any():
        place = history.places[int(np.argmax(np.isnan(conditions)))]
        raise InputError(
            f'{place}: no {name}, which its coefficient needs; a table has it as "{name} ({unit})", '
            "and a gap in its log is not bridged"
        )
    if (reference := reference or _REFERENCES.get(name)) is None:
        raise InputError(f"--{name}-coefficient needs --reference-{name}, the {name} to correct to")
    try:
        value, u, written = _measured(reference)
        centre = convert(value, written, unit)
        spread = convert(value + (u or 0), written, unit) - centre
        wanted = Uncertain(centre, spread, label=f"Measurement of {name}")
    except ValueError as error:
        raise InputError(f"--reference-{name}: {error}") from None
    if coefficient.strip().lower() == "fit":
        return Influence(conditions, wanted)
    try:
        return Influence(
            conditions, wanted, _stated(f"{name.capitalize()} coefficient", coefficient, history.unit, per)
        )
    except ValueError as error:
        raise InputError(f'--{name}-coefficient: {error}; or write "fit"') from None
