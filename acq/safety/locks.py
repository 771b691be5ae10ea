"""One user for each instrument. The operating system frees a lock when its holder dies.

A lock stops other Nullpoint processes that share its folder. It cannot stop other programs or computers.
"""

import hashlib
import os
from collections.abc import Generator, Iterable
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from ...config.errors import NullpointError
from ...config.instruments import endpoint_of
from ...config.station import Station
from ..control.halt import Halt, account, discard, put, shared_folder
from .shared_lock import Held, locked

_GUARD_PATIENCE = 120.0  # seconds that a killed run's guard may need


class InUse(NullpointError):
    """Another process holds an instrument."""


def places_of(station: Station, names: Iterable[str]) -> dict[Path, str]:
    """An adapter is locked as a whole: it talks to one instrument at a time."""
    places: dict[Path, str] = {}
    for name in names:
        settings = station.instruments[name]
        if address := settings.adapter or settings.address:
            stem = hashlib.sha256(endpoint_of(address).encode()).hexdigest()[:24]
            places.setdefault(shared_folder() / stem, f"{name} ({address})")
    return dict(sorted(places.items()))


def _card(place: Path) -> tuple[str, Halt | None]:
    """Who holds it, or held it last, and how their run is ended."""
    try:
        text = place.with_suffix(".holder").read_text(encoding="utf-8", errors="replace")
    except OSError:
        return "another Nullpoint process", None
    holder, _, token = text.rpartition("\n")
    return (holder or text)[:1000], Halt.of(token)


def _sign(place: Path, holder: str, halt: Halt) -> None:
    if earlier := _card(place)[1]:
        earlier.clear()
    since, card = f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC", place.with_suffix(".holder")
    discard(card)
    # The lock holds without it, and a full disk must not stop `nullpoint safe`.
    with suppress(OSError):
        put(card, f"{holder} (process {os.getpid()}, user {account()}, since {since})\n{halt.token}")


def holders(station: Station, names: Iterable[str]) -> dict[str, Halt | None]:
    """Whoever holds one of them now. One from an older release has no halt."""
    found: dict[str, Halt | None] = {}
    for place in places_of(station, names):
        try:
            with locked(place.with_suffix(".lock"), 0):
                continue
        except Held:
            holder, halt = _card(place)
            found[holder] = halt
    return found


@contextmanager
def hold(station: Station, names: Iterable[str], holder: str) -> Generator[Halt]:
    """Raises InUse, naming whoever has one of them."""
    places, halt = places_of(station, names), Halt()
    with ExitStack() as held:
        for place, instrument in places.items():
            try:
                held.enter_context(locked(place.with_suffix(".lock"), 0))
            except Held:
                raise InUse(f"{instrument} is in use by {_card(place)[0]}; wait for it, or stop it") from None
        for place, instrument in places.items():
            try:
                with locked(place.with_suffix(".guard"), _GUARD_PATIENCE):
                    _sign(place, holder, halt)
            except Held:
                raise InUse(f"{instrument} is still being made safe after {_card(place)[0]}") from None
        held.callback(halt.clear)
        yield halt


@contextmanager
def guarding(station: Station, names: Iterable[str]) -> Generator[None]:
    """Held by a run's guard, so that the next run waits until a killed one's bench is safe."""
    with ExitStack() as held:
        for place in places_of(station, names):
            held.enter_context(locked(place.with_suffix(".guard"), _GUARD_PATIENCE))
        yield
