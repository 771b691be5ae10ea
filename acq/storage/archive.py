"""Reading an archive, and checking it against its digests. docs/archive.md describes the format."""

import hashlib
import json
from collections.abc import Generator, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from pydantic import ValidationError

from ...analysis.records import Record
from ...config.errors import InputError
from ...config.setup import Setup
from .archive_heaps import check_heaps
from .layout import (
    DTYPES,
    FORMAT,
    STATUSES,
    TABLES,
    Array,
    Columns,
    Header,
    analysed_columns,
    check_version,
    make_record,
    unescape,
)

h5py: Any = import_module("h5py")  # it has no type stubs

MOST_ROWS = 50_000_000
_MOST_BYTES = 1 << 32  # of one dataset
# h5py reports a damaged file by any of these.
_DAMAGE = (OSError, KeyError, ValueError, TypeError, RuntimeError, IndexError, AttributeError, OverflowError)


class DamagedArchive(InputError):
    """A file that cannot be read as what it should be."""


class ForeignFile(InputError):
    """A sound HDF5 file, but of another program."""


def content_of(values: Array) -> bytes | memoryview:
    """What a digest covers: numbers as little-endian bytes, and texts with NUL between them."""
    if values.dtype.kind in "OS":
        return b"\0".join(values.reshape(-1).tolist())
    return np.ascontiguousarray(values, dtype=values.dtype.newbyteorder("<")).data


def _sha256(content: bytes | memoryview) -> str:
    return hashlib.sha256(content).hexdigest()


