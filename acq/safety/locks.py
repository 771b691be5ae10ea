"""One user for each instrument. The operating system frees a lock when its holder dies.

A lock stops other Nullpoint processes that share its folder. It cannot stop other programs or computers.
"""

import getpass
import hashlib
import os
import sys
import tempfile
from collections.abc import Generator, Iterable
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from filelock import FileLock, Timeout
from platformdirs import site_data_path

from ...config.errors import NullpointError
from ...config.instruments import endpoint_of
from ...config.station import Station

_GUARD_PATIENCE = 120.0  # seconds that a killed run's guard may need


class InUse(NullpointError):
    """Another process holds an instrument."""


def _folder() -> Path:
    """The same for every account on the machine."""
    if state := os.environ.get("NULLPOINT_STATE"):
        folder = Path(state) / "locks"
    elif sys.platform == "win32":
        folder = site_data_path("nullpoint", appauthor=False) / "locks"
    else:
        folder = Path("/tmp" if Path("/tmp").is_dir() else tempfile.gettempdir()) / "nullpoint-locks"
    if not folder.is_dir():
        folder.mkdir(parents=True, exist_ok=True)
        folder.chmod(0o777)
    return folder


def _places(station: Station, names: Iterable[str]) -> dict[Path, str]:
    """An adapter is locked as a whole: it talks to one instrument at a time."""
    places: dict[Path, str] = {}
    for name in names:
        settings = station.instruments[name]
        if address := settings.adapter or settings.address:
            stem = hashlib.sha256(endpoint_of(address).encode()).hexdigest()[:24]
            places.setdefault(_folder() / stem, f"{name} ({address})")
    return dict(sorted(places.items()))


def _lock(place: Path, suffix: str, timeout: float) -> FileLock:
    return FileLock(place.with_suffix(suffix), timeout=timeout, mode=0o666)


def _holder(place: Path) -> str:
    try:
        return place.with_suffix(".holder").read_text(encoding="utf-8", errors="replace")[:1000]
    except OSError:
        return "another Nullpoint process"


def _sign(place: Path, holder: str) -> None:
    try:
        user = getpass.getuser()
    except (OSError, KeyError):
        user = "unknown"
    since = f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC"
    card = place.with_suffix(".holder")
    # The lock holds without it, and a full disk must not stop `nullpoint safe`.
    with suppress(OSError):
        card.unlink(missing_ok=True)
        with card.open("x", encoding="utf-8", errors="replace") as file:
            file.write(f"{holder} (process {os.getpid()}, user {user}, since {since})")


@contextmanager
def hold(station: Station, names: Iterable[str], holder: str) -> Generator[None]:
    """Raises InUse, naming whoever has one of them."""
    places = _places(station, names)
    with ExitStack() as held:
        for place, instrument in places.items():
            try:
                held.enter_context(_lock(place, ".lock", 0))
            except Timeout:
                raise InUse(f"{instrument} is in use by {_holder(place)}; wait for it, or stop it") from None
        for place, instrument in places.items():
            try:
                with _lock(place, ".guard", _GUARD_PATIENCE):
                    _sign(place, holder)
            except Timeout:
                raise InUse(f"{instrument} is still being made safe after {_holder(place)}") from None
        yield


@contextmanager
def guarding(station: Station, names: Iterable[str]) -> Generator[None]:
    """Held by a run's guard, so that the next run waits until a killed one's bench is safe."""
    with ExitStack() as held:
        for place in _places(station, names):
            held.enter_context(_lock(place, ".guard", _GUARD_PATIENCE))
        yield
