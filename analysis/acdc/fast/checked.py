"""One point's fit, as a function of the transients that it shares with the other points."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular

from ...records import Floats
from .fit import Estimate, Fit, KnownNoise, upper_triangle
from .rows import MICRO, Intervals, Rows
from .transients import COUNT, STATE_SIZES, History, dip_terms, load_steps, reversal_squares, transient_terms

_ANY_SIZE = 30.0  # µV/V; while the noise is learnt, a transient of the state may be this large
# Of the target: no interval is taken to be quieter. On a very quiet bench, slow transients would otherwise be
# fitted to the last small faults of the other terms, and extrapolated.
_QUIETEST = 0.25
_TAKEN_AS_KNOWN = 1e3
_MOST_DOF = 60.0  # that one point's noise is worth at another frequency
_ALIKE, _OTHER_DIPS = (
    0.05,
    100.0,
)  # readings that differ by more have so many times the usual doubt in the dips
_OTHER_DELAY = 0.3  # s; and their apertures may lie so much further apart
_ROOM = 110.0  # s; the drift may turn this often, if the steps are well shorter
_MOST_TURNS = 60
_DRIFT = 1000.0  # µV/V; so wide that it only keeps the fit well posed
# s; the time constants with which a proof or a trim before a run fades
_BEFORE = np.array([2.5**power for power in range(1, 6)], np.float64)


class Evidence(NamedTuple):
    """What some points have shown of the transients θ, and of the noise."""

    rows: Floats  # [R | z], where R·θ − z is noise of unit variance
    noise: KnownNoise | None = None
    spacing: float = 0.0  # of the readings that this noise was learnt from

    @classmethod
    def none(cls) -> "Evidence":
        return cls(np.zeros((COUNT, COUNT + 1)))

    @classmethod
    def from_note(cls, data: Mapping[str, Any]) -> "Evidence":
        """For the running result, from a part of a run: transients that are taken as known, and the noise."""
        rows = np.column_stack([np.eye(COUNT), data["transients"]]) * _TAKEN_AS_KNOWN
        return cls(rows, KnownNoise(*data["noise"]), data["spacing"])

    def plus(self, other: "Evidence") -> "Evidence":
        rows = upper_triangle(np.vstack([self.rows, other.rows]))[:-1]
        return (self if self.noise else other)._replace(rows=rows)


class Checked(NamedTuple):
    estimate: Estimate  # for the transients `assumed`
    assumed: Floats
    leak: Floats  # what a unit of each transient adds to the value, as a plain ratio
    evidence: Evidence  # of this point alone


def fit_checked(
    runs: Sequence[Intervals],
    histories: Sequence[History],
    warming: NDArray[np.bool_],
    delay: tuple[float, float],
    before: Evidence,
    drift_order: int | None,
    target: float,
) -> Checked:
    """The noise is learnt with the transients as free as the points `before` have left them.

    `warming` marks the steps of the warm-up. They have a difference and a reversal error of their own.
    """
    # Ripple may call for longer readings, which have another noise and see the dips otherwise.
    spacing = float(np.median(np.diff(runs[0].trace.time)))
    alike = not before.spacing or abs(spacing / before.spacing - 1) < _ALIKE
    parts, terms = list[Rows](), list[Floats]()
    marks = np.split(warming, np.cumsum([len(run.run.states) for run in runs[:-1]], dtype=np.int64))
    each_run = zip(runs, histories, marks, reversal_squares(runs), _drifts(runs, drift_order), strict=True)
    for run, history, early, square, drift in each_run:
        load = load_steps(run)
        own: list[Floats] = [] if alike else [*dip_terms(run, _OTHER_DIPS), load.slope * _OTHER_DELAY]
        if warming.any():
            own += [
                np.where(early[run.trace.owner], each * _DRIFT, 0.0) for each in (run.states == 0, run.states)
            ]
        part = run.rows(own + drift, _BEFORE)
        # Meters that cannot be started together are read one after the other.
        later = float(np.mean(run.trace.time - run.run.traces[0].time))
        parts.append(part._replace(changes=part.changes - np.diff(load.slope) * (delay[0] - later)))
        terms.append(np.diff(transient_terms(run, history, load, delay[1], square), axis=0))
    free = 2 + (1 if drift_order is None else drift_order)  # with the reversal error and the difference
    widths = np.append(np.maximum(_ANY_SIZE / STATE_SIZES, 1), np.ones(COUNT - len(STATE_SIZES)))
    known = upper_triangle(np.vstack([before.rows, np.eye(COUNT, COUNT + 1) / widths[:, None]]))[:-1]
    spread = np.asarray(solve_triangular(known[:, :-1], np.eye(COUNT)))
    centre = spread @ known[:, -1]
    loose = [
        part._replace(changes=part.changes - each @ centre, shared=np.hstack([each @ spread, part.shared]))
        for part, each in zip(parts, terms, strict=True)
    ]
    quietest = (_QUIETEST * min(target * MICRO, 0.2)) ** 2
    wide, noise = Fit(loose, free, quietest), before.noise if alike else None
    variances, solution, information = wide.learn_noise(noise and np.array(noise.variances), noise)

    def given(transients: Floats) -> Fit:
        less = [
            part._replace(changes=part.changes - each @ transients)
            for part, each in zip(parts, terms, strict=True)
        ]
        return Fit(less, free)

    fit = given(assumed := centre + spread @ solution.sizes[:COUNT])
    if len(variances) < 4 and fit.transfers_scatter(first := fit.solve(variances)):
        variances, solution, information = wide.learn_noise(np.append(variances, first.u**2), noise)
        fit = given(assumed := centre + spread @ solution.sizes[:COUNT])
    rows = Fit(parts, free).evidence(variances, np.vstack(terms))
    dofs = np.minimum(2 * variances**2 / np.diag(np.linalg.inv(information)), _MOST_DOF)
    return Checked(
        fit.summary(variances, fit.solve(variances), information),
        assumed,
        rows[0, 1:-1] / rows[0, 0] / MICRO,
        Evidence(
            rows[1:, 1:], KnownNoise(variances.tolist(), np.where(dofs > 2, dofs, 0.0).tolist()), spacing
        ),
    )


def _drifts(runs: Sequence[Intervals], order: int | None) -> Iterator[list[Floats]]:
    """The terms of each run. By default the drift is any curve that is slow beside the steps."""
    spans = [float(np.ptp(run.trace.middle)) for run in runs]
    longest = max(float(run.lengths.max()) for run in runs)
    turns = min(int(sum(spans) / max(_ROOM, 2.5 * longest)), _MOST_TURNS)
    began, ended = runs[0].trace.time[0], runs[-1].trace.time[-1]
    for run, before in zip(runs, np.cumsum([0.0, *spans]), strict=False):
        if order is None:
            part = (run.trace.middle - run.trace.middle[0] + before) / sum(spans)
            yield [*(np.cos(math.pi * (n + 1) * part) * _DRIFT for n in range(turns)), part**2 * _DRIFT, part]
        else:
            yield [((run.trace.middle - began) / (ended - began)) ** (n + 1) for n in range(order)]
