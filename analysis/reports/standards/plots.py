"""The control chart of one point of a standard."""

from typing import Any

import numpy as np

from ...documents.document import Plot
from ...documents.rounding import format_uncertainty
from ...drift.chart import LEAST_BASE, ControlChart
from .track import Track

_GREY = "#777777"


def chart_plot(title: str, track: Track) -> Plot:
    """The results alone, while they are too few for limits."""
    seen, chart, unit = track.seen, track.chart, track.point.unit
    dates = np.array([round(each.time * 1e3) for each in seen]).astype("datetime64[ms]")
    own = np.nan_to_num([each.history.u[0] for each in seen])
    changes = [n for n in range(1, len(seen)) if seen[n].reference != seen[n - 1].reference]

    def draw(figure: Any) -> None:
        ratios = [1.2, 1, 1] if chart else [1]
        panels = figure.subplots(len(ratios), sharex=True, squeeze=False, height_ratios=ratios)[:, 0]
        panels[0].errorbar(dates, [each.value for each in seen], own, fmt="o", markersize=3, elinewidth=0.6)
        panels[0].set_ylabel(f"Result\n({unit})")
        for place in changes:
            panels[0].axvline(dates[place], color=_GREY, linestyle=":", linewidth=0.9)
        if chart:
            panels[0].plot(dates, chart.centre, color=_GREY, linewidth=0.8)
            _draw_limits(panels, dates, chart, unit)
        panels[-1].set_xlabel("Date (UTC)")
        figure.align_ylabels()

    caption = f"{title} at {track.point}: "
    if chart:
        caption += f"{track.state}. σ = {format_uncertainty(chart.sigma)} {unit}, from {chart.base} results."
    else:
        caption += f"no limits, for which a base period of {LEAST_BASE} results is needed."
    caption += " Dotted lines mark a change of reference." * bool(changes)
    return Plot(caption, draw, 3.5 if chart else 1.7, name=f"{title} {track.point}")


def _draw_limits(panels: Any, dates: Any, chart: ControlChart, unit: str) -> None:
    for axes, name, points, limits, beyond in (
        (panels[1], "Residual", chart.residuals, chart.limits, chart.beyond),
        (panels[2], "EWMA", chart.ewma - chart.centre, chart.ewma_limits, chart.ewma_beyond),
    ):
        axes.axhline(0, color=_GREY, linewidth=0.6)
        for sign in (1, -1):
            axes.plot(dates, sign * limits, "--", color="C1", linewidth=0.9)
        axes.plot(dates, points, "o-", color="C0", markersize=3, linewidth=0.6)
        axes.plot(dates[beyond], points[beyond], "o", color="C1", markersize=7, fillstyle="none")
        axes.margins(y=0.12)
        axes.set_ylabel(f"{name}\n({unit})")
    for axes in panels:
        axes.axvspan(dates[0], dates[chart.base - 1], color="C0", alpha=0.07, linewidth=0)
