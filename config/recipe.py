"""A recipe: how to analyse an archive otherwise than its campaign said. Raw data is never edited."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

from pydantic import Field, StringConstraints

from .budget.files import Budget, load_budget
from .certificate import Certificate, load_certificate
from .errors import InputError, warnings_held
from .quantities import Ratio, Seconds
from .tables.reader import TableOptions
from .tomlfile import Model, TomlFile


class Exclusion(Model):
    """Determinations are numbered from 1 through the whole archive, as the report lists them."""

    determinations: Annotated[list[Annotated[int, Field(ge=1)]], Field(min_length=1)]
    reason: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]


class BetweenDays(Model):
    """The standard deviation from day to day beyond the scatter within a run, from a check standard."""

    s: Annotated[Ratio, Field(gt=0, lt=0.01)]
    dof: Annotated[float, Field(ge=1)] | None = None


class _RecipeFile(Model):
    certificates: dict[str, str] = Field(default_factory=dict[str, str])
    ranges: dict[str, str] = Field(default_factory=dict[str, str])
    budget: str | None = None
    drift_order: Annotated[int, Field(ge=0, le=3)] | None = None
    start: Annotated[Seconds, Field(ge=0)] | None = None
    exclude: list[Exclusion] = Field(default_factory=list[Exclusion])
    between_days: BetweenDays | None = None
    tables: TableOptions | None = None


@dataclass(frozen=True)
class Recipe:
    certificates: Mapping[str, Certificate] = field(default_factory=dict[str, Certificate])  # by standard
    budget: Budget | None = None
    drift_order: int | None = None
    start: float | None = None  # ignore readings earlier than this many seconds into their step
    excluded: Mapping[int, str] = field(default_factory=dict[int, str])  # the reason, by determination
    text: str = ""  # the file as written, for the report
    between_days: BetweenDays | None = None


def load_recipe(path: Path) -> Recipe:
    file = TomlFile.read(path)
    written = file.validate(_RecipeFile)
    with warnings_held():  # each certificate keeps its own, which the analysis gives with the results
        certificates = {
            name: load_certificate(path.parent / table, written.tables, name)
            for name, table in written.certificates.items()
        }
    for name, chosen in written.ranges.items():
        try:
            if name not in certificates:
                raise ValueError(f'name the certificate of "{name}" too, under [certificates]')
            certificates[name] = certificates[name].on_range(chosen)
        except ValueError as error:
            raise InputError(file.problem(("ranges", name), str(error))) from None
    return Recipe(
        certificates,
        load_budget(path.parent / written.budget, written.tables) if written.budget else None,
        written.drift_order,
        written.start,
        {number: entry.reason for entry in written.exclude for number in entry.determinations},
        file.text,
        written.between_days,
    )
