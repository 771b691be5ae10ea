"""Fewer points for a plot, without losing the one that matters."""

import numpy as np

from ..records import Floats, Integers


def extremes(values: Floats, most: int) -> Integers:
    """The rows of at most `most` finite values: both ends, and each stretch's lowest and highest."""
    rows = np.flatnonzero(np.isfinite(values))
    if len(rows) <= most:
        return rows
    width = -(-len(rows) // (most // 2 - 1))
    stretches = np.pad(rows, (0, -len(rows) % width), mode="edge").reshape(-1, width)
    each, inside = np.arange(len(stretches)), values[stretches]
    chosen = [rows[[0, -1]], stretches[each, inside.argmin(axis=1)], stretches[each, inside.argmax(axis=1)]]
    return np.unique(np.concatenate(chosen))
