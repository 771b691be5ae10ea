"""A wholly manual bridge, a scanner that makes the connections, and a round that loses a balance."""

import statistics

import pytest
from support.campaigns import write_toml
from support.capacitors import IDEAL, ONE_BALANCE, START, Run, refusal, still, write_example

from nullpoint.acq.reanalysis.results import load_record
from nullpoint.analysis.evaluate import evaluate

BENCH = IDEAL | still("C10-A", "C10-B")
STAR = {"balances": [{"compare": ["C100", name]} for name in ("C10-A", "C10-B")]}
MANUAL = dict.fromkeys(("source", "detector", "injection")) | {
    "manual": True,
    "injection_ratio": 1e-4,
    "dials": {"resolution": 1e-4},
}
ROUTES = {"C100 : C10-A": ["1!1"], "B": ["1!2"]}
SCANNER = {
    "instruments": {"scanner": {"model": "keithley-7001", "address": "GPIB0::7::INSTR", "routes": ROUTES}}
}
SCANNED = STAR | {"switch": "scanner", "routes": {"C100 : C10-B": "B"}}


def bridge(folder, measure, **changes):
    return write_example(folder, "ratio-bridge", ONE_BALANCE | measure, **changes)


def test_a_manual_bridge_needs_no_instrument(tmp_path):
    none = dict.fromkeys(("generator", "lock_in", "wagner_generator", "wagner_lock_in"))
    run = Run(
        bridge(tmp_path, MANUAL | STAR | {"repeats": 4}, station={"instruments": none}),
        BENCH | {"instruments": {}},
    )
    assert run.error is None and set(run.record.setup.station.instruments) == {"operator"}
    for result in run.results.values():
        # The operator's null scatters by one click, which is 0.01 µF/F, and there are eight.
        assert abs(run.error_of(result)) < 0.012 and result.u_a == pytest.approx(0.01 / 8**0.5, 0.6)
    assert "Turn the bridge's own supply off" in run.said("operator") and len(run.results) == 2
    assert "written down" in run.evaluation.findings[0].describe()[1].text


@pytest.mark.parametrize("manual", [False, True])
def test_a_scanner_makes_the_connections(tmp_path, manual):
    run = Run(bridge(tmp_path, SCANNED | (MANUAL if manual else {}), station=SCANNER), BENCH)
    assert run.error is None and not run.record.notes("wired") and len(run.results) == 2
    assert max(abs(run.error_of(each)) for each in run.results) < (0.03 if manual else 3e-4)
    (circuit,) = run.record.setup.circuits()
    assert '"B" has C100 in the low-voltage arm and C10-B in the high-voltage arm' in circuit.describe()


@pytest.mark.parametrize("manual", [False, True])
def test_a_scanner_that_sticks_gives_one_capacitors_value_to_no_other(tmp_path, manual):
    faults = [{"instrument": "scanner", "kind": "stuck", "on": "C100 : C10-A", "after": "0 s"}]
    run = Run(
        bridge(tmp_path, SCANNED | (MANUAL if manual else {}), station=SCANNER), BENCH | {"faults": faults}
    )
    assert "its contacts stick" in str(run.error) and not run.results


def test_cables_that_nobody_moved(tmp_path, monkeypatch):
    monkeypatch.setattr("nullpoint.sim.bench.Bench.attend", lambda *_: None)
    run = Run(bridge(tmp_path, STAR), START | still("C10-A", "C10-B"))
    assert "C100 : C10-B balances just where C100 : C10-A did" in run.warnings


@pytest.mark.parametrize(
    ("measure", "standards", "cause"),
    [
        (SCANNED | {"routes": None}, {}, 'no route "C100 : C10-B"'),
        (SCANNED | {"routes": {"C100 : C10-B": "C100 : C10-A"}}, {}, "share the route"),
        (
            SCANNED
            | {"balances": [{"compare": ["C100", "C10-A"]}, {"compare": ["C100", "C10-B"], "level": "10 V"}]},
            {"C10-B": {"rated": "20 V"}},
            "if its contacts stuck, C100 : C10-B would meet the 100 V of another route",
        ),
        ({"repeats": 11, "schedule": {"every": "1 h", "times": 10_000}}, {}, "the limit is 100000"),
        (MANUAL | {"dials": None}, {}, "a manual bridge needs its dials"),
        (MANUAL | {"detector": "lock_in"}, {}, "leave out detectors"),
        (MANUAL | {"level": "120 V"}, {}, "100 V rating of C10-A"),
    ],
)
def test_mistakes_are_refused_before_the_run(tmp_path, measure, standards, cause):
    assert cause in refusal(bridge(tmp_path, measure, station=SCANNER | {"standards": standards}))


def test_a_lead_that_comes_off_costs_only_its_own_capacitor_and_a_resume_makes_it_good(tmp_path, cli):
    campaign, archive = bridge(tmp_path, STAR | {"repeats": 2}), tmp_path / "run.h5"
    bench = BENCH | {"faults": [{"standard": "C10-A", "kind": "floating", "after": "125 s"}]}
    ran = cli("run", campaign, "--sim", "--bench", write_toml(tmp_path / "b.toml", bench), "--out", archive)
    before = evaluate(load_record(archive))
    assert ran.code == 1 and {each.standard: each.count for each in before.results} == {
        "C10-A": 1,
        "C10-B": 2,
    }
    assert "round 2 failed: C100 : C10-A does not balance" in " ".join(before.warnings)
    assert before.results[0].determinations[1].rejected == "it lacks a balance that this result needs"
    before.findings[0].describe()
    assert cli("resume", archive).code == 0
    after = evaluate(load_record(archive))
    assert [each.count for each in after.results] == [2, 3] and not after.warnings
    assert [each.value for each in after.results] == pytest.approx([-9.2, -4.9], abs=3e-4)


def test_a_known_response_saves_the_trial_step(tmp_path):
    far = {"C10-A": {"deviation": 5e-5, "loss": 3e-5}, "C10-B": {"deviation": -4e-5, "loss": 1e-5}}
    counts = []
    for seed in range(3):
        run = Run(bridge(tmp_path, STAR), START | {"seed": seed, "standards": far})
        counts.append([len(each.data["search"]) for each in run.record.notes("balance")])
    assert [statistics.median(each) for each in zip(*counts, strict=True)][1:] == [3, 1, 1]
