"""One comparison at one point, put on the key comparison's scale.

An error is a vector over the link's independent inputs, so whatever two results share cancels between them.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ....config.comparison.source import Source
from ..correlations import stated_covariance
from ..coverage import stated_factor
from ..estimators import Consistency, Floats, K, consistency, pair_variances, weighted_mean
from ..outcome import Equivalences, LinkingLab, LinkOffset
from .members import Entry, Member


class Inputs:
    """Hands out independent inputs. Each counts once in u, and by its own coverage factor in U."""

    def __init__(self, room: int) -> None:
        self._in_u, self._in_expanded, self._used = np.zeros(room), np.zeros(room), 0

    def new(self, root: Floats, k: Floats | float = K, *, in_u: bool = True) -> Floats:
        """Errors whose covariance is root @ root.T, one to a row."""
        taken = slice(self._used, self._used + root.shape[1])
        self._in_u[taken], self._in_expanded[taken], self._used = in_u, k, taken.stop
        errors = np.zeros((len(root), len(self._in_u)))
        errors[:, taken] = root
        return errors

    def one(self, u: float, k: float = K) -> Floats:
        return self.new(np.array([[u]]), k)[0]

    def covariance(self, errors: Floats, *, expanded: bool = False) -> Floats:
        scaled = errors * (self._in_expanded if expanded else self._in_u)
        return scaled @ scaled.T

    def size(self, error: Floats) -> tuple[float, float]:
        """u and U."""
        return float(np.linalg.norm(error * self._in_u)), float(np.linalg.norm(error * self._in_expanded))


def _root(covariance: Floats) -> Floats:
    if np.count_nonzero(covariance) == np.count_nonzero(np.diag(covariance)):
        return np.diag(np.sqrt(np.maximum(np.diag(covariance), 0.0)))
    sizes, axes = np.linalg.eigh(covariance)
    return axes * np.sqrt(np.maximum(sizes, 0.0))


@dataclass(eq=False)
class Tie:
    member: Member
    point: str
    entries: dict[str, Entry]
    u_reference: float  # of its own reference value; NaN if not given
    reference: Floats  # the error of that
    own: Floats  # each laboratory's error
    transfer: Floats  # the travelling standard's at each laboratory, with any τ
    pairs: Equivalences  # as its own comparison has them
    offset: Floats  # the error of d
    d: float = 0.0
    towards_key: list["Tie"] = field(default_factory=list["Tie"])  # those that it is tied through

    @cached_property
    def index(self) -> dict[str, int]:
        return {lab: n for n, lab in enumerate(self.entries)}


def _u_lab(source: Source, member: Member, point: str, lab: str, u_reference: float) -> float:
    """Where a table gives only U(D), a laboratory's own u follows from that of the reference value."""
    entry = member.entries[point][lab]
    if not math.isnan(entry.u_lab):
        return entry.u_lab
    if math.isnan(u_reference):
        raise source.error(
            member.key,
            f"{lab} has U_D but no U_lab at {point}, and U_D alone is too small for a laboratory inside "
            f"the reference value of {member.name}; give U_lab, or that reference value's standard "
            "uncertainty as u_reference (or as reference, a table)",
        )
    whole = entry.u_d**2 + (-1 if entry.in_reference is False else 1) * u_reference**2
    if whole <= 0:
        cause = (
            f"{lab} is outside the reference value at {point}, so its U_D must be larger than the U of that"
        )
        raise source.error(member.key, f"{cause}; correct one of them, or in_reference")
    return math.sqrt(max(whole - entry.u_transfer**2, 0.0))


def _own_pairs(source: Source, member: Member, point: str, u_lab: Floats, transfer: Floats) -> Equivalences:
    entries = member.entries.get(point, {})
    if point in member.evaluated:
        pairs = member.evaluated[point].pairs
    else:
        place, d = [*member.key, "correlations"], np.array([each.d for each in entries.values()])
        reported, _ = stated_covariance(source, place, member.spec.correlations, point, list(entries), u_lab)
        pairs = Equivalences(d[:, None] - d, np.sqrt(pair_variances(reported + transfer)), np.array(K))
    d, u, k = pairs.d.copy(), pairs.u.copy(), np.broadcast_to(pairs.k, pairs.u.shape).copy()
    index = {lab: n for n, lab in enumerate(entries)}
    for (lab, other), (difference, spread) in member.published.get(point, {}).items():
        i, j = index[lab], index[other]
        d[i, j], d[j, i] = difference, 0.0 - difference
        u[i, j] = u[j, i] = spread
        k[i, j] = k[j, i] = K
    return Equivalences(d, u, k)


