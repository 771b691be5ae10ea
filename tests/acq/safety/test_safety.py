"""The runner protects the standards from any sequence, and from a wrongly wired bench."""

import textwrap

import numpy as np
import pytest
from support.campaigns import SHORT, is_off, write_campaign

from nullpoint.acq.planning.plan import load_plan
from nullpoint.acq.running.simulation import simulate
from nullpoint.analysis.evaluate import evaluate

ROGUE = """
from nullpoint.config.acdc.measure import AcDcMeasure
from nullpoint.config.circuit import Circuit, Feed, Output
from nullpoint.drivers.instruments.fluke_5720a import Fluke5720A
from nullpoint.drivers.roles import Source, Switch, Voltmeter
from nullpoint.sequences.session import Procedure

class Rogue(Procedure):
    name = "rogue"
    Settings = AcDcMeasure

    def run(self):
        session = self.session
        circuit = self.settings.circuits(session.setup.station)[0]
        session.connect(circuit)
        ac, dc = session.instrument("ac", Source), session.instrument("dc", Source)
        switch = session.instrument("switch", Switch)
        dc.set(Output(1.4, "V"))
        switch.select("dc")
        dc.operate()
"""


def rogue(folder, body, **keys):
    campaign = write_campaign(folder, {"sequence": "rogue"}, station={"plugins": ["rogue.py"]}, **keys)
    (folder / "rogue.py").write_text(ROGUE + textwrap.indent(body, " " * 8), encoding="utf-8")
    return campaign


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("dc.set(Output(14.0, 'V'))", "above the 1.5 V rating of PMJTC-1"),
        ("dc.set(Output(-1.51, 'V'))", "above the 1.5 V rating"),
        ("ac.set(Output(1.49, 'V', 1e3))", "that was checked before the run"),
        ("dc.set(Output(float('nan'), 'V'))", "not a number"),
        ("dc.set(Output(1e-3, 'A'))", "the circuit was checked for"),
        ("dc.limit(1000, 'V')", "cannot change a source's limit"),
        ("session.instrument('dc', Fluke5720A)", "safety checks"),
        ("session.instrument('dc', Voltmeter)", "does not give it"),
        ("session.disconnect()\nac.operate()", "before its level is set"),
        ("session.connect(Circuit((Feed('dc'),), ()))", "not checked before the run"),
        (
            "feed = Feed('dc', 'dc', (Output(14.0, 'V'),))\n"
            "feeds = tuple(feed if each.source == 'dc' else each for each in circuit.feeds)\n"
            "session.connect(Circuit(feeds, circuit.loads, 'switch'))",
            "above the 1.5 V rating",
        ),
    ],
)
def test_a_rogue_sequence_is_stopped_on_the_way_to_the_wire(tmp_path, body, expected):
    run = simulate(rogue(tmp_path, body))
    assert expected in str(run.error)
    assert run.record.status == "failed"
    assert is_off(run.bench) and not run.bench.harm


def test_two_sources_with_no_switch_are_never_on_together(tmp_path):
    campaign = rogue(tmp_path, "ac.set(Output(1.4, 'V', 1e3))\nac.operate()")
    source = (tmp_path / "rogue.py").read_text("utf-8")
    joined = """
class Joined(AcDcMeasure):
    def circuits(self, station):
        circuit = super().circuits(station)[0]
        feeds = tuple(Feed(each.source, None, each.outputs) for each in circuit.feeds)
        return [Circuit(feeds, circuit.loads)]

class Rogue("""
    source = source.replace("\nclass Rogue(", joined).replace("Settings = AcDcMeasure", "Settings = Joined")
    (tmp_path / "rogue.py").write_text(source, "utf-8")
    run = simulate(campaign)
    assert "would join ac and dc" in str(run.error)
    assert is_off(run.bench) and not run.bench.harm


def test_the_source_is_given_its_own_limit(tmp_path):
    run = simulate(rogue(tmp_path, "pass"))
    assert run.error is None
    wire = run.rack.wires["dc"]
    wire.write(b"OUT 1.6 V\n")
    wire.write(b"OPER\n")
    assert abs(run.bench.drives["dc", 1].amplitude) < 1.5


def test_a_bug_in_a_sequence_leaves_the_bench_safe(tmp_path, cli):
    outcome = cli("run", rogue(tmp_path, "1 / 0"), "--sim", "--trace", "--out", tmp_path / "run.h5")
    assert outcome.code == 1
    assert "unexpected ZeroDivisionError" in outcome.err and "Traceback" not in outcome.err
    commands = [line for line in outcome.err.splitlines() if " dc > " in line]
    assert max(n for n, line in enumerate(commands) if "STBY" in line) > max(
        n for n, line in enumerate(commands) if '"OPER\\n' in line
    )


