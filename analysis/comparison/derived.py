"""What follows from the results: ratios of two values, differences between groups, and triangles."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...config.comparison.file import Triangle
from ...config.comparison.names import Names, name_key
from ...config.comparison.source import Source, numbers_or_none, refuse_repeats
from ...config.quantities import convert
from ...config.tomlfile import Key
from .estimators import weighted_mean
from .outcome import Closure, GroupDifference, K, Point, Results


def _among(source: Source, key: Key, name: str, points: Sequence[str]) -> int:
    if (point := source.point(key, name)) not in points:
        raise source.error(key, f"{point} is not evaluated; add it to points")
    return points.index(point)


def _is_relative(unit: str) -> bool:
    try:
        return convert(1.0, unit, "") < 1
    except ValueError:
        return False


def ratio(source: Source, number: int, results: Sequence[Results]) -> Results:
    """A ratio's relative deviation is, to first order, the difference of the two relative deviations."""
    entry, key = source.spec.ratios[number], ["ratios", number]
    if not _is_relative(source.unit):
        raise source.error(key, "a ratio needs results as relative deviations, in a unit such as µF/F")
    names = [each.point for each in results]
    top, bottom = (
        results[_among(source, [*key, k], name, names)] for k, name in (("of", entry.of), ("to", entry.to))
    )
    if top is bottom:
        raise source.error(key, "of and to are the same point; name two")
    name = entry.name or f"Ratio {top.point} : {bottom.point}"
    if source.points.get(name) is not None:
        raise source.error(key, f'there is already a point "{name}"; give this ratio another name')
    source.points.add(name)
    labs = [lab for lab in top.labs if lab in bottom.labs]
    i, j = ([each.labs.index(lab) for lab in labs] for each in (top, bottom))
    if (column := entry.u_column) is not None:
        if column[:1] not in ("u", "U"):
            raise source.error([*key, "u_column"], 'its name must start with u or U, like "u_ratio"')
        stated = source.column(
            [*key, "u_column"],
            column,
            lambda table: numbers_or_none(source.uncertainties(table, column, default=math.nan)),
        )
        common = source.amount([*key, "common_u"], entry.common_u, uncertainty=True) if entry.common_u else 0
        variances = np.array([stated(lab, top.point) for lab in labs]) ** 2 - common**2
    else:
        a, b = top.u[i], bottom.u[j]
        variances = (a - b) ** 2 + 2 * (1 - (entry.r or 0.0)) * a * b
    for n in np.flatnonzero(variances <= 0).tolist():
        cause = f"this leaves {labs[n]} no uncertainty of its own; lower it"
        raise source.error([*key, "common_u" if column else "r"], cause)
    eligible = top.eligible[i] & bottom.eligible[j]
    return Results(
        name, labs, top.x[i] - bottom.x[j], np.sqrt(variances), eligible, np.full(len(labs), math.inf)
    )


def group_differences(source: Source, number: int, points: Sequence[Point]) -> Iterator[GroupDifference]:
    """The weighted mean of one group of laboratories less that of another."""
    entry, key = source.spec.groups[number], ["groups", number]
    if name_key(entry.of) == name_key(entry.minus):
        raise source.error(key, "of and minus are the same group; name two")
    group = source.column([*key, "column"], entry.column, lambda table: table.text(entry.column, default=""))
    excluded = {source.lab([*key, "exclude"], lab) for lab in entry.exclude}
    names = [point.name for point in points]
    chosen = [points[_among(source, [*key, "points"], name, names)] for name in entry.points]
    for point in chosen or points[: len(points) - len(source.spec.ratios)]:
        labs = point.results.labs
        labels = ["" if lab in excluded else group(lab, point.name) for lab in labs]
        members = [
            np.array([name_key(each) == name_key(name) for each in labels])
            for name in (entry.of, entry.minus)
        ]
        for name, member in zip((entry.of, entry.minus), members, strict=True):
            if not member.any():
                raise source.error(
                    key, Names(filter(None, labels)).unknown(name, f"result at {point.name} from")
                )
        for n in np.flatnonzero(~members[0] & ~members[1]).tolist():
            if labels[n]:
                source.warnings.append(f'{labs[n]} is in neither group: its {entry.column} is "{labels[n]}"')
        first, second = (weighted_mean(point.results.x, point.covariance, member) for member in members)
        contrast = first.weights - second.weights
        yield GroupDifference(
            name=entry.name or f"{entry.of} less {entry.minus}",
            point=point.name,
            of=[labs[n] for n in np.flatnonzero(members[0]).tolist()],
            minus=[labs[n] for n in np.flatnonzero(members[1]).tolist()],
            value=first.value - second.value,
            u=math.sqrt(contrast @ point.covariance @ contrast),
        )


def closures(source: Source, triangle: Triangle) -> list[Closure]:
    """Two standards' difference, found through a laboratory's own standard and found directly."""
    legs = [triangle.first, triangle.second, triangle.difference]
    if len(set(map(name_key, legs))) < len(legs):
        raise source.error(["triangle"], "first, second and difference must be three different columns")
    table = source.table(triangle.table, ["lab", *legs, *([triangle.step] if triangle.step else [])])
    labs, points = source.lab_column(table), source.point_column(table)
    refuse_repeats(table, "lab", labs, points)
    first, second, direct = (source.values(table, leg) for leg in legs)
    u = np.linalg.norm([source.uncertainties(table, f"u_{leg}", beside=leg) for leg in legs], axis=0)
    step = source.values(table, triangle.step, default=0.0) if triangle.step else np.zeros(len(table))
    rows = np.column_stack([second - (first + step), direct - step, u]).tolist()
    found = [Closure(lab, point, *row) for lab, point, row in zip(labs, points, rows, strict=True)]
    source.warnings += [
        f"{each.point}: the triangle of {each.lab} does not close: {each.value:.3g}, U = {K * each.u:.2g}"
        for each in found
        if abs(each.value) > K * each.u
    ]
    return found
