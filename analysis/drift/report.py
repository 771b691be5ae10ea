"""A drift fit and an Allan deviation as they are printed."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...config.history import CONDITIONS
from ...config.tables.reader import format_date
from ..documents.document import Block, Facts, Heading, Plot, Table
from ..documents.rounding import format_dof, format_result, format_uncertainty, format_value
from ..uncertainty.fits import Floats
from ..uncertainty.uncertain import Uncertain, coverage_factor
from .allan import AllanPoint
from .fit import DAY, Drift, Influence

_MOST_ROWS = 500  # of results in a report's table


def coefficient_unit(unit: str, name: str) -> str:
    return f"{unit} per {'K' if name == 'temperature' else CONDITIONS[name]}".strip()


def _headed(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def _dates(seconds: Floats) -> Any:
    return (seconds * 1000).astype("int64").astype("datetime64[ms]")


def _parameters(drift: Drift, at: float, unit: str, influences: Mapping[str, Influence]) -> Table:
    rows: list[tuple[str, str, Uncertain | None]] = [
        ("Value at that date" if drift.dated else "Value", unit, drift.at(at)),
        ("Slope at that date", f"{unit} per year", drift.slope(at) if drift.dated else None),
        ("Quadratic term", f"{unit} per year²", drift.curvature),
        ("Settling, at the first result", unit, drift.settling),
        ("Time constant", "days", None if drift.time_constant is None else drift.time_constant / DAY),
    ]
    rows += [(f"Step on {format_date(step.time)}", unit, step.size) for step in drift.steps]
    for name, each in influences.items():
        origin = "fitted" if each.coefficient is None else "stated"
        rows.append(
            (
                f"{name.capitalize()} coefficient, {origin}",
                coefficient_unit(unit, name),
                drift.coefficients[name],
            )
        )
    cells = [
        [name, per.strip(), format_value(x.value, x.u), format_uncertainty(x.u)]
        for name, per, x in rows
        if x is not None
    ]
    return Table(["Quantity", "Unit", "Value", "u"], cells, "The fit", labels=2)


def _plot(drift: Drift, at: float, unit: str) -> Plot:
    def draw(figure: Any) -> None:
        above, below = figure.subplots(2, sharex=True, height_ratios=[2.2, 1])
        start, end = min(at, drift.times.min()), max(at, drift.times.max())
        edges = [
            time for step in drift.steps if start < step.time <= end for time in (step.time - 1, step.time)
        ]
        times = np.sort(np.concatenate([np.linspace(start, end, 150), edges]))
        prediction, curve = drift.at(at), [drift.at(time) for time in times.tolist()]
        values = np.array([each.value for each in curve])
        band = np.array([each.u * coverage_factor(each.dof) for each in curve])
        many = len(drift.times) > 2000
        marks = {
            "fmt": "o",
            "color": "C0",
            "markersize": 1 if many else 3,
            "elinewidth": 0.7,
            "rasterized": many,
        }
        bars = None if many else drift.u
        above.fill_between(_dates(times), values - band, values + band, color="C1", alpha=0.15, linewidth=0)
        above.plot(_dates(times), values, color="C1", label="Fit, with U", zorder=3)
        above.errorbar(_dates(drift.times), drift.corrected, bars, label="Results", **marks)
        expanded = prediction.u * coverage_factor(prediction.dof)
        above.errorbar(
            _dates(np.array([at])), prediction.value, expanded, fmt="D", color="black", label="Prediction"
        )
        above.set_ylabel(_headed("Value", unit))
        above.legend()
        below.axhline(0, color="C1")
        below.errorbar(_dates(drift.times), drift.fit.residuals, bars, **marks)
        below.set(ylabel=_headed("Residual", unit), xlabel="Date (UTC)")

    bars = "" if drift.u is None else " The results' bars are ± u."
    return Plot(f"The results at the reference conditions, the fit, and the residuals.{bars}", draw, 4.2)


def _model(drift: Drift, line: Drift, at: float, unit: str) -> list[tuple[str, str]]:
    if drift.random_walk is None:
        return [("Model", "U holds only if the standard follows the curve exactly; see --random-walk")]
    walk, noise = (f"{format_uncertainty(each)} {unit}".strip() for each in drift.random_walk)
    plain = line.at(at)
    alone = format_result(plain.value, coverage_factor(plain.dof) * plain.u, unit)
    return [
        ("Random walk", f"{walk} over a year, growing as √time, under noise of {noise}"),
        ("Without the walk", f"{alone}, which holds only if the standard follows the curve exactly"),
    ]


def drift_blocks(
    drift: Drift, line: Drift, at: float, unit: str, influences: Mapping[str, Influence]
) -> list[Block]:
    """`line` is the same fit with no random walk."""
    prediction, fit = drift.at(at), drift.fit
    k = coverage_factor(prediction.dof)
    span = f"{format_date(drift.times.min())} to {format_date(drift.times.max())}"
    if not fit.weighted:
        method = f"unweighted; the residuals' standard deviation is {format_uncertainty(fit.s)} {unit}"
    elif fit.dof:
        method = f"weighted; χ² = {fit.chi2:.3g} for {fit.dof} dof, p = {fit.p:.2g}, Birge ratio {fit.s:.2f}"
    else:
        method = "weighted"
    when = format_date(at) if drift.dated else "the reference conditions"
    facts = [
        (f"Value ± U at {when}", format_result(prediction.value, k * prediction.u, unit)),
        ("Coverage", f"95.45 %, with k = {k:.2f} for {format_dof(prediction.dof)} degrees of freedom"),
        (
            "Results",
            f"{len(drift.times)}, from {span}" if drift.dated else f"{len(drift.times)}, with no dates",
        ),
        ("Fit without the walk" if drift.random_walk else "Fit", method),
        *(_model(drift, line, at, unit) if drift.dated else ()),
    ]
    for name, each in influences.items():
        reference = each.reference.value if isinstance(each.reference, Uncertain) else each.reference
        facts.append((f"Reference {name}", f"{reference:.9g} {CONDITIONS[name]}"))
    blocks: list[Block] = [Facts(facts), _parameters(drift, at, unit, influences)]
    parts = [[name, format_uncertainty(u)] for name, u in prediction.contributions().items() if u]
    if len(parts) > 1:
        blocks.append(Table(["Source", _headed("u", unit)], parts, "Uncertainty of the prediction"))
    return [*blocks, _plot(drift, at, unit)] if drift.dated else blocks


def results_blocks(drift: Drift, values: Floats, unit: str) -> list[Block]:
    """Every result, unless they are a long log."""
    if len(values) > _MOST_ROWS:
        return []
    u = np.full(len(values), drift.fit.s) if drift.u is None else drift.u
    columns = {"Value": values, "u": drift.u, "Corrected": drift.corrected if drift.coefficients else None}
    shown = {
        name: each for name, each in (columns | {"Residual": drift.fit.residuals}).items() if each is not None
    }
    order: list[int] = np.argsort(drift.times, kind="stable").tolist()
    rows = [
        [
            format_date(drift.times[row]) if drift.dated else "none",
            *(format_value(each[row], u[row]) for each in shown.values()),
        ]
        for row in order
    ]
    return [Heading("Results"), Table(["Date (UTC)", *(_headed(name, unit) for name in shown)], rows)]


def allan_blocks(points: Sequence[AllanPoint], unit: str, timed: bool) -> list[Block]:
    kinds = ("plain", "overlapping", "modified")
    tau = "τ (s)" if timed else "τ (readings)"

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        for kind, marker in zip(kinds, "os^", strict=True):
            deviations = [getattr(point, kind) for point in points]
            axes.plot([point.tau for point in points], deviations, marker=marker, label=kind.capitalize())
        scale = "log" if all(point.plain for point in points) else "linear"
        axes.set(xscale="log", yscale=scale, xlabel=tau, ylabel=_headed("Allan deviation", unit))
        axes.legend()

    rows = [
        [
            f"{point.tau:.6g}",
            str(point.readings),
            str(point.pairs),
            *(f"{getattr(point, kind):#.3g}" for kind in kinds),
        ]
        for point in points
    ]
    header = [tau, "Readings", "Pairs", *(_headed(kind.capitalize(), unit) for kind in kinds)]
    return [
        Table(header, rows, "Allan deviation", labels=0),
        Plot("While the deviation falls, a longer average is a better one.", draw),
    ]
