"""A whole ladder: every frequency, from the certificate of one standard."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from ...config.certificate import Certificate, Certified
from ...config.errors import InputError, suggest
from ...config.quantities import Level, format_quantity
from ..acdc.method import MICRO
from ..inputs import YEAR, certificate_error, certificate_warnings
from ..results import Result
from ..uncertainty.uncertain import Uncertain
from .comparisons import Comparisons, overdue
from .days import combine_days, day_warnings
from .network import Node, Rung, Solution, paths_from, solve

MOST_NODES = 200  # standards, each counted once for each of its levels

# How a standard's δ changes from one of its levels to the next higher, as a plain ratio: a standard
# uncertainty about zero, or a table against frequency. By standard, with "" for all the others.
LevelDependence = Mapping[str, float | Certificate]


@dataclass(frozen=True)
class Ladder:
    reference: str
    certificate: str  # its file's name
    level_unit: str
    points: Mapping[float, Solution]  # by frequency, in rising order
    span: tuple[float, float]
    archives: Sequence[tuple[str, str]]
    warnings: Sequence[str]
    simulated: bool
    ranged: Mapping[str, tuple[str, str]]  # by a node's name: the standard and its range

    @property
    def unit(self) -> str:
        return f"µ{self.level_unit}/{self.level_unit}"

    def name(self, node: Node) -> str:
        return f"{node.standard} at {format_quantity(node.level, self.level_unit)}"

    def differences(self, frequency: float) -> dict[Node, Uncertain]:
        """δ of each standard at each level, in `unit`, the reference first."""
        return self._differences[frequency]

    @cached_property
    def _differences(self) -> dict[float, dict[Node, Uncertain]]:
        return {frequency: self._ordered(each.values) for frequency, each in self.points.items()}

    @staticmethod
    def _ordered(values: Mapping[Node, Uncertain]) -> dict[Node, Uncertain]:
        order = {name: at for at, name in enumerate(dict.fromkeys(node.standard for node in values))}
        nodes = sorted(values, key=lambda node: (order[node.standard], node.level))
        return {node: ((values[node] / MICRO).exp() - 1) * MICRO for node in nodes}


def solve_ladder(
    found: Comparisons, reference: str | None = None, level_dependence: LevelDependence | None = None
) -> Ladder:
    """Raises InputError."""
    if not found.results:
        raise InputError("there is no ac-dc result to build a ladder from")
    names = list(dict.fromkeys(n for each in found.results for n in (each.reference or "", each.standard)))
    stated = level_dependence or {}
    for name in stated.keys() - {"", *names}:
        raise InputError(f'--level-dependence: no comparison has "{name}"; {suggest(name, names)}')
    reference, certificate = _anchor(found, names, reference)
    warnings = found.warnings + overdue(found, reference) + found.cautions.get(reference, [])
    units = {each.unit[-1] for each in found.results}
    unit = certificate.quantity or certificate.level_unit or min(units)
    if unit not in units or (len(units) > 1 and not (certificate.quantity or certificate.level_unit)):
        measured = " and ".join(sorted({each.unit for each in found.results}))
        raise InputError(
            f"the certificate of {reference} is in {certificate.unit}, and the runs in {measured}"
        )
    if len(units) > 1:
        warnings.append(f"only the results in µ{unit}/{unit}, like the certificate of {reference}, are used")
    results = combine_days(each for each in found.results if each.unit[-1] == unit)
    warnings += day_warnings(results)
    span = (min(each.span[0] for each in results), max(each.span[1] for each in results))
    # The reference is held on the date of its certificate, and the others at the ladder's end.
    drifts = {
        name: (rate, since if name == reference else span[1]) for name, (rate, since) in found.drifts.items()
    }
    by_frequency: dict[float, list[Rung]] = {}
    for result in results:
        if result.u > 0:
            by_frequency.setdefault(_nominal(result.frequency), []).append(_rung(result, drifts))
        else:
            point = (
                f"{result.standard} against {result.reference} at {format_quantity(result.frequency, 'Hz')}"
            )
            warnings.append(f"{point} is left out: a single determination has no uncertainty")
    points: dict[float, Solution] = {}
    omitted: list[str] = []
    for frequency, rungs in sorted(by_frequency.items()):
        at = format_quantity(frequency, "Hz")
        nodes = list(dict.fromkeys(node for rung in rungs for node in rung[:2]))
        if len(nodes) > MOST_NODES:
            raise InputError(f"a ladder holds up to {MOST_NODES} standards and levels, not {len(nodes)}")
        try:
            values = _certified(reference, certificate, nodes, frequency, unit)
        except ValueError as error:
            omitted.append(f"{at} is left out: {error}")
            continue
        certified: dict[Node, Uncertain] = {}
        for node, each in values.items():
            certified[node] = (1 + each.value + certificate_error(reference, certificate, each)).log() * MICRO
            warnings += certificate_warnings(reference, certificate, each, frequency, found.budgeted)
        rungs += _level_steps([*certified, *nodes], stated, frequency)
        reached = paths_from(list(certified), rungs)
        if lost := [node for node in nodes if node not in reached]:
            _refuse_unstated_step(lost, list(reached), unit)
            listed = ", ".join(dict.fromkeys(node.standard for node in lost))
            omitted.append(f"at {at}, no chain of comparisons joins {listed} to {reference}")
        if solution := solve(certified, rungs):
            points[frequency] = solution
            if solution.enlarged > 1:
                warnings.append(
                    f"at {at} the loops fail to close (χ² = {solution.chi2:.3g} for {solution.dof} dof, "
                    f"p = {solution.p:.2g}). The comparisons' uncertainties are enlarged "
                    f"{solution.enlarged:.3g} times; look for the cause before using these values"
                )
    if not points:
        raise InputError("no frequency of this ladder can be solved", *(omitted or warnings)[:10])
    return Ladder(
        reference,
        certificate.name,
        unit,
        points,
        span,
        found.archives,
        list(dict.fromkeys(warnings + omitted)),
        found.simulated,
        found.ranged,
    )


def _nominal(value: float) -> float:
    return float(f"{value:.9g}")


def _rung(result: Result, drifts: Mapping[str, tuple[Uncertain, float]]) -> Rung:
    level, moved = _nominal(result.level), Uncertain(0.0)
    ends = Node(result.reference or "", level), Node(result.standard, level)
    for node, sign in zip(ends, (-1, 1), strict=True):
        if node.standard in drifts:
            rate, since = drifts[node.standard]
            moved += rate * (sign * MICRO * (result.time - since) / YEAR)
    return Rung(*ends, result.quantity, result.count, moved)


def _anchor(found: Comparisons, names: Sequence[str], wanted: str | None) -> tuple[str, Certificate]:
    certified = [name for name in names if name in found.certificates]
    if wanted is not None and wanted not in names:
        raise InputError(f'--reference: no comparison has "{wanted}"; {suggest(wanted, names)}')
    if not certified or wanted not in (None, *certified):
        lacking = f"{wanted} has no" if wanted else f"none of {', '.join(names)} has a"
        raise InputError(f"{lacking} certificate to start from; name one in a recipe, with --recipe")
    if wanted is None and len(certified) > 1:
        raise InputError(
            f"{', '.join(certified)} have certificates; choose one to start from, with --reference"
        )
    name = wanted or certified[0]
    if len(held := found.certificates[name]) > 1:
        raise InputError(
            f"{' and '.join(held)} hold different certificates of {name}; name the one that counts in a "
            "recipe, with --recipe"
        )
    return name, next(iter(held.values()))


def _certified(
    name: str, certificate: Certificate, nodes: Sequence[Node], frequency: float, unit: str
) -> dict[Node, Certified]:
    """At each level in use that the certificate covers, and at its own nearest to any other."""
    own = [point.level for point in certificate.points if point.level]
    levels = [node.level for node in nodes if node.standard == name]
    stated = {
        level: certificate.at(frequency, Level(level, unit))
        for level in {_nominal(min(max(each, min(own)), max(own))) if own else each for each in levels}
    }
    return {Node(name, level): each for level, each in sorted(stated.items())}


def _level_steps(nodes: Sequence[Node], stated: LevelDependence, frequency: float) -> Iterator[Rung]:
    for low, high in pairwise(sorted(set(nodes))):
        given = stated.get(low.standard, stated.get(""))
        if low.standard != high.standard or given is None:
            continue
        value, u, dof = 0.0, given, math.inf
        if isinstance(u, Certificate):
            try:
                value, u, dof = u.at(frequency, high.level)
            except ValueError as error:
                raise InputError(f"--level-dependence: {error}") from None
        yield Rung(low, high, Uncertain(value, u, dof, f"Level dependence of {low.standard}") * MICRO)


def _refuse_unstated_step(lost: Sequence[Node], reached: Sequence[Node], unit: str) -> None:
    for node in lost:
        for other in reached:
            if other.standard == node.standard:
                levels = " to ".join(format_quantity(each.level, unit) for each in (other, node))
                raise InputError(
                    f"{node.standard} carries the ladder from {levels}, and its level dependence is not "
                    f'guessed; give its standard uncertainty, like --level-dependence "0.3 µ{unit}/{unit}"'
                )
