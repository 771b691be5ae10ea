"""The archive as plain h5py sees it, its digests, and files that are damaged or not ours."""

import hashlib
import json
import random
import shutil

import h5py
import numpy as np
import pytest
from support.journals import FILES, add, begin

from nullpoint.acq.reanalysis.results import load_record
from nullpoint.config.errors import InputError


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path = tmp_path_factory.mktemp("archive") / "run.h5"
    add(begin(path), 3, readings=2).finish("complete")
    return path


@pytest.fixture
def path(original, tmp_path):
    return shutil.copy(original, tmp_path / "run.h5")


def test_plain_h5py_reads_it(original):
    with h5py.File(original) as file:
        labels = [file.attrs[name] for name in ("format", "format_version", "simulated", "status")]
        assert labels == ["nullpoint", 1, False, "complete"]
        assert {column.shape for column in file["readings"].values()} == {(6,)}
        assert file["readings/value"].dtype == np.float64
        assert (file["readings/time"][5], file["readings/time"].attrs["units"]) == (1.7e9 + 5, "s")
        assert json.loads(file["setup"][()])["campaign"]["title"] == "23 °C, 1 µV"
        assert json.loads(file["meta"][()])["identities"] == {"meter": "ACME,1"}
        assert file["files/1-campaign.toml"].asstr()[()] == 'title = "23 °C"\r\n'
        assert {each.attrs["path"]: bytes(each[()]) for each in file["files"].values()} == FILES
        listing = file["digests"][()]
        assert hashlib.sha256(listing).hexdigest() == file.attrs["sha256"]
    for name, content in {"files/2-cert.csv": FILES["cert.csv"], "readings/value": np.arange(6.0)}.items():
        assert f"{hashlib.sha256(content).hexdigest()}  /{name}\n".encode() in listing


def test_it_loads_while_the_same_script_has_it_open(path):
    with h5py.File(path) as file:
        assert load_record(path).readings.value.tolist() == file["readings/value"][:].tolist()


def test_verify_passes_an_archive_and_its_repacked_copy(cli, original, tmp_path):
    with h5py.File(original) as source, h5py.File(tmp_path / "copy.h5", "w") as copy:
        copy.attrs.update(source.attrs)
        for name in source:
            source.copy(name, copy)
    outcome = cli("verify", original, tmp_path)
    assert outcome.code == 0
    assert outcome.out.count("intact, with 6 readings and 4 stored files") == 2


def replace(file, name, data):
    attributes = dict(file[name].attrs)
    del file[name]
    file.create_dataset(name, data=data).attrs.update(attributes)


EDITS = {
    "/readings/value has changed": lambda f: f["readings/value"].__setitem__(3, np.nextafter(3, 4)),
    "/readings/reply has changed": lambda f: f["readings/reply"].__setitem__(0, b"+9"),
    "/readings/time has changed": lambda f: replace(f, "readings/time", f["readings/time"][:5]),
    "/readings/elapsed is missing or": lambda f: replace(f, "readings/elapsed", np.arange(6.0).view("i8")),
    "/files/1-campaign.toml has changed": lambda f: replace(f, "files/1-campaign.toml", "title = 'x'"),
    "/files/2-cert.csv is missing": lambda f: f.pop("files/2-cert.csv"),
    "/@simulated has changed": lambda f: f.attrs.modify("simulated", 1),
    "/room/pressure@units has changed": lambda f: f["room/pressure"].attrs.modify("units", "hPa"),
    "/files/9-x was added": lambda f: f.create_dataset("files/9-x", data=1),
    "/digests has changed": lambda f: replace(f, "digests", f["digests"][()].partition(b"\n")[2]),
    "/digests is missing": lambda f: f.pop("digests"),
    "`format` has changed": lambda f: f.attrs.pop("format"),
}


@pytest.mark.parametrize("said", EDITS)
def test_verify_names_what_was_edited(cli, path, said):
    with h5py.File(path, "r+") as file:
        EDITS[said](file)
    outcome = cli("verify", path)
    assert (outcome.code, outcome.out) == (1, "")
    assert said in outcome.err


def test_the_analysis_of_an_edited_archive_says_so(cli, path):
    with h5py.File(path, "r+") as file:
        file["readings/value"][0] = 1
    outcome = cli("analyze", path, "--json")
    assert "altered or damaged after it was written (/readings/value)" in outcome.json["warnings"][0]
    assert "altered" in outcome.err


@pytest.mark.parametrize(
    ("edit", "said"),
    [
        (lambda f: f.attrs.modify("format_version", 2), "format version 2 by a newer Nullpoint"),
        (lambda f: f["readings/step"].__setitem__(5, 99), "does not follow /steps"),
        (lambda f: f["readings/channel"].__setitem__(5, -1), "does not follow /channels"),
        (lambda f: replace(f, "readings/value", np.zeros(5)), "differ in length"),
        (lambda f: replace(f, "setup", "{"), "damaged"),
        (lambda f: (f.pop("room"), f.__setitem__("room", h5py.ExternalLink("other.h5", "/room"))), "a link"),
        (
            lambda f: (f.pop("room/time"), f.create_dataset("room/time", (10**10,), "f8", chunks=True)),
            "limit",
        ),
    ],
)
def test_an_archive_that_makes_no_sense_is_refused(cli, path, edit, said):
    with h5py.File(path, "r+") as file:
        edit(file)
    outcome = cli("analyze", path, "--json")
    assert (outcome.code, outcome.out) == (2, "")
    assert said in outcome.err
    assert "run.h5" in outcome.err


def test_files_that_are_no_archives_are_refused(cli, original, tmp_path):
    (tmp_path / "text.h5").write_bytes(b"time,value")
    (tmp_path / "cut.h5").write_bytes(original.read_bytes()[:-100])
    h5py.File(tmp_path / "foreign.h5", "w").close()
    for name, said, verdict in [
        ("text", "no HDF5 file", 1),
        ("cut", "damaged", 1),
        ("foreign", "not a Nullpoint archive", 2),
        ("absent", "no such file", 2),
    ]:
        for command, code in (("analyze", 2), ("verify", verdict)):
            outcome = cli(command, tmp_path / f"{name}.h5")
            assert (outcome.code, said in outcome.err) == (code, True), outcome.err


def test_a_damaged_string_heap_is_refused_before_hdf5_can_loop_on_it(path):
    content = bytearray(path.read_bytes())
    start = content.index(b"GCOL") + 16
    content[start : start + 64] = bytes(64)
    path.write_bytes(content)
    with pytest.raises(InputError, match="out of order"):
        load_record(path)


def test_no_flipped_bit_passes_unseen_into_a_record(original, path):
    def content(record):
        return repr((record.readings, record.steps, record.channels, record.setup, record.status))

    good, expected, chance = original.read_bytes(), content(load_record(original)), random.Random(0)
    noticed = 0
    for place in chance.sample([n for n, byte in enumerate(good) if byte], 100):
        path.write_bytes(good[:place] + bytes([good[place] ^ 1 << chance.randrange(8)]) + good[place + 1 :])
        try:
            record = load_record(path)
        except InputError:
            noticed += 1
        else:
            noticed += bool(record.warnings)
            assert record.warnings or content(record) == expected
    assert noticed > 50
