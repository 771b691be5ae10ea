import numpy as np
import pytest
from scipy.signal import lfilter
from support.campaigns import merged
from support.capacitors import ONE_BALANCE, QUIET, START, Run, write_example

from nullpoint.analysis.bridge.null import filtered_mean
from nullpoint.sim.physics.bridge import BridgePhysics

FAR = merged(QUIET, {"standards": {"C10-A": {"deviation": "-40 µF/F", "loss": 3e-5}}})
WAGNER = {"name": "Wagner", "detector": "wagner_lock_in", "injection": "wagner_generator"}
DIALS = {"injection": None, "injection_ratio": -1e-4, "dials": {"resolution": 1e-4, "quadrature": 0.5}}


def bridge(folder, measure=None, **changes):
    return write_example(folder, "ratio-bridge", ONE_BALANCE | (measure or {}), **changes)


def settings_used(run):
    return [len(event.data["search"]) for event in run.record.notes("balance")]


def assert_found(run, within=2e-4):
    assert run.error is None and abs(run.error_of("C10-A")) < within
    assert run.results["C10-A"].extras["loss"] == pytest.approx(3e-5, abs=within * 1e-6)


@pytest.mark.parametrize("model", ["srs-sr830", "srs-sr860"])
def test_the_residual_and_the_offset_are_taken_out(tmp_path, model):
    """Four digits leave a residual of several 1e-8, and this offset is worth 7e-8."""
    campaign = bridge(tmp_path, station={"instruments": {"lock_in": {"model": model}}})
    run = Run(campaign, merged(FAR, {"bridge": {"offset": "2 µV"}}))
    assert_found(run)
    first, again = settings_used(run)
    assert first <= 4 and again <= 3
    residuals = [event.data["residual"] for event in run.record.notes("null")]
    assert residuals[1] == pytest.approx(np.hypot(41.5e-6, 28.7e-6), rel=0.01) and residuals[-1] < 1e-7
    ranges = [run.record.steps.details_of(n).get("range") for n in run.record.steps.number]
    assert max(filter(None, ranges)) == 1 and min(filter(None, ranges)) <= 5e-5


def test_a_strongly_coupled_auxiliary_balance_costs_no_settings(tmp_path):
    bench = merged(FAR, {"bridge": {"auxiliary_loop": 0.3, "auxiliary_effect": "2e-5 1/V"}})
    run = Run(bridge(tmp_path, {"auxiliaries": [WAGNER]}), bench)
    assert_found(run)
    assert settings_used(run)[0] <= 4
    # Its four digits leave a residual that would be an error, were it not corrected for.
    leak = abs(complex(*run.record.notes("balance")[0].data["auxiliary"])) / 28.1e-6
    assert leak > 2e-3


def test_dials_and_a_wagner_balance_by_hand(tmp_path):
    run = Run(bridge(tmp_path, DIALS | {"auxiliaries": [{"name": "Wagner"}]}), FAR)
    assert_found(run)
    told = [event.data["instruction"] for event in run.record.notes("operator")]
    assert told[0] == "C100 : C10-A: set the in-phase dial to +0.1000 and the quadrature dial to +0.0000."
    assert told[1] == "Null the Wagner balance."
    typed = run.record.readings.value[run.record.rows_of("operator", "in-phase dial")]
    assert typed == pytest.approx([-0.4153] * 2, abs=5e-4)


@pytest.mark.parametrize("slips", [1, 1000])
def test_dials_that_read_back_wrong_are_set_again(tmp_path, monkeypatch, slips):
    attend, left = BridgePhysics.attend, iter(range(slips))

    def careless(self, about):
        slip = about["do"] == "read dial" and next(left, None) is not None
        return attend(self, about) + 0.01 if slip else attend(self, about)

    monkeypatch.setattr(BridgePhysics, "attend", careless)
    run = Run(bridge(tmp_path, DIALS), FAR)
    assert "reading is not what was asked for" in run.said("operator")
    if slips == 1:
        assert_found(run)
    else:
        assert "read back 3 times" in str(run.error) and not run.results


def test_an_imbalance_below_the_least_injection(tmp_path):
    station = {"instruments": {"generator": {"least_amplitude": "0.1 V"}}}  # worth 1e-6
    run = Run(
        bridge(tmp_path, station=station),
        merged(QUIET, {"standards": {"C10-A": {"deviation": 1.3e-6, "loss": 1.4e-6}}}),
    )
    assert abs(run.error_of("C10-A")) < 2e-4


