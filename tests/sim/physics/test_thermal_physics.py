"""The simulated converters, against closed forms."""

import math

import numpy as np
import pytest
from support.thermal_rig import FEEDS, LOADS, Rig, close, sj

from nullpoint.config.circuit import Circuit, Load
from nullpoint.config.errors import InputError
from nullpoint.sim.bench import Drive
from nullpoint.sim.traits import AmplifierTraits


def test_power_law_and_reversal_error():
    rig = Rig()
    assert rig.apply(1.4 * (1 - 5e-5)).read() == close(sj(1.4))
    assert rig.apply(-1.4 * (1 + 5e-5)).read() == close(sj(1.4))
    assert rig.apply(1.0 - 2.5e-6).read(meters=["ref"]) == close(0.09 / 1.5**1.99)


def test_more_ac_is_needed_for_a_positive_difference():
    rig = Rig({"difference": {"1 kHz": "10 µV/V", "3 kHz": "30 µV/V"}})
    assert rig.apply(1.4 * (1 + 20e-6), 2e3).read() == close(sj(1.4))
    assert rig.apply(1.4 * (1 + 2e-6), 2e3).read(meters=["ref"]) == close(0.09 * (1.4 / 1.5) ** 1.99)
    assert rig.bench.truth("SJ", 1.4, 2e3, 0.0) == close(20e-6)
    assert rig.bench.truth("MJ", 1.4, 2e3, 0.0) == close(2e-6)
    assert rig.bench.truth("MJ", 1.4, 1e6, 0.0) == close(5e-6)


def test_a_drawn_difference_belongs_to_the_standard_and_not_to_the_seed():
    first, second = ([Rig(seed=seed).bench.truth("SJ", 1.4, f, 0) for f in (1e3, 1e8)] for seed in (1, 2))
    assert first == second
    assert 0 < abs(first[0]) < 5e-6 < abs(first[1]) < 1e-2


def test_step_response_and_the_dip_of_a_transfer():
    def lagging(start, seconds):  # the mean of 1 - step response
        lags = ((0.98, 2.5), (0.02, 30.0))
        return sum(a * t / seconds * math.exp(-start / t) * -math.expm1(-seconds / t) for a, t in lags)

    rig = Rig({"difference": 0, "reversal_error": 0}).apply(1.4, wait=3.0)
    assert rig.read(2.0) == close(sj(1.4) * (1 - lagging(2.99, 2.0)))
    rig.clock.sleep(2000)
    rig.apply(1.4, 1e3, wait=1.0)
    assert rig.read(0.5) == close(sj(1.4) * (1 - lagging(0.99, 0.5) + lagging(1.0, 0.5)))


def test_a_window_may_open_later_and_span_a_change():
    rig = Rig({"tail": 0, "reversal_error": 0}).apply(1.4)
    window = rig.bench.physics.integrate("test", 2001.0, 2003.0)
    rig.clock.sleep(2.0)
    rig.bench.route("switch", frozenset())
    rig.clock.sleep(50.0)
    rig.bench.drive("dc", Drive())
    assert window() == close(sj(1.4) * (1 + 2.5 * -math.expm1(-1 / 2.5)) / 2)


def test_ripple_biases_only_a_reading_over_a_fraction_of_a_period():
    rig = Rig({"ripple": True, "tail": 0, "difference": 0}).apply(1.4, 10.0)
    assert rig.read(0.1) == close(sj(1.4), 1e-9)
    quarters = np.array([rig.read(0.0125) for _ in range(4)]) / sj(1.4) - 1
    swing = math.sin(math.pi / 4) / (math.pi / 4) / math.hypot(1, 4 * math.pi * 10 * 2.5)
    assert math.hypot(*quarters[:2]) == close(swing, 1e-6)


def test_source_noise_is_common_and_has_the_variance_of_a_lag():
    rig = Rig({"tail": 0, "time_constant": "1.4 s", "exponent": 1.99}, noise=1e-6).apply(1.4)
    pairs = []
    for _ in range(3000):
        rig.clock.sleep(5.0)
        pairs.append(rig.read(2.0, ["ref", "test"]))
    inputs = np.log(pairs) / 1.99
    variance = 1e-12 / 2.0 * (1 + 1.4 / 2.0 * math.expm1(-2.0 / 1.4))
    assert inputs[:, 1].var() == close(variance, 0.08)
    assert np.std(inputs[:, 0] - inputs[:, 1]) < 0.02 * math.sqrt(variance)  # only the tails differ


def test_random_walk_and_drift():
    rig = Rig({"random_walk": 1e-7}).apply(1.4)
    strides = np.diff(np.log([rig.read(3.0) for _ in range(4000)])) / 1.8
    assert strides.var() == close(1e-14 * 3.0 * 2 / 3, 0.08)  # between adjacent means
    rig = Rig({"drift": "3 µV/V"}).apply(1.4, wait=900.0)
    assert math.log(rig.read(60.0) / rig.read(60.0)) / 1.8 == close(-3e-6, 1e-3)


