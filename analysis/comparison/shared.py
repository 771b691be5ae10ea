"""The named inputs, such as a reference's certificate, that archives and exported tables rest on."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ...config.comparison.source import Source
from ...config.tables.reader import Table
from ...config.tables.shared import Shares, read_shared, scaled, shared_variance
from ..uncertainty.shared import shared_error
from ..uncertainty.uncertain import Uncertain, covariance_matrix
from .estimators import Floats, Mask
from .outcome import Results

_MOST_NAMED = 5  # inputs, in a note


def shares_in(source: Source, table: Table, u: Floats) -> list[Shares]:
    """Each row's. Where u has been rounded down since the export, they shrink with it."""
    return [
        scaled(shares, min(whole / math.sqrt(shared_variance(shares) or 1.0), 1.0)) if shares else shares
        for shares, whole in zip(read_shared(table, source.unit, u), u.tolist(), strict=True)
    ]


def errors_of(shares: Sequence[Shares]) -> list[Uncertain]:
    """The named part of each result's error; empty if no result names any."""
    return [shared_error(each) for each in shares] if any(shares) else []


def between(errors: Sequence[Uncertain]) -> Floats:
    """The covariances without the variances, which each u holds already."""
    covariance = covariance_matrix(errors)
    np.fill_diagonal(covariance, 0.0)
    return covariance


def with_shared(source: Source, results: Results, stated: Floats, is_stated: Mask) -> Floats:
    """`stated`, with the covariance of the named inputs for each pair of which the file says nothing."""
    if not results.errors:
        return stated
    found = np.where(is_stated, 0.0, between(results.errors))
    if sharing := np.flatnonzero(found.any(axis=1)).tolist():
        uses = Counter(each for n in sharing for each, u in results.errors[n].parts().items() if u)
        names = list(dict.fromkeys(each.label for each, count in uses.items() if count > 1))
        listed = "; ".join(names[:_MOST_NAMED]) + " and more" * (len(names) > _MOST_NAMED)
        labs = ", ".join(results.labs[n] for n in sharing)
        source.notes.append(
            f"{results.point}: the results of {labs} are correlated, since they share: {listed}."
        )
    return stated + found
