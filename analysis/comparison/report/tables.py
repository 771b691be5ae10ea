"""The tables of a comparison. Every uncertainty has two digits, and sets the last place of its value."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ....config.tables.reader import format_date
from ...documents.document import Table
from ...documents.rounding import format_dof, format_pair, format_result, format_uncertainty, format_value
from ..coverage import dof_of
from ..estimators import K
from ..outcome import Circulation, Comparison, Equivalences, LoopFit, Point, Standard
from .wording import METHOD_NAMES, advice_in_words

_NONE = "–"


def _figure(number: float, places: int = 2) -> str:
    return f"{round(number, places) + 0.0:.{places}f}" if math.isfinite(number) else _NONE


def _probability(p: float) -> str:
    return "< 0.001" if p < 0.001 else _figure(p, 3)


def _day(time: float) -> str:
    return _NONE if math.isnan(time) else format_date(time)[:10]


def _dof(dof: float) -> str:
    return format_dof(dof) if math.isfinite(dof) else _NONE


def _result(value: float, u: float, k: float) -> list[str]:
    """The value, u and U."""
    return [*format_pair(value, u), format_uncertainty(k * u)]


def _table(
    name: str, header: Sequence[str], rows: Sequence[Sequence[str]], caption: str, labels: int = 1
) -> Table:
    """A table without the columns that have nothing to say."""
    kept = [n for n in range(len(header)) if any(row[n] != _NONE for row in rows)]
    cells = [[row[n] for n in kept] for row in rows]
    return Table([header[n] for n in kept], cells, caption, sum(n < labels for n in kept), name=name)


def references(points: Sequence[Point], unit: str) -> Table:
    rows: list[list[str]] = []
    widened = any(point.estimate.k != K for point in points)
    for point in points:
        estimate, test = point.estimate, point.consistency
        tau = estimate.details.get("tau")
        rows.append([
            point.name, *_result(estimate.value, estimate.u, estimate.k),
            _figure(estimate.k) if widened else _NONE, _dof(point.dof),
            _NONE if tau is None else format_uncertainty(tau),
            f"{point.inside.sum()} of {len(point.inside)}", _figure(test.chi2), str(test.dof or _NONE),
            _probability(test.p), _figure(test.birge),
        ])  # fmt: skip
    header = ["Point", "Value", "u", "U", "k", "dof of u", "τ", "Results", "χ²", "dof", "p", "Birge ratio"]
    return _table("Reference values", header, rows, f"Reference values{unit}.")


def intervals(points: Sequence[Point], unit: str) -> Iterator[Table]:
    rows = [
        [point.name, *_result(each.value, each.u, each.k), _figure(each.k), _dof(float(dof_of(each.k)))]
        for point in points
        if (each := point.knapp_hartung) is not None
    ]
    caption = (
        f"Modified Knapp-Hartung intervals{unit}. They allow for τ being only an estimate, which k = 2 does "
        "not: from three laboratories that covers as little as 82 %."
    )
    if rows:
        yield _table("Knapp-Hartung", ["Point", "Value", "u", "U", "k", "dof"], rows, caption)


def advice(points: Sequence[Point]) -> Iterator[Table]:
    rows = [
        [
            point.name, advice_in_words(each), _figure(each.q),
            *map(_probability, (each.homogeneity_p, each.shapiro_p, each.symmetry_p)),
        ]
        for point in points
        if (each := point.advice) is not None
    ]  # fmt: skip
    header = ["Point", "Suits", "Q", "p of homogeneity", "p of normality", "p of symmetry"]
    caption = (
        "Advice on the method, from Cochran's Q at 10 %, Shapiro-Wilk at 5 % and symmetry at 5 %. "
        "Homogeneous, normal results suit DerSimonian-Laird; symmetric, normal ones that are not homogeneous "
        "suit hierarchical Bayes. With few results each p is rough."
    )
    if rows:
        yield _table("Advice", header, rows, caption, labels=2)


def summary(points: Sequence[Point], unit: str) -> Table:
    cells: list[dict[str, tuple[str, str]]] = []
    for point in points:
        found = point.equivalences
        cells.append(dict(zip(point.results.labs, map(format_pair, found.d, found.expanded), strict=True)))
    labs = dict.fromkeys(lab for each in cells for lab in each)
    rows = [[lab, "D\nU", *("\n".join(each.get(lab, ())) for each in cells)] for lab in labs]
    caption = f"Summary: each laboratory's degree of equivalence at each point{unit}."
    return Table(["Laboratory", "", *(point.name for point in points)], rows, caption, 2, name="Summary")


def methods(point: Point, unit: str) -> Table:
    rows = [
        [
            METHOD_NAMES[method] + (" (used)" if method == point.method else ""),
            *format_pair(each.value, each.expanded),
            _figure((each.value - point.estimate.value) / point.estimate.u),
            str(np.sum(np.abs(point.results.x - each.value) > each.expanded_differences)),
        ]
        for method, each in point.alternatives.items()
    ]
    caption = (
        f"Every method on the same results at {point.name}{unit}. "
        "The shift from the value used is in units of its u. Discrepant results have |En| > 1."
    )
    return _table(f"Methods {point.name}", ["Method", "Value", "U", "Shift", "Discrepant"], rows, caption)


def _degrees(found: Equivalences) -> tuple[list[list[str]], str]:
    """The cells D, U(D), k, En and its star for each laboratory, and what the caption says of the star."""
    widened, beyond = (found.k != K).any(), np.abs(found.en) > 1
    cells = [
        [*format_pair(d, expanded), _figure(k) if widened else _NONE, _figure(en), "*" * int(star)]
        for d, expanded, k, en, star in zip(found.d, found.expanded, found.k, found.en, beyond, strict=True)
    ]
    if beyond.any():
        return cells, " A star marks |En| > 1."
    return [[*row[:-1], _NONE] for row in cells], ""


def equivalence(point: Point, unit: str) -> Table:
    results, rows, u = point.results, list[list[str]](), point.u
    degrees, marked = _degrees(point.equivalences)
    for n, lab in enumerate(results.labs):
        if point.origins:
            rows.append([lab, point.origins[n], *degrees[n]])
        else:
            status = "outlier" if point.outliers[n] else "yes" if point.inside[n] else "no"
            weight = _figure(point.estimate.weights[n], 3) if point.inside[n] else _NONE
            rows.append([lab, status, *format_pair(results.x[n], u[n]), weight, *degrees[n]])
    middle = ["Comparison"] if point.origins else ["In reference", "Result", "u", "Weight"]
    caption = f"Degrees of equivalence, {point.name}{unit}.{marked}"
    header = ["Laboratory", *middle, "D", "U(D)", "k", "En", ""]
    return _table(f"Equivalence {point.name}", header, rows, caption, labels=2)


def leave_one_out(point: Point, found: Equivalences, unit: str) -> Table:
    degrees, marked = _degrees(found)
    rows = [[lab, *cells] for lab, cells in zip(point.results.labs, degrees, strict=True)]
    caption = (
        f"Leave one out, {point.name}{unit}: each result less the reference value of the others.{marked}"
    )
    return _table(f"Leave one out {point.name}", ["Laboratory", "D", "U(D)", "k", "En", ""], rows, caption)


def matrix(point: Point, unit: str) -> Table:
    labs, d, expanded = point.results.labs, point.pairs.d, point.pairs.expanded

    def cell(i: int, j: int) -> str:
        return "" if i == j else "\n".join(format_pair(d[i, j], expanded[i, j]))

    rows = [[lab, "D\nU", *(cell(i, j) for j in range(len(labs)))] for i, lab in enumerate(labs)]
    caption = f"Pairs at {point.name}{unit}: the row's laboratory less the column's."
    return Table(["", "", *labs], rows, caption, labels=2, name=f"Pairs {point.name}")


def corrections(each: Circulation, unit: str) -> Table:
    u, corrected = each.u, each.corrected
    rows = [
        [
            lab + (" (monitor)" if each.monitor[n] else ""),
            _day(each.times[n]),
            *format_pair(each.reported[n], each.u_reported[n]),
            format_value(each.step[n], u[n]) if each.step.any() else _NONE,
            format_value(each.drift[n], u[n]) if len(each.curve) > 1 else _NONE,
            *format_pair(corrected[n], u[n]),
        ]
        for n, lab in enumerate(each.labs)
    ]
    caption = f"Corrections at {each.point}{unit}."
    if each.u_step:
        caption += f" The step adds u = {format_uncertainty(each.u_step)} to every result."
    if each.curve:
        caption += f" The standard's scatter adds u = {format_uncertainty(each.s)} to every result"
        caption += f" ({format_dof(each.fit.dof)} dof), and the fit more." if each.fit else "."
    if len(each.curve) > 1:
        slope = format_result(each.curve[1], each.u_slope)
        caption += f" On {_day(each.at)} the standard drifts by {slope} a year (k = 1)."
    header = ["Laboratory", "Date", "Reported", "u", "Step", "Drift", "Corrected", "u"]
    return _table(f"Corrections {each.point}", header, rows, caption, labels=2)


def loops(fit: LoopFit, unit: str) -> Table:
    terms = list(dict.fromkeys(term for each in reversed(fit.standards) for term in each.terms))
    rows = [
        [
            each.name,
            str(len(each.labs)),
            *(
                cell
                for t in terms
                for cell in (format_pair(*each.terms[t]) if t in each.terms else [_NONE] * 2)
            ),
            format_uncertainty(each.transport),
        ]
        for each in fit.standards
    ]
    caption = f"The travelling standards at {fit.point}{unit}. An offset is from the first standard"
    caption += "." if math.isnan(fit.at) else f" on {_day(fit.at)}, and a slope is for a year."
    if (test := fit.consistency).dof:
        caption += f" {'With no' if fit.fitted_transport else 'With the stated'} transport term, the repeated"
        caption += f" results have χ² = {test.chi2:.2f} on {test.dof} dof (p: {_probability(test.p)})."
    header = ["Standard", "Results", *(cell for term in terms for cell in (term.capitalize(), "u"))]
    return _table(f"Loops {fit.point}", [*header, "Transport"], rows, caption)


def standards(found: Sequence[Standard], unit: str) -> Table:
    rows = [
        [
            each.name,
            each.owner,
            _day(each.time),
            f"{len(each.pilot_series.times)} / {len(each.lab_series.times) or 'stated'}",
            *(format_value(value, each.u) for value in (each.pilot_value, each.lab_value)),
            format_uncertainty(each.u_pred),
            *format_pair(each.difference, each.u),
        ]
        for each in found
    ]
    header = ["Standard", "Owner", "Date", "Readings", "Pilot", "Owner", "u of line", "Difference", "u"]
    caption = (
        f"The standards at {found[0].point}{unit}. Readings are counted as pilot's / owner's. "
        "The last u includes the pilot's type B term."
    )
    return _table(f"Standards {found[0].point}", header, rows, caption, labels=3)


def links(comparison: Comparison, unit: str) -> Iterator[Table]:
    rows = [
        [
            each.name, each.point, each.via or _NONE, *_result(each.d, each.u, each.k),
            _figure(each.consistency.chi2), _probability(each.consistency.p), _figure(each.consistency.birge),
        ]
        for each in comparison.links
    ]  # fmt: skip
    header = ["Comparison", "Point", "Via", "d", "u", "U", "χ²", "p", "Birge ratio"]
    caption = f"What is added to each regional degree of equivalence{unit}."
    yield _table("Links", header, rows, caption, labels=3)
    rows = [
        [each.name, each.point, lab.lab, *format_pair(lab.d, lab.u), _figure(lab.weight, 3)]
        for each in comparison.links
        for lab in each.labs
    ]
    if rows:
        header = ["Comparison", "Point", "Laboratory", "D − D′", "u", "Weight"]
        yield _table("Linking laboratories", header, rows, f"The linking laboratories{unit}.", labels=3)


def groups(comparison: Comparison, unit: str) -> Table:
    rows = [
        [e.name, e.point, ", ".join(e.of), ", ".join(e.minus), *_result(e.value, e.u, e.k)]
        for e in comparison.groups
    ]
    header = ["Test", "Point", "Weighted mean of", "Less that of", "Difference", "u", "U"]
    return _table("Groups", header, rows, f"Differences between groups of laboratories{unit}.", labels=4)


def closures(comparison: Comparison, unit: str) -> Table:
    rows = [
        [e.lab, e.point, *(format_value(v, K * e.u) for v in (e.indirect, e.direct, e.value, K * e.u))]
        for e in comparison.closures
    ]
    whole = comparison.spec.triangle is not None and comparison.spec.triangle.reference is not None
    caption = (
        f"The difference of two standards{unit}, through each laboratory's own standard and directly. That "
        f"standard cancels, so U (k = 2) is that of {'all else in the legs' if whole else 'the direct leg'}."
    )
    header = ["Laboratory", "Point", "Indirect", "Direct", "Closure", "U"]
    return _table("Triangles", header, rows, caption, labels=2)
