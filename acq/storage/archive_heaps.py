"""A check of the one HDF5 structure that has no checksum. The library loops for ever on a damaged one.

Strings of variable length lie in "global heap collections" (HDF5 File Format Specification, III.E).
"""

import struct
from collections.abc import Iterator
from typing import BinaryIO

_SIGNATURE = b"GCOL\x01"
_HEAD = 16  # bytes, of a collection and of each object in it
_PIECE = 1 << 20


def _collections(file: BinaryIO, size: int) -> Iterator[int]:
    for start in range(0, size, _PIECE):
        file.seek(start)
        piece, at = file.read(_PIECE + len(_SIGNATURE) - 1), -1
        while (at := piece.find(_SIGNATURE, at + 1)) >= 0:
            yield start + at


def check_heaps(file: BinaryIO) -> None:
    """Raises ValueError unless every object in every collection leads on to the next."""
    size = file.seek(0, 2)
    for start in _collections(file, size):
        file.seek(start + 8)
        length = int.from_bytes(file.read(8), "little")
        if not _HEAD <= length <= size - start:
            continue  # a chance likeness among the data; HDF5 itself refuses a real one of this length
        objects, at = file.read(length - _HEAD), 0
        while at + _HEAD <= len(objects):
            index, held = struct.unpack_from("<H6xQ", objects, at)
            taken = _HEAD + (held + 7) // 8 * 8 if index else held  # object 0 is the free space
            if not 0 < taken <= len(objects) - at:
                raise ValueError(f"its strings at byte {start + _HEAD + at} are out of order")
            at += taken
