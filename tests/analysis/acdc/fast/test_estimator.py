"""The learning and the fit, on a model that shares no code with the simulator."""

import numpy as np
import pytest
from support.fast_transfers import EXPONENTS, estimate, learnt

from nullpoint.analysis.acdc.fast.learning import rough_time_constant
from nullpoint.analysis.uncertainty.uncertain import coverage_factor

# A second pole in series, and a spread of lags such as diffusion gives.
DELAYED = ({1.4: 1.2, 0.25: -0.21, 25: 0.01}, {2.5: 1.1, 0.3: -0.12, 30: 0.02})
SPREAD = ({1.4: 0.9, 3: 0.07, 10: 0.02, 60: 0.01}, {0.5: 0.05, 2.5: 0.85, 6: 0.06, 20: 0.025, 150: 0.015})


@pytest.fixture(scope="module")
def lesson():
    return learnt(seed=1)


def scores(estimates):
    """Each error over its uncertainty, and how many lie within the 95.45 % interval."""
    ratios = np.array([(each.value - 3e-6) / each.u for each in estimates])
    return ratios, np.mean(np.abs(ratios) < [coverage_factor(each.dof) for each in estimates])


def test_the_response_and_exponents_are_learnt(lesson):
    channels, blind = lesson
    assert blind == 0
    assert [each.response.time_constant for each in channels] == pytest.approx([1.4, 2.5], rel=2e-3)

    def moved(tails):
        return sum(size * (np.exp(-12 / seconds) - np.exp(-28 / seconds)) for size, seconds in tails)

    for channel, n, tail in zip(channels, EXPONENTS, ((0.01, 25), (0.02, 30)), strict=True):
        assert abs(channel.exponent - n) < 0.03  # the slowest tails are barely seen, and scatter it by 0.012
        assert moved(channel.response.tails) == pytest.approx(moved([tail]), rel=0.1)


def test_one_step_shows_its_time_constant():
    times = np.arange(8) * 0.9
    assert rough_time_constant(times, 7e-3 - 2e-5 * np.exp(-times / 7.5)) == pytest.approx(7.5, rel=0.01)
    assert rough_time_constant(times, np.full(8, 7e-3)) == 0


@pytest.mark.parametrize("trap", [{}, {"mismatch": 4e-4}, {"gaps": (0.01, 0.013)}, {"difference": -2e-4}])
def test_without_noise_the_difference_is_recovered(trap):
    found = estimate(learnt(noise=0.01, gaps=trap.get("gaps", (0.01, 0.01))), noise=0.01, **trap)
    assert found.value == pytest.approx(np.log1p(trap.get("difference", 3e-6)), abs=2e-8, rel=2e-4)


def test_the_noise_is_learnt(lesson):
    noise = estimate(lesson, 150).noise
    assert noise.meter == pytest.approx(5**2, rel=0.15)
    assert noise.walk == pytest.approx(2 * 0.1**2, rel=0.25)


def test_the_uncertainty_is_that_of_the_errors(lesson):
    ratios, coverage = scores([estimate(lesson, seed=seed, mismatch=2e-4) for seed in range(80)])
    assert 0.8 < ratios.std() < 1.2
    assert abs(ratios.mean()) < 0.35
    assert coverage > 0.9


@pytest.mark.parametrize("lags", [DELAYED, SPREAD])
def test_a_converter_that_is_not_the_model_is_still_covered(lags):
    lesson = learnt(lags=lags, seed=2)
    ratios, coverage = scores([estimate(lesson, lags=lags, seed=seed, mismatch=2e-4) for seed in range(25)])
    assert abs(ratios.mean()) < 0.6
    assert coverage > 0.85


def test_noise_that_comes_with_the_transfers_is_counted(lesson):
    # Each of 40 steps is off by √2 µV/V, so the difference of their means is off by 2·√2/√40.
    found = [estimate(lesson, 20, seed=seed, contact=1e-6).u for seed in range(8)]
    assert np.mean(found) == pytest.approx(0.45e-6, rel=0.25)
