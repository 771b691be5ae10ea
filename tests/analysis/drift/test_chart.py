import json

import numpy as np
import pytest

from nullpoint.analysis import control_chart


def test_the_handbooks_ewma(shared):
    cases = json.loads((shared / "statistics-cases.json").read_bytes())
    charts = [each for each in cases if each["id"].startswith("chart-")]
    assert charts
    for case in charts:
        given, (limits, ewma) = case["inputs"], (case["expected"][key] for key in ("limits", "ewma"))
        chart = control_chart(given["y"], weight=given["weight"], target=given["target"], sigma=given["s"])
        assert chart.ewma == pytest.approx(ewma["value"], abs=ewma["tolerance"])
        for bound, sign in zip(limits["value"], (-1, 1), strict=True):
            assert chart.centre + sign * chart.ewma_limits == pytest.approx(bound, abs=limits["tolerance"])
        assert not chart.ewma_beyond.any()


def test_sigma_is_the_moving_range_of_the_residuals_and_later_limits_hold_the_lines_uncertainty():
    times = np.arange(7.0)
    residuals = np.array([1, -2, 0, 2, -1, 0, 9])  # the first five have no mean and no slope
    chart = control_chart(10 + 0.5 * times + residuals, times * 86400, base=5)
    assert chart.residuals == pytest.approx(residuals)
    assert chart.sigma == pytest.approx((3 + 2 + 2 + 3) / 4 / 1.128)
    widened = [1] * 5 + [1 + 1 / 5 + (t - 2) ** 2 / 10 for t in (5, 6)]
    assert chart.limits == pytest.approx(3 * chart.sigma * np.sqrt(widened))
    assert chart.ewma_limits[0] == pytest.approx(chart.sigma)  # 3 √(0.2 / 1.8)


def test_a_sound_standard_seldom_alarms_and_a_step_does():
    random, times = np.random.default_rng(1), np.arange(30.0)
    sound = random.normal(size=(300, 30)) + 0.3 * times
    assert sum(control_chart(each, times, base=20).certain.any() for each in sound) <= 6
    assert all(control_chart(each + 10 * (times >= 24), times, base=20).certain.any() for each in sound[:40])


def test_a_slow_shift_shows_in_the_mean_before_any_single_result():
    chart = control_chart([0.0] * 10 + [2.0] * 10, target=0, sigma=1)
    assert not chart.beyond.any() and int(np.argmax(chart.ewma_beyond)) == 13  # 2 (1 − 0.8⁴) > 1


def test_a_new_certificate_or_a_short_run_explains_a_signal_but_a_shared_constant_does_not():
    times = np.arange(24.0)
    values = np.tile([1.0, -1.0, 0.0], 8) + 30 * (times == 23)
    old, new = 20.0 * (times < 23), 20.0 * (times == 23)

    def last(**stated):
        chart = control_chart(values, times, base=18, **stated)
        return chart.beyond[-1], chart.certain[-1]

    assert last(shared=old + new) == (True, True)
    assert last(shared=np.column_stack([old, new])) == last(u=1 + new) == (True, False)


def test_results_on_an_exact_line_do_not_signal():
    chart = control_chart(0.1 * np.arange(12) + 7, 1.7e9 + 86400 * np.arange(12), base=8)
    assert not (chart.beyond | chart.ewma_beyond | chart.certain).any()


@pytest.mark.parametrize(
    ("keys", "cause"),
    [({"base": 4}, "needs 5"), ({"weight": 0}, "weight"), ({"times": [6, 5, 4, 3, 2, 1]}, "order of time")],
)
def test_refusals(keys, cause):
    with pytest.raises(ValueError, match=cause):
        control_chart([1, 2, 1, 2, 1, 2], **keys)
