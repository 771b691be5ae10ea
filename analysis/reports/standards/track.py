"""One point of one standard through time: its last value, its drift and its control chart."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ....config.history import History
from ....config.quantities import format_quantity
from ....config.tables.reader import format_date
from ...drift.chart import LEAST_BASE, ControlChart, control_chart
from ...drift.common import by_input
from ...drift.fit import DAY, fit_drift
from ...uncertainty.shared import shared_error
from ...uncertainty.uncertain import Uncertain, coverage_factor

State = Literal["out of control", "watch", "no verdict", "in control"]
WORST_FIRST: Sequence[State] = ("out of control", "watch", "no verdict", "in control")
_LEAST_DOF = 9.0
_BLIND = 5.0  # limits that have grown to so many times 3 σ would miss almost anything


class Point(NamedTuple):
    """Results that differ in any of these are of different quantities."""

    unit: str
    meaning: str  # such as "less REF", where the value is not simply the standard's own
    range: str
    level: float
    frequency: float

    @property
    def level_text(self) -> str:
        return format_quantity(self.level, "A" if self.unit.endswith("A/A") else "V", 6)

    def __str__(self) -> str:
        on = f" on the {self.range} range" * bool(self.range)
        at = f"{self.level_text}{on}, {format_quantity(self.frequency, 'Hz', 6)}"
        return f"{at} ({self.meaning})" if self.meaning else at


class Seen(NamedTuple):
    """A point as one run found it on one day, as plain data."""

    time: float
    value: float
    u: float
    U: float
    reference: str | None
    file: str
    status: str  # of the run
    history: History  # of this one result


class Rules(NamedTuple):
    base_until: float | None = None  # UTC seconds; by default the base is the first two thirds of the results
    weight: float = 0.2


@dataclass(frozen=True)
class Track:
    point: Point
    seen: Sequence[Seen]  # in order of time
    slope: Uncertain | None  # for each year
    chart: ControlChart | None
    notes: Sequence[str]

    @property
    def expanded_slope(self) -> float:
        return self.slope.u * coverage_factor(self.slope.dof) if self.slope else math.nan

    @property
    def state(self) -> State:
        if (chart := self.chart) is None:
            return "no verdict"
        if chart.certain.any():
            return "out of control"
        if (chart.beyond | chart.ewma_beyond).any():
            return "watch"
        return "no verdict" if _is_blind(chart) else "in control"

    def to_json(self) -> dict[str, object]:
        results: list[dict[str, object]] = [
            {"date": format_date(each.time), **{k: v for k, v in each._asdict().items() if k != "history"}}
            for each in self.seen
        ]
        last, summary = dict(results[-1]), None
        if chart := self.chart:
            summary = {"base": chart.base, "sigma": chart.sigma, "weight": chart.weight}
            columns = {
                "centre": chart.centre,
                "limit": chart.limits,
                "ewma": chart.ewma,
                "ewma_limit": chart.ewma_limits,
                "signal": chart.beyond | chart.ewma_beyond,
                "certain": chart.certain,
            }
            for place, result in enumerate(results):
                result |= {name: column[place].item() for name, column in columns.items()}
        return {
            **{name: None if each == "" else each for name, each in self.point._asdict().items()},
            "count": len(self.seen),
            "last": last,
            "slope": self.slope and self.slope.value,
            "u_slope": self.slope and self.slope.u,
            "U_slope": self.expanded_slope,
            "state": self.state,
            "chart": summary,
            "notes": list(self.notes),
            "results": results,
        }


def _is_blind(chart: ControlChart) -> bool:
    return bool(chart.limits[-1] > _BLIND * chart.limits[0])


def track(point: Point, seen: Sequence[Seen], history: History, rules: Rules, chance: float) -> Track:
    """`history` joins those of `seen`. `chance` is that of a false alarm."""
    errors, notes = [shared_error(each) for each in history.shared], list[str]()
    slope = _slope(history, errors, notes)
    return Track(point, seen, slope, _chart(history, errors, rules, chance, notes), notes)


def _slope(history: History, errors: Sequence[Uncertain], notes: list[str]) -> Uncertain | None:
    """As `nullpoint drift` finds it, with --birge or --unweighted."""
    if np.ptp(history.times) < DAY / 2:
        return None
    # The u of a few determinations is itself so uncertain that one lucky run would decide the line.
    trusted = len(history) < LEAST_BASE or bool((history.dof >= _LEAST_DOF).all())
    weighted = trusted and not np.isnan(history.u).any()
    try:
        drift = fit_drift(
            history.times,
            history.values,
            history.u if weighted else None,
            dof=history.dof,
            u_common=history.u_common,
            dof_common=history.dof_common,
            shared=errors,
            birge=weighted,
        )
    except ValueError as error:
        notes.append(f"No drift can be fitted: {error}.")
        return None
    notes += drift.warnings
    if history.undivided:
        notes.append("Some results state no type A uncertainty, so what they share with others is unknown.")
    return drift.slope(float(history.times[-1]))


def _chart(
    history: History, errors: Sequence[Uncertain], rules: Rules, chance: float, notes: list[str]
) -> ControlChart | None:
    times, count = history.times, len(history)
    base = max(2 * count // 3, LEAST_BASE)
    if rules.base_until is not None:
        base = int((times <= rules.base_until).sum())
    if not LEAST_BASE <= base <= count:
        if count >= LEAST_BASE:
            notes.append(f"A chart needs {LEAST_BASE} results in its base period, which holds {base}.")
        return None
    chart = control_chart(
        history.values,
        times if times[base - 1] - times[0] >= DAY / 2 else None,  # hours show no drift
        base=base,
        weight=rules.weight,
        u=0.0 if history.undivided else history.u,  # a whole uncertainty says nothing of the scatter
        shared=np.array([column for _, column in by_input(errors)]).T if any(history.shared) else None,
        chance=chance,
    )
    if _is_blind(chart):
        notes.append(
            "The base period is too short for its line to reach the last results; choose a longer one."
        )
    return chart
