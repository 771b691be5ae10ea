"""Uncertainty budgets from files: a table, or a TOML file with correlations and sub-budgets."""

import math
import statistics
from itertools import combinations, product
from pathlib import Path
from typing import Annotated, cast

import numpy as np
from pydantic import Field, PlainValidator

from ..errors import InputError, suggest
from ..quantities import Hertz, Level, Ratio, VoltsOrAmperes, convert, split_quantity
from ..tables.cells import tidy, tidy_unit
from ..tables.reader import TableOptions
from ..tomlfile import Key, Model, TomlFile, understood
from .entries import Entry, Written, build_terms, per_unit, result_unit
from .model import Budget, Correlation, Term
from .table import MOST_TERMS, read_entries

__all__ = ["Budget", "Term", "load_budget"]

_DEEPEST = 20  # sub-budgets within sub-budgets
_MOST_CORRELATED = 200  # terms


def _figure(written: object) -> Written:
    if isinstance(written, str):
        number, unit = split_quantity(written)
        return Written(float(number), tidy_unit(unit))
    if isinstance(written, int | float) and not isinstance(written, bool) and abs(written) < 1e300:
        return Written(float(written))
    raise ValueError('should be a number, or a quantity like "0.5 µV/V"')


def _figures(written: object) -> Written | list[Written]:
    return list(map(_figure, cast(list[object], written))) if isinstance(written, list) else _figure(written)


_Figures = Annotated[Written | list[Written] | None, PlainValidator(_figures)]


class _Term(Model):
    name: str = Field(min_length=1)
    group: str = ""
    frequencies: list[Hertz] = Field(default_factory=list[float])
    levels: list[VoltsOrAmperes] = Field(default_factory=list[Level])
    ranges: list[str] = Field(default_factory=list[str])
    value: _Figures = None
    u: _Figures = None
    U: _Figures = None
    half_width: _Figures = None
    readings: _Figures = None
    sensitivity: _Figures = None
    k: float | None = None
    distribution: str = ""
    type: str = ""
    dof: float | None = Field(default=None, allow_inf_nan=True, ge=1)
    reliability: Ratio | None = None


class _Include(Model):
    file: str
    name: str = ""
    sensitivity: Annotated[Written, PlainValidator(_figure)] = Written(1.0)


class _Correlation(Model):
    between: list[str] = Field(min_length=2, max_length=_MOST_CORRELATED)
    r: float = Field(ge=-1, le=1)


class BudgetFile(Model):
    title: str = ""
    unit: str | None = None
    coverage: Annotated[Ratio, Field(gt=0, lt=1)] | None = None
    k: float | None = Field(default=None, ge=1, le=100)
    table: str | None = None
    term: list[_Term] = Field(default_factory=list[_Term], max_length=MOST_TERMS)
    include: list[_Include] = Field(default_factory=list[_Include])
    correlation: list[_Correlation] = Field(default_factory=list[_Correlation])
    tables: TableOptions | None = None


def load_budget(path: Path | str, options: TableOptions | None = None) -> Budget:
    """From a .toml file, or else from a table. Raises InputError."""
    if known := understood(Budget, Path(path)):
        return known
    budget = _load(Path(path), options, set(), 0)
    if not any(each.u * each.sensitivity for term in budget.terms for each in term.estimates):
        raise InputError(f"{path}: every term has an uncertainty of zero; state the real ones")
    return budget


def _load(path: Path, options: TableOptions | None, seen: set[Path], depth: int) -> Budget:
    seen.add(path.resolve())
    if path.suffix.lower() != ".toml":
        entries = read_entries(path, options)
        unit = result_unit(entries)
        return Budget(title=path.stem, unit=unit, terms=build_terms(entries, unit))
    toml = TomlFile.read(path)
    file = toml.validate(BudgetFile)
    if file.k is not None and file.coverage is not None:
        raise InputError(toml.problem(["k"], "give k or coverage, not both"))
    options = file.tables or options

    def beside(key: Key, name: str) -> Path:
        other = path.parent / name.replace("\\", "/")
        if other.resolve() in seen:
            cause = f"{name} is already in this budget; to count it twice, give it a sensitivity of 2"
            raise InputError(toml.problem(key, cause))
        if depth >= _DEEPEST:
            raise InputError(toml.problem(key, f"sub-budgets are nested more than {_DEEPEST} deep"))
        seen.add(other.resolve())
        return other

    entries = read_entries(beside(["table"], file.table), options) if file.table else []
    entries += [entry for at, term in enumerate(file.term) for entry in _entries(toml, at, term)]
    parts = [
        _load(beside(["include", at, "file"], include.file), options, seen, depth + 1)
        for at, include in enumerate(file.include)
    ]
    unit = tidy_unit(file.unit) if file.unit is not None else result_unit(entries)
    if file.unit is None and not unit and parts:
        unit = parts[0].unit
    terms = _with_readings(build_terms(entries, unit), file)
    correlations: list[Correlation] = []
    for at, (include, part) in enumerate(zip(file.include, parts, strict=True)):
        name = tidy(include.name) or part.title
        number, per = include.sensitivity
        try:
            factor = per_unit(per, unit, part.unit) if per else convert(1.0, part.unit or unit, unit)
        except ValueError as error:
            raise InputError(toml.problem(["include", at], str(error))) from None
        terms += [_within(term, name, number * factor) for term in part.terms]
        correlations += [
            Correlation(first=f"{name} / {each.first}", second=f"{name} / {each.second}", r=each.r)
            for each in part.correlations
        ]
    _check_terms(toml, terms)
    correlations = _correlations(toml, file, terms, correlations)
    title = file.title or path.stem
    return Budget(
        title=title, unit=unit, terms=terms, correlations=correlations, coverage=file.coverage, k=file.k
    )


