"""The room during a run, against the campaign's limits."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...config.campaign import Limits
from ..documents.document import Block, Heading, Paragraph, Plot, Table
from ..documents.thinning import extremes
from ..records import Floats, Record
from ..results import Result

_MOST_POINTS = 1200  # of each curve


class RoomQuantity(NamedTuple):
    """How a quantity is shown: its stored value times `scale`, in `unit`."""

    name: str
    label: str
    unit: str
    scale: float
    places: int

    def text(self, stored: float) -> str:
        return f"{stored * self.scale:.{self.places}f}"

    def bounds(self, limits: Limits) -> tuple[float, float]:
        centre, half_width = limits.centre * self.scale, limits.half_width * self.scale
        return centre - half_width, centre + half_width

    def limits_text(self, limits: Limits | None) -> str:
        if limits is None:
            return "none set"
        return f"{limits.centre * self.scale:.9g} ± {limits.half_width * self.scale:.9g}"


ROOM = (
    RoomQuantity("temperature", "Temperature", "°C", 1.0, 2),
    RoomQuantity("humidity", "Relative humidity", "%", 1.0, 1),
    RoomQuantity("pressure", "Pressure", "hPa", 0.01, 1),
)


def outside(values: Floats, limits: Limits) -> int:
    """How many samples break the limits, by the rule of `Limits.hold`."""
    return int(np.count_nonzero(np.abs(values - limits.centre) > limits.half_width * (1 + 1e-12)))


def room_blocks(record: Record, results: Sequence[Result]) -> list[Block]:
    limits = record.setup.campaign.room.limits
    logged = [each for each in ROOM if np.isfinite(getattr(record.room, each.name)).any()]
    rows = [_row(record, each) for each in ROOM if each in logged or each.name in limits]
    blocks: list[Block] = [Heading("Room conditions")]
    if rows:
        header = ["Quantity", "Limits", "Mean", "Lowest", "Highest", "Samples", "Outside limits"]
        blocks.append(Table(header, rows, "The room over the whole run"))
    if not logged:
        return [*blocks, Paragraph("The room was not logged, so its conditions are unconfirmed.")]
    return [*blocks, _plot(record, logged, results)]


def _row(record: Record, quantity: RoomQuantity) -> list[str]:
    values: Floats = getattr(record.room, quantity.name)
    values = values[np.isfinite(values)]
    limits = record.setup.campaign.room.limits.get(quantity.name)
    row = [f"{quantity.label} ({quantity.unit})", quantity.limits_text(limits)]
    if not len(values):
        return [*row, "–", "–", "–", "0", "unconfirmed"]
    row += [quantity.text(float(each)) for each in (values.mean(), values.min(), values.max())]
    return [*row, str(len(values)), str(outside(values, limits) or "none") if limits else "–"]


def _plot(record: Record, logged: Sequence[RoomQuantity], results: Sequence[Result]) -> Plot:
    settings = record.setup.campaign.room

    def dates(times: Any) -> Any:
        return (np.asarray(times) * 1e3).astype("datetime64[ms]")

    def draw(figure: Any) -> None:
        panels = figure.subplots(len(logged), sharex=True, squeeze=False)[:, 0]
        for axes, quantity in zip(panels, logged, strict=True):
            values: Floats = getattr(record.room, quantity.name)
            shown = extremes(values, _MOST_POINTS)
            # Points and no line, which would draw a room across a gap in the log.
            size = 3 if len(shown) < 100 else 1.5
            axes.plot(dates(record.room.time[shown]), values[shown] * quantity.scale, ".", markersize=size)
            if limits := settings.limits.get(quantity.name):
                for bound in quantity.bounds(limits):
                    axes.axhline(bound, color="C1", linestyle="--", linewidth=0.9)
            if results:
                span = [min(each.span[0] for each in results), max(each.span[1] for each in results)]
                axes.axvspan(*dates(span), color="C0", alpha=0.07, linewidth=0)
            axes.margins(y=0.15)
            axes.set_ylabel(f"{quantity.name.capitalize()} ({quantity.unit})")
        panels[-1].set_xlabel("Time (UTC)")
        figure.align_ylabels()

    caption = "The room."
    caption += " Dashed lines are its limits." if any(each.name in settings.limits for each in logged) else ""
    caption += " The results come from the shaded period." if results else ""
    if len(record.room.time) > _MOST_POINTS:
        caption += " Of neighbouring samples, the highest and lowest are drawn."
    return Plot(caption, draw, 0.6 + 1.1 * len(logged))
