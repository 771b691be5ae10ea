"""The comparisons that a link ties together, from their tables or from their own evaluation."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ....config.comparison.file import ComparisonFile, KeyComparison, Link, Linked
from ....config.comparison.names import name_key
from ....config.comparison.source import Source, marks, refuse_repeats
from ....config.tables.cells import column_key
from ....config.tables.coverage import table_dof
from ....config.tomlfile import Key
from ..coverage import Model, factor
from ..estimators import Floats, K
from ..outcome import Comparison, Equivalences, Point

Evaluate = Callable[[Source], Comparison]
Published = dict[tuple[str, str], tuple[float, float]]  # D and u, by pair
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
    in_reference: bool | None = None  # None if a table does not say
    k_d: float = K
    k_lab: float = K


@dataclass(frozen=True)
class Evaluated:
    """What only a comparison's own evaluation knows, in the link's unit and the order of its entries."""

    transfer: Floats  # the covariance of all but the laboratories' own errors, with any τ
    allowance: Floats  # see Model
    pairs: Equivalences


@dataclass
class Member:
    name: str
    spec: Linked
    key: Key
    # Each of these is by point.
    entries: dict[str, dict[str, Entry]] = field(default_factory=dict[str, dict[str, Entry]])
    references: dict[str, tuple[float, float]] = field(default_factory=dict[str, tuple[float, float]])
    k_references: dict[str, float] = field(default_factory=dict[str, float])
    evaluated: dict[str, Evaluated] = field(default_factory=dict[str, Evaluated])
    published: dict[str, Published] = field(default_factory=dict[str, Published])
    simulated: bool = False


def _read_results(source: Source, key: Key, spec: Linked, name: str, member: Member) -> None:
    through = spec.through if isinstance(spec, Link) and isinstance(spec.through, str) else None
    table = source.table(
        name, ["lab", "D", *([through] if through else [])], ("point", "in_reference"), results=True
    )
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
    inside = marks(table, "in_reference") if table.has("in_reference") else [None] * len(table)
    k_d, k_lab = (
        factor(table_dof(table, column, spec.k)) for column in ("U_D" if "u_d" in columns else "U", "U_lab")
    )
    for n, (lab, point) in enumerate(zip(labs, points, strict=True)):
        terms = d[n], u_d[n], u_lab[n], transfer[n], reproducibility[n]
        member.entries.setdefault(point, {})[lab] = Entry(*terms, bool(links[n]), inside[n], k_d[n], k_lab[n])


def _read_pairs(source: Source, name: str, member: Member) -> None:
    table = source.table(name, ["lab", "other", "D", ("u", "U")])
    labs, others = source.lab_column(table), source.lab_column(table, "other")
    points = source.point_column(table)
    refuse_repeats(table, "lab", [f"{a} less {b}" for a, b in zip(labs, others, strict=True)], points)
    d, u = (
        source.values(table, "D").tolist(),
        source.uncertainties(table, beside="D", k=member.spec.k).tolist(),
    )
    for n, (lab, other, point) in enumerate(zip(labs, others, points, strict=True)):
        entries = member.entries.get(point, {})
        if lab == other or lab not in entries or other not in entries:
            raise table.error(
                n, None, f"{lab} and {other} are not two laboratories of {member.name} at {point}"
            )
        # Published figures are rounded, but not by as much as a pair's u.
        if abs(d[n] - (entries[lab].d - entries[other].d)) > u[n]:
            cause = f"this is not D of {lab} less D of {other}; check its sign and its unit"
            source.warnings.append(table.problem(n, "D", cause))
        member.published.setdefault(point, {})[lab, other] = (d[n], u[n])


def _add_point(source: Source, member: Member, point: Point, scale: float, spec: ComparisonFile) -> None:
    fixed = spec.coverage_factor is not None
    results, found, model = point.results, point.equivalences, Model.of(point)
    dark = math.hypot(*(point.estimate.details.get(name, 0.0) for name in ("tau", "u_tau")))
    transfer = np.diag(results.u**2 - results.u_reported**2 + dark**2)
    transfer += 0.0 if results.fitted is None else results.fitted
    allowance = model.allowance
    if spec.reference.uncertainty == "knapp-hartung" and point.consistency.dof:
        allowance = allowance + ((factor(point.consistency.dof) / K) ** 2 - 1) * dark**2 * np.eye(
            len(transfer)
        )
    at, k_lab = source.points.add(point.name), factor(results.dof + (math.inf if fixed else 0.0))
    member.entries[at] = {
        source.labs.add(lab): Entry(
            d=scale * float(found.d[n]),
            u_d=scale * float(found.u[n]),
            u_lab=scale * float(results.u_reported[n]),
            in_reference=bool(point.inside[n]),
            k_d=float(found.k[n]),
            k_lab=float(k_lab[n]),
        )
        for n, lab in enumerate(results.labs)
    }
    member.references[at] = (scale * point.estimate.value, scale * point.estimate.u)
    member.k_references[at] = point.estimate.k
    pairs = Equivalences(scale * point.pairs.d, scale * point.pairs.u, point.pairs.k)
    member.evaluated[at] = Evaluated(scale**2 * transfer, scale**2 * allowance * (not fixed), pairs)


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
        _add_point(source, member, point, scale, inner.spec)


def read_member(source: Source, key: Key, spec: Linked, evaluate: Evaluate) -> Member:
    member = Member(spec.name, spec, key)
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
    if spec.pairs is not None:
        _read_pairs(source, spec.pairs, member)
    return member
