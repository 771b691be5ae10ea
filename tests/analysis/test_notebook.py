"""Results and readings as pandas tables, and as a notebook shows them."""

import shutil
import sys
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

from nullpoint.acq import load_record, load_results
from nullpoint.config import NullpointError


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    return shutil.copy(Path(__file__).parents[1] / "formats/1/complete.h5", tmp_path_factory.mktemp("run"))


def test_the_results_table_holds_the_jsons_figures(archive, cli):
    printed, table = cli("analyze", archive, "--json").json, load_results(archive).to_pandas()
    for name in ("standard", "frequency", "value", "U", "u_a"):
        assert list(table[name]) == [each[name] for each in printed["results"]]
    assert table["time"][0].timestamp() == pytest.approx(printed["results"][0]["time"], abs=1e-3)
    assert table["simulated"].all()
    assert table.attrs["warnings"] == printed["warnings"]
    assert list(replace(load_results(archive), results=[]).to_pandas()["value"]) == []


def test_each_reading_has_its_own_instrument_and_step(archive):
    record = load_record(archive)
    table = record.to_pandas()
    with h5py.File(archive) as file:
        assert np.array_equal(table["value"], file["readings/value"][:], equal_nan=True)
    assert np.array_equal(table["instrument"] == "meter_test", record.rows_of("meter_test"))
    measured = table[table["phase"] == "measure"]
    assert set(measured["state"]) == {"ac", "dc+", "dc-"}
    assert ((measured["setting"] < 0) == (measured["state"] == "dc-")).all()
    assert list(record.room.to_pandas()["temperature"]) == list(record.room.temperature)


def test_all_that_is_loaded_shows_briefly_and_says_simulated(archive):
    record, evaluation = load_record(archive), load_results(archive)
    parts = [record, record.readings, record.steps, record.room, evaluation, *evaluation.results]
    assert max(len(repr(each)) for each in parts) < 200
    assert all("SIMULATED" in text for text in (repr(record), repr(evaluation), evaluation._repr_html_()))
    many = [replace(evaluation.results[0], standard="<script>")] * 500
    page = replace(evaluation, results=many)._repr_html_()
    assert "<script>" not in page
    assert "480 more rows" in page


def test_pandas_is_optional(archive, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(NullpointError, match="pip install pandas"):
        load_results(archive).to_pandas()