def test_an_injections_errors_are_in_the_budget_and_its_known_phase_is_not(tmp_path):
    errors = {"injection_gain_error": "1 %", "injection_phase_error": 0}
    run = Run(
        bridge(tmp_path, {"u_injection": None, "injection_phase": "30 deg"}), merged(FAR, {"bridge": errors})
    )
    parts = {each.name: each.u for each in run.results["C10-A"].components}
    assert run.error_of("C10-A") == pytest.approx(0.411, abs=0.002)
    assert (parts["Injection's gain"], parts["Injection's phase"]) == pytest.approx((0.411, 0.282), abs=0.003)


@pytest.mark.parametrize(
    ("bench", "cause", "tries"),
    [
        (
            {"standards": {"C10-A": {"deviation": "-300 µF/F"}}},
            "lies near 0.000303, and the injection reaches",
            1,
        ),
        ({"bridge": {"swapped_quadrature": True}}, "has the wrong sign", 1),
        ({"bridge": {"sensitivity": "0 V"}}, "hardly moves the detector", 3),
        ({"bridge": {"sensitivity": "1 V"}}, "overloaded on its widest range", 3),
    ],
)
def test_a_balance_that_fails_says_why_and_gives_no_result(tmp_path, bench, cause, tries):
    run = Run(bridge(tmp_path), merged(FAR, bench))
    assert "C100 : C10-A does not balance" in str(run.error) and cause in str(run.error)
    assert run.record.status == "failed" and not run.results
    assert np.count_nonzero(run.record.steps.phase == "energise") == tries


def test_a_null_that_will_not_hold_still(tmp_path, monkeypatch):
    detector = BridgePhysics.detector

    def loose(self, name):
        """A contact that makes another error at each setting."""
        setting = self.bench.drives.get(("generator", 2))
        return detector(self, name) + 2e-5 * np.exp(2e5j * (setting.amplitude if setting else 0))

    monkeypatch.setattr(BridgePhysics, "detector", loose)
    run = Run(bridge(tmp_path, {"most_settings": 5}), FAR)
    assert "from its null after 5 settings" in str(run.error) and not run.results


@pytest.mark.parametrize(
    ("instrument", "kind", "after"),
    [
        *[("generator", "trip", after) for after in (7, 12, 30, 45)],
        ("generator", "power-cycle", 30),
        ("lock_in", "power-cycle", 30),
        ("lock_in", "power-cycle", 50),
        ("lock_in", "garbled", 50),
        ("lock_in", "late-reply", 15),
        ("lock_in", "overload", 35),
    ],
)
def test_a_fault_never_becomes_a_number(tmp_path, instrument, kind, after):
    faults = [{"instrument": instrument, "kind": kind, "after": f"{after} s"}]
    run = Run(bridge(tmp_path, {"integration": "12 s", "time_constant": "0.3 s"}), FAR | {"faults": faults})
    assert_found(run)
    assert kind == "overload" or instrument in run.said("fault")


@pytest.mark.parametrize(
    ("effect", "cause"), [("1e-7 1/V", "the Wagner balance was lost"), ("2e-5 1/V", "its null moved by")]
)
def test_an_injection_that_trips_unseen_is_not_taken_for_a_residual(tmp_path, effect, cause):
    """The runner reads back a source, but not an instrument that only injects."""
    faults = [{"instrument": "wagner_generator", "kind": "trip", "after": "60 s"}]
    measure = {"auxiliaries": [WAGNER], "integration": "60 s", "offset_time": "1 s", "time_constant": "30 ms"}
    run = Run(
        bridge(tmp_path, measure), merged(FAR, {"bridge": {"auxiliary_effect": effect}}) | {"faults": faults}
    )
    assert cause in run.said() and "trying again" in run.said()
    assert_found(run)


def test_the_uncertainty_of_filtered_noise_is_its_real_scatter():
    """White noise of density 1 through two RC stages, stepped finely, and sampled every time constant."""
    noise = np.random.default_rng(1).standard_normal((1500, 1000, 2)) @ [1, 1j] * 20**0.5
    for _ in range(2):
        noise = lfilter([1 - np.exp(-0.05)], [1, -np.exp(-0.05)], noise)
    means = [filtered_mean(row[400::20], 1.0, 2) for row in noise]
    variances = np.array([each.u.real**2 for each in means])
    assert variances.mean() == pytest.approx(np.var([each.value.real for each in means]), rel=0.1)
    assert 2 * variances.mean() ** 2 / variances.var() == pytest.approx(means[0].dof, rel=0.3)


def test_noise_gives_the_uncertainty_that_the_reference_bridge_should(tmp_path):
    run = Run(bridge(tmp_path, {"integration": "60 s"}), START)
    # 16 nV in 60 s at 28.1 µV for 1e-6; the offset doubles the variance, and the mirrored null halves it.
    assert run.results["C10-A"].u_a == pytest.approx(16 / 28100, rel=0.2)
