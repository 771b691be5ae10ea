"""Deriving the HDF5 file from a journal. As a program: `archive_writer JOURNAL FILE`."""

import hashlib
import io
import os
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...config.errors import NullpointError
from .archive import content_of, h5py
from .journal_reader import BLOCK, JournalReader, read_journal
from .layout import DTYPES, FORMAT, FORMAT_VERSION, TABLES, Array, escape

_SMALL = 512  # rows; compressing fewer saves less than its index takes
_PADDED_WIDTH, _PADDED_SIZE = 256, 1 << 24  # bytes


class _Image:
    """An archive being built, with the digest of each part."""

    def __init__(self, file: Any) -> None:
        self.file = file
        self.digests: dict[str, str] = {}

    def label(self, item: Any, attributes: Mapping[str, str | int]) -> None:
        for name, value in attributes.items():
            item.attrs[name] = value
            self.digests[f"{item.name}@{name}"] = hashlib.sha256(str(value).encode("utf-8")).hexdigest()

    def add(self, name: str, content: bytes, **attributes: str) -> None:
        """As one string if it is text, so that a viewer shows it; else as bytes. Either way it is exact."""
        if content and b"\0" not in content and content.decode("utf-8", "ignore").encode("utf-8") == content:
            data = np.array(content, dtype=h5py.string_dtype("utf-8", len(content)))
        else:
            data = np.frombuffer(content, dtype=np.uint8)
        dataset = self.file.create_dataset(name, data=data, track_times=False)
        self.digests[dataset.name] = hashlib.sha256(content).hexdigest()
        self.label(dataset, attributes)

    def _column(self, reader: JournalReader, table: str, name: str) -> Any:
        column, rows = TABLES[table][name], reader.counts[table]
        dtype = np.dtype(DTYPES[column.kind])
        if dtype.kind == "O":
            # Padded text compresses and loads quickly, but one enormous entry must not widen a million.
            width = max(reader.widest(table, name), 1)
            padded = width <= _PADDED_WIDTH or width * rows <= _PADDED_SIZE
            dtype = h5py.string_dtype("utf-8", width if padded else None)
        packing: dict[str, object] = {}
        if rows > _SMALL:
            packing = {"chunks": (min(rows, BLOCK),), "compression": "gzip", "compression_opts": 1}
            packing["shuffle"] = dtype.kind in "fi"
        dataset = self.file.create_dataset(f"{table}/{name}", (rows,), dtype, track_times=False, **packing)
        self.label(
            dataset,
            {"description": column.description} | ({"units": column.unit} if dtype.kind in "fi" else {}),
        )
        return dataset

    def add_table(self, reader: JournalReader, table: str) -> None:
        datasets = {name: self._column(reader, table, name) for name in TABLES[table]}
        hashes = {name: hashlib.sha256() for name in datasets}
        for place, block in reader.blocks(table, list(datasets)):
            for name, dataset in datasets.items():
                values: Array = block[name]
                hashes[name].update(b"\0" if place.start and values.dtype.kind == "O" else b"")
                hashes[name].update(content_of(values))
                dataset[place] = values.astype(dataset.dtype, copy=False)
        self.digests |= {dataset.name: hashes[name].hexdigest() for name, dataset in datasets.items()}

    def seal(self) -> None:
        listing = "".join(f"{digest}  {name}\n" for name, digest in sorted(self.digests.items()))
        self.add("digests", listing.encode("utf-8"))
        self.file.attrs["sha256"] = self.digests["/digests"]


def _build(reader: JournalReader) -> memoryview:
    buffer = io.BytesIO()
    # HDF5 1.8's structures are read by every tool, and carry checksums of their own.
    # Chunks are written whole, so a cache of them would only take memory.
    with h5py.File(buffer, "w", libver=("v108", "v108"), rdcc_nbytes=0) as file:
        image, header = _Image(file), reader.header
        image.label(file, {"format": FORMAT, "format_version": FORMAT_VERSION})
        image.label(file, header._asdict() | {"simulated": int(header.simulated)})
        image.add(
            "setup",
            reader.text("setup").encode("utf-8"),
            description="JSON: the inputs, as they were understood",
        )
        image.add("meta", reader.text("meta").encode("utf-8"), description="JSON: instruments and computer")
        file.create_group("files")
        for number, (path, content) in enumerate(reader.files().items(), 1):
            name = re.sub(r"[^\w.-]", "_", re.split(r"[/\\]", path)[-1], flags=re.ASCII)
            image.add(f"files/{number}-{name}", content, path=escape(path))
        for table in TABLES:
            image.add_table(reader, table)
        image.seal()
    return buffer.getbuffer()


def write_archive(reader: JournalReader, path: Path) -> None:
    """HDF5 never touches the disk itself, because it crashes when a write fails."""
    image = _build(reader)
    with path.open("wb") as file:
        file.write(image)
        file.flush()
        os.fsync(file.fileno())


if __name__ == "__main__":
    try:
        with read_journal(Path(sys.argv[1])) as source:
            write_archive(source, Path(sys.argv[2]))
    except (OSError, NullpointError) as failure:
        sys.exit(str(failure))
