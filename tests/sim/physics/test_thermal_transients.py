"""The effects of real ac-dc benches, against closed forms and a plain numerical integration."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.benches import joined
from support.thermal_rig import Rig, close, sj
from support.transfers import Run, campaign

from nullpoint.config.errors import InputError
from nullpoint.sim.traits import MeterTraits, SwitchTraits

BARE = {"tail": 0, "reversal_error": 0, "difference": 0}
QUICK = BARE | {"time_constant": "1 µs"}


def excess(rig, volts=1.4):
    """The input that the test converter shows now, above `volts`, in µV/V."""
    return math.log(rig.read(1e-5) / sj(volts)) / 1.8 * 1e6


def test_every_lag_together_follows_the_differential_equations():
    own = {"bead_time_constant": "0.3 s", "mounts": [{"size": "1 %", "time_constant": "7 s"}]}
    own |= {"peltier": "5 µV/V", "reversal_time_constant": "6 s", "difference": 0}
    rig = Rig(own, dc_load_step="40 µV/V").apply(1.4, 1e3).apply(1.4, wait=4.0)
    shares, seconds = np.array([0.97, 0.02, 0.01]), np.array([2.5, 30, 7])

    def slopes(time, state):
        age = time - 0.01
        error = 40e-6 * math.exp(-age / 8) - 5e-6 * math.exp(-age / 4) - 5e-5 * math.exp(-age / 6)
        power = ((1 + error) / (1 - 5e-5)) ** 1.8 if age > 0 else 0.0
        return [*((power - state[:3]) / seconds), (shares @ state[:3] - state[3]) / 0.3]

    state = np.ones(4)
    for span in ((0, 0.01), (0.01 + 1e-12, 4.0)):
        state = solve_ivp(slopes, span, state, rtol=1e-12, atol=1e-13).y[:, -1]
    assert rig.read(1e-5) == close(sj(1.4) * state[3], 1e-8)


def test_a_load_step_fades_and_recovers():
    rig = Rig(QUICK, ac_load_step="50 µV/V")
    assert excess(rig.apply(1.4, 1e3, wait=3.01)) == pytest.approx(50 / math.e, abs=0.01)
    rig.apply(1.4, 1e3).apply(1.4, wait=3.0)
    assert excess(rig.apply(1.4, 1e3, wait=0.011)) == pytest.approx(50 * (1 - 1 / math.e), abs=0.1)


@pytest.mark.parametrize("polarity", [1, -1])
def test_a_thermoelectric_part_is_missing_at_first_and_the_truth_is_settled(polarity):
    rig = Rig(QUICK | {"thomson": "3 µV/V", "difference": "3 µV/V"}).apply(1.4, 1e3)
    ac = excess(rig)
    assert excess(rig.apply(1.4 * polarity, wait=0.31)) - ac == pytest.approx(3 - 3 / math.e, abs=0.01)
    assert excess(rig.apply(1.4 * polarity)) - ac == pytest.approx(3, abs=0.01)
    assert rig.bench.truth("SJ", 1.4, 1e3, 0.0) == 3e-6


def test_heating_by_ac_grows_with_frequency_and_lingers_on_dc():
    heating = {"1 kHz": "1 µV/V", "1 MHz": "3 µV/V"}
    rig = Rig(QUICK | {"ac_heating": heating}).apply(1.4)
    assert excess(rig.apply(1.4, 1e3, wait=120)) == pytest.approx(1 / math.e, abs=0.01)
    assert excess(rig.apply(1.4, 1e6, wait=4000)) == pytest.approx(0, abs=0.01)
    assert excess(rig.apply(1.4, wait=120)) == pytest.approx(-3 / math.e, abs=0.01)


def test_pickup_is_in_the_meter_and_not_in_the_truth():
    rig = Rig(QUICK)
    rig.bench.traits["test"] = MeterTraits(pickup="20 nV")
    assert rig.apply(1.4, 1e3).read() - sj(1.4) == close(20e-9, 1e-4)
    assert rig.apply(1.4, wait=10).read(1e-5) - sj(1.4) == close(20e-9 / math.e, 1e-3)


def test_gaps_depend_on_the_route_and_bounce():
    rig = Rig(QUICK)
    rig.bench.traits["switch"] = SwitchTraits(gaps={"dc": "13 ms"}, bounce="0.3 ms")
    lost = [
        [1 - rig.apply(1.4, frequency, wait=0).read(1.0) / sj(1.4) for frequency in (1e3, 0.0)]
        for _ in range(200)
    ]
    assert np.mean(lost, axis=0) == pytest.approx([0.010, 0.013], abs=1e-4)
    assert np.std(lost, axis=0) == pytest.approx([3e-4, 3e-4], rel=0.2)


def test_nonlinear_loss_lowers_the_exponent_and_shortens_the_lag_at_the_rating():
    def found(volts):
        rig = Rig(BARE | {"nonlinear_loss": "2 %"})
        low = rig.apply(volts * 0.999).read()
        soon, high = rig.apply(volts, wait=2.5).read(1e-5), rig.apply(volts).read()
        return math.log(high / low) / -math.log(0.999), -2.5 / math.log((high - soon) / (high - low))

    assert found(1.5) == pytest.approx((1.8 / 1.02, 2.5), rel=1e-3)
    assert found(0.05) == pytest.approx((1.8, 2.5 * 1.02), rel=1e-3)


def test_flicker_noise_does_not_average_away():
    rig = Rig(QUICK | {"flicker": 2e-7}).apply(1.4)
    inputs = np.log([rig.read(0.5) for _ in range(8000)]) / 1.8
    for count in (4, 40):  # a variance of σ² in each decade has an Allan variance of σ²·2·log10(2)
        allan = np.diff(inputs.reshape(-1, count).mean(axis=1)).std() / math.sqrt(2)
        assert allan == pytest.approx(2e-7 * math.sqrt(2 * math.log10(2)), rel=0.25)


def test_a_meter_with_autozero_looks_briefly_and_late():
    traits = {"autozero": True, "aperture_delay": "0.38 s", "aperture_jitter": "5 ms", "jitter": "0 s"}
    meter, delays = joined("keithley-2182a", traits=traits), []
    meter.driver.configure(0.01, 10)
    for _ in range(100):
        meter.driver.start()
        began = meter.clock.now()
        meter.driver.fetch()
        _, opens, closes = meter.inputs.windows[-1]
        assert closes - opens == pytest.approx(0.2)
        delays.append(opens - began)
    assert np.mean(delays) == pytest.approx(0.45, abs=0.01)
    assert np.std(delays) == pytest.approx(0.005, rel=0.25)


def test_a_preset_fills_in_what_the_file_leaves_out(tmp_path):
    path = campaign(tmp_path, repeats=2)
    traits = Run(path, {"preset": "ordinary", "instruments": {"switch": {"bounce": "1 ms"}}}).bench.traits
    assert (traits["switch"].bounce, traits["switch"].gaps["dc"]) == pytest.approx((1e-3, 0.013))
    assert traits["ac"].ac_load_step == pytest.approx(50e-6)
    with pytest.raises(InputError, match="preset"):
        Run(path, {"preset": "usual"})
