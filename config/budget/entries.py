"""The rules for a budget's rows, which are the same in a table and in a TOML file."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from ..errors import InputError, suggest
from ..quantities import Level, convert, format_quantity
from ..tables.cells import tidy, tidy_unit
from ..tables.coverage import implied_dof
from ..tables.labels import range_name
from ..tables.reader import coverage_problem
from .model import DIVISORS, Distribution, Estimate, Term

_DISTRIBUTIONS: dict[str, Distribution] = {
    **dict.fromkeys(["normal", "norm", "n", "gaussian", "gauss", "t", "student"], "normal"),
    **dict.fromkeys(["rectangular", "rect", "r", "rectangle", "uniform"], "rectangular"),
    **dict.fromkeys(["triangular", "tri", "triang", "triangle"], "triangular"),
    **dict.fromkeys(["ushaped", "ushape", "u", "arcsine", "arcsin"], "u-shaped"),
}
_TOTAL = re.compile(
    r"(sub-?)?total|sum|rss|root.sum.squares?|(total|combined|expanded)( standard| relative)*( uncertainty)?"
    r"( ?\(.*\))?"
)


class Written(NamedTuple):
    number: float
    unit: str = ""


@dataclass
class Entry:
    """One row as it was written. `figures` may hold value, u, U, half_width and sensitivity."""

    problem: Callable[[str | None, str], str]  # words a message about one of its cells
    name: str
    group: str = ""
    frequency: float | None = None
    distribution: str = ""
    type: str = ""
    k: float | None = None
    dof: float | None = None
    reliability: float | None = None
    figures: dict[str, Written] = field(default_factory=dict[str, Written])
    level: Level | None = None
    range: str | None = None

    def error(self, key: str | None, cause: str) -> InputError:
        return InputError(self.problem(key, cause))

    @property
    def unit(self) -> str:
        units = (self.figures[key].unit for key in ("u", "U", "half_width", "value") if key in self.figures)
        return next(filter(None, units), "")


def _split_per(unit: str) -> tuple[str, str]:
    """µF/F/K, (µF/F)/K and µF/F per K all give µF/F and K."""
    top, _, bottom = unit.rpartition(" per " if " per " in unit else "/(" if "/(" in unit else "/")
    return tidy_unit(top), tidy_unit(bottom.removesuffix(")") if "(" not in bottom else bottom)


def _factor(unit: str, to: str) -> float:
    """For differences, so that a degree Celsius is a kelvin."""
    return convert(1.0, unit.replace("°C", "K"), to.replace("°C", "K"))


def per_unit(unit: str, top: str, bottom: str) -> float:
    """The factor that takes a coefficient in `unit` to `top` per `bottom`. Raises ValueError."""
    above, below = _split_per(unit)
    try:
        return _factor(above, top) / _factor(below, bottom)
    except ValueError:
        raise ValueError(f'"{unit}" does not convert to {top or 1} per {bottom}') from None


def result_unit(entries: Sequence[Entry]) -> str:
    """The unit of a budget that states none: that of the first row's contribution."""
    for entry in entries:
        if per := entry.figures.get("sensitivity", Written(1)).unit:
            return _split_per(per)[0]
        if entry.unit:
            return entry.unit
    return ""


def _distribution(entry: Entry) -> Distribution:
    if not entry.distribution:
        return "normal"
    if found := _DISTRIBUTIONS.get(re.sub(r"[\W_]", "", tidy(entry.distribution).casefold())):
        return found
    choices = suggest(entry.distribution, set(_DISTRIBUTIONS.values()))
    raise entry.error("distribution", f'"{entry.distribution}" is not a known distribution; {choices}')


def _type(entry: Entry) -> Literal["A", "B"]:
    letter = entry.type.upper().removeprefix("TYPE").strip() or "B"
    if letter not in ("A", "B"):
        raise entry.error("type", f'the type is A or B, not "{entry.type}"')
    return "A" if letter == "A" else "B"


def _dof(entry: Entry) -> float:
    if entry.reliability is None:
        if entry.dof is not None and entry.dof < 1:
            raise entry.error("dof", "degrees of freedom must be 1 or more; leave them out if infinite")
        # A data sheet's 2.58 or 3 is that of a normal distribution, at 99 % or 99.7 %.
        if entry.dof is None and "U" in entry.figures and entry.k and round(entry.k, 2) not in (2.58, 3):
            return implied_dof(entry.k) if _distribution(entry) == "normal" else math.inf
        return entry.dof or math.inf
    if entry.dof is not None:
        raise entry.error("reliability", "give dof or reliability, not both")
    if not 1e-9 < entry.reliability <= math.sqrt(0.5):
        raise entry.error("reliability", "this is how well u itself is known: above 0 and at most 70 %")
    return 1 / (2 * entry.reliability**2)  # GUM G.4.2


