"""Regional comparisons tied to one key comparison, whose own results stay as they are."""

import math
from collections.abc import Sequence

import numpy as np

from ....config.comparison.file import KeyComparison
from ....config.comparison.names import Names
from ....config.comparison.source import Source
from ..coverage import with_stated_factors
from ..estimators import Consistency, Estimate, Floats, K, pair_variances
from ..outcome import Comparison, Equivalences, LinkOffset, Point, Results
from ..outliers import wild_results
from ..reference import check_size
from .members import Evaluate, Member, read_member
from .ties import Inputs, Tie, quotient, tie_to, untied

_Row = tuple[str, Tie]  # a laboratory, and the comparison that gives its degree of equivalence


def _pairs(
    ties: Sequence[Tie], rows: Sequence[_Row], d: Floats, errors: Floats, inputs: Inputs
) -> Equivalences:
    """Two laboratories keep their pair from a comparison that both took part in, the key comparison first."""
    u, expanded = (
        np.sqrt(pair_variances(inputs.covariance(errors, expanded=each))) for each in (False, True)
    )
    pairs = Equivalences(d[:, None] - d, u, quotient(expanded, u))
    for tie in reversed(ties):
        # A laboratory with a row for each of two regional comparisons stands there for that result alone.
        here = [n for n, (lab, of) in enumerate(rows) if lab in tie.entries and of in (tie, *tie.towards_key)]
        there = [tie.index[rows[n][0]] for n in here]
        for ours, theirs in ((pairs.d, tie.pairs.d), (pairs.u, tie.pairs.u), (pairs.k, tie.pairs.k)):
            ours[np.ix_(here, here)] = theirs[np.ix_(there, there)]
    return pairs


def _uncertainty(row: _Row, error: Floats, key: Tie, inputs: Inputs) -> tuple[float, float]:
    """u and U of a degree of equivalence."""
    lab, tie = row
    entry = tie.entries[lab]
    if tie is key:
        return entry.u_d, entry.k_d * entry.u_d
    # An offset between reference values holds that of the key comparison already.
    scale = key.reference * (not tie.offset @ key.reference)
    if tie.offset @ tie.reference and not math.isnan(entry.u_d):
        u, expanded = inputs.size(tie.offset + scale)
        return math.hypot(entry.u_d, u), math.hypot(entry.k_d * entry.u_d, expanded)
    if tie.offset @ tie.reference:  # U(D′) is not given, and is taken as for a result outside the mean
        u, expanded = inputs.size(error + scale)
        return math.hypot(tie.u_reference, u), math.hypot(K * tie.u_reference, expanded)
    return inputs.size(error + scale)


def _linked_point(source: Source, point: str, ties: Sequence[Tie], inputs: Inputs) -> Point:
    key = ties[0]
    rows = [(lab, t) for t in ties for lab in t.entries if not any(lab in e.entries for e in t.towards_key)]
    check_size(source, point, len(rows))
    names = [lab for lab, _ in rows]
    labs = [f"{lab} ({tie.member.name})" if names.count(lab) > 1 else lab for lab, tie in rows]
    d = np.array([tie.entries[lab].d + tie.d for lab, tie in rows])
    local = np.array([tie.own[tie.index[lab]] + tie.transfer[tie.index[lab]] for lab, tie in rows])
    errors = local + np.array([tie.offset for _, tie in rows])
    own = np.sqrt(np.diag(inputs.covariance(local)))
    u, expanded = np.array([_uncertainty(row, e, key, inputs) for row, e in zip(rows, errors, strict=True)]).T
    if vague := [
        label for label, (lab, tie) in zip(labs, rows, strict=True) if math.isnan(tie.entries[lab].u_lab)
    ]:
        source.notes.append(
            f"{point}: no U_lab is given for {', '.join(vague)}. It is found from U(D) and the U of the "
            "reference value, as for a result inside a weighted mean unless in_reference says no."
        )
    if len(rows) > 2:
        source.warnings += [f"{point}: {text}" for text in wild_results(labs, d, own)]
    inside = np.array([tie is key and bool(tie.entries[lab].in_reference) for lab, tie in rows])
    k = key.member.k_references.get(point, K)
    found = Point(
        results=Results(point, labs, d, own, inside, own, np.full(len(d), math.inf)),
        method="link",
        estimate=Estimate(0.0, key.u_reference, np.full(len(d), math.nan), u, {}, k, quotient(expanded, u)),
        consistency=Consistency(),
        dof=math.nan,
        covariance=np.diag(own**2),
        inside=inside,
        outliers=np.zeros(len(d), dtype=bool),
        pairs=_pairs(ties, rows, d, errors, inputs),
        origins=[tie.member.name for _, tie in rows],
    )
    return with_stated_factors(source, found)


