"""A comparison as JSON, a point at a time: a million pairs are never held as objects."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict

import numpy as np

from ...config.tables.reader import format_date
from .coverage import dof_of
from .estimators import Estimate, K
from .outcome import Circulation, Comparison, Equivalences, LoopFit, Point, Standard

_Object = dict[str, object]


def _finite(**fields: object) -> _Object:
    """JSON has neither infinity nor NaN."""
    return {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in fields.items()}


def _rows(columns: Mapping[str, object]) -> list[_Object]:
    """One object for each laboratory, from columns of which the first sets the length."""
    lists = [np.asarray(column).tolist() for column in columns.values()]
    return [_finite(**dict(zip(columns, row, strict=True))) for row in zip(*lists, strict=True)]


def _date(time: float) -> str | None:
    return None if math.isnan(time) else format_date(time)


def _estimate(method: str, estimate: Estimate) -> _Object:
    figures = {"value": estimate.value, "u": estimate.u, "k": estimate.k, "U": estimate.expanded}
    return _finite(method=method, **figures, **estimate.details)


def _equivalences(found: Equivalences) -> dict[str, object]:
    return {"D": found.d, "u_D": found.u, "k": found.k, "U": found.expanded, "En": found.en}


def _loops(fit: LoopFit) -> _Object:
    standards: list[_Object] = []
    for each in fit.standards:
        terms = {name: {"value": value, "u": u} for name, (value, u) in each.terms.items()}
        dates = [_date(time) for time in each.times.tolist()]
        rows = _rows({"lab": each.labs, "date": dates, "residual": each.residuals, "u": each.u_residuals})
        standards.append(
            {"standard": each.name, "transport": each.transport, "terms": terms, "results": rows}
        )
    return _finite(at=_date(fit.at), **asdict(fit.consistency), standards=standards)


def _corrections(each: Circulation) -> list[_Object]:
    count = len(each.labs)
    columns = {"lab": each.labs, "date": [_date(time) for time in each.times.tolist()]}
    return _rows(
        columns
        | {"reported": each.reported, "u_reported": each.u_reported}
        | {"step": each.step, "u_step": [each.u_step] * count}
        | {"drift": each.drift, "u_drift": each.u_drift}
        | {"value": each.corrected, "u": each.u, "monitor": each.monitor}
    )


def _point(point: Point, circulation: Circulation | None, loops: LoopFit | None) -> _Object:
    results = point.results
    columns = {
        "lab": results.labs,
        "value": results.x,
        "u": point.u,
        **_equivalences(point.equivalences),
        "in_reference": point.inside,
        "outlier": point.outliers,
        "weight": point.estimate.weights,
    }
    reference = _estimate(point.method, point.estimate) | _finite(
        **asdict(point.consistency), dof_eff=point.dof
    )
    found: _Object = {
        "point": point.name,
        "reference": reference,
        "labs": _rows(columns | ({"comparison": point.origins} if point.origins else {})),
    }
    if (wider := point.knapp_hartung) is not None:
        dof = float(dof_of(wider.k))
        reference["knapp_hartung"] = _finite(u=wider.u, dof=dof, k=wider.k, U=wider.expanded)
    if point.leave_one_out is not None:
        found["leave_one_out"] = _rows({"lab": results.labs, **_equivalences(point.leave_one_out)})
    if point.advice is not None:
        tests = asdict(point.advice)
        found["advice"] = _finite(Q=tests.pop("q"), **tests, method=point.advice.method)
    if loops is not None:
        found["loops"] = _loops(loops)
    if point.alternatives:
        found["methods"] = [
            _estimate(method, each)
            | {
                "labs": _rows(
                    {"lab": results.labs, "D": results.x - each.value, "U": each.expanded_differences}
                )
            }
            for method, each in point.alternatives.items()
        ]
    if circulation is not None and (circulation.corrects or circulation.monitor.any()):
        found["corrections"] = _corrections(circulation)
    if circulation is not None and len(circulation.curve) > 1:
        value, slope = circulation.curve[:2]
        found["drift"] = _finite(
            at=_date(circulation.at), value=value, slope=slope, u_slope=circulation.u_slope, s=circulation.s
        )
    return found


def _pairs(point: Point) -> str:
    names = [json.dumps(lab) for lab in point.results.labs]
    pairs = point.pairs
    more = [[""] * len(names)] * len(names)
    if point.widened:
        more = [
            [f', "u": {u!r}, "dof": {dof!r}, "k": {k!r}'.replace("inf", "null") for u, dof, k in row]
            for row in np.stack([pairs.u, dof_of(pairs.k), pairs.k], axis=-1).tolist()
        ]
    rows = zip(names, pairs.d.tolist(), pairs.expanded.tolist(), more, strict=True)
    return ",\n".join(
        f'{{"lab": {lab}, "other": {other}, "D": {d!r}, "U": {u!r}{rest}}}'
        for lab, *row in rows
        for other, d, u, rest in zip(names, *row, strict=True)
        if other is not lab
    )


def _standard(each: Standard) -> _Object:
    names = ("owner", "point", "pilot_value", "lab_value", "slope", "u_pred", "difference", "u")
    return _finite(standard=each.name, date=_date(each.time), **{name: getattr(each, name) for name in names})


def json_pieces(comparison: Comparison) -> Iterator[str]:
    """Pieces of text that together are one document."""
    head = {
        "title": comparison.title,
        "unit": comparison.unit,
        "simulated": comparison.simulated,
        "warnings": list(comparison.warnings),
        "notes": list(comparison.notes),
        "standards": [_standard(each) for each in comparison.standards],
        "groups": [asdict(each) | {"U": each.k * each.u} for each in comparison.groups],
        "triangles": [
            asdict(each) | {"closure": each.value, "U": K * each.u} for each in comparison.closures
        ],
        "links": [
            _finite(name=each.name, point=each.point, method=each.method, via=each.via)
            | _finite(d=each.d, u=each.u, k=each.k, U=each.k * each.u)
            | _finite(**asdict(each.consistency), labs=[asdict(lab) for lab in each.labs])
            for each in comparison.links
        ],
    }
    circulations = {each.point: each for each in comparison.circulations}
    loops = {each.point: each for each in comparison.loops}
    yield json.dumps(head, indent=2, allow_nan=False).removesuffix("\n}") + ',\n  "points": [\n'
    for number, point in enumerate(comparison.points):
        found = _point(point, circulations.get(point.name), loops.get(point.name))
        opening = json.dumps(found, indent=2, allow_nan=False)
        yield (",\n" if number else "") + opening.removesuffix("\n}")
        yield f',\n  "pairs": [\n{_pairs(point)}\n]}}'
    yield "\n]}\n"
