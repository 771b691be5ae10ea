"""The usual graphs of a comparison report."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...documents.document import Plot
from ..estimators import Floats, K
from ..outcome import YEAR, Circulation, LoopFit, Point, Standard

_MARKERS = "osD^v<>p"
_OFF_SCALE = 8.0  # an error bar this many times the usual one does not set the scale
_MOST_LABELS = 60
_ACROSS, _DOWN = 3, 5  # a star's standards in one figure


def _dates(times: Floats) -> Any:
    return np.round(times).astype("int64").astype("datetime64[s]")


def _label(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def _short(name: str) -> str:
    return name if len(name) <= 24 else f"{name[:23]}…"


def _name_ticks(axis: Any, labs: Sequence[str], **style: Any) -> None:
    every = math.ceil(len(labs) / _MOST_LABELS)
    size = 7.5 if len(labs) <= 30 else 5.5
    axis.set_ticks(range(0, len(labs), every), [_short(lab) for lab in labs[::every]], fontsize=size, **style)


def _bars(axes: Any, x: Any, y: Floats, bars: Floats, chosen: Any, label: str, **style: Any) -> None:
    if chosen.any():
        axes.errorbar(x[chosen], y[chosen], bars[chosen], linestyle="", elinewidth=0.9, label=label, **style)


def _zoom(axes: Any, x: Any, y: Floats, bars: Floats, centre: float) -> None:
    """Scale to the results with usual uncertainties. Any value beyond is written at the frame."""
    usual = bars <= _OFF_SCALE * np.median(bars[bars > 0])
    low, high = min((y - bars)[usual].min(), centre), max((y + bars)[usual].max(), centre)
    low, high = low - 0.08 * (high - low), high + 0.08 * (high - low)
    axes.set_ylim(low, high)
    for n in np.flatnonzero((y < low) | (y > high)).tolist():
        edge, mark, side = (high, "↑", "top") if y[n] > high else (low, "↓", "bottom")
        axes.text(x[n], edge, f" {mark}{y[n]:.4g}", va=side, fontsize=6.5)


def _legend(figure: Any, axes: Any) -> None:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper right", ncols=4, frameon=False)


def _clipped(bars: Floats) -> str:
    return (
        " The longest bars run off the scale." if bars.max() > _OFF_SCALE * np.median(bars[bars > 0]) else ""
    )


def equivalence_plot(point: Point, unit: str) -> Plot:
    d, bars = point.equivalences.d, point.equivalences.expanded

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        places, band = np.arange(len(point.inside)), point.estimate.expanded
        axes.axhspan(-band, band, color="#000000", alpha=0.08, linewidth=0, label="U of the reference value")
        axes.axhline(0, color="#333333", linewidth=0.7)
        for n, name in enumerate(dict.fromkeys(point.origins)):
            chosen = np.array(point.origins) == name
            _bars(axes, places, d, bars, chosen, _short(name), marker=_MARKERS[n % 8], color=f"C{n}")
        if not point.origins:
            outside = ~point.inside & ~point.outliers
            _bars(axes, places, d, bars, point.inside, "In the reference value", marker="o", color="C0")
            _bars(
                axes, places, d, bars, outside, "Not in it", marker="o", color="C0", markerfacecolor="white"
            )
            _bars(axes, places, d, bars, point.outliers, "Outlier", marker="s", color="C1")
        _zoom(axes, places, d, bars, 0.0)
        _name_ticks(axes.xaxis, point.results.labs, rotation=60, ha="right", rotation_mode="anchor")
        axes.set(ylabel=_label("D", unit), xlim=(-0.7, len(places) - 0.3))
        axes.grid(visible=False, axis="x")
        _legend(figure, axes)

    coverage = "95.45 %" if point.widened else "k = 2"
    caption = f"Degrees of equivalence, {point.name}, with U ({coverage}).{_clipped(bars)}"
    return Plot(caption, draw, name=f"Equivalence {point.name}")


def pairs_plot(point: Point) -> Plot:
    def draw(figure: Any) -> None:
        from matplotlib import colors

        axes = figure.subplots()
        ratios = np.abs(point.pairs.en)
        shades = colors.ListedColormap(["#eef3f8", "#b9d0e6", "#f0a860", "#b5400a"]).with_extremes(
            bad="#888888"
        )
        norm = colors.BoundaryNorm([0, 0.5, 1, 1.5, 2], shades.N, clip=True)
        many = len(ratios) > 40
        edges = np.arange(len(ratios) + 1) - 0.5
        mesh = axes.pcolormesh(
            edges, edges, ratios, cmap=shades, norm=norm, ec="white", lw=0 if many else 0.5, rasterized=many
        )
        axes.set(aspect="equal", ylim=(edges[-1], edges[0]))
        axes.grid(visible=False)
        axes.tick_params(length=0)
        _name_ticks(axes.xaxis, point.results.labs, rotation=90)
        _name_ticks(axes.yaxis, point.results.labs)
        scale = figure.colorbar(mesh, cax=axes.inset_axes([1.04, 0.2, 0.04, 0.6]), label="|D| / U")
        scale.set_ticks([0, 0.5, 1, 1.5], labels=["0", "0.5", "1", "1.5"])

    caption = f"Agreement of each pair at {point.name}. Two laboratories agree where |D| / U is below 1."
    return Plot(caption, draw, height=min(2.2 + 0.08 * len(point.inside), 6.0), name=f"Pairs {point.name}")


def history_plot(each: Circulation, unit: str) -> Plot:
    dated = ~np.isnan(each.times)
    times, values, bars = each.times[dated], (each.reported + each.step)[dated], K * each.u_reported[dated]
    pilot = (each.pilot | each.monitor)[dated]

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        _bars(axes, _dates(times), values, bars, ~pilot, "Participants", marker="o", color="C0")
        _bars(axes, _dates(times), values, bars, pilot, "Pilot", marker="s", color="C1")
        if each.curve:
            span = np.linspace(float(times.min()), float(times.max()), 50)
            fitted = np.polyval(list(reversed(each.curve)), (span - each.at) / YEAR)
            axes.plot(_dates(span), fitted, color="C1", linestyle="--", label="Fit to the pilot's results")
        _zoom(axes, _dates(times), values, bars, float(np.median(values)))
        for lab, date, value, own in zip(
            np.array(each.labs)[dated], _dates(times), values, pilot, strict=True
        ):
            if not own and len(times) <= _MOST_LABELS:
                style = {"textcoords": "offset points", "rotation": 90, "fontsize": 6, "ha": "right"}
                axes.annotate(_short(lab), (date, value), (-1, 4), **style).set_in_layout(False)
        axes.set_ylabel(_label("Result", unit))
        _legend(figure, axes)

    stepped = ", corrected for the step" if each.step.any() else ""
    caption = f"Results at {each.point} against date{stepped}, with U (k = 2).{_clipped(bars)}"
    return Plot(caption, draw, name=f"History {each.point}")


def loops_plot(fit: LoopFit, unit: str) -> Plot:
    dated = not any(np.isnan(each.times).any() for each in fit.standards)

    def draw(figure: Any) -> None:
        axes, start = figure.subplots(), 0
        axes.axhline(0, color="#333333", linewidth=0.7)
        for n, each in enumerate(fit.standards):
            places = _dates(each.times) if dated else start + np.arange(len(each.labs))
            start += len(each.labs)
            bars, style = K * each.u_residuals, {"marker": _MARKERS[n % 8], "color": f"C{n}"}
            _bars(axes, places, each.residuals, bars, bars >= 0, _short(each.name), **style)
        if not dated:
            labs = [lab for each in fit.standards for lab in each.labs]
            _name_ticks(axes.xaxis, labs, rotation=60, ha="right", rotation_mode="anchor")
        axes.set_ylabel(_label("Residual", unit))
        _legend(figure, axes)

    caption = (
        f"Residuals of the loops at {fit.point}, with type A and transport terms (k = 2). A laboratory's "
        "only result has none."
    )
    return Plot(caption, draw, name=f"Loops {fit.point}")


def _standards_plot(standards: Sequence[Standard], unit: str) -> Plot:
    across = min(len(standards), _ACROSS)
    down = math.ceil(len(standards) / across)

    def draw(figure: Any) -> None:
        from matplotlib import dates

        for n, each in enumerate(standards):
            axes = figure.add_subplot(down, across, n + 1)
            own, pilot = each.lab_series, each.pilot_series
            axes.plot(_dates(own.times), own.values, "o", markersize=2, color="C0")
            axes.plot(_dates(pilot.times), pilot.values, "s", markersize=2, color="C1")
            if len(own.times):
                span = np.array([min(own.times.min(), each.time), max(own.times.max(), each.time)])
                axes.plot(_dates(span), each.lab_value + each.slope * (span - each.time) / YEAR, color="C0")
            both = [each.lab_value, each.pilot_value]
            axes.plot(_dates(np.full(2, each.time)), both, marker="_", markersize=8, color="#000000")
            axes.set_title(f"{_short(each.name)} ({_short(each.owner)})", fontsize=7.5)
            axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=2, maxticks=5))
            axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))
            axes.tick_params(labelsize=6.5)
        figure.supylabel(_label("Corrected reading", unit), fontsize=8)

    caption = (
        f"The standards at {standards[0].point} against date: the owner's readings and line (blue circles), "
        "the pilot's readings (orange squares), and the difference that is taken (black)."
    )
    return Plot(
        caption, draw, height=2.8 if down == 1 else 1.5 * down, name=f"Standards {standards[0].point}"
    )


def standards_plots(standards: Sequence[Standard], unit: str) -> list[Plot]:
    most = _ACROSS * _DOWN
    return [
        _standards_plot(standards[start : start + most], unit) for start in range(0, len(standards), most)
    ]