def _with_readings(terms: list[Term], file: BudgetFile) -> list[Term]:
    readings = {
        (tidy(term.group).casefold(), tidy(term.name).casefold()): [number for number, _ in term.readings]
        for term in file.term
        if isinstance(term.readings, list)
    }
    found = (readings.get((" / ".join(term.group).casefold(), term.name.casefold())) for term in terms)
    return [term.model_copy(update={"readings": each}) for term, each in zip(terms, found, strict=True)]


def _check_terms(toml: TomlFile, terms: list[Term]) -> None:
    if not terms:
        raise InputError(f'{toml.path}: no terms; add [[term]] entries, or name a table = "terms.csv"')
    if len(terms) > MOST_TERMS:
        raise InputError(f"{toml.path}: more than the limit of {MOST_TERMS} terms")
    labels: set[str] = set()
    for term in terms:
        if term.label in labels:
            raise InputError(f'{toml.path}: "{term.label}" appears twice; give each sub-budget its own name')
        labels.add(term.label)


def _within(term: Term, group: str, factor: float) -> Term:
    scaled = [each.model_copy(update={"sensitivity": each.sensitivity * factor}) for each in term.estimates]
    return term.model_copy(update={"group": [group, *term.group], "estimates": scaled})


def _entries(toml: TomlFile, at: int, term: _Term) -> list[Entry]:
    def problem(key: str | None, cause: str) -> str:
        return toml.problem(["term", at, *([key] if key else [])], cause)

    given = {"value": term.value, "u": term.u, "U": term.U, "half_width": term.half_width}
    kind, dof = term.type, term.dof
    if term.readings is not None:
        readings = term.readings
        if any(given.values()) or dof is not None:
            raise InputError(problem("readings", "readings give the value, u and dof; leave those out"))
        if not isinstance(readings, list) or len(readings) < 2 or len({unit for _, unit in readings}) > 1:
            raise InputError(problem("readings", "give a list of two or more readings in one unit"))
        numbers, unit = [number for number, _ in readings], readings[0].unit
        given["value"] = Written(statistics.fmean(numbers), unit)
        given["u"] = Written(statistics.stdev(numbers) / math.sqrt(len(numbers)), unit)
        kind, dof = kind or "A", len(numbers) - 1.0
    given["sensitivity"] = term.sensitivity
    # A list of figures goes along the first of these that is given, and holds for all of the others.
    axes = {"frequencies": len(term.frequencies), "levels": len(term.levels), "ranges": len(term.ranges)}
    along = next((name for name in axes if axes[name]), "frequencies")
    if math.prod(filter(None, axes.values())) > MOST_TERMS:
        raise InputError(problem(along, f"this term has more than the limit of {MOST_TERMS} points"))
    for key, figure in given.items():
        if isinstance(figure, list) and (len(figure) != axes[along] or not figure):
            cause = f"a list needs one entry for each of the term's {axes[along]} {along}"
            raise InputError(problem(key, cause))
    return [
        Entry(
            problem,
            tidy(term.name),
            tidy(term.group),
            frequency,
            term.distribution,
            kind,
            term.k,
            dof,
            term.reliability,
            {key: each[n] if isinstance(each, list) else each for key, each in given.items() if each},
            level,
            label,
        )
        for (f, frequency), (v, level), (r, label) in product(
            enumerate(term.frequencies or [None]),
            enumerate(term.levels or [None]),
            enumerate(term.ranges or [None]),
        )
        for n in [{"frequencies": f, "levels": v, "ranges": r}[along]]
    ]


def _correlations(
    toml: TomlFile, file: BudgetFile, terms: list[Term], inherited: list[Correlation]
) -> list[Correlation]:
    def label(key: Key, name: str) -> str:
        wanted = tidy(name).casefold()
        found = [term.label for term in terms if term.label.casefold() == wanted]
        found = found or [term.label for term in terms if term.name.casefold() == wanted]
        if len(found) > 1:
            raise InputError(toml.problem(key, f'several terms are named "{name}"; write "{found[0]}"'))
        if not found:
            raise InputError(
                toml.problem(key, f'no term "{name}"; {suggest(name, [t.label for t in terms])}')
            )
        return found[0]

    pairs = {frozenset([each.first, each.second]): each for each in inherited}
    for at, entry in enumerate(file.correlation):
        key = ["correlation", at, "between"]
        for first, second in combinations([label(key, name) for name in entry.between], 2):
            if first == second or frozenset([first, second]) in pairs:
                cause = f'the correlation of "{first}" with "{second}" is already fixed; give each pair once'
                raise InputError(toml.problem(key, cause))
            pairs[frozenset([first, second])] = Correlation(first=first, second=second, r=entry.r)
    index = {name: at for at, name in enumerate({name for pair in pairs for name in pair})}
    if len(index) > _MOST_CORRELATED:
        raise InputError(f"{toml.path}: more than the limit of {_MOST_CORRELATED} correlated terms")
    matrix = np.eye(len(index))
    for each in pairs.values():
        matrix[index[each.first], index[each.second]] = matrix[index[each.second], index[each.first]] = each.r
    if index and (lowest := np.linalg.eigvalsh(matrix)[0]) < -1e-9:
        cause = (
            f"these correlations are impossible together (the matrix has an eigenvalue of {lowest:.3g}, so "
            "is not positive semi-definite); check their signs, and that no pair is left out as r = 0"
        )
        raise InputError(toml.problem(["correlation", 0], cause))
    return list(pairs.values())
