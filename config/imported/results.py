"""An old table of results, row by row as its laboratory stated them."""

import math

import numpy as np

from ..errors import InputError
from ..quantities import convert, parse_quantity
from ..tables.cells import ratio_of
from ..tables.coverage import implied_dof
from ..tables.reader import Floats
from .columns import Column, MappedTable, mapping_hint
from .measure import StatedResult

MOST_RESULTS = 10_000


def _unit(mapped: MappedTable, value: Column) -> str:
    written = mapped.unit(value, "µV/V")
    if ratio_of(written) in ("V", "A", "F"):
        return f"µ{ratio_of(written)}/{ratio_of(written)}"
    try:
        convert(1.0, written, "")
        cause = f'{written or "a plain number"} does not say of what; name it like "{value.name} (µF/F)"'
    except ValueError:
        hint = mapping_hint("readings", value.name)
        cause = (
            f"a result is a relative deviation, in µV/V, µA/A or µF/F; for values in {written}, use {hint}"
        )
    raise mapped.table.error(None, value.name, cause)


def _one_of(mapped: MappedTable, key: str, example: str | None) -> Column | str | None:
    """A key's column, or its fixed value. With an `example`, one is required."""
    column, fixed = mapped.find(key), getattr(mapped.mapping.fixed, key)
    if column and fixed is not None:
        raise mapped.table.error(None, column.name, f"{key} has both this column and a fixed value; keep one")
    if column is None and fixed is None and example:
        hint = f'--column "{key}=COLUMN" or --fixed "{key}={example}"'
        raise mapped.table.error(None, None, f"each result needs its {key}; give {hint}")
    return column or (None if fixed is None else str(fixed))


def _labels(mapped: MappedTable, key: str, example: str | None) -> list[str]:
    given = _one_of(mapped, key, example)
    if isinstance(given, Column):
        return mapped.table.text(given.name, default="")
    return [(given or "").strip()] * len(mapped.table)


def _setting(mapped: MappedTable, key: str, unit: str, example: str | None) -> Floats:
    given = _one_of(mapped, key, example)
    if isinstance(given, Column):
        return mapped.numbers(given, unit, None if unit else "")
    try:
        return np.full(len(mapped.table), math.nan if given is None else parse_quantity(given, unit))
    except ValueError as error:
        raise InputError(f"{key}: {error}") from None


def _uncertainties(mapped: MappedTable, unit: str, assume: str) -> tuple[Floats, Floats, Floats]:
    """u, its type A part, and the degrees of freedom that the k of a U implies."""
    table, empty = mapped.table, np.full(len(mapped.table), math.nan)
    named = {key: mapped.find(key) for key in ("u", "U", "u_A")}
    found = {key: mapped.numbers(each, unit, assume) if each else empty for key, each in named.items()}
    for key, column in named.items():
        if column:
            table.refuse(found[key] <= 0, column.name, "an uncertainty must be above zero")
    u, k = found["u"], _setting(mapped, "k", "", None)
    if expanded := named["U"]:
        if stated := table.k_in_header(expanded.name):
            table.refuse(~np.isnan(k) & (k != stated), expanded.name, "its k contradicts that in its header")
            k = np.full(len(table), stated)
        cause = 'an expanded uncertainty needs its coverage factor; give a column k, or --fixed "k=2"'
        table.refuse(np.isnan(u) & ~np.isnan(found["U"]) & np.isnan(k), expanded.name, cause)
        table.check_coverage(k, expanded.name)
        derived = found["U"] / k
        table.refuse((derived > 1.5 * u) | (u > 1.5 * derived), expanded.name, "U / k contradicts u")
        u = np.where(np.isnan(u), derived, u)
    elif (standard := named["u"]) and ((k > 1).any() or (table.k_in_header(standard.name) or 1) > 1):
        raise table.error(None, standard.name, "a standard uncertainty has no k; if expanded, map it as U")
    if part := named["u_A"]:
        table.refuse(found["u_A"] > u * (1 + 1e-9), part.name, "this is more than the whole u")
        table.refuse(~np.isnan(found["u_A"]) & np.isnan(u), part.name, "this needs the whole u beside it")
    implied = {each: implied_dof(each) for each in np.unique(k[k > 0]).tolist()} if named["U"] else {}
    return u, found["u_A"], np.array([implied.get(each, math.inf) for each in k.tolist()])


def read_results(mapped: MappedTable, value: Column) -> tuple[str, list[StatedResult], list[str]]:
    """Their unit, the results, and warnings."""
    table = mapped.table
    if len(table) > MOST_RESULTS:
        raise table.error(None, None, f"a table of results has up to {MOST_RESULTS} rows, not {len(table)}")
    unit = _unit(mapped, value)
    values, times = mapped.numbers(value, unit), mapped.times()
    u, u_a, implied = _uncertainties(mapped, unit, mapped.unit(value))
    standards, references = _labels(mapped, "standard", "NAME"), _labels(mapped, "reference", None)
    ranges = _labels(mapped, "range", None)
    frequencies = _setting(mapped, "frequency", "Hz", "1 kHz")
    levels = _setting(mapped, "level", *(("A", "10 mA") if unit == "µA/A" else ("V", "10 V")))
    dof, counts = (
        table.numbers(column.name, "", default=default, infinite=key == "dof")
        if (column := mapped.find(key))
        else np.full(len(table), default)
        for key, default in (("dof", math.nan), ("count", 1.0))
    )
    dof = np.where(np.isnan(dof), implied, dof)
    given, room = ~np.isnan(values), mapped.room()
    for wrong, cause in (
        (np.isnan(times), "has no date"),
        (np.array([not each for each in standards]), "names no standard"),
        (~(frequencies > 0), "needs a frequency above zero"),
        (~(levels > 0), "needs a level above zero"),
        (dof < 1, "needs 1 or more degrees of freedom"),
        ((counts < 1) | (counts % 1 != 0), "needs a whole count of 1 or more"),
        ((np.abs(values) >= 1e6) | (u >= 1e6), "is of 100 % or more; check the unit"),
    ):
        table.refuse(given & wrong, None, f"this result {cause}")
    if not given.any():
        raise table.error(None, value.name, "no row has a value")
    warnings: list[str] = []
    if left := int((~given).sum()):
        warnings.append(
            table.problem(int(np.argmin(given)), None, f"left out, with no value ({left} in all)")
        )
    rows: list[int] = np.flatnonzero(given).tolist()
    results = [
        StatedResult(
            standard=standards[row],
            range=ranges[row] or None,
            reference=references[row] or None,
            level=float(levels[row]),
            frequency=float(frequencies[row]),
            time=float(times[row]),
            value=float(values[row]),
            u=_stated(u[row]),
            u_a=_stated(u_a[row]),
            dof=_stated(dof[row]),
            count=int(counts[row]),
            room={name: float(each[row]) for name, (_, each) in room.items() if not np.isnan(each[row])},
        )
        for row in rows
    ]
    return unit, results, warnings


def _stated(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None
