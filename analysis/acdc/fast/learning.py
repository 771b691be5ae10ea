"""Learning a converter's response and exponent from a few small steps."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky_banded, solve_banded
from scipy.optimize import least_squares, minimize_scalar, nnls

from ...records import Floats, Integers
from .fit import upper_triangle
from .response import Channel, Quickened, Response, Trace, accumulated

_APART = 2.0  # the ratio of each time constant to the one before
_SLOWEST = 6.0  # tail, in steps
_DISTINCT = 5.0
_MOST_TAILS = 9
_TAIL_SIZE = 0.02  # a prior, which keeps lags that are nearly alike from cancelling
_OF_THE_STATE = 200.0  # parts in 1e6: the same, for what follows the state and not the level
_WIDE = 1e6
_TAIL_DOUBT = 0.005  # the part of the tails that may be missing from the size of a step
_TOO_SOON = 10.0  # parts in 1e6 that a lag quicker than the readings may leave in the first of them
_ANY_DELAY = 0.4  # s, before it is seen
_DELAY_DOUBT = 0.03, 0.1  # s, and a part of the delay: a bead is not quite one
_FEWEST = 5  # readings left in a step


class _Found(NamedTuple):
    response: Response
    left: Floats  # the residuals, in parts in 1e6
    cost: float
    first: float  # how far the first interval of a step lies from the rest, less its own doubt
    spare: float  # the part of the noise that is left in the residuals


class _Search:
    """For the response that makes the power constant within each step. The steps' sizes need not be known.

    The tails are a bank of lags, so only the main time constant is searched for. A source's load step or a
    slow reversal error is alike in all steps of a state, and is fitted apart so that it passes for no tail.
    """

    def __init__(self, trace: Trace, states: Integers) -> None:
        self._trace, self._scale = trace, float(np.abs(trace.value).max()) * 1e-6
        self.spacing = float(np.median(np.diff(trace.time)))
        self.length = float(trace.time[-1] - trace.time[0]) / len(trace.transfers)
        age, since = (trace.middle - trace.time[0]) / self.length, trace.middle - trace.transfers[trace.owner]
        ac, first = (states == 0)[trace.owner], np.diff(trace.owner, prepend=-1) > 0
        times = np.geomspace(max(2.0, 2 * self.spacing), self.length, 6)
        # Such a lag starts each step from where the last one left it, and acts in proportion to the level.
        lengths, goals = np.diff(trace.transfers, prepend=trace.transfers[0]), (states == 0) * 1.0
        levels = trace.value[np.append(trace.first[1:], 0) - 1] * 1e-6 / self._scale
        columns = list[Floats]()
        for seconds in times:
            left = accumulated(np.exp(-lengths / seconds), np.diff(goals, prepend=0.0)) * levels
            columns += [
                each * left[trace.owner] * np.exp(-since / seconds) * _OF_THE_STATE for each in (ac, ~ac)
            ]
        columns += [(trace.owner == 0) * np.exp(-since / seconds) * _OF_THE_STATE for seconds in times[-3:]]
        # The drift, and what earlier steps have left in the tails.
        free = [*np.eye(len(trace.transfers))[:, trace.owner], age, age**2, age**3]
        free += [np.exp(-age / each) for each in (0.5, 1.5)]
        jumps = np.diff(trace.value[np.append(trace.first[1:], 0) - 1], prepend=math.nan) / self._scale / 1e4
        free += [first * (trace.owner == 0), first * np.nan_to_num(jumps)[trace.owner], first * ac, first]
        self._plain = np.column_stack([*columns, *(each * _WIDE for each in free)])
        self._factor = np.array([np.ones(len(age)), np.zeros(len(age))])

    def solve(self, main: float, ratios: Floats) -> _Found:
        quick, tails = Quickened(self._trace, main), (main * ratios).tolist()
        # The power is fitted to the lags that follow it, since those are nearly free of its noise.
        columns = [quick.power - quick.ahead_of(seconds) for seconds in tails] + [quick.power]
        *lags, power = [(each - quick.power.mean()) / self._scale for each in columns]
        # A tail that is near the main lag differs little from a change of it, which is the likelier.
        likely = _TAIL_SIZE * np.minimum((ratios / _DISTINCT) ** 3, 1.0)
        design = np.column_stack(
            [*(each * size for each, size in zip(lags, likely, strict=True)), self._plain]
        )
        white = solve_banded((1, 0), self._factor, np.column_stack([design, power]), check_finite=False)
        whole = upper_triangle(np.vstack([white, np.eye(len(design.T), len(white.T))]))
        inverse = np.asarray(np.linalg.inv(whole[:-1, :-1]), float)
        terms = inverse @ whole[:-1, -1]
        shares = terms[: len(tails)] * likely
        response = Response(main, tuple(zip((shares / (1 - shares.sum())).tolist(), tails, strict=True)))
        first = (abs(terms[-1] + terms[-2] / 2) - 3 * np.linalg.norm(inverse[-1] + inverse[-2] / 2)) * _WIDE
        fitted = len(terms) - float(np.sum(inverse**2))
        spare = max(1 - fitted / len(power), 0.2)
        return _Found(response, power - design @ terms, float(whole[-1, -1] ** 2), float(first), spare)

    def ratios(self, main: float) -> Floats:
        count = math.log(_SLOWEST * self.length / main, _APART)
        slowest = math.pow(_APART, max(count, 2))
        return np.geomspace(_APART, slowest, min(max(round(count), 2), _MOST_TAILS))

    def refine(self, main: float, reach: float) -> _Found:
        """Within a factor of `reach`."""
        ratios, span = self.ratios(main), math.log(reach)
        found = minimize_scalar(
            lambda log: self.solve(main * math.exp(log), ratios).cost,
            bounds=(-span, span),
            options={"xatol": 1e-5 * reach},
        )
        return self.solve(main * math.exp(found.x), ratios)

    def weigh(self, found: _Found) -> Floats:
        """From now on, allow for the noise that this fit leaves: of source, meter and timing. Gives it."""
        trace, kept = self._trace, np.flatnonzero(self._trace.within)
        main, left = found.response.time_constant, found.left / math.sqrt(found.spare)
        lead = -1 / np.expm1(-np.diff(trace.time)[kept] / main)
        neighbours = np.append(np.diff(kept) == 1, False)
        bands = [np.array([np.ones(len(kept)), np.zeros(len(kept))])]
        for each in (np.ones(len(trace.time)), (trace.slope(main) * 1e3) ** 2):
            own = each[kept] * (1 - lead) ** 2 + each[kept + 1] * lead**2
            bands.append(np.array([own, each[kept + 1] * lead * (1 - np.roll(lead, -1)) * neighbours]))
        products = np.concatenate([left**2, left * np.roll(left, -1) * neighbours])
        design, band = np.column_stack([each.ravel() for each in bands]), bands[0]
        for _ in range(4):
            weights = np.tile(1 / band[0], 2)
            band = np.tensordot(nnls(design * weights[:, None], products * weights)[0], np.array(bands), 1)
            band[0] += 0.05 * np.median(band[0]) + 1e-6  # no source is quite without noise
        self._factor = np.asarray(cholesky_banded(band, lower=True))
        return band[0]


def _learn_response(trace: Trace, states: Integers, guess: float | None) -> tuple[Response, bool]:
    """Also gives whether the first reading of a step comes too soon for these lags to describe it."""
    search = _Search(trace, states)
    if guess is None:
        tries = np.geomspace(search.spacing / 8, search.length / 2, 14).tolist()
        guess = min(tries, key=lambda main: search.solve(main, np.empty(0)).cost)
    found = search.refine(guess, 1.5)
    noise = search.weigh(found)
    response, left, _, first, _ = search.refine(found.response.time_constant, 1.1)
    # What is left soon after the steps, beyond the noise, and what that noise could hide.
    reach = min(max(2 * response.time_constant, 4 * search.spacing), search.length / 3)
    soon = trace.middle - trace.middle[np.searchsorted(trace.owner, trace.owner)] < reach
    missed = max(float(np.mean((left**2 - 2 * noise)[soon])), 0.0) + float(noise[soon].mean() / soon.sum())
    steps = np.diff(trace.means(response.power(trace))) / np.abs(trace.value).max() * 1e6
    misfit = math.sqrt(missed / max(float(steps @ steps) / len(steps), 1e-12))
    return response._replace(misfit=misfit), first > _TOO_SOON


def learn_responses(traces: Sequence[Trace], states: Integers) -> tuple[list[Response], float]:
    """Also gives the time to leave unused after a transfer, where the lags cannot describe the outputs."""
    spacing = float(np.median(np.diff(traces[0].time)))
    first = max(float(np.max(trace.time[trace.first] - trace.transfers)) for trace in traces)
    fewest = min(int(np.bincount(trace.step).min()) for trace in traces)
    found, blind = [_learn_response(trace, states, None) for trace in traces], 0.0
    for readings in (1, 2, 3, 4, 6, 8, 12, 16):
        if not any(too_soon for _, too_soon in found) or fewest - readings < max(_FEWEST, readings):
            break
        blind = first + (readings - 0.5) * spacing
        found = [
            _learn_response(trace.after(blind), states, response.time_constant)
            for trace, (response, _) in zip(traces, found, strict=True)
        ]
    return [response for response, _ in found], blind


def learn_exponent(trace: Trace, response: Response, settings: Floats, states: Integers) -> Channel:
    """From dc steps at two settings, among ac steps at one. The first step is left out.

    A tail that is too slow for these steps to show is missing from this exponent, and so divides out.
    """
    logs = np.log(np.abs(response.power(trace)))
    means, dc = trace.means(logs), states != 0
    ages = trace.means(trace.middle - trace.time[0])
    design = np.column_stack([np.where(dc, np.log(np.abs(settings)), 0), dc, ~dc, ages])[1:]
    inverse = np.linalg.pinv(design)
    terms = inverse @ means[1:]
    # From second differences: a load step or a slow reversal error is alike in like steps, and is no noise.
    scatter = 1.4826 * float(np.median(np.abs(np.diff(logs, 2)))) / math.sqrt(6)
    within = scatter**2 / float(np.bincount(trace.owner)[1:].mean())
    between = float(np.sum((means[1:] - design @ terms) ** 2) / (len(design) - len(terms)))
    noise = math.sqrt(max(within, between)) * float(np.linalg.norm(inverse[0]))
    doubt = math.hypot(response.misfit, _TAIL_DOUBT * sum(size for size, _ in response.tails))
    return Channel(response, float(terms[0]), math.hypot(noise, terms[0] * doubt))


def learn_delay(traces: Sequence[Trace], channels: Sequence[Channel]) -> tuple[float, float]:
    """How much later the test converter's readings follow the input than the reference's, and its doubt.

    A bead or an aperture that is late withholds a part of each step of the level, on top of the switch's gap.
    The gaps are unknown, but both converters see the same ones.
    """
    lags = np.array([each.response.time_constant for each in channels])
    withheld, changes = list[Floats](), list[Floats]()
    for trace, (response, *_) in zip(traces, channels, strict=True):
        quick = Quickened(trace, response.time_constant)
        withheld.append(quick.withheld / np.median(trace.value))
        changes.append(np.diff(np.log(np.abs(trace.means(response.power(trace))))))

    def misses(delays: Floats) -> Floats:
        later = np.exp(delays / lags)[:, None]
        gaps = (np.array(withheld) + np.array(changes) * lags[:, None] * (later - 1)) / later
        return gaps[1] - gaps[0]

    def solve(scatter: float) -> tuple[Floats, Floats]:
        found = least_squares(lambda delays: np.append(misses(delays) / scatter, delays / _ANY_DELAY), [0, 0])
        slopes = np.asarray(found.jac, float)
        return found.x, np.asarray(np.linalg.inv(slopes.T @ slopes), float)

    left = misses(solve(1e-4)[0])
    delays, covariance = solve(max(math.sqrt(float(left @ left) / (len(left) - 2)), 1e-6))
    # Undoing a lag from readings so far apart shifts a slow change a little.
    delays = delays - float(np.median(np.diff(traces[0].time))) ** 2 / 12 / np.maximum(lags, 0.2)
    delay, apart = float(delays[1] - delays[0]), np.array([-1.0, 1.0])
    u = math.hypot(1.5 * math.sqrt(apart @ covariance @ apart), _DELAY_DOUBT[0], _DELAY_DOUBT[1] * delay)
    return (delay, u) if u < _ANY_DELAY else (0.0, _ANY_DELAY)


def rough_time_constant(times: Floats, values: Floats) -> float:
    """From one step: how fast the output moves, against how far it has still to go."""
    middles = (values[1:] + values[:-1]) / 2
    away = middles - middles.mean()
    rate = -float(away @ (np.diff(values) / np.diff(times)))
    return float(away @ away) / rate if rate > 0 else 0.0
