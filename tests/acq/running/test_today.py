"""A resume answers to the station as it is today."""

import shutil

import pytest
from support.campaigns import write_campaign
from support.steering import Steered

from nullpoint.acq import load_record


@pytest.fixture
def archive(tmp_path):
    run = Steered(write_campaign(tmp_path))
    run.order(200, "stop")
    assert run.run().status == "interrupted"
    return run.archive


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"standards": {"SJTC-7": {"rated": "1 V"}}}, "above the 1 V rating of SJTC-7"),
        ({"standards": {"SJTC-7": {"rated": "1 Vv"}}}, "standards.SJTC-7.rated"),
        ({"instruments": {"switch": {"rated_voltage": "1 V"}}}, "above its 1 V rating"),
    ],
)
def test_a_level_above_todays_rating_is_refused(archive, cli, given, change, said):
    folder = archive.parent / "today" if given else archive.parent
    write_campaign(folder, station=change)
    outcome = cli("resume", archive, *["--station", folder / "station.toml"] * given)
    assert outcome.code == 2 and said in outcome.err
    record = load_record(archive)
    assert record.status == "interrupted" and not record.notes("resumed")


def test_a_changed_certificate_is_a_warning_that_the_report_keeps(archive, cli):
    path = archive.parent / "pmjtc-1.csv"
    path.write_text(path.read_text("utf-8").replace("0.4", "40"), "utf-8")
    outcome = cli("resume", archive, "--json")
    assert outcome.code == 0 and "the certificate of PMJTC-1 has changed" in outcome.err
    assert any("PMJTC-1 has changed" in each.data["text"] for each in load_record(archive).notes("warning"))


def test_a_certificate_that_was_only_renamed_is_no_news(archive, cli):
    write_campaign(archive.parent, station={"standards": {"PMJTC-1": {"certificate": "other.csv"}}})
    shutil.move(archive.parent / "pmjtc-1.csv", archive.parent / "other.csv")
    outcome = cli("resume", archive)
    assert outcome.code == 0 and "warning" not in outcome.err