def _spread(entry: Entry) -> tuple[str, float]:
    """Which figure gives the uncertainty, and what to divide it by."""
    given = [key for key in ("u", "U", "half_width") if key in entry.figures]
    if len(given) != 1:
        found = f"has both {' and '.join(given)}" if given else "has no uncertainty"
        raise entry.error(None, f'"{entry.name}" {found}; give one of u, half_width, or U with k')
    (key,) = given
    if entry.figures[key].number < 0:
        raise entry.error(key, "an uncertainty cannot be negative; put the sign in the sensitivity")
    if key == "U":
        if entry.k is None:
            raise entry.error(
                "U", "U is an expanded uncertainty and needs its k; a standard uncertainty is u"
            )
        if cause := coverage_problem(entry.k):
            raise entry.error("k", cause)
        return key, entry.k
    if key == "half_width" and _distribution(entry) == "normal":
        raise entry.error(key, f"a half-width needs a distribution: {', '.join(DIVISORS)}")
    divisor = 1.0 if key == "u" else DIVISORS[_distribution(entry)]
    if entry.k is not None and not math.isclose(entry.k, divisor, rel_tol=0.03):
        raise entry.error("k", f"k belongs with an expanded uncertainty U, and this row gives {key}")
    return key, divisor


def _estimate(entry: Entry, own: str, unit: str) -> Estimate:
    key, divisor = _spread(entry)

    def figure(name: str) -> float:
        number, written = entry.figures.get(name, Written(0.0))
        try:
            return number * _factor(written or own, own)
        except ValueError as error:
            raise entry.error(name, str(error)) from None

    sensitivity, per = entry.figures.get("sensitivity", Written(1.0))
    try:
        sensitivity *= per_unit(per, unit, own) if per else _factor(own, unit)
    except ValueError as error:
        mend = f'give the sensitivity with its unit, like "0.5 {unit} per {own}"'
        raise entry.error("sensitivity" if per else key, f"{error}; {mend}") from None
    value, u = figure("value"), figure(key) / divisor
    if not all(each == 0 or 1e-60 < abs(each) < 1e60 for each in (value, u, sensitivity)):
        raise entry.error(None, "a figure here is out of all proportion; keep them between 1e-60 and 1e60")
    return Estimate(
        frequency=entry.frequency,
        level=entry.level,
        range=entry.range,
        value=value,
        u=u,
        sensitivity=sensitivity,
    )


def _term(rows: list[Entry], unit: str) -> Term:
    first = rows[0]
    if _TOTAL.fullmatch(first.name.casefold()):
        mend = "remove it, or name a table's line in ignore_lines (--ignore-lines)"
        raise first.error("name", f'"{first.name}" looks like a total, which would count twice; {mend}')
    stated: dict[str | None, dict[Level | None, set[float | None]]] = {}
    for row in rows:
        row.range = range_name(row.range) if row.range else None
        levels = stated.setdefault(row.range, {})
        seen = levels.setdefault(row.level, set())
        if row.level and row.level.value <= 0:
            raise row.error("level", "a level must be above zero")
        if len({each and each.unit for each in levels}) > 1:
            raise row.error("level", f'give "{row.name}" a level in one unit in all its rows, or in none')
        if row.frequency is not None and row.frequency <= 0:
            raise row.error("frequency", "a frequency must be above zero")
        if seen and (row.frequency is None or seen & {row.frequency, None}):
            where = f" at {format_quantity(row.frequency, 'Hz')}" if row.frequency else ""
            raise row.error("name", f'"{row.name}" appears twice{where}; rename or remove one')
        if (_distribution(row), _type(row)) != (_distribution(first), _type(first)):
            raise row.error(None, f'"{row.name}" must have one type and distribution at all frequencies')
        seen.add(row.frequency)
    own = first.unit or unit
    dof = min(_dof(row) for row in rows)
    return Term(
        name=first.name,
        group=[part.strip() for part in first.group.split(" / ") if part.strip()],
        unit=own,
        type=_type(first),
        distribution=_distribution(first),
        dof=dof if math.isfinite(dof) else None,
        estimates=[_estimate(row, own, unit) for row in sorted(rows, key=lambda row: row.frequency or 0)],
    )


def build_terms(entries: Sequence[Entry], unit: str) -> list[Term]:
    """Rows of one name and group are one term at several points. Every bad term is reported."""
    groups: dict[str, str] = {}
    rows: dict[tuple[str, str], list[Entry]] = {}
    for entry in entries:
        entry.group = groups.setdefault(entry.group.casefold(), entry.group)
        rows.setdefault((entry.group, entry.name.casefold()), []).append(entry)
    terms: list[Term] = []
    problems: list[str] = []
    for each in rows.values():
        try:
            terms.append(_term(each, unit))
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems[:20])
    return terms
