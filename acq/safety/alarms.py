"""A bench that was not confirmed off. The alarm stands until it is, and whoever comes to it is told."""

from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from ...config.station import Station
from ..control.halt import discard, put, shared_folder
from ..storage.journal_files import alarm_file
from .locks import places_of
from .safe_state import Safety


def _marks(station: Station, names: Iterable[str]) -> list[Path]:
    """Beside each instrument's lock, so that any campaign on that instrument finds it."""
    return [place.with_suffix(".alarm") for place in places_of(station, names)]


def _read(mark: Path) -> tuple[str, str] | None:
    """The archive, and the message."""
    try:
        archive, _, message = mark.read_text(encoding="utf-8", errors="replace").partition("\n")
    except OSError:
        return None
    return archive, message[:4000]


def raise_alarm(station: Station, safety: Safety, archive: Path | str | None, message: str) -> None:
    """The console may be gone, and this must be found."""
    message = f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC: {message}\n"
    for mark in _marks(station, safety.failed):
        with suppress(OSError):
            put(mark, f"{Path(archive).absolute() if archive else ''}\n{message}")
    if archive:
        with suppress(OSError):
            alarm_file(Path(archive)).write_text(message, encoding="utf-8")


def standing_alarms(station: Station, names: Iterable[str]) -> list[str]:
    return _told(_marks(station, names))


def all_alarms() -> list[str]:
    """Of every bench on this computer."""
    return _told(sorted(shared_folder().glob("*.alarm")))


def _told(marks: Iterable[Path]) -> list[str]:
    found = dict.fromkeys(filter(None, map(_read, marks)))
    return [f"the run {archive} left this bench unsafe, at {message.strip()}" for archive, message in found]


def lift_alarms(station: Station, tried: Iterable[str], safety: Safety) -> None:
    """After the safe state: those that did not fail it are off."""
    marks = set(_marks(station, tried)) - set(_marks(station, safety.failed))
    archives = {found[0] for found in map(_read, marks) if found}
    for mark in marks:
        discard(mark)
    still = {found[0] for found in map(_read, shared_folder().glob("*.alarm")) if found}
    for archive in filter(None, archives - still):
        with suppress(OSError):
            alarm = alarm_file(Path(archive))
            alarm.replace(f"{archive}.bench-safe-again.txt")
