"""Inputs with a name of their own, which are one input wherever they reach.

An input's key is a digest of what it is. So an archive, another archive and a table written years ago all
arrive at the same input, and results that rest on it are correlated with no more said.
"""

import hashlib
import math
import threading
from collections import Counter
from collections.abc import Sequence

from ...config.tables.shared import Share, Shares
from .uncertain import Source, Uncertain, correlate, linkable, total, without_traces

# A certificate's rows may differ in dof, so a key has an input for each dof. They are fully correlated.
_inputs: dict[str, dict[float, Uncertain]] = {}
_keys: dict[Source, str] = {}
_correlations: dict[str, dict[str, float]] = {}
_lock = threading.RLock()  # the live page analyses in threads


def key_of(*identity: object) -> str:
    """From texts, numbers and tuples of them. Exported tables hold keys, so an identity never changes."""
    return hashlib.sha256(ascii(identity).encode()).hexdigest()[:12]


def shared_input(key: str, label: str, dof: float = math.inf) -> Uncertain:
    """An error of value 0 and u 1."""
    with _lock:
        variants = _inputs.setdefault(key, {})
        if dof not in variants:
            made = linkable(1.0, dof, label)
            for other, r in {key: 1.0, **_correlations.get(key, {})}.items():
                for each in _inputs.get(other, {}).values():
                    correlate(made, each, r)
            variants[dof] = made
            _keys.update(dict.fromkeys(made.parts(), key))
        return variants[dof]


def correlate_keys(first: str, second: str, r: float) -> None:
    with _lock:
        _correlations.setdefault(first, {})[second] = _correlations.setdefault(second, {})[first] = r
        for one in _inputs.get(first, {}).values():
            for other in _inputs.get(second, {}).values():
                correlate(one, other, r)


def is_shared(source: Source) -> bool:
    return source in _keys


def shared_error(shares: Shares) -> Uncertain:
    """The part of a result's error that its shares stand for. Its value is 0."""
    for each in shares:
        for key, r in each.correlations.items():
            correlate_keys(each.key, key, r)
    return total(shared_input(each.key, each.name, each.dof or math.inf) * each.u for each in shares)


def shares_of(numbers: Sequence[Uncertain], origin: object = None, within: str = "") -> list[Shares]:
    """Each number's shared inputs, for a table.

    With an `origin`, such as the runs that they come from, other inputs get keys too: those that several of
    the numbers rest on, or all if they are to be listed `within` a name.
    """
    parts = [without_traces(each, each.u).parts() for each in numbers]
    uses = Counter(source for each in parts for source in each if origin and source not in _keys)
    named: dict[Source, str] = {}
    for row, each in enumerate(parts):
        for place, (source, u) in enumerate(each.items()):
            # Inputs that were fitted together cannot be told apart in a table.
            if source not in named and source.independent and uses[source] > (not within):
                named[source] = key_of(origin, source.label, row, place, f"{u:.9g}")
    return [_shares(each, named, within) for each in parts]


def _shares(parts: dict[Source, float], named: dict[Source, str], within: str) -> Shares:
    keys = {source: key for source in parts if (key := _keys.get(source) or named.get(source))}
    return [
        Share(
            name=f"{within} / {source.label}" if within and source in named else source.label,
            key=key,
            u=parts[source],
            dof=source.df if math.isfinite(source.df) else None,
            correlations=dict(sorted(_correlations.get(key, {}).items())),
            of_run=source in named and not within,
        )
        for source, key in keys.items()
    ]


def remainder(u: float, dof: float, known: Uncertain) -> tuple[float, float]:
    """The u and dof that are left of a whole, once a known part of it is taken out."""
    if (variance := u * u - known.u**2) <= 1e-9 * u * u:
        return 0.0, math.inf
    spread = u**4 / dof - known.u**4 / known.dof  # Welch-Satterthwaite, backwards
    return math.sqrt(variance), max(variance**2 / spread, 1.0) if spread > 1e-9 * u**4 / dof else math.inf
