"""One frequency of a ladder: its least-squares solution, and the closure of its loops.

Ratios multiply along a ladder, so every figure here is 1e6 ln(1 + δ), which adds exactly.
"""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..uncertainty.fits import least_squares
from ..uncertainty.uncertain import Uncertain, correlated, linear, total

SIGNIFICANCE = 0.05
_MISFIT = "Loops that fail to close"
_APART = "Terms that may differ between comparisons"


class Node(NamedTuple):
    standard: str
    level: float


class Rung(NamedTuple):
    """`end` less `start`: a comparison of two standards, or what is assumed of one between two levels."""

    start: Node
    end: Node
    difference: Uncertain
    determinations: int = 0
    moved: Uncertain | None = None  # the part of it that is its standards' stated drift

    @property
    def measured(self) -> bool:
        return self.start.standard != self.end.standard


class Loop(NamedTuple):
    nodes: Sequence[Node]  # in order round the loop
    closure: Uncertain


@dataclass(frozen=True)
class Solution:
    values: Mapping[Node, Uncertain]  # of every node that has a path to a certified one
    rungs: Sequence[Rung]
    residuals: Sequence[float]
    loops: Sequence[Loop]
    chi2: float
    dof: int
    p: float
    enlarged: float  # the Birge ratio, where the loops fail to close; otherwise 1


Path = list[tuple[int, int]]  # rungs by index, each with the direction in which it is passed


def paths_from(certified: Sequence[Node], rungs: Sequence[Rung]) -> dict[Node, Path]:
    """A shortest way to each node that can be reached."""
    neighbours: dict[Node, list[tuple[Node, int, int]]] = {}
    for index, rung in enumerate(rungs):
        neighbours.setdefault(rung.start, []).append((rung.end, index, 1))
        neighbours.setdefault(rung.end, []).append((rung.start, index, -1))
    paths: dict[Node, Path] = {node: [] for node in certified}
    queue = deque(certified)
    while queue:
        node = queue.popleft()
        for other, index, sign in neighbours.get(node, ()):
            if other not in paths:
                paths[other] = [*paths[node], (index, sign)]
                queue.append(other)
    return paths


def _at_least(number: Uncertain, variance: float) -> Uncertain:
    lacking = variance - number.u**2
    return number + Uncertain(0.0, lacking**0.5, label=_APART) if lacking > 1e-9 * variance else number


def solve(certified: Mapping[Node, Uncertain], rungs: Sequence[Rung]) -> Solution | None:
    """None if no rung starts from a certified node.

    Comparisons share the terms of a budget. The weights ignore that, or a loop would take a shared term for
    an offset that it can measure and remove. Each uncertainty is then the larger of two: with those terms
    the same in every comparison, and with them independent.
    """
    reached = paths_from(list(certified), rungs)
    rungs = [rung for rung in rungs if rung.start in reached and {rung.start, rung.end} - certified.keys()]
    if not any(rung.measured for rung in rungs):
        return None
    unknown = {node: column for column, node in enumerate(n for n in reached if n not in certified)}
    design, known = np.zeros((len(rungs), len(unknown))), list[Uncertain]()
    for row, rung in enumerate(rungs):
        known.append(rung.moved or Uncertain(0.0))
        for node, sign in ((rung.end, 1), (rung.start, -1)):
            if node in certified:
                known[row] += sign * certified[node]
            else:
                design[row, unknown[node]] = sign
    observed = [rung.difference - each for rung, each in zip(rungs, known, strict=True)]
    u = np.array([rung.difference.u for rung in rungs])
    u = np.maximum(u, 1e-5 * u[u > 0].min())  # a level dependence may be stated as exactly zero
    fit = least_squares(design, [each.value for each in observed], u)
    enlarged = fit.s if fit.p < SIGNIFICANCE else 1.0
    # A ladder whose loops close has no such term, and its matrix grows as the square of the standards.
    misfit = [Uncertain(0.0)] * len(unknown)
    if enlarged > 1:
        errors = correlated(np.zeros(len(unknown)), np.eye(len(unknown)), fit.dof, [_MISFIT] * len(unknown))
        misfit = linear(fit.root * (enlarged**2 - 1) ** 0.5, errors)
    own, carried = linear(fit.gain, [rung.difference for rung in rungs]), linear(fit.gain, known)
    values, apart = dict(certified), (fit.u**2).tolist()
    for node, column in unknown.items():
        values[node] = _at_least(own[column], apart[column]) - carried[column] + misfit[column]
    loops = _loops(paths_from(list(certified), rungs), rungs, observed)
    return Solution(values, rungs, fit.residuals.tolist(), loops, fit.chi2, fit.dof, fit.p, enlarged)


def _loops(paths: Mapping[Node, Path], rungs: Sequence[Rung], observed: Sequence[Uncertain]) -> list[Loop]:
    """One for each rung that the shortest ways do not need. Every other loop is a sum of these."""
    needed = {path[-1][0] for path in paths.values() if path}
    loops: list[Loop] = []
    for index, rung in enumerate(rungs):
        if index in needed:
            continue
        out, back = paths[rung.start], paths[rung.end]
        shared = sum(a == b for a, b in zip(out, back, strict=False))
        way = [*out[shared:], (index, 1), *((n, -sign) for n, sign in reversed(back[shared:]))]
        ends = [(rungs[n].start, rungs[n].end)[::sign] for n, sign in way]
        closure = total(sign * observed[n] for n, sign in way)
        apart = sum(rungs[n].difference.u ** 2 for n, _ in way)
        loops.append(Loop([ends[0][0], *(end for _, end in ends)], _at_least(closure, apart)))
    return loops
