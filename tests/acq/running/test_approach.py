"""The trial and the approach from below: no converter sees 102 % of its rating, nor a wrong level."""

import pytest
from support.fast_transfers import AUTO
from support.transfers import Run, campaign

from nullpoint.acq.planning.plan import load_plan
from nullpoint.config.errors import InputError

TEST = "SJTC-7"
FRAIL = {name: {"burn_out": 1.02} for name in ("PMJTC-1", TEST)}
AT_THE_RATING = {"level": "1.5 V", "frequencies": ["1 kHz", "1 MHz"], "repeats": 2}


def frail(bench, **test):
    return bench | {"standards": FRAIL | {TEST: FRAIL[TEST] | test}}


def gain(source, error, after="0 s", **keys):
    return {"kind": "gain", "instrument": source, "error": error, "after": after, **keys}


def both(**keys):
    return {"standards": dict.fromkeys(FRAIL, keys)}


@pytest.mark.parametrize(
    ("keys", "traits"),
    [
        ({}, {"ac": {"ac_gain_error": "13 %"}}),
        ({}, {"ac": {"flatness": 13}}),
        (AUTO | {"target": "0.5 µV/V"}, {"ac": {"flatness": 25}}),
        ({}, {"dc": {"dc_gain_error": "13 %"}}),
        ({"dc_source": "ac", "switch": None}, {"ac": {"dc_gain_error": "4 %"}}),
    ],
)
def test_a_source_that_is_high_is_set_lower_and_the_result_is_right(tmp_path, keys, traits):
    bench = frail({"instruments": traits}, level_dependence="30 µV/V")
    run = Run(campaign(tmp_path, **AT_THE_RATING | keys), bench)
    assert [result.level for result in run.results] == [1.5, 1.5]
    assert (abs(run.errors()) < 1.5).all()


@pytest.mark.parametrize("error", [0.04, 0.13, 0.25])
def test_an_amplifier_that_is_high_is_refused(tmp_path, error):
    bench = {
        "instruments": {"amplifier_10mA": {"gain_error": error}},
        "standards": {"SJTC-10": {"burn_out": 1.02}},
    }
    run = Run(campaign(tmp_path, "acdc-current", 1), bench, fails=True)
    assert set(run.record.steps.phase) == {"trial"}


def test_two_sources_that_are_high_alike_are_lowered(tmp_path):
    run = Run(campaign(tmp_path, **AT_THE_RATING), frail({"faults": [gain("ac", 0.1), gain("dc", 0.1)]}))
    assert "and is lowered" in run.warnings()


def test_a_range_is_approached_from_its_own_lowest_level(tmp_path):
    path = campaign(tmp_path, level="2.5 V", repeats=2, station=both(rated="2.5 V"))
    run = Run(path, frail({"faults": [gain("ac", 0.13, from_setting="2.2 V")]}))
    assert "only at 88% of a rating" in run.warnings()


def test_a_source_that_comes_back_high_is_approached_again(tmp_path):
    faults = [{"kind": "trip", "instrument": "ac", "after": "25 min"}, gain("ac", 0.13, "25.01 min")]
    run = Run(campaign(tmp_path, level="1.5 V"), frail({"faults": faults}), fails=True)
    assert "would be beyond a rating" in str(run.error)


def test_a_gain_that_jumps_is_cut_off_at_the_next_reading(tmp_path):
    run = Run(campaign(tmp_path, level="1.5 V"), {"faults": [gain("dc", 0.08, "8 min")]}, fails=True)
    assert "the trial showed to be beyond its rating" in str(run.error)
    assert run.record.readings.elapsed[-1] < 9.5 * 60


def test_a_level_behind_a_range_s_resistance_is_applied_or_refused(tmp_path):
    station = both(rated="0.25 V", resistance="90 Ω")
    with pytest.raises(InputError, match=r"50 Ω in series, so the standards would get 9\d"):
        load_plan(campaign(tmp_path, level="0.2 V", station=station), sim=True)
    run = Run(campaign(tmp_path, level="0.1 V", station=station, repeats=2))
    assert abs(run.bench.drives["dc", 1].amplitude) == pytest.approx(0.1 * 95 / 45, rel=1e-3)
    last = run.record.readings.value[run.record.rows_of("meter_ref")][-1]
    assert last == pytest.approx(0.09 * 0.4**1.99, rel=0.01)
    assert not run.warnings()


@pytest.mark.parametrize(("source", "trait"), [("ac", "ac_gain_error"), ("dc", "dc_gain_error")])
def test_a_level_that_a_low_source_has_lowered_is_reported(tmp_path, source, trait):
    error = -0.2 if source == "ac" else -0.1
    run = Run(
        campaign(tmp_path), frail({"instruments": {source: {trait: error}}}, level_dependence="30 µV/V")
    )
    (result,) = run.results
    assert result.level == pytest.approx(1.4 * (1 + error) * (1.02 if source == "ac" else 1), rel=2e-3)
    assert "from the 1.4 V that was asked for" in run.warnings()
    assert abs(run.errors()[0]) < 1


def test_an_amplifier_s_error_far_below_the_rating_is_named(tmp_path):
    bench = {"instruments": {"amplifier_10mA": {"gain_error": -0.15}}}
    run = Run(campaign(tmp_path, "acdc-current", 1, repeats=2), bench)
    assert "every converter's output is that of a level -15%" in run.warnings()


@pytest.mark.parametrize("level", ["1.4 V", "0.7 V"])
def test_meters_swapped_between_similar_converters(tmp_path, level):
    def trial(output, swapped):
        station = {"standards": {TEST: {"output": output, "resistance": "180 Ω"}}}
        path = campaign(tmp_path, level=level, station=station, repeats=2)
        return Run(path, {"wiring": {"swapped_meters": swapped}}, fails=swapped and output == "72 mV")

    assert "Check for swapped meters" in str(trial("72 mV", True).error)
    assert not trial("72 mV", False).warnings()
    assert "cannot be told apart" in " ".join(trial("89 mV", True).evaluation.warnings)


PLUGIN = """
from typing import Annotated

from nullpoint.config import Circuit, Feed, Load, Measure, Output, instrument, standard
from nullpoint.drivers import Source
from nullpoint.sequences import Procedure

LEVELS = tuple(Output(1.5, "V", hertz) for hertz in (1e3, 1e6))


class Keys(Measure):
    source: Annotated[str, instrument("source")]
    voltmeter: Annotated[str, instrument("voltmeter")]
    converter: Annotated[str, standard("thermal-converter")]

    def circuits(self, station):
        return [Circuit((Feed(self.source, outputs=LEVELS),), (Load(self.converter, self.voltmeter),))]


class Sweep(Procedure):
    name, Settings = "sweep", Keys

    def run(self):
        self.session.connect(self.settings.circuits(None)[0])
        source = self.session.instrument(self.settings.source, Source)
        for level in LEVELS:
            self.session.attempt(lambda _: (source.set(level), source.operate()))
"""


@pytest.mark.parametrize("flatness", [0, 13])
def test_a_plug_in_is_held_to_the_measured_gains(tmp_path, flatness):
    measure = {"sequence": "sweep", "source": "ac", "voltmeter": "meter_test", "converter": TEST}
    path = campaign(tmp_path, station={"plugins": ["sweep.py"]}, top={"measure": [measure]})
    (tmp_path / "sweep.py").write_text(PLUGIN, "utf-8")
    run = Run(path, frail({"instruments": {"ac": {"flatness": flatness}}}), fails=bool(flatness))
    assert ("1.5 V at 1 MHz would be beyond a rating" in str(run.error)) == bool(flatness)
