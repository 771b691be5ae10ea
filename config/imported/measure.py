"""The mapping of `nullpoint import`, and what an imported archive keeps in place of a campaign's measure."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import BeforeValidator, Field

from ..circuit import Circuit
from ..errors import InputError, suggest
from ..measure import Measure
from ..station import Station
from ..tables.reader import TableOptions
from ..tomlfile import Model

SEQUENCE = "imported"

Several = Annotated[list[str], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)]


class Columns(Model):
    """Each names a column, with its unit in brackets if the table gives none: "vbl5 (V)"."""

    time: Annotated[Several, Field(max_length=2)] = Field(default=[])  # or a date, and a time of day
    readings: Several = Field(default=[])
    temperature: str | None = None
    humidity: str | None = None
    pressure: str | None = None
    # Those of a table of results.
    value: str | None = None
    u: str | None = None
    U: str | None = None
    u_A: str | None = None
    k: str | None = None
    dof: str | None = None
    count: str | None = None
    standard: str | None = None
    range: str | None = None
    reference: str | None = None
    level: str | None = None
    frequency: str | None = None


class Fixed(Model):
    """What holds for every row, and has no column."""

    start: str | None = None  # the instant from which a column of elapsed times counts
    standard: str | None = None
    range: str | None = None
    reference: str | None = None
    level: str | None = None
    frequency: str | None = None
    k: float | str | None = None


class TableMapping(Model):
    title: str | None = None
    tables: TableOptions | None = None
    columns: Columns = Field(default_factory=Columns)
    fixed: Fixed = Field(default_factory=Fixed)


def _flags(flag: str, given: Sequence[str], model: type[Model]) -> dict[str, object]:
    found: dict[str, list[str]] = {}
    for each in given:
        key, _, text = (part.strip() for part in each.partition("="))
        if not text:
            raise InputError(
                f'{flag}: write "{each}" as KEY=..., with one of {", ".join(model.model_fields)}'
            )
        if key not in model.model_fields:
            raise InputError(f'{flag}: there is no key "{key}"; {suggest(key, model.model_fields)}')
        found.setdefault(key, []).append(text)
        if len(found[key]) > {"readings": len(given), "time": 2}.get(key, 1):
            raise InputError(f"{flag}: {key} is given too often")
    return {key: texts if key in ("readings", "time") else texts[0] for key, texts in found.items()}


def with_flags(mapping: TableMapping, columns: Sequence[str], fixed: Sequence[str]) -> TableMapping:
    """A flag replaces the file's key of the same name."""
    return mapping.model_copy(
        update={
            "columns": mapping.columns.model_copy(update=_flags("--column", columns, Columns)),
            "fixed": mapping.fixed.model_copy(update=_flags("--fixed", fixed, Fixed)),
        }
    )


class StatedResult(Model):
    """One row of a table of results. None is what the row does not state."""

    standard: str
    reference: str | None
    level: float
    frequency: float
    time: float
    value: float
    u: float | None
    u_a: float | None
    dof: float | None
    count: int
    room: dict[str, float]
    range: str | None = None


class ImportedTable(Measure):
    """A log's readings are stored as any others. Results have no readings, and are kept here."""

    source: str
    unit: str = ""
    results: list[StatedResult] = Field(default_factory=list[StatedResult])

    def circuits(self, station: Station) -> list[Circuit]:
        return []


MEASURE = ImportedTable
