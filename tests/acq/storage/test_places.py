"""A journal stays out of a folder that a program syncs."""

import pytest
from support.campaigns import write_campaign

from nullpoint.acq import load_record, simulate
from nullpoint.acq.storage.journal import Journal
from nullpoint.acq.storage.journal_files import place_for_journal


@pytest.mark.parametrize(
    ("folder", "mark", "synced"),
    [
        ("OneDrive - Institute/runs", None, True),
        ("Dropbox (Lab)", None, True),
        ("My Drive/2026/runs", None, True),
        ("shared/runs", "shared/.stfolder", True),
        ("renamed/runs", None, True),
        ("home/runs", "home/.dropbox", False),  # that is the program's settings
        ("OneDriveTests", None, False),
    ],
)
def test_where_the_journal_goes(tmp_path, monkeypatch, folder, mark, synced):
    monkeypatch.setenv("OneDriveCommercial", str(tmp_path / "renamed"))
    (tmp_path / folder).mkdir(parents=True)
    if mark:
        (tmp_path / mark).mkdir()
    assert place_for_journal(tmp_path / folder / "run.h5").is_relative_to(tmp_path) != synced


def test_a_run_into_a_synced_folder_puts_only_its_archive_there(tmp_path, monkeypatch):
    (synced := tmp_path / "OneDrive").mkdir()
    seen, finish = [], Journal.finish

    def look_and_finish(journal, *arguments):
        seen.extend(path.name for path in synced.iterdir())
        return finish(journal, *arguments)

    monkeypatch.setattr(Journal, "finish", look_and_finish)
    assert simulate(write_campaign(tmp_path), out=synced / "run.h5").error is None
    assert seen and not [name for name in seen if "journal" in name]
    assert load_record(synced / "run.h5").status == "complete"