def untied(source: Source, member: Member, point: str, u_reference: float, inputs: Inputs) -> Tie:
    """A comparison on its own scale."""
    entries = member.entries.get(point, {})
    u_lab = np.array([_u_lab(source, member, point, lab, u_reference) for lab in entries])
    evaluated = member.evaluated.get(point)
    covariance = evaluated.transfer if evaluated else np.diag([e.u_transfer**2 for e in entries.values()])
    transfer = inputs.new(_root(covariance))
    if evaluated:
        transfer += inputs.new(_root(evaluated.allowance), in_u=False)
    own = inputs.new(np.diag(u_lab), np.array([each.k_lab for each in entries.values()]))
    reference = inputs.one(np.nan_to_num(u_reference), member.k_references.get(point, K))
    pairs = _own_pairs(source, member, point, u_lab, covariance)
    return Tie(member, point, entries, u_reference, reference, own, transfer, pairs, np.zeros(len(reference)))


def _linking_labs(source: Source, number: int, tie: Tie, base: Tie) -> list[str]:
    link, place, entries = source.spec.links[number], ["links", number], tie.entries
    labs = [lab for lab, entry in entries.items() if entry.links and lab in base.entries]
    if isinstance(link.through, list):
        named = {source.lab([*place, "through"], lab) for lab in link.through}
        for lab in sorted(named):
            if not all(any(lab in at for at in each.member.entries.values()) for each in (tie, base)):
                raise source.error([*place, "through"], f"{lab} is not in both comparisons; remove it")
        labs = [lab for lab in labs if lab in named]
    elif link.through is not None:
        for lab in [lab for lab, entry in entries.items() if entry.links and lab not in base.entries]:
            cause = f"{lab} is marked as a link, but has no result in {base.member.name} at {tie.point}"
            raise source.error([*place, "through"], f"{cause}; check its spelling, or unmark it")
    if not labs:
        raise source.error(
            place,
            f"no laboratory links it to {base.member.name} at {tie.point}; check the names, or tie it to "
            'another region with via = "NAME"',
        )
    return labs


def _through_labs(
    source: Source, number: int, tie: Tie, base: Tie, inputs: Inputs
) -> tuple[float, Floats, Consistency, list[LinkingLab]]:
    r, labs = source.spec.links[number].r, _linking_labs(source, number, tie, base)
    errors: list[Floats] = []
    for lab in labs:
        here, there = tie.entries[lab], base.entries[lab]
        if r is None:
            # What a laboratory gets wrong in both comparisons cancels; what it cannot reproduce does not.
            own, missing = 2 * here.u_reproducibility**2, "U_reproducibility in its table, or r here"
        else:
            own = (here.u_lab - there.u_lab) ** 2 + 2 * (1 - r) * here.u_lab * there.u_lab
            missing = "U_lab in both tables"
        error = base.transfer[base.index[lab]] - tie.transfer[tie.index[lab]]
        if not own + inputs.size(error)[0] ** 2 > 0:
            cause = f"the link through {lab} at {tie.point} has no uncertainty; give {missing}"
            raise source.error(["links", number], cause)
        errors.append(error + inputs.one(math.sqrt(own), K if r is None else max(here.k_lab, there.k_lab)))
    offsets = np.array([base.entries[lab].d - tie.entries[lab].d for lab in labs])
    covariance = inputs.covariance(np.array(errors))
    mean = weighted_mean(offsets, covariance, np.ones(len(labs), dtype=bool))
    test = consistency(offsets, covariance)
    if test.p < 0.05:
        source.warnings.append(
            f"{tie.point}: the laboratories that link {tie.member.name} are not consistent (Birge ratio "
            f"{test.birge:.2f}, p = {test.p:.2g}), so the link's uncertainty may be too small"
        )
    rows = np.column_stack([offsets, np.sqrt(np.diag(covariance)), mean.weights]).tolist()
    linking = [LinkingLab(lab, *row) for lab, row in zip(labs, rows, strict=True)]
    return mean.value, mean.weights @ np.array(errors), test, linking


def tie_to(source: Source, number: int, tie: Tie, base: Tie, inputs: Inputs) -> LinkOffset:
    """Put `tie` on the scale of the key comparison, on which `base` already is."""
    link, place, point = source.spec.links[number], ["links", number], tie.point
    method, test, labs = link.method, Consistency(), list[LinkingLab]()
    if link.d is not None:
        method, d = "stated", source.pick([*place, "d"], link.d, point)
        error = inputs.one(source.pick([*place, "u_d"], link.u_d, point, uncertainty=True))
    elif method == "common-labs":
        d, error, test, labs = _through_labs(source, number, tie, base, inputs)
    else:
        for each in (base.member, tie.member):
            if point not in each.references:
                raise source.error(
                    each.key, f"no reference value of {each.name} at {point}; give it in reference"
                )
        d = tie.member.references[point][0] - base.member.references[point][0]
        error = tie.reference - base.reference
    tie.d, tie.offset, tie.towards_key = base.d + d, base.offset + error, [base, *base.towards_key]
    u, expanded = inputs.size(tie.offset)
    via = base.member.name if base.towards_key else None
    k = float(stated_factor(source, quotient(expanded, u)))
    return LinkOffset(tie.member.name, point, method, tie.d, u, test, labs, k, via)


def quotient(expanded: ArrayLike, u: ArrayLike) -> Floats:
    """The coverage factor U / u."""
    return np.divide(expanded, u, out=np.full(np.shape(u), K), where=np.asarray(u) > 0)
