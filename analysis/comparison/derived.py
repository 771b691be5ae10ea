"""What follows from the results: ratios of two values, differences between groups, and triangles."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...config.comparison.file import Triangle
from ...config.comparison.names import Names, name_key
from ...config.comparison.source import Source, numbers_or_none, refuse_repeats
from ...config.quantities import convert
from ...config.tomlfile import Key
from ..documents.rounding import format_pair
from ..uncertainty.uncertain import Uncertain
from .coverage import Model, stated_factor
from .estimators import K, weighted_mean
from .outcome import Closure, GroupDifference, Point, Results, Scatter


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
    errors: list[Uncertain] = []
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
        dof = np.full(len(labs), math.inf)
    else:
        a, b, r = top.u_reported[i], bottom.u_reported[j], entry.r or 0.0
        if entry.r is None and top.errors and bottom.errors:
            both = [(top.errors[m], bottom.errors[n]) for m, n in zip(i, j, strict=True)]
            r = np.array([first.covariance(second) for first, second in both]) / (a * b)
            errors = [first - second for first, second in both]
        variances = (a - b) ** 2 + 2 * (1 - r) * a * b
        with np.errstate(divide="ignore", invalid="ignore"):
            dof = variances**2 / (
                (a * (a - r * b)) ** 2 / top.dof[i] + (b * (b - r * a)) ** 2 / bottom.dof[j]
            )
    for n in np.flatnonzero(variances <= 0).tolist():
        cause = f"this leaves {labs[n]} no uncertainty of its own; lower it"
        raise source.error([*key, "common_u" if column else "r"], cause)
    eligible = top.eligible[i] & bottom.eligible[j]
    x, u = top.x[i] - bottom.x[j], np.sqrt(variances)
    if column and source.spec.star:  # there the stated u is that of the whole difference from the pilot
        return Results(name, labs, x, u, eligible, u, dof)
    sides = ((top, i), (bottom, j))
    transport = sum(each.u[at] ** 2 - each.u_reported[at] ** 2 for each, at in sides)
    fitted = [each.fitted[np.ix_(at, at)] for each, at in sides if each.fitted is not None]
    scatters = [Scatter(s.covariance[np.ix_(at, at)], s.dof) for each, at in sides for s in each.scatters]
    whole = np.sqrt(variances + transport)
    return Results(
        name, labs, x, whole, eligible, u, dof, np.sum(fitted, axis=0) if fitted else None, scatters, errors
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
        model = Model.of(point)
        first, second = (weighted_mean(point.results.x, model.own, member) for member in members)
        contrast = first.weights - second.weights
        u = math.sqrt(contrast @ point.covariance @ contrast)
        yield GroupDifference(
            name=entry.name or f"{entry.of} less {entry.minus}",
            point=point.name,
            of=[labs[n] for n in np.flatnonzero(members[0]).tolist()],
            minus=[labs[n] for n in np.flatnonzero(members[1]).tolist()],
            value=first.value - second.value,
            u=u,
            k=float(stated_factor(source, model.factors(contrast[None], np.array([u])))[0]),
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
    u = source.uncertainties(table, f"u_{triangle.difference}", beside=triangle.difference)
    # The laboratory's own standard is in the first two legs alike, and cancels. Unless its u is given, all
    # of theirs is taken to be that, which makes the test as strict as it can be.
    indirect = [source.uncertainties(table, f"u_{leg}", beside=leg, default=math.nan) for leg in legs[:2]]
    if (column := triangle.reference) is not None:
        if column[:1] not in ("u", "U"):
            raise source.error(
                ["triangle", "reference"], 'its name must start with u or U, like "u_reference"'
            )
        own = source.uncertainties(table, column, beside=triangle.first, zero=True)
        for leg, each in zip(legs[:2], indirect, strict=True):
            table.refuse(~(own <= each), column, f"this is a part of u_{leg}, which is smaller or missing")
            u = np.sqrt(u**2 + each**2 - own**2)
    step = source.values(table, triangle.step, default=0.0) if triangle.step else np.zeros(len(table))
    rows = np.column_stack([second - (first + step), direct - step, u]).tolist()
    found = [Closure(lab, point, *row) for lab, point, row in zip(labs, points, rows, strict=True)]
    source.warnings += [
        f"{each.point}: the triangle of {each.lab} does not close: "
        + ", U = ".join(format_pair(each.value, K * each.u))
        for each in found
        if abs(each.value) > K * each.u
    ]
    return found
