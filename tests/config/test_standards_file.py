"""One file of standards for several stations."""

import json
import shutil
import tomllib
from datetime import date

import pytest
from jsonschema import Draft7Validator
from support.campaigns import merged, write_toml
from support.capacitors import capacitor, refusal, write_example

from nullpoint.acq.commands.serving import load_offer, write_station
from nullpoint.acq.planning.plan import load_plan
from nullpoint.acq.planning.stations import load_standards, load_station
from nullpoint.acq.reanalysis.results import load_record
from nullpoint.acq.running.resuming import resume
from nullpoint.acq.running.simulation import simulate
from nullpoint.analysis.evaluate import evaluate
from nullpoint.config import InputError

QUICK = {"standards": ["C10-A"], "frequencies": ["1 kHz"], "repeats": 3, "readings": 1, "schedule": None}
ELSEWHERE = {
    "LOST": capacitor("1 nF", certificate="gone.csv"),
    "OLD": capacitor("10 pF", certificate="c10-ref.csv", due=date(2001, 1, 1)),
    "5790": {"kind": "acdc-meter", "instrument": "another benchs meter", "maker": "Fluke"},
}


def laboratory(root, shared=None, own=None, top=None):
    """bench/ has the campaign and station, and lab/ the standards with their certificate."""
    campaign = write_example(root / "bench", "capacitance-meter", QUICK, top={"room": None})
    station = tomllib.loads((root / "bench/station.toml").read_text("utf-8"))
    (root / "lab").mkdir(exist_ok=True)
    shutil.move(root / "bench/c10-ref.csv", root / "lab/c10-ref.csv")
    listed = merged(station.pop("standards") | ELSEWHERE, shared)
    write_toml(root / "lab/standards.toml", {"standards": listed, **(top or {})})
    station |= {"standards_file": "../lab/standards.toml", "standards": own or {}}
    write_toml(root / "bench/station.toml", station)
    return campaign


def test_a_station_adds_to_the_shared_standards_and_minds_only_those_that_it_uses(tmp_path):
    particulars = {"maker": "AH", "model": "11A", "owner": "Lab B", "certificate_number": "2026/17"}
    own = {"C10-A": {"leads": {"terminal_pairs": 2}}, "MINE": capacitor("1 pF")}
    run = simulate(laboratory(tmp_path, {"C10-REF": particulars}, own), {"seed": 1})
    standards = run.record.setup.station.standards
    assert standards["C10-REF"].model_dump(include=set(particulars)) == particulars
    assert standards["C10-A"].leads and standards["C10-A"].nominal == pytest.approx(10e-12)
    assert {"MINE", "OLD"} <= standards.keys() and "5790" not in standards
    assert list(run.record.setup.certificates) == ["C10-REF"]
    assert not any("OLD" in each for each in evaluate(run.record).warnings)
    assert load_standards(tmp_path / "lab/standards.toml")["5790"].maker == "Fluke"


def test_its_certificates_are_read_by_its_own_settings(tmp_path):
    campaign = laboratory(tmp_path, top={"tables": {"decimal": ","}})
    (tmp_path / "lab/c10-ref.csv").write_text("frequency;value (µF/F);u (µF/F)\n1 kHz;1,250;1,000\n", "utf-8")
    assert load_plan(campaign).setup.certificates["C10-REF"].points[0].value == pytest.approx(1.25e-6)


@pytest.mark.parametrize(
    ("shared", "own", "top", "said"),
    [
        ({"C10-A": {"nominal": "10 V"}}, {}, {}, ("standards.toml, line", "standards.C10-A.nominal")),
        ({}, {"C10-A": {"leeds": 1}}, {}, ("station.toml, line", "standards.C10-A.leeds")),
        ({}, {"C10-A": {"rated": "900 V"}}, {}, ("station.toml, line", "standards.toml gives this too")),
        ({"C10-REF": {"certificate": "gone.csv"}}, {}, {}, ("lab", "gone.csv")),
        ({}, {}, {"standards_file": "more.toml"}, ("standards.toml, line 1", "unknown key")),
        ({"C10-A": 5}, {}, {}, ("standards.toml", "should be a table")),
    ],
)
def test_a_mistake_is_placed_in_the_file_that_has_it(tmp_path, shared, own, top, said):
    first = refusal(laboratory(tmp_path, shared, own, top)).splitlines()[0]
    assert all(each in first for each in said), first


def test_a_run_resumes_from_its_archived_copy_but_heeds_todays_rating(tmp_path, cli):
    campaign, archive = laboratory(tmp_path), tmp_path / "run.h5"
    written = (tmp_path / "lab/standards.toml").read_bytes()
    assert written in load_plan(campaign).files.values()
    faults = [{"kind": "dead", "instrument": "bridge", "after": "200 s"}]
    assert simulate(campaign, {"seed": 1, "faults": faults}, archive).error
    laboratory(tmp_path, {"C10-A": {"rated": "5 V"}})
    with pytest.raises(InputError, match="as it is today"):
        resume(archive)
    shutil.rmtree(tmp_path / "lab")
    assert resume(archive)[0].status == "complete"
    record = load_record(archive)
    assert record.setup.station.standards["C10-A"].rated.value == 100
    assert evaluate(record).results[0].count == 3
    assert "station.toml, line" in refusal(campaign) and "no such file" in refusal(campaign)


def test_a_served_station_still_finds_the_file(tmp_path):
    write_station(load_offer(laboratory(tmp_path)), {}, tmp_path / "served.toml")
    assert load_station(tmp_path / "served.toml").certificate("C10-REF").points


def test_an_editor_knows_both_files(tmp_path, cli):
    laboratory(tmp_path, own={"C10-A": {"leads": {"terminal_pairs": 4}}})
    for kind, file in (("standards", "lab/standards.toml"), ("station", "bench/station.toml")):
        validator = Draft7Validator(cli("schema", kind).json)
        seen = json.loads(json.dumps(tomllib.loads((tmp_path / file).read_text("utf-8")), default=str))
        assert [each.message for each in validator.iter_errors(seen)] == []
        seen["standards"]["X"] = capacitor("1 pF", makr="AH")
        assert "makr" in str(next(validator.iter_errors(seen)))