def test_a_dead_source_is_reported_loudly_and_skips_no_other(tmp_path, capsys):
    bench = {"faults": [{"kind": "dead", "instrument": "ac", "after": "12 min"}]}
    run = simulate(write_campaign(tmp_path), bench)
    assert run.record.status == "failed"
    assert "ac is NOT CONFIRMED OFF" in capsys.readouterr().err
    assert not run.bench.drives["dc", 1].on and not run.bench.routes["switch"]
    assert run.record.notes("ended")[0].data["unconfirmed"] == ["ac"]


@pytest.mark.parametrize(
    ("bench", "expected"),
    [
        ({"standards": {"SJTC-7": {"open_heater": True}}}, "an open heater"),
        ({"wiring": {"swapped_meters": True}}, "swapped meters"),
        ({"standards": {"SJTC-7": {"rated": "0.5 V"}}}, "converter"),  # the full level would burn it
        ({"standards": {"SJTC-7": {"rated": "1 V"}}}, "converter"),
        ({"standards": {"PMJTC-1": {"rated": "1.1 V"}}}, "converter"),
        ({"standards": {"SJTC-7": {"rated": "5 V"}}}, "converter"),
        ({"standards": {"SJTC-7": {"rated": "1.15 V"}}}, "converter"),
        ({"instruments": {"ac": {"ac_gain_error": 2.0}}}, "from ac"),
        ({"instruments": {"ac": {"ac_gain_error": 0.25}}}, "from ac"),
    ],
)
def test_a_wrong_bench_is_found_at_a_low_level(tmp_path, bench, expected):
    run = simulate(write_campaign(tmp_path), bench)
    assert expected in str(run.error)
    assert set(run.record.steps.phase) == {"trial"}
    assert np.abs(run.record.steps.setting).max() < 0.8
    assert is_off(run.bench) and not run.bench.harm


@pytest.mark.parametrize("exponent", [1.0, 1.6, 2.0])
@pytest.mark.parametrize(
    ("rated", "level", "resistance"),
    [
        ("1.5 V", "1.5 V", "300 Ω"),
        ("1.5 V", "0.3 V", "300 Ω"),
        ("0.5 V", "0.45 V", "45 Ω"),  # the trial falls on the 220 mV range, behind its 50 Ω
        ("0.25 V", "0.25 V", "25 Ω"),
    ],
)
def test_a_good_bench_raises_no_false_alarm(tmp_path, rated, level, resistance, exponent):
    standard = {"rated": rated, "resistance": resistance}
    station = {"standards": {"SJTC-7": standard, "PMJTC-1": {"rated": rated}}}
    campaign = write_campaign(tmp_path, SHORT | {"level": level, "repeats": 1}, station=station)
    traits = {"SJTC-7": {"exponent": exponent, "output": "8.5 mV"}, "PMJTC-1": {"output": "70 mV"}}
    run = simulate(campaign, {"standards": traits})
    assert run.error is None and not run.record.notes("fault")


def test_a_converter_still_hot_from_the_last_measure_raises_no_false_alarm(tmp_path):
    run = simulate(write_campaign(tmp_path, [SHORT | {"level": "1.5 V"}, SHORT | {"level": "0.4 V"}]))
    assert run.error is None and not run.record.notes("fault")
    assert len(evaluate(run.record).results) == 2


def test_a_heater_that_opens_later_stops_the_run_and_spoils_no_result(tmp_path):
    plan = load_plan(write_campaign(tmp_path, SHORT | {"repeats": 12}), sim=True)
    for minutes in (31.0, 31.9, 32.8, 33.7):
        run = simulate(plan, {"standards": {"SJTC-7": {"heater_opens_at": f"{minutes} min"}}})
        assert run.record.status == "failed" and "heater" in str(run.error)
        assert is_off(run.bench) and not run.bench.harm
        assert not evaluate(run.record).results  # no proof closed the point


def test_the_operator_is_asked_before_another_standard_is_energised(tmp_path):
    third = {"kind": "thermal-converter", "rated": "5 V", "output": "7 mV", "resistance": "1 kΩ"}
    second = SHORT | {"test": {"standard": "SJTC-9"}}
    run = simulate(write_campaign(tmp_path, [SHORT, second], station={"standards": {"SJTC-9": third}}))
    assert run.error is None
    [asked] = run.record.notes("operator")
    assert "SJTC-9" in asked.data["instruction"] and asked.measure == 1
