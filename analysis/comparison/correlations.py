"""The correlations between laboratories that a file states, as a covariance matrix."""

from collections.abc import Sequence

import numpy as np

from ...config.comparison.file import Correlation
from ...config.comparison.source import Source
from ...config.tomlfile import Key
from .estimators import Floats, Mask


def stated_covariance(
    source: Source, place: Key, entries: Sequence[Correlation], point: str, names: Sequence[str], u: Floats
) -> tuple[Floats, Mask]:
    """Of the uncertainties `u` that the laboratories reported, and the pairs that `entries` speak of."""
    covariance = np.diag(u**2)
    if not entries:
        return covariance, np.zeros(covariance.shape, dtype=bool)
    index = {lab: n for n, lab in enumerate(names)}
    shared, stated = np.zeros(covariance.shape, dtype=bool), np.zeros(covariance.shape, dtype=bool)
    for number, entry in enumerate(entries):
        key = [*place, number]
        labs = [source.lab([*key, "labs"], lab) for lab in entry.labs]
        if len(set(labs)) < len(labs):
            raise source.error([*key, "labs"], "a laboratory is listed twice; list it once")
        if entry.points and point not in [source.point([*key, "points"], p) for p in entry.points]:
            continue
        member = np.isin(np.arange(len(u)), [index[lab] for lab in labs if lab in index])
        pairs = np.outer(member, member) & ~np.eye(len(u), dtype=bool)
        # Shared terms add up, but a coefficient is the whole of a pair's correlation.
        if (pairs & (stated if entry.r is None else stated | shared)).any():
            raise source.error(key, f"two of these already have a correlation at {point}; keep one")
        if entry.r is not None:
            covariance += entry.r * np.outer(u, u) * pairs
            stated |= pairs
        elif entry.common_u is not None:
            common = source.amount([*key, "common_u"], entry.common_u, uncertainty=True)
            for n in np.flatnonzero(member & (u < common)).tolist():
                cause = f"this is more than the whole u of {names[n]} at {point}; correct it"
                raise source.error([*key, "common_u"], f"{cause}, or name its points")
            covariance += common**2 * pairs
            shared |= pairs
    # What the travelling standard adds must not hide correlations that the reported u cannot have.
    check_possible(source, place, point, covariance, least=-1e-10)
    return covariance, shared | stated


def is_possible(covariance: Floats, least: float = 1e-10) -> bool:
    u = np.sqrt(np.diag(covariance))
    u = np.where(u > 0, u, 1.0)
    return bool(np.linalg.eigvalsh(covariance / np.outer(u, u))[0] >= least)


def check_possible(source: Source, place: Key, point: str, covariance: Floats, least: float = 1e-10) -> None:
    if not is_possible(covariance, least):
        raise source.error(
            [*place, 0],
            f"at {point} these correlations are impossible together, or leave a result with no "
            "uncertainty of its own (the matrix is not positive definite); lower them",
        )
