"""A details file with the files that it names."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError
from ..tomlfile import Key, TomlFile
from .bands import Band, load_cmc, load_limits
from .details import CertificateDetails
from .logo import load_logo
from .model import Certificate
from .table import load_certificate


@dataclass(frozen=True)
class Order:
    """What is to be certified, and how."""

    details: CertificateDetails
    file: TomlFile | None = None
    logo: bytes = b""  # PNG
    cmc: Sequence[Band] = ()
    limits: Sequence[Band] = ()
    previous: Callable[[str], Certificate] | None = None  # reads the last certificate of an item

    def error(self, key: Key, cause: str) -> InputError:
        return InputError(self.file.problem(key, cause) if self.file else cause)


def load_order(path: Path) -> Order:
    """Raises InputError."""
    file = TomlFile.read(path)
    details, folder = file.validate(CertificateDetails), path.parent
    limits: list[Band] = []
    if rule := details.conformity:
        lower, upper = (-rule.limit, rule.limit) if rule.limit else (rule.lower, rule.upper)
        ends = {"lower": -math.inf if lower is None else lower, "upper": math.inf if upper is None else upper}
        limits = (
            load_limits(folder / rule.limits, details.tables) if rule.limits else [Band({}, "", "", ends)]
        )
    last = details.previous
    return Order(
        details,
        file,
        load_logo(folder / details.logo) if details.logo else b"",
        load_cmc(folder / details.cmc, details.tables) if details.cmc else (),
        limits,
        (lambda item: load_certificate(folder / last.file, details.tables, item)) if last else None,
    )
