"""The console's folder: which campaigns and archives it holds. Nothing here loads a plug-in."""

import os
import re
import time
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from ....config.errors import InputError
from ....config.tomlfile import TomlFile
from ...storage.journal_files import alarm_file, archive_of

MOST_FILES = 50_000
_FRESH = 2.0  # s for which one search of the folder serves
_OF_A_RUN = re.compile(r"(.+\.(?:h5|hdf5))(\.journal|\.log|\.starting)?", re.IGNORECASE)


def log_of(archive: Path) -> Path:
    """All that a run printed, if the console started it."""
    return archive.with_name(f"{archive.name}.log")


class Campaign(NamedTuple):
    name: str
    title: str
    station: str  # as written; empty if the file cannot be read


class Listing(NamedTuple):
    campaigns: list[Campaign]
    archives: list[Path]  # with those that have only a journal or a log so far
    whole: bool  # or else the folder has too many files


class Folder:
    def __init__(self, root: Path) -> None:
        if not root.is_dir():
            raise InputError(f"{root}: {'this is not a folder' if root.exists() else 'no such folder'}")
        self.root = root.resolve()
        self._listing, self._until = Listing([], [], True), 0.0
        self._campaigns: dict[Path, tuple[object, Campaign | None]] = {}

    def holds(self, path: Path) -> bool:
        """Wherever its links lead."""
        try:
            return path.resolve().is_relative_to(self.root)
        except (OSError, ValueError, RuntimeError):
            return False

    def name_of(self, path: Path) -> str:
        return path.relative_to(self.root).as_posix()

    def shortened(self, text: str) -> str:
        """A message, with the folder's files by their names in it."""
        return text.replace(f"{self.root}{os.sep}", "")

    def campaign(self, name: str) -> Path:
        path = self._file(name)
        if not (path.suffix.lower() == ".toml" and path.is_file()):
            raise InputError(f"{name}: the folder holds no such campaign")
        return path

    def archive(self, name: str) -> Path:
        path = archive_of(self._file(name))
        found = _OF_A_RUN.fullmatch(path.name)
        beside = (path.with_name(f"{path.name}.journal"), log_of(path), alarm_file(path)) if found else ()
        if not found or found[2] or not all(map(self.holds, beside)):
            raise InputError(f"{name}: the folder holds no such run")
        return path

    def _file(self, name: str) -> Path:
        # Judged as text first: Windows would log in to a share just to resolve its name.
        written = PureWindowsPath(name)
        if written.anchor or ".." in written.parts or not self.holds(path := self.root / name):
            raise InputError(f"{name}: the console reaches no file outside its folder")
        return path

    def listing(self, *, afresh: bool = False) -> Listing:
        if afresh or time.monotonic() >= self._until:
            began = time.monotonic()
            self._listing = self._search()
            self._until = time.monotonic() + max(_FRESH, 10 * (time.monotonic() - began))
        return self._listing

    def known_archives(self) -> list[Path]:
        """Without a new search, which may be slow on a share."""
        return self._listing.archives

    def _search(self) -> Listing:
        campaigns: list[Campaign] = []
        archives: dict[Path, None] = {}
        seen = 0
        for place, folders, names in os.walk(self.root):
            folders[:] = sorted(each for each in folders if self._is_searched(Path(place, each)))
            for name in sorted(name for name in names if not name.startswith(".")):
                path = Path(place, name)
                if name.lower().endswith(".toml") and (campaign := self._campaign(path)):
                    campaigns.append(campaign)
                elif (found := _OF_A_RUN.fullmatch(name)) and (not path.is_symlink() or self.holds(path)):
                    archives[path.with_name(found[1])] = None
            if (seen := seen + len(names)) > MOST_FILES:
                break
        return Listing(campaigns, list(archives), seen <= MOST_FILES)

    def _is_searched(self, folder: Path) -> bool:
        python = os.path.exists(folder / "pyvenv.cfg")  # noqa: PTH110 - this one never raises
        return not (folder.name.startswith(".") or python) and self.holds(folder)

    def _campaign(self, path: Path) -> Campaign | None:
        try:
            found = path.stat()
        except OSError:
            return None
        stamp = (found.st_size, found.st_mtime_ns, found.st_ino)
        if self._campaigns.get(path, (None, None))[0] != stamp:
            self._campaigns[path] = stamp, self._read(path) if self.holds(path) else None
        return self._campaigns[path][1]

    def _read(self, path: Path) -> Campaign | None:
        name = self.name_of(path)
        try:
            top = TomlFile.read(path).data
        except InputError:
            # It may be a campaign with a slip of the pen, which its check will show.
            return Campaign(name, "(this file cannot be read)", "")
        if "measure" not in top and "station" not in top:
            return None
        return Campaign(name, str(top.get("title", path.stem)), str(top.get("station", "")))
