"""The column `shared`, by which a table says how much of each result's u comes from which named input.

A cell reads like `Certificate of C10-REF #3f9a01c27b5e 0.05 µF/F dof 9 | Linearity #77b0c41d09aa 0.01 µF/F`.
"""

import math
import re
from collections.abc import Sequence
from urllib.parse import quote, unquote

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ..quantities import convert
from ..tomlfile import Model
from .reader import Table

SHARED = "shared"
_LONGEST = 30_000  # characters; a spreadsheet's cell holds 32 767
_NUMBER = r"[-+]?[0-9]+\.?[0-9]*(?:[eE][-+]?[0-9]{1,3})?"
_ENTRY = re.compile(
    rf"(?P<name>[^#]*)#(?P<key>[0-9a-f]{{12}}) (?P<u>{_NUMBER})(?: (?!dof |r |run$)(?P<unit>\S+))?"
    rf"(?: dof (?P<dof>{_NUMBER}))?(?P<pairs>(?: r [0-9a-f]{{12}} {_NUMBER})*)(?P<run> run)?"
)


class Share(Model):
    """One input's part in a result. Results that hold the same `key` rest on the same input."""

    name: str
    key: str
    u: float  # its contribution, with the sign of its sensitivity
    dof: float | None = Field(default=None, ge=1)  # None is infinite, which JSON cannot hold
    correlations: dict[str, float] = Field(default_factory=dict[str, float])  # with other inputs, by key
    of_run: bool = False  # whether only results of one run can share it, as they may its noise


Shares = Sequence[Share]


def scaled(shares: Shares, factor: float) -> Shares:
    return shares if factor == 1 else [each.model_copy(update={"u": each.u * factor}) for each in shares]


def shared_variance(shares: Shares) -> float:
    sizes: dict[str, float] = {}
    for each in shares:
        sizes[each.key] = sizes.get(each.key, 0.0) + each.u
    crossed = (each.u * r * sizes.get(key, 0.0) for each in shares for key, r in each.correlations.items())
    return math.fsum([*(u * u for u in sizes.values()), *crossed])


def _entry(share: Share, unit: str) -> str:
    # Nothing is left in a name that a spreadsheet could split at, take for a formula, or recode.
    name = re.sub(r"^-|(?<= ) ", lambda found: f"%{ord(found[0]):02X}", quote(share.name, safe=" /'()"))
    words = [name, f"#{share.key}", repr(share.u), unit, f"dof {share.dof!r}" if share.dof else ""]
    words += [f"r {key} {r!r}" for key, r in share.correlations.items()]
    return " ".join(filter(None, [*words, "run" * share.of_run]))


def write_shared(shares: Shares, unit: str) -> str:
    """A cell, largest first. What a cell cannot hold is left out, and so stays in the row's unnamed rest."""
    entries = [(each, _entry(each, unit)) for each in sorted(shares, key=lambda s: (-abs(s.u), s.key))]
    if sum(len(text) + 3 for _, text in entries) > _LONGEST:
        # Half of a correlated set could add up to more than the whole.
        entries = [(each, text) for each, text in entries if not each.correlations]
    ends = np.cumsum([len(text) + 3 for _, text in entries])
    return " | ".join(text for (_, text), end in zip(entries, ends.tolist(), strict=True) if end <= _LONGEST)


def _share(text: str, unit: str) -> Share:
    if not (found := _ENTRY.fullmatch(text.strip())):
        raise ValueError(f'"{text.strip()[:60]}" is not as Nullpoint wrote it')
    words = found["pairs"].split()
    pairs = dict(zip(words[1::3], map(float, words[2::3]), strict=True))
    u, dof = float(found["u"]), float(found["dof"] or math.inf)
    if not abs(u) < 1e60 or dof < 1 or found["key"] in pairs or any(abs(r) > 1 for r in pairs.values()):
        raise ValueError(f'"{text.strip()[:60]}" has an impossible figure')
    return Share(
        name=unquote(found["name"].strip()),
        key=found["key"],
        u=u * convert(1.0, found["unit"] or "", unit),
        dof=dof if math.isfinite(dof) else None,
        correlations=pairs,
        of_run=bool(found["run"]),
    )


def read_shared(table: Table, unit: str, u: NDArray[np.float64] | Sequence[float]) -> list[Shares]:
    """Each row's shares in `unit`, like `u`, the rows' whole standard uncertainties. Raises InputError."""
    rows: list[Shares] = []
    for row, cell in enumerate(table.text(SHARED, default="")):
        try:
            shares = [_share(text, unit) for text in cell.split("|")] if cell else []
        except ValueError as error:
            raise table.error(row, SHARED, f"{error}; export the table again, or empty the cell") from None
        # Room for a u that someone has rounded to two digits.
        if shares and (variance := shared_variance(shares)) > (1.06 * u[row]) ** 2:
            cause = f"these inputs add up to {math.sqrt(variance):.3g}, more than the whole u of {u[row]:.3g}"
            raise table.error(row, SHARED, f"{cause}; export the table again, or empty the cell")
        rows.append(shares)
    return rows