def test_temperature_coefficient():
    rig = Rig({"temperature_coefficient": "-1e-3 /K", "reversal_error": 0}).apply(1.4)
    warmer = rig.bench.room.temperature(2000.5) - 23
    assert math.log(rig.read() / sj(1.4)) == close(-1.8e-3 * warmer, 1e-6)


def test_source_errors_series_resistance_and_settling():
    rig = Rig({"difference": 0}, ac_gain_error=3e-4, flatness=0.02, frequency_error=0.015)
    across = 1.4 * 112.5 / 162.5 * (1 + 3e-4 + 0.01)
    assert rig.apply(1.4, 5e7, resistance=50.0).read() == close(sj(across))
    assert rig.bench.physics.frequency("counter") == close(5e7 * 1.015)
    rig = Rig({"tail": 0, "time_constant": "1 ms", "reversal_error": 0}).apply(1.4, wait=1.0, settled=3.0)
    assert rig.read(0.5) == close(sj(1.4 * (1 - 1e-4)))
    rig.clock.sleep(2.0)
    assert rig.read() == close(sj(1.4))
    assert rig.bench.physics.frequency("counter") is None


def test_tee_differential_reading_and_swapped_meters():
    rig = Rig({"difference": 0}, {"tee": "400 µV/V"})
    assert rig.apply(1.4 * (1 + 1e-4), 5e7).read() == close(sj(1.4))
    reference, test = Rig().apply(1.4).read(meters=["ref", "test"])
    assert Rig(wiring={"swapped_meters": True}).apply(1.4).read() == close(reference)
    circuit = Circuit(FEEDS, (LOADS[0], Load("SJ", "test", against="MJ", divider=0.07)), "switch")
    assert Rig(circuit=circuit).apply(1.4).read() == close(test - 0.07 * reference)


def test_amplifier_and_shunt():
    circuit = Circuit(FEEDS, (Load("SJ", "test", shunt="shunt"),), "switch", amplifier="amp")
    rig = Rig({"difference": "5 µA/A"}, {"amplifier_difference": "100 µA/A"}, circuit)
    rig.bench.traits["amp"] = AmplifierTraits(gain_error=1e-3)
    rig.bench.amplify("amp", 2.0)
    volts = 4.0 * 1.001 * (0.2 * 300 / 300.2) / (1 + 5e-6) / (1 + 20e-6) / (1 + 100e-6)
    assert rig.apply(2.0, 1e3).read() == close(sj(volts))
    assert not rig.bench.harm
    assert "shunt burnt" in rig.apply(3.0, 1e3).bench.harm[0]


def test_burn_out_and_the_wrong_converter():
    assert not Rig().apply(1.6).bench.harm
    rig = Rig({"rated": "1 V"}).apply(1.4)
    assert [harm.split(":")[0] for harm in rig.bench.harm] == ["SJ burnt out"]
    assert rig.apply(0.5).read() == 0


def test_joined_sources():
    rig = Rig().apply(1.4)
    rig.bench.route("switch", frozenset(["ac", "dc"]))
    assert rig.bench.harm == ["ac and dc were joined"]


@pytest.mark.parametrize(("dummy", "harms"), [(None, 3), ("480 Ω", 0)])
def test_a_live_current_source_needs_a_dummy_load(dummy, harms):
    rig = Rig({"reversal_error": 0}, dummy=dummy)
    rig.bench.route("switch", frozenset(["dc"]))
    assert rig.apply(4e-3, unit="A").read() == close(sj(1.2))
    rig.bench.route("switch", frozenset())
    rig.bench.route("switch", frozenset(["dc"]))
    assert len(rig.bench.harm) == harms


def test_a_heater_that_opens_part_way_and_the_arrival_checks():
    rig = Rig({"heater_opens_at": "2001 s", "tail": 0, "reversal_error": 0}).apply(1.4)

    def ohms(quantity):
        return rig.bench.attend({"do": "measure", "standard": "SJ", "quantity": f"{quantity} resistance"})

    assert (ohms("heater"), ohms("thermocouple"), ohms("insulation")) == (300, 8, 5e9)
    assert rig.read(2.0) == close(sj(1.4) * (1 + 2.5 * -math.expm1(-1 / 2.5)) / 2)
    assert ohms("heater") > 1e6


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"tial": 0.1}, 'did you mean "tail"'),
        ({"difference": 3}, "50 %"),
        ({"time_constant": "0 s"}, "greater"),
    ],
)
def test_a_mistake_in_the_bench_file_is_named(table, cause):
    with pytest.raises(InputError, match=f"standards.SJ.*{cause}"):
        Rig(table)
