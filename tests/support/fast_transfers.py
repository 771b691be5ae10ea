"""For tests of the fast ac-dc protocol: its campaigns, and converters that the simulator does not have."""

import numpy as np
from scipy.signal import lfilter

from nullpoint.analysis.acdc.fast.fit import Problem, Run
from nullpoint.analysis.acdc.fast.learning import learn_exponent, learn_responses
from nullpoint.analysis.acdc.fast.response import Trace
from support.transfers import campaign

AUTO = {"settle": "auto", "target": "0.2 µV/V", "pattern": None, "repeats": None, "readings": None}
TICK, STEP, LESSON_STEP, READING, WINDOW = 0.01, 9.2, 28.5, 0.88, 0.2  # seconds
OUTPUTS, EXPONENTS, REVERSALS = (0.09, 0.007), (1.99, 1.8), (5e-6, 1e-4)
LAGS = ({1.4: 0.99, 25: 0.01}, {2.5: 0.98, 30: 0.02})  # each time constant's share
LESSON_STATES, LESSON_LEVELS = np.array([0, 1, 0, 1, 0, 1, 0]), np.array([0.995, 1, 1, 0.995, 1, 1, 1])


def fast_campaign(folder, example="acdc-fast", **keys):
    return campaign(folder, example, **AUTO | keys)


def measured_u(result):
    """Without the certificate."""
    return np.hypot(result.u_a, sum(each.u for each in result.components if each.name == "Settling"))


def outputs(
    states, levels, seed=0, lags=LAGS, difference=3e-6, gaps=(0.01, 0.01), noise=1.0, contact=0.0, length=STEP
):
    """Both converters' traces, by brute force on a grid of ticks. `gaps` come before ac, and before dc."""
    random, ticks = np.random.default_rng(seed), round(length / TICK)
    state, grid = np.repeat(states, ticks), np.arange(len(states) * ticks + 1) * TICK
    level = np.repeat(levels, ticks) * (1 + noise * 1e-6 / np.sqrt(TICK) * random.normal(size=len(state)))
    on = np.concatenate([np.clip(np.arange(1, ticks + 1) - gaps[abs(each)] / TICK, 0, 1) for each in states])
    transfers, count = np.arange(len(states)) * length, int(length / READING)
    step = np.repeat(np.arange(len(states)), count)
    times = transfers[step] + 0.06 + READING * (np.tile(np.arange(count), len(states)) + 0.5)
    traces = []
    for volts, n, reversal, shares, own in zip(
        OUTPUTS, EXPONENTS, REVERSALS, lags, (0, difference), strict=True
    ):
        power = (level / np.where(state == 0, 1 + own, 1 - state * reversal / 2)) ** n * on - 1
        kept = {np.exp(-TICK / seconds): share for seconds, share in shares.items()}
        heat = 1 + sum(share * lfilter([1 - each], [1, -each], power) for each, share in kept.items())
        error = np.cumsum(random.normal(size=len(state))) * noise * 1e-7 * np.sqrt(TICK)
        error += (
            random.normal() * 5e-8 * grid[1:] + np.repeat(random.normal(size=len(states)), ticks) * contact
        )
        summed = np.append(0, np.cumsum(heat * np.exp(n * error) - 1) * TICK)
        means = (
            np.interp(times + WINDOW / 2, grid, summed) - np.interp(times - WINDOW / 2, grid, summed)
        ) / WINDOW
        traces.append(
            Trace(times, volts * (1 + means) + noise * 5e-9 * random.normal(size=len(times)), step, transfers)
        )
    return traces


def learnt(**bench):
    traces = outputs(LESSON_STATES, LESSON_LEVELS, length=LESSON_STEP, **bench)
    responses, blind = learn_responses(traces, LESSON_STATES)
    pairs = zip(traces, responses, strict=True)
    return tuple(
        learn_exponent(each.after(blind), own, LESSON_LEVELS, LESSON_STATES) for each, own in pairs
    ), blind


def estimate(lesson, determinations=6, mismatch=0.0, **bench):
    """`mismatch` is that of the first ac step."""
    channels, blind = lesson
    states, levels = np.resize([1, 0, -1, 0], 2 * determinations), np.ones(2 * determinations)
    levels[1] += mismatch
    traces = outputs(states, levels, **bench)
    return Problem([Run(tuple(each.after(blind) for each in traces), states)], channels).estimate()