def _u_reference(source: Source, member: Member, point: str, points: Sequence[str]) -> float:
    """NaN if a regional comparison gives none."""
    if (stated := member.spec.u_reference) is not None:
        key = [*member.key, "u_reference"]
        if sum(each in member.entries or isinstance(member.spec, KeyComparison) for each in points) > 1:
            raise source.error(key, "there are several points; give reference, a table")
        return source.amount(key, stated, uncertainty=True)
    if point not in member.references and isinstance(member.spec, KeyComparison):
        raise source.error(["key", "reference"], f"this table has no row for {point}; add it")
    return member.references.get(point, (0.0, math.nan))[1]


def _base(source: Source, number: int, point: str, ties: Sequence[Tie]) -> Tie:
    """The comparison that a link is tied to."""
    if (via := source.spec.links[number].via) is None:
        return ties[0]
    key, earlier = (
        ["links", number, "via"],
        [ties[0].member.name, *(e.name for e in source.spec.links[:number])],
    )
    if (name := Names(earlier).get(via)) is None:
        raise source.error(key, Names(earlier).unknown(via, "comparison, listed before this one, named"))
    if (base := next((each for each in ties if each.member.name == name), None)) is None:
        raise source.error(key, f"{name} has no results at {point}; list the others under points")
    return base


def link(source: Source, spec: KeyComparison, evaluate: Evaluate) -> Comparison:
    key = read_member(source, ["key"], spec, evaluate)
    regions = [read_member(source, ["links", n], each, evaluate) for n, each in enumerate(source.spec.links)]
    if len({each.name for each in (key, *regions)}) <= len(regions):
        raise source.error(["links", 0], "two comparisons have the same name; give each its own")
    names = source.selected(key.entries or key.references)
    for number, member in enumerate(regions):
        if not any(point in member.entries for point in names):
            cause = f"it shares no point with {key.name} ({', '.join(names)}); check the points' names"
            raise source.error(["links", number], cause)
        if not source.spec.points and (spare := [point for point in member.entries if point not in names]):
            source.warnings.append(
                f"{member.name} is not linked at {', '.join(spare)}, which {key.name} lacks"
            )
    points: list[Point] = []
    offsets: list[LinkOffset] = []
    for point in [name for name in names if any(name in each.entries for each in (key, *regions))]:
        for member in (key, *regions):
            check_size(source, point, len(member.entries.get(point, {})))
        # A laboratory has at most four inputs, and a comparison two more.
        inputs = Inputs(sum(4 * len(each.entries.get(point, {})) + 2 for each in (key, *regions)))
        ties = [untied(source, key, point, _u_reference(source, key, point, names), inputs)]
        for number, member in enumerate(regions):
            if point in member.entries:
                tie = untied(source, member, point, _u_reference(source, member, point, names), inputs)
                offset = tie_to(source, number, tie, _base(source, number, point, ties), inputs)
                offsets.append(offset)
                ties.append(tie)
        points.append(_linked_point(source, point, ties, inputs))
    return Comparison(
        spec=source.spec,
        unit=source.unit,
        points=points,
        links=offsets,
        warnings=source.all_warnings(),
        notes=source.notes,
        simulated=any(each.simulated for each in (key, *regions)),
    )
