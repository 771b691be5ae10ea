"""Learning a converter's response and exponent from a few small steps."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import cholesky_banded, solve_banded
from scipy.optimize import least_squares, nnls

from ...records import Floats, Integers
from .response import Channel, Quickened, Response, Trace

_MOST_TAILS = 3
_APART = 1.5  # the least ratio of one time constant to another
_SLOWEST = 6.0  # tail, in steps
_BETTER = 0.85  # a further tail must shrink the sum of squares to this
_GOOD_FIT = 5e-4
_TAIL_SIZE = 0.1  # a prior, which keeps two lags that are nearly alike from cancelling
_TAIL_DOUBT = 0.02  # the part of the tails that may be missing from the size of a step


class _Search:
    """For the response that makes the power constant within each step. The steps' sizes need not be known.

    It runs over logarithms: of the main time constant, and of each tail's ratio to it.
    """

    def __init__(self, trace: Trace) -> None:
        self._trace, self._scale = trace, float(np.abs(trace.value).max()) * 1e-6
        self.spacing = float(np.median(np.diff(trace.time)))
        self.length = float(trace.time[-1] - trace.time[0]) / len(trace.transfers)
        self._age = trace.middle - trace.time[0]
        self._plain = np.column_stack([np.eye(len(trace.transfers))[trace.owner], self._age / self.length])
        self._factor = np.array([np.ones(len(self._age)), np.zeros(len(self._age))])

    def solve(self, logs: Floats) -> tuple[Response, Floats, Floats]:
        """Also gives the residuals in parts in 1e6: as they are, and whitened."""
        main, *tails = np.exp(np.append(logs[0], logs[0] + logs[1:])).tolist()
        quick = Quickened(self._trace, main)
        # The power is fitted to the lags that follow it, since those are nearly free of its noise.
        columns = [quick.power - quick.ahead_of(seconds) for seconds in tails] + [quick.power]
        *lags, power = [(each - quick.power.mean()) / self._scale for each in columns]
        design = np.column_stack([*lags, self._plain, *(np.exp(-self._age / seconds) for seconds in tails)])
        white = solve_banded((1, 0), self._factor, np.column_stack([design, power]), check_finite=False)
        white = np.vstack([white, np.eye(len(tails), len(white.T)) / _TAIL_SIZE])
        terms = np.linalg.lstsq(white[:, :-1], white[:, -1], rcond=None)[0]
        sizes = terms[: len(tails)] / (1 - terms[: len(tails)].sum())
        response = Response(main, tuple(zip(sizes.tolist(), tails, strict=True)))
        return response, power - design @ terms, white[:, -1] - white[:, :-1] @ terms

    def refine(self, starts: Sequence[Floats]) -> tuple[Floats, float]:
        def misses(logs: Floats) -> Floats:
            return self.solve(logs)[2]

        start = min(starts, key=lambda logs: float(np.sum(misses(logs) ** 2)))
        tails = len(start) - 1
        lower = np.log([self.spacing / 10] + [_APART] * tails)
        upper = np.log([2 * self.length] + [self._widest(start)] * tails)
        found = least_squares(
            misses, np.clip(start, lower, upper), bounds=(lower, upper), ftol=2e-3, xtol=1e-7, max_nfev=15
        )
        return found.x, found.cost

    def _widest(self, logs: Floats) -> float:
        """The steps cannot tell a slower tail from a smaller one that is as slow as this."""
        return max(_SLOWEST * self.length / math.exp(logs[0]), 4.0)

    def with_a_tail_more(self, logs: Floats) -> tuple[Floats, float]:
        ratios = np.geomspace(1.2 * _APART, 0.8 * self._widest(logs), 5)
        return self.refine([np.append(logs, math.log(ratio)) for ratio in ratios])

    def weigh(self, logs: Floats) -> None:
        """From now on, allow for the noise that this fit leaves: of source, meter and timing."""
        response, left, _ = self.solve(logs)
        trace, kept = self._trace, np.flatnonzero(self._trace.within)
        lead = -1 / np.expm1(-np.diff(trace.time)[kept] / response.time_constant)
        neighbours = np.append(np.diff(kept) == 1, False)
        bands = [np.array([np.ones(len(kept)), np.zeros(len(kept))])]
        for each in (np.ones(len(trace.time)), (trace.slope(response.time_constant) * 1e3) ** 2):
            own = each[kept] * (1 - lead) ** 2 + each[kept + 1] * lead**2
            bands.append(np.array([own, each[kept + 1] * lead * (1 - np.roll(lead, -1)) * neighbours]))
        products = np.concatenate([left**2, left * np.roll(left, -1) * neighbours])
        design, band = np.column_stack([each.ravel() for each in bands]), bands[0]
        for _ in range(4):
            weights = np.tile(1 / band[0], 2)
            band = np.tensordot(nnls(design * weights[:, None], products * weights)[0], np.array(bands), 1)
            band[0] += 0.05 * np.median(band[0]) + 1e-6  # no source is quite without noise
        self._factor = np.asarray(cholesky_banded(band, lower=True))


def learn_response(trace: Trace) -> Response:
    search = _Search(trace)
    logs, _ = search.refine([np.log([each]) for each in np.geomspace(search.spacing / 8, search.length, 8)])
    rough, _ = search.with_a_tail_more(logs)
    search.weigh(rough)
    logs, cost = search.refine([logs])
    while len(logs) <= _MOST_TAILS:
        longer, less = search.with_a_tail_more(logs)
        if less > _BETTER * cost or (np.diff(np.sort(longer[1:])) < math.log(_APART)).any():
            break
        logs, cost = longer, less
    response, left, _ = search.solve(logs)
    # What is left soon after the steps, beyond the noise that is there all the time.
    squares = (left * 1e-6) ** 2
    reach = min(max(2 * response.time_constant, 4 * search.spacing), search.length / 3)
    soon = trace.middle - trace.middle[np.searchsorted(trace.owner, trace.owner)] < reach
    noise = float(squares[~soon].mean())
    missed = math.sqrt(max(float(squares[soon].mean()) - 2 * noise, 0.0) + noise / int(soon.sum()))
    steps = np.diff(trace.means(response.power(trace))) / np.abs(trace.value).max()
    return response._replace(misfit=missed / max(math.sqrt(float(steps @ steps) / len(steps)), 1e-12))


def learn_responses(traces: Sequence[Trace]) -> tuple[list[Response], float]:
    """Also gives the time to leave unused after a transfer, where the lags cannot describe the outputs."""
    spacing = float(np.median(np.diff(traces[0].time)))
    first = max(float(np.max(trace.time[trace.first] - trace.transfers)) for trace in traces)
    fewest = min(int(np.bincount(trace.step).min()) for trace in traces)
    best, blind = [learn_response(trace) for trace in traces], 0.0
    for readings in (1, 2, 4, 8, 16):
        worst = max(response.misfit for response in best)
        if worst < _GOOD_FIT or fewest - readings < max(4, readings):
            break
        seconds = first + (readings - 0.5) * spacing
        later = [learn_response(trace.after(seconds)) for trace in traces]
        if max(response.misfit for response in later) < worst / 3:
            best, blind = later, seconds
    return best, blind


def learn_exponent(trace: Trace, response: Response, settings: Floats, states: Integers) -> Channel:
    """From dc steps at two settings, among ac steps at one. The first step is left out.

    The steps are as long as those that measure, so whatever the response gets wrong about the size of such
    a step is in this exponent too, and divides out.
    """
    logs = np.log(np.abs(response.power(trace)))
    means, dc = trace.means(logs), states != 0
    ages = trace.means(trace.middle - trace.time[0])
    design = np.column_stack([np.where(dc, np.log(np.abs(settings)), 0), dc, ~dc, ages])[1:]
    inverse = np.linalg.pinv(design)
    terms = inverse @ means[1:]
    within = float(np.var(logs - means[trace.owner]) / np.bincount(trace.owner)[1:].mean())
    between = float(np.sum((means[1:] - design @ terms) ** 2) / (len(design) - len(terms)))
    noise = math.sqrt(max(within, between)) * float(np.linalg.norm(inverse[0]))
    doubt = math.hypot(response.misfit, _TAIL_DOUBT * sum(size for size, _ in response.tails))
    return Channel(response, float(terms[0]), math.hypot(noise, terms[0] * doubt))


def rough_time_constant(times: Floats, values: Floats) -> float:
    """From one step: how fast the output moves, against how far it has still to go."""
    middles = (values[1:] + values[:-1]) / 2
    away = middles - middles.mean()
    rate = -float(away @ (np.diff(values) / np.diff(times)))
    return float(away @ away) / rate if rate > 0 else 0.0
