"""One [[measure]] table of a campaign. Each sequence subclasses it with its own keys."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import ClassVar

from pydantic import AfterValidator, ValidationInfo

from .certificate import Certificate
from .circuit import Circuit
from .errors import suggest
from .station import Station
from .tomlfile import Key, Model

Problem = tuple[Key, str]  # the key within the table, and the cause


@dataclass
class Names:
    """What a station offers, given to validation as its context. None marks an entry that is itself wrong."""

    roles: Mapping[str, frozenset[str] | None]
    kinds: Mapping[str, str | None]
    used: set[str] = field(default_factory=set[str])  # instruments named so far


def instrument(*roles: str) -> AfterValidator:
    """Marks a key that names an instrument with one of `roles`: `Annotated[str, instrument("source")]`."""

    def check(name: str, info: ValidationInfo) -> str:
        if isinstance(names := info.context, Names):
            if name not in names.roles:
                raise ValueError(f'the station has no instrument "{name}"; {suggest(name, names.roles)}')
            if (has := names.roles[name]) is not None and not has & set(roles):
                raise ValueError(f'"{name}" is no {" or ".join(roles)}, but a {" and ".join(sorted(has))}')
            names.used.add(name)
        return name

    return AfterValidator(check)


def standard(*kinds: str) -> AfterValidator:
    """Marks a key that names a standard of one of `kinds`."""

    def check(name: str, info: ValidationInfo) -> str:
        if isinstance(names := info.context, Names):
            if name not in names.kinds:
                raise ValueError(f'the station has no standard "{name}"; {suggest(name, names.kinds)}')
            if (kind := names.kinds[name]) is not None and kind not in kinds:
                raise ValueError(f'"{name}" is a {kind}, and a {" or ".join(kinds)} is needed')
        return name

    return AfterValidator(check)


class Measure(Model):
    sequence: str
    budget: str | None = None  # a budget file whose terms enter the results; by default the campaign's

    # Harmless values that stand in for a required key that is wrong, so that the rest can still be checked.
    stand_ins: ClassVar[Mapping[str, object]] = {}

    def circuits(self, station: Station) -> list[Circuit]:
        """Every circuit that the sequence will connect, the first one first."""
        raise NotImplementedError

    def problems(self, station: Station, certificates: Mapping[str, Certificate]) -> Iterable[Problem]:
        """What is wrong with these settings on this station, apart from ratings and instrument ranges."""
        return ()

    def unlisted_standards(self) -> list[str]:
        """Those that can take a certificate and are in no station, as in an import."""
        return []

    def further_budgets(self) -> list[str]:
        """Files that its own keys name, besides `budget`. The setup holds them too."""
        return []

    def readouts(self) -> list[str]:
        """Room loggers whose probes are in standards, and so not in the room."""
        return []

    def heading(self) -> str:
        """What leads each line of progress, such as the standard, its range and the level."""
        return ""

    def duration(self) -> float:
        """An estimate, in seconds."""
        return 0.0
