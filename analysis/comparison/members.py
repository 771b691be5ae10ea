"""The comparisons that a link ties together, from their tables or from their own evaluation."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ...config.comparison.file import KeyComparison, Link, Linked
from ...config.comparison.names import name_key
from ...config.comparison.source import Source, marks, refuse_repeats
from ...config.tables.cells import column_key
from ...config.tomlfile import Key
from .outcome import Comparison

Evaluate = Callable[[Source], Comparison]
_NOT_OWN = ("u", "u_d", "u_transfer", "u_reproducibility")


@dataclass(frozen=True)
class Entry:
    """A laboratory's degree of equivalence in one comparison. NaN stands for a term not given."""

    d: float
    u_d: float
    u_lab: float
    u_transfer: float = 0.0
    u_reproducibility: float = math.nan
    links: bool = True
    in_reference: bool = False

    @property
    def u_own(self) -> float:
        """Everything but the reference value."""
        return math.hypot(self.u_lab, self.u_transfer)


@dataclass
class Member:
    name: str
    entries: dict[str, dict[str, Entry]] = field(default_factory=dict[str, dict[str, Entry]])  # by point, lab
    references: dict[str, tuple[float, float]] = field(default_factory=dict[str, tuple[float, float]])
    # An evaluated comparison knows its pairs' correlations: by point, each lab's index and the matrix of u.
    pairs: dict[str, tuple[dict[str, int], list[list[float]]]] = field(
        default_factory=dict[str, tuple[dict[str, int], list[list[float]]]]
    )
    simulated: bool = False


def _read_results(source: Source, key: Key, spec: Linked, name: str, member: Member) -> None:
    through = spec.through if isinstance(spec, Link) and isinstance(spec.through, str) else None
    table = source.table(name, ["lab", "D", *([through] if through else [])])
    source.check_k([*key, "k"], spec.k, [table])
    labs, points = source.lab_column(table), source.point_column(table)
    refuse_repeats(table, "lab", labs, points)
    d = source.values(table, "D")

    def term(column: str, *, zero: bool = True) -> list[float]:
        return source.uncertainties(table, column, beside="D", default=math.nan, k=spec.k, zero=zero).tolist()

    # Every further u_… column, such as a shared constant's, adds to the laboratory's own uncertainty.
    columns = {f"u{name[1:]}" for name in map(column_key, table.names) if name_key(name).startswith("u_")}
    further = np.nan_to_num([term(column) for column in sorted(columns - {*_NOT_OWN, "u_lab"})])
    u_lab = np.sqrt(np.array(term("u_lab", zero=False)) ** 2 + (further**2).sum(axis=0))
    u_d = np.array(term("u_D" if "u_d" in columns else "u", zero=False))
    if isinstance(spec, KeyComparison):
        table.refuse(np.isnan(u_d), None, "a key comparison's D needs its uncertainty; give U_D or u_D")
    table.refuse(np.isnan(u_d) & np.isnan(u_lab), None, "this D has no uncertainty; give U_lab or U_D")
    source.warn_of_gaps(table, "U_transfer", np.array(term("u_transfer")))
    transfer, reproducibility = np.nan_to_num(term("u_transfer")), term("u_reproducibility")
    links = marks(table, through) if through else [True] * len(table)
    table.refuse(np.array([each is None for each in links]), through, "this cell needs a yes or a no")
    for n, (lab, point) in enumerate(zip(labs, points, strict=True)):
        entry = Entry(d[n], u_d[n], u_lab[n], transfer[n], reproducibility[n], bool(links[n]))
        member.entries.setdefault(point, {})[lab] = entry


def _read_evaluated(source: Source, key: Key, name: str, member: Member, evaluate: Evaluate) -> None:
    inner = Source(source.path(name))
    if inner.spec.key is not None:
        raise source.error(key, "this file is itself a link; name its comparisons here instead")
    comparison = evaluate(inner)
    source.warnings += [f"{member.name}: {warning}" for warning in comparison.warnings]
    source.adopt_unit(comparison.unit)
    try:
        scale = source.in_unit(1.0, comparison.unit)
    except ValueError as error:
        raise source.error(key, f"its unit does not fit: {error}") from None
    member.simulated = comparison.simulated
    for point in comparison.points:
        at, labs = source.points.add(point.name), [source.labs.add(lab) for lab in point.results.labs]
        numbers = scale * np.column_stack([point.differences, point.estimate.u_differences, point.results.u])
        member.entries[at] = {
            lab: Entry(d, u_d, u, in_reference=inside)
            for lab, (d, u_d, u), inside in zip(labs, numbers.tolist(), point.inside.tolist(), strict=True)
        }
        member.references[at] = (scale * point.estimate.value, scale * point.estimate.u)
        member.pairs[at] = ({lab: n for n, lab in enumerate(labs)}, (scale * point.pair_u).tolist())


def read_member(source: Source, key: Key, spec: Linked, evaluate: Evaluate) -> Member:
    member = Member(spec.name)
    if spec.comparison is not None:
        if isinstance(spec, Link) and isinstance(spec.through, str):
            raise source.error(
                [*key, "through"], 'there is no table to hold this column; list names: ["A", "B"]'
            )
        _read_evaluated(source, [*key, "comparison"], spec.comparison, member, evaluate)
    if spec.results is not None:
        _read_results(source, key, spec, spec.results, member)
    if spec.reference is not None:
        table = source.table(spec.reference, ["value", ("u", "U")])
        points = source.point_column(table)
        refuse_repeats(table, "point", points, points)
        values, u = source.values(table, "value").tolist(), source.uncertainties(table, k=spec.k).tolist()
        member.references = dict(zip(points, zip(values, u, strict=True), strict=True))
    return member