class Archive:
    """An open archive. Whatever is read is compared with its digest, and noted in `changed` if it differs."""

    def __init__(self, path: Path, file: Any, raw: BinaryIO) -> None:
        self.path, self._file = path, file
        self.changed: list[str] = []
        labels: dict[str, Any] = {}
        if "format" in file.attrs:
            check_heaps(raw)
            labels = dict(file.attrs)
        if str(labels.get("format")) != FORMAT:
            if "sha256" in file.attrs and "digests" in file:
                raise ValueError("its attribute `format` has changed")
            raise ForeignFile(f"{path}: an HDF5 file, but not a Nullpoint archive")
        check_version(path, int(labels["format_version"]))
        self.digest = str(labels.pop("sha256"))
        self._digests = {"/digests": self.digest}
        lines = self.content("/digests").decode("utf-8").splitlines()
        self._digests |= {line[66:]: line[:64] for line in lines}
        for name, value in labels.items():
            self._compare(f"/@{name}", str(value).encode("utf-8"))
        run, software, created, status = (
            str(labels[key]) for key in ("run", "software", "created", "status")
        )
        if status not in STATUSES:
            raise ValueError(f'its status is "{status}"')
        self.header = Header(run, software, created, bool(labels["simulated"]), status)

    def _compare(self, name: str, content: bytes | memoryview) -> None:
        if name in self._digests and self._digests[name] != _sha256(content) and name not in self.changed:
            self.changed.append(name)

    def _dataset(self, name: str) -> Any:
        """Only what lies in this file: HDF5 can also point at others."""
        place = b""
        for part in name.encode("utf-8").split(b"/")[1:]:
            place += b"/" + part
            if not self._file.id.links.exists(place):
                raise ValueError(f"{name} is missing")
            if self._file.id.links.get_info(place).type != h5py.h5l.TYPE_HARD:
                raise ValueError(f"{name} is a link")
        dataset = self._file[name]
        if dataset.is_virtual or dataset.external:
            raise ValueError(f"{name} is stored in another file")
        if dataset.nbytes > _MOST_BYTES or (dataset.size > MOST_ROWS and dataset.dtype != np.uint8):
            raise InputError(f"{self.path}: {name} is beyond the limit of {MOST_ROWS} rows or 4 GiB")
        return dataset

    def _read(self, name: str) -> Array:
        values: Array = self._dataset(name)[...]
        self._compare(name, content_of(values))
        return values

    def content(self, name: str) -> bytes:
        return bytes(content_of(self._read(name)))

    def columns(self, table: str, names: Sequence[str]) -> Columns:
        columns = {name: self._read(f"/{table}/{name}") for name in names}
        for name, values in columns.items():
            wanted = np.dtype(DTYPES[TABLES[table][name].kind])
            if values.dtype.kind not in ("OS" if wanted.kind == "O" else wanted.kind):
                raise ValueError(f"/{table}/{name} holds {values.dtype}")
            if values.ndim != 1 or values.shape != columns[names[0]].shape:
                raise ValueError(f"/{table}/{name} and /{table}/{names[0]} differ in length")
        return columns

    def file_names(self) -> list[str]:
        names = [name for name in self._digests if name.startswith("/files/") and "@" not in name]
        return sorted(names, key=lambda name: int(name.removeprefix("/files/").partition("-")[0]))

    def files(self) -> dict[str, bytes]:
        """Every input, by the path from which it was read."""
        return {unescape(self._dataset(name).attrs["path"]): self.content(name) for name in self.file_names()}

    def setup(self) -> Setup:
        try:
            return Setup.from_json(json.loads(self.content("/setup")))
        except (ValidationError, KeyError) as error:
            if self.changed:
                raise
            cause = " ".join(str(error).split()[:30])
            raise InputError(
                f"{self.path}: Nullpoint {self.header.software} stored settings that this version does not "
                f"know ({cause}); upgrade Nullpoint"
            ) from error

    def record(self, status: str | None = None, warnings: Sequence[str] = ()) -> Record:
        tables = {table: self.columns(table, analysed_columns(table)) for table in TABLES}
        setup, meta = self.setup(), json.loads(self.content("/meta"))
        if self.changed:
            _check_indices(tables)
            warnings = [
                f"the archive was altered or damaged after it was written ({', '.join(self.changed)}), "
                "so these results are not the run's own",
                *warnings,
            ]
        header = self.header._replace(status=status or self.header.status)
        return make_record(header, setup, meta, tables, digest=self.digest, warnings=warnings)

    def verify(self) -> list[str]:
        """Every part that is not as it was written, each with what is wrong."""
        problems: list[str] = []
        for name in self._digests:
            item, _, attribute = name.partition("@")
            try:
                if attribute:
                    owner = self._file if item == "/" else self._dataset(item)
                    self._compare(name, str(owner.attrs[attribute]).encode("utf-8"))
                elif (parts := name.split("/"))[1] in TABLES:
                    self.columns(parts[1], parts[2:])
                else:
                    self._read(name)
            except _DAMAGE:
                if not (attribute and f"{item} is missing or unreadable" in problems):
                    problems.append(f"{name} is missing or unreadable")
        present: list[str] = []
        self._file.visit_links(present.append)
        known = {*self._digests, "/files", *(f"/{table}" for table in TABLES)}
        problems += [f"/{name} was added" for name in present if f"/{name}" not in known]
        return [f"{name} has changed" for name in self.changed] + problems

    def counts(self) -> dict[str, int]:
        """The rows in each table."""
        return {table: len(self._dataset(f"/{table}/{next(iter(names))}")) for table, names in TABLES.items()}


def _check_indices(tables: dict[str, Columns]) -> None:
    """An edited archive may still be analysed, but not one whose rows point nowhere."""
    step, channel = tables["readings"]["step"], tables["readings"]["channel"]
    if (np.diff(step) < 0).any() or ((step < -1) | (step >= len(tables["steps"]["time"]))).any():
        raise ValueError("/readings/step does not follow /steps")
    if ((channel < 0) | (channel >= len(tables["channels"]["unit"]))).any():
        raise ValueError("/readings/channel does not follow /channels")


@contextmanager
def read_archive(path: Path) -> Generator[Archive]:
    if not path.is_file():
        raise InputError(f"{path}: {'a folder, not an archive' if path.is_dir() else 'no such file'}")
    try:
        # Through a file object HDF5 takes no lock, so neither a viewer nor this reader shuts the other out.
        with path.open("rb") as raw, h5py.File(raw, "r") as file:
            yield Archive(path, file, raw)
    except PermissionError as error:
        raise InputError(f"{path}: no permission to read it") from error
    except _DAMAGE as error:
        if "file signature not found" in str(error):
            raise DamagedArchive(f"{path}: not an archive, or a damaged one: it is no HDF5 file") from error
        cause = " ".join(str(error).split())[:200]
        raise DamagedArchive(f"{path}: this archive is damaged ({cause}); restore it from a copy") from error
