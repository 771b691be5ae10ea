"""How a bench settles after a transfer, weighed over every account of it that the readings allow.

Steps of finite length never show the settled value itself. An account says which transients there are: none,
one that follows the polarity or ac, a slow one beside it, or a spread of many. Each account is weighted by
how well it predicts the readings. Their mean is the correction, and their spread is in its uncertainty, so a
bench that has not been watched for long enough has a large one.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ...records import Floats
from .checked import Evidence
from .fit import upper_triangle
from .transients import COUNT, OF_THE_REVERSAL, STATE_SIZES, TIMES, left_after

# What each cause does to the three banks of the state's terms.
_POLARITY, _AC, _AC_SOURCE = (0, 0, 1), (-1, 1, 0), (1, 0, 0)
_SIZES = (0.3, 1.0, 3.0, 10.0, 30.0)  # µV/V
_SHARES = (0.2, 0.3, 0.3, 0.15, 0.05)
_QUICK_TIMES = 2.0 ** np.arange(0.5, 5, 0.5)  # s
_THERMOELECTRIC = 12.0  # s; a slower one than this is unusual
_VISIBLE = 3.9  # s; the quickest transient that is told from the remains of the dip
_SLOW_TIMES, _SLOW_SHARE = (32.0, 64.0, 128.0), 0.003
# A spread over all time constants: the size of each, the slowest, and the share of benches.
_SPREADS = ((0.0, 0.0, 0.94), (0.3, 8, 0.02), (3, 8, 0.02), (0.3, 32, 0.005), (3, 32, 0.01), (30, 32, 0.005))
_OWN = [(cause, seconds) for cause in (_AC, _AC_SOURCE) for seconds in (4.0, 16.0)]
_REVERSAL_SCALES = np.geomspace(1e-4, 1, 9)  # of its terms; each is as likely as the next
_PLAIN = 4.5  # standard deviations
_STATE = len(STATE_SIZES)


class Settling(NamedTuple):
    """The transients, in the units of their terms. Odds are logarithms of how far the readings move them."""

    mean: Floats
    covariance: Floats
    odds_of_slow: float  # that something follows ac over minutes
    odds_of_heating: float  # that it has the size that was asked about, and a time constant of two minutes
    odds_of_quick: float  # that something follows the state over seconds
    follows_ac: float  # if so, the probability that it is not thermoelectric

    def of(self, weights: Floats) -> tuple[float, float]:
        """A weighted sum of the first transients, and its uncertainty."""
        count = len(weights)
        variance = float(weights @ self.covariance[:count, :count] @ weights)
        return float(weights @ self.mean[:count]), math.sqrt(max(variance, 0.0))

    def left(self, seconds: float) -> tuple[float, float]:
        """δ less its settled value, in µV/V, so long into a step."""
        return self.of(left_after(seconds))


def _direction(cause: tuple[int, int, int], seconds: float) -> Floats:
    """An exponential, from the four nearest of the bank."""
    place = math.log2(seconds / TIMES[0])
    nodes = np.arange(4) + min(max(int(place) - 1, 0), len(TIMES) - 4)
    bank = np.zeros(len(TIMES))
    for node in nodes:
        bank[node] = math.prod((place - other) / (node - other) for other in nodes if other != node)
    return np.concatenate([bank * each for each in cause])


class _Accounts(NamedTuple):
    """The first of them has no transient."""

    directions: Floats  # each times its likely size
    log_shares: Floats
    seconds: Floats
    of_ac: Floats


def _accounts(kinds: list[tuple[tuple[int, int, int], float, float]], share: float) -> _Accounts:
    total = sum(weight for *_, weight in kinds)
    rows = [
        (_direction(cause, seconds) * size, share * weight / total * part, seconds, cause != _POLARITY)
        for cause, seconds, weight in kinds
        for size, part in zip(_SIZES, _SHARES, strict=True)
    ]
    directions, shares, times, of_ac = map(
        np.array, zip((np.zeros(_STATE), 1 - share, 0.0, False), *rows, strict=True)
    )
    return _Accounts(directions, np.log(shares), times, of_ac * 1.0)


_QUICK = _accounts(
    [
        (cause, seconds, weight * (1.0 if seconds < _THERMOELECTRIC else 0.08))
        for cause, weight in ((_POLARITY, 1.0), (_AC, 0.4), (_AC_SOURCE, 0.2))
        for seconds in _QUICK_TIMES.tolist()
    ],
    0.3,
)
_SLOW_KINDS = [(_AC, seconds, 1.0) for seconds in _SLOW_TIMES]
_SLOW, _SLOW_SEEN = _accounts(_SLOW_KINDS, _SLOW_SHARE), _accounts(_SLOW_KINDS, 0.5)


class _Weighed(NamedTuple):
    """The accounts that have one spread in common."""

    logs: Floats  # of their weights, by quick and slow transient
    heating: Floats  # the same by sign and quick transient, with heating of one size for the slow one
    mean: Floats
    squares: Floats  # the mean of the transients' products


def _weigh(
    information: Floats, pull: Floats, spread: Floats, share: float, heating: float, slow_shares: Floats
) -> _Weighed:
    scaled = np.eye(_STATE) + information * np.outer(spread, spread)
    covariance = np.linalg.inv(scaled) * np.outer(spread, spread)
    centre, through = covariance @ pull, np.eye(_STATE) - covariance @ information
    log = math.log(share) + (float(pull @ centre) - float(np.linalg.slogdet(scaled)[1])) / 2
    information, pull = information @ through, pull @ through
    quick, slow = _QUICK.directions, np.vstack([_SLOW.directions, _direction(_AC, TIMES[-1]) * heating])
    # The normal equations of each pair of a quick and a slow transient, solved all at once.
    qq, qs = 1 + np.sum(quick @ information * quick, axis=1)[:, None], quick @ information @ slow.T
    q, rest = (quick @ pull)[:, None], np.sum(slow @ information * slow, axis=1) - qs**2 / qq
    s, alone = slow @ pull - qs * q / qq, log + _QUICK.log_shares[:, None] + (q**2 / qq - np.log(qq)) / 2
    heated = np.array([alone[:, 0] + sign * s[:, -1] - rest[:, -1] / 2 for sign in (1, -1)]) - math.log(2)
    slow, qs, s, ss = slow[:-1], qs[:, :-1], s[:, :-1], 1 + np.maximum(rest[:, :-1], 0)
    logs = alone + slow_shares + (s**2 / ss - np.log(ss)) / 2
    weights, of_slow = np.exp(logs - logsumexp(logs)), s / ss
    of_quick = (q - qs * of_slow) / qq
    mean = (weights * of_quick).sum(axis=1) @ quick + (weights * of_slow).sum(axis=0) @ slow
    crossed = quick.T @ (weights * (of_quick * of_slow - qs / qq / ss)) @ slow
    squares = quick.T * (weights * (of_quick**2 + 1 / qq + (qs / qq) ** 2 / ss)).sum(axis=1) @ quick
    squares += slow.T * (weights * (of_slow**2 + 1 / ss)).sum(axis=0) @ slow + crossed + crossed.T
    covariance = covariance + through @ (squares - np.outer(mean, mean)) @ through.T
    mean = centre + through @ mean
    return _Weighed(logs, heated, mean, covariance + np.outer(mean, mean))


def _with_reversal_narrowed(rows: Floats) -> Floats:
    """Most reversal errors appear at once, and their terms, left wide, would only add noise to each point.

    So those terms are allowed three times the size that the readings bear out.
    """
    others = np.delete(rows[:, :-1], OF_THE_REVERSAL, axis=1)
    root = np.linalg.cholesky(np.eye(COUNT) + others @ others.T)
    white = np.linalg.solve(root, np.column_stack([rows[:, OF_THE_REVERSAL], rows[:, -1]]))
    left, singular, _ = np.linalg.svd(white[:, :-1], full_matrices=False)
    variances = 1 + np.outer(_REVERSAL_SCALES, singular) ** 2
    logs = -np.sum((white[:, -1] @ left) ** 2 / variances + np.log(variances), axis=1) / 2
    scale = min(3 * math.sqrt(np.exp(logs - logsumexp(logs)) @ _REVERSAL_SCALES**2), 1.0)
    prior = np.eye(COUNT, COUNT + 1)[OF_THE_REVERSAL] * math.sqrt(1 / scale**2 - 1)
    return upper_triangle(np.vstack([rows, prior]))[:-1]


def settling_of(evidence: Evidence, heating: float, slow_seen: bool = False) -> Settling:
    """`heating` is the size, in µV/V, of a heating by ac that is to be ruled out.

    Few benches take minutes to settle, so that weighs little, unless it is taken as `slow_seen`.
    """
    slow_shares = (_SLOW_SEEN if slow_seen else _SLOW).log_shares
    rows = _with_reversal_narrowed(evidence.rows)
    left, singular, right = np.linalg.svd(rows[:, :-1])
    # With only the small transients that every bench has.
    covariance = right.T / (1 + singular**2) @ right
    mean = right.T @ (singular / (1 + singular**2) * (left.T @ rows[:, -1]))
    state = right[:, :_STATE] / STATE_SIZES
    information, pull = state.T * (singular**2 / (1 + singular**2)) @ state, mean[:_STATE] / STATE_SIZES
    weighed = [
        _weigh(
            information, pull, np.tile(np.where(slowest >= TIMES, size, 0.0), 3), share, heating, slow_shares
        )
        for size, slowest, share in _SPREADS
    ]
    logs = np.array([each.logs for each in weighed])
    shares = np.exp(logs - logsumexp(logs)).sum(axis=(1, 2))
    further = shares @ np.array([each.mean for each in weighed])
    spread = np.tensordot(shares, np.array([each.squares for each in weighed]), 1) - np.outer(
        further, further
    )
    through = covariance[:, :_STATE] / STATE_SIZES
    no_slow = float(logsumexp(logs[..., 0])) - float(slow_shares[0])
    visible = np.ones(logs.shape, dtype=bool)
    visible[0, _QUICK.seconds < _VISIBLE] = False
    of_ac = np.ones(logs.shape)
    of_ac[0] = _QUICK.of_ac[:, None]
    quick = float(logsumexp(logs[visible]))
    hidden = _SPREADS[0][2] * float(np.exp(_QUICK.log_shares) @ (_QUICK.seconds < _VISIBLE))
    return Settling(
        mean + through @ further,
        covariance + through @ spread @ through.T,
        float(logsumexp(logs[..., 1:])) - float(logsumexp(slow_shares[1:])) - no_slow,
        float(logsumexp([each.heating for each in weighed])) - no_slow,
        quick - float(logsumexp(logs[~visible])) - math.log(1 / hidden - 1),
        float(np.exp(logs[visible] - quick) @ of_ac[visible]),
    )


def discord(evidence: Evidence, leak: Floats, settling: Settling) -> float:
    """What a transient of one point's own would add to its value; 0 unless its readings plainly show one."""
    rows = evidence.rows
    directions = np.array([_direction(cause, seconds) / STATE_SIZES for cause, seconds in _OWN]).T
    seen, left = rows[:, :_STATE] @ directions, rows[:, -1] - rows[:, :-1] @ settling.mean
    squares = np.sum(seen**2, axis=0) + 1e-12
    sizes = left @ seen / squares
    best = int(np.argmax(sizes**2 * squares))
    plain = sizes[best] ** 2 * squares[best] > _PLAIN**2
    return abs(float(sizes[best] * leak[:_STATE] @ directions[:, best])) if plain else 0.0
