"""Regional comparisons tied to one key comparison, whose own results stay as they are."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ...config.comparison.file import KeyComparison
from ...config.comparison.source import Source
from .estimators import Consistency, Estimate, Floats, consistency, weighted_mean
from .members import Entry, Evaluate, Member, read_member
from .outcome import Comparison, LinkingLab, LinkOffset, Point, Results
from .outliers import wild_results
from .reference import check_size


@dataclass(frozen=True, eq=False)
class _Tie:
    """A comparison at one point, with the offset that puts it on the key comparison's scale."""

    member: Member
    entries: dict[str, Entry]
    d: float
    u: float
    u_reference: float  # of its own reference value; 0 if not given
    # The parts of u that come from the key comparison, by laboratory, and so are shared with other links.
    # None stands for its reference value.
    from_key: dict[str | None, float]

    def u_own(self, lab: str) -> float:
        """Where a table gives only U(D), this is exact inside a weighted mean, and too large outside."""
        entry = self.entries[lab]
        return math.hypot(entry.u_d, self.u_reference) if math.isnan(entry.u_lab) else entry.u_own


def _through_labs(
    source: Source, number: int, point: str, key: _Tie, member: Member
) -> tuple[LinkOffset, dict[str | None, float]]:
    link, place, entries = source.spec.links[number], ["links", number], member.entries[point]
    labs = [lab for lab, entry in entries.items() if entry.links and lab in key.entries]
    if isinstance(link.through, list):
        named = {source.lab([*place, "through"], lab) for lab in link.through}
        for lab in sorted(named):
            if not all(any(lab in at for at in each.entries.values()) for each in (member, key.member)):
                raise source.error([*place, "through"], f"{lab} is not in both comparisons; remove it")
        labs = [lab for lab in labs if lab in named]
    elif link.through is not None:
        for lab in [lab for lab, entry in entries.items() if entry.links and lab not in key.entries]:
            cause = f"{lab} is marked as a link, but has no result in {key.member.name} at {point}"
            raise source.error([*place, "through"], f"{cause}; check its spelling, or unmark it")
    if not labs:
        raise source.error(place, f"no laboratory links it to {key.member.name} at {point}; check the names")
    variances: list[float] = []
    for lab in labs:
        here, there = entries[lab], key.entries[lab]
        if link.r is None:
            # What a laboratory gets wrong in both comparisons cancels; what it cannot reproduce does not.
            own, missing = 2 * here.u_reproducibility**2, "U_reproducibility in its table, or r here"
        else:
            own = (here.u_lab - there.u_lab) ** 2 + 2 * (1 - link.r) * here.u_lab * there.u_lab
            missing = "U_lab in both tables"
        variances.append(here.u_transfer**2 + there.u_transfer**2 + own)
        if not variances[-1] > 0:
            raise source.error(place, f"the link through {lab} at {point} has no uncertainty; give {missing}")
    offsets = np.array([key.entries[lab].d - entries[lab].d for lab in labs])
    covariance = np.diag(variances)
    mean = weighted_mean(offsets, covariance, np.ones(len(labs), dtype=bool))
    test = consistency(offsets, covariance)
    if test.p < 0.05:
        source.warnings.append(
            f"{point}: the laboratories that link {member.name} are not consistent (Birge ratio "
            f"{test.birge:.2f}, p = {test.p:.2g}), so the link's uncertainty may be too small"
        )
    rows = np.column_stack([offsets, np.sqrt(variances), mean.weights]).tolist()
    linking = [LinkingLab(lab, *row) for lab, row in zip(labs, rows, strict=True)]
    from_key: dict[str | None, float] = {e.lab: e.weight * key.entries[e.lab].u_transfer for e in linking}
    return LinkOffset(member.name, point, link.method, mean.value, mean.u, test, linking), from_key


def _by_reference_values(source: Source, number: int, point: str, key: Member, member: Member) -> LinkOffset:
    for each, place in ((key, ["key"]), (member, ["links", number])):
        if point not in each.references:
            raise source.error(place, f"no reference value of {each.name} at {point}; give it in reference")
    (value, u), (key_value, key_u) = member.references[point], key.references[point]
    return LinkOffset(
        member.name, point, "reference-values", value - key_value, math.hypot(u, key_u), Consistency(), []
    )


