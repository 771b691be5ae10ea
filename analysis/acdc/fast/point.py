"""One frequency of the fast protocol. A determination is a dc step and the ac step after it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ....config.acdc.measure import AcDcMeasure
from ....config.recipe import Recipe
from ...records import Event, Floats, Integers, Record
from ...results import Determination
from ..points import Difference, Pair
from .checked import Checked, Evidence, fit_checked
from .fit import Estimate, Problem
from .reading import Learnt, runs_of
from .rows import MICRO, Intervals

_SPIKE = 8.0  # robust standard deviations; noise alone all but never goes so far
_WARMING = "made in the warm-up, so it shows only the settling"
_ONE_POLARITY = "the other polarity has no determination that counts"
_SLOW_REVERSAL = 5e-6  # a reversal error that longer steps change by more than this had not settled


@dataclass(frozen=True)
class Fitted:
    """All the determinations of a point, fitted together."""

    notes: Sequence[Event]
    reasons: Sequence[str | None]  # why each is left out of the fit
    times: Floats  # UTC seconds of the transfer in each one's middle
    began: Floats  # UTC seconds of each one's first step
    polarities: Sequence[str]
    runs: Sequence[Intervals]
    estimate: Estimate | None  # None if too few count
    checked: Checked | None  # None also if short steps are taken as settled

    @property
    def frequency(self) -> float:
        return self.notes[0].data["frequency"]

    @property
    def kept(self) -> list[int]:
        return [place for place, reason in enumerate(self.reasons) if reason is None]

    @property
    def counted(self) -> list[int]:
        """Those that give the value, which takes both polarities."""
        warm = [place for place in self.kept if not self.notes[place].data.get("warming")]
        return warm if len({self.polarities[place] for place in warm}) > 1 else []

    @property
    def watched(self) -> bool:
        """Whether it has long steps, made to see how the bench settles."""
        return any(self.notes[place].data.get("watching") for place in self.kept)

    @property
    def step_time(self) -> float:
        """That of the steps which took most of the time."""
        return _most_of_the_time(np.concatenate([run.lengths for run in self.runs]))

    @property
    def counted_step_time(self) -> float:
        """The same, of those that give the value."""
        halves = [self.notes[place].data["seconds"] / 2 for place in self.counted]
        return _most_of_the_time(np.array(halves)) if halves else self.step_time

    @property
    def _counts(self) -> NDArray[np.bool_]:
        """For each step of the runs."""
        return np.repeat(np.isin(self.kept, self.counted), 2)

    def late_reversal(self) -> Pair:
        """From the last third of its longest steps."""
        late = 2 / 3 * self.step_time
        states, times, levels = _step_levels(self.runs, self._counts, late)
        if not (1 in states and -1 in states):
            return math.nan, math.nan
        reference, test = _dc_terms(states, times, levels)[1][0].tolist()
        return reference, test

    def difference(
        self, shift: float = 0.0, u_settling: float = 0.0, reversal: Pair = (math.nan, math.nan)
    ) -> Difference:
        """`shift` is added to the estimate. `reversal` is the settled one, if longer steps have shown it."""
        estimate, counted, nothing = self.estimate, self.counted, math.nan
        times, values = self.times.tolist(), np.full(len(self.notes), nothing)

        def listed() -> list[Determination]:
            reasons = [
                why or (_WARMING if note.data.get("warming") else None if counted else _ONE_POLARITY)
                for why, note in zip(self.reasons, self.notes, strict=True)
            ]
            each = zip(self.notes, times, values.tolist(), reasons, strict=True)
            return [Determination(note.data["number"], time, value, why) for note, time, value, why in each]

        if estimate is None or not counted:
            span = times[0], times[-1]
            return Difference(self.frequency, 0.0, nothing, nothing, nothing, 0, times[0], span, listed())
        steps, weights = (
            each[self._counts].reshape(-1, 2) for each in (estimate.step_values, estimate.step_weights)
        )
        states, middles, levels = _step_levels(self.runs, self._counts)
        design, terms = _dc_terms(states, middles, levels)
        mismatches = (levels[:, 1] - design @ terms[:, 1])[states == 0]
        reference, test = np.where(np.abs(reversal - terms[0]) > _SLOW_REVERSAL, reversal, terms[0]).tolist()
        # Logarithms give the geometric mean of the polarities, and δ is defined on the arithmetic one.
        shift += (reference**2 - test**2) / 8
        values[counted] = np.average(steps, axis=1, weights=weights) + shift
        return Difference(
            self.frequency,
            0.0,
            estimate.value + shift,
            estimate.u,
            estimate.dof,
            count=len(counted),
            time=float(self.times[counted].mean()),
            span=(float(self.began[counted[0]]), self.notes[counted[-1]].time),
            determinations=listed(),
            # The fit has allowed for the mismatch. The difference itself is seen by the reference alone.
            sensitivities=(-(estimate.value + shift) / self.runs[0].pairs[0][1].exponent, 0.0),
            reversal=(reference, test),
            mismatch=float(np.average(mismatches, weights=weights.sum(axis=1))),
            u_settling=u_settling,
        )


def fit_point(
    record: Record,
    measure: AcDcMeasure,
    notes: Sequence[Event],
    learnt: Learnt,
    recipe: Recipe,
    before: Evidence | None,
) -> Fitted:
    """`before` is what earlier points have shown. With None, short steps are taken as settled."""
    steps: list[list[int]] = [note.data["steps"] for note in notes]
    reasons: list[str | None] = [n.data["rejected"] or recipe.excluded.get(n.data["number"]) for n in notes]
    rows = [np.array(each) - record.steps.number[0] for each in steps]
    began, times = (record.steps.time[[each[end] for each in rows]] for end in (0, -1))
    polarities = [str(record.steps.state[each[0]]) for each in rows]
    spikes = max(len(notes) // 4, len(notes) > 2)  # more of them than this are the bench's noise
    while True:
        kept = [place for place, reason in enumerate(reasons) if reason is None]
        if len({polarities[place] for place in kept}) < 2:
            reasons = [reason or _ONE_POLARITY for reason in reasons]
            return Fitted(notes, reasons, times, began, polarities, [], None, None)
        runs, histories = runs_of(record, measure, [steps[place] for place in kept], learnt, recipe)
        seen, checked = [Intervals(run, learnt.channels) for run in runs], None
        if before is None:
            order = 1 if recipe.drift_order is None else recipe.drift_order
            estimate = Problem(runs, learnt.channels, order).estimate()
        else:
            warming = np.repeat([bool(notes[place].data.get("warming")) for place in kept], 2)
            checked = fit_checked(
                seen, histories, warming, learnt.delay, before, recipe.drift_order, measure.target or 0.0
            )
            estimate = checked.estimate
        distances = estimate.step_outliers.reshape(-1, 2).max(axis=1)
        # A large spike pulls the fit towards itself, so only the worst go in each round.
        bar = max(_SPIKE, float(distances.max()) / 2)
        worst = [n for n in np.argsort(-distances)[:spikes].tolist() if distances[n] >= bar]
        if not worst:
            return Fitted(notes, reasons, times, began, polarities, seen, estimate, checked)
        spikes -= len(worst)
        for n in worst:
            reasons[kept[n]] = f"a reading is {distances[n]:.0f} standard deviations from the fit"


def _most_of_the_time(lengths: Floats) -> float:
    lengths = np.sort(lengths)
    return float(lengths[np.searchsorted(np.cumsum(lengths), lengths.sum() / 2)])


def _step_levels(
    runs: Sequence[Intervals], used: NDArray[np.bool_], after: float = 0.0
) -> tuple[Integers, Floats, Floats]:
    """Each step's state, time and two inputs, from so long into it. A step that ends sooner is left out."""
    tables: list[Floats] = []
    firsts = np.cumsum([0, *(len(run.run.states) for run in runs)])
    for run, first in zip(runs, firsts, strict=False):
        late = (run.since > after) & used[first + run.trace.owner]
        counts = np.bincount(run.trace.owner[late])
        columns = (run.states, run.trace.middle, *(each / MICRO for each in run.inputs))
        sums = np.column_stack([np.bincount(run.trace.owner[late], each[late]) for each in columns])
        tables.append(sums[counts > 0] / counts[counts > 0, None])
    table = np.vstack(tables)
    return table[:, 0].round().astype(np.int64), table[:, 1], table[:, 2:]


def _dc_terms(states: Integers, times: Floats, levels: Floats) -> tuple[Floats, Floats]:
    """A design for all steps, and for each converter its terms from the dc ones: the reversal error first."""
    dc = states != 0
    design = np.column_stack([states / 2, np.ones(len(states)), times - times.mean()])
    if dc.sum() < 3:
        design = design[:, :2]
    return design, np.asarray(np.linalg.lstsq(design[dc], levels[dc], rcond=None)[0], float)
