"""The house style of every plot, and its way to SVG."""

import io
import re
import threading
import warnings
from typing import Any

from .document import Plot

WIDTH = 6.7  # inches: the text width of an A4 page
# Okabe and Ito's colours, which colour-blind readers can tell apart. A plot names them "C0", "C1"...
_COLOURS = ["#0b5394", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7a5195", "#555555"]
_STYLE = {
    "font.family": ["DejaVu Sans", "sans-serif"],
    "font.size": 8,
    "text.parse_math": False,  # a "$" in a name is a dollar sign
    "axes.prop_cycle": f"cycler(color={_COLOURS})",
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.linewidth": 0.6,
    "axes.edgecolor": "#444444",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,  # an offset in a corner is easily missed
    "grid.color": "#e3e3e3",
    "grid.linewidth": 0.5,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "errorbar.capsize": 2,
    "legend.fontsize": 7.5,
    "legend.edgecolor": "#cccccc",
    "legend.fancybox": False,
    "date.converter": "concise",
    "svg.fonttype": "none",
    "svg.image_inline": True,
}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# matplotlib's settings belong to the process, and are borrowed for one plot at a time.
_settings = threading.Lock()


def _without_mathtext(formatter: Any, plain: bool) -> Any:
    """Logarithmic axes write their labels as mathtext, which is switched off; spell them in Unicode."""

    def spell(label: str) -> str:
        label = re.sub(r"\$\\mathdefault\{(.*)\}\$", r"\1", label).replace(r"\times", "×")
        return re.sub(r"\^\{(.*?)\}", lambda power: power[1].translate(_SUPERSCRIPTS), label)

    written = formatter.format_ticks

    def format_ticks(values: Any) -> list[str]:
        labels = written(values)
        if plain:
            return [label and f"{value:g}" for label, value in zip(labels, values, strict=True)]
        return [spell(label) for label in labels]

    return format_ticks


def _saved(plot: Plot, number: int, mark: str, **how: Any) -> bytes:
    from matplotlib import style, ticker
    from matplotlib.figure import Figure

    styles: Any = ["default", {**_STYLE, "svg.hashsalt": f"plot{number}"}]
    content = io.BytesIO()
    with _settings, style.context(styles), warnings.catch_warnings():
        # The text stays text, so the viewer's fonts draw what matplotlib's own lack.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure: Any = Figure(figsize=(WIDTH, plot.height), layout="constrained")
        plot.draw(figure)
        if mark:
            figure.suptitle(mark, color="#b00020", x=0.01, ha="left")
        for axis in [axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)]:
            for formatter in (axis.get_major_formatter(), axis.get_minor_formatter()):
                if isinstance(formatter, ticker.LogFormatterMathtext):
                    low, high = sorted(axis.get_view_interval())
                    formatter.format_ticks = _without_mathtext(formatter, low >= 1e-3 and high < 1e4)
        figure.savefig(content, **how)
    return content.getvalue()


def plot_svg(plot: Plot, number: int = 0, mark: str = "") -> str:
    """One `<svg>` element. `number` keeps its identifiers apart from those of the page's other plots."""
    metadata = dict.fromkeys(["Creator", "Date", "Format", "Type"])
    svg = _saved(plot, number, mark, format="svg", dpi=200, metadata=metadata, transparent=True).decode()
    return _NOT_XML.sub("\ufffd", svg[svg.index("<svg") :])


def plot_png(plot: Plot, mark: str = "") -> bytes:
    """`mark` is written above the plot, so that it cannot be parted from it."""
    return _saved(plot, 0, mark, format="png", dpi=300, metadata={"Software": None})