def _pairs(point: str, ties: Sequence[_Tie], rows: Sequence[tuple[str, _Tie]]) -> tuple[Floats, Floats]:
    """Two laboratories are compared in a comparison that both took part in; failing that, over the links."""
    differences, u = np.zeros((len(rows), len(rows))), np.zeros((len(rows), len(rows)))
    key, *regions = ties
    for (i, (a, first)), (j, (b, second)) in combinations(enumerate(rows), 2):
        # A laboratory with a row for each of two regional comparisons stands there for that result alone.
        choices = [t for t in (*regions, key) if first in (key, t) and second in (key, t)]
        if (both := next((t for t in choices if a in t.entries and b in t.entries), None)) is not None:
            d, spread = both.entries[a].d - both.entries[b].d, math.hypot(both.u_own(a), both.u_own(b))
            if point in both.member.pairs:
                index, matrix = both.member.pairs[point]
                spread = matrix[index[a]][index[b]]
        else:
            d = first.entries[a].d + first.d - second.entries[b].d - second.d
            shared = sum(part * second.from_key.get(lab, 0.0) for lab, part in first.from_key.items())
            links = first.u**2 + second.u**2 - 2 * shared
            spread = math.sqrt(first.u_own(a) ** 2 + second.u_own(b) ** 2 + links)
        differences[i, j], differences[j, i] = d, 0.0 - d
        u[i, j] = u[j, i] = spread
    return differences, u


def _linked_point(source: Source, point: str, ties: Sequence[_Tie]) -> Point:
    key = ties[0]
    rows = [(lab, tie) for tie in ties for lab in tie.entries if tie is key or lab not in key.entries]
    check_size(source, point, len(rows))
    names = [lab for lab, _ in rows]
    labs = [f"{lab} ({tie.member.name})" if names.count(lab) > 1 else lab for lab, tie in rows]
    d = np.array([tie.entries[lab].d + tie.d for lab, tie in rows])
    own = np.array([tie.u_own(lab) for lab, tie in rows])
    u_d = np.array([tie.entries[lab].u_d for lab, tie in rows])
    for n, (_, tie) in enumerate(rows):
        if None in tie.from_key:  # by reference values, so u(d) already holds the key comparison's
            u_d[n] = math.hypot(math.hypot(own[n], tie.u_reference) if math.isnan(u_d[n]) else u_d[n], tie.u)
        elif tie is not key:
            u_d[n] = math.hypot(own[n], tie.u, key.u_reference)
    if vague := [
        label for label, (lab, tie) in zip(labs, rows, strict=True) if math.isnan(tie.entries[lab].u_lab)
    ]:
        source.notes.append(
            f"{point}: no U_lab is given for {', '.join(vague)}. Where a pair needs it, U(D) and the U of "
            "the reference value stand in for it, in quadrature."
        )
    if len(rows) > 2:
        source.warnings += [f"{point}: {text}" for text in wild_results(labs, d, own)]
    inside = np.array([tie is key and tie.entries[lab].in_reference for lab, tie in rows])
    differences, pair_u = _pairs(point, ties, rows)
    return Point(
        results=Results(point, labs, d, own, inside, np.full(len(d), math.inf)),
        method="link",
        estimate=Estimate(0.0, key.u_reference, np.full(len(d), math.nan), u_d),
        consistency=Consistency(),
        dof=math.nan,
        covariance=np.diag(own**2),
        inside=inside,
        outliers=np.zeros(len(d), dtype=bool),
        pair_differences=differences,
        pair_u=pair_u,
        origins=[tie.member.name for _, tie in rows],
    )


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
        if spec.u_reference is not None:
            if len(names) > 1:
                raise source.error(
                    ["key", "u_reference"], "there are several points; give reference, a table"
                )
            u_key = source.amount(["key", "u_reference"], spec.u_reference, uncertainty=True)
        elif point in key.references:
            u_key = key.references[point][1]
        else:
            raise source.error(["key", "reference"], f"this table has no row for {point}; add it")
        ties = [_Tie(key, key.entries.get(point, {}), 0.0, 0.0, u_key, {})]
        for number, member in enumerate(regions):
            if point not in member.entries:
                continue
            if source.spec.links[number].method == "common-labs":
                offset, from_key = _through_labs(source, number, point, ties[0], member)
            else:
                offset = _by_reference_values(source, number, point, key, member)
                from_key: dict[str | None, float] = {None: u_key}
            u_reference = member.references.get(point, (0.0, 0.0))[1]
            ties.append(_Tie(member, member.entries[point], offset.d, offset.u, u_reference, from_key))
            offsets.append(offset)
        points.append(_linked_point(source, point, ties))
    return Comparison(
        spec=source.spec,
        unit=source.unit,
        points=points,
        links=offsets,
        warnings=source.all_warnings(),
        notes=source.notes,
        simulated=any(each.simulated for each in (key, *regions)),
    )
